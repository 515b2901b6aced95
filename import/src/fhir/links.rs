//! Follows references to patients and medications, first in their Bundle and then in the upload.
//!
//! A statement whose subject cannot be found is marked as `unidentified`. It is never given to a
//! patient whom the resource mentions in another role.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::drugs::{self, MOST_INGREDIENTS};
use super::handle::{Handle, handle, literal, uuid_in};
use super::index::{Index, Scope, Target, served};
use super::resource::{MOST_REFERENCES, Reference, Resource, Role};
use crate::error::Problem;
use crate::limit::Limit;
use crate::statement::{IdentityDetails, Patient, Statement, Term};

/// These list staff and places, by identifiers that there is no point in looking for.
const DIRECTORY: &str = "Practitioner|PractitionerRole|Organization|Location|HealthcareService";

/// Adds the terms of the drugs that a resource refers to, and tells `miss` of each that is not found.
fn follow_drugs(
    resource: &Resource,
    scope: &Scope<'_>,
    terms: &mut Vec<Term>,
    miss: &mut dyn FnMut(Vec<Handle>),
) {
    for handles in drugs::references(resource) {
        let mut pending = vec![&handles];
        let mut seen = Vec::new();
        while let Some(handles) = pending.pop() {
            match handles.iter().find_map(|handle| scope.find(*handle)) {
                Some(Target::Medication(drug)) if seen.contains(&Arc::as_ptr(drug)) => {}
                Some(Target::Medication(drug))
                    if seen.len() <= MOST_INGREDIENTS
                        && Limit::Keywords.allows(terms.len() / 2) =>
                {
                    seen.push(Arc::as_ptr(drug));
                    terms.extend(drug.terms.iter().cloned());
                    pending.extend(&drug.ingredients);
                }
                _ => miss(handles.clone()),
            }
        }
    }
}

/// Where one reference leads.
enum Resolution {
    Patient(Patient),
    /// To something that is no patient.
    NotPatient,
    /// To a patient, or perhaps one, that cannot be named. The handle is what to look for.
    Unresolved(Vec<Handle>),
}

/// What has come of the references so far.
#[derive(Default)]
pub(crate) struct Links {
    /// What was looked for and not found.
    wanted: HashSet<Handle>,
    /// References to a patient or a medication that led nowhere. The caller takes the count.
    pub(crate) dangling: u64,
    /// The first two servers that entries' `fullUrl`s have named.
    pub(crate) servers: BTreeSet<String>,
    /// For a document that is apart from its upload: a subject's UUID is taken for the id.
    assuming: bool,
}

impl Links {
    pub(crate) fn assuming() -> Self {
        Self { assuming: true, ..Self::default() }
    }

    pub(crate) fn wants_more(&self) -> bool {
        !self.wanted.is_empty()
    }

    /// Puts a resource in `index` only if some reference has been seen to need it.
    pub(crate) fn gather(
        &self,
        resource: &Resource,
        place: u64,
        index: &mut Index,
    ) -> Result<(), Problem> {
        index.add(resource, place, |handle| self.wanted.contains(handle))
    }

    pub(super) fn follow(
        &mut self,
        mut resource: Resource,
        scope: &Scope<'_>,
    ) -> Result<Statement, Problem> {
        if let Some(server) = resource.server().filter(|_| self.servers.len() < 2) {
            self.servers.insert(server.to_owned());
        }
        let mut statement = Statement {
            terms: std::mem::take(&mut resource.terms),
            date: resource.date.map(|(_, date)| date).into(),
            negated: resource.negated,
            identity: IdentityDetails { is_fhir: true, ..IdentityDetails::default() },
            ..Statement::default()
        };
        follow_drugs(&resource, scope, &mut statement.terms, &mut |unresolved| {
            self.miss(unresolved, true)
        });
        if resource.is("Patient") {
            statement.patients.extend(resource.as_patient());
            statement.unidentified = statement.patients.is_empty();
            statement.identity.lacks_id = statement.unidentified && !resource.id.is_empty();
            let numbers =
                resource.identifiers.iter().map(|id| format!("{}|{}", id.system, id.value));
            statement.identity.numbers = numbers.collect();
        } else {
            self.patients(&resource, scope, &mut statement);
        }
        let fits = Limit::References.allows(self.wanted.len());
        fits.then_some(statement).ok_or(Problem::Over(Limit::References))
    }

