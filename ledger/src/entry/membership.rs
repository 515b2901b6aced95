//! The CA's entries.

use serde::{Deserialize, Serialize};
use tracedoor_config::{InvitationId, Name};
use tracedoor_crypto::{
    Blob,
    hash::{Digest, Hasher, Label},
    peks::{BucketBits, OwnerId},
    reg::{EpochKey, IssuedCredential},
    registry::RegistryEntry,
};

/// A row of `Table_ID`. It commits before the user gets a credential.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewUser {
    /// Binds `Y_u` to the name.
    pub registry: RegistryEntry,
    /// The invitation that this spends.
    pub invitation: InvitationId,
    /// `Y_u` and the name, sealed for the CA alone, so that it can rebuild its list.
    pub note: Blob,
}

/// Rows of `Table_ω`, sorted by tag.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Keywords(pub Vec<RegistryEntry>);

impl Keywords {
    /// The most rows in one entry. A report quotes the whole entry for one of them.
    pub const MAX: usize = 64;
}

/// An owner. Its name is public.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewOwner {
    /// Its key.
    pub owner: OwnerId,
    /// Its name.
    pub name: Name,
    /// How finely its heads are split, for good.
    pub bucket_bits: BucketBits,
    /// The invitation that this spends.
    pub invitation: InvitationId,
}

/// An owner may upload no more. Its documents stay, and it can still erase them.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OwnerRevoked {
    /// Which.
    pub owner: OwnerId,
}

/// Every earlier credential ends, and all users but the revoked get new ones.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewEpoch {
    /// The CA's new key.
    pub key: EpochKey,
    /// How many users the pages cover: all so far, so nobody who has just joined is left out.
    pub users: u64,
    /// The hash of each page.
    pub pages: Vec<Digest>,
    /// Who was revoked, sealed for the CA alone.
    pub note: Blob,
}

/// Credentials in the order in which their users joined. A user fetches the whole page, so as not
/// to say which is its own.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Page(pub Vec<IssuedCredential>);

impl Page {
    /// How many credentials each page but the last holds.
    pub const SIZE: u64 = 4096;

    /// What the ledger keeps of it.
    pub fn hash(&self) -> Digest {
        Hasher::new(Label::CredentialPage).encoded(self).finish()
    }
}
