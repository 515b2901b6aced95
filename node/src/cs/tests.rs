//! A segment's file: what it takes in, and what it gives back.

use std::{collections::BTreeSet, fs, path::PathBuf};

use rand::{Rng as _, RngCore};
use tempfile::TempDir;
use tracedoor_api::segment::{Counts, MAX_SHARED_BYTES, Prefix};
use tracedoor_crypto::{
    Bytes, Keyword,
    peks::{Bucket, BucketBits, Head, OwnerId, OwnerSeed},
    segment::{Posting, PostingLabel, Salt, Slot},
    testing::rng,
};
use tracedoor_ledger::{entry::Manifest, testing::World};

use super::{
    file::{Damage, SegmentFile},
    labels::Labels,
    transcribe::{self, Trust},
};

const COUNTS: Counts = Counts { heads: 2, postings: 9, documents: 3 };

struct Sample {
    heads: Vec<Head>,
    postings: Vec<Posting>,
    dir: TempDir,
}

impl Sample {
    fn new() -> Self {
        let world = World::new(1);
        let rng = &mut rng(1);
        let seed = OwnerSeed::random(rng);
        let vocabulary = world.ca().vocabulary_key();
        let head = |(word, bucket)| {
            let omega = vocabulary.omega(&Keyword::new(word).unwrap());
            seed.peks(world.genesis.system(), &omega, Bucket(bucket)).0
        };
        let mut postings: Vec<_> =
            (0..COUNTS.postings).map(|_| Posting(Bytes::random(rng))).collect();
        postings.sort();
        Self {
            heads: [("a", 3), ("b", 200)].map(head).into(),
            postings,
            dir: TempDir::new().unwrap(),
        }
    }

    fn wire(&self) -> Vec<u8> {
        let heads = self.heads.iter().flat_map(Head::to_bytes);
        let mut wire: Vec<_> = heads.chain(self.postings.iter().flat_map(|p| p.0.0)).collect();
        for slot in 0..COUNTS.documents {
            wire.extend(Prefix { title: 7, content: 9 }.to_bytes());
            wire.extend(format!("title {slot}content {slot}").bytes());
        }
        wire
    }

    fn path(&self) -> PathBuf {
        self.dir.path().join("segment")
    }

    fn store(&self, wire: &[u8], erase: &[u32]) -> Result<Manifest, String> {
        let file = fs::File::create(self.path()).unwrap();
        let erase: BTreeSet<_> = erase.iter().map(|s| Slot(*s)).collect();
        let parts = transcribe::write(
            wire,
            (&file, None),
            COUNTS,
            Trust::None(BucketBits::default()),
            |slot, _| erase.contains(&slot),
        );
        Ok(parts.map_err(|trouble| trouble.to_string())?.manifest(
            OwnerId(Bytes::ZERO),
            0,
            Salt::from(Bytes::ZERO),
        ))
    }

    fn open(&self, manifest: &Manifest) -> Result<SegmentFile, Damage> {
        SegmentFile::open(&self.path(), manifest.clone(), None)
    }
}

fn content(file: &SegmentFile, slot: u32) -> Result<Vec<u8>, Damage> {
    let mut content = Vec::new();
    file.content(Slot(slot), &mut content).map(|()| content.split_off(8))
}

#[test]
fn a_flipped_bit_anywhere_is_found_by_a_check_and_never_changes_an_answer() {
    let sample = Sample::new();
    let manifest = sample.store(&sample.wire(), &[]).unwrap();
    let sound = fs::read(sample.path()).unwrap();
    sample.open(&manifest).unwrap().check(&BTreeSet::new()).unwrap();
    for at in 0..sound.len() {
        let mut bytes = sound.clone();
        bytes[at] ^= 1 << (at % 8);
        fs::write(sample.path(), bytes).unwrap();
        let Ok(file) = sample.open(&manifest) else { continue };
        assert!(file.check(&BTreeSet::new()).is_err(), "byte {at}");
        for (index, posting) in (0..).zip(&sample.postings) {
            let found = file.posting(posting.label());
            assert!(
                found.ok().is_none_or(|found| found == Some((index, posting.clone()))),
                "byte {at}"
            );
        }
        let has_all = |labels: Labels| sample.postings.iter().all(|it| labels.may_have(it.label()));
        assert!(file.labels().is_none_or(has_all), "byte {at}");
        assert!(file.head(1).ok().is_none_or(|head| head == sample.heads[1]), "byte {at}");
        assert!(
            file.title(Slot(1)).ok().is_none_or(|sealed| sealed.title.0 == b"title 1"),
            "byte {at}"
        );
        assert!(content(&file, 1).ok().is_none_or(|content| content == b"content 1"), "byte {at}");
    }
}

