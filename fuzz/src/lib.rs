//! Gives libFuzzer the decoders that the property tests try. `docs/testing.md` says how to run it.

#[path = "../../tests/suite/decoders/targets.rs"]
mod targets;

use std::sync::LazyLock;

use targets::Context;

static CONTEXT: LazyLock<Context> =
    LazyLock::new(|| Context::read(concat!(env!("CARGO_MANIFEST_DIR"), "/corpus").as_ref()));

pub fn feed(group: &str, input: &[u8]) {
    CONTEXT.feed(group, input);
}
