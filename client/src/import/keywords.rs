//! Gathers one document's keywords at a time.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;

use icu_properties::CodePointMapData;
use icu_properties::props::{GeneralCategory, GeneralCategoryGroup};
use tracedoor_crypto::{Keyword, KeywordError};

use super::text::trim;
use super::{Limit, Options, Problem};

/// Longer text is not worth normalising to learn that it is no keyword.
const LONGEST_TEXT: usize = 16 << 10;
const CACHE_BYTES: usize = 16 << 20;
const CACHE_ENTRY_BYTES: usize = 128;

/// What a text is, which decides the keywords that it gives.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    /// Only itself.
    Code,
    /// Itself and, if asked for, its words.
    Text,
    /// As `Text`, and itself without a trailing tag.
    Display,
}

/// The keywords that one text gives.
#[derive(Default)]
struct Derived {
    keywords: BTreeSet<Keyword>,
    too_long: bool,
}

pub(super) struct Collector<'a> {
    options: &'a Options,
    exclude: HashSet<&'a Keyword>,
    /// By `Kind`. Records repeat a few thousand texts, and normalising is the costly step.
    cache: [HashMap<Box<str>, Rc<Derived>>; 3],
    cache_bytes: usize,
    current: Derived,
}

impl<'a> Collector<'a> {
    pub(super) fn new(options: &'a Options) -> Self {
        let exclude = options.exclude.iter().collect();
        let (cache, current) = Default::default();
        Self { options, exclude, cache, cache_bytes: 0, current }
    }

    pub(super) fn add(&mut self, text: &str, kind: Kind) {
        let text = trim(text);
        if text.is_empty() || self.is_over_limit() {
            return;
        }
        let derived = match self.cache[kind as usize].get(text) {
            Some(derived) => Rc::clone(derived),
            None => self.remember(text, kind),
        };
        self.current.too_long |= derived.too_long;
        derived.keywords.iter().for_each(|keyword| self.insert(keyword));
    }

    pub(super) fn insert(&mut self, keyword: &Keyword) {
        if !self.exclude.contains(keyword) {
            self.current.keywords.insert(keyword.clone());
        }
    }

    pub(super) fn is_over_limit(&self) -> bool {
        !Limit::Keywords.allows(self.current.keywords.len())
    }

    /// Forgets what has been gathered for this document.
    pub(super) fn discard(&mut self) {
        self.current = Derived::default();
    }

    /// Ends the document: its keywords, and whether a text was too long to be one.
    pub(super) fn finish(&mut self) -> Result<(BTreeSet<Keyword>, bool), Problem> {
        self.options.keywords.iter().for_each(|keyword| self.insert(keyword));
        if self.is_over_limit() {
            return Err(Problem::Over(Limit::Keywords));
        }
        let Derived { keywords, too_long } = std::mem::take(&mut self.current);
        Ok((keywords, too_long))
    }

    fn remember(&mut self, text: &str, kind: Kind) -> Rc<Derived> {
        let derived = Rc::new(self.derive(text, kind));
        if text.len() <= LONGEST_TEXT {
            if self.cache_bytes > CACHE_BYTES {
                self.cache.iter_mut().for_each(HashMap::clear);
                self.cache_bytes = 0;
            }
            self.cache_bytes += 3 * text.len() + CACHE_ENTRY_BYTES * (3 + derived.keywords.len());
            self.cache[kind as usize].insert(text.into(), Rc::clone(&derived));
        }
        derived
    }

    fn derive(&self, text: &str, kind: Kind) -> Derived {
        let mut derived = Derived::default();
        match normalise(text) {
            Ok(whole) => {
                if let (Kind::Display, Some(term)) = (kind, without_tag(whole.as_str())) {
                    derived.keywords.extend(Keyword::new(term));
                }
                derived.keywords.insert(whole);
            }
            Err(error) => derived.too_long = matches!(error, KeywordError::TooLong),
        }
        if self.options.words && !matches!(kind, Kind::Code) {
            // Normalised first, so that an accent or an invisible character cannot break a word.
            for token in text.split_whitespace().filter_map(|token| normalise(token).ok()) {
                derived.keywords.extend(words(token.as_str()).flat_map(Keyword::new));
                if !Limit::Keywords
                    .allows(derived.keywords.len().saturating_sub(self.exclude.len()))
                {
                    break;
                }
            }
        }
        derived
    }
}

pub(super) fn normalise(text: &str) -> Result<Keyword, KeywordError> {
    let text = trim(text);
    if text.len() > LONGEST_TEXT { Err(KeywordError::TooLong) } else { Keyword::new(text) }
}

/// A keyword that someone wrote down as one: nothing if it is blank, an error if it is too long.
pub(super) fn listed(text: &str) -> Result<Option<Keyword>, Problem> {
    match normalise(text) {
        Err(KeywordError::TooLong) => Err(Problem::LongKeyword),
        other => Ok(other.ok()),
    }
}

fn without_tag(display: &str) -> Option<&str> {
    let (term, tag) = display.strip_suffix(')')?.rsplit_once('(')?;
    (!tag.contains(')')).then_some(term)
}

/// Runs of letters and digits. A point between digits stays, so `E11.9` and `2.5` are one word.
fn words(token: &str) -> impl Iterator<Item = &str> {
    const IN_WORD: GeneralCategoryGroup = GeneralCategoryGroup::Letter
        .union(GeneralCategoryGroup::Mark)
        .union(GeneralCategoryGroup::Number);
    let digit = |c: char| c.is_ascii_digit();
    let gaps = token.char_indices().filter(move |&(at, c)| match c {
        '.' => !(token[..at].ends_with(digit) && token[at + 1..].starts_with(digit)),
        _ => !IN_WORD.contains(CodePointMapData::<GeneralCategory>::new().get(c)),
    });
    let mut start = 0;
    gaps.chain([(token.len(), ' ')])
        .map(move |(at, gap)| &token[std::mem::replace(&mut start, at + gap.len_utf8())..at])
        .filter(|word| !word.is_empty())
}
