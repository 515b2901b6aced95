//! Gives libFuzzer the decoders that the property tests try. `docs/testing.md` says how to run it.

#[path = "../../tests/suite/decoders/importers.rs"]
mod importers;
#[path = "../../tests/suite/decoders/targets.rs"]
mod targets;

use std::{fs, path::Path, sync::LazyLock};

use targets::Context;

static CONTEXT: LazyLock<Context> =
    LazyLock::new(|| Context::read(concat!(env!("CARGO_MANIFEST_DIR"), "/corpus").as_ref()));

pub fn feed(group: &str, input: &[u8]) {
    CONTEXT.feed(group, input);
}

pub fn import(group: &str, input: &[u8]) {
    let corpus = Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/corpus"));
    let scratch = corpus.join(format!("scratch-{}", std::process::id()));
    fs::create_dir_all(&scratch).unwrap();
    importers::feed(&scratch, group, input);
}
