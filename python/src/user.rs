//! Asking.

use std::path::PathBuf;

use pyo3::{prelude::*, types::PyTuple};
use tracedoor_client::Filter;
use tracedoor_front::{Condition, Front, HomeContext, SearchTask};

use crate::{
    convert::{Given, Object, many, maybe, plain},
    errors::{raised, warn, wrong},
    found::Found,
    link::{Client, Link},
};

/// What to look for. Making one sends nothing.
///
/// Each of `groups` is a keyword, or a list of which any one will do; all groups must be met, and
/// no keyword of `exclude`. `since` and `until` are a year, a month or a day, and with `owners`
/// they only filter: the keys open more. The two columns are for tables whose names are unusual.
/// A cohort counts only events of the `kinds` and `statuses` given, or else what happened to the patient.
#[pyclass(module = "tracedoor", frozen)]
pub(crate) struct Question(SearchTask);

#[pymethods]
impl Question {
    #[new]
    #[pyo3(signature = (*groups, exclude=None, since=None, until=None, owners=None, patient_column=None, date_column=None, kinds=None, statuses=None))]
    fn new(
        groups: &Bound<'_, PyTuple>,
        exclude: Given,
        since: Given,
        until: Given,
        owners: Given,
        patient_column: Option<String>,
        date_column: Option<String>,
        kinds: Given,
        statuses: Given,
    ) -> PyResult<Self> {
        let mut filter = Filter::default();
        filter.since = maybe("since", since)?;
        filter.until = maybe("until", until)?;
        filter.patient_column = patient_column;
        filter.date_column = date_column;
        filter.kinds = many("kinds", kinds)?;
        filter.statuses = many("statuses", statuses)?;
        let condition = |group| many("a keyword", Some(&group)).map(|all| Condition::of(&all));
        let task = SearchTask {
            conditions: groups.iter().map(condition).collect::<PyResult<_>>()?,
            not: many("exclude", exclude)?,
            owners: many("owners", owners)?,
            filter,
            front: Front::Python,
            ..SearchTask::default()
        };
        if owners.is_some() && task.owners.is_empty() {
            return Err(wrong("owners", "the list is empty; leave it out to ask all"));
        }
        task.prepare().and(task.records()).map_err(raised)?;
        warn(groups.py(), &task.doubts()).map(|()| Self(task))
    }

    /// How many records asking it puts on the ledger: one for each distinct keyword.
    #[getter]
    fn records(&self) -> PyResult<usize> {
        self.0.records().map_err(raised)
    }
}

/// A registered user. Nothing that it sends says who it is. The arguments are those of `Client`.
#[pyclass(module = "tracedoor", frozen, extends = Client)]
pub(crate) struct User(Link);

impl User {
    fn ask(
        &self,
        question: &Object<'_>,
        project: Given,
        progress: Given,
        adjust: impl FnOnce(&mut SearchTask),
    ) -> PyResult<Found> {
        let py = question.py();
        let mut task = match question.cast::<Question>() {
            Ok(question) => question.get().0.clone(),
            Err(_) => {
                let alone = PyTuple::new(py, [question])?;
                Question::new(&alone, None, None, None, None, None, None, None, None)?.0
            }
        };
        task.project = maybe("project", project)?;
        adjust(&mut task);
        let outcome = self.0.run(py, progress, |it| async move {
            let user = it.user()?;
            task.run(&user).await
        })?;
        warn(py, &outcome.warnings).map(|()| Found::new(self.0.clone(), outcome))
    }
}

#[pymethods]
impl User {
    #[new]
    #[pyo3(signature = (home=None, *, timeout=30.0, proxy=None))]
    fn new(
        home: Option<PathBuf>,
        timeout: f64,
        proxy: Option<String>,
    ) -> PyResult<PyClassInitializer<Self>> {
        let link = Link::open((home, timeout, proxy), HomeContext::user)?;
        Ok(PyClassInitializer::from(Client(link.clone())).add_subclass(Self(link)))
    }

    /// How many records are left today, or None if the consortium has no quota.
    fn quota<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        let ask = async |it: HomeContext| {
            let user = it.user()?;
            user.allowance().await
        };
        plain(py, &self.0.run(py, None, ask)?)
    }

    /// Finds the documents that meet a `Question`, or have a keyword. Each keyword leaves a record.
    ///
    /// `project` is the id or the name of a project that this user reads. Without it, the pool is
    /// searched. `examine` downloads each match for its patient and date, as a question with dates does
    /// anyway. `verify` asks every server for proofs. `partial` accepts an answer with gaps.
    #[pyo3(signature = (question, *, project=None, examine=false, verify=false, partial=false, progress=None))]
    fn search(
        &self,
        question: &Object<'_>,
        project: Given,
        examine: bool,
        verify: bool,
        partial: bool,
        progress: Given,
    ) -> PyResult<Found> {
        self.ask(question, project, progress, |it| {
            it.reads = examine;
            it.options.verify = verify;
            it.options.partial = partial;
        })
    }

    /// As `search`, but asks the question of each patient's documents together.
    #[pyo3(signature = (question, *, project=None, verify=false, partial=false, progress=None))]
    fn cohort(
        &self,
        question: &Object<'_>,
        project: Given,
        verify: bool,
        partial: bool,
        progress: Given,
    ) -> PyResult<Found> {
        self.ask(question, project, progress, |it| {
            it.patients = true;
            it.options.verify = verify;
            it.options.partial = partial;
        })
    }
}
