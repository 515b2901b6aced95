//! How the members are, and what the network can do.

use std::time::Duration;

use serde::Serialize;
use tracedoor_config::{MemberId, Role};
use tracedoor_crypto::setup::ChainId;
use tracedoor_ledger::{Evidence, Height};

use crate::{
    Failure, Fault, Network,
    api::{Health, Vitals},
};

/// A member that takes longer than this to say how it is counts as down.
const PATIENCE: Duration = Duration::from_secs(5);

/// The network at one moment.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The consortium.
    pub chain_id: ChainId,
    /// The highest certified block that a member showed.
    pub height: Height,
    /// Whether a quorum of validators is in touch.
    pub can_commit: bool,
    /// Whether a user could get a key now.
    pub can_issue: bool,
    /// Whether some storage server has every segment.
    pub can_search: bool,
    /// Whether a trace could be requested and opened now.
    pub can_trace: bool,
    /// Every member, in the genesis's order.
    pub members: Vec<MemberStatus>,
    /// Proofs that a member voted twice, each checked against the genesis.
    pub evidence: Vec<Evidence>,
}

/// One member. All but its height is its own word.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct MemberStatus {
    /// Its name.
    pub name: String,
    /// `validator`, then any of `ca`, `tgc`, `cs` and `tracer`.
    pub roles: Vec<&'static str>,
    /// Whether it answered.
    pub reachable: bool,
    /// Its latest block.
    pub height: Option<Height>,
    /// How many other members it is connected to.
    pub peers: usize,
    /// Whether it is up to date, with the ledger and with segments.
    pub current: bool,
    /// What is wrong with it, in words.
    pub problems: Vec<String>,
}

impl Network {
    /// Asks every member how it is.
    pub async fn status(&self) -> Status {
        let genesis = self.genesis();
        let all = genesis.members().map(|(id, _)| self.vitals(id));
        let all = futures::future::join_all(all).await;
        let answered = || all.iter().flatten().map(|(vitals, _)| vitals);
        let height = answered().map(|vitals| vitals.greeting.height()).max().unwrap_or_default();

        let mut evidence: Vec<Evidence> = Vec::new();
        for proof in answered().flat_map(|vitals| vitals.evidence.iter().take(4 * genesis.size())) {
            let same = |known: &Evidence| {
                let place = |e: &Evidence| (e.member, e.votes[0].0.height, e.votes[0].0.round);
                place(known) == place(proof)
            };
            if !evidence.iter().any(same) && proof.holds(genesis) {
                evidence.push(proof.clone());
            }
        }

        let describe =
            |((id, member), answer): ((_, &tracedoor_config::Member), &Result<_, Fault>)| {
                let vitals: Option<&Vitals> = answer.as_ref().ok().map(|(vitals, _)| vitals);
                let mut problems = match answer {
                    Ok((vitals, clock)) => self.problems(vitals, clock, height),
                    Err(fault) => vec![fault.to_string()],
                };
                if let Some(proof) = evidence.iter().find(|proof| proof.member == id) {
                    problems.push(format!("it voted twice at height {}", proof.votes[0].0.height));
                }
                let roles = member.roles.iter().map(|role| role.as_str());
                MemberStatus {
                    name: member.name.to_string(),
                    roles: std::iter::once("validator").chain(roles).collect(),
                    reachable: vitals.is_some(),
                    height: vitals.map(|vitals| vitals.greeting.height()),
                    peers: vitals.map_or(0, |vitals| vitals.peers.len()),
                    current: vitals.is_some_and(|v| !is_behind(v, height) && v.lacking == 0),
                    problems,
                }
            };
        let members: Vec<_> = genesis.members().zip(&all).map(describe).collect();

        // A member can serve a new entry only if it will hear of the block.
        let in_quorum = |m: &MemberStatus| m.reachable && m.peers + 1 >= genesis.quorum();
        let enough = |role, able: &dyn Fn(&MemberStatus) -> bool| {
            let holders = genesis.with_role(role).into_iter();
            holders.filter(|id| able(&members[id.position()])).count() >= genesis.threshold(role)
        };
        let on_time = all.iter().flatten().filter(|(_, wrong_clock)| wrong_clock.is_none()).count();
        let off_time = answered().count() - on_time;
        // If every clock seems wrong, ours is.
        let clocks_agree = on_time == 0 || off_time <= genesis.tolerated();
        let can_commit = clocks_agree && members.iter().any(in_quorum);
        Status {
            chain_id: genesis.chain(),
            height,
            can_commit,
            can_issue: can_commit && enough(Role::Tgc, &in_quorum),
            can_search: enough(Role::Cs, &|member| member.current),
            can_trace: can_commit && enough(Role::Tracer, &in_quorum),
            members,
            evidence,
        }
    }

    /// A member's vitals, and what is wrong with its clock.
    async fn vitals(&self, member: MemberId) -> Result<(Vitals, Option<Failure>), Fault> {
        let patience = PATIENCE.min(self.timeout());
        let asked = tokio::time::timeout(patience, self.call(member, Height(0), &Health)).await;
        let vitals = asked.map_err(|_| Fault::Silent(patience))??;
        vitals.greeting.check(self.genesis())?;
        let wrong_clock = vitals.greeting.wrong_clock();
        Ok((vitals, wrong_clock))
    }

    fn problems(&self, vitals: &Vitals, clock: &Option<Failure>, height: Height) -> Vec<String> {
        let mut problems: Vec<_> = clock.iter().map(Failure::to_string).collect();
        if vitals.peers.len() + 1 < self.genesis().quorum() {
            problems.push("it is cut off from a quorum".into());
        }
        if is_behind(vitals, height) {
            problems.push("it is catching up".into());
        }
        if vitals.lacking > 0 {
            problems.push(format!("it has {} segments still to fetch", vitals.lacking));
        }
        problems
    }
}

/// On a busy network, members are a block or two apart at any instant.
fn is_behind(vitals: &Vitals, height: Height) -> bool {
    !vitals.caught_up || vitals.greeting.height().0 + 3 < height.0
}
