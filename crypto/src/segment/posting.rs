//! Postings. The `i`-th document of a keyword in a segment is filed under `PRF(K_search, salt, i)`,
//! so whoever has `K_search` finds them by counting, and to anyone else they are unrelated.

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{DocumentKey, Salt, Slot};
use crate::{
    Bytes, Error, SecretKey, aead,
    hash::{Hasher, Label},
    identifier,
    peks::{HeadKeys, OwnerId, SearchKey},
};

identifier! {
    /// What a posting is filed under.
    PostingLabel, 16
}

/// A label, a masked slot and a sealed document key. Postings sort by label.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Posting(pub Bytes<{ Posting::BYTES }>);

impl Posting {
    /// Its length in a segment.
    pub const BYTES: usize = 16 + 4 + 32 + aead::TAG_BYTES;

    /// What it is filed under.
    pub fn label(&self) -> PostingLabel {
        PostingLabel(Bytes(std::array::from_fn(|i| self.0.0[i])))
    }
}

fn derive(key: &SecretKey, label: Label, salt: &Salt, i: u32) -> Hasher {
    Hasher::keyed(key, label).element(salt).number(i)
}

impl SearchKey {
    /// The label of this keyword's `i`-th posting, from 0, in the segment with this salt.
    pub fn label(&self, salt: &Salt, i: u32) -> PostingLabel {
        PostingLabel(derive(&self.0, Label::PostingLabel, salt, i).finish())
    }

    /// Where this keyword's `i`-th posting leads. Only opening it shows that the owner said so.
    pub fn slot(&self, salt: &Salt, i: u32, posting: &Posting) -> Slot {
        let masked = u32::from_le_bytes(std::array::from_fn(|at| posting.0.0[16 + at]));
        Slot(masked ^ self.mask(salt, i))
    }

    fn mask(&self, salt: &Salt, i: u32) -> u32 {
        u32::from_le_bytes(derive(&self.0, Label::PostingMask, salt, i).finish().0)
    }
}

/// The storage server knows the mask, so the slot is authenticated along with the key.
fn context(owner: OwnerId, label: PostingLabel, slot: Slot) -> Vec<u8> {
    [owner.as_ref(), label.as_ref(), &slot.0.to_le_bytes()].concat()
}

impl HeadKeys {
    /// The `i`-th posting of this keyword, which leads to the document in `slot`.
    pub fn posting(
        &self,
        owner: OwnerId,
        salt: &Salt,
        i: u32,
        slot: Slot,
        key: &DocumentKey,
    ) -> Posting {
        let label = self.search.label(salt, i);
        let mut sealed = Vec::with_capacity(32 + aead::TAG_BYTES);
        sealed.extend(key.0.expose());
        let seal_key = derive(&self.open.0, Label::PostingSeal, salt, i).key();
        aead::seal(&seal_key, [0; 12], &context(owner, label, slot), &mut sealed);

        let mut bytes = [0; Posting::BYTES];
        bytes[..16].copy_from_slice(label.as_ref());
        bytes[16..20].copy_from_slice(&(slot.0 ^ self.search.mask(salt, i)).to_le_bytes());
        bytes[20..].copy_from_slice(&sealed);
        Posting(Bytes(bytes))
    }

    /// Opens what should be this keyword's `i`-th posting.
    pub fn open_posting(
        &self,
        owner: OwnerId,
        salt: &Salt,
        i: u32,
        posting: &Posting,
    ) -> Result<(Slot, DocumentKey), Error> {
        let slot = self.search.slot(salt, i, posting);
        let mut key = Zeroizing::new(posting.0.0[20..].to_vec());
        let seal_key = derive(&self.open.0, Label::PostingSeal, salt, i).key();
        aead::open(&seal_key, [0; 12], &context(owner, posting.label(), slot), &mut key)?;
        let key = key[..].try_into().map_err(|_| Error::Decryption)?;
        Ok((slot, DocumentKey(SecretKey::new(key))))
    }
}
