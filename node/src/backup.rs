//! A node's keys, genesis, handovers, settings and checkpoint in one file, under a passphrase.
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
use tracedoor_config::{Home, Term, files};
use tracedoor_crypto::{
    Blob, Bytes, encoding,
    format::{self, Version},
};
use tracedoor_ledger::Height;
use zeroize::{Zeroize, Zeroizing};

use crate::{Error, checkpoint, home_layout::GUARD};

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
        let params = self.cost.params()?;
        let mut key = Zeroizing::new([0; 32]);
        let mut memory = Zeroizing::new(vec![Block::new(); params.block_count()]);
        let argon2 = Argon2::new(Algorithm::Argon2id, argon2::Version::V0x13, params);
        let secret = passphrase.as_bytes();
        let salt = self.salt.as_ref();
        argon2.hash_password_into_with_memory(secret, salt, &mut *key, &mut memory[..]).ok()?;
        Some(ChaCha20Poly1305::new((&*key).into()))
    }

    fn seal(&self, contents: &Contents, passphrase: &str) -> Option<Vec<u8>> {
        let plain = contents.encode(self.version);
        let aad = &encoding::encode(self);
        let sealed =
            self.cipher(passphrase)?.encrypt(&Nonce::default(), Payload { msg: &plain, aad });
        Some(framed(&(self, Blob(sealed.ok()?))))
    }
}

fn framed(value: &impl Serialize) -> Vec<u8> {
    let body = [MAGIC, &encoding::encode(value)].concat();
    [&body[..], blake3::hash(&body).as_bytes()].concat()
}

/// Whether these bytes are what some version of a backup seals.
#[cfg(feature = "testing")]
pub(crate) fn reads_contents(plain: &[u8]) -> bool {
    let versions = [Version::FIRST, Version::FIRST.next(), Version::NEWEST];
    versions.into_iter().any(|version| Contents::decode(version, plain).is_ok())
}

/// A home's files, byte for byte, and how far its ledger had come.
#[derive(Default, Serialize, Deserialize)]
struct Contents {
    /// Each of [`Home::NODE_FILES`]. Format 1 has only these.
    files: [Blob; 4],
    /// [`Home::TERMS`]. Format 2 ends here.
    terms: Option<Blob>,
    /// The node's latest block, unless it had none.
    checkpoint: Option<tracedoor_ledger::Header>,
}

impl Contents {
    fn encode(&self, version: Version<format::Backup>) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(match version {
            _ if version == Version::FIRST => encoding::encode(&self.files),
            _ if version == Version::NEWEST => encoding::encode(self),
            _ => encoding::encode(&(&self.files, &self.terms)),
        })
    }

    fn decode(version: Version<format::Backup>, plain: &[u8]) -> Result<Self, encoding::Error> {
        let (files, terms) = match version {
            _ if version == Version::FIRST => (encoding::decode(plain)?, None),
            _ if version == Version::NEWEST => return encoding::decode(plain),
            _ => encoding::decode(plain)?,
        };
        Ok(Self { files, terms, checkpoint: None })
    }

    /// By name, in the order in which to write them.
    fn named(&self) -> impl Iterator<Item = (&'static str, &Blob)> {
        let terms = self.terms.iter().map(|terms| (Home::TERMS, terms));
        terms.chain(Home::NODE_FILES.into_iter().zip(&self.files))
    }
}

/// An empty file says by its name which secrets are saved, so any user may have made the backup.
fn marker(dir: &Path, changed: Term) -> PathBuf {
    dir.join(format!("backed-up-in-term-{changed}"))
}

/// Whether the secrets that the home in `dir` has had since term `changed` are in no backup.
pub(crate) fn is_due(dir: &Path, changed: Term) -> bool {
    changed > Term::FIRST && !marker(dir, changed).exists()
}

fn note_saved(home: &Home) -> Result<(), Error> {
    let changed = home.member()?.tenure.changed;
    if is_due(home.dir(), changed) {
        files::replace(&marker(home.dir(), changed), &[])?;
        (1..changed.0).for_each(|term| drop(std::fs::remove_file(marker(home.dir(), Term(term)))));
    }
    Ok(())
}

impl Drop for Contents {
    fn drop(&mut self) {
        self.files.iter_mut().for_each(|file| file.0.zeroize());
    }
}

