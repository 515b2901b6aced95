//! What a study's question came to.

use pyo3::prelude::*;
use tracedoor_front::{QuestionOutcome, count, readers_note};

use crate::{
    convert::{Object, dictionaries},
    search_result::SearchResult,
};

/// The answer to a study's question. Each list of rows can be given to `pandas.DataFrame` as it is.
#[pyclass(module = "tracedoor", frozen, extends = SearchResult)]
pub(crate) struct Answer {
    outcome: QuestionOutcome,
    has_events: bool,
}

impl Answer {
    pub(crate) fn new(
        py: Python<'_>,
        outcome: QuestionOutcome,
        has_events: bool,
    ) -> PyResult<Py<Self>> {
        let result = SearchResult::new(&outcome.answer, outcome.is_verified(), outcome.steps());
        Py::new(py, PyClassInitializer::from(result).add_subclass(Self { outcome, has_events }))
    }
}

#[pymethods]
impl Answer {
    /// The cohort: owner, patient, index_date, sex and age, and each criterion's NAME_count and
    /// NAME_first.
    #[getter]
    fn patients<'py>(&self, py: Python<'py>) -> PyResult<Vec<Object<'py>>> {
        dictionaries(py, self.outcome.patients())
    }

    /// The cohort's index events, and its events that met a criterion.
    #[getter]
    fn events<'py>(&self, py: Python<'py>) -> PyResult<Vec<Object<'py>>> {
        match self.has_events {
            true => dictionaries(py, self.outcome.events()),
            false => Err(crate::errors::wrong("events", "ask again without `events=False`")),
        }
    }

    /// In words, what had a criterion's code and did not count, and among whom the user is anonymous.
    #[getter]
    fn notes(&self) -> Vec<String> {
        let readers = self.outcome.answer.readers.map(readers_note);
        self.outcome.remarks().into_iter().chain(readers).collect()
    }

    fn __repr__(&self) -> String {
        format!("<Answer: {}>", count(self.outcome.findings.patients.len(), "patient"))
    }
}
