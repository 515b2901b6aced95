//! Owners' sealed journals: taking them, and giving them out.
//!
//! A server keeps one edition of each segment's journal, the latest that the owner has signed. It
//! keeps that for a void segment too, since tracing needs it. An edition that has been replaced
//! names documents that are erased, so it is deleted from the disk and from the object store.

mod files;
mod objects;
mod peers;

use std::{
    collections::BTreeSet,
    io::{self, Write},
    sync::Arc,
    time::Instant,
};

use axum::body::Body;
use parking_lot::Mutex;
use tokio::time::timeout;
use tracedoor_api::{
    BATCH, EditionSummary, FetchJournal, Journals, KeepJournal, read_journal,
    stream::{BLOCK_BYTES, Inflow, blocking},
};
use tracedoor_client::Failure;
use tracedoor_crypto::{
    encoding,
    segment::{SealedJournal, Slot},
    setup::ChainId,
};
use tracedoor_ledger::{
    Refusal,
    entry::{Manifest, SegmentId},
};

pub(crate) use self::files::JournalFiles;
pub(super) use self::objects::{Mirrored, is_superseded};
use super::server::Cs;
use crate::{
    api::{PATIENCE, Request, Who},
    context,
    error::{at_most, storage},
};

/// How far the server has come in getting the journals that are not on its disk.
#[derive(Default)]
pub(super) struct JournalProgress {
    /// The segments whose journals are in the object store, but could not be read from there. It is
    /// `None` until the store has been listed.
    unread: Mutex<Option<BTreeSet<SegmentId>>>,
    /// When it last had all that the other servers have.
    copied: Mutex<Option<Instant>>,
}

/// Checks that a journal is its owner's, and fits its segment.
fn check(chain: ChainId, manifest: &Manifest, journal: &SealedJournal) -> Result<(), Failure> {
    let malformed = |cause: &str| Failure::Malformed(cause.into());
    let signed = journal.check(chain, manifest.owner, manifest.segment().0);
    signed.map_err(|_| malformed("the owner has not signed this journal for this segment"))?;
    match journal.edition.erased.last() {
        Some(last) if last.0 >= manifest.documents.count => {
            Err(malformed("the journal erases a document that its segment does not have"))
        }
        _ => Ok(()),
    }
}

impl Cs {
    pub(super) async fn keep_journal(
        self: Arc<Self>,
        request: Request<KeepJournal>,
    ) -> Result<(), Failure> {
        let Request { call: KeepJournal(manifest), who, rest, .. } = request;
        if who != Who::Owner(manifest.owner) {
            return Err(Failure::Forbidden);
        }
        let inflow = Inflow::new(rest, PATIENCE);
        let this = self.clone();
        let keep = move || {
            let journal = read_journal(inflow)
                .map_err(|cause| Failure::Malformed(format!("no journal follows it ({cause})")))?;
            this.follow()?;
            let is_listed = this.inventory.read().position(manifest.segment()).is_some();
            if !is_listed && !this.folders.has_file(&manifest) {
                return Err(Failure::NotFound);
            }
            this.store_journal(&manifest, &journal)
        };
        self.uploads.run(keep).await
    }

    pub(super) async fn journals(
        self: Arc<Self>,
        request: Request<Journals>,
    ) -> Result<Vec<Option<EditionSummary>>, Failure> {
        let Request { call: Journals(segments), who, .. } = request;
        at_most(&segments, BATCH)?;
        self.await_first_listing().await;
        blocking(move || {
            self.follow()?;
            segments.iter().map(|segment| self.summary_for(who, *segment)).collect()
        })
        .await
    }

