//! Holds ballots until their height opens, rations them by member, and spots double votes.

use std::collections::{BTreeMap, HashMap, HashSet};

use malachitebft_app_channel::app::consensus::MAX_FUTURE_ROUND_LOOKAHEAD;
use tracedoor_config::MemberId;
use tracedoor_ledger::{Evidence, Height, Step};

use crate::message::{Ballot, SignedProposal, SignedVote};

/// How many heights above the tip have their ballots kept. A node further behind fetches blocks.
const HEIGHTS_AHEAD: u64 = 4;
/// What one member may send for one height: a unit for each ballot, and one more for each 64 KiB.
/// For the open height it is renewed every second.
const RATION: usize = 64;
const UNIT_BYTES: usize = 64 << 10;
/// The engine keeps no more than this of what a lying proposer sends for one round.
const PROPOSALS_PER_ROUND: usize = 2;

pub(crate) struct Inbox {
    tip: Height,
    /// The tip has a slot too, since a double vote may come after the decision.
    slots: BTreeMap<Height, Slot>,
    evidence: BTreeMap<MemberId, Evidence>,
}

/// What a ballot turned out to be.
pub(crate) enum Arrival {
    New,
    /// A vote that has come before, and is to be passed on again.
    Repeat(SignedVote),
    Useless,
}

#[derive(Default)]
struct Slot {
    round: u32,
    spent: HashMap<MemberId, usize>,
    votes: HashMap<(MemberId, u32, Step), SignedVote>,
    /// The votes of which a repeat has been passed on in this second.
    repeated: HashSet<(MemberId, u32, Step)>,
    proposals: HashMap<u32, Vec<SignedProposal>>,
    held: Vec<Ballot>,
}

impl Inbox {
    pub(crate) fn new(tip: Height) -> Self {
        Self { tip, slots: BTreeMap::new(), evidence: BTreeMap::new() }
    }

    /// Whether a ballot for this height could be of use.
    pub(crate) fn takes(&self, height: Height) -> bool {
        height.0.checked_sub(self.tip.0).is_some_and(|ahead| ahead <= HEIGHTS_AHEAD)
    }

    /// Takes a ballot of `bytes` that `author` answers for.
    pub(crate) fn put(&mut self, author: MemberId, ballot: Ballot, bytes: usize) -> Arrival {
        let height = ballot.height();
        if !self.takes(height) {
            return Arrival::Useless;
        }
        let slot = self.slots.entry(height).or_default();
        let spent = slot.spent.entry(author).or_default();
        let cost = 1 + bytes / UNIT_BYTES;
        let near = |round| round <= slot.round.saturating_add(MAX_FUTURE_ROUND_LOOKAHEAD);
        if *spent + cost > RATION {
            return Arrival::Useless;
        }
        match &ballot {
            Ballot::Vote(new) if near(new.vote.round) => {
                let key = (author, new.vote.round, new.vote.step);
                match slot.votes.get(&key) {
                    // A member repeats its vote for those who missed it. Anyone can replay one, so
                    // a repeat must not use up its author's ration, and is passed on only once a second.
                    Some(old) if old.vote == new.vote => {
                        let is_due = height > self.tip && slot.repeated.insert(key);
                        return if is_due { Arrival::Repeat(*new) } else { Arrival::Useless };
                    }
                    Some(old) => {
                        let votes = [old, new].map(|signed| (signed.vote, signed.signature));
                        self.evidence.entry(author).or_insert(Evidence { member: author, votes });
                    }
                    None => drop(slot.votes.insert(key, *new)),
                }
            }
            Ballot::Proposal(new, _) if near(new.proposal.round) => {
                let known = slot.proposals.entry(new.proposal.round).or_default();
                if known.len() == PROPOSALS_PER_ROUND || known.contains(new) {
                    return Arrival::Useless;
                }
                known.push(*new);
            }
            Ballot::Tally(_) => {}
            _ => return Arrival::Useless,
        }
        *spent += cost;
        if height > self.tip {
            slot.held.push(ballot);
        }
        Arrival::New
    }

