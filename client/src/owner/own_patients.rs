//! Lists an owner's patients, and goes from an id to its pseudonyms and back.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde::Serialize;
use tokio::runtime::Handle;
use tracedoor_api::stream::blocking;

use super::{
    Owner,
    holdings::OwnCatalogue,
    listing::ListingScope,
    opt_out::bare_id,
    parts::WithdrawnParts,
    patients::{PatientHash, hash_of_id, named_patients, patient_hash},
    release_log::{ReleaseLog, has_any, id_in},
};
use crate::{Error, ProjectId};

/// One of an owner's patients, in one project or in the pool.
#[derive(Clone, Serialize)]
#[non_exhaustive]
pub struct OwnPatient {
    /// The id in the owner's files, without `Patient/`. Whole documents give it in lower case.
    pub patient: String,
    /// OMOP's `person_source_value`, if an upload has had it.
    pub source_id: Option<String>,
    /// What the readers of facts know the patient by. `None` where documents are whole.
    pub pseudonym: Option<String>,
    /// `None` is the pool.
    pub project: Option<ProjectId>,
    /// How many documents there are about the patient.
    pub documents: u64,
    /// Whether uploads leave the patient out.
    pub opted_out: bool,
}

/// It names a patient.
impl std::fmt::Debug for OwnPatient {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("OwnPatient").finish_non_exhaustive()
    }
}

/// What [`Owner::own_patients`] found.
#[derive(Clone, Serialize)]
#[non_exhaustive]
pub struct OwnPatients {
    /// The pool's come first, and then each project's, by id.
    pub patients: Vec<OwnPatient>,
    /// The ids and pseudonyms that were asked for, and that nobody here has.
    pub unmatched: Vec<String>,
}

impl std::fmt::Debug for OwnPatients {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("OwnPatients").finish_non_exhaustive()
    }
}

impl Owner {
    /// The patients who have one of these ids or pseudonyms. With none given, all who have documents or
    /// have opted out. It covers the pool and every collection, unless it is [within](Self::within) one.
    pub async fn own_patients(&self, ids_or_pseudonyms: &[String]) -> Result<OwnPatients, Error> {
        let asked = ids_or_pseudonyms.iter().map(|text| bare_id(text));
        let asked = asked.collect::<Result<Vec<_>, _>>()?;
        let owner = self.clone();
        blocking(move || owner.list_patients(&owner.release_log()?.log, &asked)).await
    }

    fn list_patients(&self, log: &ReleaseLog, asked: &[String]) -> Result<OwnPatients, Error> {
        let ids =
            Vec::from_iter(asked.iter().map(|it| self.behind_pseudonym(log, it).unwrap_or(it)));
        let wanted = log.aliases(ids.iter().copied());
        let opted_out = log.opted_out();
        let source_ids: HashMap<_, _> = log.source_ids().collect();
        let row = |id: &str, pseudonym, project, documents| OwnPatient {
            patient: id.into(),
            source_id: source_ids.get(id).map(|source| source.to_string()),
            pseudonym,
            project,
            documents,
            opted_out: opted_out.contains(&id.to_lowercase()),
        };

        let mut patients = Vec::new();
        for (part, catalogue) in Handle::current().block_on(self.parts(WithdrawnParts::LeftOut))? {
            let project = part.project();
            let Counted { documents, mut named } = part.count_by_patient(&catalogue)?;
            let count =
                |id: &str| hash_of_id(id).and_then(|it| documents.get(&it)).map_or(0, |n| *n);
            if let Some(released) = log.released.get(&project).filter(|it| it.limits.facts) {
                let keyed = self.keyed(project);
                for (identity, _) in released.identities.iter().filter(|(_, is_in_use)| **is_in_use)
                {
                    let pseudonym = keyed.pseudonym(identity);
                    let documents = count(&pseudonym);
                    patients.push(row(id_in(identity), Some(pseudonym), project, documents));
                }
            } else {
                // A row may be about a patient whom no keyword names.
                named.extend(wanted.iter().filter(|id| count(id) > 0).cloned());
                let as_typed = |id| ids.iter().copied().find(|typed| typed.to_lowercase() == id);
                let rows = named.iter().map(|id| (as_typed(id.as_str()).unwrap_or(id), count(id)));
                patients.extend(rows.map(|(id, documents)| row(id, None, project, documents)));
            }
        }
        patients.retain(|it| match asked.is_empty() {
            true => it.documents > 0 || it.opted_out,
            false => wanted.contains(&it.patient.to_lowercase()),
        });

        let mut shown = log.aliases(patients.iter().map(|it| it.patient.as_str()));
        for opt_out in &log.opt_outs {
            if !has_any(opt_out, &shown) && (asked.is_empty() || has_any(opt_out, &wanted)) {
                patients.extend(opt_out.first().map(|id| row(id, None, self.project(), 0)));
                shown.extend(opt_out.iter().map(|id| id.to_lowercase()));
            }
        }
        let shown = log.aliases(shown.iter().map(String::as_str));
        let unmatched =
            asked.iter().zip(&ids).filter(|(_, id)| !shown.contains(&id.to_lowercase()));
        Ok(OwnPatients { patients, unmatched: unmatched.map(|(text, _)| text.clone()).collect() })
    }

    fn count_by_patient(&self, catalogue: &OwnCatalogue) -> Result<Counted, Error> {
        let attributed = self.attributed(catalogue, ListingScope::Searched);
        let (stored, _) = Handle::current().block_on(attributed)?;
        let mut counted = Counted::default();
        let mut seen = HashSet::new();
        for one in stored.iter().filter(|one| seen.insert(one.copy.id)) {
            for patient in BTreeSet::from_iter(one.patients()) {
                *counted.documents.entry(*patient).or_default() += 1;
            }
            // A text such as "Patient/family education" is no id, though its keyword looks like one.
            let read = one.read.as_deref().unwrap_or_default();
            let is_id = |it: &crate::Keyword| {
                !it.as_str().contains(' ') || read.contains(&patient_hash(it))
            };
            let named = named_patients(one.keywords()).filter(is_id);
            counted
                .named
                .extend(named.filter_map(|it| Some(it.as_str().split_once('/')?.1.into())));
        }
        Ok(counted)
    }
}

#[derive(Default)]
struct Counted {
    documents: HashMap<PatientHash, u64>,
    /// The ids that keywords name.
    named: BTreeSet<String>,
}
