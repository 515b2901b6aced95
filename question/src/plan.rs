//! Chooses what to search for, given the owners' code lists.
//!
//! The findings must be those that a search for every keyword would give. So a keyword is left out
//! only if each owner's list shows that none of its events would meet a criterion by it.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use tracedoor_crypto::Keyword;
use tracedoor_import::code_lists::{CodeEntry, CodeList, Spellings, Unlisted};
use tracedoor_import::{DocumentEvents, Event, Private};

use crate::codes::{Pattern, edition_free};
use crate::error::Error;
use crate::question::Question;

/// One owner's codes that are in the question's families: for each code, its system and the family's
/// place among the keywords.
pub(crate) type Members = HashMap<String, Vec<(Option<String>, usize)>>;

/// A search for a question.
pub struct Plan {
    /// The question, which now knows what is in its families at each owner.
    pub question: Question,
    /// What to search for. There may be nothing.
    pub keywords: Vec<Keyword>,
    /// The families that the lists do not settle.
    pub unsettled: Vec<Unsettled>,
    /// The criteria that no event of any owner can meet.
    pub unmet: Vec<String>,
}

/// A criterion whose families only their own keywords can find at one owner.
pub struct Unsettled {
    /// Its name.
    pub criterion: String,
    /// The owner's name.
    pub owner: String,
    /// The families' keywords. There are none if the owner's list says that it has no such keyword.
    pub keywords: Vec<Keyword>,
}

struct Planner<'a> {
    question: &'a Question,
    sought: BTreeSet<usize>,
    /// The places of the families, excluded ones too, with the patterns that each stands for.
    families: Vec<(usize, Vec<&'a Pattern>)>,
    keywords: BTreeSet<Keyword>,
    unsettled: Vec<Unsettled>,
    /// By criterion, whether some owner may have an event that meets it.
    may_be_met: Vec<bool>,
}

impl Question {
    /// Takes each owner's name, with its list if that is current.
    pub fn plan<'a>(
        &self,
        owners: impl IntoIterator<Item = (&'a str, Option<&'a CodeList>)>,
    ) -> Result<Plan, Error> {
        let mut planner = Planner::new(self);
        let mut members = HashMap::new();
        let mut owners = owners.into_iter().peekable();
        // Then no list speaks against any keyword, and an owner may yet upload.
        if owners.peek().is_none() {
            planner.seek_everything();
        }
        for (owner, list) in owners {
            match list {
                Some(list) => drop(members.insert(owner.to_owned(), planner.add(owner, list)?)),
                None => {
                    planner.seek_everything();
                    let all = planner.families.iter().map(|(place, _)| *place).collect();
                    planner.seek_families(owner, &all, true);
                }
            }
        }
        let Planner { keywords, unsettled, may_be_met, .. } = planner;
        let unmet = self.criteria.iter().zip(may_be_met).filter(|(_, may_be)| !may_be);
        Ok(Plan {
            question: Self { members: Arc::new(members), ..self.clone() },
            keywords: Vec::from_iter(keywords),
            unsettled,
            unmet: unmet.map(|(criterion, _)| criterion.name.clone()).collect(),
        })
    }

    /// Whether it has a family, which a list may expand.
    pub fn has_families(&self) -> bool {
        self.criteria.iter().flat_map(|one| one.codes.patterns()).any(|(_, it)| it.is_family())
    }

    /// Puts each event under the families that its owner's list has one of its codes in.
    pub fn add_families(&self, owner: &str, document: &mut DocumentEvents) {
        if let Some(members) = self.members.get(owner).filter(|members| !members.is_empty()) {
            document.events.iter_mut().for_each(|event| add_families(members, event));
        }
    }
}

fn add_families(members: &Members, event: &mut Event) {
    for code in &event.codes {
        let families = members.get(&code.code).into_iter().flatten();
        let own = families.filter(|(system, _)| *system == code.system);
        event.under.extend(own.map(|(_, place)| *place));
    }
    event.under.sort_unstable();
    event.under.dedup();
}

impl<'a> Planner<'a> {
    fn new(question: &'a Question) -> Self {
        let codes = || question.criteria.iter().map(|criterion| &criterion.codes);
        let mut families = HashMap::<_, Vec<_>>::new();
        for (place, pattern) in codes().flat_map(|codes| codes.patterns()) {
            if pattern.is_family() {
                families.entry(place).or_default().push(pattern);
            }
        }
        Self {
            question,
            sought: codes().flat_map(|codes| codes.sought()).collect(),
            families: Vec::from_iter(families),
            keywords: BTreeSet::new(),
            unsettled: Vec::new(),
            may_be_met: vec![false; question.criteria.len()],
        }
    }

    fn keywords_at(&self, places: impl IntoIterator<Item = usize>) -> Vec<Keyword> {
        places.into_iter().map(|place| self.question.keywords()[place].clone()).collect()
    }

