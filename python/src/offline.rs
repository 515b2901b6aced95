//! What needs no home and no network.

use std::path::PathBuf;

use pyo3::prelude::*;
use tracedoor_api::stream::blocking;
use tracedoor_client::{Error, FileError, Genesis, import};
use tracedoor_front::traces::Verified;

use crate::{
    convert::{Given, Object, plain},
    errors::{unsound, warn},
    wait::wait,
};

/// Checks a trace report against the consortium's genesis file, and gives what it proves.
/// If `term` is not 0, compare `term_hash` with a member's.
#[pyfunction]
pub(crate) fn verify_report(
    py: Python<'_>,
    report: PathBuf,
    genesis: PathBuf,
) -> PyResult<Object<'_>> {
    let check = move || {
        let genesis = Genesis::read(&genesis)?;
        let verify = |report| Ok(Verified::new(&report, &genesis)?);
        verdict(Verified::read_report(&report).and_then(verify))
    };
    let verified = wait(py, None, |_| blocking(check))?.map_err(unsound)?;
    warn(py, &verified.warnings).and_then(|()| plain(py, &verified.json()))
}

/// Checks every block, signature and proof of an exported ledger against the genesis file.
#[pyfunction]
#[pyo3(signature = (export, genesis, *, progress=None))]
pub(crate) fn verify_export<'py>(
    py: Python<'py>,
    export: PathBuf,
    genesis: PathBuf,
    progress: Given,
) -> PyResult<Object<'py>> {
    let audited = wait(py, progress, |it| {
        blocking(move || verdict(it.verify_export(&export, Genesis::read(&genesis)?.into())))
    });
    plain(py, &audited?.map_err(unsound)?)
}

/// Tells a file that does not hold from one that cannot be read.
fn verdict<T>(checked: Result<T, Error>) -> Result<Result<T, Error>, Error> {
    match checked {
        Err(Error::File(FileError::Invalid { .. })) | Ok(_) => Ok(checked),
        Err(other) => Err(other),
    }
}

/// The codes of a list, a table or a FHIR ValueSet, as a group for a `Question`.
#[pyfunction]
pub(crate) fn value_set(py: Python<'_>, path: PathBuf) -> PyResult<Object<'_>> {
    plain(py, &wait(py, None, |_| blocking(move || Ok(import::value_set(&path)?)))?)
}
