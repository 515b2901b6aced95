//! Fetches the owners' code lists, and tells which of them a search may rely on.
//!
//! A list is relied on only if its whole chain has opened and the catalogue shows no upload after it.
//! The catalogue shows who has a list at all, so no record is spent where there is none.

mod found;

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    fmt,
    io::Read,
    sync::Arc,
};

use serde::Serialize;
use tracedoor_config::Name;
use tracedoor_crypto::{Keyword, peks::OwnerId, project::ProjectId, record::RecordId};
use tracedoor_import::code_lists::CodeList;
use tracedoor_ledger::Catalogue;

pub use self::found::{CodeOwner, FoundCode};
use super::{
    Answer, Criteria, KeptKeys, Match, SearchOptions, User,
    download::{DownloadError, Sink, receive},
    searched::Searched,
};
use crate::{
    Error, Network,
    code_list::{Coverage, ListParts, MAX_BYTES, is_list_part},
    owner_names::owner_names,
    project::ProjectRef,
};

/// Whether a search can rely on one owner's code list.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ListState {
    /// It covers all that the owner has uploaded.
    Current,
    /// The owner has published none.
    Missing,
    /// The owner has uploaded since.
    OutOfDate,
    /// A part of it is lost, or did not open.
    Unreadable,
}

/// One owner's code list.
#[derive(Clone)]
#[non_exhaustive]
pub struct OwnerList {
    /// Its name, as a search's results have it.
    pub owner: Name,
    /// Whether a search can rely on it.
    pub state: ListState,
    /// The owner or collection, as storage knows it.
    holder: OwnerId,
    /// The sequence number of its last part.
    last_part: Option<u64>,
    /// None until the whole chain has opened.
    list: Option<Arc<CodeList>>,
}

impl OwnerList {
    /// Its codes, if a search may rely on them.
    #[doc(hidden)]
    pub fn relied_on(&self) -> Option<&CodeList> {
        self.list.as_deref().filter(|_| self.state == ListState::Current)
    }

    /// The systems in which it has the ancestors of every code.
    pub fn systems_with_ancestors(&self) -> Vec<&str> {
        self.list.as_deref().map(CodeList::systems_with_ancestors).unwrap_or_default()
    }

    /// Why a search cannot rely on it, if it cannot.
    #[doc(hidden)]
    pub fn doubt(&self) -> Option<String> {
        let owner = self.owner.as_str();
        Some(match self.state {
            ListState::Current => return None,
            ListState::Missing => format!("\"{owner}\" has no code list"),
            ListState::OutOfDate => {
                format!(
                    "the code list of \"{owner}\" is out of date, since that owner has uploaded more"
                )
            }
            ListState::Unreadable => {
                format!("a part of the code list of \"{owner}\" could not be read")
            }
        })
    }
}

/// The code lists of the owners in one project, or in the pool.
#[derive(Clone)]
#[non_exhaustive]
pub struct CodeLists {
    /// With none, they are the pool's.
    pub project: Option<ProjectId>,
    /// How many readers that project has, if the lists were searched for.
    pub readers: Option<u32>,
    /// The record that was made to fetch them, if one was.
    pub records: Vec<RecordId>,
    /// The record behind the key that fetched them, if any owner has a list.
    pub used_records: Vec<RecordId>,
    /// By name, each owner that has documents there.
    pub owners: Vec<OwnerList>,
    /// The search that fetches them, with its project and its owners.
    criteria: Criteria<Keyword>,
}

/// They say what an owner's patients have.
impl fmt::Debug for CodeLists {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("CodeLists").field("owners", &self.owners.len()).finish_non_exhaustive()
    }
}

impl CodeLists {
    /// Why some owners' codes may be missing from [`Self::find`].
    pub fn warnings(&self) -> Vec<String> {
        let doubts = self.owners.iter().filter_map(OwnerList::doubt);
        doubts.map(|doubt| format!("{doubt}, so it may have codes that are not shown")).collect()
    }

    /// Whether some owner has a list, even one that is out of date.
    #[doc(hidden)]
    pub fn exist(&self) -> bool {
        self.owners.iter().any(|owner| owner.state != ListState::Missing)
    }

