//! The codes of a criterion, and whether an event has one.
//!
//! An event has a code if it is under that code's keyword, so every spelling that an upload knows
//! counts. The event's own codes then tell apart what a keyword cannot: systems, and letter case.

use std::collections::{BTreeMap, HashMap};

use tracedoor_crypto::{Keyword, KeywordError};
use tracedoor_import::{Event, EventCode, ListedCode, system_url};

/// The distinct keywords of a question, each with its place.
#[derive(Clone, Default)]
pub(crate) struct Keywords {
    all: Vec<Keyword>,
    places: HashMap<Keyword, usize>,
    /// On the value sets that they came from.
    pub(crate) warnings: Vec<String>,
}

impl Keywords {
    pub(crate) fn all(&self) -> &[Keyword] {
        &self.all
    }

    pub(crate) fn find(&self, keyword: &Keyword) -> Option<usize> {
        self.places.get(keyword).copied()
    }

    fn place(&mut self, keyword: Keyword) -> usize {
        *self.places.entry(keyword.clone()).or_insert_with(|| {
            self.all.push(keyword);
            self.all.len() - 1
        })
    }
}

/// The system that a code is meant in.
#[derive(Clone, PartialEq)]
enum System {
    /// Whatever has the keyword will do, in any system and letter case.
    Any,
    /// The question names none, so its events must not be in two.
    Unnamed,
    Named(String),
    OmopConcepts,
}

impl System {
    /// A code whose record names no system could be in any.
    fn may_have(&self, system: Option<&str>) -> bool {
        match (self, system) {
            (Self::Any | Self::Unnamed, _) | (_, None) => true,
            (Self::Named(own), Some(system)) => own.eq_ignore_ascii_case(system),
            (Self::OmopConcepts, Some(system)) => {
                ["omop", "ohdsi"].iter().any(|name| system.to_ascii_lowercase().contains(name))
            }
        }
    }
}

/// The editions of ICD-10 agree on the codes that they share, and so count as one system.
pub(crate) fn edition_free(system: &str) -> &str {
    const ICD_10: &str = "http://hl7.org/fhir/sid/icd-10";
    if system.starts_with(ICD_10) { ICD_10 } else { system }
}

/// One code, or one family.
#[derive(Clone, PartialEq)]
pub(crate) struct Pattern {
    /// As it was written, without its system.
    pub(crate) text: String,
    system: System,
}

/// Without its dot, its star and the like, so that spellings of one code are equal.
fn letters(code: &str) -> impl Iterator<Item = u8> {
    code.bytes().filter(u8::is_ascii_alphanumeric).map(|byte| byte.to_ascii_lowercase())
}

impl Pattern {
    pub(crate) fn of_keyword(keyword: &Keyword) -> Self {
        Self { text: keyword.as_str().to_owned(), system: System::Any }
    }

    pub(crate) fn is_family(&self) -> bool {
        self.text.ends_with('*')
    }

    pub(crate) fn is_bare(&self) -> bool {
        self.system == System::Unnamed
    }

    pub(crate) fn may_be_in(&self, system: Option<&str>) -> bool {
        self.system.may_have(system)
    }

    /// Whether the code's own letters show that it is this one, or in this family. Those of a
    /// descendant in a table of parents do not.
    pub(crate) fn spells(&self, code: &EventCode) -> bool {
        let is_tree = self.is_family() && self.text.starts_with(char::is_alphabetic);
        let most = if is_tree { letters(&self.text).count() } else { usize::MAX };
        letters(&code.code).take(most).eq(letters(&self.text))
    }

    /// Whether an event that is under its keyword is so by a code that is meant.
    fn confirms(&self, event: &Event) -> bool {
        let is_spelled = event.codes.iter().any(|code| self.spells(code));
        let mut own = event.codes.iter().filter(|code| !is_spelled || self.spells(code));
        self.system == System::Any
            || event.codes.is_empty()
            || own.any(|code| {
                self.may_be_in(code.system.as_deref()) && !code.is_other_case_of(&self.text)
            })
    }
}

/// Patterns, by the places of their keywords.
type Patterns = BTreeMap<usize, Vec<Pattern>>;

fn confirmed<'a>(all: &'a Patterns, event: &'a Event) -> impl Iterator<Item = &'a Pattern> {
    let patterns = event.under.iter().filter_map(|place| all.get(place)).flatten();
    patterns.filter(|pattern| pattern.confirms(event))
}

/// What one item of `codes` comes to. A value set's exclusions hold only within that set.
#[derive(Clone, Default)]
pub(crate) struct Set {
    included: Patterns,
    excluded: Patterns,
}

impl Set {
    /// Whatever is under the keywords at these places.
    pub(crate) fn of_places(places: &[usize]) -> Self {
        let any = Pattern { text: String::new(), system: System::Any };
        let included = places.iter().map(|place| (*place, vec![any.clone()])).collect();
        Self { included, excluded: Patterns::new() }
    }

