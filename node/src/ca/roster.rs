//! Everyone who has joined, rebuilt from the ledger, and which users get the next credentials.
//!
//! The entries may be a former CA's, which need not have kept this code's rules. So one name can
//! have several keys, and a [note](super::notes) can be false. A user gets a credential only if its
//! key is certain and no revocation can have been meant for it.

#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;
use tracedoor_api::UserNote;
use tracedoor_client::{Doubt, Enrolment, Failure, Fingerprint, Withheld};
use tracedoor_config::{Name, Participant, Terms, Timestamp};
use tracedoor_crypto::{
    peks::OwnerId,
    reg::{CaEpoch, CaKey, Epoch},
    registry::{Point, Table},
};
use tracedoor_ledger::{
    Entry, EntryId, Height, Index, Kind, Location,
    entry::{NewEpoch, NewUser, Page},
};

use super::{
    epochs::History,
    notes::{self, EpochNote},
};
use crate::{context::Context, error::storage};

/// Each kind's entries refer only to those of the kinds before it.
const KINDS: [Kind; 4] = [Kind::User, Kind::Owner, Kind::Epoch, Kind::OwnerRevoked];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Party {
    /// By its serial number.
    User(u64),
    Owner(OwnerId),
}

/// One key that has joined, and whose name is known.
pub(super) struct Known {
    pub(super) party: Party,
    pub(super) entry: EntryId,
    pub(super) revocation: Option<EntryId>,
    name: Name,
    folded_name: String,
    joined: Location,
}

/// One user's place in the pages of credentials.
struct User {
    /// `Y_u`, unless the note failed its check.
    point: Option<Point>,
    fingerprint: Fingerprint,
    joined: Timestamp,
    revoked: bool,
}

#[derive(Default)]
pub(super) struct Roster {
    /// How many entries of each of [`KINDS`] it has read.
    read: [u64; 4],
    known: HashMap<Party, Known>,
    /// The keys under each folded name.
    by_name: HashMap<String, Vec<Party>>,
    /// The folded names of which some key has been revoked.
    revoked_names: HashSet<String>,
    /// By serial number.
    users: Vec<User>,
    /// The latest epoch, and the block that began it.
    latest_epoch: Option<(Epoch, Height)>,
    /// The latest epoch is a succession whose note no CA since can read. It was signed for an
    /// amendment that was dropped, so the new CA has no key for it and must begin another.
    succession_is_void: bool,
    /// An unknown revocation may have been of any user whose serial number is below this.
    doubted_below: u64,
    /// How many unknown revocations have not been followed by revoking one of those users.
    unknown_revocations: u64,
    /// The pages of the last epoch that was made, until they have been stored.
    made: Vec<Page>,
}

impl Roster {
    pub(super) fn follow(&mut self, context: &Context, key: &CaKey) -> Result<(), Failure> {
        let summary = context.summary();
        // Read after the summary, so that it has the term of every entry counted there.
        let chain = context.store().chain();
        let users = Table::of_users(context.genesis.chain());
        for (k, index) in KINDS.map(Index::Kind).into_iter().enumerate() {
            for n in self.read[k]..summary.count(index) {
                let (entry, at) = context.nth(index, n).map_err(storage)?;
                self.add(entry, at, key, &users, chain.terms());
                self.read[k] += 1;
            }
        }
        Ok(())
    }

    fn add(&mut self, entry: Entry, at: Location, key: &CaKey, users: &Table, terms: &Terms) {
        let id = entry.id();
        match entry {
            Entry::User(new) => {
                let checked = notes::checked_user(&new.body, key, users);
                self.add_user(id, &new.body, checked, at);
            }
            Entry::Owner(new) => self.enrol(Party::Owner(new.body.owner), id, new.body.name, at),
            Entry::Epoch(new) => {
                let previous = self.latest_epoch.map_or(Height(0), |(_, began)| began);
                let is_first = notes::is_succession(terms, previous, at.height);
                let note = EpochNote::open(&new.body.note, key);
                let is_repeat = self.succession_is_void && note == Some(EpochNote::Succession);
                self.add_epoch(id, new.body.users, note, is_first || is_repeat);
                self.succession_is_void = is_first && note.is_none();
                self.latest_epoch = Some((new.body.key.epoch(), at.height));
            }
            Entry::OwnerRevoked(revoked) => self.revoke(Party::Owner(revoked.body.owner), id),
            _ => {}
        }
    }

