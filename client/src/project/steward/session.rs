//! One command's work on one project's readers. Three things can be left over, and each is made
//! good before anything else is sent.
//!
//! - An epoch has begun, but not all the readers that it takes over have their credentials. They are
//!   the readers of the epoch before, less the one that the epoch's note names. That epoch was whole,
//!   since none is ever left before it is.
//! - A `readers` entry was sent and never committed, or a restore has lost it. Whoever saw it has
//!   credentials that no roll shows, so the epoch must end. The home notes each entry before it is sent,
//!   and trusts an epoch only if the epoch's last entry is the one that it noted. A home that has lost
//!   that note trusts none.
//! - The ledger lacks a removal that this home began. The home notes a removal before it sends anything,
//!   and counts it as done only while the ledger has the epoch that left the reader out.

use std::collections::BTreeSet;

use rand::rngs::OsRng;
use tracedoor_api::stream::blocking;
use tracedoor_crypto::{project::ProjectEpoch, reg::Epoch};
use tracedoor_ledger::{
    ProjectState,
    entry::{Body, CarryOver, NewReaders, Project},
};

use super::Steward;
use crate::{
    Entry, Error, Fingerprint, Height, NextStep, ProjectId, Timestamp,
    project::{
        Latest, ProjectRef, Roll,
        application::Vetted,
        readers::{ListedReaders, last_entry},
        remembered::{EpochEntry, Lock, Remembered},
    },
};

pub(super) struct Session<'a> {
    steward: &'a Steward,
    lock: Lock,
    floor: Height,
    pub(super) time: Timestamp,
    /// Its latest entry.
    pub(super) project: Project,
    /// Those who have credentials in the latest epoch.
    readers: Vec<Vetted>,
    /// Those whom that epoch takes over, and who have none yet.
    owed: Vec<Vetted>,
    /// Whether an entry may have given out credentials in that epoch that the ledger does not list.
    in_doubt: bool,
    to_remove: Vec<Fingerprint>,
    /// What was left over when it began.
    pub(super) warning: Option<&'static str>,
}

fn foreign_note() -> Error {
    Error::invalid(
        "this home's keys do not open the project's notes on the ledger: restore keys.json from a backup",
    )
}

impl Steward {
    pub(super) fn roll_of<'r>(
        &self,
        project: ProjectId,
        epoch: &ProjectEpoch,
        readers: impl IntoIterator<Item = &'r Vetted>,
    ) -> Roll {
        let readers = Vec::from_iter(readers.into_iter().map(|it| it.on_roll(self.chain())));
        let salt = self.issuer.roll_salt(epoch, readers.len() as u32);
        Roll::new(self.chain(), project, epoch.epoch(), salt, readers)
    }

    pub(super) fn open_notes(
        &self,
        project: ProjectId,
        all: &[ListedReaders],
    ) -> Result<Vec<Vetted>, Error> {
        let open =
            |it: &ListedReaders| self.issuer.open_note::<Vec<Vetted>>(project, &it.body.note);
        let notes: Result<Vec<_>, _> = all.iter().map(open).collect();
        Ok(notes.map_err(|_| foreign_note())?.concat())
    }
}

impl<'a> Session<'a> {
    /// On one of the steward's open projects.
    pub(super) async fn begin(steward: &'a Steward, wanted: &ProjectRef) -> Result<Self, Error> {
        let lock = Lock::take(&steward.home).await?;
        let latest = steward.network.latest().await?;
        Self::read(steward, lock, &latest, steward.own_open_project(&latest, wanted)?).await
    }

    pub(super) async fn read(
        steward: &'a Steward,
        lock: Lock,
        latest: &Latest,
        project: &ProjectState,
    ) -> Result<Self, Error> {
        let id = project.id;
        let epoch = project.epoch();
        let entries = steward.network.listed_readers(latest.floor, id, epoch).await?;
        let last = last_entry(&latest.catalogue, project, &entries);
        let remembered = Remembered::read(&steward.home, id);
        let mut session = Self {
            steward,
            lock,
            floor: entries.last().map_or(latest.floor, |it| it.block.height.max(latest.floor)),
            time: latest.time,
            project: project.entry.clone(),
            readers: steward.open_notes(id, &entries)?,
            owed: Vec::new(),
            in_doubt: remembered.last_sent != last,
            to_remove: remembered.undone_removals(&latest.catalogue, id),
            warning: remembered.warning(&latest.catalogue, id, last),
        };
        if session.readers.len() < project.entry.carried.kept as usize {
            let before = Epoch(epoch.0.saturating_sub(1));
            let entries = steward.network.listed_readers(latest.floor, id, before).await?;
            let chain = steward.chain();
            let removed = session.removed()?;
            let settled = session.readers.iter().chain(&removed).map(|it| it.fingerprint(chain));
            let settled = BTreeSet::from_iter(settled);
            session.owed = steward.open_notes(id, &entries)?;
            session.owed.retain(|reader| !settled.contains(&reader.fingerprint(chain)));
        }
        session.warning = session.warning.or(session.left_over());
        Ok(session)
    }

    pub(super) fn id(&self) -> ProjectId {
        self.project.project()
    }

    /// The readers, with those who are still owed a credential.
    pub(super) fn everyone(&self) -> impl Iterator<Item = &Vetted> {
        self.readers.iter().chain(&self.owed)
    }

    fn removed(&self) -> Result<Option<Vetted>, Error> {
        let note = &self.project.carried.note;
        self.steward.issuer.open_note(self.id(), note).map_err(|_| foreign_note())
    }