    fn miss(&mut self, handles: Vec<Handle>, counts: bool) {
        self.dangling += u64::from(counts);
        if !self.assuming {
            self.wanted.extend(handles);
        }
    }

    /// Another element counts only where no subject is a patient: a mother's key must not open her
    /// child's results because she was their `performer`.
    fn patients(&mut self, resource: &Resource, scope: &Scope<'_>, statement: &mut Statement) {
        let in_role = |role| resource.references.iter().filter(move |to| to.role == role);
        for reference in in_role(Role::Subject) {
            let uuid = uuid_in(&reference.url).filter(|_| self.assuming);
            match (reference.resolve(resource, scope), uuid.and_then(|id| Patient::new(id, None))) {
                (Resolution::Patient(patient), _) => statement.patients.push(patient),
                (Resolution::NotPatient, _) => {}
                (Resolution::Unresolved(_), Some(patient)) => {
                    statement.patients.push(Patient { assumed: true, ..patient });
                }
                (Resolution::Unresolved(handles), None) => {
                    statement.unidentified = true;
                    self.miss(handles, true);
                }
            }
        }
        let is_settled = statement.unidentified || !statement.patients.is_empty();
        if is_settled || resource.references.len() > MOST_REFERENCES || resource.is(DIRECTORY) {
            return;
        }
        let mut unresolved = Vec::new();
        for reference in in_role(Role::Other) {
            match reference.resolve(resource, scope) {
                Resolution::Patient(patient) => statement.patients.push(patient),
                Resolution::NotPatient => {}
                Resolution::Unresolved(handles) => {
                    unresolved.push((handles, reference.names_a_patient()))
                }
            }
        }
        // Once one is found, the UUIDs beside it are those of encounters and the like.
        for (handles, counts) in unresolved {
            if counts || statement.patients.is_empty() {
                self.miss(handles, counts);
            }
        }
    }
}

impl Reference {
    fn resolve(&self, from: &Resource, scope: &Scope<'_>) -> Resolution {
        if !self.stated_kind().is_empty() && !self.names_a_patient() {
            return Resolution::NotPatient;
        }
        let by_id = literal(&self.url).map(|(server, _, id)| (server, id.to_owned()));
        if let Some((server, id)) = by_id.or_else(|| Some((None, self.parameter("_id")?))) {
            let server = server.or(from.server());
            // An entry with no server of its own means the Patient that it came with.
            let patient = match server.is_none().then(|| scope.patient_beside(&id)).flatten() {
                Some(Target::Patient(patient)) => Some(Patient::clone(patient)),
                Some(_) => None,
                None => served(&id, server),
            };
            return patient.map_or(Resolution::Unresolved(Vec::new()), Resolution::Patient);
        }
        let handles = match self.url.strip_prefix('#') {
            None => self.handles("Patient"),
            // A contained Patient is someone in the upload only if they have an identifier in common.
            Some(id) => match from.locals.iter().find(|local| local.id == id) {
                Some(local) if local.patient.is_none() => return Resolution::NotPatient,
                local => (local.into_iter().flat_map(|local| local.patient.iter().flatten()))
                    .filter(|identifier| !identifier.system.is_empty())
                    .map(|identifier| handle(["Patient", &identifier.system, &identifier.value]))
                    .collect(),
            },
        };
        match handles.iter().find_map(|handle| scope.find(*handle)) {
            Some(Target::Patient(patient)) => Resolution::Patient(Patient::clone(patient)),
            Some(Target::Medication(_) | Target::Other) => Resolution::NotPatient,
            Some(Target::Ambiguous) | None => Resolution::Unresolved(handles),
        }
    }
}
