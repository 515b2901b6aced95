//! Makes the rows of the patients' table and of the events' table.

use tracedoor_import::Event;

use super::chart::{Chart, KeptEvent};
use super::matches::is_in_window;
use crate::codes::Pattern;
use crate::findings::{EventRow, PatientRow};
use crate::question::{Criterion, Question, Role};
use crate::span::Span;

pub(super) fn event_row(criterion: &Criterion, pattern: &Pattern, event: &Event) -> EventRow {
    let code = event.codes.iter().find(|code| pattern.spells(code)).or(event.codes.first());
    EventRow {
        time: event.date,
        code: code.map_or(&pattern.text, |code| &code.code).clone(),
        value: event.value.clone(),
        criterion: criterion.name.clone(),
        days_from_index: None,
    }
}

pub(super) fn patient_row<Owner>(
    question: &Question,
    owner: Owner,
    id: &str,
    mut chart: Chart,
    index_date: Option<Span>,
) -> PatientRow<Owner> {
    let index = index_date.unwrap_or(Span::UNDATED);
    let others = question.criteria.iter().enumerate().filter(|(_, one)| !one.is_index());
    let matched = others.map(|(at, criterion)| {
        chart.matches(at).map(|all| all.matched(criterion, index)).unwrap_or_default()
    });
    let matched = matched.collect();

    let mut events = std::mem::take(&mut chart.events);
    events.retain(|event| match &question.criteria[event.criterion] {
        criterion if criterion.role == Role::FirstIndex => event.span.first <= index.last,
        criterion if criterion.role == Role::AnyIndex => event.span == index,
        criterion => is_in_window(criterion, index, event.span),
    });
    events.sort_by_cached_key(|event| {
        let value = event.row.value.as_ref().map(|value| (value.to_string(), value.unit.clone()));
        (event.row.time, event.criterion, event.row.code.clone(), value)
    });
    let finish = |KeptEvent { span, row, .. }| {
        let days = span.single_day().zip(index.single_day()).map(|(day, index)| day - index);
        EventRow { days_from_index: days, ..row }
    };
    PatientRow {
        owner,
        id: format!("Patient/{id}"),
        index_date,
        sex: chart.sex.known().copied(),
        age: chart.ages(index).filter(|[least, most]| least == most).map(|[age, _]| age),
        matched,
        events: events.into_iter().map(finish).collect(),
    }
}
