//! An owner's release log: its limits, its patients' opt-outs, and whom it has given pseudonyms.
//!
//! The log is a list of [`Change`]s that only grows, and this module replays it. It belongs to the
//! enrolled owner and not to a collection, so no withdrawal ends it. An upload writes its changes
//! before any document, so whatever is stored is in the log. `parts.rs` keeps it on the servers.

mod gaps;
mod parts;
mod undo;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::Keyword;
use tracedoor_import::{Lookup, Merges, People, Person, Referent, Sex, StoredMerge};
use tracedoor_ledger::entry::SegmentId;

#[cfg(feature = "testing")]
pub(super) use self::parts::LogPart;
pub(super) use self::parts::{LatestLog, ScannedLog};
use super::limits::Limits;
use crate::{
    ProjectId,
    import::{Import, Options},
};

/// The most entries in one change, so that a part of the log stays within a journal's size.
const ENTRIES: usize = 10_000;

/// Its encoding is stored, so a new kind goes last. A `project` of `None` is the pool.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Change {
    /// Without `has_list`, the list of patients is dropped.
    Limits {
        project: Option<ProjectId>,
        facts: bool,
        shift_dates: Option<u16>,
        withhold: BTreeSet<Keyword>,
        lookups: BTreeSet<Lookup>,
        has_list: bool,
    },
    /// These patients join the list, or leave it.
    Listed {
        project: Option<ProjectId>,
        ids: Vec<String>,
        are_listed: bool,
    },
    /// These patients have facts under their own pseudonyms, or have them no longer.
    Pseudonyms {
        project: Option<ProjectId>,
        identities: Vec<String>,
        are_in_use: bool,
    },
    People {
        project: Option<ProjectId>,
        base: String,
        people: Vec<StoredPerson>,
    },
    Merges {
        base: String,
        merges: Vec<StoredMerge>,
    },
    /// The ids of one patient, beginning with the one that the owner gave.
    OptOut(Vec<String>),
    /// Ends each opt-out that has one of these ids, which are in lower case.
    Undo(BTreeSet<String>),
    /// The owner does without this part of the log, which is lost.
    GivenUp(SegmentId),
    Referents {
        project: Option<ProjectId>,
        referents: Vec<Referent>,
    },
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct StoredPerson {
    id: String,
    sex: Option<String>,
    birth_year: Option<i16>,
    source_id: Option<Box<str>>,
}

/// What the log says of the pool, or of one project.
#[derive(Default)]
pub(super) struct Released {
    pub(super) limits: Limits,
    /// Each `Patient/ID` or `BASE/Patient/ID` that has had facts, and whether its pseudonym is still
    /// in use. That of a merged patient is not.
    pub(super) identities: BTreeMap<String, bool>,
    /// By base.
    people: BTreeMap<String, People>,
    /// Of all its feeds, oldest first.
    referents: Vec<Referent>,
}

/// All the changes so far.
#[derive(Default)]
pub(super) struct ReleaseLog {
    pub(super) released: BTreeMap<Option<ProjectId>, Released>,
    /// By base.
    merges: BTreeMap<String, Merges>,
    pub(super) opt_outs: Vec<Vec<String>>,
    given_up: BTreeSet<SegmentId>,
    /// The projects whose limits were written after the last part was given up.
    with_later_limits: BTreeSet<Option<ProjectId>>,
}

/// `Patient/ID`, or `BASE/Patient/ID` unless the base is empty.
pub(super) fn identity(base: &str, id: &str) -> String {
    match base {
        "" => format!("Patient/{id}"),
        base => format!("{base}/Patient/{id}"),
    }
}

/// The id in `Patient/ID` or `BASE/Patient/ID`.
pub(super) fn id_in(identity: &str) -> &str {
    let based = || identity.split_once("/Patient/").map(|(_, id)| id);
    identity.strip_prefix("Patient/").or_else(based).unwrap_or(identity)
}

/// One change for each run of `entries` that fits into one.
fn in_runs<T: Clone>(entries: Vec<T>, change: impl Fn(Vec<T>) -> Change) -> Vec<Change> {
    entries.chunks(ENTRIES).map(|run| change(run.to_vec())).collect()
}

