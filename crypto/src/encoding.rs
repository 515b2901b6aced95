//! Defines the one binary encoding, which is `bincode`'s standard form made canonical and bounded.
//!
//! Each value has exactly one encoding, because encodings are hashed and signed: [`decode`] encodes
//! its result again, and refuses input that differs. Stored data is in this form, so the form must
//! never change.

mod reader;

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
    /// It has a version or a variant that this program does not know, so a later release may have
    /// written it.
    #[error("{0}")]
    Newer(String),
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
    let value = T::deserialize(&mut reader::Reader::new(bytes))?;
    let mut rest = ComparingWriter(bytes);
    match bincode::serde::encode_into_writer(&value, &mut rest, config::standard()) {
        Ok(()) if rest.0.is_empty() => Ok(value),
        _ => Err(Error::NotCanonical),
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
    fn each_kind_of_value_reads_back_and_no_shorter_input_does() {
        #[derive(Debug, PartialEq, Serialize, serde::Deserialize)]
        enum Shape {
            Unit,
            Pair(u8, i8),
            Named { text: String, flags: std::collections::BTreeMap<u16, Option<bool>> },
        }
        let flags = [(250, None), (251, Some(true))].into();
        let shapes =
            vec![Shape::Unit, Shape::Pair(255, -128), Shape::Named { text: "é".into(), flags }];
        let unsigned = [0, 65_535, 65_536, 1 << 32, u64::MAX];
        let value =
            (shapes, unsigned, [0, -1, 126, i64::MIN, i64::MAX], u128::MAX, 0.5f32, -1.5f64);
        fn read<T: Serialize + DeserializeOwned>(_like: &T, bytes: &[u8]) -> Result<T, Error> {
            decode(bytes)
        }
        let bytes = encode(&value);
        assert_eq!(read(&value, &bytes).as_ref(), Ok(&value));
        assert!((0..bytes.len()).all(|end| read(&value, &bytes[..end]) == Err(Error::Malformed)));
    }

    #[test]
    fn only_an_unknown_version_or_variant_is_newer() {
        use crate::format::{Genesis, Version};
        type Message = (Version<Genesis>, Vec<Result<std::num::NonZeroU8, ()>>);
        assert!(decode::<Message>(&[1, 1, 0, 7]).is_ok());
        assert!(matches!(decode::<Message>(&[99, 1, 0, 7]), Err(Error::Newer(_))));
        assert!(matches!(decode::<Message>(&[1, 1, 2, 7]), Err(Error::Newer(_))));
        assert!(matches!(decode::<Message>(&[1, 1, 0, 0]), Err(Error::Field(_))));
    }

    #[test]
    fn a_value_that_holds_itself_cannot_overflow_the_stack() {
        #[derive(Serialize, serde::Deserialize)]
        struct Optional(Option<Box<Optional>>);
        #[derive(Serialize, serde::Deserialize)]
        struct Listed(Vec<Listed>);
        #[derive(Serialize, serde::Deserialize)]
        enum Chosen {
            End,
            More(Box<Chosen>),
        }
        for (depth, expected) in [(100, None), (1 << 20, Some(Error::Malformed))] {
            let bytes = [vec![1; depth], vec![0]].concat();
            assert_eq!(decode::<Optional>(&bytes).err(), expected);
            assert_eq!(decode::<Listed>(&bytes).err(), expected);
            assert_eq!(decode::<Chosen>(&bytes).err(), expected);
        }
    }

    #[test]
    fn a_huge_claimed_length_is_refused_without_allocating() {
        let claim = [253, 255, 255, 255, 255, 255, 255, 255, 127];
        assert_eq!(decode::<Blob>(&claim), Err(Error::Malformed));
        assert_eq!(decode::<String>(&claim), Err(Error::Malformed));
        assert_eq!(decode::<Vec<u64>>(&claim), Err(Error::Malformed));
    }
}
