//! Erases a patient who has opted out, and keeps that patient out of later uploads.
//!
//! An opt-out covers the pool and every collection, and each id that the patient has or has had, in any
//! letter case. It is in the release log before anything is erased, so an interruption cannot let the
//! next upload bring the patient back.

use std::collections::{BTreeSet, HashSet};

use serde::Serialize;
use tokio::runtime::Handle;
use tracedoor_api::stream::blocking;
use tracedoor_import::{Examiner, Facts, PatientList};

use super::{
    Erased, Owner, Stored,
    attribution::Attributed,
    choice::{ChosenInPart, combined, merged},
    listing::ListingScope,
    parts::WithdrawnParts,
    patients::{PatientHash, hash_of_id},
    release_log::{Change, ReleaseLog, add_linked, has_any, id_in},
};
use crate::{Error, ProjectId};

/// What an opt-out erased, or would erase.
#[derive(Clone, Default, Serialize)]
#[non_exhaustive]
pub struct OptOut {
    /// The documents that are about the patient.
    #[serde(flatten)]
    pub erased: Erased,
    /// Each id that it covers, in lower case.
    pub ids: BTreeSet<String>,
    /// The other people who have the patient's `person_source_value`, in lower case. It covers
    /// neither them nor that value.
    pub same_source_id: BTreeSet<String>,
    /// Those of the documents that are also about someone else.
    pub shared: Vec<Stored>,
    /// How many documents stay because they name no patient.
    pub unattributed: u64,
    /// How many facts stay whose patients were named only in a lost part of the release log.
    pub unidentified: u64,
    /// Whether a document, or an earlier upload or opt-out, has had the id. If not, it may be mistyped.
    pub known: bool,
}

/// It names a patient.
impl std::fmt::Debug for OptOut {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("OptOut").field("erased", &self.erased).finish_non_exhaustive()
    }
}

/// What [`Owner::undo_opt_out`] has changed.
#[derive(Clone, Serialize)]
#[non_exhaustive]
pub struct Undone {
    /// Whether an opt-out has ended.
    pub undone: bool,
    /// The ids, in lower case, that uploads no longer leave out.
    pub freed: BTreeSet<String>,
    /// The ids of the other opt-outs that still cover this one, since it is linked to a source id.
    pub covered_by: Vec<String>,
}

/// It names a patient.
impl std::fmt::Debug for Undone {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Undone").field("undone", &self.undone).finish_non_exhaustive()
    }
}

/// What is known of one patient before anything is erased.
struct Found {
    /// The ids that the log is to take, beginning with the one that was given.
    entry: Vec<String>,
    chosen: Vec<ChosenInPart>,
    /// Without its documents.
    opt_out: OptOut,
}

/// An id as it was typed, with or without `Patient/`.
pub(super) fn bare_id(typed: &str) -> Result<String, Error> {
    let list = PatientList::from_iter([typed]);
    let id = list.ids().next().filter(|id| hash_of_id(id).is_some());
    id.map(Into::into).ok_or_else(|| {
        Error::invalid("a patient's id must not be blank, or too long for a keyword")
    })
}

impl Owner {
    /// What [`Self::opt_out`] would erase now.
    pub async fn would_opt_out(&self, patient: &str) -> Result<OptOut, Error> {
        let owner = self.everywhere();
        let id = bare_id(patient)?;
        blocking(move || {
            let Found { chosen, mut opt_out, .. } = owner.find(&owner.release_log()?.log, &id)?;
            let listing = combined(chosen);
            opt_out.erased.documents = listing.documents;
            opt_out.erased.unexamined = listing.unexamined;
            Ok(opt_out)
        })
        .await
    }

    /// Erases every document that is about a patient, in the pool and in every collection, whichever
    /// part this owner is within. Later uploads leave the patient out. `patient` is the hospital's own
    /// id, with or without `Patient/`. After an interruption, calling it again erases the rest.
    pub async fn opt_out(&self, patient: &str) -> Result<OptOut, Error> {
        let owner = self.everywhere();
        let id = bare_id(patient)?;
        let lock = self.lock().await?;
        blocking(move || {
            let _lock = lock;
            let Found { chosen, opt_out, .. } = owner.with_restarts(|| {
                owner.shut_out_late_segments()?;
                let mut latest = owner.release_log()?;
                let found = owner.find(&latest.log, &id)?;
                let known: HashSet<_> =
                    latest.log.opt_outs.iter().flatten().map(|id| id.to_lowercase()).collect();
                let is_new = found.entry.iter().any(|id| !known.contains(&id.to_lowercase()));
                let change = is_new.then(|| Change::OptOut(found.entry.clone()));
                match owner.append(&mut latest, Vec::from_iter(change)) {
                    // A revoked owner can still erase, and uploads nothing more.
                    Ok(()) | Err(Error::Revoked) => Ok(found),
                    Err(error) => Err(error),
                }
            })?;
            let erased = Handle::current().block_on(owner.erase_listed(chosen, false))?;
            Ok(OptOut { erased, ..opt_out })
        })
        .await
    }

