//! What a Tracedoor participant keeps on disk: the genesis file, the rosters since and the
//! certified headers that prove them, settings, keys and invitations; and the ceremony that makes a consortium's first ones.

#![warn(missing_docs)]

pub mod ceremony;
pub mod files;

mod address;
mod application;
mod certificate;
mod clock;
mod error;
mod genesis;
mod header;
mod home;
mod invitation;
mod keys;
mod lineage;
mod member;
mod name;
mod policy;
mod roster;
mod s3;
mod settings;
mod terms;
mod time;
mod warnings;

pub use address::{Address, AddressBook, Endpoints};
pub use application::{ApplicantKeys, Application, Card};
pub use certificate::{Certificate, Certified, Step, Uncertified, Vote};
pub use clock::{Clock, MovableClock};
pub use error::Error;
pub use genesis::{Genesis, Issuance};
pub use header::{BlockHash, CatalogueMark, Header, Height};
#[doc(hidden)]
pub use home::BareHome;
pub use home::Home;
pub use invitation::{Invitation, InvitationId, Participant, Ticket};
pub use keys::{Identity, MemberKeys, OwnerKeys, Pending, Tenure, UserKeys};
pub use lineage::{Handover, Lineage};
pub use member::{MAX_MEMBERS, Member, Role};
pub use name::{MemberName, Name};
pub use policy::{Periods, Policy, ProjectPolicy, Quota, Seconds};
pub use roster::{Roster, Seat, Term, quorum_of};
pub use s3::{S3Credentials, S3Settings};
pub use settings::{LogFormat, NodeSettings};
pub use terms::{TermHash, Terms};
pub use time::Timestamp;
pub use tracedoor_crypto::{keygen::MemberId, trapdoor::paillier::ModulusBits};
pub use warnings::warnings;

/// How many threads can run at once.
#[doc(hidden)]
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
