//! Turns statements into keywords, by one [`Rule`] for every format.
//!
//! A document never gets a keyword that the owner has excluded, nor any other term of a statement
//! that has it as a code or a text, since each would find the same thing. A document with too many keywords
//! is refused, and is never stored with only some of them.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use tracedoor_crypto::{Keyword, KeywordError};

use crate::corrections::corrected;
use crate::error::{Error, Problem};
use crate::limit::Limit;
use crate::merges::Merges;
use crate::options::Options;
use crate::parents::Parents;
use crate::spelling::{self, LONGEST_TEXT, normalise};
use crate::statement::{Code, Patient, Statement, Term};
use crate::systems::SystemKind;

const CACHE_BYTES: usize = 16 << 20;
const CACHE_ENTRY_BYTES: usize = 128;
/// What `--words` also keeps within a word.
const JOINERS: [&str; 3] = ["", "-\u{2010}\u{2013}", "-\u{2010}\u{2013}'’"];

/// What the owner has chosen about keywords.
#[derive(Default)]
pub(crate) struct Rule {
    pub(crate) words: bool,
    pub(crate) families: bool,
    pub(crate) parents: Parents,
    pub(crate) base: Option<String>,
    /// The one server that the upload's Bundles are from, for which `base` stands.
    pub(crate) home: Option<String>,
    /// Those that the upload tells of.
    pub(crate) merges: Merges,
    always: Vec<Keyword>,
    exclude: HashSet<Keyword>,
}

/// A family's keyword, and a code that gave it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FamilyCode {
    pub(crate) family: Keyword,
    pub(crate) code: Keyword,
}

/// The keywords of a term, or of a document.
#[derive(Default)]
pub(crate) struct KeywordSet {
    pub(crate) keywords: BTreeSet<Keyword>,
    pub(crate) family_codes: BTreeSet<FamilyCode>,
    /// Some text was too long to be a keyword.
    pub(crate) too_long: bool,
    /// The term itself is excluded, and not only one of its words or families.
    is_excluded: bool,
}

impl KeywordSet {
    fn add(&mut self, text: &str) -> Option<Keyword> {
        let keyword = normalise(text);
        self.too_long |= keyword == Err(KeywordError::TooLong);
        self.keywords.extend(keyword.clone());
        keyword.ok()
    }

    fn add_with_aliases(&mut self, text: &str) -> Option<Keyword> {
        self.add(text).inspect(|keyword| self.keywords.extend(spelling::plainer(keyword)))
    }
}

impl Rule {
    pub(crate) fn new(options: &Options, parents: Parents) -> Result<Self, Error> {
        let base = options.patient_base.as_ref().map(|_| {
            let base = options.base();
            let address =
                base.split_once("://").map(|(_, rest)| rest).or(base.strip_prefix("urn:"));
            let odd = |c: char| c.is_whitespace() || c.is_control() || "?#".contains(c);
            let fits = address.is_some_and(|rest| !rest.is_empty()) && base.len() <= 512;
            if fits && !base.contains(odd) {
                Ok(base.to_owned())
            } else {
                Err(Error::BadPatientBase)
            }
        });
        let base = base.transpose()?;
        // An alias would open all that its keyword was excluded to keep shut.
        let mut exclude: HashSet<_> = options.exclude.iter().flat_map(spelling::aliases).collect();
        for keyword in &options.exclude {
            let patient = base.as_ref().filter(|_| keyword.as_str().starts_with("patient/"));
            let based =
                patient.and_then(|base| normalise(&format!("{base}/{}", keyword.as_str())).ok());
            exclude.extend(based.into_iter().chain([keyword.clone()]));
        }
        let words = options.words;
        let families = options.families;
        let always = options.keywords.clone();
        let merges = options.merges.clone();
        Ok(Self { words, families, parents, base, merges, always, exclude, ..Self::default() })
    }

    /// For telling which statement of a stored document gave a keyword.
    pub(crate) fn for_reading(words: bool) -> Self {
        Self { words, families: true, ..Self::default() }
    }

    /// A patient of another FHIR server keeps that server's address in place of the owner's.
    pub(crate) fn patient(&self, patient: &Patient) -> String {
        let other = patient
            .issuer
            .as_deref()
            .filter(|url| patient.served && Some(*url) != self.home.as_deref());
        match &self.base {
            Some(base) => format!("{}/Patient/{}", other.unwrap_or(base), patient.id),
            None => format!("Patient/{}", patient.id),
        }
    }

    fn derive(&self, term: &Term) -> KeywordSet {
        let mut derived = KeywordSet::default();
        match term {
            Term::Code(written) => match corrected(written) {
                Some(meant) => {
                    self.code(&Code { scheme: None, ..written.clone() }, &mut derived);
                    self.code(&meant, &mut derived);
                }
                None => self.code(written, &mut derived),
            },
            Term::Text(text) => self.text(text, &mut derived),
        }
        derived.keywords.retain(|keyword| !self.exclude.contains(keyword));
        derived
    }

    fn excludes_any(&self, derived: &KeywordSet) -> bool {
        derived.keywords.iter().any(|keyword| self.exclude.contains(keyword))
    }

