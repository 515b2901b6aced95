use anyhow::{Result, ensure};
use clap::Args;
use tracedoor_client::MemberStatus;

use crate::{
    common::Common,
    output::{self, BAD, GOOD, Text},
};

/// Show every member, and whether the network can commit, issue keys, search, trace and admit
#[derive(Args)]
#[command(after_help = "Examples:\n  tracedoor status\n  tracedoor status --check")]
pub(crate) struct Status {
    /// Exit with 1 unless the network can do everything
    #[arg(long)]
    check: bool,
}

impl Status {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let status = common.network()?.status_with_projects().await;
        let row = |member: &MemberStatus| {
            let height = member.height.map_or("-".into(), |height| height.to_string());
            let up = member.problems.is_empty().then(|| "up".to_owned());
            let said = up.iter().chain(&member.problems).chain(&member.warnings);
            let state = said.map(String::as_str).collect::<Vec<_>>().join("; ");
            [member.name.clone(), member.roles.join(", "), height, state]
        };
        output::print(common, &status, |out| {
            let chain = status.chain_id;
            let term = status.term;
            writeln!(out, "Chain {chain}, in term {term}, at height {}", status.height)?;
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
                ("Admit", status.can_admit),
            ];
            let said = abilities.map(|(what, can)| match can {
                true => format!("{what}: {GOOD}yes{GOOD:#}."),
                false => format!("{what}: {BAD}no{BAD:#}."),
            });
            writeln!(out, "{}", said.join(" "))?;
            writeln!(out, "{}", status.policy)?;
            status.pool.iter().try_for_each(|pool| writeln!(out, "{pool}"))?;
            for warning in status.policy.warnings.iter().chain(&status.warnings) {
                writeln!(out, "Warning: {}", Text(warning))?;
            }
            status.advice.iter().try_for_each(|advice| writeln!(out, "{}", Text(advice)))
        })?;
        ensure!(
            status.members.iter().any(|member| member.reachable),
            "no member is reachable: start the nodes, or check the addresses with `tracedoor members list`"
        );
        ensure!(
            !self.check || status.can_do_everything(),
            "the network cannot do everything. {}",
            status.advice.join(" ")
        );
        Ok(())
    }
}
