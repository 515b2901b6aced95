//! The rules for shares. The arithmetic is done again here, from what the files say.

use blstrs::{G1Affine, G1Projective, Scalar};
use group::{Group, ff::Field};
use serde::Deserialize;
use tracedoor_client::{MemberId, Role, Term};
use tracedoor_config::Roster;
use tracedoor_crypto::{Bytes, SharedKey};

use super::{Breach, History};

/// The part of a node's `keys.json` that has its shares.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub(in crate::faults) struct Holding {
    pub(in crate::faults) id: MemberId,
    #[serde(default)]
    pub(in crate::faults) tenure: Tenure,
    pub(super) roles: Shares,
    /// It was put back to an earlier state, and so may have missed a deal.
    #[serde(skip)]
    pub(in crate::faults) is_set_back: bool,
}

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub(in crate::faults) struct Tenure {
    pub(in crate::faults) term: Term,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub(super) struct Shares {
    pub(super) tgc: Option<Tgc>,
    pub(super) tracer: Option<Tracer>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub(super) struct Tgc {
    t: [Bytes<32>; 4],
    alpha: Bytes<32>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub(super) struct Tracer {
    x_keyword: Bytes<32>,
    x_identity: Bytes<32>,
}

#[derive(Deserialize)]
struct Public {
    threshold: usize,
    key: Bytes<48>,
    shares: Vec<Bytes<48>>,
}

fn scalar(bytes: Bytes<32>) -> Scalar {
    Scalar::from_bytes_le(&bytes.0).unwrap()
}

fn point(bytes: Bytes<48>) -> G1Projective {
    G1Affine::from_compressed(&bytes.0).unwrap().into()
}

impl Public {
    /// `A`, `Y_kw` and `Y_id`.
    fn of(Roster { sharing, .. }: &Roster) -> [Self; 3] {
        let read = |key: &SharedKey| serde_json::from_str(&serde_json::to_string(key).unwrap());
        [&sharing.alpha, &sharing.y_keyword, &sharing.y_identity].map(|key| read(key).unwrap())
    }

    /// If each run of `k` neighbours gives the key, all lie on one polynomial, and so any `k` do.
    fn is_consistent(&self) -> bool {
        let holders = Vec::from_iter((1..).map(Scalar::from).zip(&self.shares));
        holders.windows(self.threshold).all(|some| {
            let weight = |i: Scalar| -> Scalar {
                let others = some.iter().filter(|(j, _)| *j != i);
                others.map(|(j, _)| j * (j - i).invert().unwrap()).product()
            };
            let parts = some.iter().map(|(i, share)| point(**share) * weight(*i));
            parts.sum::<G1Projective>() == point(self.key)
        })
    }
}

impl Holding {
    /// It has the shares of its roles, and no others. One that is set back may lack some.
    fn fits(&self, roster: &Roster) -> bool {
        let Shares { tgc, tracer } = &self.roles;
        let logarithms = [
            tgc.as_ref().map(|it| scalar(it.t[0]) * scalar(it.t[1]) * scalar(it.alpha)),
            tracer.as_ref().map(|it| scalar(it.x_keyword)),
            tracer.as_ref().map(|it| scalar(it.x_identity)),
        ];
        let keys = Public::of(roster).into_iter().zip([Role::Tgc, Role::Tracer, Role::Tracer]);
        keys.zip(logarithms).all(|((public, role), logarithm)| {
            let due = roster.share_index(self.id, role).map(|i| point(public.shares[i.position()]));
            let held = logarithm.map(|it| G1Projective::generator() * it);
            held == due || (self.is_set_back && held.is_none())
        })
    }
}

pub(super) fn check(History { terms, holdings, .. }: &History) -> Result<(), Breach> {
    let founding = Public::of(&terms[0]).map(|public| public.key);
    for roster in terms {
        let keys = Public::of(roster);
        if keys.each_ref().map(|public| public.key) != founding {
            return Err(Breach::GroupKeyChanged(roster.term));
        }
        if !keys.iter().all(Public::is_consistent) {
            return Err(Breach::PublicSharesUnfit(roster.term));
        }
    }
    match holdings.iter().find(|it| !it.fits(&terms[it.tenure.term.0 as usize])) {
        Some(unfit) => Err(Breach::ShareUnfit(unfit.id, unfit.tenure.term)),
        None => Ok(()),
    }
}
