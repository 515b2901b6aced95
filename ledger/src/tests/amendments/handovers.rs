//! What someone who has only the genesis believes of later terms.

use tracedoor_config::{Lineage, Terms};
use tracedoor_crypto::{registry::Subject, setup::Sharing, trace::Target};

use super::*;
use crate::report::{Dossier, Half, Opened, Report};

const UNSIGNED: &str = "its header is not the one that its certificate signs";
const LATER: &str = "it speaks of a later term, whose handover is missing";

/// Term 1 has replaced member 3 with 4, and term 2 has moved an address.
fn amended() -> Consortium {
    let mut it = Consortium::new();
    it.pin_vocabulary();
    let newcomer = it.applicant("node3", &[Tgc, Cs]);
    it.amend(it.none().without(3).with(newcomer));
    it.amend(it.moving("east"));
    it
}

#[test]
fn the_last_header_of_a_term_and_no_earlier_one_commits_to_the_next_roster() {
    let it = amended();
    let terms = it.ledger.chain().terms();
    for (Block { header, .. }, certificate) in &it.ledger.blocks {
        assert_eq!(header.validators, terms.at(header.height.next()).hash());
        assert_eq!(terms.verify(header, certificate), Ok(()));
    }
    assert_eq!(terms.at(terms.current().since).term, Term(2));
    assert_eq!(it.ledger.blocks.len() as u64 + 1, terms.current().since.0);
}

#[test]
fn an_old_quorum_certifies_no_later_block() {
    let it = &mut amended();
    let block = it.ledger.build(&[&WORLD.keyword("gout")]);
    let old = WORLD.certify(&block.header);
    let new = it.ledger.certify(it.roster(), &block.header);
    let lineage = Lineage::new(genesis(), &it.ledger.handovers()).unwrap();
    let receipt = |certificate| Receipt::new(&block, certificate, 0).unwrap();

    assert_eq!(fault(lineage.terms().verify(&block.header, &old)), UNSIGNED);
    assert_eq!(fault(receipt(&old).verify_in(lineage.terms())), UNSIGNED);
    assert_eq!(fault(it.ledger.audit.push(&block, &old)), UNSIGNED);
    assert_eq!(receipt(&new).verify_in(lineage.terms()), Ok(()));
    assert!(it.ledger.audit.push(&block, &new).is_ok());
}

#[test]
fn the_next_members_do_not_certify_their_own_handover() {
    let it = amended();
    let mut audit = Ledger::new().audit;
    let mut handover = it.ledger.handovers().remove(0);
    let (last, before) =
        it.ledger.blocks[..handover.next.since.0 as usize - 1].split_last().unwrap();
    before.iter().for_each(|(block, certificate)| drop(audit.push(block, certificate).unwrap()));
    handover.last.certificate = it.ledger.certify(&handover.next, &last.0.header);
    assert_eq!(fault(audit.push(&last.0, &handover.last.certificate)), UNSIGNED);
    assert_eq!(fault(Lineage::new(genesis(), &[handover])), UNSIGNED);
}

#[test]
fn a_block_of_an_unknown_term_is_not_believed_on_the_word_of_those_who_stayed() {
    let it = &mut Consortium::new();
    let newcomers = ["fifth", "sixth", "seventh"].map(|name| it.applicant(name, &[]));
    it.amend(Change { joining: newcomers.into(), ..it.none() });
    // Four precommits of seven commit nothing.
    let block = it.ledger.build(&[&WORLD.keyword("gout")]);
    let receipt = Receipt::new(&block, &WORLD.certify(&block.header), 0).unwrap();
    assert!(receipt.verify_in(it.ledger.chain().terms()).is_err());
    assert_eq!(fault(receipt.verify_in(&Terms::first(genesis()))), LATER);
}

#[test]
fn a_double_vote_is_evidence_only_against_a_member_of_its_term() {
    let it = amended();
    let holds = |member: u16, height| {
        let sign = |block| {
            let vote = Vote { step: Step::Prevote, height, round: 0, block };
            (vote, it.key(member).sign(&vote.message(genesis().chain())))
        };
        let votes = [None, Some(BlockHash(random()))].map(sign);
        Evidence { member: MemberId(member), votes }.holds_in(it.ledger.chain().terms())
    };
    let first = Height(1);
    let later = it.roster().since;
    let verdicts = [holds(3, first), holds(3, later), holds(4, first), holds(4, later)];
    assert_eq!(verdicts, [true, false, false, true]);
}

