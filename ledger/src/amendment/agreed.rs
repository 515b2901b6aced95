//! An agreed amendment: the steps that nodes take by themselves, and when they are enough.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use tracedoor_config::{MemberId, Role, Roster, Seat, quorum_of};
use tracedoor_crypto::{
    Rng,
    keygen::{EnvelopePublicKey, RoleKeys},
    reshare::{Commitments, Key, Resharing},
    setup::System,
    trapdoor::paillier::PaillierPublicKey,
};

use super::{Motion, Objection, holders_of, require};
use crate::{
    EntryId,
    entry::{AmendmentId, Deal, Ready},
};

/// What is kept of an enlistment.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Enlisted {
    /// Where its sub-shares are sealed to.
    pub envelope_key: EnvelopePublicKey,
    /// Its new Paillier key, if it brought one.
    pub paillier: Option<PaillierPublicKey>,
}

/// What is kept of a deal.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dealt {
    /// Of which key.
    pub key: Key,
    /// By whom.
    pub dealer: MemberId,
    /// The entry, which has the envelopes.
    pub entry: EntryId,
    /// What the dealer is held to.
    pub commitments: Commitments,
}

/// For each key that is dealt again, the `k` deals of which the next shares are made.
pub type Counted = BTreeMap<Key, Vec<Dealt>>;

/// An amendment that has its ballots. Only the [`super::Docket`] makes one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Agreed {
    pub(super) motion: Motion,
    next: Vec<Seat>,
    keys: BTreeSet<Key>,
    enlisted: BTreeMap<MemberId, Enlisted>,
    /// In the ledger's order.
    deals: Vec<Dealt>,
    ready: BTreeMap<MemberId, BTreeSet<(Key, MemberId)>>,
}

impl Agreed {
    pub(super) fn new(motion: Motion, roster: &Roster, next: Vec<Seat>) -> Self {
        let keys = motion.change.dealt_again(roster);
        Self {
            motion,
            next,
            keys,
            enlisted: Default::default(),
            deals: Default::default(),
            ready: Default::default(),
        }
    }

    /// Its id.
    pub fn id(&self) -> AmendmentId {
        self.motion.id
    }

    /// The proposal, and its ballots.
    pub fn motion(&self) -> &Motion {
        &self.motion
    }

    /// The next members, by rising id.
    pub fn next(&self) -> &[Seat] {
        &self.next
    }

    /// One of them.
    pub fn seat(&self, member: MemberId) -> Option<&Seat> {
        self.next.iter().find(|seat| seat.id == member)
    }

    /// Whether a member is to have a role.
    pub fn will_have(&self, member: MemberId, role: Role) -> bool {
        self.seat(member).is_some_and(|seat| seat.member.roles.contains(&role))
    }

    /// The keys that are dealt again.
    pub fn keys(&self) -> &BTreeSet<Key> {
        &self.keys
    }

    /// Those of them that a member is to hold.
    pub fn keys_for(&self, member: MemberId) -> impl Iterator<Item = Key> {
        self.keys.iter().copied().filter(move |key| self.will_have(member, holders_of(*key)))
    }

    /// A member's enlistment.
    pub fn enlisted(&self, member: MemberId) -> Option<&Enlisted> {
        self.enlisted.get(&member)
    }

    /// The deals so far, in the ledger's order.
    pub fn deals(&self) -> &[Dealt] {
        &self.deals
    }

    /// The dealers that a member has listed, if it is ready.
    pub fn checked_by(&self, member: MemberId) -> Option<&BTreeSet<(Key, MemberId)>> {
        self.ready.get(&member)
    }

    fn next_with(&self, role: Role) -> impl Iterator<Item = MemberId> {
        self.next.iter().filter(move |seat| seat.member.roles.contains(&role)).map(|seat| seat.id)
    }

    fn has_dealt(&self, key: Key, dealer: MemberId) -> bool {
        self.deals.iter().any(|dealt| (dealt.key, dealt.dealer) == (key, dealer))
    }

    /// Step 3.
    pub fn enlist(
        &mut self,
        roster: &Roster,
        member: MemberId,
        new: Enlisted,
    ) -> Result<(), Objection> {
        require(self.keys_for(member).next().is_some(), Objection::Outsider)?;
        require(!self.enlisted.contains_key(&member), Objection::Repeated)?;
        let usual = roster.seats.iter().find_map(|seat| seat.paillier.as_ref());
        let wanted = usual.filter(|_| self.keys_for(member).any(|key| key == Key::Tgc));
        let fits = match &new.paillier {
            Some(key) => wanted.is_some_and(|usual| usual.bits() == key.bits()),
            None => wanted.is_none() || roster.paillier_key(member).is_some(),
        };
        require(fits, Objection::Paillier)?;
        self.enlisted.insert(member, new);
        Ok(())
    }

