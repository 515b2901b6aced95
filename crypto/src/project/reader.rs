//! The reader's side of a project: applying, finding its credential, and checking it.

use blstrs::Scalar;
use ff::Field;
use serde::{Deserialize, Serialize};

use super::{ProjectEpoch, ProjectId, ProjectKey};
use crate::{
    Error, Rng, SecretKey,
    curve::{G1, g},
    hash::{Hasher, Label},
    identifier,
    issuer::Sigma,
    peks::OwnerId,
    reg::{Epoch, EpochKey, IssuedCredential, UserKey},
    registry::{Opening, Point, RegistryEntry, Subject, Table},
    setup::{ChainId, GENERATORS},
    sigma::{Equation, Linear, Proof, Statement},
    wire::Checked,
};

identifier! {
    /// Finds one reader's row among those of an epoch. It differs in every project and epoch.
    ReaderTag, 16
}

/// Gives one reader's tags in one project. The reader and the steward have it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct TagKey(pub(crate) SecretKey);

impl TagKey {
    pub(super) fn tag(&self, key: &ProjectKey) -> ReaderTag {
        ReaderTag(key.bind(Hasher::keyed(&self.0, Label::ReaderTag)).finish())
    }
}

/// All that a steward needs to give a user a credential, in this epoch and in later ones.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Reader {
    /// `Y_u`.
    pub point: Point,
    /// For its rows' tags.
    pub tag_key: TagKey,
}

/// What a user gives to a steward. Whoever sees it can tell when that user is a reader.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReaderApplication {
    pub(crate) project: ProjectId,
    pub(crate) y_u: G1,
    pub(crate) opening: Opening,
    pub(crate) tag_key: TagKey,
    pub(crate) proof: Proof<1>,
}

impl std::fmt::Debug for ReaderApplication {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("[application]")
    }
}

impl ReaderApplication {
    /// `PoK{x_u : Y_u = g^x_u}`, bound to all else in the application.
    pub(crate) fn statement(
        &self,
        chain: ChainId,
        project: ProjectId,
        row: &RegistryEntry,
    ) -> Statement<1> {
        let context = Hasher::new(Label::ReaderProof).put(chain).put(project).element(&*self.y_u);
        Statement {
            context: context.encoded(row).encoded(&self.opening).put(self.tag_key.0.expose()),
            equations: vec![Equation::G1(Linear::new(*self.y_u, [(GENERATORS.g.clone(), 0)]))],
        }
    }

    /// The project that it claims to be for.
    pub fn project(&self) -> ProjectId {
        self.project
    }

    /// Checks that it is for this project, and from the user whose registry `row` this is. Gives the
    /// reader and its name. The caller must have seen the row on the ledger.
    pub fn verify(
        &self,
        chain: ChainId,
        project: ProjectId,
        row: &RegistryEntry,
    ) -> Result<(Reader, &str), Error> {
        let Self { y_u, opening, tag_key, proof, .. } = self;
        self.statement(chain, project, row).verify(proof)?;
        let point = Point::new(y_u.0.into());
        // A trace finds the row by this tag, so under any other the name would not be the one traced.
        let is_own = row.tag == Table::of_users(chain).tag(&point);
        if !is_own || !opening.opens(row, Subject::Identity, &point) {
            return Err(Error::RegistryRow);
        }
        Ok((Reader { point, tag_key: tag_key.clone() }, &opening.text))
    }
}

/// A steward's credential that its holder has checked. It is shown only with the CA's.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReaderCredential {
    pub(crate) project: ProjectId,
    pub(crate) key: EpochKey,
    pub(crate) sigma: Sigma,
}

impl ReaderCredential {
    /// The project in which it is good.
    pub fn project(&self) -> ProjectId {
        self.project
    }

    /// The key that it was issued under.
    pub fn key(&self) -> ProjectKey {
        ProjectKey::pack(&self.key)
    }

    /// The project's epoch in which it is good.
    pub fn epoch(&self) -> Epoch {
        self.key.epoch
    }
}

impl UserKey {
    pub(crate) fn tag_key(&self, chain: ChainId, project: ProjectId) -> TagKey {
        TagKey(Hasher::new(Label::ReaderTagKey).element(&*self.0).put(chain).put(project).key())
    }

    /// Applies to a project. `row` is the user's own in the registry.
    pub fn apply_to(
        &self,
        chain: ChainId,
        project: ProjectId,
        row: &RegistryEntry,
        rng: &mut impl Rng,
    ) -> Result<ReaderApplication, Error> {
        let opening = Table::of_users(chain).open(row, &self.point())?;
        let y_u = Checked((g() * *self.0).into());
        let tag_key = self.tag_key(chain, project);
        let blank = Proof { challenge: Checked(Scalar::ZERO), responses: [Checked(Scalar::ZERO)] };
        let mut application = ReaderApplication { project, y_u, opening, tag_key, proof: blank };
        application.proof = application.statement(chain, project, row).prove([&self.0], rng);
        Ok(application)
    }

    /// The tag of this user's row under `key`, if it has one.
    pub fn reader_tag(&self, chain: ChainId, project: ProjectId, key: &ProjectKey) -> ReaderTag {
        self.tag_key(chain, project).tag(key)
    }

    /// Checks the steward's proofs and, only then, that `issued` is a credential for this user.
    pub fn accept_as_reader(
        &self,
        chain: ChainId,
        project: ProjectId,
        steward: OwnerId,
        epoch: &ProjectEpoch,
        issued: &IssuedCredential,
    ) -> Result<ReaderCredential, Error> {
        let key = epoch.checked_key(chain, steward)?;
        issued.check_proof()?;
        let sigma = self.check_signature(issued, &key)?.ok_or(Error::ProjectCredential)?;
        Ok(ReaderCredential { project, key, sigma })
    }
}
