//! Derives pseudonyms, shifts and names from one keyed hash.
//!
//! Each use has a label of its own, and each part its length, so no two inputs are hashed alike.
//! Stored documents depend on these bytes, which must never change.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use crate::options::Options;

/// A fact's header has no column for how far its date may have been moved, so its name has that
/// after this.
pub(crate) const SHIFT_MARK: &str = "facts/shifted-";
const FEED_DIGITS: usize = 16;
const KEY_DIGITS: usize = 32;

type Hash = dyn Fn(&[u8]) -> [u8; 32] + Send + Sync + RefUnwindSafe;

/// A hash whose key is the owner's secret for one project, or for the pool.
#[derive(Clone)]
pub struct Keyed(Arc<Hash>);

impl Keyed {
    /// `hash` must be a pseudorandom function, and the same in every upload to that project.
    pub fn new(hash: impl Fn(&[u8]) -> [u8; 32] + Send + Sync + RefUnwindSafe + 'static) -> Self {
        Self(Arc::new(hash))
    }

    fn number(&self, label: &str, parts: &[&[u8]]) -> u128 {
        let mut input = Vec::with_capacity(128);
        for part in [label.as_bytes()].iter().chain(parts) {
            input.extend((part.len() as u64).to_le_bytes());
            input.extend_from_slice(part);
        }
        let hash = (self.0)(&input);
        u128::from_be_bytes(std::array::from_fn(|at| hash[at]))
    }

    /// For `Patient/ID`, or `BASE/Patient/ID`, in the id's own letter case. A UUID is in lower case.
    pub fn pseudonym(&self, patient: &str) -> String {
        format!("{:032x}", self.number("pseudonym", &[patient.as_bytes()]))
    }

    /// By how many days, from `-most` to `most`, the same patient's dates are moved.
    pub fn shift(&self, patient: &str, most: u16) -> i32 {
        let choices = 2 * u128::from(most) + 1;
        (self.number("shift", &[patient.as_bytes()]) % choices) as i32 - i32::from(most)
    }
}

impl fmt::Debug for Keyed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[key]")
    }
}

/// Uploads a small document for each event, and nothing of the source.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Facts {
    /// Gives the pseudonyms, the shifts and the names.
    pub keyed: Keyed,
    /// The most days by which a patient's dates are moved. With 0, they stay as they are.
    pub shift_days: u16,
}

impl Facts {
    /// With dates as they are.
    pub fn new(keyed: Keyed) -> Self {
        Self { keyed, shift_days: 0 }
    }

    /// The `shift_days` of the fact with this name. None for any other document, even one from a
    /// folder that is called `facts`.
    pub fn shift_in(name: &str) -> Option<u16> {
        let (days, rest) = match name.strip_prefix(SHIFT_MARK) {
            Some(rest) => rest.split_once('/')?,
            None => ("0", name.strip_prefix("facts/")?),
        };
        let is_hex = |text: &str, digits: usize| {
            text.len() == digits && text.bytes().all(|byte| byte.is_ascii_hexdigit())
        };
        let in_feed = rest.split_once('/').filter(|(feed, _)| is_hex(feed, FEED_DIGITS));
        let file = in_feed.map_or(rest, |(_, file)| file);
        let (key, number) = file.strip_suffix(".csv")?.split_once('-')?;
        days.parse().ok().filter(|_| is_hex(key, KEY_DIGITS) && number.parse::<u32>().is_ok())
    }
}

/// Names each document by its key, so that a later upload can replace it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Feed {
    /// A table's column of ids. Without it, a row is known by its content.
    pub key_column: Option<String>,
    pub(crate) keyed: Keyed,
    id: u64,
}

impl Feed {
    /// The feed's `name` reaches its documents only as a hash.
    pub fn new(name: &str, keyed: Keyed) -> Self {
        Self { key_column: None, id: keyed.number("feed", &[name.as_bytes()]) as u64, keyed }
    }

