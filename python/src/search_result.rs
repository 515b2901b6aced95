//! What `Answer` and `Found` both say of the search behind them.

use pyo3::prelude::*;
use serde_json::{Value, json};
use tracedoor_client::{Answer, RecordId, Tally};

use crate::convert::{Object, plain};

/// What the result of any search has.
#[pyclass(module = "tracedoor._native", name = "_SearchResult", frozen, subclass)]
pub(crate) struct SearchResult {
    /// The ids of the records that it put on the ledger.
    #[pyo3(get)]
    records: Vec<String>,
    /// The id of the record behind each key that it used, kept keys included.
    #[pyo3(get)]
    used_records: Vec<String>,
    /// The id of the project that was searched, or None for the pool.
    #[pyo3(get)]
    project: Option<String>,
    /// How many readers that project has. The user is anonymous among them only.
    #[pyo3(get)]
    readers: Option<u32>,
    /// The height of the ledger that it was answered at.
    #[pyo3(get)]
    height: u64,
    /// Whether every storage server proved its answer.
    #[pyo3(get)]
    verified: bool,
    steps: Value,
}

impl SearchResult {
    pub(crate) fn new<'a>(
        answer: &Answer,
        verified: bool,
        steps: impl Iterator<Item = (&'a String, &'a Tally)>,
    ) -> Self {
        let texts = |ids: &[RecordId]| ids.iter().map(ToString::to_string).collect();
        let row = |(condition, left): (_, &Tally)| {
            let count: usize = left.values().sum();
            json!({"condition": condition, "count": count, "owners": left})
        };
        Self {
            records: texts(&answer.records),
            used_records: texts(&answer.used_records),
            project: answer.project.map(|project| project.to_string()),
            readers: answer.readers,
            height: answer.height.0,
            verified,
            steps: steps.map(row).collect(),
        }
    }
}

#[pymethods]
impl SearchResult {
    /// How many patients of a cohort are left after each condition in turn.
    #[getter]
    fn steps<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        plain(py, &self.steps)
    }
}
