use serde::{Deserialize, Serialize};
use tracedoor_config::Genesis;
use tracedoor_crypto::merkle::Path;

use crate::{Block, Certificate, Entry, EntryId, Error, Header};

/// Proof that an entry is on the ledger, which anyone can check against the genesis.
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

    /// Checks that its entry is committed.
    pub fn verify(&self, genesis: &Genesis) -> Result<(), Error> {
        if !self.path.proves(self.entry.leaf(), &self.header.entries) {
            return Err(self.fault("it does not hold the entry that the receipt shows"));
        }
        self.certificate.verify(genesis, &self.header)
    }

    /// Checks that its entry is committed, and is the one that was asked about.
    pub fn verify_for(&self, genesis: &Genesis, id: EntryId) -> Result<(), Error> {
        if self.entry.id() != id {
            return Err(self.fault("the receipt is for another entry"));
        }
        self.verify(genesis)
    }

    fn fault(&self, fault: &'static str) -> Error {
        Error::Block { height: self.header.height, fault }
    }
}
