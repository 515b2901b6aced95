//! Reg: a user proves that it holds a key, and the CA signs that key with a
//! Camenisch-Lysyanskaya credential.

mod ca_epoch;

use std::fmt;

use blstrs::{G1Affine, G2Affine, Scalar};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub use self::ca_epoch::CaEpoch;
use crate::{
    Blob, Bytes, Error, Rng, SecretKey, VocabularyKey, aead,
    curve::{G1, G2, g},
    hash::{Digest, Hasher, Label},
    issuer::Sigma,
    registry::{Point, RegistryKey},
    secret::Secret,
    setup::ChainId,
    sigma::{Proof, Statement, WithProof},
    wire::Checked,
};

/// A generation of credentials. Each revocation starts the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Epoch(pub u32);

impl Epoch {
    /// The epoch whose key is in the genesis.
    pub const FIRST: Self = Self(0);

    /// The one after this.
    #[must_use]
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

impl fmt::Display for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The CA's public key for one epoch: `X̂ = ĝ^x` and `Ŷ = ĝ^y`.
///
/// They are in G2 only. Given `g^x` and `g^y`, anyone would hold a credential for `x_u = 0`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EpochKey {
    pub(crate) epoch: Epoch,
    pub(crate) x: G2,
    /// With the proof of `(x, y)`, once the consortium has projects.
    pub(crate) y: WithProof<G2Affine, 2>,
}

impl EpochKey {
    /// The epoch that it is for.
    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// Whether it comes with a proof, true or not. Credentials under such a key need proofs too.
    pub fn is_proved(&self) -> bool {
        self.y.proof.is_some()
    }

    /// Checks that it comes with a proof that the CA knows `(x, y)`.
    pub fn verify(&self) -> Result<(), Error> {
        let proof = self.y.proof.as_ref().ok_or(Error::Proof)?;
        self.statement(Hasher::new(Label::CaKeyProof)).verify(proof)
    }

    pub(crate) fn bind(&self, hasher: Hasher) -> Hasher {
        hasher.number(self.epoch.0).element(&*self.x).element(&*self.y)
    }
}

/// A user's secret `x_u`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct UserKey(pub(crate) Secret<Scalar>);

impl UserKey {
    /// The user's KeyGen.
    pub fn random(rng: &mut impl Rng) -> Self {
        Self(Secret::random(rng))
    }

    /// `Y_u = g^x_u`. It is not public: the CA knows it, and a trace reveals it.
    pub fn point(&self) -> Point {
        Point::new(g() * *self.0)
    }

    /// `Y_u` with `Π1`, good for one invitation to one consortium.
    pub fn apply(&self, chain: ChainId, invitation: &Digest, rng: &mut impl Rng) -> Application {
        let y_u = (g() * *self.0).into();
        let proof = pi1(chain, invitation, y_u).prove([&self.0], rng);
        Application { y_u: Checked(y_u), proof }
    }

    /// Checks that `issued` is a credential for this user under `key`. If the key has a proof, the
    /// credential must have one, and both are checked before `x_u` is used.
    pub fn accept(&self, issued: &IssuedCredential, key: &EpochKey) -> Result<Credential, Error> {
        if key.is_proved() {
            key.verify()?;
            issued.check_proof()?;
        }
        let sigma = self.check_signature(issued, key)?.ok_or(Error::Credential)?;
        Ok(Credential { key: key.clone(), x_u: self.0.clone(), sigma })
    }
}

/// `Π1 = PoK{x_u : Y_u = g^x_u}`.
fn pi1(chain: ChainId, invitation: &Digest, y_u: G1Affine) -> Statement<1> {
    let context = Hasher::new(Label::RegistrationProof).put(chain).put(invitation);
    Statement::same_logarithm(context, &[(g(), y_u)])
}

/// What a user sends to the CA.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Application {
    y_u: G1,
    proof: Proof<1>,
}

impl Application {
    /// Checks `Π1`, and gives `Y_u`.
    pub fn verify(&self, chain: ChainId, invitation: &Digest) -> Result<Point, Error> {
        pi1(chain, invitation, *self.y_u).verify(&self.proof)?;
        Ok(Point::new(self.y_u.0.into()))
    }
}

/// `σ = (a, b, c)` as its issuer sends it. Its points are checked only when a user accepts it, since a
/// page holds thousands and each user wants one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IssuedCredential {
    /// With the proof of `log_g a`, under a key that has a proof.
    pub(crate) a: WithProof<[u8; 48], 1>,
    pub(crate) b: Bytes<48>,
    pub(crate) c: Bytes<48>,
}

impl IssuedCredential {
    /// Whether it comes with a proof, true or not.
    pub fn is_proved(&self) -> bool {
        self.a.proof.is_some()
    }
}

/// A credential that its holder has checked, with all that it takes to show it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Credential {
    pub(crate) key: EpochKey,
    pub(crate) x_u: Secret<Scalar>,
    pub(crate) sigma: Sigma,
}

impl Credential {
    /// The epoch in which it is good.
    pub fn epoch(&self) -> Epoch {
        self.key.epoch
    }

    /// That epoch's key.
    pub fn key(&self) -> &EpochKey {
        &self.key
    }
}

