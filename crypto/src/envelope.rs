//! A secret sealed to one member: HPKE with X25519, HKDF-SHA-256 and ChaCha20-Poly1305.

use hpke::{
    Deserializable, Kem, OpModeR, OpModeS, Serializable, aead::ChaCha20Poly1305, kdf::HkdfSha256,
    kem::X25519HkdfSha256 as X25519,
};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{Blob, Bytes, Rng, SecretKey, hash::Digest, identifier};

identifier! {
    /// The key to which a member's shares are sealed.
    EnvelopePublicKey, 32
}

/// Opens a member's shares. With the ceremony's files, or the ledger's deals, it gives them all
/// again, so it is to be deleted once they are in place.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct EnvelopeKey(SecretKey);

impl EnvelopeKey {
    /// A fresh key.
    pub fn random(rng: &mut impl Rng) -> Self {
        Self(SecretKey::random(rng))
    }

    /// The public key.
    pub fn public(&self) -> EnvelopePublicKey {
        EnvelopePublicKey(Bytes(X25519::derive_keypair(self.0.expose()).1.to_bytes().into()))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Envelope {
    encapsulated: Bytes<32>,
    sealed: Blob,
}

impl Envelope {
    /// Opens under no key.
    pub(crate) const EMPTY: Self = Self { encapsulated: Bytes::ZERO, sealed: Blob(Vec::new()) };

    /// `None` if `to` is one of X25519's few unusable keys.
    pub(crate) fn seal(
        to: &EnvelopePublicKey,
        info: &Digest,
        content: &[u8],
        rng: &mut impl Rng,
    ) -> Option<Self> {
        let to = Deserializable::from_bytes(to.as_ref()).ok()?;
        let sealed = hpke::single_shot_seal::<ChaCha20Poly1305, HkdfSha256, X25519, _>(
            &OpModeS::Base,
            &to,
            info.as_ref(),
            content,
            &[],
            rng,
        );
        let (encapsulated, sealed) = sealed.ok()?;
        Some(Self { encapsulated: Bytes(encapsulated.to_bytes().into()), sealed: Blob(sealed) })
    }

    pub(crate) fn open(&self, key: &EnvelopeKey, info: &Digest) -> Option<Zeroizing<Vec<u8>>> {
        let content = hpke::single_shot_open::<ChaCha20Poly1305, HkdfSha256, X25519>(
            &OpModeR::Base,
            &X25519::derive_keypair(key.0.expose()).0,
            &Deserializable::from_bytes(self.encapsulated.as_ref()).ok()?,
            info.as_ref(),
            &self.sealed.0,
            &[],
        );
        content.ok().map(Zeroizing::new)
    }
}
