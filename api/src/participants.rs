//! What the CA's node tells its operator of users, owners and invitations.

use serde::{Deserialize, Serialize};
use tracedoor_config::{Name, Participant, Timestamp};
use tracedoor_ledger::report::Fingerprint;

/// A user or an owner that has joined.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Enrolment {
    /// Its name.
    pub name: Name,
    /// What it is.
    pub role: Participant,
    /// When it joined.
    pub joined: Timestamp,
    /// Whether it has been revoked.
    pub revoked: bool,
}

impl Enrolment {
    #[doc(hidden)]
    pub fn new(name: Name, role: Participant, joined: Timestamp) -> Self {
        Self { name, role, joined, revoked: false }
    }
}

/// A user who is not revoked, and to whom the CA issues no new credential even so. That comes about
/// only if a CA, usually a former one, broke its rules.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Withheld {
    /// Its name, if the CA can tell.
    pub name: Option<Name>,
    /// Its key, as the user's `tracedoor whoami` shows it.
    pub fingerprint: Fingerprint,
    /// When it joined.
    pub joined: Timestamp,
    /// Why it gets none.
    pub doubt: Doubt,
}

impl Withheld {
    #[doc(hidden)]
    pub fn new(
        name: Option<Name>,
        fingerprint: Fingerprint,
        joined: Timestamp,
        doubt: Doubt,
    ) -> Self {
        Self { name, fingerprint, joined, doubt }
    }
}

/// Why the CA cannot tell that a user should have a credential.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Doubt {
    /// The CA's note of the user's key is false or unreadable. The user must join again.
    UnknownKey,
    /// Someone was revoked after the user joined, and the CA's note of who is false or unreadable.
    /// `Authority::confirm` ends this doubt.
    UnknownRevocation,
    /// Another key under the same name is revoked. `Authority::revoke` revokes this one too.
    RevokedName,
}

/// An invitation that can still be used.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Invitee {
    /// For which name.
    pub name: Name,
    /// As what.
    pub role: Participant,
    /// Until when.
    pub expires: Timestamp,
}

impl Invitee {
    #[doc(hidden)]
    pub fn new(name: Name, role: Participant, expires: Timestamp) -> Self {
        Self { name, role, expires }
    }
}

/// What a withdrawal did.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Withdrawn {
    /// How many of the open invitations it ended.
    pub listed: u64,
    /// Whether there are signs of invitations that the CA's node cannot list: those made by version
    /// 0.1.0, or before a restore. Any for this name has ended too.
    pub others_possible: bool,
}
