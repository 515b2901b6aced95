//! A home: the folder that holds one participant's keys and its copy of the genesis.

mod bare;

use std::{
    fs::File,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::format::{self, Version};

pub use self::bare::BareHome;
use crate::{
    AddressBook, ApplicantKeys, Card, Error, Genesis, Handover, Identity, Lineage, MemberKeys,
    NodeSettings, OwnerKeys, Role, Roster, Term, Terms, UserKeys, files, keys::KeyFile,
};

/// `terms.json`. A home has none until it hears of an amendment.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct TermsFile {
    version: Version<format::Terms>,
    /// The term whose addresses `members.toml` is known to have. Two files cannot change at once.
    addresses_as_of: Term,
    handovers: Vec<Handover>,
}

/// The folder that holds one participant's keys and its copy of the genesis, opened.
#[derive(Debug, Clone)]
pub struct Home {
    dir: PathBuf,
    genesis: Arc<Genesis>,
    lineage: Arc<Lineage>,
    addresses: AddressBook,
    identity: Identity,
}

impl Home {
    /// The file that a home has once it has heard of an amendment.
    #[doc(hidden)]
    pub const TERMS: &str = "terms.json";
    const KEYS: &str = "keys.json";
    const GENESIS: &str = "genesis.json";
    const MEMBERS: &str = "members.toml";
    pub(crate) const SETTINGS: &str = "node.toml";
    /// What a node cannot fetch again from the others, in the order in which to write it.
    #[doc(hidden)]
    pub const NODE_FILES: [&str; 4] = [Self::GENESIS, Self::MEMBERS, Self::SETTINGS, Self::KEYS];

    /// The platform's data folder for Tracedoor.
    pub fn default_dir() -> Option<PathBuf> {
        dirs::data_dir().map(|dir| dir.join("tracedoor"))
    }

    /// Whether `dir` is someone's home.
    pub fn exists(dir: &Path) -> bool {
        dir.join(Self::KEYS).exists()
    }

    /// Writes a new home. The keys go last, so a folder that has them has the rest.
    #[doc(hidden)]
    pub fn create(
        dir: &Path,
        genesis: &Genesis,
        handovers: &[Handover],
        addresses: &AddressBook,
        identity: Identity,
    ) -> Result<Self, Error> {
        if Self::exists(dir) {
            return Err(Error::HomeTaken(dir.to_owned()));
        }
        files::make_dir(dir)?;
        files::replace(&dir.join(Self::GENESIS), &files::to_json(genesis))?;
        Self::write_members(dir, handovers, addresses)?;
        let keys = KeyFile::new(genesis.chain(), identity);
        files::create(&dir.join(Self::KEYS), &files::to_json(&keys))?;
        Self::open(dir)
    }

    /// Writes the home of a node that applies to be a member. Its status page is to be at `ops`.
    #[doc(hidden)]
    pub fn apply(
        dir: &Path,
        card: &Card,
        keys: ApplicantKeys,
        ops: Option<SocketAddr>,
    ) -> Result<Self, Error> {
        if Self::exists(dir) {
            return Err(Error::HomeTaken(dir.to_owned()));
        }
        files::make_dir(dir)?;
        let settings = NodeSettings::first(&keys.application.endpoints, ops);
        files::replace(&dir.join(Self::SETTINGS), settings.as_bytes())?;
        let identity = Identity::Applicant(keys.into());
        Self::create(dir, &card.genesis, &card.handovers, &card.addresses, identity)
    }

    fn write_members(dir: &Path, handovers: &[Handover], book: &AddressBook) -> Result<(), Error> {
        files::replace(&dir.join(Self::MEMBERS), book.to_toml().as_bytes())?;
        match handovers.last() {
            Some(last) => Self::write_terms(dir, handovers, last.next.term),
            None => Ok(()),
        }
    }

    fn write_terms(dir: &Path, handovers: &[Handover], addresses_as_of: Term) -> Result<(), Error> {
        let file =
            TermsFile { version: Version::FIRST, addresses_as_of, handovers: handovers.to_vec() };
        files::replace(&dir.join(Self::TERMS), &files::to_json(&file))
    }

