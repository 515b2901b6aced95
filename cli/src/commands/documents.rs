use anyhow::Result;
use clap::Args;
use serde::Serialize;
use serde_json::json;
use tracedoor_client::{Owner, SegmentId, Stored};

use crate::{
    args::Common,
    output::{self, count},
};

/// List your documents (with an owner's home)
#[derive(Args)]
#[command(after_help = "Example:\n  tracedoor documents")]
pub(crate) struct Documents {}

/// Erase documents from every storage server (with an owner's home)
#[derive(Args)]
#[command(after_help = "Example:\n  tracedoor erase scans/0071.pdf")]
pub(crate) struct Erase {
    /// As `documents` lists them. A name stands for every version of it
    #[arg(required = true, value_name = "NAME_OR_ID")]
    documents: Vec<String>,
}

/// Give up a segment that every storage server has lost (with an owner's home)
#[derive(Args)]
#[command(after_help = "Examples:\n  tracedoor void\n  tracedoor void 5e0c…")]
pub(crate) struct Void {
    /// Its id. Without one, this only lists the segments that are lost
    segment: Option<SegmentId>,
    /// Even if a server may still have it, or later documents become unfindable
    #[arg(long, requires = "segment")]
    force: bool,
}

fn owner(common: &Common) -> Result<Owner> {
    Ok(Owner::new(&common.home()?, &common.options())?)
}

fn list(out: &mut dyn std::io::Write, documents: &[Stored]) -> std::io::Result<()> {
    let row = |one: &Stored| [one.id.to_string(), output::size(one.size), one.name.clone()];
    output::table(out, ["ID", "SIZE", "NAME"], documents.iter().map(row))
}

impl Documents {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        #[derive(Serialize)]
        struct Listing<'a> {
            documents: &'a [Stored],
        }
        let owner = owner(common)?;
        let documents = &output::naming_liars(owner.network(), owner.documents().await)?;
        output::print(common, &Listing { documents }, |out| {
            list(out, documents)?;
            let size = output::size(documents.iter().map(|document| document.size).sum());
            writeln!(out, "{} ({size}).", count(documents.len(), "document"))
        })
    }
}

impl Erase {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let owner = owner(common)?;
        let erased = output::naming_liars(owner.network(), owner.erase(&self.documents).await)?;
        for server in &erased.pending {
            output::warn(format_args!(
                "{server} has not confirmed; it deletes its copy when it sees the ledger"
            ));
        }
        output::print(common, &erased, |out| {
            list(out, &erased.documents)?;
            writeln!(out, "Erased {}.", count(erased.documents.len(), "document"))
        })
    }
}

impl Void {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let owner = owner(common)?;
        let Some(segment) = self.segment else {
            let lost = output::naming_liars(owner.network(), owner.lost().await)?;
            return output::print(common, &json!({"lost": lost}), |out| {
                lost.iter().try_for_each(|segment| writeln!(out, "{segment}"))?;
                writeln!(out, "{} that no server that answered has.", count(lost.len(), "segment"))
            });
        };
        output::naming_liars(owner.network(), owner.void(segment, self.force).await)?;
        output::print(common, &json!({"segment": segment}), |out| {
            writeln!(out, "The segment is void. Run its upload again to bring its documents back.")
        })
    }
}
