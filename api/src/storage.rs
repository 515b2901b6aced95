//! What a storage server says beyond [`super::Condition`] and [`super::Copies`], whose replies must
//! stay as released programs know them.

use serde::{Deserialize, Serialize};
use tracedoor_config::Timestamp;
use tracedoor_crypto::project::ProjectId;
use tracedoor_ledger::entry::SegmentId;

/// What else is wrong with a storage server, or needs someone's attention.
#[derive(Clone, Serialize, Deserialize)]
pub struct ExamineStorage;

/// Each number counts segments.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct StorageReport {
    /// The projects of which it lacks a segment, and `None` for the pool.
    pub lacking_in: Vec<Option<ProjectId>>,
    /// It lacks these, with [`StorageDoubt::Unseen`]. They are among [`super::Lacks::unwritable`].
    pub unseen: u64,
    /// It lacks these, with [`StorageDoubt::Unreadable`]. They are among [`super::Lacks::unwritable`] too.
    pub unreadable: u64,
    /// It searches these, and its object store does not give their contents.
    pub unavailable: u64,
    /// These have had erasures that the ledger does not list.
    pub ahead: u64,
    /// It keeps these, and the ledger does not list them.
    pub unlisted: u64,
    /// It keeps sound copies of these void segments.
    pub voided: u64,
    /// When it will delete the first of those.
    pub voided_until: Option<Timestamp>,
    /// It cannot now check, cut down or delete what it has of these void segments.
    pub voided_unchecked: u64,
    /// It has used so many other object stores, which no erasure reaches.
    pub former_stores: u64,
    pub versions: Option<VersionFault>,
    /// The cause of [`super::BucketFault::Down`], if it is known to be this.
    pub tls: Option<TlsFault>,
}

/// Why erased documents may be left in a bucket with versioning.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum VersionFault {
    #[error(
        "its bucket keeps earlier versions, which may hold erased documents, and it cannot list them: allow its key s3:ListBucketVersions and s3:DeleteObjectVersion"
    )]
    Unlisted,
    #[error(
        "its bucket keeps earlier versions that hold erased documents, and it cannot delete them: allow its key s3:DeleteObjectVersion, and lift any lock on them"
    )]
    Undeleted,
}

/// Why no TLS connection to an object store could be made.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum TlsFault {
    #[error(
        "its object store's certificate has an unknown issuer: add the issuer to the system's certificates, or to SSL_CERT_FILE, and restart the node"
    )]
    UnknownIssuer,
    #[error(
        "its object store's certificate has expired or is not valid yet: renew it, or set the clock"
    )]
    OutOfDate,
    #[error(
        "its object store's certificate is for another name: correct `endpoint` or `virtual_hosted` in node.toml"
    )]
    WrongName,
    #[error(
        "TLS with its object store fails: see its log for the cause, and check `endpoint` in node.toml"
    )]
    Other,
}

/// For each segment, why the server cannot tell whether it has all of it. To [`super::Copies`] it
/// then answers `SetAside`, or `Sound` if it has the outline.
#[derive(Clone, Serialize, Deserialize)]
pub struct Doubts(pub Vec<SegmentId>);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum StorageDoubt {
    /// It has never had the segment in the folder and the object store that it now uses.
    #[error(
        "it may be looking in the wrong place. Check that its node.toml has [s3], if it had one, with the right `endpoint`, `bucket` and `prefix`, and that its data/segments is mounted or restored. If all that is right, stop the node and run `tracedoor node confirm-storage`"
    )]
    Unseen,
    /// There is a file or an object, or there may be, and it cannot be read now.
    #[error(
        "the file or object is unavailable. See its log, check its object store and its rights, and restore any object that is archived or was deleted by mistake"
    )]
    Unreadable,
}
