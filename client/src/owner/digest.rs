//! A long file's BLAKE3 hash, on every core.

use std::{fs::File, io, ops::Range, os::unix::fs::FileExt};

use blake3::{
    Hash, Hasher,
    hazmat::{self, ChainingValue, HasherExt, Mode},
};

/// The most that one thread reads at a stretch, and at a time.
const STRETCH_BYTES: u64 = 8 << 20;
const READ_BYTES: usize = 128 << 10;

/// Of the first `size` bytes.
pub(super) fn of_file(file: &File, size: u64) -> io::Result<Hash> {
    if size <= STRETCH_BYTES {
        return Ok(read(file, 0..size)?.finalize());
    }
    let [left, right] = halves(file, 0..size)?;
    Ok(hazmat::merge_subtrees_root(&left, &right, Mode::Hash))
}

fn subtree(file: &File, bytes: Range<u64>) -> io::Result<ChainingValue> {
    if bytes.end - bytes.start <= STRETCH_BYTES {
        return Ok(read(file, bytes)?.finalize_non_root());
    }
    let [left, right] = halves(file, bytes)?;
    Ok(hazmat::merge_subtrees_non_root(&left, &right, Mode::Hash))
}

fn halves(file: &File, Range { start, end }: Range<u64>) -> io::Result<[ChainingValue; 2]> {
    let middle = start + hazmat::left_subtree_len(end - start);
    let (left, right) = rayon::join(|| subtree(file, start..middle), || subtree(file, middle..end));
    Ok([left?, right?])
}

fn read(file: &File, bytes: Range<u64>) -> io::Result<Hasher> {
    let mut hasher = Hasher::new();
    let mut buffer = vec![0; READ_BYTES];
    hasher.set_input_offset(bytes.start);
    for at in bytes.clone().step_by(READ_BYTES) {
        let piece = &mut buffer[..(bytes.end - at).min(READ_BYTES as u64) as usize];
        file.read_exact_at(piece, at)?;
        hasher.update(piece);
    }
    Ok(hasher)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn it_is_the_plain_hash_however_the_file_is_split() {
        let mut file = tempfile::tempfile().unwrap();
        let stretch = STRETCH_BYTES as usize;
        let mut bytes = vec![0; 3 * stretch + 5];
        Hasher::new().finalize_xof().fill(&mut bytes);
        file.write_all(&bytes).unwrap();
        for size in [0, 1, stretch, stretch + 1, 2 * stretch, 2 * stretch + 1, bytes.len()] {
            assert_eq!(of_file(&file, size as u64).unwrap(), blake3::hash(&bytes[..size]));
        }
        assert!(of_file(&file, bytes.len() as u64 + 1).is_err());
    }
}
