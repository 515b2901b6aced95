//! Defines the labelled hash, which is also the PRF and the KDF, and lists its labels.
//!
//! Each use has a [`Label`] of its own, and each input is hashed after its length, so two uses or
//! two lists of inputs never give BLAKE3 the same bytes. Stored data depends on each label's text,
//! which must never change.

use blstrs::Scalar;
use serde::Serialize;
use zeroize::Zeroizing;

use crate::{Bytes, SecretKey, encoding, secret::Secret, wire::Element};

/// A BLAKE3 hash.
pub type Digest = Bytes<32>;

macro_rules! labels {
    ($($name:ident = $text:literal,)*) => {
        /// What a hash is for. Only checksums, which prove nothing, share a label.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Label {
            $(#[doc = concat!("`tracedoor/1/", $text, "`")] $name,)*
        }

        impl Label {
            #[cfg(test)]
            const ALL: &[Self] = &[$(Self::$name,)*];

            pub(crate) fn text(self) -> &'static str {
                match self {
                    $(Self::$name => concat!("tracedoor/1/", $text),)*
                }
            }
        }
    };
}

labels! {
    Generator = "generator",
    MerkleLeaf = "merkle/leaf",
    MerkleNode = "merkle/node",
    MerkleRoot = "merkle/root",

    CeremonyPlan = "ceremony/plan",
    CeremonyMessage = "ceremony/message",
    CeremonyTranscript = "ceremony/transcript",
    CeremonyProof = "ceremony/proof",
    CeremonyEnvelope = "ceremony/envelope",
    CeremonySeed = "ceremony/seed",
    TgcExponent = "tgc/exponent",
    ChainId = "genesis/chain-id",
    GenesisSignature = "genesis/signature",

    Application = "amendment/application",
    DealEnvelope = "amendment/envelope",
    RegistryCheck = "amendment/registry-key",
    VocabularyCheck = "amendment/vocabulary-key",

    CaEpoch = "ca/epoch",
    CaEpochSalt = "ca/epoch-salt",
    CaCredential = "ca/credential",
    CaVacancy = "ca/vacancy",
    CaVocabulary = "ca/vocabulary",
    CaRegistry = "ca/registry",
    CaNote = "ca/note",
    Invitation = "ca/invitation",
    InvitationId = "ca/invitation-id",
    CredentialPage = "ca/page",
    OwnerJoin = "ca/owner-join",
    RegistryTag = "registry/tag",
    RegistryCommitment = "registry/commitment",
    RegistrySeal = "registry/seal",

    StewardSeed = "steward/seed",
    StewardEpoch = "steward/epoch",
    StewardCredential = "steward/credential",
    StewardNote = "steward/note",
    RollSalt = "project/roll-salt",
    Roll = "project/roll",
    ReaderTagKey = "reader/tag-key",
    ReaderTag = "reader/tag",
    CollectionKey = "collection/key",
    CollectionSeed = "collection/seed",
    ReleaseKey = "release/key",
    ReleaseHash = "release/hash",
    ReleaseMark = "release/mark",

    Keyword = "keyword/omega",
    Bucket = "keyword/bucket",
    RegistrationProof = "proof/registration",
    RecordProof = "proof/record",
    ShowingProof = "proof/showing",
    ShowingWeight = "proof/showing-weight",
    ReaderShowingProof = "proof/reader-showing",
    ReaderProof = "proof/reader",
    CredentialProof = "proof/credential",
    CaKeyProof = "proof/ca-key",
    ProjectKeyProof = "proof/project-key",
    ProofNonce = "proof/nonce",
    TraceProof = "proof/trace",
    PaillierProof = "proof/paillier",
    PaillierKeyProof = "proof/paillier-key",
    RecordId = "record/id",
    Serial = "record/serial",
    SlotOrder = "record/slot-order",
    KeptKeyName = "user/kept-key-name",

    HeadS = "head/s",
    HeadS1 = "head/s1",
    HeadS2 = "head/s2",
    Pairing = "head/pairing",
    SearchKey = "head/search-key",
    OpenKey = "head/open-key",
    Match = "head/match",
    HintKey = "hint/key",
    HintStep = "hint/step",
    HintMask = "hint/mask",
    HintSignature = "hint/signature",
    PostingLabel = "posting/label",
    PostingMask = "posting/mask",
    PostingSeal = "posting/seal",
    DocumentKey = "document/key",
    DocumentId = "document/id",
    DocumentLeaf = "document/leaf",
    KeywordSet = "document/keywords",
    JournalKey = "journal/key",
    JournalSignature = "journal/signature",

    EntryId = "ledger/entry-id",
    EntrySignature = "ledger/entry-signature",
    SegmentHeld = "ledger/segment-held",
    Header = "ledger/header",
    Validators = "ledger/validators",
    Roster = "ledger/roster",
    Catalogue = "ledger/catalogue",
    Vote = "consensus/vote",
    Proposal = "consensus/proposal",
    Request = "api/request",
    Report = "trace/report",
    Checksum = "checksum",
}