/// What a member may have done since its backup was made.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Past {
    MayHaveVoted,
    NeverVoted,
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
        Self::create_at(home, None, path, passphrase).map(drop)
    }

    /// The same, given the latest block that the running node has shown, which its checkpoint may
    /// trail. It gives the height that the backup remembers.
    pub fn create_at(
        home: &Home,
        tip: Option<tracedoor_ledger::Header>,
        path: &Path,
        passphrase: &str,
    ) -> Result<Height, Error> {
        home.settings()?;
        // The node may be following a handover, which changes two of the files.
        let still = Home::lock(home.dir())?;
        let mut contents = Contents::default();
        let home = &Home::open(home.dir())?;
        let read = |name| {
            let read = files::read(&home.dir().join(name), "a node's file", files::SMALL);
            read.map(|bytes| Blob(bytes.to_vec()))
        };
        for (name, file) in Home::NODE_FILES.into_iter().zip(&mut contents.files) {
            *file = read(name)?;
        }
        contents.terms =
            (home.terms().term() > Term::FIRST).then(|| read(Home::TERMS)).transpose()?;
        drop(still);
        let known = tip.into_iter().chain(checkpoint::read(home)?);
        contents.checkpoint = known.max_by_key(|header| header.height);

        let amended = contents.terms.is_some() || home.member()?.tenure.agreements > 0;
        let version = Version::oldest_for(amended || contents.checkpoint.is_some());
        let salt = Bytes::random(&mut OsRng);
        let sealed = Header { version, cost: Cost::NEW, salt }.seal(&contents, passphrase);
        files::create(path, &sealed.ok_or_else(|| invalid(path, "it cannot be sealed"))?)?;
        note_saved(home)?;
        Ok(contents.checkpoint.as_ref().map_or(Height(0), |header| header.height))
    }

    /// Reads a backup, and checks all that can be checked without the passphrase.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let bytes = files::read(path, EXPECTED, 5 * files::SMALL + (1 << 20))?;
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
        self.unpack(dir, passphrase, Past::MayHaveVoted)
    }

    /// The same, on the operator's word that the consortium has never made a block. The node then
    /// starts as a new one does, and may begin the ledger.
    pub fn restore_for_first_start(&self, dir: &Path, passphrase: &str) -> Result<Home, Error> {
        self.unpack(dir, passphrase, Past::NeverVoted)
    }

    fn unpack(&self, dir: &Path, passphrase: &str, past: Past) -> Result<Home, Error> {
        if Home::exists(dir) {
            return Err(tracedoor_config::Error::HomeTaken(dir.to_owned()).into());
        }
        let contents = self.open(passphrase)?;
        if past == Past::NeverVoted && self.header.version != Version::FIRST {
            return Err(Error::NotFirstStart(self.path.clone()));
        }
        let mut missing = Vec::new();
        for (name, Blob(bytes)) in contents.named() {
            let path = dir.join(name);
            if path.symlink_metadata().is_err() {
                missing.push((path, bytes));
            } else if *files::read(&path, "a node's file", files::SMALL)? != *bytes {
                return Err(Error::InTheWay(path));
            }
        }
        files::make_dir(dir)?;
        // Before the keys: with them and without these, the node could sign twice.
        if past == Past::MayHaveVoted {
            tracedoor_consensus::mark_restored(&dir.join(GUARD))?;
        }
        if let Some(header) = &contents.checkpoint {
            checkpoint::raise(dir, header)?;
        }
        missing.iter().try_for_each(|(path, bytes)| files::create(path, bytes))?;
        let home = Home::open(dir)?;
        note_saved(&home).map(|()| home)
    }

    fn open(&self, passphrase: &str) -> Result<Contents, Error> {
        let sealed = Payload { msg: &self.sealed.0, aad: &encoding::encode(&self.header) };
        let plain = self
            .header
            .cipher(passphrase)
            .and_then(|cipher| cipher.decrypt(&Nonce::default(), sealed).ok().map(Zeroizing::new));
        let plain = plain.ok_or_else(|| Error::Passphrase(self.path.clone()))?;
        Contents::decode(self.header.version, &plain).map_err(|cause| invalid(&self.path, cause))
    }
}

fn invalid(path: &Path, cause: impl ToString) -> Error {
    tracedoor_config::Error::invalid(path, EXPECTED, cause).into()
}
