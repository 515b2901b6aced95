//! Decides whether a storage server that gave fewer matches than another is to blame.
//!
//! An honest server must never be blamed. So a missing match is excused if the server said that it
//! lacks some of that owner's segments, or if the match or its keyword's head may be in a written-off
//! segment.

use std::collections::BTreeSet;

use tracedoor_config::{MemberId, Terms};
use tracedoor_crypto::peks::OwnerId;
use tracedoor_ledger::{Catalogue, ListedSegment, entry::SegmentId};

use super::{places::Places, postings::ServerAnswer, searched::Searched};

/// The segments that no server has to have, and that their owners have not voided.
#[derive(Default)]
pub(super) struct WrittenOff {
    /// By position in the catalogue.
    segments: BTreeSet<u32>,
    pub(super) owners: BTreeSet<OwnerId>,
}

impl WrittenOff {
    pub(super) fn of(catalogue: &Catalogue, terms: &Terms, searched: &Searched) -> Self {
        let ids = terms.all().iter().flat_map(|roster| &roster.written_off);
        let segments = catalogue.segments();
        let positions = ids.filter_map(|id| catalogue.position(SegmentId(*id)));
        let is_searched = |at: &usize| searched.holders.contains(&segments[*at].manifest.owner);
        Self::among(segments, positions.filter(is_searched))
    }

    fn among(segments: &[ListedSegment], positions: impl Iterator<Item = usize>) -> Self {
        let mut all = Self::default();
        for position in positions.filter(|position| !segments[*position].void) {
            all.segments.insert(position as u32);
            all.owners.insert(segments[position].manifest.owner);
        }
        // Nothing can be missing of an owner whose documents are all erased.
        let has_documents = |it: &&ListedSegment| {
            !it.void && it.erased.len() < it.manifest.documents.count as usize
        };
        all.owners.retain(|owner| {
            segments.iter().filter(has_documents).any(|it| it.manifest.owner == *owner)
        });
        all
    }
}

/// One server's own answer.
pub(super) struct Given {
    pub(super) server: MemberId,
    places: Places,
    lacking: BTreeSet<OwnerId>,
    heads: BTreeSet<OwnerId>,
}

impl Given {
    pub(super) fn new(server: MemberId, answer: &ServerAnswer) -> Self {
        let places = answer.places.clone();
        Self { server, places, lacking: answer.lacking.clone(), heads: answer.heads.clone() }
    }

    /// Whether it left out, with no excuse, a match that another server proved.
    pub(super) fn withholds(
        &self,
        all: &ServerAnswer,
        catalogue: &Catalogue,
        off: &WrittenOff,
    ) -> bool {
        all.places.segments_with_more_than(&self.places).any(|segment| {
            let owner = catalogue.segments()[segment as usize].manifest.owner;
            !self.is_excused(segment, owner, off)
        })
    }

    fn is_excused(&self, segment: u32, owner: OwnerId, off: &WrittenOff) -> bool {
        // A keyword's head is sent once, and opens it in all of its owner's segments.
        let may_lack_the_head = off.owners.contains(&owner) && !self.heads.contains(&owner);
        self.lacking.contains(&owner) || off.segments.contains(&segment) || may_lack_the_head
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_crypto::Bytes;

    use super::*;

    #[test]
    fn a_write_off_excuses_only_its_segment_and_the_heads_that_may_be_in_it() {
        let [lost, other] = [1, 2].map(|n| OwnerId(Bytes([n; 32])));
        let off = WrittenOff { segments: [0].into(), owners: [lost].into() };
        let excused = |heads: &[OwnerId]| {
            let answer =
                ServerAnswer { heads: heads.iter().copied().collect(), ..ServerAnswer::default() };
            let given = Given::new(MemberId(0), &answer);
            [(0, lost), (1, lost), (2, other)].map(|(at, owner)| given.is_excused(at, owner, &off))
        };
        assert_eq!(excused(&[]), [true, true, false]);
        assert_eq!(excused(&[lost]), [true, false, false]);
    }

    #[test]
    fn an_owner_is_named_for_a_written_off_segment_only_while_it_has_some_document() {
        use tracedoor_crypto::segment::Slot;
        use tracedoor_ledger::entry::{Manifest, Part};

        let segment = |owner: u8, is_erased: bool| {
            let part = Part { count: 1, root: Bytes::ZERO };
            let manifest = Manifest {
                owner: OwnerId(Bytes([owner; 32])),
                sequence: 0,
                salt: Bytes::ZERO.into(),
                heads: part,
                postings: part,
                documents: part,
            };
            let erased = is_erased.then_some(Slot(0)).into_iter().collect();
            ListedSegment { id: manifest.segment(), manifest, erased, void: false }
        };
        // The second owner's later document may need a head in its written-off segment.
        let segments = [segment(1, true), segment(2, true), segment(2, false)];
        assert_eq!(WrittenOff::among(&segments, 0..2).owners, [OwnerId(Bytes([2; 32]))].into());
    }
}
