use serde::{Deserialize, Serialize};
use tracedoor_config::{Genesis, Terms};
use tracedoor_crypto::merkle::Path;

use crate::{Block, Certificate, Entry, EntryId, Error, Header};

/// Proof that an entry is on the ledger, which anyone can check against the genesis and the
/// handovers since.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Receipt {
    /// The entry.
    pub entry: Entry,
    /// From the entry to the header's root.
    #[doc(hidden)]
    pub path: Path,
    /// The header of its block.
    pub header: Header,
    /// The block's certificate.
    #[doc(hidden)]
    pub certificate: Certificate,
}

impl Receipt {
    /// The receipt for the entry at `index` in a committed block.
    #[doc(hidden)]
    pub fn new(block: &Block, certificate: &Certificate, index: u32) -> Option<Self> {
        Some(Self {
            entry: block.entries.get(index as usize)?.clone(),
            path: block.tree().path(index)?,
            header: block.header.clone(),
            certificate: certificate.clone(),
        })
    }

    /// Checks that a quorum of the founders signed for its entry. That proves it committed only
    /// until the first amendment: from then on, use [`Self::verify_in`].
    pub fn verify(&self, genesis: &Genesis) -> Result<(), Error> {
        self.check_path()?;
        Ok(self.certificate.verify(genesis.roster(), &self.header)?)
    }

    /// The same, and that the entry is the one that was asked about.
    pub fn verify_for(&self, genesis: &Genesis, id: EntryId) -> Result<(), Error> {
        self.check_id(id)?;
        self.verify(genesis)
    }

    /// Checks that the members of its block's term committed its entry.
    pub fn verify_in(&self, terms: &Terms) -> Result<(), Error> {
        self.check_path()?;
        Ok(terms.verify(&self.header, &self.certificate)?)
    }

    /// The same, and that the entry is the one that was asked about.
    pub fn verify_in_for(&self, terms: &Terms, id: EntryId) -> Result<(), Error> {
        self.check_id(id)?;
        self.verify_in(terms)
    }

    fn check_path(&self) -> Result<(), Error> {
        let held = self.path.proves(self.entry.leaf(), &self.header.entries);
        self.require(held, "it does not hold the entry that the receipt shows")
    }

    fn check_id(&self, id: EntryId) -> Result<(), Error> {
        self.require(self.entry.id() == id, "the receipt is for another entry")
    }

    fn require(&self, holds: bool, fault: &'static str) -> Result<(), Error> {
        if holds { Ok(()) } else { Err(Error::Block { height: self.header.height, fault }) }
    }
}
