//! Uploading, listing and erasing.

use std::{num::NonZero, path::PathBuf, sync::Arc};

use parking_lot::Mutex;
use pyo3::prelude::*;
use serde_json::json;
use tracedoor_api::stream::blocking;
use tracedoor_client::{
    Choice, Destination, Error, Keyword, UploadOptions,
    import::{Import, Options, Summary},
};
use tracedoor_front::{
    Front, HomeContext,
    uploads::{self, Exposed},
};

use crate::{
    convert::{self, Given, Object, many, maybe, one, plain},
    errors::{warn, wrong},
    link::{Client, Link},
    wait::{require_callable, wait},
};

/// Files that `scan` has read through and found sound. `Owner.upload` uses it up.
#[pyclass(module = "tracedoor", frozen)]
pub(crate) struct Upload {
    import: Arc<Mutex<Option<Import>>>,
    summary: Summary,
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

    /// Reads the files again, for each document's name, size and keywords.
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
/// sends nothing. The options are those of `tracedoor upload`.
#[pyfunction]
#[pyo3(signature = (paths, *, split=false, columns=None, manifest=None, keywords=None, exclude=None, words=false, encoding=None, look_inside=false, patient_base=None, patient_column=None, date_column=None, families=false, parents=None, omop=false, progress=None))]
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
    let import = wait(py, progress, |it| blocking(move || it.scan(&paths, &options)))?;
    let summary = import.summary().clone();
    let nothing = (summary.documents == 0).then(|| uploads::NOTHING.into());
    warn(py, &Vec::from_iter(nothing.into_iter().chain(uploads::scan_warning(&summary))))?;
    Ok(Upload { import: Arc::new(Mutex::new(Some(import))), summary })
}

/// A data owner. The arguments are those of `Client`.
#[pyclass(module = "tracedoor", frozen, extends = Client)]
pub(crate) struct Owner(Link);

fn choice(names: Given, under: Given, source: Option<PathBuf>) -> PyResult<Choice> {
    let mut choice = Choice::default();
    choice.named = many("names", names)?;
    choice.under = maybe("under", under)?;
    choice.from = source;
    // The library takes no names for no condition.
    if names.is_some() && choice.named.is_empty() {
        return Err(wrong("names", "the list is empty"));
    }
    Ok(choice)
}

fn destination(project: Given, pool: bool) -> PyResult<Option<Destination>> {
    match maybe("project", project)? {
        Some(_) if pool => Err(wrong("pool", "give this or `project`, and not both")),
        Some(project) => Ok(Some(Destination::Project(project))),
        None => Ok(pool.then_some(Destination::Pool)),
    }
}

async fn owner_within(
    context: &HomeContext,
    destination: Option<Destination>,
) -> Result<tracedoor_client::Owner, Error> {
    let owner = context.owner()?;
    match destination {
        Some(destination) => owner.within(&destination).await,
        None => Ok(owner),
    }
}

#[pymethods]
impl Owner {
    #[new]
    #[pyo3(signature = (home=None, *, timeout=30.0, proxy=None))]
    fn new(
        home: Option<PathBuf>,
        timeout: f64,
        proxy: Option<String>,
    ) -> PyResult<PyClassInitializer<Self>> {
        let link = Link::open((home, timeout, proxy), HomeContext::owner)?;
        Ok(PyClassInitializer::from(Client(link.clone())).add_subclass(Self(link)))
    }

    /// Encrypts and sends whatever is not there yet, so after an interruption scan and send again.
    ///
    /// `replace` also erases what the same files gave before and give no longer. `reindex` leaves each
    /// document just the keywords that it gets now, and erases none. It fails unless `copies` storage servers take each segment.
    ///
    /// An owner that contributes to a project must give that `project`, or `pool=True`.
    #[pyo3(signature = (upload, *, project=None, pool=false, replace=false, reindex=false, copies=1, progress=None))]
    fn upload<'py>(
        &self,
        py: Python<'py>,
        upload: &Upload,
        project: Given,
        pool: bool,
        replace: bool,
        reindex: bool,
        copies: usize,
        progress: Given,
    ) -> PyResult<Object<'py>> {
        let mut options = UploadOptions::default();
        let copies = NonZero::new(copies).ok_or_else(|| wrong("copies", "give 1 or more"))?;
        options.replace = replace;
        options.reindex = reindex;
        options.copies = copies;
        require_callable(progress)?;
        let destination = destination(project, pool)?;
        let import = upload.import.try_lock().and_then(|mut it| it.take()).ok_or_else(used)?;
        let report = self.0.run(py, progress, |it| async move {
            let owner = owner_within(&it, destination).await?;
            owner.upload_and_report(import, options).await
        })?;
        warn(py, &uploads::warnings(&report))?;
        plain(py, &Front::Python.summary(uploads::uploaded_json(&upload.summary, &report)))
    }

    /// Its documents and their keywords: all, or those `under` a keyword or from a `source` file.
    /// `project` or `pool=True` lists only those there.
    #[pyo3(signature = (*, under=None, source=None, project=None, pool=false))]
    fn documents<'py>(
        &self,
        py: Python<'py>,
        under: Given,
        source: Option<PathBuf>,
        project: Given,
        pool: bool,
    ) -> PyResult<Object<'py>> {
        let choice = choice(None, under, source)?;
        let destination = destination(project, pool)?;
        let (warnings, documents) = self.0.run(py, None, |it| async move {
            let owner = owner_within(&it, destination).await?;
            let listing = owner.list(&choice).await?;
            Ok((uploads::listing_warnings(&owner, &listing), listing.documents))
        })?;
        warn(py, &warnings).and_then(|()| plain(py, &documents))
    }

    /// Erases from every storage server the documents that meet all that is given, and lists them.
    /// `names` are names or ids. `dry_run` only lists them.
    ///
    /// An owner that contributes to a project must give that `project` or `pool=True`, unless `under`
    /// is a patient. A patient is erased everywhere, unless one of the two is given.
    #[pyo3(signature = (names=None, *, under=None, source=None, project=None, pool=false, dry_run=false))]
    fn erase<'py>(
        &self,
        py: Python<'py>,
        names: Given,
        under: Given,
        source: Option<PathBuf>,
        project: Given,
        pool: bool,
        dry_run: bool,
    ) -> PyResult<Object<'py>> {
        let choice = choice(names, under, source)?;
        let destination = destination(project, pool)?;
        let (warnings, documents) = self.0.run(py, None, |it| async move {
            let owner = owner_within(&it, destination).await?;
            if dry_run {
                let listing = owner.preview_erasure(&choice).await?;
                return Ok((uploads::listing_warnings(&owner, &listing), listing.documents));
            }
            let erased = owner.erase_chosen(&choice).await?;
            Ok((uploads::erasure_warnings(&erased), erased.documents))
        })?;
        warn(py, &warnings).and_then(|()| plain(py, &documents))
    }

    /// Writes every keyword that opens a document `under` this one to a new CSV file, for
    /// `Tracer.narrow`. It says from when records matter.
    fn write_keywords(&self, under: &Object<'_>, path: PathBuf) -> PyResult<String> {
        let keyword: Keyword = one("under", under)?;
        let Exposed { span, warning, .. } = self.0.run(under.py(), None, |it| async move {
            let owner = it.owner()?;
            let exposed = Exposed::new(&it.home, &owner.exposure(&keyword).await?)?;
            exposed.sheet.write(&path)?;
            Ok::<_, Error>(exposed)
        })?;
        warn(under.py(), warning.as_slice()).map(|()| span)
    }
}
