//! A member, and the roles that it may have.

use std::{collections::BTreeSet, fmt, str::FromStr};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::signature::VerifyingKey;

use crate::MemberName;

/// The most members that a consortium has at one time.
pub const MAX_MEMBERS: usize = 64;

/// A job that some members have. Every member is also a validator.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Admits users and owners, and keeps the registry. Exactly one member has it.
    Ca,
    /// Trapdoor centre: issues a share of each key.
    Tgc,
    /// Storage server: keeps segments and searches them.
    Cs,
    /// Holds a share of the keys that open records.
    Tracer,
}

impl Role {
    /// Every role.
    pub const ALL: [Self; 4] = [Self::Ca, Self::Tgc, Self::Cs, Self::Tracer];

    /// Its name in files.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Ca => "ca",
            Self::Tgc => "tgc",
            Self::Cs => "cs",
            Self::Tracer => "tracer",
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Ca => "CA",
            Self::Tgc => "TGC",
            Self::Cs => "storage server",
            Self::Tracer => "tracer",
        })
    }
}

impl FromStr for Role {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let named = |role: &Self| role.as_str().eq_ignore_ascii_case(text.trim());
        Self::ALL.into_iter().find(named).ok_or("the roles are ca, tgc, cs and tracer")
    }
}

/// One member of the consortium.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Member {
    /// Its name.
    pub name: MemberName,
    /// Its jobs besides validating.
    pub roles: BTreeSet<Role>,
    /// Signs its votes, entries and requests, and names it among its peers.
    pub key: VerifyingKey,
    /// The key that its HTTPS API must present.
    pub tls_key: VerifyingKey,
}
