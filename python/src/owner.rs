//! Uploading, listing and erasing.

use std::{num::NonZero, path::PathBuf};

use pyo3::prelude::*;
use tracedoor_api::stream::blocking;
use tracedoor_client::{Choice, Destination, Error, Keyword, UploadOptions};
use tracedoor_front::{
    Front, HomeContext,
    uploads::{self, Exposed},
};

use crate::{
    convert::{Given, Object, many, maybe, one, plain},
    errors::{warn, wrong},
    link::{Client, Link},
    scan::Upload,
    wait::require_callable,
};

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
    /// `widen` lets it release more than earlier uploads did, and `new_patients` only lets the list of
    /// patients grow. `force` lets `replace` erase over a tenth of a feed. Facts come with a list of their codes, unless `code_list` is False.
    ///
    /// An owner that contributes to a project must give that `project`, or `pool=True`.
    #[pyo3(signature = (upload, *, project=None, pool=false, replace=false, reindex=false, copies=1, widen=false, new_patients=false, force=false, code_list=None, progress=None))]
    fn upload<'py>(
        &self,
        py: Python<'py>,
        upload: &Upload,
        project: Given,
        pool: bool,
        replace: bool,
        reindex: bool,
        copies: usize,
        widen: bool,
        new_patients: bool,
        force: bool,
        code_list: Option<bool>,
        progress: Given,
    ) -> PyResult<Object<'py>> {
        let mut options = UploadOptions::default();
        let copies = NonZero::new(copies).ok_or_else(|| wrong("copies", "give 1 or more"))?;
        options.replace = replace;
        options.reindex = reindex;
        options.copies = copies;
        options.widen = widen;
        options.new_patients = new_patients;
        options.force = force;
        options.code_list = code_list;
        require_callable(progress)?;
        let destination = destination(project, pool)?;
        let scanned = upload.take()?;
        let request = upload.request.clone();
        let (warnings, done) = self.0.run(py, progress, |it| async move {
            let owner = owner_within(&it, destination).await?;
            let import = match scanned {
                Some(import) => import,
                None => request.scan_as(&owner).await?,
            };
            let mut warnings = Vec::from_iter(uploads::replace_warning(&import, options));
            let summary = import.summary().clone();
            let report = owner.upload_and_report(import, options).await?;
            warnings.extend(uploads::warnings(&report));
            Ok((warnings, uploads::uploaded_json(&summary, &report)))
        })?;
        warn(py, &warnings).and_then(|()| plain(py, &Front::Python.summary(done)))
    }

    /// The first facts of an upload, exactly as the readers of this project or the pool would get
    /// them. It sends nothing.
    #[pyo3(signature = (upload, *, project=None, pool=false))]
    fn first_facts(
        &self,
        py: Python<'_>,
        upload: &Upload,
        project: Given,
        pool: bool,
    ) -> PyResult<Vec<String>> {
        let destination = destination(project, pool)?;
        let request = upload.request.clone();
        self.0.run(py, None, |it| async move {
            let import = request.scan_as(&owner_within(&it, destination).await?).await?;
            blocking(move || uploads::first_facts(&import)).await
        })
    }

    /// Its patients and their pseudonyms: all, or those that have these `ids` or pseudonyms.
    /// `project` or `pool=True` lists only those there.
    #[pyo3(signature = (ids=None, *, project=None, pool=false))]
    fn patients<'py>(
        &self,
        py: Python<'py>,
        ids: Given,
        project: Given,
        pool: bool,
    ) -> PyResult<Object<'py>> {
        let wanted: Vec<String> = many("ids", ids)?;
        if ids.is_some() && wanted.is_empty() {
            return Err(wrong("ids", "the list is empty; leave it out to list all"));
        }
        let destination = destination(project, pool)?;
        let found = self.0.run(py, None, |it| async move {
            owner_within(&it, destination).await?.own_patients(&wanted).await
        })?;
        let unmatched = found.unmatched.iter().map(|id| format!("\"{id}\" matches nobody"));
        warn(py, &Vec::from_iter(unmatched)).and_then(|()| plain(py, &found.patients))
    }

    /// Erases every document about the patient who has this id, in the pool and in every project, and
    /// lists them. Later uploads leave the patient out. `dry_run` only lists them.
    #[pyo3(signature = (patient, *, dry_run=false))]
    fn opt_out<'py>(&self, patient: &Object<'py>, dry_run: bool) -> PyResult<Object<'py>> {
        let py = patient.py();
        let id: String = one("patient", patient)?;
        let found = self.0.run(py, None, |it| async move {
            let owner = it.owner()?;
            if dry_run { owner.would_opt_out(&id).await } else { owner.opt_out(&id).await }
        })?;
        warn(py, &uploads::opt_out_warnings(&found))?;
        plain(py, &found.erased.documents)
    }

    /// Lets later uploads have a patient again, and says whether the patient had opted out.
    fn undo_opt_out(&self, patient: &Object<'_>) -> PyResult<bool> {
        let id: String = one("patient", patient)?;
        let py = patient.py();
        let done = self.0.run(py, None, |it| async move { it.owner()?.undo_opt_out(&id).await })?;
        warn(py, &Vec::from_iter(uploads::undo_warning(&done)))?;
        Ok(done.undone)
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
