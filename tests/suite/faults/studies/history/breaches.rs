//! Each rule is kept and then broken in a written history, to show that the checker notices.

use std::ops::Range;

use tracedoor_client::NextStep;

use super::{
    Advice, Case, Change, History, Inventory, Keys, Outcome, Reader, Reading, Study, Time, Work,
    rules::Breach,
};
use crate::faults::studies::plaintext::{
    Concept::{self, Bleed, Celecoxib},
    Day, Fact,
    Hospital::{North, South},
    Input, Patient, Question, Row,
};

const STUDY: Study = Study(0);
const OTHER: Study = Study(1);
const BO: Reader = Reader("bo");
const CY: Reader = Reader("cy");
const ANN: Patient = Patient(North, 3);
const BEA: Patient = Patient(North, 4);
const SOUTHERNER: Patient = Patient(South, 3);

const fn row(id: u32, patient: Patient, concept: Concept, day: u16) -> Row {
    Row { id, fact: Fact { patient, concept, day: Day(day) } }
}

const DOSE: Row = row(1, ANN, Celecoxib, 10);
const CORRECTED_DOSE: Row = row(1, ANN, Celecoxib, 15);
const BLEED: Row = row(2, ANN, Bleed, 42);
const BEAS: Row = row(3, BEA, Celecoxib, 20);
const SOUTHERN: Row = row(1, SOUTHERNER, Celecoxib, 30);
const ELSEWHERE: Row = row(1, ANN, Celecoxib, 5);

/// The change numbered `n` is under way from second `10 * n` for five seconds.
fn history() -> History {
    let feed = |study, rows: &[Row], is_whole| {
        Change::Feed(study, Input { rows: rows.into(), is_whole, ..Input::default() })
    };
    let changes = [
        (North, Change::Create(STUDY)),
        (North, feed(STUDY, &[DOSE, BLEED, BEAS], true)),
        (South, feed(STUDY, &[SOUTHERN], true)),
        (North, feed(OTHER, &[ELSEWHERE], true)),
        (North, Change::Admit(STUDY, BO)),
        (North, Change::Admit(STUDY, CY)),
        (North, feed(STUDY, &[CORRECTED_DOSE], false)),
        (North, Change::Remove(STUDY, CY)),
        (North, Change::OptOut(BEA)),
        (North, feed(STUDY, &[CORRECTED_DOSE, BEAS], true)),
        (South, Change::Withdraw(STUDY)),
        (North, Change::End(STUDY)),
    ];
    let work = (0..).step_by(10).zip(changes).map(|(second, (by, change))| {
        let Range { start: begun, end } = seconds(second..second + 5);
        Work { by, change, begun, acknowledged: Some(end) }
    });
    History { work: work.collect(), ..History::default() }
}

fn seconds(span: Range<u64>) -> Range<Time> {
    Time::from_secs(span.start)..Time::from_secs(span.end)
}

fn judge(history: &History) -> Result<Vec<Case>, Breach> {
    history.check().map_err(|finding| finding.breach)
}

fn told(reader: Reader, span: Range<u64>, outcome: Outcome) -> Result<Vec<Case>, Breach> {
    let reading = Reading { reader, study: STUDY, during: seconds(span), outcome };
    judge(&History { readings: vec![reading], ..history() })
}

fn found(rows: &[Row]) -> Outcome {
    let facts = rows.iter().map(|row| row.fact).collect();
    Outcome::Found { concept: Celecoxib, keys: Keys::New, facts, newer: 0 }
}

fn cohort(question: Question, rows: &[Row]) -> Outcome {
    let patients = rows.iter().map(|row| (row.fact.patient, row.fact.day)).collect();
    Outcome::Cohort { question, keys: Keys::New, patients }
}

#[test]
fn nobody_opens_what_they_were_not_admitted_to() {
    let first = [DOSE, BEAS, SOUTHERN];
    let later = [CORRECTED_DOSE, BEAS, SOUTHERN];
    let anyone = Question::default();
    assert_eq!(told(CY, 56..57, found(&first)), Ok(vec![Case::Search]));
    assert_eq!(told(CY, 46..47, found(&first)), Err(Breach::NotAdmitted));
    assert_eq!(told(CY, 46..47, Outcome::NotAReader), Ok(vec![Case::NeverAdmittedRefused]));
    assert_eq!(told(CY, 56..57, Outcome::NotAReader), Err(Breach::TurnedAway));

    assert!(told(CY, 74..77, found(&later)).is_ok());
    for outcome in [found(&later), cohort(anyone, &later), Outcome::Downloaded(BEAS.fact)] {
        assert_eq!(told(CY, 76..77, outcome), Err(Breach::NotAdmitted));
    }
    assert_eq!(told(CY, 76..77, Outcome::NotAReader), Ok(vec![Case::RemovedRefused]));

    assert!(told(BO, 106..107, found(&[CORRECTED_DOSE])).is_ok());
    assert_eq!(told(BO, 116..117, found(&[CORRECTED_DOSE])), Err(Breach::NotAdmitted));
    assert_eq!(told(BO, 116..117, Outcome::Ended), Ok(vec![Case::EndedRefused]));
    assert_eq!(told(BO, 106..107, Outcome::Ended), Err(Breach::TurnedAway));

    let withdrawn = found(&[CORRECTED_DOSE, SOUTHERN]);
    assert_eq!(told(BO, 106..107, withdrawn), Err(Breach::Surplus(SOUTHERNER)));
    for surplus in [ELSEWHERE, DOSE, BLEED] {
        let more = found(&[&first[..], &[surplus]].concat());
        assert_eq!(told(BO, 56..57, more), Err(Breach::Surplus(ANN)));
    }
    assert_eq!(told(BO, 56..57, Outcome::InThePool(1)), Err(Breach::InThePool));
}

