//! Makes a segment of a batch, and commits it.
//!
//! The steps must keep their order. First the CA lists the new keywords, so that a search for them
//! can be traced. Then the storage servers sign for the segment, the owner writes the journal, and only
//! then is the manifest committed.

use rand::{rngs::OsRng, seq::SliceRandom};
use rayon::prelude::*;
use tracedoor_config::Role;
use tracedoor_crypto::{Keyword, format::Version, peks::HeadKeys, segment::Salt};
use tracedoor_import::Feed;
use tracedoor_ledger::{
    Height, Refusal,
    entry::{Body as _, Custody, Manifest, Segment, Signed},
};
use tracedoor_storage::owner::{FeedIndex, Journal, KeywordHash, Titles, keyword_hash};

use super::UploadAttempt;
use crate::{
    Error,
    owner::{
        Owner,
        batch::{Batch, Item},
        codes::SegmentCodes,
        heads::Encryptor,
        hints::PlacedHead,
        journal_files::{write_feed_index, write_journal},
        patients::{PatientReader, Patients, named_patients, patient_hash},
        send::OutgoingSegment,
    },
};

impl UploadAttempt<'_> {
    pub(in crate::owner) fn commit(&mut self, batch: Batch) -> Result<(), Error> {
        let Owner { keys: owner, network, dir, .. } = self.owner;
        let is_code_list = batch.is_code_list;
        let (keywords, mut items) = batch.into_parts();
        items.shuffle(&mut rand::thread_rng());
        let hashes: Vec<_> = keywords.par_iter().map(|keyword| keyword_hash([keyword])).collect();
        let unsent = |place: &u32| !self.plan.sent_heads().contains(&hashes[*place as usize]);
        let fresh: Vec<_> = (0..keywords.len() as u32).filter(unsent).collect();

        // A keyword is in the CA's table before any segment uses it, so that it can be traced.
        let new = self.unlisted(&keywords, &hashes, &fresh)?;
        let ca = network.clone();
        let registered = self.runtime.spawn(async move { ca.register(&new, |_| {}).await });
        let encrypted = self.encrypt(&keywords, &hashes);
        let patients = read_patients(&items);
        let reads_codes = self.keeps_code_list && !is_code_list && !items.is_empty();
        let codes = reads_codes.then(|| SegmentCodes::of(&items, &keywords));
        self.runtime.block_on(registered).map_err(|_| Error::Cancelled)??;
        let (placed, keys) = encrypted?;
        let patients = patients?;
        let codes = codes.transpose()?;
        let (heads, spots): (_, Vec<_>) = placed.into_iter().unzip();

        let sequence = self.catalogue.sequence;
        let salt = Salt::new(self.encryptor.period, &mut OsRng);
        let salt = if is_code_list { salt.for_code_list() } else { salt };
        let copies = self.options.copies.get();
        let outgoing =
            OutgoingSegment { owner, sequence, salt, heads, keys, items: &items, copies };
        let (manifest, custody) = outgoing.send(network, self.catalogue.height, self.progress)?;
        let copies = custody.len();

        let documents: Vec<_> = items.into_iter().map(|item| (item.title, item.keywords)).collect();
        let journal = Journal { version: Version::FIRST, keywords, heads: fresh, documents };
        let segment = manifest.segment();
        let marked = Patients::new(&patients);
        write_journal(dir, segment, &journal)?;
        marked.write(dir, segment)?;
        codes.iter().try_for_each(|codes| codes.write(dir, segment))?;
        if self.is_for_feed {
            let index = FeedIndex::new(Some(&journal), Titles::of_new(&journal), Feed::id_and_key);
            write_feed_index(dir, segment, &index)?;
        }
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
        self.owner.note_sent(sequence + 1)?;
        let manifest = manifest.sign(network.genesis().chain(), &owner.key);
        let submitted = self.owner.commit_segment(self.catalogue.height, manifest, custody);
        self.catalogue.height = self.runtime.block_on(submitted)?;

        let committed = self.plan.committed(&journal, hashes);
        self.done.added += committed.added;
        self.done.updated += committed.updated;
        self.done.returned += committed.returned;
        self.note_returns(&journal, patients);
        self.catalogue.sequence += 1;
        self.done.segments += 1;
        let servers = network.roster().with_role(Role::Cs);
        self.done.single_copies += u64::from(copies == 1 && servers.len() > 1);
        self.catalogue.heads += spots.len() as u64;
        if !spots.is_empty() && self.owner.lets_buckets_grow() {
            self.runtime.block_on(self.owner.send_hints(
                &self.catalogue,
                (segment, servers),
                &spots,
            ));
        }
        Ok(())
    }

    /// Those of the keywords at the places `fresh` that the owner has yet to list with the CA.
    fn unlisted(
        &mut self,
        keywords: &[Keyword],
        hashes: &[KeywordHash],
        fresh: &[u32],
    ) -> Result<Vec<Keyword>, Error> {
        if self.listed_elsewhere.is_none() && !fresh.is_empty() {
            self.listed_elsewhere =
                Some(self.runtime.block_on(self.owner.listed_for_other_parts())?);
        }
        let listed = self.listed_elsewhere.as_ref();
        let is_new = |place: &usize| listed.is_none_or(|all| !all.contains(&hashes[*place]));
        let places = fresh.iter().map(|place| *place as usize);
        Ok(places.filter(is_new).map(|place| keywords[place].clone()).collect())
    }

    /// Notes the patients of a new segment that had been erased.
    fn note_returns(&mut self, journal: &Journal, patients: Vec<Vec<Keyword>>) {
        if self.erased_patients.is_empty() {
            return;
        }
        for (entry, mut patients) in journal.entries().zip(patients) {
            if patients.is_empty() {
                patients.extend(named_patients(journal.named(entry.keywords)));
            }
            patients.retain(|patient| self.erased_patients.contains(&patient_hash(patient)));
            self.returned_patients.extend(patients);
        }
    }

    /// For the key period that it is now.
    fn encrypt(
        &mut self,
        keywords: &[Keyword],
        hashes: &[KeywordHash],
    ) -> Result<(Vec<PlacedHead>, Vec<HeadKeys>), Error> {
        let period = self.runtime.block_on(self.owner.period())?;
        if self.encryptor.period != period {
            self.encryptor = Encryptor::new(self.owner, period);
        }
        let bits = self.catalogue.bucket_bits;
        let sent = self.plan.sent_heads();
        Ok(self.encryptor.encrypt(self.owner, bits, keywords, hashes, sent))
    }
}

impl Owner {
    /// The ledger refuses the custody of a server that is about to leave, so each is tried in turn.
    pub(in crate::owner) async fn commit_segment(
        &self,
        floor: Height,
        manifest: Signed<Manifest>,
        custody: Vec<Custody>,
    ) -> Result<Height, Error> {
        const TASK: &str = "commit a segment";
        for custody in custody {
            let segment = Segment { manifest: manifest.clone(), custody };
            match self.network.submit(TASK, floor, segment).await {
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
