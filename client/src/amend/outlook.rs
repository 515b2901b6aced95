//! Whether an amendment could finish, with the members as they are now.
//!
//! The ledger cannot tell whose node is down or has lost its shares, so this goes by what the members
//! say of themselves. A holder that does not answer may still have its share, so that is only warned of.

use std::collections::BTreeSet;

use tracedoor_api::Examine;
use tracedoor_config::{MemberId, Role, Roster};
use tracedoor_ledger::{
    Height,
    amendment::{Change, holders_of},
};

use super::Amender;
use crate::Fault;

/// What stands in an amendment's way.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Outlook {
    /// Why it cannot take effect, whoever approves it.
    pub impossible: Option<String>,
    /// What it would wait for.
    pub warnings: Vec<String>,
}

/// The members that cannot do their part.
#[derive(Default)]
struct Unable {
    down: BTreeSet<MemberId>,
    without_secrets: BTreeSet<(MemberId, Role)>,
}

impl Amender {
    /// Asks the members whether a change to the present term could finish.
    pub async fn outlook(&self, change: &Change) -> Outlook {
        let network = &self.network;
        let roster = network.roster();
        let mut fanout = network.fanout(None, |member| network.call(member, Height(0), &Examine));
        let mut unable = Unable { down: roster.ids().collect(), ..Unable::default() };
        for (member, condition) in fanout.all().await {
            unable.down.remove(&member);
            unable.without_secrets.extend(condition.unequipped.iter().map(|role| (member, *role)));
        }
        for (member, fault) in fanout.into_faults() {
            if matches!(fault, Fault::Declined(_)) {
                unable.down.remove(&member);
            }
        }
        Outlook::of(change, &roster, &unable)
    }
}

impl Outlook {
    fn of(change: &Change, roster: &Roster, unable: &Unable) -> Self {
        let names =
            |all: &[MemberId]| Vec::from_iter(all.iter().map(|id| roster.name(*id))).join(", ");
        let dealt = Vec::from_iter(change.dealt_again(roster).into_iter().map(holders_of));
        let mut outlook = Self::default();
        for &role in &dealt {
            let (lacking, holders): (Vec<_>, Vec<_>) = roster
                .with_role(role)
                .into_iter()
                .partition(|id| unable.without_secrets.contains(&(*id, role)));
            let (down, up): (Vec<_>, Vec<_>) =
                holders.into_iter().partition(|id| unable.down.contains(id));
            let needed = roster.threshold(role);
            if up.len() + down.len() < needed {
                outlook.impossible.get_or_insert(format!(
                    "it can never take effect: it takes {needed} with the secrets of a {role} to deal them \
                     again, and those of {} are out of date. Restore a newer backup there first: \
                     `tracedoor status` says from which term",
                    names(&lacking)
                ));
            } else if up.len() < needed {
                outlook.warnings.push(format!(
                    "Too few of those who can deal a {role}'s secrets are up: it waits until {} is back.",
                    names(&down)
                ));
            }
        }

        let needed = change.staying.iter().filter(|next| {
            let gains = next.roles.iter().any(|role| !roster.has_role(next.id, *role));
            gains || dealt.iter().any(|role| next.roles.contains(role))
        });
        let absent =
            Vec::from_iter(needed.map(|next| next.id).filter(|id| unable.down.contains(id)));
        if !absent.is_empty() {
            outlook.warnings.push(format!(
                "It cannot take effect while {} is down: bring that node back, or leave it out of the roles that change.",
                names(&absent)
            ));
        }
        outlook
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_ledger::testing::World;

    use super::*;

    /// Members 0 to 2 trace and 1 to 3 are TGCs, and both thresholds are two.
    #[test]
    fn too_few_shares_make_an_amendment_impossible_and_a_silent_holder_only_delays_it() {
        let world = World::new(4);
        let roster = world.genesis.roster();
        let refresh = Change { refresh: true, ..Change::none(roster) };
        let outlook = |change: &Change, role, stale: &[u16], down: &[u16]| {
            let unable = Unable {
                down: down.iter().copied().map(MemberId).collect(),
                without_secrets: stale.iter().map(|id| (MemberId(*id), role)).collect(),
            };
            let outlook = Outlook::of(change, roster, &unable);
            (outlook.impossible.is_some(), outlook.warnings.len())
        };
        for role in [Role::Tgc, Role::Tracer] {
            assert_eq!(outlook(&refresh, role, &[1], &[]), (false, 0));
            assert_eq!(outlook(&refresh, role, &[1, 2], &[]), (true, 0));
            assert_eq!(outlook(&refresh, role, &[1], &[2]), (false, 2));
        }

        // Neither of these deals the TGCs' key.
        let tracers_only = Change { tracer_threshold: 1, ..Change::none(roster) };
        assert_eq!(outlook(&tracers_only, Role::Tgc, &[1, 2], &[3]), (false, 0));
        let mut moved = Change::none(roster);
        moved.staying[0].roles.remove(&Role::Ca);
        moved.staying[3].roles.insert(Role::Ca);
        assert_eq!(outlook(&moved, Role::Ca, &[0], &[]), (true, 0));
        assert_eq!(outlook(&moved, Role::Ca, &[], &[3]), (false, 1));
    }
}