    fn code(&self, Code { code, system, scheme, stands_alone }: &Code, derived: &mut KeywordSet) {
        let common = system.as_deref().and_then(|system| match SystemKind::of(system) {
            SystemKind::Common(url) => Some(url),
            _ => None,
        });
        let mut spellings = scheme.map(|scheme| scheme.spellings(code)).unwrap_or_default();
        spellings.push(code.clone());
        let mut bare = Vec::new();
        for spelling in &spellings {
            if *stands_alone {
                bare.extend(derived.add(spelling));
            }
            for system in system.as_deref().into_iter().chain(common) {
                derived.add(&format!("{system}|{spelling}"));
            }
        }

        derived.is_excluded = self.excludes_any(derived);
        let Some(first) = bare.first() else { return };
        let built_in = scheme.filter(|_| self.families).map(|scheme| scheme.families(code));
        let listed = bare.iter().flat_map(|code| self.parents.lineage(code));
        for name in built_in.iter().flatten().map(String::as_str).chain(listed.map(Keyword::as_str))
        {
            let family = derived.add(&format!("{name}*")).filter(|k| !self.exclude.contains(k));
            derived
                .family_codes
                .extend(family.map(|family| FamilyCode { family, code: first.clone() }));
        }
    }

    fn text(&self, text: &str, derived: &mut KeywordSet) {
        let whole = derived.add_with_aliases(text);
        if let Some(term) = whole.as_ref().and_then(|whole| spelling::without_tag(whole.as_str())) {
            derived.add_with_aliases(term);
        }
        derived.is_excluded = self.excludes_any(derived);
        if !self.words {
            return;
        }
        // Normalised first, so that an accent or an invisible character cannot break a word.
        for token in text.split_whitespace().filter_map(|token| normalise(token).ok()) {
            let joined = token.as_str().contains(|c| JOINERS[2].contains(c));
            for joiners in &JOINERS[..if joined { 3 } else { 1 }] {
                for word in spelling::words(token.as_str(), joiners) {
                    derived.add_with_aliases(word);
                }
            }
            if !Limit::Keywords.allows(derived.keywords.len().saturating_sub(self.exclude.len())) {
                break;
            }
        }
    }
}

/// Records repeat a few thousand terms, and normalising is the costly step.
#[derive(Default)]
pub(crate) struct Cache {
    known: HashMap<Term, Arc<KeywordSet>>,
    bytes: usize,
}

impl Cache {
    /// It must be given the same rule each time.
    pub(crate) fn derive(&mut self, rule: &Rule, term: &Term) -> Arc<KeywordSet> {
        if let Some(derived) = self.known.get(term) {
            return Arc::clone(derived);
        }
        let derived = Arc::new(rule.derive(term));
        if term.weight() <= LONGEST_TEXT {
            if self.bytes > CACHE_BYTES {
                *self = Self::default();
            }
            let entries = 3 + derived.keywords.len() + derived.family_codes.len();
            self.bytes += 3 * term.weight() + CACHE_ENTRY_BYTES * entries;
            self.known.insert(term.clone(), Arc::clone(&derived));
        }
        derived
    }
}

/// Gathers one document's keywords at a time.
pub(crate) struct Collector<'a> {
    rule: &'a Rule,
    cache: Cache,
    current: KeywordSet,
    overfull: bool,
}

impl<'a> Collector<'a> {
    pub(crate) fn new(rule: &'a Rule) -> Self {
        Self { rule, cache: Cache::default(), current: KeywordSet::default(), overfull: false }
    }

    /// Gives the document its patient's keyword, and that of the patient that it was merged into.
    pub(crate) fn take_patient(&mut self, patient: &Patient) {
        for patient in [patient].into_iter().chain(self.rule.merges.survivor_of(patient)) {
            match normalise(&self.rule.patient(patient)) {
                Ok(keyword) if self.rule.exclude.contains(&keyword) => break,
                Ok(keyword) => self.insert(&keyword),
                Err(_) => self.current.too_long = true,
            }
        }
    }

    /// Returns false if the statement's terms are left out, because one of them is excluded.
    pub(crate) fn take(&mut self, statement: &Statement) -> bool {
        // A reader stops gathering once a statement has this many.
        self.overfull |= !Limit::Keywords.allows(statement.terms.len() / 2);
        let is_excluded = |term| self.cache.derive(self.rule, term).is_excluded;
        if !self.rule.exclude.is_empty() && statement.terms.iter().any(is_excluded) {
            return false;
        }
        for term in &statement.terms {
            if self.overfull {
                break;
            }
            let derived = self.cache.derive(self.rule, term);
            self.current.too_long |= derived.too_long;
            self.current.family_codes.extend(derived.family_codes.iter().cloned());
            derived.keywords.iter().for_each(|keyword| self.insert(keyword));
        }
        true
    }

    fn insert(&mut self, keyword: &Keyword) {
        if !self.overfull && !self.rule.exclude.contains(keyword) {
            self.current.keywords.insert(keyword.clone());
            self.overfull = !Limit::Keywords.allows(self.current.keywords.len());
        }
    }

    /// Ends the document, which also gets the keywords that the manifest has `listed`.
    pub(crate) fn finish(&mut self, listed: &[Keyword]) -> Result<KeywordSet, Problem> {
        self.rule.always.iter().chain(listed).for_each(|keyword| self.insert(keyword));
        if self.overfull {
            return Err(Problem::Over(Limit::Keywords));
        }
        Ok(std::mem::take(&mut self.current))
    }
}
