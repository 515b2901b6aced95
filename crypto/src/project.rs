//! Projects: a steward gives its readers a second credential, on the same `x_u` as the CA's.
//!
//! | Step | Who | Makes |
//! |---|---|---|
//! | [`Steward::begin`] | the steward | a [`ProjectEpoch`], for the ledger |
//! | [`UserKey::apply_to`] | a user | a [`ReaderApplication`] |
//! | [`Steward::admit`] | the steward | a [`ReaderRow`] for each reader, for the ledger |
//! | [`UserKey::accept_as_reader`] | a reader | its [`ReaderCredential`] |
//! | [`Query::under`], [`ReaderShowing::new`] | a reader | a record, or a request, that shows both credentials |
//!
//! A record under a project gets keys under that project's generators only: see
//! [`KeyDomain`](crate::period::KeyDomain). Anyone can make a key and call it a project's, so whoever
//! accepts a record must compare its [`ProjectKey`] with the one on the ledger.
//!
//! [`UserKey::apply_to`]: crate::reg::UserKey::apply_to
//! [`UserKey::accept_as_reader`]: crate::reg::UserKey::accept_as_reader
//! [`Query::under`]: crate::trapdoor::Query::under

mod reader;
mod showing;
mod steward;

use serde::{Deserialize, Serialize};

pub use reader::{Reader, ReaderApplication, ReaderCredential, ReaderTag, TagKey};
pub use showing::ReaderShowing;
pub(crate) use showing::SecondShowing;
pub use steward::{ReaderRow, RollSalt, Steward};

use crate::{
    Bytes, Error,
    hash::{Hasher, Label},
    identifier,
    peks::{OwnerId, OwnerSeed},
    reg::{Epoch, EpochKey},
    setup::ChainId,
    sigma::{Proof, Statement},
    signature::SigningKey,
    wire::Checked,
};

identifier! {
    /// A project: the id of its first entry on the ledger.
    ProjectId, 32
}

/// A project's public key for one epoch, `(X̂', Ŷ')`. Its points are checked when it is used.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProjectKey {
    pub(crate) epoch: Epoch,
    pub(crate) x: Bytes<96>,
    pub(crate) y: Bytes<96>,
}

impl ProjectKey {
    /// The project's epoch that it is for.
    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub(crate) fn pack(key: &EpochKey) -> Self {
        let [x, y] = [*key.x, *key.y].map(|point| Bytes(point.to_compressed()));
        Self { epoch: key.epoch, x, y }
    }

    pub(crate) fn unpack(&self) -> Result<EpochKey, Error> {
        let y: blstrs::G2Affine = self.y.unpack()?;
        Ok(EpochKey { epoch: self.epoch, x: Checked(self.x.unpack()?), y: y.into() })
    }

    pub(crate) fn bind(&self, hasher: Hasher) -> Hasher {
        hasher.number(self.epoch.0).put(self.x).put(self.y)
    }
}

/// A project's key as its steward publishes it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProjectEpoch {
    pub(crate) key: ProjectKey,
    /// With the steward's seed, it gives the secrets again.
    pub(crate) nonce: Bytes<32>,
    pub(crate) proof: Proof<2>,
}

impl ProjectEpoch {
    /// The key that records and showings of this epoch are made under.
    pub fn key(&self) -> &ProjectKey {
        &self.key
    }

    /// Which of the project's epochs it is.
    pub fn epoch(&self) -> Epoch {
        self.key.epoch
    }

    /// Checks that this very steward knows the key's secrets, so it has copied nobody's key.
    pub fn verify(&self, chain: ChainId, steward: OwnerId) -> Result<(), Error> {
        self.checked_key(chain, steward).map(drop)
    }

    fn checked_key(&self, chain: ChainId, steward: OwnerId) -> Result<EpochKey, Error> {
        let key = self.key.unpack()?;
        key_statement(chain, steward, self.nonce, &key).verify(&self.proof)?;
        Ok(key)
    }
}

fn key_statement(
    chain: ChainId,
    steward: OwnerId,
    nonce: Bytes<32>,
    key: &EpochKey,
) -> Statement<2> {
    key.statement(Hasher::new(Label::ProjectKeyProof).put(chain).put(steward).put(nonce))
}

impl OwnerSeed {
    /// The signing key and the seed of this owner's collection in a project. Neither says anything
    /// of the owner's own seed, or of another collection's.
    pub fn collection(
        &self,
        chain: ChainId,
        project: ProjectId,
        generation: u32,
    ) -> (SigningKey, Self) {
        let derive =
            |label| Hasher::keyed(&self.0, label).put(chain).put(project).number(generation).key();
        (SigningKey(derive(Label::CollectionKey)), Self(derive(Label::CollectionSeed)))
    }
}