    /// Opens the home in `dir`.
    pub fn open(dir: &Path) -> Result<Self, Error> {
        if !Self::exists(dir) {
            return Err(Error::NoHome(dir.to_owned()));
        }
        let KeyFile { chain_id, identity, .. } = Self::read_keys(dir)?;
        let path = dir.join(Self::GENESIS);
        let genesis = Genesis::read(&path)?;
        if genesis.chain() != chain_id {
            let cause = format!(
                "it is another network's (chain {:.12}, where the keys are for {chain_id:.12}); copy the right one from any member",
                genesis.chain()
            );
            return Err(Error::invalid(&path, "this home's genesis", cause));
        }
        let (lineage, addresses) = Self::read_members(dir, &genesis)?;
        let genesis = Arc::new(genesis);
        let lineage = Arc::new(lineage);
        Ok(Self { dir: dir.to_owned(), genesis, lineage, addresses, identity })
    }

    fn read_members(dir: &Path, genesis: &Genesis) -> Result<(Lineage, AddressBook), Error> {
        let path = dir.join(Self::TERMS);
        let expected = "this home's handovers";
        let read = || match path.exists() {
            true => files::read_json(&path, expected, files::SMALL),
            false => Ok(TermsFile::default()),
        };
        let mut stored = read()?;
        loop {
            let lineage = Lineage::new(genesis, &stored.handovers).map_err(|cause| {
                Error::invalid(&path, expected, format!("{cause}; copy it from any member"))
            })?;
            let as_of = stored.addresses_as_of;
            let fault = match AddressBook::read(&dir.join(Self::MEMBERS), lineage.terms(), as_of) {
                Ok(addresses) => return Ok((lineage, addresses)),
                Err(fault) => fault,
            };
            // Another process may have followed a handover between the two reads.
            let before = std::mem::replace(&mut stored, read()?);
            if before.handovers.len() == stored.handovers.len() {
                return Err(fault);
            }
        }
    }

    /// Adds handovers to the home in `dir`, with the addresses that they bring. Another process may
    /// have been there first.
    #[doc(hidden)]
    pub fn follow(dir: &Path, handovers: &[Handover]) -> Result<(), Error> {
        let _alone = Self::lock(dir)?;
        let Self { lineage, mut addresses, .. } = Self::open(dir)?;
        let known = lineage.terms().term();
        let mut lineage = Arc::unwrap_or_clone(lineage);
        let contrary =
            |cause| Error::invalid(&dir.join(Self::TERMS), "what the members show", cause);
        if lineage.follow(handovers).map_err(contrary)? {
            Self::write_members(dir, &lineage.handovers()[..known.0 as usize], &addresses)?;
            Self::write_terms(dir, lineage.handovers(), known)?;
            addresses.follow(lineage.terms(), known);
            Self::write_members(dir, lineage.handovers(), &addresses)?;
        }
        Ok(())
    }

    /// Held while the addresses or the handovers are changed.
    #[doc(hidden)]
    pub fn lock(dir: &Path) -> Result<File, Error> {
        File::open(dir).and_then(|file| file.lock().map(|()| file)).map_err(Error::io("lock", dir))
    }

    /// Replaces a node's keys, and removes any copy that a crash left while they were being written.
    #[doc(hidden)]
    pub fn set_keys(&mut self, keys: MemberKeys) -> Result<(), Error> {
        for path in files::Draft::leftovers(&self.dir) {
            let text = files::read_text(&path, "a key file", files::SMALL);
            if text.is_ok_and(|text| text.contains("\"identity\": {")) {
                std::fs::remove_file(&path).map_err(Error::io("remove", &path))?;
            }
        }
        let file = KeyFile::new(self.genesis.chain(), Identity::Member(keys.into()));
        files::replace(&self.dir.join(Self::KEYS), &files::to_json(&file))?;
        self.identity = file.identity;
        Ok(())
    }

    /// Makes earlier programs refuse the owner's home in `dir`, since they would ignore its limits
    /// and its patients' opt-outs.
    #[doc(hidden)]
    pub fn mark_limits(dir: &Path) -> Result<(), Error> {
        match Self::read_keys(dir)? {
            file if file.has_limits() => Ok(()),
            file => files::replace(&dir.join(Self::KEYS), &files::to_json(&file.with_limits())),
        }
    }

