//! Key periods, as an owner meets them: which to seal for, and whose keys could open what.

use std::{
    collections::{BTreeMap, HashSet},
    time::Duration,
};

use tracedoor_config::Timestamp;
use tracedoor_crypto::{Keyword, period::KeyPeriod};
use tracedoor_storage::owner::Journal;

use super::{Owner, holdings::OwnCatalogue, parts::WithdrawnParts, patients::Subject};
use crate::{Error, NextStep, import::RecordOrigin};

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
    /// The same times for each keyword, by where it did. It is empty until there are projects.
    by_origin: BTreeMap<Keyword, BTreeMap<RecordOrigin, Option<Timestamp>>>,
}

impl Exposure {
    fn add(&mut self, keyword: &Keyword, origin: Option<RecordOrigin>, since: Option<Timestamp>) {
        let earliest = self.keywords.entry(keyword.clone()).or_insert(since);
        *earliest = since.min(*earliest);
        if let Some(origin) = origin {
            let origins = self.by_origin.entry(keyword.clone()).or_default();
            let earliest = origins.entry(origin).or_insert(since);
            *earliest = since.min(*earliest);
        }
    }

    /// Each keyword, once for each project in which it has led to a document, and once for the pool.
    #[doc(hidden)]
    pub fn rows(&self) -> impl Iterator<Item = (&Keyword, RecordOrigin, Option<Timestamp>)> {
        self.keywords.iter().flat_map(|(keyword, since)| {
            let known = self.by_origin.get(keyword).cloned();
            let origins = known.unwrap_or_else(|| [(RecordOrigin::Any, *since)].into());
            origins.into_iter().map(move |(origin, since)| (keyword, origin, since))
        })
    }
}

/// The segments in a row that validators have refused for their period.
#[derive(Default)]
pub(super) struct Resealing {
    refusals: u8,
    /// How many segments had been committed before those.
    committed: u64,
}

impl Resealing {
    /// The pauses double, and together outlast the minute by which a clock may be ahead.
    const TRIES: u8 = 8;

    /// How long to wait before the segment is sealed again, unless it is time to give up.
    pub(super) fn pause(&mut self, committed: u64) -> Result<Duration, Error> {
        if committed > self.committed {
            *self = Self { refusals: 0, committed };
        }
        self.refusals += 1;
        if self.refusals <= Self::TRIES {
            return Ok(Duration::from_millis(125 << self.refusals));
        }
        Err(Error::invalid(
            "the members keep refusing a segment for its key period: set this machine's clock. If \
             that is right, one document takes longer to send than two periods last, and the \
             members must lengthen them with `tracedoor amend propose --key-period`",
        ))
    }

    /// One refusal may be a mere change of policy. Further ones shrink the segments.
    pub(super) fn halvings(&self) -> u8 {
        self.refusals.saturating_sub(1).min(5)
    }
}

impl Owner {
    /// The period for a segment that is begun now. Servers get the segment before validators can
    /// refuse it, so a policy that may be out of date will not do.
    pub(super) async fn period(&self) -> Result<Option<KeyPeriod>, Error> {
        let network = &self.network;
        let view = self.network.survey().await?;
        if let Err(Error::Stale { faults }) = network.require_fresh(&view) {
            return Err(Error::Unavailable {
                task: "learn the key period",
                faults,
                next_step: NextStep::Retry,
            });
        }
        let policy = network.roster().policy;
        policy.periods.map(|_| network.require_own_clock()).transpose()?;
        Ok(policy.period_at(network.now().max(view.time())))
    }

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
        let origin = self.network.roster().policy.projects.map(|_| self.project().into());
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
        for segment in catalogue.segments.all() {
            let Some(journal) = self.journal(catalogue, segment).await? else { continue };
            let since = segment.manifest.salt.period.map(|period| Timestamp::from_millis(period.0));
            let copies = journal.documents.iter().filter(|(title, _)| ids.contains(&title.id));
            for keyword in copies.flat_map(|(_, places)| journal.named(places)) {
                exposure.add(keyword, origin, since);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resealing_outlasts_a_fast_clock_and_starts_afresh_after_progress() {
        let mut resealing = Resealing::default();
        for committed in [0, 1] {
            let waited: Duration = std::iter::from_fn(|| resealing.pause(committed).ok()).sum();
            assert!(waited > tracedoor_api::MAX_SKEW);
            assert_eq!(resealing.halvings(), 5);
        }
    }
}
