//! Makes a patient's row of the findings.

use super::KeptEvent;
use super::chart::Chart;
use super::matches::is_in_window;
use crate::findings::PatientRow;
use crate::question::{Question, Role};
use crate::span::Span;

pub(super) fn patient_row<Owner>(
    question: &Question,
    owner: Owner,
    id: &str,
    mut chart: Chart,
    index_date: Option<Span>,
) -> PatientRow<Owner> {
    let index = index_date.unwrap_or(Span::UNDATED);
    // A question with no index has no table, and may have thousands of criteria.
    let tabled = if index_date.is_some() { &question.criteria[..] } else { &[] };
    let others = tabled.iter().enumerate().filter(|(_, one)| !one.is_index());
    let matched = others.map(|(at, criterion)| {
        chart.matches(at).map(|all| all.matched(criterion, index)).unwrap_or_default()
    });
    let matched = matched.collect();

    let mut events = std::mem::take(&mut chart.events);
    events.retain(|event| {
        let span = Span::of(event.time());
        match &question.criteria[event.criterion()] {
            criterion if criterion.role == Role::FirstIndex => span.first <= index.last,
            criterion if criterion.role == Role::AnyIndex => span == index,
            criterion => is_in_window(criterion, index, span),
        }
    });
    events.sort_unstable_by(KeptEvent::order);
    PatientRow {
        owner,
        id: format!("Patient/{id}"),
        index_date,
        sex: chart.sex.known().copied(),
        age: chart.ages(index).filter(|[least, most]| least == most).map(|[age, _]| age),
        matched,
        events,
    }
}
