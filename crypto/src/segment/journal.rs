//! An owner's journal of one segment, as the storage servers keep it: sealed under the owner's seed,
//! and signed with the owner's key.
//!
//! The key is derived from the segment's id, so one segment's journal never opens as another's. An
//! owner seals a journal again when it erases documents or learns more about them. Each such
//! [`Edition`] is public and signed, so that a server can tell which of two is the later.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::Slot;
use crate::{
    Blob, Error, Rng, SecretKey, aead,
    format::{self, Version},
    hash::{Digest, Hasher, Label},
    peks::{OwnerId, OwnerSeed},
    setup::ChainId,
    signature::{Message, Signature, SigningKey},
};

/// Which state of a segment's journal this is. Both parts only grow.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Edition {
    /// The documents that the owner has erased. The ledger takes no erasure for a void segment, so
    /// for one of those this is the only list that is whole.
    pub erased: BTreeSet<Slot>,
    /// How much the journal says of each document. The owner raises it when it learns more.
    pub detail: u16,
}

impl Edition {
    /// Whether this edition has all that `other` has, so that it may take its place.
    pub fn covers(&self, other: &Self) -> bool {
        self.detail >= other.detail && self.erased.is_superset(&other.erased)
    }
}

/// One edition of a segment's journal.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SealedJournal {
    version: Version<format::SealedJournal>,
    /// The segment's id.
    pub segment: Digest,
    /// Which edition it is.
    pub edition: Edition,
    sealed: Blob,
    signature: Signature,
}

impl SealedJournal {
    /// The longest encoding. A segment's names and keywords fill at most 64 MiB.
    pub const MAX_BYTES: u64 = 96 << 20;
    const LEAST_PADDING: usize = 1024;

    /// Seals `journal`, padded so that its length gives away only its first four bits.
    pub fn new(
        chain: ChainId,
        seed: &OwnerSeed,
        key: &SigningKey,
        segment: Digest,
        edition: Edition,
        journal: Vec<u8>,
        rng: &mut impl Rng,
    ) -> Self {
        let step = (journal.len().next_power_of_two() / 16).max(Self::LEAST_PADDING);
        let sealed =
            aead::seal_fresh(&sealing_key(chain, seed, segment), aead::pad(journal, step), rng);
        let signature = key.sign(&message(chain, segment, &edition, &sealed));
        Self { version: Version::FIRST, segment, edition, sealed, signature }
    }

    /// Checks that this owner signed it, for this segment.
    pub fn check(&self, chain: ChainId, owner: OwnerId, segment: Digest) -> Result<(), Error> {
        owner
            .key()
            .verify(&message(chain, segment, &self.edition, &self.sealed), &self.signature)?;
        if self.segment == segment { Ok(()) } else { Err(Error::Signature) }
    }

    /// The journal's bytes. Only [`Self::check`] vouches for the edition.
    pub fn open(&self, chain: ChainId, seed: &OwnerSeed) -> Result<Zeroizing<Vec<u8>>, Error> {
        let mut journal = aead::open_fresh(&sealing_key(chain, seed, self.segment), &self.sealed)?;
        let length = aead::unpad(&journal)?.len();
        journal.truncate(length);
        Ok(journal)
    }
}

fn sealing_key(chain: ChainId, seed: &OwnerSeed, segment: Digest) -> SecretKey {
    Hasher::keyed(&seed.0, Label::JournalKey).put(chain).put(segment).key()
}

fn message(chain: ChainId, segment: Digest, edition: &Edition, sealed: &Blob) -> Message {
    Message::new(Label::JournalSignature, chain, &(segment, edition, sealed))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Bytes, testing::rng};

    const CHAIN: ChainId = ChainId(Bytes([1; 32]));
    const SEGMENT: Digest = Bytes([2; 32]);

    fn sealed(length: usize) -> (OwnerSeed, OwnerId, SealedJournal) {
        let seed = OwnerSeed::random(&mut rng(1));
        let key = SigningKey::random(&mut rng(2));
        let edition = Edition { erased: [Slot(3)].into(), detail: 1 };
        let journal =
            SealedJournal::new(CHAIN, &seed, &key, SEGMENT, edition, vec![7; length], &mut rng(3));
        (seed, OwnerId(key.verifying_key().0), journal)
    }

    #[test]
    fn it_opens_only_for_its_owner_and_as_its_own_segments() {
        let (seed, owner, journal) = sealed(5);
        assert_eq!(journal.check(CHAIN, owner, SEGMENT), Ok(()));
        assert_eq!(*journal.open(CHAIN, &seed).unwrap(), [7; 5]);
        assert!(journal.open(CHAIN, &OwnerSeed::random(&mut rng(4))).is_err());

        let other = Bytes([9; 32]);
        assert!(journal.check(CHAIN, owner, other).is_err());
        let relabelled = SealedJournal { segment: other, ..journal };
        assert!(relabelled.check(CHAIN, owner, other).is_err());
        assert!(relabelled.check(CHAIN, owner, SEGMENT).is_err());
        assert!(relabelled.open(CHAIN, &seed).is_err());
    }

    #[test]
    fn nobody_else_can_change_its_edition() {
        let (_, owner, mut journal) = sealed(5);
        journal.edition.erased.insert(Slot(4));
        assert_eq!(journal.check(CHAIN, owner, SEGMENT), Err(Error::Signature));
    }

    #[test]
    fn journals_of_about_one_length_seal_to_the_same_length() {
        let length = |plain| sealed(plain).2.sealed.0.len();
        assert_eq!(length(0), length(1000));
        assert_eq!(length(99_000), length(106_000));
    }

    #[test]
    fn an_edition_covers_only_those_that_it_has_all_of() {
        let edition = |slots: &[u32], detail| Edition {
            erased: slots.iter().copied().map(Slot).collect(),
            detail,
        };
        assert!(edition(&[1, 2], 1).covers(&edition(&[1], 1)));
        assert!(!edition(&[2, 3], 1).covers(&edition(&[1], 1)));
        assert!(!edition(&[1, 2], 0).covers(&edition(&[1], 1)));
    }
}
