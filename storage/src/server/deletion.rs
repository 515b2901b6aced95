//! When a server deletes or rewrites what it has.
//!
//! Nothing goes on a guess. A staged segment goes only if it can no longer commit or has waited too
//! long to, and a journal only for an edition that has all that it has.

use std::{collections::BTreeSet, time::Duration};

use tracedoor_config::Timestamp;
use tracedoor_crypto::segment::{Edition, Slot};
use tracedoor_ledger::ListedSegment;

/// How long a server keeps a sound copy of a void segment, in case its owner was wrong.
pub const KEPT_FOR: Duration = Duration::from_secs(30 * 24 * 60 * 60);

/// Whether a file must be written again, without the documents that are erased.
pub fn has_erased_documents(listed: &ListedSegment, cut_out: &BTreeSet<Slot>) -> bool {
    !listed.erased.is_subset(cut_out)
}

/// Whether the copy of a void segment is to be deleted. `listed` has the journal's erasures as well
/// as the ledger's. `first_seen` is when the copy was first found to be sound, if ever.
pub fn is_due_for_deletion(
    listed: &ListedSegment,
    first_seen: Option<Timestamp>,
    now: Timestamp,
) -> bool {
    listed.erased.len() >= listed.manifest.documents.count as usize
        || first_seen.is_some_and(|time| time.plus(KEPT_FOR) <= now)
}

/// Two editions of a journal, of which each has something that the other lacks.
#[derive(Debug, PartialEq)]
pub struct Rival;

/// Whether an offered edition takes the place of the one that is kept.
pub fn replaces_edition(offered: &Edition, kept: Option<&Edition>) -> Result<bool, Rival> {
    match kept {
        Some(kept) if kept.covers(offered) => Ok(false),
        Some(kept) if !offered.covers(kept) => Err(Rival),
        _ => Ok(true),
    }
}

/// What is known of a segment that a server has signed for, and whose file is still staged.
pub struct Staged {
    pub sequence: u64,
    /// The number that its owner's next segment must have. `None` if the owner can commit no more.
    pub next_sequence: Option<u64>,
    pub is_committed: bool,
    /// Whether the server serves it from another file.
    pub is_held: bool,
    /// Whether it has waited too long to commit, by a ledger that lacks no block.
    pub has_expired: bool,
}

/// What to do with a staged file.
#[derive(Debug, PartialEq)]
pub enum StagedFate {
    Keep,
    /// Delete the file alone, since the segment is served.
    Duplicate,
    /// Delete the file and the segment's journal.
    Abandoned,
}

impl Staged {
    pub fn fate(&self) -> StagedFate {
        let may_commit = self.next_sequence.is_some_and(|next| next <= self.sequence);
        match self.is_committed {
            true if self.is_held => StagedFate::Duplicate,
            false if !may_commit || self.has_expired => StagedFate::Abandoned,
            _ => StagedFate::Keep,
        }
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_crypto::{Bytes, peks::OwnerId, segment::Salt};
    use tracedoor_ledger::entry::{Manifest, Part};

    use super::*;

    #[test]
    fn a_copy_goes_30_days_after_it_was_first_seen_or_with_its_last_document() {
        let part = Part { count: 2, root: Bytes::ZERO };
        let manifest = Manifest {
            owner: OwnerId(Bytes::ZERO),
            sequence: 0,
            salt: Salt::from(Bytes::ZERO),
            heads: part,
            postings: part,
            documents: part,
        };
        let with_erased = |slots: std::ops::Range<u32>| ListedSegment {
            id: manifest.segment(),
            manifest: manifest.clone(),
            erased: slots.map(Slot).collect(),
            void: true,
        };
        let time = |text: &str| text.parse::<Timestamp>().unwrap();
        let seen = Some(time("2030-01-01T12:00:00Z"));
        assert!(!is_due_for_deletion(&with_erased(0..1), seen, time("2030-01-31T11:59:59Z")));
        assert!(is_due_for_deletion(&with_erased(0..1), seen, time("2030-01-31T12:00:00Z")));
        assert!(!is_due_for_deletion(&with_erased(0..1), seen, time("2020-01-01T00:00:00Z")));
        assert!(!is_due_for_deletion(&with_erased(0..1), None, time("2099-01-01T00:00:00Z")));
        assert!(is_due_for_deletion(&with_erased(0..2), None, time("2020-01-01T00:00:00Z")));
    }

    #[test]
    fn only_an_edition_that_has_all_of_the_kept_one_and_more_replaces_it() {
        let edition = |slots: &[u32], detail| Edition {
            erased: slots.iter().copied().map(Slot).collect(),
            detail,
        };
        let kept = edition(&[1], 1);
        assert_eq!(replaces_edition(&kept, None), Ok(true));
        assert_eq!(replaces_edition(&edition(&[1, 2], 1), Some(&kept)), Ok(true));
        assert_eq!(replaces_edition(&edition(&[1], 2), Some(&kept)), Ok(true));
        assert_eq!(replaces_edition(&kept, Some(&kept)), Ok(false));
        assert_eq!(replaces_edition(&edition(&[], 0), Some(&kept)), Ok(false));
        for rival in [edition(&[2], 1), edition(&[1, 2], 0)] {
            assert_eq!(replaces_edition(&rival, Some(&kept)), Err(Rival));
        }
    }
}
