//! An owner begins, extends and withdraws its collection in a project.

use anyhow::Result;
use tracedoor_client::{Contribution, Owner, project::ProjectRef};
use tracedoor_config::ProjectPolicy;
use tracedoor_front::uploads;

use super::Ends;
use crate::{
    common::Common,
    confirm,
    output::{self, Text, count, time},
};

pub(super) async fn contribute(
    common: &Common,
    project: &ProjectRef,
    until: Option<Ends>,
) -> Result<()> {
    let owner = Owner::new(&common.home()?, &common.options())?;
    let until = until.map(|until| until.time(owner.network()));
    let done = output::naming_liars(owner.network(), owner.contribute(project, until).await)?;
    let Contribution { project, name, until, project_ends, .. } = &done;
    output::print(common, &done, |out| {
        writeln!(out, "You contribute to the project \"{}\" until {}.", Text(name), time(*until))?;
        if until != project_ends {
            let ends = time(*project_ends);
            writeln!(out, "The project ends at {ends}. To move your own end, give --until.")?;
        }
        if is_pool_open(&owner) {
            writeln!(out, "Each upload now needs --project or --pool.")?;
        }
        writeln!(out, "To add documents: tracedoor upload PATH --project {project:.16}")
    })
}

pub(super) async fn withdraw(common: &Common, project: &ProjectRef, yes: bool) -> Result<()> {
    let owner = Owner::new(&common.home()?, &common.options())?;
    let mut project = project.clone();
    if !yes {
        confirm::require_terminal("project withdraw")?;
        // The id is what was agreed to, whatever the name stands for by then.
        let (id, name) = owner.project_name(&project).await?;
        confirm::ask(&format!(
            "Erase all of your documents in the project \"{name}\" ({id:.16})? That cannot be undone."
        ))?;
        project = id.into();
    }
    let done = output::naming_liars(owner.network(), owner.withdraw(&project).await)?;
    done.pending.iter().for_each(|server| output::warn(uploads::pending_warning(server)));
    output::print(common, &done, |out| {
        writeln!(
            out,
            "Withdrew from the project, and erased {}.",
            count(done.documents, "document")
        )?;
        if is_pool_open(&owner) {
            writeln!(
                out,
                "If you contribute to no other project, a plain upload now goes to the pool."
            )?;
        }
        Ok(())
    })
}

fn is_pool_open(owner: &Owner) -> bool {
    owner.network().roster().policy.projects != Some(ProjectPolicy::Required)
}
