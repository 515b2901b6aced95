//! Tracing.

use std::path::PathBuf;

use pyo3::prelude::*;
use tracedoor_client::{KeywordList, Kind, Period, Selection, project::ProjectRef};
use tracedoor_front::{
    HomeContext,
    traces::{self, case_json, whole},
};

use crate::{
    convert::{Given, Object, id, many, maybe, plain},
    errors::{raised, warn, wrong},
    link::{Client, Link},
};

/// A member that is a tracer. The arguments are those of `Client`.
///
/// A request is given as its row, its id, or the first eight digits or more of that.
#[pyclass(module = "tracedoor", frozen, extends = Client)]
pub(crate) struct Tracer(Link);

#[pymethods]
impl Tracer {
    #[new]
    #[pyo3(signature = (home=None, *, timeout=30.0, proxy=None))]
    fn new(
        home: Option<PathBuf>,
        timeout: f64,
        proxy: Option<String>,
    ) -> PyResult<PyClassInitializer<Self>> {
        let link = Link::open((home, timeout, proxy), HomeContext::tracer)?;
        Ok(PyClassInitializer::from(Client(link.clone())).add_subclass(Self(link)))
    }

    /// Asks, on the ledger, to open some records, or those of a period or a project. It counts as
    /// this tracer's approval. Anyone can read the reason, so name no patient and no user.
    #[pyo3(signature = (records=None, *, reason, since=None, until=None, project=None, scope="both"))]
    #[allow(clippy::too_many_arguments)]
    fn request<'py>(
        &self,
        py: Python<'py>,
        records: Given,
        reason: String,
        since: Given,
        until: Given,
        project: Given,
        scope: &str,
    ) -> PyResult<Object<'py>> {
        let until = maybe::<String>("until", until)?.as_deref().map(traces::until).transpose();
        let until = until.map_err(|cause| wrong("until", cause))?;
        let period = Period { since: maybe("since", since)?, until };
        let projects: Vec<ProjectRef> = many("project", project)?;
        let is_by_time = period != Period::default() || !projects.is_empty();
        if records.is_some() == is_by_time {
            return Err(wrong("records", "give either these, or since, until or project"));
        }
        let ids = many("records", records)?;
        let scope = scope.parse().map_err(|cause| wrong("scope", cause))?;
        let case = self.0.run(py, None, |it| async move {
            let tracer = it.tracer()?;
            let selection = match is_by_time {
                true => traces::by_time(&tracer, &projects, period).await?,
                false => {
                    Selection::Records(tracer.network().resolve(Some(Kind::Query), &ids).await?)
                }
            };
            let case = tracer.request(selection, scope, &reason).await?;
            Ok(case_json(&case, &tracer.network().terms()))
        });
        plain(py, &case?)
    }

    /// Every request, oldest first.
    fn requests<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        let all = self.0.run(py, None, |it| async move {
            let tracer = it.tracer()?;
            let cases = tracer.list().await?;
            let terms = tracer.network().terms();
            Ok(Vec::from_iter(cases.iter().map(|case| case_json(case, &terms))))
        });
        plain(py, &all?)
    }

    /// Approves another tracer's request. That cannot be taken back.
    fn approve<'py>(&self, request: &Object<'py>) -> PyResult<Object<'py>> {
        let prefix = id("request", request)?;
        let case = self.0.run(request.py(), None, |it| async move {
            let tracer = it.tracer()?;
            let case = tracer.approve(whole(&tracer, prefix).await?).await?;
            Ok(case_json(&case, &tracer.network().terms()))
        });
        plain(request.py(), &case?)
    }

    /// Opens an approved request of its own, to a row for each record. `report` is a new file for
    /// the proof, which `verify_report` checks.
    #[pyo3(signature = (request, *, report=None))]
    fn open<'py>(&self, request: &Object<'py>, report: Option<PathBuf>) -> PyResult<Object<'py>> {
        let prefix = id("request", request)?;
        let outcomes = self.0.run(request.py(), None, |it| async move {
            let tracer = it.tracer()?;
            traces::open(&tracer, prefix, report.as_deref()).await
        });
        plain(request.py(), &outcomes?)
    }

    /// Opens an approved request's keywords, and asks for the identities behind only the records
    /// that match `keywords`, or the file `matching`. It gives the new request, or None if none does.
    #[pyo3(signature = (request, *, reason, matching=None, keywords=None))]
    fn narrow<'py>(
        &self,
        request: &Object<'py>,
        reason: String,
        matching: Option<PathBuf>,
        keywords: Given,
    ) -> PyResult<Object<'py>> {
        let py = request.py();
        let prefix = id("request", request)?;
        let wanted = match (matching, keywords) {
            (Some(path), None) => py.detach(|| KeywordList::read(&path)).map_err(raised)?,
            (None, Some(_)) => KeywordList::of_texts(many("keywords", keywords)?),
            _ => return Err(wrong("matching", "give either this, or keywords")),
        };
        let (warnings, case) = self.0.run(py, None, |it| async move {
            let tracer = it.tracer()?;
            let (narrowed, mut warnings) =
                traces::narrow(&tracer, prefix, &wanted, &reason).await?;
            warnings.extend(traces::left_out(&narrowed, &wanted));
            Ok((warnings, narrowed.case.map(|case| case_json(&case, &tracer.network().terms()))))
        })?;
        warn(py, &warnings).and_then(|()| plain(py, &case))
    }
}
