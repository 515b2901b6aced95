//! A storage server's objects: watching the store, and finding them again without its disk.
//!
//! An object is never changed. One that the store does not give is unavailable, and neither damaged
//! nor lost.

use std::{
    io::{self, BufReader, Read},
    sync::Arc,
    time::Duration,
};

use tokio::time::sleep;
use tracedoor_api::{
    BucketFault, MAX_REQUEST_BYTES,
    stream::{BLOCK_BYTES, blocking},
};
use tracedoor_client::Failure;
use tracedoor_config::{Home, files::Draft};
use tracedoor_crypto::encoding;
use tracedoor_ledger::{ListedSegment, entry::SegmentId};

use super::{
    bucket::{Bucket, Object, Unanswered},
    file::{Damage, SegmentFile, past_the_start},
    layout::{ObjectId, ObjectName, Origin},
    server::Cs,
    transcribe::{self, ContentObject, Trust},
};

const TICK: Duration = Duration::from_secs(1);
/// Every so many ticks, a store that seems well is tried.
const PROBE_TICKS: u32 = 30;

/// What a store has of a segment.
pub(super) enum Recovery {
    Recovered,
    Absent,
    Damaged,
    /// An object that it does not give.
    Unavailable(io::Error),
    /// The outline of a sound object that lacks documents which the ledger does not say are erased.
    /// A whole copy from another server is better, if there is one.
    Ahead(Draft),
}

/// The ids of those that hold a segment, the newest first.
pub(super) fn segment_objects(objects: &[Object]) -> Vec<ObjectId> {
    let with_age = |it: &Object| Some((it.age, ObjectName::parse(&it.name)?.object()?));
    let mut all = Vec::from_iter(objects.iter().filter_map(with_age));
    all.sort_by_key(|(age, _)| *age);
    all.into_iter().map(|(_, id)| id).collect()
}

impl Cs {
    pub(crate) fn bucket_fault(&self) -> Option<BucketFault> {
        match &self.folders.bucket {
            Some(bucket) => bucket.fault(),
            None => self.inventory.read().outlined(true).next().map(|_| BucketFault::Unset),
        }
    }

    /// Fails at once while the store is known to, so that the caller turns to another server.
    pub(super) fn require_bucket(&self) -> Result<(), Failure> {
        let fault = self.folders.bucket.as_ref().and_then(|bucket| bucket.fault());
        fault.map_or(Ok(()), |_| Err(Failure::Storage))
    }

    pub(super) async fn watch_the_bucket(bucket: Arc<Bucket>, home: Arc<Home>) {
        for tick in (0..PROBE_TICKS).cycle() {
            let bucket = bucket.clone();
            let home = home.clone();
            let watch = move || {
                if tick == 0 || bucket.fault().is_some() {
                    bucket.renew_key(&home);
                    bucket.probe();
                }
                if bucket.fault().is_none() {
                    bucket.abort_failed_uploads();
                }
            };
            blocking(watch).await;
            sleep(TICK).await;
        }
    }

    /// For a held segment whose object the store does not give.
    pub(super) fn note_unavailable(&self, segment: SegmentId, cause: &io::Error) -> Failure {
        let mut unavailable = self.unavailable.lock();
        if !unavailable.contains(&segment) {
            unavailable.push_back(segment);
            drop(unavailable);
            tracing::error!(%segment, %cause, "a segment's object is unavailable");
            self.changes.send_replace(());
        }
        Failure::Storage
    }

    /// Reads the unavailable objects again, in turn, and says whether none is left. It stops at the
    /// first that fails, since a whole bucket may be archived and each request costs money.
    pub(super) async fn retry_unavailable(self: Arc<Self>) -> bool {
        blocking(move || {
            loop {
                let Some(segment) = self.unavailable.lock().front().copied() else { return true };
                if self.require_bucket().is_err() || self.check(segment).is_err() {
                    self.unavailable.lock().rotate_left(1);
                    return false;
                }
                self.unavailable.lock().pop_front();
            }
        })
        .await
    }

    /// Whether the store has anything of a segment's. In doubt, it has. It blocks.
    pub(super) fn has_object(&self, listed: &ListedSegment) -> bool {
        let bucket = self.folders.bucket.as_ref();
        let folder = Origin::from(&listed.manifest).folder();
        bucket.is_some_and(|bucket| {
            bucket.fault().is_some()
                || !bucket.list(Some(&folder)).is_ok_and(|all| segment_objects(&all).is_empty())
        })
    }

