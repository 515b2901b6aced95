//! Finds the ids that one patient has: by merges, and by OMOP's `person_source_value`.
//!
//! An id that is given covers everyone who has it as a source id. But a person leads to that person's
//! source id only if nobody else has it, or one placeholder would make all patients one. Every id
//! that this module gives is in lower case.

use std::collections::BTreeSet;

use tracedoor_import::{Merges, sole_source_ids};

use super::ReleaseLog;
use crate::import::Import;

/// What leads from one id to another.
struct Links<'a> {
    /// Each `person_id` with its source id, as written.
    people: Vec<(&'a str, &'a str)>,
    merged: Vec<[String; 2]>,
}

impl Links<'_> {
    /// Without the ids that only a source id leads to. The importer finds those for itself, and would
    /// take one of them for a further source id.
    fn by_id(&self, mut ids: BTreeSet<String>) -> BTreeSet<String> {
        add_linked(&mut ids, &self.merged);
        let sources = sole_source_ids(&self.people, |id| ids.contains(id));
        ids.extend(sources);
        add_linked(&mut ids, &self.merged);
        ids
    }

    fn all(&self, ids: BTreeSet<String>) -> BTreeSet<String> {
        let mut ids = self.by_id(ids);
        let theirs = self.people.iter().filter(|(_, source)| ids.contains(&source.to_lowercase()));
        let theirs = Vec::from_iter(theirs.map(|(id, _)| id.to_lowercase()));
        ids.extend(theirs);
        add_linked(&mut ids, &self.merged);
        ids
    }
}

/// How an import changes the ids that the opt-outs cover.
#[derive(Default)]
pub(in crate::owner) struct CoveredIds {
    /// It shows them to be ids of patients who have opted out.
    pub(in crate::owner) gained: BTreeSet<String>,
    /// They are source ids, and it shows that someone else has them too.
    pub(in crate::owner) lost: BTreeSet<String>,
}

impl ReleaseLog {
    fn links(&self) -> Links<'_> {
        Links { people: self.source_ids().collect(), merged: self.merged_pairs() }
    }

    pub(super) fn merged_pairs(&self) -> Vec<[String; 2]> {
        self.merges.values().flat_map(pairs_in).collect()
    }

    fn ids_of_opt_outs(&self) -> BTreeSet<String> {
        self.opt_outs.iter().flatten().map(|id| id.to_lowercase()).collect()
    }

    /// Every id of the patients who have one of `ids` in any letter case.
    pub(in crate::owner) fn aliases<'a>(
        &self,
        ids: impl IntoIterator<Item = &'a str>,
    ) -> BTreeSet<String> {
        let ids = BTreeSet::from_iter(ids.into_iter().map(str::to_lowercase));
        if ids.is_empty() { ids } else { self.links().all(ids) }
    }

    /// Every id of the patients who have opted out.
    pub(in crate::owner) fn opted_out(&self) -> BTreeSet<String> {
        self.aliases(self.opt_outs.iter().flatten().map(String::as_str))
    }

    /// Those of them that an importer must be given.
    pub(super) fn opted_out_by_id(&self) -> BTreeSet<String> {
        let ids = self.ids_of_opt_outs();
        if ids.is_empty() { ids } else { self.links().by_id(ids) }
    }

    pub(in crate::owner) fn covered_ids_after(&self, import: &Import) -> CoveredIds {
        self.covered_ids_with(import.people().source_ids(), import.merges())
    }

    fn covered_ids_with<'a>(
        &'a self,
        people: impl Iterator<Item = (&'a str, &'a str)>,
        merges: &Merges,
    ) -> CoveredIds {
        if self.opt_outs.is_empty() {
            return CoveredIds::default();
        }
        let mut links = self.links();
        let before = links.all(self.ids_of_opt_outs());
        links.people.extend(people);
        links.merged.extend(pairs_in(merges));
        let after = links.all(self.ids_of_opt_outs());
        CoveredIds { gained: &after - &before, lost: &before - &after }
    }

    /// The other people who have the source id of someone among `ids`.
    pub(in crate::owner) fn sharing_a_source_id(&self, ids: &BTreeSet<String>) -> BTreeSet<String> {
        let all = || self.source_ids().map(|(id, source)| [id, source].map(str::to_lowercase));
        let own = all().filter(|[id, _]| ids.contains(id));
        let sources = BTreeSet::from_iter(own.map(|[_, source]| source));
        let others = all().filter(|[id, source]| sources.contains(source) && !ids.contains(id));
        others.map(|[id, _]| id).collect()
    }
}

