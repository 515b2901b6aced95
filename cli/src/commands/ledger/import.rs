//! `ledger import`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::Result;
use clap::Args;
use tracedoor_node::{ImportOptions, Imported};

use crate::{
    bars::{Unit, progress},
    common::Common,
    output::{self, Text, count},
};

/// Check an export, and make it the ledger of this stopped node
#[derive(Args)]
#[command(after_help = "Example:\n  tracedoor ledger import ledger.bin --home /var/lib/tracedoor")]
pub(crate) struct Import {
    /// What `ledger export` wrote
    file: PathBuf,
    /// Give up the blocks that this member has had and the export lacks, with their records, revocations, erasures and changes to projects
    #[arg(long)]
    accept_loss: bool,
    /// Vote without waiting for every member, because one is lost for good. If that one has a longer ledger, the ledger forks
    #[arg(long)]
    vote_at_once: bool,
}

impl Import {
    pub(crate) fn run(self, common: &Common) -> Result<()> {
        let mut options = ImportOptions::default();
        options.accept_loss = self.accept_loss;
        options.vote_at_once = self.vote_at_once;
        let bar = progress("Importing", Unit::Items, Some(1));
        let imported =
            tracedoor_node::import(&common.home()?, &self.file, options, |done, all| {
                bar.set_length(all);
                bar.set_position(done);
            })?;
        drop(bar);
        output::print(common, &imported, |out| describe(out, &imported))
    }
}

fn describe(out: &mut dyn Write, imported: &Imported) -> io::Result<()> {
    let Imported { height, hash, term, secrets_term, .. } = imported;
    writeln!(out, "Imported {}, up to term {term}.", count(height.0, "block"))?;
    writeln!(out, "Last block {hash}")?;
    if let Some(had) = imported.given_up {
        writeln!(
            out,
            "This member had come to block {had}, and has given up what the export lacks."
        )?;
    }
    if let Some(aside) = &imported.moved_aside {
        writeln!(out, "Its former ledger is now {}.", Text(&aside.to_string_lossy()))?;
    }
    if secrets_term < term {
        writeln!(
            out,
            "Warning: this home's secrets are from term {secrets_term}. If an amendment has changed them since, restore a newer backup before you start the node."
        )?;
    }
    state_unlisted(out, &imported.unlisted)?;
    writeln!(
        out,
        "Now start the node. If no member has a later block, every revocation, erasure, upload and change to a project since the export must be done again."
    )
}

/// Names the segments of uploads that a restored ledger has lost.
pub(crate) fn state_unlisted(out: &mut dyn Write, files: &[PathBuf]) -> io::Result<()> {
    if !files.is_empty() {
        writeln!(
            out,
            "The ledger does not list {} here. No search or erasure reaches such a file: delete it once its owner has uploaded again.",
            count(files.len(), "segment")
        )?;
    }
    files.iter().try_for_each(|file| writeln!(out, "  {}", Text(&file.to_string_lossy())))
}
