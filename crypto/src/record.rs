//! The query record, the paper's `R_U`: the user's half of Trapdoor, and what the ledger keeps.
//!
//! ```text
//! H' = Ĥ(ω)^u3                                    the blinded keyword
//! D1 = g^ω·Y_kw^r0   D2 = g^x_u·Y_id^r0   D3 = g^r0     for the tracers
//! D4 = g^ω·h1^r      D5 = g^x_u·h2^r                    commitments
//! S  = Q^x_u                                            under a quota: see `quota`
//! ```
//!
//! It also has a showing of the CA's credential and, under a project, one of the steward's.

mod encoding;

use blstrs::{G1Affine, G2Affine, Scalar};
use serde::{Deserialize, Serialize};

use crate::{
    Bytes, Error, Omega, Rng,
    hash::{Hasher, Label},
    identifier,
    project::{ProjectId, ProjectKey, ReaderCredential, SecondShowing},
    quota::{Serial, Turn},
    reg::{Credential, Epoch, EpochKey},
    secret::Secret,
    setup::{Bases, GENERATORS, Generators, System},
    showing::Blinded,
    sigma::{Equation, Linear, Proof, Statement, Unknown},
    wire::Checked,
};

identifier! {
    /// The hash of a record without its proof.
    RecordId, 32
}

/// A record as it is sent and stored. Nothing about it is known until it is validated.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, remote = "Self")]
pub struct Record {
    pub(crate) epoch: Epoch,
    pub(crate) blinded_keyword: Bytes<96>,
    pub(crate) d: [Bytes<48>; 5],
    pub(crate) credential: [Bytes<48>; 3],
    pub(crate) proof: Proof<6>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) serial: Option<Serial>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) project: Option<Box<ProjectPart>>,
}

/// What a record carries under a project.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ProjectPart {
    pub(crate) id: ProjectId,
    pub(crate) key: ProjectKey,
    pub(crate) credential: [Bytes<48>; 3],
    /// The proof's response for `κ'`.
    pub(crate) response: Checked<Scalar>,
}

impl ProjectPart {
    fn bind(&self, hasher: Hasher) -> Hasher {
        self.credential.iter().fold(self.key.bind(hasher.put(self.id)), Hasher::put)
    }

    fn unpack(&self) -> Result<SecondShowing, Error> {
        SecondShowing::unpack(self.id, &self.key, &self.credential)
    }
}

impl Record {
    /// The epoch of the credential that it shows.
    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// Its serial, if it was made under a quota.
    pub fn serial(&self) -> Option<&Serial> {
        self.serial.as_ref()
    }

    /// The project that it claims. A record without one is for the pool.
    pub fn project(&self) -> Option<ProjectId> {
        self.project.as_ref().map(|part| part.id)
    }

    /// The key that it claims for that project.
    pub fn project_key(&self) -> Option<&ProjectKey> {
        self.project.as_ref().map(|part| &part.key)
    }

    /// Its id. The proof is left out, so proving the same statement again makes no new record.
    pub fn id(&self) -> RecordId {
        let hasher = Hasher::new(Label::RecordId).number(self.epoch.0).put(self.blinded_keyword);
        let hasher = self.d.iter().chain(&self.credential).fold(hasher, Hasher::put);
        let hasher = self.serial.iter().fold(hasher, |hasher, serial| serial.bind(hasher));
        RecordId(self.project.iter().fold(hasher, |hasher, part| part.bind(hasher)).finish())
    }

    pub(crate) fn unpack(&self) -> Result<Elements, Error> {
        let [d1, d2, d3, d4, d5] = self.d.each_ref().map(Bytes::unpack);
        Ok(Elements {
            blinded_keyword: self.blinded_keyword.unpack()?,
            d: [d1?, d2?, d3?, d4?, d5?],
            credential: Blinded::unpack(&self.credential)?,
            serial: self.serial.as_ref().map(Serial::unpack).transpose()?,
            project: self.project.as_deref().map(ProjectPart::unpack).transpose()?,
        })
    }
}

/// A record's points.
#[derive(Debug, Clone)]
pub(crate) struct Elements {
    pub(crate) blinded_keyword: G2Affine,
    pub(crate) d: [G1Affine; 5],
    pub(crate) credential: Blinded,
    pub(crate) serial: Option<(Turn, G1Affine)>,
    pub(crate) project: Option<SecondShowing>,
}

const OMEGA: Unknown = 0;
const V: Unknown = 1;
const R0: Unknown = 2;
const R: Unknown = 3;
const X_U: Unknown = 4;
const KAPPA: Unknown = 5;
const PROJECT_KAPPA: Unknown = 6;

/// `(ω, v, r0, r, x_u, κ, κ')`, where `v = 1/u3`. The pool has no use for `κ'`.
pub(crate) type Witness = [Secret<Scalar>; 7];

