//! What an amendment would do, in words.

use std::collections::BTreeSet;

use serde::Serialize;
use tracedoor_config::{
    Endpoints, MemberId, MemberName, Policy, ProjectPolicy, Role, Roster, warnings,
};
use tracedoor_crypto::{Bytes, peks::OwnerId, reshare::Key};
use tracedoor_ledger::amendment::{Change, Clause, Joining, holders_of};

#[derive(Debug, Clone, Serialize)]
pub struct Newcomer {
    pub name: MemberName,
    /// To compare with the applicant's own.
    pub fingerprint: Bytes<16>,
}

/// What to read before giving a ballot.
#[derive(Debug, Clone, Serialize)]
pub struct Preview {
    /// One sentence for each difference.
    pub changes: Vec<String>,
    pub newcomers: Vec<Newcomer>,
    /// What the next roster gives up.
    pub warnings: Vec<String>,
    /// The one among the warnings that must be read before acting: earlier programs stop working.
    #[serde(skip)]
    pub ends_service: Option<&'static str>,
    /// The roles whose key is dealt again, to no more holders than it takes.
    #[serde(skip)]
    pub(super) no_spare: Vec<Role>,
}

const ENDS_SERVICE: &str = "This amendment is one that releases 1 and 2 cannot read. Their nodes stop at \
    its proposal until they are upgraded. Once it takes effect, their other programs are no longer served.";

fn list(roles: &BTreeSet<Role>) -> String {
    let all = ["validator"].into_iter().chain(roles.iter().map(|role| role.as_str()));
    all.collect::<Vec<_>>().join(", ")
}

fn at(Endpoints { api, peer }: &Endpoints) -> String {
    format!("{api} (peer {peer})")
}

impl Preview {
    pub fn of(change: &Change, roster: &Roster) -> Self {
        let next = change.seats(roster, |_| MemberId(u16::MAX));
        let next: Vec<_> =
            next.iter().map(|seat| (&seat.member.name, &seat.member.roles)).collect();
        let newcomer = |Joining { application, .. }: &Joining| Newcomer {
            name: application.name.clone(),
            fingerprint: application.fingerprint(),
        };
        let dealt = change.dealt_again(roster);
        let shared = dealt.iter().filter(|key| **key != Key::Ca).map(|key| holders_of(*key));
        Self {
            changes: [members(change, roster), keys(change, roster), policy(change, roster)]
                .concat(),
            newcomers: change.joining.iter().map(newcomer).collect(),
            warnings: [
                warnings(&next, change.tgc_threshold.into(), change.tracer_threshold.into()),
                Policy::warnings(change.key_period, change.quota),
                Vec::from_iter(holds_uploads(change, roster)),
            ]
            .concat(),
            ends_service: None,
            no_spare: shared
                .filter(|role| change.holders(*role) == usize::from(change.threshold(*role)))
                .collect(),
        }
    }

    /// Adds what the amendment's clauses do, each in a sentence.
    #[must_use]
    pub fn with_clauses(mut self, described: Vec<String>) -> Self {
        self.ends_service = (!described.is_empty()).then_some(ENDS_SERVICE);
        self.warnings.extend(self.ends_service.map(String::from));
        self.changes.extend(described);
        self
    }
}

/// What a clause does, in a sentence. `name` gives an owner's name.
pub fn describe_clause<E>(
    clause: Clause,
    name: impl Fn(OwnerId) -> Result<String, E>,
) -> Result<String, E> {
    Ok(match clause {
        Clause::EraseOwner(owner) => format!(
            "Every document of the revoked owner \"{}\" is erased, and that cannot be undone.",
            name(owner)?
        ),
        Clause::Projects(ProjectPolicy::Allowed) => {
            "Projects are allowed: an owner uploads to one project's readers, or to every user. Projects are never switched off.".into()
        }
        Clause::Projects(ProjectPolicy::Required) => {
            "Projects are required: each new document goes to one project's readers, and earlier documents stay readable by every user. Projects are never switched off.".into()
        }
    })
}

fn holds_uploads(change: &Change, roster: &Roster) -> Option<String> {
    let stays = change
        .staying
        .iter()
        .any(|it| it.roles.contains(&Role::Cs) && roster.has_role(it.id, Role::Cs));
    (!stays).then(|| {
        "No present storage server stays, so every upload waits from when this is agreed until it takes \
         effect. To avoid that, add the new servers first, and remove the old ones in a second amendment."
            .into()
    })
}

fn members(change: &Change, roster: &Roster) -> Vec<String> {
    let mut lines = Vec::new();
    for seat in &roster.seats {
        let name = &seat.member.name;
        let had = &seat.member.roles;
        let Some(next) = change.staying.iter().find(|next| next.id == seat.id) else {
            let replaced = change.joining.iter().any(|new| new.application.name == *name);
            lines.extend((!replaced).then(|| format!("{name} leaves.")));
            continue;
        };
        if next.roles != *had {
            lines.push(format!("{name} becomes {}; it was {}.", list(&next.roles), list(had)));
        }
        if next.endpoints != seat.endpoints {
            let to = next.endpoints.as_ref().map_or("no address in the roster".into(), at);
            lines.push(format!("{name} moves to {to}."));
        }
    }
    for Joining { application, roles } in &change.joining {
        let name = &application.name;
        let comes = if roster.find(name).is_some() { "is replaced by a new node" } else { "joins" };
        lines.push(format!(
            "{name} {comes} at {}, as {}. Its fingerprint is {}.",
            at(&application.endpoints),
            list(roles),
            application.fingerprint()
        ));
    }
    lines
}

fn keys(change: &Change, roster: &Roster) -> Vec<String> {
    let dealt = change.dealt_again(roster).into_iter().map(|key| {
        let role = holders_of(key);
        if key == Key::Ca {
            return "The CA moves: its successor learns every user's name, and unused invitations lapse.".into();
        }
        format!(
            "The {role}s' shares are dealt afresh: it will take {} of {}, and takes {} of {} now.",
            change.threshold(role),
            change.holders(role),
            roster.threshold(role),
            roster.with_role(role).len()
        )
    });
    let written_off =
        change.write_off.iter().map(|id| format!("Searches stop waiting for segment {id}."));
    dealt.chain(written_off).collect()
}

fn policy(change: &Change, roster: &Roster) -> Vec<String> {
    let length = change.key_period.filter(|_| change.key_period != roster.policy.key_period());
    let period = length.map(|length| {
        format!("Key periods of {length} begin: a key opens nothing that is sealed after its own. They are never switched off.")
    });
    let quota = (change.quota != roster.policy.quota).then(|| match change.quota {
        Some(quota) => format!("The quota becomes {} a day for each user.", quota.get()),
        None => "The quota ends.".into(),
    });
    period.into_iter().chain(quota).collect()
}
