//! Whose a home is, and its proof of having joined.

use std::path::Path;

use serde::{Deserialize, Serialize};
use tracedoor_config::{Home, Identity, UserKeys, files};
use tracedoor_crypto::{
    VocabularyKey,
    format::{self, Version},
    hash::{Digest, Hasher, Label},
    peks::OwnerId,
    registry::Table,
};
use tracedoor_ledger::entry::{Body, Page};

use crate::{
    Entry, EntryId, Error, FileError, Fingerprint, Kind, Network, Options, Period, Receipt,
    Timestamp,
};

/// `enrolment.json`. Homes that version 0.1.0 made have none.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct EnrolmentFile {
    version: Version<format::Enrolment>,
    /// Of the entry that registered the home's key.
    receipt: Receipt,
    /// The hash of the vocabulary key as the CA gave it, unless these were fetched later.
    vocabulary: Option<Digest>,
}

fn checksum(key: &VocabularyKey) -> Digest {
    Hasher::new(Label::Checksum).encoded(key).finish()
}

impl EnrolmentFile {
    const FILE: &str = "enrolment.json";
    const EXPECTED: &str = "this home's proof of joining";

    pub(crate) fn new(receipt: Receipt, vocabulary: Option<&VocabularyKey>) -> Self {
        Self { version: Version::FIRST, receipt, vocabulary: vocabulary.map(checksum) }
    }

    pub(crate) fn write(&self, dir: &Path) -> Result<(), Error> {
        Ok(files::replace(&dir.join(Self::FILE), &files::to_json(self))?)
    }

    fn read(home: &Home) -> Result<Option<Self>, Error> {
        let path = home.dir().join(Self::FILE);
        if !path.exists() {
            return Ok(None);
        }
        let cause = match files::read_json::<Self>(&path, Self::EXPECTED, files::SMALL) {
            Ok(enrolment) if registers(&enrolment.receipt, home) => return Ok(Some(enrolment)),
            Ok(_) => "it is for another key".into(),
            Err(FileError::Invalid { cause, .. }) => cause,
            Err(other) => return Err(other.into()),
        };
        let cause = format!("{cause}; move it away, and `tracedoor whoami` fetches it again");
        Err(FileError::invalid(&path, Self::EXPECTED, cause).into())
    }

    /// The receipt that the home keeps, or else one from the ledger. A node's home has none.
    pub(crate) async fn receipt(home: &Home, options: &Options) -> Result<Option<Receipt>, Error> {
        if let Some(kept) = Self::read(home)? {
            return Ok(Some(kept.receipt));
        }
        let candidates = match home.identity() {
            Identity::Member(_) | Identity::Applicant(_) => return Ok(None),
            Identity::Owner(keys) => Network::new(home, options)?.owner_entry(keys.id()).await?,
            Identity::User(keys) => Network::new(home, options)?.user_entries(keys).await?,
        };
        let own = candidates.into_iter().find(|receipt| registers(receipt, home));
        let missing = "the member that was asked does not list this home's key: try again";
        let enrolment = Self::new(own.ok_or_else(|| Error::invalid(missing))?, None);
        // Only a cache: a read-only home fetches it each time.
        drop(enrolment.write(home.dir()));
        Ok(Some(enrolment.receipt))
    }

    /// With another key, every search would find nothing, and no upload could be found.
    pub(crate) fn check_vocabulary(home: &Home, key: &VocabularyKey) -> Result<(), Error> {
        if Self::read(home)?
            .and_then(|enrolment| enrolment.vocabulary)
            .is_none_or(|v| v == checksum(key))
        {
            return Ok(());
        }
        let cause = "its vocabulary key is not the one that the CA gave; restore it from a backup";
        Err(FileError::invalid(&home.dir().join("keys.json"), "as it was written", cause).into())
    }
}

/// Whether the entry is the one that registered the home's key.
fn registers(receipt: &Receipt, home: &Home) -> bool {
    match (&receipt.entry, home.identity()) {
        (Entry::Owner(new), Identity::Owner(keys)) => new.body.owner == keys.id(),
        (Entry::User(new), Identity::User(keys)) => {
            new.body.registry.tag == Table::of_users(home.genesis().chain()).tag(&keys.key.point())
        }
        _ => false,
    }
}

/// Whose a home is.
#[derive(Clone, Serialize)]
#[non_exhaustive]
pub struct Profile {
    /// Its name.
    pub name: String,
    /// `user`, `owner`, `member`, or `applicant` for a node that is not yet a member.
    pub role: &'static str,
    /// Its key's. A user's is the one that a trace of its searches shows.
    pub fingerprint: Fingerprint,
    /// When its key was registered. `None` for a node, and until [`Self::fetch`] for a home that
    /// keeps no proof of that.
    pub joined: Option<Timestamp>,
    /// The entry that registered it; `None` when [`Self::joined`] is.
    pub entry: Option<EntryId>,
}

impl std::fmt::Debug for Profile {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Profile").field("role", &self.role).finish_non_exhaustive()
    }
}

impl Profile {
    /// What the home itself knows.
    pub fn read(home: &Home) -> Result<Self, Error> {
        Ok(Self::new(home, EnrolmentFile::read(home)?.map(|enrolment| enrolment.receipt).as_ref()))
    }

    /// The same, once a home that keeps no proof of joining has fetched that from the ledger.
    pub async fn fetch(home: &Home, options: &Options) -> Result<Self, Error> {
        Ok(Self::new(home, EnrolmentFile::receipt(home, options).await?.as_ref()))
    }

    fn new(home: &Home, receipt: Option<&Receipt>) -> Self {
        let genesis = home.genesis();
        let (name, role, fingerprint) = match home.identity() {
            Identity::Member(keys) => (
                home.terms().name(keys.id),
                "member",
                Fingerprint::of_key(keys.key.verifying_key()),
            ),
            Identity::Applicant(keys) => {
                let application = &keys.application;
                (application.name.to_string(), "applicant", Fingerprint(application.fingerprint()))
            }
            Identity::Owner(keys) => {
                (keys.name.as_str().into(), "owner", Fingerprint::of_key(keys.id().key()))
            }
            Identity::User(keys) => {
                let fingerprint = Fingerprint::of_user(genesis.chain(), &keys.key.point());
                (keys.name.as_str().into(), "user", fingerprint)
            }
        };
        let (joined, entry) = receipt.map(|it| (it.header.time, it.entry.id())).unzip();
        Self { name, role, fingerprint, joined, entry }
    }
}

impl Network {
    async fn owner_entry(&self, owner: OwnerId) -> Result<Vec<Receipt>, Error> {
        let view = self.survey().await?;
        let catalogue = self.catalogue(view.catalogue()).await?;
        let ids = Vec::from_iter(catalogue.owners().get(&owner).map(Body::id));
        self.receipts(view.height(), &ids).await
    }

    /// Those of everyone on the user's page of credentials: to ask for one would name the user.
    async fn user_entries(&self, user: &UserKeys) -> Result<Vec<Receipt>, Error> {
        let floor = self.survey().await?.height();
        let all = self.entries_at(floor, Some(Kind::User), Period::default()).await?;
        let page = all.chunks(Page::SIZE as usize).nth((user.serial / Page::SIZE) as usize);
        let ids: Vec<_> = page.unwrap_or_default().iter().map(|entry| entry.id).collect();
        self.receipts(floor, &ids).await
    }
}
