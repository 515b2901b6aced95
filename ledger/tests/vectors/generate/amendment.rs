//! The same consortium's first amendment. A newcomer takes the place of `node3` and the CA's role,
//! every key is dealt again, the segment is written off, and a policy is set.
//! Then the record is traced once more.

mod clauses;
mod projects;

use std::collections::BTreeMap;

use tracedoor_config::{ApplicantKeys, Certified, Endpoints, Handover, Roster};
use tracedoor_crypto::{
    keygen::{EnvelopeKey, RoleKeys},
    reshare::Key,
    trapdoor::paillier::PaillierKey,
};
use tracedoor_ledger::{
    Facts,
    amendment::{Agreed, Change, Dealt, Joining, holders_of},
};

use super::*;

const NEWCOMER: u16 = 4;

struct Ledger {
    audit: Audit,
    keys: Vec<SigningKey>,
    /// From the second on.
    blocks: Vec<(Block, Certificate)>,
}

impl Ledger {
    fn roster(&self) -> Arc<Roster> {
        self.audit.chain().roster().clone()
    }

    fn agreed(&self) -> Agreed {
        self.audit.chain().docket().agreed().unwrap().clone()
    }

    fn signed<B: Body>(&self, member: u16, body: B) -> Entry
    where
        Entry: From<Signed<B>>,
    {
        body.sign(self.roster().chain, &self.keys[usize::from(member)]).into()
    }

    /// A second after the block before, with the precommits of a bare quorum.
    fn commit(&mut self, entries: Vec<Entry>) -> (Block, Certificate) {
        let chain = self.audit.chain();
        let roster = self.roster();
        let time = Timestamp::from_millis(chain.summary().time.millis() + 1000);
        let mut draft = chain.draft(self.audit.state(), time);
        entries.into_iter().for_each(|it| draft.push(&chain.authenticate(it).unwrap()).unwrap());
        let block = draft.finish().0;
        let height = block.header.height;
        let hash = Some(block.header.hash());
        let vote = Vote { step: Step::Precommit, height, round: 0, block: hash };
        let sign =
            |id: MemberId| (id, self.keys[usize::from(id.0)].sign(&vote.message(roster.chain)));
        let certificate =
            Certificate { round: 0, signatures: roster.ids().skip(1).map(sign).collect() };
        self.audit.push(&block, &certificate).unwrap();
        self.blocks.push((block.clone(), certificate.clone()));
        (block, certificate)
    }

    /// Takes a proposal that deals no key into effect. It gives the block that agrees to it, and the
    /// handover.
    fn enact(&mut self, proposal: Entry) -> ((Block, Certificate), Handover) {
        let amendment = AmendmentId(proposal.id().0);
        let ballot = |id| self.signed(id, Ballot { amendment, member: MemberId(id) });
        let agreed = self.commit(vec![proposal, ballot(1), ballot(2)]);
        let ready =
            |id| self.signed(id, Ready { amendment, member: MemberId(id), checked: [].into() });
        let (last, certificate) = self.commit([0, 1, 2].map(ready).into());
        let last = Certified { header: last.header, certificate };
        (agreed, Handover { last, next: Roster::clone(&self.roster()) })
    }

    /// Steps 1 and 2.
    fn agree(&mut self, world: &World, segment: SegmentId, rng: &mut ChaCha20Rng) {
        let roster = self.roster();
        let [api, peer] = ["127.0.0.1:7440", "127.0.0.1:7441"].map(|at| at.parse().unwrap());
        let keys = [(); 2].map(|()| SigningKey::random(rng));
        let name = "node3".parse().unwrap();
        let applicant = ApplicantKeys::new(roster.chain, name, Endpoints { api, peer }, keys);
        self.keys.push(applicant.key);

        let mut change =
            Change { refresh: true, write_off: [segment].into(), ..Change::none(&roster) };
        change.key_period = "30d".parse().ok();
        change.quota = 5.try_into().ok();
        change.staying.pop();
        change.staying[0].roles.remove(&Role::Ca);
        let roles = [Role::Ca, Role::Tgc, Role::Cs].into();
        change.joining.push(Joining { application: applicant.application, roles });
        let reason = "a lost machine".into();
        let nonce = Bytes::random(rng);
        let proposal = Proposal { author: MemberId(0), term: roster.term, change, reason, nonce };
        let amendment = AmendmentId(proposal.id().0);
        self.commit(vec![
            self.signed(0, proposal),
            self.signed(0, Vocabulary { hash: world.ca().vocabulary_key().hash() }),
            self.signed(1, Ballot { amendment, member: MemberId(1) }),
            self.signed(2, Ballot { amendment, member: MemberId(2) }),
        ]);
    }

