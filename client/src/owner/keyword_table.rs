//! Tells which keywords an owner has already listed with the CA for its other parts.
//!
//! Each part has heads of its own, but the CA has one table, and charges the enrolled owner for each
//! keyword that it is sent. A keyword counts as listed only if a segment with its head is on the ledger
//! now, since a restored ledger may have lost rows that this home remembers sending.

use std::collections::HashSet;

use tracedoor_api::stream::blocking;
use tracedoor_storage::owner::{KeywordHash, keyword_hash};

use super::{Owner, journal_files::read_journal_file};
use crate::Error;

impl Owner {
    /// It goes by the journals that are in the home. A missing one only has its keywords listed again.
    pub(super) async fn listed_for_other_parts(&self) -> Result<HashSet<KeywordHash>, Error> {
        if self.network.roster().policy.projects.is_none() {
            return Ok(HashSet::new());
        }
        let whole = self.snapshot().await?.catalogue;
        let enrolled = self.enrolled.id();
        let parts = whole.collections_of(enrolled).map(|it| it.entry.id).chain([enrolled]);
        let others = parts.filter(|part| *part != self.keys.id());
        let segments =
            others.flat_map(|it| whole.positions_of(it)).map(|at| &whole.segments()[*at]);
        let with_heads = segments.filter(|segment| segment.manifest.heads.count > 0);
        let segments = Vec::from_iter(with_heads.map(|segment| segment.id));
        let dir = self.dir.clone();
        blocking(move || {
            let mut listed = HashSet::new();
            for segment in segments {
                if let Some(journal) = read_journal_file(&dir, segment)? {
                    listed.extend(journal.named(&journal.heads).map(|it| keyword_hash([it])));
                }
            }
            Ok(listed)
        })
        .await
    }
}
