//! An S3-compatible object store, for threads that block. Every wait on it is bounded.
//!
//! Only a read gives `NotFound`, and only on the store's own word, `NoSuchKey`: a bare 404 may be a
//! gateway's. Any other failure is [`Unanswered`], and the object may well be sound.

mod connection;
mod deposit;
mod failure;
mod objects;
mod request;
#[cfg(test)]
mod tests;
mod versions;

use std::{
    io::{self, Read},
    ops::Range,
    path::Path,
    sync::Arc,
    time::Duration,
};

use futures::TryStreamExt;
use object_store::{
    Attribute, ClientOptions, GetOptions, ObjectStore, ObjectStoreExt, path::Path as Key,
};
use parking_lot::Mutex;
use rand::rngs::OsRng;
use tokio::runtime::{Handle, Runtime};
use tracedoor_api::{BucketFault, TlsFault, VersionFault, stream::Inflow};
use tracedoor_config::Home;
use tracedoor_crypto::Bytes;

use self::{connection::Connection, deposit::Unfinished, failure::Failed};
pub(super) use self::{failure::Unanswered, objects::Object, versions::ObjectListing};
use crate::Error;

/// For an answer, and for each further part of one.
const PATIENCE: Duration = Duration::from_secs(20);
const PROBE_PATIENCE: Duration = Duration::from_secs(5);

pub(crate) struct Bucket {
    connection: Connection,
    /// This member's own part of the bucket, so that several can share one.
    root: Key,
    fault: Mutex<Option<(BucketFault, Option<TlsFault>)>>,
    version_fault: Mutex<Option<VersionFault>>,
    /// Whether the store gave the latest probe's object a version. It is held during a probe, since
    /// probes share one object.
    versioned: Mutex<Option<bool>>,
    unfinished: Mutex<Unfinished>,
    handle: Handle,
    /// Its own, since a stopped node is checked outside any.
    runtime: Option<Runtime>,
}

#[cfg(feature = "testing")]
pub(super) fn reads_answer(xml: &[u8]) -> bool {
    request::Element::parse(xml).is_some()
}

impl Bucket {
    /// The one that a node's settings name, if any. It makes no request yet.
    pub(crate) fn of(home: &Home) -> Result<Option<Arc<Self>>, Error> {
        let Some(settings) = home.settings()?.s3 else { return Ok(None) };
        let connection = Connection::new(&settings, home.dir(), ClientOptions::new())?;
        let chain = home.genesis().chain();
        let member = home.member()?.id.0;
        Self::new(connection, format!("{}/{chain:.16}/{member}", settings.prefix).into()).map(Some)
    }

    fn new(connection: Connection, root: Key) -> Result<Arc<Self>, Error> {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build();
        let runtime = runtime.map_err(|cause| Error::ObjectStore(cause.to_string()))?;
        Ok(Arc::new(Self {
            connection,
            root,
            fault: Mutex::default(),
            version_fault: Mutex::default(),
            versioned: Mutex::default(),
            unfinished: Mutex::default(),
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
        }))
    }

    /// The URL of this member's part of the bucket.
    pub(super) fn url(&self) -> String {
        format!("{}/{}", self.connection.url, self.root)
    }

    /// Reads the key again. One that cannot be read, as while it is being written, changes nothing.
    pub(super) fn renew_key(&self, home: &Home) {
        if let Some(settings) = home.settings().ok().and_then(|settings| settings.s3) {
            drop(self.connection.renew_key(&settings, home.dir()));
        }
    }

    /// What went wrong last, unless a [probe](Self::probe) has passed since.
    pub(super) fn fault(&self) -> Option<BucketFault> {
        self.fault.lock().map(|(fault, _)| fault)
    }

    /// What TLS had against the store, if that is the cause of its fault.
    pub(super) fn tls_fault(&self) -> Option<TlsFault> {
        self.fault.lock().and_then(|(_, tls)| tls)
    }

    /// Notes that the store has not kept what it was given.
    pub(super) fn spoiled(&self, cause: impl ToString) -> io::Error {
        self.failed(Failed::new(BucketFault::Wrong, cause))
    }

    fn failed(&self, Failed { fault, tls, cause, .. }: Failed) -> io::Error {
        // If the failure has no kind, what is known already says more.
        let fault = fault.or(self.fault()).unwrap_or(BucketFault::Down);
        if self.fault.lock().replace((fault, tls)) != Some((fault, tls)) {
            tracing::error!(%cause, "{fault}");
        }
        io::Error::other(Unanswered::Store(cause))
    }

