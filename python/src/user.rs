//! Asking.

use std::path::{Path, PathBuf};

use pyo3::{
    prelude::*,
    types::{PyDict, PyTuple},
};
use tracedoor_client::{Error, Filter, KeptKeys, Name, SearchOptions};
use tracedoor_front::{
    self as front, Condition, Front, HomeContext, MakesRecords, QuestionTask, SearchTask,
};

use crate::{
    answer::Answer,
    convert::{Given, Object, json, many, maybe, plain},
    errors::{raised, unsound_question, warn, wrong},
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
            owners: chosen_owners(owners)?,
            filter,
            front: Front::Python,
            ..SearchTask::default()
        };
        task.prepare().and(task.records()).map_err(raised)?;
        warn(groups.py(), &task.doubts()).map(|()| Self(task))
    }

    /// The most records that asking it puts on the ledger: one for each distinct keyword.
    #[getter]
    fn records(&self) -> PyResult<usize> {
        self.0.records().map_err(raised)
    }
}

fn chosen_owners(given: Given) -> PyResult<Vec<Name>> {
    let owners = many("owners", given)?;
    if given.is_some() && owners.is_empty() {
        return Err(wrong("owners", "the list is empty; leave it out to ask all"));
    }
    Ok(owners)
}

/// A study's question, from a dictionary or from the path of a file.
fn study(question: &Object<'_>, search: SearchTask, events: bool) -> PyResult<QuestionTask> {
    let read = if question.is_instance_of::<PyDict>() {
        front::Question::from_json(json("question", question)?, Path::new(""))
    } else if let Ok(path) = question.extract::<PathBuf>() {
        front::Question::read(&path)
    } else {
        return Err(wrong("question", "expected a dictionary, or the path of a question's file"));
    };
    let task = QuestionTask::new(read.map_err(unsound_question)?, search, events);
    warn(question.py(), &task.doubts()).map(|()| task)
}

fn search_within(project: Given, owners: Given) -> PyResult<SearchTask> {
    Ok(SearchTask {
        project: maybe("project", project)?,
        owners: chosen_owners(owners)?,
        front: Front::Python,
        ..SearchTask::default()
    })
}

#[derive(FromPyObject)]
enum WhereKept {
    #[pyo3(annotation = "bool")]
    InMemory(bool),
    #[pyo3(annotation = "path")]
    InFolder(PathBuf),
}

/// A registered user. Nothing that it sends says who it is.
///
/// With `keys=True` it keeps its keys in memory, and with a path it keeps them in that folder. It then
/// makes a record only for a keyword that it has no current key for, but a storage server can tell
/// that two of its searches had one maker. The other arguments are those of `Client`.
#[pyclass(module = "tracedoor", frozen, extends = Client)]
pub(crate) struct User {
    link: Link,
    keys: Option<KeptKeys>,
}

impl User {
    fn run<T: Send + 'static, F: Future<Output = Result<T, Error>> + Send + 'static>(
        &self,
        py: Python<'_>,
        progress: Given,
        work: impl FnOnce(tracedoor_client::User) -> F + Send + 'static,
    ) -> PyResult<T> {
        let keys = self.keys.clone();
        self.link.run(py, progress, |it| async move { work(it.user_keeping(keys)?).await })
    }

    fn find(
        &self,
        question: &Object<'_>,
        project: Given,
        progress: Given,
        adjust: impl FnOnce(&mut SearchTask),
    ) -> PyResult<Py<Found>> {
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
        let outcome = self.run(py, progress, |user| async move { task.run(&user).await })?;
        warn(py, &outcome.warnings).and_then(|()| Found::new(py, self.link.clone(), outcome))
    }
}

#[pymethods]
impl User {
    #[new]
    #[pyo3(signature = (home=None, *, keys=None, timeout=30.0, proxy=None))]
    fn new(
        home: Option<PathBuf>,
        keys: Option<WhereKept>,
        timeout: f64,
        proxy: Option<String>,
    ) -> PyResult<PyClassInitializer<Self>> {
        let link = Link::open((home, timeout, proxy), HomeContext::user)?;
        let keys = match keys {
            None | Some(WhereKept::InMemory(false)) => None,
            Some(WhereKept::InMemory(true)) => Some(KeptKeys::in_memory()),
            Some(WhereKept::InFolder(folder)) => {
                Some(KeptKeys::in_folder(&std::path::absolute(folder)?).map_err(raised)?)
            }
        };
        Ok(PyClassInitializer::from(Client(link.clone())).add_subclass(Self { link, keys }))
    }

    /// How many records are left today, or None if the consortium has no quota.
    fn quota<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        plain(py, &self.run(py, None, |user| async move { user.allowance().await })?)
    }

    /// Answers a study's question, which is a dictionary or the path of a file of JSON. A dictionary's
    /// value sets are found from the working folder.
    ///
    /// `events=False` saves the memory that the events take. The other arguments are those of `search`
    /// and of `Question`.
    #[pyo3(signature = (question, *, project=None, owners=None, patient_column=None, date_column=None, events=true, verify=false, partial=false, progress=None))]
    fn ask(
        &self,
        question: &Object<'_>,
        project: Given,
        owners: Given,
        patient_column: Option<String>,
        date_column: Option<String>,
        events: bool,
        verify: bool,
        partial: bool,
        progress: Given,
    ) -> PyResult<Py<Answer>> {
        let py = question.py();
        let mut search = search_within(project, owners)?;
        search.filter.patient_column = patient_column;
        search.filter.date_column = date_column;
        search.options.verify = verify;
        search.options.partial = partial;
        let task = study(question, search, events)?;
        let outcome = self.run(py, progress, |user| async move { task.run(&user).await })?;
        warn(py, &outcome.warnings).and_then(|()| Answer::new(py, outcome, events))
    }

    /// How many records `ask` would make now. This makes none, except the one for the code lists if
    /// the user keeps no key for them.
    #[pyo3(signature = (question, *, project=None, owners=None, partial=false))]
    fn would_make(
        &self,
        question: &Object<'_>,
        project: Given,
        owners: Given,
        partial: bool,
    ) -> PyResult<usize> {
        let mut search = search_within(project, owners)?;
        search.options.partial = partial;
        let task = study(question, search, false)?;
        self.run(question.py(), None, |user| async move { task.would_make(&user).await })
    }

    /// Looks through the owners' code lists, by the start of a code or by words of its display. One
    /// record fetches all the lists, and `text` is not sent anywhere.
    #[pyo3(signature = (text=None, *, project=None, partial=false))]
    fn codes<'py>(
        &self,
        py: Python<'py>,
        text: Given,
        project: Given,
        partial: bool,
    ) -> PyResult<Object<'py>> {
        let text: String = maybe("text", text)?.unwrap_or_default();
        let project = maybe("project", project)?;
        let mut options = SearchOptions::default();
        options.partial = partial;
        let lists = self.run(py, None, move |user| async move {
            user.code_lists(project.as_ref(), options).await
        })?;
        let few_readers = lists.readers.and_then(front::few_readers_warning);
        warn(py, &Vec::from_iter(few_readers.into_iter().chain(lists.warnings())))?;
        plain(py, &front::codes_json(&lists, &text)["codes"])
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
    ) -> PyResult<Py<Found>> {
        self.find(question, project, progress, |it| {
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
    ) -> PyResult<Py<Found>> {
        self.find(question, project, progress, |it| {
            it.patients = true;
            it.options.verify = verify;
            it.options.partial = partial;
        })
    }
}
