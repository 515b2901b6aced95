//! Chooses what to search for, given the owners' code lists.
//!
//! The findings must be those that a search for every keyword would give. So a keyword is left out
//! only if each owner's list shows that none of its events would meet a criterion by it.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use tracedoor_crypto::Keyword;
use tracedoor_import::code_lists::{CodeEntry, CodeList, Spellings, Unlisted};
use tracedoor_import::{DocumentEvents, Event, EventCode, Private};

use crate::codes::{Pattern, edition_free};
use crate::error::Error;
use crate::question::Question;

/// What one owner's list says of its events, and they do not say themselves.
#[derive(Default)]
pub(crate) struct Members {
    /// For each code in the question's families, its system and the family's place among the keywords.
    families: HashMap<String, Vec<(Option<String>, usize)>>,
    /// By a concept's id, its own code if the question asks for that, with the places of its keywords.
    own_codes: HashMap<(Option<String>, String), (EventCode, Vec<usize>)>,
}

/// The places of the families that an owner may have more of than its list shows.
#[derive(Default)]
struct Incomplete {
    all: BTreeSet<usize>,
    /// Those for which the list has a code that the owner's trees did not place.
    lacking_ancestors: BTreeSet<usize>,
}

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
    /// Whether the owner's list has codes that may be in them. Their keywords may miss those too.
    pub lacks_ancestors: bool,
}

struct Planner<'a> {
    question: &'a Question,
    sought: BTreeSet<usize>,
    /// The places of the families, excluded ones too, with the patterns that each stands for.
    families: Vec<(usize, Vec<&'a Pattern>)>,
    /// The places of the codes that come without their OMOP concepts' ids.
    without_ids: BTreeSet<usize>,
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
                    planner.seek_families(
                        owner,
                        &Incomplete { all, ..Incomplete::default() },
                        true,
                    );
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

    /// Puts each event under the families that its owner's list has one of its codes in, and gives a
    /// lone concept's id the concept's own code.
    pub fn add_families(&self, owner: &str, document: &mut DocumentEvents) {
        if let Some(members) = self.members.get(owner).filter(|members| !members.is_empty()) {
            document.events.iter_mut().for_each(|event| members.add_to(event));
        }
    }
}

impl Members {
    fn add_to(&self, event: &mut Event) {
        // A whole row of OMOP then counts just as its fact would.
        for at in 0..event.codes.len() {
            let EventCode { system, code, .. } = &event.codes[at];
            let Some((own, places)) = self.own_codes.get(&(system.clone(), code.clone())) else {
                continue;
            };
            if !event.codes.iter().any(|it| it.code == own.code && it.system == own.system) {
                event.codes.push(own.clone());
                event.under.extend(places);
            }
        }
        for code in &event.codes {
            let families = self.families.get(&code.code).into_iter().flatten();
            let own = families.filter(|(system, _)| *system == code.system);
            event.under.extend(own.map(|(_, place)| *place));
        }
        event.under.sort_unstable();
        event.under.dedup();
    }

    fn is_empty(&self) -> bool {
        self.families.is_empty() && self.own_codes.is_empty()
    }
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
            without_ids: codes().flat_map(|codes| codes.without_concept_ids()).collect(),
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
    fn seek_families(&mut self, owner: &str, incomplete: &Incomplete, may_have: bool) {
        let places = &incomplete.all;
        for (at, criterion) in self.question.criteria.iter().enumerate() {
            if !criterion.codes.sought().any(|place| places.contains(&place)) {
                continue;
            }
            self.may_be_met[at] = true;
            let included = criterion.codes.families().into_iter();
            let keywords = self.keywords_at(included.filter(|it| may_have && places.contains(it)));
            let lacks_ancestors =
                criterion.codes.sought().any(|it| incomplete.lacking_ancestors.contains(&it));
            // That an excluded family finds nothing is no sign of anything.
            if !may_have || lacks_ancestors || !keywords.is_empty() {
                let criterion = criterion.name.clone();
                self.unsettled.push(Unsettled {
                    criterion,
                    owner: owner.into(),
                    keywords,
                    lacks_ancestors,
                });
            }
        }
        self.keywords.extend(self.keywords_at(places.iter().copied().filter(|_| may_have)));
    }

    fn add(&mut self, owner: &str, list: &CodeList) -> Result<Members, Error> {
        let (mut members, incomplete) = self.expand(list)?;
        self.seek_families(owner, &incomplete, list.has_families);
        if list.unlisted == Unlisted::Codes {
            self.seek_everything();
        }
        let mut spellings = Spellings::default();
        for entry in list.codes() {
            let Some(own) = entry.own_code() else { continue };
            let typed = self.places_of(own, &mut spellings);
            if !typed.is_empty() || members.families.contains_key(&own.code) {
                let id = (entry.system.clone(), entry.code.clone());
                members.own_codes.insert(id, (own.event_code(), typed));
            }
        }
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

    /// The places of the question's keywords that are spellings of an entry's code.
    fn places_of(&self, entry: &CodeEntry, spellings: &mut Spellings) -> Vec<usize> {
        spellings.of(entry).iter().filter_map(|it| self.question.keywords.find(it)).collect()
    }

    /// What finds an entry's events. There is nothing if they can meet no criterion.
    fn keywords_of(
        &mut self,
        entry: &CodeEntry,
        members: &Members,
        spellings: &mut Spellings,
    ) -> Vec<Keyword> {
        let typed = self.places_of(entry, spellings);
        let mut event = Event::default();
        event.codes.push(entry.event_code());
        event.under.clone_from(&typed);
        members.add_to(&mut event);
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

    fn expand(&self, list: &CodeList) -> Result<(Members, Incomplete), Error> {
        let root = |(place, _): &(usize, _)| self.question.keywords()[*place].as_str();
        let roots = Vec::from_iter(self.families.iter().map(|it| root(it).trim_end_matches('*')));
        let may_be_in = |at: usize, system: Option<&str>| {
            self.families[at].1.iter().any(|pattern| pattern.may_be_in(system))
        };
        let mut members = Members::default();
        let mut incomplete = Incomplete::default();
        for ((place, patterns), expansion) in
            self.families.iter().zip(list.expand(&roots, may_be_in))
        {
            let own = Vec::from_iter(expansion.members.into_iter().filter(|it| it.kind.is_some()));
            if let Some(bare) = patterns.iter().find(|pattern| pattern.is_bare()) {
                require_one_system(bare, &own)?;
            }
            for CodeEntry { code, system, .. } in own {
                members.families.entry(code.clone()).or_default().push((system.clone(), *place));
            }
            let lacks_ancestors = expansion.lacks_ancestors
                || (expansion.lacks_concepts && self.without_ids.contains(place));
            incomplete.lacking_ancestors.extend(lacks_ancestors.then_some(*place));
            if lacks_ancestors || list.unlisted == Unlisted::Codes {
                incomplete.all.insert(*place);
            }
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
