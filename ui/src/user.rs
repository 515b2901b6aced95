//! A user's pages: a question, what it will cost, and what it found.

mod chart;
mod document;
pub(crate) mod question;
mod results;
pub(crate) mod review;
