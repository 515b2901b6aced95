//! Writes bytes, points and scalars: in hexadecimal in JSON, and raw otherwise.
//!
//! A value is checked whenever it is read. A point must be in its group and must not be the
//! identity, and a scalar must be below the group's order. An error never quotes the input, which
//! may be a secret.

use std::{fmt, marker::PhantomData, ops::Deref, str::FromStr};

use blstrs::{G1Affine, G2Affine, Scalar};
use group::prime::PrimeCurveAffine;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use zeroize::Zeroizing;

/// A value with exactly one encoding, which is checked whenever it is read.
pub(crate) trait Element: Sized {
    const WHAT: &'static str;
    fn write(&self) -> impl AsRef<[u8]>;
    fn read(bytes: &[u8]) -> Option<Self>;
}

impl Element for G1Affine {
    const WHAT: &'static str = "a point of G1 other than the identity";
    fn write(&self) -> impl AsRef<[u8]> {
        self.to_compressed()
    }
    fn read(bytes: &[u8]) -> Option<Self> {
        not_identity(Self::from_compressed(bytes.try_into().ok()?).into_option()?)
    }
}

impl Element for G2Affine {
    const WHAT: &'static str = "a point of G2 other than the identity";
    fn write(&self) -> impl AsRef<[u8]> {
        self.to_compressed()
    }
    fn read(bytes: &[u8]) -> Option<Self> {
        not_identity(Self::from_compressed(bytes.try_into().ok()?).into_option()?)
    }
}

fn not_identity<P: PrimeCurveAffine>(point: P) -> Option<P> {
    (!bool::from(point.is_identity())).then_some(point)
}

impl Element for Scalar {
    const WHAT: &'static str = "a scalar below the group order";
    fn write(&self) -> impl AsRef<[u8]> {
        Zeroizing::new(self.to_bytes_le())
    }
    fn read(bytes: &[u8]) -> Option<Self> {
        Self::from_bytes_le(bytes.try_into().ok()?).into_option()
    }
}

impl<const N: usize> Element for [u8; N] {
    const WHAT: &'static str = "bytes of the right length";
    fn write(&self) -> impl AsRef<[u8]> {
        self
    }
    fn read(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok()
    }
}

impl Element for Vec<u8> {
    const WHAT: &'static str = "bytes";
    fn write(&self) -> impl AsRef<[u8]> {
        self
    }
    fn read(bytes: &[u8]) -> Option<Self> {
        Some(bytes.to_vec())
    }
}

pub(crate) fn serialize<T: Element, S: Serializer>(value: &T, to: S) -> Result<S::Ok, S::Error> {
    if to.is_human_readable() {
        to.serialize_str(&Zeroizing::new(hex::encode(value.write())))
    } else {
        to.serialize_bytes(value.write().as_ref())
    }
}

pub(crate) fn deserialize<'de, T: Element, D: Deserializer<'de>>(from: D) -> Result<T, D::Error> {
    if from.is_human_readable() {
        from.deserialize_str(Reader(PhantomData))
    } else {
        from.deserialize_bytes(Reader(PhantomData))
    }
}

struct Reader<T>(PhantomData<T>);

// Errors never quote the input, which may be a secret.
impl<T: Element> de::Visitor<'_> for Reader<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(T::WHAT)
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<T, E> {
        T::read(bytes).ok_or_else(|| E::custom(format_args!("expected {}", T::WHAT)))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        match hex::decode(text) {
            Ok(bytes) if !text.bytes().any(|b| b.is_ascii_uppercase()) => {
                self.visit_bytes(&Zeroizing::new(bytes))
            }
            _ => Err(E::custom("expected lower-case hexadecimal")),
        }
    }
}

/// A public point or scalar, checked on decoding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent, bound = "T: Element")]
pub(crate) struct Checked<T>(#[serde(with = "self")] pub(crate) T);

impl<T> Deref for Checked<T> {
    type Target = T;
    fn deref(&self) -> &T {
        &self.0
    }
}

/// `N` public bytes, shown as hexadecimal.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Bytes<const N: usize>(#[serde(with = "self")] pub [u8; N]);

impl<const N: usize> Bytes<N> {
    /// All zeros.
    pub const ZERO: Self = Self([0; N]);

    /// Uniformly random bytes.
    pub fn random(rng: &mut impl crate::Rng) -> Self {
        let mut bytes = [0; N];
        rng.fill_bytes(&mut bytes);
        Self(bytes)
    }

    /// Decodes and checks the point that these bytes hold.
    pub(crate) fn unpack<T: Element>(&self) -> Result<T, crate::Error> {
        T::read(&self.0).ok_or(crate::Error::Point)
    }
}

impl<const N: usize> AsRef<[u8]> for Bytes<N> {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl<const N: usize> fmt::Display for Bytes<N> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl<const N: usize> fmt::Debug for Bytes<N> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl<const N: usize> FromStr for Bytes<N> {
    type Err = crate::encoding::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut bytes = [0; N];
        hex::decode_to_slice(text, &mut bytes).map_err(|_| Self::Err::Hex { digits: 2 * N })?;
        Ok(Self(bytes))
    }
}

/// Public bytes of any length.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Blob(#[serde(with = "self")] pub Vec<u8>);

impl fmt::Debug for Blob {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} bytes", self.0.len())
    }
}

/// Defines an identifier of `$n` bytes that cannot be mixed up with any other.
#[doc(hidden)]
#[macro_export]
macro_rules! identifier {
    ($(#[$doc:meta])* $name:ident, $n:literal) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(transparent)]
        pub struct $name(#[doc(hidden)] pub $crate::Bytes<$n>);

        impl AsRef<[u8]> for $name {
            fn as_ref(&self) -> &[u8] {
                self.0.as_ref()
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                std::fmt::Display::fmt(&self.0, f)
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::encoding::Error;
            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self)
            }
        }
    };
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first point of the curve, by x, that lies outside the prime-order group.
    fn outside_the_group<const N: usize>(on_curve: impl Fn(&[u8; N]) -> bool) -> [u8; N] {
        let with_x = |x| {
            let mut bytes = [0; N];
            bytes[0] = 0x80;
            bytes[N - 1] = x;
            bytes
        };
        (1..=255).map(with_x).find(on_curve).unwrap()
    }

    #[test]
    fn a_point_outside_the_group_is_refused() {
        let p = outside_the_group(|b| G1Affine::from_compressed_unchecked(b).is_some().into());
        assert_eq!(G1Affine::read(&p), None);
        let q = outside_the_group(|b| G2Affine::from_compressed_unchecked(b).is_some().into());
        assert_eq!(G2Affine::read(&q), None);
    }

    #[test]
    fn the_identity_is_refused_and_the_generator_is_not() {
        assert_eq!(G1Affine::read(&G1Affine::identity().to_compressed()), None);
        assert_eq!(G2Affine::read(&G2Affine::identity().to_compressed()), None);
        assert!(G1Affine::read(&G1Affine::generator().to_compressed()).is_some());
        assert!(G2Affine::read(&G2Affine::generator().to_compressed()).is_some());
    }

    #[test]
    fn a_scalar_at_the_group_order_is_refused() {
        assert_eq!(Scalar::read(&Scalar::char()), None);
    }
}
