//! What the code lists change in a search by keywords.
//!
//! Such a search may be for any word, and counts a document whatever role the code has in it. So a
//! keyword is dropped only if it looks like a code, and every list has all such keywords of its owner.

use std::collections::{BTreeSet, HashMap, HashSet};

use tracedoor_client::import::code_lists::{CodeList, Spellings, Unlisted, looks_like_a_code};
use tracedoor_client::{CodeLists, Criteria, Error, Keyword};

use super::Planner;
use crate::advice::is_family;

pub(crate) struct KeywordSearch(Criteria<Keyword>);

/// What stands in for one family's keyword.
#[derive(Default)]
struct Family {
    members: BTreeSet<Keyword>,
    /// Some owner's list does not settle it, or that owner has families' keywords.
    needs_own_keyword: bool,
}

impl KeywordSearch {
    /// None if the lists are unlikely to be worth their own record: it has no family, and no
    /// alternatives that look like codes.
    pub(crate) fn of(criteria: Criteria<Keyword>) -> Option<Self> {
        let has_codes =
            |all: &Vec<Keyword>| all.iter().filter(|it| looks_like_a_code(it)).count() > 1;
        let has_codes = criteria.groups.iter().chain([&criteria.not]).any(has_codes);
        Some(Self(criteria)).filter(|search| has_codes || search.has_families())
    }

    fn families(&self) -> BTreeSet<&Keyword> {
        let all = self.0.groups.iter().flatten().chain(&self.0.not);
        all.filter(|keyword| is_family(keyword.as_str())).collect()
    }

    fn plan_for(&self, lists: &[Option<&CodeList>]) -> (Criteria<Keyword>, Vec<String>) {
        let (families, warnings) = self.expand(lists);
        let is_whole = |list: &&CodeList| list.unlisted == Unlisted::Nothing;
        let listed = lists.iter().map(|list| list.filter(is_whole).map(CodeList::keywords));
        let listed = listed.collect::<Option<Vec<_>>>().filter(|all| !all.is_empty());
        let is_needed = |keyword: &Keyword| {
            let is_listed = |all: &Vec<HashSet<_>>| all.iter().any(|it| it.contains(keyword));
            !looks_like_a_code(keyword) || listed.as_ref().is_none_or(is_listed)
        };
        let replaced = |keywords: &Vec<Keyword>| {
            let mut all = Vec::new();
            for keyword in keywords {
                let family = families.get(keyword);
                let stays = family.map_or_else(|| is_needed(keyword), |it| it.needs_own_keyword);
                all.extend(stays.then(|| keyword.clone()));
                all.extend(family.into_iter().flat_map(|it| it.members.iter().cloned()));
            }
            all
        };
        let mut criteria = self.0.clone();
        criteria.groups = self.0.groups.iter().map(replaced).collect();
        criteria.not = replaced(&self.0.not);
        criteria.allows_empty_groups = true;
        (criteria, warnings)
    }

    fn expand(&self, lists: &[Option<&CodeList>]) -> (HashMap<&Keyword, Family>, Vec<String>) {
        let keywords = Vec::from_iter(self.families());
        let roots = Vec::from_iter(keywords.iter().map(|it| it.as_str().trim_end_matches('*')));
        let is_unsettled = lists.is_empty() || lists.contains(&None);
        let new = |_| Family { needs_own_keyword: is_unsettled, ..Family::default() };
        let mut families = Vec::from_iter(keywords.iter().map(new));
        let expanded = Vec::from_iter(
            lists.iter().flatten().map(|list| (list, list.expand(&roots, |_, _| true))),
        );
        for (list, expansions) in &expanded {
            for (family, expansion) in families.iter_mut().zip(expansions) {
                family.needs_own_keyword |= list.has_families;
                let members = expansion.members.iter().filter_map(|it| Keyword::new(&it.code).ok());
                // Only some of an owner's uploads may have had the family's keyword.
                family.members.extend(members);
            }
        }

        let mut warnings = BTreeSet::new();
        let mut spellings = Spellings::default();
        for (list, expansions) in expanded.iter().filter(|_| !keywords.is_empty()) {
            let mut codes_under = HashMap::<_, Vec<_>>::new();
            for entry in list.codes() {
                spellings
                    .of(entry)
                    .into_iter()
                    .for_each(|it| codes_under.entry(it).or_default().push(entry));
            }
            for ((keyword, family), expansion) in keywords.iter().zip(&families).zip(expansions) {
                let name = keyword.as_str();
                let lacks_ancestors = expansion.lacks_ancestors || expansion.lacks_concepts;
                let is_complete = !lacks_ancestors && list.unlisted != Unlisted::Codes;
                // The family's keyword may have the same gaps as the list.
                if !is_complete {
                    warnings.insert(format!(
                        "an owner has no ancestors for some codes, so \"{name}\" may have missed documents: list the codes themselves"
                    ));
                }
                let own = HashSet::<_>::from_iter(
                    expansion.members.iter().map(|it| std::ptr::from_ref(*it)),
                );
                let mut found =
                    family.members.iter().filter_map(|it| codes_under.get(it)).flatten();
                if is_complete && found.any(|it| !own.contains(&std::ptr::from_ref(*it))) {
                    warnings.insert(format!(
                        "a code of \"{name}\" is also in another system or outside that family at some owner, and those documents count too: a question tells them apart"
                    ));
                }
            }
        }
        (keywords.into_iter().zip(families).collect(), Vec::from_iter(warnings))
    }
}

