//! Postings. The `i`-th document of a keyword in a segment is filed under `PRF(K_search, salt, i)`,
//! so whoever has `K_search` finds them by counting, and to anyone else they are unrelated.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{DocumentKey, Salt, Slot};
use crate::{
    Bytes, Error, SecretKey, aead,
    hash::{Hasher, Label},
    identifier,
    peks::{HeadKeys, OwnerId, SearchKey},
    wire::Element,
};

/// How many postings a thread makes at a time.
const RUN: usize = 512;

identifier! {
    /// What a posting is filed under.
    PostingLabel, 16
}

/// A label, a masked slot and a sealed document key. Postings sort by label.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Posting(pub Bytes<{ Posting::BYTES }>);

/// A keyword's `i`-th document in a segment, which is in `slot` and is sealed under `key`.
#[doc(hidden)]
pub struct Pair<'a> {
    pub keyword: &'a HeadKeys,
    pub i: u32,
    pub slot: Slot,
    pub key: &'a DocumentKey,
}

impl Posting {
    /// Its length in a segment.
    pub const BYTES: usize = 16 + 4 + 32 + aead::TAG_BYTES;

    /// What it is filed under.
    pub fn label(&self) -> PostingLabel {
        PostingLabel(Bytes(std::array::from_fn(|i| self.0.0[i])))
    }

    /// The postings of a segment, sorted.
    #[doc(hidden)]
    pub fn all(owner: OwnerId, salt: &Salt, pairs: &[Pair]) -> Vec<Self> {
        let mut postings = vec![Self(Bytes::ZERO); pairs.len()];
        let runs = postings.par_chunks_mut(RUN).zip(pairs.par_chunks(RUN));
        runs.for_each(|(postings, pairs)| fill(postings, owner, salt, pairs));
        postings.par_sort_unstable_by_key(|posting| u128::from_be_bytes(posting.label().0.0));
        postings
    }
}

/// Makes the posting of each pair.
fn fill(postings: &mut [Posting], owner: OwnerId, salt: &Salt, pairs: &[Pair]) {
    let salt = &salt.write();
    let of_search =
        |label| pairs.iter().map(move |it| derive(&it.keyword.search.0, label, salt, it.i));
    let of_open = |label| pairs.iter().map(move |it| derive(&it.keyword.open.0, label, salt, it.i));
    let labels = Hasher::finish_each(of_search(Label::PostingLabel), |hash| {
        PostingLabel(Bytes(start(hash)))
    });
    let masks =
        Hasher::finish_each(of_search(Label::PostingMask), |hash| u32::from_le_bytes(start(hash)));
    let seal_keys = Hasher::finish_each(of_open(Label::PostingSeal), SecretKey::new);

    let mut sealed = Vec::with_capacity(32 + aead::TAG_BYTES);
    for (n, (Posting(Bytes(bytes)), pair)) in postings.iter_mut().zip(pairs).enumerate() {
        sealed.clear();
        sealed.extend(pair.key.0.expose());
        aead::seal(&seal_keys[n], [0; 12], &context(owner, labels[n], pair.slot), &mut sealed);
        bytes[..16].copy_from_slice(labels[n].as_ref());
        bytes[16..20].copy_from_slice(&(pair.slot.0 ^ masks[n]).to_le_bytes());
        bytes[20..].copy_from_slice(&sealed);
    }
}

fn derive(key: &SecretKey, label: Label, salt: impl AsRef<[u8]>, i: u32) -> Hasher {
    Hasher::keyed(key, label).put(salt).number(i)
}

fn start<const N: usize>(hash: [u8; 32]) -> [u8; N] {
    std::array::from_fn(|at| hash[at])
}

impl SearchKey {
    /// The label of this keyword's `i`-th posting, from 0, in the segment with this salt.
    pub fn label(&self, salt: &Salt, i: u32) -> PostingLabel {
        PostingLabel(derive(&self.0, Label::PostingLabel, salt.write(), i).finish())
    }

    /// Where this keyword's `i`-th posting leads. Only opening it shows that the owner said so.
    pub fn slot(&self, salt: &Salt, i: u32, posting: &Posting) -> Slot {
        let masked = u32::from_le_bytes(std::array::from_fn(|at| posting.0.0[16 + at]));
        let Bytes(mask) = derive(&self.0, Label::PostingMask, salt.write(), i).finish();
        Slot(masked ^ u32::from_le_bytes(mask))
    }
}

/// The storage server knows the mask, so the slot is authenticated along with the key.
fn context(owner: OwnerId, label: PostingLabel, slot: Slot) -> [u8; 32 + 16 + 4] {
    let mut context = [0; _];
    context[..32].copy_from_slice(owner.as_ref());
    context[32..48].copy_from_slice(label.as_ref());
    context[48..].copy_from_slice(&slot.0.to_le_bytes());
    context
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
        Posting::all(owner, salt, &[Pair { keyword: self, i, slot, key }]).remove(0)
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
        let seal_key = derive(&self.open.0, Label::PostingSeal, salt.write(), i).key();
        aead::open(&seal_key, [0; 12], &context(owner, posting.label(), slot), &mut key)?;
        let key = key[..].try_into().map_err(|_| Error::Decryption)?;
        Ok((slot, DocumentKey(SecretKey::new(key))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{peks::OpenKey, testing::rng};

    #[test]
    fn a_segments_postings_rise_by_label_and_each_opens_to_its_document() {
        let rng = &mut rng(1);
        let owner = OwnerId(Bytes::random(rng));
        let salt = Salt::new(None, rng);
        let mut key = || SecretKey::random(rng);
        let keywords =
            [(); 3].map(|()| HeadKeys { search: SearchKey(key()), open: OpenKey(key()) });
        let documents = Vec::from_iter((0..RUN + 21).map(|_| DocumentKey(key())));
        let pair =
            |(n, key)| Pair { keyword: &keywords[n as usize % 3], i: n / 3, slot: Slot(n), key };
        let pairs = Vec::from_iter((0..).zip(&documents).map(pair));

        let postings = Posting::all(owner, &salt, &pairs);
        assert!(postings.len() == pairs.len() && postings.is_sorted());
        for Pair { keyword, i, slot, key } in pairs {
            let at = postings.binary_search_by_key(&keyword.search.label(&salt, i), Posting::label);
            let opened = keyword.open_posting(owner, &salt, i, &postings[at.unwrap()]).unwrap();
            assert_eq!((opened.0, opened.1.0.expose()), (slot, key.0.expose()));
        }
    }
}