/// Term 2's handover, as all the members of term 1 could falsify it.
fn forged(it: &Consortium, change: impl Fn(&mut Header, &mut Roster)) -> Vec<Handover> {
    let mut handovers = it.ledger.handovers();
    let [Handover { next: before, .. }, Handover { last, next }] = &mut handovers[..] else {
        unreachable!()
    };
    change(&mut last.header, next);
    last.header.validators = next.hash();
    last.certificate = it.ledger.certify(before, &last.header);
    handovers
}

#[test]
fn a_handover_follows_from_the_term_before_whoever_signs_it() {
    let it = &amended();
    let changes: [fn(&mut Header, &mut Roster); 5] = [
        |_, next| next.chain = ELSEWHERE.genesis.chain(),
        |_, next| next.term = Term(3),
        |_, next| next.term = Term::FIRST,
        |_, next| next.since = next.since.next(),
        |last, next| (last.height, next.since) = (Height(1), Height(2)),
    ];
    for change in changes {
        let lineage = Lineage::new(genesis(), &forged(it, change));
        assert_eq!(fault(lineage), "its handover does not follow from the term before");
    }
    let mut handovers = it.ledger.handovers();
    assert!(Lineage::new(genesis(), &handovers[1..]).is_err());
    handovers[1].next.seats[0].endpoints = Some(endpoints("thief"));
    let lineage = Lineage::new(genesis(), &handovers);
    assert_eq!(fault(lineage), "the roster is not the one that it hands over to");
}

#[test]
fn a_handover_is_to_a_consortium_whoever_signs_it() {
    let it = &amended();
    let changes: [fn(&mut Vec<tracedoor_config::Seat>); 7] = [
        |seats| seats.swap(0, 1),
        |seats| seats[0].member.name = seats[1].member.name.clone(),
        |seats| seats[0].member.key = seats[1].member.tls_key,
        |seats| _ = seats[0].member.roles.remove(&Ca),
        |seats| _ = seats[0].member.roles.remove(&Tracer),
        |seats| _ = seats[0].member.roles.insert(Tgc),
        |seats| seats.iter_mut().for_each(|seat| _ = seat.member.roles.remove(&Cs)),
    ];
    for change in changes {
        let lineage = Lineage::new(genesis(), &forged(it, |_, next| change(&mut next.seats)));
        assert_eq!(fault(lineage), "it hands over to a roster that is no consortium");
    }
}

#[test]
fn no_quorum_hands_over_to_other_keys() {
    let it = &amended();
    let changes: [fn(&mut Roster); 4] = [
        |next| next.sharing = ELSEWHERE.genesis.roster().sharing.clone(),
        |next| {
            let mut json = serde_json::json!(next.sharing);
            json["y_identity"]["shares"] = json["y_keyword"]["shares"].clone();
            next.sharing = serde_json::from_str::<Sharing>(&json.to_string()).unwrap();
        },
        |next| next.vocabulary = Some(random()),
        |next| next.vocabulary = None,
    ];
    for change in changes {
        let lineage = Lineage::new(genesis(), &forged(it, |_, next| change(next)));
        assert_eq!(
            fault(lineage),
            "it hands over to a roster with other keys than the consortium's"
        );
    }
}

#[test]
fn a_known_term_is_never_replaced_and_a_false_list_adds_nothing() {
    let it = &amended();
    let true_ones = it.ledger.handovers();
    let mut lineage = Lineage::first(genesis());
    assert!(lineage.follow(&forged(it, |_, next| next.term = Term(3))).is_err());
    assert_eq!((lineage.terms().term(), lineage.handovers()), (Term::FIRST, &[][..]));
    let news = [1, 2, 1].map(|known| lineage.follow(&true_ones[..known]));
    assert_eq!(news, [Ok(true), Ok(true), Ok(false)]);

    let fork = forged(it, |_, next| next.seats[0].endpoints = Some(endpoints("thief")));
    assert!(Lineage::new(genesis(), &fork).is_ok());
    assert_eq!(fault(lineage.follow(&fork)), "it contradicts a handover that is known already");
    assert_eq!(lineage.handovers(), true_ones);
}

