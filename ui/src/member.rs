//! A member's pages, for each of its roles.

mod amendments;
mod people;
mod readers;
mod records;
mod report;
mod traces;

use futures::FutureExt;
use tracedoor_client::Role;

use crate::pages::{Action, Page};

pub(crate) const PAGES: &[Page] = &[
    Page {
        path: "traces",
        title: "Traces",
        is_for: |home| home.member_with(Role::Tracer).is_ok(),
        draw: |it| async move { traces::page(&it.context, &it.form, &it.at).await }.boxed(),
    },
    Page {
        path: "readers",
        title: "Who could have read this?",
        is_for: |home| home.member_with(Role::Tracer).is_ok(),
        draw: |it| async move { readers::page(&it.context, &it.form).await }.boxed(),
    },
    Page {
        path: "amendments",
        title: "Amendments",
        is_for: |home| home.member().is_ok(),
        draw: |it| async move { amendments::page(&it.context, &it.at).await }.boxed(),
    },
    Page {
        path: "people",
        title: "People",
        is_for: |home| home.member_with(Role::Ca).is_ok(),
        draw: |it| async move { people::page(&it.context, &it.form, &it.at).await }.boxed(),
    },
];

pub(crate) const ACTIONS: &[Action] = &[
    Action {
        path: "traces",
        page: "traces",
        task: "Trace request",
        run: |_, context, form| traces::act(context, form).boxed(),
    },
    Action {
        path: "readers",
        page: "readers",
        task: "Who could have read this?",
        run: |_, context, form| readers::ask(context, form).boxed(),
    },
    Action {
        path: "readers-compare",
        page: "readers",
        task: "Comparison of keywords",
        run: |_, context, form| readers::compare(context, form).boxed(),
    },
    Action {
        path: "records",
        page: "traces",
        task: "List of records",
        run: |_, context, form| records::find(context, form).boxed(),
    },
    Action {
        path: "amendments",
        page: "amendments",
        task: "Amendment",
        run: |_, context, form| amendments::approve(context, form).boxed(),
    },
    Action {
        path: "people",
        page: "people",
        task: "Invitation or revocation",
        run: |_, context, form| people::act(context, form).boxed(),
    },
];