    pub(super) async fn journal(
        self: Arc<Self>,
        request: Request<FetchJournal>,
    ) -> Result<Body, Failure> {
        let Request { call: FetchJournal(segment), who, .. } = request;
        self.await_first_listing().await;
        let this = self.clone();
        let read = move || {
            this.follow()?;
            let manifest = this.manifest_for(who, segment)?.ok_or(Failure::NotFound)?;
            match this.journal_files.read(&manifest).map_err(storage)? {
                Some(journal) => Ok(encoding::encode(&journal)),
                None => this.require_no_journal(segment).and(Err(Failure::NotFound)),
            }
        };
        let bytes = self.downloads.run(read).await?;
        let write = move |_: &Self, to: &mut dyn Write| {
            let sent = bytes.chunks(BLOCK_BYTES).try_for_each(|block| to.write_all(block));
            sent.map_err(|_| Failure::Stopping)
        };
        self.stream_reply(write).await
    }

    /// The manifest of a segment that the ledger lists. An owner may ask only about its own.
    fn manifest_for(&self, who: Who, segment: SegmentId) -> Result<Option<Manifest>, Failure> {
        let listed =
            self.inventory.read().catalogue().segment(segment).map(|it| it.manifest.clone());
        match (who, listed) {
            (Who::Owner(owner), Some(manifest)) if owner != manifest.owner => {
                Err(Failure::Forbidden)
            }
            (_, listed) => Ok(listed),
        }
    }

    fn summary_for(&self, who: Who, segment: SegmentId) -> Result<Option<EditionSummary>, Failure> {
        let Some(manifest) = self.manifest_for(who, segment)? else { return Ok(None) };
        match self.journal_files.edition(&manifest).map_err(storage)? {
            Some(edition) => Ok(Some(EditionSummary::from(&*edition))),
            None => self.require_no_journal(segment).map(|()| None),
        }
    }

    /// Waits a moment for the listing of the object store that follows each start.
    async fn await_first_listing(&self) {
        let is_over = |_: &()| {
            self.folders.bucket.as_ref().is_none_or(|bucket| bucket.fault().is_some())
                || self.journal_progress.unread.lock().is_some()
        };
        drop(timeout(context::PATIENCE, self.changes.subscribe().wait_for(is_over)).await);
    }

    /// For a journal that is not on disk: fails unless the object store is known to lack it too.
    fn require_no_journal(&self, segment: SegmentId) -> Result<(), Failure> {
        if self.journal_files.take_loss() {
            *self.journal_progress.unread.lock() = None;
            self.tidy_soon();
        }
        match &*self.journal_progress.unread.lock() {
            _ if self.folders.bucket.is_none() => Ok(()),
            None => self.require_bucket().and(Err(Failure::Busy)),
            Some(unread) if unread.contains(&segment) => Err(Failure::Storage),
            Some(_) => Ok(()),
        }
    }

    /// The documents that a segment's journal says are erased. It blocks.
    pub(super) fn erased_in_journal(&self, manifest: &Manifest) -> io::Result<BTreeSet<Slot>> {
        match self.journal_files.edition(manifest)? {
            Some(edition) => Ok(edition.erased.clone()),
            None => {
                self.require_no_journal(manifest.segment()).map_err(io::Error::other)?;
                Ok(BTreeSet::new())
            }
        }
    }

    /// Checks a journal, keeps it unless the server has a later edition, and carries out its
    /// erasures if its segment is void. It blocks.
    fn store_journal(&self, manifest: &Manifest, journal: &SealedJournal) -> Result<(), Failure> {
        check(self.context.genesis.chain(), manifest, journal)?;
        if self.inventory.read().is_erased(manifest) {
            return Err(Failure::Refused(Refusal::OwnerRevoked));
        }
        let replaced = self.journal_files.keep(manifest, journal)?;
        let mirrored = self.mirror_journal(manifest, replaced);
        let listed = self.inventory.read().catalogue().segment(manifest.segment()).cloned();
        // The amendment may have come since the check, and its tidying before the file.
        if self.inventory.read().is_erased(manifest) {
            self.tidy_soon();
        }
        let reviewed = listed.filter(|it| it.void).map_or(Ok(()), |it| self.review_voided(&it));
        mirrored.and(reviewed).map_err(|cause| {
            self.tidy_soon();
            storage(cause)
        })
    }
}
