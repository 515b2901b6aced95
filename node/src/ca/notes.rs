//! The notes that a CA seals for itself on the ledger, and how far they are believed.
//!
//! A note may be a former CA's, and validators cannot read it. So nothing in a note counts until it
//! has been checked against what the validators did enforce.

use rand::rngs::OsRng;
use tracedoor_api::UserNote;
use tracedoor_config::{Name, Terms};
use tracedoor_crypto::{
    Blob,
    reg::CaKey,
    registry::{Point, Table},
};
use tracedoor_ledger::{Height, entry::NewUser};

/// A user's key and name, if the note gives the key that the entry's row is for.
///
/// Validators take each tag once, so no second entry can pass for a revoked user's key. The name is
/// the row's and not the note's, since the row is what a trace shows.
pub(super) fn checked_user(new: &NewUser, key: &CaKey, users: &Table) -> Option<UserNote> {
    let point: Point = key.open_note::<UserNote>(&new.note).ok()?.point;
    if users.tag(&point) != new.registry.tag {
        return None;
    }
    let name = Name::try_from(users.open(&new.registry, &point).ok()?.text).ok()?;
    Some(UserNote { point, name })
}

/// Why an epoch began.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum EpochNote {
    /// To revoke the user with this serial number.
    Revocation(u64),
    /// It is a new CA's first.
    Succession,
    /// The operator has vouched for the users that an unknown revocation left in doubt.
    Confirmation,
}

impl EpochNote {
    // Numbers that no user has, so earlier releases rightly read them as revoking nobody.
    const SUCCESSION: u64 = u64::MAX;
    const CONFIRMATION: u64 = u64::MAX - 1;

    pub(super) fn seal(self, key: &CaKey) -> Blob {
        let number = match self {
            Self::Revocation(serial) => serial,
            Self::Succession => Self::SUCCESSION,
            Self::Confirmation => Self::CONFIRMATION,
        };
        key.seal_note(&number, &mut OsRng)
    }

    pub(super) fn open(sealed: &Blob, key: &CaKey) -> Option<Self> {
        Some(match key.open_note(sealed).ok()? {
            Self::SUCCESSION => Self::Succession,
            Self::CONFIRMATION => Self::Confirmation,
            serial => Self::Revocation(serial),
        })
    }
}

/// Whether the epoch at `height` is a new CA's first, when the epoch before began at `previous`.
pub(super) fn is_succession(terms: &Terms, previous: Height, height: Height) -> bool {
    terms.all().windows(2).any(|pair| {
        pair[0].ca() != pair[1].ca() && previous < pair[1].since && pair[1].since <= height
    })
}
