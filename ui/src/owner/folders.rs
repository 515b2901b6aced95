//! Picking a folder. A browser's own picker would give the files' contents, and not their place.

use std::{fs, path::Path};

use maud::html;
use tracedoor_api::stream::blocking;
use tracedoor_front::count;

use super::upload::{self, SOURCE};
use crate::{
    form::{self, Field, Form, TaskError},
    html::quoted,
    view::{Done, done},
};

const ENTER: Field = Field("enter", "Folder");
const SHOWN: usize = 200;

pub(crate) async fn browse(mut form: Form) -> Done {
    let dir = form.path(ENTER).or(form.path(SOURCE)).unwrap_or_else(|| form::path("~"));
    let mut dir = std::path::absolute(dir)?;
    if dir.is_file() {
        dir.pop();
    }
    let place = dir.clone();
    let (folders, files) = blocking(move || list(&place)).await?;
    form.set(SOURCE, dir.to_string_lossy().into());
    let enter = |path: &Path, label: &str| {
        html! { button.plain formaction="browse" name=(ENTER.0) value=(path.to_string_lossy()) { (quoted(label)) } }
    };
    let picker = html! {
        div #folders {
            @if let Some(parent) = dir.parent() { (enter(parent, "↑ Up")) }
            @for name in folders.iter().take(SHOWN) { (enter(&dir.join(name), &format!("{name}/"))) }
        }
        p { small {
            (count(folders.len(), "folder")) " and " (count(files, "file")) " are in it."
            @if folders.len() > SHOWN { " Type the path of one that is not shown." }
        } }
    };
    done(upload::form(&form, &picker))
}

/// Its folders' names, and how many files it has.
fn list(dir: &Path) -> Result<(Vec<String>, usize), TaskError> {
    let unreadable =
        |cause| SOURCE.wrong(format!("cannot read {} ({cause}): correct the path", dir.display()));
    let mut folders = Vec::new();
    let mut files = 0;
    for entry in fs::read_dir(dir).map_err(unreadable)?.flatten() {
        match entry.file_name().into_string() {
            Ok(name) if name.starts_with('.') => {}
            Ok(name) if entry.path().is_dir() => folders.push(name),
            _ => files += 1,
        }
    }
    folders.sort_by_cached_key(|name| name.to_lowercase());
    Ok((folders, files))
}