    /// Lets later uploads have a patient again. It brings no document back.
    pub async fn undo_opt_out(&self, patient: &str) -> Result<Undone, Error> {
        let owner = self.everywhere();
        let id = bare_id(patient)?;
        let lock = self.lock().await?;
        blocking(move || {
            let _lock = lock;
            owner.with_restarts(|| {
                let mut latest = owner.release_log()?;
                let log = &latest.log;
                let id = owner.behind_pseudonym(log, &id).unwrap_or(&id).to_owned();
                let ids = log.sure_aliases(&id);
                let before = log.opted_out();
                let undone = log.opt_outs.iter().any(|opt_out| has_any(opt_out, &ids));
                owner.append(&mut latest, Vec::from_iter(undone.then_some(Change::Undo(ids))))?;
                let freed = &before - &latest.log.opted_out();
                Ok(Undone { undone, freed, covered_by: latest.log.opt_outs_covering(&id) })
            })
        })
        .await
    }

    /// Erases whatever is stored under `ids`, which belong to patients who have opted out. The caller
    /// holds the home's lock. It blocks.
    pub(super) fn erase_opted_out(
        &self,
        log: &ReleaseLog,
        ids: &BTreeSet<String>,
    ) -> Result<Erased, Error> {
        let mut chosen = self.stored_under(log, ids)?;
        // Those are for `erase` and `recover`, which count them.
        chosen.iter_mut().for_each(|it| it.listing.reverted.clear());
        Handle::current().block_on(self.erase_listed(chosen, false))
    }

    /// The copies that are about the patients with these ids, for each part that may have any. It blocks.
    pub(super) fn stored_under(
        &self,
        log: &ReleaseLog,
        ids: &BTreeSet<String>,
    ) -> Result<Vec<ChosenInPart>, Error> {
        let mut chosen = Vec::new();
        if ids.is_empty() {
            return Ok(chosen);
        }
        let runtime = Handle::current();
        let parts = runtime.block_on(self.parts(WithdrawnParts::LeftOut))?;
        let projects = Vec::from_iter(parts.iter().map(|(part, _)| part.project()));
        let mut wanted = self.hashes(log, ids);
        wanted.extend(self.pseudonyms(&projects, &log.possible_identities(ids, None)));
        for (part, catalogue) in parts {
            let (stored, mut listing) =
                runtime.block_on(part.attributed(&catalogue, ListingScope::WithVoid))?;
            let unread = stored.iter().filter(|it| it.read.is_none() && !it.is_about(&wanted));
            listing.unexamined += unread.count() as u64;
            let about = stored.into_iter().filter(|it| it.is_about(&wanted));
            listing.documents = about.map(|it| it.copy).collect();
            if !listing.documents.is_empty() || listing.unexamined > 0 {
                chosen.push(ChosenInPart { part, catalogue, listing });
            }
        }
        Ok(chosen)
    }

