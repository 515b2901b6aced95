//! What a Tracedoor participant keeps on disk: the genesis file, settings, keys and invitations,
//! and the ceremony that makes a consortium's first ones.

#![warn(missing_docs)]

pub mod ceremony;
pub mod files;

mod address;
mod error;
mod genesis;
mod home;
mod invitation;
mod name;
mod settings;
mod time;

pub use address::{Address, AddressBook, Endpoints};
pub use error::Error;
pub use genesis::{Genesis, Issuance, MAX_MEMBERS, Member, Role};
pub use home::{Home, Identity, MemberKeys, OwnerKeys, UserKeys};
pub use invitation::{Invitation, InvitationId, Participant, Ticket};
pub use name::{MemberName, Name};
pub use settings::{LogFormat, NodeSettings};
pub use time::Timestamp;
pub use tracedoor_crypto::{keygen::MemberId, trapdoor::paillier::ModulusBits};
