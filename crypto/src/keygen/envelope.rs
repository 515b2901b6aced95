//! The ceremony's secrets, sealed to each member of a committee.

use serde::{Deserialize, Serialize};

use super::{Blame, Committee, EnvelopeKey, MemberId, Place, Slot};
use crate::{
    Rng, SecretKey, ShareIndex,
    envelope::Envelope,
    hash::{Digest, Label},
};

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
            Envelope::seal(key, &info(place, index), content(index).expose(), rng).ok_or(unusable)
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
            let content = envelope.open(key, &info(place, recipient))?;
            Some(SecretKey::new(content[..].try_into().ok()?))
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
