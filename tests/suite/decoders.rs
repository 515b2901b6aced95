//! No decoder panics, or allocates beyond its limit, whatever it is given.

mod importers;
mod samples;
pub(crate) mod targets;

use std::{fs, panic::AssertUnwindSafe, path::PathBuf};

use rand::{Rng, RngCore, SeedableRng, rngs::StdRng, seq::SliceRandom};
use tempfile::TempDir;
use tracedoor_api::ROUTES;

use self::targets::{CODECS, Context};

/// A decoder may hold this much, and `PER_BYTE` for each byte of its input.
const FIXED_BYTES: u64 = 4 << 20;
const PER_BYTE: u64 = 64;
const CHANGES: usize = 100;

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

/// What a decoder says of an input, unless it panics or holds too much at once.
fn within_limits(input: &[u8], decoder: impl FnOnce(&[u8]) -> bool) -> Result<bool, String> {
    let mut outcome = Ok(false);
    let held = allocation_counter::measure(|| {
        outcome = std::panic::catch_unwind(AssertUnwindSafe(|| decoder(input)));
    });
    // First, since printing a panic's backtrace takes memory of its own.
    let accepted = outcome.map_err(|_| "it panicked")?;
    if held.bytes_max > FIXED_BYTES + PER_BYTE * input.len() as u64 {
        return Err(format!("it held {} bytes for an input of {}", held.bytes_max, input.len()));
    }
    Ok(accepted)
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
    let corpus = std::env::var_os("TRACEDOOR_CORPUS").map(PathBuf::from);
    let dir = corpus.as_deref().unwrap_or(scratch.path());
    let samples = samples::collect(dir);
    let context = Context::read(dir);
    for ((group, which), sample) in &samples {
        fs::create_dir_all(dir.join(group)).unwrap();
        fs::write(dir.join(group).join(format!("sample-{which}")), sample).unwrap();
    }

    // Allocations are counted by thread, so a decoder's parallel parts must run on this one.
    let alone = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    alone.install(|| {
        let rng = &mut StdRng::seed_from_u64(1);
        let feed = |group, input: &[u8]| {
            within_limits(input, |input| context.feed(group, input))
                .unwrap_or_else(|fault| panic!("{group}: {fault}: {}", input.escape_ascii()))
        };
        for ((group, which), sample) in &samples {
            assert!(feed(group, sample), "{group} {which} refuses a true input");
            for _ in 0..CHANGES {
                feed(group, &mutate(sample, rng));
            }
        }
        // Every call and reply also gets the others' bytes, so those with no sample are tried too.
        for which in 0..2 + 2 * CODECS.len() as u8 {
            for (_, sample) in samples.iter().filter(|((group, _), _)| *group == "api") {
                let other = [&[which], &sample[1..]].concat();
                feed("api", &other);
                feed("api", &mutate(&other, rng));
            }
        }
        // The most items for the fewest bytes: a long list of whatever zeros decode to.
        for (which, version) in (0..2 + 2 * CODECS.len() as u8).zip([&[][..], &[1]].iter().cycle())
        {
            feed("api", &[&[which], *version, &[251, 0xff, 0x7f], &[0; 1 << 15]].concat());
        }
    });
}

#[test]
fn no_file_makes_an_importer_panic_or_allocate_beyond_its_limit() {
    let cases = PathBuf::from(concat!(env!("CARGO_MANIFEST_DIR"), "/../import/tests/cases"));
    let samples = [
        "medication-by-reference/chart.json",
        "sql-report-furniture/dx.csv",
        "hl7-v2/feed.hl7",
        "xml-records/summary.xml",
        "dicom/scan.dcm",
        "gzip/export/Condition.000.ndjson.gz",
        "xlsx/dx.xlsx",
    ];
    let scratch = TempDir::new().unwrap();
    let rng = &mut StdRng::seed_from_u64(1);
    for ((group, _), sample) in importers::GROUPS.into_iter().zip(samples) {
        let sample = fs::read(cases.join(sample)).unwrap();
        if let Some(corpus) = std::env::var_os("TRACEDOOR_CORPUS").map(PathBuf::from) {
            fs::create_dir_all(corpus.join(group)).unwrap();
            fs::write(corpus.join(group).join("sample"), &sample).unwrap();
        }
        let feed = |input: &[u8]| {
            within_limits(input, |input| importers::feed(scratch.path(), group, input))
                .unwrap_or_else(|fault| panic!("{group}: {fault}: {}", input.escape_ascii()))
        };
        assert!(feed(&sample), "{group} refuses a true input");
        for _ in 0..CHANGES {
            feed(&mutate(&sample, rng));
        }
    }
}
