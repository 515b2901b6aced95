//! What every node serves: its copy of the ledger.

mod oversight;
mod waits;

use std::sync::Arc;

use futures::future::join_all;
use parking_lot::Mutex;
use serde::Serialize;
use tracedoor_api::{
    BATCH, Blocks, CataloguePage, Entries, Greeting, Hello, KEYWORD_BATCH, LatestEpoch, Listing,
    Lookup, Readers, ReadersPage, Receipts, Submit, SubmitBatch,
};
use tracedoor_client::Failure;
use tracedoor_config::Timestamp;
use tracedoor_crypto::{encoding, reg::Epoch};
use tracedoor_ledger::{
    Block, Certificate, Entry, EntryId, Facts, Height, Index, Kind, Location, Receipt, Refusal,
    StateError,
};

use self::waits::Waits;
use crate::{
    api::{Request, Routes, Who},
    context::{Context, PATIENCE, lost},
    error::{at_most, storage},
};

/// A page ends with the item that takes it past this.
const PAGE_BYTES: usize = 2 << 20;

pub(crate) struct Ledger {
    context: Arc<Context>,
    submitted: Waits<Location>,
    /// The receipt that began an epoch. Every user asks for it, before anything else.
    begun: Mutex<Option<(Epoch, Receipt)>>,
}

impl Ledger {
    pub(crate) fn start(context: &Arc<Context>, routes: &mut Routes) {
        let this = &Arc::new(Self {
            context: context.clone(),
            submitted: Waits::new(),
            begun: Mutex::default(),
        });
        routes.call(this, Self::hello).call(this, Self::submit).call(this, Self::submit_batch);
        routes.call(this, Self::epoch).call(this, Self::catalogue).call(this, Self::entries);
        routes.call(this, Self::project_records);
        routes.call(this, Self::receipts).call(this, Self::blocks).call(this, Self::lookup);
        routes.call(this, Self::reader_counts).call(this, Self::usage);
        routes.call(this, Self::readers);
    }

