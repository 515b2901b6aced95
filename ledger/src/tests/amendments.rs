//! The rules of amendments, on a ledger with real signatures and shares.

mod agreement;
mod cancelling;
mod effect;
mod erasing;
mod handovers;
pub(crate) mod model;
mod policy;
mod proposals;
mod standing;
mod steps;
mod succession;

use std::collections::{BTreeMap, BTreeSet};

use tracedoor_config::{
    ApplicantKeys, Certified, Endpoints, Handover, ProjectPolicy, Role,
    Role::{Ca, Cs, Tgc, Tracer},
    Term,
};
use tracedoor_crypto::{
    keygen::{EnvelopeKey, RoleKeys},
    peks::OwnerId,
    reg::CaKey,
    reshare::{Key, Resharing, SubShare},
};

use super::*;
use crate::amendment::*;

fn endpoints(host: &str) -> Endpoints {
    let at = |port| format!("{host}.example:{port}").parse().unwrap();
    Endpoints { api: at(1), peer: at(2) }
}

fn joining(name: &str, roles: &[Role], keys: [SigningKey; 2]) -> Joining {
    let keys = ApplicantKeys::new(genesis().chain(), name.parse().unwrap(), endpoints(name), keys);
    Joining { application: keys.application, roles: roles.iter().copied().collect() }
}

impl Change {
    fn without(mut self, member: u16) -> Self {
        self.staying.retain(|staying| staying.id.0 != member);
        self
    }

    fn with(mut self, newcomer: Joining) -> Self {
        self.joining.push(newcomer);
        self
    }

    fn roles(mut self, member: u16, roles: &[Role]) -> Self {
        let staying = self.staying.iter_mut().find(|staying| staying.id.0 == member).unwrap();
        staying.roles = roles.iter().copied().collect();
        self
    }
}

impl Ledger {
    pub(super) fn handovers(&self) -> Vec<Handover> {
        let handover = |next: &std::sync::Arc<Roster>| {
            let (block, certificate) = self.blocks[next.since.0 as usize - 2].clone();
            let last = Certified { header: block.header, certificate };
            Handover { last, next: Roster::clone(next) }
        };
        self.chain().terms().all()[1..].iter().map(handover).collect()
    }
}

/// A ledger, and what each member's node would keep beside it.
pub(super) struct Consortium {
    pub(super) ledger: Ledger,
    secrets: BTreeMap<MemberId, RoleKeys>,
    envelopes: BTreeMap<MemberId, EnvelopeKey>,
    /// The latest proposal.
    amendment: AmendmentId,
}

impl Consortium {
    pub(super) fn new() -> Self {
        Self::on(Ledger::new())
    }

    pub(super) fn on(ledger: Ledger) -> Self {
        let secrets = (0..4).map(|id| (MemberId(id), WORLD.keys(id).roles.clone())).collect();
        Self { ledger, secrets, envelopes: BTreeMap::new(), amendment: AmendmentId(random()) }
    }

    fn roster(&self) -> &Roster {
        self.ledger.chain().roster()
    }

    fn term(&self) -> u32 {
        self.roster().term.0
    }

    fn docket(&self) -> &Docket {
        self.ledger.chain().docket()
    }

    fn agreed(&self) -> &Agreed {
        self.docket().agreed().unwrap()
    }

    fn is_agreed(&self) -> bool {
        self.docket().agreed().is_some_and(|agreed| agreed.id() == self.amendment)
    }

    fn waiting_for(&self) -> Vec<u16> {
        self.agreed().waiting_for(self.roster()).iter().map(|member| member.0).collect()
    }

    pub(super) fn none(&self) -> Change {
        Change::none(self.roster())
    }

    fn refresh(&self) -> Change {
        Change { refresh: true, ..self.none() }
    }

    /// A change that deals no key again, and gives nobody a role.
    pub(super) fn moving(&self, host: &str) -> Change {
        let mut change = self.none();
        change.staying[0].endpoints = Some(endpoints(host));
        change
    }

    fn applicant(&mut self, name: &str, roles: &[Role]) -> Joining {
        let key = new_key();
        self.ledger.keys.push(key.clone());
        joining(name, roles, [key, new_key()])
    }

    /// The key of a member of any term, or of a newcomer that is agreed to.
    fn key(&self, member: u16) -> &SigningKey {
        let newcomer = || &self.agreed().seat(MemberId(member)).unwrap().member;
        let known = self.ledger.chain().terms().member(MemberId(member));
        self.ledger.key_of(known.unwrap_or_else(newcomer))
    }

