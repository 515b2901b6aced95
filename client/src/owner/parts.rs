//! An owner's parts: its documents in the pool, and its collection in each project.
//!
//! For storage, a collection is one more owner, whose keys come from the enrolled owner's seed. So an
//! [`Owner`] that holds a collection's keys does for that collection all that it does for the pool, and
//! the ledger alone tells a home which collections it has. A task for which no part was named covers
//! every part, or is refused. It never falls back on the pool while the owner contributes to a project.

use std::{collections::BTreeSet, sync::Arc};

use tokio::sync::OnceCell;
use tracedoor_config::{OwnerKeys, ProjectPolicy, Timestamp};
use tracedoor_crypto::segment::Slot;
use tracedoor_ledger::{Catalogue, Height, ListedSegment, Refusal, entry::Collection};
use tracedoor_storage::owner::OwnSegments;

use super::{Owner, holdings::OwnCatalogue};
use crate::{Error, NextStep, ProjectId, project::ProjectRef};

/// To whom documents are released.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Destination {
    /// To every user.
    Pool,
    /// To the readers of a project to which the owner [contributes](Owner::contribute).
    Project(ProjectRef),
}

/// Which of its parts an [`Owner`] stands for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Part {
    /// None was named. Its keys are the pool's.
    Unnamed,
    Pool,
    Collection(ProjectId),
}

/// Whether a list of parts has the collections that were withdrawn.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum WithdrawnParts {
    Included,
    LeftOut,
}

/// Why a part takes no more documents.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Closure {
    ProjectsRequired,
    ProjectEnded,
    ContributionEnded(ProjectId, Timestamp),
    Withdrawn(ProjectId),
}

impl From<Closure> for Error {
    fn from(closure: Closure) -> Self {
        match closure {
            Closure::ProjectsRequired => Self::with_step(
                "the members require every upload to go to a project, so the pool takes no more documents",
                NextStep::NameProject,
            ),
            Closure::ProjectEnded => Self::with_step(
                "that project has ended, so it takes no more documents",
                NextStep::ListProjects,
            ),
            Closure::ContributionEnded(project, until) => Self::with_step(
                format!("this owner's contribution to that project ended at {until}"),
                NextStep::ExtendContribution(project),
            ),
            Closure::Withdrawn(project) => Self::with_step(
                "this owner has withdrawn from that project",
                NextStep::Contribute(project),
            ),
        }
    }
}

/// The whole catalogue, as of one survey.
pub(super) struct Snapshot {
    pub(super) catalogue: Catalogue,
    pub(super) height: Height,
    /// The later of the ledger's time and this machine's, since an idle ledger makes no blocks.
    pub(super) time: Timestamp,
}

impl Owner {
    /// This owner, for just its documents in the pool or in one project.
    ///
    /// An owner that contributes to any project must use this for every upload, so that nothing is
    /// released to every user by mistake. Without it, a listing, a recovery, and the erasure of a
    /// patient or of everything cover the pool and every collection. Other erasures are refused.
    pub async fn within(&self, destination: &Destination) -> Result<Self, Error> {
        let Destination::Project(wanted) = destination else { return Ok(self.in_pool()) };
        let Snapshot { catalogue, time, .. } = self.snapshot().await?;
        let project = self.network.find_project(&catalogue, wanted)?;
        match catalogue.contribution(self.enrolled.id(), project.id) {
            Some(own) if !own.withdrawn => Ok(self.in_collection(&own.entry)),
            _ if project.has_ended(time) => Err(Error::with_step(
                "that project has ended, and this owner has no documents in it",
                NextStep::ListProjects,
            )),
            Some(_) => Err(Closure::Withdrawn(project.id).into()),
            None => Err(Error::with_step(
                "this owner does not contribute to that project",
                NextStep::Contribute(project.id),
            )),
        }
    }

    /// The project that it is [within](Self::within), if any.
    pub fn project(&self) -> Option<ProjectId> {
        match self.part {
            Part::Collection(project) => Some(project),
            Part::Unnamed | Part::Pool => None,
        }
    }

    /// The enrolled owner, with no part named.
    pub(super) fn everywhere(&self) -> Self {
        Self { part: Part::Unnamed, ..self.in_pool() }
    }

    pub(super) fn in_pool(&self) -> Self {
        let network = self.network.for_collection(None);
        Self { keys: self.enrolled.clone(), part: Part::Pool, network, ..self.clone() }
    }

    pub(super) fn collection_keys(&self, project: ProjectId, generation: u32) -> OwnerKeys {
        let chain = self.network.genesis().chain();
        let (key, seed) = self.enrolled.seed.collection(chain, project, generation);
        OwnerKeys { key, seed, ..OwnerKeys::clone(&self.enrolled) }
    }