    async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Context) -> Result<T, StateError> + Send + 'static,
    ) -> Result<T, Failure> {
        let context = self.context.clone();
        self.context.reads.run(move || read(&context).map_err(storage)).await
    }

    async fn hello(self: Arc<Self>, _: Request<Hello>) -> Result<Greeting, Failure> {
        self.context.greeting()
    }

    async fn submit(self: Arc<Self>, request: Request<Submit>) -> Result<Receipt, Failure> {
        let Submit(entry) = request.call;
        self.commit(entry).await
    }

    async fn submit_batch(
        self: Arc<Self>,
        request: Request<SubmitBatch>,
    ) -> Result<Vec<Option<Receipt>>, Failure> {
        let SubmitBatch(records) = request.call;
        at_most(&records, KEYWORD_BATCH)?;
        let outcomes = join_all(records.into_iter().map(|it| self.commit(it.into()))).await;
        match outcomes.first() {
            Some(Err(failure)) if outcomes.iter().all(Result::is_err) => Err(failure.clone()),
            _ => Ok(outcomes.into_iter().map(Result::ok).collect()),
        }
    }

    /// Waits a moment for an entry to be committed.
    async fn commit(&self, entry: Entry) -> Result<Receipt, Failure> {
        let context = &self.context;
        // It would be refused, and its maker could not yet make another.
        if entry.kind() == Kind::Query && context.store().chain().docket().epoch_is_due() {
            return Err(Failure::Behind(context.summary().height));
        }
        // By leaf, not id: a copy with a false proof has the same id, and must not share its fate.
        let id = entry.id();
        let leaf = entry.leaf();
        let bytes = encoding::encode(&entry).len();
        let owned = context.clone();
        let wait = self.submitted.join(leaf, bytes, async move { owned.commit(entry).await });
        match tokio::time::timeout(PATIENCE, wait).await {
            Ok(committed) => committed.and_then(|_| context.receipt(id)),
            Err(_) => context.quorum().and(Err(Failure::Pending)),
        }
    }

    async fn epoch(self: Arc<Self>, _: Request<LatestEpoch>) -> Result<Option<Receipt>, Failure> {
        let epoch = self.context.summary().epoch;
        let Some(last) = epoch.0.checked_sub(1) else { return Ok(None) };
        if let Some((_, receipt)) = self.begun.lock().as_ref().filter(|(kept, _)| *kept == epoch) {
            return Ok(Some(receipt.clone()));
        }
        let read = move |context: &Context| {
            let id = context.nth_id(Index::Kind(Kind::Epoch), last.into())?;
            context.store().receipt(id)?.ok_or_else(lost)
        };
        let receipt = self.read(read).await?;
        *self.begun.lock() = Some((epoch, receipt.clone()));
        Ok(Some(receipt))
    }

    async fn catalogue(
        self: Arc<Self>,
        request: Request<CataloguePage>,
    ) -> Result<Vec<(Entry, Height)>, Failure> {
        let CataloguePage(range) = request.call;
        self.read(move |context| {
            let end = range.end.min(context.summary().count(Index::Catalogue));
            let entry = |n| context.nth(Index::Catalogue, n).map(|(entry, at)| (entry, at.height));
            page((range.start..end).map(entry))
        })
        .await
    }

    async fn entries(self: Arc<Self>, request: Request<Entries>) -> Result<Listing, Failure> {
        let call = request.call;
        let listing = self.read(move |context| list(context, &call)).await?;
        request.program.reads(listing.entries.iter().map(|(_, at)| at.kind)).map(|()| listing)
    }

    async fn receipts(
        self: Arc<Self>,
        request: Request<Receipts>,
    ) -> Result<Vec<Option<Receipt>>, Failure> {
        let Receipts(ids) = request.call;
        at_most(&ids, BATCH)?;
        let revoked = match request.who {
            Who::Owner(id) => {
                self.context.store().owner(id).map_err(storage)?.is_none_or(|owner| owner.revoked)
            }
            _ => false,
        };
        let read = |context: &Context| page(ids.into_iter().map(|id| context.store().receipt(id)));
        let receipts = self.read(read).await?;
        // A revoked owner may look for what it can still write, which its catalogue shows anyway.
        let is_its_kind = |receipt: &Receipt| {
            matches!(receipt.entry.kind(), Kind::Erasure | Kind::Void | Kind::Withdrawal)
        };
        if revoked && !receipts.iter().flatten().all(is_its_kind) {
            return Err(Failure::Refused(Refusal::OwnerRevoked));
        }
        request.program.reads(receipts.iter().flatten().map(|receipt| receipt.entry.kind()))?;
        Ok(receipts)
    }

    async fn blocks(
        self: Arc<Self>,
        request: Request<Blocks>,
    ) -> Result<Vec<(Block, Certificate)>, Failure> {
        let Blocks(from) = request.call;
        let read = self.read(move |context| {
            let heights = from.0.max(1)..=context.summary().height.0;
            page(heights.map(|height| context.store().block(Height(height))?.ok_or_else(lost)))
        });
        let blocks = read.await?;
        request
            .program
            .reads(blocks.iter().flat_map(|(block, _)| &block.entries).map(Entry::kind))?;
        Ok(blocks)
    }

    async fn readers(self: Arc<Self>, request: Request<Readers>) -> Result<ReadersPage, Failure> {
        let Readers { project, epoch, from } = request.call;
        self.read(move |context| {
            let entries = context.store().readers(project, epoch)?.entries;
            let receipt = |id: &EntryId| context.store().receipt(*id)?.ok_or_else(lost);
            let from = match from {
                Readers::LAST => entries.len().saturating_sub(1),
                from => from as usize,
            };
            let receipts = page(entries.iter().skip(from).map(receipt))?;
            Ok(ReadersPage { receipts, total: entries.len() as u32 })
        })
        .await
    }

    async fn lookup(
        self: Arc<Self>,
        request: Request<Lookup>,
    ) -> Result<Vec<Option<EntryId>>, Failure> {
        let Lookup(tags) = request.call;
        at_most(&tags, BATCH)?;
        self.read(move |context| tags.into_iter().map(|tag| context.store().tagged(tag)).collect())
            .await
    }
}

fn page<T: Serialize>(
    items: impl Iterator<Item = Result<T, StateError>>,
) -> Result<Vec<T>, StateError> {
    let mut page = Vec::new();
    let mut bytes = 0;
    for item in items.take(BATCH) {
        let item = item?;
        bytes += encoding::encode(&item).len();
        page.push(item);
        if bytes > PAGE_BYTES {
            break;
        }
    }
    Ok(page)
}

pub(crate) fn located(
    context: &Context,
    index: Index,
    n: u64,
) -> Result<(EntryId, Location), StateError> {
    let id = context.nth_id(index, n)?;
    Ok((id, context.store().location(id)?.ok_or_else(lost)?))
}

/// How many of a list's entries are from before `time`. Time never goes back, so it bisects.
pub(crate) fn count_before(
    context: &Context,
    index: Index,
    time: Timestamp,
) -> Result<u64, StateError> {
    let mut low = 0;
    let mut high = context.summary().count(index);
    while low < high {
        let middle = low.midpoint(high);
        if located(context, index, middle)?.1.time < time {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    Ok(low)
}

fn list(
    context: &Context,
    Entries { kind, period, from }: &Entries,
) -> Result<Listing, StateError> {
    let index = kind.map_or(Index::All, Index::Kind);
    let first = period.since.map_or(Ok(0), |since| count_before(context, index, since))?;
    let mut entries = Vec::new();
    for n in first.max(*from)..context.summary().count(index) {
        let (id, at) = located(context, index, n)?;
        if !period.contains(at.time) {
            break;
        }
        if entries.len() == BATCH {
            return Ok(Listing { entries, next: Some(n) });
        }
        entries.push((id, at));
    }
    Ok(Listing { entries, next: None })
}
