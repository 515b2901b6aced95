//! Pedersen's distributed key generation: each holder deals a random polynomial, and the shared
//! secret is the sum of the constant terms.

use blstrs::{G1Affine, G1Projective, Scalar};
use ff::Field;
use serde::{Deserialize, Serialize};

use super::{Blame, Committee, EnvelopeKey, PartContext, envelope::Envelopes};
use crate::{
    Rng, SecretKey, ShareIndex, SharedKey,
    curve::G1,
    hash::Label,
    secret::Secret,
    shamir::{Polynomial, evaluate},
    sigma::{Proof, Statement},
    wire::{Checked, Element},
};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Dealing {
    /// Feldman's commitments `base^a_j`, from the constant term up.
    pub(super) commitments: Vec<G1>,
    /// Of `a_0`: without it, the last dealer could choose the joint key.
    pub(super) proof: Proof<1>,
    pub(super) shares: Envelopes,
}

fn statement(context: PartContext, base: G1Affine, constant: G1Affine) -> Statement<1> {
    Statement::same_logarithm(context.hasher(Label::CeremonyProof), &[(base, constant)])
}

impl Dealing {
    pub(super) fn new(
        context: PartContext,
        committee: &Committee,
        base: G1Affine,
        rng: &mut impl Rng,
    ) -> Result<Self, Blame> {
        let f = Polynomial::new(Secret::random(rng), committee.threshold, rng);
        let commitments = f.commitments(base);
        let proof = statement(context, base, *commitments[0]).prove([f.constant()], rng);
        let share = |i: ShareIndex| SecretKey::new(f.at(i).to_bytes_le());
        Ok(Self { commitments, proof, shares: Envelopes::seal(context, committee, share, rng)? })
    }

    /// What anyone can check. One coefficient more or less would change the threshold.
    pub(super) fn check_shape(
        &self,
        context: PartContext,
        committee: &Committee,
    ) -> Result<(), Blame> {
        context.require(self.commitments.len() == usize::from(committee.threshold))?;
        context.require(self.shares.0.len() == committee.members.len())
    }

    /// What anyone who knows the base can check.
    pub(super) fn check_proof(&self, context: PartContext, base: G1Affine) -> Result<(), Blame> {
        let constant = self.commitments.first().ok_or(context.blame())?;
        context.require(statement(context, base, **constant).verify(&self.proof).is_ok())
    }
}

/// A holder's share of the joint secret, with every dealer's part checked against its commitments.
pub(super) fn own_share(
    dealings: &[(PartContext, &Dealing)],
    base: G1Affine,
    index: ShareIndex,
    key: &EnvelopeKey,
) -> Result<Secret<Scalar>, Blame> {
    dealings.iter().try_fold(Secret::new(Scalar::ZERO), |sum, (context, dealing)| {
        let opened = dealing.shares.open(*context, index, key)?;
        let part = Secret::new(Scalar::read(opened.expose()).ok_or(context.blame())?);
        context.require(base * *part == evaluate(&dealing.commitments, index))?;
        Ok(Secret::new(*sum + *part))
    })
}

/// The joint public key and each holder's, from dealings whose shape was checked.
pub(super) fn joint_key(dealings: &[(PartContext, &Dealing)], committee: &Committee) -> SharedKey {
    let column = |j: usize| {
        let parts = dealings.iter().map(|(_, dealing)| G1Projective::from(*dealing.commitments[j]));
        Checked(parts.sum::<G1Projective>().into())
    };
    let joint: Vec<G1> = (0..committee.threshold.into()).map(column).collect();
    let shares = committee.holders().map(|(i, _)| Checked(evaluate(&joint, i).into())).collect();
    SharedKey { threshold: committee.threshold, key: column(0), shares }
}
