//! Becoming a member: the card that shows a newcomer the way, and its application.

use std::path::Path;

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    Bytes,
    format::{self, Version},
    hash::Label,
    setup::ChainId,
    signature::{Message, Signature, SigningKey, VerifyingKey},
};

use crate::{AddressBook, Endpoints, Error, Genesis, Handover, Lineage, MemberName, files};

/// All that it takes to find a consortium. It holds no secret.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Card {
    version: Version<format::Application>,
    pub(crate) addresses: AddressBook,
    pub(crate) genesis: Genesis,
    pub(crate) handovers: Vec<Handover>,
}

impl Card {
    const EXPECTED: &str = "a card from `tracedoor members card`";

    /// The consortium as of its latest known term.
    pub fn new(genesis: &Genesis, lineage: &Lineage, addresses: AddressBook) -> Self {
        let genesis = genesis.clone();
        let handovers = lineage.handovers().to_vec();
        Self { version: Version::FIRST, addresses, genesis, handovers }
    }

    /// Reads and checks a card.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let card: Self = files::read_json(path, Self::EXPECTED, files::SMALL)?;
        let lineage = Lineage::new(&card.genesis, &card.handovers).map_err(|e| e.to_string());
        let checked = lineage.and_then(|lineage| card.addresses.check(lineage.terms()));
        checked.map_err(|cause| Error::invalid(path, Self::EXPECTED, cause))?;
        Ok(card)
    }

    /// Writes it to a new file.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        files::publish(path, &files::to_json(self))
    }

    /// The consortium's chain id.
    pub fn chain(&self) -> ChainId {
        self.genesis.chain()
    }
}

/// The secrets of a node that has applied, and has no id yet.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ApplicantKeys {
    /// What it asked.
    pub application: Application,
    /// Will sign its votes, entries and requests.
    pub key: SigningKey,
    /// Will authenticate its HTTPS API.
    pub tls_key: SigningKey,
}

impl ApplicantKeys {
    /// Signs an application with both keys.
    pub fn new(
        chain: ChainId,
        name: MemberName,
        endpoints: Endpoints,
        [key, tls_key]: [SigningKey; 2],
    ) -> Self {
        let mut application = Application {
            version: Version::FIRST,
            chain,
            name,
            key: key.verifying_key(),
            tls_key: tls_key.verifying_key(),
            endpoints,
            signatures: [Signature(Bytes::ZERO); 2],
        };
        application.signatures = [&key, &tls_key].map(|key| key.sign(&application.message()));
        Self { application, key, tls_key }
    }
}

/// A node's request to become a member.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Application {
    version: Version<format::Application>,
    /// Of which consortium.
    pub chain: ChainId,
    /// Under which name.
    pub name: MemberName,
    /// Its signing key.
    pub key: VerifyingKey,
    /// The key that its HTTPS API will present.
    pub tls_key: VerifyingKey,
    /// Where it will be.
    pub endpoints: Endpoints,
    /// By each of the two keys, so that nobody can claim another's.
    signatures: [Signature; 2],
}

impl Application {
    const EXPECTED: &str = "an application from `tracedoor node apply`";

    fn message(&self) -> Message {
        let Self { chain, name, key, tls_key, endpoints, .. } = self;
        Message::new(Label::Application, chain, &(name, key, tls_key, endpoints))
    }

    /// Whether both its keys signed it, just as it is.
    pub fn is_genuine(&self) -> bool {
        let mut signed = [self.key, self.tls_key].into_iter().zip(&self.signatures);
        signed.all(|(key, signature)| key.verify(&self.message(), signature).is_ok())
    }

    /// Whether it differs from another only in its keys.
    pub fn asks_as(&self, other: &Self) -> bool {
        (self.chain, &self.name, &self.endpoints) == (other.chain, &other.name, &other.endpoints)
    }

    /// For the members to compare with the applicant, by another channel than the file came by.
    /// It is the start of the key that signed the rest, and so stays the member's.
    pub fn fingerprint(&self) -> Bytes<16> {
        Bytes(std::array::from_fn(|i| self.key.as_ref()[i]))
    }

    /// Reads and checks an application.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let read: Self = files::read_json(path, Self::EXPECTED, files::SMALL)?;
        let changed = "it was changed after it was signed; ask the applicant for it again";
        read.is_genuine()
            .then_some(read)
            .ok_or_else(|| Error::invalid(path, Self::EXPECTED, changed))
    }

    /// Writes it to a new file.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        files::publish(path, &files::to_json(self))
    }
}
