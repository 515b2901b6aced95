//! Picking a file or a folder. A browser's own picker would give the files' contents, and not their place.
//!
//! `workbench.js` sends the path that a field holds, and shows the answer in a dialog.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use axum::{body::Bytes, response::Html};
use maud::{Markup, html};
use tracedoor_api::stream::blocking;
use tracedoor_front::count;

use crate::{
    form::{self, Field, Form},
    html::quoted,
};

const PATH: Field = Field("path", "Path");
const PICK: Field = Field("pick", "Kind");
/// Of folders, and of files.
const SHOWN: usize = 500;

/// What a field's path may name.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pick {
    File,
    Folder,
    Either,
}

impl Pick {
    fn as_str(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::Folder => "folder",
            Self::Either => "either",
        }
    }

    /// It fills the `input` beside it. To a `textarea` it adds a line, which begins with `prefix`.
    pub(crate) fn button(self, prefix: &str) -> Markup {
        self.labelled_button("Browse", prefix)
    }

    pub(crate) fn labelled_button(self, label: &str, prefix: &str) -> Markup {
        html! { button.plain type="button" data-pick=(self.as_str()) data-prefix=(prefix) { (label) } }
    }
}

#[derive(Default)]
struct Entries {
    folders: Vec<String>,
    files: Vec<String>,
}

fn list(dir: &Path) -> io::Result<Entries> {
    let mut entries = Entries::default();
    for entry in fs::read_dir(dir)?.flatten() {
        match entry.file_name().into_string() {
            Ok(name) if name.starts_with('.') => {}
            Ok(name) if entry.path().is_dir() => entries.folders.push(name),
            Ok(name) => entries.files.push(name),
            // No field could hold its path.
            Err(_) => {}
        }
    }
    entries.folders.sort_by_cached_key(|name| name.to_lowercase());
    entries.files.sort_by_cached_key(|name| name.to_lowercase());
    Ok(entries)
}

/// The nearest folder that exists, at or above what was typed.
fn start(typed: Option<PathBuf>) -> PathBuf {
    let path = typed.unwrap_or_else(|| form::path("~"));
    let path = std::path::absolute(&path).unwrap_or(path);
    path.ancestors().find(|dir| dir.is_dir()).unwrap_or(&path).to_owned()
}

fn draw(form: &Form) -> Markup {
    let is_wanted = |pick: &Pick| form.get(PICK) == Some(pick.as_str());
    let pick = [Pick::File, Pick::Folder].into_iter().find(is_wanted).unwrap_or(Pick::Either);
    let dir = start(form.path(PATH));
    let text = |name: &str| dir.join(name).to_string_lossy().into_owned();
    html! {
        h2 { (quoted(&dir.to_string_lossy())) }
        @match list(&dir) {
            Err(cause) => p.notice.bad role="alert" { "This folder cannot be read: " (cause) "." },
            Ok(Entries { folders, files }) => {
                div.names {
                    @for name in folders.iter().take(SHOWN) { button data-enter=(text(name)) { (quoted(name)) "/" } }
                    @for name in files.iter().take(SHOWN) {
                        button data-take=(text(name)) disabled[pick == Pick::Folder] { (quoted(name)) }
                    }
                }
                p { small {
                    "It holds " (count(folders.len(), "folder")) " and " (count(files.len(), "file")) "."
                    @if folders.len().max(files.len()) > SHOWN { " Type the path of one that is not shown." }
                } }
            }
        }
        p.actions {
            @if pick != Pick::File { button #take data-take=(dir.to_string_lossy()) { "Choose this folder" } }
            @if let Some(parent) = dir.parent() { button #up .plain data-enter=(parent.to_string_lossy()) { "↑ Up" } }
            button.plain data-close { "Cancel" }
        }
    }
}

pub(crate) async fn browse(body: Bytes) -> Html<String> {
    Html(blocking(move || draw(&Form::decode(&body))).await.into_string())
}
