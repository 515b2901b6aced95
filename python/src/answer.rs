//! What a study's question came to.

use pyo3::prelude::*;
use serde_json::{Value, json};
use tracedoor_client::Tally;
use tracedoor_front::{QuestionOutcome, count, readers_note};

use crate::convert::{Object, dictionaries, plain};

/// The answer to a study's question. Each list of rows can be given to `pandas.DataFrame` as it is.
#[pyclass(module = "tracedoor", frozen)]
pub(crate) struct Answer {
    pub(crate) outcome: QuestionOutcome,
    pub(crate) has_events: bool,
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

    /// How many patients are left after the index, sex, age and each criterion in turn.
    #[getter]
    fn steps<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        let row = |(condition, left): (_, &Tally)| {
            let count: usize = left.values().sum();
            json!({"condition": condition, "count": count, "owners": left})
        };
        plain(py, &Value::from_iter(self.outcome.steps().map(row)))
    }

    /// In words, what had a criterion's code and did not count, and among whom the user is anonymous.
    #[getter]
    fn notes(&self) -> Vec<String> {
        let readers = self.outcome.answer.readers.map(readers_note);
        self.outcome.remarks().into_iter().chain(readers).collect()
    }

    /// The ids of the records that asking it put on the ledger.
    #[getter]
    fn records(&self) -> Vec<String> {
        self.outcome.answer.records.iter().map(ToString::to_string).collect()
    }

    /// The id of the record behind each key that it used, kept keys included.
    #[getter]
    fn used_records(&self) -> Vec<String> {
        self.outcome.answer.used_records.iter().map(ToString::to_string).collect()
    }

    /// The id of the project that was searched, or None for the pool.
    #[getter]
    fn project(&self) -> Option<String> {
        self.outcome.answer.project.map(|project| project.to_string())
    }

    /// How many readers that project has. The user is anonymous among them only.
    #[getter]
    fn readers(&self) -> Option<u32> {
        self.outcome.answer.readers
    }

    /// The height of the ledger that it was answered at.
    #[getter]
    fn height<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        plain(py, &self.outcome.answer.height)
    }

    /// Whether every storage server proved its answer.
    #[getter]
    fn verified(&self) -> bool {
        self.outcome.is_verified()
    }

    fn __repr__(&self) -> String {
        format!("<Answer: {}>", count(self.outcome.findings.patients.len(), "patient"))
    }
}
