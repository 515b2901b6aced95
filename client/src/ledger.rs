//! Puts entries on the ledger, and reads them from it.
//!
//! An entry counts as committed only once its receipt has been checked against the roster of its
//! block's term. A listing has no such proof, and is only the word of the members that gave it. If
//! `submit` fails without a refusal, the entry may still be committed later.

use serde::Serialize;
use tracedoor_api::{BATCH, Entries, Receipts, Submit, SubmitBatch};
use tracedoor_config::{MemberId, Timestamp};
use tracedoor_crypto::record::Record;
use tracedoor_ledger::{Entry, EntryId, Header, Height, Kind, Receipt, Refusal, entry::Period};

use crate::{Error, Failure, Fault, Network, NextStep, error::ensure};

/// One line of a listing of the ledger.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LedgerRow {
    /// The entry.
    pub id: EntryId,
    /// Its kind.
    pub kind: Kind,
    /// Its block.
    pub height: Height,
    /// Its block's time.
    pub time: Timestamp,
}

const FALSE_RECEIPT: &str = "it sent a false receipt";
const LISTING: &str = "list the ledger";

impl Network {
    /// The entries of one kind or of all, within a period, oldest first.
    ///
    /// A listing is one member's word: its own node's, for a member. [`Self::receipt`] proves an
    /// entry, and [`Self::export`] the whole ledger.
    pub async fn entries(
        &self,
        kind: Option<Kind>,
        period: Period,
    ) -> Result<Vec<LedgerRow>, Error> {
        self.entries_at(self.survey().await?.height(), kind, period).await
    }

    /// An entry with the proof that it is committed, or `None` if the ledger lacks it.
    pub async fn receipt(&self, id: EntryId) -> Result<Option<Receipt>, Error> {
        let floor = self.survey().await?.height();
        let ids = &[id];
        let mut fanout = self.fanout(None, |member| self.receipts_from(member, floor, ids));
        // One member's word that it is absent may be a lie.
        let mut denials = 0;
        while denials <= self.roster().tolerated() {
            match fanout.next(1).await.map(|(_, mut found)| found.pop().flatten()) {
                Some(None) => denials += 1,
                None if denials == 0 => return Err(fanout.failed("read the ledger")),
                settled => return Ok(settled.flatten()),
            }
        }
        Ok(None)
    }

    pub(crate) async fn entries_at(
        &self,
        floor: Height,
        kind: Option<Kind>,
        period: Period,
    ) -> Result<Vec<LedgerRow>, Error> {
        let list = |member| self.entries_from(member, floor, kind, period);
        self.fanout(None, list).patient().first(LISTING).await
    }

    /// Every entry of a kind, and perhaps some that are made up: a member's own node's listing, or
    /// else those of more members than can lie.
    pub(crate) async fn entries_without_gaps(
        &self,
        kind: Option<Kind>,
    ) -> Result<Vec<LedgerRow>, Error> {
        let floor = self.survey().await?.height();
        let list = |member| self.entries_from(member, floor, kind, Period::default());
        let mut fanout = self.fanout(None, list).patient();
        let mut all = Vec::new();
        for _ in 0..=self.roster().tolerated() {
            let Some((member, listed)) = fanout.next(1).await else {
                return Err(fanout.failed(LISTING));
            };
            if Some(member) == self.own_node() {
                return Ok(listed);
            }
            all.extend(listed);
        }
        Ok(all)
    }

    async fn entries_from(
        &self,
        member: MemberId,
        floor: Height,
        kind: Option<Kind>,
        period: Period,
    ) -> Result<Vec<LedgerRow>, Fault> {
        let mut all = Vec::new();
        let mut next = Some(0);
        while let Some(from) = next {
            let page = self.call(member, floor, &Entries { kind, period, from }).await?;
            let advances = |next| next > from && page.entries.len() == BATCH;
            ensure(page.next.is_none_or(advances), "it sent a listing with no end")?;
            // The floor bounds how many entries there can be, so the listing does end.
            let known = page.entries.iter().take_while(|(_, at)| at.height <= floor);
            let before = all.len();
            all.extend(known.map(|&(id, at)| LedgerRow {
                id,
                kind: at.kind,
                height: at.height,
                time: at.time,
            }));
            let most = floor.0.saturating_mul(tracedoor_ledger::MAX_BLOCK_ENTRIES as u64);
            ensure(all.len() as u64 <= most, "it sent a listing with no end")?;
            next = page.next.filter(|_| all.len() - before == BATCH);
        }
        Ok(all)
    }

    /// Proofs of entries that are known to be committed.
    pub(crate) async fn receipts(
        &self,
        floor: Height,
        ids: &[EntryId],
    ) -> Result<Vec<Receipt>, Error> {
        let all = |member| async move {
            let receipts = self.receipts_from(member, floor, ids).await?;
            receipts.into_iter().collect::<Option<_>>().ok_or(Failure::NotFound.into())
        };
        self.fanout(None, all).patient().first("read the ledger").await
    }