/// Whether one of an opt-out's ids is among `ids`, which are in lower case.
pub(in crate::owner) fn has_any(opt_out: &[String], ids: &BTreeSet<String>) -> bool {
    opt_out.iter().any(|id| ids.contains(&id.to_lowercase()))
}

/// The two ids of each merge, in lower case.
fn pairs_in(merges: &Merges) -> impl Iterator<Item = [String; 2]> {
    merges.ids().map(|(earlier, survivor)| [earlier, survivor].map(|id| id.to_lowercase()))
}

/// Adds each id that a chain of `pairs` links to one of `ids`.
pub(in crate::owner) fn add_linked(ids: &mut BTreeSet<String>, pairs: &[[String; 2]]) {
    loop {
        let before = ids.len();
        for pair in pairs {
            if pair.iter().any(|id| ids.contains(id)) {
                ids.extend(pair.iter().cloned());
            }
        }
        if ids.len() == before {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::owner::release_log::{Change, tests::with_people};

    #[test]
    fn either_of_a_persons_ids_leads_to_the_other_and_to_nobody_else() {
        let log = with_people(&[("1", "MRN-A"), ("2", "3"), ("3", "mrn-c"), ("4", "1x")]);
        let aliases = |id| Vec::from_iter(log.aliases([id]));
        assert_eq!(aliases("mrn-a"), ["1", "mrn-a"]);
        assert_eq!(aliases("1"), ["1", "mrn-a"]);
        assert_eq!(aliases("2"), ["2"]);
        assert_eq!(aliases("MRN-C"), ["3", "mrn-c"]);
    }

    #[test]
    fn a_source_id_that_several_people_have_covers_them_only_if_it_is_given() {
        let mut log = with_people(&[("1", "REDACTED"), ("2", "redacted"), ("3", "MRN-C")]);
        log.apply(Change::OptOut(vec!["1".into()]));
        assert_eq!(Vec::from_iter(log.opted_out_by_id()), ["1"]);
        assert_eq!(Vec::from_iter(log.opted_out()), ["1"]);
        assert_eq!(Vec::from_iter(log.sharing_a_source_id(&log.opted_out())), ["2"]);
        assert_eq!(Vec::from_iter(log.aliases(["Redacted"])), ["1", "2", "redacted"]);
    }

    #[test]
    fn an_upload_may_give_an_opt_out_a_source_id_or_show_that_one_is_not_its_own() {
        let mut log = with_people(&[("2", "MRN-B")]);
        ["1", "2", "MRN-C"].into_iter().for_each(|id| log.apply(Change::OptOut(vec![id.into()])));
        let after = |people: &[(&'static str, &'static str)]| {
            let CoveredIds { gained, lost } =
                log.covered_ids_with(people.iter().map(|it| (it.0, it.1)), &Merges::default());
            [gained, lost].map(|ids| Vec::from_iter(ids).join(" "))
        };
        assert_eq!(after(&[("1", "MRN-A"), ("3", "MRN-C"), ("4", "MRN-D")]), ["3 mrn-a", ""]);
        assert_eq!(after(&[("1", "0"), ("4", "0")]), ["", ""]);
        assert_eq!(after(&[("4", "MRN-B")]), ["", "mrn-b"]);
    }
}
