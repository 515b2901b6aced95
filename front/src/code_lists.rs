//! Searches with the help of the owners' code lists, and shows those lists.
//!
//! A list can go out of date while the search that relies on it runs. So the lists are judged again by
//! the catalogue that the search ended with. If the search would then ask for more, it is made again,
//! with the keys that it has.

mod keywords;

use serde_json::{Map, Value, json};
use tracedoor_client::{
    Answer, CodeLists, Criteria, Error, FoundCode, KeptKeys, Keyword, ListState, SearchOptions, User,
};

pub(super) use self::keywords::KeywordSearch;
use super::SearchTask;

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
    /// It makes the record for the lists, if they can be of use.
    pub(super) async fn begin(planner: &'a P, task: &SearchTask, user: &User) -> Result<Self, Error> {
        let options = task.search_options();
        let lists = user.unopened_code_lists(task.project.as_ref(), &task.owners, options).await?;
        let mut search = Self { planner, lists, user: user.clone(), options, is_opened: false };
        search.open_if_useful().await.map(|()| search)
    }

    async fn open_if_useful(&mut self) -> Result<(), Error> {
        let owners = &self.lists.owners;
        let current = owners.iter().filter(|owner| owner.state == ListState::Current).count();
        if current == 0 || (current < owners.len() && !self.planner.has_families()) {
            return Ok(());
        }
        if self.user.kept_keys().is_none() {
            self.user = self.user.clone().keeping(KeptKeys::in_memory());
        }
        self.is_opened = true;
        self.user.open_code_lists(&mut self.lists, self.options).await
    }

    /// How many records a search would make after this. A `user` that keeps no keys pays for the
    /// lists again.
    pub(super) async fn would_make(self, user: &User) -> Result<usize, Error> {
        let (criteria, _) = self.planner.plan(&self.lists)?;
        let for_lists = usize::from(self.is_opened && user.kept_keys().is_none());
        Ok(for_lists + self.user.would_make(&criteria, self.options).await?)
    }

    pub(super) async fn ask(mut self) -> Result<(Answer, P::Plan), Error> {
        let mut records = Vec::new();
        let mut may_reopen = self.is_opened;
        let (mut criteria, mut plan) = self.planner.plan(&self.lists)?;
        loop {
            let mut answer = Box::pin(self.user.gather(&criteria, self.options)).await?;
            records.append(&mut answer.records);
            if self.lists.follow(&answer)? {
                // Only once, so that an owner that keeps uploading cannot keep the search going.
                if std::mem::take(&mut may_reopen) {
                    self.open_if_useful().await?;
                    // These lists may be later than the answer, so they are no judge of it.
                    (criteria, plan) = self.planner.plan(&self.lists)?;
                    continue;
                }
                let earlier = criteria;
                (criteria, plan) = self.planner.plan(&self.lists)?;
                if self.is_opened && (earlier.groups != criteria.groups || earlier.not != criteria.not) {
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
        let doubt = |owner: &tracedoor_client::OwnerList| {
            let name = owner.owner.as_str();
            let was_missed = self.is_opened && owner.relied_on().is_none();
            owner.doubt().or(was_missed.then(|| format!("\"{name}\" has uploaded during this search")))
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