    pub(crate) async fn receipts_from(
        &self,
        member: MemberId,
        floor: Height,
        ids: &[EntryId],
    ) -> Result<Vec<Option<Receipt>>, Fault> {
        let mut all = Vec::with_capacity(ids.len());
        while all.len() < ids.len() {
            let wanted: Vec<_> = ids[all.len()..].iter().take(512).copied().collect();
            let given = self.call(member, floor, &Receipts(wanted.clone())).await?;
            ensure((1..=wanted.len()).contains(&given.len()), FALSE_RECEIPT)?;
            for (receipt, id) in given.iter().zip(wanted) {
                if let Some(receipt) = receipt {
                    ensure(receipt.entry.id() == id, FALSE_RECEIPT)?;
                    self.check_receipt(member, receipt).await?;
                }
            }
            all.extend(given);
        }
        Ok(all)
    }

    /// Puts an entry on the ledger, through whichever member will, and checks the receipt.
    #[doc(hidden)]
    pub async fn submit(
        &self,
        task: &'static str,
        floor: Height,
        entry: impl Into<Entry>,
    ) -> Result<Receipt, Error> {
        let call = &Submit(entry.into());
        let id = call.0.id();
        let submit = |member| async move {
            let answer = self.call(member, floor, call).await;
            if let Err(Fault::Declined(Failure::Refused(Refusal::SerialSpent(other)))) = answer {
                Box::pin(self.check_spent(member, &call.0, other)).await?;
            }
            let receipt = answer?;
            ensure(receipt.entry.id() == id, FALSE_RECEIPT)?;
            self.check_receipt(member, &receipt).await.map(|()| receipt)
        };
        let committed = self.fanout(None, submit).first(task).await;
        let receipt = committed.map_err(|error| error.if_sent(NextStep::LookFor(vec![id])))?;
        self.remember(&receipt.header).await;
        Ok(receipt)
    }

    /// The same, for an entry that the next command, in this home or another, must find.
    pub(crate) async fn publish(
        &self,
        task: &'static str,
        floor: Height,
        entry: impl Into<Entry>,
    ) -> Result<Receipt, Error> {
        let receipt = self.submit(task, floor, entry).await?;
        // It is committed either way, and an error would invite a second one.
        drop(Box::pin(self.confirm(receipt.header.height, task)).await);
        Ok(receipt)
    }

    /// Sends records together, and again while more of them commit. It gives the block of each that
    /// is proved to be committed. Only [`Self::submit`] can tell what became of the others.
    pub(crate) async fn submit_records(&self, records: Vec<Record>) -> Vec<Option<Header>> {
        let mut blocks = vec![None; records.len()];
        loop {
            let open = Vec::from_iter((0..records.len()).filter(|at| blocks[*at].is_none()));
            if open.is_empty() {
                break;
            }
            let call = &SubmitBatch(open.iter().map(|at| records[*at].clone()).collect());
            let mut fanout = self.fanout(None, |member| self.submit_records_to(member, call));
            let Some((_, given)) = fanout.next(1).await else { break };
            for (at, block) in open.into_iter().zip(given) {
                block.iter().for_each(|_| self.progress().record_committed(records[at].id()));
                blocks[at] = block;
            }
        }
        if let Some(latest) = blocks.iter().flatten().max_by_key(|block| block.height) {
            self.remember(latest).await;
        }
        blocks
    }

    /// The blocks of at least one of the records.
    async fn submit_records_to(
        &self,
        member: MemberId,
        call: &SubmitBatch,
    ) -> Result<Vec<Option<Header>>, Fault> {
        let receipts = self.call(member, Height(0), call).await?;
        ensure(receipts.len() == call.0.len(), FALSE_RECEIPT)?;
        ensure(receipts.iter().any(Option::is_some), FALSE_RECEIPT)?;
        let mut certified = Vec::new();
        for (record, receipt) in call.0.iter().zip(&receipts) {
            let Some(Receipt { entry, path, header, certificate }) = receipt else { continue };
            ensure(entry.id() == record.id().into(), FALSE_RECEIPT)?;
            ensure(path.proves(entry.leaf(), &header.entries), FALSE_RECEIPT)?;
            // Most of them share a block.
            if !certified.contains(&header) {
                self.certify(member, header, certificate, FALSE_RECEIPT).await?;
                certified.push(header);
            }
        }
        Ok(receipts.into_iter().map(|receipt| Some(receipt?.header)).collect())
    }

    /// On a member's mere word, a user could be made to give up every slot that it has.
    async fn check_spent(
        &self,
        member: MemberId,
        own: &Entry,
        other: EntryId,
    ) -> Result<(), Fault> {
        let shown = self.receipts_from(member, Height(0), &[other]).await?.pop().flatten();
        let proved = match (own, shown.map(|receipt| receipt.entry)) {
            (Entry::Query(own), Some(Entry::Query(other))) => {
                own.serial().is_some() && own.serial() == other.serial() && own.id() != other.id()
            }
            _ => false,
        };
        ensure(proved, "it said falsely that a part of the quota was used")
    }

    /// Checks a receipt that `member` gave.
    pub(crate) async fn check_receipt(
        &self,
        member: MemberId,
        receipt: &Receipt,
    ) -> Result<(), Fault> {
        let Receipt { entry, path, header, certificate } = receipt;
        ensure(path.proves(entry.leaf(), &header.entries), FALSE_RECEIPT)?;
        self.certify(member, header, certificate, FALSE_RECEIPT).await
    }
}
