//! A member's node: the ledger, and whichever roles the roster gives it, behind one HTTPS API.
//!
//! Each role is a module that is started only where, and for as long as, the roster puts it. Who may call what is not
//! decided there but in the API's gate, from the table of routes.

#![warn(missing_docs)]

mod amend;
mod api;
mod backup;
mod ca;
mod check;
mod checkpoint;
mod context;
mod cs;
mod error;
mod health;
mod home_layout;
mod import;
mod lane;
mod ledger;
mod lock;
mod metrics;
mod node;
mod ops;
mod pages;
mod roles;
mod stamps;
mod tgc;
mod tracer;

#[doc(hidden)]
pub use api::tls::acceptor;
pub use backup::Backup;
pub use check::{Checked, check};
pub use checkpoint::running_tip;
pub use cs::confirm_storage;
#[cfg(feature = "testing")]
#[doc(hidden)]
pub use cs::testing;
#[doc(hidden)]
pub use cs::time_object_store;
pub use error::Error;
pub use import::{ImportOptions, Imported, import};
pub use lock::running;
pub use node::Node;
