//! The reading and erasing that an upload to a feed does. `storage/src/owner/feed.rs` has its rules.
//!
//! A delta must cost little however large its feed is, though its keys may be in every segment. So it
//! reads each segment's [`FeedIndex`] in place of the journal. It also rewrites no journal when it
//! erases: an erasure is there to drop a name, and a feed's names are only keyed hashes.

use futures::{StreamExt, TryStreamExt, stream};
use tracedoor_api::stream::blocking;
use tracedoor_import::Feed;
use tracedoor_ledger::{
    Height, ListedSegment,
    entry::{Body, Erasure},
};
use tracedoor_storage::owner::{
    ErasureCause, FeedIndex, FeedInput, Holdings, Omitted, Place, erasures,
};

use super::{
    Owner, Stored, UploadOptions,
    holdings::OwnCatalogue,
    journal_files::{note_replaced, read_feed_index, write_feed_index},
};
use crate::{Error, NextStep, import::Import};

/// How many segments' indexes are read at a time.
const READS_AT_ONCE: usize = 2;
/// How many segments' erasures wait for a block at a time.
const ERASURES_AT_ONCE: usize = 32;

/// `None` unless `import` is for a feed.
pub(super) fn feed_input(import: &Import, options: UploadOptions) -> Option<FeedInput<'_>> {
    let (feed, keys) = import.feed_keys()?;
    Some(FeedInput { feed, keys, is_whole: options.replace })
}

pub(super) fn require_force(omitted: Omitted, options: UploadOptions) -> Result<(), Error> {
    if options.force || !omitted.needs_force() {
        return Ok(());
    }
    let Omitted { documents, of } = omitted;
    let cause = format!(
        "nothing was changed, since these files lack {documents} of the feed's {of} documents, which is over a tenth"
    );
    Err(Error::with_step(cause, NextStep::SendAsDeltaOrForce))
}

impl Owner {
    /// [`require_force`], before an upload has erased the documents that are `breaking` its limits,
    /// or has written to the release log.
    pub(super) async fn require_force_beforehand(
        &self,
        catalogue: &OwnCatalogue,
        import: &Import,
        options: UploadOptions,
        breaking: &[Stored],
    ) -> Result<(), Error> {
        let input = feed_input(import, options).filter(|it| it.is_whole && !options.force);
        let Some(input) = input else { return Ok(()) };
        let holdings = self.feed_holdings(catalogue, input).await?;
        require_force(holdings.omitted(&breaking.iter().map(|copy| copy.id).collect()), options)
    }

    /// What it has stored of the documents that `input` replaces.
    pub(super) async fn feed_holdings(
        &self,
        catalogue: &OwnCatalogue,
        input: FeedInput<'_>,
    ) -> Result<Holdings, Error> {
        let own = &catalogue.segments;
        let reads = Vec::from_iter(own.all().map(|segment| self.feed_index(catalogue, segment)));
        let mut indexes = stream::iter(reads).buffered(READS_AT_ONCE);
        let mut holdings = Holdings::default();
        for segment in own.all() {
            if let Some(index) = indexes.try_next().await?.flatten() {
                holdings.add_for_feed(
                    &input,
                    segment,
                    own.written_off.contains(&segment.id),
                    &index,
                );
            }
        }
        Ok(holdings)
    }

    /// `None` for a void segment of which nothing is known.
    async fn feed_index(
        &self,
        catalogue: &OwnCatalogue,
        segment: &ListedSegment,
    ) -> Result<Option<FeedIndex>, Error> {
        let dir = self.dir.clone();
        let listed = segment.clone();
        if let Some(index) = blocking(move || read_feed_index(&dir, &listed)).await? {
            return Ok(Some(index));
        }
        let journal = self.journal_or_stand_in(catalogue, segment).await?;
        if segment.void && journal.is_none() {
            return Ok(None);
        }
        let titles = self.titles(catalogue, segment, journal.as_ref()).await?;
        let dir = self.dir.clone();
        let listed = segment.clone();
        blocking(move || {
            let index = FeedIndex::new(journal.as_ref(), titles, Feed::id_and_key);
            if index.is_reusable(&listed) {
                // A home that cannot be written can still preview an upload.
                drop(write_feed_index(&dir, listed.id, &index));
            }
            Ok(Some(index))
        })
        .await
    }

    /// As [`Self::erase_places`], for the documents that a feed has replaced.
    pub(super) async fn erase_from_feed(
        &self,
        catalogue: &OwnCatalogue,
        places: Vec<Place>,
    ) -> Result<Height, Error> {
        let mut in_void = Vec::new();
        let mut entries = Vec::new();
        for erasure in erasures(&catalogue.segments, places) {
            let segment = erasure.segment.id;
            if erasure.goes_on_the_ledger() {
                let slots = Vec::from_iter(erasure.slots);
                entries.push(Erasure { owner: self.keys.id(), segment, slots });
            } else {
                in_void.extend(erasure.slots.into_iter().map(|slot| (segment, slot)));
            }
        }
        let height = self.erase_places(catalogue, in_void, ErasureCause::Upload).await?;
        let commit = |entry: Erasure| async move {
            let signed = entry.clone().sign(self.network.genesis().chain(), &self.keys.key);
            let receipt = self.network.submit("erase", catalogue.height, signed).await?;
            let dir = self.dir.clone();
            blocking(move || note_replaced(&dir, entry.segment, entry.slots)).await?;
            Ok(receipt.header.height)
        };
        let heights = stream::iter(entries).map(commit).buffer_unordered(ERASURES_AT_ONCE);
        heights.try_fold(height, async |highest, height| Ok(highest.max(height))).await
    }
}
