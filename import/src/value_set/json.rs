//! Reads a FHIR ValueSet, or a concept set as ATLAS exports it.

use std::collections::BTreeSet;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::{CodeSet, Modifiers};
use crate::error::{Error, Problem, quote};
use crate::limit::Limit;
use crate::omop;
use crate::text::TextFile;

pub(super) fn read(file: TextFile<'_>, set: &mut CodeSet) -> Result<(), Error> {
    let fail = |problem: Problem| problem.in_file(file.path());
    if file.input.size > Limit::Row.most() {
        return Err(fail(Problem::NotListed));
    }
    let listing: Listing =
        serde_json::from_reader(file.bounded_reader()?).map_err(|error| match error.is_data() {
            true => fail(Problem::NotListed),
            false => fail(Problem::BadValueSet(quote(&error.to_string()))),
        })?;
    let mut items = listing.items.iter().chain(&listing.expression.items).peekable();
    if items.peek().is_some() {
        return items.try_for_each(|item| item.add_to(set)).map_err(fail);
    }
    let codes = listing.codes().filter(|_| listing.resource_type.eq_ignore_ascii_case("ValueSet"));
    let codes = codes.ok_or_else(|| fail(Problem::NotListed))?;
    codes
        .iter()
        .try_for_each(|(system, code)| set.add(code, system, Modifiers::default()))
        .map_err(fail)
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Expression {
    items: Vec<Item>,
}

#[derive(Deserialize, Default)]
#[serde(default, rename_all = "camelCase")]
struct Item {
    concept: OmopConcept,
    is_excluded: Option<bool>,
    include_descendants: Option<bool>,
    include_mapped: Option<bool>,
}

#[derive(Deserialize, Default)]
#[serde(default, rename_all = "SCREAMING_SNAKE_CASE")]
struct OmopConcept {
    /// A number or its digits, which a data frame may have written as `263.0`.
    #[serde(alias = "concept_id", alias = "conceptId")]
    concept_id: Value,
    #[serde(alias = "concept_code", alias = "conceptCode")]
    concept_code: Option<String>,
    #[serde(alias = "vocabulary_id", alias = "vocabularyId")]
    vocabulary_id: Option<String>,
}

impl Item {
    fn add_to(&self, set: &mut CodeSet) -> Result<(), Problem> {
        let modifiers = Modifiers {
            excluded: self.is_excluded == Some(true),
            descendants: self.include_descendants == Some(true),
            mapped: self.include_mapped == Some(true),
        };
        let OmopConcept { concept_id, concept_code, vocabulary_id } = &self.concept;
        let id = concept_id
            .as_u64()
            .or_else(|| omop::concept_id(concept_id.to_string().trim_matches('"')));
        set.add_concept_id(&id.ok_or(Problem::NotListed)?.to_string(), modifiers)?;
        let [code, system] =
            [concept_code, vocabulary_id].map(|text| text.as_deref().unwrap_or(""));
        set.add(code, system, modifiers)
    }
}

#[derive(Deserialize, Default)]
#[serde(default, rename_all = "camelCase")]
struct Listing {
    resource_type: String,
    compose: Compose,
    expansion: Option<Expansion>,
    /// A concept set has these, by themselves or within its `expression`.
    items: Vec<Item>,
    expression: Expression,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Compose {
    include: Vec<Part>,
    exclude: Vec<Part>,
}

#[derive(Deserialize, Default)]
#[serde(default, rename_all = "camelCase")]
struct Part {
    system: String,
    concept: Vec<Concept>,
    filter: Vec<IgnoredAny>,
    value_set: Vec<IgnoredAny>,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Expansion {
    total: usize,
    contains: Vec<Concept>,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Concept {
    system: String,
    code: Option<String>,
    contains: Vec<Concept>,
}

fn flatten<'a>(concepts: &'a [Concept], codes: &mut Vec<(&'a str, &'a str)>) {
    for concept in concepts {
        codes.extend(concept.code.as_deref().map(|code| (concept.system.as_str(), code)));
        flatten(&concept.contains, codes);
    }
}

impl Listing {
    /// Each with its system. None unless it lists them all: a filter, or a page of an expansion, would miss patients.
    fn codes(&self) -> Option<Vec<(&str, &str)>> {
        let mut codes = Vec::new();
        if let Some(expansion) = self.expansion.as_ref().filter(|all| !all.contains.is_empty()) {
            flatten(&expansion.contains, &mut codes);
            return (expansion.total <= codes.len()).then_some(codes);
        }
        let listed = |parts: &'_ [Part]| {
            parts
                .iter()
                .all(|p| !p.concept.is_empty() && p.filter.is_empty() && p.value_set.is_empty())
        };
        let Compose { include, exclude } = &self.compose;
        let excluded: BTreeSet<_> = exclude.iter().flat_map(Part::codes).collect();
        codes.extend(include.iter().flat_map(Part::codes).filter(|c| !excluded.contains(c)));
        (listed(include) && listed(exclude)).then_some(codes)
    }
}

impl Part {
    fn codes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.concept
            .iter()
            .filter_map(|concept| Some((self.system.as_str(), concept.code.as_deref()?)))
    }
}
