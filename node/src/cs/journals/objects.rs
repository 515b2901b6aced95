//! Keeping the journals on the disk and those in the object store the same.
//!
//! Each edition is an object with a name of its own, so a listing shows which side has the later.

use std::{
    collections::{BTreeSet, HashMap},
    io::{self, Write},
    sync::Arc,
};

use tracedoor_api::{EditionSummary, read_journal};
use tracedoor_client::Failure;
use tracedoor_crypto::{encoding, segment::SealedJournal};
use tracedoor_ledger::entry::{Manifest, SegmentId};

use super::check;
use crate::cs::{
    bucket::{Bucket, Object, Unanswered},
    layout::{ObjectKind, ObjectName, Origin},
    server::Cs,
};

/// What came of comparing the journals on the disk with those in the store.
#[derive(Default)]
pub(in crate::cs) struct Mirrored {
    /// For each segment, the edition that both now have.
    pub(in crate::cs) editions: HashMap<SegmentId, EditionSummary>,
    /// The segments for which they may still differ.
    pub(in crate::cs) failed: BTreeSet<SegmentId>,
}

/// Whether a stored edition may go, now that the store has the one that is `kept`.
pub(in crate::cs) fn is_superseded(stored: EditionSummary, kept: EditionSummary) -> bool {
    stored != kept && !stored.adds_to(kept)
}

impl Cs {
    /// Puts the journal that is on disk beside its segment's object, if there is a store. If it has
    /// `replaced` another, that one is deleted there too.
    pub(super) fn mirror_journal(&self, manifest: &Manifest, replaced: bool) -> io::Result<()> {
        let Some(bucket) = &self.folders.bucket else { return Ok(()) };
        self.require_bucket().map_err(io::Error::other)?;
        let Some(kept) = self.deposit_journal(bucket, manifest)?.filter(|_| replaced) else {
            return Ok(());
        };
        let listing = bucket.listing(Some(&Origin::from(manifest).folder()))?;
        let mut names = listing.names();
        names.retain(|name| match ObjectName::parse(name).map(|name| name.kind) {
            Some(ObjectKind::Journal(stored)) => is_superseded(stored, kept),
            _ => false,
        });
        bucket.purge(&listing, &names)
    }

    /// Copies each of these segments' journals to the side that lacks it. `objects` must list their
    /// folders. It blocks.
    pub(in crate::cs) fn mirror_journals(
        &self,
        bucket: &Arc<Bucket>,
        manifests: &[Manifest],
        objects: &[Object],
    ) -> Mirrored {
        let mut stored = HashMap::<_, Vec<_>>::new();
        for name in objects.iter().filter_map(|object| ObjectName::parse(&object.name)) {
            if let ObjectKind::Journal(edition) = name.kind {
                stored.entry(name.folder).or_default().push(edition);
            }
        }
        let mut mirrored = Mirrored::default();
        for manifest in manifests {
            let segment = manifest.segment();
            let stored = stored.remove(Origin::from(manifest).folder().as_str());
            match self.mirror_listed(bucket, manifest, stored.unwrap_or_default()) {
                Ok(edition) => mirrored.editions.extend(edition.map(|it| (segment, it))),
                Err(_) => _ = mirrored.failed.insert(segment),
            }
        }
        mirrored
    }

    /// Notes what came of mirroring every journal, so that `journals` can say which are absent.
    pub(in crate::cs) fn note_mirrored(&self, mirrored: &Mirrored) {
        if self.journal_progress.unread.lock().replace(mirrored.failed.clone()).is_none() {
            self.changes.send_replace(());
        }
    }

    /// Gives the edition that both sides have afterwards.
    fn mirror_listed(
        &self,
        bucket: &Arc<Bucket>,
        manifest: &Manifest,
        mut stored: Vec<EditionSummary>,
    ) -> io::Result<Option<EditionSummary>> {
        let on_disk = || {
            let edition = self.journal_files.edition(manifest)?;
            io::Result::Ok(edition.as_deref().map(EditionSummary::from))
        };
        stored.sort_by_key(|edition| (edition.erased, edition.detail));
        for &edition in stored.iter().rev() {
            if on_disk()?.is_none_or(|own| edition.adds_to(own)) {
                self.require_bucket().map_err(io::Error::other)?;
                if let Some(journal) = self.journal_object(bucket, manifest, edition)? {
                    match self.journal_files.keep(manifest, &journal) {
                        // The owner will send an edition that covers both.
                        Ok(_) | Err(Failure::Refused(_)) => {}
                        Err(failure) => return Err(io::Error::other(failure)),
                    }
                }
            }
        }
        match on_disk()? {
            Some(own) if !stored.contains(&own) => {
                self.require_bucket().map_err(io::Error::other)?;
                self.deposit_journal(bucket, manifest)
            }
            own => Ok(own),
        }
    }

    /// Reads a journal through for damage, on the disk and in the store, and mends what it can.
    pub(in crate::cs) fn scrub_journal(&self, manifest: &Manifest) -> io::Result<()> {
        let (Some(journal), Some(bucket)) =
            (self.journal_files.read(manifest)?, &self.folders.bucket)
        else {
            return Ok(());
        };
        self.require_bucket().map_err(io::Error::other)?;
        if self.journal_object(bucket, manifest, (&journal.edition).into())?.is_none() {
            self.deposit_journal(bucket, manifest)?;
        }
        Ok(())
    }

    /// `None` if the object is missing or damaged.
    fn journal_object(
        &self,
        bucket: &Arc<Bucket>,
        manifest: &Manifest,
        edition: EditionSummary,
    ) -> io::Result<Option<SealedJournal>> {
        let chain = self.context.genesis.chain();
        match bucket.read(&Origin::from(manifest).journal(edition), None).and_then(read_journal) {
            Ok(journal) => Ok(check(chain, manifest, &journal).is_ok().then_some(journal)),
            Err(cause) if Unanswered::cause_of(&cause).is_some() => Err(cause),
            Err(_) => Ok(None),
        }
    }

    /// Gives the edition that it wrote.
    fn deposit_journal(
        &self,
        bucket: &Bucket,
        manifest: &Manifest,
    ) -> io::Result<Option<EditionSummary>> {
        let Some(journal) = self.journal_files.read(manifest)? else { return Ok(None) };
        let edition = EditionSummary::from(&journal.edition);
        let mut deposit = bucket.write(&Origin::from(manifest).journal(edition));
        deposit.write_all(&encoding::encode(&journal))?;
        deposit.finish().map(|()| Some(edition))
    }
}
