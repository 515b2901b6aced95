//! The model's ledger, what each segment really holds, and what searches should find.

use std::{
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
    sync::LazyLock,
    time::Duration,
};

use tracedoor_config::Timestamp;
use tracedoor_crypto::{
    Bytes, Keyword,
    segment::{DocumentId, Slot, Title},
};
use tracedoor_ledger::{ListedSegment, entry::SegmentId};

use super::server::Server;
use crate::owner::{FeedIndex, Journal, KeywordHash, keyword_hash};

pub(super) const KEYWORDS: usize = 5;
/// Three files have two rows each, and each row has two versions.
pub(super) const DOCUMENTS: u8 = 12;

pub(super) static VOCABULARY: LazyLock<[(Keyword, KeywordHash); KEYWORDS]> = LazyLock::new(|| {
    let keywords = ["a", "b", "c", "d", "e"].map(|text| Keyword::new(text).unwrap());
    keywords.map(|keyword| (keyword.clone(), keyword_hash([&keyword])))
});

/// A document's number.
pub(super) type Document = u8;
/// One bit for each keyword of the vocabulary.
pub(super) type Keywords = u8;
/// A rule that was broken.
pub(super) type Breach = &'static str;

pub(super) fn require(holds: bool, breach: Breach) -> Result<(), Breach> {
    holds.then_some(()).ok_or(breach)
}

pub(super) fn file_of(document: Document) -> u8 {
    document / 4
}

/// In a feed, each file is a feed of its own and each row is a key.
pub(super) fn feed_and_key(document: Document) -> (u64, u128) {
    (file_of(document).into(), (document / 2).into())
}

/// No id is zero, since a stand-in journal gives that id to its erased documents.
pub(super) fn title(document: Document) -> Title {
    Title { id: DocumentId(Bytes([document + 1; 16])), name: char::from(document).into(), size: 1 }
}

pub(super) fn document_of(id: DocumentId) -> Document {
    id.0.0[0] - 1
}

/// A segment's id starts with its sequence number, which is also its position in the catalogue.
pub(super) fn position_of(id: SegmentId) -> u32 {
    id.0.0[0].into()
}

pub(super) fn numbers(keywords: Keywords) -> impl Iterator<Item = usize> {
    (0..KEYWORDS).filter(move |n| keywords & (1 << n) != 0)
}

pub(super) fn spelled(keywords: Keywords) -> BTreeSet<Keyword> {
    numbers(keywords).map(|n| VOCABULARY[n].0.clone()).collect()
}

pub(super) fn bits<'a>(keywords: impl IntoIterator<Item = &'a Keyword>) -> Keywords {
    keywords.into_iter().fold(0, |all, it| all | 1 << (it.as_str().as_bytes()[0] - b'a'))
}

/// For each keyword, one bit for each document.
#[derive(Default, PartialEq)]
pub(super) struct KeywordMap(pub(super) [u16; KEYWORDS]);

impl KeywordMap {
    pub(super) fn add(&mut self, document: Document, keywords: Keywords) {
        numbers(keywords).for_each(|n| self.0[n] |= 1 << document);
    }

    pub(super) fn keep_only(&mut self, document: Document, keywords: Keywords) {
        numbers(!keywords).for_each(|n| self.0[n] &= !(1 << document));
    }

    pub(super) fn remove(&mut self, document: Document) {
        self.keep_only(document, 0);
    }
}

/// What was really put into a segment.
pub(super) struct Sealed {
    pub(super) heads: Keywords,
    /// By slot.
    pub(super) documents: Vec<(Document, Keywords)>,
    /// The slots that the owner has erased for any reason, on the ledger or in the journal.
    pub(super) erased: BTreeSet<Slot>,
    /// The slots whose bytes must go, since the owner was told that their documents are erased.
    pub(super) promised_gone: BTreeSet<Slot>,
}

impl Sealed {
    pub(super) fn slots(&self) -> impl Iterator<Item = (Slot, Document, Keywords)> {
        (0..).zip(&self.documents).map(|(slot, (document, under))| (Slot(slot), *document, *under))
    }
}

#[derive(Default)]
pub(super) struct Ledger {
    pub(super) segments: Vec<ListedSegment>,
    pub(super) written_off: BTreeSet<u32>,
    /// The segment that each commit, void and write-off was about, in order.
    pub(super) changes: Vec<u32>,
    pub(super) days: u64,
}