    pub(super) fn in_collection(&self, collection: &Collection) -> Self {
        let keys = Arc::new(self.collection_keys(collection.project, collection.generation));
        let network = self.network.for_collection(Some(keys.clone()));
        Self { keys, part: Part::Collection(collection.project), network, ..self.clone() }
    }

    pub(super) async fn snapshot(&self) -> Result<Snapshot, Error> {
        let view = self.network.survey().await?;
        let catalogue = self.network.catalogue(view.catalogue()).await?;
        Ok(Snapshot { catalogue, height: view.height(), time: self.network.now().max(view.time()) })
    }

    /// The part that was named, or else the pool and then every collection.
    pub(super) async fn parts(
        &self,
        withdrawn: WithdrawnParts,
    ) -> Result<Vec<(Self, OwnCatalogue)>, Error> {
        let snapshot = self.snapshot().await?;
        let mut parts = vec![self.clone()];
        if self.part == Part::Unnamed {
            let all = snapshot.catalogue.collections_of(self.enrolled.id());
            let wanted = all.filter(|it| !it.withdrawn || withdrawn == WithdrawnParts::Included);
            parts.extend(wanted.map(|collection| self.in_collection(&collection.entry)));
        }
        let with_catalogue = |part: Self| part.own_catalogue(&snapshot).map(|own| (part, own));
        parts.into_iter().map(with_catalogue).collect()
    }

    pub(super) fn own_catalogue(&self, snapshot: &Snapshot) -> Result<OwnCatalogue, Error> {
        let whole = &snapshot.catalogue;
        let me = self.keys.id();
        let unknown = Error::Refused { task: "read the catalogue", refusal: Refusal::UnknownOwner };
        let bucket_bits = whole.bucket_bits(me).ok_or(unknown)?;
        let terms = self.network.terms();
        let own = whole.positions_of(me).iter().map(|position| &whole.segments()[*position]);
        let mut segments = OwnSegments::new(own, |segment| terms.is_written_off(&segment.id.0));
        let closure = self.closure(snapshot);
        if matches!(closure, Some(Closure::Withdrawn(_))) {
            segments.void.iter_mut().for_each(|segment| segment.erased = every_slot(segment));
        }
        let contributes = whole.collections_of(self.enrolled.id()).any(|it| !it.withdrawn);
        let has_had_a_project = whole.collections_of(me).next().is_some()
            || whole.projects().any(|project| project.entry.steward == me);
        Ok(OwnCatalogue {
            segments,
            editions: OnceCell::new(),
            voided_copies: OnceCell::new(),
            sequence: whole.positions_of(me).len() as u64,
            bucket_bits,
            heads: whole.heads(me),
            height: snapshot.height,
            closure,
            must_name_a_part: contributes && self.part == Part::Unnamed,
            may_have_meant_a_project: has_had_a_project && self.part == Part::Unnamed,
        })
    }

    fn closure(&self, Snapshot { catalogue, time, .. }: &Snapshot) -> Option<Closure> {
        let Some(collection) = catalogue.collection(self.keys.id()) else {
            let is_closed = self.network.roster().policy.projects == Some(ProjectPolicy::Required);
            return is_closed.then_some(Closure::ProjectsRequired);
        };
        let Collection { project, until, .. } = collection.entry;
        if collection.withdrawn {
            Some(Closure::Withdrawn(project))
        } else if catalogue.project(project).is_none_or(|project| project.has_ended(*time)) {
            Some(Closure::ProjectEnded)
        } else {
            collection.has_ended(*time).then_some(Closure::ContributionEnded(project, until))
        }
    }
}

pub(super) fn every_slot(segment: &ListedSegment) -> BTreeSet<Slot> {
    (0..segment.manifest.documents.count).map(Slot).collect()
}

impl OwnCatalogue {
    /// Fails if no part was named, and there are several to choose from.
    pub(super) fn require_named(&self) -> Result<(), Error> {
        if !self.must_name_a_part {
            return Ok(());
        }
        Err(Error::with_step(
            "this owner contributes to a project, and neither a project nor the pool was named, so nothing was changed",
            NextStep::NameProjectOrPool,
        ))
    }

    /// Fails unless documents may be uploaded to this part.
    pub(super) fn require_open(&self) -> Result<(), Error> {
        self.closure.map_or_else(|| self.require_named(), |closure| Err(closure.into()))
    }

    /// Why it cannot even send heads again. A closed pool still takes those.
    pub(super) fn closure_to_heads(&self) -> Option<Closure> {
        self.closure.filter(|closure| *closure != Closure::ProjectsRequired)
    }
}
