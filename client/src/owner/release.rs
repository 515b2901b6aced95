//! Reads an upload's files as one part of an owner is to release them.
//!
//! Pseudonyms, shifts and a feed's names depend on a key that the owner's seed gives for each project,
//! and for the pool. So files are scanned for one part, and no other part takes them.

use std::path::PathBuf;

use rand::rngs::OsRng;
use tracedoor_api::stream::blocking;
use tracedoor_crypto::release::ReleaseKey;
use tracedoor_import::{Facts, Feed, Keyed};

use super::Owner;
use crate::{
    Error, ProjectId,
    import::{Import, Options},
};

/// In what form an upload releases its files. What it leaves out is in [`Options`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Release {
    /// Releases a small document for each event, under a pseudonym, and nothing else of the files.
    pub facts: bool,
    /// Moves all of a patient's dates by the same number of days, at most this many. It needs `facts`.
    pub shift_dates: u16,
    /// Knows each document by its key, so that a later upload to the feed of this name replaces it.
    pub feed: Option<String>,
    /// A table's column of ids. It needs `feed`.
    pub key_column: Option<String>,
}

impl Release {
    /// Options with which [`Import::scan`] shows what would be released, and needs no home. The
    /// pseudonyms, shifts and names come from a random key, so no owner can upload the result.
    #[doc(hidden)]
    pub fn rehearse(&self, options: Options) -> Result<Options, Error> {
        self.apply(options, keyed(ReleaseKey::random(&mut OsRng)))
    }

    fn apply(&self, mut options: Options, keyed: Keyed) -> Result<Options, Error> {
        if self.shift_dates > 0 && !self.facts {
            return Err(Error::invalid("only facts can have shifted dates: add --facts"));
        }
        if self.key_column.is_some() && self.feed.is_none() {
            return Err(Error::invalid("only a feed has keys: add --feed, or drop --key-column"));
        }
        if self.feed.as_ref().is_some_and(|name| name.trim().is_empty()) {
            return Err(Error::invalid("the feed's name is blank: give --feed a name"));
        }
        options.facts = self.facts.then(|| {
            let mut facts = Facts::new(keyed.clone());
            facts.shift_days = self.shift_dates;
            facts
        });
        options.feed = self.feed.as_ref().map(|name| {
            let mut feed = Feed::new(name, keyed);
            feed.key_column.clone_from(&self.key_column);
            feed
        });
        Ok(options)
    }
}

fn keyed(key: ReleaseKey) -> Keyed {
    Keyed::new(move |input| key.hash(input))
}

impl Owner {
    /// [`Import::scan`], for an upload to the part that this owner is [within](Self::within). It
    /// leaves out the patients who have opted out, and knows what earlier uploads said of the others.
    pub async fn scan(
        &self,
        paths: &[PathBuf],
        options: Options,
        release: &Release,
    ) -> Result<Import, Error> {
        let mut options = release.apply(options, self.keyed(self.project()))?;
        let owner = self.clone();
        let paths = paths.to_vec();
        blocking(move || {
            let latest = owner.release_log()?;
            latest.log.complete(owner.project(), &mut options);
            let mut import = owner.network.progress().scan(&paths, &options)?;
            latest.attach_to(&mut import);
            Ok(import)
        })
        .await
    }

    /// `None` is the pool.
    pub(super) fn keyed(&self, project: Option<ProjectId>) -> Keyed {
        keyed(self.enrolled.seed.release_key(self.network.genesis().chain(), project))
    }

    /// Or one project's readers would learn the pseudonyms that another's have.
    pub(super) fn require_own_key(&self, import: &Import) -> Result<(), Error> {
        if import.options().is_keyed_by(&self.keyed(self.project())) {
            return Ok(());
        }
        Err(Error::invalid(
            "these files were not scanned by this owner for this project or pool, so their pseudonyms and names are not its own: scan them again",
        ))
    }
}
