//! Holds the resources that a reference can lead to, under each [`Handle`] that they have.
//!
//! If two resources that differ have the same handle, the handle leads to [`Target::Ambiguous`] and
//! never to one of them, since a guess could file a record under the wrong patient. A lookup tries
//! the reference's own Bundle or folder before the rest.

use std::collections::HashMap;
use std::sync::Arc;

use super::drugs::{self, Drug};
use super::handle::{Handle, by_id, by_url, handle, literal, uuid_in};
use super::resource::{Identifier, Resource};
use crate::error::Problem;
use crate::limit::Limit;
use crate::statement::Patient;

#[derive(Clone, PartialEq)]
pub(super) enum Target {
    Patient(Arc<Patient>),
    Medication(Arc<Drug>),
    /// A subject that is no patient, such as a Group.
    Other,
    /// Different things answer to the handle, so it leads to none.
    Ambiguous,
}

impl Target {
    fn merge(&mut self, other: &Self) {
        if self != other {
            *self = Self::Ambiguous;
        }
    }
}

impl Resource {
    /// A Patient in a transaction may have no id but its `fullUrl`.
    pub(super) fn as_patient(&self) -> Option<Patient> {
        let url = self.full_url.as_deref().unwrap_or_default();
        let in_url =
            || uuid_in(url).or(literal(url).filter(|(_, kind, _)| *kind == "Patient").map(|l| l.2));
        let id = Some(self.id.as_str()).filter(|id| !id.is_empty()).or_else(in_url);
        let born = Some(self.born.clone()).filter(|born| !born.is_empty()).map(Arc::from);
        Some(Patient {
            born,
            ..served(id.filter(|_| self.is("Patient"))?, self.server().map(Arc::from))?
        })
    }

    /// What it is to a reference, and each way to refer to it.
    pub(super) fn target(&self) -> Option<(Target, Vec<Handle>)> {
        let (target, kind) = match self.as_patient() {
            Some(patient) => (Target::Patient(patient.into()), "Patient"),
            None if self.is(drugs::KINDS) => {
                (Target::Medication(Drug::of(self).into()), "Medication")
            }
            None if self.is("Group|Device|Location") => (Target::Other, ""),
            None => return None,
        };
        let mut handles = Vec::from_iter(self.full_url.as_deref().map(by_url));
        if !self.id.is_empty() {
            handles.push(by_url(&format!("urn:uuid:{}", self.id)));
            handles.extend(
                (kind == "Medication").then(|| by_url(&format!("{}/{}", self.kind, self.id))),
            );
        }
        for Identifier { system, value } in self.identifiers.iter().filter(|_| !kind.is_empty()) {
            // The same number in another system, or in none, may be anyone's.
            handles.push(handle([kind, system, value]));
            handles.extend(uuid_in(value).map(|_| by_url(value)));
        }
        Some((target, handles))
    }
}

pub(super) fn served(id: &str, server: Option<Arc<str>>) -> Option<Patient> {
    Some(Patient { served: server.is_some(), issuer: server, ..Patient::new(id, None)? })
}

/// What references can lead to: in one place, such as a Bundle or a folder, and in any.
#[derive(Default)]
pub(crate) struct Index {
    anywhere: HashMap<Handle, Target>,
    placed: HashMap<(Handle, u64), Target>,
    patients: usize,
}

impl Index {
    pub(crate) fn is_empty(&self) -> bool {
        self.anywhere.is_empty()
    }

    pub(super) fn lacks(&self, handle: &Handle) -> bool {
        !self.anywhere.contains_key(handle)
    }

    /// For what is in no place of this upload.
    pub(super) fn add_anywhere(&mut self, handle: Handle, target: Target) -> Result<(), Problem> {
        self.anywhere.entry(handle).and_modify(|known| known.merge(&target)).or_insert(target);
        let fits = Limit::References.allows(self.anywhere.len());
        fits.then_some(()).ok_or(Problem::Over(Limit::References))
    }

    pub(super) fn add_local(&mut self, resource: &Resource, place: u64) -> Result<(), Problem> {
        self.patients += usize::from(resource.is("Patient"));
        if !Limit::Patients.allows(self.patients) {
            return Err(Problem::Over(Limit::Patients));
        }
        // Only its server matters here, so two versions of one Patient are not ambiguous.
        if let Some(patient) = resource.as_patient() {
            let key = (by_id(&patient.id), place);
            let target = Target::Patient(Patient { born: None, ..patient }.into());
            let known = self.placed.entry(key).or_insert_with(|| target.clone());
            known.merge(&target);
        }
        self.add(resource, place, |_| true)
    }

    pub(super) fn add(
        &mut self,
        resource: &Resource,
        place: u64,
        wanted: impl Fn(&Handle) -> bool,
    ) -> Result<(), Problem> {
        let Some((target, handles)) = resource.target() else { return Ok(()) };
        let merge = |known: &mut Target| known.merge(&target);
        for handle in handles.into_iter().filter(wanted) {
            self.anywhere.entry(handle).and_modify(merge).or_insert_with(|| target.clone());
            self.placed.entry((handle, place)).and_modify(merge).or_insert_with(|| target.clone());
        }
        let fits = Limit::References.allows(self.placed.len());
        fits.then_some(()).ok_or(Problem::Over(Limit::References))
    }
}

/// Where a resource is, from the inside out.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub(crate) index: &'a Index,
    pub(crate) place: u64,
    pub(crate) around: Option<&'a Scope<'a>>,
}

impl Scope<'_> {
    /// The Patient with this id in the same Bundle.
    pub(super) fn patient_beside(&self, id: &str) -> Option<&Target> {
        let placed = &self.index.placed;
        let found = (!placed.is_empty()).then(|| placed.get(&(by_id(id), self.place))).flatten();
        found.or_else(|| self.around?.patient_beside(id))
    }

    pub(super) fn find(&self, handle: Handle) -> Option<&Target> {
        let Index { placed, anywhere, .. } = self.index;
        let found = placed.get(&(handle, self.place)).or_else(|| anywhere.get(&handle));
        found.or_else(|| self.around?.find(handle))
    }
}
