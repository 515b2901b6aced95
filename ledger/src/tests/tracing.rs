//! The rules for trace requests and approvals.

use super::*;

fn with_record() -> (Ledger, Entry) {
    let mut ledger = Ledger::new();
    let record = WORLD.record();
    ledger.commit(&[&record]);
    (ledger, record)
}

#[test]
fn a_request_or_approval_is_signed_by_the_tracer_that_it_names() {
    let (mut ledger, record) = with_record();
    ledger.takes_only_from(&WORLD.keys(1).key, request(&[&record]));
    let trace = WORLD.signed(1, request(&[&record]));
    ledger.commit(&[&trace]);
    let approval = Approval { request: RequestId(trace.id().0), tracer: MemberId(2) };
    ledger.takes_only_from(&WORLD.keys(2).key, approval);
}

#[test]
fn a_member_that_is_no_tracer_neither_asks_nor_approves() {
    let (mut ledger, record) = with_record();
    for author in [MemberId(3), MemberId(u16::MAX)] {
        let own = WORLD.signed(3, TraceRequest { author, ..request(&[&record]) });
        ledger.refuses(&own, Refusal::BadSignature);
    }
    let trace = WORLD.signed(1, request(&[&record]));
    ledger.commit(&[&trace]);
    ledger.refuses(&approval(&trace, 3), Refusal::BadSignature);
}

#[test]
fn a_request_has_a_reason_and_distinct_records_within_the_limits() {
    let ledger = Ledger::new();
    let entry = |reason: &str, records: &[RecordId]| {
        let reason = reason.to_owned();
        let records = records.to_vec();
        WORLD.signed(1, TraceRequest { reason, records, ..request(&[]) })
    };
    let ids: Vec<_> = (0..=TraceRequest::MAX_RECORDS).map(|_| RecordId(random())).collect();
    let long = "x".repeat(TraceRequest::MAX_REASON_BYTES + 1);
    assert!(ledger.chain().authenticate(entry(&long[1..], &ids[1..])).is_ok());
    let one = &ids[..1];
    let twice = [ids[0], ids[1], ids[0]];
    for (reason, ids) in [(" \n", one), (&long, one), ("x", &[]), ("x", &ids), ("x", &twice)] {
        ledger.refuses(&entry(reason, ids), Refusal::Malformed);
    }
}

#[test]
fn a_request_names_only_committed_records() {
    let (mut ledger, record) = with_record();
    let keyword = WORLD.keyword("gout");
    ledger.commit(&[&keyword]);
    for other in [keyword, WORLD.record()] {
        let trace = WORLD.signed(1, request(&[&record, &other]));
        ledger.refuses(&trace, Refusal::UnknownRecord(other.id()));
    }
}

#[test]
fn a_requests_records_lie_in_its_period_both_ends_included() {
    let (ledger, record) = with_record();
    let entry = |ends: [Option<u64>; 2]| {
        let [since, until] = ends.map(|end| end.map(Timestamp::from_millis));
        WORLD.signed(1, TraceRequest { period: Period { since, until }, ..request(&[&record]) })
    };
    ledger.takes(&entry([Some(1000), Some(1000)]));
    ledger.refuses(&entry([Some(1001), None]), Refusal::UnknownRecord(record.id()));
    ledger.refuses(&entry([None, Some(999)]), Refusal::UnknownRecord(record.id()));
}

#[test]
fn each_tracer_counts_once_and_the_author_counts_already() {
    let (mut ledger, record) = with_record();
    let trace = WORLD.signed(1, request(&[&record]));
    ledger.refuses(&approval(&trace, 0), Refusal::UnknownRequest);
    ledger.commit(&[&trace, &approval(&trace, 0)]);
    ledger.refuses(&approval(&trace, 1), Refusal::AlreadyApproved);
    ledger.refuses(&approval(&trace, 0), Refusal::Duplicate);
    let standing = ledger.audit.state().request(RequestId(trace.id().0)).unwrap().unwrap();
    assert_eq!(standing.approvers, [MemberId(1), MemberId(0)]);
}
