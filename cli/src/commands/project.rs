mod contributing;
mod readers;

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use serde_json::json;
use tracedoor_client::{
    Name, Network,
    project::{ProjectInfo, ProjectRef, Steward},
};
use tracedoor_front::projects::Ends;

use crate::{
    common::Common,
    confirm,
    output::{self, Text, count, time},
};

/// Release records to one study's readers, until a date
#[derive(Subcommand)]
pub(crate) enum Project {
    /// Begin a project, with you as its steward (with an owner's home)
    #[command(after_help = "Example:
  tracedoor project create \"Sepsis outcomes\" --purpose \"Ethics approval 2027-14\" --ends 365d")]
    Create {
        /// Its name. Anyone who reads the ledger reads this
        name: Name,
        /// What its documents are released for. This is public too
        #[arg(long, value_name = "TEXT")]
        purpose: String,
        /// Its last day in UTC, a time, or how long from now, such as 365d
        #[arg(long, value_name = "WHEN")]
        ends: Ends,
    },
    /// List the projects, with their stewards and contributors
    #[command(after_help = "Example:\n  tracedoor project list")]
    List,
    /// Write your application to read a project, for its steward (with a user's home)
    #[command(
        after_help = "Example:\n  tracedoor project apply 3f9a61c07be2d854 --out ada.application"
    )]
    Apply {
        /// The id that its steward gave you, or its first 16 digits or more
        project: ProjectRef,
        /// The file to write
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Show who has applied, and make them readers (as the steward)
    #[command(
        after_help = "Example:\n  tracedoor project admit \"Sepsis outcomes\" ada.application"
    )]
    Admit {
        /// The project's id or name
        project: ProjectRef,
        /// What `project apply` wrote
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        /// Do not ask first
        #[arg(long)]
        yes: bool,
    },
    /// Remove a reader (as the steward)
    #[command(
        after_help = "Example:\n  tracedoor project remove \"Sepsis outcomes\" \"Ada Byron\""
    )]
    Remove {
        /// The project's id or name
        project: ProjectRef,
        /// The reader's name, or fingerprint
        name: Name,
        /// Do not ask first
        #[arg(long)]
        yes: bool,
    },
    /// List a project's readers (as the steward), or check such a list against the ledger
    #[command(after_help = "Examples:
  tracedoor project roll \"Sepsis outcomes\" --out sepsis.roll
  tracedoor project roll 3f9a61c07be2d854 --check sepsis.roll")]
    Roll {
        /// The project's id or name
        project: ProjectRef,
        /// Also write the roll, for the other owners to check
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        /// Check a roll that the steward wrote
        #[arg(long, value_name = "FILE", conflicts_with = "out")]
        check: Option<PathBuf>,
        /// Take the roll that was in force for the records in this block, and not the present one
        #[arg(long, value_name = "HEIGHT")]
        at: Option<u64>,
    },
    /// Move a project's end (as the steward)
    #[command(
        after_help = "Example:\n  tracedoor project extend \"Sepsis outcomes\" --ends 2029-06-30"
    )]
    Extend {
        /// The project's id or name
        project: ProjectRef,
        /// Its last day in UTC, a time, or how long from now, such as 365d
        #[arg(long, value_name = "WHEN")]
        ends: Ends,
    },
    /// End a project now, for good (as the steward)
    #[command(after_help = "Example:\n  tracedoor project end \"Sepsis outcomes\"")]
    End {
        /// The project's id or name
        project: ProjectRef,
        /// Do not ask first
        #[arg(long)]
        yes: bool,
    },
    /// Begin your collection in a project, or move its end (with an owner's home)
    #[command(after_help = "Examples:
  tracedoor project contribute 3f9a61c07be2d854
  tracedoor project contribute \"Sepsis outcomes\" --until 2029-06-30")]
    Contribute {
        /// The id that its steward gave you, or its first 16 digits or more
        project: ProjectRef,
        /// Your contribution's last day in UTC, a time, or how long from now. Without it, a new one
        /// ends when the project is now due to
        #[arg(long, value_name = "WHEN")]
        until: Option<Ends>,
    },
    /// Erase your whole collection in a project (with an owner's home)
    #[command(after_help = "Example:\n  tracedoor project withdraw \"Sepsis outcomes\"")]
    Withdraw {
        /// The project's id or name
        project: ProjectRef,
        /// Do not ask first
        #[arg(long)]
        yes: bool,
    },
    /// Count the records that were made under a project on each day
    #[command(after_help = "Example:\n  tracedoor project usage 3f9a61c07be2d854")]
    Usage {
        /// The project's id or name
        project: ProjectRef,
    },
}

