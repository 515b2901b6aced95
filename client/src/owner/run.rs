//! One attempt at an upload, which puts the new documents into segments and commits each segment.
//!
//! The steps for a segment must keep their order. First the CA lists the new keywords, so that a search
//! for them can be traced. Then the storage servers sign for the segment, the owner writes the journal,
//! and only then is the manifest committed. An old copy of a document is erased only after its
//! replacement is committed, so an interruption loses nothing.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use rand::{rngs::OsRng, seq::SliceRandom};
use rayon::prelude::*;
use tokio::runtime::Handle;
use tracedoor_config::Role;
use tracedoor_crypto::{
    Keyword,
    format::Version,
    peks::HeadKeys,
    segment::{DocumentId, MAX_KEYWORDS, Salt, Slot, Title},
};
use tracedoor_ledger::{
    Height, Refusal,
    entry::{Body as _, Custody, Manifest, Segment, SegmentId, Signed},
};

use super::{
    Outdated, Owner, Stored,
    batch::{Batch, Body, Item},
    heads::Encryptor,
    hints::Placed,
    holdings::{Held, Holdings, OwnCatalogue},
    journal::{ErasureCause, Journal, Mark, Recent, mark, short},
    patients::{PatientReader, Patients, named_patients, patient_mark},
    send::{OnProgress, Plan, require_servers},
    uploaded::{UploadOptions, UploadReport, Uploaded},
};
use crate::{
    Error,
    import::{Document, Import},
};

/// The keywords in a bucket past which they take a noticeable part of every search.
const CROWDED: u64 = 32;

/// One pass over an import, on a thread that may block.
pub(super) struct Run<'a> {
    owner: &'a Owner,
    catalogue: OwnCatalogue,
    holdings: Holdings,
    options: UploadOptions,
    /// What is being replaced, and has not come up again so far.
    stale: HashSet<DocumentId>,
    /// The copies in void segments that came from the files that are being replaced.
    given_in_void: Vec<Stored>,
    /// What is not being replaced, and has keywords that it does not get now.
    outdated: BTreeMap<DocumentId, Outdated>,
    /// The positions in `catalogue.segments` of the segments with fewer copies than were asked for.
    scarce: HashSet<u32>,
    batch: Batch,
    /// The copies that the batch's documents replace.
    replaced: Vec<(SegmentId, Slot)>,
    /// How many of those are in written-off segments.
    recovered: u64,
    /// The segments in which documents were found to be there already.
    relied_on: BTreeSet<SegmentId>,
    encryptor: Encryptor,
    journals: Recent,
    done: Uploaded,
    returned_patients: BTreeSet<Keyword>,
    progress: OnProgress<'a>,
    runtime: Handle,
}

impl<'a> Run<'a> {
    /// `so_far` is what earlier tries have done.
    pub(super) fn new(
        owner: &'a Owner,
        catalogue: OwnCatalogue,
        options: UploadOptions,
        so_far: UploadReport,
        progress: OnProgress<'a>,
    ) -> Result<Self, Error> {
        let runtime = Handle::current();
        Ok(Self {
            owner,
            holdings: runtime.block_on(owner.holdings(&catalogue))?,
            catalogue,
            options,
            stale: HashSet::new(),
            given_in_void: Vec::new(),
            outdated: BTreeMap::new(),
            scarce: HashSet::new(),
            batch: Batch::default(),
            replaced: Vec::new(),
            recovered: 0,
            relied_on: BTreeSet::new(),
            encryptor: Encryptor::new(owner, None),
            journals: Recent::default(),
            done: Uploaded { unchecked: 0, ..so_far.uploaded },
            returned_patients: so_far.returned_patients,
            progress,
            runtime,
        })
    }

    pub(super) fn into_report(self) -> UploadReport {
        let mut outdated = Vec::from_iter(self.outdated.into_values());
        outdated.sort_by(|a, b| a.name.cmp(&b.name));
        UploadReport { uploaded: self.done, outdated, returned_patients: self.returned_patients }
    }

    /// Whether the document is stored already. If so, the run fails unless a server has it.
    pub(super) fn relies_on(&mut self, id: DocumentId) -> bool {
        let held = self.holdings.documents.get(&id).filter(|held| !self.is_written_off(**held));
        self.relied_on.extend(held.map(|held| self.catalogue.segments[held.segment as usize].id));
        held.is_some()
    }

    pub(super) fn sent(&self) -> &HashSet<Mark> {
        &self.holdings.heads
    }

