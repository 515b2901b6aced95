use tracedoor_crypto::{
    registry::{Subject, Table},
    trace::Target,
};

use super::*;
use crate::report::{Dossier, Fingerprint, Half, Irregularity, Opened, Report};

/// Two users' records, the second in a later epoch, and three approved requests for both.
struct Case {
    ledger: Ledger,
    users: [UserKey; 2],
    records: [Entry; 2],
    epoch: Entry,
    registry: Vec<Entry>,
    /// With the scopes both, identity and keyword.
    requests: [Entry; 3],
}

static CASE: LazyLock<Case> = LazyLock::new(|| {
    let mut ledger = Ledger::new();
    let users = [(); 2].map(|()| UserKey::random(&mut OsRng));
    let registry = vec![
        WORLD.signed(0, WORLD.user(&users[0], "first")),
        WORLD.signed(0, WORLD.user(&users[1], "second")),
        WORLD.keyword("gout"),
        WORLD.signed(0, second_name(&users[0])),
    ];
    let records: [Entry; 2] = [
        WORLD.record_by(&users[0], Epoch(0), "gout").into(),
        WORLD.record_by(&users[1], Epoch(1), "not in the table").into(),
    ];
    let epoch = WORLD.signed(0, WORLD.epoch(Epoch(1), 3));
    ledger.commit(&Vec::from_iter(registry.iter().chain([&records[0], &epoch])));
    ledger.commit(&[&records[1]]);
    let requests = [Scope::Both, Scope::Identity, Scope::Keyword]
        .map(|scope| WORLD.signed(1, TraceRequest { scope, ..request(&records.each_ref()) }));
    for request in &requests {
        ledger.commit(&[request, &approval(request, 2)]);
    }
    Case { ledger, users, records, epoch, registry, requests }
});

/// A dishonest CA's second row for a user, under a tag that validators have not seen.
fn second_name(user: &UserKey) -> NewUser {
    let mut row = WORLD.user(user, "a scapegoat");
    row.registry.tag.0 = random();
    row
}

fn table(subject: Subject) -> Table {
    match subject {
        Subject::Identity => Table::of_users(genesis().chain()),
        Subject::Keyword => Table::of_keywords(&WORLD.ca().registry_key()),
    }
}

pub(super) fn half(request: &Entry, record: &Entry, subject: Subject) -> Half {
    let Entry::Query(record) = record else { unreachable!() };
    let system = genesis().system();
    let record = &record.validate(system, &WORLD.ca().epoch_key(record.epoch())).unwrap();
    let target = Target { system, request: request.id().0, record, subject };
    let share =
        |m| WORLD.keys(m).roles.tracer.as_ref().unwrap().share(&target, &mut OsRng).unwrap();
    let shares = [1, 2].map(share);
    let point = target.combine(&shares.each_ref().map(|s| target.check(s).unwrap())).unwrap();
    let listing = CASE.registry.iter().find_map(|entry| {
        let row = entry.registry_rows(subject).first()?;
        Some((entry.id(), table(subject).open(row, &point).ok()?))
    });
    Half { subject, shares: shares.into(), point, listing }
}

fn dossier(request: &Entry) -> Dossier {
    let Entry::Trace(trace) = request else { unreachable!() };
    let receipt = |entry| CASE.ledger.receipt(entry);
    let opened = |record| {
        let halves = trace.body.scope.subjects().iter().map(|s| half(request, record, *s));
        Opened { receipt: receipt(record), halves: halves.collect() }
    };
    Dossier {
        request: receipt(request),
        approvals: vec![CASE.ledger.receipt(&approval(request, 2))],
        records: CASE.records.iter().map(opened).collect(),
        epochs: vec![receipt(&CASE.epoch)],
        registry: CASE.registry.iter().map(receipt).collect(),
    }
}

fn signed(dossier: Dossier) -> Report {
    Report::new(genesis().chain(), dossier, &WORLD.keys(1).key)
}

pub(super) fn report() -> Report {
    static REPORT: LazyLock<Report> = LazyLock::new(|| signed(dossier(&CASE.requests[0])));
    REPORT.clone()
}

/// The requester changes its dossier, and signs the result.
#[track_caller]
fn assert_fails(expected: &str, change: impl FnOnce(&mut Dossier)) {
    let mut dossier = report().dossier;
    change(&mut dossier);
    let error = signed(dossier).verify(genesis()).unwrap_err().to_string();
    assert!(error.contains(expected), "{error}");
}

/// A receipt for any entry at all, as dishonest validators could make.
fn forged(entry: Entry) -> Receipt {
    let mut block = Block { entries: vec![entry], ..Ledger::new().build(&[]) };
    block.header.entries = block.tree().root();
    Receipt::new(&block, &WORLD.certify(&block.header), 0).unwrap()
}

