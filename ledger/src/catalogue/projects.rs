//! The catalogue's projects and collections. Each question about one project takes time in proportion
//! to that project alone.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};
use tracedoor_config::Timestamp;
use tracedoor_crypto::{peks::OwnerId, project::ProjectId, reg::Epoch};

use super::Catalogue;
use crate::{
    CollectionState, EntryId, ProjectState,
    entry::{Collection, Project},
};

#[derive(Debug, Clone, Serialize, Deserialize)]
struct ListedProject {
    state: ProjectState,
    /// The entry that began each epoch.
    epochs: Vec<EntryId>,
}

type Stored = (BTreeMap<ProjectId, ListedProject>, Vec<CollectionState>);

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(from = "Stored")]
pub(super) struct Projects {
    projects: BTreeMap<ProjectId, ListedProject>,
    /// Oldest first. The maps below hold places in this list.
    collections: Vec<CollectionState>,
    #[serde(skip)]
    by_id: HashMap<OwnerId, usize>,
    #[serde(skip)]
    by_project: HashMap<ProjectId, Vec<usize>>,
    #[serde(skip)]
    by_owner: HashMap<OwnerId, Vec<usize>>,
}

impl From<Stored> for Projects {
    fn from((projects, collections): Stored) -> Self {
        let mut all = Self { projects, ..Self::default() };
        collections.into_iter().for_each(|collection| all.push(collection));
        all
    }
}

impl Projects {
    pub(super) fn is_empty(&self) -> bool {
        self.projects.is_empty() && self.collections.is_empty()
    }

    pub(super) fn set_project(&mut self, entry: Project, entry_id: EntryId) {
        let id = entry.id.unwrap_or(ProjectId(entry_id.0));
        let earlier = self.projects.remove(&id);
        let goes_on = earlier.as_ref().is_some_and(|it| it.state.entry.epoch == entry.epoch);
        let mut epochs = earlier.map(|it| it.epochs).unwrap_or_default();
        epochs.extend((!goes_on).then_some(entry_id));
        let state = ProjectState { id, entry, steward_revoked: false };
        self.projects.insert(id, ListedProject { state, epochs });
    }

    pub(super) fn revoke(&mut self, owner: OwnerId) {
        for ListedProject { state, .. } in self.projects.values_mut() {
            state.steward_revoked |= state.entry.steward == owner;
        }
    }

    pub(super) fn set_collection(&mut self, entry: Collection) {
        match self.by_id.get(&entry.id) {
            Some(&place) => self.collections[place].entry = entry,
            None => self.push(CollectionState { entry, withdrawn: false }),
        }
    }

    pub(super) fn withdraw(&mut self, collection: OwnerId) {
        if let Some(&place) = self.by_id.get(&collection) {
            self.collections[place].withdrawn = true;
        }
    }

    fn push(&mut self, collection: CollectionState) {
        let Collection { project, owner, id, .. } = collection.entry;
        let place = self.collections.len();
        self.by_id.insert(id, place);
        self.by_project.entry(project).or_default().push(place);
        self.by_owner.entry(owner).or_default().push(place);
        self.collections.push(collection);
    }

    fn at<'a>(
        &'a self,
        places: Option<&'a Vec<usize>>,
    ) -> impl Iterator<Item = &'a CollectionState> {
        places.into_iter().flatten().map(|place| &self.collections[*place])
    }
}

impl Catalogue {
    /// The project with this id.
    pub fn project(&self, id: ProjectId) -> Option<&ProjectState> {
        self.projects.projects.get(&id).map(|listed| &listed.state)
    }

    /// Every project, ended ones too, by rising id.
    pub fn projects(&self) -> impl Iterator<Item = &ProjectState> {
        self.projects.projects.values().map(|listed| &listed.state)
    }

    /// The entry that began one of a project's epochs.
    pub fn epoch_entry(&self, project: ProjectId, epoch: Epoch) -> Option<EntryId> {
        self.projects.projects.get(&project)?.epochs.get(epoch.0 as usize).copied()
    }

    /// The collection with this key.
    pub fn collection(&self, id: OwnerId) -> Option<&CollectionState> {
        self.projects.by_id.get(&id).map(|place| &self.projects.collections[*place])
    }

    /// A project's collections, withdrawn ones too, oldest first.
    pub fn collections_in(&self, project: ProjectId) -> impl Iterator<Item = &CollectionState> {
        self.projects.at(self.projects.by_project.get(&project))
    }

    /// An owner's collections, withdrawn ones too, oldest first.
    pub fn collections_of(&self, owner: OwnerId) -> impl Iterator<Item = &CollectionState> {
        self.projects.at(self.projects.by_owner.get(&owner))
    }

    /// An owner's latest collection in a project, which it may have withdrawn.
    pub fn contribution(&self, owner: OwnerId, project: ProjectId) -> Option<&CollectionState> {
        self.collections_in(project).filter(|collection| collection.entry.owner == owner).last()
    }

    /// The enrolled owner behind a collection's key. An enrolled owner is its own parent.
    pub fn parent(&self, owner: OwnerId) -> OwnerId {
        self.collection(owner).map_or(owner, |collection| collection.entry.owner)
    }

    /// The project of a collection's key. An enrolled owner's segments are in the pool.
    pub fn project_of(&self, owner: OwnerId) -> Option<ProjectId> {
        self.collection(owner).map(|collection| collection.entry.project)
    }

    /// Whose segments a search covers at `time`, rising: the collections of a project that have not
    /// ended, or the pool's owners.
    pub fn searched(&self, project: Option<ProjectId>, time: Timestamp) -> Vec<OwnerId> {
        let Some(project) = project else { return self.owners.keys().copied().collect() };
        let served = self.collections_in(project).filter(|collection| !collection.has_ended(time));
        let mut ids = Vec::from_iter(served.map(|collection| collection.entry.id));
        ids.sort();
        ids
    }
}
