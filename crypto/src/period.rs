//! Key periods and projects. Each has generators of its own, and so its own keys under every head.
//!
//! All generators are hashed to the curve, so nobody knows a relation between two of them. That is why
//! keys for one [`KeyDomain`] say nothing of another's.

use blstrs::{G2Affine, G2Projective};
use serde::{Deserialize, Serialize};

use crate::{
    base::Base,
    hash::Label,
    project::ProjectId,
    setup::{ChainId, GENERATORS},
};

/// A key period, named by its start in milliseconds since 1970.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct KeyPeriod(pub u64);

/// The documents that one keyword's keys are good for. The default is the pool, without periods.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyDomain {
    /// A project, or else the pool.
    pub project: Option<ProjectId>,
    /// A key period, or else all that has none.
    pub period: Option<KeyPeriod>,
}

/// What one key is good for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum KeyUse {
    /// Finding documents, in a project or in the pool.
    Search(Option<ProjectId>),
    Open(KeyDomain),
}

impl KeyUse {
    /// The `û` that such a key is under.
    pub(crate) fn base(self, chain: ChainId) -> G2Affine {
        match self {
            Self::Search(project) => *KeyDomain { project, period: None }.search_base(chain),
            Self::Open(domain) => *domain.open_base(chain),
        }
    }
}

/// Each generator takes a hash to the curve, so it is made once for a segment, not for each head.
impl KeyDomain {
    /// `û_search`, which is the same in every period.
    pub(crate) fn search_base(self, chain: ChainId) -> Base<G2Affine> {
        Self { period: None, ..self }.base(chain, b"u_search", &GENERATORS.u_search)
    }

    /// `û_open`, or `û_p`.
    pub(crate) fn open_base(self, chain: ChainId) -> Base<G2Affine> {
        self.base(chain, b"u_open", &GENERATORS.u_open)
    }

    /// The parts differ in length, so no two domains hash the same bytes.
    fn base(self, chain: ChainId, name: &[u8], default: &Base<G2Affine>) -> Base<G2Affine> {
        if self == Self::default() {
            return default.clone();
        }
        let mut name = [name, chain.as_ref()].concat();
        name.extend(self.project.iter().flat_map(|project| project.0.0));
        name.extend(self.period.iter().flat_map(|period| period.0.to_le_bytes()));
        let domain = Label::Generator.text().as_bytes();
        G2Affine::from(G2Projective::hash_to_curve(&name, domain, &[])).into()
    }
}
