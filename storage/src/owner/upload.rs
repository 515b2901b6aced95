//! What one attempt at an upload adds, sends again and erases.
//!
//! The caller asks [`UploadPlan::decide`] about each document of the input, and reports each segment
//! that it commits. A copy is given out to be erased only once the copy that takes its place is
//! committed, so an interruption at any point loses nothing.

use std::collections::{BTreeSet, HashSet};

use tracedoor_crypto::{Keyword, segment::DocumentId};
use tracedoor_ledger::entry::SegmentId;

use super::{
    feed::Omitted,
    holdings::Holdings,
    journal::{Journal, KeywordHash, keyword_hash, short_hash},
    segments::Place,
};

/// What becomes of the keywords that a stored document has.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum KeywordRule {
    /// It keeps them, and gains the input's.
    Add,
    /// It is left with just the input's.
    Set,
}

/// What to do with one document of the input.
pub enum Action {
    /// Put it into a new segment, under these keywords.
    Send(BTreeSet<Keyword>),
    /// Leave it in the segment that it is in.
    Keep(SegmentId),
}

/// An action, and what the owner should be told of it.
pub struct Decision {
    pub action: Action,
    /// The keywords that the document keeps, though the input does not give them.
    pub outdated: Vec<Keyword>,
    /// Whether it is kept only because its journal is lost, so that it gains no keyword.
    pub is_unchecked: bool,
}

impl From<Action> for Decision {
    fn from(action: Action) -> Self {
        Self { action, outdated: Vec::new(), is_unchecked: false }
    }
}

/// What a new segment's documents are to the owner.
#[derive(Debug, Default, PartialEq)]
pub struct Committed {
    /// New documents, and those that were in a written-off segment.
    pub added: u64,
    /// Documents that were there already.
    pub updated: u64,
    /// Of the added documents, those that the owner had erased.
    pub returned: u64,
}

/// The decisions of one attempt at an upload.
pub struct UploadPlan {
    holdings: Holdings,
    rule: KeywordRule,
    relied_on: BTreeSet<SegmentId>,
}

impl UploadPlan {
    pub fn new(holdings: Holdings, rule: KeywordRule) -> Self {
        Self { holdings, rule, relied_on: BTreeSet::new() }
    }

    /// Has a stored document erased at the end, unless the input gives it again. A copy in a void
    /// segment must be named with its place.
    pub fn replace(&mut self, id: DocumentId, in_void: Option<Place>) {
        let Holdings { documents, stale_in_void, .. } = &mut self.holdings;
        documents.entry(id).and_modify(|copy| copy.is_stale = true);
        if let Some(place) = in_void {
            stale_in_void.entry(id).or_default().push(place);
        }
    }

    /// Notes that the input gives a document, so that it is not erased. Says whether it is stored.
    pub fn note_given(&mut self, id: DocumentId) -> bool {
        self.holdings.stale_in_void.remove(&id);
        self.holdings.documents.get_mut(&id).map(|copy| copy.is_stale = false).is_some()
    }

    /// The documents that are being replaced, and that have not come up again so far.
    pub fn stale(&self) -> impl Iterator<Item = DocumentId> {
        let Holdings { documents, stale_in_void, .. } = &self.holdings;
        let stored = documents.iter().filter(|(_, copy)| copy.is_stale).map(|(id, _)| id);
        stored.chain(stale_in_void.keys().filter(|id| !documents.contains_key(id))).copied()
    }

    /// What an input that is to be a whole feed leaves out of it.
    pub fn omitted(&self) -> Omitted {
        self.holdings.omitted(&HashSet::new())
    }

    /// Whether the owner has no document at all.
    pub fn starts_empty(&self) -> bool {
        self.holdings.documents.is_empty()
    }

    /// The keywords whose heads need not be sent.
    pub fn sent_heads(&self) -> &HashSet<KeywordHash> {
        &self.holdings.heads
    }

