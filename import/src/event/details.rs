//! What a statement says of its events, besides their patient and their date.

use super::{Event, EventCode, EventKind, Quantity, Status};
use crate::date::When;
use crate::statement::{Patient, Term};

/// Of one event, own or related. A real record has a handful.
const MOST_CODES: usize = 64;

/// Systems of drugs, whose codes are allergens even where a brand has "Allergy" in its name.
const DRUG_SYSTEMS: [&str; 5] = ["rxnorm", "ndc", "atc", "cvx", "fdasis.nlm.nih.gov"];

#[derive(Default, Clone)]
pub(crate) struct EventDetails {
    pub(crate) kind: EventKind,
    pub(crate) status: Status,
    /// One for each event. A statement that only names a person or a drug has none.
    pub(crate) findings: Vec<Finding>,
    pub(crate) related: Vec<EventCode>,
    /// What the patient has, though the statement is set aside: a reaction, or the reason for a plan.
    pub(crate) own: Vec<Term>,
    /// The terms of each resource that is contained in it, which are of that one's kind and status.
    pub(crate) contained: Vec<(EventKind, Status, Vec<Term>)>,
    pub(crate) shifted: Option<u16>,
}

/// One event of a statement, such as one half of a blood pressure.
#[derive(Default, Clone)]
pub(crate) struct Finding {
    pub(crate) codes: Vec<EventCode>,
    pub(crate) value: Option<Quantity>,
    /// Where it differs from the statement's.
    pub(crate) kind: Option<EventKind>,
    pub(crate) status: Option<Status>,
}

fn add_to(codes: &mut Vec<EventCode>, code: EventCode) {
    if codes.len() < MOST_CODES && !codes.contains(&code) {
        codes.push(code);
    }
}

impl Finding {
    pub(crate) fn of(codes: impl IntoIterator<Item = EventCode>) -> Self {
        let mut finding = Self::default();
        codes.into_iter().for_each(|code| finding.add(code));
        finding
    }

    pub(crate) fn add(&mut self, code: EventCode) {
        add_to(&mut self.codes, code);
    }
}

impl EventDetails {
    pub(crate) fn relate(&mut self, code: EventCode) {
        add_to(&mut self.related, code);
    }

    /// Own and related.
    pub(crate) fn codes(&self) -> impl Iterator<Item = &EventCode> {
        self.findings.iter().flat_map(|finding| &finding.codes).chain(&self.related)
    }

    /// Gives an observation the kind that its code or its number shows.
    pub(crate) fn classify_observation(&mut self) {
        let general = [EventKind::Observation, EventKind::Measurement, EventKind::Other];
        if !general.contains(&self.kind) {
            return;
        }
        let own = self.findings.first().and_then(|finding| finding.codes.first());
        let has_number = self.findings.iter().any(|finding| finding.value.is_some());
        match own.and_then(|own| EventKind::asked_by(&own.code)) {
            Some(kind) => self.kind = kind,
            None if has_number => self.kind = EventKind::Measurement,
            None => {}
        }
    }

    pub(crate) fn kind_of(&self, finding: &Finding) -> EventKind {
        finding.kind.unwrap_or(self.kind)
    }

    /// Nothing in a statement that is denied has happened.
    pub(crate) fn status_of(&self, finding: &Finding) -> Status {
        finding.status.filter(|_| self.status != Status::Negated).unwrap_or(self.status)
    }

    /// Whether a cohort counts it without being asked to.
    pub(crate) fn counts_by_default(&self) -> bool {
        self.kind.counts_by_default() && self.status == Status::Done
    }

    /// Of a statement that is set aside and has these `terms`, what the patient does have.
    pub(crate) fn patients_own(&self, terms: &[Term]) -> Vec<Term> {
        if self.status == Status::Negated || (self.counts_by_default() && self.contained.is_empty())
        {
            return Vec::new();
        }
        let names_it = |term: &Term| self.kind.is_named_by(term);
        let is_drug = |code: &EventCode| {
            let system = code.system.as_deref().unwrap_or_default();
            DRUG_SYSTEMS.iter().any(|ending| system.ends_with(ending))
        };
        let mut own = self.own.clone();
        own.extend(terms.iter().filter(|term| names_it(term)).cloned());
        for code in self.codes().filter(|code| !is_drug(code)) {
            if code.terms(self.kind).any(|term| names_it(&term)) {
                own.extend(code.terms(self.kind));
            }
        }
        own
    }

    /// One event for each finding. The related codes go with the first.
    pub(crate) fn events<'a>(
        &'a self,
        patient: Option<&'a Patient>,
        date: When,
    ) -> impl Iterator<Item = Event> + 'a {
        self.findings.iter().enumerate().map(move |(at, finding)| Event {
            patient: patient.cloned(),
            date,
            kind: self.kind_of(finding),
            status: self.status_of(finding),
            codes: finding.codes.clone(),
            related: if at == 0 { self.related.clone() } else { Vec::new() },
            value: finding.value.clone(),
            shifted: self.shifted,
            under: Vec::new(),
        })
    }
}
