//! The checkpoint: the latest certified block that a home has seen.
//!
//! A ledger only grows, so one that lacks this block has gone back. The checkpoint moves only to a
//! block that can follow it, and nothing in it is ever sent, since it would mark its user. In a
//! member's home it is the latest block that the member's own node has stored.

use std::path::Path;

use serde::{Deserialize, Serialize};
use tracedoor_config::{Terms, files};
use tracedoor_crypto::{
    format::{self, Version},
    setup::ChainId,
};
use tracedoor_ledger::{CatalogueMark, Header};

use crate::FileError;

const EXPECTED: &str = "this home's checkpoint";
/// Past this many, a mark from the middle makes way.
const MARKS: usize = 64;

/// `checkpoint.json`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Checkpoint {
    version: Version<format::Checkpoint>,
    /// The block. Its certificate was checked when it was seen.
    pub header: Header,
    /// The catalogues of earlier checkpoints, oldest first. Headers alone do not show that one
    /// catalogue extends another, so these wait until the catalogue is next fetched.
    earlier: Vec<CatalogueMark>,
}

impl Checkpoint {
    const FILE: &str = "checkpoint.json";

    /// One that knows only this block.
    pub fn new(header: Header) -> Self {
        Self { version: Version::FIRST, header, earlier: Vec::new() }
    }

    /// That of the home in `dir`, if it has one.
    pub fn read(dir: &Path, chain: ChainId) -> Result<Option<Self>, FileError> {
        let path = dir.join(Self::FILE);
        if !path.try_exists().map_err(FileError::io("read", &path))? {
            return Ok(None);
        }
        let unsound = |cause: String| {
            let step = "Move it away; the home then forgets how far the ledger had come";
            FileError::invalid(&path, EXPECTED, format!("{cause}. {step}"))
        };
        let bytes = files::read(&path, EXPECTED, files::SMALL)?;
        let this: Self =
            serde_json::from_slice(&bytes).map_err(|cause| unsound(cause.to_string()))?;
        if this.header.chain != chain {
            return Err(unsound("it is another network's".into()));
        }
        Ok(Some(this))
    }

    /// Puts it in the place of any that the home in `dir` has.
    pub fn write(&self, dir: &Path) -> Result<(), FileError> {
        files::replace(&dir.join(Self::FILE), &files::to_json(self))
    }

    /// Moves on to a certified block, if that is later and can follow.
    pub(super) fn advance(&mut self, to: &Header) {
        if to.height == self.header.height || !can_follow(&self.header, to) {
            return;
        }
        if to.catalogue != self.header.catalogue {
            self.earlier.push(self.header.catalogue);
        }
        if self.earlier.len() > MARKS {
            self.earlier.remove(MARKS / 2);
        }
        self.header = to.clone();
    }

    /// Every catalogue that a later one must extend.
    pub(super) fn catalogues(&self) -> impl Iterator<Item = CatalogueMark> {
        self.earlier.iter().copied().chain([self.header.catalogue])
    }

    /// Forgets the marks that a catalogue, which ends at `last`, was seen to pass.
    pub(super) fn settle(&mut self, passed: &[CatalogueMark], last: CatalogueMark) {
        // Only a mark that is kept can stand for those before it.
        if self.catalogues().any(|mark| mark == last) {
            self.earlier.retain(|mark| *mark == last || !passed.contains(mark));
        }
    }
}

/// Whether `later` can be `earlier` or a block after it, as far as two headers show.
pub(super) fn can_follow(earlier: &Header, later: &Header) -> bool {
    let catalogue_grew = match later.catalogue.height > earlier.height {
        true => later.catalogue.count > earlier.catalogue.count,
        false => later.catalogue == earlier.catalogue,
    };
    match later.height.0.checked_sub(earlier.height.0) {
        None => false,
        Some(0) => later == earlier,
        Some(1) => later.previous == earlier.hash(),
        Some(_) => catalogue_grew && later.time >= earlier.time,
    }
}

