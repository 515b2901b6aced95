//! An S3-compatible object store, for threads that block. Every wait on it is bounded.

use std::{
    io::{self, Read, Write},
    ops::Range,
    path::Path,
    sync::Arc,
    time::{Duration, SystemTime},
};

use futures::{StreamExt, TryStreamExt};
use object_store::{
    ClientOptions, GetOptions, ObjectStore, ObjectStoreExt, RetryConfig, WriteMultipart,
    aws::{AmazonS3, AmazonS3Builder},
    path::Path as Key,
};
use parking_lot::Mutex;
use rand::rngs::OsRng;
use tokio::runtime::{Handle, Runtime};
use tracedoor_client::api::{BucketFault, stream::Inflow};
use tracedoor_config::{Home, S3Credentials, S3Settings, files};
use tracedoor_crypto::Bytes;

use crate::Error;

/// For an answer, and for each further part of one.
const PATIENCE: Duration = Duration::from_secs(20);
const PROBE_PATIENCE: Duration = Duration::from_secs(5);
/// S3 takes 10,000 parts, and the largest document needs 8,200 of these.
const PART_BYTES: usize = 8 << 20;
const PARTS_AT_ONCE: usize = 3;

/// The store failed, so nothing follows about what it holds.
#[derive(Debug, thiserror::Error)]
#[error("the object store failed: {0}")]
pub(super) struct StoreFailed(String);

impl StoreFailed {
    pub(super) fn is_cause_of(error: &io::Error) -> bool {
        error.get_ref().is_some_and(|cause| cause.is::<Self>())
    }
}

pub(crate) struct Bucket {
    store: AmazonS3,
    /// This member's own part of the bucket, so that several can share one.
    root: Key,
    fault: Mutex<Option<BucketFault>>,
    /// Probes share one object.
    probing: Mutex<()>,
    handle: Handle,
    /// Its own, since a stopped node is checked outside any.
    runtime: Option<Runtime>,
}

pub(super) struct Object {
    /// Below the root.
    pub(super) name: String,
    pub(super) age: Duration,
}

impl Bucket {
    /// The one that a node's settings name, if any. It makes no request yet.
    pub(crate) fn of(home: &Home) -> Result<Option<Arc<Self>>, Error> {
        let Some(settings) = home.settings()?.s3 else { return Ok(None) };
        let unusable = |cause: &dyn std::fmt::Display| Error::ObjectStore(cause.to_string());
        let store = client(&settings, home.dir())?.build().map_err(|cause| unusable(&cause))?;
        let (chain, member) = (home.genesis().chain(), home.member()?.id.0);
        let root = Key::from(format!("{}/{chain:.16}/{member}", settings.prefix));
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build();
        let runtime = runtime.map_err(|cause| unusable(&cause))?;
        let ((fault, probing), handle) = (Default::default(), runtime.handle().clone());
        Ok(Some(Arc::new(Self { store, root, fault, probing, handle, runtime: Some(runtime) })))
    }

    /// What went wrong last, unless a [probe](Self::probe) has passed since.
    pub(super) fn fault(&self) -> Option<BucketFault> {
        *self.fault.lock()
    }

    pub(super) fn failed(&self, fault: BucketFault, cause: impl ToString) -> io::Error {
        let cause = cause.to_string();
        if self.fault.lock().replace(fault) != Some(fault) {
            tracing::error!(%cause, "{fault}");
        }
        io::Error::other(StoreFailed(cause))
    }

