//! ChaCha20-Poly1305, the one symmetric cipher.

use chacha20poly1305::{AeadInPlace, ChaCha20Poly1305, KeyInit};
use zeroize::Zeroizing;

use crate::{Blob, Bytes, Error, Rng, SecretKey};

pub(crate) const TAG_BYTES: usize = 16;
pub(crate) type Nonce = [u8; 12];

/// Encrypts `buffer` and appends the tag.
pub(crate) fn seal(key: &SecretKey, nonce: Nonce, context: &[u8], buffer: &mut Vec<u8>) {
    ChaCha20Poly1305::new(key.expose().into())
        .encrypt_in_place(&nonce.into(), context, buffer)
        .expect("only a message of 256 GiB is too long");
}

/// Checks and removes the tag, and decrypts `buffer`.
pub(crate) fn open(
    key: &SecretKey,
    nonce: Nonce,
    context: &[u8],
    buffer: &mut Vec<u8>,
) -> Result<(), Error> {
    ChaCha20Poly1305::new(key.expose().into())
        .decrypt_in_place(&nonce.into(), context, buffer)
        .map_err(|_| Error::Decryption)
}

/// Seals under a random nonce, which leads the result: for a key that may be used again.
pub(crate) fn seal_fresh(key: &SecretKey, mut message: Vec<u8>, rng: &mut impl Rng) -> Blob {
    let Bytes(nonce) = Bytes::random(rng);
    seal(key, nonce, &[], &mut message);
    Blob([&nonce[..], &message].concat())
}

pub(crate) fn open_fresh(key: &SecretKey, sealed: &Blob) -> Result<Zeroizing<Vec<u8>>, Error> {
    let (nonce, rest) = sealed.0.split_first_chunk().ok_or(Error::Decryption)?;
    let mut message = Zeroizing::new(rest.to_vec());
    open(key, *nonce, &[], &mut message)?;
    Ok(message)
}

/// Appends `0x80`, then zeros up to a multiple of `step`.
pub(crate) fn pad(mut message: Vec<u8>, step: usize) -> Vec<u8> {
    message.push(0x80);
    message.resize(message.len().next_multiple_of(step), 0);
    message
}

pub(crate) fn unpad(padded: &[u8]) -> Result<&[u8], Error> {
    let end = padded.iter().rposition(|byte| *byte != 0).ok_or(Error::Decryption)?;
    if padded[end] == 0x80 { Ok(&padded[..end]) } else { Err(Error::Decryption) }
}
