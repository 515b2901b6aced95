//! Repeats the changes that a restored ledger has lost.
//!
//! Another copy of the home may have gone on without them, and the ledger cannot show whether one has.
//! So they are repeated only as far as they release less.

use std::collections::BTreeSet;

use super::{Change, ReleaseLog};

impl ReleaseLog {
    /// Applies what is to be repeated of the `lost` changes, and gives that.
    pub(super) fn repeat(&mut self, lost: Vec<Change>) -> Vec<Change> {
        let listing = self.released.iter().filter(|(_, it)| it.limits.only_patients.is_some());
        let with_list = BTreeSet::from_iter(listing.map(|(project, _)| *project));
        let mut repeated = Vec::new();
        for change in lost {
            let changes = match change {
                Change::Undo(_) => continue,
                Change::Listed { project, are_listed: true, .. }
                    if with_list.contains(&project) =>
                {
                    continue;
                }
                // The facts under these pseudonyms are back, and must be issued again.
                Change::Pseudonyms { are_in_use: false, .. } => continue,
                Change::Limits { project, facts, shift_dates, withhold, lookups, has_list } => {
                    let now = self.limits(project);
                    let joined = Change::Limits {
                        project,
                        facts: facts || now.facts,
                        shift_dates: now.shift_dates.or(shift_dates),
                        withhold: &withhold | &now.withhold,
                        lookups: &lookups | &now.lookups,
                        has_list: has_list || now.only_patients.is_some(),
                    };
                    vec![joined, Change::Unchecked(project)]
                }
                other => vec![other],
            };
            changes.iter().for_each(|change| self.apply(change.clone()));
            repeated.extend(changes);
        }
        repeated
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::owner::{limits::Limits, release_log::pseudonym_changes};

    fn limits(codes: &[&str], patients: &[&str]) -> Limits {
        Limits {
            withhold: codes.iter().map(|code| code.parse().unwrap()).collect(),
            only_patients: (!patients.is_empty())
                .then(|| patients.iter().map(|id| id.to_string()).collect()),
            ..Limits::NONE
        }
    }

    fn set(log: &mut ReleaseLog, limits: &Limits) -> Vec<Change> {
        let changes = log.changes_to(None, limits);
        changes.iter().for_each(|change| log.apply(change.clone()));
        changes
    }

    #[test]
    fn lost_limits_are_joined_with_the_ledgers_and_the_stored_documents_are_checked_again() {
        let exported = limits(&["A1"], &["1", "2", "3"]);
        let cases = [
            (
                &exported,
                limits(&["A1", "B1"], &["1", "2", "4"]),
                limits(&["A1", "C1"], &["1", "3"]),
            ),
            (&exported, Limits::NONE, limits(&["B1", "C1", "A1"], &["1"])),
            (&Limits::NONE, limits(&["A1", "B1"], &["1"]), limits(&["C1"], &[])),
        ];
        for (exported, lost, since) in cases {
            let [mut home, mut ledger, mut rebuilt] = [(); 3].map(|()| ReleaseLog::default());
            set(&mut home, exported);
            let lost = set(&mut home, &lost);
            let mut all = [set(&mut ledger, exported), set(&mut ledger, &since)].concat();
            all.extend(ledger.repeat(lost));
            all.into_iter().for_each(|change| rebuilt.apply(change));
            let joined = limits(&["A1", "B1", "C1"], &["1"]);
            for mut log in [ledger, rebuilt] {
                assert!(*log.limits(None) == joined && log.may_lack_limits(None));
                set(&mut log, &joined);
                assert!(!log.may_lack_limits(None));
            }
        }
    }

    #[test]
    fn neither_an_undo_nor_the_end_of_a_pseudonym_is_repeated() {
        let mut log = ReleaseLog::default();
        let mut lost = vec![Change::OptOut(vec!["5".into()]), Change::Undo(["5".into()].into())];
        for are_in_use in [true, false] {
            lost.extend(pseudonym_changes(None, vec!["Patient/old".into()], are_in_use));
        }
        assert_eq!(log.repeat(lost).len(), 2);
        assert!(log.opted_out().contains("5") && log.released[&None].identities["Patient/old"]);
    }
}