    /// Refuses what is bound to fail, before anything is sent.
    pub(super) fn prepare(&mut self, import: &Import) -> Result<(), Error> {
        let owner = self.owner;
        let catalogue = &self.catalogue;
        let copies = self.options.copies.get();
        if self.options.replace {
            let given = self.runtime.block_on(owner.given_before(catalogue, import))?;
            self.stale = given.stored.iter().chain(&given.in_void).map(|copy| copy.id).collect();
            self.given_in_void = given.in_void;
        } else {
            self.outdated = self.runtime.block_on(owner.recut(catalogue, import))?;
        }
        if copies > 1 {
            self.runtime.block_on(require_servers(&owner.network, catalogue, copies))?;
            let segments: Vec<_> = catalogue.segments.iter().map(|segment| segment.id).collect();
            let holders = self.runtime.block_on(owner.holders(catalogue.height, &segments));
            let answers: Vec<_> = holders.into_iter().filter_map(|(_, holds)| holds).collect();
            let is_scarce =
                |n: &u32| answers.iter().filter(|has| has[*n as usize]).count() < copies;
            self.scarce = (0..segments.len() as u32).filter(is_scarce).collect();
        }
        Ok(())
    }

    pub(super) fn take(&mut self, document: Document) -> Result<(), Error> {
        if document.keywords.is_empty() {
            return self.pass_over(document);
        }
        let (title, body) = Body::load(document.name, document.content)?;
        self.take_loaded(title, document.keywords, body)
    }

    pub(super) fn take_loaded(
        &mut self,
        title: Title,
        mut keywords: BTreeSet<Keyword>,
        body: Body,
    ) -> Result<(), Error> {
        let held = self.holdings.documents.get(&title.id).copied();
        self.stale.remove(&title.id);
        if let Some(held) = held {
            self.outdated.remove(&title.id);
            let Some(all) = self.changed(&title, held, keywords)? else {
                if self.scarce.contains(&held.segment) {
                    return Err(Error::with_step(
                        format!(
                            "\"{}\" is there already, but fewer than {} storage servers have it",
                            title.name, self.options.copies
                        ),
                        crate::NextStep::WaitForCopies,
                    ));
                }
                self.relied_on.insert(self.catalogue.segments[held.segment as usize].id);
                return (self.progress)(title.size);
            };
            keywords = all;
        }
        if keywords.len() > MAX_KEYWORDS {
            return Err(Error::invalid(format!(
                "\"{}\" would have over {MAX_KEYWORDS} keywords with those that it has: erase it first",
                title.name
            )));
        }
        if !self.batch.has_room(&title, keywords.len(), self.options.halvings) {
            self.flush()?;
        }
        self.replaced.extend(
            held.map(|held| (self.catalogue.segments[held.segment as usize].id, held.slot)),
        );
        self.recovered += u64::from(held.is_some_and(|held| self.is_written_off(held)));
        self.batch.add(title, keywords, body);
        Ok(())
    }

    /// A document with no keyword is not sent, but an earlier upload may have given it some.
    fn pass_over(&mut self, document: Document) -> Result<(), Error> {
        if self.options.replace || self.holdings.documents.is_empty() {
            return Ok(());
        }
        let id = document.id()?;
        let size = document.content.size();
        match self.holdings.documents.get(&id) {
            Some(&held) if held.keywords.is_some() => self
                .with_earlier_keywords(
                    &Title { id, name: document.name, size },
                    held,
                    BTreeSet::new(),
                )
                .map(drop),
            _ => Ok(()),
        }
    }

    fn is_written_off(&self, held: Held) -> bool {
        self.catalogue.written_off.contains(&self.catalogue.segments[held.segment as usize].id)
    }

    /// The keywords with which to send a stored document again, unless it can stay as it is.
    fn changed(
        &mut self,
        title: &Title,
        held: Held,
        keywords: BTreeSet<Keyword>,
    ) -> Result<Option<BTreeSet<Keyword>>, Error> {
        let stays = !self.is_written_off(held) && held.keywords == Some(short(mark(&keywords)));
        if self.options.sets_keywords() {
            return Ok((!stays).then_some(keywords));
        }
        self.done.unchecked += u64::from(held.keywords.is_none());
        if stays || held.keywords.is_none() {
            return Ok(None);
        }
        self.with_earlier_keywords(title, held, keywords)
    }

