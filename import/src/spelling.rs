//! Finds other ways to write a text, such as without its accents.
//!
//! The normalisation of keywords can never change, because stored data depends on it. So each other
//! spelling becomes a keyword of its own.

use icu_normalizer::DecomposingNormalizerBorrowed;
use icu_properties::CodePointMapData;
use icu_properties::props::{GeneralCategory, GeneralCategoryGroup};
use tracedoor_crypto::{Keyword, KeywordError};

use crate::codes::Scheme;
use crate::date::When;
use crate::error::Problem;
use crate::text::{is_among, trim};

/// Longer text is not worth normalising to learn that it is no keyword.
pub(crate) const LONGEST_TEXT: usize = 16 << 10;

/// SNOMED CT's semantic tags. Other words in parentheses belong to the name: `Lipoprotein(a)`.
const TAGS: &str = "disorder|finding|procedure|situation|event|substance|product|organism|specimen|\
    observable entity|regime/therapy|body structure|morphologic abnormality|cell|cell structure|\
    physical object|physical force|qualifier value|clinical drug|medicinal product|\
    medicinal product form|real clinical drug|virtual clinical drug|person|occupation|environment|\
    geographic location|social concept|life style|ethnic group|racial group|religion/philosophy|\
    assessment scale|staging scale|tumor staging|record artifact|attribute|dose form|\
    basic dose form|unit of presentation|disposition|role|navigational concept";

pub(crate) fn normalise(text: &str) -> Result<Keyword, KeywordError> {
    let text = trim(text);
    if text.len() > LONGEST_TEXT { Err(KeywordError::TooLong) } else { Keyword::new(text) }
}

/// A keyword that someone wrote down as one: nothing if it is blank, an error if it is too long.
pub(crate) fn listed(text: &str) -> Result<Option<Keyword>, Problem> {
    match normalise(text) {
        Err(KeywordError::TooLong) => Err(Problem::LongKeyword),
        other => Ok(other.ok()),
    }
}

pub(crate) fn without_tag(text: &str) -> Option<&str> {
    let (term, tag) = text.strip_suffix(')')?.rsplit_once('(')?;
    is_among(tag.trim(), TAGS).then_some(term)
}

/// A keyword as a plain keyboard types it: with ASCII's apostrophes, quotes and dashes, and then
/// also without the accents of Latin letters.
pub(crate) fn plainer(keyword: &Keyword) -> Vec<Keyword> {
    let text = keyword.as_str();
    if text.is_ascii() && !text.contains('`') {
        return Vec::new();
    }
    let straight = |c| match c {
        '‘' | '’' | '‚' | '‛' | 'ʼ' | 'ʻ' | '′' | '`' => '\'',
        '“' | '”' | '„' | '‟' => '"',
        '\u{2010}'..='\u{2015}' | '\u{2212}' => '-',
        other => other,
    };
    // An acute accent that was typed for an apostrophe has been normalised to these two.
    let typed: String = text.replace(" \u{301}", "'").chars().map(straight).collect();
    let mut bare = String::new();
    for c in DecomposingNormalizerBorrowed::new_nfd().normalize(&typed).chars() {
        match c {
            // In other scripts a mark makes another letter.
            '\u{300}'..='\u{36f}' if bare.ends_with(|base: char| base.is_ascii_alphabetic()) => {}
            'æ' => bare.push_str("ae"),
            'œ' => bare.push_str("oe"),
            'þ' => bare.push_str("th"),
            'ø' => bare.push('o'),
            'ł' => bare.push('l'),
            'đ' | 'ð' => bare.push('d'),
            'ı' => bare.push('i'),
            other => bare.push(other),
        }
    }
    [typed, bare].iter().flat_map(|form| Keyword::new(form)).filter(|k| k != keyword).collect()
}

/// The aliases that an upload may give beside this keyword, likeliest first.
pub fn aliases(keyword: &Keyword) -> Vec<Keyword> {
    let text = keyword.as_str();
    let (system, code) = text.split_at(text.rfind('|').map_or(0, |bar| bar + 1));
    let scheme = Scheme::by_shape(code).or(code.contains('.').then_some(Scheme::Icd9));
    let codes = scheme.map(|scheme| scheme.spellings(code)).unwrap_or_default();
    let codes = codes.into_iter().map(|code| format!("{system}{code}"));
    let others = codes.chain(When::spelled(text).date().map(|date| date.to_string()));
    let mut all: Vec<_> = plainer(keyword).into_iter().rev().collect();
    all.extend(others.flat_map(|other| Keyword::new(&other)).filter(|other| other != keyword));
    all.dedup();
    all
}

/// Runs of letters and digits. A point between digits stays, so `E11.9` and `2.5` are one word, and
/// so does each of `joiners` within a word.
pub(crate) fn words<'a>(token: &'a str, joiners: &'a str) -> impl Iterator<Item = &'a str> {
    const IN_WORD: GeneralCategoryGroup = GeneralCategoryGroup::Letter
        .union(GeneralCategoryGroup::Mark)
        .union(GeneralCategoryGroup::Number);
    let digit = |c: char| c.is_ascii_digit();
    let letter = |c: char| IN_WORD.contains(CodePointMapData::<GeneralCategory>::new().get(c));
    let gaps = token.char_indices().filter(move |&(at, c)| {
        let before = &token[..at];
        let after = &token[at + c.len_utf8()..];
        match c {
            '.' => !(before.ends_with(digit) && after.starts_with(digit)),
            _ if joiners.contains(c) => !(before.ends_with(letter) && after.starts_with(letter)),
            _ => !letter(c),
        }
    });
    let mut start = 0;
    gaps.chain([(token.len(), ' ')])
        .map(move |(at, gap)| &token[std::mem::replace(&mut start, at + gap.len_utf8())..at])
        .filter(|word| !word.is_empty())
}
