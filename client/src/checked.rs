//! A home's binary files. Each ends with a checksum, and counts as missing if that is wrong.

use std::path::Path;

use serde::{Serialize, de::DeserializeOwned};
use tracedoor_config::files;
use tracedoor_crypto::{
    encoding,
    hash::{Digest, Hasher, Label},
};

use crate::FileError;

fn checksum(of: &[u8], encoded: &[u8]) -> Digest {
    Hasher::new(Label::Checksum).put(of).put(encoded).finish()
}

/// `of` says what the value belongs to, so that no file passes for another.
pub(crate) fn write(path: &Path, of: &[u8], value: &impl Serialize) -> Result<(), FileError> {
    let mut encoded = encoding::encode(value);
    encoded.extend(checksum(of, &encoded).0);
    files::replace(path, &encoded)
}

/// `None` if it is missing or damaged.
pub(crate) fn read<T: Serialize + DeserializeOwned>(
    path: &Path,
    of: &[u8],
    expected: &'static str,
) -> Result<Option<T>, FileError> {
    if !path.exists() {
        return Ok(None);
    }
    let bytes = files::read(path, expected, 256 << 20)?;
    let sound = bytes.split_last_chunk().filter(|(body, sum)| checksum(of, body).0 == **sum);
    let decoded = sound.map(|(body, _)| encoding::decode(body)).transpose();
    decoded.map_err(|cause| FileError::invalid(path, expected, cause))
}