#[test]
fn a_patient_who_opted_out_is_in_no_later_answer() {
    let with = [CORRECTED_DOSE, BEAS, SOUTHERN];
    let without = found(&[CORRECTED_DOSE, SOUTHERN]);
    assert_eq!(told(BO, 96..97, without), Ok(vec![Case::Search, Case::OptedOutLeftOut]));
    for outcome in
        [found(&with), cohort(Question::default(), &with), Outcome::Downloaded(BEAS.fact)]
    {
        assert!(told(BO, 84..87, outcome.clone()).is_ok());
        // Also while a feed that holds her is under way, and after it.
        for span in [86..87, 91..92, 96..97] {
            assert_eq!(told(BO, span, outcome.clone()), Err(Breach::OptedOutFound(BEA)));
        }
    }
}

#[test]
fn an_answer_equals_the_plaintexts_but_for_changes_under_way() {
    let bled = Question { bleed_within: Some(30), ..Question::default() };
    let wrong = Err(Breach::WrongAnswer(ANN));
    assert_eq!(told(BO, 56..57, cohort(bled, &[])), Ok(vec![Case::ExactAnswer]));
    assert_eq!(told(BO, 56..57, cohort(bled, &[DOSE])), wrong);
    assert_eq!(told(BO, 56..57, cohort(bled, &[CORRECTED_DOSE])), wrong);

    assert_eq!(told(BO, 61..62, cohort(bled, &[])), Ok(vec![Case::AnswerDuringAChange]));
    assert!(told(BO, 61..62, cohort(bled, &[CORRECTED_DOSE])).is_ok());
    assert_eq!(told(BO, 61..62, cohort(bled, &[DOSE])), wrong);
    // A change to one patient excuses nothing of another.
    let lacking = cohort(Question::default(), &[DOSE, SOUTHERN]);
    assert_eq!(told(BO, 61..62, lacking), Err(Breach::WrongAnswer(BEA)));

    assert!(told(BO, 66..67, cohort(bled, &[CORRECTED_DOSE])).is_ok());
    assert_eq!(told(BO, 66..67, cohort(bled, &[])), wrong);
    assert_eq!(told(BO, 66..67, cohort(bled, &[CORRECTED_DOSE; 2])), wrong);
    // The whole input lacked the bleed.
    assert_eq!(told(BO, 96..97, cohort(bled, &[CORRECTED_DOSE])), wrong);
}

#[test]
fn no_advice_to_an_owner_loses_a_document() {
    let step = NextStep::SendAsDeltaOrForce;
    let mut advised = history();
    advised.advice.push(Advice { to: North, step: step.clone(), at: Time::from_secs(61) });
    let lost = Err(Breach::Lost { patient: BEA, after: vec![step] });

    let listing = |span, beas: usize| {
        let documents = [((STUDY, ANN), 2), ((STUDY, BEA), beas), ((OTHER, ANN), 1)].into();
        let inventory = Inventory { hospital: North, during: seconds(span), documents };
        judge(&History { inventories: vec![inventory], ..advised.clone() })
    };
    assert_eq!(listing(66..67, 1), Ok(vec![Case::InventoryAfterAdvice]));
    assert_eq!(listing(66..67, 0), lost);
    assert_eq!(listing(66..67, 2), Err(Breach::Surplus(BEA)));
    assert_eq!(listing(86..87, 1), Err(Breach::OptedOutFound(BEA)));

    let search = |keys, newer| {
        let facts = vec![CORRECTED_DOSE.fact, SOUTHERN.fact];
        let outcome = Outcome::Found { concept: Celecoxib, keys, facts, newer };
        let reading = Reading { reader: BO, study: STUDY, during: seconds(66..67), outcome };
        judge(&History { readings: vec![reading], ..advised.clone() })
    };
    assert_eq!(search(Keys::Saved, 1), Ok(vec![Case::Search, Case::SearchWithAnOldKey]));
    assert_eq!(search(Keys::Saved, 0), lost);
    assert_eq!(search(Keys::Kept, 1), lost);
}
