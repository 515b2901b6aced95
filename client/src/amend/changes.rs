//! From what an operator asks for to the whole of the next roster.

use std::collections::BTreeSet;

use tracedoor_config::{
    AddressBook, Application, Endpoints, MemberId, MemberName, ProjectPolicy, Quota, Role, Roster,
    Seconds,
};
use tracedoor_ledger::{
    amendment::{Change, Joining, Objection},
    entry::SegmentId,
};

use crate::{Error, Name};

/// They combine, and whatever is not named stays as it is.
#[derive(Debug, Clone, Default)]
pub struct Changes {
    pub add: Vec<Application>,
    /// Each takes the place and the roles of the member of its name.
    pub replace: Vec<Application>,
    pub remove: Vec<MemberName>,
    /// All of each one's roles.
    pub roles: Vec<(MemberName, BTreeSet<Role>)>,
    pub addresses: Vec<(MemberName, Endpoints)>,
    pub tgc_threshold: Option<u16>,
    pub tracer_threshold: Option<u16>,
    pub refresh: bool,
    pub write_off: BTreeSet<SegmentId>,
    /// Revoked owners, all of whose documents are to be erased.
    pub erase_owners: Vec<Name>,
    pub key_period: Option<Seconds>,
    /// `Some(None)` ends the quota.
    pub quota: Option<Option<Quota>>,
    pub projects: Option<ProjectPolicy>,
}

impl Changes {
    pub(super) fn of(&self, roster: &Roster) -> Result<Change, Error> {
        let mut change = Change::none(roster);
        let place = |change: &Change, name: &MemberName| {
            let at = change.staying.iter().position(|member| Some(member.id) == roster.find(name));
            at.ok_or_else(|| match roster.find(name) {
                Some(_) => {
                    Error::invalid(format!("{name} leaves in this amendment: name it only once"))
                }
                None => {
                    Error::invalid(format!("there is no member {name}: see `tracedoor status`"))
                }
            })
        };
        for name in &self.remove {
            change.staying.remove(place(&change, name)?);
        }
        for application in self.replace.iter().cloned() {
            let roles = change.staying.remove(place(&change, &application.name)?).roles;
            change.joining.push(Joining { application, roles });
        }
        let new = self.add.iter().cloned();
        change
            .joining
            .extend(new.map(|application| Joining { application, roles: BTreeSet::new() }));

        once_each("--roles", self.roles.iter().map(|(name, _)| name))?;
        for (name, roles) in self.roles.iter().cloned() {
            match change.joining.iter_mut().find(|new| new.application.name == name) {
                Some(newcomer) => newcomer.roles = roles,
                None => place(&change, &name).map(|at| change.staying[at].roles = roles)?,
            }
        }
        once_each("--address", self.addresses.iter().map(|(name, _)| name))?;
        for (name, endpoints) in self.addresses.iter().cloned() {
            if change.joining.iter().any(|new| new.application.name == name) {
                return Err(Error::invalid(format!(
                    "the addresses of {name} are those of its application: have it apply again"
                )));
            }
            place(&change, &name).map(|at| change.staying[at].endpoints = Some(endpoints))?;
        }
        if self.write_off.len() > Change::MAX_WRITE_OFFS {
            let most = Change::MAX_WRITE_OFFS;
            return Err(Error::invalid(format!(
                "an amendment writes off up to {most} segments: split it up"
            )));
        }
        Ok(Change {
            tgc_threshold: self.tgc_threshold.unwrap_or(change.tgc_threshold),
            tracer_threshold: self.tracer_threshold.unwrap_or(change.tracer_threshold),
            refresh: self.refresh,
            key_period: self.key_period.or(change.key_period),
            quota: self.quota.unwrap_or(change.quota),
            write_off: self.write_off.clone(),
            ..change
        })
    }
}

fn once_each<'a>(flag: &str, mut names: impl Iterator<Item = &'a MemberName>) -> Result<(), Error> {
    let mut seen = BTreeSet::new();
    let twice = names.find(|name| !seen.insert(*name));
    twice.map_or(Ok(()), |name| {
        Err(Error::invalid(format!("{flag} names {name} twice: give it once")))
    })
}

/// Validators do not know the addresses that founders have had from the start, but this home does.
pub(super) fn check_addresses(
    change: &Change,
    roster: &Roster,
    book: &AddressBook,
) -> Result<(), Objection> {
    let mut taken = BTreeSet::new();
    for seat in change.seats(roster, |_| MemberId(u16::MAX)) {
        let endpoints = seat.endpoints.or_else(|| book.0.get(&seat.member.name).cloned());
        for address in endpoints.into_iter().flat_map(|at| [at.api, at.peer]) {
            if !taken.insert(address.clone()) {
                return Err(Objection::AddressInUse(address));
            }
        }
    }
    Ok(())
}