    /// Where a document is, if it is stored and its keywords are known.
    pub fn place_with_journal(&self, id: DocumentId) -> Option<Place> {
        let copy = self.holdings.documents.get(&id).filter(|copy| copy.keywords.is_some())?;
        Some(self.holdings.place(*copy))
    }

    /// Decides on one document. `stored_keywords` looks a copy up in its journal. It is called only
    /// if the copy's keywords differ from the input's, or if the copy must move.
    pub fn decide<E>(
        &mut self,
        id: DocumentId,
        mut keywords: BTreeSet<Keyword>,
        stored_keywords: impl FnOnce(Place) -> Result<Option<Vec<Keyword>>, E>,
    ) -> Result<Decision, E> {
        self.note_given(id);
        let Some(&copy) = self.holdings.documents.get(&id) else {
            return Ok(Action::Send(keywords).into());
        };
        let place = self.holdings.place(copy);
        let is_same = copy.keywords == Some(short_hash(keyword_hash(&keywords)));
        if is_same && !copy.is_written_off {
            return Ok(self.keep(place).into());
        }
        if self.rule == KeywordRule::Set {
            return Ok(Action::Send(keywords).into());
        }
        // A new copy would lose the keywords that this one has.
        if copy.keywords.is_none() {
            return Ok(Decision { is_unchecked: true, ..self.keep(place).into() });
        }
        let Some(mut outdated) = stored_keywords(place)? else {
            return Ok(self.keep(place).into());
        };
        let had = outdated.len();
        outdated.retain(|keyword| !keywords.contains(keyword));
        keywords.extend(outdated.iter().cloned());
        let must_send = copy.is_written_off || keywords.len() > had;
        let action = if must_send { Action::Send(keywords) } else { self.keep(place) };
        Ok(Decision { outdated, ..action.into() })
    }

    fn keep(&mut self, (segment, _): Place) -> Action {
        self.relied_on.insert(segment);
        Action::Keep(segment)
    }

    /// Whether a document is in a segment that is not written off. If so, that segment is relied on.
    pub fn rely_on(&mut self, id: DocumentId) -> bool {
        let copy = self.holdings.documents.get(&id).filter(|copy| !copy.is_written_off);
        copy.copied().map(|copy| self.keep(self.holdings.place(copy))).is_some()
    }

    /// The segments in which the input's documents were found. The upload must fail unless some
    /// server has each of them.
    pub fn relied_on(&self) -> Vec<SegmentId> {
        Vec::from_iter(self.relied_on.iter().copied())
    }

    /// Takes note of a segment that has committed. `keywords` are the hashes of the journal's.
    pub fn committed(&mut self, journal: &Journal, keywords: Vec<KeywordHash>) -> Committed {
        self.holdings.heads.extend(keywords);
        let mut counts = Committed::default();
        for id in journal.entries().map(|entry| entry.title.id) {
            let Some(&old) = self.holdings.documents.get(&id) else {
                counts.added += 1;
                counts.returned += u64::from(self.holdings.gone.is_erased(id));
                continue;
            };
            counts.added += u64::from(old.is_written_off);
            counts.updated += u64::from(!old.is_written_off);
            self.holdings.supersede(id, old);
        }
        counts
    }

    /// The copies to erase now. Until an old copy is gone, it gets past a `--not` for a keyword that
    /// the new one has.
    pub fn take_superseded(&mut self) -> Vec<Place> {
        std::mem::take(&mut self.holdings.superseded)
    }

    /// Once the whole input is committed: how many documents it gave no longer, and all their copies.
    pub fn take_stale(&mut self) -> (u64, Vec<Place>) {
        let stale = Vec::from_iter(self.stale());
        let in_void = std::mem::take(&mut self.holdings.stale_in_void);
        self.holdings.superseded.extend(in_void.into_values().flatten());
        for id in &stale {
            if let Some(copy) = self.holdings.documents.remove(id) {
                self.holdings.supersede(*id, copy);
            }
        }
        (stale.len() as u64, self.take_superseded())
    }
}
