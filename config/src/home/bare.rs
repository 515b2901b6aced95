//! An owner's home that has lost its public files.

use std::path::{Path, PathBuf};

use tracedoor_crypto::setup::ChainId;

use super::Home;
use crate::{AddressBook, Error, Genesis, Handover, Identity, Lineage, Term, files, keys::KeyFile};

/// A folder with an owner's keys and the members' addresses, which does not open for want of the
/// genesis or the handovers.
#[derive(Debug)]
pub struct BareHome {
    dir: PathBuf,
    chain: ChainId,
    addresses: AddressBook,
}

impl BareHome {
    /// `None` for any other folder, whose own errors [`Home::open`] gives.
    pub fn find(dir: &Path) -> Option<Self> {
        let KeyFile { chain_id, identity: Identity::Owner(_), .. } =
            files::read_json(&dir.join(Home::KEYS), "a key file", files::SMALL).ok()?
        else {
            return None;
        };
        let members = dir.join(Home::MEMBERS);
        let addresses: AddressBook = files::read_toml(&members, "a list of addresses").ok()?;
        // Without the handovers, the addresses of members who joined later make no sense.
        let lacks_handovers = || {
            !dir.join(Home::TERMS).exists()
                && Genesis::read(&dir.join(Home::GENESIS)).is_ok_and(|genesis| {
                    genesis.chain() == chain_id
                        && addresses.0.keys().any(|name| genesis.roster().find(name).is_none())
                })
        };
        let is_bare = !dir.join(Home::GENESIS).exists() || lacks_handovers();
        is_bare.then(|| Self { dir: dir.to_owned(), chain: chain_id, addresses })
    }

    /// What its `members.toml` has.
    pub fn addresses(&self) -> &AddressBook {
        &self.addresses
    }

    /// Writes the files that it lacks. It gives false, and writes nothing, unless the genesis is its
    /// chain's, and the handovers hold and account for every address.
    pub fn complete(&self, genesis: &Genesis, handovers: &[Handover]) -> Result<bool, Error> {
        let lineage = Lineage::new(genesis, handovers).ok();
        let Some(lineage) = lineage.filter(|_| genesis.chain() == self.chain) else {
            return Ok(false);
        };
        // The latest term that the addresses fit, so that as few as possible are overwritten.
        let fits = |term: &Term| {
            let mut addresses = self.addresses.clone();
            addresses.follow(lineage.terms(), *term);
            addresses.check(lineage.terms()).is_ok()
        };
        let mut terms = lineage.terms().all().iter().rev().map(|roster| roster.term);
        let Some(addresses_as_of) = terms.find(fits) else { return Ok(false) };

        let _alone = Home::lock(&self.dir)?;
        if !handovers.is_empty() && !self.dir.join(Home::TERMS).exists() {
            Home::write_terms(&self.dir, handovers, addresses_as_of)?;
        }
        files::replace(&self.dir.join(Home::GENESIS), &files::to_json(genesis)).map(|()| true)
    }
}