/// A record's keyword, opened with these tracers' present shares.
fn halves(it: &Consortium, entry: &Entry, request: &Entry, tracers: &[u16]) -> Vec<Half> {
    let Entry::Query(record) = entry else { unreachable!() };
    let system = &genesis().system().shared_as(&it.roster().sharing);
    let record = &record.validate(system, genesis().first_epoch_key()).unwrap();
    let target = Target { system, request: request.id().0, record, subject: Subject::Keyword };
    let share =
        |id: &u16| it.secrets[&MemberId(*id)].tracer.as_ref()?.share(&target, &mut OsRng).ok();
    let shares: Vec<_> = tracers.iter().flat_map(share).collect();
    let point =
        target.combine(&Vec::from_iter(shares.iter().flat_map(|s| target.check(s)))).unwrap();
    vec![Half { subject: Subject::Keyword, shares, point, listing: None }]
}

/// `asked` is a request, and then its approvals.
fn dossier(it: &Consortium, entry: &Entry, asked: &[&Entry], tracers: &[u16]) -> Dossier {
    let halves = halves(it, entry, asked[0], tracers);
    Dossier {
        request: it.ledger.receipt(asked[0]),
        approvals: asked[1..].iter().map(|entry| it.ledger.receipt(entry)).collect(),
        records: vec![Opened { receipt: it.ledger.receipt(entry), halves }],
        epochs: Vec::new(),
        registry: Vec::new(),
    }
}

fn judge(dossier: &Dossier, handovers: &[Handover]) -> Result<(), String> {
    let report = Report::new(genesis().chain(), dossier.clone(), &WORLD.keys(1).key);
    let json = serde_json::to_string(&report.after(handovers.into())).unwrap();
    let report: Report = serde_json::from_str(&json).unwrap();
    report.verify(genesis()).map(drop).map_err(|error| error.to_string())
}

#[track_caller]
fn fails(dossier: &Dossier, handovers: &[Handover], expected: &str) {
    let error = judge(dossier, handovers).unwrap_err();
    assert!(error.contains(expected), "{error}");
}

fn ask(it: &mut Consortium, record: &Entry) -> [Entry; 2] {
    let asked = it.post(1, TraceRequest { scope: Scope::Keyword, ..request(&[record]) });
    let approved = approval(&asked, 2);
    it.ledger.commit(&[&approved]);
    [asked, approved]
}

#[test]
fn a_report_has_one_terms_approvals_and_the_shares_of_its_last() {
    let it = &mut Consortium::new();
    let record = WORLD.record();
    it.ledger.commit(&[&record]);
    let early = ask(it, &record);
    let before = dossier(it, &record, &early.each_ref(), &[1, 2]);
    it.amend(Change { tracer_threshold: 3, ..it.none() });
    let handovers = &it.ledger.handovers();

    // Two approvals were enough in its own term.
    let after = dossier(it, &record, &early.each_ref(), &[0, 1, 2]);
    assert_eq!([judge(&before, &[]), judge(&after, handovers)], [Ok(()), Ok(())]);
    fails(&before, handovers, "record ");
    fails(&after, &[], "record ");

    let late = ask(it, &record);
    let short = dossier(it, &record, &late.each_ref(), &[0, 1, 2]);
    fails(&short, handovers, "too few distinct tracers approved");
    // Nor does it help to leave the handover out, and to use shares that should be gone.
    let mut hidden = short.clone();
    hidden.records[0].halves = halves(&Consortium::new(), &record, &late[0], &[1, 2]);
    fails(&hidden, &[], LATER);

    let block = Block { entries: vec![approval(&early[0], 0)], ..it.ledger.build(&[]) };
    let block =
        Block { header: Header { entries: block.tree().root(), ..block.header.clone() }, ..block };
    let mut mixed = after;
    mixed.approvals = vec![Receipt::new(&block, &WORLD.certify(&block.header), 0).unwrap()];
    fails(&mixed, handovers, "one is from another term than the request");
}

#[test]
fn a_report_takes_no_receipt_of_an_old_quorum_and_no_false_handover() {
    let it = &mut amended();
    let record = WORLD.record();
    it.ledger.commit(&[&record]);
    let asked = ask(it, &record);
    let mut dossier = dossier(it, &record, &asked.each_ref(), &[0, 1]);
    let handovers = it.ledger.handovers();
    assert_eq!(judge(&dossier, &handovers), Ok(()));
    fails(&dossier, &handovers[1..], "handovers: ");
    fails(&dossier, &handovers[..1], LATER);
    let receipt = &mut dossier.records[0].receipt;
    receipt.certificate = WORLD.certify(&receipt.header);
    fails(&dossier, &handovers, UNSIGNED);
}
