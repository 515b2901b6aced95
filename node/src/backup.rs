//! A node's keys, genesis and settings in one file, under a passphrase.
//!
//! The file is [`MAGIC`], a [`Header`], the sealed files, and a checksum of all that. The checksum
//! adds no security: it tells damage from a wrong passphrase.

#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use argon2::{Algorithm, Argon2, Block, Params};
use chacha20poly1305::{
    ChaCha20Poly1305, KeyInit, Nonce,
    aead::{Aead, Payload},
};
use icu_normalizer::ComposingNormalizerBorrowed;
use rand::rngs::OsRng;
use serde::{Deserialize, Serialize};
use tracedoor_config::{Home, files};
use tracedoor_crypto::{
    Blob, Bytes, encoding,
    format::{self, Version},
};
use zeroize::{Zeroize, Zeroizing};

use crate::{Error, node::GUARD};

const MAGIC: &[u8] = b"tracedoor backup\n";
const EXPECTED: &str = "a node's backup";

/// What Argon2id spends on one guess.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Cost {
    kib: u32,
    passes: u32,
    lanes: u32,
}

impl Cost {
    const NEW: Self = Self { kib: 128 << 10, passes: 3, lanes: 1 };

    /// `None` past the limits, so that no file can exhaust the machine that reads it.
    fn params(self) -> Option<Params> {
        let bounded = self.kib <= 1 << 20 && self.passes <= 16 && self.lanes <= 16;
        bounded.then(|| Params::new(self.kib, self.passes, self.lanes, None).ok())?
    }
}

#[derive(Debug, Serialize, Deserialize)]
struct Header {
    version: Version<format::Backup>,
    cost: Cost,
    salt: Bytes<32>,
}

impl Header {
    /// The salt is new each time, so a key seals one message and needs no nonce.
    fn cipher(&self, passphrase: &str) -> Option<ChaCha20Poly1305> {
        // Keyboards differ in how they spell an accented letter.
        let passphrase = ComposingNormalizerBorrowed::new_nfc().normalize(passphrase);
        let passphrase = Zeroizing::new(passphrase.into_owned());
        let (params, mut key) = (self.cost.params()?, Zeroizing::new([0; 32]));
        let mut memory = Zeroizing::new(vec![Block::new(); params.block_count()]);
        let argon2 = Argon2::new(Algorithm::Argon2id, argon2::Version::V0x13, params);
        let (secret, salt) = (passphrase.as_bytes(), self.salt.as_ref());
        argon2.hash_password_into_with_memory(secret, salt, &mut *key, &mut memory[..]).ok()?;
        Some(ChaCha20Poly1305::new((&*key).into()))
    }

    fn seal(&self, contents: &Contents, passphrase: &str) -> Option<Vec<u8>> {
        let (plain, aad) = (Zeroizing::new(encoding::encode(contents)), &encoding::encode(self));
        let sealed =
            self.cipher(passphrase)?.encrypt(&Nonce::default(), Payload { msg: &plain, aad });
        Some(framed(&(self, Blob(sealed.ok()?))))
    }
}

fn framed(value: &impl Serialize) -> Vec<u8> {
    let body = [MAGIC, &encoding::encode(value)].concat();
    [&body[..], blake3::hash(&body).as_bytes()].concat()
}

/// Each of [`Home::NODE_FILES`], byte for byte.
#[derive(Default, Serialize, Deserialize)]
struct Contents([Blob; 4]);

impl Drop for Contents {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(|file| file.0.zeroize());
    }
}

/// A backup that is whole, and still sealed.
#[derive(Debug)]
pub struct Backup {
    path: PathBuf,
    header: Header,
    sealed: Blob,
}

impl Backup {
    /// Writes a node's backup to a new file. The node may be running.
    pub fn create(home: &Home, path: &Path, passphrase: &str) -> Result<(), Error> {
        home.settings()?;
        let mut contents = Contents::default();
        for (name, file) in Home::NODE_FILES.iter().zip(&mut contents.0) {
            file.0 = files::read(&home.dir().join(name), "a node's file", files::SMALL)?.to_vec();
        }
        let salt = Bytes::random(&mut OsRng);
        let header = Header { version: Version::FIRST, cost: Cost::NEW, salt };
        let sealed = header.seal(&contents, passphrase);
        Ok(files::create(path, &sealed.ok_or_else(|| invalid(path, "it cannot be sealed"))?)?)
    }

    /// Reads a backup, and checks all that can be checked without the passphrase.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let bytes = files::read(path, EXPECTED, 4 * files::SMALL + (1 << 20))?;
        if !bytes.starts_with(MAGIC) {
            return Err(invalid(path, "give a file that `tracedoor node backup` wrote"));
        }
        let whole =
            bytes.split_last_chunk::<32>().filter(|(body, sum)| blake3::hash(body) == **sum);
        let body = whole.and_then(|(body, _)| body.strip_prefix(MAGIC));
        let body =
            body.ok_or_else(|| invalid(path, "it is damaged or cut short; use another copy"))?;
        let (header, sealed): (Header, _) =
            encoding::decode(body).map_err(|cause| invalid(path, cause))?;
        if header.cost.params().is_none() {
            return Err(invalid(path, "the memory or time that it asks for is out of bounds"));
        }
        Ok(Self { path: path.to_owned(), header, sealed })
    }

    /// Makes the node's home in `dir`, and overwrites nothing. If it is interrupted, run it again.
    pub fn restore(&self, dir: &Path, passphrase: &str) -> Result<Home, Error> {
        if Home::exists(dir) {
            return Err(tracedoor_config::Error::HomeTaken(dir.to_owned()).into());
        }
        let (contents, mut missing) = (self.open(passphrase)?, Vec::new());
        for (path, Blob(bytes)) in
            Home::NODE_FILES.map(|name| dir.join(name)).into_iter().zip(&contents.0)
        {
            if path.symlink_metadata().is_err() {
                missing.push((path, bytes));
            } else if *files::read(&path, "a node's file", files::SMALL)? != *bytes {
                return Err(Error::InTheWay(path));
            }
        }
        files::make_dir(dir)?;
        // Before the keys: with them and without this, the node could sign twice.
        tracedoor_consensus::mark_restored(&dir.join(GUARD))?;
        missing.iter().try_for_each(|(path, bytes)| files::create(path, bytes))?;
        Ok(Home::open(dir)?)
    }

    fn open(&self, passphrase: &str) -> Result<Contents, Error> {
        let sealed = Payload { msg: &self.sealed.0, aad: &encoding::encode(&self.header) };
        let plain = self
            .header
            .cipher(passphrase)
            .and_then(|cipher| cipher.decrypt(&Nonce::default(), sealed).ok().map(Zeroizing::new));
        let plain = plain.ok_or_else(|| Error::Passphrase(self.path.clone()))?;
        encoding::decode(&plain).map_err(|cause| invalid(&self.path, cause))
    }
}

fn invalid(path: &Path, cause: impl ToString) -> Error {
    tracedoor_config::Error::invalid(path, EXPECTED, cause).into()
}
