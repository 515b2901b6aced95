use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use serde_json::json;
use tracedoor_client::{BucketBits, Invitation};
use tracedoor_front as front;

use crate::{
    common::Common,
    output::{self, Text},
};

/// Make keys and register, with an invitation from the CA
#[derive(Args)]
#[command(after_help = "Example:\n  tracedoor join ada.invitation --home ada")]
pub(crate) struct Join {
    /// The invitation file
    invitation: PathBuf,
    /// For an owner: each bit halves a search's work, and gives a little more away to a storage
    /// server that also has the vocabulary key [0 to 16; default: 8, and more as its keywords grow]
    #[arg(long, value_name = "N", value_parser = bucket_bits)]
    bucket_bits: Option<BucketBits>,
}

fn bucket_bits(text: &str) -> Result<BucketBits, &'static str> {
    text.parse().unwrap_or(u8::MAX).try_into()
}

impl Join {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let invitation = Invitation::read(&self.invitation)?;
        let dir = common.home_dir()?;
        let name = &invitation.ticket.name;
        let role = invitation.ticket.role;
        let home = front::join(&invitation, &dir, self.bucket_bits, &common.options()).await?;
        let chain = home.genesis().chain();
        output::print(common, &json!({"name": name, "role": role, "chain_id": chain}), |out| {
            let name = Text(name.as_str());
            let role = role.as_str();
            let dir = dir.to_string_lossy();
            writeln!(out, "Joined chain {chain:.16} as the {role} \"{name}\".")?;
            writeln!(
                out,
                "Your keys are in {}. Keep that folder private, and back it up.",
                Text(&dir)
            )
        })
    }
}