#[test]
fn a_report_gives_what_is_in_scope_and_says_what_is_unlisted() {
    let expected = [
        [(Some("first"), Some("gout"), 0), (Some("second"), None, 1)],
        [(Some("first"), None, 0), (Some("second"), None, 0)],
        [(None, Some("gout"), 0), (None, None, 1)],
    ];
    for (request, expected) in CASE.requests.iter().zip(expected) {
        let json = serde_json::to_string(&signed(dossier(request))).unwrap();
        let report: Report = serde_json::from_str(&json).unwrap();
        assert_eq!(report.verify(genesis()).unwrap().id(), request.id());
        let results = report.results.iter();
        let found =
            results.map(|r| (r.identity.as_deref(), r.keyword.as_deref(), r.unlisted.len()));
        assert_eq!(Vec::from_iter(found), expected);
    }
}

#[test]
fn results_that_are_not_the_dossiers_fail() {
    let changes: [fn(&mut Report); 5] = [
        |report| report.results[0].identity = Some("second".into()),
        |report| report.results[0].keyword = None,
        |report| report.results[0].record.0 = random(),
        |report| report.results[1].unlisted.clear(),
        |report| report.results.truncate(1),
    ];
    for change in changes {
        let mut report = report();
        change(&mut report);
        assert_eq!(report.verify(genesis()).unwrap_err().place, "results");
    }
}

#[test]
fn a_report_is_its_requesters_and_for_one_chain() {
    let place = |report: Report| report.verify(genesis()).unwrap_err().place;
    let by = |chain, member| Report::new(chain, report().dossier, &WORLD.keys(member).key);
    assert_eq!(place(by(genesis().chain(), 2)), "signature");
    assert_eq!(place(by(ELSEWHERE.genesis.chain(), 1)), "chain_id");
}

#[test]
fn nobody_but_the_requester_can_call_a_point_unlisted() {
    let mut changed = report();
    changed.dossier.records[0].halves[0].listing = None;
    changed.results = signed(changed.dossier.clone()).results;
    assert_eq!(changed.verify(genesis()).unwrap_err().place, "signature");
}

#[test]
fn the_requester_cannot_change_a_name_or_a_keyword() {
    const NOT_THAT: &str = "the registry does not give the point that text";
    for at in 0..2 {
        assert_fails(NOT_THAT, |d| d.records[0].halves[at].listing.as_mut().unwrap().1.text += "s");
        assert_fails(NOT_THAT, |d| {
            d.records[1].halves[at].listing = d.records[0].halves[at].listing.clone();
        });
        assert_fails("the shares give another point", |d| {
            let shares = d.records[1].halves[at].shares.clone();
            d.records[1].halves[at] = Half { shares, ..d.records[0].halves[at].clone() };
        });
    }
    assert_fails(NOT_THAT, |d| d.registry.clear());
}

#[test]
fn the_ca_cannot_give_a_user_a_second_name() {
    let entry = &CASE.registry[3];
    let point = CASE.users[0].point();
    let row = &entry.registry_rows(Subject::Identity)[0];
    let opening = table(Subject::Identity).open(row, &point).unwrap();
    assert_fails("does not give the point that text", |d| {
        d.records[0].halves[0].listing = Some((entry.id(), opening));
    });
}

/// The first user's row under this name, in a block at this height, at this place in it.
fn relisted(dossier: &mut Dossier, name: &str, height: u64, index: usize) {
    let user = &CASE.users[0];
    let mut entries = vec![CASE.epoch.clone(); index];
    let row = WORLD.user(user, name);
    let opening = table(Subject::Identity).open(&row.registry, &user.point()).unwrap();
    entries.push(WORLD.signed(0, row));
    let mut block = Block { entries, ..Ledger::new().build(&[]) };
    block.header.height = Height(height);
    block.header.entries = block.tree().root();
    let receipt = Receipt::new(&block, &WORLD.certify(&block.header), index as u32).unwrap();
    dossier.records[0].halves[0].listing = Some((receipt.entry.id(), opening));
    dossier.registry.push(receipt);
}

#[test]
fn a_name_that_is_newer_than_its_record_is_refused() {
    const LATE: &str = "identity: the CA gave the key its name only after the record";
    // The record is entry 4 of block 1.
    assert_fails(LATE, |d| relisted(d, "a scapegoat", 2, 0));
    assert_fails(LATE, |d| relisted(d, "a scapegoat", 1, 5));
    let mut dossier = report().dossier;
    relisted(&mut dossier, "in time", 1, 3);
    assert!(signed(dossier).verify(genesis()).is_ok());
}

#[test]
fn an_outcome_has_its_time_and_the_users_key_only_if_that_is_in_scope() {
    let second = |n: u64| Timestamp::from_millis(1000 * n);
    let key = Fingerprint::of_user(genesis().chain(), &CASE.users[1].point());
    let tag = CASE.registry[1].registry_rows(Subject::Identity)[0].tag;
    assert_eq!(key.to_string(), format!("{tag:.32}"));
    let said = |report: Report| {
        let outcome = report.outcomes().remove(1);
        (outcome.time, outcome.fingerprint, outcome.joined, outcome.irregularity)
    };
    assert_eq!(said(report()), (second(2), Some(key), Some(second(1)), None));
    assert_eq!(said(signed(dossier(&CASE.requests[2]))), (second(2), None, None, None));
}