    fn seek_everything(&mut self) {
        self.keywords.extend(self.keywords_at(self.sought.iter().copied()));
        self.may_be_met.fill(true);
    }

    /// `may_have` is false if the owner is known to have no family's keyword.
    fn seek_families(&mut self, owner: &str, places: &BTreeSet<usize>, may_have: bool) {
        for (at, criterion) in self.question.criteria.iter().enumerate() {
            if !criterion.codes.sought().any(|place| places.contains(&place)) {
                continue;
            }
            self.may_be_met[at] = true;
            let included = criterion.codes.families().into_iter();
            let keywords = self.keywords_at(included.filter(|it| may_have && places.contains(it)));
            // That an excluded family finds nothing is no sign of anything.
            if !may_have || !keywords.is_empty() {
                let criterion = criterion.name.clone();
                self.unsettled.push(Unsettled { criterion, owner: owner.into(), keywords });
            }
        }
        self.keywords.extend(self.keywords_at(places.iter().copied().filter(|_| may_have)));
    }

    fn add(&mut self, owner: &str, list: &CodeList) -> Result<Members, Error> {
        let (members, incomplete) = self.expand(list)?;
        self.seek_families(owner, &incomplete, list.has_families);
        if list.unlisted == Unlisted::Codes {
            self.seek_everything();
        }
        let mut spellings = Spellings::default();
        let mut wanted = |entry| self.keywords_of(entry, &members, &mut spellings);
        let mut keywords = Vec::new();
        for entry in list.codes().iter().filter(|entry| entry.kind.is_some()) {
            let own = wanted(entry);
            // A concept set gives both a concept's id and its code, and one record will do for both.
            if !own.is_empty() && list.concept_of(entry).is_none_or(|id| wanted(id).is_empty()) {
                keywords.extend(own);
            }
        }
        self.keywords.extend(keywords);
        Ok(members)
    }

    /// What finds an entry's events. There is nothing if they can meet no criterion.
    fn keywords_of(
        &mut self,
        entry: &CodeEntry,
        members: &Members,
        spellings: &mut Spellings,
    ) -> Vec<Keyword> {
        let places = spellings.of(entry).into_iter();
        let typed = Vec::from_iter(places.filter_map(|it| self.question.keywords.find(&it)));
        let mut event = Event::default();
        event.codes.push(entry.event_code());
        event.under.clone_from(&typed);
        add_families(members, &mut event);
        if !self.could_meet_any(&event) {
            return Vec::new();
        }
        let mut keywords =
            self.keywords_at(typed.into_iter().filter(|it| self.sought.contains(it)));
        keywords.extend(Keyword::new(&entry.code).ok().filter(|_| keywords.is_empty()));
        keywords
    }

    fn could_meet_any(&mut self, event: &Event) -> bool {
        let mut meets_any = false;
        for (criterion, may_be_met) in self.question.criteria.iter().zip(&mut self.may_be_met) {
            let meets = criterion.codes.matching(event).next().is_some();
            *may_be_met |= meets;
            meets_any |= meets;
        }
        meets_any
    }

    /// Also gives the places of the families that the owner may have more of.
    fn expand(&self, list: &CodeList) -> Result<(Members, BTreeSet<usize>), Error> {
        let root = |(place, _): &(usize, _)| self.question.keywords()[*place].as_str();
        let roots = Vec::from_iter(self.families.iter().map(|it| root(it).trim_end_matches('*')));
        let may_be_in = |at: usize, system: Option<&str>| {
            self.families[at].1.iter().any(|pattern| pattern.may_be_in(system))
        };
        let mut members = Members::new();
        let mut incomplete = BTreeSet::new();
        for ((place, patterns), expansion) in
            self.families.iter().zip(list.expand(&roots, may_be_in))
        {
            let own = Vec::from_iter(expansion.members.into_iter().filter(|it| it.kind.is_some()));
            if let Some(bare) = patterns.iter().find(|pattern| pattern.is_bare()) {
                require_one_system(bare, &own)?;
            }
            for CodeEntry { code, system, .. } in own {
                members.entry(code.clone()).or_default().push((system.clone(), *place));
            }
            incomplete.extend((!expansion.is_complete).then_some(*place));
        }
        Ok((members, incomplete))
    }
}

/// OMOP's ids and RxNorm's codes overlap, so a number can head two unrelated families.
fn require_one_system(family: &Pattern, members: &[&CodeEntry]) -> Result<(), Error> {
    let systems = members.iter().filter_map(|member| member.system.as_deref()).map(edition_free);
    match Vec::from_iter(BTreeSet::from_iter(systems))[..] {
        [first, second, ..] if family.text.starts_with(|c: char| c.is_ascii_digit()) => {
            let [code, first, second] = [&family.text, first, second].map(|it| Private(it.into()));
            Err(Error::TwoSystems { code, first, second })
        }
        _ => Ok(()),
    }
}