    /// The reader whose removal was cut short, if one was.
    pub(super) fn unfinished_removal(&self) -> Option<Vetted> {
        self.removed().ok().flatten().filter(|_| !self.owed.is_empty())
    }

    fn left_over(&self) -> Option<&'static str> {
        if !self.owed.is_empty() {
            Some(
                "a change to the readers was cut short, and some have no credential: run that command again",
            )
        } else if self.in_doubt {
            Some(
                "this home cannot tell whether an admission was left unfinished, which would leave a credential that is not on the roll: the next `tracedoor project admit`, `tracedoor project remove` or `tracedoor project extend` makes sure that there is none",
            )
        } else {
            None
        }
    }

    pub(super) fn roll(&self) -> Roll {
        self.steward.roll_of(self.id(), &self.project.epoch, &self.readers)
    }

    /// Makes good whatever an earlier command or a restored ledger left over.
    pub(super) async fn settle(&mut self) -> Result<(), Error> {
        let chain = self.steward.chain();
        // A reader who is off the roll may still have a credential from an entry that the ledger lacks.
        while self.in_doubt || !self.to_remove.is_empty() {
            let is_to_go = |it: &&Vetted| self.to_remove.contains(&it.fingerprint(chain));
            let removed = self.everyone().find(is_to_go).cloned();
            self.begin_epoch(removed.as_ref()).await?;
        }
        self.issue_owed().await
    }

    /// Has [`Self::settle`] remove a reader, in this command or else in the next.
    pub(super) async fn plan_removal(&mut self, reader: Fingerprint) -> Result<(), Error> {
        self.to_remove.retain(|other| *other != reader);
        self.to_remove.push(reader);
        self.lock.update(self.id(), |remembered| remembered.note_removal(reader, None)).await
    }

    /// Notes that nothing is left over, and gives the roll.
    pub(super) async fn finish(self) -> Result<Roll, Error> {
        self.steward.confirm(self.floor, "confirm the change").await?;
        self.lock.update(self.id(), |remembered| remembered.unfinished = false).await?;
        Ok(self.roll())
    }

    async fn issue_owed(&mut self) -> Result<(), Error> {
        let owed = std::mem::take(&mut self.owed);
        self.add(owed).await
    }

    /// Begins the next epoch under a fresh key, for every reader but the one who is `removed`.
    async fn begin_epoch(&mut self, removed: Option<&Vetted>) -> Result<(), Error> {
        self.issue_owed().await?;
        let issuer = &self.steward.issuer;
        let mut kept = std::mem::take(&mut self.readers);
        let of = kept.len() as u32;
        kept.retain(|it| removed.is_none_or(|removed| removed.reader.point != it.reader.point));
        let note = issuer.seal_note(self.id(), &removed, &mut OsRng);
        let next = Project {
            epoch: issuer.begin(self.project.epoch.epoch().next(), &mut OsRng),
            carried: CarryOver { of, kept: kept.len() as u32, note },
            ..self.project.revised()
        };
        let by = EpochEntry { epoch: next.epoch.epoch(), entry: Body::id(&next) };
        let chain = self.steward.chain();
        let staying = BTreeSet::from_iter(kept.iter().map(|it| it.fingerprint(chain)));
        let left_out = Vec::from_iter(self.to_remove.extract_if(.., |it| !staying.contains(it)));
        let note = |remembered: &mut Remembered| {
            remembered.note_sending(by.entry);
            left_out.iter().for_each(|reader| remembered.note_removal(*reader, Some(by)));
        };
        self.lock.update(self.id(), note).await?;
        self.revise("begin the project's next epoch", next).await?;
        self.in_doubt = false;
        self.add(kept).await
    }

    pub(super) async fn revise(&mut self, task: &'static str, next: Project) -> Result<(), Error> {
        self.publish(task, next.clone().sign(self.steward.chain(), &self.steward.keys.key).into())
            .await?;
        self.project = next;
        Ok(())
    }

    /// Gives credentials in the latest epoch to users who have none.
    pub(super) async fn add(&mut self, users: Vec<Vetted>) -> Result<(), Error> {
        let steward = self.steward;
        for batch in users.chunks(NewReaders::MAX_ROWS) {
            let issuer = steward.issuer.clone();
            let epoch = self.project.epoch.clone();
            let readers = Vec::from_iter(batch.iter().map(|user| user.reader.clone()));
            let rows = blocking(move || issuer.admit(&epoch, &readers)).await;
            let note = steward.issuer.seal_note(self.id(), &batch, &mut OsRng);
            let entry = NewReaders {
                project: self.id(),
                steward: steward.keys.id(),
                key: *self.project.epoch.key(),
                rows: rows.map_err(|_| foreign_note())?,
                roll: steward
                    .roll_of(self.id(), &self.project.epoch, self.readers.iter().chain(batch))
                    .mark(),
                note,
            };
            self.lock.update(self.id(), |remembered| remembered.note_sending(entry.id())).await?;
            let signed = entry.sign(steward.chain(), &steward.keys.key);
            self.publish("give the readers their credentials", signed.into()).await?;
            self.readers.extend_from_slice(batch);
        }
        Ok(())
    }

    async fn publish(&mut self, task: &'static str, entry: Entry) -> Result<(), Error> {
        let published = self.steward.network.publish(task, self.floor, entry).await;
        self.floor =
            published.map_err(|error| error.if_sent(NextStep::RepeatToFinish))?.header.height;
        Ok(())
    }
}
