//! Key periods, as an owner meets them: which to seal for, and whose keys could open what.

use std::collections::{BTreeMap, HashSet};

use tracedoor_config::Timestamp;
use tracedoor_crypto::{Keyword, period::KeyPeriod};

use super::{Owner, journal::Journal};
use crate::{Advice, Error};

/// What it has ever taken to open some documents.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Exposure {
    /// Each keyword that has led to one of them, with the start of the earliest period in which it
    /// did. `None` is before there were periods, so any record of that keyword will have done.
    pub keywords: BTreeMap<Keyword, Option<Timestamp>>,
    /// How many segments could not be looked at, since this home has lost their journals.
    pub unknown_segments: usize,
}

impl Owner {
    /// The period for a segment that is begun now. Servers get the segment before validators can
    /// refuse it, so a policy that may be out of date will not do.
    pub(super) async fn period(&self) -> Result<Option<KeyPeriod>, Error> {
        let (network, view) = (&self.network, self.network.survey().await?);
        if let Err(Error::Stale { faults }) = network.require_fresh(&view) {
            return Err(Error::Unavailable {
                task: "learn the key period",
                faults,
                advice: Advice::Retry,
            });
        }
        let policy = network.roster().policy;
        policy.periods.map(|_| network.require_own_clock()).transpose()?;
        Ok(policy.period_at(Timestamp::now().max(view.time())))
    }

    /// For the documents that are or were under a keyword. Erased, replaced and lost copies count,
    /// since they could be read while they were there.
    pub async fn exposure(&self, under: &Keyword) -> Result<Exposure, Error> {
        let catalogue = self.network.catalogue(self.network.survey().await?.catalogue()).await?;
        let own = || catalogue.segments().iter().filter(|it| it.manifest.owner == self.keys.id());
        let (mut exposure, mut ids) = (Exposure::default(), HashSet::new());
        for segment in own() {
            let Some(Journal { keywords, documents, .. }) = self.journal(segment.id).await? else {
                exposure.unknown_segments += 1;
                continue;
            };
            let place =
                (0..).zip(&keywords).find(|(_, keyword)| *keyword == under).map(|(at, _)| at);
            let is_under = |places: &[u32]| place.is_some_and(|place| places.contains(&place));
            ids.extend(
                documents.iter().filter(|(_, places)| is_under(places)).map(|(title, _)| title.id),
            );
        }
        for segment in own() {
            let Some(journal) = self.journal(segment.id).await? else { continue };
            let since = segment.manifest.salt.period.map(|period| Timestamp::from_millis(period.0));
            let copies = journal.documents.iter().filter(|(title, _)| ids.contains(&title.id));
            for keyword in copies.flat_map(|(_, places)| journal.named(places)) {
                let earliest = exposure.keywords.entry(keyword.clone()).or_insert(since);
                *earliest = since.min(*earliest);
            }
        }
        Ok(exposure)
    }
}
