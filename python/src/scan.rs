//! Reads an owner's files, before any home is at hand.
//!
//! Pseudonyms and a feed's names depend on the owner and the project. So `scan` checks the files under
//! a made-up key, and the owner reads them again under its own.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use parking_lot::Mutex;
use pyo3::prelude::*;
use serde_json::json;
use tracedoor_api::stream::blocking;
use tracedoor_client::{
    Error, Keyword, Owner, Release,
    import::{Import, Options, PatientList, Summary},
};
use tracedoor_front::{Condition, Front, Typed, uploads};

use crate::{
    convert::{self, Given, Object, items, many, one, plain},
    errors::{raised, warn, wrong},
    wait::wait,
};

/// Files that `scan` has read through and found sound. `Owner.upload` uses it up.
#[pyclass(module = "tracedoor", frozen)]
pub(crate) struct Upload {
    import: Arc<Mutex<Option<Import>>>,
    summary: Summary,
    pub(crate) request: Request,
}

/// What `scan` was given.
#[derive(Clone)]
pub(crate) struct Request {
    paths: Vec<PathBuf>,
    options: Options,
    release: Release,
}

impl Request {
    fn is_keyed(&self) -> bool {
        self.release.facts || self.release.feed.is_some()
    }

    /// Reads the files as this owner releases them.
    pub(crate) async fn scan_as(self, owner: &Owner) -> Result<Import, Error> {
        owner.scan(&self.paths, self.options, &self.release).await
    }
}

impl Upload {
    /// Uses it up. It gives nothing if the owner must read the files again.
    pub(crate) fn take(&self) -> PyResult<Option<Import>> {
        let import = self.import.try_lock().and_then(|mut it| it.take()).ok_or_else(used)?;
        Ok((!self.request.is_keyed()).then_some(import))
    }
}

/// A `Path`, or `@FILE` as in the command, stands for a value set. Taken for a code, a file's name
/// would withhold nothing.
fn withheld_codes(given: &Object<'_>) -> PyResult<Vec<Keyword>> {
    let mut codes = Vec::new();
    for item in items(given)? {
        let file = if item.hasattr("__fspath__")? {
            item.extract()?
        } else {
            let text: String = one("withhold", &item)?;
            match text.strip_prefix('@') {
                Some(path) => PathBuf::from(path),
                None if Path::new(&text).is_file() => {
                    let cause = format!("\"{text}\" is a file: write \"@{text}\" for its codes");
                    return Err(wrong("withhold", cause));
                }
                None => {
                    codes.push(one("withhold", &item)?);
                    continue;
                }
            }
        };
        let listed = Condition::read(&file).map_err(raised)?.keywords;
        warn(given.py(), &Vec::from_iter(listed.iter().flat_map(Typed::list_warnings).cloned()))?;
        codes.extend(listed.into_iter().map(|typed| typed.keyword));
    }
    uploads::check_withheld(&codes).map_err(|cause| wrong("withhold", cause))?;
    Ok(codes)
}

/// A path names a file, and anything else is the ids themselves.
fn patient_list(given: &Object<'_>, encoding: Option<&str>) -> PyResult<PatientList> {
    if let Ok(path) = given.extract::<PathBuf>() {
        return PatientList::read(&path, encoding).map_err(raised);
    }
    let ids: Vec<String> = many("only_patients", Some(given))?;
    match ids.is_empty() {
        true => Err(wrong("only_patients", "the list is empty; leave it out to release all")),
        false => Ok(ids.iter().map(String::as_str).collect()),
    }
}

fn used() -> PyErr {
    wrong("the upload", "it has been sent, or is being read: call scan again")
}

#[pymethods]
impl Upload {
    /// How many documents it would add to an empty store, what is skipped, and the widest keywords.
    #[getter]
    fn summary<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        let summary = uploads::summary_json(&self.summary, self.summary.documents);
        plain(py, &Front::Python.summary(summary))
    }

    /// Reads the files again, for each document's name, size and keywords. The pseudonyms of facts,
    /// and the names of a feed's documents, are only examples.
    fn documents<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        let import = self.import.clone();
        let rows = wait(py, None, |progress| {
            blocking(move || {
                let mut rows = Vec::new();
                let import = import.lock();
                let Some(import) = &*import else { return Ok(None) };
                import.for_each(|it| {
                    let size = it.content.size();
                    rows.push(json!({"name": it.name, "size": size, "keywords": it.keywords}));
                    progress.check()
                })?;
                Ok(Some(rows))
            })
        })?;
        plain(py, &rows.ok_or_else(used)?)
    }
}

/// Reads a file or a folder, or a list of them, into documents and keywords. It needs no home, and
/// sends nothing. The options are those of `tracedoor upload`. `only_patients` is a file's path, or a
/// list of ids. `withhold` takes codes, and value sets as `@FILE` or as a `Path`.
#[pyfunction]
#[pyo3(signature = (paths, *, split=false, columns=None, manifest=None, keywords=None, exclude=None, words=false, encoding=None, look_inside=false, patient_base=None, patient_column=None, date_column=None, families=false, parents=None, omop=false, facts=false, shift_dates=0, withhold=None, only_patients=None, feed=None, key_column=None, progress=None))]
pub(crate) fn scan(
    paths: &Object<'_>,
    split: bool,
    columns: Given,
    manifest: Option<PathBuf>,
    keywords: Given,
    exclude: Given,
    words: bool,
    encoding: Option<String>,
    look_inside: bool,
    patient_base: Option<String>,
    patient_column: Option<String>,
    date_column: Option<String>,
    families: bool,
    parents: Option<PathBuf>,
    omop: bool,
    facts: bool,
    shift_dates: i64,
    withhold: Given,
    only_patients: Given,
    feed: Option<String>,
    key_column: Option<String>,
    progress: Given,
) -> PyResult<Upload> {
    let py = paths.py();
    let paths = convert::paths(paths)?;
    let mut options = Options::default();
    options.split = split;
    options.words = words;
    options.omop = omop;
    options.families = families;
    options.keywords = many("keywords", keywords)?;
    options.exclude = many("exclude", exclude)?;
    options.manifest = manifest;
    options.parents = parents;
    options.encoding = encoding;
    options.columns = many("columns", columns)?;
    options.look_inside = look_inside;
    options.patient_column = patient_column;
    options.date_column = date_column;
    options.patient_base = patient_base;
    options.withhold = withhold.map(withheld_codes).transpose()?.unwrap_or_default();
    let read_patients = |given| patient_list(given, options.encoding.as_deref());
    options.only_patients = only_patients.map(read_patients).transpose()?;
    let mut release = Release::default();
    release.facts = facts;
    release.shift_dates = (shift_dates.try_into())
        .map_err(|_| wrong("shift_dates", "give a number of days from 0 to 65535"))?;
    release.feed = feed;
    release.key_column = key_column;

    let request = Request { paths: paths.clone(), options, release };
    let options = request.release.rehearse(request.options.clone()).map_err(raised)?;
    let import = wait(py, progress, |it| blocking(move || it.scan(&paths, &options)))?;
    let summary = import.summary().clone();
    let nothing = summary.is_empty().then(|| uploads::NOTHING.into());
    let doubts = uploads::scan_warnings(&import).into_iter().chain(uploads::unmatched(&summary));
    warn(py, &Vec::from_iter(nothing.into_iter().chain(doubts)))?;
    Ok(Upload { import: Arc::new(Mutex::new(Some(import))), summary, request })
}
