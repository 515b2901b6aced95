//! BLAKE3 of several short inputs at once, each in one lane of the processor's vectors.
//!
//! It gives just what the `blake3` crate does. That crate fills the lanes only from within one long
//! input, whereas a segment has several short ones for each posting. No branch or address depends on
//! a key or on an input's bytes.

use std::array::from_fn;

use blake3::{BLOCK_LEN, CHUNK_LEN};

pub(super) const LANES: usize = 16;

/// One word of each lane.
type Words = [u32; LANES];

const IV: [u32; 8] = [
    0x6A09E667, 0xBB67AE85, 0x3C6EF372, 0xA54FF53A, 0x510E527F, 0x9B05688C, 0x1F83D9AB, 0x5BE0CD19,
];
const PERMUTATION: [usize; 16] = [2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8];
const ROUNDS: usize = 7;

const CHUNK_START: u32 = 1;
const CHUNK_END: u32 = 2;
const ROOT: u32 = 8;
const KEYED_HASH: u32 = 16;

/// Each input has `length` bytes, from 1 to a chunk, and then zeros to the end of its last block.
pub(super) fn hash(
    keys: Option<[&[u8; 32]; LANES]>,
    inputs: [&[u8]; LANES],
    length: usize,
) -> [[u8; 32]; LANES] {
    assert!((1..=CHUNK_LEN).contains(&length));
    let (mut chaining, mode) = match keys {
        Some(keys) => (words(keys.map(|key| &key[..])), KEYED_HASH),
        None => (IV.map(|word| [word; LANES]), 0),
    };
    for start in (0..length).step_by(BLOCK_LEN) {
        let left = length - start;
        let first = if start == 0 { CHUNK_START } else { 0 };
        let last = if left <= BLOCK_LEN { CHUNK_END | ROOT } else { 0 };
        let block = words(inputs.map(|input| &input[start..]));
        compress(&mut chaining, &block, left.min(BLOCK_LEN) as u32, mode | first | last);
    }
    let mut hashes = [[0; 32]; LANES];
    for (lane, hash) in hashes.iter_mut().enumerate() {
        for (bytes, word) in hash.as_chunks_mut().0.iter_mut().zip(&chaining) {
            *bytes = word[lane].to_le_bytes();
        }
    }
    hashes
}

/// The first `N` words of each lane.
fn words<const N: usize>(lanes: [&[u8]; LANES]) -> [Words; N] {
    let mut words = [[0; LANES]; N];
    for (lane, bytes) in lanes.iter().enumerate() {
        for (word, bytes) in words.iter_mut().zip(&bytes.as_chunks().0[..N]) {
            word[lane] = u32::from_le_bytes(*bytes);
        }
    }
    words
}

fn compress(chaining: &mut [Words; 8], block: &[Words; 16], length: u32, flags: u32) {
    let rest = [IV[0], IV[1], IV[2], IV[3], 0, 0, length, flags];
    let mut state = from_fn(|i| if i < 8 { chaining[i] } else { [rest[i - 8]; LANES] });
    let mut message = block.each_ref();
    for _ in 0..ROUNDS {
        round(&mut state, &message);
        message = PERMUTATION.map(|from| message[from]);
    }
    *chaining = from_fn(|i| from_fn(|lane| state[i][lane] ^ state[i + 8][lane]));
}

/// The compiler turns this loop into vector code, as long as the function stands alone.
#[inline(never)]
fn round(state: &mut [Words; 16], message: &[&Words; 16]) {
    for lane in 0..LANES {
        let mut v = from_fn(|i| state[i][lane]);
        let m = |i: usize| message[i][lane];
        mix(&mut v, [0, 4, 8, 12], m(0), m(1));
        mix(&mut v, [1, 5, 9, 13], m(2), m(3));
        mix(&mut v, [2, 6, 10, 14], m(4), m(5));
        mix(&mut v, [3, 7, 11, 15], m(6), m(7));
        mix(&mut v, [0, 5, 10, 15], m(8), m(9));
        mix(&mut v, [1, 6, 11, 12], m(10), m(11));
        mix(&mut v, [2, 7, 8, 13], m(12), m(13));
        mix(&mut v, [3, 4, 9, 14], m(14), m(15));
        state.iter_mut().zip(v).for_each(|(words, word)| words[lane] = word);
    }
}

/// The specification's `G`.
#[inline(always)]
fn mix(v: &mut [u32; 16], [a, b, c, d]: [usize; 4], x: u32, y: u32) {
    v[a] = v[a].wrapping_add(v[b]).wrapping_add(x);
    v[d] = (v[d] ^ v[a]).rotate_right(16);
    v[c] = v[c].wrapping_add(v[d]);
    v[b] = (v[b] ^ v[c]).rotate_right(12);
    v[a] = v[a].wrapping_add(v[b]).wrapping_add(y);
    v[d] = (v[d] ^ v[a]).rotate_right(8);
    v[c] = v[c].wrapping_add(v[d]);
    v[b] = (v[b] ^ v[c]).rotate_right(7);
}

#[cfg(test)]
mod tests {
    use rand::RngCore;

    use super::*;
    use crate::{Bytes, testing::rng};

    #[test]
    fn every_length_hashes_as_in_the_blake3_crate() {
        let rng = &mut rng(1);
        for length in 1..=CHUNK_LEN {
            let keys = [(); LANES].map(|()| Bytes::<32>::random(rng).0);
            let mut padded = [[0; CHUNK_LEN]; LANES];
            padded.iter_mut().for_each(|input| rng.fill_bytes(&mut input[..length]));
            let inputs = padded.each_ref().map(|input| &input[..]);
            let plain = hash(None, inputs, length);
            let keyed = hash(Some(keys.each_ref()), inputs, length);
            for (lane, input) in inputs.iter().enumerate() {
                assert_eq!(blake3::hash(&input[..length]), plain[lane]);
                assert_eq!(blake3::keyed_hash(&keys[lane], &input[..length]), keyed[lane]);
            }
        }
    }
}
