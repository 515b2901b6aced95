//! What a search asks, and which of its keywords a document or a patient is under.

use std::{
    collections::{HashMap, HashSet},
    hash::Hash,
};

use tracedoor_config::Name;
use tracedoor_crypto::{Keyword, peks::OwnerId};
use tracedoor_ledger::Catalogue;

use super::searched::Searched;
use crate::{Error, owner_names::owner_names, project::ProjectRef};

const MAX_KEYWORDS: usize = 4096;

/// [`Criteria`] with at most one group of alternatives, asked of each document.
#[derive(Debug, Clone)]
pub struct SimpleCriteria<T> {
    /// A document must have all of these,
    pub all: Vec<T>,
    /// at least one of these, if there are any,
    pub any: Vec<T>,
    /// and none of these.
    pub not: Vec<T>,
}

impl<T> SimpleCriteria<T> {
    /// The most keywords in one search.
    pub const MAX_KEYWORDS: usize = MAX_KEYWORDS;

    /// Every document with this keyword.
    pub fn of(keyword: T) -> Self {
        Self { all: vec![keyword], any: Vec::new(), not: Vec::new() }
    }
}

/// What to look for, as [`Keyword`]s or as the [`Grant`](super::Grant)s for them. It is an AND of
/// OR-groups, and is asked of each document or of each patient.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Criteria<T> {
    /// It must have at least one keyword of each of these,
    pub groups: Vec<Vec<T>>,
    /// and none of these.
    pub not: Vec<T>,
    /// If there are any, only these owners' documents count. The keys still open the others'.
    pub owners: Vec<Name>,
    /// Asks this of each patient's documents together. The answer then has every document under
    /// any of the keywords, and [`User::examine`](super::User::examine) finds the patients.
    pub per_patient: bool,
    /// The project to search, of which the user must be a reader. With none, keywords search the
    /// pool, and saved keys search whatever they were made for.
    pub project: Option<ProjectRef>,
    /// Whether a group may be empty, because the owners' code lists have none of its codes.
    #[doc(hidden)]
    pub allows_empty_groups: bool,
}

impl<T: Clone> From<&SimpleCriteria<T>> for Criteria<T> {
    fn from(SimpleCriteria { all, any, not }: &SimpleCriteria<T>) -> Self {
        let each = all.iter().map(|keyword| vec![keyword.clone()]);
        let groups = each.chain((!any.is_empty()).then(|| any.clone())).collect();
        Self { not: not.clone(), ..Self::of(groups) }
    }
}

impl<T> Criteria<T> {
    /// Every document with a keyword of each group.
    pub fn of(groups: Vec<Vec<T>>) -> Self {
        Self {
            groups,
            not: Vec::new(),
            owners: Vec::new(),
            per_patient: false,
            project: None,
            allows_empty_groups: false,
        }
    }

    /// Its distinct keywords, as `identity` tells them, and the question in terms of their places.
    pub(super) fn compile<K: Eq + Hash>(
        &self,
        identity: impl Fn(&T) -> K,
    ) -> Result<(Vec<&T>, CompiledCriteria), Error> {
        let has_empty_group = self.groups.iter().any(Vec::is_empty);
        if self.groups.is_empty() || (has_empty_group && !self.allows_empty_groups) {
            return Err(Error::invalid(
                "a search needs a keyword to find, besides those to leave out",
            ));
        }
        let mut distinct = Vec::<&T>::new();
        let mut places = HashMap::new();
        let mut place = |term| {
            let at = *places.entry(identity(term)).or_insert(distinct.len());
            distinct.extend((at == distinct.len()).then_some(term));
            (at < MAX_KEYWORDS).then_some(at).ok_or_else(|| {
                Error::invalid(format!(
                    "a search takes up to {MAX_KEYWORDS} keywords: split it up, or ask for a family such as E11*"
                ))
            })
        };
        let groups = self.groups.iter().map(|group| group.iter().map(&mut place).collect());
        let groups = groups.collect::<Result<_, _>>()?;
        let not = self.not.iter().map(place).collect::<Result<_, _>>()?;
        let keywords = vec![None; distinct.len()];
        Ok((
            distinct,
            CompiledCriteria { keywords, groups, not, owners: None, per_patient: self.per_patient },
        ))
    }

