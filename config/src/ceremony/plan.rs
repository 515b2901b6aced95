//! The plan: what the members agree before the ceremony.

use std::{collections::BTreeSet, net::SocketAddr, path::Path};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    Bytes, Rng,
    format::{self, Version},
    hash::{Digest, Hasher, Label},
    keygen::Committee,
};

use super::CeremonyError;
use crate::{
    Address, AddressBook, Endpoints, Error, MAX_MEMBERS, MemberId, MemberName, ModulusBits, Role,
    files, warnings,
};

/// One member, as the plan has it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PlannedMember {
    /// Its name.
    pub name: MemberName,
    /// Its jobs besides validating.
    #[serde(default)]
    pub roles: BTreeSet<Role>,
    /// Where clients will reach it.
    pub api: Address,
    /// Where the other members will.
    pub peer: Address,
    /// Where its status page will listen, if not on loopback at port 7402.
    pub ops: Option<SocketAddr>,
}

impl PlannedMember {
    pub(super) fn endpoints(&self) -> Endpoints {
        Endpoints { api: self.api.clone(), peer: self.peer.clone() }
    }
}

/// Names, addresses, roles and thresholds.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    version: Version<format::Ceremony>,
    /// Makes each plan unlike any other, so that no file can be carried over.
    nonce: Bytes<16>,
    tgc_threshold: u16,
    tracer_threshold: u16,
    /// If given, keys are issued by the Paillier protocol.
    paillier_bits: Option<ModulusBits>,
    #[serde(rename = "member")]
    members: Vec<PlannedMember>,
}

impl Plan {
    /// A new plan. A threshold that is not given is a majority of the role's members.
    pub fn new(
        members: Vec<PlannedMember>,
        tgc_threshold: Option<u16>,
        tracer_threshold: Option<u16>,
        rng: &mut impl Rng,
    ) -> Result<Self, CeremonyError> {
        let majority =
            |role| members.iter().filter(|m| m.roles.contains(&role)).count() as u16 / 2 + 1;
        let plan = Self {
            version: Version::FIRST,
            nonce: Bytes::random(rng),
            tgc_threshold: tgc_threshold.unwrap_or(majority(Role::Tgc)),
            tracer_threshold: tracer_threshold.unwrap_or(majority(Role::Tracer)),
            paillier_bits: None,
            members,
        };
        plan.check().map_err(CeremonyError::Plan)?;
        Ok(plan)
    }

    /// A plan for `node0`, `node1` and so on, on one machine; `sockets` gives each one's `api`,
    /// `peer` and `ops`. From four nodes up, every role but the CA survives the loss of any one.
    pub fn local(sockets: &[[SocketAddr; 3]], rng: &mut impl Rng) -> Result<Self, CeremonyError> {
        let n = sockets.len();
        let member = |(i, [api, peer, ops]): (usize, &[SocketAddr; 3])| {
            let has = |role: &Role| match role {
                Role::Ca => i == 0,
                Role::Tracer => i < 3,
                Role::Tgc => n == 1 || (1..=3).contains(&i),
                Role::Cs => i + 2 >= n && (n == 1 || i > 0),
            };
            Ok(PlannedMember {
                name: format!("node{i}")
                    .parse()
                    .map_err(|e: &str| CeremonyError::Plan(e.into()))?,
                roles: Role::ALL.into_iter().filter(has).collect(),
                api: (*api).into(),
                peer: (*peer).into(),
                ops: Some(*ops),
            })
        };
        let members =
            sockets.iter().enumerate().map(member).collect::<Result<_, CeremonyError>>()?;
        Self::new(members, None, None, rng)
    }

    /// The same plan, with keys issued by the Paillier protocol under moduli of this length.
    #[must_use]
    pub fn with_paillier(self, bits: ModulusBits) -> Self {
        Self { paillier_bits: Some(bits), ..self }
    }

