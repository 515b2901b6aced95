//! Whose keys could have opened some of an owner's documents, and from when until when.
//!
//! A keyword is said to be erased only if a receipt proves the erasure of every copy that it led to.

use std::collections::{BTreeMap, HashMap, HashSet};

use tracedoor_config::Timestamp;
use tracedoor_crypto::{Keyword, peks::OwnerId};
use tracedoor_ledger::{Entry, Height, Kind, ListedSegment, entry::Period};
use tracedoor_storage::owner::{Journal, Place};

use super::{Owner, holdings::OwnCatalogue, parts::WithdrawnParts, patients::Subject};
use crate::{
    Error,
    import::{DatedKeyword, RecordOrigin},
};

/// What it has ever taken to open some documents.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Exposure {
    /// Each keyword that has led to one of them, with the start of the earliest period in which it
    /// did. `None` is before there were periods, so any record of that keyword will have done.
    pub keywords: BTreeMap<Keyword, Option<Timestamp>>,
    /// How many segments could not be looked at: their journals are lost, or their documents could not
    /// be read for their patients.
    pub unknown_segments: usize,
    /// The same keywords, by where they did. That is anywhere until there are projects.
    spans: BTreeMap<(Keyword, RecordOrigin), Span>,
}

#[derive(Debug, Clone, Copy)]
struct Span {
    since: Option<Timestamp>,
    erased: Option<Timestamp>,
}

impl Exposure {
    fn add(&mut self, keyword: &Keyword, origin: RecordOrigin, copy: Span) {
        let earliest = self.keywords.entry(keyword.clone()).or_insert(copy.since);
        *earliest = copy.since.min(*earliest);
        let all = self.spans.entry((keyword.clone(), origin)).or_insert(copy);
        all.since = copy.since.min(all.since);
        all.erased = all.erased.zip(copy.erased).map(|(one, other)| one.max(other));
    }

    /// Each keyword, once for each project in which it has led to a document, and once for the pool.
    /// They have no points, and the earliest time stands for any.
    #[doc(hidden)]
    pub fn rows(&self) -> impl Iterator<Item = DatedKeyword<Timestamp>> {
        self.spans.iter().map(|((keyword, origin), span)| DatedKeyword {
            keyword: keyword.clone(),
            since: span.since.unwrap_or_default(),
            point: None,
            origin: *origin,
            // A segment that could not be looked at may have another copy.
            erased: span.erased.filter(|_| self.unknown_segments == 0),
        })
    }
}

/// When documents were erased, by the ledger. A member that hides an entry only makes that unknown.
#[derive(Default)]
struct ErasureTimes {
    of_copies: HashMap<Place, Timestamp>,
    of_collections: HashMap<OwnerId, Timestamp>,
}

impl Owner {
    /// For the documents that are or were under a keyword, or about the patient that it names.
    /// Erased, replaced and lost copies count, since they could be read while they were there.
    /// So do withdrawn collections. It covers the pool and every project, unless one was named.
    pub async fn exposure(&self, under: &Keyword) -> Result<Exposure, Error> {
        let mut exposure = Exposure::default();
        for (part, catalogue) in self.parts(WithdrawnParts::Included).await? {
            part.add_exposure(&catalogue, under, &mut exposure).await?;
        }
        Ok(exposure)
    }

    async fn add_exposure(
        &self,
        catalogue: &OwnCatalogue,
        under: &Keyword,
        exposure: &mut Exposure,
    ) -> Result<(), Error> {
        let projects = self.network.roster().policy.projects;
        let origin = projects.map_or(RecordOrigin::Any, |_| self.project().into());
        let patient = Subject::of(under);
        let mut ids = HashSet::new();
        for segment in
            catalogue.segments.all().filter(|segment| segment.manifest.documents.count > 0)
        {
            let Some(journal) =
                self.journal(catalogue, segment).await?.filter(Journal::has_keywords)
            else {
                exposure.unknown_segments += 1;
                continue;
            };
            let patients = match &patient {
                Some(_) => self.patients(catalogue, segment).await?,
                None => None,
            };
            exposure.unknown_segments += usize::from(patient.is_some() && patients.is_none());
            for entry in journal.entries() {
                let mut keywords = journal.named(entry.keywords);
                let read = patients.as_ref().map_or(&[][..], |patients| patients.of(entry.slot));
                let belongs = match &patient {
                    Some(patient) => patient.is_in(keywords, read),
                    None => keywords.any(|keyword| keyword == under),
                };
                ids.extend(belongs.then_some(entry.title.id));
            }
        }
        let has_erased = |segment: &ListedSegment| !segment.erased.is_empty();
        let times = match !ids.is_empty() && catalogue.segments.all().any(has_erased) {
            true => self.erasure_times(catalogue.height).await?,
            false => ErasureTimes::default(),
        };
        let withdrawn = times.of_collections.get(&self.keys.id());
        for segment in catalogue.segments.all() {
            let Some(journal) = self.journal(catalogue, segment).await? else { continue };
            let since = segment.manifest.salt.period.map(|period| Timestamp::from_millis(period.0));
            for copy in journal.entries().filter(|entry| ids.contains(&entry.title.id)) {
                let erased = times.of_copies.get(&(segment.id, copy.slot)).or(withdrawn).copied();
                for keyword in journal.named(copy.keywords) {
                    exposure.add(keyword, origin, Span { since, erased });
                }
            }
        }
        Ok(())
    }

    /// Of this part's documents.
    async fn erasure_times(&self, floor: Height) -> Result<ErasureTimes, Error> {
        let mut ids = Vec::new();
        for kind in [Kind::Erasure].into_iter().chain(self.project().map(|_| Kind::Withdrawal)) {
            let listed = self.network.entries_at(floor, Some(kind), Period::default()).await?;
            ids.extend(listed.iter().map(|entry| entry.id));
        }
        let mut times = ErasureTimes::default();
        for receipt in self.network.receipts(floor, &ids).await? {
            let time = receipt.header.time;
            match &receipt.entry {
                Entry::Erasure(erasure) if erasure.body.owner == self.keys.id() => {
                    let places = erasure.body.slots.iter().map(|it| (erasure.body.segment, *it));
                    times.of_copies.extend(places.map(|place| (place, time)));
                }
                Entry::Withdrawal(it) => {
                    times.of_collections.insert(it.body.collection, time);
                }
                _ => {}
            }
        }
        Ok(times)
    }
}