/// The CA's seed. Every key and credential derives from it and the ledger, so a restored CA makes the same ones.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CaKey(CaSecrets);

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(untagged, deny_unknown_fields)]
enum CaSecrets {
    Founder(SecretKey),
    Successor {
        seed: SecretKey,
        #[serde(rename = "heritage")]
        inherited: InheritedKeys,
    },
}

/// What a CA hands its successor: all but the means to issue credentials.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct InheritedKeys {
    pub(crate) vocabulary: VocabularyKey,
    pub(crate) registry: RegistryKey,
    /// To each CA's notes, the latest first.
    pub(crate) notes: Vec<SecretKey>,
}

impl CaKey {
    /// The CA's KeyGen.
    pub fn random(rng: &mut impl Rng) -> Self {
        Self(CaSecrets::Founder(SecretKey::random(rng)))
    }

    /// This seed, in the place of the CA that left the `inherited` keys.
    pub(crate) fn succeeding(&self, inherited: InheritedKeys) -> Self {
        Self(CaSecrets::Successor { seed: self.seed().clone(), inherited })
    }

    pub(crate) fn inherited(&self) -> InheritedKeys {
        let own = self.derive(Label::CaNote).key();
        match &self.0 {
            CaSecrets::Founder(_) => InheritedKeys {
                vocabulary: VocabularyKey(self.derive(Label::CaVocabulary).key()),
                registry: RegistryKey(self.derive(Label::CaRegistry).key()),
                notes: vec![own],
            },
            CaSecrets::Successor { inherited, .. } => {
                let mut inherited = inherited.clone();
                inherited.notes.insert(0, own);
                inherited
            }
        }
    }

    fn seed(&self) -> &SecretKey {
        let (CaSecrets::Founder(seed) | CaSecrets::Successor { seed, .. }) = &self.0;
        seed
    }

    fn derive(&self, label: Label) -> Hasher {
        Hasher::keyed(self.seed(), label)
    }

    /// A key that nobody holds, to fill a revoked user's place in a page without showing which.
    pub fn vacancy(&self, serial: u64) -> Point {
        Point::new(g() * *self.derive(Label::CaVacancy).number(serial).scalar())
    }

    /// The key for users and owners.
    pub fn vocabulary_key(&self) -> VocabularyKey {
        self.inherited().vocabulary
    }

    /// The key for tracers.
    pub fn registry_key(&self) -> RegistryKey {
        self.inherited().registry
    }

    /// Seals a note to the CA itself, to keep on the ledger. Its length shows in steps of 256 bytes.
    pub fn seal_note(&self, note: &impl Serialize, rng: &mut impl Rng) -> Blob {
        aead::seal_note(&self.derive(Label::CaNote).key(), note, rng)
    }

    /// Opens what this CA, or one before it, sealed with [`Self::seal_note`].
    pub fn open_note<T: Serialize + DeserializeOwned>(&self, sealed: &Blob) -> Result<T, Error> {
        aead::open_note(&self.inherited().notes, sealed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{curve::g_hat, testing::rng};

    #[test]
    fn an_application_is_good_for_one_invitation_to_one_consortium() {
        let rng = &mut rng(1);
        let user = UserKey::random(rng);
        let chain = ChainId(Bytes::random(rng));
        let invitation = Bytes::random(rng);
        let application = user.apply(chain, &invitation, rng);
        assert_eq!(application.verify(chain, &invitation), Ok(user.point()));
        assert_eq!(application.verify(chain, &Bytes::ZERO), Err(Error::Proof));
        assert_eq!(application.verify(ChainId(Bytes::ZERO), &invitation), Err(Error::Proof));
        let stolen = Application { y_u: Checked(g()), ..application };
        assert_eq!(stolen.verify(chain, &invitation), Err(Error::Proof));
    }

    #[test]
    fn a_user_accepts_only_its_own_credential_for_the_epoch() {
        let rng = &mut rng(2);
        let ca = CaKey::random(rng);
        let user = UserKey::random(rng);
        let other = UserKey::random(rng);
        let issued = ca.issue(Epoch(3), &user.point()).unwrap();
        let key = ca.epoch_key(Epoch(3));
        assert!(user.accept(&issued, &key).is_ok());
        assert_eq!(other.accept(&issued, &key).err(), Some(Error::Credential));
        assert_eq!(user.accept(&issued, &ca.epoch_key(Epoch(4))).err(), Some(Error::Credential));
        // A CA that used another y for one user would know that user's showings.
        let marked = EpochKey { y: g_hat().into(), ..key };
        assert_eq!(user.accept(&issued, &marked).err(), Some(Error::Credential));
    }

    #[test]
    fn no_two_credentials_share_their_randomness() {
        let rng = &mut rng(3);
        let ca = CaKey::random(rng);
        let one = UserKey::random(rng);
        let two = UserKey::random(rng);
        let a = |epoch, user: &UserKey| ca.issue(Epoch(epoch), &user.point()).unwrap().a;
        assert_eq!(a(0, &one), a(0, &one));
        assert_ne!(a(0, &one), a(0, &two));
        assert_ne!(a(0, &one), a(1, &one));
    }
}