impl Project {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        match self {
            Self::Create { name, purpose, ends } => {
                as_steward(common, async |it| create(common, it, name, &purpose, ends).await).await
            }
            Self::List => as_anyone(common, async |network| list(common, network).await).await,
            Self::Apply { project, out } => readers::apply(common, &project, &out).await,
            Self::Admit { project, files, yes } => {
                as_steward(common, async |it| {
                    readers::admit(common, it, &project, &files, yes).await
                })
                .await
            }
            Self::Remove { project, name, yes } => {
                as_steward(common, async |it| {
                    readers::remove(common, it, &project, &name, yes).await
                })
                .await
            }
            Self::Roll { project, check: Some(file), at, .. } => {
                as_anyone(common, async |it| readers::check(common, it, &project, &file, at).await)
                    .await
            }
            Self::Roll { project, out, check: None, at } => {
                as_steward(common, async |it| readers::roll(common, it, &project, out, at).await)
                    .await
            }
            Self::Extend { project, ends } => {
                as_steward(common, async |it| extend(common, it, &project, ends).await).await
            }
            Self::End { project, yes } => {
                as_steward(common, async |it| end(common, it, &project, yes).await).await
            }
            Self::Contribute { project, until } => {
                contributing::contribute(common, &project, until).await
            }
            Self::Withdraw { project, yes } => contributing::withdraw(common, &project, yes).await,
            Self::Usage { project } => {
                as_anyone(common, async |network| usage(common, network, &project).await).await
            }
        }
    }
}

async fn as_steward(common: &Common, work: impl AsyncFnOnce(&Steward) -> Result<()>) -> Result<()> {
    let steward = Steward::new(&common.home()?, &common.options())?;
    output::naming_liars(steward.network(), work(&steward).await)
}

async fn as_anyone(common: &Common, work: impl AsyncFnOnce(&Network) -> Result<()>) -> Result<()> {
    let network = common.network()?;
    output::naming_liars(&network, work(&network).await)
}

async fn create(
    common: &Common,
    steward: &Steward,
    name: Name,
    purpose: &str,
    ends: Ends,
) -> Result<()> {
    let ends = ends.time(steward.network());
    let id = steward.create(name.clone(), purpose, ends).await?;
    output::print(common, &json!({"project": id, "name": name, "ends": ends}), |out| {
        writeln!(
            out,
            "Created the project \"{}\", which ends at {}.",
            Text(name.as_str()),
            time(ends)
        )?;
        writeln!(out, "Its id is {id}")?;
        writeln!(
            out,
            "Give readers and contributors that id yourself, since anyone can take a name."
        )?;
        writeln!(out, "To add your own documents: tracedoor project contribute {id:.16}")
    })
}

async fn list(common: &Common, network: &Network) -> Result<()> {
    let projects = network.projects().await?;
    let row = |it: &ProjectInfo| {
        [
            format!("{:.16}", it.project),
            it.name.clone(),
            it.state.into(),
            time(it.ends),
            it.steward.clone(),
            it.readers.to_string(),
            it.contributors.join(", "),
            it.purpose.clone(),
        ]
    };
    output::print(common, &json!({"projects": projects}), |out| {
        let headings =
            ["PROJECT", "NAME", "STATE", "ENDS", "STEWARD", "READERS", "CONTRIBUTORS", "PURPOSE"];
        output::table(out, headings, projects.iter().map(row))?;
        writeln!(out, "{}", count(projects.len(), "project"))
    })
}

async fn extend(
    common: &Common,
    steward: &Steward,
    project: &ProjectRef,
    ends: Ends,
) -> Result<()> {
    let ends = ends.time(steward.network());
    let id = steward.extend(project, ends).await?;
    output::print(common, &json!({"project": id, "ends": ends}), |out| {
        writeln!(out, "The project now ends at {}.", time(ends))?;
        writeln!(
            out,
            "Each contribution keeps its own end, and so does yours. To follow, its owner runs: tracedoor project contribute {id:.16} --until WHEN"
        )
    })
}

async fn end(common: &Common, steward: &Steward, project: &ProjectRef, yes: bool) -> Result<()> {
    let mut project = project.clone();
    if !yes {
        confirm::require_terminal("project end")?;
        let ProjectInfo { project: id, name, readers, .. } =
            steward.network().project(&project).await?;
        let readers = count(readers, "reader");
        confirm::ask(&format!(
            "End the project \"{name}\" ({id:.16}) for its {readers}? That cannot be undone."
        ))?;
        project = id.into();
    }
    let id = steward.end(&project).await?;
    output::print(common, &json!({"project": id, "state": "ended"}), |out| {
        writeln!(out, "The project has ended, and nobody can search it.")?;
        writeln!(
            out,
            "To erase its documents, each contributor runs: tracedoor project withdraw {id:.16}"
        )
    })
}

async fn usage(common: &Common, network: &Network, project: &ProjectRef) -> Result<()> {
    let days = network.project_usage(project).await?;
    let total = days.iter().fold(0u64, |total, day| total.saturating_add(day.records));
    output::print(common, &json!({"days": days, "records": total}), |out| {
        let rows = days.iter().map(|it| [it.day.clone(), it.records.to_string()]);
        output::table(out, ["DAY", "RECORDS"], rows)?;
        writeln!(out, "{}", count(total, "record"))
    })
}
