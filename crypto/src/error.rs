use crate::ShareIndex;

/// Why a value from outside was refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Not the canonical encoding of a point of the prime-order group, or the identity.
    #[error("it holds a value that is not a valid curve point")]
    Point,
    /// A zero-knowledge proof does not verify.
    #[error("its proof does not verify")]
    Proof,
    /// The credential was not issued under the epoch's key, or not to this user.
    #[error("its credential is not one that the CA issued")]
    Credential,
    /// The credential was not issued under the project's key, or not to this user.
    #[error("its credential is not one that the project's steward issued")]
    ProjectCredential,
    /// An application names a registry row that is not its own key's.
    #[error("its key or its name is not the one in the registry")]
    RegistryRow,
    /// An Ed25519 signature does not verify.
    #[error("its signature does not verify")]
    Signature,
    /// Authenticated decryption failed.
    #[error("it does not decrypt")]
    Decryption,
    /// The share with this index is wrong; the others may be good.
    #[error("share {0} is wrong")]
    Share(ShareIndex),
    /// Not exactly the threshold's number of distinct shares.
    #[error("it takes {needed} distinct shares")]
    ShareCount {
        /// The threshold.
        needed: usize,
    },
}