    /// Judges the lists anew, by the catalogue that a search has ended with. It says whether an owner
    /// has come, gone or uploaded.
    #[doc(hidden)]
    pub fn follow(&mut self, answer: &Answer) -> Result<bool, Error> {
        self.judge(&answer.covered.catalogue, &answer.covered.searched)
    }

    fn judge(&mut self, catalogue: &Catalogue, searched: &Searched) -> Result<bool, Error> {
        let chosen = self.criteria.owners_in(catalogue, searched)?;
        let names = owner_names(catalogue);
        let known = HashMap::<_, _>::from_iter(self.owners.iter().map(|it| (it.holder, it)));
        let mut has_changed = false;
        let mut owners = Vec::new();
        for &holder in &searched.holders {
            let parent = catalogue.parent(holder);
            let segments =
                catalogue.positions_of(holder).iter().map(|at| &catalogue.segments()[*at]);
            let coverage = Coverage::of(segments);
            let is_chosen = chosen.as_ref().is_none_or(|chosen| chosen.contains(&parent));
            let name = names.get(&parent).filter(|_| is_chosen && coverage.last_upload.is_some());
            let Some(name) = name else { continue };
            let same = known.get(&holder).filter(|known| known.last_part == coverage.last_part);
            let state = match same {
                _ if coverage.last_part.is_none() => ListState::Missing,
                Some(same) if same.state == ListState::Unreadable => ListState::Unreadable,
                _ if coverage.is_current() => ListState::Current,
                _ => ListState::OutOfDate,
            };
            has_changed |= same.is_none_or(|same| same.state != state);
            let list = same.and_then(|same| same.list.clone());
            let last_part = coverage.last_part;
            owners.push(OwnerList { owner: Name::clone(name), state, holder, last_part, list });
        }
        has_changed |= owners.len() != self.owners.len();
        owners.sort_by(|a, b| a.owner.as_str().cmp(b.owner.as_str()));
        self.owners = owners;
        self.project = searched.project;
        Ok(has_changed)
    }
}

/// One owner's parts.
struct PartSink {
    /// Those still to come, each with its sequence number.
    queue: VecDeque<(u64, Match)>,
    read: ListParts,
}

impl Sink for PartSink {
    fn wanted(&self) -> impl Iterator<Item = &Match> {
        self.queue.iter().map(|(.., part)| part)
    }

    fn take(&mut self, from: &mut impl Read) -> Result<(), DownloadError> {
        while let Some((sequence, part)) = self.queue.front() {
            let mut content = Vec::new();
            let keep = |chunk: &[u8]| {
                content.extend_from_slice(chunk);
                Ok(())
            };
            if receive(part, from, keep)? {
                self.read.add(*sequence, &content);
            }
            self.queue.pop_front();
        }
        Ok(())
    }
}

