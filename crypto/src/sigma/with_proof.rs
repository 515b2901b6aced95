//! A value that may be followed, in the same string of bytes, by a proof about it. Without the proof
//! it is encoded as the bare value, which is how the first releases stored it.

use std::ops::Deref;

use serde::{Deserialize, Serialize};

use super::Proof;
use crate::wire::{self, Checked, Element};

const SCALAR_BYTES: usize = 32;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct WithProof<T, const N: usize> {
    pub(crate) value: T,
    pub(crate) proof: Option<Proof<N>>,
}

impl<T, const N: usize> From<T> for WithProof<T, N> {
    fn from(value: T) -> Self {
        Self { value, proof: None }
    }
}

impl<T, const N: usize> Deref for WithProof<T, N> {
    type Target = T;
    fn deref(&self) -> &T {
        &self.value
    }
}

/// The value, then the challenge and the responses.
impl<T: Element, const N: usize> Element for WithProof<T, N> {
    const WHAT: &'static str = T::WHAT;

    fn write(&self) -> impl AsRef<[u8]> {
        let scalars =
            self.proof.iter().flat_map(|it| [&it.challenge].into_iter().chain(&it.responses));
        let mut bytes = self.value.write().as_ref().to_vec();
        bytes.extend(scalars.flat_map(|scalar| scalar.to_bytes_le()));
        bytes
    }

    fn read(bytes: &[u8]) -> Option<Self> {
        T::read(bytes).map(Self::from).or_else(|| {
            let (value, proof) = bytes.split_at(bytes.len().checked_sub((N + 1) * SCALAR_BYTES)?);
            let scalars = proof.chunks(SCALAR_BYTES).map(|bytes| Element::read(bytes).map(Checked));
            let scalars: Vec<_> = scalars.collect::<Option<_>>()?;
            let proof = Proof { challenge: scalars[0], responses: scalars[1..].try_into().ok()? };
            Some(Self { value: T::read(value)?, proof: Some(proof) })
        })
    }
}

impl<T: Element, const N: usize> Serialize for WithProof<T, N> {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        wire::serialize(self, to)
    }
}

impl<'de, T: Element, const N: usize> Deserialize<'de> for WithProof<T, N> {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        wire::deserialize(from)
    }
}