    fn attempt<T>(
        &self,
        patience: Duration,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> Result<T, Failed> {
        match self.handle.block_on(async { tokio::time::timeout(patience, request).await }) {
            Ok(answer) => answer.map_err(|cause| Failed::of(&cause)),
            Err(_) => Err(Failed::new(BucketFault::Slow, "it did not answer in time")),
        }
    }

    /// The same, but a failure is held against the store.
    fn wait<T>(
        &self,
        patience: Duration,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> io::Result<T> {
        self.attempt(patience, request).map_err(|failed| self.failed(failed))
    }

    fn key(&self, name: &str) -> Key {
        Key::from(format!("{}/{name}", self.root))
    }

    /// Writes a small object, reads a part of it as a download would, lists it as an erasure would,
    /// and deletes it. Only this ends a fault.
    pub(super) fn probe(&self) {
        let mut versioned = self.versioned.lock();
        match self.round_trip() {
            Ok(has_version) => {
                *versioned = Some(has_version);
                if self.fault.lock().take().is_some() {
                    tracing::info!("the object store works again");
                }
            }
            Err(cause) if Unanswered::cause_of(&cause).is_some() => {}
            Err(_) => drop(self.spoiled("a test object did not come back")),
        }
    }

    /// Says whether the store gave the object a version.
    fn round_trip(&self) -> io::Result<bool> {
        let store = &self.connection.store;
        let key = &self.key("probe/probe");
        let sent = Bytes::<16>::random(&mut OsRng).0;
        let there_and_back = async {
            let version = store.put(key, sent.to_vec().into()).await?.version;
            let kept = store.get_range(key, 1..sent.len() as u64).await?;
            Ok((version.filter(|id| id != "null"), kept == sent[1..]))
        };
        let (version, is_same) = self.wait(PROBE_PATIENCE, there_and_back)?;
        let listed = self.list_within(PROBE_PATIENCE, Some("probe"));
        let came_back = !listed.map_err(|failed| self.failed(failed))?.is_empty() && is_same;
        // By its version if it has one, or each probe would leave a version behind.
        if version.is_none() || !self.delete_versions(key, version.as_slice())? {
            self.wait(PROBE_PATIENCE, store.delete(key))?;
        }
        came_back.then_some(version.is_some()).ok_or(io::ErrorKind::InvalidData.into())
    }

    fn gives_version_ids(&self) -> io::Result<bool> {
        if self.versioned.lock().is_none() {
            self.probe();
        }
        let unknown = || io::Error::other(Unanswered::Store("it takes no test object".into()));
        self.versioned.lock().ok_or_else(unknown)
    }

    /// For a read that failed. If the store works, the trouble is with that one object.
    fn blame(&self, failed: Failed) -> io::Error {
        if failed.fault == Some(BucketFault::Slow) {
            return self.failed(failed);
        }
        self.probe();
        io::Error::other(match self.fault() {
            Some(_) => Unanswered::Store(failed.cause),
            None => Unanswered::Object(failed.cause),
        })
    }

    /// An object, or a part of it that is not empty.
    pub(super) fn read(
        self: &Arc<Self>,
        name: &str,
        range: Option<Range<u64>>,
    ) -> io::Result<impl Read + use<>> {
        let options = GetOptions { range: range.map(Into::into), ..GetOptions::default() };
        let answer =
            self.attempt(PATIENCE, self.connection.store.get_opts(&self.key(name), options));
        let answer = answer.map_err(|failed| match failed.code.as_deref() {
            Some("NoSuchKey") => io::ErrorKind::NotFound.into(),
            _ => self.blame(failed),
        })?;
        // Or a gateway's page would pass for a damaged object.
        if answer.attributes.get(&Attribute::ContentType).is_some_and(|it| it.contains("html")) {
            return Err(self.blame(Failed::foreign()));
        }
        let _runtime = self.handle.enter();
        Ok(Download(
            self.clone(),
            Inflow::new(answer.into_stream().map_err(io::Error::other), PATIENCE),
        ))
    }

    /// In a bucket with versioning this only hides the object: see [`Self::purge`].
    pub(super) fn delete(&self, name: &str) -> io::Result<()> {
        self.wait(PATIENCE, self.connection.store.delete(&self.key(name)))
    }
}

impl Drop for Bucket {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

struct Download(Arc<Bucket>, Inflow);

impl Read for Download {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.1.read(into).map_err(|cause| {
            self.0.blame(match cause.kind() {
                io::ErrorKind::TimedOut => Failed::new(BucketFault::Slow, cause),
                _ => Failed::of(&cause),
            })
        })
    }
}

/// For the benchmark: how long a node's store takes by itself to take a file, and to give it back.
#[doc(hidden)]
pub fn time_object_store(home: &Home, file: &Path) -> Result<[Duration; 2], Error> {
    let bucket = Bucket::of(home)?.ok_or(Error::ObjectStore("there is none".into()))?;
    let timed = || {
        let start = std::time::Instant::now();
        let mut deposit = bucket.write("yardstick");
        io::copy(
            &mut io::BufReader::with_capacity(1 << 20, std::fs::File::open(file)?),
            &mut deposit,
        )?;
        deposit.finish()?;
        let put = start.elapsed();
        io::copy(&mut bucket.read("yardstick", None)?, &mut io::sink())?;
        let got = start.elapsed() - put;
        bucket.delete("yardstick").map(|()| [put, got])
    };
    timed().map_err(|cause| Error::ObjectStore(cause.to_string()))
}
