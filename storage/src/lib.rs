//! Decides what an owner sends and erases, and what a storage server keeps, fetches and deletes.
//!
//! Nothing here reads a file, makes a call or looks at a clock. The client and the node gather the
//! facts, ask these functions, and carry out the answer. So one test can drive both sides through
//! accidents that would take hours to stage with real servers: see `model.rs`.
//!
//! | Question | Answered by |
//! |---|---|
//! | What has this owner stored? | [`owner::Holdings`], from the ledger's segments and their [`owner::Journal`]s |
//! | What does an upload add, send again and erase? | [`owner::UploadPlan`] |
//! | Where is an erasure recorded? | [`owner::erasures`] and [`owner::VoidCopies`] |
//! | Which heads must be sent again before a segment is given up? | [`owner::HeadNeeds`] |
//! | Which segments does a server serve, fetch and rewrite? | [`server::ServerState`] |
//! | When does it delete a file? | [`server::Staged`] and [`server::is_due_for_deletion`] |
//!
//! This crate is no part of the stable interface. Programs use `tracedoor-client`.

#[cfg(test)]
mod model;
pub mod owner;
pub mod server;
