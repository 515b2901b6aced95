//! No decoder panics, or allocates beyond its limit, whatever it is given.

mod importers;
mod ledger;
mod limits;
mod questions;
mod samples;
mod scratch;
pub(crate) mod targets;

use std::{
    fs,
    path::{Path, PathBuf},
};

use rand::{Rng, RngCore, SeedableRng, rngs::StdRng, seq::SliceRandom};
use tempfile::TempDir;
use tracedoor_api::{Call, KeysBatch, ProjectRecords, ROUTES, SearchBatch, SubmitBatch};
use walkdir::WalkDir;

use self::{
    limits::within_limits,
    targets::{CODECS, Context, Kept},
};
use crate::harness::files_in;

const CHANGES: usize = 100;
/// A long sample is changed less often, so that no more than this is decoded.
const MOST_BYTES: usize = 1 << 19;

/// An input that its decoder must accept.
struct Sample {
    group: String,
    input: Vec<u8>,
}

impl Sample {
    fn new(group: &str, which: u8, bytes: &[u8]) -> Self {
        Self { group: group.into(), input: [&[which], bytes].concat() }
    }

    /// Leaves it for the fuzzer to start from, if that is asked for.
    fn save(&self) {
        let Some(dir) = corpus().map(|corpus| corpus.join(&self.group)) else { return };
        let name = format!("sample-{}", &blake3::hash(&self.input).to_hex()[..16]);
        fs::create_dir_all(&dir).unwrap();
        fs::write(dir.join(name), &self.input).unwrap();
    }
}

fn corpus() -> Option<PathBuf> {
    std::env::var_os("TRACEDOOR_CORPUS").map(PathBuf::from)
}

/// Lengths that nothing can have: as our encoding writes them, as raw integers, and as JSON.
const CLAIMS: [&[u8]; 8] = [
    &[251, 0xff, 0xff],
    &[252, 0, 0, 0, 1],
    &[252, 0xff, 0xff, 0xff, 0x7f],
    &[253, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff],
    &[0, 0, 0, 0x10],
    &[0xff; 8],
    b"18446744073709551615",
    &[b'['; 1000],
];

/// One to three changes, which leave the first byte alone.
fn mutate(sample: &[u8], rng: &mut StdRng) -> Vec<u8> {
    let mut bytes = sample.to_vec();
    for _ in 0..rng.gen_range(1..=3) {
        // Lengths are mostly near the start.
        let reach = if rng.gen_ratio(1, 3) { bytes.len().min(40) } else { bytes.len() };
        let at = rng.gen_range(1..=reach);
        let end = bytes.len().min(at + rng.gen_range(1..40));
        let claim = CLAIMS.choose(rng).unwrap();
        match rng.gen_range(0..7) {
            0 => bytes.truncate(at),
            1 => drop(bytes.drain(at..end)),
            2 => rng.fill_bytes(&mut bytes[at..end]),
            3 => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
            4 => drop(bytes.splice(at..end.min(at + 1), claim.to_vec())),
            5 => bytes[at..].iter_mut().zip(*claim).for_each(|(byte, new)| *byte = *new),
            _ => bytes[at..].iter_mut().take(1).for_each(|byte| *byte ^= 1 << rng.gen_range(0..8)),
        }
    }
    bytes
}

fn feed(context: &Context, group: &str, input: &[u8]) -> bool {
    within_limits(input, |input| context.feed(group, input))
        .unwrap_or_else(|fault| panic!("{group}: {fault}: {}", input.escape_ascii()))
}

fn try_each(context: &Context, samples: &[Sample], rng: &mut StdRng) {
    samples.iter().for_each(Sample::save);
    for Sample { group, input } in samples {
        assert!(feed(context, group, input), "{group} {} refuses a true input", input[0]);
        for _ in 0..CHANGES.min(MOST_BYTES / input.len()) {
            feed(context, group, &mutate(input, rng));
        }
    }
}

#[test]
fn a_decoder_that_panics_or_believes_a_length_is_caught() {
    assert_eq!(within_limits(&[1], |input| input[1] == 0), Err("it panicked".into()));
    let believe = |input: &[u8]| vec![0u8; usize::from(input[0]) << 20].is_empty();
    assert_eq!(within_limits(&[1], believe), Ok(false));
    assert!(within_limits(&[5], believe).unwrap_err().starts_with("it held"));
}

