//! What one run of a question found.

use std::{collections::BTreeMap, sync::Arc};

use futures::{FutureExt, future::BoxFuture};
use maud::{Markup, html};
use tracedoor_api::stream::blocking;
use tracedoor_client::Name;
use tracedoor_front::{HomeContext, QuestionOutcome, count};
use tracedoor_question::{EventRow, PatientRow};

use super::file;
use crate::{
    codes::Codes,
    html::{paged, quoted, table, title, warnings},
    user::{chart, document, review::Plan, summary, timeline},
    view::{At, Found, Part, View},
};

pub(super) type Patient = PatientRow<Arc<Name>>;

pub(in crate::user) struct Run {
    pub(super) plan: Arc<Plan>,
    pub(super) outcome: QuestionOutcome,
    pub(super) codes: Arc<Codes>,
    /// The patients whose index event is in each year.
    years: BTreeMap<i16, usize>,
}

impl Run {
    pub(in crate::user) fn new(
        plan: Arc<Plan>,
        codes: Arc<Codes>,
        outcome: QuestionOutcome,
    ) -> Self {
        let mut years = BTreeMap::new();
        for date in outcome.findings.patients.iter().filter_map(|patient| patient.index_date) {
            years.entry(date.years()[0] as i16).and_modify(|n| *n += 1).or_insert(1);
        }
        Self { plan, outcome, codes, years }
    }

    pub(super) fn patients(&self) -> &[Patient] {
        &self.outcome.findings.patients
    }

    /// A patient's cells in a list. `view` is the address of this run.
    pub(super) fn cells(&self, place: usize, view: &str) -> [Markup; 5] {
        let [owner, id, date, sex, age] = QuestionOutcome::cells(&self.patients()[place]);
        let or_dash = |text: &str| html! { @if text.is_empty() { "–" } @else { (text) } };
        [
            html! { a href={ (view) "/patient-" (place) } { (quoted(&id)) } },
            quoted(&owner),
            html! { time { (date) } },
            or_dash(&sex),
            or_dash(&age),
        ]
    }

    fn entry(&self, event: EventRow<'_>) -> timeline::Entry {
        let is_index = self.outcome.steps().next().is_some_and(|(name, _)| name == event.criterion);
        let what = html! {
            p {
                b { (quoted(event.criterion)) } " " (self.codes.chip(event.code))
                @if let Some(number) = event.number {
                    " " @if let Some(sign) = event.comparator { (sign) } (number) " " (quoted(event.unit.unwrap_or("")))
                }
            }
        };
        let aside = match event.days_from_index {
            _ if event.time.is_ambiguous() => document::when(event.time),
            Some(days) => format!("day {days}"),
            None => String::new(),
        };
        let lane = event.criterion.into();
        timeline::Entry { date: event.time.date(), lane, is_index, what, aside }
    }

    fn patient(&self, patient: &Patient, at: &At) -> Part {
        let [owner, id, _, sex, age] = QuestionOutcome::cells(patient);
        let age = if age.is_empty() { age } else { format!("aged {age} at the index event") };
        let lead = Vec::from_iter([owner, sex, age].into_iter().filter(|it| !it.is_empty()));
        let entries = patient.events().map(|event| self.entry(event)).collect();
        summary::below(&id, &lead.join(" · "), timeline::draw(entries, at), at)
    }

    fn find(&self, name: String, at: &At) -> Option<Part> {
        let bytes = match name.as_str() {
            "patients.csv" => self.outcome.patients().sheet().0,
            "events.csv" => self.outcome.events().sheet().0,
            file::NAME_OF_FILE => file::bytes(self.outcome.question()),
            _ => {
                let ("patient", place) = summary::numbered(&name)? else { return None };
                return Some(self.patient(self.patients().get(place)?, at));
            }
        };
        Some(Part::File { name, bytes })
    }
}

pub(super) const HEADINGS: [&str; 5] = ["Patient", "Owner", "Index event", "Sex", "Age"];

impl View for Run {
    fn draw(&self, at: &At) -> Markup {
        let Self { plan, outcome, .. } = self;
        let found = count(self.patients().len(), "patient");
        let heading =
            plan.name.as_ref().map_or(format!("Found {found}"), |name| format!("{name}: {found}"));
        let (shown, pager) = paged(at, self.patients().len());
        let link = |name: &str, label: &str| html! { a href={ (at.path) "/" (name) } { (label) } };
        html! {
            (title(&heading, &summary::cost(&outcome.answer, outcome.is_verified())))
            (warnings(&outcome.warnings))
            (plan.asked.card(&self.codes, &at.back))
            (summary::steps(outcome.steps()))
            @if let Some((_, owners)) = outcome.steps().last().filter(|_| !shown.is_empty()) {
                section #years .card.half {
                    h2 { "By year" small { "of the index event" } } (chart::by_year(&self.years, "patient"))
                }
                (summary::owners(owners, "patient", true))
            }
            section #list .card {
                h2 {
                    "Patients"
                    nav aria-label="Downloads" {
                        small { "Download" } (link("patients.csv", "Patients")) (link("events.csv", "Events"))
                        (link(file::NAME_OF_FILE, "Question"))
                    }
                }
                (table(HEADINGS, shown.map(|place| self.cells(place, &at.path)))) (pager)
            }
            @for remark in outcome.remarks() { p.notice { "Not counted. " (remark) } }
            (summary::records(&outcome.answer))
        }
    }

    fn is_answer(&self) -> bool {
        true
    }

    fn part(self: Arc<Self>, _: HomeContext, name: String, at: At) -> BoxFuture<'static, Found> {
        async move { Ok(blocking(move || self.find(name, &at)).await) }.boxed()
    }
}