    /// The same, for a document that keeps the keywords that it has. It notes those that are outdated.
    fn with_earlier_keywords(
        &mut self,
        title: &Title,
        held: Held,
        mut keywords: BTreeSet<Keyword>,
    ) -> Result<Option<BTreeSet<Keyword>>, Error> {
        let must_move = self.is_written_off(held);
        let segment = self.catalogue.segments[held.segment as usize].id;
        let Some(journal) = self.journals.get(&self.owner.dir, segment)? else { return Ok(None) };
        let had = &journal.documents[held.slot.0 as usize].1;
        let kept: Vec<_> =
            journal.named(had).filter(|old| !keywords.contains(old)).cloned().collect();
        keywords.extend(kept.iter().cloned());
        if !kept.is_empty() {
            let id = title.id;
            let name = title.name.clone();
            self.outdated.insert(id, Outdated { id, name, keywords: kept });
        }
        Ok((must_move || keywords.len() > had.len()).then_some(keywords))
    }

    fn flush(&mut self) -> Result<(), Error> {
        let batch = std::mem::take(&mut self.batch);
        let documents = self.commit(batch)?;
        let updated = self.replaced.len() as u64 - std::mem::take(&mut self.recovered);
        self.done.added += documents - updated;
        self.done.updated += updated;
        self.holdings.superseded.append(&mut self.replaced);
        self.erase_superseded()
    }

    pub(super) fn finish(&mut self) -> Result<(), Error> {
        if self.batch.is_empty() { self.erase_superseded() } else { self.flush() }?;
        let relied_on = Vec::from_iter(self.relied_on.iter().copied());
        self.runtime.block_on(self.owner.require_served(self.catalogue.height, &relied_on))?;
        // Nothing is erased once the upload has been cancelled.
        (self.progress)(0)?;
        self.erase_stale()?;
        self.runtime.block_on(self.owner.pass_erasures_on(&self.catalogue))?;
        self.hint_earlier_segments()?;
        if self.catalogue.written_off.is_empty() {
            return Ok(());
        }
        self.runtime.block_on(self.owner.outlive_write_offs())
    }

    fn hint_earlier_segments(&mut self) -> Result<(), Error> {
        let OwnCatalogue { bucket_bits, heads, .. } = self.catalogue;
        if !self.owner.lets_buckets_grow() {
            self.done.crowded = heads > CROWDED * bucket_bits.buckets() as u64;
        } else if self.catalogue.depth().is_some() {
            let owner = self.owner;
            self.runtime.block_on(async {
                owner.send_missing_hints(&owner.catalogue().await?, &|_| {}).await
            })?;
        }
        Ok(())
    }

    /// It comes last, once a quorum has all that is new, so that an interruption loses nothing.
    fn erase_stale(&mut self) -> Result<(), Error> {
        if self.stale.is_empty() {
            return Ok(());
        }
        let held = self.stale.iter().filter_map(|id| self.holdings.documents.get(id));
        let place = |held: &Held| (self.catalogue.segments[held.segment as usize].id, held.slot);
        let in_void = self.given_in_void.iter().filter(|copy| self.stale.contains(&copy.id));
        let places = held.map(place).chain(in_void.map(|copy| (copy.segment, copy.slot)));
        let erasure =
            self.owner.erase_places(&self.catalogue, places.collect(), ErasureCause::Upload);
        let height = self.runtime.block_on(erasure)?;
        self.done.erased += self.stale.len() as u64;
        self.runtime.block_on(self.owner.network.confirm(height, "confirm the upload"))
    }

    /// Until an old copy is gone, it gets past a `--not` for a keyword that the new one has.
    fn erase_superseded(&mut self) -> Result<(), Error> {
        let old = std::mem::take(&mut self.holdings.superseded);
        self.runtime.block_on(self.owner.erase_places(
            &self.catalogue,
            old,
            ErasureCause::Upload,
        ))?;
        self.runtime
            .block_on(self.owner.network.confirm(self.catalogue.height, "confirm the upload"))
    }

