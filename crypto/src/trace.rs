//! Trace: `k` tracers decrypt a record's keyword, its user, or both, and prove that they did so
//! correctly.
//!
//! The two have separate keys. Under one key, as in the paper, `D1/D2 = g^ω/Y_u` would give both
//! away to anyone who holds the two tables.

use blstrs::{G1Affine, G1Projective, Scalar};
use serde::{Deserialize, Serialize};

use crate::{
    Error, Rng, ShareIndex, SharedKey,
    curve::{G1, g},
    hash::{Digest, Hasher, Label},
    record_validation::ValidRecord,
    registry::{Point, RegistryKey, Subject},
    secret::Secret,
    setup::System,
    sigma::{Proof, Statement},
    wire::Checked,
};

/// A tracer's secrets.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TracerKey {
    pub(crate) index: ShareIndex,
    pub(crate) x_keyword: Secret<Scalar>,
    pub(crate) x_identity: Secret<Scalar>,
    pub(crate) registry: RegistryKey,
}

/// `D3^share`, with a Chaum-Pedersen proof that it is.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TraceShare {
    /// Which tracer made it.
    pub index: ShareIndex,
    pub(crate) value: G1,
    proof: Proof<1>,
}

/// A share whose proof holds.
#[derive(Clone, Copy)]
pub struct GoodShare(ShareIndex, pub(crate) G1Affine);

/// One half of one record, to be opened under one trace request.
#[derive(Debug, Clone, Copy)]
pub struct Target<'a> {
    /// The consortium.
    pub system: &'a System,
    /// The hash of the request: a share is evidence for that request alone.
    pub request: Digest,
    /// The record.
    pub record: &'a ValidRecord,
    /// Which half.
    pub subject: Subject,
}

impl Target<'_> {
    /// The key, and the point that it masks: `(Y_kw, D1)` or `(Y_id, D2)`.
    pub(crate) fn half(&self) -> (&SharedKey, G1Affine) {
        let [d1, d2, ..] = self.record.elements.d;
        match self.subject {
            Subject::Keyword => (&self.system.params.y_keyword, d1),
            Subject::Identity => (&self.system.params.y_identity, d2),
        }
    }

    fn d3(&self) -> G1Affine {
        self.record.elements.d[2]
    }

    /// `log_g(Y_i) = log_D3(value)`.
    fn statement(&self, index: ShareIndex, value: G1Affine) -> Result<Statement<1>, Error> {
        let context = Hasher::new(Label::TraceProof)
            .put(self.system.chain)
            .put(self.request)
            .put(self.record.id())
            .put(self.subject.as_str())
            .number(index.0.get());
        let pairs = [(g(), self.half().0.share(index)?), (self.d3(), value)];
        Ok(Statement::same_logarithm(context, &pairs))
    }

    /// Checks one tracer's share.
    pub fn check(&self, share: &TraceShare) -> Result<GoodShare, Error> {
        let statement = self.statement(share.index, *share.value)?;
        statement.verify(&share.proof).map_err(|_| Error::Share(share.index))?;
        Ok(GoodShare(share.index, *share.value))
    }

    /// `D / ∏ share_i^λ_i`, from exactly `k` shares that were checked for this target.
    pub fn combine(&self, shares: &[GoodShare]) -> Result<Point, Error> {
        let (key, masked) = self.half();
        let weights = key.weights(&shares.iter().map(|share| share.0).collect::<Vec<_>>())?;
        let mask: G1Projective = shares.iter().zip(weights).map(|(share, w)| share.1 * w).sum();
        Ok(Point::new(masked - mask))
    }
}

impl TracerKey {
    /// This tracer's share. The caller must have seen the request approved on the ledger.
    pub fn share(&self, target: &Target, rng: &mut impl Rng) -> Result<TraceShare, Error> {
        let secret = match target.subject {
            Subject::Keyword => &self.x_keyword,
            Subject::Identity => &self.x_identity,
        };
        let value = (target.d3() * **secret).into();
        let proof = target.statement(self.index, value)?.prove([secret], rng);
        Ok(TraceShare { index: self.index, value: Checked(value), proof })
    }

    /// The key to the keyword table.
    pub fn registry_key(&self) -> &RegistryKey {
        &self.registry
    }
}
