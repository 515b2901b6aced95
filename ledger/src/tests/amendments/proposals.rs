//! Proposals that cannot work.

use super::*;

#[track_caller]
fn objects(consortium: &Consortium, change: Change, why: Objection) {
    consortium.objects(0, consortium.proposal(0, change), why);
}

#[track_caller]
fn takes(consortium: &Consortium, change: Change) {
    consortium.ledger.takes(&consortium.signed(0, consortium.proposal(0, change)));
}

fn stranger(name: &str) -> Joining {
    joining(name, &[], [new_key(), new_key()])
}

#[test]
fn a_proposal_changes_something_and_keeps_only_members_each_once() {
    let it = &Consortium::new();
    objects(it, it.none(), Objection::NoChange);
    takes(it, it.refresh());
    let changes: [fn(&mut Vec<Staying>); 3] = [
        |staying| staying[3].id = MemberId(4),
        |staying| staying.swap(1, 2),
        |staying| staying.push(staying[3].clone()),
    ];
    for edit in changes {
        let mut change = it.none();
        edit(&mut change.staying);
        objects(it, change, Objection::UnknownMember);
    }
}

#[test]
fn a_consortium_has_1_to_64_members() {
    let it = &Consortium::new();
    objects(it, Change { staying: Vec::new(), ..it.none() }, Objection::Size);
    let full = (4..64).fold(it.none(), |change, n| change.with(stranger(&format!("new{n}"))));
    takes(it, full.clone());
    objects(it, full.with(stranger("extra")), Objection::Size);
}

#[test]
fn every_role_keeps_its_members_and_a_threshold_that_they_can_meet() {
    let it = &Consortium::new();
    objects(it, it.none().roles(0, &[Tracer]), Objection::CaCount);
    objects(it, it.none().roles(3, &[Ca, Tgc]), Objection::CaCount);
    objects(it, it.none().roles(2, &[Tgc, Tracer]).roles(3, &[Tgc]), Objection::Vacant(Cs));
    let alone = |roles| it.none().without(1).without(2).without(3).roles(0, roles);
    let alone = |roles| Change { tgc_threshold: 1, tracer_threshold: 1, ..alone(roles) };
    objects(it, alone(&[Ca, Cs, Tracer]), Objection::Vacant(Tgc));
    objects(it, alone(&[Ca, Cs, Tgc]), Objection::Vacant(Tracer));
    takes(it, alone(&Role::ALL));
    for k in [0, 4] {
        let beyond = |role| Objection::Threshold { role, holders: 3 };
        objects(it, Change { tgc_threshold: k, ..it.none() }, beyond(Tgc));
        objects(it, Change { tracer_threshold: k, ..it.none() }, beyond(Tracer));
    }
    takes(it, Change { tgc_threshold: 3, tracer_threshold: 1, ..it.none() });
}

#[test]
fn no_two_members_share_a_name_or_an_address() {
    let it = &Consortium::new();
    let name = Objection::NameInUse("node3".parse().unwrap());
    objects(it, it.none().with(stranger("node3")), name);
    takes(it, it.none().without(3).with(stranger("node3")));
    objects(
        it,
        it.moving("east").with(stranger("east")),
        Objection::AddressInUse(endpoints("east").api),
    );
}

#[test]
fn a_newcomer_brings_keys_that_no_member_ever_had() {
    let it = &mut Consortium::new();
    it.amend(it.none().without(3));
    let twice = new_key();
    let present = WORLD.keys(1);
    let former = WORLD.keys(3);
    for used in [&present.key, &present.tls_key, &former.key, &former.tls_key] {
        for keys in [[used.clone(), new_key()], [new_key(), used.clone()]] {
            objects(it, it.none().with(joining("new", &[], keys)), Objection::KeyInUse);
        }
    }
    let new = |name, tls_key| joining(name, &[], [twice.clone(), tls_key]);
    objects(it, it.none().with(new("one", twice.clone())), Objection::KeyInUse);
    let both = it.none().with(new("one", new_key())).with(new("two", new_key()));
    objects(it, both, Objection::KeyInUse);
}

