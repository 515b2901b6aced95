//! The Tracedoor library: all that the `tracedoor` command does over the network.
//!
//! # How the types fit
//!
//! Everyone works from a [`Home`], the folder that holds its keys and the consortium's [`Genesis`].
//! [`join()`] makes a home from an [`Invitation`]. A home and some [`Options`] then give the client for
//! that home's role:
//!
//! | Who | Client | It takes | It gives |
//! |---|---|---|---|
//! | a user | [`User`] | [`Criteria`], which are groups of [`Keyword`]s | an [`Answer`] with a [`Match`] for each document |
//! | a data owner | [`Owner`] | an [`import::Import`] to upload, or a [`Choice`] to erase | [`Uploaded`], or [`Erased`] |
//! | a project's steward | [`project::Steward`] | each user's [`project::Application`] | a [`project::Roll`] |
//! | a tracer | [`Tracer`] | a [`Selection`] of records | a [`Case`], and then a [`Report`] |
//! | the CA's operator | [`Authority`] | a [`Name`] to invite or revoke | an [`Invitation`] |
//!
//! Each client makes its calls through a [`Network`], which checks what the members say and asks another
//! member when one fails. The network also reads the [`Status`] and the ledger. An outside auditor needs
//! no home: [`verify_export`] and [`Report::verify`] take only the genesis.
//!
//! A search leaves one record on the ledger for each keyword, and gets a [`Grant`] for it, which holds
//! that keyword's keys. [`User::search`] takes [`SimpleCriteria`], and [`User::gather`] is the same
//! search for full [`Criteria`]. [`User::examine`] reads the matches for their patients and dates.
//! A user that is [`keeping`](User::keeping) its keys in [`KeptKeys`] pays for each keyword only once.
//! [`User::code_lists`] shows which codes the owners have.
//!
//! An [`Error`] says what happened, and its [`NextStep`] says what to do about it.
//!
//! # Example
//!
//! This finds the patients who have type 2 diabetes and metformin, but no kidney disease.
//!
//! ```no_run
//! use tracedoor_client::{Criteria, Filter, Home, NextStep, Options, SearchOptions, User};
//!
//! # async fn cohort() -> Result<(), Box<dyn std::error::Error>> {
//! let user = User::new(&Home::open("ada".as_ref())?, &Options::default())?;
//! let mut criteria = Criteria::of(vec![vec!["E11*".parse()?], vec!["860975".parse()?]]);
//! criteria.not = vec!["N18*".parse()?];
//! criteria.per_patient = true;
//! match user.gather(&criteria, SearchOptions::default()).await {
//!     Ok(answer) => {
//!         let cohort = user.examine(&answer, &Filter::default()).await?;
//!         println!("{} patients", cohort.patients.len());
//!     }
//!     Err(error) => match error.next_step() {
//!         Some(NextStep::WaitForQuota(time)) => println!("ask again at {time}"),
//!         _ => return Err(error.into()),
//!     },
//! }
//! # Ok(()) }
//! ```
//!
//! # What a program needs
//!
//! The async functions need a Tokio runtime with its timer and I/O enabled. Their futures are `Send`.
//! All long work reports to the [`Progress`] in its [`Options`]. Some functions also take a callback
//! of their own, for which `|_| {}` will do.
//!
//! No other Tracedoor crate is needed. Some types here come from those crates, and a method or field
//! of theirs whose own types this crate does not name is internal: it may change in any release.

#![warn(missing_docs)]

#[doc(hidden)]
pub mod amend;
pub mod import;
pub mod project;
#[cfg(feature = "testing")]
#[doc(hidden)]
pub mod testing;
#[doc(hidden)]
pub mod text;

mod authority;
mod catalogue;
mod checked;
mod code_list;
mod error;
mod export;
mod join;
mod ledger;
mod network;
mod next_step;
mod owner;
mod owner_names;
mod prefix;
mod profile;
mod progress;
mod retry;
#[cfg(test)]
mod sendable;
mod status;
mod titles;
mod tracer;
mod user;

pub use authority::Authority;
pub use error::{Error, Fault, Faults, Misconduct};
pub use export::{Audited, verify_export};
#[doc(hidden)]
pub use export::{ExportReader, audit};
pub use join::join;
pub use ledger::LedgerRow;
#[doc(hidden)]
pub use ledger::LedgerRow as Listed;
#[doc(hidden)]
pub use network::Checkpoint;
pub use network::{Network, Options, Rollback, restore_home};
pub use next_step::{NextStep, OperatorStep};
pub use owner::{
    Buckets, Choice, Contribution, Destination, Erased, Exposure, Limits, OptOut, Outdated,
    OwnPatient, OwnPatients, Owner, RecoverOptions, Recovered, Release, Replacement, Stored,
    Undone, UploadOptions, Uploaded, Withdrawal,
};
#[doc(hidden)]
pub use owner::{
    CodeListReport, LimitsReport, Listing, Losses, Missing, SharedDocuments, UploadReport,
};
pub use prefix::IdPrefix;
pub use profile::Profile;
pub use progress::{Progress, SentRecords, Stage, Step};
pub use status::{Accepted, Diagnosis, MemberStatus, PolicyStatus, PoolStatus, Status};
#[doc(hidden)]
pub use tracedoor_api as api;
#[doc(hidden)]
pub use tracedoor_api::{Doubt, Withheld};
pub use tracedoor_api::{Enrolment, Failure, Invitee, Withdrawn};
pub use tracedoor_config::{
    Error as FileError, Genesis, Home, Invitation, MemberId, Name, Participant, Role, Term,
    TermHash, Terms, Ticket, Timestamp,
};
pub use tracedoor_crypto::{
    Keyword, KeywordError, peks::BucketBits, project::ProjectId, record::RecordId,
    registry::Subject, segment::DocumentId, setup::ChainId,
};
pub use tracedoor_import::{Date, EventKind, Private, Status as EventStatus};
pub use tracedoor_ledger::{
    BlockHash, Entry, EntryId, Error as LedgerError, Evidence, Header, Height, Kind, Receipt,
    Refusal,
    entry::{Period, RequestId, Scope, SegmentId, TraceRequest},
    report::{Finding, Fingerprint, Irregularity, Outcome, Report, ReportError},
};
pub use tracer::{Case, KeywordList, Narrowed, Selection, Tracer};
#[doc(hidden)]
pub use user::SimpleCriteria as Question;
pub use user::{
    Allowance, Answer, CodeLists, CodeOwner, Cohort, Criteria, Filter, FoundCode, Grant, KeptKeys,
    ListState, Match, OwnerList, Patient, SearchOptions, Sighting, SimpleCriteria, Tally, User,
};
#[doc(hidden)]
pub use user::{KeywordMatch, RecordBudget};
