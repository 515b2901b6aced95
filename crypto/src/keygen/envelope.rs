//! A secret sealed to one member: HPKE with X25519, HKDF-SHA-256 and ChaCha20-Poly1305.

use hpke::{
    Deserializable, Kem, OpModeR, OpModeS, Serializable, aead::ChaCha20Poly1305, kdf::HkdfSha256,
    kem::X25519HkdfSha256 as X25519,
};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Blame, Committee, MemberId, Place, Slot};
use crate::{
    Blob, Bytes, Rng, SecretKey, ShareIndex,
    hash::{Digest, Label},
    identifier,
};

identifier! {
    /// The key to which a member's shares are sealed.
    EnvelopePublicKey, 32
}

/// Opens a member's shares. With the ceremony's files it gives them all again, so it is to be
/// deleted once the ceremony ends.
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
pub(super) struct Envelope {
    encapsulated: Bytes<32>,
    sealed: Blob,
}

/// One envelope for each member of a committee, in its order.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Envelopes(pub(super) Vec<Envelope>);

fn info(place: Place, recipient: ShareIndex) -> Digest {
    place.hasher(Label::CeremonyEnvelope).number(recipient.0.get()).finish()
}

impl Envelopes {
    /// Fails, naming the recipient, if its public key is one of X25519's few unusable ones.
    pub(super) fn seal(
        place: Place,
        committee: &Committee,
        content: impl Fn(ShareIndex) -> SecretKey,
        rng: &mut impl Rng,
    ) -> Result<Self, Blame> {
        let seal = |(index, recipient): (ShareIndex, MemberId)| {
            let unusable = Blame { sender: recipient, slot: Slot::Roles };
            let key = place.roster.members.get(recipient.position()).ok_or(unusable)?;
            let key = Deserializable::from_bytes(key.as_ref()).map_err(|_| unusable)?;
            let (encapsulated, sealed) =
                hpke::single_shot_seal::<ChaCha20Poly1305, HkdfSha256, X25519, _>(
                    &OpModeS::Base,
                    &key,
                    info(place, index).as_ref(),
                    content(index).expose(),
                    &[],
                    rng,
                )
                .map_err(|_| unusable)?;
            Ok(Envelope {
                encapsulated: Bytes(encapsulated.to_bytes().into()),
                sealed: Blob(sealed),
            })
        };
        committee.holders().map(seal).collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn open(
        &self,
        place: Place,
        recipient: ShareIndex,
        key: &EnvelopeKey,
    ) -> Result<SecretKey, Blame> {
        let open = || {
            let envelope = self.0.get(recipient.position())?;
            let content = hpke::single_shot_open::<ChaCha20Poly1305, HkdfSha256, X25519>(
                &OpModeR::Base,
                &X25519::derive_keypair(key.0.expose()).0,
                &Deserializable::from_bytes(envelope.encapsulated.as_ref()).ok()?,
                info(place, recipient).as_ref(),
                &envelope.sealed.0,
                &[],
            );
            Some(SecretKey::new(Zeroizing::new(content.ok()?)[..].try_into().ok()?))
        };
        open().ok_or(place.blame())
    }
}

/// One secret for a whole committee. Its hash exposes a sender who gives out different ones.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Shared {
    pub(super) hash: Digest,
    pub(super) envelopes: Envelopes,
}

impl Shared {
    fn hash(place: Place, secret: &SecretKey) -> Digest {
        place.hasher(Label::CeremonySeed).put(secret.expose()).finish()
    }

    pub(super) fn seal(
        place: Place,
        committee: &Committee,
        secret: &SecretKey,
        rng: &mut impl Rng,
    ) -> Result<Self, Blame> {
        let envelopes = Envelopes::seal(place, committee, |_| secret.clone(), rng)?;
        Ok(Self { hash: Self::hash(place, secret), envelopes })
    }

    pub(super) fn open(
        &self,
        place: Place,
        recipient: ShareIndex,
        key: &EnvelopeKey,
    ) -> Result<SecretKey, Blame> {
        let secret = self.envelopes.open(place, recipient, key)?;
        place.require(Self::hash(place, &secret) == self.hash)?;
        Ok(secret)
    }
}
