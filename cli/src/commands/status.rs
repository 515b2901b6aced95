use anyhow::{Result, ensure};
use clap::Args;
use tracedoor_client::MemberStatus;

use crate::{
    args::Common,
    output::{self, BAD, GOOD},
};

/// Show every member, and whether the network can commit, issue keys, search and trace
#[derive(Args)]
#[command(after_help = "Example:\n  tracedoor status")]
pub(crate) struct Status {}

impl Status {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let status = common.network()?.status().await;
        let row = |member: &MemberStatus| {
            let height = member.height.map_or("-".into(), |height| height.to_string());
            let state =
                if member.problems.is_empty() { "up".into() } else { member.problems.join("; ") };
            [member.name.clone(), member.roles.join(", "), height, state]
        };
        output::print(common, &status, |out| {
            writeln!(out, "Chain {}, at height {}", status.chain_id, status.height)?;
            output::table(
                out,
                ["MEMBER", "ROLES", "HEIGHT", "STATE"],
                status.members.iter().map(row),
            )?;
            let abilities = [
                ("Commit", status.can_commit),
                ("Issue keys", status.can_issue),
                ("Search", status.can_search),
                ("Trace", status.can_trace),
            ];
            let said = abilities.map(|(what, can)| match can {
                true => format!("{what}: {GOOD}yes{GOOD:#}."),
                false => format!("{what}: {BAD}no{BAD:#}."),
            });
            writeln!(out, "{}", said.join(" "))
        })?;
        ensure!(
            status.members.iter().any(|member| member.reachable),
            "no member is reachable: start the nodes, or check the addresses with `tracedoor members list`"
        );
        Ok(())
    }
}
