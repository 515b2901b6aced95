//! Downloading documents. None takes its name before it has been checked against the ledger.

use std::{
    collections::VecDeque,
    fs::File,
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use tracedoor_config::{Role, files};
use tracedoor_crypto::{
    Bytes,
    segment::{Title, sealed_size},
};
use tracedoor_ledger::Height;

use super::{
    Match, User,
    paths::{Folder, Spot},
};
use crate::{
    Error, Fault, Network,
    api::{
        BATCH, Contents,
        segment::MAX_SHARED_BYTES,
        stream::{WriteBehind, blocking},
    },
    error::ensure,
};

/// Up to this many files are synced one by one, and more than that all at once.
const FEW: usize = 64;

/// Why a download stopped: another server may do better, or nothing will.
enum Stop {
    Server(Fault),
    Local(Error),
}

/// Documents to download, and where they go.
trait Sink: Send + 'static {
    /// Those still to come.
    fn wanted(&self) -> impl Iterator<Item = &Match>;
    /// Reads them from one server's stream.
    fn take(&mut self, from: &mut impl Read) -> Result<(), Stop>;
}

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
        let mut saver = Saver {
            folder: Folder::new(dir),
            queue: VecDeque::new(),
            spoilt: None,
            paths: Vec::with_capacity(documents.len()),
            sync_each: documents.len() <= FEW || !cfg!(target_os = "linux"),
            progress: Box::new(progress),
        };
        for batch in documents.chunks(BATCH) {
            saver.queue.extend(batch.iter().cloned());
            saver = network.download(saver).await?;
        }
        blocking(move || saver.finish()).await
    }
}

impl Network {
    async fn download<S: Sink>(&self, mut sink: S) -> Result<S, Error> {
        let (mut servers, mut faults) = (self.candidates(Some(Role::Cs)).into_iter(), Vec::new());
        loop {
            let call = Contents(sink.wanted().map(|document| document.place).collect());
            if call.0.is_empty() {
                return Ok(sink);
            }
            let Some(server) = servers.next() else {
                return Err(self.failed("download the documents", faults));
            };
            let taken;
            (taken, sink) = match self.stream(server, Height(0), &call).await {
                Ok(mut inflow) => blocking(move || (sink.take(&mut inflow), sink)).await,
                Err(fault) => (Err(Stop::Server(fault)), sink),
            };
            match taken {
                Ok(()) => return Ok(sink),
                Err(Stop::Local(error)) => return Err(error),
                Err(Stop::Server(fault)) => {
                    self.note(server, &fault);
                    faults.push((server, fault));
                }
            }
        }
    }
}

/// Opens one document, chunk by chunk. False if it is what its owner committed, and yet does not
/// decrypt: that is no fault of the server's.
fn receive(
    document: &Match,
    from: &mut impl Read,
    mut write: impl FnMut(&[u8]) -> Result<(), Error>,
) -> Result<bool, Stop> {
    let broken = |cause: io::Error| Stop::Server(Fault::Broken(cause.kind().to_string()));
    let (mut stored, mut hasher, mut chunk) = ([0; 8], blake3::Hasher::new(), Vec::new());
    from.read_exact(&mut stored).map_err(broken)?;
    let stored = u64::from_le_bytes(stored);
    let mut opens = stored == sealed_size(document.size);
    if opens {
        let title = Title { id: document.id, name: String::new(), size: document.size };
        for (index, length) in (0..).zip(title.sealed_chunks()) {
            chunk.resize(length, 0);
            from.read_exact(&mut chunk).map_err(broken)?;
            hasher.update(&chunk);
            opens = opens && document.key.open_chunk(index, &mut chunk).is_ok();
            if opens {
                write(&chunk).map_err(Stop::Local)?;
            }
        }
    } else if stored > MAX_SHARED_BYTES
        || io::copy(&mut from.take(stored), &mut hasher).map_err(broken)? < stored
    {
        return Err(Stop::Server(Fault::Broken(
            "a document is not as long as its title says".into(),
        )));
    }
    let committed = Bytes(hasher.finalize().into()) == document.sealed;
    ensure(committed, "it sent a document that is not the one on the ledger")
        .map_err(Stop::Server)?;
    Ok(opens)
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

    fn take(&mut self, from: &mut impl Read) -> Result<(), Stop> {
        self.1.clear();
        let keep = |chunk: &[u8]| {
            self.1.extend_from_slice(chunk);
            Ok(())
        };
        receive(&self.0, from, keep)?
            .then_some(())
            .ok_or_else(|| Stop::Local(undecryptable(&self.0, "")))
    }
}

struct Saver {
    folder: Folder,
    queue: VecDeque<Match>,
    paths: Vec<PathBuf>,
    /// The first that did not decrypt. One owner's bad document must not hold up the rest.
    spoilt: Option<Match>,
    sync_each: bool,
    progress: Box<dyn Fn(u64) + Send>,
}

impl Saver {
    fn failed(&self) -> impl Fn(io::Error) -> Error + use<> {
        let root = self.folder.root.clone();
        move |cause| tracedoor_config::Error::io("write in", &root)(cause).into()
    }

    fn finish(self) -> Result<Vec<PathBuf>, Error> {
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
        self.queue.iter()
    }

    fn take(&mut self, from: &mut impl Read) -> Result<(), Stop> {
        let failed = self.failed();
        let local = |cause| Stop::Local(failed(cause));
        while let Some(document) = self.queue.front() {
            let draft = files::Draft::within(&self.folder.root).map_err(local)?;
            let mut to = WriteBehind::new(draft.file());
            let opened = receive(document, from, |chunk| {
                (self.progress)(chunk.len() as u64);
                to.write_all(chunk).map_err(&failed)
            })?;
            if !opened {
                let spoilt = self.queue.pop_front();
                self.spoilt = self.spoilt.take().or(spoilt);
                continue;
            }
            let spot = self.folder.spot(&document.name, document.id, document.size);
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

#[cfg(test)]
mod tests {
    use rand::rngs::OsRng;
    use tracedoor_crypto::{
        peks::OwnerSeed,
        segment::{DocumentId, Salt, Slot},
    };
    use tracedoor_ledger::entry::SegmentId;

    use super::*;

    #[test]
    fn an_owners_bad_document_is_not_blamed_on_the_server() {
        let key = OwnerSeed::random(&mut OsRng).document_key(&Salt::from(Bytes::ZERO), Slot(0));
        let mut sealed = b"text".to_vec();
        key.seal_chunk(0, &mut sealed);
        let outcome = |size, committed: &[u8], sent: &[u8]| {
            let document = Match {
                id: DocumentId(Bytes::ZERO),
                owner: std::sync::Arc::new("Clinic".parse().unwrap()),
                name: String::new(),
                size,
                place: (SegmentId(Bytes::ZERO), Slot(0)),
                key: key.clone(),
                sealed: Bytes(blake3::hash(committed).into()),
            };
            let stream = [&(sent.len() as u64).to_le_bytes(), sent].concat();
            receive(&document, &mut &stream[..], |_| Ok(()))
                .map_err(|stop| matches!(stop, Stop::Server(Fault::Dishonest(_))))
        };
        assert_eq!(outcome(4, &sealed, &sealed), Ok(true));
        assert_eq!(outcome(5, &sealed, &sealed), Ok(false));
        assert_eq!(outcome(4, &[0; 20], &[0; 20]), Ok(false));
        assert_eq!(outcome(4, &sealed, &[0; 20]), Err(true));
        assert_eq!(outcome(4, &sealed, &sealed[1..]), Err(true));
    }
}
