//! What the command, the pages and the Python package share, so that they do and say the same.
//! It is no part of the stable interface.

mod advice;
mod code_lists;
mod context;
mod cost;
mod outcome;
pub mod participants;
pub mod projects;
mod question_outcome;
mod question_task;
mod releasing;
mod search_task;
mod sheet;
mod text;
pub mod traces;
pub mod uploads;
mod wording;

pub use advice::Typed;
pub use code_lists::codes_json;
pub use context::{HomeContext, copy_warning, damaged_keys_warning, join, liars};
pub use cost::MakesRecords;
pub use outcome::{Outcome, Remark};
pub use question_outcome::QuestionOutcome;
pub use question_task::QuestionTask;
pub use search_task::{Condition, SearchTask, few_readers_warning, readers_note, records_note};
pub use sheet::{Rows, Sheet};
pub use text::{count, number, size, time};
pub use tracedoor_client::text::{Text, is_active};
pub use tracedoor_question::Question;
pub use wording::Front;

pub const STYLE: &str = include_str!("style.css");
pub const ICON: &str = include_str!("icon.svg");
