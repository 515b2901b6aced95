//! Members that are added, removed and replaced, and an amendment that has to be cancelled.

use std::collections::BTreeMap;

use rand::{Rng, seq::SliceRandom};
use tracedoor_client::Role;

use crate::faults::rig::Rig;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::faults) enum Succession {
    Added,
    Removed,
    /// Its old node runs until the amendment has taken effect.
    ReplacedLive,
    /// Its machine is lost, with its backups.
    ReplacedDead,
}

impl Succession {
    pub(in crate::faults) const ALL: [Self; 4] =
        [Self::Added, Self::Removed, Self::ReplacedLive, Self::ReplacedDead];
}

/// A change of members that is ready to be proposed.
#[derive(Default)]
pub(in crate::faults) struct Turnover {
    pub(in crate::faults) changes: String,
    newcomer: Option<usize>,
    /// One whose node still runs.
    leaver: Option<usize>,
}

impl Rig {
    /// Unless the members `may_grow`, one that is added takes the place of one that is removed.
    pub(in crate::faults) fn begin_turnover(
        &mut self,
        succession: Succession,
        may_grow: bool,
    ) -> Turnover {
        let mut members = self.members();
        // Nothing can replace a CA that is dead.
        let is_spared = |node: &usize| {
            self.has_store(*node)
                || (succession == Succession::ReplacedDead && self.with_role(Role::Ca) == [*node])
        };
        members.retain(|node| !is_spared(node));
        let old = *members.choose(&mut self.rng).unwrap();
        let mut turnover = Turnover::default();
        match succession {
            Succession::Added => {
                let new = self.apply(None);
                let rest = if may_grow { self.role_for(new) } else { self.removing(old, &[new]) };
                turnover.changes = format!("--add {} {rest}", self.application(new));
                turnover.newcomer = Some(new);
                turnover.leaver = (!may_grow).then_some(old);
            }
            Succession::Removed => {
                turnover.changes = self.removing(old, &[]);
                turnover.leaver = Some(old);
            }
            Succession::ReplacedLive | Succession::ReplacedDead => {
                let new = self.apply(Some(old));
                turnover.changes = format!("--replace {}", self.application(new));
                turnover.newcomer = Some(new);
                turnover.leaver = Some(old);
            }
        }
        if succession == Succession::ReplacedDead {
            turnover.leaver = None;
            self.lose(&[old]);
            self.retire(old);
        }
        turnover.newcomer.iter().for_each(|new| self.start(*new));
        for node in turnover.newcomer.iter().chain(&turnover.leaver) {
            self.machines[*node].may_stop = true;
        }
        turnover
    }

    /// The flags by which a newcomer takes a role from a member, or none.
    fn role_for(&mut self, newcomer: usize) -> String {
        let Some(&role) = Role::ALL.get(self.rng.gen_range(0..=Role::ALL.len())) else {
            return String::new();
        };
        let giver = self.giver_of(role);
        format!("{} {}", self.toggling(giver, &[role]), self.toggling(newcomer, &[role]))
    }

    /// The flags by which a member leaves, and each of its roles goes to a machine that lacks it.
    fn removing(&mut self, leaver: usize, newcomers: &[usize]) -> String {
        let mut heirs = BTreeMap::<usize, Vec<Role>>::new();
        for role in Role::ALL {
            let holders = self.with_role(role);
            let mut others = [&self.members(), newcomers].concat();
            others.retain(|node| !holders.contains(node));
            if holders.contains(&leaver) {
                heirs.entry(*others.choose(&mut self.rng).unwrap()).or_default().push(role);
            }
        }
        let roles = Vec::from_iter(heirs.iter().map(|(heir, roles)| self.toggling(*heir, roles)));
        format!("--remove {} {}", self.name(leaver), roles.join(" "))
    }

    /// Once the amendment has taken effect. A leaver's node must find that out, even if it was down.
    #[track_caller]
    pub(in crate::faults) fn end_turnover(&mut self, turnover: Turnover) {
        if let Some(leaver) = turnover.leaver {
            self.until(&format!("node{leaver} has left"), |rig| {
                let machine = &rig.machines[leaver];
                let has_left = machine.end.as_ref().is_some_and(|end| end.status.success());
                if !has_left && !machine.is_started() {
                    rig.start(leaver);
                }
                has_left
            });
            assert!(self.machines[leaver].log().contains("has removed this member"));
            self.retire(leaver);
        }
        if let Some(newcomer) = turnover.newcomer {
            assert!(self.members().contains(&newcomer));
            self.machines[newcomer].may_stop = false;
            self.link_to(newcomer);
            self.recovers();
        }
    }

    /// Agrees to admit a member that never comes, and to deal new shares. Some members may vote to
    /// cancel at once.
    pub(in crate::faults) fn agree_in_vain(&mut self) {
        let absent = self.apply(None);
        let changes =
            format!("--add {} {} --refresh", self.application(absent), self.role_for(absent));
        let id = self.agree_on(&changes);
        self.retire(absent);
        self.moment(0..2000);
        let mut members = self.members();
        let votes = self.rng.gen_range(0..=self.network.roster().quorum());
        for node in members.partial_shuffle(&mut self.rng, votes).0.to_vec() {
            self.note(format!("node{node} votes to cancel"));
            self.machines[node].run(&format!("amend cancel {id} --reason Test")).ok();
        }
        self.pursue_in_vain(id);
    }

    /// Waits until no node has the key to shares that it was being dealt.
    #[track_caller]
    pub(in crate::faults) fn forgets_its_envelopes(&mut self) {
        self.until("no node has an envelope's key", |rig| {
            let secrets = |node| rig.net.secrets(&format!("node{node}"));
            rig.all().into_iter().all(|node| secrets(node)["tenure"]["pending"].is_null())
        });
    }
}
