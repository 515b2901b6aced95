//! Puts errors and warnings into the terms of the command, the workbench or Python.
//!
//! No front may tell a person to use an option that it does not have. A [`NextStep`] has words for each
//! front in `steps`. Other messages name options as the command does, and `names` translates those.
//!
//! [`NextStep`]: tracedoor_client::NextStep

mod names;
mod steps;

use serde_json::Value;
use tracedoor_client::{Error, FileError, Refusal, import};

/// One of the three ways to use Tracedoor.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Front {
    #[default]
    Command,
    Workbench,
    Python,
}

impl Front {
    /// What happened, and what to do next.
    pub fn error(self, error: &Error) -> String {
        let cause = self.cause(error);
        let Some(step) = error.next_step() else { return cause };
        let mut step = self.step(&step);
        match error {
            // Their messages have the step.
            Error::RolledBack(_) | Error::Refused { refusal: Refusal::EndHasPassed, .. } => cause,
            // These end in the members' own words, which have colons.
            Error::Unavailable { .. }
            | Error::Invitation(_)
            | Error::Incomplete { .. }
            | Error::Stale { .. } => {
                step[..1].make_ascii_uppercase();
                format!("{cause}. {step}")
            }
            _ => format!("{cause}: {step}"),
        }
    }

    /// A path is not in quotes, so the messages that begin with one are translated only after it.
    fn cause(self, error: &Error) -> String {
        let whole = error.to_string();
        let own_words = match error {
            Error::Import(import::Error::Input { problem, .. }) => problem.to_string(),
            Error::Import(import::Error::Io { .. }) | Error::File(FileError::Io { .. }) => {
                return whole;
            }
            _ => return self.text(&whole),
        };
        format!("{}{}", whole.strip_suffix(&own_words).unwrap_or_default(), self.text(&own_words))
    }

    /// An upload's summary, with its skips and notes in this front's terms.
    pub fn summary(self, mut summary: Value) -> Value {
        for (list, field) in [("skips", "reason"), ("notes", "note")] {
            for row in summary[list].as_array_mut().into_iter().flatten() {
                row[field] = self.text(row[field].as_str().unwrap_or_default()).into();
            }
        }
        summary
    }

    /// This front's choice among three wordings.
    pub(crate) fn pick<T>(self, command: T, workbench: T, python: T) -> T {
        match self {
            Self::Command => command,
            Self::Workbench => workbench,
            Self::Python => python,
        }
    }
}