    /// The hash of its name.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// The key in the name of one of this feed's documents. Those with one key are replaced together.
    pub fn key_of(&self, name: &str) -> Option<u128> {
        Self::id_and_key(name).filter(|(id, _)| *id == self.id).map(|(_, key)| key)
    }

    /// The feed and the key in the name of a document of any feed.
    pub fn id_and_key(name: &str) -> Option<(u64, u128)> {
        let rest = match name.strip_prefix(SHIFT_MARK) {
            Some(rest) => rest.split_once('/')?.1,
            None => name.strip_prefix("facts/").or(name.strip_prefix("feed/"))?,
        };
        let (id, rest) = rest.split_at_checked(FEED_DIGITS)?;
        let key = rest.strip_prefix('/')?.get(..KEY_DIGITS)?;
        u64::from_str_radix(id, 16).ok().zip(u128::from_str_radix(key, 16).ok())
    }
}

/// Names the facts, or the documents of a feed, of one pass.
pub(crate) struct Namer<'a> {
    keyed: &'a Keyed,
    base: &'a str,
    /// What each name starts with.
    root: String,
    uses: KeyUses,
}

/// How many documents have had each key. Most keys come once, and then take only eight bytes.
#[derive(Default)]
struct KeyUses {
    seen: HashSet<u64>,
    repeated: HashMap<u64, u32>,
}

impl KeyUses {
    /// Two keys that share 64 bits are numbered together, which still gives each a name of its own.
    fn count(&mut self, key: u128) -> u32 {
        let key = key as u64;
        if self.seen.insert(key) {
            return 1;
        }
        *self.repeated.entry(key).and_modify(|uses| *uses += 1).or_insert(2)
    }
}

impl<'a> Namer<'a> {
    /// None if documents are named after their files.
    pub(crate) fn new(options: &'a Options, base: Option<&'a str>) -> Option<Self> {
        let Options { facts, feed, .. } = options;
        let keyed =
            feed.as_ref().map(|feed| &feed.keyed).or(facts.as_ref().map(|facts| &facts.keyed))?;
        let root = match facts.as_ref().map(|facts| facts.shift_days) {
            None => "feed".into(),
            Some(0) => "facts".into(),
            Some(days) => format!("{SHIFT_MARK}{days}"),
        };
        let root = match feed {
            Some(feed) => format!("{root}/{:016x}/", feed.id),
            None => root + "/",
        };
        Some(Self { keyed, base: base.unwrap_or_default(), root, uses: KeyUses::default() })
    }

    /// For facts that are named as those under `root` are.
    pub(super) fn under(root: &str, keyed: &'a Keyed, base: &'a str) -> Self {
        Self { keyed, base, root: root.into(), uses: KeyUses::default() }
    }

    fn key(&self, key: &str) -> u128 {
        self.keyed.number("key", &[self.base.as_bytes(), key.as_bytes()])
    }

    /// The name, without an extension, of the next document that has this key.
    pub(crate) fn by_key(&mut self, key: &str) -> String {
        let key = self.key(key);
        let number = self.uses.count(key);
        format!("{}{key:032x}-{number}", self.root)
    }

    /// The same for one that has no key but its content, and how often that has occurred.
    pub(crate) fn by_content(&mut self, content: &[u8]) -> String {
        let hash = blake3::hash(content);
        let times =
            self.uses.count(u128::from_be_bytes(std::array::from_fn(|at| hash.as_bytes()[at])));
        let parts = [self.base.as_bytes(), hash.as_bytes(), &times.to_le_bytes()];
        format!("{}{:032x}-1", self.root, self.keyed.number("content", &parts))
    }

    /// A name that stands for a key with no document, and that no document has.
    pub(crate) fn of_emptied(&self, key: &str) -> String {
        format!("{}{:032x}-0", self.root, self.key(key))
    }
}
