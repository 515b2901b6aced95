//! Defines the one binary encoding, which is `bincode`'s standard form made canonical and bounded.
//!
//! Each value has exactly one encoding, because encodings are hashed and signed: [`decode`] encodes
//! its result again, and refuses input that differs. Stored data is in this form, so the form must
//! never change.

use bincode::{config, enc::write::Writer, error::EncodeError};
use serde::{Serialize, de::DeserializeOwned};

/// Why bytes could not be decoded.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Not an encoding of the expected type.
    #[error("it is malformed or cut short")]
    Malformed,
    /// A field holds a value that its type forbids.
    #[error("{0}")]
    Field(String),
    /// The value has another, canonical encoding.
    #[error("it is not in canonical form")]
    NotCanonical,
    /// Not an identifier in hexadecimal.
    #[error("expected {digits} hexadecimal digits")]
    Hex {
        /// How many there should be.
        digits: usize,
    },
}

/// The canonical encoding of `value`.
///
/// # Panics
/// If the type has no binary form, such as a sequence of unknown length. No input can cause it.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    bincode::serde::encode_to_vec(value, config::standard()).expect("the type has a binary form")
}

/// Decodes all of `bytes`, which must be the canonical encoding of the result.
///
/// Memory stays within a fixed multiple of the input's length, whatever lengths it claims.
pub fn decode<T: Serialize + DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    // The limit is a constant, and counts a one-byte integer as up to eight.
    let value: T = match bytes.len() {
        0..0x1_0000 => within::<T, 0x8_0000>(bytes),
        0x1_0000..0x40_0000 => within::<T, 0x200_0000>(bytes),
        _ => within::<T, 0x1000_0000>(bytes),
    }?;
    let mut rest = ComparingWriter(bytes);
    match bincode::serde::encode_into_writer(&value, &mut rest, config::standard()) {
        Ok(()) if rest.0.is_empty() => Ok(value),
        _ => Err(Error::NotCanonical),
    }
}

fn within<T: DeserializeOwned, const LIMIT: usize>(bytes: &[u8]) -> Result<T, Error> {
    match bincode::serde::borrow_decode_from_slice(bytes, config::standard().with_limit::<LIMIT>())
    {
        Ok((value, _)) => Ok(value),
        Err(bincode::error::DecodeError::OtherString(cause)) => Err(Error::Field(cause)),
        Err(_) => Err(Error::Malformed),
    }
}

/// A writer that accepts only the bytes that it holds.
struct ComparingWriter<'a>(&'a [u8]);

impl Writer for ComparingWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> Result<(), EncodeError> {
        self.0 = self.0.strip_prefix(bytes).ok_or(EncodeError::UnexpectedEnd)?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Blob;

    #[test]
    fn only_the_canonical_encoding_decodes() {
        assert_eq!(decode::<u64>(&[5]), Ok(5));
        assert_eq!(decode::<u64>(&[251, 5, 0]), Err(Error::NotCanonical));
        assert_eq!(decode::<u64>(&[5, 0]), Err(Error::NotCanonical));
    }

    #[test]
    fn a_huge_claimed_length_is_refused_without_allocating() {
        let claim = [253, 255, 255, 255, 255, 255, 255, 255, 127];
        assert_eq!(decode::<Blob>(&claim), Err(Error::Malformed));
        assert_eq!(decode::<String>(&claim), Err(Error::Malformed));
        assert_eq!(decode::<Vec<u64>>(&claim), Err(Error::Malformed));
    }
}