    /// The id of the patient who has this pseudonym in some part, if it is one.
    pub(super) fn behind_pseudonym<'a>(&self, log: &'a ReleaseLog, text: &str) -> Option<&'a str> {
        let could_be = text.len() == 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        log.released.iter().filter(|_| could_be).find_map(|(project, released)| {
            let keyed = self.keyed(*project);
            let is_behind =
                |identity: &&String| keyed.pseudonym(identity).eq_ignore_ascii_case(text);
            released.identities.keys().find(is_behind).map(|identity| id_in(identity))
        })
    }

    /// These ids, and their pseudonyms in every part.
    fn hashes(&self, log: &ReleaseLog, ids: &BTreeSet<String>) -> HashSet<PatientHash> {
        let mut all = Vec::from_iter(ids.iter().cloned());
        for (project, released) in &log.released {
            let keyed = self.keyed(*project);
            let own =
                released.identities.keys().filter(|it| ids.contains(&id_in(it).to_lowercase()));
            all.extend(own.map(|identity| keyed.pseudonym(identity)));
        }
        all.iter().filter_map(|id| hash_of_id(id)).collect()
    }

    /// Those of each identity in each project.
    fn pseudonyms<'a>(
        &self,
        projects: &[Option<ProjectId>],
        identities: impl IntoIterator<Item = &'a String> + Clone,
    ) -> HashSet<PatientHash> {
        let mut all = HashSet::new();
        for keyed in projects.iter().map(|project| self.keyed(*project)) {
            let own = identities.clone().into_iter().map(|identity| keyed.pseudonym(identity));
            all.extend(own.filter_map(|pseudonym| hash_of_id(&pseudonym)));
        }
        all
    }

    /// How many of a part's facts are about patients whom neither the log nor `wanted` has.
    fn unidentified(
        &self,
        log: &ReleaseLog,
        stored: &[Attributed],
        wanted: &HashSet<PatientHash>,
    ) -> u64 {
        if !log.has_gaps() {
            return 0;
        }
        let released = log.released.get(&self.project());
        let identities = released.into_iter().flat_map(|it| it.identities.keys());
        let known = self.pseudonyms(&[self.project()], identities);
        let facts = stored.iter().filter(|it| Facts::shift_in(&it.copy.name).is_some());
        facts.filter(|it| !it.is_about(&known) && !it.is_about(wanted)).count() as u64
    }

    fn find(&self, log: &ReleaseLog, typed: &str) -> Result<Found, Error> {
        let runtime = Handle::current();
        let mut parts = Vec::new();
        for (part, catalogue) in runtime.block_on(self.parts(WithdrawnParts::LeftOut))? {
            let attributed = part.attributed(&catalogue, ListingScope::WithVoid);
            let (stored, listing) = runtime.block_on(attributed)?;
            parts.push((ChosenInPart { part, catalogue, listing }, stored));
        }
        let id = self.behind_pseudonym(log, typed).unwrap_or(typed);
        let mut entry = vec![id.to_owned()];
        let earlier = log.opt_outs.iter().filter(|it| has_any(it, &[id.to_lowercase()].into()));
        let mut ids = log.aliases(earlier.flatten().map(String::as_str).chain([id]));
        let mut read = HashSet::new();
        let mut pairs = Vec::new();
        let projects = Vec::from_iter(parts.iter().map(|(chosen, _)| chosen.part.project()));
        let (wanted, has_other_names) = loop {
            let mut wanted = self.hashes(log, &ids);
            let has_other_names = wanted.len() > 1;
            wanted.extend(self.pseudonyms(&projects, &log.possible_identities(&ids, Some(id))));
            for (chosen, stored) in &mut parts {
                let shared =
                    stored.iter().filter(|it| it.is_about(&wanted) && !it.is_only_about(&wanted));
                let unread =
                    shared.map(|it| &it.copy).filter(|it| read.insert((it.segment, it.slot.0)));
                pairs.extend(chosen.merges_in(Vec::from_iter(unread))?);
            }
            let mut linked = ids.clone();
            add_linked(&mut linked, &pairs);
            if linked == ids {
                break (wanted, has_other_names);
            }
            entry.extend(linked.difference(&ids).cloned());
            ids.extend(log.aliases(linked.difference(&ids).map(String::as_str)));
        };

        let known = has_other_names || log.opt_outs.iter().any(|it| has_any(it, &ids));
        let unidentified =
            parts.iter().map(|(it, stored)| it.part.unidentified(log, stored, &wanted)).sum();
        let mut opt_out = OptOut { ids, known, unidentified, ..OptOut::default() };
        opt_out.same_source_id = log.sharing_a_source_id(&opt_out.ids);
        let pick = |(chosen, stored)| opt_out.pick(chosen, stored, &wanted);
        let chosen = parts.into_iter().map(pick).collect();
        Ok(Found { entry, chosen, opt_out })
    }
}

impl OptOut {
    /// Lists the copies that are about the `wanted` patient, and takes note of the doubtful ones.
    fn pick(
        &mut self,
        mut chosen: ChosenInPart,
        stored: Vec<Attributed>,
        wanted: &HashSet<PatientHash>,
    ) -> ChosenInPart {
        let mut shared = Vec::new();
        for one in stored {
            if one.is_about(wanted) {
                shared.extend((!one.is_only_about(wanted)).then(|| one.copy.clone()));
                chosen.listing.documents.push(one.copy);
            } else if one.read.is_none() {
                chosen.listing.unexamined += 1;
            } else if one.patients().next().is_none() {
                self.unattributed += 1;
            }
        }
        self.shared.extend(merged(shared));
        self.known |= !chosen.listing.documents.is_empty();
        chosen
    }
}

impl ChosenInPart {
    /// The ids, in lower case, of each merge that these copies tell of. It blocks.
    fn merges_in(&self, mut copies: Vec<&Stored>) -> Result<Vec<[String; 2]>, Error> {
        copies.retain(|copy| self.catalogue.must_serve(copy));
        let mut examiner = Examiner::new(&[], None, None);
        let mut pairs = Vec::new();
        self.part.read_back(&self.catalogue, &copies, |copy, content, whole| {
            let merged = examiner.merged_ids(&copy.name, content, whole);
            pairs.extend(merged.into_iter().map(|pair| pair.map(|id| id.to_lowercase())));
        })?;
        Ok(pairs)
    }
}
