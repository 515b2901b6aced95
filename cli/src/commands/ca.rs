use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result};
use clap::{ArgGroup, Subcommand};
use serde_json::json;
use tracedoor_client::{Authority, Enrolment, Name, Participant, import};
use tracedoor_config::files;

use crate::{
    args::Common,
    output::{self, Text, Unit, count},
};

/// Admit and revoke users and owners (with the CA's home)
#[derive(Subcommand)]
pub(crate) enum Ca {
    /// Make a single-use invitation
    #[command(group(ArgGroup::new("whom").required(true)))]
    #[command(
        after_help = "Example:\n  tracedoor ca invite --user \"Ada Okafor\" --out ada.invitation"
    )]
    Invite {
        /// For a user: the name that its searches will trace to
        #[arg(long, value_name = "NAME", group = "whom")]
        user: Option<Name>,
        /// For a data owner: the name that users will see
        #[arg(long, value_name = "NAME", group = "whom")]
        owner: Option<Name>,
        /// The new file. Whoever has it can join under that name
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// How long it is good for, such as 30m, 12h or 7d
        #[arg(long, value_name = "TIME", default_value = "7d", value_parser = lifetime)]
        expires: Duration,
    },
    /// List everyone who has joined
    #[command(after_help = "Example:\n  tracedoor ca list")]
    List,
    /// End a user's or an owner's access, for good
    #[command(after_help = "Example:\n  tracedoor ca revoke \"Ada Okafor\"")]
    Revoke {
        /// The name, in any letter case
        name: Name,
    },
    /// Add keywords to the table that traces read, beyond those that owners have used
    #[command(after_help = "Example:\n  tracedoor ca keywords codes.csv --columns code,display")]
    Keywords {
        /// A list with one keyword a line, or a table
        file: PathBuf,
        /// The table's columns to take
        #[arg(long, value_name = "A,B", value_delimiter = ',')]
        columns: Vec<String>,
        /// The code page, if the file is not Unicode or Windows-1252
        #[arg(long, value_name = "NAME")]
        encoding: Option<String>,
    },
}

fn lifetime(text: &str) -> Result<Duration, &'static str> {
    let units = [("s", 1), ("m", 60), ("h", 60 * 60), ("d", 24 * 60 * 60)];
    let seconds = |(unit, seconds): (&str, u64)| {
        Some(
            u64::from(text.to_lowercase().strip_suffix(unit)?.trim().parse::<u32>().ok()?)
                * seconds,
        )
    };
    units
        .into_iter()
        .find_map(seconds)
        .map(Duration::from_secs)
        .ok_or("expected a time such as 30m, 12h or 7d")
}

impl Ca {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let ca = Authority::new(&common.home()?, &common.options())?;
        match self {
            Self::Invite { user, owner, out: path, expires } => {
                let role = if user.is_some() { Participant::User } else { Participant::Owner };
                let name = user.or(owner).context("give --user or --owner")?;
                files::check_creatable(&path)?;
                let invitation = ca.invite(role, name.clone(), expires).await?;
                invitation.write(&path)?;
                let expires = invitation.ticket.expires;
                output::print(
                    common,
                    &json!({"name": name, "role": role, "expires": expires}),
                    |out| {
                        let (path, name) = (path.to_string_lossy(), Text(name.as_str()));
                        writeln!(
                            out,
                            "Wrote {}, for the {} \"{name}\".",
                            Text(&path),
                            role.as_str()
                        )?;
                        writeln!(
                            out,
                            "Send it privately. It works once, until {}.",
                            output::time(expires)
                        )
                    },
                )
            }
            Self::List => {
                let all = ca.list().await?;
                let row = |one: &Enrolment| {
                    let standing = if one.revoked { "revoked" } else { "active" };
                    [one.name.as_str(), one.role.as_str(), &output::time(one.joined), standing]
                        .map(String::from)
                };
                output::print(common, &json!({"participants": all}), |out| {
                    output::table(
                        out,
                        ["NAME", "ROLE", "JOINED", "STANDING"],
                        all.iter().map(row),
                    )?;
                    writeln!(out, "{}.", count(all.len(), "participant"))
                })
            }
            Self::Revoke { name } => {
                let role = ca.revoke(&name).await?;
                output::print(common, &json!({"name": name, "role": role}), |out| {
                    let effect = match role {
                        Participant::User => "Other users' credentials renew by themselves.",
                        Participant::Owner => "Its documents stay until it erases them.",
                    };
                    writeln!(
                        out,
                        "Revoked the {} \"{}\". {effect}",
                        role.as_str(),
                        Text(name.as_str())
                    )
                })
            }
            Self::Keywords { file, columns, encoding } => {
                let keywords = import::keyword_list(&file, &columns, encoding.as_deref())?;
                let bar = output::progress("Adding", Unit::Items, Some(keywords.len() as u64));
                let added = ca.add_keywords(&keywords, move |done| bar.set_position(done)).await?;
                let known = (keywords.len() as u64).saturating_sub(added);
                output::print(common, &json!({"added": added, "known": known}), |out| {
                    writeln!(
                        out,
                        "Added {}; the table had {known} of them already.",
                        count(added, "keyword")
                    )
                })
            }
        }
    }
}
