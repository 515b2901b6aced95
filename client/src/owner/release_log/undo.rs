//! Chooses the opt-outs that an undo ends.
//!
//! An id may be one person's source id and another's own id. An opt-out then covers both, but an undo
//! is only for the one whose own id it is, so it never ends somebody else's opt-out.

use std::collections::{BTreeSet, HashSet};

use tracedoor_import::People;

use super::{ReleaseLog, add_linked, has_any, id_in};

impl ReleaseLog {
    /// The ids, in lower case, that are sure to be those of the patient who has `id`.
    pub(in crate::owner) fn sure_aliases(&self, id: &str) -> BTreeSet<String> {
        let mut own_ids = HashSet::new();
        for released in self.released.values() {
            let people = released.people.values().flat_map(People::iter).map(|(id, _)| id);
            let with_facts = released.identities.keys().map(|identity| id_in(identity));
            own_ids.extend(people.chain(with_facts).map(str::to_lowercase));
        }
        let id = id.to_lowercase();
        let pairs = self.source_ids().map(|(own, source)| [own, source].map(str::to_lowercase));
        let sure = pairs.filter(|pair| pair.contains(&id) && !own_ids.contains(&pair[1]));
        let mut ids = sure.flatten().chain([id.clone()]).collect();
        add_linked(&mut ids, &self.merged_pairs());
        ids
    }

    /// The id that was given for each opt-out that covers `id`.
    pub(in crate::owner) fn opt_outs_covering(&self, id: &str) -> Vec<String> {
        let mut near = self.aliases([id]);
        let sources = self.source_ids().filter(|(own, _)| near.contains(&own.to_lowercase()));
        near.extend(Vec::from_iter(sources.map(|(_, source)| source.to_lowercase())));
        let covers = |opt_out: &&Vec<String>| {
            has_any(opt_out, &near)
                && self.aliases(opt_out.iter().map(String::as_str)).contains(&id.to_lowercase())
        };
        self.opt_outs.iter().filter(covers).filter_map(|it| it.first().cloned()).collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::owner::release_log::{Change, pseudonym_changes, tests::with_people};

    #[test]
    fn an_undo_ends_nobody_elses_opt_out() {
        // The source ids of persons 2 and 4 are the own ids of persons 3 and 5, and 5 has no source id.
        // So the opt-out of 4 covers 5, which could be the same patient in another format.
        let cases = [
            (["2", "3"], "3", "2", ""),
            (["2", "3"], "2", "3", "3"),
            (["2", "3"], "MRN-C", "2", ""),
            (["2", "MRN-C"], "3", "2", ""),
            (["4", "5"], "5", "4", "4"),
            (["4", "5"], "4", "5", "5"),
        ];
        for (opt_outs, undone, left, covering) in cases {
            let mut log = with_people(&[("2", "3"), ("3", "MRN-C"), ("4", "5")]);
            let facts = pseudonym_changes(None, vec!["Patient/5".into()], true);
            facts.into_iter().for_each(|change| log.apply(change));
            opt_outs.into_iter().for_each(|id| log.apply(Change::OptOut(vec![id.into()])));
            log.apply(Change::Undo(log.sure_aliases(undone)));
            assert_eq!(log.opt_outs, [[left]], "{undone}");
            assert_eq!(log.opt_outs_covering(undone).concat(), covering, "{undone}");
        }
    }
}
