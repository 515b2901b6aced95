//! Notices when one patient's keyword stands for two people.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, RandomState};
use std::num::NonZero;

use crate::keywords::Rule;
use crate::statement::{Clues, Patient};

/// Just under what a table of 2^20 slots (26 MB) holds. Later patients are compared with these.
const MOST_PATIENTS: usize = 900_000;
const UUID_LENGTH: usize = 36;

/// A short hash of one fact. It is only compared with the same fact under the same keyword.
type Mark = NonZero<u16>;

fn mark(text: &str) -> Mark {
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(text);
    Mark::new(hash as u16).unwrap_or(Mark::MIN)
}

fn mark_of_issuer(name: &str) -> Mark {
    mark(&name.rsplit("://").next().unwrap_or(name).to_lowercase())
}

/// What first came with a keyword.
#[derive(Default)]
struct Known {
    /// The issuer, the FHIR server, the birth date, and the id's exact letters.
    facts: [Option<Mark>; 4],
    numbers: [Option<Mark>; 2],
    reported: bool,
}

/// By hashes alone.
#[derive(Default)]
pub(crate) struct Namesakes {
    hasher: RandomState,
    seen: HashMap<u64, Known>,
}

impl Namesakes {
    /// True the first time that the patient's keyword turns out to be another person's too.
    pub(crate) fn clashes(&mut self, rule: &Rule, patient: &Patient, clues: &Clues) -> bool {
        let key = self.hasher.hash_one(rule.patient(patient).to_lowercase());
        if self.seen.len() < MOST_PATIENTS {
            self.seen.entry(key).or_default();
        }
        let Some(known) = self.seen.get_mut(&key).filter(|known| !known.reported) else {
            return false;
        };
        let differs = (known.facts.iter_mut().zip(facts(rule, patient, clues)))
            .any(|(known, new)| new.is_some_and(|new| *known.get_or_insert(new) != new));
        known.reported = differs || known.has_other_numbers(&clues.numbers);
        known.reported
    }
}

fn facts(rule: &Rule, patient: &Patient, clues: &Clues) -> [Option<Mark>; 4] {
    let issuer = patient.issuer.as_deref();
    let server = clues.is_fhir.then(|| issuer.or(rule.base.as_deref()).unwrap_or_default());
    // A birth date may be given to the year in one place, and to the second in another.
    let digits = |born: &String| born.chars().filter(char::is_ascii_digit).take(8).collect();
    let born = patient.born.as_ref().map(digits).filter(|day: &String| day.len() == 8);
    // Keywords ignore letter case, and so do UUIDs, but other ids need not.
    let letters = (patient.id.len() != UUID_LENGTH).then(|| mark(&patient.id));
    [
        issuer.or(clues.sender.as_deref()).map(mark_of_issuer),
        server.map(mark_of_issuer),
        born.as_deref().map(mark),
        letters,
    ]
}

impl Known {
    /// Copies of one patient may list more identifiers or fewer, but have some in common.
    fn has_other_numbers(&mut self, numbers: &[String]) -> bool {
        let mut marks = numbers.iter().map(|number| mark(number));
        if self.numbers[0].is_none() {
            self.numbers = [marks.next(), marks.next()];
            return false;
        }
        !numbers.is_empty() && !marks.any(|mark| self.numbers.contains(&Some(mark)))
    }
}