    fn add_user(&mut self, id: EntryId, new: &NewUser, checked: Option<UserNote>, at: Location) {
        let serial = self.users.len() as u64;
        self.users.push(User {
            point: checked.as_ref().map(|note| note.point),
            fingerprint: Fingerprint::of_row(new.registry.tag),
            joined: at.time,
            revoked: false,
        });
        match checked {
            Some(note) => self.enrol(Party::User(serial), id, note.name, at),
            None => tracing::warn!(
                entry = %id,
                "a user's note is false or unreadable, so that user gets no credential: see `tracedoor ca list`"
            ),
        }
    }

    /// Only a succession or a confirmation revokes nobody. Any other epoch revoked one of the
    /// `users` who had joined and were not revoked yet, whatever its note says.
    fn add_epoch(&mut self, id: EntryId, users: u64, note: Option<EpochNote>, is_succession: bool) {
        let is_active = |serial: u64| {
            serial < users && self.users.get(serial as usize).is_some_and(|user| !user.revoked)
        };
        match note {
            Some(EpochNote::Revocation(serial)) if is_active(serial) => {
                self.users[serial as usize].revoked = true;
                self.revoke(Party::User(serial), id);
                if serial < self.doubted_below {
                    self.unknown_revocations = self.unknown_revocations.saturating_sub(1);
                }
            }
            _ if is_succession => {}
            Some(EpochNote::Confirmation) if self.doubted_below > 0 => {
                self.doubted_below = 0;
                self.unknown_revocations = 0;
            }
            _ => {
                self.doubted_below = users;
                self.unknown_revocations += 1;
                tracing::warn!(
                    entry = %id,
                    "a revocation's note is false or unreadable, so the users who joined before it get no credential unless they are confirmed: see `tracedoor ca list`"
                );
            }
        }
    }

    fn enrol(&mut self, party: Party, entry: EntryId, name: Name, joined: Location) {
        let folded_name = name.folded();
        self.by_name.entry(folded_name.clone()).or_default().push(party);
        let known = Known { party, entry, revocation: None, name, folded_name, joined };
        self.known.insert(party, known);
    }

    fn revoke(&mut self, party: Party, entry: EntryId) {
        if let Some(known) = self.known.get_mut(&party) {
            known.revocation = Some(entry);
            self.revoked_names.insert(known.folded_name.clone());
        }
    }

