//! The rules of projects, as of the block's time.
//!
//! Only a project's steward changes it or adds a reader, and nothing reopens a project that has ended.
//! A collection's key stands for an owner in segments, erasures and voids, and in no other entry. An
//! owner can always end its project and withdraw its collection, whatever limit it has reached.

use serde::{Deserialize, Serialize};
use tracedoor_config::ProjectPolicy;
use tracedoor_crypto::{peks::OwnerId, project::ProjectId, quota::Day, record::Record};

use super::{Effects, require};
use crate::{
    Chain, CollectionState, Error, Facts, OwnerState, ProjectState, Refusal, State,
    entry::{Body, Collection, NewReaders, Project, Withdrawal},
    state::{self, Key},
};

/// How much of its limits one owner has used.
#[derive(Default, Serialize, Deserialize)]
struct Used {
    projects: u32,
    collections: u32,
    day: Option<Day>,
    /// On that day.
    changes: u32,
}

/// What a change adds to those of its owner.
#[derive(Clone, Copy, PartialEq)]
enum Adds {
    Project,
    Collection,
    Nothing,
}

impl Chain {
    /// Whether the next block could take a segment of this owner or collection, and how it stands.
    ///
    /// A closed pool still takes a segment of heads alone. Those keep the pool's documents readable
    /// once a lost segment is void.
    pub fn check_upload(
        &self,
        state: &dyn State,
        owner: OwnerId,
        adds_documents: bool,
    ) -> Result<OwnerState, Error> {
        let standing = state.owner(owner)?.ok_or(Refusal::UnknownOwner)?;
        require(!standing.revoked, Refusal::OwnerRevoked)?;
        if let Some(collection) = state.collection(owner)? {
            open_project(self, state, collection.entry.project)?;
            require(!collection.has_ended(self.summary().time), Refusal::CollectionEnded)?;
        } else if self.roster().policy.projects == Some(ProjectPolicy::Required) {
            require(!adds_documents, Refusal::PoolClosed)?;
        }
        Ok(standing)
    }
}

fn open_project(chain: &Chain, state: &dyn State, id: ProjectId) -> Result<ProjectState, Error> {
    let project = state.project(id)?.ok_or(Refusal::UnknownProject)?;
    project.check_open(chain.summary().time)?;
    Ok(project)
}