    /// Whether someone has begun the height after the tip.
    pub(crate) fn has_begun(&self) -> bool {
        self.slots.get(&self.tip.next()).is_some_and(|slot| !slot.held.is_empty())
    }

    pub(crate) fn take(&mut self) -> Vec<Ballot> {
        let slot = self.slots.get_mut(&self.tip.next());
        slot.map(|slot| std::mem::take(&mut slot.held)).unwrap_or_default()
    }

    pub(crate) fn take_evidence(&mut self) -> Vec<Evidence> {
        std::mem::take(&mut self.evidence).into_values().collect()
    }

    pub(crate) fn enter_round(&mut self, height: Height, round: u32) {
        if self.takes(height) {
            self.slots.entry(height).or_default().round = round;
        }
    }

    /// For each second. Renews the open height's rations, once what they paid for has been taken.
    pub(crate) fn renew(&mut self) {
        self.slots.values_mut().for_each(|slot| slot.repeated.clear());
        if let Some(slot) = self.slots.get_mut(&self.tip.next()).filter(|s| s.held.is_empty()) {
            slot.spent.clear();
        }
    }

    pub(crate) fn advance(&mut self, tip: Height) {
        self.take();
        self.tip = tip;
        self.slots = self.slots.split_off(&tip);
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_crypto::{Bytes, signature::Signature};
    use tracedoor_ledger::{BlockHash, Vote};

    use super::*;

    fn put(inbox: &mut Inbox, member: u16, height: u64, round: u32, block: u8) -> bool {
        let member = MemberId(member);
        let block = Some(BlockHash(Bytes([block; 32])));
        let vote = Vote { step: Step::Prevote, height: Height(height), round, block };
        let signed = SignedVote { member, vote, signature: Signature(Bytes::ZERO) };
        !matches!(inbox.put(member, Ballot::Vote(signed), 100), Arrival::Useless)
    }

    #[test]
    fn a_flood_uses_up_only_its_authors_ration() {
        let mut inbox = Inbox::new(Height(0));
        let taken = (0..=255).filter(|block| put(&mut inbox, 0, 1, 0, *block)).count();
        assert_eq!(taken, RATION);
        assert!(put(&mut inbox, 1, 1, 0, 0));
        inbox.renew();
        assert!(!put(&mut inbox, 0, 1, 1, 0));
        assert_eq!(inbox.take().len(), RATION + 1);
        inbox.renew();
        assert!(put(&mut inbox, 0, 1, 1, 0));
    }

    #[test]
    fn replaying_a_vote_costs_its_author_nothing_and_is_passed_on_once_a_second() {
        let mut inbox = Inbox::new(Height(0));
        let replay = |inbox: &mut Inbox| (0..1000).filter(|_| put(inbox, 0, 1, 0, 0)).count();
        assert_eq!(replay(&mut inbox), 2);
        inbox.renew();
        assert_eq!(replay(&mut inbox), 1);
        assert!(put(&mut inbox, 0, 1, 1, 0));
        assert_eq!((inbox.take().len(), inbox.take_evidence().len()), (2, 0));
    }

    #[test]
    fn far_heights_and_rounds_are_not_held() {
        let mut inbox = Inbox::new(Height(5));
        let taken = [(4, 0), (9, 0), (10, 0), (6, 10), (6, 11)];
        let taken = taken.map(|(height, round)| put(&mut inbox, 0, height, round, 0));
        assert_eq!(taken, [false, true, false, true, false]);
    }

    #[test]
    fn a_second_vote_is_evidence_even_after_the_decision() {
        let mut inbox = Inbox::new(Height(0));
        put(&mut inbox, 2, 1, 0, 0);
        inbox.advance(Height(1));
        put(&mut inbox, 2, 1, 0, 1);
        assert_eq!(inbox.take_evidence()[0].member, MemberId(2));
        assert!(!inbox.has_begun());
    }
}