    /// An object that is not there is `NotFound`, and no fault.
    fn wait<T>(
        &self,
        patience: Duration,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> io::Result<T> {
        use object_store::Error::{NotFound, PermissionDenied, Unauthenticated};
        match self.handle.block_on(async { tokio::time::timeout(patience, request).await }) {
            Ok(Ok(answer)) => Ok(answer),
            Ok(Err(NotFound { .. })) => Err(io::ErrorKind::NotFound.into()),
            Ok(Err(cause @ (PermissionDenied { .. } | Unauthenticated { .. }))) => {
                Err(self.failed(BucketFault::Refused, cause))
            }
            // A failed listing has no kind, so its words or what is known already say more.
            Ok(Err(cause)) if cause.to_string().contains("403 Forbidden") => {
                Err(self.failed(BucketFault::Refused, cause))
            }
            Ok(Err(cause)) => Err(self.failed(self.fault().unwrap_or(BucketFault::Down), cause)),
            Err(_) => Err(self.failed(BucketFault::Slow, "it did not answer in time")),
        }
    }

    fn key(&self, name: &str) -> Key {
        Key::from(format!("{}/{name}", self.root))
    }

    /// Writes a small object, reads a part of it as a download would, lists it as an erasure would,
    /// and deletes it. Only this ends a fault.
    pub(super) fn probe(&self) {
        let _alone = self.probing.lock();
        let (key, sent) = (&self.key("probe/probe"), Bytes::<16>::random(&mut OsRng).0);
        let round_trip = async {
            self.store.put(key, sent.to_vec().into()).await?;
            let kept = self.store.get_range(key, 1..sent.len() as u64).await?;
            let listed = self.store.list(Some(&self.key("probe"))).try_next().await?;
            self.store.delete(key).await.map(|()| (kept, listed))
        };
        match self.wait(PROBE_PATIENCE, round_trip) {
            Ok((kept, Some(_))) if kept == sent[1..] => {
                if self.fault.lock().take().is_some() {
                    tracing::info!("the object store works again");
                }
            }
            Err(cause) if StoreFailed::is_cause_of(&cause) => {}
            _ => drop(self.failed(BucketFault::Wrong, "a test object did not come back")),
        }
    }

    /// If the store works and yet fails to give an object, it is that object which is bad.
    fn blame(&self, error: io::Error) -> io::Error {
        if !StoreFailed::is_cause_of(&error) || self.fault() == Some(BucketFault::Slow) {
            return error;
        }
        self.probe();
        if self.fault().is_some() { error } else { io::Error::other(error.to_string()) }
    }

    /// An object, or a part of it that is not empty.
    pub(super) fn read(
        self: &Arc<Self>,
        name: &str,
        range: Option<Range<u64>>,
    ) -> io::Result<impl Read + use<>> {
        let options = GetOptions { range: range.map(Into::into), ..GetOptions::default() };
        let answer = self.wait(PATIENCE, self.store.get_opts(&self.key(name), options));
        let answer = answer.map_err(|error| self.blame(error))?;
        let _runtime = self.handle.enter();
        Ok(Download(
            self.clone(),
            Inflow::new(answer.into_stream().map_err(io::Error::other), PATIENCE),
        ))
    }

    pub(super) fn write(&self, name: &str) -> Deposit<'_> {
        let (part, sent, parts) = Default::default();
        Deposit { bucket: self, key: self.key(name), part, sent, parts }
    }

    /// Everything in one folder, or in all.
    pub(super) fn list(&self, folder: Option<&str>) -> io::Result<Vec<Object>> {
        let (mut listing, mut all) =
            (self.store.list(Some(&self.key(folder.unwrap_or("")))), Vec::new());
        while let Some(found) = self.wait(PATIENCE, async { listing.next().await.transpose() })? {
            let age = SystemTime::from(found.last_modified).elapsed().unwrap_or_default();
            let name = found.location.prefix_match(&self.root).map(Key::from_iter);
            all.extend(name.map(|name| Object { name: name.into(), age }));
        }
        Ok(all)
    }

    pub(super) fn delete(&self, name: &str) -> io::Result<()> {
        match self.wait(PATIENCE, self.store.delete(&self.key(name))) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
            other => other,
        }
    }
}

