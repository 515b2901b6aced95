//! The codes that are suggested while a user types, and how a page shows a code.

use std::{collections::HashMap, path::Path};

use maud::{Markup, html};
use serde::Serialize;
use tracedoor_client::{Error, Keyword, import};
use tracedoor_import::system_url;

use crate::{html::quoted, user::keywords};

/// A code, a tab and its meaning on each line.
const COMMON: &str = include_str!("assets/codes.tsv");
/// As people write them. `system_url` knows each.
const SYSTEM_NAMES: [&str; 14] = [
    "SNOMED CT",
    "LOINC",
    "RxNorm",
    "ICD-10",
    "ICD-10-CM",
    "ICD-10-PCS",
    "ICD-9-CM",
    "CVX",
    "NDC",
    "CPT",
    "HCPCS",
    "ATC",
    "UNII",
    "DCM",
];
const OMOP_SYSTEM: &str = "https://athena.ohdsi.org";

#[derive(Serialize)]
pub(crate) struct Suggestion {
    /// As it is typed.
    pub(crate) code: String,
    pub(crate) meaning: String,
    /// Its system, its kind and its number of patients, if an owner's list gives them.
    pub(crate) detail: String,
    /// What taking it puts in a box.
    line: String,
}

impl Suggestion {
    /// The code is somebody else's text. None if a box could take it for a path, or for other keywords.
    pub(crate) fn new(code: String, meaning: String, detail: String) -> Option<Self> {
        let line = keywords::line_for(code.trim()).filter(|_| !code.trim().starts_with('@'))?;
        Some(Self { code, meaning, detail, line })
    }
}

#[derive(Serialize)]
pub(crate) struct Codes {
    /// A sentence that says where they are from.
    source: String,
    pub(crate) suggestions: Vec<Suggestion>,
    /// Each code's place among the suggestions, with and without its system.
    #[serde(skip)]
    places: HashMap<Keyword, usize>,
}

impl Codes {
    pub(crate) fn new(source: String, suggestions: Vec<Suggestion>) -> Self {
        let mut places = HashMap::new();
        // A code that is in two systems has no meaning without one.
        let mut bare = HashMap::<Keyword, Option<usize>>::new();
        for (place, Suggestion { code, .. }) in suggestions.iter().enumerate() {
            places.extend(code.parse().map(|keyword| (keyword, place)));
            if let Some(Ok(keyword)) = code.rsplit_once('|').map(|(_, code)| code.parse()) {
                let first = bare.entry(keyword).or_insert(Some(place));
                *first = first.filter(|first| suggestions[*first].code == *code);
            }
        }
        for (keyword, place) in bare.into_iter().filter_map(|(code, place)| Some((code, place?))) {
            places.entry(keyword).or_insert(place);
        }
        Self { source, suggestions, places }
    }

    /// Those of a file, or else the short list that is built in.
    pub(crate) fn read(path: Option<&Path>) -> Result<Self, Error> {
        let pair = |line: &str| line.split_once('\t').map(|(a, b)| (a.to_owned(), b.to_owned()));
        let all = match path {
            Some(path) => import::code_list(path)?,
            None => COMMON.lines().filter_map(pair).collect(),
        };
        let suggestion = |(code, meaning)| Suggestion::new(code, meaning, String::new());
        let source = "The suggestions do not show what the owners have, until you fetch their code lists. That makes one record.";
        Ok(Self::new(source.into(), all.into_iter().filter_map(suggestion).collect()))
    }

    /// Empty if it is not known. A family that has none of its own has that of its code.
    fn meaning(&self, code: &str) -> &str {
        let place = |code: &str| self.places.get(&code.parse().ok()?);
        let place = place(code).or_else(|| place(code.strip_suffix('*')?));
        place.map_or("", |place| &self.suggestions[*place].meaning)
    }

    /// A keyword, with its meaning if that is known.
    pub(crate) fn chip(&self, keyword: &str) -> Markup {
        let (system, code) = keyword.rsplit_once('|').unwrap_or(("", keyword));
        chip(system, code, self.meaning(keyword))
    }
}

/// What people call a code system, or else the record's own name for it.
pub(crate) fn system_name(system: &str) -> &str {
    let url = system_url(system);
    let usual = SYSTEM_NAMES.into_iter().find(|name| url.is_some() && system_url(name) == url);
    if system == OMOP_SYSTEM { "OMOP" } else { usual.unwrap_or(system) }
}

/// The system and the meaning may be empty.
pub(crate) fn chip(system: &str, code: &str, meaning: &str) -> Markup {
    html! {
        span.chip {
            @if !system.is_empty() { small { (quoted(system_name(system))) } " " }
            b { (quoted(code)) }
            @if !meaning.is_empty() { " " (quoted(meaning)) }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_usual_name_stands_for_one_system() {
        for name in SYSTEM_NAMES {
            assert_eq!(system_url(name).map(system_name), Some(name));
        }
        assert_eq!(system_name("local"), "local");
    }

    #[test]
    fn a_suggestion_is_one_keyword_in_a_box_or_is_not_offered() {
        let line = |code: &str| Some(Suggestion::new(code.into(), "".into(), "".into())?.line);
        for code in ["@notes.txt", " @a|1", "a\n@notes.txt\nb|1", "a\rb", "a, b\", @c, \"d"] {
            assert_eq!(line(code), None, "{code:?}");
        }
        assert_eq!(line("a|1").unwrap(), "a|1");
        for code in ["a|1,2", "a|x or y", "a; @notes.txt", "1 @2"] {
            assert_eq!(line(code), Some(format!("\"{code}\"")));
        }
    }

    #[test]
    fn a_bare_code_has_a_meaning_unless_it_is_in_two_systems() {
        let listed = ["a|1", "a|1", "a|2", "b|2"]
            .map(|code| Suggestion::new(code.into(), format!("of {code}"), String::new()).unwrap());
        let codes = Codes::new(String::new(), listed.into());
        let meanings = ["1", "1*", "2", "B|2"].map(|code| codes.meaning(code));
        assert_eq!(meanings, ["of a|1", "of a|1", "", "of b|2"]);
    }
}
