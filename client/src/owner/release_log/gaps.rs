//! What stands in for a part of the log that its owner has given up.
//!
//! Such a part may have held any project's limits and pseudonyms. So what the log then lacks is never
//! taken to mean that there were none.

use std::collections::BTreeSet;

use super::{ReleaseLog, id_in, identity};
use crate::ProjectId;

impl ReleaseLog {
    pub(in crate::owner) fn has_gaps(&self) -> bool {
        !self.given_up.is_empty()
    }

    /// Whether the logged limits may not be those that this project's documents keep to. That lasts
    /// from a part that is given up, or from a [`Change::Unchecked`](super::Change), until they are next written.
    pub(in crate::owner) fn may_lack_limits(&self, project: Option<ProjectId>) -> bool {
        self.unchecked.contains(&project)
            || (self.has_gaps() && !self.with_later_limits.contains(&project))
    }

    /// The identities that a lost part may have had for `ids`, which are in lower case. A pseudonym
    /// depends on the letter case and the base, so they are in each that is known or likely.
    pub(in crate::owner) fn possible_identities(
        &self,
        ids: &BTreeSet<String>,
        typed: Option<&str>,
    ) -> Vec<String> {
        if !self.has_gaps() {
            return Vec::new();
        }
        let mut bases = BTreeSet::from_iter(self.merges.keys().map(String::as_str).chain([""]));
        let mut written = Vec::from_iter(self.opt_outs.iter().flatten().map(String::as_str));
        written.extend(typed);
        for released in self.released.values() {
            bases.extend(released.people.keys().map(String::as_str));
            for known in released.identities.keys() {
                bases.extend(known.split_once("/Patient/").map(|(base, _)| base));
                written.push(id_in(known));
            }
        }
        let merged = self.merges.values().flat_map(|merges| merges.ids());
        let merged = Vec::from_iter(merged.flat_map(<[String; 2]>::from));
        written.extend(merged.iter().map(String::as_str));
        written.retain(|id| ids.contains(&id.to_lowercase()));

        let mut spellings = ids.clone();
        spellings.extend(ids.iter().map(|id| id.to_uppercase()));
        spellings.extend(written.into_iter().map(String::from));
        spellings.iter().flat_map(|id| bases.iter().map(|base| identity(base, id))).collect()
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_crypto::Bytes;
    use tracedoor_ledger::entry::SegmentId;

    use super::*;
    use crate::owner::{
        limits::Limits,
        release_log::{Change, pseudonym_changes},
    };

    #[test]
    fn limits_are_in_doubt_from_a_lost_part_until_they_are_next_written() {
        let mut log = ReleaseLog::default();
        assert!(!log.may_lack_limits(None));
        for part in [1, 2] {
            log.apply(Change::GivenUp(SegmentId(Bytes([part; 32]))));
            assert!(log.may_lack_limits(None));
            log.changes_to(None, &Limits::NONE).into_iter().for_each(|it| log.apply(it));
            assert!(!log.may_lack_limits(None) && log.changes_to(None, &Limits::NONE).is_empty());
            assert!(log.may_lack_limits(Some(ProjectId(Bytes::ZERO))));
        }
    }

    #[test]
    fn a_lost_identity_is_sought_in_each_known_base_and_letter_case() {
        let mut log = ReleaseLog::default();
        let known = vec!["https://ehr/Patient/7".into()];
        pseudonym_changes(None, known, true).into_iter().for_each(|it| log.apply(it));
        let ids = ["ab".to_owned()].into();
        assert!(log.possible_identities(&ids, Some("Ab")).is_empty());
        log.apply(Change::GivenUp(SegmentId(Bytes::ZERO)));
        let expected = ["AB", "Ab", "ab"]
            .map(|id| [format!("Patient/{id}"), format!("https://ehr/Patient/{id}")]);
        assert_eq!(log.possible_identities(&ids, Some("Ab")), expected.concat());
    }
}
