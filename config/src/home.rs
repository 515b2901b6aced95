//! A home: the folder that holds one participant's keys and its copy of the genesis.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    VocabularyKey,
    format::{self, Version},
    keygen::RoleKeys,
    peks::{OwnerId, OwnerSeed},
    reg::UserKey,
    setup::ChainId,
    signature::SigningKey,
    trapdoor::paillier::PaillierKey,
};

use crate::{AddressBook, Error, Genesis, MemberId, Name, NodeSettings, Role, files};

/// A member's secrets.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MemberKeys {
    /// Which member it is.
    pub id: MemberId,
    /// Signs votes, entries and requests.
    pub key: SigningKey,
    /// Authenticates the HTTPS API.
    pub tls_key: SigningKey,
    /// The secrets of its roles.
    pub roles: RoleKeys,
    /// For a TGC, if the genesis names Paillier issuance.
    pub paillier: Option<PaillierKey>,
}

/// An owner's secrets.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OwnerKeys {
    /// Its name, which is on the ledger.
    pub name: Name,
    /// Signs its entries and requests.
    pub key: SigningKey,
    /// Gives its heads and document keys.
    pub seed: OwnerSeed,
    /// From the CA.
    pub vocabulary: VocabularyKey,
}

impl OwnerKeys {
    /// The owner's id.
    pub fn id(&self) -> OwnerId {
        OwnerId(self.key.verifying_key().0)
    }
}

/// A user's secrets.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UserKeys {
    /// The name to which its records trace.
    pub name: Name,
    /// `x_u`.
    pub key: UserKey,
    /// Its place in the pages of credentials.
    pub serial: u64,
    /// From the CA.
    pub vocabulary: VocabularyKey,
}

/// Whose home it is.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Identity {
    /// A node's.
    Member(Box<MemberKeys>),
    /// A data owner's.
    Owner(OwnerKeys),
    /// A user's.
    User(UserKeys),
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct KeyFile {
    version: Version<format::Keys>,
    chain_id: ChainId,
    identity: Identity,
}

/// The folder that holds one participant's keys and its copy of the genesis, opened.
#[derive(Debug, Clone)]
pub struct Home {
    dir: PathBuf,
    genesis: Arc<Genesis>,
    addresses: AddressBook,
    identity: Identity,
}

impl Home {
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
        addresses: &AddressBook,
        identity: Identity,
    ) -> Result<Self, Error> {
        if Self::exists(dir) {
            return Err(Error::HomeTaken(dir.to_owned()));
        }
        files::make_dir(dir)?;
        files::replace(&dir.join(Self::GENESIS), &files::to_json(genesis))?;
        files::replace(&dir.join(Self::MEMBERS), addresses.to_toml().as_bytes())?;
        let keys = KeyFile { version: Version::FIRST, chain_id: genesis.chain(), identity };
        files::create(&dir.join(Self::KEYS), &files::to_json(&keys))?;
        Self::open(dir)
    }

    /// Opens the home in `dir`.
    pub fn open(dir: &Path) -> Result<Self, Error> {
        if !Self::exists(dir) {
            return Err(Error::NoHome(dir.to_owned()));
        }
        let KeyFile { chain_id, identity, .. } =
            files::read_json(&dir.join(Self::KEYS), "a key file", files::SMALL)?;
        let path = dir.join(Self::GENESIS);
        let genesis = Genesis::read(&path)?;
        if genesis.chain() != chain_id {
            let cause = format!(
                "it is another network's (chain {:.12}, where the keys are for {chain_id:.12}); copy the right one from any member",
                genesis.chain()
            );
            return Err(Error::invalid(&path, "this home's genesis", cause));
        }
        let addresses = AddressBook::read(&dir.join(Self::MEMBERS), &genesis)?;
        Ok(Self { dir: dir.to_owned(), genesis: Arc::new(genesis), addresses, identity })
    }

    /// The folder.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// The consortium's genesis.
    pub fn genesis(&self) -> &Arc<Genesis> {
        &self.genesis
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
        addresses.check(&self.genesis).map_err(|cause| Error::invalid(&path, "complete", cause))?;
        files::replace(&path, addresses.to_toml().as_bytes())?;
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
        self.member().ok().filter(|keys| self.genesis.has_role(keys.id, role)).ok_or_else(|| {
            let names = self.genesis.with_role(role).into_iter().map(|id| self.genesis.name(id));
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
            Identity::Member(keys) => self.genesis.name(keys.id),
            Identity::Owner(_) => "an owner".into(),
            Identity::User(_) => "a user".into(),
        };
        Error::WrongHome { path: self.dir.clone(), found, needed }
    }

    /// A node's `node.toml`.
    #[doc(hidden)]
    pub fn settings(&self) -> Result<NodeSettings, Error> {
        self.member()?;
        NodeSettings::read(&self.dir)
    }

    /// A node's folder for all that can be fetched again from the other members.
    #[doc(hidden)]
    pub fn data_dir(&self) -> PathBuf {
        self.dir.join("data")
    }
}
