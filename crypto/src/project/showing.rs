//! Showing a steward's credential beside the CA's.
//!
//! Both are proved with one `x_u`. So two users cannot put one's registration together with the
//! other's admission, and the user whom a record traces to is the one that was admitted.

use blstrs::{G1Affine, Scalar};
use serde::{Deserialize, Serialize};

use super::{ProjectId, ProjectKey, ReaderCredential};
use crate::{
    Bytes, Error, Rng,
    curve::{Pairing, g_hat},
    hash::{Digest, Hasher, Label},
    reg::{Credential, Epoch, EpochKey},
    secret::Secret,
    setup::ChainId,
    showing::Blinded,
    sigma::{Proof, Statement, Unknown},
};

/// `(ã', b̃', c̃')`, with the project and the key that they claim.
#[derive(Debug, Clone)]
pub(crate) struct SecondShowing {
    pub(crate) project: ProjectId,
    pub(crate) key: EpochKey,
    pub(crate) blinded: Blinded,
}

impl SecondShowing {
    /// Blinds a reader's credential afresh. Also gives `κ'`.
    pub(crate) fn new(reader: &ReaderCredential, rng: &mut impl Rng) -> (Self, Secret<Scalar>) {
        let (blinded, kappa) = Blinded::new(&reader.sigma, rng);
        (Self { project: reader.project, key: reader.key.clone(), blinded }, kappa)
    }

    pub(crate) fn unpack(
        project: ProjectId,
        key: &ProjectKey,
        credential: &[Bytes<48>; 3],
    ) -> Result<Self, Error> {
        Ok(Self { project, key: key.unpack()?, blinded: Blinded::unpack(credential)? })
    }

    fn bind(&self, hasher: Hasher) -> Hasher {
        self.blinded.pack().iter().fold(self.key.bind(hasher.put(self.project)), Hasher::put)
    }

    /// Adds this showing to a statement that has the CA's, under the same `x_u`.
    pub(crate) fn add_to<const N: usize>(
        &self,
        Statement { context, mut equations }: Statement<N>,
        kappa: Unknown,
        x_u: Unknown,
    ) -> Statement<N> {
        equations.push(self.blinded.equation(&self.key, kappa, x_u));
        Statement { context: self.bind(context), equations }
    }

    /// The [first check](Blinded::check) of this showing and of the CA's, apart from the proof.
    ///
    /// They share one product, which saves most of a pairing. This one is raised to a hash `ρ` of both,
    /// so that a fault in one cannot be made up for in the other:
    /// `e(ã, Ŷ)·e(ã'^ρ, Ŷ') = e(b̃·b̃'^ρ, ĝ)`.
    pub(crate) fn check_with(&self, first: &Blinded, ca: &EpochKey) -> Result<(), Error> {
        let both = self.bind(ca.bind(Hasher::new(Label::ShowingWeight)));
        let rho = *first.pack().iter().fold(both, Hasher::put).scalar();
        let a = G1Affine::from(self.blinded.a * rho);
        let b = G1Affine::from(self.blinded.b * rho + first.b);
        if Pairing::product([(first.a, *ca.y), (a, *self.key.y), (-b, g_hat())]).is_one() {
            return Ok(());
        }
        first.check(ca).and(Err(Error::ProjectCredential))
    }
}

/// Proves that one user, who is both registered and a project's reader, stands behind one request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReaderShowing {
    pub(crate) epoch: Epoch,
    pub(crate) credential: [Bytes<48>; 3],
    pub(crate) project: ProjectId,
    pub(crate) project_epoch: Epoch,
    pub(crate) project_credential: [Bytes<48>; 3],
    pub(crate) proof: Proof<3>,
}

const KAPPA: Unknown = 0;
const X_U: Unknown = 1;
const PROJECT_KAPPA: Unknown = 2;

/// `PoK{(κ, x_u, κ')}`, bound to `request`.
fn statement(
    chain: ChainId,
    ca: &EpochKey,
    first: &Blinded,
    second: &SecondShowing,
    request: &Digest,
) -> Statement<3> {
    let context = ca.bind(Hasher::new(Label::ReaderShowingProof).put(chain));
    let context = first.pack().iter().fold(context, Hasher::put).put(request);
    let registered = Statement { context, equations: vec![first.equation(ca, KAPPA, X_U)] };
    second.add_to(registered, PROJECT_KAPPA, X_U)
}

impl ReaderShowing {
    /// Shows both credentials for the request with this hash.
    pub fn new(
        chain: ChainId,
        credential: &Credential,
        reader: &ReaderCredential,
        request: &Digest,
        rng: &mut impl Rng,
    ) -> Self {
        Self::with(chain, credential, SecondShowing::new(reader, rng), request, rng)
    }

    pub(crate) fn with(
        chain: ChainId,
        credential: &Credential,
        (second, project_kappa): (SecondShowing, Secret<Scalar>),
        request: &Digest,
        rng: &mut impl Rng,
    ) -> Self {
        let (first, kappa) = Blinded::new(&credential.sigma, rng);
        let statement = statement(chain, &credential.key, &first, &second, request);
        Self {
            epoch: credential.epoch(),
            credential: first.pack(),
            project: second.project,
            project_epoch: second.key.epoch,
            project_credential: second.blinded.pack(),
            proof: statement.prove([&kappa, &credential.x_u, &project_kappa], rng),
        }
    }

    /// The CA's epoch that it claims.
    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// The project that it claims.
    pub fn project(&self) -> ProjectId {
        self.project
    }

    /// The project's epoch that it claims.
    pub fn project_epoch(&self) -> Epoch {
        self.project_epoch
    }

    /// Checks that one holder of credentials under both keys made it for this request. The caller
    /// takes `key` from the ledger, for [`Self::project`].
    pub fn verify(
        &self,
        chain: ChainId,
        ca: &EpochKey,
        key: &ProjectKey,
        request: &Digest,
    ) -> Result<(), Error> {
        if self.epoch != ca.epoch() {
            return Err(Error::Credential);
        } else if self.project_epoch != key.epoch {
            return Err(Error::ProjectCredential);
        }
        let first = Blinded::unpack(&self.credential)?;
        let second = SecondShowing::unpack(self.project, key, &self.project_credential)?;
        second.check_with(&first, ca)?;
        statement(chain, ca, &first, &second, request).verify(&self.proof)
    }
}
