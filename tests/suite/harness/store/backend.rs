//! `s3s-fs`, but with versioning, able to fail as a mood says, and quick to list one segment's folder.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard},
};

use futures::TryStreamExt;
use s3s::{S3, S3Request, S3Response, S3Result, dto::*, s3_error};
use s3s_fs::FileSystem;
use tokio::sync::watch;

use super::{Mood, Refusal, is_segment};

/// What a store knows besides its files.
#[derive(Default)]
pub(crate) struct Memory {
    /// Whether it gives each small object a version from now on, and hides what is deleted.
    pub(crate) versioning: bool,
    /// By key and id, whether each is a version and not a delete marker.
    pub(crate) versions: BTreeMap<(String, String), bool>,
    /// The key of each upload in parts that is neither complete nor aborted, by its id.
    pub(crate) unfinished: BTreeMap<String, String>,
    /// How many uploads in parts have begun.
    pub(crate) begun: usize,
    /// The session token that a writer must send.
    pub(crate) token: Option<&'static str>,
    ids: usize,
}

impl Memory {
    fn add_version(&mut self, key: &str, has_content: bool) -> Option<String> {
        self.ids += 1;
        // Real ids have characters that a URL must escape.
        let id = self.versioning.then(|| format!("{:08}+/=", self.ids))?;
        self.versions.insert((key.into(), id.clone()), has_content);
        Some(id)
    }
}

pub(super) struct Backend {
    files: FileSystem,
    root: PathBuf,
    mood: watch::Receiver<Mood>,
    memory: Arc<Mutex<Memory>>,
}

impl Backend {
    pub(super) fn new(
        root: &Path,
        mood: watch::Receiver<Mood>,
        memory: Arc<Mutex<Memory>>,
    ) -> Self {
        Self { files: FileSystem::new(root).unwrap(), root: root.into(), mood, memory }
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap()
    }

    fn mood(&self) -> Mood {
        *self.mood.borrow()
    }

    /// Only a store with versioning knows the requests for it.
    fn allow_versions(&self, refusing: Mood) -> S3Result<()> {
        if !self.memory().versioning {
            return Err(s3_error!(NotImplemented));
        }
        let is_refused = [refusing, Mood::HidingVersions].contains(&self.mood());
        if is_refused { Err(s3_error!(AccessDenied)) } else { Ok(()) }
    }

    /// `None` unless the prefix is a folder with no folders in it. `s3s-fs` walks the whole bucket
    /// for any listing, and a server that has lost its disk asks for one for each segment.
    fn list_folder(&self, input: &ListObjectsV2Input) -> Option<Vec<Object>> {
        let prefix = input.prefix.as_ref().filter(|prefix| prefix.ends_with('/'))?;
        let entries = fs::read_dir(self.root.join(&input.bucket).join(prefix));
        let entries = entries.into_iter().flatten().flatten();
        let found = entries.filter_map(|entry| Some((entry.file_name(), entry.metadata().ok()?)));
        let objects = found.map(|(name, about)| {
            about.is_file().then(|| Object {
                key: Some(format!("{prefix}{}", name.display())),
                last_modified: Some(about.modified().unwrap().into()),
                size: Some(about.len() as i64),
                ..Object::default()
            })
        });
        objects.collect()
    }
}

type Reply<T> = S3Result<S3Response<T>>;

#[async_trait::async_trait]
impl S3 for Backend {
    async fn get_object(&self, request: S3Request<GetObjectInput>) -> Reply<GetObjectOutput> {
        if let (Mood::Withholding(refusal), true) = (self.mood(), is_segment(&request.input.key)) {
            return Err(match refusal {
                Refusal::Denied => s3_error!(AccessDenied),
                Refusal::Broken => s3_error!(InternalError),
                Refusal::Archived => s3_error!(InvalidObjectState),
                Refusal::NoBucket => s3_error!(NoSuchBucket),
                Refusal::NoKey => s3_error!(NoSuchKey),
            });
        }
        let mut reply = self.files.get_object(request).await?;
        if self.mood() == Mood::Garbling {
            reply.output.body = reply.output.body.map(garbled);
        }
        Ok(reply)
    }

    async fn list_objects_v2(
        &self,
        request: S3Request<ListObjectsV2Input>,
    ) -> Reply<ListObjectsV2Output> {
        let mut reply = match self.list_folder(&request.input) {
            None => self.files.list_objects_v2(request).await?,
            contents => S3Response::new(ListObjectsV2Output { contents, ..<_>::default() }),
        };
        if let (Mood::Overlooking, Some(objects)) = (self.mood(), &mut reply.output.contents) {
            objects.retain(|object| !object.key.as_deref().is_some_and(is_segment));
        }
        Ok(reply)
    }

    async fn put_object(&self, request: S3Request<PutObjectInput>) -> Reply<PutObjectOutput> {
        let shown = request.headers.get("x-amz-security-token");
        if self.memory().token.is_some_and(|token| shown.is_none_or(|shown| shown != token)) {
            return Err(s3_error!(ExpiredToken));
        }
        if !self.root.join(&request.input.bucket).exists() {
            return Err(s3_error!(NoSuchBucket));
        }
        let key = request.input.key.clone();
        let mut reply = self.files.put_object(request).await?;
        reply.output.version_id = self.memory().add_version(&key, true);
        Ok(reply)
    }

