//! An owner's pages.

mod documents;
mod upload;

use futures::FutureExt;
use tracedoor_client::Home;

use crate::pages::{Action, Page};

fn is_owner(home: &Home) -> bool {
    home.owner().is_ok()
}

pub(crate) const PAGES: &[Page] = &[
    Page {
        path: "upload",
        title: "Upload",
        is_for: is_owner,
        draw: |request| async move { Ok(upload::form(&request.form)) }.boxed(),
    },
    Page {
        path: "documents",
        title: "Find and erase",
        is_for: is_owner,
        draw: |request| async move { Ok(documents::form(&request.form)) }.boxed(),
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
];
