//! Which searches a lacking segment stops.
//!
//! A search covers one project or the pool, and needs one storage server that has all of that. So a
//! segment stops only the searches of its own project, and only if no such server is left.

use std::collections::BTreeSet;

use tracedoor_config::{MemberId, Role};
use tracedoor_crypto::project::ProjectId;

use super::{
    Diagnosis,
    survey::{Answer, Survey},
};

/// Advice names no more projects than this.
const NAMED: usize = 5;

/// Where searches are not sure to be whole. `None` is the pool.
pub(super) struct Gaps {
    places: BTreeSet<Option<ProjectId>>,
    servers: String,
}

impl Gaps {
    pub(super) fn spare_the_pool(&self) -> bool {
        !self.places.contains(&None)
    }

    pub(super) fn projects(&self) -> Vec<ProjectId> {
        self.places.iter().flatten().copied().collect()
    }

    pub(super) fn advice(&self) -> Option<Diagnosis> {
        let name = |place: &Option<ProjectId>| {
            place.map_or("the pool".into(), |project| format!("project {project:.16}"))
        };
        let mut names = Vec::from_iter(self.places.iter().take(NAMED).map(name));
        let more = self.places.len() - names.len();
        names.extend((more > 0).then(|| format!("{more} more")));
        (!names.is_empty()).then(|| {
            Diagnosis::without_step(format!(
                "A search in {} is not sure to be whole, since every storage server lacks a segment \
                 of it. Other searches go on. See the state of {}.",
                names.join(" or "),
                self.servers
            ))
        })
    }
}

impl Survey<'_> {
    /// It fails if no search at all is sure to be whole.
    pub(super) fn gaps(&self) -> Result<Gaps, Diagnosis> {
        let servers = self.roster.with_role(Role::Cs);
        let names = self.names(servers.iter().copied()).join(", ");
        let lacks =
            |server: &MemberId| lacking_in(self.answer(*server).filter(|_| self.serves(*server))?);
        let common = servers.iter().filter_map(lacks).reduce(|all, own| &all & &own);
        match common.filter(|places| places.is_empty() || self.roster.policy.projects.is_some()) {
            Some(places) => Ok(Gaps { places, servers: names }),
            None => Err(Diagnosis::without_step(format!(
                "A search is not sure to be whole: no storage server is up to date with every \
                 segment. See the state of {names}."
            ))),
        }
    }
}

/// Where a server lacks segments, unless that could be anywhere.
fn lacking_in(answer: &Answer) -> Option<BTreeSet<Option<ProjectId>>> {
    let Answer { condition, storage, .. } = answer;
    let is_told = condition.vitals.lacking == 0 || !storage.lacking_in.is_empty();
    (is_told && storage.ahead == 0).then(|| storage.lacking_in.iter().copied().collect())
}
