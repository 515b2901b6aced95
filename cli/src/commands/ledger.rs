mod import;

use std::{path::PathBuf, sync::Arc};

use anyhow::{Context, Result};
use clap::Subcommand;
use serde::Serialize;
use serde_json::json;
use tracedoor_client::{EntryId, Genesis, IdPrefix, Kind, LedgerRow};

pub(super) use self::import::state_unlisted;
use super::When;
use crate::{
    bars::bars,
    common::Common,
    output::{self, Text, count},
};

/// Read, export, audit and restore the ledger
#[derive(Subcommand)]
pub(crate) enum Ledger {
    /// List entries, oldest first
    #[command(after_help = "Example:\n  tracedoor ledger list --kind query --since 2026-03-01")]
    List {
        /// One of query, user, keywords, owner, owner-revoked, epoch, segment, erasure, void, trace,
        /// approval, proposal, ballot, enlistment, deal, ready and vocabulary
        #[arg(long, value_name = "K")]
        kind: Option<Kind>,
        #[command(flatten)]
        when: When,
    },
    /// Show one entry, with its proof of being committed checked
    #[command(after_help = "Example:\n  tracedoor ledger show 9f2c41d7")]
    Show {
        /// The entry's id, or its first eight digits or more
        id: IdPrefix,
    },
    /// Write the whole ledger to one file
    #[command(after_help = "Example:\n  tracedoor ledger export ledger.bin")]
    Export {
        /// The new file
        file: PathBuf,
    },
    /// Check an export offline: every link, certificate, signature and proof
    #[command(after_help = "Example:\n  tracedoor ledger verify ledger.bin --genesis genesis.json")]
    Verify {
        /// The export
        file: PathBuf,
        /// The consortium's genesis file, from a source that you trust
        #[arg(long, value_name = "G")]
        genesis: PathBuf,
    },
    Import(import::Import),
    /// Have an owner's or a user's home go by a restored ledger, and forget the later blocks that it has seen
    #[command(
        after_help = "Run it only when the members say that they have restored an older ledger.\n\nExample:\n  tracedoor ledger accept"
    )]
    Accept,
}

impl Ledger {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        match self {
            Self::List { kind, when } => {
                #[derive(Serialize)]
                struct Listing<'a> {
                    entries: &'a [LedgerRow],
                }
                let network = common.network()?;
                let entries =
                    &output::naming_liars(&network, network.entries(kind, when.period()).await)?;
                let row = |e: &LedgerRow| {
                    [
                        e.height.to_string(),
                        output::time(e.time),
                        e.kind.to_string(),
                        e.id.to_string(),
                    ]
                };
                output::print(common, &Listing { entries }, |out| {
                    output::table(out, ["HEIGHT", "TIME", "KIND", "ID"], entries.iter().map(row))?;
                    writeln!(out, "{}.", count(entries.len(), "entry"))
                })
            }
            Self::Show { id } => show(common, id).await,
            Self::Export { file } => {
                let network = common.network()?;
                let height =
                    output::naming_liars(&network, network.export(&file, |_, _| {}).await)?;
                output::print(common, &json!({"height": height}), |out| {
                    writeln!(
                        out,
                        "Wrote {} to {}.",
                        count(height.0, "block"),
                        Text(&file.to_string_lossy())
                    )
                })
            }
            Self::Import(import) => import.run(common),
            Self::Accept => {
                let accepted = common.network()?.accept_ledger().await?;
                output::print(common, &accepted, |out| {
                    writeln!(
                        out,
                        "This home now goes by the members' ledger, at block {}.",
                        accepted.height
                    )?;
                    writeln!(
                        out,
                        "Whatever it did after the members' export is lost: an owner must run `tracedoor recover`, which repeats its erasures, and then upload those documents again, and a user must make those keys again."
                    )
                })
            }
            Self::Verify { file, genesis } => {
                let genesis = Arc::new(Genesis::read(&genesis)?);
                let sound = bars().verify_export(&file, genesis.clone())?;
                output::print(common, &sound, |out| {
                    let blocks = count(sound.height.0, "block");
                    let entries = count(sound.entries, "entry");
                    writeln!(
                        out,
                        "The export is sound: {blocks}, {entries}, {}.",
                        count(sound.queries, "query")
                    )?;
                    writeln!(out, "Chain      {}\nLast block {}", genesis.chain(), sound.hash)?;
                    super::state_term(out, sound.term, sound.term_hash)
                })
            }
        }
    }
}

async fn show(common: &Common, id: IdPrefix) -> Result<()> {
    let network = common.network()?;
    let id: EntryId = network.resolve(None, &[id]).await?[0];
    let receipt = output::naming_liars(&network, network.receipt(id).await)?;
    let receipt = receipt
        .with_context(|| format!("the ledger has no entry {id}: see `tracedoor ledger list`"))?;
    let kind = receipt.entry.kind();
    let height = receipt.header.height;
    let time = receipt.header.time;
    let value = json!({"id": id, "kind": kind, "height": height, "time": time, "receipt": receipt});
    output::print(common, &value, |out| {
        let signers =
            receipt.certificate.signatures.iter().map(|(id, _)| network.terms().name(*id));
        writeln!(out, "Entry {id}, of kind {kind}")?;
        let signers = signers.collect::<Vec<_>>().join(", ");
        writeln!(out, "In block {height} of {}, committed by {signers}", output::time(time))?;
        let body = serde_json::to_string_pretty(&receipt.entry)?;
        body.lines().try_for_each(|line| writeln!(out, "{}", Text(line)))
    })
}
