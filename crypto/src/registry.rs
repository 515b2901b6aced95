//! The paper's `Table_ID` and `Table_ω`, in a form that can stand on a ledger: an entry binds a
//! point to a text, and opens only for someone who has the point already.

use std::fmt;

use blstrs::G1Projective;
use serde::{Deserialize, Serialize};

use crate::{
    Blob, Bytes, Error, Omega, Rng, SecretKey, aead,
    hash::{Digest, Hasher, Label},
    identifier,
    setup::{ChainId, GENERATORS},
};

/// What a point stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Subject {
    /// `Y_u`, for a user's name.
    Identity,
    /// `g^ω`, for a keyword.
    Keyword,
}

impl Subject {
    /// Its name, in hashes and for people.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Identity => "identity",
            Self::Keyword => "keyword",
        }
    }
}

/// `Y_u` or `g^ω`, compressed: what a trace finds.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Point(pub Bytes<48>);

impl Point {
    pub(crate) fn new(point: G1Projective) -> Self {
        Self(Bytes(point.to_compressed()))
    }

    /// `g^ω`.
    pub fn of_keyword(omega: &Omega) -> Self {
        Self::new(&GENERATORS.g * *omega.0)
    }
}

impl fmt::Debug for Point {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("[point]")
    }
}

identifier! {
    /// Finds a point's entry. Validators keep tags unique, so that entry is never replaced.
    Tag, 32
}

/// The key to the keyword table. Without it, users could test which keywords exist.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct RegistryKey(pub(crate) SecretKey);

/// One of the two tables.
#[derive(Debug, Clone)]
pub struct Table {
    subject: Subject,
    key: SecretKey,
}

/// One row of a table.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RegistryEntry {
    /// `PRF(key, kind, point)`.
    pub tag: Tag,
    commitment: Digest,
    sealed: Blob,
}

/// What shows anyone that an entry binds a point to `text`.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Opening {
    /// The name or the keyword.
    pub text: String,
    salt: Digest,
}

impl fmt::Debug for Opening {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("[opening]")
    }
}

impl Opening {
    fn commitment(&self, subject: Subject, point: &Point) -> Digest {
        let hasher = Hasher::new(Label::RegistryCommitment).put(subject.as_str());
        hasher.put(self.salt).put(point.0).put(&self.text).finish()
    }

    /// Whether `entry` binds `point` to this text. It takes no key.
    pub fn opens(&self, entry: &RegistryEntry, subject: Subject, point: &Point) -> bool {
        self.commitment(subject, point) == entry.commitment
    }
}

impl Table {
    /// A text of up to 127 bytes, which is every name and most keywords, has one sealed length.
    const PADDING: usize = 160;

    /// `Table_ID`. `Y_u` cannot be guessed, so the chain id is key enough.
    pub fn of_users(chain: ChainId) -> Self {
        Self { subject: Subject::Identity, key: SecretKey::new(chain.0.0) }
    }

    /// `Table_ω`.
    pub fn of_keywords(key: &RegistryKey) -> Self {
        Self { subject: Subject::Keyword, key: key.0.clone() }
    }

    fn derive(&self, label: Label, point: &Point) -> Hasher {
        Hasher::keyed(&self.key, label).put(self.subject.as_str()).put(point.0)
    }

    /// The tag of `point`'s entry.
    pub fn tag(&self, point: &Point) -> Tag {
        Tag(self.derive(Label::RegistryTag, point).finish())
    }

    /// The entry that binds `point` to `text`.
    pub fn entry(&self, point: &Point, text: &str, rng: &mut impl Rng) -> RegistryEntry {
        let opening = Opening { text: text.to_owned(), salt: Bytes::random(rng) };
        let padded = aead::pad([opening.salt.as_ref(), text.as_bytes()].concat(), Self::PADDING);
        RegistryEntry {
            tag: self.tag(point),
            commitment: opening.commitment(self.subject, point),
            sealed: aead::seal_fresh(&self.derive(Label::RegistrySeal, point).key(), padded, rng),
        }
    }

    /// Opens `point`'s entry.
    pub fn open(&self, entry: &RegistryEntry, point: &Point) -> Result<Opening, Error> {
        let padded =
            aead::open_fresh(&self.derive(Label::RegistrySeal, point).key(), &entry.sealed)?;
        let (salt, text) = aead::unpad(&padded)?.split_first_chunk().ok_or(Error::Decryption)?;
        let text = str::from_utf8(text).map_err(|_| Error::Decryption)?.to_owned();
        let opening = Opening { text, salt: Bytes(*salt) };
        opening.opens(entry, self.subject, point).then_some(opening).ok_or(Error::Decryption)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{reg::UserKey, testing::rng};

    #[test]
    fn an_entry_opens_for_its_point_to_its_text_alone() {
        let rng = &mut rng(1);
        let table = Table::of_users(ChainId(Bytes::random(rng)));
        let point = UserKey::random(rng).point();
        let other = UserKey::random(rng).point();
        let entry = table.entry(&point, "Ada", rng);
        assert_eq!(table.open(&entry, &other), Err(Error::Decryption));

        let opening = table.open(&entry, &point).unwrap();
        assert_eq!(opening.text, "Ada");
        assert!(!opening.opens(&entry, Subject::Identity, &other));
        assert!(!opening.opens(&entry, Subject::Keyword, &point));
        assert!(!Opening { text: "Eve".into(), ..opening }.opens(
            &entry,
            Subject::Identity,
            &point
        ));

        let two_faced = RegistryEntry { sealed: table.entry(&point, "Eve", rng).sealed, ..entry };
        assert_eq!(table.open(&two_faced, &point), Err(Error::Decryption));
    }

    #[test]
    fn an_entry_hides_the_length_of_a_name() {
        let rng = &mut rng(2);
        let table = Table::of_users(ChainId(Bytes::ZERO));
        let point = UserKey::random(rng).point();
        let mut length = |text: &str| table.entry(&point, text, rng).sealed.0.len();
        assert_eq!(length("A"), length(&"A".repeat(127)));
    }
}
