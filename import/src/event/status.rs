//! Whether an event happened, and the words by which records say so.

use std::fmt;
use std::str::FromStr;

use crate::text::{is_among, squeeze};

/// Whether an event happened. Where a record says two things, the later one in this order holds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Status {
    /// It happened. So did a prescription that was written.
    #[default]
    Done,
    /// It was only intended, ordered or booked.
    Planned,
    /// It was refuted, cancelled, not done, or entered in error.
    Negated,
}

/// In lower case and without gaps. The numbers are SNOMED CT's.
const WORDS: [(Status, &str); 2] = [
    (
        Status::Negated,
        "refuted|enteredinerror|notdone|nottaken|notgiven|notadministered|notperformed|nullified|\
         negated|ruledout|cancelled|canceled|revoked|declined|refused|noshow|didnotattend|void|\
         voided|deleted|abandoned|dna|wasnotbrought|missed|723510000|723511001",
    ),
    (
        Status::Planned,
        "planned|plan|intended|proposed|proposal|option|draft|scheduled|booked|waitlist|pending|\
         preparation|preauthorization|predetermination|postponed|rescheduled|deferred",
    ),
];
/// Who may be named before what they did, as in `Patient refused`.
const AGENTS: &str = "patient|pt|parent|hospital|clinic|provider|surgeon";

impl Status {
    /// What a status or an intent comes to. Any other word leaves the event done.
    pub(crate) fn of_word(word: &str) -> Self {
        let word = squeeze(&word[..word.floor_char_boundary(64)]);
        let found = WORDS.iter().find(|(_, words)| is_among(&word, words));
        found.map_or(Self::Done, |(status, _)| *status)
    }

    /// The same for what a person chose or typed, which may say who cancelled or why. Only its start
    /// counts, since `Not yet ruled out` denies nothing.
    pub(crate) fn of_phrase(phrase: &str) -> Self {
        let words = phrase[..phrase.floor_char_boundary(64)].split(|c: char| !c.is_alphanumeric());
        let words = words.filter(|word| !word.is_empty()).skip_while(|word| is_among(word, AGENTS));
        let mut start = String::new();
        let is_denied = words.take(3).any(|word| {
            start.push_str(word);
            Self::of_word(&start) == Self::Negated
        });
        Self::of_word(phrase).max(Self::Negated.when(is_denied))
    }

    /// This status if it `is_so`, and otherwise one that changes nothing.
    pub(crate) fn when(self, is_so: bool) -> Self {
        if is_so { self } else { Self::Done }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Done => "done",
            Self::Planned => "planned",
            Self::Negated => "negated",
        })
    }
}

impl FromStr for Status {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match squeeze(text).as_str() {
            "done" => Ok(Self::Done),
            "planned" => Ok(Self::Planned),
            "negated" | "notdone" => Ok(Self::Negated),
            _ => Err("expected done, planned or negated"),
        }
    }
}