impl Effects<'_> {
    /// Holds a record to its project's latest key, and lists it among the project's.
    pub(super) fn list_under_project(
        &mut self,
        chain: &Chain,
        record: &Record,
    ) -> Result<(), Error> {
        let Some((id, key)) = record.project().zip(record.project_key()) else { return Ok(()) };
        let project = self.state.project(id)?.ok_or(Refusal::UnknownProject)?;
        project.check_key(key, chain.summary().time)?;
        let count = state::count_records_under(self.state, id)?;
        self.put(&Key::RecordUnder(id, count), &self.id.clone());
        self.put(&Key::RecordsUnder(id), &(count + 1));
        Ok(())
    }

    pub(super) fn set_project(&mut self, chain: &Chain, new: &Project) -> Result<(), Error> {
        require(chain.roster().policy.projects.is_some(), Refusal::ProjectsOff)?;
        self.active_enrolled_owner(new.steward)?;
        if let Some(id) = new.id {
            self.check_revision(&self.stewarded(chain, id, new.steward)?, new)?;
        }
        if !new.ended {
            require(chain.summary().time < new.ends, Refusal::EndHasPassed)?;
            let adds = if new.id.is_none() { Adds::Project } else { Adds::Nothing };
            self.charge(chain, new.steward, adds)?;
        }
        self.put(&Key::Project(new.project()), new);
        Ok(())
    }

    fn check_revision(&self, project: &ProjectState, new: &Project) -> Result<(), Error> {
        let old = &project.entry;
        require(new.sequence == old.sequence.saturating_add(1), Refusal::Overtaken)?;
        require(new.previous == Some(Body::id(old)), Refusal::Overtaken)?;
        require(new.name == old.name && new.purpose == old.purpose, Refusal::Malformed)?;
        if new.epoch == old.epoch {
            return Ok(require(new.carried == old.carried, Refusal::Malformed)?);
        }
        require(new.epoch.epoch() == project.epoch().next(), Refusal::Malformed)?;
        let readers = self.state.readers(project.id, project.epoch())?;
        Ok(require(new.carried.of == readers.count(), Refusal::Overtaken)?)
    }

    pub(super) fn add_readers(&mut self, chain: &Chain, new: &NewReaders) -> Result<(), Error> {
        let project = self.stewarded(chain, new.project, new.steward)?;
        require(new.key == *project.key(), Refusal::WrongProjectEpoch(project.epoch()))?;
        let mut readers = self.state.readers(new.project, project.epoch())?;
        require(new.roll.length == readers.count() + new.rows.len() as u32, Refusal::Overtaken)?;
        require(new.roll.length <= Project::MAX_READERS, Refusal::TooManyReaders)?;
        self.charge(chain, new.steward, Adds::Nothing)?;
        readers.entries.push(self.id);
        readers.roll = Some(new.roll);
        self.put(&Key::Readers(new.project, project.epoch()), &readers);
        Ok(())
    }

    /// An open project, if this is its steward.
    fn stewarded(&self, chain: &Chain, id: ProjectId, by: OwnerId) -> Result<ProjectState, Error> {
        let project = open_project(chain, self.state, id)?;
        require(project.entry.steward == by, Refusal::NotSteward)?;
        Ok(project)
    }

    pub(super) fn set_collection(&mut self, chain: &Chain, new: &Collection) -> Result<(), Error> {
        self.active_enrolled_owner(new.owner)?;
        open_project(chain, self.state, new.project)?;
        require(chain.summary().time < new.until, Refusal::EndHasPassed)?;
        if new.sequence == 0 {
            self.begin_collection(new)?;
            self.charge(chain, new.owner, Adds::Collection)?;
        } else {
            let old = self.own_collection(new.owner, new.id)?.entry;
            let sequence = old.sequence.saturating_add(1);
            require(*new == Collection { sequence, until: new.until, ..old }, Refusal::Overtaken)?;
            self.charge(chain, new.owner, Adds::Nothing)?;
        }
        let standing = CollectionState { entry: new.clone(), withdrawn: false };
        self.put(&Key::Collection(new.id), &standing);
        Ok(())
    }

    fn begin_collection(&mut self, new: &Collection) -> Result<(), Error> {
        require(self.state.owner(new.id)?.is_none(), Refusal::AlreadyRegistered)?;
        let latest = Key::Contribution(new.owner, new.project);
        if let Some(earlier) = state::read(self.state, &latest)? {
            let earlier = self.state.collection(earlier)?.ok_or(Refusal::UnknownCollection)?;
            let follows = earlier.withdrawn && earlier.entry.generation < new.generation;
            require(follows, Refusal::Overtaken)?;
        }
        self.put(&latest, &new.id);
        self.put(&Key::Owner(new.id), &OwnerState { revoked: false, segments: 0 });
        Ok(())
    }

    pub(super) fn withdraw(&mut self, withdrawal: &Withdrawal) -> Result<(), Error> {
        let standing = self.own_collection(withdrawal.owner, withdrawal.collection)?;
        let withdrawn = CollectionState { withdrawn: true, ..standing };
        self.put(&Key::Collection(withdrawal.collection), &withdrawn);
        Ok(())
    }

    fn own_collection(&self, owner: OwnerId, id: OwnerId) -> Result<CollectionState, Error> {
        let own = self.state.collection(id)?.filter(|collection| collection.entry.owner == owner);
        let own = own.ok_or(Refusal::UnknownCollection)?;
        require(!own.withdrawn, Refusal::CollectionEnded)?;
        Ok(own)
    }

    /// Counts one change against an owner's limits.
    fn charge(&mut self, chain: &Chain, owner: OwnerId, adds: Adds) -> Result<(), Error> {
        let before: Used = state::read(self.state, &Key::Used(owner))?.unwrap_or_default();
        let day = Some(chain.summary().time.day());
        let used = Used {
            projects: before.projects + u32::from(adds == Adds::Project),
            collections: before.collections + u32::from(adds == Adds::Collection),
            day,
            changes: if before.day == day { before.changes + 1 } else { 1 },
        };
        require(used.projects <= Project::MAX_PER_STEWARD, Refusal::TooManyProjects)?;
        require(used.collections <= Collection::MAX_PER_OWNER, Refusal::TooManyCollections)?;
        require(used.changes <= Project::MAX_CHANGES_PER_DAY, Refusal::TooManyChanges)?;
        self.put(&Key::Used(owner), &used);
        Ok(())
    }
}
