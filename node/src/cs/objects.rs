//! A storage server's objects: finding them again without its disk, and deleting those that are of
//! no more use.
//!
//! An object is never changed. It is deleted only once the ledger rules out its segment, or once
//! the object that has taken its place is seen to be in the store.

use std::{
    collections::{HashMap, HashSet},
    io::{self, BufReader, Read},
    sync::Arc,
    time::Duration,
};

use tokio::time::sleep;
use tracedoor_client::{
    Failure,
    api::{
        BucketFault, MAX_REQUEST_BYTES,
        stream::{BLOCK_BYTES, blocking},
    },
};
use tracedoor_config::files::Draft;
use tracedoor_crypto::{encoding, peks::BucketBits};
use tracedoor_ledger::{
    Listed,
    entry::{Manifest, SegmentId},
};

use super::{
    bucket::{Bucket, Object},
    file::{Damage, SegmentFile, past_the_start},
    journals::Mirrored,
    layout::{ObjectId, ObjectKind, ObjectName, Origin},
    server::Cs,
    shelf::Shelf,
    transcribe::{self, Away, Trust},
};

const TICK: Duration = Duration::from_secs(1);
/// Every so many ticks, a store that seems well is tried.
const PROBE_TICKS: u32 = 30;

/// What a store has of a segment.
#[derive(PartialEq)]
pub(super) enum Recovery {
    Recovered,
    Absent,
    Damaged,
}

impl Cs {
    pub(crate) fn bucket_fault(&self) -> Option<BucketFault> {
        match &self.folders.bucket {
            Some(bucket) => bucket.fault(),
            None => self.shelf.read().outlined(true).next().map(|_| BucketFault::Unset),
        }
    }

    /// Fails at once while the store is known to, so that the caller turns to another server.
    pub(super) fn require_bucket(&self) -> Result<(), Failure> {
        let fault = self.folders.bucket.as_ref().and_then(|bucket| bucket.fault());
        fault.map_or(Ok(()), |_| Err(Failure::Storage))
    }

    pub(super) async fn watch_the_bucket(bucket: Arc<Bucket>) {
        for tick in (0..PROBE_TICKS).cycle() {
            if tick == 0 || bucket.fault().is_some() {
                let bucket = bucket.clone();
                blocking(move || bucket.probe()).await;
            }
            sleep(TICK).await;
        }
    }

    /// Whether the store has anything of a segment's. In doubt, it has. It blocks.
    pub(super) fn has_object(&self, listed: &Listed) -> bool {
        let (bucket, folder) =
            (self.folders.bucket.as_ref(), Origin::from(&listed.manifest).folder());
        bucket.is_some_and(|bucket| {
            bucket.fault().is_some()
                || !bucket
                    .list(Some(&folder))
                    .is_ok_and(|all| all.iter().all(|it| id_of(it).is_none()))
        })
    }

    /// Reads back the object of a new outline, which is about to take the place of a sound copy.
    pub(super) fn confirm(&self, draft: &Draft, listed: &Listed) -> io::Result<()> {
        let Some(bucket) = &self.folders.bucket else { return Ok(()) };
        let file = SegmentFile::of(
            draft.file().try_clone()?,
            listed.manifest.clone(),
            Some(bucket.clone()),
        );
        let file = file.map_err(io::Error::other)?;
        let Err(damage) = file.check(&listed.erased) else { return Ok(()) };
        if let Some(id) = file.object() {
            drop(bucket.delete(&Origin::from(&listed.manifest).object(id)));
        }
        Err(match damage {
            Damage::Unavailable(cause) => cause,
            damage => bucket.failed(BucketFault::Wrong, damage),
        })
    }

    /// Makes a segment's outline again from its newest sound object. It blocks.
    pub(super) fn recover(&self, listed: &Listed, bits: BucketBits) -> io::Result<Recovery> {
        let Some(bucket) = &self.folders.bucket else { return Ok(Recovery::Absent) };
        let origin = Origin::from(&listed.manifest);
        self.require_bucket().map_err(io::Error::other)?;
        let (mut objects, mut outcome) = (bucket.list(Some(&origin.folder()))?, Recovery::Absent);
        objects.sort_by_key(|object| object.age);
        for id in objects.iter().filter_map(id_of) {
            match self.outline(bucket, listed, id, bits) {
                Ok(()) => {
                    self.recover_hints(bucket, origin);
                    let mut tidiness = self.tidiness.lock();
                    tidiness.lingering.extend((!listed.erased.is_empty()).then_some(listed.id));
                    tidiness.voided = None;
                    tracing::info!(segment = %listed.id, "found a segment in the object store");
                    return Ok(Recovery::Recovered);
                }
                Err(Damage::Unavailable(cause)) => return Err(cause),
                Err(_) => outcome = Recovery::Damaged,
            }
        }
        Ok(outcome)
    }

