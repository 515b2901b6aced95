//! The steward's side of a project. All that it needs derives from the owner's seed and the ledger.
//!
//! Each attempt at an epoch has a fresh nonce, and so a key of its own: an entry that was sent and
//! never committed may have given out credentials.

use rayon::prelude::*;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{ProjectEpoch, ProjectId, ProjectKey, Reader, ReaderTag, key_statement};
use crate::{
    Blob, Bytes, Error, Rng, SecretKey, aead,
    hash::{Digest, Hasher, Label},
    issuer::Issuer,
    peks::{OwnerId, OwnerSeed},
    reg::{Epoch, IssuedCredential},
    setup::ChainId,
};

/// An owner, as the steward of any number of projects.
#[derive(Debug, Clone)]
pub struct Steward {
    chain: ChainId,
    id: OwnerId,
    seed: SecretKey,
}

/// One reader's credential, as it stands on the ledger. Only that reader and the steward can tell
/// whose it is.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReaderRow {
    /// What the reader finds it by.
    pub tag: ReaderTag,
    /// The steward's signature on the reader's key, with its proof.
    pub credential: IssuedCredential,
}

/// Keeps those who have not been given a roll from testing guesses against its hash.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct RollSalt(Digest);

impl RollSalt {
    /// What the ledger keeps of a roll.
    pub fn hash(&self, project: ProjectId, roll: &impl Serialize) -> Digest {
        Hasher::new(Label::Roll).put(self.0).put(project).encoded(roll).finish()
    }
}

impl Steward {
    /// The owner with this id and seed.
    pub fn new(chain: ChainId, id: OwnerId, seed: &OwnerSeed) -> Self {
        Self { chain, id, seed: Hasher::keyed(&seed.0, Label::StewardSeed).put(chain).key() }
    }

    fn derive(&self, label: Label, epoch: Epoch, nonce: Bytes<32>) -> Hasher {
        Hasher::keyed(&self.seed, label).number(epoch.0).put(nonce)
    }

    pub(crate) fn issuer(&self, epoch: Epoch, nonce: Bytes<32>) -> Issuer {
        Issuer::derive(&self.derive(Label::StewardEpoch, epoch, nonce))
    }

    /// A new key. No credential under any other key is good under it.
    pub fn begin(&self, epoch: Epoch, rng: &mut impl Rng) -> ProjectEpoch {
        let nonce = Bytes::random(rng);
        let issuer = self.issuer(epoch, nonce);
        let key = issuer.key(epoch);
        let proof =
            key_statement(self.chain, self.id, nonce, &key).prove([&issuer.x, &issuer.y], rng);
        ProjectEpoch { key: ProjectKey::pack(&key), nonce, proof }
    }

    /// A row for each reader, sorted by tag, so that a row's place says nothing of whose it is.
    /// It fails unless this steward began the `epoch`.
    pub fn admit(&self, epoch: &ProjectEpoch, readers: &[Reader]) -> Result<Vec<ReaderRow>, Error> {
        let ProjectEpoch { key, nonce, .. } = epoch;
        let issuer = self.issuer(key.epoch, *nonce);
        if ProjectKey::pack(&issuer.key(key.epoch)) != *key {
            return Err(Error::ProjectCredential);
        }
        let randomness = self.derive(Label::StewardCredential, key.epoch, *nonce);
        let row = |reader: &Reader| {
            let r = randomness.clone().put(reader.point.0).scalar();
            let credential = issuer.sign_proved(&r, &reader.point)?;
            Ok(ReaderRow { tag: reader.tag_key.tag(key), credential })
        };
        let mut rows: Vec<_> = readers.par_iter().map(row).collect::<Result<_, Error>>()?;
        rows.sort_unstable_by_key(|row| row.tag);
        Ok(rows)
    }

    /// The salt for the roll when it has `length` readers. One roll's salt gives away no other's.
    pub fn roll_salt(&self, epoch: &ProjectEpoch, length: u32) -> RollSalt {
        RollSalt(self.derive(Label::RollSalt, epoch.epoch(), epoch.nonce).number(length).finish())
    }

    fn note_key(&self, project: ProjectId) -> SecretKey {
        Hasher::keyed(&self.seed, Label::StewardNote).put(project).key()
    }

    /// Seals a note to the steward itself, to keep on the ledger. Its length shows in steps of 256 bytes.
    pub fn seal_note(&self, project: ProjectId, note: &impl Serialize, rng: &mut impl Rng) -> Blob {
        aead::seal_note(&self.note_key(project), note, rng)
    }

    /// Opens what this steward sealed for this project.
    pub fn open_note<T: Serialize + DeserializeOwned>(
        &self,
        project: ProjectId,
        sealed: &Blob,
    ) -> Result<T, Error> {
        aead::open_note(&[self.note_key(project)], sealed)
    }
}
