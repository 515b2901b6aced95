//! Offers the names in the tables' headers, so that no column is typed from memory.
//!
//! `workbench.js` sends the form of an upload, and shows the answer within that form.

use std::collections::BTreeSet;

use axum::{body::Bytes, response::Html};
use maud::{Markup, html};
use tracedoor_api::stream::blocking;
use tracedoor_client::{
    Error,
    import::{TableHeader, table_headers},
};

use super::fields::{ENCODING, SOURCE};
use crate::{
    form::{Form, TaskError},
    html::{quoted, warnings},
};

/// The id of the list from which a field for one column suggests.
pub(super) const SUGGESTIONS: &str = "column-names";

fn read(form: &Form) -> Result<Vec<TableHeader>, TaskError> {
    let source = form.path(SOURCE).ok_or_else(|| SOURCE.wrong("give its path first"))?;
    Ok(table_headers(&source, form.get(ENCODING)).map_err(Error::from)?)
}

fn draw(all: &[TableHeader]) -> Markup {
    let names: BTreeSet<_> = all.iter().flat_map(|it| &it.columns).collect();
    html! {
        p { small { @if all.is_empty() { "No table was found there." } @else { "Press a column to make its cells keywords." } } }
        @for TableHeader { table, columns } in all {
            div {
                p { small { (quoted(table)) } }
                @for name in columns { button.chip type="button" data-column=(name) { (quoted(name)) } }
            }
        }
        datalist id=(SUGGESTIONS) { @for name in names { option value=(name) {} } }
    }
}

pub(crate) async fn headers(body: Bytes) -> Html<String> {
    let found = blocking(move || read(&Form::decode(&body))).await;
    Html(found.map_or_else(|TaskError(cause)| warnings(&[cause]), |all| draw(&all)).into_string())
}
