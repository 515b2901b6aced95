//! From what a person types to one project.
//!
//! Anyone whom the CA enrols can create a project with another's name. So a name is looked up only
//! among the projects that this home has created, contributed to or applied to, and an id always wins.

use std::{fmt, str::FromStr};

use tracedoor_ledger::{Catalogue, ProjectState};

use super::remembered::Remembered;
use crate::{Error, IdPrefix, Name, Network, NextStep, ProjectId, Refusal, Timestamp};

const SHORTEST_PREFIX: usize = 16;

/// A project's id, its first 16 digits or more, or its name.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ProjectRef(String);

impl ProjectRef {
    fn prefix(&self) -> Option<IdPrefix> {
        self.0.parse().ok().filter(|prefix: &IdPrefix| prefix.to_string().len() >= SHORTEST_PREFIX)
    }

    fn is_name_of(&self, project: &ProjectState) -> bool {
        self.0.parse().is_ok_and(|name: Name| name.folded() == project.entry.name.folded())
    }
}

impl FromStr for ProjectRef {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let name = text.parse::<Name>().map_err(|_| "expected a project's id, or its name")?;
        Ok(Self(name.as_str().to_owned()))
    }
}

impl From<ProjectId> for ProjectRef {
    fn from(id: ProjectId) -> Self {
        Self(id.to_string())
    }
}

impl fmt::Display for ProjectRef {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl Network {
    /// The project that `wanted` stands for in this home, even if it has ended.
    pub(crate) fn find_project<'c>(
        &self,
        catalogue: &'c Catalogue,
        wanted: &ProjectRef,
    ) -> Result<&'c ProjectState, Error> {
        self.require_projects()?;
        if let Some(prefix) = wanted.prefix() {
            let ids = || catalogue.projects().map(|project| project.id).collect();
            let id = prefix.whole().map_or_else(|| prefix.pick(&ids()), |id| Ok(Some(id)))?;
            if let Some(project) = id.and_then(|id| catalogue.project(id)) {
                return Ok(project);
            }
        }
        let named = Vec::from_iter(catalogue.projects().filter(|it| wanted.is_name_of(it)));
        let known = Vec::from_iter(named.iter().filter(|it| self.knows_project(catalogue, it)));
        let cause = match known[..] {
            [only] => return Ok(only),
            [first, second, ..] => format!(
                "this home knows more than one project \"{wanted}\", such as {:.16} and {:.16}: give an id",
                first.id, second.id
            ),
            [] if wanted.prefix().is_some() => {
                let cause = format!("there is no project with the id {wanted}");
                return Err(Error::with_step(cause, NextStep::ListProjects));
            }
            [] if !named.is_empty() => format!(
                "this home does not know the project \"{wanted}\" yet, and anyone can take a name: give the id that its steward gave you"
            ),
            [] => format!(
                "there is no project \"{wanted}\": give a project's id, or its first {SHORTEST_PREFIX} digits or more, as in `tracedoor project list`"
            ),
        };
        Err(Error::invalid(cause))
    }

    /// The same, unless it has ended by `time`.
    pub(crate) fn find_open_project<'c>(
        &self,
        catalogue: &'c Catalogue,
        wanted: &ProjectRef,
        time: Timestamp,
    ) -> Result<&'c ProjectState, Error> {
        let project = self.find_project(catalogue, wanted)?;
        if !project.has_ended(time) {
            return Ok(project);
        }
        let how = if project.entry.ended {
            "its steward ended it".into()
        } else if project.steward_revoked {
            "its steward is revoked".into()
        } else {
            format!("its end time was {}", project.entry.ends)
        };
        let name = project.entry.name.as_str();
        let cause =
            format!("the project \"{name}\" has ended, since {how}, and nothing reopens it");
        Err(Error::with_step(cause, NextStep::ListProjects))
    }

    pub(super) fn require_projects(&self) -> Result<(), Error> {
        let off = || Error::invalid(Refusal::ProjectsOff.to_string());
        self.roster().policy.projects.map(drop).ok_or_else(off)
    }

    /// The ledger shows what an owner has created or contributed to. Only a user's home knows what
    /// it has applied to.
    fn knows_project(&self, catalogue: &Catalogue, project: &ProjectState) -> bool {
        match self.own_owner().map(|owner| catalogue.parent(owner)) {
            Some(owner) => {
                project.entry.steward == owner
                    || catalogue.contribution(owner, project.id).is_some()
            }
            None => self.home().is_some_and(|home| Remembered::exists(&home, project.id)),
        }
    }
}