    fn signed<B: Body>(&self, member: u16, body: B) -> Entry
    where
        Entry: From<Signed<B>>,
    {
        signed_with(self.key(member), body)
    }

    fn post<B: Body>(&mut self, member: u16, body: B) -> Entry
    where
        Entry: From<Signed<B>>,
    {
        let entry = self.signed(member, body);
        self.ledger.commit(&[&entry]);
        entry
    }

    #[track_caller]
    fn objects<B: Body>(&self, member: u16, body: B, why: Objection)
    where
        Entry: From<Signed<B>>,
    {
        self.ledger.refuses(&self.signed(member, body), Refusal::Amendment(why));
    }

    pub(super) fn pin_vocabulary(&mut self) {
        self.post(0, Vocabulary { hash: WORLD.ca().vocabulary_key().hash() });
    }

    fn proposal(&self, author: u16, change: Change) -> Proposal {
        let author = MemberId(author);
        let term = self.roster().term;
        Proposal { author, term, change, reason: "a decision".into(), nonce: random() }
    }

    fn propose(&mut self, author: u16, change: Change) -> AmendmentId {
        self.amendment = AmendmentId(self.post(author, self.proposal(author, change)).id().0);
        self.amendment
    }

    fn erasing(&self, owner: OwnerId, change: Change) -> ExtendedProposal {
        let clauses = [Clause::EraseOwner(owner)].into();
        ExtendedProposal { proposal: self.proposal(0, change), clauses }
    }

    fn propose_erasing(&mut self, owner: OwnerId) {
        self.amendment = AmendmentId(self.post(0, self.erasing(owner, self.none())).id().0);
    }

    /// Member 0's proposal to do nothing but what the clauses say.
    pub(super) fn with_clauses(&self, all: impl IntoIterator<Item = Clause>) -> ExtendedProposal {
        ExtendedProposal {
            proposal: self.proposal(0, self.none()),
            clauses: BTreeSet::from_iter(all),
        }
    }

    pub(super) fn enact(&mut self, clause: Clause) {
        self.amendment = AmendmentId(self.post(0, self.with_clauses([clause])).id().0);
        self.approve(&[1, 2]);
        self.finish();
    }

    pub(super) fn set_projects(&mut self, setting: ProjectPolicy) {
        self.enact(Clause::Projects(setting));
    }

    fn cancellation(&self, member: u16) -> Cancellation {
        let reason = "it is stuck".into();
        Cancellation { amendment: self.amendment, member: MemberId(member), reason }
    }

    fn cancel(&mut self, members: &[u16]) {
        members.iter().for_each(|&member| drop(self.post(member, self.cancellation(member))));
    }

    /// Makes the entries of format 3, and leaves the docket as it was.
    pub(super) fn cancel_an_erasure(&mut self) {
        let revoked = self.ledger.entries().find_map(|(entry, _)| match entry {
            Entry::OwnerRevoked(revoked) => Some(revoked.body.owner),
            _ => None,
        });
        self.propose_erasing(revoked.unwrap());
        self.cancel(&[0, 1, 2]);
    }

    /// The chain as a node finds it after a restart.
    pub(super) fn reloaded(&self) -> Chain {
        Chain::load(WORLD.genesis.clone(), self.ledger.audit.state()).unwrap()
    }

    fn ballot(&self, member: u16) -> Ballot {
        Ballot { amendment: self.amendment, member: MemberId(member) }
    }

    fn approve(&mut self, members: &[u16]) {
        members.iter().for_each(|&member| drop(self.post(member, self.ballot(member))));
    }

    /// With every member's ballot.
    fn agree(&mut self, change: Change) -> AmendmentId {
        let members: Vec<_> = self.roster().ids().map(|member| member.0).collect();
        self.propose(members[0], change);
        self.approve(&members[1..]);
        self.amendment
    }

    fn enlistment(&self, member: u16, key: &EnvelopeKey) -> Enlistment {
        let amendment = self.amendment;
        let member = MemberId(member);
        Enlistment { amendment, member, envelope_key: key.public(), paillier: None }
    }

    fn enlist(&mut self, members: &[u16]) {
        for &member in members {
            let key = EnvelopeKey::random(&mut OsRng);
            self.post(member, self.enlistment(member, &key));
            self.envelopes.insert(MemberId(member), key);
        }
    }

    fn resharing(&self, key: Key) -> Resharing {
        self.agreed().resharing(genesis().system(), self.roster(), key).unwrap()
    }

