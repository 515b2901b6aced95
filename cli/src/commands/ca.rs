use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result};
use clap::{ArgGroup, Subcommand};
use serde_json::json;
use tracedoor_client::{Authority, Enrolment, Invitee, Name, Participant, Withheld, import};
use tracedoor_config::files;
use tracedoor_front::participants::{self, Standings};

use crate::{
    common::Common,
    output::{self, Text, count},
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
    /// End a name's unused invitations. The name can be invited again
    #[command(after_help = "Example:\n  tracedoor ca withdraw \"Ada Okafor\"")]
    Withdraw {
        /// The name, in any letter case
        name: Name,
    },
    /// List everyone who has joined, and the open invitations
    #[command(after_help = "Example:\n  tracedoor ca list")]
    List,
    /// End the access of every key under a user's or an owner's name, for good
    #[command(after_help = "Example:\n  tracedoor ca revoke \"Ada Okafor\"")]
    Revoke {
        /// The name, in any letter case
        name: Name,
    },
    /// Give credentials back to the users that `ca list` shows as unconfirmed
    ///
    /// They get none because a former CA left no true note of whom it revoked. Revoke that name
    /// first, or its user gets access again with the others.
    #[command(after_help = "Example:\n  tracedoor ca confirm")]
    Confirm {
        /// Even though none of them has been revoked since
        #[arg(long)]
        force: bool,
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
                        let path = path.to_string_lossy();
                        let name = Text(name.as_str());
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
            Self::Withdraw { name } => withdraw(common, &ca, &name).await,
            Self::List => list(common, &ca).await,
            Self::Revoke { name } => {
                let role = ca.revoke(&name).await?;
                // The revocation stands, whether or not this can be asked.
                let withheld = ca.withheld().await.unwrap_or_default();
                participants::unconfirmed(&withheld).iter().for_each(output::warn);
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
            Self::Confirm { force } => {
                let confirmed = ca.confirm(force).await?;
                output::print(common, &json!({"confirmed": confirmed}), |out| match confirmed {
                    0 => writeln!(out, "No user is unconfirmed."),
                    n => writeln!(
                        out,
                        "Confirmed {}. Their credentials renew by themselves.",
                        count(n, "user")
                    ),
                })
            }
            Self::Keywords { file, columns, encoding } => {
                let keywords = import::keyword_list(&file, &columns, encoding.as_deref())?;
                let added = ca.add_keywords(&keywords, |_| {}).await?;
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

async fn withdraw(common: &Common, ca: &Authority, name: &Name) -> Result<()> {
    let withdrawn = ca.withdraw(name).await?.listed;
    if withdrawn == 0 {
        output::warn(
            "none was listed for that name, so check its spelling. Invitations made by an earlier version, or before a restore, are not listed",
        );
    }
    output::print(common, &json!({"name": name, "withdrawn": withdrawn}), |out| {
        writeln!(out, "No invitation made so far for \"{}\" works any more.", Text(name.as_str()))
    })
}

async fn list(common: &Common, ca: &Authority) -> Result<()> {
    let all = ca.list().await?;
    let open = ca.invitations().await?;
    let withheld = ca.withheld().await?;
    participants::warnings(&all, &withheld).iter().for_each(output::warn);
    let standings = Standings::new(&withheld);
    let nameless = |one: &Withheld| [one.fingerprint.to_string(), output::time(one.joined)];
    let joined = |one: &Enrolment| {
        let standing = standings.of(one);
        [one.name.as_str(), one.role.as_str(), &output::time(one.joined), standing]
            .map(String::from)
    };
    let invited = |one: &Invitee| {
        [one.name.as_str(), one.role.as_str(), &output::time(one.expires)].map(String::from)
    };
    let value = json!({"participants": all, "invitations": open, "withheld": withheld});
    output::print(common, &value, |out| {
        output::table(out, ["NAME", "ROLE", "JOINED", "STANDING"], all.iter().map(joined))?;
        writeln!(out, "{}.", count(all.len(), "participant"))?;
        let unknown = withheld.iter().filter(|one| one.name.is_none());
        output::table(out, ["UNKNOWN KEY", "JOINED"], unknown.map(nameless))?;
        if !open.is_empty() {
            output::table(out, ["INVITED", "ROLE", "EXPIRES"], open.iter().map(invited))?;
            writeln!(out, "{}.", count(open.len(), "open invitation"))?;
        }
        Ok(())
    })
}
