use anyhow::Result;
use clap::Args;
use tracedoor_client::RecoverOptions;
use tracedoor_front::uploads;

use super::destination::DestinationFlags;
use crate::{
    commands::keywords::{KeywordArg, expand},
    common::Common,
    output,
};

/// Get documents back after an accident (with an owner's home)
///
/// It uploads again the documents that a storage server has kept of void segments, makes again the
/// erasures that a restored ledger lacks, and gives the servers the journals that they lack.
#[derive(Args)]
#[command(after_help = "Example:\n  tracedoor recover")]
pub(crate) struct Recover {
    /// A keyword for the kept documents whose own keywords are lost
    #[arg(long = "keyword", value_name = "K")]
    keywords: Vec<KeywordArg>,
    /// Even if a storage server does not answer, and so an erased document may come back, or if
    /// documents whose keywords are lost may break your limits
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    destination: DestinationFlags,
}

impl Recover {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let owner = self.destination.owner(common).await?;
        let mut options = RecoverOptions::default();
        options.keywords = expand(&self.keywords)?;
        options.force = self.force;
        let done = output::naming_liars(owner.network(), owner.recover(&options).await)?;
        uploads::recovery_warnings(&done).iter().for_each(output::warn);
        output::print(common, &done, |out| writeln!(out, "{}.", uploads::recovery_headline(&done)))
    }
}