    /// Every key under a name, in any letter case or Unicode form.
    pub(super) fn named(&self, name: &Name) -> impl Iterator<Item = &Known> + use<'_> {
        let parties = self.by_name.get(&name.folded()).into_iter().flatten();
        parties.filter_map(|party| self.known.get(party))
    }

    pub(super) fn has_joined(&self, name: &Name) -> bool {
        self.by_name.contains_key(&name.folded())
    }

    pub(super) fn folded_names(&self) -> impl Iterator<Item = &String> {
        self.by_name.keys()
    }

    pub(super) fn epoch(&self) -> Epoch {
        self.latest_epoch.map_or(Epoch::FIRST, |(epoch, _)| epoch)
    }

    pub(super) fn unknown_revocations(&self) -> u64 {
        self.unknown_revocations
    }

    pub(super) fn list(&self) -> Vec<Enrolment> {
        let mut all = Vec::from_iter(self.known.values());
        all.sort_unstable_by_key(|known| (known.joined.height, known.joined.index));
        let describe = |known: &Known| {
            let role = match known.party {
                Party::User(_) => Participant::User,
                Party::Owner(_) => Participant::Owner,
            };
            let mut enrolment = Enrolment::new(known.name.clone(), role, known.joined.time);
            enrolment.revoked = known.revocation.is_some();
            enrolment
        };
        all.into_iter().map(describe).collect()
    }

    /// The users who are not revoked, and get no credential even so.
    pub(super) fn withheld(&self) -> Vec<Withheld> {
        let describe = |(serial, user): (u64, &User)| {
            let doubt = self.doubt(serial).filter(|_| !user.revoked)?;
            let name = self.known.get(&Party::User(serial)).map(|known| known.name.clone());
            Some(Withheld::new(name, user.fingerprint, user.joined, doubt))
        };
        (0..).zip(&self.users).filter_map(describe).collect()
    }

    fn folded_name(&self, serial: u64) -> Option<&String> {
        self.known.get(&Party::User(serial)).map(|known| &known.folded_name)
    }

    /// A revoked user has one too, since its key is unknown or its name is revoked.
    fn doubt(&self, serial: u64) -> Option<Doubt> {
        match self.folded_name(serial) {
            None => Some(Doubt::UnknownKey),
            Some(name) if self.revoked_names.contains(name) => Some(Doubt::RevokedName),
            Some(_) => (serial < self.doubted_below).then_some(Doubt::UnknownRevocation),
        }
    }

    /// The key to which a user's credential is issued, if it is to have one: in the present epoch,
    /// or in the `next`. Every credential goes through here.
    pub(super) fn entitled(&self, serial: u64, next: Option<EpochNote>) -> Option<Point> {
        let is_entitled = match (self.doubt(serial), next) {
            (None, Some(EpochNote::Revocation(revoked))) => {
                self.folded_name(revoked) != self.folded_name(serial)
            }
            (None, _) | (Some(Doubt::UnknownRevocation), Some(EpochNote::Confirmation)) => true,
            (Some(_), _) => false,
        };
        self.users.get(serial as usize)?.point.filter(|_| is_entitled)
    }

    /// The blocks that the next epoch follows.
    pub(super) fn history(&self, context: &Context) -> Result<History, Failure> {
        History::read(context, self.epoch(), self.users.len() as u64)
    }

    /// The entry that gives a new credential to everyone who is entitled to one after `note`.
    pub(super) fn next_epoch(
        &mut self,
        key: &CaKey,
        history: &History,
        note: EpochNote,
        proved: bool,
    ) -> Result<NewEpoch, Failure> {
        let sealed = note.seal(key);
        let secrets = key.epoch(self.epoch().next(), Some(&history.salt(key, &sealed)), proved);
        let users = self.users.len() as u64;
        let page = |index| self.issue(key, &secrets, users, index, Some(note));
        self.made = (0..users.div_ceil(Page::SIZE)).map(page).collect::<Result<_, _>>()?;
        let pages = self.made.iter().map(Page::hash).collect();
        Ok(NewEpoch { key: secrets.key().clone(), users, pages, note: sealed })
    }

    /// A page of the present epoch, if it can still make the one that the ledger lists.
    pub(super) fn page(
        &mut self,
        key: &CaKey,
        secrets: &CaEpoch,
        new: &NewEpoch,
        index: u64,
    ) -> Result<Page, Failure> {
        let is_listed = |page: &Page| new.pages.get(index as usize) == Some(&page.hash());
        if let Some(made) = self.made.get_mut(index as usize).filter(|made| is_listed(made)) {
            return Ok(Page(std::mem::take(&mut made.0)));
        }
        let page = self.issue(key, secrets, new.users, index, None)?;
        Some(page).filter(is_listed).ok_or(Failure::NotFound)
    }

    /// The place of a user who is not entitled gets a credential that nobody can use, so that the
    /// page does not show who is gone.
    fn issue(
        &self,
        key: &CaKey,
        secrets: &CaEpoch,
        users: u64,
        index: u64,
        next: Option<EpochNote>,
    ) -> Result<Page, Failure> {
        let credential = |serial: u64| {
            let issued = self.entitled(serial, next).and_then(|it| secrets.issue(&it).ok());
            issued.map_or_else(|| secrets.issue(&key.vacancy(serial)), Ok).map_err(storage)
        };
        let serials = index * Page::SIZE..users.min((index + 1) * Page::SIZE);
        serials.into_par_iter().map(credential).collect::<Result<_, _>>().map(Page)
    }
}
