//! Saving documents. None takes its name before it has been checked against the ledger.

use std::{
    collections::VecDeque,
    fs::File,
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use tracedoor_api::{
    BATCH,
    stream::{WriteBehind, blocking},
};
use tracedoor_config::files;

use super::{
    Match, User,
    download::{DownloadError, Sink, receive},
    paths::{Folder, Spot},
};
use crate::{Error, Stage};

/// Up to this many files are synced one by one, and more than that all at once.
const FEW: usize = 64;

impl User {
    /// One document's content, in memory.
    pub async fn read(&self, document: &Match) -> Result<Vec<u8>, Error> {
        Ok(self.network.unlinked().download(InMemory(document.clone(), Vec::new())).await?.1)
    }

    /// Saves documents in `dir`, and gives each one's path below it.
    ///
    /// A name never leads outside `dir`, and no file is overwritten: where a name is taken, the
    /// document's id is added to it. `progress` is told each further count of bytes.
    ///
    /// An unfinished document has no name, so no crash leaves one. On a file system that cannot do
    /// that, it is `tracedoor-unfinished-*` in `dir`.
    ///
    /// A document that does not decrypt is an error, once all the others are saved.
    pub async fn save(
        &self,
        documents: &[Match],
        dir: &Path,
        progress: impl Fn(u64) + Send + 'static,
    ) -> Result<Vec<PathBuf>, Error> {
        files::make_dir(dir)?;
        let network = self.network.unlinked();
        let meter =
            network.progress().begin(Stage::Downloading, Some(Match::total_size(documents)));
        let progress = move |bytes| {
            progress(bytes);
            meter.add(bytes)
        };
        let mut saver = Saver::new(dir, documents.len(), Box::new(progress));
        let by_project = documents.chunk_by(|a, b| a.project() == b.project());
        for batch in by_project.flat_map(|run| run.chunks(BATCH)) {
            saver.queue.extend(batch.iter().map(|document| (document.clone(), PathBuf::new())));
            saver = network.download(saver).await?;
        }
        blocking(move || saver.finish()).await
    }
}

fn undecryptable(Match { name, owner, .. }: &Match, rest: &str) -> Error {
    let owner = owner.as_str();
    Error::invalid(format!("\"{name}\" does not decrypt: ask {owner} to upload it again{rest}"))
}

struct InMemory(Match, Vec<u8>);

impl Sink for InMemory {
    fn wanted(&self) -> impl Iterator<Item = &Match> {
        std::iter::once(&self.0)
    }

    fn take(&mut self, from: &mut impl Read) -> Result<(), DownloadError> {
        self.1.clear();
        let keep = |chunk: &[u8]| {
            self.1.extend_from_slice(chunk);
            Ok(())
        };
        receive(&self.0, from, keep)?
            .then_some(())
            .ok_or_else(|| DownloadError::Local(undecryptable(&self.0, "")))
    }
}

/// Takes each further count of bytes, and can stop the work.
type OnProgress = Box<dyn Fn(u64) -> Result<(), Error> + Send>;

pub(super) struct Saver {
    pub(super) folder: Folder,
    /// Each with the folder below the root in which its name starts.
    pub(super) queue: VecDeque<(Match, PathBuf)>,
    paths: Vec<PathBuf>,
    /// The first that did not decrypt. One owner's bad document must not hold up the rest.
    spoilt: Option<Match>,
    sync_each: bool,
    progress: OnProgress,
}

impl Saver {
    pub(super) fn new(dir: &Path, documents: usize, progress: OnProgress) -> Self {
        Self {
            folder: Folder::new(dir),
            queue: VecDeque::new(),
            spoilt: None,
            paths: Vec::with_capacity(documents),
            sync_each: documents <= FEW || !cfg!(target_os = "linux"),
            progress,
        }
    }

    pub(super) fn failed(&self) -> impl Fn(io::Error) -> Error + use<> {
        let root = self.folder.root.clone();
        move |cause| tracedoor_config::Error::io("write in", &root)(cause).into()
    }

    pub(super) fn finish(self) -> Result<Vec<PathBuf>, Error> {
        let sync = |dir: &Path| File::open(self.folder.root.join(dir))?.sync_all();
        if self.sync_each {
            let dirs = self.paths.iter().flat_map(|path| path.ancestors().skip(1));
            let dirs: std::collections::BTreeSet<_> = dirs.collect();
            dirs.into_iter().try_for_each(sync).map_err(self.failed())?;
        } else {
            #[cfg(target_os = "linux")]
            File::open(&self.folder.root)
                .and_then(|root| Ok(rustix::fs::syncfs(root)?))
                .map_err(self.failed())?;
        }
        let rest = ". Every document that does decrypt is saved";
        self.spoilt.map_or(Ok(self.paths), |spoilt| Err(undecryptable(&spoilt, rest)))
    }
}

impl Sink for Saver {
    fn wanted(&self) -> impl Iterator<Item = &Match> {
        self.queue.iter().map(|(document, _)| document)
    }

    fn take(&mut self, from: &mut impl Read) -> Result<(), DownloadError> {
        let failed = self.failed();
        let local = |cause| DownloadError::Local(failed(cause));
        while let Some((document, within)) = self.queue.front() {
            let draft = files::Draft::within(&self.folder.root).map_err(local)?;
            let mut to = WriteBehind::uncached(draft.file());
            let opened = receive(document, from, |chunk| {
                (self.progress)(chunk.len() as u64)?;
                to.write_all(chunk).map_err(&failed)
            })?;
            if !opened {
                let spoilt = self.queue.pop_front().map(|(document, _)| document);
                self.spoilt = self.spoilt.take().or(spoilt);
                continue;
            }
            let spot = self.folder.spot(within, &document.name, document.id, document.size);
            let path = match spot.map_err(local)? {
                Spot::Saved(path) => path,
                Spot::Free(path) => {
                    if self.sync_each {
                        draft.file().sync_all().map_err(local)?;
                    }
                    draft.create_unsynced(&self.folder.root.join(&path)).map_err(local)?;
                    path
                }
            };
            self.paths.push(path);
            self.queue.pop_front();
        }
        Ok(())
    }
}
