//! The genesis: who the members are, what each does, and the consortium's public keys.

use std::{collections::BTreeSet, fmt, path::Path, str::FromStr};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    ShareIndex,
    format::{self, Version},
    hash::{Digest, Hasher, Label},
    reg::{Epoch, EpochKey},
    setup::{ChainId, Params, System},
    signature::{Message, Signature, VerifyingKey},
    trapdoor::paillier::PaillierPublicKey,
};

use crate::{Error, MemberId, MemberName, files};

/// The most members that a consortium has.
pub const MAX_MEMBERS: usize = 64;

/// A job that some members have. Every member is also a validator.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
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

/// How TGCs issue keys.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Issuance {
    /// Extraction on the blinded keyword.
    OneRound,
    /// The paper's two-party protocol, under each TGC's [`Genesis::paillier_key`].
    Paillier,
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

/// What the members sign. Its hash is the chain id.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Charter {
    pub(crate) members: Vec<Member>,
    pub(crate) issuance: Issuance,
    /// One for each TGC under Paillier issuance, and otherwise none.
    pub(crate) paillier_keys: Vec<PaillierPublicKey>,
    pub(crate) params: Params,
    pub(crate) ca_key: EpochKey,
    /// The hash of the ceremony's messages.
    pub(crate) transcript: Digest,
}

impl Charter {
    pub(crate) fn chain(&self) -> ChainId {
        ChainId(Hasher::new(Label::ChainId).encoded(self).finish())
    }
}

