//! What the command, the pages and the Python package share, so that they do and say the same.
//! It is no part of the stable interface.

mod advice;
mod context;
mod inquiry;
mod outcome;
pub mod participants;
mod sheet;
mod text;
pub mod traces;
pub mod uploads;

pub use advice::Typed;
pub use context::{HomeContext, copy_warning, join, liars};
pub use inquiry::{Condition, Inquiry, records_note};
pub use outcome::{Outcome, Remark};
pub use sheet::Sheet;
pub use text::{count, number, size, time};
pub use tracedoor_client::text::{Text, is_active};

pub const STYLE: &str = include_str!("style.css");
pub const ICON: &str = include_str!("icon.svg");