#[test]
fn an_id_keeps_its_name_and_keys_even_if_its_amendment_is_dropped() {
    let it = &mut Consortium::new();
    let key = new_key();
    let tls_key = new_key();
    let first = joining("first", &[], [key.clone(), tls_key.clone()]);
    it.agree(it.none().with(first.clone()));
    let others = [
        joining("second", &[], [key.clone(), tls_key.clone()]),
        joining("first", &[], [key.clone(), new_key()]),
        joining("first", &[], [new_key(), tls_key]),
        joining("first", &[], [new_key(), key]),
    ];
    others.into_iter().for_each(|other| objects(it, it.none().with(other), Objection::KeyInUse));

    let newcomers = |it: &Consortium| {
        let seats = it.agreed().next()[4..].iter();
        Vec::from_iter(seats.map(|seat| format!("{} {}", seat.id.0, seat.member.name)))
    };
    let second = stranger("second");
    it.agree(it.none().with(second.clone()));
    assert_eq!(newcomers(it), ["5 second"]);
    it.agree(it.none().with(second).with(first));
    assert_eq!(newcomers(it), ["4 first", "5 second"]);
}

#[test]
fn an_application_is_for_this_chain_and_signed_as_it_stands_by_both_its_keys() {
    let it = &Consortium::new();
    let name = || "new".parse().unwrap();
    let keys = [new_key(), new_key()];
    let foreign = ApplicantKeys::new(ELSEWHERE.genesis.chain(), name(), endpoints("new"), keys);
    let foreign = Joining { application: foreign.application, roles: BTreeSet::new() };
    objects(it, it.none().with(foreign), Objection::ForeignApplication(name()));

    let genuine = stranger("new");
    let other = serde_json::json!(stranger("new").application);
    for field in ["/key", "/tls_key", "/signatures/0", "/signatures/1", "/endpoints/api"] {
        let mut json = serde_json::json!(genuine.application);
        *json.pointer_mut(field).unwrap() = match field {
            "/endpoints/api" => "thief.example:1".into(),
            _ => other.pointer(field).unwrap().clone(),
        };
        let application = serde_json::from_str(&json.to_string()).unwrap();
        let forged = Joining { application, ..genuine.clone() };
        objects(it, it.none().with(forged), Objection::ForgedApplication(name()));
    }
}

#[test]
fn only_a_segment_that_searches_wait_for_is_written_off() {
    let it = &mut Consortium::new();
    let (_, Void { segment, .. }) = it.ledger.owner_with_segment();
    let (key, void) = it.ledger.owner_with_segment();
    let gone = void.segment;
    it.ledger.commit(&[&signed_with(&key, void)]);
    let write_off = |it: &Consortium, id| Change { write_off: [id].into(), ..it.none() };
    it.amend(write_off(it, segment));
    it.amend(it.moving("east"));
    assert!(it.ledger.chain().terms().is_written_off(&segment.0));
    for id in [segment, gone, SegmentId(random())] {
        objects(it, write_off(it, id), Objection::UnknownSegment(id));
    }
}

#[test]
fn a_proposal_has_a_reason_and_is_within_its_limits() {
    let it = &Consortium::new();
    let good = it.proposal(0, it.refresh());
    let one = stranger("new");
    let reason = |reason| Proposal { reason, ..good.clone() };
    it.ledger.takes(&it.signed(0, reason("x".repeat(Proposal::MAX_REASON_BYTES))));
    let write_off = (0..=Change::MAX_WRITE_OFFS).map(|_| SegmentId(random())).collect();
    let malformed = [
        reason(" \n".into()),
        reason("x".repeat(Proposal::MAX_REASON_BYTES + 1)),
        it.proposal(0, Change { write_off, ..it.none() }),
        it.proposal(0, Change { joining: vec![one; 65], ..it.none() }),
    ];
    malformed.into_iter().for_each(|bad| it.ledger.refuses(&it.signed(0, bad), Refusal::Malformed));
}

#[test]
fn a_proposal_is_for_the_present_term() {
    let it = &mut Consortium::new();
    let stale = it.proposal(0, it.refresh());
    it.objects(0, Proposal { term: Term(1), ..stale.clone() }, Objection::NotOpen);
    it.amend(it.moving("east"));
    it.objects(0, stale, Objection::NotOpen);
}