    /// An honest deal, whether or not the rules allow it.
    fn dealing(&self, key: Key, dealer: u16) -> Deal {
        let dealer = MemberId(dealer);
        let dealing = self.resharing(key).deal(dealer, &self.secrets[&dealer], &mut OsRng).unwrap();
        Deal { amendment: self.amendment, dealer, key, dealing }
    }

    fn deal(&mut self, key: Key, dealers: &[u16]) {
        dealers.iter().for_each(|&dealer| drop(self.post(dealer, self.dealing(key, dealer))));
    }

    fn open(&self, resharing: &Resharing, dealt: &Dealt, member: MemberId) -> Option<SubShare> {
        let Entry::Deal(deal) = self.ledger.entries().find(|(it, _)| it.id() == dealt.entry)?.0
        else {
            unreachable!()
        };
        resharing.open(dealt.dealer, &deal.body.dealing, member, self.envelopes.get(&member)?).ok()
    }

    fn listing(&self, member: u16, key: Key, dealers: &[u16]) -> Ready {
        let checked = dealers.iter().map(|dealer| (key, MemberId(*dealer))).collect();
        Ready { amendment: self.amendment, member: MemberId(member), checked }
    }

    /// Each lists the deals that are good for it. If that ends the term, all take their new shares.
    fn ready(&mut self, members: &[u16]) {
        for member in members.iter().copied().map(MemberId) {
            let is_good = |it: &&Dealt| self.open(&self.resharing(it.key), it, member).is_some();
            let good = self.agreed().deals().iter().filter(is_good);
            let checked = good.map(|dealt| (dealt.key, dealt.dealer)).collect();
            let before = self.roster().clone();
            self.post(member.0, Ready { amendment: self.amendment, member, checked });
            if self.roster().term != before.term {
                self.install(&before);
            }
        }
    }

    fn enactment(&self) -> Enactment {
        self.ledger.audit.state().enactment(self.roster().term).unwrap().unwrap()
    }

    fn counted(&self, key: Key) -> Vec<u16> {
        self.enactment().counted[&key].iter().map(|dealt| dealt.dealer.0).collect()
    }

    /// Also checks each new share against the roster.
    fn install(&mut self, before: &Roster) {
        let Enactment { roster, agreed, counted } = self.enactment();
        for (key, deals) in counted {
            let resharing = agreed.resharing(genesis().system(), before, key).unwrap();
            let role = holders_of(key);
            for member in roster.with_role(role) {
                let open = |dealt: &Dealt| {
                    let index = before.share_index(dealt.dealer, role).unwrap();
                    (index, self.open(&resharing, dealt, member).unwrap())
                };
                let given: Vec<_> = deals.iter().map(open).collect();
                let secrets = self.secrets.entry(member).or_default();
                if key == Key::Ca {
                    secrets.ca = Some(CaKey::random(&mut OsRng));
                }
                resharing.install(member, &given, secrets).unwrap();
                let sharing = &roster.sharing;
                let index = roster.share_index(member, role).unwrap();
                assert!(match key {
                    Key::Tgc => secrets.tgc.as_ref().unwrap().fits(sharing, index),
                    Key::Tracer => secrets.tracer.as_ref().unwrap().fits(sharing, index),
                    Key::Ca => true,
                });
            }
        }
    }

    /// Every enlistment and every deal.
    fn prepare(&mut self) {
        let agreed = self.agreed().clone();
        let holders = agreed.next().iter().filter(|seat| agreed.keys_for(seat.id).count() > 0);
        self.enlist(&Vec::from_iter(holders.map(|seat| seat.id.0)));
        for &key in agreed.keys() {
            let dealers = self.roster().with_role(holders_of(key));
            self.deal(key, &Vec::from_iter(dealers.iter().map(|dealer| dealer.0)));
        }
    }

    /// Takes the agreed amendment into effect.
    fn finish(&mut self) {
        self.prepare();
        let term = self.term();
        for seat in self.agreed().next().to_vec() {
            if self.term() == term {
                self.ready(&[seat.id.0]);
            }
        }
        assert_eq!(self.term(), term + 1);
    }

    pub(super) fn amend(&mut self, change: Change) {
        self.agree(change);
        self.finish();
    }

    /// An empty block.
    pub(super) fn pass_to(&mut self, time: Timestamp) -> Changes {
        let block = self.ledger.chain().draft(self.ledger.audit.state(), time).finish().0;
        self.ledger.append(block)
    }
}
