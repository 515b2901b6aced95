//! Whose segments one search covers: the pool's owners, or one project's collections.
//!
//! Storage treats a collection as one more owner, but a user sees only its parent. Whatever happens to
//! a segment outside this set must not stop the search or show in its answer.

use std::{collections::BTreeSet, fmt, sync::Arc};

use tracedoor_config::{Name, Timestamp};
use tracedoor_crypto::{peks::OwnerId, project::ProjectId};
use tracedoor_ledger::Catalogue;

use crate::{Network, owner_names::owner_names};

pub(super) struct Searched {
    pub(super) project: Option<ProjectId>,
    /// The owners or collections, as storage knows them.
    pub(super) holders: BTreeSet<OwnerId>,
    /// The collections that are left out because their end has passed, though they are not withdrawn.
    pub(super) ended: BTreeSet<OwnerId>,
}

impl Searched {
    /// A collection that has ended by `time` is left out.
    fn at(catalogue: &Catalogue, project: Option<ProjectId>, time: Timestamp) -> Self {
        let holders = catalogue.searched(project, time).into_iter().collect();
        let collections = project.into_iter().flat_map(|id| catalogue.collections_in(id));
        let ended = collections.filter(|it| !it.withdrawn && it.has_ended(time));
        Self { project, holders, ended: ended.map(|it| it.entry.id).collect() }
    }

    /// What the network's user searches now.
    pub(super) fn by(network: &Network, catalogue: &Catalogue) -> Self {
        Self::at(catalogue, network.readership().map(|it| it.project()), network.now())
    }
}

/// What a finished search has covered.
#[derive(Clone)]
pub(super) struct Covered {
    pub(super) catalogue: Arc<Catalogue>,
    pub(super) searched: Arc<Searched>,
}

impl fmt::Debug for Covered {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Covered").finish_non_exhaustive()
    }
}

/// The names of these holders' parent owners, among those that are `chosen`.
pub(super) fn parent_names(
    catalogue: &Catalogue,
    holders: &BTreeSet<OwnerId>,
    chosen: impl Fn(&OwnerId) -> bool,
) -> Vec<Name> {
    let names = owner_names(catalogue);
    let parents = holders.iter().map(|holder| catalogue.parent(*holder)).filter(chosen);
    parents.filter_map(|parent| Some(Name::clone(names.get(&parent)?))).collect()
}
