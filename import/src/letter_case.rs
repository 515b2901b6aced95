//! Notices Read codes that differ only in letter case.
//!
//! `137J.` is a cigar smoker and `137j.` a former cigarette smoker. Keywords ignore letter case, so
//! one key opens the documents of both.

use std::collections::HashMap;

use crate::codes::Scheme;
use crate::statement::{Code, Term};

/// More than Read version 2 and CTV3 have together.
const MOST_CODES: usize = 500_000;

type ReadCode = [u8; 5];

/// The Read codes of an upload so far.
#[derive(Default)]
pub(crate) struct CaseCollisions {
    /// By its lower case, the first spelling of each, until another is seen.
    first: HashMap<ReadCode, Option<ReadCode>>,
}

impl CaseCollisions {
    /// How many of these terms are the first to share a keyword with another code.
    pub(crate) fn count(&mut self, terms: &[Term]) -> u64 {
        let codes = terms.iter().filter_map(|term| match term {
            Term::Code(code) => read_code(code),
            Term::Text(_) => None,
        });
        codes.filter(|code| self.collides(*code)).count() as u64
    }

    fn collides(&mut self, code: ReadCode) -> bool {
        let lower = code.map(|byte| byte.to_ascii_lowercase());
        if self.first.len() >= MOST_CODES && !self.first.contains_key(&lower) {
            return false;
        }
        let first = self.first.entry(lower).or_insert(Some(code));
        first.take_if(|first| *first != code).is_some()
    }
}

/// Its five characters, without the two digits of a term, if it is or may be a Read code.
fn read_code(Code { code, system, scheme, .. }: &Code) -> Option<ReadCode> {
    let (start, term) = code.split_at_checked(5)?;
    let mut bytes: ReadCode = start.as_bytes().try_into().ok()?;
    let stem = start.trim_end_matches('.');
    let fits = stem.bytes().all(|byte| byte.is_ascii_alphanumeric())
        && stem.bytes().any(|byte| byte.is_ascii_alphabetic())
        && matches!(term.as_bytes(), [] | [b'0'..=b'9', b'0'..=b'9']);
    let is_no_word = stem.starts_with('X') || start.bytes().any(|byte| !byte.is_ascii_alphabetic());
    match scheme {
        Some(Scheme::Read) => {}
        _ if system.is_some() || !is_no_word => return None,
        // `e1165` beside `E1165` is carelessly typed ICD-10.
        Some(_) => bytes[0].make_ascii_uppercase(),
        None => {}
    }
    fits.then_some(bytes)
}