/// Whether former members made this block after their term, as handovers have since shown.
pub(super) fn is_disowned(header: &Header, terms: &Terms) -> bool {
    let past = terms.all().iter().take(terms.at(header.height.next()).term.0 as usize);
    past.into_iter().any(|roster| roster.hash() == header.validators)
}

#[cfg(test)]
mod tests {
    use tracedoor_config::{Height, Roster, Timestamp};
    use tracedoor_crypto::Bytes;
    use tracedoor_ledger::{BlockHash, testing::World};

    use super::*;

    fn mark(count: u64, height: u64) -> CatalogueMark {
        CatalogueMark { count, height: Height(height), digest: Bytes([count as u8; 32]) }
    }

    fn block(height: u64, catalogue: CatalogueMark) -> Header {
        Header {
            version: Version::FIRST,
            chain: ChainId(Bytes::ZERO),
            height: Height(height),
            time: Timestamp::from_millis(height),
            previous: BlockHash(Bytes::ZERO),
            entries: Bytes::ZERO,
            validators: Bytes::ZERO,
            catalogue,
        }
    }

    #[test]
    fn two_headers_show_a_lower_height_another_block_and_a_catalogue_that_lost_an_entry() {
        let seen = block(10, mark(3, 8));
        let child = Header { previous: seen.hash(), ..block(11, mark(3, 8)) };
        for good in [seen.clone(), child, block(20, mark(3, 8)), block(20, mark(4, 11))] {
            assert!(can_follow(&seen, &good), "{good:?}");
        }
        for bad in [
            block(9, mark(3, 8)),
            Header { entries: Bytes([1; 32]), ..seen.clone() },
            block(11, mark(3, 8)),
            block(20, mark(2, 5)),
            block(20, mark(3, 15)),
            block(20, mark(4, 10)),
            Header { time: Timestamp::from_millis(9), ..block(20, mark(3, 8)) },
        ] {
            assert!(!can_follow(&seen, &bad), "{bad:?}");
        }
    }

    #[test]
    fn a_checkpoint_keeps_each_catalogue_until_a_later_one_is_seen_to_extend_it() {
        let mut checkpoint = Checkpoint::new(block(10, mark(3, 8)));
        for shown in [block(5, mark(2, 5)), block(30, mark(2, 5)), block(20, mark(4, 15))] {
            checkpoint.advance(&shown);
        }
        assert_eq!(Vec::from_iter(checkpoint.catalogues()), [mark(3, 8), mark(4, 15)]);
        checkpoint.settle(&[mark(3, 8)], mark(5, 25));
        assert_eq!(checkpoint.catalogues().count(), 2);
        checkpoint.settle(&[mark(3, 8)], mark(4, 15));
        assert_eq!(Vec::from_iter(checkpoint.catalogues()), [mark(4, 15)]);

        (5..200).for_each(|n| checkpoint.advance(&block(10 * n, mark(n, 10 * n))));
        let kept = Vec::from_iter(checkpoint.catalogues());
        assert_eq!((kept.len(), kept[0].count, kept[MARKS].count), (MARKS + 1, 4, 199));
    }

    #[test]
    fn a_block_that_former_members_made_after_their_term_binds_nobody() {
        let first = Terms::first(&World::new(4).genesis);
        let next = Roster::clone(first.current());
        let terms = first.then(Roster { term: first.term().next(), since: Height(11), ..next });
        let by = |terms: &Terms, height| Header {
            validators: terms.hash().0,
            ..block(height, mark(0, 0))
        };
        let blocks = [by(&first, 9), by(&terms, 10), by(&terms, 50), by(&first, 50)];
        assert_eq!(blocks.map(|it| is_disowned(&it, &terms)), [false, false, false, true]);
        assert!(!is_disowned(&by(&terms, 50), &first));
    }
}
