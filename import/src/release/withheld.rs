//! Tells whether a statement has a code that its owner withholds, in any spelling and in any role.

use std::collections::{BTreeSet, HashMap};

use tracedoor_crypto::Keyword;

use super::named_id;
use crate::code_lists::looks_like_a_code;
use crate::codes::Scheme;
use crate::corrections::corrected;
use crate::keywords::{Cache, Rule};
use crate::omop::{self, Vocabulary};
use crate::parents::Parents;
use crate::spelling::{aliases, normalise};
use crate::statement::{Code, Statement, Term};
use crate::systems;

/// The withheld codes. Each is known by its place among them.
#[derive(Default)]
pub(crate) struct Withheld {
    typed: Vec<Keyword>,
    spellings: HashMap<Keyword, Vec<usize>>,
    /// Those of `system|code` without the system, for the records that name none.
    bare: HashMap<Keyword, Vec<usize>>,
    /// Each `CODE*` without its star and its dot.
    starts: Vec<(String, usize)>,
    rule: Rule,
}

/// What one pass has found of them.
#[derive(Default)]
pub(crate) struct WithheldSeen {
    cache: Cache,
    places: BTreeSet<usize>,
    /// Whether a statement that was checked has had a code.
    pub(super) has_codes: bool,
    /// The same for the id of an OMOP concept.
    pub(super) has_concepts: bool,
}

impl WithheldSeen {
    /// For keeping once the pass has ended.
    pub(crate) fn without_cache(self) -> Self {
        Self { cache: Cache::default(), ..self }
    }
}

impl Withheld {
    pub(crate) fn new(typed: &[Keyword]) -> Self {
        let mut all =
            Self { typed: typed.into(), rule: Rule::for_reading(false), ..Self::default() };
        for (place, keyword) in typed.iter().enumerate() {
            let head = keyword.as_str().strip_suffix('*');
            let itself = head.and_then(|head| normalise(head).ok()).unwrap_or(keyword.clone());
            for spelling in aliases(&itself).into_iter().chain([itself]) {
                let text = spelling.as_str();
                let code = text.rsplit_once('|').map(|(_, code)| code);
                if head.is_some() {
                    let code = code.unwrap_or(text);
                    all.starts.push((code.replace('.', ""), place));
                    normalise(&format!("{code}*"))
                        .into_iter()
                        .for_each(|family| all.spellings.entry(family).or_default().push(place));
                }
                code.into_iter()
                    .flat_map(normalise)
                    .for_each(|code| all.bare.entry(code).or_default().push(place));
                all.spellings.entry(spelling).or_default().push(place);
            }
        }
        all
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.typed.is_empty()
    }

    /// Whether a family is withheld, which OMOP's ancestors have to be read for.
    pub(crate) fn has_families(&self) -> bool {
        !self.starts.is_empty()
    }

    /// The withheld family that this code heads, if any. The code is as a vocabulary writes it.
    pub(crate) fn family_of(&self, code: &str) -> Option<Keyword> {
        let family = self.has_families().then(|| normalise(&format!("{code}*")))?.ok()?;
        self.has_keyword(&family).then_some(family)
    }

    /// The withheld families whose heads are in the table.
    pub(super) fn families_in(&self, parents: &Parents) -> impl Iterator<Item = &Keyword> {
        let head = |family: &Keyword| normalise(family.as_str().strip_suffix('*')?).ok();
        let is_in = move |family: &&Keyword| head(family).is_some_and(|head| parents.has(&head));
        self.spellings.keys().filter(is_in)
    }

    /// Whether a keyword is itself a withheld code, or a withheld family.
    pub(super) fn has_keyword(&self, keyword: &Keyword) -> bool {
        self.spellings.contains_key(keyword)
    }

    pub(crate) fn is_in(
        &self,
        statement: &Statement,
        (parents, vocabulary): (&Parents, &Vocabulary),
        seen: &mut WithheldSeen,
    ) -> bool {
        if self.is_empty() {
            return false;
        }
        let Statement { terms, unindexed, details, .. } = statement;
        seen.has_concepts =
            seen.has_concepts || details.codes().any(|it| omop::id_of(it).is_some());
        let mut codes = Vec::from_iter(details.codes().map(|code| code.term(details.kind)));
        let above = details.codes().filter(|_| self.has_families());
        codes.extend(above.flat_map(|code| vocabulary.families_by_any_code(code)));
        let mut found = BTreeSet::new();
        for term in terms.iter().chain(unindexed).chain(&codes) {
            seen.has_codes |= matches!(term, Term::Code(_));
            self.find(term, parents, &mut seen.cache, &mut found);
        }
        seen.places.extend(&found);
        !found.is_empty()
    }

