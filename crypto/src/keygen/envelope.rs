//! The ceremony's secrets, sealed to each member of a committee.

use serde::{Deserialize, Serialize};

use super::{Blame, Committee, EnvelopeKey, MemberId, PartContext, Slot};
use crate::{
    Rng, SecretKey, ShareIndex,
    envelope::Envelope,
    hash::{Digest, Label},
};

/// One envelope for each member of a committee, in its order.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Envelopes(pub(super) Vec<Envelope>);

fn info(context: PartContext, recipient: ShareIndex) -> Digest {
    context.hasher(Label::CeremonyEnvelope).number(recipient.0.get()).finish()
}

impl Envelopes {
    /// Fails, naming the recipient, if its public key is one of X25519's few unusable ones.
    pub(super) fn seal(
        context: PartContext,
        committee: &Committee,
        content: impl Fn(ShareIndex) -> SecretKey,
        rng: &mut impl Rng,
    ) -> Result<Self, Blame> {
        let seal = |(index, recipient): (ShareIndex, MemberId)| {
            let unusable = Blame { sender: recipient, slot: Slot::Roles };
            let key = context.roster.members.get(recipient.position()).ok_or(unusable)?;
            Envelope::seal(key, &info(context, index), content(index).expose(), rng).ok_or(unusable)
        };
        committee.holders().map(seal).collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn open(
        &self,
        context: PartContext,
        recipient: ShareIndex,
        key: &EnvelopeKey,
    ) -> Result<SecretKey, Blame> {
        let open = || {
            let envelope = self.0.get(recipient.position())?;
            let content = envelope.open(key, &info(context, recipient))?;
            Some(SecretKey::new(content[..].try_into().ok()?))
        };
        open().ok_or(context.blame())
    }
}

/// One secret for a whole committee. Its hash exposes a sender who gives out different ones.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CommitteeSecret {
    pub(super) hash: Digest,
    pub(super) envelopes: Envelopes,
}

impl CommitteeSecret {
    fn hash(context: PartContext, secret: &SecretKey) -> Digest {
        context.hasher(Label::CeremonySeed).put(secret.expose()).finish()
    }

    pub(super) fn seal(
        context: PartContext,
        committee: &Committee,
        secret: &SecretKey,
        rng: &mut impl Rng,
    ) -> Result<Self, Blame> {
        let envelopes = Envelopes::seal(context, committee, |_| secret.clone(), rng)?;
        Ok(Self { hash: Self::hash(context, secret), envelopes })
    }

    pub(super) fn open(
        &self,
        context: PartContext,
        recipient: ShareIndex,
        key: &EnvelopeKey,
    ) -> Result<SecretKey, Blame> {
        let secret = self.envelopes.open(context, recipient, key)?;
        context.require(Self::hash(context, &secret) == self.hash)?;
        Ok(secret)
    }
}
