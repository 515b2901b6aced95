//! Gives libFuzzer one group of the decoders that the property tests try. `run.sh` starts it.

#![no_main]
// The property tests use more of the shared files.
#![allow(dead_code)]

#[path = "../../tests/suite/decoders/importers.rs"]
mod importers;
#[path = "../../tests/suite/decoders/ledger.rs"]
mod ledger;
#[path = "../../tests/suite/decoders/limits.rs"]
mod limits;
#[path = "../../tests/suite/decoders/questions.rs"]
mod questions;
#[path = "../../tests/suite/decoders/scratch.rs"]
mod scratch;
#[path = "../../tests/suite/decoders/targets.rs"]
mod targets;

use std::{env, path::Path, sync::LazyLock};

use targets::Context;

static GROUP: LazyLock<String> = LazyLock::new(|| env::var("TRACEDOOR_GROUP").unwrap());

static CONTEXT: LazyLock<Context> = LazyLock::new(|| {
    // Allocations are counted by thread, so a decoder's parallel parts must run on this one.
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap();
    Context::new(&Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus"), &env::temp_dir())
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    limits::within_limits(input, |input| CONTEXT.feed(&GROUP, input)).unwrap();
});