impl ReleaseLog {
    pub(super) fn apply(&mut self, change: Change) {
        match change {
            Change::Limits { project, facts, shift_dates, withhold, lookups, has_list } => {
                self.with_later_limits.insert(project);
                let limits = &mut self.released.entry(project).or_default().limits;
                let only_patients =
                    has_list.then(|| limits.only_patients.take().unwrap_or_default());
                *limits = Limits { facts, shift_dates, withhold, only_patients, lookups };
            }
            Change::Listed { project, ids, are_listed } => {
                let limits = &mut self.released.entry(project).or_default().limits;
                let list = limits.only_patients.get_or_insert_default();
                for id in ids {
                    if are_listed {
                        list.insert(id)
                    } else {
                        list.remove(&id)
                    };
                }
            }
            Change::Pseudonyms { project, identities, are_in_use } => {
                let known = &mut self.released.entry(project).or_default().identities;
                known.extend(identities.into_iter().map(|identity| (identity, are_in_use)));
            }
            Change::People { project, base, people } => {
                let known = self.released.entry(project).or_default().people.entry(base);
                let known = known.or_default();
                for StoredPerson { id, sex, birth_year, source_id } in people {
                    let sex = sex.and_then(|sex| sex.parse::<Sex>().ok());
                    known.insert(&id, Person { sex, birth_year, source_id });
                }
            }
            Change::Merges { base, merges } => {
                let known = self.merges.entry(base).or_default();
                merges.iter().for_each(|merge| known.restore(merge));
            }
            Change::OptOut(ids) => self.opt_outs.push(ids),
            Change::Undo(ids) => self.opt_outs.retain(|opt_out| !has_any(opt_out, &ids)),
            Change::GivenUp(part) => {
                self.given_up.insert(part);
                self.with_later_limits.clear();
            }
            Change::Referents { project, referents } => {
                self.released.entry(project).or_default().referents.extend(referents);
            }
        }
    }

    pub(super) fn limits(&self, project: Option<ProjectId>) -> &Limits {
        static NONE: Limits = Limits::NONE;
        self.released.get(&project).map_or(&NONE, |released| &released.limits)
    }

    /// Whether a program that ignored the log could release too much.
    fn restricts(&self) -> bool {
        !self.opt_outs.is_empty() || self.released.values().any(|it| it.limits != Limits::NONE)
    }

    /// Each id of OMOP's `PERSON`, with the hospital's own id for that person.
    pub(super) fn source_ids(&self) -> impl Iterator<Item = (&str, &str)> {
        let all = self.released.values().flat_map(|released| released.people.values());
        all.flat_map(People::iter).filter_map(|(id, it)| Some((id, it.source_id.as_deref()?)))
    }

