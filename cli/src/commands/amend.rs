mod flags;

use std::io::{self, Write};

use anyhow::Result;
use clap::Subcommand;
use serde_json::json;
use tracedoor_client::{
    IdPrefix,
    amend::{Amender, CancelDraft, Preview, Standing, State},
};
use tracedoor_config::MemberName;
use tracedoor_ledger::entry::AmendmentId;

use self::flags::Flags;
use crate::{
    common::Common,
    output::{self, Text, count},
};

/// Change the members, their roles or their shares (with a member's home)
#[derive(Subcommand)]
pub(crate) enum Amend {
    /// Put a change before the members. It counts as your approval
    #[command(after_help = "Examples:
  tracedoor amend propose --add fifth.json --roles fifth=cs --reason \"Board decision 12\"
  tracedoor amend propose --refresh --reason \"Yearly refresh\" --dry-run")]
    Propose {
        /// Why. Anyone who reads the ledger reads this
        #[arg(long, value_name = "TEXT")]
        reason: String,
        /// Only show what would change, and what that gives up
        #[arg(long)]
        dry_run: bool,
        /// Even if it leaves no spare holder of a key
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        flags: Box<Flags>,
    },
    /// List the open amendments, and whom, or which segments, each waits for
    #[command(after_help = "Example:\n  tracedoor amend list --all")]
    List {
        /// Also those that have taken effect, lapsed or been cancelled
        #[arg(long)]
        all: bool,
    },
    /// Show what an amendment changes, and approve it
    #[command(after_help = "Examples:
  tracedoor amend approve 5be01c9a --dry-run
  tracedoor amend approve 5be01c9a")]
    Approve {
        /// The amendment's id, or its first eight digits or more
        id: IdPrefix,
        /// Only show it
        #[arg(long)]
        dry_run: bool,
    },
    /// Vote to end an amendment that has not taken effect. Earlier releases cannot read the vote
    #[command(
        after_help = "Example:\n  tracedoor amend cancel 5be01c9a --reason \"The new server is delayed\""
    )]
    Cancel {
        /// The amendment's id, or its first eight digits or more
        id: IdPrefix,
        /// Why. Anyone who reads the ledger reads this
        #[arg(long, value_name = "TEXT")]
        reason: String,
        /// Only check that the vote could be cast
        #[arg(long)]
        dry_run: bool,
    },
    /// Wait until an amendment has taken effect
    #[command(after_help = "Example:\n  tracedoor amend wait 5be01c9a --timeout 600")]
    Wait {
        /// The amendment's id, or its first eight digits or more
        id: IdPrefix,
    },
}

impl Amend {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let amender = &Amender::new(&common.home()?, &common.options())?;
        let outcome = match self {
            Self::Propose { reason, dry_run, force, flags } => {
                propose(common, amender, *flags, &reason, dry_run, force).await
            }
            Self::List { all } => list(common, amender, all).await,
            Self::Approve { id, dry_run } => approve(common, amender, &id, dry_run).await,
            Self::Cancel { id, reason, dry_run } => {
                cancel(common, amender, &id, &reason, dry_run).await
            }
            Self::Wait { id } => wait(common, amender, &id).await,
        };
        output::naming_liars(amender.network(), outcome)
    }
}

async fn propose(
    common: &Common,
    amender: &Amender,
    flags: Flags,
    reason: &str,
    dry_run: bool,
    force: bool,
) -> Result<()> {
    let draft = amender.draft(&flags.changes(amender.network()).await?).await?;
    draft.preview.ends_service.into_iter().for_each(output::warn);
    let id = if dry_run {
        draft.require_spares(force).unwrap_or_else(output::warn);
        None
    } else {
        Some(amender.propose(&draft, reason, force).await?)
    };
    output::print(common, &described(id, &draft.preview), |out| {
        show(out, &draft.preview)?;
        match id {
            Some(id) => writeln!(
                out,
                "Proposed amendment {id}.\nThe other members run: tracedoor amend approve {id:.16}"
            ),
            None => writeln!(out, "Nothing was proposed."),
        }
    })
}

