//! `keys.json`: a participant's secrets.

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    VocabularyKey,
    format::{self, Version},
    hash::Digest,
    keygen::{EnvelopeKey, RoleKeys},
    peks::{OwnerId, OwnerSeed},
    reg::{CaKey, UserKey},
    setup::ChainId,
    signature::SigningKey,
    trapdoor::paillier::{PaillierKey, ProvedKey},
};

use crate::{ApplicantKeys, MemberId, Name, Term};

/// A member's secrets.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MemberKeys {
    /// Which member it is.
    pub id: MemberId,
    /// Signs votes, entries and requests.
    pub key: SigningKey,
    /// Authenticates the HTTPS API.
    pub tls_key: SigningKey,
    /// The secrets of its roles.
    pub roles: RoleKeys,
    /// For a TGC, if the genesis names Paillier issuance.
    pub paillier: Option<PaillierKey>,
    /// How far it has followed the amendments.
    #[serde(default, skip_serializing_if = "Tenure::is_first")]
    pub tenure: Tenure,
}

/// A node never acts on an earlier term or amendment than these, so it can replay the ledger
/// after a wipe, and neither deal nor destroy anything.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tenure {
    /// The term that its roles' secrets are for.
    pub term: Term,
    /// The latest term that changed them. A backup from before it is stale.
    pub changed: Term,
    /// How many amendments it has seen agreed.
    pub agreements: u64,
    /// What it made for the latest of those, until that takes effect or is dropped.
    pub pending: Option<Pending>,
}

impl Tenure {
    fn is_first(&self) -> bool {
        self.term == Term::FIRST && self.agreements == 0
    }
}

/// What a next holder has on disk before it enlists.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pending {
    /// For which amendment.
    pub amendment: Digest,
    /// Opens its sub-shares.
    pub envelope: EnvelopeKey,
    /// If it is to be a TGC under Paillier issuance, and has no such key yet.
    pub paillier: Option<(PaillierKey, ProvedKey)>,
    /// Its own seed, if it is to be the CA.
    pub ca: Option<CaKey>,
}

/// An owner's secrets.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OwnerKeys {
    /// Its name, which is on the ledger.
    pub name: Name,
    /// Signs its entries and requests.
    pub key: SigningKey,
    /// Gives its heads and document keys.
    pub seed: OwnerSeed,
    /// From the CA.
    pub vocabulary: VocabularyKey,
}

impl OwnerKeys {
    /// The owner's id.
    pub fn id(&self) -> OwnerId {
        OwnerId(self.key.verifying_key().0)
    }
}

/// A user's secrets.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UserKeys {
    /// The name to which its records trace.
    pub name: Name,
    /// `x_u`.
    pub key: UserKey,
    /// Its place in the pages of credentials.
    pub serial: u64,
    /// From the CA.
    pub vocabulary: VocabularyKey,
}

/// Whose home it is.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Identity {
    /// A node's.
    Member(Box<MemberKeys>),
    /// A data owner's.
    Owner(OwnerKeys),
    /// A user's.
    User(UserKeys),
    /// A node's that has applied to be a member.
    Applicant(Box<ApplicantKeys>),
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct KeyFile {
    version: Version<format::Keys>,
    pub(crate) chain_id: ChainId,
    pub(crate) identity: Identity,
}

impl KeyFile {
    pub(crate) fn new(chain_id: ChainId, identity: Identity) -> Self {
        let newer = match &identity {
            Identity::Member(keys) => !keys.tenure.is_first(),
            Identity::Applicant(_) => true,
            Identity::Owner(_) | Identity::User(_) => false,
        };
        let version = if newer { Version::numbered::<2>() } else { Version::FIRST };
        Self { version, chain_id, identity }
    }

    /// Whether it has the version that tells of limits on what its owner releases.
    pub(crate) fn has_limits(&self) -> bool {
        ![Version::FIRST, Version::numbered::<2>()].contains(&self.version)
    }

    /// The same keys, in a version that the programs which know no limits refuse.
    pub(crate) fn with_limits(self) -> Self {
        Self { version: Version::NEWEST, ..self }
    }
}