#[test]
fn every_route_has_its_decoders_tried() {
    assert!(CODECS.iter().map(|(route, ..)| route).eq(ROUTES));
}

#[test]
fn no_input_makes_a_decoder_panic_or_allocate_beyond_its_limit() {
    let scratch = TempDir::new().unwrap();
    let dir = corpus().unwrap_or(scratch.path().join("corpus"));
    let samples = samples::collect(&dir);
    let context = &Context::new(&dir, scratch.path());
    // These samples are kept only if they turn up.
    let routes = [SubmitBatch::ROUTE, KeysBatch::ROUTE, SearchBatch::ROUTE, ProjectRecords::ROUTE];
    let calls = routes.map(|route| ("api", samples::call_of(route.path)));
    let kept = [Kept::Journal, Kept::SealedJournal, Kept::Codes, Kept::FeedFile];
    for (group, which) in calls.into_iter().chain(kept.map(|kept| ("homes", kept as u8))) {
        assert!(samples.iter().any(|it| it.group == group && it.input[0] == which), "{which}");
    }

    // Allocations are counted by thread, so a decoder's parallel parts must run on this one.
    let alone = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    alone.install(|| {
        let rng = &mut StdRng::seed_from_u64(1);
        try_each(context, &samples, rng);
        // Every call and reply also gets the others' bytes, so those with no sample are tried too.
        for which in 0..2 + 2 * CODECS.len() as u8 {
            for sample in samples.iter().filter(|sample| sample.group == "api") {
                let other = [&[which], &sample.input[1..]].concat();
                feed(context, "api", &other);
                feed(context, "api", &mutate(&other, rng));
            }
        }
        // The most items for the fewest bytes: a long list of whatever zeros decode to.
        for (which, version) in (0..2 + 2 * CODECS.len() as u8).zip([&[][..], &[1]].iter().cycle())
        {
            feed(context, "api", &[&[which], *version, &[251, 0xff, 0x7f], &[0; 1 << 15]].concat());
        }
    });
}

/// Each file in `inputs/GROUP`. Its name starts with the first byte that it is given.
fn written_samples(inputs: &Path) -> Vec<Sample> {
    let mut samples = Vec::new();
    for group in WalkDir::new(inputs).min_depth(1).max_depth(1).sort_by_file_name() {
        let group = group.unwrap();
        for (name, bytes) in files_in(group.path()) {
            let which = name.split_once('-').unwrap().0.parse().unwrap();
            samples.push(Sample::new(group.file_name().to_str().unwrap(), which, &bytes));
        }
    }
    samples
}

/// The fuzzer also starts from every case of the importers' own tests.
fn save_cases(cases: &Path) {
    for file in WalkDir::new(cases).min_depth(2).into_iter().map(Result::unwrap) {
        let group = match file.path().extension().and_then(|ending| ending.to_str()) {
            Some("json") => "json",
            Some("csv" | "tsv") => "table",
            Some("hl7") => "hl7",
            Some("xml") => "xml",
            Some("dcm") => "dicom",
            Some("gz" | "xlsx") => "archive",
            _ => continue,
        };
        let bytes = fs::read(file.path()).unwrap();
        Sample::new(group, 0, &bytes).save();
        if matches!(group, "json" | "hl7" | "xml") {
            Sample::new("workbench", 2, &bytes).save();
        }
    }
}

#[test]
fn no_file_or_form_makes_its_reader_panic_or_allocate_beyond_its_limit() {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR"));
    let cases = tests.join("../import/tests/cases");
    save_cases(&cases);
    let mut samples = written_samples(&tests.join("suite/decoders/inputs"));
    for (group, which, case) in [
        ("json", 1, "medication-by-reference/chart.json"),
        ("table", 0, "sql-report-furniture/dx.csv"),
        ("hl7", 0, "hl7-v2/feed.hl7"),
        ("dicom", 0, "dicom/scan.dcm"),
        ("archive", 0, "gzip/export/Condition.000.ndjson.gz"),
    ] {
        samples.push(Sample::new(group, which, &fs::read(cases.join(case)).unwrap()));
    }
    let scratch = TempDir::new().unwrap();
    try_each(
        &Context::new(scratch.path(), scratch.path()),
        &samples,
        &mut StdRng::seed_from_u64(1),
    );
}
