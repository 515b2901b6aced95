use anyhow::Result;
use clap::Args;
use tracedoor_client::Buckets as Spread;

use super::destination::DestinationFlags;
use crate::{
    common::Common,
    output::{self, count},
};

/// Show what this owner's keywords cost every search, or make that less (with an owner's home)
#[derive(Args)]
#[command(after_help = "Examples:\n  tracedoor buckets\n  tracedoor buckets --grow")]
pub(crate) struct Buckets {
    /// From now on, give the storage servers as many bits of each keyword as keep searches fast. A
    /// server that also has the vocabulary key can then narrow down in which upload each keyword came.
    /// This holds for the pool and for all of your projects
    #[arg(long, conflicts_with_all = ["project", "pool"])]
    grow: bool,
    #[command(flatten)]
    destination: DestinationFlags,
}

impl Buckets {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let owner = self.destination.owner(common).await?;
        if self.grow {
            owner.let_buckets_grow()?;
        }
        let spread = output::naming_liars(owner.network(), owner.buckets().await)?;
        let Spread { keywords, bucket_bits, needed_bits, grow, unhinted_segments, .. } = spread;
        output::print(common, &spread, |out| {
            let bits = if grow { needed_bits } else { bucket_bits };
            let all = count(keywords, "keyword");
            let each = keywords.div_ceil(1 << bits);
            writeln!(out, "{all}, and {bits} bits: about {each} in a bucket.")?;
            match (grow, unhinted_segments) {
                (false, _) => writeln!(
                    out,
                    "The buckets stay as they are. `tracedoor buckets --grow` lets them grow."
                ),
                (true, 0) => writeln!(out, "The buckets grow with the keywords."),
                (true, left) => writeln!(
                    out,
                    "A server lacks the hints for {}: run this again when `tracedoor status` shows it up. A segment whose journal is lost gets none.",
                    count(left, "segment")
                ),
            }
        })
    }
}
