//! Traces each keyword that found a document to the statements that gave it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::keywords::{Match, Places, Sought};
use crate::date::{Date, When};
use crate::event::{EventDetails, EventKind, Finding, Status};
use crate::merges::Merge;
use crate::statement::{Patient, Statement};

/// One thing that a document says under one keyword.
#[derive(Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Mention {
    /// The keyword's place among those of the search.
    pub keyword: usize,
    /// Empty if it names nobody who can be told. A document's mentions may share one long list, so
    /// whoever goes through them must go through each list only once.
    pub patients: Arc<[Patient]>,
    /// Its clinical date.
    pub date: When,
    /// What sort of event it is in.
    pub kind: EventKind,
    /// Whether that happened.
    pub status: Status,
    /// It is the patient's own whatever its kind and status: a reaction to an allergen, the reason
    /// for a plan, or a code that names the allergy itself.
    pub is_own: bool,
    /// The document has a Read code that differs from the one asked for in letter case.
    pub other_case: bool,
    /// The keyword could not be traced to a statement, and only some of the statements count.
    pub unsure: bool,
}

impl Mention {
    /// Whether it is of one of these kinds or, if none is given, of the patient's own.
    pub fn has_kind(&self, kinds: &[EventKind]) -> bool {
        match kinds {
            [] => self.is_own || self.kind.counts_by_default(),
            _ => kinds.contains(&self.kind),
        }
    }

    /// Whether it has one of these statuses or, if none is given, has happened.
    pub fn has_status(&self, statuses: &[Status]) -> bool {
        match statuses {
            [] => self.is_own || self.status == Status::Done,
            _ => statuses.contains(&self.status),
        }
    }
}

/// What a document says to a search for patients.
#[derive(Default)]
#[non_exhaustive]
pub struct Mentions {
    /// By keyword.
    pub mentions: Vec<Mention>,
    /// The patients that it says were merged.
    pub merges: Vec<Merge>,
}

/// The mentions of one keyword so far, each with whether its patient is someone who cannot be named.
#[derive(Default)]
struct Hits {
    whole: Vec<(Mention, bool)>,
    /// These count only if no whole term does, since the owner may not have asked for words.
    words: Vec<(Mention, bool)>,
}

/// What a document's statements come to.
#[derive(Default)]
pub(super) struct Reading {
    hits: BTreeMap<usize, Hits>,
    /// The first statement, while it is the only one.
    first: Option<Statement>,
    statements: usize,
    merges: Vec<Merge>,
    /// The patients of the latest statement, and the keywords that name them.
    latest: (Arc<[Patient]>, Places),
    /// Its first two patients.
    patients: Vec<Patient>,
    unidentified: bool,
    span: Option<Date>,
    ambiguous: bool,
    /// Of the statements that have terms and a patient.
    classes: BTreeSet<(Status, EventKind)>,
}

impl Reading {
    pub(super) fn new(under: &[usize]) -> Self {
        let hits = under.iter().map(|place| (*place, Hits::default())).collect();
        Self { hits, ..Self::default() }
    }

    pub(super) fn add(&mut self, mut statement: Statement, sought: &mut Sought) {
        self.merges.append(&mut statement.merges);
        self.statements += 1;
        if self.statements == 1 {
            self.first = Some(statement);
            return;
        }
        for statement in self.first.take().into_iter().chain([statement]) {
            let whole = sought.given_by(&statement.terms, Match::Whole);
            let words = sought.given_by(&statement.terms, Match::Words);
            self.trace(&statement, whole, words, sought);
            self.summarise(&statement);
        }
    }

    /// Notes the keywords that a statement gives by `whole` terms, by `words`, and by its patients.
    fn trace(
        &mut self,
        statement: &Statement,
        mut whole: Places,
        words: Places,
        sought: &mut Sought,
    ) {
        let Statement { patients, details, unidentified, .. } = statement;
        if !Arc::ptr_eq(&self.latest.0, patients) {
            self.latest = (Arc::clone(patients), sought.naming(patients));
            self.note_patients(patients);
        }
        whole.extend(&self.latest.1);
        if whole.is_empty() && words.is_empty() {
            return;
        }
        let mut own = sought.given_by(&details.patients_own(&statement.terms), Match::Whole);
        own.extend(self.latest.1.iter().filter(|_| details.status != Status::Negated));
        let classes = classes(details, whole.union(&words).copied().collect(), sought);
        for (keyword, kind, status) in classes {
            let Some(hits) = self.hits.get_mut(&keyword) else { continue };
            let mention = Mention {
                keyword,
                patients: Arc::clone(patients),
                date: statement.date,
                kind,
                status,
                is_own: own.contains(&keyword) && status != Status::Negated,
                other_case: sought.has_only_other_case(keyword, details),
                unsure: false,
            };
            let list = if whole.contains(&keyword) { &mut hits.whole } else { &mut hits.words };
            if !list
                .last()
                .is_some_and(|(last, _)| Arc::ptr_eq(&last.patients, patients) && *last == mention)
            {
                list.push((mention, *unidentified));
            }
        }
    }

