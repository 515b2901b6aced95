//! What no decoder may do. The property tests and `fuzz/` share this file.

use std::panic::AssertUnwindSafe;

/// A decoder may hold this much, and `PER_BYTE` for each byte of its input.
const FIXED_BYTES: u64 = 4 << 20;
const PER_BYTE: u64 = 64;

/// What a decoder says of an input, unless it panics or holds too much at once. Only this thread's
/// memory counts.
pub(crate) fn within_limits(
    input: &[u8],
    decoder: impl FnOnce(&[u8]) -> bool,
) -> Result<bool, String> {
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
