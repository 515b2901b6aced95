//! Turns a search's hits into [`Match`]es, a page at a time, by fetching their titles.
//!
//! The newest segment comes first. A document that has gained keywords is stored twice until its old
//! copy is erased, and the copy that has them all is thus met first.

use std::{
    collections::{BTreeSet, HashMap},
    fmt,
    sync::Arc,
};

use tracedoor_api::{BATCH, stream::blocking};
use tracedoor_config::Name;
use tracedoor_crypto::{peks::OwnerId, segment::Slot};
use tracedoor_ledger::{Catalogue, ListedSegment};

use super::{
    Match,
    criteria::CompiledCriteria,
    hits::{Hit, Hits, is_live},
    places::Place,
};
use crate::{Error, Network, network::Readership, owner_names::owner_names};

/// The documents that meet a search's criteria, by the catalogue that was searched.
pub(super) struct Matches {
    hits: Arc<Hits>,
    catalogue: Arc<Catalogue>,
    compiled: CompiledCriteria,
    readership: Option<Arc<Readership>>,
    names: HashMap<OwnerId, Arc<Name>>,
}

impl fmt::Debug for Matches {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Matches").finish_non_exhaustive()
    }
}

impl Matches {
    pub(super) fn new(
        network: &Network,
        hits: Arc<Hits>,
        catalogue: Arc<Catalogue>,
        compiled: CompiledCriteria,
    ) -> Result<Arc<Self>, Error> {
        hits.check()?;
        let names = owner_names(&catalogue);
        let readership = network.readership().cloned();
        Ok(Arc::new(Self { hits, catalogue, compiled, readership, names }))
    }

    pub(super) fn catalogue(&self) -> &Arc<Catalogue> {
        &self.catalogue
    }

    /// The same network, as a reader of the project that was searched.
    pub(super) fn reader_on(&self, network: &Network) -> Network {
        network.as_reader(self.readership.clone())
    }

    fn listed(&self, segment: u32) -> &ListedSegment {
        &self.catalogue.segments()[segment as usize]
    }

    /// None if the criteria leave that segment's owner out.
    fn owner(&self, segment: u32) -> Option<&Arc<Name>> {
        let parent = self.catalogue.parent(self.listed(segment).manifest.owner);
        self.names.get(&parent).filter(|_| self.compiled.covers(&parent))
    }

    fn segments(&self) -> impl Iterator<Item = u32> {
        self.hits.segments().into_iter().filter(|segment| self.owner(*segment).is_some())
    }

    /// It blocks.
    fn in_segment(&self, segment: u32) -> Result<impl Iterator<Item = (Slot, Hit)>, Error> {
        let compiled = &self.compiled;
        let is_met = |(_, hit): &(Slot, Hit)| {
            compiled.per_patient || compiled.met(&hit.under) == compiled.conditions()
        };
        Ok(self.hits.open(segment, self.listed(segment))?.into_iter().filter(is_met))
    }

    /// For each keyword, the owners that have a document under it.
    pub(super) fn owners_by_keyword(&self) -> Vec<BTreeSet<Arc<Name>>> {
        let mut all = vec![BTreeSet::new(); self.compiled.keywords.len()];
        for segment in self.segments() {
            for keyword in self.hits.keywords_in(segment).iter() {
                all[keyword].extend(self.owner(segment).cloned());
            }
        }
        all
    }

    /// How many were sealed after the period of their keywords' keys.
    pub(super) async fn count_newer(self: &Arc<Self>) -> Result<usize, Error> {
        let segments = Vec::from_iter(self.segments().filter(|it| self.hits.is_newer(*it)));
        let this = self.clone();
        let count = move |segment| -> Result<usize, Error> {
            Ok(this.in_segment(segment)?.filter(|(_, hit)| hit.key.is_none()).count())
        };
        blocking(move || segments.into_iter().map(count).sum()).await
    }

    /// Those that the keys open, less any that the `latest` catalogue no longer has.
    pub(super) fn pages(self: &Arc<Self>, latest: Arc<Catalogue>) -> Pages {
        let queue = Queue { segments: self.segments().collect(), hits: Vec::new(), erased: 0 };
        Pages { matches: self.clone(), latest, queue, unopened: 0 }
    }
}

/// What is still to be listed.
#[derive(Default)]
struct Queue {
    /// In order, and taken from the end.
    segments: Vec<u32>,
    hits: Vec<(Place, Hit)>,
    erased: usize,
}

impl Queue {
    /// Opens segments until it has a page, or there are no more. It blocks.
    fn fill(mut self, matches: &Matches, latest: &Catalogue) -> Result<Self, Error> {
        while self.hits.len() < BATCH
            && let Some(segment) = self.segments.pop()
        {
            let now = latest.segments().get(segment as usize).unwrap_or(matches.listed(segment));
            for (slot, hit) in matches.in_segment(segment)?.filter(|(_, hit)| hit.key.is_some()) {
                if is_live(now, slot) {
                    self.hits.push(((segment, slot), hit));
                } else {
                    self.erased += 1;
                }
            }
        }
        Ok(self)
    }
}

pub(super) struct Pages {
    matches: Arc<Matches>,
    latest: Arc<Catalogue>,
    queue: Queue,
    /// How many so far were left out because their titles did not open.
    pub(super) unopened: usize,
}

impl Pages {
    /// How many so far were left out because they have been erased since the search.
    pub(super) fn erased(&self) -> usize {
        self.queue.erased
    }

    /// Up to [`BATCH`] more.
    pub(super) async fn next(
        &mut self,
        network: &Network,
    ) -> Result<Option<Vec<(Place, Match)>>, Error> {
        if !self.queue.segments.is_empty() {
            let queue = std::mem::take(&mut self.queue);
            let matches = self.matches.clone();
            let latest = self.latest.clone();
            self.queue = blocking(move || queue.fill(&matches, &latest)).await?;
        }
        let hits = Vec::from_iter(self.queue.hits.drain(..BATCH.min(self.queue.hits.len())));
        if hits.is_empty() {
            return Ok(None);
        }
        let matches = &*self.matches;
        let wanted = Vec::from_iter(hits.iter().filter_map(|((segment, slot), hit)| {
            Some((matches.listed(*segment), *slot, hit.key.clone()?))
        }));
        let titles = network.titles(matches.catalogue.mark().height, &wanted).await?;
        self.unopened += titles.iter().filter(|title| title.is_none()).count();
        let described = hits.into_iter().zip(titles).filter_map(|((place, hit), title)| {
            let (segment, slot) = place;
            let (title, sealed) = title?;
            let found = Match {
                id: title.id,
                owner: matches.owner(segment)?.clone(),
                name: title.name,
                size: title.size,
                place: (matches.listed(segment).id, slot),
                key: hit.key?,
                sealed,
                under: hit.under,
                readership: matches.readership.clone(),
            };
            Some((place, found))
        });
        Ok(Some(described.collect()))
    }
}