    /// The owners that it names, if it names any.
    pub(super) fn owners_in(
        &self,
        catalogue: &Catalogue,
        searched: &Searched,
    ) -> Result<Option<HashSet<OwnerId>>, Error> {
        let parents =
            HashSet::<_>::from_iter(searched.holders.iter().map(|it| catalogue.parent(*it)));
        let mut shown = owner_names(catalogue);
        shown.retain(|owner, _| parents.contains(owner));
        let mut chosen = HashSet::new();
        for name in &self.owners {
            let fits = |own: &Name| own.folded() == name.folded();
            let owners = catalogue.owners().iter().filter(|(id, _)| parents.contains(id));
            let found: Vec<_> =
                owners.filter(|(id, owner)| fits(&owner.name) || fits(&shown[id])).collect();
            if found.is_empty() {
                let mut names: Vec<_> =
                    shown.values().map(|own| format!("\"{}\"", own.as_str())).collect();
                names.sort();
                let name = name.as_str();
                let names = names[..names.len().min(20)].join(", ");
                let which = searched.project.map_or("", |_| " that contributes to this project");
                let advice = if shown.is_empty() { "there is none yet" } else { "choose among " };
                return Err(Error::invalid(format!(
                    "no owner{which} is called \"{name}\": {advice}{names}"
                )));
            }
            chosen.extend(found.into_iter().map(|(id, _)| *id));
        }
        Ok((!self.owners.is_empty()).then_some(chosen))
    }
}

impl Criteria<Keyword> {
    /// The most records that a search for this leaves: one for each distinct keyword. It fails as that
    /// search would, if there are none to find or too many.
    pub fn records(&self) -> Result<usize, Error> {
        Ok(self.compile(Keyword::clone)?.0.len())
    }
}

/// Some of a search's keywords, by their places, in order. A document is under few of them, however
/// many the search has.
#[derive(Debug, Clone, Default)]
pub(super) struct KeywordSet(Vec<u16>);

const _: () = assert!(MAX_KEYWORDS <= u16::MAX as usize);

impl KeywordSet {
    pub(super) fn insert(&mut self, place: usize) {
        if let Err(at) = self.0.binary_search(&(place as u16)) {
            self.0.insert(at, place as u16);
        }
    }

    pub(super) fn has(&self, place: usize) -> bool {
        self.0.binary_search(&(place as u16)).is_ok()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|place| usize::from(*place))
    }

    /// Whether they share a keyword. It is quickest with the smaller set as `self`.
    pub(super) fn meets(&self, other: &Self) -> bool {
        self.iter().any(|place| other.has(place))
    }
}

impl Extend<usize> for KeywordSet {
    fn extend<I: IntoIterator<Item = usize>>(&mut self, places: I) {
        places.into_iter().for_each(|place| self.insert(place));
    }
}

impl FromIterator<usize> for KeywordSet {
    fn from_iter<I: IntoIterator<Item = usize>>(places: I) -> Self {
        let mut set = Self::default();
        set.extend(places);
        set
    }
}

/// [`Criteria`], in terms of the places of its distinct keywords.
#[derive(Debug, Clone)]
pub(super) struct CompiledCriteria {
    /// None for a saved key, which does not say what it is for.
    pub(super) keywords: Vec<Option<Keyword>>,
    pub(super) groups: Vec<KeywordSet>,
    pub(super) not: Vec<usize>,
    pub(super) owners: Option<HashSet<OwnerId>>,
    pub(super) per_patient: bool,
}

impl CompiledCriteria {
    pub(super) fn conditions(&self) -> usize {
        self.groups.len() + self.not.len()
    }

    /// How many of the conditions, from the first, are met by whatever is `under` these keywords.
    pub(super) fn met(&self, under: &KeywordSet) -> usize {
        let groups = self.groups.iter().map(|group| under.meets(group));
        groups.chain(self.not.iter().map(|place| !under.has(*place))).take_while(|met| *met).count()
    }

    pub(super) fn covers(&self, owner: &OwnerId) -> bool {
        self.owners.as_ref().is_none_or(|owners| owners.contains(owner))
    }
}