pub(crate) fn endorsement(chain: ChainId) -> Message {
    Message::new(Label::GenesisSignature, chain, &())
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Signed {
    pub(crate) version: Version<format::Genesis>,
    pub(crate) chain_id: ChainId,
    pub(crate) charter: Charter,
    pub(crate) signatures: Vec<Signature>,
}

/// A genesis that every one of its members has signed.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(try_from = "Signed", into = "Signed")]
pub struct Genesis {
    signed: Signed,
    system: System,
    ca: MemberId,
}

impl From<Genesis> for Signed {
    fn from(genesis: Genesis) -> Self {
        genesis.signed
    }
}

impl TryFrom<Signed> for Genesis {
    type Error = String;

    fn try_from(signed: Signed) -> Result<Self, String> {
        let Signed { chain_id, charter, signatures, .. } = &signed;
        let Charter { members, params, .. } = charter;
        if *chain_id != charter.chain() {
            return Err(
                "it was changed after it was made: its content is not its chain id's".into()
            );
        }
        let names: BTreeSet<_> = members.iter().map(|member| &member.name).collect();
        let keys: BTreeSet<_> = members.iter().flat_map(|m| [m.key, m.tls_key]).collect();
        if names.len() != members.len()
            || keys.len() != 2 * members.len()
            || names.len() > MAX_MEMBERS
        {
            return Err(format!(
                "it needs up to {MAX_MEMBERS} members, with names and keys of their own"
            ));
        }
        let count = |role| members.iter().filter(|member| member.roles.contains(&role)).count();
        let shared = [
            (&params.alpha, Role::Tgc),
            (&params.y_keyword, Role::Tracer),
            (&params.y_identity, Role::Tracer),
        ];
        let paillier_keys = match charter.issuance {
            Issuance::OneRound => 0,
            Issuance::Paillier => count(Role::Tgc),
        };
        let fits = shared.iter().all(|(key, role)| {
            key.holders() == count(*role) && (1..=key.holders()).contains(&key.threshold())
        }) && params.y_keyword.threshold() == params.y_identity.threshold()
            && charter.paillier_keys.len() == paillier_keys
            && charter.ca_key.epoch() == Epoch::FIRST
            && (count(Role::Ca), count(Role::Cs).min(1)) == (1, 1);
        let ca = MemberId::all().zip(members).find(|(_, member)| member.roles.contains(&Role::Ca));
        let Some((ca, _)) = ca.filter(|_| fits) else {
            return Err("its keys do not fit its members' roles".into());
        };
        if signatures.len() != members.len() {
            return Err("it needs one signature from each member".into());
        }
        for (member, signature) in members.iter().zip(signatures) {
            let signed = member.key.verify(&endorsement(*chain_id), signature);
            signed.map_err(|_| format!("{} has not signed it", member.name))?;
        }
        Ok(Self { system: System::new(*chain_id, params.clone()), ca, signed })
    }
}

impl Genesis {
    /// Reads and checks a genesis file.
    pub fn read(path: &Path) -> Result<Self, Error> {
        files::read_json(path, "a genesis file", files::SMALL)
    }

    /// The chain id.
    pub fn chain(&self) -> ChainId {
        self.system.chain()
    }

    /// The public parameters.
    #[doc(hidden)]
    pub fn system(&self) -> &System {
        &self.system
    }

    /// The CA's key for the first epoch.
    #[doc(hidden)]
    pub fn first_epoch_key(&self) -> &EpochKey {
        &self.signed.charter.ca_key
    }

    /// How keys are issued.
    #[doc(hidden)]
    pub fn issuance(&self) -> &Issuance {
        &self.signed.charter.issuance
    }

    /// A TGC's Paillier key, if keys are issued that way. Every member checked its proof before
    /// signing.
    #[doc(hidden)]
    pub fn paillier_key(&self, id: MemberId) -> Option<&PaillierPublicKey> {
        self.signed.charter.paillier_keys.get(self.share_index(id, Role::Tgc)?.position())
    }

    /// Every member, in order.
    #[doc(hidden)]
    pub fn members(&self) -> impl Iterator<Item = (MemberId, &Member)> {
        MemberId::all().zip(&self.signed.charter.members)
    }

    /// How many members there are.
    pub fn size(&self) -> usize {
        self.signed.charter.members.len()
    }

    /// The member with this id.
    #[doc(hidden)]
    pub fn member(&self, id: MemberId) -> Option<&Member> {
        self.signed.charter.members.get(id.position())
    }

    /// A member's name, for messages.
    pub fn name(&self, id: MemberId) -> String {
        self.member(id).map_or_else(|| format!("member {}", id.0), |member| member.name.to_string())
    }

    /// The member with this name.
    #[doc(hidden)]
    pub fn find(&self, name: &MemberName) -> Option<MemberId> {
        self.members().find(|(_, member)| member.name == *name).map(|(id, _)| id)
    }

    /// The CA.
    pub fn ca(&self) -> MemberId {
        self.ca
    }

    /// Whether a member has a role.
    pub fn has_role(&self, id: MemberId, role: Role) -> bool {
        self.member(id).is_some_and(|member| member.roles.contains(&role))
    }

    /// The members that have a role, in order.
    pub fn with_role(&self, role: Role) -> Vec<MemberId> {
        self.members()
            .filter(|(_, member)| member.roles.contains(&role))
            .map(|(id, _)| id)
            .collect()
    }

    /// Which share of a role's key a member holds.
    #[doc(hidden)]
    pub fn share_index(&self, id: MemberId, role: Role) -> Option<ShareIndex> {
        ShareIndex::all().zip(self.with_role(role)).find(|(_, m)| *m == id).map(|(index, _)| index)
    }

    /// How many members with a role it takes to do its job.
    pub fn threshold(&self, role: Role) -> usize {
        match role {
            Role::Tgc => self.system.params().alpha.threshold(),
            Role::Tracer => self.system.params().y_keyword.threshold(),
            Role::Ca | Role::Cs => 1,
        }
    }

    /// How many validators it takes to commit: more than two thirds.
    pub fn quorum(&self) -> usize {
        2 * self.size() / 3 + 1
    }

    /// How many validators can be down, or lie, without harm.
    #[doc(hidden)]
    pub fn tolerated(&self) -> usize {
        self.size() - self.quorum()
    }

    /// Checks a member's signature.
    #[doc(hidden)]
    pub fn is_signed_by(&self, id: MemberId, message: &Message, signature: &Signature) -> bool {
        self.member(id).is_some_and(|member| member.key.verify(message, signature).is_ok())
    }

    /// What this choice of roles and thresholds gives up.
    pub fn warnings(&self) -> Vec<String> {
        let members: Vec<_> = self.members().map(|(_, m)| (&m.name, &m.roles)).collect();
        crate::ceremony::warnings(&members, self.threshold(Role::Tgc), self.threshold(Role::Tracer))
    }
}
