//! The choice of one of an owner's collections, or of the pool.
//!
//! No choice is made for the person. With none, the library refuses whatever could reach the wrong readers.

use maud::{Markup, html};
use tracedoor_client::{Contribution, Destination, Owner, ProjectId};
use tracedoor_config::ProjectPolicy;
use tracedoor_front::HomeContext;

use crate::{
    form::{Field, Form, TaskError},
    html::{Inputs, warnings},
};

pub(super) const COLLECTION: Field = Field("collection", "Collection");
const POOL: &str = "pool";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Upload,
    Find,
}

/// The names of the projects that an owner contributes to.
pub(super) struct CollectionNames(Vec<Contribution>);

impl CollectionNames {
    pub(super) async fn read(owner: &Owner) -> Result<Self, TaskError> {
        Ok(Self(owner.contributions().await?))
    }

    /// `None` is the pool.
    pub(super) fn of(&self, project: Option<ProjectId>) -> String {
        let Some(project) = project else { return "the pool".into() };
        let own = self.0.iter().find(|it| it.project == project);
        own.map_or_else(|| format!("{project:.8}"), label)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Two projects can have one name.
fn label(own: &Contribution) -> String {
    format!("{} ({:.8})", own.name, own.project)
}

/// It is empty if there is nothing to choose from. `form` has the choice so far.
pub(super) async fn field(context: &HomeContext, form: &Form, purpose: Purpose) -> Markup {
    match choices(context, form, purpose).await {
        Ok(field) => field,
        Err(TaskError(cause)) => warnings(&[cause]),
    }
}

async fn choices(
    context: &HomeContext,
    form: &Form,
    purpose: Purpose,
) -> Result<Markup, TaskError> {
    let owner = context.owner()?;
    let own = owner.contributions().await?;
    let is_required = owner.network().roster().policy.projects == Some(ProjectPolicy::Required);
    let is_pool_closed = is_required && purpose == Purpose::Upload;
    let none = if purpose == Purpose::Upload { "Choose one" } else { "All, and the pool" };
    let mut all = vec![(String::new(), none.to_owned())];
    all.extend(own.iter().map(|it| (it.project.to_string(), label(it))));
    all.extend(
        (!is_pool_closed).then(|| (POOL.into(), "The pool, which every user can read".into())),
    );
    Ok(html! {
        @if !own.is_empty() { (Inputs(form).choice(COLLECTION, &all)) }
        @else if is_pool_closed {
            p.notice.warn { "The members require every upload to go to a project. First contribute to one, under " a href="projects" { "Projects" } "." }
        }
    })
}

/// The home's owner, within what `form` has chosen.
pub(super) async fn owner(context: &HomeContext, form: &Form) -> Result<Owner, TaskError> {
    let owner = context.owner()?;
    let destination = match form.get(COLLECTION) {
        None => return Ok(owner),
        Some(POOL) => Destination::Pool,
        Some(project) => Destination::Project(COLLECTION.parse(project)?),
    };
    Ok(owner.within(&destination).await?)
}