#[test]
fn every_label_that_is_there_is_found_and_no_other() {
    let sample = Sample::new();
    let file = sample.open(&sample.store(&sample.wire(), &[]).unwrap()).unwrap();
    let labels = file.labels().unwrap();
    for (index, posting) in (0..).zip(&sample.postings) {
        assert_eq!(file.posting(posting.label()).unwrap(), Some((index, posting.clone())));
        assert!(labels.may_have(posting.label()));
    }
    assert!(!labels.may_have(PostingLabel(Bytes::ZERO)));
    for byte in 0..=255 {
        assert_eq!(file.posting(PostingLabel(Bytes([byte; 16]))).unwrap(), None);
    }
}

#[test]
fn an_erasure_removes_the_bytes_and_keeps_the_roots() {
    let sample = Sample::new();
    let manifest = sample.store(&sample.wire(), &[]).unwrap();
    assert_eq!(sample.store(&sample.wire(), &[1]).unwrap(), manifest);
    let stored = String::from_utf8_lossy(&fs::read(sample.path()).unwrap()).into_owned();
    assert!(
        stored.contains("content 2")
            && !stored.contains("content 1")
            && !stored.contains("title 1")
    );

    let file = sample.open(&manifest).unwrap();
    assert!(matches!(content(&file, 1), Err(Damage::Erased)));
    assert_eq!(file.title(Slot(2)).unwrap().title.0, b"title 2");
    file.check(&[Slot(1)].into()).unwrap();
    assert_eq!(file.cut_out().unwrap(), [Slot(1)].into());
    assert!(matches!(file.check(&BTreeSet::new()), Err(Damage::Ahead)));

    let mut copy = Vec::new();
    file.copy(&mut copy).unwrap();
    assert_eq!(sample.store(&copy, &[1]).unwrap(), manifest);
    assert!(sample.store(&copy, &[]).unwrap_err().contains("has not erased"));
}

#[test]
fn a_segment_that_breaks_a_rule_is_refused() {
    let mut sample = Sample::new();
    let wire = sample.wire();
    let documents = 2 * Head::BYTES + 9 * Posting::BYTES;
    let refusal = |sample: &Sample, wire: &[u8]| sample.store(wire, &[]).unwrap_err();
    let changed =
        |at: usize, bytes: &[u8]| [&wire[..at], bytes, &wire[at + bytes.len()..]].concat();

    assert!(refusal(&sample, &wire[..wire.len() - 1]).contains("cut short"));
    assert!(refusal(&sample, &[&wire[..], &[0]].concat()).contains("runs on"));
    assert!(refusal(&sample, &changed(34, &[0xc0; 48])).contains("valid points"));
    assert!(refusal(&sample, &changed(Head::BYTES, &[1, 0])).contains("valid points"));
    let huge = Prefix { title: 7, content: MAX_SHARED_BYTES }.to_bytes();
    assert!(refusal(&sample, &changed(documents, &huge)).contains("too large"));
    sample.postings.swap(3, 4);
    assert!(refusal(&sample, &sample.wire()).contains("out of order"));
}

#[test]
fn no_bytes_make_the_reader_panic() {
    let sample = Sample::new();
    let rng = &mut rng(2);
    let manifest = sample.store(&sample.wire(), &[]).unwrap();
    let sound = fs::read(sample.path()).unwrap();
    for _ in 0..300 {
        let mut bytes = sound.clone();
        let at = rng.gen_range(19..bytes.len() - 64);
        rng.fill_bytes(&mut bytes[at..at + 64]);
        bytes.truncate(if rng.gen_bool(0.3) { rng.gen_range(0..sound.len()) } else { sound.len() });
        fs::write(sample.path(), &bytes).unwrap();
        let Ok(file) = sample.open(&manifest) else { continue };
        drop((
            file.heads(),
            file.title(Slot(2)),
            content(&file, 0),
            file.posting(sample.postings[4].label()),
        ));
        assert!(file.check(&BTreeSet::new()).is_err());
    }
}
