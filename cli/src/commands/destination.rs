//! The flags with which an owner names a project or the pool.

use anyhow::Result;
use clap::Args;
use tracedoor_client::{Destination, Owner, project::ProjectRef};

use crate::{common::Common, output};

#[derive(Args)]
pub(super) struct DestinationFlags {
    /// Your documents in this project, which only its readers can open
    #[arg(long, value_name = "P")]
    project: Option<ProjectRef>,
    /// Your documents in no project, which every user can open
    #[arg(long, conflicts_with = "project")]
    pool: bool,
}

impl DestinationFlags {
    /// The words that follow "uploaded", if the flags name anything.
    pub(super) fn place(&self) -> &'static str {
        match self.project {
            Some(_) => " to that project",
            None if self.pool => " to the pool",
            None => "",
        }
    }

    /// The home's owner, within what the flags name.
    pub(super) async fn owner(&self, common: &Common) -> Result<Owner> {
        let owner = Owner::new(&common.home()?, &common.options())?;
        let destination = match &self.project {
            Some(project) => Destination::Project(project.clone()),
            None if self.pool => Destination::Pool,
            None => return Ok(owner),
        };
        Ok(output::naming_liars(owner.network(), owner.within(&destination).await)?)
    }
}
