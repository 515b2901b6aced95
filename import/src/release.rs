//! Decides what an upload leaves out: withheld codes, and patients who have not agreed to it.
//!
//! Where it cannot be told whether a limit applies, the document is left out. The facts, and the
//! names of a feed, depend on the owner's secret only through a [`Keyed`] hash that the caller gives.

mod code_screen;
mod keyed;
mod lookups;
mod patient_list;
mod people;
mod reissue;
mod screen;
mod withheld;

use std::collections::{HashMap, HashSet};
use std::sync::OnceLock;

use tracedoor_crypto::Keyword;

pub use code_screen::{CodeScreen, ScreenedCodes};
pub use keyed::{Facts, Feed, Keyed};
pub(crate) use keyed::{Namer, SHIFT_MARK};
pub use lookups::Lookup;
pub use patient_list::PatientList;
pub use people::{People, Person, sole_source_ids};
pub use reissue::Reissuer;
pub use screen::Screen;
pub use withheld::covers;
pub(crate) use withheld::{Withheld, WithheldSeen};

use crate::error::Private;
use crate::merges::Merges;
use crate::note::SkipReason;
use crate::options::Options;
use crate::statement::compared_id;

/// The id, in lower case, in a keyword `Patient/ID` or `BASE/Patient/ID`.
pub(crate) fn named_id(keyword: &Keyword) -> Option<&str> {
    let text = keyword.as_str();
    text.strip_prefix("patient/").or_else(|| Some(text.split_once("/patient/")?.1))
}

/// An upload's lists of patients, by the id under which each person now goes.
#[derive(Default)]
pub(crate) struct Consent {
    /// With the ids that the list has for each. None if there is no list.
    only: Option<HashMap<String, Vec<String>>>,
    /// The ids of `only`, by their lower case. Few uploads need it.
    only_by_lower_case: OnceLock<HashMap<String, String>>,
    /// In lower case, since to leave out too many is the smaller harm.
    opted_out: HashSet<String>,
}

impl Consent {
    pub(crate) fn new(options: &Options, merges: &Merges, people: &People) -> Self {
        let only = options.only_patients.as_ref().map(|list| listed(list, merges, people));
        Self { only, opted_out: opted_out(&options.opted_out, merges, people), ..Self::default() }
    }

    pub(crate) fn has_opted_out(&self, id: &str) -> bool {
        !self.opted_out.is_empty() && self.opted_out.contains(&id.to_lowercase())
    }

    /// An id from a keyword, in the letter case that the list has for it.
    pub(crate) fn as_listed<'a>(&'a self, id: &'a str) -> &'a str {
        let ids = self.only.iter().flat_map(HashMap::keys);
        let by_lower_case = || ids.map(|id| (id.to_lowercase(), id.clone())).collect();
        self.only_by_lower_case.get_or_init(by_lower_case).get(id).map_or(id, String::as_str)
    }

    /// Why the patient who now goes under this id is left out, if so. `seen` gains a listed id.
    pub(crate) fn refusal(&self, id: &str, seen: &mut HashSet<String>) -> Option<SkipReason> {
        let id = compared_id(id);
        let is_listed = self.only.as_ref().map(|only| only.contains_key(&*id));
        if is_listed == Some(true) && !seen.contains(&*id) {
            seen.insert(id.to_string());
        }
        match is_listed {
            _ if self.has_opted_out(&id) => Some(SkipReason::OptedOut),
            Some(false) => Some(SkipReason::PatientNotListed),
            Some(true) | None => None,
        }
    }

    /// The listed ids that are none of those `seen`, sorted.
    pub(crate) fn unmatched(&self, seen: &HashSet<String>) -> Vec<Private> {
        let unseen = self.only.iter().flatten().filter(|(id, _)| !seen.contains(*id));
        let mut listed = Vec::from_iter(unseen.flat_map(|(_, listed)| listed.iter().cloned()));
        listed.sort();
        listed.into_iter().map(Private).collect()
    }
}

/// By the id under which each person now goes, the ids that `list` has for that person.
fn listed(list: &PatientList, merges: &Merges, people: &People) -> HashMap<String, Vec<String>> {
    let by_source = people.by_source_id();
    let mut only = HashMap::<_, Vec<_>>::new();
    for listed in list.ids() {
        // OMOP knows a patient by two ids. One that could be two people's is the consent of the one
        // who has it as `person_id`.
        let of_source = by_source.get(listed).filter(|_| people.get(listed).is_none());
        let id = merges.survivor(of_source.copied().flatten().unwrap_or(listed));
        only.entry(compared_id(id).into_owned()).or_default().push(listed.into());
    }
    only
}

/// Everyone who has, or once had, an id of `list` in any letter case.
fn opted_out(list: &PatientList, merges: &Merges, people: &People) -> HashSet<String> {
    let mut ids: HashSet<_> = list.ids().map(str::to_lowercase).collect();
    if ids.is_empty() {
        return ids;
    }
    let sources = Vec::from_iter(people.source_ids());
    let own_sources = sole_source_ids(&sources, |id| ids.contains(id));
    ids.extend(own_sources);
    let by_source = sources.iter().filter(|(_, source)| ids.contains(&source.to_lowercase()));
    let by_source = Vec::from_iter(by_source.map(|(id, _)| id.to_lowercase()));
    ids.extend(by_source);
    let merged = merges.ids().filter(|(earlier, _)| ids.contains(&earlier.to_lowercase()));
    let survivors = Vec::from_iter(merged.map(|(_, survivor)| survivor.to_lowercase()));
    ids.extend(survivors);
    ids
}
