//! Follows references to patients and medications, first in their Bundle and then in the upload.
//!
//! A statement whose subject cannot be found is marked as `unidentified`. It is never given to a
//! patient whom the resource mentions in another role.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::Depth;
use super::drugs::{self, MOST_INGREDIENTS};
use super::handle::{Handle, literal, uuid_in};
use super::index::{Index, Scope, Target, served};
use super::referent::Referents;
use super::resource::{MOST_REFERENCES, Reference, Resource, Role};
use crate::error::Problem;
use crate::event::EventKind;
use crate::limit::Limit;
use crate::merges::Merge;
use crate::statement::{IdentityDetails, Patient, Statement};

/// These list staff and places, by identifiers that there is no point in looking for.
const DIRECTORY: &str = "Practitioner|PractitionerRole|Organization|Location|HealthcareService";

/// The resource whose references are being followed.
struct Referrer<'a> {
    resource: &'a Resource,
    /// The server of its entry, which all of its relative references share.
    server: Option<Arc<str>>,
    scope: &'a Scope<'a>,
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
    pub(crate) wanted: HashSet<Handle>,
    /// What a feed is to remember, if this pass gathers that.
    pub(crate) referents: Option<Referents>,
    /// References to a patient or a medication that led nowhere. The caller takes the count.
    pub(crate) dangling: u64,
    /// The first two servers that entries' `fullUrl`s have named.
    pub(crate) servers: BTreeSet<String>,
    /// For a document that is apart from its upload: a subject's UUID is taken for the id.
    assuming: bool,
    /// For the same, how many more bytes may be copied from the drugs that it refers to.
    allowance: Option<usize>,
}

impl Links {
    pub(crate) fn assuming(allowance: usize) -> Self {
        Self { assuming: true, allowance: Some(allowance), ..Self::default() }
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
        depth: Depth,
    ) -> Result<Statement, Problem> {
        if let Some(server) = resource.server().filter(|_| self.servers.len() < 2) {
            self.servers.insert(server.to_owned());
        }
        if let Some(referents) = &mut self.referents {
            referents.add(&resource);
        }
        let mut statement = Statement {
            terms: std::mem::take(&mut resource.terms),
            unindexed: std::mem::take(&mut resource.labels),
            key: super::feed_key(&resource.kind, &resource.id),
            identity: IdentityDetails { is_fhir: true, ..IdentityDetails::default() },
            ..Statement::default()
        };
        if depth == Depth::Events {
            statement.date = resource.elements.date(&resource.kind);
            statement.details =
                resource.elements.details(&resource.kind, &resource.contained_drugs());
        }
        self.drugs(&resource, scope, &mut statement)?;
        let from =
            Referrer { resource: &resource, server: resource.server().map(Arc::from), scope };
        if resource.is("Patient") {
            let own = resource.as_patient();
            let own = own.map(|own| own.described(&resource.elements.gender, &resource.born));
            statement.merges = own.as_ref().map(|own| self.merges(own, &from)).unwrap_or_default();
            statement.patients = own.into_iter().collect();
            statement.unidentified = statement.patients.is_empty();
            statement.identity.lacks_id = statement.unidentified && !resource.id.is_empty();
            let numbers =
                resource.identifiers.iter().map(|id| format!("{}|{}", id.system, id.value));
            statement.identity.numbers = numbers.collect();
        } else {
            statement.patients = self.patients(&from, &mut statement.unidentified).into();
        }
        let fits = Limit::References.allows(self.wanted.len());
        fits.then_some(statement).ok_or(Problem::Over(Limit::References))
    }

