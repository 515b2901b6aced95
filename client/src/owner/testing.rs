//! An owner's part of [`crate::testing`].

#![allow(missing_docs)]

use tracedoor_crypto::encoding::decode;
use tracedoor_import::{
    Feed, Options,
    code_lists::{CodeList, Numbers, Tally, Trees},
};
use tracedoor_storage::owner::{FeedIndex, Journal, Titles};

use super::{
    codes::SegmentCodes,
    journal_files::ReplacedSlots,
    patients::{ErasedPatients, Patients},
    release_log::{LogPart, ReleaseLog},
};

/// What a sealed journal holds.
pub fn reads_journal(bytes: &[u8]) -> bool {
    let Ok((journal, patients)) = decode::<(Journal, Option<Patients>)>(bytes) else {
        return false;
    };
    FeedIndex::new(Some(&journal), Titles::of_new(&journal), Feed::id_and_key);
    journal.edition(patients.is_some());
    journal.clone().joined_with(&Journal::without_keywords(2, Vec::new()));
    ErasedPatients::default().add(&journal, patients);
    true
}

/// A segment's codes, and then its journal.
pub fn reads_codes(bytes: &[u8]) -> bool {
    let Ok((codes, journal)) = decode::<(SegmentCodes, Journal)>(bytes) else { return false };
    let mut tally = Tally::default();
    codes.add_to(&mut tally, &journal);
    tally.rebuild(&CodeList::default(), Numbers::Renewed, &Trees::default());
    true
}

/// Either of the files that a feed keeps beside a journal.
pub fn reads_feed_file(bytes: &[u8]) -> bool {
    decode::<FeedIndex>(bytes).is_ok() || decode::<ReplacedSlots>(bytes).is_ok()
}

/// A list of the log's parts.
pub fn replays_release_log(bytes: &[u8]) -> bool {
    let Ok(parts) = decode::<Vec<LogPart>>(bytes) else { return false };
    let mut log = ReleaseLog::default();
    parts.into_iter().flat_map(|part| part.changes).for_each(|change| log.apply(change));
    log.opted_out();
    for project in log.released.keys() {
        let mut options = Options::default();
        options.omop = true;
        log.complete(*project, &mut options);
        log.is_known_to(&options);
        log.changes_to(*project, log.limits(None));
    }
    true
}
