//! What happened in a run, and the rules that it must keep whatever the faults were.

mod breaches;
mod documents;
mod ledgers;
mod operating;
mod quota;
mod shares;

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::RangeInclusive,
};

use tracedoor_client::{EntryId, Height, Keyword, Term, Timestamp};
use tracedoor_config::{MemberId, Policy, Roster};
use tracedoor_consensus::testing::Signing;
use tracedoor_crypto::{period::KeyPeriod, quota::Day};
use tracedoor_ledger::BlockHash;

pub(super) use self::{
    operating::{Advice, Probe},
    shares::Holding,
};

#[derive(Clone)]
pub(super) struct Ledger {
    pub(super) member: MemberId,
    pub(super) blocks: BTreeMap<Height, (BlockHash, Vec<EntryId>)>,
    /// Read whole at the end of the run, and not before it was destroyed.
    pub(super) is_final: bool,
}

/// A query record, as it was committed.
#[derive(Clone, Copy)]
pub(super) struct Record {
    pub(super) height: Height,
    pub(super) time: Timestamp,
    /// Whose quota it counts against. Just after midnight, that may be the day before.
    pub(super) day: Day,
}

/// A segment, as it was committed.
#[derive(Clone)]
pub(super) struct Segment {
    pub(super) height: Height,
    pub(super) period: Option<KeyPeriod>,
    /// Its name in an object store.
    pub(super) folder: String,
}

/// One of the load's documents, by its number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Document(pub(super) u32);

/// A key that a user obtained.
#[derive(Clone, Copy)]
pub(super) struct Key {
    pub(super) user: &'static str,
    pub(super) record: EntryId,
}

#[derive(Clone)]
pub(super) struct Upload {
    pub(super) document: Document,
    pub(super) keywords: Vec<Keyword>,
    /// When the first attempt at it began.
    pub(super) begun: Timestamp,
}

/// A search whose answer was given as whole.
#[derive(Clone)]
pub(super) struct Search {
    pub(super) keyword: Keyword,
    /// The record of its key.
    pub(super) record: EntryId,
    /// How many uploads had been acknowledged when it began.
    pub(super) uploads_before: usize,
    /// How many erasures had been.
    pub(super) erasures_before: usize,
    /// How many erasures had been asked for when it ended.
    pub(super) erasures_begun: usize,
    /// What it opened.
    pub(super) found: BTreeSet<Document>,
    /// How many more it counted, as too new for its key.
    pub(super) newer: usize,
}

/// What the clients were told.
#[derive(Clone, Default)]
pub(super) struct Told {
    pub(super) keys: Vec<Key>,
    /// In the order in which they were acknowledged.
    pub(super) uploads: Vec<Upload>,
    /// One after another, so only the last can be under way.
    pub(super) erasures: Vec<Document>,
    pub(super) searches: Vec<Search>,
    /// Each with whether it was what had been uploaded.
    pub(super) downloads: Vec<(Document, bool)>,
    /// Which segment the owner lists each document in.
    pub(super) places: BTreeMap<Document, EntryId>,
}

#[derive(Clone, Default)]
pub(super) struct History {
    pub(super) told: Told,
    pub(super) ledgers: Vec<Ledger>,
    pub(super) records: BTreeMap<EntryId, Record>,
    pub(super) segments: BTreeMap<EntryId, Segment>,
    /// The founders' roster, and each amendment's.
    pub(super) terms: Vec<Roster>,
    /// The shares that were seen in the nodes' homes.
    pub(super) holdings: BTreeSet<Holding>,
    pub(super) signed: BTreeSet<Signing>,
    /// The heights at which a member was made to lie, or to forget its votes without knowing it.
    pub(super) lying: Vec<(MemberId, RangeInclusive<Height>)>,
    /// The documents that could be found and opened at the end.
    pub(super) stored: BTreeSet<Document>,
    /// Erased documents whose bytes a storage server had, after it had said that they were gone.
    pub(super) remains: BTreeSet<(MemberId, Document)>,
    /// Each step that an operator took.
    pub(super) advice: Vec<Advice>,
    pub(super) probes: Vec<Probe>,
    /// The greatest height when the faults stopped.
    pub(super) healed_at: Height,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Breach {
    Fork(Height),
    SignedTwice(MemberId, Height),
    KeyRecorded { by: MemberId, times: usize },
    Stalled(MemberId),
    UploadLost(Document),
    WrongContent(Document),
    PartialAnswer { search: usize, lacks: Document },
    SealedForThePast(Document),
    ReadLater { search: usize, opened: Document },
    NewerUncounted { search: usize },
    ErasedFound { search: usize, opened: Document },
    ErasedStored(Document),
    ErasedKept(MemberId, Document),
    OverQuota { user: &'static str, quota: u32 },
    GroupKeyChanged(Term),
    PublicSharesUnfit(Term),
    ShareUnfit(MemberId, Term),
    AdviceLost { advice: usize, document: Document },
    CheckPassedInVain { probe: usize },
}

impl History {
    pub(super) fn check(&self) -> Result<(), Breach> {
        // First, since the others look each key's record up.
        ledgers::check(self)?;
        // Before the documents, since it names the cause of a loss.
        operating::check(self)?;
        documents::check(self)?;
        quota::check(self)?;
        shares::check(self)
    }

    fn policy_at(&self, height: Height) -> Policy {
        self.terms[self.terms.partition_point(|roster| roster.since <= height) - 1].policy
    }
}
