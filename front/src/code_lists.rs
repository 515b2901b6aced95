//! Searches with the help of the owners' code lists, and shows those lists.
//!
//! A list can go out of date while the search that relies on it runs. So the lists are judged again by
//! the catalogue that the search ended with. If the search would then ask for more, it is made again,
//! with the keys that it has.

mod keywords;

use std::collections::HashSet;

use serde_json::{Map, Value, json};
use tracedoor_client::{
    Answer, CodeLists, Criteria, Error, FoundCode, Keyword, ListState, OwnerList, SearchOptions,
    SimpleCriteria, User, import::code_lists::Unlisted,
};

pub(super) use self::keywords::KeywordSearch;
use super::{SearchTask, number};

/// A search whose keywords depend on the lists.
pub(super) trait Planner {
    /// What it keeps of a plan, besides the criteria.
    type Plan;

    /// Whether it has a family, which the list of even one owner helps with.
    fn has_families(&self) -> bool;

    fn plan(&self, lists: &CodeLists) -> Result<(Criteria<Keyword>, Self::Plan), Error>;
}

/// The lists for one search, and the user that searches with them.
pub(super) struct ListedSearch<'a, P> {
    planner: &'a P,
    lists: CodeLists,
    /// Once it has opened the lists, it keeps its keys in any case.
    user: User,
    options: SearchOptions,
    is_opened: bool,
}

impl<'a, P: Planner> ListedSearch<'a, P> {
    /// It finds out who has a list, and makes no record.
    pub(super) async fn new(planner: &'a P, task: &SearchTask, user: &User) -> Result<Self, Error> {
        let options = task.search_options();
        let lists = user.unopened_code_lists(task.project.as_ref(), &task.owners, options).await?;
        Ok(Self { planner, lists, user: user.clone(), options, is_opened: false })
    }

    /// Whether the lists could change what is searched for.
    fn are_lists_of_use(&self) -> bool {
        let owners = &self.lists.owners;
        let current = owners.iter().filter(|owner| owner.state == ListState::Current).count();
        current > 0 && (current == owners.len() || self.planner.has_families())
    }

    /// Whether [`Self::would_make`] would itself make a record, for the lists.
    pub(super) async fn needs_lists_first(self) -> Result<bool, Error> {
        Ok(self.are_lists_of_use()
            && self.user.opening_would_make(&self.lists, self.options).await?)
    }

    async fn open_if_of_use(&mut self) -> Result<(), Error> {
        if !self.are_lists_of_use() {
            return Ok(());
        }
        self.user = self.user.keeping_in_any_case();
        self.is_opened = true;
        self.user.open_code_lists(&mut self.lists, self.options).await
    }

    fn plan(&self) -> Result<(Criteria<Keyword>, P::Plan), Error> {
        const MOST: usize = SimpleCriteria::<Keyword>::MAX_KEYWORDS;
        let (criteria, plan) = self.planner.plan(&self.lists)?;
        let keywords =
            HashSet::<_>::from_iter(criteria.groups.iter().flatten().chain(&criteria.not));
        if keywords.len() > MOST {
            let advice = match self.is_opened {
                true => "ask for narrower families, which `tracedoor codes` shows",
                false => "keep only a concept set's ids or only its codes, or ask for families",
            };
            return Err(Error::invalid(format!(
                "this comes to {} keywords, and a search takes up to {}: {advice}",
                number(keywords.len() as u64),
                number(MOST as u64)
            )));
        }
        Ok((criteria, plan))
    }

    /// How many records a search would make after this, which may make the one for the lists. A
    /// user that keeps no keys pays for those again.
    pub(super) async fn would_make(mut self) -> Result<usize, Error> {
        let keeps_keys = self.user.kept_keys().is_some();
        self.open_if_of_use().await?;
        let (criteria, _) = self.plan()?;
        let for_lists = usize::from(self.is_opened && !keeps_keys);
        Ok(for_lists + self.user.would_make(&criteria, self.options).await?)
    }

    pub(super) async fn ask(mut self) -> Result<(Answer, P::Plan), Error> {
        self.open_if_of_use().await?;
        let mut records = Vec::new();
        let mut may_reopen = self.is_opened;
        let (mut criteria, mut plan) = self.plan()?;
        loop {
            let mut answer = Box::pin(self.user.gather(&criteria, self.options)).await?;
            records.append(&mut answer.records);
            if self.lists.follow(&answer)? {
                // Only once, so that an owner that keeps uploading cannot keep the search going.
                if std::mem::take(&mut may_reopen) {
                    self.open_if_of_use().await?;
                    // These lists may be later than the answer, so they are no judge of it.
                    (criteria, plan) = self.plan()?;
                    continue;
                }
                let earlier = criteria;
                (criteria, plan) = self.plan()?;
                if self.is_opened
                    && (earlier.groups != criteria.groups || earlier.not != criteria.not)
                {
                    continue;
                }
            }
            answer.records = [&self.lists.records[..], &records].concat();
            answer.used_records.splice(..0, self.lists.used_records.iter().copied());
            answer.list_warnings = self.warnings();
            return Ok((answer, plan));
        }
    }

    /// Where nobody publishes lists, there is nothing to explain.
    fn warnings(&self) -> Vec<String> {
        let owners = self.lists.owners.iter().filter(|_| self.lists.exist());
        let doubt = |owner: &OwnerList| {
            let name = owner.owner.as_str();
            owner.doubt().or_else(|| match owner.relied_on() {
                None => {
                    self.is_opened.then(|| format!("\"{name}\" has uploaded during this search"))
                }
                Some(list) => (list.unlisted == Unlisted::Codes)
                    .then(|| format!("the code list of \"{name}\" may lack some of its codes")),
            })
        };
        let doubts = owners.filter_map(doubt);
        doubts.map(|doubt| format!("{doubt}, so every code was searched for")).collect()
    }
}

/// What `tracedoor codes --json` prints.
pub fn codes_json(lists: &CodeLists, text: &str) -> Value {
    let code = |found: FoundCode| {
        let numbers = found.owners.iter().map(|it| (it.owner.as_str().into(), json!(it.patients)));
        json!({
            "code": found.code,
            "system": found.system,
            "display": found.display,
            "kind": found.kind,
            "owners": Vec::from_iter(found.owners.iter().map(|it| &it.owner)),
            "patients": found.patients(),
            "patients_by_owner": Map::from_iter(numbers),
        })
    };
    let owners = lists.owners.iter().map(|list| {
        let systems = list.systems_with_ancestors();
        json!({"owner": list.owner, "state": list.state, "systems_with_ancestors": systems})
    });
    json!({
        "codes": Vec::from_iter(lists.find(text).into_iter().map(code)),
        "lists": Vec::from_iter(owners),
        "project": lists.project,
        "readers": lists.readers,
        "records": lists.records,
        "used_records": lists.used_records,
        "warnings": lists.warnings(),
    })
}