    /// Whether a member may deal its share of a key now: it approved, and all have enlisted.
    pub fn may_deal(&self, roster: &Roster, key: Key, dealer: MemberId) -> Result<(), Objection> {
        let role = holders_of(key);
        require(self.keys.contains(&key) && roster.has_role(dealer, role), Objection::Outsider)?;
        require(rule!(DealerApproved, self.motion.ballots.contains(&dealer)), Objection::Outsider)?;
        let enlisted = self.next_with(role).all(|next| self.enlisted.contains_key(&next));
        require(rule!(AllEnlisted, enlisted), Objection::Early)?;
        require(!self.has_dealt(key, dealer), Objection::Repeated)
    }

    /// Step 4, for a deal whose commitments hold.
    pub fn deal(&mut self, roster: &Roster, dealt: Dealt) -> Result<(), Objection> {
        self.may_deal(roster, dealt.key, dealt.dealer)?;
        self.deals.push(dealt);
        Ok(())
    }

    /// Step 5. A list can only grow, so nobody takes back what a handover may rest on.
    pub fn ready(&mut self, Ready { member, checked, .. }: &Ready) -> Result<(), Objection> {
        require(self.seat(*member).is_some(), Objection::Outsider)?;
        for &(key, dealer) in checked {
            require(self.will_have(*member, holders_of(key)), Objection::Outsider)?;
            require(self.has_dealt(key, dealer), Objection::Early)?;
        }
        let grows = |before: &BTreeSet<_>| checked.is_superset(before) && checked != before;
        require(self.ready.get(member).is_none_or(grows), Objection::Repeated)?;
        self.ready.insert(*member, checked.clone());
        Ok(())
    }

    /// What an honest member lists now, of the deals that it has found good.
    ///
    /// The next CA lists the CA's deal only when that is the last step which the amendment lacks.
    /// Until then the present CA keeps the role, whatever becomes of its successor. Validators do not
    /// enforce this, since ledgers of format 2 have handovers that came in another order.
    pub fn listing(
        &self,
        roster: &Roster,
        member: MemberId,
        good: BTreeSet<(Key, MemberId)>,
    ) -> Ready {
        let mut ready = Ready { amendment: self.id(), member, checked: good };
        if ready.checked.iter().any(|(key, _)| *key == Key::Ca) {
            let mut after = self.clone();
            after.ready.insert(member, ready.checked.clone());
            if !rule!(SuccessorLast, after.outcome(roster).is_some()) {
                ready.checked.retain(|(key, _)| *key != Key::Ca);
            }
        }
        ready
    }

    /// The present storage servers that may still sign for a new segment: those that are to stay.
    pub fn custodians(&self, roster: &Roster) -> Vec<MemberId> {
        let mut servers = roster.with_role(Role::Cs);
        servers.retain(|server| self.will_have(*server, Role::Cs));
        servers
    }

    /// The first `k` deals that every next holder has checked, and that agree on the registry key.
    fn counted(&self, roster: &Roster, key: Key) -> Option<Vec<Dealt>> {
        let role = holders_of(key);
        let mut earlier = Vec::new();
        let has_checked = |holder, dealt: &Dealt| {
            self.checked_by(holder).is_some_and(|list| list.contains(&(key, dealt.dealer)))
        };
        let is_good = |dealt: &&Dealt| {
            dealt.key == key
                && rule!(AllChecked, self.next_with(role).all(|holder| has_checked(holder, dealt)))
        };
        self.deals.iter().filter(is_good).find_map(|dealt| {
            earlier.push(dealt);
            let registry = dealt.commitments.registry;
            let agrees =
                |other: &&Dealt| rule!(OneRegistryKey, other.commitments.registry == registry);
            let group = earlier.iter().copied().filter(agrees);
            (group.clone().count() == roster.threshold(role)).then(|| group.cloned().collect())
        })
    }

    /// The members that are not ready, and without whom the next term cannot begin.
    fn unready(&self, roster: &Roster) -> BTreeSet<MemberId> {
        let is_ready = |member: MemberId| self.ready.contains_key(&member);
        let no_quorum = !rule!(NextQuorum, self.ready.len() >= quorum_of(self.next.len()));
        // A server is ready only with every segment, so one that is lets the others go.
        let no_server =
            self.motion.change.moves(Role::Cs, roster) && !self.next_with(Role::Cs).any(is_ready);
        let is_needed = |Seat { id, member, .. }: &&Seat| {
            let gains = roster.member(*id).is_none_or(|was| !member.roles.is_subset(&was.roles));
            let stores = member.roles.contains(&Role::Cs);
            no_quorum || gains || (no_server && stores) || self.keys_for(*id).next().is_some()
        };
        self.next.iter().filter(is_needed).map(|seat| seat.id).filter(|id| !is_ready(*id)).collect()
    }

