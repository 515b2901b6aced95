//! What a proposal would make of the roster, and whether that could work.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use tracedoor_config::{
    Application, Endpoints, MAX_MEMBERS, Member, MemberId, ProjectPolicy, Quota, Role, Roster,
    Seat, Seconds, Terms,
};
use tracedoor_crypto::{peks::OwnerId, reshare::Key};

use super::{Objection, holders_of, require};
use crate::entry::SegmentId;

/// A member that stays.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Staying {
    /// Who.
    pub id: MemberId,
    /// All its next roles.
    pub roles: BTreeSet<Role>,
    /// Where it is, if this amendment or an earlier one says.
    pub endpoints: Option<Endpoints>,
}

/// A newcomer. It gets its id when the amendment is agreed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Joining {
    /// Its name, keys and addresses.
    pub application: Application,
    /// Its roles.
    pub roles: BTreeSet<Role>,
}

impl Joining {
    pub(super) fn member(&self) -> Member {
        let Application { name, key, tls_key, .. } = self.application.clone();
        Member { name, roles: self.roles.clone(), key, tls_key }
    }
}

/// Something that an amendment does as it takes effect, which a [`Change`] cannot say.
// Encoded by each variant's place: a new one goes last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Clause {
    /// Every document of this revoked owner is erased.
    EraseOwner(OwnerId),
    /// The policy `projects` takes this value.
    Projects(ProjectPolicy),
}

impl Clause {
    /// The owner whose documents it erases, if it does that.
    pub fn erased_owner(&self) -> Option<OwnerId> {
        match self {
            Self::EraseOwner(owner) => Some(*owner),
            Self::Projects(_) => None,
        }
    }

    /// The value that it gives the policy `projects`, if it does that.
    pub fn projects(&self) -> Option<ProjectPolicy> {
        match self {
            Self::Projects(setting) => Some(*setting),
            Self::EraseOwner(_) => None,
        }
    }

    fn changes(&self, roster: &Roster) -> bool {
        self.projects().is_none_or(|setting| Some(setting) != roster.policy.projects)
    }
}

/// The next term, in full: whoever is not listed leaves.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Change {
    /// By rising id.
    pub staying: Vec<Staying>,
    /// The newcomers.
    pub joining: Vec<Joining>,
    /// How many TGCs a key will take.
    pub tgc_threshold: u16,
    /// How many tracers a trace will take.
    pub tracer_threshold: u16,
    /// Whether to deal the TGCs' and the tracers' keys again, even if their holders stay.
    pub refresh: bool,
    /// The segments that searches are to stop waiting for.
    pub write_off: BTreeSet<SegmentId>,
    /// How long key periods will be, if there will be any.
    pub key_period: Option<Seconds>,
    /// How many records a user will have each day, if that is limited.
    pub quota: Option<Quota>,
}

impl Change {
    /// The most segments that one amendment writes off.
    pub const MAX_WRITE_OFFS: usize = 1024;

    /// The change that leaves `roster` as it is, to start from.
    pub fn none(roster: &Roster) -> Self {
        let stay = |Seat { id, member, endpoints, .. }: &Seat| Staying {
            id: *id,
            roles: member.roles.clone(),
            endpoints: endpoints.clone(),
        };
        Self {
            staying: roster.seats.iter().map(stay).collect(),
            joining: Vec::new(),
            tgc_threshold: roster.threshold(Role::Tgc) as u16,
            tracer_threshold: roster.threshold(Role::Tracer) as u16,
            refresh: false,
            write_off: BTreeSet::new(),
            key_period: roster.policy.key_period(),
            quota: roster.policy.quota,
        }
    }

    /// How many members with a role it will take to do its job.
    pub fn threshold(&self, role: Role) -> u16 {
        match role {
            Role::Tgc => self.tgc_threshold,
            Role::Tracer => self.tracer_threshold,
            Role::Ca | Role::Cs => 1,
        }
    }

    /// How many members will have a role.
    pub fn holders(&self, role: Role) -> usize {
        let roles =
            self.staying.iter().map(|s| &s.roles).chain(self.joining.iter().map(|j| &j.roles));
        roles.filter(|roles| roles.contains(&role)).count()
    }

