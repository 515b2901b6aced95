//! What the other members last said of themselves.

use std::collections::BTreeMap;

use tracedoor_config::{MemberId, Roster};
use tracedoor_ledger::Height;

use crate::message::Status;

/// Another member, as this node sees it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Peer {
    /// Who.
    pub member: MemberId,
    /// Whether there is a link to it, on which it has spoken lately.
    pub connected: bool,
    /// The height that it last claimed.
    pub height: Option<Height>,
}

#[derive(Default)]
pub(crate) struct Sightings {
    live: BTreeMap<MemberId, Status>,
    heights: BTreeMap<MemberId, Height>,
}

impl Sightings {
    /// Says whether the member has just come.
    pub(crate) fn hear(&mut self, status: Status) -> bool {
        self.heights.insert(status.member, status.tip);
        self.live.insert(status.member, status).is_none()
    }

    /// Says whether the member was there.
    pub(crate) fn lose(&mut self, member: MemberId) -> bool {
        self.live.remove(&member).is_some()
    }

    /// Those of a roster's members that are there. A newcomer or a former member counts for nothing.
    pub(crate) fn live(&self, roster: &Roster) -> impl Iterator<Item = &Status> {
        self.live.values().filter(|status| roster.seat(status.member).is_some())
    }

    pub(crate) fn peer(&self, member: MemberId) -> Peer {
        let height = self.heights.get(&member).copied();
        Peer { member, connected: self.live.contains_key(&member), height }
    }

    /// The greatest height that anyone claims.
    pub(crate) fn claimed(&self) -> Height {
        self.live.values().map(|status| status.tip).max().unwrap_or_default()
    }

    /// The greatest height that more members claim than can be lying.
    pub(crate) fn vouched(&self, roster: &Roster) -> Height {
        let mut tips: Vec<_> = self.live(roster).map(|status| status.tip).collect();
        tips.sort();
        tips.into_iter().rev().nth(roster.tolerated()).unwrap_or_default()
    }
}
