//! Gives out titles, contents and whole segments.
//!
//! A title or a content is refused as soon as the ledger lists its document as erased, even if the
//! bytes are not deleted yet. An owner may read only its own documents, and only the owner may read the
//! copy of a void segment. A user may read only the pool, and a reader only its project.

use std::{
    io::{BufWriter, Write},
    sync::Arc,
    thread,
};

use axum::body::Body;
use rayon::prelude::*;
use tracedoor_api::{
    BATCH, Contents, FetchSegment, SealedTitle, Titles,
    stream::{BLOCK_BYTES, Outflow, blocking},
};
use tracedoor_client::Failure;
use tracedoor_crypto::segment::Slot;
use tracedoor_ledger::entry::SegmentId;

use super::{
    file::{Damage, SegmentFile},
    server::Cs,
};
use crate::{
    api::{PATIENCE, Request, Who, access},
    error::at_most,
};

/// How many small documents are asked of an object store at once.
const AHEAD: usize = 16;

impl Cs {
    /// Refuses what is erased, even if its bytes are not gone yet, and other owners' documents. What
    /// is kept of a void segment is for its owner alone.
    fn may_read(&self, who: Who, places: &[(SegmentId, Slot)]) -> Result<(), Failure> {
        at_most(places, BATCH)?;
        self.follow()?;
        let time = self.context.latest_time();
        let inventory = self.inventory.read();
        places.iter().try_for_each(|&(segment, slot)| {
            let listed = inventory.catalogue().segment(segment).ok_or(Failure::NotFound)?;
            let owner = listed.manifest.owner;
            let is_own = who == Who::Owner(owner);
            if !is_own {
                access::may_search(who, inventory.catalogue().collection(owner), time)?;
            }
            let is_there = if is_own && listed.void {
                self.voided.has_document(segment, slot, self.context.now())
            } else {
                inventory.held(segment).is_some()
                    && slot.0 < listed.manifest.documents.count
                    && !listed.erased.contains(&slot)
            };
            is_there.then_some(()).ok_or(Failure::NotFound)
        })
    }

    /// Does something with a segment that [`Self::may_read`] has allowed.
    fn read<T>(
        &self,
        segment: SegmentId,
        read: impl FnOnce(&SegmentFile) -> Result<T, Damage>,
    ) -> Result<T, Failure> {
        let void = self.inventory.read().catalogue().segment(segment).filter(|it| it.void).cloned();
        match void {
            Some(listed) => self.with_voided(&listed, read),
            None => self.read_held(segment, read),
        }
    }

    /// Fails unless it serves a segment. Another server takes `NotFound` to mean that this one has
    /// lost it, so that is said only once this one has looked, and is sure.
    fn require_held(&self, segment: SegmentId) -> Result<(), Failure> {
        self.follow()?;
        let Err(failure) = self.read_held(segment, |_| Ok(())) else { return Ok(()) };
        let inventory = self.inventory.read();
        let lacking =
            inventory.position(segment).filter(|position| inventory.lacking().contains(position));
        drop(inventory);
        let is_untried = lacking.is_some_and(|at| !self.lacks.lock().contains_key(&at));
        Err(if is_untried || self.doubt(segment).is_some() { Failure::Lacking } else { failure })
    }

    pub(super) async fn titles(
        self: Arc<Self>,
        request: Request<Titles>,
    ) -> Result<Vec<SealedTitle>, Failure> {
        let this = self.clone();
        let Request { call: Titles(places), who, .. } = request;
        let read = move || {
            this.may_read(who, &places)?;
            let titles = |run: &[(SegmentId, Slot)]| {
                this.read(run[0].0, |file| {
                    run.par_iter().map(|(_, slot)| file.title(*slot)).collect()
                })
            };
            let runs: Result<Vec<Vec<_>>, _> =
                places.chunk_by(|a, b| a.0 == b.0).map(titles).collect();
            runs.map(|runs| runs.into_iter().flatten().collect())
        };
        self.searches.run(read).await
    }

    pub(super) async fn contents(
        self: Arc<Self>,
        request: Request<Contents>,
    ) -> Result<Body, Failure> {
        let this = self.clone();
        let Request { call: Contents(places), who, .. } = request;
        let places = blocking(move || this.may_read(who, &places).map(|()| places)).await?;
        self.require_bucket()?;
        self.stream_reply(move |this, to| {
            if this.folders.bucket.is_some() {
                return places.chunks(AHEAD).try_for_each(|some| this.read_ahead(some, to));
            }
            places.chunk_by(|a, b| a.0 == b.0).try_for_each(|run| {
                this.read(run[0].0, |file| {
                    run.iter().try_for_each(|(_, slot)| file.content(*slot, to))
                })
            })
        })
        .await
    }

    pub(super) async fn segment(
        self: Arc<Self>,
        request: Request<FetchSegment>,
    ) -> Result<Body, Failure> {
        let FetchSegment(segment) = request.call;
        let this = self.clone();
        blocking(move || this.require_held(segment)).await?;
        self.require_bucket()?;
        self.stream_reply(move |this, to| this.read_held(segment, |file| file.copy(to))).await
    }

    /// A store answers slowly but many at a time, so small documents are fetched side by side.
    fn read_ahead(&self, places: &[(SegmentId, Slot)], to: &mut dyn Write) -> Result<(), Failure> {
        let early = |&(segment, slot): &(SegmentId, Slot)| {
            self.read(segment, |file| {
                let is_small = file.content_bytes(slot)? <= BLOCK_BYTES as u64;
                let mut bytes = Vec::new();
                is_small.then(|| file.content(slot, &mut bytes).map(|()| bytes)).transpose()
            })
        };
        thread::scope(|scope| {
            let asked =
                Vec::from_iter(places.iter().map(|place| scope.spawn(move || early(place))));
            asked.into_iter().zip(places).try_for_each(|(asked, &(segment, slot))| {
                match asked.join().map_err(|_| Failure::Storage)?? {
                    Some(bytes) => to.write_all(&bytes).map_err(|_| Failure::Stopping),
                    None => self.read(segment, |file| file.content(slot, to)),
                }
            })
        })
    }

    /// Streams what `write` writes. If that fails midway, the stream ends early, and the reader,
    /// which knows its length, turns to another server.
    pub(super) async fn stream_reply(
        self: Arc<Self>,
        write: impl FnOnce(&Self, &mut dyn Write) -> Result<(), Failure> + Send + 'static,
    ) -> Result<Body, Failure> {
        let turn = self.downloads.turn().await?;
        let (outflow, body) = Outflow::new(PATIENCE);
        tokio::task::spawn_blocking(move || {
            let _turn = turn;
            let mut to = BufWriter::with_capacity(BLOCK_BYTES, outflow);
            drop(write(&self, &mut to));
        });
        Ok(Body::from_stream(body))
    }
}