impl Drop for Bucket {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

/// It starts from nothing, so no variable of the environment gives it another store or identity.
fn client(settings: &S3Settings, home: &Path) -> Result<AmazonS3Builder, Error> {
    let options = ClientOptions::new().with_allow_http(true).with_timeout_disabled();
    let retry = RetryConfig { max_retries: 3, retry_timeout: PATIENCE, ..RetryConfig::default() };
    let builder = AmazonS3Builder::new().with_client_options(options).with_retry(retry);
    let builder = builder.with_region(&settings.region).with_bucket_name(&settings.bucket);
    let builder = settings.endpoint.iter().fold(builder, AmazonS3Builder::with_endpoint);
    let S3Credentials::Key { id, secret_file } = &settings.credentials else { return Ok(builder) };
    const EXPECTED: &str = "the secret of an S3 access key";
    let path = home.join(secret_file);
    let secret = files::read_text(&path, EXPECTED, 4096)?;
    if secret.split_whitespace().count() != 1 {
        let cause = "it must hold the secret alone, on one line";
        return Err(tracedoor_config::Error::invalid(&path, EXPECTED, cause).into());
    }
    Ok(builder.with_access_key_id(id).with_secret_access_key(secret.trim()))
}

struct Download(Arc<Bucket>, Inflow);

impl Read for Download {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.1.read(into).map_err(|cause| match cause.kind() {
            io::ErrorKind::TimedOut => self.0.failed(BucketFault::Slow, cause),
            _ => self.0.blame(self.0.failed(BucketFault::Down, cause)),
        })
    }
}

/// An object that is being written. It exists only once it is finished.
pub(super) struct Deposit<'a> {
    bucket: &'a Bucket,
    key: Key,
    /// What has come since the last part was sent.
    part: Vec<u8>,
    /// Parts on their way. Each is filled again, since fresh memory costs more than the copying.
    sent: Vec<bytes::Bytes>,
    parts: Option<WriteMultipart>,
}

impl Deposit<'_> {
    /// Returns once the store has all of it.
    pub(super) fn finish(mut self) -> io::Result<()> {
        let (bucket, last) = (self.bucket, std::mem::take(&mut self.part));
        match self.parts.take() {
            // A store may take long to join the parts.
            Some(mut parts) => bucket.wait(30 * PATIENCE, async {
                parts.put(last.into());
                parts.finish().await
            }),
            None => bucket.wait(PATIENCE, bucket.store.put(&self.key, last.into())),
        }
        .map(drop)
    }

    fn send_part(&mut self) -> io::Result<()> {
        let bucket = self.bucket;
        let parts = match &mut self.parts {
            Some(parts) => parts,
            None => {
                let begun = bucket.wait(PATIENCE, bucket.store.put_multipart(&self.key))?;
                self.parts.insert(WriteMultipart::new_with_chunk_size(begun, PART_BYTES))
            }
        };
        let full = bytes::Bytes::from(std::mem::take(&mut self.part));
        self.sent.push(full.clone());
        bucket.wait(3 * PATIENCE, async {
            parts.put(full);
            parts.wait_for_capacity(PARTS_AT_ONCE).await
        })?;
        self.part = match self.sent.iter().position(bytes::Bytes::is_unique) {
            Some(done) => self.sent.swap_remove(done).into(),
            None => Vec::with_capacity(PART_BYTES),
        };
        self.part.clear();
        Ok(())
    }
}

impl Write for Deposit<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.part.len() == PART_BYTES && !bytes.is_empty() {
            self.send_part()?;
        }
        self.part.write(&bytes[..bytes.len().min(PART_BYTES - self.part.len())])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Deposit<'_> {
    fn drop(&mut self) {
        let abort =
            |parts: WriteMultipart| async { tokio::time::timeout(PATIENCE, parts.abort()).await };
        self.parts.take().map(|parts| self.bucket.handle.spawn(abort(parts)));
    }
}

/// For the benchmark: how long a node's store takes by itself to take a file, and to give it back.
#[doc(hidden)]
pub fn time_object_store(home: &Home, file: &Path) -> Result<[Duration; 2], Error> {
    let bucket = Bucket::of(home)?.ok_or(Error::ObjectStore("there is none".into()))?;
    let timed = || {
        let (start, mut deposit) = (std::time::Instant::now(), bucket.write("yardstick"));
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
