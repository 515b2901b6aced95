//! An owner's release log: its limits, its patients' opt-outs, and whom it has given pseudonyms.
//!
//! The log is a list of [`Change`]s that only grows, and this module replays it. It belongs to the
//! enrolled owner and not to a collection, so no withdrawal ends it. An upload writes its changes
//! before any document, so whatever is stored is in the log. `parts.rs` keeps it on the servers.

mod aliases;
mod bases;
mod change;
mod gaps;
mod lost;
mod parts;
mod undo;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use tracedoor_import::{Merges, People, Person, Referent, Sex};
use tracedoor_ledger::entry::SegmentId;

use self::change::StoredPerson;
#[cfg(feature = "testing")]
pub(super) use self::parts::LogPart;
pub(super) use self::{
    aliases::{add_linked, has_any},
    change::{Change, pseudonym_changes},
    parts::LatestLog,
};
use super::limits::Limits;
use crate::{ProjectId, import::Options};

/// What the log says of the pool, or of one project.
#[derive(Default)]
pub(super) struct Released {
    pub(super) limits: Limits,
    /// Each `Patient/ID` or `BASE/Patient/ID` that has had facts, and whether its pseudonym is still
    /// in use. That of a merged patient is not.
    pub(super) identities: BTreeMap<String, bool>,
    /// By base.
    people: BTreeMap<String, People>,
    /// Of all its feeds, oldest first.
    referents: Vec<Referent>,
}

/// All the changes so far.
#[derive(Default)]
pub(super) struct ReleaseLog {
    pub(super) released: BTreeMap<Option<ProjectId>, Released>,
    /// By base.
    merges: BTreeMap<String, Merges>,
    pub(super) opt_outs: Vec<Vec<String>>,
    given_up: BTreeSet<SegmentId>,
    /// The projects whose limits were written after the last part was given up.
    with_later_limits: BTreeSet<Option<ProjectId>>,
    /// The projects whose stored documents may break their limits.
    unchecked: BTreeSet<Option<ProjectId>>,
}

/// `Patient/ID`, or `BASE/Patient/ID` unless the base is empty.
pub(super) fn identity(base: &str, id: &str) -> String {
    match base {
        "" => format!("Patient/{id}"),
        base => format!("{base}/Patient/{id}"),
    }
}

/// The id in `Patient/ID` or `BASE/Patient/ID`.
pub(super) fn id_in(identity: &str) -> &str {
    let based = || identity.split_once("/Patient/").map(|(_, id)| id);
    identity.strip_prefix("Patient/").or_else(based).unwrap_or(identity)
}

impl ReleaseLog {
    pub(super) fn apply(&mut self, change: Change) {
        match change {
            Change::Limits { project, facts, shift_dates, withhold, lookups, has_list } => {
                self.with_later_limits.insert(project);
                self.unchecked.remove(&project);
                let limits = &mut self.released.entry(project).or_default().limits;
                let only_patients =
                    has_list.then(|| limits.only_patients.take().unwrap_or_default());
                *limits = Limits { facts, shift_dates, withhold, only_patients, lookups };
            }
            Change::Listed { project, ids, are_listed } => {
                let limits = &mut self.released.entry(project).or_default().limits;
                let list = limits.only_patients.get_or_insert_default();
                for id in ids {
                    if are_listed {
                        list.insert(id)
                    } else {
                        list.remove(&id)
                    };
                }
            }
            Change::Pseudonyms { project, identities, are_in_use } => {
                let known = &mut self.released.entry(project).or_default().identities;
                known.extend(identities.into_iter().map(|identity| (identity, are_in_use)));
            }
            Change::People { project, base, people } => {
                let known = self.released.entry(project).or_default().people.entry(base);
                let known = known.or_default();
                for StoredPerson { id, sex, birth_year, source_id } in people {
                    let sex = sex.and_then(|sex| sex.parse::<Sex>().ok());
                    known.insert(&id, Person { sex, birth_year, source_id });
                }
            }
            Change::Merges { base, merges } => {
                let known = self.merges.entry(base).or_default();
                merges.iter().for_each(|merge| known.restore(merge));
            }
            Change::OptOut(ids) => self.opt_outs.push(ids),
            Change::Undo(ids) => self.opt_outs.retain(|opt_out| !has_any(opt_out, &ids)),
            Change::GivenUp(part) => {
                self.given_up.insert(part);
                self.with_later_limits.clear();
            }
            Change::Referents { project, referents } => {
                self.released.entry(project).or_default().referents.extend(referents);
            }
            Change::Unchecked(project) => drop(self.unchecked.insert(project)),
        }
    }

