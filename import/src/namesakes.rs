//! Notices when one patient's keyword stands for two people.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::num::NonZero;

use crate::statement::Patient;

/// Just under what a table of 2^20 slots (26 MB) holds. Later patients are compared with these.
const MOST_PATIENTS: usize = 900_000;

/// By hashes alone: of each keyword, the first issuer and birth date that came with it.
#[derive(Default)]
pub(crate) struct Namesakes {
    hasher: RandomState,
    /// None once it has been reported.
    seen: HashMap<u64, Option<[Option<NonZero<u32>>; 2]>>,
}

impl Namesakes {
    /// True the first time that `keyword` turns out to be another person's too.
    pub(crate) fn clashes(&mut self, keyword: impl Fn() -> String, patient: &Patient) -> bool {
        // A birth date may be given to the year in one place, and to the day in another.
        let born = patient.born.as_deref().filter(|born| born.len() >= 10);
        let issuer = patient.issuer.as_deref().map(|url| url.rsplit("://").next().unwrap_or(url));
        if issuer.is_none() && born.is_none() {
            return false;
        }
        let hash = |text: &str| self.hasher.hash_one(text.to_lowercase());
        let (key, marks) = (hash(&keyword()), [issuer, born].map(|text| text.map(hash)));
        let marks = marks.map(|mark| mark.and_then(|mark| NonZero::new(mark as u32 | 1)));
        if self.seen.len() < MOST_PATIENTS {
            self.seen.entry(key).or_insert(Some(marks));
        }
        let Some(slot @ Some(_)) = self.seen.get_mut(&key) else { return false };
        let mut known = slot.iter_mut().flatten().zip(marks);
        let differs =
            known.any(|(known, new)| new.is_some_and(|new| *known.get_or_insert(new) != new));
        if differs {
            *slot = None;
        }
        differs
    }
}
