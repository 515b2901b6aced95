#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| tracedoor_fuzz::import("json", input));