    async fn delete_objects(
        &self,
        request: S3Request<DeleteObjectsInput>,
    ) -> Reply<DeleteObjectsOutput> {
        for object in &request.input.delete.objects {
            self.memory().add_version(&object.key, false);
        }
        self.files.delete_objects(request).await
    }

    async fn delete_object(
        &self,
        request: S3Request<DeleteObjectInput>,
    ) -> Reply<DeleteObjectOutput> {
        self.allow_versions(Mood::LockingVersions)?;
        let DeleteObjectInput { bucket, key, version_id, .. } = request.input;
        let mut memory = self.memory();
        let deleted = (key, version_id.unwrap());
        if memory.versions.remove(&deleted).is_none() {
            return Err(s3_error!(NoSuchVersion));
        }
        if memory.versions.range(&deleted..).next().is_none_or(|((key, _), _)| *key != deleted.0) {
            drop(fs::remove_file(self.root.join(bucket).join(deleted.0)));
        }
        Ok(S3Response::new(<_>::default()))
    }

    async fn get_bucket_versioning(
        &self,
        _: S3Request<GetBucketVersioningInput>,
    ) -> Reply<GetBucketVersioningOutput> {
        self.allow_versions(Mood::HidingVersions)?;
        let status = Some(BucketVersioningStatus::from_static(BucketVersioningStatus::ENABLED));
        Ok(S3Response::new(GetBucketVersioningOutput { status, ..<_>::default() }))
    }

    /// Its pages are short, so that every listing has several.
    async fn list_object_versions(
        &self,
        request: S3Request<ListObjectVersionsInput>,
    ) -> Reply<ListObjectVersionsOutput> {
        self.allow_versions(Mood::HidingVersions)?;
        let ListObjectVersionsInput { prefix, key_marker, version_id_marker, .. } = request.input;
        let after = key_marker.zip(version_id_marker).unwrap_or_default();
        let memory = self.memory();
        let rest = memory.versions.iter().filter(|(it, _)| **it > after);
        let mut rest = rest.filter(|((key, _), _)| key.starts_with(prefix.as_ref().unwrap()));
        let mut page = ListObjectVersionsOutput::default();
        for ((key, id), has_content) in rest.by_ref().take(2) {
            let key = Some(key.clone());
            let version_id = Some(id.clone());
            page.next_key_marker = key.clone();
            page.next_version_id_marker = version_id.clone();
            if *has_content {
                let version = ObjectVersion { key, version_id, ..<_>::default() };
                page.versions.get_or_insert_default().push(version);
            } else {
                let marker = DeleteMarkerEntry { key, version_id, ..<_>::default() };
                page.delete_markers.get_or_insert_default().push(marker);
            }
        }
        page.is_truncated = Some(rest.next().is_some());
        Ok(S3Response::new(page))
    }

    async fn create_multipart_upload(
        &self,
        request: S3Request<CreateMultipartUploadInput>,
    ) -> Reply<CreateMultipartUploadOutput> {
        let reply = self.files.create_multipart_upload(request).await?;
        let mut memory = self.memory();
        memory.begun += 1;
        memory.unfinished.extend(reply.output.upload_id.clone().zip(reply.output.key.clone()));
        Ok(reply)
    }

    async fn upload_part(&self, request: S3Request<UploadPartInput>) -> Reply<UploadPartOutput> {
        if self.mood() == Mood::RefusingParts && request.input.part_number > 1 {
            return Err(s3_error!(InvalidRequest));
        }
        self.files.upload_part(request).await
    }

    async fn complete_multipart_upload(
        &self,
        request: S3Request<CompleteMultipartUploadInput>,
    ) -> Reply<CompleteMultipartUploadOutput> {
        let id = request.input.upload_id.clone();
        let reply = self.files.complete_multipart_upload(request).await?;
        self.memory().unfinished.remove(&id);
        Ok(reply)
    }

    async fn abort_multipart_upload(
        &self,
        request: S3Request<AbortMultipartUploadInput>,
    ) -> Reply<AbortMultipartUploadOutput> {
        let id = request.input.upload_id.clone();
        let reply = self.files.abort_multipart_upload(request).await?;
        self.memory().unfinished.remove(&id);
        Ok(reply)
    }

    async fn list_multipart_uploads(
        &self,
        _: S3Request<ListMultipartUploadsInput>,
    ) -> Reply<ListMultipartUploadsOutput> {
        let upload = |(id, key): (&String, &String)| MultipartUpload {
            key: Some(key.clone()),
            upload_id: Some(id.clone()),
            ..<_>::default()
        };
        let uploads = Some(self.memory().unfinished.iter().map(upload).collect());
        Ok(S3Response::new(ListMultipartUploadsOutput { uploads, ..<_>::default() }))
    }
}

fn garbled(body: StreamingBlob) -> StreamingBlob {
    let flipped = body.map_ok(|chunk| {
        let mut chunk = chunk.to_vec();
        chunk.last_mut().into_iter().for_each(|byte| *byte ^= 1);
        chunk.into()
    });
    StreamingBlob::wrap(flipped.map_err(std::io::Error::other))
}