/// Hashes a label and then its inputs, each behind its length, so no two lists collide.
#[derive(Clone)]
pub struct Hasher {
    key: Option<SecretKey>,
    /// Most inputs fit here, and are hashed in one call. Making and wiping BLAKE3's own state, of
    /// two kilobytes, would take several times as long as hashing them.
    short: Secret<[[u8; 32]; 6]>,
    length: usize,
    /// Takes over once they do not fit.
    long: Option<Box<Zeroizing<blake3::Hasher>>>,
}

impl Hasher {
    /// A plain hash.
    pub fn new(label: Label) -> Self {
        Self::start(None, label)
    }

    /// A PRF or KDF under `key`.
    pub fn keyed(key: &SecretKey, label: Label) -> Self {
        Self::start(Some(key.clone()), label)
    }

    fn start(key: Option<SecretKey>, label: Label) -> Self {
        Self { key, short: Secret::new(Default::default()), length: 0, long: None }
            .put(label.text())
    }

    /// Adds one input.
    #[must_use]
    pub fn put(mut self, input: impl AsRef<[u8]>) -> Self {
        self.absorb(input.as_ref());
        self
    }

    fn absorb(&mut self, input: &[u8]) {
        let prefix = (input.len() as u64).to_le_bytes();
        let end = self.length + prefix.len() + input.len();
        match self.short.as_flattened_mut().get_mut(self.length..end) {
            Some(room) if self.long.is_none() => {
                room[..prefix.len()].copy_from_slice(&prefix);
                room[prefix.len()..].copy_from_slice(input);
                self.length = end;
            }
            _ => _ = self.long().update(&prefix).update(input),
        }
    }

    fn long(&mut self) -> &mut blake3::Hasher {
        self.long.get_or_insert_with(|| {
            let keyed = self.key.as_ref().map(|key| blake3::Hasher::new_keyed(key.expose()));
            let mut long = Box::new(Zeroizing::new(keyed.unwrap_or_default()));
            long.update(&self.short.as_flattened()[..self.length]);
            long
        })
    }

    /// Adds a number, as eight little-endian bytes.
    #[must_use]
    pub fn number(self, number: impl Into<u64>) -> Self {
        self.put(number.into().to_le_bytes())
    }

    /// Adds a public value's canonical encoding.
    #[must_use]
    pub fn encoded(self, value: &(impl Serialize + ?Sized)) -> Self {
        self.put(encoding::encode(value))
    }

    pub(crate) fn element(self, element: &impl Element) -> Self {
        self.put(element.write())
    }

    /// The first `N` bytes of the output.
    pub fn finish<const N: usize>(mut self) -> Bytes<N> {
        let mut bytes = [0; N];
        if self.long.is_some() || N > blake3::OUT_LEN {
            Zeroizing::new(self.long().finalize_xof()).fill(&mut bytes);
        } else {
            let input = &self.short.as_flattened()[..self.length];
            let hash = Zeroizing::new(match &self.key {
                Some(key) => blake3::keyed_hash(key.expose(), input),
                None => blake3::hash(input),
            });
            bytes.copy_from_slice(&hash.as_bytes()[..N]);
        }
        Bytes(bytes)
    }

    pub(crate) fn key(self) -> SecretKey {
        SecretKey::new(self.finish().0)
    }

    /// 512 bits of output, little-endian, reduced: the bias is below 2⁻²⁵⁶.
    pub(crate) fn scalar(self) -> Secret<Scalar> {
        let wide = Zeroizing::new(self.finish::<64>().0);
        let radix = Scalar::from(u64::MAX) + Scalar::from(1);
        let limbs = wide.as_chunks().0.iter().map(|limb| Scalar::from(u64::from_le_bytes(*limb)));
        Secret::new(limbs.rfold(Scalar::from(0), |high, low| high * radix + low))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn no_two_labels_are_equal() {
        let texts: BTreeSet<_> = Label::ALL.iter().map(|label| label.text()).collect();
        assert_eq!(texts.len(), Label::ALL.len());
    }

    #[test]
    fn moving_a_boundary_changes_the_hash() {
        let hash = |a, b| Hasher::new(Label::Checksum).put(a).put(b).finish::<32>();
        assert_ne!(hash("ab", "c"), hash("a", "bc"));
    }

    #[test]
    fn inputs_of_every_length_hash_as_one_stream_would() {
        let key = SecretKey::new([7; 32]);
        for length in 0..=255 {
            let inputs = [Label::Checksum.text().into(), Vec::from_iter(0..length), vec![1]];
            for (ours, mut stream) in [
                (Hasher::new(Label::Checksum), blake3::Hasher::new()),
                (Hasher::keyed(&key, Label::Checksum), blake3::Hasher::new_keyed(key.expose())),
            ] {
                let ours = inputs[1..].iter().fold(ours, Hasher::put);
                let mut expected = [0; 64];
                for input in &inputs {
                    stream.update(&(input.len() as u64).to_le_bytes()).update(input);
                }
                stream.finalize_xof().fill(&mut expected);
                assert_eq!(ours.clone().finish::<16>().0, expected[..16]);
                assert_eq!(ours.finish::<64>().0, expected);
            }
        }
    }

    #[test]
    fn a_scalar_is_the_wide_output_reduced() {
        let hasher = Hasher::new(Label::Checksum).put("input");
        let expected = bls12_381::Scalar::from_bytes_wide(&hasher.clone().finish().0);
        assert_eq!(hasher.scalar().to_bytes_le(), expected.to_bytes());
    }
}