    /// Reads back the object of a new outline, which is about to take the place of a sound copy.
    pub(super) fn read_back(&self, draft: &Draft, listed: &ListedSegment) -> io::Result<()> {
        let Some(bucket) = &self.folders.bucket else { return Ok(()) };
        let file = SegmentFile::of(
            draft.file().try_clone()?,
            listed.manifest.clone(),
            Some(bucket.clone()),
        );
        let file = file.map_err(io::Error::other)?;
        let Err(damage) = file.cut_out().and_then(|gaps| file.check(&gaps)) else { return Ok(()) };
        if let Some(id) = file.object() {
            drop(bucket.delete(&Origin::from(&listed.manifest).object(id)));
        }
        Err(match damage {
            Damage::Unavailable(cause) => cause,
            damage => bucket.spoiled(damage),
        })
    }

    /// Makes a segment's outline again from its newest sound object. It blocks.
    pub(super) fn recover(&self, listed: &ListedSegment) -> io::Result<Recovery> {
        let Some(bucket) = &self.folders.bucket else { return Ok(Recovery::Absent) };
        self.require_bucket().map_err(io::Error::other)?;
        let objects = bucket.list(Some(&Origin::from(&listed.manifest).folder()))?;
        let mut outcome = Recovery::Absent;
        for id in segment_objects(&objects) {
            let outlined = self.outline(bucket, listed, id).and_then(|draft| {
                let file = draft.file().try_clone().map_err(Damage::Unavailable)?;
                let gaps = SegmentFile::of(file, listed.manifest.clone(), None)?.cut_out()?;
                Ok((draft, gaps))
            });
            let found = match outlined {
                Ok((draft, gaps)) if gaps.is_subset(&listed.erased) => {
                    return self.use_outline(listed, draft).map(|()| Recovery::Recovered);
                }
                Ok((draft, _)) => Recovery::Ahead(draft),
                Err(Damage::Unavailable(cause)) => match Unanswered::cause_of(&cause) {
                    Some(Unanswered::Object(_)) => Recovery::Unavailable(cause),
                    _ => return Err(cause),
                },
                Err(_) => Recovery::Damaged,
            };
            if matches!(outcome, Recovery::Absent | Recovery::Damaged) {
                outcome = found;
            }
        }
        // A store that garbles what it gives makes a sound object look damaged.
        if matches!(outcome, Recovery::Damaged) {
            bucket.probe();
            self.require_bucket().map_err(io::Error::other)?;
        }
        Ok(outcome)
    }

    /// Serves a segment by an outline that was made from its object. It blocks.
    pub(super) fn use_outline(&self, listed: &ListedSegment, draft: Draft) -> io::Result<()> {
        self.inventory.write().install(listed.id, draft).map_err(io::Error::other)?;
        if let Some(bucket) = &self.folders.bucket {
            self.recover_hints(bucket, Origin::from(&listed.manifest));
        }
        self.mark_old_objects(listed);
        tracing::info!(segment = %listed.id, "found a segment in the object store");
        Ok(())
    }

    /// Notes that the store may have other objects of a segment, with documents that are erased.
    pub(super) fn mark_old_objects(&self, listed: &ListedSegment) {
        if self.folders.bucket.is_some() {
            let mut cleanup = self.cleanup.lock();
            cleanup.lingering.extend((!listed.erased.is_empty()).then_some(listed.id));
            cleanup.done_at = None;
        }
    }

    /// Reads through an object that the store has just listed, and gives its outline if it is sound.
    pub(super) fn outline(
        &self,
        bucket: &Arc<Bucket>,
        ListedSegment { manifest, .. }: &ListedSegment,
        id: ObjectId,
    ) -> Result<Draft, Damage> {
        let bits = self.inventory.read().bucket_bits(manifest.owner).ok_or(Damage::Missing)?;
        let draft = self.folders.draft(true)?;
        let object = bucket.read(&Origin::from(manifest).object(id), None).map_err(|cause| {
            let unsure = Unanswered::Object("it lists it, and says that there is none".into());
            let is_absent = cause.kind() == io::ErrorKind::NotFound;
            Damage::of_reading(if is_absent { io::Error::other(unsure) } else { cause })
        })?;
        let wire = BufReader::with_capacity(BLOCK_BYTES, past_the_start(object)?);
        let to = (draft.file(), Some(ContentObject { object: &mut io::sink(), id }));
        // The outline must match the object, so erasures that this lacks are carried out afterwards.
        transcribe::write(wire, to, manifest.into(), Trust::None(bits), |_, cut_out| cut_out)?
            .check(manifest)?;
        Ok(draft)
    }

    fn recover_hints(&self, bucket: &Arc<Bucket>, origin: Origin) -> Option<()> {
        let object = bucket.read(&origin.hints(), None).ok()?;
        let mut bytes = Vec::new();
        object.take(MAX_REQUEST_BYTES as u64).read_to_end(&mut bytes).ok()?;
        self.keep_hints(&encoding::decode(&bytes).ok()?).ok()
    }
}