    fn note_patients(&mut self, patients: &[Patient]) {
        for patient in patients {
            if self.patients.len() < 2 && self.patients.iter().all(|known| known.id != patient.id) {
                self.patients.push(patient.clone());
            }
        }
    }

    /// Keeps what a keyword that no statement gives would stand for.
    fn summarise(&mut self, statement: &Statement) {
        self.unidentified |= statement.unidentified;
        self.ambiguous |= statement.date == When::Ambiguous;
        for date in statement.date.readings() {
            self.span = Some(self.span.map_or(date, |span| span.span_with(date)));
        }
        // What speaks of nobody, such as a Medication, neither affirms nor denies.
        if !statement.terms.is_empty() && !statement.patients.is_empty() {
            self.classes.insert((statement.details.status, statement.details.kind));
        }
    }

    pub(super) fn finish(mut self, sought: &mut Sought) -> Mentions {
        // Most documents are one statement, whose terms need no look: the search has vouched for it.
        if let Some(only) = self.first.take() {
            self.trace(&only, self.hits.keys().copied().collect(), Places::new(), sought);
        }
        let is_one_patients = self.patients.len() == 1 && !self.unidentified;
        let only: Arc<[_]> = self.patients.iter().filter(|_| is_one_patients).cloned().collect();
        let mut mentions = Vec::new();
        for (keyword, Hits { whole, words }) in std::mem::take(&mut self.hits) {
            let mut hits = if whole.is_empty() { words } else { whole };
            if hits.is_empty() {
                mentions.extend(self.of_the_whole(keyword, &only));
            }
            // A Medication is in the Bundle for the sake of the request that names it.
            if hits.iter().any(|(hit, _)| !hit.patients.is_empty()) {
                hits.retain(|(hit, unidentified)| !hit.patients.is_empty() || *unidentified);
            }
            mentions.extend(hits.into_iter().map(|(hit, _)| match hit.patients.is_empty() {
                true => Mention { patients: Arc::clone(&only), ..hit },
                false => hit,
            }));
        }
        Mentions { mentions, merges: self.merges }
    }

    /// The owner gave the keyword by hand, or by a table of parents, so it stands for the whole.
    fn of_the_whole(&self, keyword: usize, patients: &Arc<[Patient]>) -> Vec<Mention> {
        let counts = |(status, kind): &(Status, EventKind)| {
            *status == Status::Done && kind.counts_by_default()
        };
        let affirms = self.classes.iter().any(counts);
        let whole = Mention {
            keyword,
            patients: Arc::clone(patients),
            date: if self.ambiguous { When::Ambiguous } else { self.span.into() },
            unsure: affirms && !self.classes.iter().all(counts),
            ..Mention::default()
        };
        let classes =
            self.classes.iter().filter(|(status, _)| !affirms || *status != Status::Negated);
        let mentions = Vec::from_iter(classes.map(|&(status, kind)| Mention {
            status,
            kind,
            ..whole.clone()
        }));
        if mentions.is_empty() { vec![whole] } else { mentions }
    }
}

/// The kinds and statuses in which a statement has each of the keywords that it gives. A part of it
/// may have its own.
fn classes(
    details: &EventDetails,
    mut given: Places,
    sought: &mut Sought,
) -> BTreeSet<(usize, EventKind, Status)> {
    let mut classes = BTreeSet::new();
    for (kind, status, terms) in &details.contained {
        let status = (*status).max(Status::Negated.when(details.status == Status::Negated));
        for place in sought.given_by(terms, Match::Words) {
            given.remove(&place);
            classes.insert((place, *kind, status));
        }
    }
    let differs = |part: &&Finding| {
        part.kind.is_some() || part.status.is_some() || !details.contained.is_empty()
    };
    for part in details.findings.iter().filter(differs) {
        let kind = details.kind_of(part);
        let terms = Vec::from_iter(part.codes.iter().flat_map(|code| code.terms(kind)));
        let places = sought.given_by(&terms, Match::Whole);
        classes.extend(places.into_iter().map(|place| (place, kind, details.status_of(part))));
    }
    classes.extend(given.into_iter().map(|place| (place, details.kind, details.status)));
    classes
}