    /// Step 3.
    fn enlist(&mut self, rng: &mut ChaCha20Rng) -> BTreeMap<u16, EnvelopeKey> {
        let amendment = self.agreed().id();
        let envelopes =
            BTreeMap::from([0, 1, 2, NEWCOMER].map(|id| (id, EnvelopeKey::random(rng))));
        let enlist = |(&id, key): (&u16, &EnvelopeKey)| {
            let member = MemberId(id);
            let envelope_key = key.public();
            let generate =
                || PaillierKey::generate(ModulusBits::TESTNET, &amendment.0, member, rng).1;
            let paillier = (id == NEWCOMER).then(generate);
            self.signed(id, Enlistment { amendment, member, envelope_key, paillier })
        };
        self.commit(envelopes.iter().map(enlist).collect());
        envelopes
    }

    /// Steps 4 and 5. It gives the deals.
    fn deal(&mut self, world: &World, rng: &mut ChaCha20Rng) -> Vec<Deal> {
        let agreed = self.agreed();
        let roster = self.roster();
        let dealers =
            [(Key::Tgc, 2), (Key::Tgc, 1), (Key::Tracer, 0), (Key::Tracer, 2), (Key::Ca, 0)];
        let deals = dealers.map(|(key, id)| {
            let mandate = agreed.mandate(world.genesis.system(), &roster, key, MemberId(id));
            mandate.unwrap().deal(&world.keys(id).roles, rng).unwrap()
        });
        self.commit(deals.iter().map(|deal| self.signed(deal.dealer.0, deal.clone())).collect());
        let ready = |member: MemberId| {
            let own = deals.iter().filter(|deal| agreed.will_have(member, holders_of(deal.key)));
            let checked = own.map(|deal| (deal.key, deal.dealer)).collect();
            self.signed(member.0, Ready { amendment: agreed.id(), member, checked })
        };
        self.commit(agreed.next().iter().map(|seat| ready(seat.id)).collect());
        deals.into()
    }
}

pub(super) fn vectors(
    world: &World,
    (block, certificate): (&Block, &Certificate),
    mut dossier: Dossier,
    record: &ValidRecord,
    rng: &mut ChaCha20Rng,
) -> Value {
    let genesis = &world.genesis;
    let founders = world.genesis.roster();
    let keys = (0..NEWCOMER).map(|id| world.keys(id).key.clone()).collect();
    let mut ledger =
        Ledger { audit: Audit::new(genesis.clone()).unwrap(), keys, blocks: Vec::new() };
    ledger.audit.push(block, certificate).unwrap();
    let uploaded = &block.entries[3];
    ledger.agree(world, SegmentId(uploaded.id().0), rng);
    let envelopes = ledger.enlist(rng);
    let deals = ledger.deal(world, rng);
    let (last, certificate) = ledger.blocks.last().unwrap().clone();
    let next = ledger.roster();
    let last = Certified { header: last.header, certificate };
    let handover = Handover { last, next: Roster::clone(&next) };

    let enactment = ledger.audit.state().enactment(next.term).unwrap().unwrap();
    let mut roles = BTreeMap::<_, RoleKeys>::new();
    roles.entry(NEWCOMER).or_default().ca = Some(CaKey::random(rng));
    for (&key, counted) in &enactment.counted {
        let resharing = enactment.agreed.resharing(genesis.system(), founders, key).unwrap();
        for member in next.with_role(holders_of(key)) {
            let open = |&Dealt { dealer, .. }: &Dealt| {
                let deal = deals.iter().find(|deal| (deal.key, deal.dealer) == (key, dealer));
                let given =
                    resharing.open(dealer, &deal.unwrap().dealing, member, &envelopes[&member.0]);
                (founders.share_index(dealer, holders_of(key)).unwrap(), given.unwrap())
            };
            let given: Vec<_> = counted.iter().map(open).collect();
            resharing.install(member, &given, roles.entry(member.0).or_default()).unwrap();
        }
    }

    let Entry::Trace(earlier) = &dossier.request.entry else { unreachable!() };
    let trace = TraceRequest { nonce: Bytes::random(rng), ..earlier.body.clone() };
    let request = RequestId(trace.id().0);
    let approval = ledger.signed(1, Approval { request, tracer: MemberId(1) });
    let (block, certificate) = ledger.commit(vec![ledger.signed(0, trace), approval]);
    let receipt = |index| Receipt::new(&block, &certificate, index).unwrap();
    dossier.request = receipt(0);
    dossier.approvals = vec![receipt(1)];
    let system = &genesis.system().shared_as(&next.sharing);
    for half in &mut dossier.records[0].halves {
        let target = Target { system, request: request.0, record, subject: half.subject };
        let share = |id| roles[&id].tracer.as_ref().unwrap().share(&target, rng).unwrap();
        half.shares = [0, 1].map(share).into();
    }
    let report = Report::new(genesis.chain(), dossier, &ledger.keys[0]).after(vec![handover]);
    report.verify(genesis).unwrap();

    let Entry::Segment(segment) = uploaded else { unreachable!() };
    let blocks = ledger.blocks.clone();
    json!({
        "clauses": clauses::vectors(&mut ledger, segment.manifest.body.owner),
        "projects": projects::vectors(world, &mut ledger),
        "blocks": blocks, "roster_hash": next.hash(), "envelope_keys": envelopes,
        "roles": roles, "request": request, "report": report,
    })
}