impl Planner for KeywordSearch {
    /// Warnings.
    type Plan = Vec<String>;

    fn has_families(&self) -> bool {
        !self.families().is_empty()
    }

    fn plan(&self, lists: &CodeLists) -> Result<(Criteria<Keyword>, Vec<String>), Error> {
        Ok(self.plan_for(&Vec::from_iter(lists.owners.iter().map(|owner| owner.relied_on()))))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Of the codes 11, which is in the family 1, and 12.
    fn list(unlisted: &str, has_families: bool) -> CodeList {
        let entry = |code, above| json!({"code": code, "kind": "drug", "ancestors": above});
        let codes = [entry("11", "1"), entry("12", "")];
        let list = json!({"unlisted": unlisted, "has_families": has_families, "codes": codes});
        serde_json::from_value(list).unwrap()
    }

    fn planned(any: &str, lists: &[Option<&CodeList>]) -> Option<String> {
        let group = any.split(',').map(|text| text.parse().unwrap()).collect();
        let (criteria, _) = KeywordSearch::of(Criteria::of(vec![group]))?.plan_for(lists);
        Some(Vec::from_iter(criteria.groups[0].iter().map(Keyword::as_str)).join(","))
    }

    #[test]
    fn only_what_looks_like_a_code_is_dropped_and_only_if_every_list_would_have_it() {
        let whole = list("nothing", false);
        let all = "12,99,sepsis,patient/7,type 2";
        assert_eq!(planned(all, &[Some(&whole)]).unwrap(), "12,sepsis,patient/7,type 2");
        for other in [None, Some(&list("keywords", false))] {
            assert_eq!(planned(all, &[Some(&whole), other]).unwrap(), all);
        }
        assert_eq!(planned(all, &[]).unwrap(), all);
        assert_eq!(planned("99,sepsis", &[Some(&whole)]), None);
    }

    #[test]
    fn a_code_without_ancestors_is_warned_of_though_the_owner_has_the_familys_keyword() {
        let warnings = |above: Option<&str>| {
            let codes = [json!({"code": "1", "kind": "drug", "ancestors": above})];
            let list = json!({"unlisted": "nothing", "has_families": true, "codes": codes});
            let search = KeywordSearch::of(Criteria::of(vec![vec!["1*".parse().unwrap()]]));
            search.unwrap().plan_for(&[Some(&serde_json::from_value(list).unwrap())]).1.len()
        };
        assert_eq!([None, Some("")].map(warnings), [1, 0]);
    }

    #[test]
    fn a_family_keeps_its_keyword_for_an_owner_that_has_no_list_or_has_that_keyword() {
        let whole = list("nothing", false);
        assert_eq!(planned("1*", &[Some(&whole)]).unwrap(), "11");
        assert_eq!(planned("1*", &[Some(&whole), None]).unwrap(), "1*,11");
        assert_eq!(planned("1*", &[Some(&list("nothing", true))]).unwrap(), "1*,11");
    }
}
