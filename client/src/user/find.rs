//! Searches the storage servers with keys that the user already has, and lists the matching documents.
//!
//! The servers are asked about each keyword separately, and AND, OR and NOT are applied here. An answer
//! that lacks some owner's segments is an error, unless the user accepts a partial answer or the
//! members have written those segments off. `find` is the loop of [`Layer::Find`]. Starting over uses
//! the same keys, and so makes no new record.

use std::sync::Arc;

use tracedoor_config::Role;
use tracedoor_crypto::{VocabularyKey, peks::OwnerId, segment::DocumentId};
use tracedoor_ledger::Catalogue;

use super::{
    Answer, Grant, Match, SearchOptions,
    criteria::CompiledCriteria,
    hits::Hits,
    lookup::{Lookups, Shortfall},
    matches::Matches,
    searched::{Covered, Searched, parent_names},
    withholding::WrittenOff,
};
use crate::{
    Error, Fault, Faults, Network,
    network::View,
    retry::{Cause, Decision, Layer, PAUSES, decide},
};

pub(super) const TASK: &str = "search";

/// The criteria, with the keys for them.
#[derive(Clone, Copy)]
pub(super) struct KeyedCriteria<'a> {
    pub(super) vocabulary: &'a VocabularyKey,
    /// In the order of the compiled keywords.
    pub(super) grants: &'a [&'a Grant],
    pub(super) compiled: &'a CompiledCriteria,
    /// Told of each keyword that has been looked up.
    pub(super) progress: &'a (dyn Fn(u64) + Sync),
}

/// One try at a search.
struct Attempt<'a> {
    network: &'a Network,
    keyed: KeyedCriteria<'a>,
    catalogue: Arc<Catalogue>,
    searched: Arc<Searched>,
    options: SearchOptions,
    /// Something did not open, and only proofs can show whether a server or an owner is to blame.
    suspect: bool,
}

impl Network {
    /// To verify, every storage server is heard: an honest one knows of the latest segments.
    pub(super) async fn survey_for(&self, options: SearchOptions) -> Result<View, Error> {
        self.survey_with(options.verify.then_some(Role::Cs)).await
    }

    /// The latest catalogue, which may still be the `known` one. Every member in the role is `heard`.
    pub(super) async fn later_catalogue(
        &self,
        known: Arc<Catalogue>,
        heard: Option<Role>,
    ) -> Result<Arc<Catalogue>, Error> {
        let mark = self.survey_with(heard).await?.catalogue();
        Ok(if mark.count > known.mark().count { self.catalogue(mark).await?.into() } else { known })
    }

    pub(super) async fn find(
        &self,
        keyed: KeyedCriteria<'_>,
        mut options: SearchOptions,
        mut catalogue: Arc<Catalogue>,
    ) -> Result<Answer, Error> {
        let mut pauses = PAUSES.into_iter();
        loop {
            let mut attempt = Attempt {
                network: self,
                keyed,
                catalogue: catalogue.clone(),
                searched: Searched::by(self, &catalogue).into(),
                options,
                suspect: false,
            };
            let outcome = attempt.run().await;
            let cause = match &outcome {
                Ok(_) if attempt.suspect => Cause::Unopened,
                Ok(_) => return outcome,
                Err(error) => error.into(),
            };
            let layer =
                Layer::Find { has_pauses_left: pauses.len() > 0, has_proofs: options.verify };
            match decide(layer, cause) {
                Decision::RepeatWithProofs => options.verify = true,
                Decision::Wait => {
                    tokio::time::sleep(pauses.next().unwrap_or_default()).await;
                    let heard = options.verify.then_some(Role::Cs);
                    catalogue = self.later_catalogue(catalogue, heard).await?;
                }
                _ => return outcome,
            }
        }
    }
}

impl Attempt<'_> {
    async fn run(&mut self) -> Result<Answer, Error> {
        let KeyedCriteria { grants, compiled, .. } = self.keyed;
        let (matches, shortfall) = self.matches().await?;
        let faults = self.network.named(shortfall.faults.into_iter().collect());
        let chosen = |owner: &OwnerId| compiled.covers(owner);
        let incomplete = parent_names(&self.catalogue, &shortfall.lacking, chosen);
        if !incomplete.is_empty() && !self.options.partial {
            return Err(Error::Incomplete { owners: incomplete, faults });
        }
        let excused = faults.0.into_iter().filter(|(_, f)| !matches!(f, Fault::Dishonest(_)));
        let unanswered = Faults(excused.collect());
        let verified = self.options.verify && unanswered.0.is_empty();
        let written_off = parent_names(&self.catalogue, &self.written_off().owners, chosen);
        Ok(Answer {
            height: self.catalogue.mark().height,
            list_warnings: Vec::new(),
            covered: Covered { catalogue: self.catalogue.clone(), searched: self.searched.clone() },
            records: grants.iter().map(|grant| grant.record()).collect(),
            used_records: grants.iter().map(|grant| grant.record()).collect(),
            compiled: compiled.clone(),
            owners_by_keyword: matches.owners_by_keyword(),
            newer: matches.count_newer().await?,
            documents: if self.options.unlisted { Vec::new() } else { self.list(&matches).await? },
            unlisted: self.options.unlisted.then_some(matches),
            verified,
            unanswered,
            incomplete,
            written_off,
            ended: parent_names(&self.catalogue, &self.searched.ended, chosen),
            project: self.searched.project,
            readers: None,
        })
    }

    fn written_off(&self) -> WrittenOff {
        WrittenOff::of(&self.catalogue, &self.network.terms(), &self.searched)
    }

    async fn matches(&mut self) -> Result<(Arc<Matches>, Shortfall), Error> {
        let KeyedCriteria { vocabulary, grants, compiled, progress } = self.keyed;
        let hits = Arc::new(Hits::default());
        let lookups = Lookups {
            network: self.network,
            vocabulary,
            catalogue: self.catalogue.clone(),
            searched: self.searched.clone(),
            verify: self.options.verify,
            hits: hits.clone(),
        };
        let shortfall = lookups.run(grants, progress).await?;
        self.suspect |= shortfall.suspect;
        Ok((Matches::new(self.network, hits, self.catalogue.clone(), compiled.clone())?, shortfall))
    }

    async fn list(&mut self, found: &Arc<Matches>) -> Result<Vec<Match>, Error> {
        let mut pages = found.pages(self.catalogue.clone());
        let mut matches = Vec::new();
        while let Some(page) = pages.next(self.network).await? {
            matches.extend(page.into_iter().map(|(_, one)| one));
        }
        self.suspect |= pages.unopened > 0;
        matches.sort_unstable_by(|a, b| order(a).cmp(&order(b)));
        // A document that has gained keywords is there twice, until its old copy is erased.
        matches.dedup_by(|copy, kept| {
            let same = order(copy) == order(kept);
            if same {
                kept.under.extend(copy.under.iter());
            }
            same
        });
        Ok(matches)
    }
}

fn order(found: &Match) -> (&str, &str, DocumentId) {
    (found.owner.as_str(), &found.name, found.id)
}