    /// The deals that count, if the amendment can take effect.
    pub fn outcome(&self, roster: &Roster) -> Option<Counted> {
        let counted = |key: &Key| Some((*key, self.counted(roster, *key)?));
        self.unready(roster).is_empty().then(|| self.keys.iter().map(counted).collect())?
    }

    /// The members whose next step would bring it nearer, at the earliest step that is not done.
    pub fn waiting_for(&self, roster: &Roster) -> BTreeSet<MemberId> {
        let lacking: Vec<_> =
            self.keys.iter().copied().filter(|key| self.counted(roster, *key).is_none()).collect();
        let holders = || lacking.iter().flat_map(|key| self.next_with(holders_of(*key)));
        let unenlisted: BTreeSet<_> = holders().filter(|id| self.enlisted(*id).is_none()).collect();
        if !unenlisted.is_empty() {
            return unenlisted;
        }
        let mut waiting = self.unready(roster);
        for key in lacking {
            let role = holders_of(key);
            let deals = self.deals.iter().filter(|dealt| dealt.key == key);
            let silent = roster.with_role(role).into_iter().filter(|id| !self.has_dealt(key, *id));
            if deals.clone().count() < roster.threshold(role) {
                return silent.collect();
            }
            // The next CA takes its last step after everyone else, and its key comes last here.
            if key == Key::Ca && !waiting.is_empty() {
                break;
            }
            // One of the two has cheated, or is slow, and the ledger cannot tell which.
            let lists = |holder: &MemberId| {
                let list = self.checked_by(*holder);
                deals.clone().all(|dealt| list.is_some_and(|l| l.contains(&(key, dealt.dealer))))
            };
            let slow: Vec<_> =
                silent.chain(self.next_with(role).filter(|holder| !lists(holder))).collect();
            // With every step taken, it is the dealers that disagree on the registry key.
            waiting.extend(if slow.is_empty() { roster.with_role(role) } else { slow });
        }
        waiting
    }

    /// How a key travels, once its next holders have all enlisted.
    pub fn resharing(&self, system: &System, roster: &Roster, key: Key) -> Option<Resharing> {
        let recipient = |member| Some((member, self.enlisted(member)?.envelope_key));
        Some(Resharing {
            system: system.shared_as(&roster.sharing),
            amendment: self.id().0,
            key,
            threshold: self.motion.change.threshold(holders_of(key)),
            recipients: self.next_with(holders_of(key)).map(recipient).collect::<Option<_>>()?,
        })
    }

    /// Leave to deal, if the rules give it now.
    pub fn mandate(
        &self,
        system: &System,
        roster: &Roster,
        key: Key,
        dealer: MemberId,
    ) -> Option<Mandate> {
        self.may_deal(roster, key, dealer).ok()?;
        Some(Mandate { resharing: self.resharing(system, roster, key)?, dealer })
    }

    /// The next roster, in all but what the block that ends the term gives it.
    pub(crate) fn roster(
        &self,
        system: &System,
        roster: &Roster,
        counted: &Counted,
    ) -> Option<Roster> {
        let mut sharing = roster.sharing.clone();
        for (key, deals) in counted {
            let indexed = |dealt: &Dealt| {
                Some((
                    roster.share_index(dealt.dealer, holders_of(*key))?,
                    dealt.commitments.clone(),
                ))
            };
            let deals: Vec<_> = deals.iter().map(indexed).collect::<Option<_>>()?;
            self.resharing(system, roster, *key)?.publish(&deals, &mut sharing).ok()?;
        }
        let mut seats = self.next.clone();
        for seat in &mut seats {
            let brought = self.enlisted(seat.id).and_then(|enlisted| enlisted.paillier.clone());
            seat.paillier = brought.or(seat.paillier.take());
        }
        let written_off = self.motion.change.write_off.iter().map(|segment| segment.0).collect();
        let term = roster.term.next();
        let amendment = Some(self.id().0);
        Some(Roster { term, amendment, seats, sharing, written_off, ..*roster })
    }
}

/// A holder's leave to deal its share. Only an agreed amendment that it approved gives one.
#[derive(Debug)]
pub struct Mandate {
    resharing: Resharing,
    dealer: MemberId,
}

impl Mandate {
    /// The deal; `None` if `keys` lacks the share.
    pub fn deal(self, keys: &RoleKeys, rng: &mut impl Rng) -> Option<Deal> {
        let Self { resharing, dealer } = self;
        let dealing = resharing.deal(dealer, keys, rng)?;
        Some(Deal {
            amendment: AmendmentId(resharing.amendment),
            dealer,
            key: resharing.key,
            dealing,
        })
    }
}