    /// The same for a document's keywords. A code goes by its system if they have it with one too.
    pub(crate) fn is_among<'k>(
        &self,
        keywords: impl Iterator<Item = &'k Keyword>,
        parents: &Parents,
        seen: &mut WithheldSeen,
    ) -> bool {
        if self.is_empty() {
            return false;
        }
        let mut found = BTreeSet::new();
        let mut codes = Vec::new();
        for keyword in keywords {
            found.extend(self.spellings.get(keyword).into_iter().flatten());
            seen.has_codes |= looks_like_a_code(keyword);
            codes.extend(named_id(keyword).is_none().then(|| Typed::parse(keyword)));
        }
        let with_system = codes.iter().filter(|it| it.system.is_some()).map(|it| it.code);
        let with_system = BTreeSet::from_iter(with_system);
        // The head of a family need not be the document's own code.
        let is_own =
            |it: &&Typed| !it.is_family && (it.system.is_some() || !with_system.contains(it.code));
        for Typed { system, code, .. } in codes.iter().filter(is_own) {
            let scheme = system.map_or_else(|| Scheme::by_shape(code), |it| systems::look_up(it).1);
            let term = Term::code(code, system.map(Into::into), scheme);
            self.find(&term, parents, &mut seen.cache, &mut found);
        }
        for family in codes.iter().filter(|it| it.is_family) {
            found.extend(self.by_start(family.code, || false));
        }
        seen.places.extend(&found);
        !found.is_empty()
    }

    fn find(&self, term: &Term, parents: &Parents, cache: &mut Cache, found: &mut BTreeSet<usize>) {
        let code = if let Term::Code(code) = term { Some(code) } else { None };
        let has_scheme = || code.is_some_and(|it| it.scheme.is_some() || corrected(it).is_some());
        for keyword in &cache.derive(&self.rule, term).keywords {
            found.extend(self.spellings.get(keyword).into_iter().flatten());
            found.extend(self.by_start(keyword.as_str(), has_scheme));
            let Some(Code { system, .. }) = code else { continue };
            found.extend(self.bare.get(keyword).filter(|_| system.is_none()).into_iter().flatten());
            let above = parents
                .lineage(keyword)
                .into_iter()
                .flat_map(|head| normalise(&format!("{}*", head.as_str())));
            found.extend(above.filter_map(|family| self.spellings.get(&family)).flatten());
        }
    }

    /// In ICD and ATC, `F1*` is all that starts so, though no such family is a keyword. A code of that
    /// shape counts whatever its system is called, as [`covers`] takes it to.
    fn by_start(&self, code: &str, has_scheme: impl Fn() -> bool) -> Vec<usize> {
        if !self.has_families() || code.contains('|') {
            return Vec::new();
        }
        let undotted = code.replace('.', "");
        let starts = self.starts.iter().filter(|(start, _)| undotted.starts_with(start));
        let below = starts.filter(|_| Scheme::by_shape(code).is_some() || has_scheme());
        below.map(|(_, place)| *place).collect()
    }

    /// Those that no statement has had.
    pub(crate) fn unmatched(&self, seen: &WithheldSeen) -> Vec<Keyword> {
        let unseen =
            self.typed.iter().enumerate().filter(|(place, _)| !seen.places.contains(place));
        unseen.map(|(_, keyword)| keyword.clone()).collect()
    }
}

/// Whether withholding `wider` is sure to leave out all that withholding `code` does.
pub fn covers(wider: &Keyword, code: &Keyword) -> bool {
    let wider = Typed::parse(wider);
    let code = Typed::parse(code);
    let is_spelling = |other: &Keyword| other.as_str() == wider.code;
    let is_same = normalise(code.code)
        .is_ok_and(|code| is_spelling(&code) || aliases(&code).iter().any(is_spelling));
    let is_below = Scheme::by_shape(code.code).is_some()
        && code.code.replace('.', "").starts_with(&wider.code.replace('.', ""));
    wider.system.is_none_or(|system| code.system == Some(system))
        && if wider.is_family { is_same || is_below } else { is_same && !code.is_family }
}

/// A withheld code or a keyword, in its parts.
struct Typed<'a> {
    system: Option<&'a str>,
    code: &'a str,
    is_family: bool,
}

impl<'a> Typed<'a> {
    fn parse(keyword: &'a Keyword) -> Self {
        let head = keyword.as_str().strip_suffix('*');
        let text = head.unwrap_or(keyword.as_str());
        let (system, code) = text.rsplit_once('|').map_or((None, text), |(a, b)| (Some(a), b));
        Self { system, code, is_family: head.is_some() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_covers_another_only_if_it_is_sure_to_withhold_as_much() {
        let cases = [
            ("E119", "E11.9", true),
            ("E11*", "E11.9", true),
            ("F1*", "F11*", true),
            ("44054006*", "44054006", true),
            ("44054006", "http://snomed.info/sct|44054006", true),
            ("E11", "E11*", false),
            ("E11.9", "E11.8", false),
            ("E11.9*", "E11*", false),
            ("44*", "44054006", false),
            ("http://snomed.info/sct|44054006", "44054006", false),
        ];
        for (wider, code, expected) in cases {
            let [wider, code] = [wider, code].map(|text| Keyword::new(text).unwrap());
            assert_eq!(covers(&wider, &code), expected, "{}", wider.as_str());
        }
    }
}