    /// The length of the TGCs' moduli, if keys are issued by the Paillier protocol.
    pub(super) fn paillier_bits(&self) -> Option<ModulusBits> {
        self.paillier_bits
    }

    /// Reads and checks a plan.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let plan: Self = files::read_toml(path, "a plan")?;
        plan.check().map_err(|cause| Error::invalid(path, "a plan", cause))?;
        Ok(plan)
    }

    /// Writes it to a new file.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        let heading = "# The plan for a Tracedoor consortium. Every member needs this very plan.\n";
        let body = toml::to_string(self).map_err(|cause| Error::invalid(path, "a plan", cause))?;
        files::publish(path, format!("{heading}{body}").as_bytes())
    }

    fn check(&self) -> Result<(), String> {
        if !(1..=MAX_MEMBERS).contains(&self.members.len()) {
            return Err(format!("a consortium has 1 to {MAX_MEMBERS} members"));
        }
        let mut names = BTreeSet::new();
        let mut addresses = BTreeSet::new();
        for member in &self.members {
            if !names.insert(&member.name) {
                return Err(format!("two members are named {}: rename one", member.name));
            }
            if let Some(taken) =
                [&member.api, &member.peer].into_iter().find(|a| !addresses.insert(*a))
            {
                return Err(format!("{taken} is given twice: give {} another port", member.name));
            }
        }
        if self.with_role(Role::Ca).len() != 1 {
            return Err("exactly one member must have the role ca".into());
        }
        for role in [Role::Cs, Role::Tgc, Role::Tracer] {
            let Committee { members, threshold } = self.committee(role);
            let role = role.as_str();
            if members.is_empty() {
                return Err(format!("at least one member must have the role {role}"));
            }
            if !(1..=members.len()).contains(&threshold.into()) {
                let n = members.len();
                return Err(format!(
                    "the {role} threshold must be from 1 to {n}, the members with that role"
                ));
            }
        }
        Ok(())
    }

    /// The hash of its content, however the file was saved.
    pub fn id(&self) -> Digest {
        Hasher::new(Label::CeremonyPlan).encoded(self).finish()
    }

    /// The members, in order.
    pub fn members(&self) -> &[PlannedMember] {
        &self.members
    }

    /// The members that have `role`, and how many of them it takes.
    pub fn committee(&self, role: Role) -> Committee {
        let threshold = match role {
            Role::Tgc => self.tgc_threshold,
            Role::Tracer => self.tracer_threshold,
            Role::Ca | Role::Cs => 1,
        };
        Committee { members: self.with_role(role), threshold }
    }

    /// What this plan gives up.
    pub fn warnings(&self) -> Vec<String> {
        let members: Vec<_> = self.members.iter().map(|m| (&m.name, &m.roles)).collect();
        warnings(&members, self.tgc_threshold.into(), self.tracer_threshold.into())
    }

    /// The length of the modulus that `member` must bring, if it must bring one.
    pub(super) fn modulus_of(&self, member: MemberId) -> Option<ModulusBits> {
        self.paillier_bits.filter(|_| self.with_role(Role::Tgc).contains(&member))
    }

    pub(super) fn with_role(&self, role: Role) -> Vec<MemberId> {
        let members = MemberId::all().zip(&self.members);
        members.filter(|(_, member)| member.roles.contains(&role)).map(|(id, _)| id).collect()
    }

    pub(super) fn find(&self, name: &MemberName) -> Result<MemberId, CeremonyError> {
        let found = MemberId::all().zip(&self.members).find(|(_, member)| member.name == *name);
        found.map(|(id, _)| id).ok_or_else(|| {
            let names: Vec<_> = self.members.iter().map(|member| member.name.to_string()).collect();
            CeremonyError::Plan(format!(
                "the plan has no member {name}: it has {}",
                names.join(", ")
            ))
        })
    }

    pub(super) fn addresses(&self) -> AddressBook {
        let entry = |m: &PlannedMember| (m.name.clone(), m.endpoints());
        AddressBook(self.members.iter().map(entry).collect())
    }
}
