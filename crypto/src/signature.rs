//! Ed25519 signatures. Each covers a label and a context, so none can be used for another purpose
//! or on another network.

use ed25519_dalek::Signer;
use serde::{Deserialize, Serialize};

use crate::{
    Bytes, Error, Rng, SecretKey,
    hash::{Digest, Hasher, Label},
    identifier,
};

identifier! {
    /// An Ed25519 public key.
    VerifyingKey, 32
}

identifier! {
    /// An Ed25519 signature.
    Signature, 64
}

/// What Ed25519 is given: the hash of a label, a context (the chain id, as a rule) and a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Message(Digest);

impl Message {
    /// The message that stands for `body`.
    pub fn new(label: Label, context: impl AsRef<[u8]>, body: &impl Serialize) -> Self {
        Self(Hasher::new(label).put(context).encoded(body).finish())
    }

    /// The bytes that are signed.
    pub fn digest(&self) -> Digest {
        self.0
    }
}

/// An Ed25519 secret key.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SigningKey(pub(crate) SecretKey);

impl SigningKey {
    /// A fresh key.
    pub fn random(rng: &mut impl Rng) -> Self {
        Self(SecretKey::random(rng))
    }

    fn expanded(&self) -> ed25519_dalek::SigningKey {
        ed25519_dalek::SigningKey::from_bytes(self.0.expose())
    }

    /// The public key.
    pub fn verifying_key(&self) -> VerifyingKey {
        VerifyingKey(Bytes(self.expanded().verifying_key().to_bytes()))
    }

    /// Signs `message`.
    pub fn sign(&self, message: &Message) -> Signature {
        Signature(Bytes(self.expanded().sign(message.0.as_ref()).to_bytes()))
    }

    /// The RFC 8032 seed, for the transports that sign their own handshakes.
    pub fn seed(&self) -> &SecretKey {
        &self.0
    }
}

impl VerifyingKey {
    /// Checks a signature strictly: small-order keys and malleable signatures fail.
    pub fn verify(&self, message: &Message, signature: &Signature) -> Result<(), Error> {
        let signature = ed25519_dalek::Signature::from_bytes(&signature.0.0);
        ed25519_dalek::VerifyingKey::from_bytes(&self.0.0)
            .and_then(|key| key.verify_strict(message.0.as_ref(), &signature))
            .map_err(|_| Error::Signature)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::rng;

    #[test]
    fn a_signature_holds_for_one_label_context_and_body() {
        let key = SigningKey::random(&mut rng(1));
        let signature = key.sign(&Message::new(Label::Vote, "chain", &7));
        let holds = |label, context, body: i32| {
            key.verifying_key().verify(&Message::new(label, context, &body), &signature).is_ok()
        };
        assert!(holds(Label::Vote, "chain", 7));
        assert!(!holds(Label::Proposal, "chain", 7));
        assert!(!holds(Label::Vote, "other", 7));
        assert!(!holds(Label::Vote, "chain", 8));
    }
}
