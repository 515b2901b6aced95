//! Records under a project, and reports on them.

use tracedoor_crypto::{quota::Day, registry::Subject};

use super::*;
use crate::report::{Dossier, Opened, Report};

#[test]
fn a_record_needs_the_latest_key_of_a_project_that_exists() {
    let mut study = Study::new();
    let unknown = study.steward.record_under(ProjectId(random()), &study.project);
    study.ledger().refuses(&unknown, Refusal::UnknownProject);
    let waiting = study.record();
    study.ledger().takes(&waiting);

    let abandoned = study.steward.next_epoch(&study.project, 0);
    study.revise(study.steward.next_epoch(&study.project, 0));
    study.ledger().takes(&study.record());
    for stale in [waiting, study.steward.record_under(study.id(), &abandoned)] {
        study.ledger().refuses(&stale, Refusal::WrongProjectEpoch(Epoch(1)));
    }
}

#[test]
fn a_projects_records_are_counted_by_day_and_found_by_time() {
    let mut study = Study::new();
    let other = study.steward.project();
    study.commit(study.steward.signs(other.clone()));
    let records = [DAY - 1, DAY, DAY + 1, 3 * DAY].map(|time| {
        study.it.pass_to(at(time));
        study.commit(study.record()).id()
    });
    study.commit(WORLD.record());
    study.commit(study.steward.record_under(other.project(), &other));

    let state = study.state();
    assert_eq!(state.usage(study.id()).unwrap(), [(Day(0), 1), (Day(1), 2), (Day(3), 1)]);
    assert_eq!(state.usage(ProjectId(random())).unwrap(), []);
    let within = |since: Option<u64>, until: Option<u64>| {
        let period = Period { since: since.map(at), until: until.map(at) };
        let numbers = state.records_under(study.id(), period).unwrap();
        Vec::from_iter(numbers.map(|n| state.nth_record_under(study.id(), n).unwrap().unwrap()))
    };
    assert_eq!(within(None, None), records);
    assert_eq!(within(Some(DAY), Some(DAY + 1)), records[1..3]);
    assert_eq!(within(Some(2 * DAY), Some(DAY)), []);
}

#[test]
fn a_report_names_each_records_project_and_needs_the_receipt_of_its_key() {
    let mut study = Study::new();
    let first = study.ledger().receipt_of(study.id().into());
    let begun = study.revise(study.steward.next_epoch(&study.project, 0));
    let records = [study.commit(study.record()), study.commit(WORLD.record())];
    let asked = TraceRequest { scope: Scope::Keyword, ..request(&records.each_ref()) };
    let asked = study.commit(WORLD.signed(1, asked));
    let approved = study.commit(approval(&asked, 2));

    let ledger = study.ledger();
    let opened = |record| {
        let mut half = reports::half(&asked, record, Subject::Keyword);
        half.listing = None;
        Opened { receipt: ledger.receipt(record), halves: vec![half] }
    };
    let report = |epochs| {
        let dossier = Dossier {
            request: ledger.receipt(&asked),
            approvals: vec![ledger.receipt(&approved)],
            records: records.iter().map(opened).collect(),
            epochs,
            registry: Vec::new(),
        };
        let report = Report::new(genesis().chain(), dossier, &WORLD.keys(1).key);
        serde_json::to_value(report.after(ledger.handovers())).unwrap()
    };
    let verify = |json| {
        let report: Report = serde_json::from_value(json).unwrap();
        report.verify(genesis()).map(|_| report.outcomes()).map_err(|error| error.to_string())
    };
    let good = report(vec![ledger.receipt(&begun)]);
    assert!(good["version"] == 3 && good["results"][1].get("project").is_none());
    let outcomes = serde_json::to_value(verify(good.clone()).unwrap()).unwrap();
    assert_eq!(outcomes[0]["project"], study.id().to_string());
    assert_eq!(outcomes[0]["project_name"], "Sepsis");
    assert_eq!(outcomes[1].get("project"), Some(&serde_json::Value::Null));

    for epochs in [vec![], vec![first]] {
        assert!(verify(report(epochs)).err().unwrap().contains("its project had that key"));
    }
    let mut relabelled = good;
    relabelled["results"][0]["project"] = ProjectId(random()).to_string().into();
    assert!(verify(relabelled).err().unwrap().starts_with("results"));
}
