//! Seals messages with ChaCha20-Poly1305, the one symmetric cipher.
//!
//! A key must never seal two different messages under one nonce. Callers of [`seal`] ensure that
//! themselves. A key that may be used again goes through [`seal_fresh`], which picks a random
//! nonce.

use ring::aead::{self, Aad, CHACHA20_POLY1305, LessSafeKey, UnboundKey};
use serde::{Serialize, de::DeserializeOwned};
use zeroize::Zeroizing;

use crate::{Blob, Bytes, Error, Rng, SecretKey, encoding};

pub(crate) const TAG_BYTES: usize = 16;
pub(crate) type Nonce = [u8; 12];

/// `ring` does not wipe a key, so its copy is overwritten once `work` is done.
fn with_cipher<T>(key: &SecretKey, work: impl FnOnce(&LessSafeKey) -> T) -> T {
    let cipher = |key: &[u8; 32]| {
        LessSafeKey::new(UnboundKey::new(&CHACHA20_POLY1305, key).expect("its keys have 32 bytes"))
    };
    let mut place = cipher(key.expose());
    let done = work(&place);
    place = cipher(&[0; 32]);
    std::hint::black_box(&place);
    done
}

/// Encrypts `buffer` and appends the tag.
pub(crate) fn seal(key: &SecretKey, nonce: Nonce, context: &[u8], buffer: &mut Vec<u8>) {
    let nonce = aead::Nonce::assume_unique_for_key(nonce);
    with_cipher(key, |cipher| cipher.seal_in_place_append_tag(nonce, Aad::from(context), buffer))
        .expect("only a message of 256 GiB is too long");
}

/// Checks and removes the tag, and decrypts `buffer`.
pub(crate) fn open(
    key: &SecretKey,
    nonce: Nonce,
    context: &[u8],
    buffer: &mut Vec<u8>,
) -> Result<(), Error> {
    let nonce = aead::Nonce::assume_unique_for_key(nonce);
    let opened = with_cipher(key, |cipher| cipher.open_in_place(nonce, Aad::from(context), buffer));
    let length = opened.map_err(|_| Error::Decryption)?.len();
    buffer.truncate(length);
    Ok(())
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

/// Seals a note that its author keeps on the ledger. Its length shows in steps of 256 bytes.
pub(crate) fn seal_note(key: &SecretKey, note: &impl Serialize, rng: &mut impl Rng) -> Blob {
    seal_fresh(key, pad(encoding::encode(note), 256), rng)
}

/// Opens a note with whichever of the keys sealed it.
pub(crate) fn open_note<T: Serialize + DeserializeOwned>(
    keys: &[SecretKey],
    sealed: &Blob,
) -> Result<T, Error> {
    let opened = keys.iter().find_map(|key| open_fresh(key, sealed).ok());
    encoding::decode(unpad(&opened.ok_or(Error::Decryption)?)?).map_err(|_| Error::Decryption)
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

#[cfg(test)]
mod tests {
    use chacha20poly1305::{AeadInPlace, ChaCha20Poly1305, KeyInit};

    use super::*;

    #[test]
    fn another_implementation_seals_to_the_same_bytes() {
        let key = SecretKey::new([7; 32]);
        let nonce = [9; 12];
        for length in [0, 1, 32, 64, 1000, 1 << 16] {
            let message: Vec<_> = (0..length).map(|i| i as u8).collect();
            let mut ours = message.clone();
            let mut theirs = message.clone();
            seal(&key, nonce, b"context", &mut ours);
            let other = ChaCha20Poly1305::new(key.expose().into());
            other.encrypt_in_place(&nonce.into(), b"context", &mut theirs).unwrap();
            assert_eq!(ours, theirs);
            assert_eq!(open(&key, nonce, b"another", &mut theirs), Err(Error::Decryption));
            assert_eq!((open(&key, nonce, b"context", &mut ours), ours), (Ok(()), message));
        }
    }
}
