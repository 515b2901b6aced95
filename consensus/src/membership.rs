//! Says who may connect to this node, and who may vote at each height.
//!
//! The roster of the next block is certain. An agreed amendment can take effect with any block, so for
//! later heights both the present members and the next ones count as possible voters.

use std::{collections::BTreeMap, sync::Arc};

use tracedoor_config::{MemberId, Roster, Seat, Terms};
use tracedoor_crypto::signature::VerifyingKey;
use tracedoor_ledger::{Chain, Height};

use crate::message::{self, Proposal};

/// As of one block.
pub(crate) struct Membership {
    /// The ledger's own, or those that handovers have proved to a node that is behind.
    pub(crate) terms: Terms,
    /// The height after the tip. Its roster is certain.
    open: Height,
    /// The members under the agreed amendment, which could take effect with any block.
    next: Vec<Seat>,
}

impl Membership {
    pub(crate) fn new(chain: &Chain, proved: &Terms) -> Self {
        let open = chain.summary().height.next();
        if proved.term() > chain.terms().term() {
            return Self { terms: proved.clone(), open, next: Vec::new() };
        }
        let next = chain.docket().agreed().map(|agreed| agreed.next().to_vec()).unwrap_or_default();
        Self { terms: chain.terms().clone(), open, next }
    }

    /// The members whose word says how far the ledger has come.
    pub(crate) fn latest(&self) -> &Arc<Roster> {
        self.terms.current()
    }

    /// Who may connect: the members, the agreed newcomers, and those who have just left. One of
    /// the last may be alone in having seen the handover, until a later block shows otherwise.
    pub(crate) fn admitted(&self) -> BTreeMap<MemberId, VerifyingKey> {
        let since = self.latest().since;
        let before = self.terms.at(Height(since.0.saturating_sub(1)));
        let leaving = before.seats.iter().filter(|_| self.open <= since);
        let all = self.latest().seats.iter().chain(&self.next).chain(leaving);
        all.map(|seat| (seat.id, seat.member.key)).collect()
    }

    /// The validators of a height: one list, or two while a handover may come before it.
    fn validators(&self, height: Height) -> impl Iterator<Item = &[Seat]> {
        let may_come = height > self.open && !self.next.is_empty();
        [&self.terms.at(height).seats[..]].into_iter().chain(may_come.then_some(&self.next[..]))
    }

    /// The key of a member that has, or may have, a vote at this height.
    pub(crate) fn voter(&self, member: MemberId, height: Height) -> Option<VerifyingKey> {
        self.validators(height).flatten().find(|seat| seat.id == member).map(|seat| seat.member.key)
    }

    /// Whose turn it is, or may be.
    pub(crate) fn proposers(&self, proposal: &Proposal) -> impl Iterator<Item = MemberId> {
        let turn = |seats| message::proposer(seats, proposal.height, proposal.round);
        self.validators(proposal.height).map(turn)
    }

    pub(crate) fn name(&self, member: MemberId) -> String {
        let newcomer = self.next.iter().find(|seat| seat.id == member);
        newcomer.map_or_else(|| self.terms.name(member), |seat| seat.member.name.to_string())
    }
}
