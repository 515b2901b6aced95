//! The Tracedoor library: all that the `tracedoor` command does over the network.
//!
//! Everyone works from a [`Home`], the folder that holds its keys and the consortium's genesis.
//!
//! | Who | Starts with | Then |
//! |---|---|---|
//! | anyone invited | [`join()`] | |
//! | a data owner | [`Owner`] | uploads an [`import::Import`], lists, erases and recovers |
//! | a user | [`User`] | searches for documents or patients, and saves what it finds |
//! | the CA's operator | [`Authority`] | invites and revokes |
//! | a tracer | [`Tracer`] | requests, approves and opens traces |
//! | any of them | [`Network`], [`Profile`] | reads the status and the ledger, and whose a home is |
//! | an outside auditor | [`Genesis::read`] | [`verify_export`], [`Report::verify`] |
//!
//! The async functions need a Tokio runtime with its timer and I/O enabled. Their futures are `Send`.
//! All long work reports to the [`Progress`] in its [`Options`]. Some functions also take a callback
//! of their own, for which `|_| {}` will do.
//!
//! No other Tracedoor crate is needed. Some types here come from those crates, and a method or field
//! of theirs whose own types this crate does not name is internal: it may change in any release.
//!
//! ```no_run
//! use tracedoor_client::{Home, Keyword, Options, Question, SearchOptions, User};
//!
//! # async fn search() -> Result<(), Box<dyn std::error::Error>> {
//! let user = User::new(&Home::open("ada".as_ref())?, &Options::default())?;
//! let question = Question::of(Keyword::new("Sepsis")?);
//! let answer = user.search(&question, SearchOptions::default()).await?;
//! user.save(&answer.documents, "found".as_ref(), |_| {}).await?;
//! # Ok(()) }
//! ```
//!
//! To find patients rather than documents:
//!
//! ```no_run
//! use tracedoor_client::{Criteria, Filter, SearchOptions, User};
//!
//! # async fn cohort(user: User) -> Result<(), Box<dyn std::error::Error>> {
//! let mut criteria = Criteria::of(vec![vec!["E11*".parse()?], vec!["860975".parse()?]]);
//! (criteria.not, criteria.per_patient) = (vec!["N18*".parse()?], true);
//! let mut filter = Filter::default();
//! filter.since = Some("2020".parse()?);
//! let answer = user.gather(&criteria, SearchOptions::default()).await?;
//! let patients = user.examine(&answer, &filter).await?.patients;
//! # Ok(()) }
//! ```

#![warn(missing_docs)]

#[doc(hidden)]
pub mod amend;
pub mod import;
#[doc(hidden)]
pub mod text;

mod authority;
mod catalogue;
mod checked;
mod error;
mod export;
mod join;
mod ledger;
mod network;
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
#[doc(hidden)]
pub use error::Advice;
pub use error::{Error, Fault, Faults, Misconduct};
pub use export::{Audited, verify_export};
#[doc(hidden)]
pub use export::{ExportReader, audit};
pub use join::join;
pub use ledger::Listed;
#[doc(hidden)]
pub use network::Checkpoint;
pub use network::{Network, Options, Rollback, restore_home};
pub use owner::{
    Buckets, Choice, Erased, Exposure, Outdated, Owner, RecoverOptions, Recovered, Replacement,
    Stored, UploadOptions, Uploaded,
};
#[doc(hidden)]
pub use owner::{Listing, Missing, UploadReport};
pub use prefix::IdPrefix;
pub use profile::Profile;
pub use progress::{Progress, SentRecords, Stage, Step};
pub use status::{Accepted, MemberStatus, PolicyStatus, Status};
#[doc(hidden)]
pub use tracedoor_api as api;
pub use tracedoor_api::Failure;
pub use tracedoor_api::{Doubt, Enrolment, Invitee, Withdrawn, Withheld};
pub use tracedoor_config::{
    Error as FileError, Genesis, Home, Invitation, MemberId, Name, Participant, Role, Term,
    TermHash, Terms, Ticket, Timestamp,
};
pub use tracedoor_crypto::{
    Keyword, KeywordError, peks::BucketBits, record::RecordId, registry::Subject,
    segment::DocumentId, setup::ChainId,
};
pub use tracedoor_import::{Date, Private};
pub use tracedoor_ledger::{
    BlockHash, Entry, EntryId, Error as LedgerError, Evidence, Header, Height, Kind, Receipt,
    Refusal,
    entry::{Period, RequestId, Scope, SegmentId, TraceRequest},
    report::{Finding, Fingerprint, Irregularity, Outcome, Report, ReportError},
};
pub use tracer::{Case, KeywordList, Narrowed, Selection, Tracer};
pub use user::{
    Allowance, Answer, Cohort, Criteria, Filter, Grant, Match, Patient, Question, SearchOptions,
    Sighting, Tally, User,
};
