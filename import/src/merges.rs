//! Patients that a hospital has found to be one person, and the id that survives.
//!
//! Following merges always ends. A merge that would close a circle undoes the one before it.

use std::collections::HashMap;
use std::sync::Arc;

use crate::statement::Patient;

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