    pub(super) fn limits(&self, project: Option<ProjectId>) -> &Limits {
        static NONE: Limits = Limits::NONE;
        self.released.get(&project).map_or(&NONE, |released| &released.limits)
    }

    /// Whether a program that ignored the log could release too much.
    fn restricts(&self) -> bool {
        !self.opt_outs.is_empty() || self.released.values().any(|it| it.limits != Limits::NONE)
    }

    /// Each id of OMOP's `PERSON`, with the hospital's own id for that person.
    pub(super) fn source_ids(&self) -> impl Iterator<Item = (&str, &str)> {
        let all = self.released.values().flat_map(|released| released.people.values());
        all.flat_map(People::source_ids)
    }

    /// Gives an upload's options all that earlier uploads and erasures have said of the patients.
    pub(super) fn complete(&self, project: Option<ProjectId>, options: &mut Options) {
        let base = options.base().to_owned();
        options.merges = self.merges.get(&base).cloned().unwrap_or_default();
        if options.facts.is_some() || options.omop {
            options.people = self.people(project, &base).cloned().unwrap_or_default();
        }
        if let Some(released) = self.released.get(&project).filter(|_| options.feed.is_some()) {
            options.referents = released.referents.as_slice().into();
        }
        let opted_out = self.opted_out_by_id();
        opted_out.iter().for_each(|id| options.opted_out.insert(id));
        let all = self.source_ids().take_while(|_| !opted_out.is_empty());
        for (id, source) in all.filter(|(_, source)| opted_out.contains(&source.to_lowercase())) {
            options
                .people
                .insert(id, Person { source_id: Some(source.into()), ..Person::default() });
        }
    }

    /// Whether `options` have each opt-out and each merge that [`Self::complete`] would give them.
    pub(super) fn is_known_to(&self, options: &Options) -> bool {
        let known: HashSet<_> = options.opted_out.ids().collect();
        let merges = self.merges.get(options.base());
        self.opted_out_by_id().iter().all(|id| known.contains(id.as_str()))
            && merges.is_none_or(|merges| merges.beyond(&options.merges).is_empty())
    }

    fn people(&self, project: Option<ProjectId>, base: &str) -> Option<&People> {
        self.released.get(&project)?.people.get(base)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    pub(super) fn with_people(people: &[(&str, &str)]) -> ReleaseLog {
        let person = |(id, source): &(&str, &str)| StoredPerson {
            id: id.to_string(),
            sex: None,
            birth_year: None,
            source_id: Some((*source).into()),
        };
        let people = people.iter().map(person).collect();
        let mut log = ReleaseLog::default();
        log.apply(Change::People { project: None, base: String::new(), people });
        log
    }

    #[test]
    fn options_that_lack_an_opt_out_are_noticed_until_it_is_undone() {
        let mut log = with_people(&[("1", "MRN-A")]);
        log.apply(Change::OptOut(vec!["MRN-A".into()]));
        let mut options = Options::default();
        assert!(log.restricts() && !log.is_known_to(&options));
        log.complete(Some(ProjectId(tracedoor_crypto::Bytes::ZERO)), &mut options);
        assert!(log.is_known_to(&options));
        assert_eq!(options.people.get("1").and_then(|it| it.source_id.as_deref()), Some("MRN-A"));

        log.apply(Change::Undo(log.sure_aliases("1")));
        assert!(!log.restricts() && log.is_known_to(&Options::default()));
    }
}
