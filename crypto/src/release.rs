//! Derives what an owner needs to release less than whole records: the key of its pseudonyms, and
//! the mark by which it finds its own release log on the ledger.
//!
//! Both come from the enrolled owner's seed, and not from a collection's. So a patient keeps one
//! pseudonym in a project even if the owner withdraws from it and contributes again.

use crate::{
    Bytes, Rng, SecretKey,
    hash::{Hasher, Label},
    peks::OwnerSeed,
    period::KeyPeriod,
    project::ProjectId,
    segment::Salt,
    setup::ChainId,
};

/// The key of an owner's pseudonyms, date shifts and feeds' names in one project, or in the pool.
#[derive(Debug, Clone)]
pub struct ReleaseKey(SecretKey);

impl ReleaseKey {
    /// A key that belongs to no owner.
    pub fn random(rng: &mut impl Rng) -> Self {
        Self(SecretKey::random(rng))
    }

    /// A pseudorandom function of `input`.
    pub fn hash(&self, input: &[u8]) -> [u8; 32] {
        Hasher::keyed(&self.0, Label::ReleaseHash).put(input).finish().0
    }
}

/// The bytes of a marked salt that are random. The others are a tag of those.
const NONCE_BYTES: usize = 16;

impl OwnerSeed {
    /// `None` is the pool. One project's key says nothing of another's.
    pub fn release_key(&self, chain: ChainId, project: Option<ProjectId>) -> ReleaseKey {
        ReleaseKey(Hasher::keyed(&self.0, Label::ReleaseKey).put(chain).encoded(&project).key())
    }

    /// A fresh salt that only this seed can tell from a random one.
    pub fn marked_salt(&self, period: Option<KeyPeriod>, rng: &mut impl Rng) -> Salt {
        let mut salt = Salt::new(period, rng);
        let tag = self.salt_tag(&salt);
        salt.random.0[NONCE_BYTES..].copy_from_slice(&tag.0);
        salt
    }

    /// Whether [`Self::marked_salt`] made it.
    pub fn has_marked(&self, salt: &Salt) -> bool {
        salt.random.0[NONCE_BYTES..] == self.salt_tag(salt).0
    }

    fn salt_tag(&self, salt: &Salt) -> Bytes<16> {
        Hasher::keyed(&self.0, Label::ReleaseMark).put(&salt.random.0[..NONCE_BYTES]).finish()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::testing::rng;

    #[test]
    fn each_owner_network_and_project_has_a_key_of_its_own() {
        let hash = |seed: u8, chain: u8, project: Option<u8>| {
            let project = project.map(|id| ProjectId(Bytes([id; 32])));
            let seed = OwnerSeed(SecretKey::new([seed; 32]));
            seed.release_key(ChainId(Bytes([chain; 32])), project).hash(b"Patient/1")
        };
        let pool = hash(1, 1, None);
        let others = [hash(2, 1, None), hash(1, 2, None), hash(1, 1, Some(0)), hash(1, 1, Some(1))];
        assert_eq!(pool, hash(1, 1, None));
        assert_eq!(BTreeSet::from_iter(others.into_iter().chain([pool])).len(), 5);
    }

    #[test]
    fn only_its_own_seed_knows_a_marked_salt() {
        let seed = OwnerSeed::random(&mut rng(1));
        let salt = seed.marked_salt(None, &mut rng(2));
        assert!(seed.has_marked(&salt));
        assert!(!OwnerSeed::random(&mut rng(3)).has_marked(&salt));
        assert!(!seed.has_marked(&Salt::new(None, &mut rng(2))));
    }
}