    /// Adds `code`, `system|code` or `CODE*`.
    pub(crate) fn add_typed(
        &mut self,
        text: &str,
        keywords: &mut Keywords,
    ) -> Result<(), KeywordError> {
        let (system, code) = split_system(text.trim());
        let pattern = Pattern { text: code.to_owned(), system };
        add(&mut self.included, pattern, true, keywords)
    }

    /// Adds a row of a value set. Its keyword is bare, so that it also finds the rows of tables.
    pub(crate) fn add_listed(
        &mut self,
        listed: &ListedCode,
        keywords: &mut Keywords,
    ) -> Result<(), KeywordError> {
        let (written, code) = split_system(&listed.code);
        let is_typed = written != System::Unnamed;
        // Only numbers are shared by unrelated systems, and editions of ICD must not be told apart.
        let is_number = code.bytes().all(|byte| byte.is_ascii_digit());
        let system = match &listed.system {
            _ if listed.is_concept_id => System::OmopConcepts,
            Some(name) if is_number && !is_typed => {
                system_url(name).map_or(System::Unnamed, |url| System::Named(url.into()))
            }
            _ => written,
        };
        let star = if listed.modifiers.descendants && !code.ends_with('*') { "*" } else { "" };
        let to = if listed.modifiers.excluded { &mut self.excluded } else { &mut self.included };
        add(to, Pattern { text: format!("{code}{star}"), system }, is_typed, keywords)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.included.is_empty()
    }
}

fn split_system(text: &str) -> (System, &str) {
    match text.rsplit_once('|').map(|(system, code)| (system.trim(), code.trim())) {
        Some(("", code)) => (System::Unnamed, code),
        Some((system, code)) => (System::Named(system_url(system).unwrap_or(system).into()), code),
        None => (System::Unnamed, text),
    }
}

/// `--families` does not put a long code, such as `E11.65` or `A10BA02`, in a family of its own.
fn is_outside_its_family(code: &str) -> bool {
    let is_atc = code.len() == 7 && code.starts_with(char::is_alphabetic);
    code.split_once('.').map_or(is_atc, |(_, rest)| rest.len() > 1)
}

fn add(
    to: &mut Patterns,
    pattern: Pattern,
    keyword_has_system: bool,
    keywords: &mut Keywords,
) -> Result<(), KeywordError> {
    let code = Keyword::new(pattern.text.trim_end_matches('*')).map(|_| pattern.text.as_str())?;
    let place = match &pattern.system {
        // A family's keyword has no system.
        System::Named(system) if keyword_has_system && !pattern.is_family() => {
            keywords.place(Keyword::new(&format!("{system}|{code}"))?)
        }
        _ => keywords.place(Keyword::new(code)?),
    };
    if let Some(own) = code.strip_suffix('*').filter(|own| is_outside_its_family(own)) {
        let exact = Pattern { text: own.to_owned(), system: pattern.system.clone() };
        add(to, exact, keyword_has_system, keywords)?;
    }
    let patterns = to.entry(place).or_default();
    if !patterns.contains(&pattern) {
        patterns.push(pattern);
    }
    Ok(())
}

/// An event has them if it is in any of these sets.
#[derive(Clone, Default)]
pub(crate) struct Codes(pub(crate) Vec<Set>);

impl Codes {
    /// The patterns that an event is included by.
    pub(crate) fn matching<'a>(&'a self, event: &'a Event) -> impl Iterator<Item = &'a Pattern> {
        let sets = self.0.iter().filter(|set| confirmed(&set.excluded, event).next().is_none());
        sets.flat_map(|set| confirmed(&set.included, event))
    }

    /// The places of the keywords that need a search. Only an owner knows what is in a family, so
    /// one that is excluded needs a search too.
    pub(crate) fn sought(&self) -> impl Iterator<Item = usize> {
        self.0.iter().flat_map(|set| set.included.keys().copied().chain(families(&set.excluded)))
    }

    /// Every pattern, excluded ones too, with the place of its keyword.
    pub(crate) fn patterns(&self) -> impl Iterator<Item = (usize, &Pattern)> {
        let all = self.0.iter().flat_map(|set| set.included.iter().chain(&set.excluded));
        all.flat_map(|(place, patterns)| patterns.iter().map(|pattern| (*place, pattern)))
    }

    /// The places of the keywords in the sets that do not also give their concepts' ids.
    pub(crate) fn without_concept_ids(&self) -> impl Iterator<Item = usize> {
        let has_ids = |set: &Set| {
            set.included.values().flatten().any(|pattern| pattern.system == System::OmopConcepts)
        };
        let sets = self.0.iter().filter(move |set| !has_ids(set));
        sets.flat_map(|set| set.included.keys().chain(set.excluded.keys()).copied())
    }

    /// The places of the families that it includes.
    pub(crate) fn families(&self) -> Vec<usize> {
        self.0.iter().flat_map(|set| families(&set.included)).collect()
    }
}

fn families(all: &Patterns) -> impl Iterator<Item = usize> {
    all.iter().filter(|(_, patterns)| patterns[0].is_family()).map(|(place, _)| *place)
}
