//! Reads `bincode`'s standard form, and says why it cannot.
//!
//! `bincode`'s own decoder gives every refusal as text, so a variant from a later release could not be
//! told from damage. This reader need not refuse every wrong spelling of a value, because
//! [`decode`](super::decode) encodes the result again and compares. It must never trust a length that
//! is longer than the rest of the input, nor let the input choose how deep the stack goes.

use serde::de::{
    self, DeserializeSeed, Deserializer, EnumAccess, IntoDeserializer, MapAccess, SeqAccess,
    VariantAccess, Visitor,
};

use super::Error;
use crate::format::VERSION_NAME;

impl de::Error for Error {
    fn custom<T: std::fmt::Display>(cause: T) -> Self {
        Self::Field(cause.to_string())
    }
}

/// For the refusal of a version or a variant, which are all that a later release adds.
fn as_newer(error: Error) -> Error {
    match error {
        Error::Field(cause) => Error::Newer(cause),
        other => other,
    }
}

/// How many values may lie within each other. Only a type that can hold itself gets near it.
const MOST_DEPTH: u8 = 128;

pub(super) struct Reader<'de> {
    /// The bytes that are still to be read.
    rest: &'de [u8],
    depth: u8,
}

impl<'de> Reader<'de> {
    pub(super) fn new(bytes: &'de [u8]) -> Self {
        Self { rest: bytes, depth: 0 }
    }

    /// Reads a value that holds others.
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T, Error>) -> Result<T, Error> {
        if self.depth == MOST_DEPTH {
            return Err(Error::Malformed);
        }
        self.depth += 1;
        let value = read(self);
        self.depth -= 1;
        value
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Error> {
        let (first, rest) = self.rest.split_first_chunk().ok_or(Error::Malformed)?;
        self.rest = rest;
        Ok(*first)
    }

    #[inline]
    fn byte(&mut self) -> Result<u8, Error> {
        self.array().map(u8::from_le_bytes)
    }

    #[inline]
    fn flag(&mut self) -> Result<bool, Error> {
        match self.byte()? {
            0 => Ok(false),
            1 => Ok(true),
            _ => Err(Error::Malformed),
        }
    }

    /// A first byte up to 250 is the number, and a higher one says how wide the number is.
    fn unsigned<T: TryFrom<u128>>(&mut self) -> Result<T, Error> {
        let number = match self.byte()? {
            small @ ..=250 => small.into(),
            251 => u16::from_le_bytes(self.array()?).into(),
            252 => u32::from_le_bytes(self.array()?).into(),
            253 => u64::from_le_bytes(self.array()?).into(),
            254 => u128::from_le_bytes(self.array()?),
            255 => return Err(Error::Malformed),
        };
        T::try_from(number).map_err(|_| Error::Malformed)
    }

    /// The lowest bit is the sign.
    fn signed<T: TryFrom<i128>>(&mut self) -> Result<T, Error> {
        let folded: u128 = self.unsigned()?;
        let half = (folded >> 1) as i128;
        T::try_from(if folded & 1 == 0 { half } else { !half }).map_err(|_| Error::Malformed)
    }

    fn bytes(&mut self) -> Result<&'de [u8], Error> {
        let length = self.unsigned()?;
        self.rest.split_off(..length).ok_or(Error::Malformed)
    }

    fn text(&mut self) -> Result<&'de str, Error> {
        str::from_utf8(self.bytes()?).map_err(|_| Error::Malformed)
    }

    /// Each item of a list or a map takes a byte at least.
    fn list(&mut self) -> Result<Items<'_, 'de>, Error> {
        let left = self.unsigned()?;
        if left > self.rest.len() {
            return Err(Error::Malformed);
        }
        Ok(Items { reader: self, left })
    }
}

/// Defines the methods that read one value and hand it to the visitor.
macro_rules! values {
    ($($method:ident: $visit:ident($read:expr),)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            visitor.$visit($read(self)?)
        }
    )*};
}

impl<'de> Deserializer<'de> for &mut Reader<'de> {
    type Error = Error;

    values! {
        deserialize_bool: visit_bool(Reader::flag),
        deserialize_u8: visit_u8(Reader::byte),
        deserialize_u16: visit_u16(Reader::unsigned),
        deserialize_u32: visit_u32(Reader::unsigned),
        deserialize_u64: visit_u64(Reader::unsigned),
        deserialize_u128: visit_u128(Reader::unsigned),
        deserialize_i8: visit_i8(|it: Self| it.array().map(i8::from_le_bytes)),
        deserialize_i16: visit_i16(Reader::signed),
        deserialize_i32: visit_i32(Reader::signed),
        deserialize_i64: visit_i64(Reader::signed),
        deserialize_i128: visit_i128(Reader::signed),
        deserialize_f32: visit_f32(|it: Self| it.array().map(f32::from_le_bytes)),
        deserialize_f64: visit_f64(|it: Self| it.array().map(f64::from_le_bytes)),
        deserialize_str: visit_borrowed_str(Reader::text),
        deserialize_string: visit_borrowed_str(Reader::text),
        deserialize_bytes: visit_borrowed_bytes(Reader::bytes),
        deserialize_byte_buf: visit_borrowed_bytes(Reader::bytes),
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.nested(|reader| visitor.visit_seq(reader.list()?))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.nested(|reader| visitor.visit_map(reader.list()?))
    }

    serde::forward_to_deserialize_any! { char identifier ignored_any }

    /// The form does not describe itself, and nothing that is stored has a lone character.
    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        Err(Error::Malformed)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.flag()? {
            self.nested(|reader| visitor.visit_some(reader))
        } else {
            visitor.visit_none()
        }
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        let value = visitor.visit_newtype_struct(self);
        value.map_err(|error| if name == VERSION_NAME { as_newer(error) } else { error })
    }

    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        left: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.nested(|reader| visitor.visit_seq(Items { reader, left }))
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_tuple(length, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_tuple(fields.len(), visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.nested(|reader| visitor.visit_enum(reader))
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

/// The rest of a list, a tuple or a map.
struct Items<'a, 'de> {
    reader: &'a mut Reader<'de>,
    left: usize,
}

impl<'de> SeqAccess<'de> for Items<'_, 'de> {
    type Error = Error;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Error> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(None) };
        self.left = left;
        seed.deserialize(&mut *self.reader).map(Some)
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.left)
    }
}

impl<'de> MapAccess<'de> for Items<'_, 'de> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Error> {
        self.next_element_seed(seed)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Error> {
        seed.deserialize(&mut *self.reader)
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.left)
    }
}

impl<'de> EnumAccess<'de> for &mut Reader<'de> {
    type Error = Error;
    type Variant = Self;

    fn variant_seed<V: DeserializeSeed<'de>>(self, seed: V) -> Result<(V::Value, Self), Error> {
        let index: u32 = self.unsigned()?;
        Ok((seed.deserialize(index.into_deserializer()).map_err(as_newer)?, self))
    }
}

impl<'de> VariantAccess<'de> for &mut Reader<'de> {
    type Error = Error;

    fn unit_variant(self) -> Result<(), Error> {
        Ok(())
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value, Error> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_tuple(length, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_tuple(fields.len(), visitor)
    }
}
