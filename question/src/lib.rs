//! Answers a study's question: which patients had an index event, and what happened around it.
//!
//! [`Question::read`] checks a question's file, and [`Question::sought`] says what to search for.
//! An [`Evaluation`] takes the events that the search found, in any order, and gives [`Findings`].
//! The evaluation does no I/O. `docs/questions.md` describes the file and the rules.
//!
//! This crate is no part of the stable interface.

#![warn(missing_docs)]

mod codes;
mod error;
mod evaluation;
mod findings;
mod parse;
mod plan;
mod question;
mod span;
#[cfg(test)]
mod tests;

pub use error::Error;
pub use evaluation::Evaluation;
pub use findings::{Counts, EventRow, Findings, Matched, PatientRow, Remaining, Tally};
pub use plan::{Plan, Unsettled};
pub use question::Question;
pub use span::Span;
