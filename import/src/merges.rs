//! Patients that a hospital has found to be one person, and the id that survives.
//!
//! Following merges always ends. A merge that would close a circle undoes the one before it.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::statement::{Patient, compared_id};

/// A longer chain of merges is no real one, and is followed no further.
const LONGEST_CHAIN: usize = 32;

/// A record's word that one patient is now known as another.
#[derive(Clone, PartialEq)]
#[non_exhaustive]
pub struct Merge {
    /// The id that is given up.
    pub earlier: Patient,
    /// The id that is kept.
    pub survivor: Patient,
}

impl Merge {
    /// None if both have one id, as when only an authority's name changes.
    pub(crate) fn new(earlier: Patient, survivor: Patient) -> Option<Self> {
        (earlier.id != survivor.id).then_some(Self { earlier, survivor })
    }
}

/// A [`Merge`], as its owner keeps it from one upload to the next. Its encoding is stored.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct StoredMerge {
    earlier: StoredPatient,
    survivor: StoredPatient,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct StoredPatient {
    id: String,
    issuer: Option<String>,
}

impl StoredPatient {
    fn of(patient: &Patient) -> Self {
        Self { id: patient.id.to_string(), issuer: patient.issuer.as_deref().map(Into::into) }
    }

    fn patient(&self) -> Option<Patient> {
        Patient::new(&self.id, self.issuer.as_deref())
    }
}

impl StoredMerge {
    fn of(merge: &Merge) -> Self {
        Self {
            earlier: StoredPatient::of(&merge.earlier),
            survivor: StoredPatient::of(&merge.survivor),
        }
    }
}

/// The merges of one owner.
#[derive(Default, Clone, PartialEq)]
pub struct Merges(HashMap<Arc<str>, Merge>);

impl Merges {
    /// Takes a merge that is later than those so far.
    pub fn add(&mut self, merge: Merge) {
        if self.chain(&merge.survivor.id).any(|step| step.survivor.id == merge.earlier.id) {
            self.0.remove(&merge.survivor.id);
        }
        self.0.insert(merge.earlier.id.clone(), merge);
    }

    /// The same for one that was stored.
    pub fn restore(&mut self, merge: &StoredMerge) {
        let both = merge.earlier.patient().zip(merge.survivor.patient());
        if let Some(merge) = both.and_then(|(earlier, survivor)| Merge::new(earlier, survivor)) {
            self.add(merge);
        }
    }

    /// Those that `known` lacks, sorted.
    pub fn beyond(&self, known: &Self) -> Vec<StoredMerge> {
        let is_known = |merge: &&Merge| {
            known.0.get(&merge.earlier.id).is_some_and(|it| it.survivor.id == merge.survivor.id)
        };
        let new = self.0.values().filter(|merge| !is_known(merge));
        let mut new = Vec::from_iter(new.map(StoredMerge::of));
        new.sort();
        new
    }

    /// Each id that was given up, with the one under which it now goes. A UUID is in lower case.
    pub fn ids(&self) -> impl Iterator<Item = (String, String)> {
        self.0.keys().map(|id| (compared_id(id).into(), compared_id(self.survivor(id)).into()))
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The id under which this one now goes, which is itself unless it was merged.
    pub fn survivor<'a>(&'a self, id: &'a str) -> &'a str {
        self.chain(id).last().map_or(id, |merge| &merge.survivor.id)
    }

    /// The patient that this one was merged into. The same id from another authority is another
    /// person's.
    pub(crate) fn survivor_of(&self, patient: &Patient) -> Option<&Patient> {
        let mut chain = self.chain(&patient.id).peekable();
        let issuers = chain.peek()?.earlier.issuer.as_ref().zip(patient.issuer.as_ref());
        let is_same = issuers.is_none_or(|(one, other)| one.eq_ignore_ascii_case(other));
        chain.last().filter(|_| is_same).map(|merge| &merge.survivor)
    }

    fn chain<'a>(&'a self, id: &str) -> impl Iterator<Item = &'a Merge> + use<'a> {
        let first = if self.0.is_empty() { None } else { self.0.get(id) };
        std::iter::successors(first, |merge| self.0.get(&merge.survivor.id)).take(LONGEST_CHAIN)
    }
}

impl fmt::Debug for Merges {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{} merges]", self.0.len())
    }
}
