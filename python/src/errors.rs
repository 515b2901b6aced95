//! Each kind of failure as an exception of its own.

use std::fmt::Display;

use pyo3::{import_exception, prelude::*};
use tracedoor_client::{Error, NextStep, RecordId, SentRecords};
use tracedoor_front::{Front, Text, records_note};

import_exception!(tracedoor.errors, TracedoorError);
import_exception!(tracedoor.errors, FileError);
import_exception!(tracedoor.errors, IncompleteError);
import_exception!(tracedoor.errors, InputError);
import_exception!(tracedoor.errors, NotApprovedError);
import_exception!(tracedoor.errors, QuotaError);
import_exception!(tracedoor.errors, RefusedError);
import_exception!(tracedoor.errors, RevokedError);
import_exception!(tracedoor.errors, UnavailableError);
import_exception!(tracedoor.errors, VerificationError);

/// A message may quote other people's text, and ends up on a terminal.
fn inert(message: impl Display) -> String {
    Text(&message.to_string()).to_string()
}

pub(crate) fn raised(error: impl Into<Error>) -> PyErr {
    let error = error.into();
    let text = inert(Front::Python.error(&error));
    match error {
        Error::File(_) | Error::Import(_) => FileError::new_err(text),
        Error::Unavailable { .. } => {
            let pending = Vec::from_iter(error.pending().iter().map(ToString::to_string));
            UnavailableError::new_err((text, pending))
        }
        Error::Refused { .. } | Error::Invitation(_) => RefusedError::new_err(text),
        Error::Blocked { next_step: NextStep::ApplyToProject(_), .. } => {
            RefusedError::new_err(text)
        }
        Error::Revoked => RevokedError::new_err(text),
        Error::Incomplete { .. } | Error::Stale { .. } => IncompleteError::new_err(text),
        Error::NotApproved { .. } => NotApprovedError::new_err(text),
        Error::Quota { left, renews, .. } => QuotaError::new_err((text, left, renews.to_string())),
        Error::Report(_) => VerificationError::new_err(text),
        Error::Invalid(_) | Error::Blocked { .. } => InputError::new_err(text),
        _ => TracedoorError::new_err(text),
    }
}

/// Puts the records that a search had sent on whatever exception ended it, Ctrl-C included.
pub(crate) fn name_records(py: Python<'_>, error: &PyErr, sent: &SentRecords) {
    let Some(note) = records_note(sent) else { return };
    let texts = |all: &[RecordId]| Vec::from_iter(all.iter().map(ToString::to_string));
    let exception = error.value(py);
    // Whatever fails here, the caller must still get the exception that ended the search.
    drop(exception.setattr("records", texts(&sent.committed)));
    // An `UnavailableError` comes with its own list.
    if !error.is_instance_of::<UnavailableError>(py) {
        drop(exception.setattr("pending", texts(&sent.pending)));
    }
    if error.is_instance_of::<TracedoorError>(py) {
        drop(exception.setattr("_records_note", note));
    } else {
        drop(warn(py, &[note]));
    }
}

pub(crate) fn wrong(argument: &str, cause: impl Display) -> PyErr {
    InputError::new_err(inert(format_args!("{argument}: {cause}")))
}

pub(crate) fn unsound_question(error: tracedoor_question::Error) -> PyErr {
    match error {
        tracedoor_question::Error::File(cause) => raised(cause),
        other => InputError::new_err(inert(other)),
    }
}

pub(crate) fn unsound(cause: impl Display) -> PyErr {
    VerificationError::new_err(inert(cause))
}

pub(crate) fn warn(py: Python<'_>, all: &[String]) -> PyResult<()> {
    let kind = py.import("tracedoor.errors")?.getattr("TracedoorWarning")?;
    let warnings = py.import("warnings")?;
    let mut texts = all.iter().map(|text| inert(Front::Python.text(text)));
    texts.try_for_each(|text| warnings.call_method1("warn", (text, &kind)).map(drop))
}
