//! Everyone who has joined, rebuilt from the notes that the CA sealed for itself on the ledger.

use std::collections::HashMap;

use rand::rngs::OsRng;
use rayon::prelude::*;
use tracedoor_client::{Enrolment, Failure, api::UserNote};
use tracedoor_config::{Name, Participant};
use tracedoor_crypto::{
    peks::OwnerId,
    reg::{CaKey, Epoch},
    registry::Point,
};
use tracedoor_ledger::{
    Entry, EntryId, Index, Kind, Location,
    entry::{NewEpoch, Page},
};

use crate::{context::Context, error::storage};

/// Each kind's entries refer only to those of the kinds before it.
const KINDS: [Kind; 4] = [Kind::User, Kind::Owner, Kind::Epoch, Kind::OwnerRevoked];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Party {
    /// By its serial number.
    User(u64),
    Owner(OwnerId),
}

pub(super) struct Known {
    pub(super) party: Party,
    pub(super) entry: EntryId,
    pub(super) revocation: Option<EntryId>,
    name: Name,
    joined: Location,
}

#[derive(Default)]
pub(super) struct Roster {
    /// How many entries of each of [`KINDS`] it has read.
    read: [u64; 4],
    known: HashMap<Party, Known>,
    by_name: HashMap<String, Party>,
    /// By serial number: `Y_u`, and the first epoch without it.
    users: Vec<(Point, Option<Epoch>)>,
    /// The pages of the last epoch that was made, until they have been stored.
    made: Vec<Page>,
}

impl Roster {
    pub(super) fn follow(&mut self, context: &Context, key: &CaKey) -> Result<(), Failure> {
        let summary = context.summary();
        for (k, index) in KINDS.map(Index::Kind).into_iter().enumerate() {
            for n in self.read[k]..summary.count(index) {
                let (entry, at) = context.nth(index, n).map_err(storage)?;
                self.add(entry, at, key);
                self.read[k] += 1;
            }
        }
        Ok(())
    }

    fn add(&mut self, entry: Entry, joined: Location, key: &CaKey) {
        let id = entry.id();
        let (party, name) = match entry {
            Entry::User(new) => {
                // A former CA's unreadable note must not stop this one from serving everyone else.
                let Ok(UserNote { point, name }) = key.open_note(&new.body.note) else {
                    tracing::warn!(entry = %id, "a user's note cannot be read: that user must join again");
                    return self.users.push((key.vacancy(self.users.len() as u64), None));
                };
                self.users.push((point, None));
                (Party::User(self.users.len() as u64 - 1), Some(name))
            }
            Entry::Owner(new) => (Party::Owner(new.body.owner), Some(new.body.name)),
            Entry::Epoch(new) => {
                let Ok(serial) = key.open_note::<u64>(&new.body.note) else {
                    return tracing::warn!(entry = %id, "a revocation cannot be read: revoke that user again");
                };
                if let Some((_, ended)) = self.users.get_mut(serial as usize) {
                    ended.get_or_insert(new.body.key.epoch());
                }
                (Party::User(serial), None)
            }
            Entry::OwnerRevoked(revoked) => (Party::Owner(revoked.body.owner), None),
            _ => return,
        };
        if let Some(name) = name {
            self.by_name.insert(name.folded(), party);
            self.known.insert(party, Known { party, entry: id, revocation: None, name, joined });
        } else if let Some(known) = self.known.get_mut(&party) {
            known.revocation = Some(id);
        }
    }

    pub(super) fn find(&self, name: &Name) -> Option<&Known> {
        self.known.get(self.by_name.get(&name.folded())?)
    }

    pub(super) fn folded_names(&self) -> impl Iterator<Item = &String> {
        self.by_name.keys()
    }

    pub(super) fn point(&self, serial: u64) -> Point {
        self.users[serial as usize].0
    }

    pub(super) fn epoch(&self) -> Epoch {
        Epoch(self.read[2] as u32)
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

    /// The entry that gives everyone a new credential but this user, and those revoked before.
    pub(super) fn next_epoch(&mut self, key: &CaKey, without: u64) -> Result<NewEpoch, Failure> {
        let (epoch, users) = (self.epoch().next(), self.users.len() as u64);
        let page = |index| self.issue(key, epoch, users, index, Some(without));
        self.made = (0..users.div_ceil(Page::SIZE)).map(page).collect::<Result<_, _>>()?;
        let (pages, note) =
            (self.made.iter().map(Page::hash).collect(), key.seal_note(&without, &mut OsRng));
        Ok(NewEpoch { key: key.epoch_key(epoch), users, pages, note })
    }

    pub(super) fn page(
        &mut self,
        key: &CaKey,
        new: &NewEpoch,
        index: u64,
    ) -> Result<Page, Failure> {
        match self.made.get_mut(index as usize) {
            Some(made) if new.pages.get(index as usize) == Some(&made.hash()) => {
                Ok(Page(std::mem::take(&mut made.0)))
            }
            _ => self.issue(key, new.key.epoch(), new.users, index, None),
        }
    }

    /// A revoked user's place gets a credential that nobody can use, so that the page does not
    /// show who is gone.
    fn issue(
        &self,
        key: &CaKey,
        epoch: Epoch,
        users: u64,
        index: u64,
        without: Option<u64>,
    ) -> Result<Page, Failure> {
        let credential = |serial: u64| {
            let (point, ended) = self.users[serial as usize];
            let gone = without == Some(serial) || ended.is_some_and(|ended| ended <= epoch);
            let issued = (!gone).then(|| key.issue(epoch, &point).ok()).flatten();
            issued.map_or_else(|| key.issue(epoch, &key.vacancy(serial)), Ok).map_err(storage)
        };
        let serials = index * Page::SIZE..users.min((index + 1) * Page::SIZE);
        serials.into_par_iter().map(credential).collect::<Result<_, _>>().map(Page)
    }
}