    /// Every id, in lower case, of the patients who have one of `ids` in any letter case.
    pub(super) fn aliases<'a>(&self, ids: impl IntoIterator<Item = &'a str>) -> BTreeSet<String> {
        let given: BTreeSet<_> = ids.into_iter().map(str::to_lowercase).collect();
        let by_source = self.by_source_id(&given).map(|(id, _)| id.to_lowercase());
        let mut all = BTreeSet::from_iter(by_source);
        all.extend(self.source_ids_of(&given));
        all.extend(given);
        self.with_merged(all)
    }

    fn by_source_id<'a>(
        &'a self,
        ids: &'a BTreeSet<String>,
    ) -> impl Iterator<Item = (&'a str, &'a str)> {
        let all = self.source_ids().take_while(|_| !ids.is_empty());
        all.filter(|(_, source)| ids.contains(&source.to_lowercase()))
    }

    /// It leaves out a source id that is also someone's `person_id`, and so stands for another person.
    fn source_ids_of(&self, ids: &BTreeSet<String>) -> HashSet<String> {
        let all = self.source_ids().take_while(|_| !ids.is_empty());
        let own = all.filter(|(id, _)| ids.contains(&id.to_lowercase()));
        let mut sources: HashSet<_> = own.map(|(_, source)| source.to_lowercase()).collect();
        if !sources.is_empty() {
            for (id, _) in self.source_ids() {
                sources.remove(&id.to_lowercase());
            }
        }
        sources
    }

    fn with_merged(&self, mut ids: BTreeSet<String>) -> BTreeSet<String> {
        add_linked(&mut ids, &Vec::from_iter(self.merges.values().flat_map(pairs_in)));
        ids
    }

    /// Every id of the patients who have opted out, in lower case.
    pub(super) fn opted_out(&self) -> BTreeSet<String> {
        self.aliases(self.opt_outs.iter().flatten().map(String::as_str))
    }

    /// The further ids that `import` shows to be theirs, by a merge or by OMOP's source id.
    pub(super) fn newly_opted_out(&self, import: &Import) -> BTreeSet<String> {
        if self.opt_outs.is_empty() {
            return BTreeSet::new();
        }
        let known = self.opted_out();
        let given = self.opted_out_by_id();
        let is_theirs = |source: &str| given.contains(&source.to_lowercase());
        let people = import.people().iter();
        let theirs = people.filter(|(_, it)| it.source_id.as_deref().is_some_and(is_theirs));
        let mut ids = known.clone();
        ids.extend(theirs.map(|(id, _)| id.to_lowercase()));
        add_linked(&mut ids, &Vec::from_iter(pairs_in(import.merges())));
        &ids - &known
    }

    /// [`Self::opted_out`] without the ids that only a source id leads to, which the importer finds for itself.
    /// It would take one of those for a further source id.
    fn opted_out_by_id(&self) -> BTreeSet<String> {
        let mut ids: BTreeSet<_> =
            self.opt_outs.iter().flatten().map(|id| id.to_lowercase()).collect();
        ids.extend(self.source_ids_of(&ids));
        self.with_merged(ids)
    }

    /// Gives an upload's options all that earlier uploads and erasures have said of the patients.
    pub(super) fn complete(&self, project: Option<ProjectId>, options: &mut Options) {
        let base = options.base().to_owned();
        options.merges = self.merges.get(&base).cloned().unwrap_or_default();
        if options.facts.is_some() || options.omop {
            options.people = self.people(project, &base).cloned().unwrap_or_default();
        }
        if let Some(released) = self.released.get(&project).filter(|_| options.feed.is_some()) {
            options.referents = released.referents.as_slice().into();
        }
        let opted_out = self.opted_out_by_id();
        opted_out.iter().for_each(|id| options.opted_out.insert(id));
        for (id, source) in self.by_source_id(&opted_out) {
            options
                .people
                .insert(id, Person { source_id: Some(source.into()), ..Person::default() });
        }
    }

    /// Whether `options` have each opt-out and each merge that [`Self::complete`] would give them.
    pub(super) fn is_known_to(&self, options: &Options) -> bool {
        let known: HashSet<_> = options.opted_out.ids().collect();
        let merges = self.merges.get(options.base());
        self.opted_out_by_id().iter().all(|id| known.contains(id.as_str()))
            && merges.is_none_or(|merges| merges.beyond(&options.merges).is_empty())
    }

    fn people(&self, project: Option<ProjectId>, base: &str) -> Option<&People> {
        self.released.get(&project)?.people.get(base)
    }

    /// What must be written so that the part has these `limits`.
    pub(super) fn changes_to(&self, project: Option<ProjectId>, limits: &Limits) -> Vec<Change> {
        let earlier = self.limits(project);
        if earlier == limits && !self.may_lack_limits(project) {
            return Vec::new();
        }
        let Limits { facts, shift_dates, withhold, only_patients, lookups } = limits.clone();
        let has_list = only_patients.is_some();
        let mut changes =
            vec![Change::Limits { project, facts, shift_dates, withhold, lookups, has_list }];
        if let Some(list) = &only_patients {
            let earlier = earlier.only_patients.clone().unwrap_or_default();
            for (ids, are_listed) in [(&earlier - list, false), (list - &earlier, true)] {
                let listed = |ids| Change::Listed { project, ids, are_listed };
                changes.extend(in_runs(Vec::from_iter(ids), listed));
            }
        }
        changes
    }

    /// What `import` says of its patients, and the log does not.
    pub(super) fn news_in(&self, project: Option<ProjectId>, import: &Import) -> Vec<Change> {
        let options = import.options();
        let base = || options.base().to_owned();
        let known = self.released.get(&project).map(|released| &released.identities);
        let is_in_use = |it: &&String| known.is_some_and(|known| known.get(*it) == Some(&true));
        let identities = import.identities().iter().filter(|it| !is_in_use(it)).cloned().collect();
        let mut changes = pseudonym_changes(project, identities, true);

        if options.facts.is_some() || options.omop {
            let known = self.people(project, options.base());
            let is_new =
                |(id, it): &(&str, &Person)| known.and_then(|all| all.get(id)) != Some(*it);
            let people = import.people().iter().filter(is_new).map(|(id, person)| StoredPerson {
                id: id.into(),
                sex: person.sex.map(|sex| sex.to_string()),
                birth_year: person.birth_year,
                source_id: person.source_id.clone(),
            });
            let change = |people| Change::People { project, base: base(), people };
            changes.extend(in_runs(people.collect(), change));
        }
        let referents = import.new_referents().chunks(ENTRIES);
        changes.extend(referents.map(|run| Change::Referents { project, referents: run.into() }));
        // Otherwise the documents that tell of the merges are stored, and an erasure reads those.
        if options.facts.is_some() || options.feed.is_some() || options.has_limits() {
            let merges = import.merges().beyond(&options.merges);
            changes.extend(in_runs(merges, |merges| Change::Merges { base: base(), merges }));
        }
        changes
    }
}

