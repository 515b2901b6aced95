//! From an amendment's entries to its rules, with what only the state or the curve can tell.

use std::collections::BTreeSet;

use super::Effects;
use crate::{
    Chain, Error, Facts,
    amendment::{Clause, Dealt, Docket, Enlisted, Objection, holders_of},
    entry::{AmendmentId, Cancellation, Deal, Enlistment, Proposal},
    state::Key,
};

impl Effects<'_> {
    /// A copy of the docket, which is kept if every rule holds.
    pub(super) fn amend(&mut self, chain: &Chain) -> &mut Docket {
        self.docket.insert(chain.docket().clone())
    }

    pub(super) fn propose(
        &mut self,
        chain: &Chain,
        proposal: &Proposal,
        clauses: &BTreeSet<Clause>,
    ) -> Result<(), Error> {
        for owner in clauses.iter().filter_map(Clause::erased_owner) {
            // A revocation is for good, so this still holds when the amendment takes effect.
            if !self.enrolled_owner(owner)?.is_some_and(|standing| standing.revoked) {
                return Err(Objection::OwnerNotRevoked.into());
            }
            if self.state.is_erased_owner(owner)? {
                return Err(Objection::OwnerErased.into());
            }
        }
        for &id in &proposal.change.write_off {
            if self.live_segment(id)?.is_none() || chain.terms().is_written_off(&id.0) {
                return Err(Objection::UnknownSegment(id).into());
            }
        }
        let id = AmendmentId(self.id.0);
        let time = chain.summary().time;
        Ok(self.amend(chain).propose(chain.terms(), id, proposal, clauses, time)?)
    }

    pub(super) fn cancel(&mut self, chain: &Chain, vote: &Cancellation) -> Result<(), Error> {
        if self.amend(chain).cancel(chain.roster(), vote)? {
            self.put(&Key::Cancelled(vote.amendment), &self.id.clone());
        }
        Ok(())
    }

    pub(super) fn enlist(&mut self, chain: &Chain, new: &Enlistment) -> Result<(), Error> {
        let paillier = new.paillier.as_ref().map(|proved| proved.key().clone());
        let enlisted = Enlisted { envelope_key: new.envelope_key, paillier };
        let agreed = self.amend(chain).agreed_as(new.amendment)?;
        Ok(agreed.enlist(chain.roster(), new.member, enlisted)?)
    }

    pub(super) fn deal(&mut self, chain: &Chain, deal: &Deal) -> Result<(), Error> {
        let &Deal { amendment, dealer, key, ref dealing } = deal;
        let entry = self.id;
        let agreed = self.amend(chain).agreed_as(amendment)?;
        let roster = chain.roster();
        agreed
            .deal(roster, Dealt { key, dealer, entry, commitments: dealing.commitments.clone() })?;
        let resharing = agreed.resharing(chain.genesis().system(), roster, key);
        let both = resharing.zip(roster.share_index(dealer, holders_of(key)));
        let admitted = both.is_some_and(|(resharing, index)| resharing.admits(index, dealing));
        Ok(admitted.then_some(()).ok_or(Objection::BadDeal)?)
    }
}