    fn outline(
        &self,
        bucket: &Arc<Bucket>,
        listed: &Listed,
        id: ObjectId,
        bits: BucketBits,
    ) -> Result<(), Damage> {
        let (Listed { manifest, erased, .. }, draft) = (listed, self.folders.draft()?);
        let object =
            bucket.read(&Origin::from(manifest).object(id), None).map_err(Damage::of_reading)?;
        let wire = BufReader::with_capacity(BLOCK_BYTES, past_the_start(object)?);
        let to = (draft.file(), Some(Away { object: &mut io::sink(), id }));
        // The outline must match the object, so erasures that this lacks are carried out afterwards.
        let cut_out = |slot, cut_out| cut_out && erased.contains(&slot);
        transcribe::write(wire, to, manifest.into(), Trust::None(bits), cut_out)?
            .check(manifest)?;
        self.shelf.write().install(listed.id, draft)
    }

    fn recover_hints(&self, bucket: &Arc<Bucket>, origin: Origin) -> Option<()> {
        let (object, mut bytes) = (bucket.read(&origin.hints(), None).ok()?, Vec::new());
        object.take(MAX_REQUEST_BYTES as u64).read_to_end(&mut bytes).ok()?;
        self.keep_hints(&encoding::decode(&bytes).ok()?).ok()
    }

    /// Deletes what is of no more use, if anything may be, and notices what has gone missing. The
    /// ledger must be level. It blocks.
    pub(super) fn tidy(&self) -> io::Result<()> {
        let Some(bucket) = &self.folders.bucket else { return Ok(()) };
        let voided = Some(self.shelf.read().voided());
        let lingering = {
            let mut tidiness = self.tidiness.lock();
            if std::mem::replace(&mut tidiness.voided, voided) == voided {
                return Ok(());
            }
            tidiness.lingering.clone()
        };
        self.delete_spent(bucket).inspect_err(|_| self.tidiness.lock().voided = None)?;
        self.tidiness.lock().lingering.retain(|segment| !lingering.contains(segment));
        self.changes.send_replace(());
        Ok(())
    }

    fn delete_spent(&self, bucket: &Arc<Bucket>) -> io::Result<()> {
        self.require_bucket().map_err(io::Error::other)?;
        let objects = bucket.list(None)?;
        let manifests = self.shelf.read().manifests();
        let journals = self.mirror_journals(bucket, &manifests, &objects);
        self.note_mirrored(&journals);
        let (spent, unseen) = sort_out(&self.shelf.read(), &journals, &objects);
        // It may have been written after the listing began, so the store is asked.
        unseen
            .into_iter()
            .for_each(|segment| drop(self.with(segment, |file| file.wire().map(drop))));
        spent.into_iter().try_for_each(|object| bucket.delete(&object.name))?;
        journals.failed.is_empty().then_some(()).ok_or(io::Error::other("a journal is not copied"))
    }

    /// Deletes the editions of one segment's journal that a later one has replaced. It blocks.
    pub(super) fn delete_old_editions(&self, manifest: &Manifest) -> io::Result<()> {
        let Some(bucket) = &self.folders.bucket else { return Ok(()) };
        let objects = bucket.list(Some(&Origin::from(manifest).folder()))?;
        let journals = self.mirror_journals(bucket, std::slice::from_ref(manifest), &objects);
        let (mut spent, _) = sort_out(&self.shelf.read(), &journals, &objects);
        // An erasure may be writing a new object for the segment just now.
        spent.retain(|object| id_of(object).is_none());
        spent.into_iter().try_for_each(|object| bucket.delete(&object.name))
    }
}

fn id_of(object: &Object) -> Option<ObjectId> {
    object.name.split_once('/')?.1.parse().ok()
}

/// The objects that can go, and the held segments whose objects are not among these.
fn sort_out<'a>(
    shelf: &Shelf,
    journals: &Mirrored,
    objects: &'a [Object],
) -> (Vec<&'a Object>, Vec<SegmentId>) {
    let names: HashSet<_> = objects.iter().map(|object| object.name.as_str()).collect();
    let origin = |position| Origin::from(&shelf.listed(position).manifest);
    let is_there = |at, id| names.contains(origin(at).object(id).as_str());
    let all = 0..shelf.catalogue().segments().len() as u32;
    let positions: HashMap<_, _> = all.map(|at| (origin(at).place(), at)).collect();

    let is_spent = |object: &&Object| {
        let Some(name) = ObjectName::parse(&object.name) else { return false };
        // It may yet commit, or be from blocks that a restored ledger has lost.
        let Some(&at) = positions.get(name.place) else { return false };
        match name.kind {
            _ if name.folder != origin(at).folder() => true,
            ObjectKind::Journal(edition) => {
                let kept = journals.editions.get(&shelf.listed(at).id);
                kept.is_some_and(|kept| *kept != edition && !edition.adds_to(*kept))
            }
            _ if shelf.listed(at).void => true,
            ObjectKind::Segment(id) => {
                shelf.object(at).is_some_and(|own| own != id && is_there(at, own))
            }
            ObjectKind::Hints => false,
        }
    };
    let is_unseen = |at: &u32| shelf.object(*at).is_some_and(|id| !is_there(*at, id));
    let unseen = shelf.outlined(true).filter(is_unseen).map(|at| shelf.listed(at).id);
    (objects.iter().filter(is_spent).collect(), unseen.collect())
}