impl Ledger {
    pub(super) fn now(&self) -> Timestamp {
        Timestamp::from_millis(0).plus(Duration::from_secs(self.days * 24 * 60 * 60))
    }
}

/// What a run must come across, if it is to show anything.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Event {
    /// A whole search that had to find exactly the map's documents, and some.
    ExactSearch,
    SentAgain,
    Replaced,
    /// A delta erased another version of a key that it gave.
    KeyReplaced,
    ForceNeeded,
    IndexReused,
    Interrupted,
    Resealed,
    HeadsSentAgain,
    Voided,
    ErasedFromVoidCopy,
    Recovered,
    Fetched,
}

impl Event {
    pub(super) const ALL: [Self; 13] = [
        Self::ExactSearch,
        Self::SentAgain,
        Self::Replaced,
        Self::KeyReplaced,
        Self::ForceNeeded,
        Self::IndexReused,
        Self::Interrupted,
        Self::Resealed,
        Self::HeadsSentAgain,
        Self::Voided,
        Self::ErasedFromVoidCopy,
        Self::Recovered,
        Self::Fetched,
    ];
}

#[derive(Default)]
pub(super) struct World {
    random: u64,
    pub(super) ledger: Ledger,
    /// By position.
    pub(super) sealed: Vec<Sealed>,
    /// The journals in the owner's home, by position.
    pub(super) home: Vec<Option<Rc<Journal>>>,
    /// The feeds' indexes in the owner's home, by position.
    pub(super) indexes: BTreeMap<u32, Rc<FeedIndex>>,
    pub(super) servers: [Server; 2],
    /// What a whole search must find.
    pub(super) must: KeywordMap,
    /// What it may find. That is more only after an interruption or a loss.
    pub(super) may: KeywordMap,
    /// The keywords that had a head written off since the owner last finished an upload.
    pub(super) awaiting_heads: Keywords,
    pub(super) events: Vec<Event>,
}

impl World {
    pub(super) fn new(seed: u64) -> Self {
        Self { random: seed, ..Self::default() }
    }

    /// A number below `bound`, by SplitMix64, which is fast even in a build that is not optimised.
    pub(super) fn below(&mut self, bound: usize) -> usize {
        self.random = self.random.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut mixed = self.random;
        mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ (mixed >> 31)) % bound as u64) as usize
    }

    pub(super) fn one_in(&mut self, bound: usize) -> bool {
        self.below(bound) == 0
    }

    pub(super) fn positions(&self) -> std::ops::Range<u32> {
        0..self.sealed.len() as u32
    }

    pub(super) fn listed(&self, position: u32) -> &ListedSegment {
        &self.ledger.segments[position as usize]
    }

    pub(super) fn is_served(&self, position: u32) -> bool {
        self.servers.iter().any(|server| server.state.holds(position))
    }

    pub(super) fn has_journal(&self, position: u32) -> bool {
        self.home[position as usize].is_some()
            || self.servers.iter().any(|server| server.journals.contains_key(&position))
    }

    /// Whether a server would send the title of each document that the ledger does not list as erased.
    pub(super) fn has_titles(&self, position: u32) -> bool {
        let files = self.servers.iter().filter_map(|server| server.files.get(&position));
        files.into_iter().any(|cut_out| cut_out.is_subset(&self.listed(position).erased))
    }

    /// Whether the owner has any way to tell what is in a segment.
    pub(super) fn is_readable(&self, position: u32) -> bool {
        self.has_journal(position) || self.has_titles(position)
    }

    /// The documents of a live segment that are not erased.
    pub(super) fn documents_in(&self, position: u32) -> impl Iterator<Item = Document> {
        let listed = self.listed(position);
        let slots = self.sealed[position as usize].slots();
        let remaining = slots.filter(|(slot, ..)| !listed.void && !listed.erased.contains(slot));
        remaining.map(|(_, document, _)| document)
    }

    /// The live segments that have a document, oldest first.
    pub(super) fn copies(&self, document: Document) -> Vec<u32> {
        self.positions().filter(|at| self.documents_in(*at).any(|it| it == document)).collect()
    }
}