impl Elements {
    /// `Π2`. One `ω` runs through it, so the keyword that is issued is the keyword that is traced.
    /// It has six unknowns in the pool, and seven under a project.
    pub(crate) fn statement<const N: usize>(
        &self,
        system: &System,
        key: &EpochKey,
    ) -> Statement<N> {
        let Bases { g0_hat, over_g1_hat, y_keyword, y_identity, .. } = &system.bases;
        let Generators { g, h1, h2, .. } = &*GENERATORS;
        let [d1, d2, d3, d4, d5] = self.d;
        let mut equations = vec![
            // ĝ0 = H'^v · ĝ1^(−ω), which is H' = Ĥ(ω)^u3 made linear.
            Equation::G2(Linear::new(
                g0_hat.clone(),
                [(self.blinded_keyword.into(), V), (over_g1_hat.clone(), OMEGA)],
            )),
            Equation::G1(Linear::new(d1, [(g.clone(), OMEGA), (y_keyword.clone(), R0)])),
            Equation::G1(Linear::new(d2, [(g.clone(), X_U), (y_identity.clone(), R0)])),
            Equation::G1(Linear::new(d3, [(g.clone(), R0)])),
            Equation::G1(Linear::new(d4, [(g.clone(), OMEGA), (h1.clone(), R)])),
            Equation::G1(Linear::new(d5, [(g.clone(), X_U), (h2.clone(), R)])),
            self.credential.equation(key, KAPPA, X_U),
        ];
        // Anything left out of the challenge could be changed, to mint records in a victim's name.
        let context = key.bind(Hasher::new(Label::RecordProof).put(system.chain));
        let context = self.d.iter().fold(context.element(&self.blinded_keyword), Hasher::element);
        let mut context = self.credential.pack().iter().fold(context, Hasher::put);
        if let Some((turn, point)) = self.serial {
            equations
                .push(Equation::G1(Linear::new(point, [(turn.base(system.chain).into(), X_U)])));
            context = Serial::pack((turn, point)).bind(context);
        }
        let statement = Statement { context, equations };
        self.project.iter().fold(statement, |all, second| second.add_to(all, PROJECT_KAPPA, X_U))
    }

    /// The points of an honest record, with their witness.
    pub(crate) fn new(
        system: &System,
        credential: &Credential,
        omega: &Omega,
        u3: &Secret<Scalar>,
        rng: &mut impl Rng,
    ) -> (Self, Witness) {
        let Generators { g, h1, h2, .. } = &*GENERATORS;
        let bases = &system.bases;
        let r0 = Secret::random(rng);
        let r = Secret::random(rng);
        let keyword = g * *omega.0;
        let user = g * *credential.x_u;
        let d = [
            keyword + &bases.y_keyword * *r0,
            user + &bases.y_identity * *r0,
            g * *r0,
            keyword + h1 * *r,
            user + h2 * *r,
        ];
        let (blinded, kappa) = Blinded::new(&credential.sigma, rng);
        let elements = Self {
            blinded_keyword: bases.h_hat(omega, u3).into(),
            d: d.map(G1Affine::from),
            credential: blinded,
            serial: None,
            project: None,
        };
        let unused = Secret::new(Scalar::default());
        (elements, [omega.0.clone(), u3.inverse(), r0, r, credential.x_u.clone(), kappa, unused])
    }

    /// Puts the record under a reader's project.
    pub(crate) fn show(
        &mut self,
        reader: &ReaderCredential,
        witness: &mut Witness,
        rng: &mut impl Rng,
    ) {
        let (second, kappa) = SecondShowing::new(reader, rng);
        self.project = Some(second);
        witness[PROJECT_KAPPA] = kappa;
    }

    pub(crate) fn prove(
        &self,
        system: &System,
        key: &EpochKey,
        witness: &Witness,
        rng: &mut impl Rng,
    ) -> Record {
        let witness = witness.each_ref().map(|unknown| &**unknown);
        let (proof, project) = match &self.project {
            None => {
                let [pool @ .., _] = witness;
                (self.statement(system, key).prove(pool, rng), None)
            }
            Some(second) => {
                let Proof { challenge, responses: [responses @ .., response] } =
                    self.statement::<7>(system, key).prove(witness, rng);
                let key = ProjectKey::pack(&second.key);
                let credential = second.blinded.pack();
                let part = ProjectPart { id: second.project, key, credential, response };
                (Proof { challenge, responses }, Some(part.into()))
            }
        };
        Record {
            epoch: key.epoch(),
            blinded_keyword: Bytes(self.blinded_keyword.to_compressed()),
            d: self.d.map(|point| Bytes(point.to_compressed())),
            credential: self.credential.pack(),
            serial: self.serial.map(Serial::pack),
            proof,
            project,
        }
    }
}
