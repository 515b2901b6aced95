//! Notices when two people have the same patient keyword, so that the owner can be warned.
//!
//! It keeps only hashes, of at most [`MOST_PATIENTS`] keywords, and reports each keyword at most
//! once. It can miss a collision, and it never changes a document's keywords.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, RandomState};
use std::num::NonZero;

use crate::keywords::Rule;
use crate::statement::{IdentityDetails, Patient};

/// Just under what a table of 2^20 slots (26 MB) holds. Later patients are compared with these.
const MOST_PATIENTS: usize = 900_000;
const UUID_LENGTH: usize = 36;

/// A short hash of one fact. It is only compared with the same fact under the same keyword.
type Fingerprint = NonZero<u16>;

fn fingerprint(text: &str) -> Fingerprint {
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(text);
    Fingerprint::new(hash as u16).unwrap_or(Fingerprint::MIN)
}

fn fingerprint_of_issuer(name: &str) -> Fingerprint {
    fingerprint(&name.rsplit("://").next().unwrap_or(name).to_lowercase())
}

/// What first came with a keyword.
#[derive(Default)]
struct FirstSeen {
    /// The issuer, the FHIR server, the birth date, and the id's exact letters.
    facts: [Option<Fingerprint>; 4],
    numbers: [Option<Fingerprint>; 2],
    reported: bool,
}

/// By hashes alone.
#[derive(Default)]
pub(crate) struct IdCollisions {
    hasher: RandomState,
    seen: HashMap<u64, FirstSeen>,
}

impl IdCollisions {
    /// True the first time that the patient's keyword turns out to be another person's too.
    pub(crate) fn collides(
        &mut self,
        rule: &Rule,
        patient: &Patient,
        identity: &IdentityDetails,
    ) -> bool {
        let key = self.hasher.hash_one(rule.patient(patient).to_lowercase());
        if self.seen.len() < MOST_PATIENTS {
            self.seen.entry(key).or_default();
        }
        let Some(first) = self.seen.get_mut(&key).filter(|first| !first.reported) else {
            return false;
        };
        let differs = (first.facts.iter_mut().zip(facts(rule, patient, identity)))
            .any(|(first, new)| new.is_some_and(|new| *first.get_or_insert(new) != new));
        first.reported = differs || first.has_other_numbers(&identity.numbers);
        first.reported
    }
}

fn facts(rule: &Rule, patient: &Patient, identity: &IdentityDetails) -> [Option<Fingerprint>; 4] {
    let issuer = patient.issuer.as_deref();
    let server = identity.is_fhir.then(|| issuer.or(rule.base.as_deref()).unwrap_or_default());
    // A birth date may be given to the year in one place, and to the second in another.
    let digits = |born: &str| born.chars().filter(char::is_ascii_digit).take(8).collect();
    let born = patient.born.as_deref().map(digits).filter(|day: &String| day.len() == 8);
    // Keywords ignore letter case, and so do UUIDs, but other ids need not.
    let letters = (patient.id.len() != UUID_LENGTH).then(|| fingerprint(&patient.id));
    [
        issuer.or(identity.sender.as_deref()).map(fingerprint_of_issuer),
        server.map(fingerprint_of_issuer),
        born.as_deref().map(fingerprint),
        letters,
    ]
}

impl FirstSeen {
    /// Copies of one patient may list more identifiers or fewer, but have some in common.
    fn has_other_numbers(&mut self, numbers: &[String]) -> bool {
        let mut fingerprints = numbers.iter().map(|number| fingerprint(number));
        if self.numbers[0].is_none() {
            self.numbers = [fingerprints.next(), fingerprints.next()];
            return false;
        }
        !numbers.is_empty()
            && !fingerprints.any(|fingerprint| self.numbers.contains(&Some(fingerprint)))
    }
}
