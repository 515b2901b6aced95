//! Writing an object, in parts if it is large.
//!
//! The parts of an upload that never finishes stay in the store, where no listing of objects shows
//! them and no erasure reaches them. So every such upload is aborted, also after a crash.

use std::io::{self, Write};

use hyper::Method;
use object_store::{
    MultipartId, ObjectStoreExt,
    multipart::{MultipartStore, PartId},
    path::Path as Key,
};
use tokio::task::JoinSet;
use tracedoor_api::BucketFault;

use super::{Bucket, PATIENCE};

/// S3 takes 10,000 parts, and the largest document needs 8,200 of these.
const PART_BYTES: usize = 8 << 20;
const PARTS_AT_ONCE: usize = 3;

/// The uploads in parts that this process has begun, and that the store may still have.
#[derive(Default)]
pub(super) struct Unfinished {
    under_way: Vec<Key>,
    failed: Vec<(Key, MultipartId)>,
}

/// An object that is being written. It exists only once it is finished.
pub(in crate::cs) struct ObjectWriter<'a> {
    bucket: &'a Bucket,
    key: Key,
    /// What has come since the last part was sent.
    part: Vec<u8>,
    /// Parts on their way. Each is filled again, since fresh memory costs more than the copying.
    sent: Vec<bytes::Bytes>,
    /// The store's name for the upload, from its first part until it is complete.
    upload: Option<MultipartId>,
    sending: JoinSet<object_store::Result<(usize, PartId)>>,
    taken: Vec<(usize, PartId)>,
}

impl Bucket {
    pub(in crate::cs) fn write(&self, name: &str) -> ObjectWriter<'_> {
        let key = self.key(name);
        self.unfinished.lock().under_way.push(key.clone());
        ObjectWriter {
            bucket: self,
            key,
            part: Vec::new(),
            sent: Vec::new(),
            upload: None,
            sending: JoinSet::new(),
            taken: Vec::new(),
        }
    }

    /// Aborts the uploads that have failed. Those that the store does not answer for are kept for
    /// the next call.
    pub(in crate::cs) fn abort_failed_uploads(&self) {
        let failed = std::mem::take(&mut self.unfinished.lock().failed);
        for (key, id) in failed {
            match self.attempt(PATIENCE, self.connection.store.abort_multipart(&key, &id)) {
                Ok(()) => {}
                Err(failed) if failed.code.as_deref() == Some("NoSuchUpload") => {}
                Err(failed) if failed.fault == Some(BucketFault::Refused) => tracing::warn!(
                    object = %key,
                    "cannot abort an unfinished upload: allow the key s3:AbortMultipartUpload"
                ),
                Err(_) => self.unfinished.lock().failed.push((key, id)),
            }
        }
    }

    /// Finds the uploads that an earlier run left unfinished, if the store lists them. What does
    /// not fit in one answer is found the next time.
    pub(in crate::cs) fn find_failed_uploads(&self) {
        let prefix = format!("{}/", self.root);
        let query = [("prefix", prefix.as_str()), ("uploads", "")];
        let Ok(listing) = self.exchange(PATIENCE, &Method::GET, None, &query) else { return };
        let mut unfinished = self.unfinished.lock();
        for upload in listing.children("Upload") {
            let Some((key, id)) = upload.text_of("Key").zip(upload.text_of("UploadId")) else {
                continue;
            };
            let found = (Key::from(key), id.to_owned());
            if key.starts_with(&prefix)
                && !unfinished.under_way.contains(&found.0)
                && !unfinished.failed.contains(&found)
            {
                unfinished.failed.push(found);
            }
        }
    }
}

impl ObjectWriter<'_> {
    /// Returns once the store has all of it.
    pub(in crate::cs) fn finish(mut self) -> io::Result<()> {
        let store = &self.bucket.connection.store;
        let Some(id) = self.upload.clone() else {
            let whole = std::mem::take(&mut self.part);
            return self.bucket.wait(PATIENCE, store.put(&self.key, whole.into())).map(drop);
        };
        self.start_part(&id);
        self.await_parts(0)?;
        self.taken.sort_by_key(|(index, _)| *index);
        let parts = self.taken.drain(..).map(|(_, part)| part).collect();
        // A store may take long to join the parts.
        self.bucket.wait(30 * PATIENCE, store.complete_multipart(&self.key, &id, parts))?;
        self.upload = None;
        Ok(())
    }

    fn send_part(&mut self) -> io::Result<()> {
        let id = match self.upload.clone() {
            Some(id) => id,
            None => {
                let begin = self.bucket.connection.store.create_multipart(&self.key);
                self.upload.insert(self.bucket.wait(PATIENCE, begin)?).clone()
            }
        };
        self.start_part(&id);
        self.await_parts(PARTS_AT_ONCE - 1)?;
        self.part = match self.sent.iter().position(bytes::Bytes::is_unique) {
            Some(done) => self.sent.swap_remove(done).into(),
            None => Vec::with_capacity(PART_BYTES),
        };
        self.part.clear();
        Ok(())
    }

    fn start_part(&mut self, id: &MultipartId) {
        let bytes = bytes::Bytes::from(std::mem::take(&mut self.part));
        self.sent.push(bytes.clone());
        let index = self.taken.len() + self.sending.len();
        let store = self.bucket.connection.store.clone();
        let key = self.key.clone();
        let id = id.clone();
        let send =
            async move { Ok((index, store.put_part(&key, &id, index, bytes.into()).await?)) };
        self.sending.spawn_on(send, &self.bucket.handle);
    }

    /// Waits until no more than `most` parts are on their way.
    fn await_parts(&mut self, most: usize) -> io::Result<()> {
        while self.sending.len() > most {
            let next = async { self.sending.join_next().await.transpose()?.transpose() };
            self.taken.extend(self.bucket.wait(3 * PATIENCE, next)?);
        }
        Ok(())
    }
}

impl Write for ObjectWriter<'_> {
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

impl Drop for ObjectWriter<'_> {
    fn drop(&mut self) {
        self.sending.abort_all();
        let mut unfinished = self.bucket.unfinished.lock();
        if let Some(at) = unfinished.under_way.iter().position(|key| *key == self.key) {
            unfinished.under_way.swap_remove(at);
        }
        unfinished.failed.extend(self.upload.take().map(|id| (self.key.clone(), id)));
    }
}