pub(super) fn pseudonym_changes(
    project: Option<ProjectId>,
    identities: Vec<String>,
    are_in_use: bool,
) -> Vec<Change> {
    in_runs(identities, |identities| Change::Pseudonyms { project, identities, are_in_use })
}

/// Whether one of an opt-out's ids is among `ids`, which are in lower case.
pub(super) fn has_any(opt_out: &[String], ids: &BTreeSet<String>) -> bool {
    opt_out.iter().any(|id| ids.contains(&id.to_lowercase()))
}

/// The two ids of each merge, in lower case.
fn pairs_in(merges: &Merges) -> impl Iterator<Item = [String; 2]> {
    merges.ids().map(|(earlier, survivor)| [earlier, survivor].map(|id| id.to_lowercase()))
}

/// Adds each id that a chain of `pairs` links to one of `ids`.
pub(super) fn add_linked(ids: &mut BTreeSet<String>, pairs: &[[String; 2]]) {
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

    pub(super) fn with_people(people: &[(&str, &str)]) -> ReleaseLog {
        let person = |(id, source): &(&str, &str)| StoredPerson {
            id: id.to_string(),
            sex: None,
            birth_year: None,
            source_id: Some((*source).into()),
        };
        let people = people.iter().map(person).collect();
        let mut log = ReleaseLog::default();
        log.apply(Change::People { project: None, base: String::new(), people });
        log
    }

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
    fn options_that_lack_an_opt_out_are_noticed_until_it_is_undone() {
        let mut log = with_people(&[("1", "MRN-A")]);
        log.apply(Change::OptOut(vec!["MRN-A".into()]));
        let mut options = Options::default();
        assert!(log.restricts() && !log.is_known_to(&options));
        log.complete(Some(ProjectId(tracedoor_crypto::Bytes::ZERO)), &mut options);
        assert!(log.is_known_to(&options));
        assert_eq!(options.people.get("1").and_then(|it| it.source_id.as_deref()), Some("MRN-A"));

        log.apply(Change::Undo(log.sure_aliases("1")));
        assert!(!log.restricts() && log.is_known_to(&Options::default()));
    }

    #[test]
    fn a_changed_list_of_patients_is_written_as_its_difference_and_replays_whole() {
        let listing = |ids: Option<&[&str]>| Limits {
            only_patients: ids.map(|ids| ids.iter().map(|id| id.to_string()).collect()),
            ..Limits::NONE
        };
        let mut log = ReleaseLog::default();
        let steps: [(Option<&[&str]>, usize); 5] = [
            (Some(&["a", "b", "c"]), 3),
            (Some(&["a", "b", "d"]), 2),
            (Some(&["a", "b", "d"]), 0),
            (None, 0),
            (Some(&["z"]), 1),
        ];
        for (ids, expected) in steps {
            let changes = log.changes_to(None, &listing(ids));
            let written = changes.iter().map(|change| match change {
                Change::Listed { ids, .. } => ids.len(),
                _ => 0,
            });
            assert_eq!(written.sum::<usize>(), expected);
            changes.into_iter().for_each(|change| log.apply(change));
            assert!(*log.limits(None) == listing(ids));
        }
    }
}
