pub(crate) mod allocator;
mod apply;
mod passphrase;
mod run;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Subcommand;
use serde_json::json;
use tracedoor_config::{Home, files};
use tracedoor_node::Backup;

use self::passphrase::Source;
use crate::{
    common::Common,
    output::{self, Text, count},
};

/// Run and look after a member's node
#[derive(Subcommand)]
pub(crate) enum Node {
    /// Run the node in the foreground, until SIGTERM or Ctrl-C
    #[command(after_help = "Example:\n  tracedoor node run --home /var/lib/tracedoor")]
    Run {
        /// Also stop when standard input ends, so as not to outlive a parent
        #[arg(long, hide = true)]
        tethered: bool,
    },
    Apply(apply::Apply),
    /// Look for damage in a stopped node's ledger and segments
    #[command(after_help = "Example:\n  tracedoor node check --home /var/lib/tracedoor")]
    Check,
    /// Tell a stopped storage server that it looks in the right place, so that it calls the segments that it does not find lost
    #[command(after_help = "Example:\n  tracedoor node confirm-storage --home /var/lib/tracedoor")]
    ConfirmStorage,
    /// Save a node's keys, genesis and settings under a passphrase. The node may be running
    #[command(
        after_help = "Example:\n  tracedoor node backup north.backup --home /var/lib/tracedoor"
    )]
    Backup {
        /// The new file
        file: PathBuf,
        #[command(flatten)]
        passphrase: Source,
    },
    /// Make a lost node's home again from its backup. The rest comes from the other members
    #[command(
        after_help = "Example:\n  tracedoor node restore north.backup --home /var/lib/tracedoor"
    )]
    Restore {
        /// The backup
        file: PathBuf,
        /// The consortium has never made a block, so this node may help to begin the ledger
        #[arg(long)]
        first_start: bool,
        #[command(flatten)]
        passphrase: Source,
    },
}

impl Node {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        match self {
            Self::Run { tethered } => run::run(&common.home_dir()?, tethered).await,
            Self::Apply(apply) => apply.run(common),
            Self::Check => check(common),
            Self::ConfirmStorage => confirm_storage(common),
            Self::Backup { file, passphrase } => backup(common, &file, &passphrase).await,
            Self::Restore { file, first_start, passphrase } => {
                restore(common, &file, first_start, &passphrase)
            }
        }
    }
}

fn check(common: &Common) -> Result<()> {
    let checked = tracedoor_node::check(&common.home()?)?;
    output::print(common, &checked, |out| {
        writeln!(out, "The ledger is sound, up to height {}.", checked.height)?;
        if checked.behind {
            writeln!(
                out,
                "It is behind, so no segment was checked: start the node, let it catch up, and check again. If it stays behind, see `tracedoor status`."
            )?;
        }
        if checked.segments + checked.lacking > 0 {
            writeln!(
                out,
                "Sound: {}. Not on this disk: {}.",
                count(checked.segments, "segment"),
                checked.lacking
            )?;
        }
        if checked.journals > 0 {
            writeln!(out, "Sound: {}.", count(checked.journals, "sealed journal"))?;
        }
        if checked.voided > 0 {
            writeln!(
                out,
                "Kept aside, and not checked: {}.",
                count(checked.voided, "void segment")
            )?;
        }
        if checked.lacking > 0 {
            writeln!(
                out,
                "The node fetches those once it runs; `tracedoor status` says if it cannot."
            )?;
        }
        super::ledger::state_unlisted(out, &checked.unlisted)?;
        let damaged =
            checked.damaged.iter().map(|(path, why)| format!("{}: {why}", path.display()));
        damaged.into_iter().try_for_each(|line| writeln!(out, "Damaged: {}", Text(&line)))
    })?;
    ensure!(
        checked.damaged.is_empty(),
        "found damage in {}: start the node, which fetches a sound copy from another storage server",
        count(checked.damaged.len(), "segment")
    );
    Ok(())
}

fn confirm_storage(common: &Common) -> Result<()> {
    tracedoor_node::confirm_storage(&common.home()?)?;
    output::print(common, &json!({"confirmed": true}), |out| {
        writeln!(
            out,
            "This server now calls the segments that it does not find lost. Nothing was deleted. Start it, and see `tracedoor status`."
        )
    })
}

async fn backup(common: &Common, file: &Path, passphrase: &Source) -> Result<()> {
    let home = common.home()?;
    // Whatever can fail does so before a passphrase is asked for.
    home.member()?;
    home.settings()?;
    files::check_creatable(file)?;
    let passphrase = passphrase.choose(common.timeout)?;
    let height =
        Backup::create_at(&home, tracedoor_node::running_tip(&home).await, file, &passphrase)?;
    let name = home.terms().name(home.member()?.id);
    let value = json!({"member": name, "chain_id": home.genesis().chain(), "height": height});
    output::print(common, &value, |out| {
        writeln!(out, "Wrote {}, with the keys of {name}.", Text(&file.to_string_lossy()))?;
        writeln!(out, "Keep it off this machine, and its passphrase apart from it.")?;
        writeln!(
            out,
            "It holds no ledger. To restore every member, you also need a `tracedoor ledger export` that reaches block {height}."
        )
    })
}

fn restore(common: &Common, file: &Path, first_start: bool, passphrase: &Source) -> Result<()> {
    let dir = common.home_dir()?;
    let backup = Backup::read(file)?;
    ensure!(!Home::exists(&dir), tracedoor_config::Error::HomeTaken(dir));
    let passphrase = passphrase.recall(common.timeout)?;
    let home = match first_start {
        true => backup.restore_for_first_start(&dir, &passphrase)?,
        false => backup.restore(&dir, &passphrase)?,
    };
    let name = home.terms().name(home.member()?.id);
    let chain = home.genesis().chain();
    output::print(common, &json!({"member": name, "chain_id": chain}), |out| {
        writeln!(out, "Restored {name}, of chain {chain}.")?;
        writeln!(out, "Make sure that its old machine can never run it again, then:")?;
        writeln!(out, "  tracedoor node run --home {}", Text(&dir.to_string_lossy()))?;
        if !first_start {
            writeln!(
                out,
                "If no other member has the ledger, run `tracedoor ledger import` first."
            )?;
        }
        Ok(())
    })
}