    /// Adds the terms of the drugs that a resource refers to, and the codes of the one that it is about.
    fn drugs(
        &mut self,
        resource: &Resource,
        scope: &Scope<'_>,
        statement: &mut Statement,
    ) -> Result<(), Problem> {
        let Statement { terms, details, .. } = statement;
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
                        self.spend(drug.weight())?;
                        let is_own = seen.is_empty() && details.kind == EventKind::Drug;
                        if let Some(own) = details.findings.first_mut().filter(|_| is_own) {
                            drug.codes.iter().for_each(|code| own.add(code.clone()));
                        }
                        seen.push(Arc::as_ptr(drug));
                        terms.extend(drug.terms.iter().cloned());
                        pending.extend(&drug.ingredients);
                    }
                    _ => self.miss(handles.clone(), true),
                }
            }
        }
        Ok(())
    }

    fn spend(&mut self, bytes: usize) -> Result<(), Problem> {
        if let Some(left) = &mut self.allowance {
            *left = left.checked_sub(bytes).ok_or(Problem::Over(Limit::References))?;
        }
        Ok(())
    }

    /// What a Patient's links say of those that it replaces, or is replaced by.
    fn merges(&mut self, own: &Patient, from: &Referrer<'_>) -> Vec<Merge> {
        let mut merges = Vec::new();
        for reference in &from.resource.references {
            let link = reference.link.and_then(|link| from.resource.elements.is_survivor_in(link));
            let Some(is_survivor) = link else { continue };
            match (reference.resolve(from), is_survivor) {
                (Resolution::Patient(other), true) => merges.extend(Merge::new(other, own.clone())),
                (Resolution::Patient(other), false) => {
                    merges.extend(Merge::new(own.clone(), other))
                }
                (Resolution::Unresolved(handles), _) => self.miss(handles, true),
                (Resolution::NotPatient, _) => {}
            }
        }
        merges
    }

    fn miss(&mut self, handles: Vec<Handle>, counts: bool) {
        self.dangling += u64::from(counts);
        if !self.assuming {
            self.wanted.extend(handles);
        }
    }

    /// Another element counts only where no subject is a patient: a mother's key must not open her
    /// child's results because she was their `performer`.
    fn patients(&mut self, from: &Referrer<'_>, unidentified: &mut bool) -> Vec<Patient> {
        let resource = from.resource;
        let mut patients = Vec::new();
        let in_role = |role| resource.references.iter().filter(move |to| to.role == role);
        for reference in in_role(Role::Subject) {
            let uuid = uuid_in(&reference.url).filter(|_| self.assuming);
            match (reference.resolve(from), uuid.and_then(|id| Patient::new(id, None))) {
                (Resolution::Patient(patient), _) => patients.push(patient),
                (Resolution::NotPatient, _) => {}
                (Resolution::Unresolved(_), Some(patient)) => {
                    patients.push(Patient { assumed: true, ..patient });
                }
                (Resolution::Unresolved(handles), None) => {
                    *unidentified = true;
                    self.miss(handles, true);
                }
            }
        }
        let is_settled = *unidentified || !patients.is_empty();
        if is_settled || resource.references.len() > MOST_REFERENCES || resource.is(DIRECTORY) {
            return patients;
        }
        let mut unresolved = Vec::new();
        for reference in in_role(Role::Other) {
            match reference.resolve(from) {
                Resolution::Patient(patient) => patients.push(patient),
                Resolution::NotPatient => {}
                Resolution::Unresolved(handles) => {
                    unresolved.push((handles, reference.names_a_patient()))
                }
            }
        }
        // Once one is found, the UUIDs beside it are those of encounters and the like.
        for (handles, counts) in unresolved {
            if counts || patients.is_empty() {
                self.miss(handles, counts);
            }
        }
        patients
    }
}

impl Reference {
    fn resolve(&self, from: &Referrer<'_>) -> Resolution {
        let scope = from.scope;
        if !self.stated_kind().is_empty() && !self.names_a_patient() {
            return Resolution::NotPatient;
        }
        let by_id = literal(&self.url).map(|(server, _, id)| (server, id.to_owned()));
        if let Some((server, id)) = by_id.or_else(|| Some((None, self.parameter("_id")?))) {
            let server = server.map(Arc::from).or_else(|| from.server.clone());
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
            Some(id) => match from.resource.locals.get(id).map(|local| &local.patient) {
                Some(None) => return Resolution::NotPatient,
                Some(Some(handles)) => handles.clone(),
                None => Vec::new(),
            },
        };
        match handles.iter().find_map(|handle| scope.find(*handle)) {
            Some(Target::Patient(patient)) => Resolution::Patient(Patient::clone(patient)),
            Some(Target::Medication(_) | Target::Other) => Resolution::NotPatient,
            Some(Target::Ambiguous) | None => Resolution::Unresolved(handles),
        }
    }
}
