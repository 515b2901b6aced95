//! Defines the one wrapper for secrets.
//!
//! A secret is wiped when it is dropped, and `Debug` never shows it. Copies that the compiler
//! leaves on the stack are not wiped.

use std::{
    fmt,
    ops::{Deref, DerefMut},
};

use blstrs::Scalar;
use ff::Field;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::{DefaultIsZeroes, Zeroize};

use crate::{
    Rng,
    wire::{self, Element},
};

#[derive(Clone, Copy, Default)]
struct Wipeable<T>(T);

impl<T: Copy + Default> DefaultIsZeroes for Wipeable<T> {}

#[derive(Clone)]
pub(crate) struct Secret<T: Copy + Default>(Wipeable<T>);

impl<T: Copy + Default> Secret<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Wipeable(value))
    }
}

impl Secret<Scalar> {
    /// A uniform scalar other than zero.
    pub(crate) fn random(rng: &mut impl Rng) -> Self {
        loop {
            let scalar = Self::new(Scalar::random(&mut *rng));
            if !bool::from(scalar.is_zero()) {
                return scalar;
            }
        }
    }

    /// The inverse; zero for zero, which `random` never gives.
    pub(crate) fn inverse(&self) -> Self {
        Self::new(self.invert().unwrap_or(Scalar::ZERO))
    }
}

impl<T: Copy + Default> Deref for Secret<T> {
    type Target = T;
    fn deref(&self) -> &T {
        &self.0.0
    }
}

impl<T: Copy + Default> DerefMut for Secret<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0.0
    }
}

impl<T: Copy + Default> Drop for Secret<T> {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

impl<T: Copy + Default> fmt::Debug for Secret<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("[secret]")
    }
}

impl<T: Copy + Default + Element> Serialize for Secret<T> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        wire::serialize(&**self, to)
    }
}

impl<'de, T: Copy + Default + Element> Deserialize<'de> for Secret<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        wire::deserialize(from).map(Self::new)
    }
}

/// 32 secret bytes: a seed or a symmetric key.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SecretKey(Secret<[u8; 32]>);

impl SecretKey {
    /// A fresh key.
    pub fn random(rng: &mut impl Rng) -> Self {
        let mut key = Self::new([0; 32]);
        rng.fill_bytes(&mut *key.0);
        key
    }

    pub(crate) fn new(bytes: [u8; 32]) -> Self {
        Self(Secret::new(bytes))
    }

    /// The bytes, for a library that needs them.
    pub fn expose(&self) -> &[u8; 32] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn debug_output_shows_no_secret() {
        assert_eq!(format!("{:?}", SecretKey::new([7; 32])), "SecretKey([secret])");
    }
}
