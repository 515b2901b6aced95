//! The changes of which the release log is made, and those that an upload must write.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use tracedoor_crypto::Keyword;
use tracedoor_import::{Lookup, Person, Referent, StoredMerge};
use tracedoor_ledger::entry::SegmentId;

use super::ReleaseLog;
use crate::{ProjectId, import::Import, owner::limits::Limits};

/// The most entries in one change, so that a part of the log stays within a journal's size.
const ENTRIES: usize = 10_000;

/// Its encoding is stored, so a new kind goes last. A `project` of `None` is the pool.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::owner) enum Change {
    /// Without `has_list`, the list of patients is dropped.
    Limits {
        project: Option<ProjectId>,
        facts: bool,
        shift_dates: Option<u16>,
        withhold: BTreeSet<Keyword>,
        lookups: BTreeSet<Lookup>,
        has_list: bool,
    },
    /// These patients join the list, or leave it.
    Listed {
        project: Option<ProjectId>,
        ids: Vec<String>,
        are_listed: bool,
    },
    /// These patients have facts under their own pseudonyms, or have them no longer.
    Pseudonyms {
        project: Option<ProjectId>,
        identities: Vec<String>,
        are_in_use: bool,
    },
    People {
        project: Option<ProjectId>,
        base: String,
        people: Vec<StoredPerson>,
    },
    Merges {
        base: String,
        merges: Vec<StoredMerge>,
    },
    /// The ids of one patient, beginning with the one that the owner gave.
    OptOut(Vec<String>),
    /// Ends each opt-out that has one of these ids, which are in lower case.
    Undo(BTreeSet<String>),
    /// The owner does without this part of the log, which is lost.
    GivenUp(SegmentId),
    Referents {
        project: Option<ProjectId>,
        referents: Vec<Referent>,
    },
    /// The stored documents may break the limits, until those are next written.
    Unchecked(Option<ProjectId>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::owner) struct StoredPerson {
    pub(super) id: String,
    pub(super) sex: Option<String>,
    pub(super) birth_year: Option<i16>,
    pub(super) source_id: Option<Box<str>>,
}

/// One change for each run of `entries` that fits into one.
fn in_runs<T: Clone>(entries: Vec<T>, change: impl Fn(Vec<T>) -> Change) -> Vec<Change> {
    entries.chunks(ENTRIES).map(|run| change(run.to_vec())).collect()
}

impl ReleaseLog {
    /// What must be written so that the part has these `limits`.
    pub(in crate::owner) fn changes_to(
        &self,
        project: Option<ProjectId>,
        limits: &Limits,
    ) -> Vec<Change> {
        let earlier = self.limits(project);
        if earlier == limits && !self.may_lack_limits(project) {
            return Vec::new();
        }
        let Limits { facts, shift_dates, withhold, only_patients, lookups } = limits.clone();
        let has_list = only_patients.is_some();
        let mut changes =
            vec![Change::Limits { project, facts, shift_dates, withhold, lookups, has_list }];
        if let Some(list) = &only_patients {
            let earlier = earlier.only_patients.clone().unwrap_or_default();
            for (ids, are_listed) in [(&earlier - list, false), (list - &earlier, true)] {
                let listed = |ids| Change::Listed { project, ids, are_listed };
                changes.extend(in_runs(Vec::from_iter(ids), listed));
            }
        }
        changes
    }

    /// What `import` says of its patients, and the log does not.
    pub(in crate::owner) fn news_in(
        &self,
        project: Option<ProjectId>,
        import: &Import,
    ) -> Vec<Change> {
        let options = import.options();
        let base = || options.base().to_owned();
        let known = self.released.get(&project).map(|released| &released.identities);
        let is_in_use = |it: &&String| known.is_some_and(|known| known.get(*it) == Some(&true));
        let identities = import.identities().iter().filter(|it| !is_in_use(it)).cloned().collect();
        let mut changes = pseudonym_changes(project, identities, true);

        if options.facts.is_some() || options.omop {
            let known = self.people(project, options.base());
            let is_new =
                |(id, it): &(&str, &Person)| known.and_then(|all| all.get(id)) != Some(*it);
            let people = import.people().iter().filter(is_new).map(|(id, person)| StoredPerson {
                id: id.into(),
                sex: person.sex.map(|sex| sex.to_string()),
                birth_year: person.birth_year,
                source_id: person.source_id.clone(),
            });
            let change = |people| Change::People { project, base: base(), people };
            changes.extend(in_runs(people.collect(), change));
        }
        let referents = import.new_referents().chunks(ENTRIES);
        changes.extend(referents.map(|run| Change::Referents { project, referents: run.into() }));
        // The document that tells of a merge may be erased, and an opt-out must still follow it.
        let merges = import.merges().beyond(&options.merges);
        changes.extend(in_runs(merges, |merges| Change::Merges { base: base(), merges }));
        changes
    }
}

pub(in crate::owner) fn pseudonym_changes(
    project: Option<ProjectId>,
    identities: Vec<String>,
    are_in_use: bool,
) -> Vec<Change> {
    in_runs(identities, |identities| Change::Pseudonyms { project, identities, are_in_use })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_changed_list_of_patients_is_written_as_its_difference_and_replays_whole() {
        let listing = |ids: Option<&[&str]>| Limits {
            only_patients: ids.map(|ids| ids.iter().map(|id| id.to_string()).collect()),
            ..Limits::NONE
        };
        let mut log = ReleaseLog::default();
        let steps: [(Option<&[&str]>, usize); 5] = [
            (Some(&["a", "b", "c"]), 3),
            (Some(&["a", "b", "d"]), 2),
            (Some(&["a", "b", "d"]), 0),
            (None, 0),
            (Some(&["z"]), 1),
        ];
        for (ids, expected) in steps {
            let changes = log.changes_to(None, &listing(ids));
            let written = changes.iter().map(|change| match change {
                Change::Listed { ids, .. } => ids.len(),
                _ => 0,
            });
            assert_eq!(written.sum::<usize>(), expected);
            changes.into_iter().for_each(|change| log.apply(change));
            assert!(*log.limits(None) == listing(ids));
        }
    }
}
