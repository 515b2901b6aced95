//! [`Owner`], which uploads, lists and erases one owner's documents.
//!
//! Each task starts from the ledger's catalogue, so an interrupted task can be run again. An upload or
//! an erasure holds a lock in the home, so that only one process changes the documents at a time. That
//! lock does not cover a copy of the home, but the ledger takes only one segment under each sequence
//! number.

mod admission;
mod attempt;
mod attribution;
mod batch;
mod choice;
mod code_list;
mod codes;
mod contents;
mod contribution;
mod copies;
mod digest;
mod erase;
mod exposure;
mod feed;
mod heads;
mod hints;
mod holdings;
mod journal_files;
mod keyword_table;
mod late;
mod limits;
mod listing;
mod losses;
mod narrowing;
mod opt_out;
mod outdated;
mod own_patients;
mod parts;
mod patients;
mod periods;
mod read_ahead;
mod recover;
mod reissue;
mod release;
mod release_log;
mod replace;
mod review;
mod sealed;
mod send;
#[cfg(feature = "testing")]
pub(crate) mod testing;
mod titles;
mod upload;
mod uploaded;
mod void;

use std::{fs::File, path::PathBuf, sync::Arc};

use tracedoor_api::stream::blocking;
use tracedoor_config::{Home, OwnerKeys, files};
use tracedoor_ledger::entry::SegmentId;

pub use attribution::SharedDocuments;
pub use choice::Choice;
pub use code_list::CodeListReport;
pub use contribution::{Contribution, Withdrawal};
pub use erase::Erased;
pub use exposure::Exposure;
pub use hints::Buckets;
pub use limits::Limits;
pub use listing::{Listing, Stored};
pub use losses::Losses;
pub use opt_out::{OptOut, Undone};
pub use outdated::Outdated;
pub use own_patients::{OwnPatient, OwnPatients};
pub use parts::Destination;
pub use recover::{RecoverOptions, Recovered};
pub use release::Release;
pub use replace::Replacement;
pub use review::LimitsReport;
pub use uploaded::{UploadOptions, UploadReport, Uploaded};
pub use void::Missing;

use self::parts::{Part, WithdrawnParts};
use crate::{Error, IdPrefix, Network, Options, profile::EnrolmentFile};

/// An enrolled owner, or its part [within](Self::within) one project or the pool.
#[derive(Debug, Clone)]
pub struct Owner {
    /// The keys that seal and sign its segments: a collection's, or else the `enrolled` ones.
    keys: Arc<OwnerKeys>,
    enrolled: Arc<OwnerKeys>,
    part: Part,
    /// Where its copies of its journals are, those of its collections too.
    dir: PathBuf,
    network: Network,
}

impl Owner {
    /// Needs an owner's home.
    pub fn new(home: &Home, options: &Options) -> Result<Self, Error> {
        let keys = Arc::new(home.owner()?.clone());
        let dir = home.dir().join("journal");
        EnrolmentFile::check_vocabulary(home, &keys.vocabulary)?;
        let network = Network::new(home, options)?;
        Ok(Self { enrolled: keys.clone(), keys, part: Part::Unnamed, dir, network })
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
        let parts = self.parts(WithdrawnParts::LeftOut).await?;
        let live = parts.iter().flat_map(|(_, catalogue)| &catalogue.segments.live);
        let own = live.map(|segment| segment.id).collect();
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
