//! Tells which of a search's keywords a term or a patient gives. A keyword is known by its place.

use std::collections::{BTreeSet, HashMap};

use tracedoor_crypto::Keyword;

use crate::event::{EventCode, EventDetails};
use crate::keywords::{Cache, Rule};
use crate::spelling::normalise;
use crate::statement::{Patient, Term};

pub(super) type Places = BTreeSet<usize>;

/// Whether the words of a text count, as with `--words`.
#[derive(Clone, Copy)]
pub(super) enum Match {
    Whole,
    Words,
}

pub(super) struct Sought {
    /// The places of each keyword whose text is known.
    places: HashMap<Keyword, Vec<usize>>,
    /// The same for patients' keywords, as `patient/ID`, whatever `--patient-base` stands before it.
    patients: HashMap<String, Vec<usize>>,
    /// For a place, its keyword as it was typed. That can be in several letter cases.
    spellings: HashMap<usize, Vec<String>>,
    /// For each [`Match`]. Both give families.
    rules: [(Rule, Cache); 2],
}

impl Sought {
    pub(super) fn new(keywords: &[Option<Keyword>]) -> Self {
        let mut places = HashMap::<_, Vec<_>>::new();
        let mut patients = HashMap::<_, Vec<_>>::new();
        for (place, keyword) in keywords.iter().enumerate() {
            let Some(keyword) = keyword else { continue };
            places.entry(keyword.clone()).or_default().push(place);
            let text = keyword.as_str();
            let starts = text.match_indices("patient/").map(|(at, _)| at);
            for at in starts.filter(|at| *at == 0 || text[..*at].ends_with('/')) {
                patients.entry(text[at..].to_owned()).or_default().push(place);
            }
        }
        let rules = [false, true].map(|words| (Rule::for_reading(words), Cache::default()));
        Self { places, patients, spellings: HashMap::new(), rules }
    }

    pub(super) fn add_spelling(&mut self, typed: &str) {
        let places = normalise(typed).ok().and_then(|keyword| self.places.get(&keyword));
        for place in places.into_iter().flatten() {
            self.spellings.entry(*place).or_default().push(typed.to_owned());
        }
    }

    pub(super) fn given_by(&mut self, terms: &[Term], how: Match) -> Places {
        let (rule, cache) = &mut self.rules[how as usize];
        let mut found = Places::new();
        for term in terms.iter().take_while(|_| !self.places.is_empty()) {
            let derived = cache.derive(rule, term);
            found.extend(derived.keywords.iter().filter_map(|k| self.places.get(k)).flatten());
        }
        found
    }

    pub(super) fn naming(&self, patients: &[Patient]) -> Places {
        let patients = patients.iter().take_while(|_| !self.patients.is_empty());
        let keywords = patients.flat_map(|one| normalise(&format!("Patient/{}", one.id)));
        keywords.filter_map(|own| self.patients.get(own.as_str())).flatten().copied().collect()
    }

    /// Whether the code gives this keyword only because keywords ignore letter case.
    pub(super) fn is_other_case(&self, place: usize, code: &EventCode) -> bool {
        let typed = self.spellings.get(&place);
        typed.is_some_and(|typed| typed.iter().all(|typed| code.is_other_case_of(typed)))
    }

    /// The same for a statement, unless it has the code that was asked for too.
    pub(super) fn has_only_other_case(&self, place: usize, details: &EventDetails) -> bool {
        let is_typed = |code: &EventCode| {
            self.spellings[&place].iter().any(|typed| typed.trim().ends_with(&code.code))
        };
        self.spellings.contains_key(&place)
            && details.codes().any(|code| self.is_other_case(place, code))
            && !details.codes().any(is_typed)
    }
}
