//! Invitations: the only way in for a user or an owner.

use std::path::Path;

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    Rng, SecretKey,
    format::{self, Version},
    hash::{Hasher, Label},
    identifier,
    setup::ChainId,
    signature::{Message, Signature, SigningKey},
};

use crate::{AddressBook, Card, Error, Genesis, Handover, Lineage, Name, Roster, Timestamp, files};

/// The two kinds of client.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Participant {
    /// Searches.
    User,
    /// Uploads.
    Owner,
}

impl Participant {
    /// `user` or `owner`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Owner => "owner",
        }
    }
}

identifier! {
    /// What the ledger keeps of a spent invitation. It gives nothing of the invitation away.
    InvitationId, 32
}

/// The CA's word that the bearer may join, once, under one name.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ticket {
    /// As what.
    pub role: Participant,
    /// Under which name.
    pub name: Name,
    /// Until when.
    pub expires: Timestamp,
    secret: SecretKey,
    signature: Signature,
}

impl Ticket {
    /// A new ticket, signed with the CA's member key.
    #[doc(hidden)]
    pub fn new(
        chain: ChainId,
        ca: &SigningKey,
        role: Participant,
        name: Name,
        expires: Timestamp,
        rng: &mut impl Rng,
    ) -> Self {
        let secret = SecretKey::random(rng);
        let signature = Signature(tracedoor_crypto::Bytes::ZERO);
        let unsigned = Self { role, name, expires, secret, signature };
        Self { signature: ca.sign(&unsigned.message(chain)), ..unsigned }
    }

    fn message(&self, chain: ChainId) -> Message {
        Message::new(Label::Invitation, chain, &(self.role, &self.name, self.expires, self.id()))
    }

    /// Its id.
    #[doc(hidden)]
    pub fn id(&self) -> InvitationId {
        InvitationId(Hasher::keyed(&self.secret, Label::InvitationId).finish())
    }

    /// Whether this roster's CA made it, just as it is.
    #[doc(hidden)]
    pub fn is_genuine(&self, roster: &Roster) -> bool {
        roster.is_signed_by(roster.ca(), &self.message(roster.chain), &self.signature)
    }
}

/// An invitation file: a ticket, and all that a new client needs to find the network.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Invitation {
    version: Version<format::Invitation>,
    /// Who is invited, as what, and until when.
    pub ticket: Ticket,
    /// Where the members are.
    #[doc(hidden)]
    pub addresses: AddressBook,
    /// The consortium.
    pub genesis: Genesis,
    /// The way from its founders to its present members.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub handovers: Vec<Handover>,
}

impl Invitation {
    /// Wraps a ticket.
    #[doc(hidden)]
    pub fn new(ticket: Ticket, Card { addresses, genesis, handovers, .. }: Card) -> Self {
        Self {
            version: Version::oldest_for(!handovers.is_empty()),
            ticket,
            addresses,
            genesis,
            handovers,
        }
    }

    /// Reads and checks an invitation file.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let invalid = |cause| {
            Error::invalid(path, "an invitation", format!("{cause}; ask the CA for a new one"))
        };
        let read: Self =
            files::read_json(path, "an invitation", files::SMALL).map_err(|error| match error {
                Error::Invalid { cause, .. } => invalid(cause),
                other => other,
            })?;
        let lineage = Lineage::new(&read.genesis, &read.handovers);
        let lineage = lineage.map_err(|cause| invalid(cause.to_string()))?;
        read.addresses.check(lineage.terms()).map_err(invalid)?;
        if !read.ticket.is_genuine(lineage.terms().current()) {
            return Err(invalid("the CA's signature does not match".into()));
        }
        Ok(read)
    }

    /// Writes it to a new file. Whoever reads that file can join in the invited name.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        files::create(path, &files::to_json(self))
    }
}
