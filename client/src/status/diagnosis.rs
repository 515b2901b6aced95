//! One thing that status has found, with its next step as a value and in words.

use std::fmt::Display;

use serde::Serialize;

use crate::OperatorStep;

/// One line of a [`Status`](super::Status)'s advice, or of a member's problems or warnings.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Diagnosis {
    /// The member that it is about, unless it is about the whole network.
    pub member: Option<String>,
    /// The cause and the next step, in words.
    pub text: String,
    /// What to do. If there is none, the text says all that is known.
    pub next_step: Option<OperatorStep>,
}

impl Diagnosis {
    pub(super) fn new(cause: impl Display, step: OperatorStep) -> Self {
        Self::worded(format!("{cause}: {step}"), step)
    }

    /// The same, as two sentences.
    pub(super) fn sentences(cause: impl Display, step: OperatorStep) -> Self {
        let mut words = step.to_string();
        words[..1].make_ascii_uppercase();
        Self::worded(format!("{cause}. {words}."), step)
    }

    /// For a message that has closer words for the step than the step has itself.
    pub(super) fn worded(text: impl Display, step: OperatorStep) -> Self {
        Self { next_step: Some(step), ..Self::without_step(text) }
    }

    pub(super) fn without_step(text: impl Display) -> Self {
        Self { member: None, text: text.to_string(), next_step: None }
    }
}

pub(super) fn texts(all: &[Diagnosis]) -> Vec<String> {
    all.iter().map(|it| it.text.clone()).collect()
}