    fn read_keys(dir: &Path) -> Result<KeyFile, Error> {
        files::read_json(&dir.join(Self::KEYS), "a key file", files::SMALL)
    }

    /// The folder.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// The consortium's genesis.
    pub fn genesis(&self) -> &Arc<Genesis> {
        &self.genesis
    }

    /// The terms that this home has heard of.
    pub fn terms(&self) -> &Terms {
        self.lineage.terms()
    }

    /// The same, with their proofs.
    #[doc(hidden)]
    pub fn lineage(&self) -> &Arc<Lineage> {
        &self.lineage
    }

    /// The latest roster that it has heard of.
    #[doc(hidden)]
    pub fn roster(&self) -> &Arc<Roster> {
        self.terms().current()
    }

    /// Where the members are.
    #[doc(hidden)]
    pub fn addresses(&self) -> &AddressBook {
        &self.addresses
    }

    /// Stores other addresses for the members.
    #[doc(hidden)]
    pub fn set_addresses(&mut self, addresses: AddressBook) -> Result<(), Error> {
        let path = self.dir.join(Self::MEMBERS);
        addresses.check(self.terms()).map_err(|cause| Error::invalid(&path, "complete", cause))?;
        let _alone = Self::lock(&self.dir)?;
        let stored = Self::read_members(&self.dir, &self.genesis);
        if stored.is_ok_and(|(lineage, _)| lineage.terms().term() > self.terms().term()) {
            let cause = "an amendment has just taken effect; run the command again";
            return Err(Error::invalid(&path, "as it was read", cause));
        }
        Self::write_members(&self.dir, self.lineage.handovers(), &addresses)?;
        self.addresses = addresses;
        Ok(())
    }

    /// Whose home it is.
    #[doc(hidden)]
    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    /// The keys of a node's home.
    #[doc(hidden)]
    pub fn member(&self) -> Result<&MemberKeys, Error> {
        match &self.identity {
            Identity::Member(keys) => Ok(keys),
            _ => Err(self.wrong("a node".into())),
        }
    }

    /// The keys of a node that has `role`.
    #[doc(hidden)]
    pub fn member_with(&self, role: Role) -> Result<&MemberKeys, Error> {
        let roster = self.roster();
        self.member().ok().filter(|keys| roster.has_role(keys.id, role)).ok_or_else(|| {
            let names = roster.with_role(role).into_iter().map(|id| roster.name(id));
            self.wrong(format!("a {role} ({})", names.collect::<Vec<_>>().join(", ")))
        })
    }

    /// The keys of an owner's home.
    #[doc(hidden)]
    pub fn owner(&self) -> Result<&OwnerKeys, Error> {
        match &self.identity {
            Identity::Owner(keys) => Ok(keys),
            _ => Err(self.wrong("an owner".into())),
        }
    }

    /// The keys of a user's home.
    #[doc(hidden)]
    pub fn user(&self) -> Result<&UserKeys, Error> {
        match &self.identity {
            Identity::User(keys) => Ok(keys),
            _ => Err(self.wrong("a user".into())),
        }
    }

    fn wrong(&self, needed: String) -> Error {
        let found = match &self.identity {
            Identity::Member(keys) => self.terms().name(keys.id),
            Identity::Applicant(_) => "a node that is not yet a member".into(),
            Identity::Owner(_) => "an owner".into(),
            Identity::User(_) => "a user".into(),
        };
        Error::WrongHome { path: self.dir.clone(), found, needed }
    }

    /// A node's `node.toml`.
    #[doc(hidden)]
    pub fn settings(&self) -> Result<NodeSettings, Error> {
        if !matches!(self.identity, Identity::Applicant(_)) {
            self.member()?;
        }
        NodeSettings::read(&self.dir)
    }

    /// A node's folder for all that can be fetched again from the other members.
    #[doc(hidden)]
    pub fn data_dir(&self) -> PathBuf {
        self.dir.join("data")
    }
}
