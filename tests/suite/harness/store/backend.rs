//! `s3s-fs`, but able to garble what it gives, and quick to list one segment's folder.

use std::{
    fs,
    path::{Path, PathBuf},
};

use futures::TryStreamExt;
use s3s::{S3, S3Request, S3Response, S3Result, dto::*};
use s3s_fs::FileSystem;
use tokio::sync::watch;

use super::Mood;

pub(super) struct Backend {
    files: FileSystem,
    root: PathBuf,
    mood: watch::Receiver<Mood>,
}

impl Backend {
    pub(super) fn new(root: &Path, mood: watch::Receiver<Mood>) -> Self {
        Self { files: FileSystem::new(root).unwrap(), root: root.into(), mood }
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

macro_rules! passing_on {
    ($($call:ident($input:ty) -> $output:ty;)*) => {
        #[async_trait::async_trait]
        impl S3 for Backend {
            async fn get_object(&self, request: S3Request<GetObjectInput>) -> Reply<GetObjectOutput> {
                let mut reply = self.files.get_object(request).await?;
                if *self.mood.borrow() == Mood::Garbling {
                    reply.output.body = reply.output.body.map(garbled);
                }
                Ok(reply)
            }

            async fn list_objects_v2(
                &self,
                request: S3Request<ListObjectsV2Input>,
            ) -> Reply<ListObjectsV2Output> {
                match self.list_folder(&request.input) {
                    None => self.files.list_objects_v2(request).await,
                    contents => Ok(S3Response::new(ListObjectsV2Output { contents, ..<_>::default() })),
                }
            }

            $(async fn $call(&self, request: S3Request<$input>) -> Reply<$output> {
                self.files.$call(request).await
            })*
        }
    };
}

passing_on! {
    put_object(PutObjectInput) -> PutObjectOutput;
    delete_objects(DeleteObjectsInput) -> DeleteObjectsOutput;
    create_multipart_upload(CreateMultipartUploadInput) -> CreateMultipartUploadOutput;
    upload_part(UploadPartInput) -> UploadPartOutput;
    complete_multipart_upload(CompleteMultipartUploadInput) -> CompleteMultipartUploadOutput;
    abort_multipart_upload(AbortMultipartUploadInput) -> AbortMultipartUploadOutput;
}

fn garbled(body: StreamingBlob) -> StreamingBlob {
    let flipped = body.map_ok(|chunk| {
        let mut chunk = chunk.to_vec();
        chunk.last_mut().into_iter().for_each(|byte| *byte ^= 1);
        chunk.into()
    });
    StreamingBlob::wrap(flipped.map_err(std::io::Error::other))
}