async fn approve(common: &Common, amender: &Amender, id: &IdPrefix, dry_run: bool) -> Result<()> {
    let mut listed_proposal = amender.read(amender.resolve(id).await?).await?;
    listed_proposal.preview.ends_service.into_iter().for_each(output::warn);
    if listed_proposal.proposal.term == amender.network().terms().term() {
        let outlook = amender.outlook(&listed_proposal.proposal.change).await;
        outlook.impossible.into_iter().for_each(output::warn);
        listed_proposal.preview.warnings.extend(outlook.warnings);
    }
    if !dry_run {
        amender.approve(&listed_proposal).await?;
    }
    let id = listed_proposal.id;
    let reason = &listed_proposal.proposal.reason;
    let author = amender.network().terms().name(listed_proposal.proposal.author);
    let mut value = described(Some(id), &listed_proposal.preview);
    value["author"] = json!(author);
    value["reason"] = json!(reason);
    output::print(common, &value, |out| {
        writeln!(out, "{author} proposes amendment {id}\nReason: {}", Text(reason))?;
        show(out, &listed_proposal.preview)?;
        match dry_run {
            true => writeln!(out, "Nothing was approved."),
            false => writeln!(out, "Approved. Next: tracedoor amend wait {id:.16}"),
        }
    })
}

async fn cancel(
    common: &Common,
    amender: &Amender,
    id: &IdPrefix,
    reason: &str,
    dry_run: bool,
) -> Result<()> {
    let draft = amender.draft_cancel(amender.resolve(id).await?, reason).await?;
    output::warn(CancelDraft::WARNING);
    let standing = if dry_run { draft.standing } else { amender.cancel(&draft).await? };
    let id = standing.amendment;
    let needed = amender.network().roster().quorum();
    let mut value = json!(standing);
    value["needed"] = json!(needed);
    value["warnings"] = json!([CancelDraft::WARNING]);
    output::print(common, &value, |out| {
        if !standing.state.is_open() {
            return writeln!(out, "Amendment {id:.16} is {}.", standing.state.as_str());
        }
        let given = standing.cancellers.len();
        writeln!(
            out,
            "Amendment {id:.16} has {given} of the {needed} votes that it takes to cancel it."
        )?;
        match dry_run {
            true => writeln!(out, "No vote was cast."),
            false => writeln!(
                out,
                "The other members run: tracedoor amend cancel {id:.16} --reason TEXT"
            ),
        }
    })
}

async fn list(common: &Common, amender: &Amender, all: bool) -> Result<()> {
    let mut amendments = amender.list().await?;
    amendments.retain(|standing| all || standing.state.is_open());
    let names = |all: &[MemberName]| Vec::from_iter(all.iter().map(ToString::to_string)).join(", ");
    let row = |Standing { amendment, state, approvers, waiting_for, .. }: &Standing| {
        [
            format!("{amendment:.16}"),
            State::as_str(*state).into(),
            names(approvers),
            names(waiting_for),
        ]
    };
    output::print(common, &json!({"amendments": amendments}), |out| {
        let headings = ["AMENDMENT", "STATE", "APPROVED BY", "WAITING FOR"];
        output::table(out, headings, amendments.iter().map(row))?;
        for Standing { amendment, segments, cancellers, .. } in &amendments {
            if !cancellers.is_empty() {
                writeln!(out, "Voted to cancel {amendment:.16}: {}", names(cancellers))?;
            }
            if !segments.is_empty() {
                writeln!(
                    out,
                    "{amendment:.16} waits for segments that no storage server that answers has:"
                )?;
                segments.iter().try_for_each(|segment| writeln!(out, "  {segment}"))?;
                writeln!(
                    out,
                    "Bring back one that does, or propose it again with --write-off for each."
                )?;
            }
        }
        writeln!(
            out,
            "{}.",
            count(amendments.len(), if all { "amendment" } else { "open amendment" })
        )
    })
}

async fn wait(common: &Common, amender: &Amender, id: &IdPrefix) -> Result<()> {
    let id = amender.resolve(id).await?;
    let term = amender.wait(id).await?;
    output::print(common, &json!({"amendment": id, "term": term}), |out| {
        writeln!(out, "The amendment has taken effect, and began term {term}.")?;
        writeln!(out, "`tracedoor status` shows who now needs a new backup.")
    })
}

fn described(id: Option<AmendmentId>, preview: &Preview) -> serde_json::Value {
    let mut value = json!(preview);
    value["amendment"] = json!(id);
    value
}

fn show(out: &mut dyn Write, preview: &Preview) -> io::Result<()> {
    preview.changes.iter().try_for_each(|line| writeln!(out, "  {}", Text(line)))?;
    // That one has been said already, before anything was done.
    let mut others =
        preview.warnings.iter().filter(|line| Some(line.as_str()) != preview.ends_service);
    others.try_for_each(|line| writeln!(out, "Warning: {}", Text(line)))
}
