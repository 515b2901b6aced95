//! The salts of the CA's epoch keys, which keep a restored ledger from reviving a lost credential.
//!
//! A salt covers the epoch's sealed note, which is random, so a new epoch never has a lost one's key.
//! It also covers the blocks that the epoch follows. Whoever kept a lost epoch's entry can submit it
//! again, and validators cannot tell. But the CA then finds no key for it, and begins another epoch.
//! All of this is on the ledger already, so the entry is the same as in the first release.

use tracedoor_client::Failure;
use tracedoor_crypto::{
    Blob,
    hash::{Digest, Hasher, Label},
    reg::{CaEpoch, CaKey, Epoch},
};
use tracedoor_ledger::{BlockHash, Entry, Index, Kind, entry::NewEpoch};

use super::notes::EpochNote;
use crate::{context::Context, error::storage};

/// The blocks that an epoch follows. Validators take its entry only while these are the last of their
/// kinds, so they are the same when it is made and ever after.
#[derive(Default)]
pub(super) struct History {
    pub(super) last_epoch: Option<BlockHash>,
    pub(super) last_user: Option<BlockHash>,
}

impl History {
    /// For the epoch after `previous`, which begins once so many `users` have joined.
    pub(super) fn read(context: &Context, previous: Epoch, users: u64) -> Result<Self, Failure> {
        let block_of_last = |kind, count: u64| -> Result<_, Failure> {
            let Some(last) = count.checked_sub(1) else { return Ok(None) };
            let id = context.nth_id(Index::Kind(kind), last).map_err(storage)?;
            Ok(Some(context.receipt(id)?.header.hash()))
        };
        Ok(Self {
            last_epoch: block_of_last(Kind::Epoch, previous.0.into())?,
            last_user: block_of_last(Kind::User, users)?,
        })
    }

    /// A succession's note is left out. Members may hold different attempts at that epoch, and each
    /// must have the pages for whichever commits.
    pub(super) fn salt(&self, key: &CaKey, note: &Blob) -> Digest {
        let is_succession = EpochNote::open(note, key) == Some(EpochNote::Succession);
        let note = (!is_succession).then_some(note);
        Hasher::new(Label::CaEpochSalt).encoded(&(self.last_epoch, self.last_user, note)).finish()
    }

    /// The secrets of an epoch, if this CA made it to follow these blocks.
    pub(super) fn recall(&self, key: &CaKey, new: &NewEpoch) -> Option<CaEpoch> {
        key.recall(&new.key, &self.salt(key, &new.note))
    }
}

/// The secrets of one of the ledger's epochs, if this CA made it for this ledger.
pub(super) fn recall(
    context: &Context,
    key: &CaKey,
    epoch: Epoch,
) -> Result<Option<CaEpoch>, Failure> {
    let Some(previous) = epoch.0.checked_sub(1).map(Epoch) else {
        let first = key.epoch(epoch, None, false);
        return Ok((first.key() == context.genesis.first_epoch_key()).then_some(first));
    };
    let (entry, _) = context.nth(Index::Kind(Kind::Epoch), previous.0.into()).map_err(storage)?;
    let Entry::Epoch(new) = entry else { return Err(Failure::NotFound) };
    Ok(History::read(context, previous, new.body.users)?.recall(key, &new.body))
}
