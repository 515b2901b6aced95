use anyhow::Result;
use clap::Args;
use serde_json::{Value, json};
use tracedoor_client::Profile;

use crate::{
    args::Common,
    output::{self, Text},
};

/// Show whose home this is: its name, role, key fingerprint and time of joining
#[derive(Args)]
#[command(after_help = "Example:\n  tracedoor whoami")]
pub(crate) struct Whoami {}

impl Whoami {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let home = common.home()?;
        let known = Profile::read(&home)?;
        let profile = Profile::fetch(&home, &common.options()).await.unwrap_or_else(|cause| {
            output::warn(format_args!("this home does not know when it joined, and {cause}"));
            known
        });
        let chain = home.genesis().chain();
        let mut value = json!(profile);
        (value["chain_id"], value["quota"]) = (json!(chain), Value::Null);
        output::print(common, &value, |out| {
            writeln!(out, "Name         {}", Text(&profile.name))?;
            writeln!(out, "Role         {}", profile.role)?;
            writeln!(out, "Fingerprint  {}", profile.fingerprint)?;
            if let Some((joined, entry)) = profile.joined.zip(profile.entry) {
                writeln!(out, "Joined       {}, by entry {entry:.16}…", output::time(joined))?;
            }
            writeln!(out, "Chain        {chain}")
        })
    }
}