    /// Makes a segment of a batch, and says how many documents it has.
    pub(super) fn commit(&mut self, batch: Batch) -> Result<u64, Error> {
        let Owner { keys: owner, network, dir } = self.owner;
        let (keywords, mut items) = batch.into_parts();
        items.shuffle(&mut rand::thread_rng());
        let marks: Vec<_> = keywords.par_iter().map(|keyword| mark([keyword])).collect();
        let unsent = |place: &u32| !self.holdings.heads.contains(&marks[*place as usize]);
        let fresh: Vec<_> = (0..keywords.len() as u32).filter(unsent).collect();

        // A keyword is in the CA's table before any segment uses it, so that it can be traced.
        let new: Vec<_> = fresh.iter().map(|place| keywords[*place as usize].clone()).collect();
        let ca = network.clone();
        let registered = self.runtime.spawn(async move { ca.register(&new, |_| {}).await });
        let encrypted = self.encrypt(&keywords, &marks);
        let patients = read_patients(&items);
        self.runtime.block_on(registered).map_err(|_| Error::Cancelled)??;
        let (placed, keys) = encrypted?;
        let patients = patients?;
        let (heads, spots): (_, Vec<_>) = placed.into_iter().unzip();

        let sequence = self.catalogue.sequence;
        let salt = Salt::new(self.encryptor.period, &mut OsRng);
        let copies = self.options.copies.get();
        let plan = Plan { owner, sequence, salt, heads, keys, items: &items, copies };
        let (manifest, custody) = plan.send(network, self.catalogue.height, self.progress)?;
        let copies = custody.len();

        let documents: Vec<_> = items.into_iter().map(|item| (item.title, item.keywords)).collect();
        let journal = Journal { version: Version::FIRST, keywords, heads: fresh, documents };
        let segment = manifest.segment();
        let marked = Patients::new(&patients);
        journal.write(dir, segment)?;
        marked.write(dir, segment)?;
        // A server that fails to take it is given it again when the upload ends.
        let keepers: Vec<_> = custody.iter().map(|custody| custody.member).collect();
        let sent = self.owner.send_journal(
            self.catalogue.height,
            &manifest,
            &keepers,
            &journal,
            Some(&marked),
        );
        self.runtime.block_on(sent);
        let manifest = manifest.sign(network.genesis().chain(), &owner.key);
        self.catalogue.height = self.runtime.block_on(self.submit(manifest, custody))?;

        self.note_returns(&journal, patients);
        self.catalogue.sequence += 1;
        self.done.segments += 1;
        let servers = network.roster().with_role(Role::Cs);
        self.done.single_copies += u64::from(copies == 1 && servers.len() > 1);
        self.holdings.heads.extend(marks);
        self.catalogue.heads += spots.len() as u64;
        if !spots.is_empty() && self.owner.lets_buckets_grow() {
            self.runtime.block_on(self.owner.send_hints(
                &self.catalogue,
                (segment, servers),
                &spots,
            ));
        }
        Ok(journal.documents.len() as u64)
    }

    /// Notes the documents and the patients of a new segment that had been erased.
    fn note_returns(&mut self, journal: &Journal, patients: Vec<Vec<Keyword>>) {
        let Holdings { documents, erased_documents, erased_patients, .. } = &self.holdings;
        for (entry, mut patients) in journal.entries().zip(patients) {
            let id = &entry.title.id;
            self.done.returned +=
                u64::from(erased_documents.contains(id) && !documents.contains_key(id));
            if patients.is_empty() {
                patients.extend(named_patients(journal.named(entry.keywords)));
            }
            patients.retain(|patient| erased_patients.contains(&patient_mark(patient)));
            self.returned_patients.extend(patients);
        }
    }

    /// For the key period that it is now.
    fn encrypt(
        &mut self,
        keywords: &[Keyword],
        marks: &[Mark],
    ) -> Result<(Vec<Placed>, Vec<HeadKeys>), Error> {
        let period = self.runtime.block_on(self.owner.period())?;
        if self.encryptor.period != period {
            self.encryptor = Encryptor::new(self.owner, period);
        }
        let bits = self.catalogue.bucket_bits;
        let sent = &self.holdings.heads;
        Ok(self.encryptor.encrypt(self.owner, bits, keywords, marks, sent))
    }

    /// The ledger refuses the custody of a server that is about to leave, so each is tried in turn.
    async fn submit(
        &self,
        manifest: Signed<Manifest>,
        custody: Vec<Custody>,
    ) -> Result<Height, Error> {
        const TASK: &str = "commit a segment";
        for custody in custody {
            let segment = Segment { manifest: manifest.clone(), custody };
            match self.owner.network.submit(TASK, self.catalogue.height, segment).await {
                Err(Error::Refused { refusal: Refusal::BadSignature, .. }) => {}
                settled => return Ok(settled?.header.height),
            }
        }
        Err(Error::Refused { task: TASK, refusal: Refusal::BadSignature })
    }
}

/// By slot.
fn read_patients(items: &[Item]) -> Result<Vec<Vec<Keyword>>, Error> {
    let read = |reader: &mut PatientReader, item: &Item| {
        item.body.read_with(|content| reader.read(&item.title, content))
    };
    items.par_iter().map_init(PatientReader::new, read).collect()
}
