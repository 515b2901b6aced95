//! When a member that cannot trust its journal may sign again.
//!
//! Such a member takes the others' heights for how far the ledger has come. Members that abstain
//! too may have lost as much as it has, so their heights count only when every member is there.

use std::time::Duration;

use tracedoor_config::{MemberId, Roster};
use tracedoor_ledger::Height;

use crate::{message::Status, sightings::Sightings};

/// How long the others get to commit a block without this member.
const PATIENCE: Duration = Duration::from_secs(10);
/// For how many further blocks a member whose key has voted elsewhere listens for that again.
const LISTENING: u64 = 4;
/// What a member gives as [`Status::wanted`] while it abstains and cannot yet say for how long.
pub(crate) const UNSURE: Height = Height(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Doubt {
    /// The last height at which it may have signed, once that is known.
    through: Option<Height>,
    torn: bool,
    /// How many heights above `through` it abstains from too.
    listens: u64,
}

impl Doubt {
    pub(super) fn restored() -> Self {
        Self { through: None, torn: false, listens: 0 }
    }

    pub(super) fn twin() -> Self {
        Self { listens: LISTENING, ..Self::restored() }
    }

    /// The lost write was for the height after the ledger's tip, or after the journal's last if the
    /// ledger is lost too.
    pub(super) fn torn(tip: Height, floor: Height) -> Self {
        let through = if floor > tip.next() { floor.next() } else { tip.next() };
        Self { through: Some(through), torn: true, listens: 0 }
    }

    /// The height that the others should commit, even if they have no entry.
    pub(crate) fn wanted(&self) -> Height {
        self.through.map_or(UNSURE, |through| Height(through.0 + self.listens))
    }

    /// Whether a ledger that ends at `tip` is no more than what losing everything leaves.
    pub(crate) fn has_nothing(&self, tip: Height) -> bool {
        !self.torn && tip == Height(0)
    }

    /// The first height at which it is sure not to have signed before this start.
    pub(crate) fn unsigned_from(&self) -> Option<Height> {
        // If the ledger's end was torn too, the lost write may be for one height more.
        self.through.map(|through| Height(through.0 + 1 + u64::from(self.torn)))
    }

    /// Whether the member may sign above `tip`, where its ledger has stood for `stalled`.
    pub(crate) fn lifts(
        &mut self,
        (roster, me): (&Roster, MemberId),
        sightings: &Sightings,
        tip: Height,
        stalled: Duration,
    ) -> bool {
        // A handover proves that there are later blocks.
        if !self.torn && tip.next() < roster.since {
            return false;
        }
        let size = roster.size();
        let quorum = roster.quorum();
        let level: Vec<_> = sightings.live(roster).filter(|status| status.tip <= tip).collect();
        let voting = level.iter().filter(|status| !status.sits_out()).count();
        // To sign at h, the member saw a quorum precommit at h - 1, all of whom had committed h - 2.
        // This many others include an honest one of that quorum, so h is at most the tip plus 2.
        if voting >= (size - quorum + 1).max(quorum - 1) {
            self.through.get_or_insert(tip.next().next());
        }
        if self.through.is_some() && tip >= self.wanted() {
            return true;
        }

        // What follows is for when the others cannot get past those heights alone.
        let indispensable = quorum == size;
        let stuck = indispensable || stalled >= PATIENCE;
        if self.torn {
            // A write that a crash cut short was never followed by a message.
            return stuck && level.len() + 1 >= quorum;
        }
        // Members that have all lost their ledgers are level too, and would start a second chain.
        if self.has_nothing(tip) && voting <= roster.tolerated() {
            return false;
        }
        // Where every block needs every member, one member's second vote cannot make a fork.
        let unheard = |status: &&Status| {
            // Its bits are by rank in the roster of its own next block.
            status.tip.next() >= roster.since
                && roster.rank(me).is_some_and(|rank| status.heard >> rank & 1 == 0)
        };
        stuck && level.len() + 1 == size && (indispensable || level.iter().all(unheard))
    }
}
