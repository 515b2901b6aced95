//! The model's feeds: how the owner reads its holdings for one, and what an upload to one must leave.

use std::rc::Rc;

use tracedoor_ledger::ListedSegment;

use super::{
    steps::Upload,
    world::{
        Breach, DOCUMENTS, Document, Event, World, feed_and_key, file_of, position_of, require,
    },
};
use crate::owner::{FeedIndex, FeedInput, Holdings, OwnSegments};

impl Upload {
    pub(super) fn feed_input(&self) -> Option<FeedInput<'_>> {
        let keys = self.keys.as_deref()?;
        Some(FeedInput { feed: self.file.into(), keys, is_whole: self.replaces })
    }

    fn gives(&self, document: Document) -> bool {
        self.documents.iter().any(|(given, _)| *given == document)
    }

    /// Whether the document is to be gone once the upload has finished.
    pub(super) fn removes(&self, document: Document) -> bool {
        let has_key = self.keys.iter().flatten().any(|key| *key == u128::from(document / 2));
        file_of(document) == self.file && (self.replaces || has_key) && !self.gives(document)
    }
}

impl World {
    pub(super) fn feed_holdings(&mut self, own: &OwnSegments, input: &FeedInput) -> Holdings {
        let mut holdings = Holdings::default();
        for segment in own.all() {
            if let Some(index) = self.feed_index(segment) {
                holdings.add_for_feed(
                    input,
                    segment,
                    own.written_off.contains(&segment.id),
                    &index,
                );
            }
        }
        holdings
    }

    fn feed_index(&mut self, segment: &ListedSegment) -> Option<Rc<FeedIndex>> {
        let position = position_of(segment.id);
        if let Some(index) = self.indexes.get(&position).filter(|it| it.is_reusable(segment)) {
            self.events.push(Event::IndexReused);
            return Some(index.clone());
        }
        let journal = self.journal_or_stand_in(segment);
        if segment.void && journal.is_none() {
            return None;
        }
        let titles = self.titles(segment, journal.as_deref());
        let key_of = |name: &str| name.bytes().next().map(feed_and_key);
        let index = Rc::new(FeedIndex::new(journal.as_deref(), titles, key_of));
        self.indexes.insert(position, index.clone());
        Some(index)
    }

    /// One bit for each document that some live segment has.
    pub(super) fn stored_documents(&self) -> u16 {
        let all = self.positions().flat_map(|position| self.documents_in(position));
        all.fold(0, |bits, document| bits | 1 << document)
    }

    /// `before` is what was stored when the upload began.
    pub(super) fn check_feed(
        &mut self,
        upload: &Upload,
        before: u16,
        is_finished: bool,
    ) -> Result<(), Breach> {
        let now = self.stored_documents();
        for gone in (0..DOCUMENTS).filter(|it| before & !now & (1 << it) != 0) {
            require(upload.removes(gone), "a feed erases what its input does not replace")?;
            require(is_finished, "a feed erases before all of its input is in")?;
            let other_version = gone ^ 1;
            if upload.gives(other_version) {
                require(now & (1 << other_version) != 0, "a key has neither version")?;
                self.events.extend((!upload.replaces).then_some(Event::KeyReplaced));
            }
            let has_key = upload.keys.iter().flatten().any(|key| *key == feed_and_key(gone).1);
            // A feed here has at most four documents, so any one is over a tenth.
            require(has_key || upload.force, "a feed erases the rest without force")?;
        }
        Ok(())
    }
}
