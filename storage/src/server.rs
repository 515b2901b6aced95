//! A storage server's decisions. Nobody sends a server an order to fetch or to delete: it compares
//! its own files with its own ledger.

mod deletion;
mod state;

pub use deletion::{
    KEPT_FOR, Rival, Staged, StagedFate, has_erased_documents, is_due_for_deletion,
    replaces_edition,
};
pub use state::{Absence, HeldFile, ServerState};
