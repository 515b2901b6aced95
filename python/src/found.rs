//! What a search found.

use std::{collections::HashMap, path::PathBuf, sync::Arc};

use pyo3::prelude::*;
use serde_json::{Value, json};
use tracedoor_client::{DocumentId, Match, Patient, Sighting};
use tracedoor_front::Outcome;

use crate::{
    convert::{Given, Object, id, plain},
    errors::wrong,
    link::Link,
    search_result::SearchResult,
};

/// What a search found. Each list of rows can be given to `pandas.DataFrame` as it is.
#[pyclass(module = "tracedoor", frozen, extends = SearchResult)]
pub(crate) struct Found {
    link: Link,
    outcome: Arc<Outcome>,
    /// An id is the hash of a name and a content, so any owner's copy will do.
    places: HashMap<DocumentId, usize>,
}

impl Found {
    pub(crate) fn new(py: Python<'_>, link: Link, outcome: Outcome) -> PyResult<Py<Self>> {
        let result = SearchResult::new(&outcome.answer, outcome.is_verified(), outcome.steps());
        let places = outcome.answer.documents.iter().map(|one| one.id).zip(0..).collect();
        let found = Self { link, outcome: Arc::new(outcome), places };
        Py::new(py, PyClassInitializer::from(result).add_subclass(found))
    }

    fn listed<'py>(&self, py: Python<'py>, places: Option<&Vec<usize>>) -> PyResult<Object<'py>> {
        let all = places.into_iter().flatten().map(|at| &self.outcome.answer.documents[*at]);
        plain(py, &Vec::from_iter(all))
    }
}

#[pymethods]
impl Found {
    /// The documents: id, owner, name and size.
    #[getter]
    fn documents<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        plain(py, &Vec::from_iter(self.outcome.documents()))
    }

    /// A cohort's patients: owner, patient, and how many of its documents met a group.
    #[getter]
    fn patients<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        let row =
            |it: &Patient| json!({"owner": it.owner, "patient": it.id, "documents": it.documents});
        plain(py, &Value::from_iter(self.outcome.patients().unwrap_or_default().iter().map(row)))
    }

    /// Each document that was read, once for each of its patients: owner, patient, date, name, id.
    #[getter]
    fn sightings<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        let row = |Sighting { document, patient, date, .. }: &Sighting| {
            let Match { owner, name, id, .. } = &self.outcome.answer.documents[*document];
            let date = date.map(|date| date.to_string());
            json!({"owner": owner, "patient": patient, "date": date, "name": name, "id": id})
        };
        plain(py, &Value::from_iter(self.outcome.sightings().iter().map(row)))
    }

    /// The documents that were read and name no patient. A cohort leaves them out.
    #[getter]
    fn unplaced<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        self.listed(py, self.outcome.cohort.as_ref().map(|cohort| &cohort.unplaced))
    }

    /// The documents that were read and have no date. A question with dates leaves them out.
    #[getter]
    fn undated<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        self.listed(py, self.outcome.cohort.as_ref().map(|cohort| &cohort.undated))
    }

    /// In words, what was left out or assumed, and what to try if nothing was found.
    #[getter]
    fn notes(&self) -> Vec<String> {
        let remarks = self.outcome.remarks().into_iter().map(|remark| remark.text);
        let others = self.outcome.too_new().into_iter().chain(self.outcome.readers_note());
        remarks.chain(self.outcome.suggestions.clone()).chain(others).collect()
    }

    /// One document's content, given its row or its id. This makes no record, but a storage server
    /// sees which encrypted document is fetched.
    fn read(&self, document: &Object<'_>) -> PyResult<Vec<u8>> {
        let place = self.places.get(&id("id", document)?);
        let place = place.ok_or_else(|| wrong("id", "this search did not find that document"))?;
        let wanted = self.outcome.answer.documents[*place].clone();
        self.link.run(document.py(), None, |it| async move {
            let user = it.user()?;
            user.read(&wanted).await
        })
    }

    /// Saves the documents, a cohort's in a folder for each patient. It gives their paths, in the
    /// order of `documents`, and makes no record.
    #[pyo3(signature = (folder, *, progress=None))]
    fn save(&self, py: Python<'_>, folder: PathBuf, progress: Given) -> PyResult<Vec<PathBuf>> {
        let outcome = self.outcome.clone();
        self.link.run(py, progress, |it| async move {
            let user = it.user()?;
            let saved = outcome.saved(&user, folder.clone()).await?;
            Ok(saved.kept.into_values().flatten().map(|path| folder.join(path)).collect())
        })
    }

    fn __repr__(&self) -> String {
        format!("<Found {}>", self.outcome.headline())
    }
}
