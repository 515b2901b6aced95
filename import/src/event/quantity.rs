//! A result that is a number, with its comparator and its unit.

use std::fmt;

use crate::text::{is_among, is_number, trim};

/// Of a number and of a unit, in bytes. Anything longer is prose.
const LONGEST: usize = 64;

/// How the true value stands to the number that was written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Comparator {
    /// `<`
    Less,
    /// `<=`
    AtMost,
    /// `>=`
    AtLeast,
    /// `>`
    Greater,
}

/// Each sign, and how PCORnet, i2b2 and OMOP write it.
const COMPARATORS: [(Comparator, &str, &str); 4] = [
    (Comparator::Less, "<", "lt|l|4171756"),
    (Comparator::AtMost, "<=", "=<|≤|le|4171754"),
    (Comparator::AtLeast, ">=", "=>|≥|ge|4171755"),
    (Comparator::Greater, ">", "gt|g|4172704"),
];

impl Comparator {
    pub(crate) fn read(text: &str) -> Option<Self> {
        let text = trim(text);
        let found =
            COMPARATORS.iter().find(|(_, sign, others)| text == *sign || is_among(text, others));
        found.map(|(comparator, ..)| *comparator)
    }
}

impl fmt::Display for Comparator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(COMPARATORS[*self as usize].1)
    }
}

/// A number, such as `<5 mg/L`.
#[derive(Clone, PartialEq)]
#[non_exhaustive]
pub struct Quantity {
    /// It is finite.
    pub number: f64,
    /// None if the number is the value itself.
    pub comparator: Option<Comparator>,
    /// As the record wrote it.
    pub unit: Option<String>,
}

impl Quantity {
    /// None unless `text` is one number, perhaps after a comparator. `1,234` could be two numbers
    /// that are a thousand times apart, so it is none.
    pub(crate) fn read(text: &str, unit: &str) -> Option<Self> {
        let text = Some(trim(text)).filter(|text| text.len() <= LONGEST)?;
        let digits = text.trim_start_matches(['<', '>', '=', '≤', '≥']);
        let comparator = match &text[..text.len() - digits.len()] {
            "" | "=" => None,
            sign => Some(Comparator::read(sign)?),
        };
        let number: f64 = match digits.trim().split_once(',') {
            None => digits.trim().parse().ok()?,
            Some((whole, part)) if is_number(part) && (part.len() != 3 || whole == "0") => {
                format!("{whole}.{part}").parse().ok()?
            }
            Some(_) => return None,
        };
        number.is_finite().then(|| Self { number, comparator, unit: Self::unit(unit) })
    }

    /// None for a text that is blank, or is prose.
    pub(crate) fn unit(text: &str) -> Option<String> {
        let unit = Some(trim(text)).filter(|unit| (1..=LONGEST).contains(&unit.len()));
        unit.filter(|unit| !unit.contains(char::is_control)).map(Into::into)
    }

    /// The same for a field that is meant for text, where a bare number may well be an id.
    pub(crate) fn read_text(text: &str, unit: &str) -> Option<Self> {
        Self::read(text, unit).filter(|value| value.comparator.is_some() || value.unit.is_some())
    }

    /// With a comparator that the record has in a field of its own.
    pub(crate) fn compared(self, comparator: Option<Comparator>) -> Self {
        Self { comparator: self.comparator.or(comparator), ..self }
    }
}

/// The comparator and the number, without the unit.
impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.comparator.iter().try_for_each(|comparator| write!(f, "{comparator}"))?;
        write!(f, "{}", self.number)
    }
}

/// A result is personal.
impl fmt::Debug for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[quantity]")
    }
}