#[test]
fn a_key_with_no_name_and_a_name_with_two_keys_are_the_cas_misconduct() {
    let found = |change: fn(&mut Dossier)| {
        let mut dossier = report().dossier;
        change(&mut dossier);
        let report = signed(dossier);
        report.verify(genesis()).unwrap();
        Vec::from_iter(report.outcomes().iter().map(|outcome| outcome.irregularity))
    };
    assert_eq!(found(|_| {}), [None, None]);
    let unregistered = Some(Irregularity::Unregistered);
    assert_eq!(found(|d| d.records[0].halves[0].listing = None), [unregistered, None]);
    assert_eq!(found(|d| relisted(d, "SECOND", 1, 0)), [Some(Irregularity::SharedName); 2]);
}

#[test]
fn shares_are_two_tracers_for_this_half_of_this_record_under_this_request() {
    let [both, identity, _] = &CASE.requests;
    let others = [
        half(identity, &CASE.records[0], Subject::Identity),
        half(both, &CASE.records[1], Subject::Identity),
        half(both, &CASE.records[0], Subject::Keyword),
    ];
    let bad_share = tracedoor_crypto::Error::Share(others[0].shares[0].index).to_string();
    for other in others {
        assert_fails(&bad_share, |d| d.records[0].halves[0].shares[0] = other.shares[0].clone());
    }
    let too_few = tracedoor_crypto::Error::ShareCount { needed: 2 }.to_string();
    assert_fails(&too_few, |d| d.records[0].halves[0].shares.truncate(1));
    assert_fails(&too_few, |d| {
        let shares = &mut d.records[0].halves[0].shares;
        shares[1] = shares[0].clone();
    });
}

#[test]
fn a_report_needs_another_tracers_approval_of_its_own_request() {
    let [both, identity, _] = &CASE.requests;
    assert_fails("too few distinct tracers", |d| d.approvals.clear());
    assert_fails("too few distinct tracers", |d| d.approvals = vec![forged(approval(both, 1)); 2]);
    assert_fails("not signed by anyone entitled", |d| d.approvals[0] = forged(approval(both, 3)));
    assert_fails("not an approval of this request", |d| {
        d.approvals[0] = CASE.ledger.receipt(&approval(identity, 2));
    });
}

#[test]
fn what_is_opened_is_exactly_the_requests_scope() {
    const SCOPE: &str = "what is opened is not the request's scope";
    assert_fails(SCOPE, |d| d.records[1].halves.truncate(1));
    let identity = &CASE.requests[1];
    assert_fails(SCOPE, |d| {
        *d = dossier(identity);
        d.records[0].halves.push(half(identity, &CASE.records[0], Subject::Keyword));
    });
    assert_fails("request: block 4: it does not hold the entry", |d| {
        *d = dossier(identity);
        let Entry::Trace(trace) = &d.request.entry else { unreachable!() };
        d.request.entry =
            WORLD.signed(1, TraceRequest { scope: Scope::Both, ..trace.body.clone() });
    });
}

#[test]
fn the_records_are_exactly_the_requests() {
    assert_fails("records: they are not the request's", |d| d.records.truncate(1));
    assert_fails("records: they are not the request's", |d| d.records.push(d.records[0].clone()));
    assert_fails("the receipt is for another entry", |d| d.records.swap(0, 1));
}

#[test]
fn everything_cited_is_committed() {
    let receipts: [fn(&mut Dossier) -> &mut Receipt; 5] = [
        |d| &mut d.request,
        |d| &mut d.approvals[0],
        |d| &mut d.records[1].receipt,
        |d| &mut d.epochs[0],
        |d| &mut d.registry[0],
    ];
    for receipt in receipts {
        assert_fails("lacks a quorum", |d| receipt(d).certificate.signatures.truncate(2));
    }
}

#[test]
fn everything_cited_is_of_its_kind_and_signed_by_its_role() {
    assert_fails("request: it is not a trace request", |d| d.request = d.approvals[0].clone());
    assert_fails("epochs: one is not the start", |d| d.epochs[0] = d.request.clone());
    assert_fails("its epoch's key is missing", |d| d.epochs.clear());
    assert_fails("epochs: it is not signed", |d| {
        d.epochs[0] = forged(WORLD.signed(1, WORLD.epoch(Epoch(1), 0)));
    });
    assert_fails("registry: it is not signed", |d| {
        d.registry.push(forged(WORLD.signed(1, new_user())));
    });
    assert_fails("registry: it is not signed", |d| d.registry.push(d.records[0].receipt.clone()));
}

#[test]
fn a_record_is_validated_again_under_its_epochs_key() {
    let mut dossier = report().dossier;
    dossier.epochs[0] = forged(WORLD.signed(0, ELSEWHERE.epoch(Epoch(1), 0)));
    let error = signed(dossier).verify(genesis()).unwrap_err();
    assert_eq!(error.place, format!("record {}", CASE.records[1].id()));
    assert_eq!(error.fault, tracedoor_crypto::Error::Credential.to_string());
}