impl Network {
    /// By owner. One whose parts no server sends is left out.
    async fn download_parts(&self, answer: &Answer) -> Result<BTreeMap<OwnerId, ListParts>, Error> {
        let located = |part: &Match| {
            let segment =
                answer.covered.catalogue.segment(part.place.0).filter(|it| is_list_part(it))?;
            Some((segment.manifest.owner, segment.manifest.sequence, part.clone()))
        };
        let mut parts = Vec::from_iter(answer.documents.iter().filter_map(located));
        parts.sort_by_key(|(holder, sequence, _)| (*holder, std::cmp::Reverse(*sequence)));
        // The newest parts come first, since an interrupted upload may have left older chains.
        let mut bytes = HashMap::<_, u64>::new();
        parts.retain(|(holder, _, part)| {
            let so_far = bytes.entry(*holder).or_default();
            *so_far = so_far.saturating_add(part.size);
            *so_far <= MAX_BYTES
        });
        let mut read = BTreeMap::new();
        for of_one in parts.chunk_by(|a, b| a.0 == b.0) {
            let newest = of_one.iter().take(tracedoor_api::BATCH);
            let queue = newest.map(|(_, sequence, part)| (*sequence, part.clone())).collect();
            match self.download(PartSink { queue, read: ListParts::default() }).await {
                Ok(sink) => drop(read.insert(of_one[0].0, sink.read)),
                Err(Error::Unavailable { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(read)
    }
}

impl User {
    /// Every owner's code list in a project, or in the pool. It leaves one record, unless no owner has
    /// a list or the user [keeps](Self::keeping) a key for them.
    pub async fn code_lists(
        &self,
        project: Option<&ProjectRef>,
        options: SearchOptions,
    ) -> Result<CodeLists, Error> {
        let mut lists = self.unopened_code_lists(project, &[], options).await?;
        if lists.exist() {
            self.open_code_lists(&mut lists, options).await?;
        }
        Ok(lists)
    }

    /// Whether [`Self::code_lists`] would leave a record now. This leaves none.
    #[doc(hidden)]
    pub async fn code_lists_would_make(&self, project: Option<&ProjectRef>) -> Result<bool, Error> {
        let options = SearchOptions::default();
        let lists = self.unopened_code_lists(project, &[], options).await?;
        Ok(lists.exist() && self.opening_would_make(&lists, options).await?)
    }

    /// Whether [`Self::open_code_lists`] would leave a record now.
    #[doc(hidden)]
    pub async fn opening_would_make(
        &self,
        lists: &CodeLists,
        options: SearchOptions,
    ) -> Result<bool, Error> {
        Ok(self.kept.is_none() || self.would_make(&lists.criteria, options).await? > 0)
    }

    /// What the catalogue shows of the lists of these `owners`, or of all. It leaves no record.
    #[doc(hidden)]
    pub async fn unopened_code_lists(
        &self,
        project: Option<&ProjectRef>,
        owners: &[Name],
        options: SearchOptions,
    ) -> Result<CodeLists, Error> {
        let mut criteria = Criteria::of(vec![vec![Keyword::of_code_lists()]]);
        criteria.project = project.cloned();
        criteria.owners = owners.into();
        let mut ready = Box::pin(self.network.unlinked().without_records(options)).await?;
        if let Some(project) = project {
            ready.enter(project).await?;
        }
        let mut lists = CodeLists {
            project: None,
            readers: None,
            records: Vec::new(),
            used_records: Vec::new(),
            owners: Vec::new(),
            criteria,
        };
        lists.judge(&ready.catalogue, &ready.searched()).map(|_| lists)
    }

    /// Searches for the lists, and reads them.
    #[doc(hidden)]
    pub async fn open_code_lists(
        &self,
        lists: &mut CodeLists,
        options: SearchOptions,
    ) -> Result<(), Error> {
        let options = SearchOptions { will_download: true, unlisted: false, ..options };
        let user = self.keeping_in_any_case();
        user.read_code_lists(lists, options).await?;
        if !options.verify && lists.owners.iter().any(|it| it.state == ListState::Unreadable) {
            // One server may have hidden a part. Asking them all costs no record, and names it.
            user.read_code_lists(lists, SearchOptions { verify: true, ..options }).await?;
        }
        Ok(())
    }

    /// The same user, which keeps its keys in memory unless it keeps them already.
    #[doc(hidden)]
    #[must_use]
    pub fn keeping_in_any_case(&self) -> Self {
        self.clone().keeping(self.kept.clone().unwrap_or_else(KeptKeys::in_memory))
    }

    async fn read_code_lists(
        &self,
        lists: &mut CodeLists,
        options: SearchOptions,
    ) -> Result<(), Error> {
        let answer = Box::pin(self.gather(&lists.criteria, options)).await?;
        let mut parts = self.network.unlinked().download_parts(&answer).await?;
        lists.owners.clear();
        lists.follow(&answer)?;
        for owner in &mut lists.owners {
            let Some(last) = owner.last_part else { continue };
            let parts = parts.remove(&owner.holder).unwrap_or_default();
            match parts.chain(last) {
                Some(chain) => owner.list = Some(parts.into_list(Some(&chain)).into()),
                None => owner.state = ListState::Unreadable,
            }
        }
        lists.readers = answer.readers;
        lists.records.extend(answer.records);
        lists.used_records = answer.used_records;
        Ok(())
    }
}
