//! Checking a whole ledger, as an outsider can.

use std::sync::Arc;

use tracedoor_config::Genesis;

use crate::{Block, Certificate, Chain, Changes, Error, MemoryState, StateError};

/// Checks a ledger from its first block, trusting only the genesis. It keeps no block: about 150
/// bytes for each entry.
#[derive(Debug)]
pub struct Audit {
    chain: Chain,
    state: MemoryState,
}

impl Audit {
    /// Starts at the genesis.
    pub fn new(genesis: Arc<Genesis>) -> Result<Self, StateError> {
        let state = MemoryState::default();
        Ok(Self { chain: Chain::load(genesis, &state)?, state })
    }

    /// Checks the next block: its link, every entry in it, and its certificate.
    pub fn push(&mut self, block: &Block, certificate: &Certificate) -> Result<Changes, Error> {
        let changes = self.chain.check(&self.state, block, |_| None)?;
        certificate.verify(self.chain.roster(), &block.header)?;
        self.state.apply(&changes);
        self.chain = changes.chain.clone();
        Ok(changes)
    }

    /// The chain so far.
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// The state so far.
    pub fn state(&self) -> &MemoryState {
        &self.state
    }
}
