//! An owner's pages.

mod collection;
mod documents;
mod patients;
mod projects;
mod upload;

use futures::FutureExt;
use tracedoor_client::Home;

use self::projects::{contributor, steward};
pub(crate) use self::upload::headers::headers;
use crate::pages::{Action, Page};

fn is_owner(home: &Home) -> bool {
    home.owner().is_ok()
}

pub(crate) const PAGES: &[Page] = &[
    Page {
        path: "upload",
        title: "Upload",
        is_for: is_owner,
        draw: |request| upload::fields::page(request).boxed(),
    },
    Page {
        path: "documents",
        title: "Find and erase",
        is_for: is_owner,
        draw: |request| documents::page(request).boxed(),
    },
    Page {
        path: "patients",
        title: "Patients",
        is_for: is_owner,
        draw: |request| async move { Ok(patients::page(&request.form)) }.boxed(),
    },
    Page {
        path: "projects",
        title: "Projects",
        is_for: is_owner,
        draw: |request| projects::page(request).boxed(),
    },
];

pub(crate) const ACTIONS: &[Action] = &[
    Action {
        path: "upload",
        page: "upload",
        task: "Preview of an upload",
        run: |_, context, form| upload::preview(context, form).boxed(),
    },
    Action {
        path: "documents",
        page: "documents",
        task: "List of documents",
        run: |_, context, form| documents::find(context, form).boxed(),
    },
    Action {
        path: "patients",
        page: "patients",
        task: "List of patients",
        run: |_, context, form| patients::find(context, form).boxed(),
    },
    Action {
        path: "opt-out",
        page: "patients",
        task: "Preview of an opt-out",
        run: |_, context, form| patients::preview_opt_out(context, form).boxed(),
    },
    Action {
        path: "opt-out-undo",
        page: "patients",
        task: "End of an opt-out",
        run: |_, _, form| async move { patients::undo(&form) }.boxed(),
    },
    Action {
        path: "project-create",
        page: "projects",
        task: "New project",
        run: |_, context, form| steward::create(context, form).boxed(),
    },
    Action {
        path: "project-admit",
        page: "projects",
        task: "Check of applications",
        run: |_, context, form| steward::admit(context, form).boxed(),
    },
    Action {
        path: "project-remove",
        page: "projects",
        task: "Removal of a reader",
        run: |_, context, form| steward::remove(context, form).boxed(),
    },
    Action {
        path: "project-roll",
        page: "projects",
        task: "Export of a roll",
        run: |_, context, form| steward::export(context, form).boxed(),
    },
    Action {
        path: "project-extend",
        page: "projects",
        task: "Change of a project's end",
        run: |_, context, form| steward::extend(context, form).boxed(),
    },
    Action {
        path: "project-end",
        page: "projects",
        task: "End of a project",
        run: |_, context, form| steward::end(context, form).boxed(),
    },
    Action {
        path: "project-contribute",
        page: "projects",
        task: "Contribution",
        run: |_, context, form| contributor::contribute(context, form).boxed(),
    },
    Action {
        path: "project-check",
        page: "projects",
        task: "Check of a roll",
        run: |_, context, form| contributor::check(context, form).boxed(),
    },
    Action {
        path: "project-withdraw",
        page: "projects",
        task: "Withdrawal",
        run: |_, context, form| contributor::withdraw(context, form).boxed(),
    },
];
