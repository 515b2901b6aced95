//! An owner: uploads, lists and erases its own documents.

mod batch;
mod choice;
mod copies;
mod digest;
mod erase;
mod heads;
mod hints;
mod holdings;
mod journal;
mod outdated;
mod periods;
mod replace;
mod run;
mod send;
mod upload;
mod void;

use std::{fs::File, path::PathBuf, sync::Arc};

use serde::Serialize;
use tracedoor_config::{Home, OwnerKeys, files};
use tracedoor_crypto::{
    Keyword,
    segment::{DocumentId, Slot},
};
use tracedoor_ledger::entry::SegmentId;

pub use choice::Choice;
pub use erase::Erased;
pub use hints::Buckets;
pub use outdated::Outdated;
pub use periods::Exposure;
pub use replace::Replacement;
pub use run::{UploadOptions, Uploaded};

use crate::{Error, IdPrefix, Network, Options, api::stream::blocking, profile::Papers};

/// One of an owner's documents.
#[derive(Clone, Serialize)]
#[non_exhaustive]
pub struct Stored {
    /// The hash of its name and content.
    pub id: DocumentId,
    /// Its name.
    pub name: String,
    /// Its length in bytes.
    pub size: u64,
    /// The segment that it is in.
    pub segment: SegmentId,
    /// What it is found under, sorted. `None` if this home has lost the segment's journal.
    pub keywords: Option<Vec<Arc<Keyword>>>,
    #[serde(skip)]
    slot: Slot,
}

impl std::fmt::Debug for Stored {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Stored").field("segment", &self.segment).finish_non_exhaustive()
    }
}

/// An enrolled owner.
#[derive(Debug, Clone)]
pub struct Owner {
    keys: Arc<OwnerKeys>,
    /// Where its journals are.
    dir: PathBuf,
    network: Network,
}

impl Owner {
    /// Needs an owner's home.
    pub fn new(home: &Home, options: &Options) -> Result<Self, Error> {
        let (keys, dir) = (Arc::new(home.owner()?.clone()), home.dir().join("journal"));
        Papers::check_vocabulary(home, &keys.vocabulary)?;
        Ok(Self { keys, dir, network: Network::new(home, options)? })
    }

    /// The network, as this owner sees it.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Its documents, by name.
    pub async fn documents(&self) -> Result<Vec<Stored>, Error> {
        self.chosen(&Choice::default()).await
    }

    /// The whole id of one of its segments. A whole id is taken as it is.
    pub async fn segment(&self, id: &IdPrefix) -> Result<SegmentId, Error> {
        if let Some(whole) = id.whole() {
            return Ok(whole);
        }
        let own = self.shelf().await?.segments.iter().map(|segment| segment.id).collect();
        id.pick(&own)?.ok_or_else(|| {
            let hint = "`tracedoor void` alone lists those that are lost";
            Error::invalid(format!("this owner has no segment whose id starts with {id}: {hint}"))
        })
    }

    /// Waits until no other process is changing this owner's documents. That one's own waits are
    /// bounded, and its lock ends with it.
    async fn lock(&self) -> Result<File, Error> {
        files::make_dir(&self.dir)?;
        let path = self.dir.join("lock");
        blocking(move || {
            let locked = File::create(&path).and_then(|file| file.lock().map(|()| file));
            Ok(locked.map_err(tracedoor_config::Error::io("lock", &path))?)
        })
        .await
    }
}
