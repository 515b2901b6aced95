//! Says which of a document's mentions pass a [`Filter`], and counts why the others do not.

use std::collections::HashSet;

use tracedoor_import::{Date, Mention, Patient, Status};

use super::{Cohort, Filter};

/// Of a statement about more patients than this, only the earliest match is kept. Otherwise a small
/// document could have a match for every pair of a patient and a date.
const MOST_PATIENTS_WITH_EVERY_DATE: usize = 8;

impl Filter {
    /// Whether a mention counts. None if it would, but for a date that does not say.
    pub(super) fn admits(&self, mention: &Mention) -> Option<bool> {
        match (self.since, self.until) {
            (None, None) => Some(true),
            (since, until) => mention.date.is_within(since, until),
        }
    }

    /// Whether a mention can put a patient into a cohort, or keep one out.
    pub(super) fn counts(&self, mention: &Mention) -> bool {
        mention.has_kind(&self.kinds) && mention.has_status(&self.statuses) && !mention.other_case
    }

    /// What the cohort needs of a document's mentions, once for each patient. Many mentions can share
    /// a long list of patients, so those that come to the same are dropped before it is gone through.
    pub(super) fn by_patient<'a>(&self, mentions: &'a [Mention]) -> Vec<PatientMention<'a>> {
        let dating = |mention: &Mention| {
            let is_admitted = self.admits(mention) == Some(true);
            let is_bounded = self.since.or(self.until).is_some();
            let is_dated = is_admitted && (is_bounded || mention.date.date().is_some());
            Dating { is_admitted, is_dated, is_ambiguous: mention.date.is_ambiguous() }
        };
        let group = |mention: &&Mention| {
            let is_kept =
                self.keeps_matches && mention.patients.len() <= MOST_PATIENTS_WITH_EVERY_DATE;
            let date = mention.date.date().filter(|_| is_kept);
            (mention.patients.as_ptr(), mention.keyword, dating(mention), date)
        };
        let mut distinct = Vec::from_iter(mentions);
        distinct.sort_by_cached_key(|mention| (group(mention), mention.date));
        distinct.dedup_by_key(|mention| group(&&**mention));
        let spread = |mention: &'a Mention| {
            let Mention { keyword, date, patients, .. } = mention;
            let dating = dating(mention);
            let patients = patients.iter().map(Some).chain(patients.is_empty().then_some(None));
            patients.map(move |patient| PatientMention {
                keyword: *keyword,
                patient,
                date: date.date(),
                dating,
            })
        };
        distinct.into_iter().flat_map(spread).collect()
    }
}

/// How a mention's date stands to the filter's bounds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Dating {
    is_admitted: bool,
    is_dated: bool,
    is_ambiguous: bool,
}

/// What a document says of one patient under one keyword.
pub(super) struct PatientMention<'a> {
    pub(super) keyword: usize,
    pub(super) patient: Option<&'a Patient>,
    pub(super) date: Option<Date>,
    dating: Dating,
}

impl<'a> PatientMention<'a> {
    pub(super) fn id(&self) -> Option<&'a str> {
        self.patient.map(|patient| &*patient.id)
    }

    pub(super) fn is_admitted(&self) -> bool {
        self.dating.is_admitted
    }
}

impl Cohort {
    /// Notes what does not count. A plan beside the operation itself is not worth a remark.
    pub(super) fn count_set_aside(&mut self, filter: &Filter, mentions: &[Mention]) {
        let key = |mention: &Mention| {
            (mention.keyword, mention.patients.first().map(|one| one.id.clone()))
        };
        let (counted, aside): (Vec<_>, Vec<_>) =
            mentions.iter().partition(|one| filter.counts(one));
        let known: HashSet<_> = counted.iter().map(|one| key(one)).collect();
        let lost = || {
            aside.iter().filter(|one| one.status != Status::Negated && !known.contains(&key(one)))
        };
        let is_planned =
            |one: &Mention| one.status == Status::Planned && !one.has_status(&filter.statuses);
        self.unsure += usize::from(counted.iter().any(|one| one.unsure));
        self.negated += usize::from(aside.iter().any(|one| one.status == Status::Negated));
        self.other_case += usize::from(lost().any(|one| one.other_case));
        self.planned += usize::from(lost().any(|one| !one.other_case && is_planned(one)));
        self.other_kind += usize::from(lost().any(|one| !one.other_case && !is_planned(one)));
    }

    /// Notes what the document lacks.
    pub(super) fn count_unclear(&mut self, document: usize, mentions: &[PatientMention]) {
        let is_dated = |one: &&PatientMention| one.dating.is_dated;
        let dated: HashSet<_> =
            mentions.iter().filter(is_dated).map(|m| (m.keyword, m.id())).collect();
        let undated = || mentions.iter().filter(|m| !dated.contains(&(m.keyword, m.id())));
        self.undated.extend(undated().next().map(|_| document));
        self.ambiguous += usize::from(undated().any(|one| one.dating.is_ambiguous));
        self.unplaced.extend(mentions.iter().any(|one| one.patient.is_none()).then_some(document));
        self.assumed += usize::from(mentions.iter().flat_map(|m| m.patient).any(|p| p.assumed));
    }
}
