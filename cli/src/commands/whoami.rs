use anyhow::Result;
use clap::Args;
use serde_json::json;
use tracedoor_client::{Allowance, Profile, User};

use crate::{
    common::Common,
    output::{self, Text},
};

/// Show whose home this is: its name, role, key fingerprint, time of joining and quota
#[derive(Args)]
#[command(after_help = "Example:\n  tracedoor whoami")]
pub(crate) struct Whoami {}

impl Whoami {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let home = common.home()?;
        let known = Profile::read(&home)?;
        let profile = Profile::fetch(&home, &common.options()).await.unwrap_or_else(|cause| {
            let cause = tracedoor_front::Front::Command.error(&cause);
            output::warn(format_args!("this home does not know when it joined, and {cause}"));
            known
        });
        let chain = home.genesis().chain();
        let quota = match home.user() {
            Ok(_) => User::new(&home, &common.options())?.allowance().await?,
            Err(_) => None,
        };
        let mut value = json!(profile);
        value["chain_id"] = json!(chain);
        value["quota"] = json!(quota);
        output::print(common, &value, |out| {
            writeln!(out, "Name         {}", Text(&profile.name))?;
            writeln!(out, "Role         {}", profile.role)?;
            writeln!(out, "Fingerprint  {}", profile.fingerprint)?;
            if let Some((joined, entry)) = profile.joined.zip(profile.entry) {
                writeln!(out, "Joined       {}, by entry {entry:.16}…", output::time(joined))?;
            }
            if let Some(Allowance { limit, left, renews, .. }) = quota {
                writeln!(
                    out,
                    "Quota        {left} of {limit} records left, until {}",
                    output::time(renews)
                )?;
            }
            writeln!(out, "Chain        {chain}")
        })
    }
}