    /// Whether other members will have a role than have it now.
    pub fn moves(&self, role: Role, roster: &Roster) -> bool {
        let kept = self.staying.iter().filter(|member| member.roles.contains(&role));
        let present = roster.with_role(role);
        self.holders(role) != present.len() || !kept.map(|member| member.id).eq(present)
    }

    /// The keys that must be dealt again.
    pub fn dealt_again(&self, roster: &Roster) -> BTreeSet<Key> {
        let is_dealt = |key: &Key| {
            let role = holders_of(*key);
            self.moves(role, roster)
                || usize::from(self.threshold(role)) != roster.threshold(role)
                || (self.refresh && *key != Key::Ca)
        };
        Key::ALL.into_iter().filter(is_dealt).collect()
    }

    /// The next members, by rising id. `admit` gives each newcomer's.
    pub fn seats(&self, roster: &Roster, mut admit: impl FnMut(&Member) -> MemberId) -> Vec<Seat> {
        let stay = |Staying { id, roles, endpoints }: &Staying| {
            let Seat { member, paillier, .. } = roster.seat(*id)?.clone();
            let paillier = paillier.filter(|_| roles.contains(&Role::Tgc));
            let member = Member { roles: roles.clone(), ..member };
            Some(Seat { id: *id, member, endpoints: endpoints.clone(), paillier })
        };
        let join = |new: &Joining| {
            let member = new.member();
            let endpoints = Some(new.application.endpoints.clone());
            Seat { id: admit(&member), member, endpoints, paillier: None }
        };
        let mut seats: Vec<_> =
            self.staying.iter().filter_map(stay).chain(self.joining.iter().map(join)).collect();
        seats.sort_by_key(|seat| seat.id);
        seats
    }

    /// Checks what needs only the rosters. The applications' signatures are not among that.
    pub fn check(&self, terms: &Terms, clauses: &BTreeSet<Clause>) -> Result<(), Objection> {
        let roster = terms.current();
        let size = self.staying.len() + self.joining.len();
        require((1..=MAX_MEMBERS).contains(&size), Objection::Size)?;
        let known = self.staying.iter().all(|member| roster.seat(member.id).is_some());
        require(known && self.staying.is_sorted_by(|a, b| a.id < b.id), Objection::UnknownMember)?;
        let changes = *self != Self::none(roster) || clauses.iter().any(|it| it.changes(roster));
        require(changes, Objection::NoChange)?;
        let keeps_periods = self.key_period.is_some() || roster.policy.periods.is_none();
        require(keeps_periods, Objection::PeriodsStay)?;
        self.check_newcomers(terms)?;

        let mut names = BTreeSet::new();
        let mut addresses = BTreeSet::new();
        for Seat { member, endpoints, .. } in self.seats(roster, |_| MemberId(u16::MAX)) {
            require(names.insert(member.name.clone()), Objection::NameInUse(member.name))?;
            for address in endpoints.into_iter().flat_map(|at| [at.api, at.peer]) {
                require(addresses.insert(address.clone()), Objection::AddressInUse(address))?;
            }
        }
        require(self.holders(Role::Ca) == 1, Objection::CaCount)?;
        [Role::Cs, Role::Tgc, Role::Tracer].into_iter().try_for_each(|role| {
            let holders = self.holders(role) as u16;
            require(holders > 0, Objection::Vacant(role))?;
            require(
                (1..=holders).contains(&self.threshold(role)),
                Objection::Threshold { role, holders },
            )
        })
    }

    /// A former member's keys count too: it may have been removed because they were stolen.
    fn check_newcomers(&self, terms: &Terms) -> Result<(), Objection> {
        let members = terms.all().iter().flat_map(|roster| roster.members());
        let mut keys: BTreeSet<_> = members.flat_map(|(_, m)| [m.key, m.tls_key]).collect();
        self.joining.iter().try_for_each(|Joining { application, .. }| {
            let foreign = Objection::ForeignApplication(application.name.clone());
            require(application.chain == terms.current().chain, foreign)?;
            require(
                keys.insert(application.key) && keys.insert(application.tls_key),
                Objection::KeyInUse,
            )
        })
    }
}
