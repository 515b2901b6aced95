//! The envelope around every call, which proves who is calling and that the call is no replay.
//!
//! The proof covers the chain, the member that is called, the route, the floor, the stamp and the body.
//! So it is of no use for another call, or at another node. It does not cover a stream that follows the
//! envelope.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tracedoor_config::{MemberId, Timestamp};
use tracedoor_crypto::{
    Blob, Bytes, encoding,
    format::{self, Version},
    hash::Label,
    identifier,
    peks::OwnerId,
    project::ReaderShowing,
    setup::ChainId,
    showing::Showing,
    signature::{Message, Signature},
};
use tracedoor_ledger::Height;

use super::{Call, Route};

/// How far a caller's clock may be from the node's.
pub const MAX_SKEW: Duration = Duration::from_secs(60);

identifier! {
    /// New each time a node starts, since it then forgets which requests it has seen.
    BootId, 16
}

/// Makes a request good once, at one node.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Stamp {
    pub boot: BootId,
    pub time: Timestamp,
    pub nonce: Bytes<16>,
}

/// A proof over [`Envelope::message`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Caller {
    Member(MemberId, Signature),
    Owner(OwnerId, Signature),
    User(Box<Showing>),
    /// A user, as the reader of one project. Only storage servers need to know that.
    Reader(Box<ReaderShowing>),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Envelope {
    version: Version<format::Api>,
    /// The node answers only once its ledger is this high.
    pub floor: Height,
    /// The call. It is decoded only after the caller is known.
    pub body: Blob,
    pub proof: Option<(Stamp, Caller)>,
}

impl Envelope {
    pub fn new<C: Call>(floor: Height, call: &C) -> Self {
        Self { version: Version::FIRST, floor, body: Blob(encoding::encode(call)), proof: None }
    }

    /// What the caller signs, or binds its showing to.
    pub fn message(&self, chain: ChainId, to: MemberId, route: Route, stamp: &Stamp) -> Message {
        Message::new(Label::Request, chain, &(to, route.path, self.floor, stamp, &self.body))
    }

    /// Its length in four little-endian bytes, then itself. A stream may follow.
    pub fn frame(&self) -> Vec<u8> {
        let encoded = encoding::encode(self);
        [&(encoded.len() as u32).to_le_bytes(), &encoded[..]].concat()
    }
}
