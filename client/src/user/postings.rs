//! Fetches keywords' postings from one storage server, and opens them.
//!
//! The client tests each head and checks each posting's label itself. It drops the documents that the
//! catalogue lists as erased or void, whatever the server sends. A request names the catalogue's height
//! and never the record's, which would tell the server which record this search belongs to.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use rayon::prelude::*;
use tracedoor_api::{Found, HintedSearch, Hits, Search, SearchBatch, stream::blocking};
use tracedoor_config::MemberId;
use tracedoor_crypto::{
    VocabularyKey, merkle,
    peks::{Head, HeadKeys, OwnerId, SearchKey},
    segment::Slot,
};
use tracedoor_ledger::{Catalogue, Height};

use super::{
    Grant,
    hits::{self, Opener, is_live},
    places::Places,
    searched::Searched,
};
use crate::{Failure, Fault, Network, error::ensure};

const INVENTED: &str = "it altered or invented a result";

/// What one server's answer comes to.
#[derive(Default)]
pub(super) struct ServerAnswer {
    pub(super) places: Places,
    /// The owners for which the server says that its answer is not whole.
    pub(super) lacking: BTreeSet<OwnerId>,
    /// The owners for which it showed the keyword's head.
    pub(super) heads: BTreeSet<OwnerId>,
    /// A posting did not open. Without its path, nobody can say whether the server or the owner
    /// is to blame.
    pub(super) suspect: bool,
}

/// One keyword, and what to look it up in.
#[derive(Clone)]
pub(super) struct Lookup {
    pub(super) grant: Arc<Grant>,
    /// Its place among the search's keywords.
    pub(super) keyword: usize,
    /// Takes each posting that has passed its checks.
    pub(super) hits: Arc<hits::Hits>,
    pub(super) catalogue: Arc<Catalogue>,
    pub(super) searched: Arc<Searched>,
    pub(super) paths: bool,
    /// Whether servers may go by the owners' hints.
    pub(super) hinted: bool,
}

/// One server's answers, in the order of the lookups. Their first pages are asked for together.
pub(super) async fn ask_all(
    lookups: &[Lookup],
    network: &Network,
    vocabulary: &VocabularyKey,
    server: MemberId,
) -> Result<Vec<ServerAnswer>, Fault> {
    let calls = Vec::from_iter(lookups.iter().map(|lookup| lookup.call(vocabulary)));
    let mut answers = Vec::new();
    // A node of an earlier release does not.
    let mut takes_batches = true;
    while let Some(next) = lookups.get(answers.len()) {
        let rest = &calls[answers.len()..];
        let first_pages = if takes_batches && rest.len() > 1 {
            match network.call_for_first(server, next.floor(), rest, SearchBatch).await {
                Err(Fault::Declined(Failure::NotServed)) => {
                    takes_batches = false;
                    continue;
                }
                pages => pages?,
            }
        } else {
            vec![next.page(network, server, &rest[0]).await?]
        };
        for (page, call) in first_pages.into_iter().zip(rest) {
            let lookup = &lookups[answers.len()];
            answers.push(lookup.read_pages(network, server, call.clone(), page).await?);
        }
    }
    Ok(answers)
}

impl Lookup {
    /// The catalogue's height, never the record's, which would say which record this is.
    fn floor(&self) -> Height {
        self.catalogue.mark().height
    }

    fn call(&self, vocabulary: &VocabularyKey) -> HintedSearch {
        let Self { grant, catalogue, searched, paths, hinted, .. } = self;
        let bucket = |owner: &OwnerId| {
            let bits = catalogue.bucket_bits(*owner).unwrap_or_default();
            (*owner, vocabulary.bucket(*owner, bits, &grant.omega))
        };
        let spot = |owner: &OwnerId| {
            let depth = catalogue.depth(*owner).filter(|_| *hinted)?;
            Some((depth, vocabulary.spot(*owner, &grant.omega).to(depth)))
        };
        let search = Search {
            trapdoor: grant.keys.trapdoor.clone(),
            buckets: searched.holders.iter().map(bucket).collect(),
            segments: 0..catalogue.segments().len() as u32,
            paths: *paths,
        };
        HintedSearch { search, spots: searched.holders.iter().map(spot).collect() }
    }

    /// Reads the page that was `found`, and then asks for any further ones.
    async fn read_pages(
        &self,
        network: &Network,
        server: MemberId,
        mut call: HintedSearch,
        mut found: Found,
    ) -> Result<ServerAnswer, Fault> {
        let mut answer = ServerAnswer::default();
        loop {
            let next = found.next;
            let lookup = self.clone();
            let range = call.search.segments.clone();
            let in_range =
                |segment: u32| (range.start..next.unwrap_or(range.end)).contains(&segment);
            ensure(next.is_none_or(|next| range.start < next && next <= range.end), INVENTED)?;
            ensure(found.hits.iter().all(|hits| in_range(hits.segment)), INVENTED)?;
            answer = blocking(move || lookup.read(found, answer)).await?;
            match next {
                Some(next) => call.search.segments.start = next,
                None => return Ok(answer),
            }
            found = self.page(network, server, &call).await?;
        }
    }

    async fn page(
        &self,
        network: &Network,
        server: MemberId,
        call: &HintedSearch,
    ) -> Result<Found, Fault> {
        let floor = self.floor();
        if call.spots.iter().any(Option::is_some) {
            match network.call(server, floor, call).await {
                Err(Fault::Declined(Failure::NotServed)) => {}
                answer => return answer,
            }
        }
        network.call(server, floor, &call.search).await
    }

    fn read(&self, found: Found, mut answer: ServerAnswer) -> Result<ServerAnswer, Fault> {
        let holders = &self.searched.holders;
        ensure(found.heads.len() <= holders.len(), INVENTED)?;
        ensure(found.heads.iter().all(|(owner, _)| holders.contains(owner)), INVENTED)?;
        let keys = &self.grant.keys;
        let segments = self.catalogue.segments();
        let test = |(owner, head): (OwnerId, Head)| {
            let tested =
                head.check().ok().and_then(|head| Some((keys.trapdoor.test(&head)?, head)));
            tested.map(|tested| (owner, tested)).ok_or(Fault::Dishonest(INVENTED))
        };
        let heads: HashMap<_, _> =
            found.heads.into_par_iter().map(test).collect::<Result<_, _>>()?;
        let sealed_by = |hits: &Hits| {
            let manifest = &segments[hits.segment as usize].manifest;
            (manifest.owner, manifest.salt.period)
        };
        // Each takes a pairing, so only those are made that have postings.
        let head_keys = |(owner, period)| {
            let (search, head) = heads.get(&owner)?;
            Some((
                (owner, period),
                HeadKeys { search: search.clone(), open: keys.open_key(head, period)? },
            ))
        };
        let wanted = BTreeSet::from_iter(found.hits.iter().map(sealed_by));
        let openers: HashMap<_, _> = wanted.into_par_iter().filter_map(head_keys).collect();
        for hits in &found.hits {
            let segment = &segments[hits.segment as usize];
            let (search, _) =
                heads.get(&segment.manifest.owner).ok_or(Fault::Dishonest(INVENTED))?;
            let opener = openers.get(&sealed_by(hits)).cloned();
            let opener = opener.map_or_else(|| Opener::SlotOnly(search.clone()), Opener::Whole);
            let slots = self.check(search, &opener, hits)?;
            answer.suspect |= !self.paths && slots.contains(&None);
            let live = || slots.iter().flatten().copied().filter(|slot| is_live(segment, *slot));
            if live().next().is_some() {
                answer.places.extend(hits.segment, live());
                let postings = hits.postings.iter().map(|(posting, _)| posting);
                self.hits.add(self.keyword, hits.segment, opener, postings);
            }
        }
        answer.heads.extend(heads.keys());
        answer.lacking.extend(found.lacking.iter().filter(|owner| holders.contains(owner)));
        Ok(answer)
    }

    /// Where each posting leads, or None if it does not open.
    fn check(
        &self,
        search: &SearchKey,
        opener: &Opener,
        hits: &Hits,
    ) -> Result<Vec<Option<Slot>>, Fault> {
        let manifest = &self.catalogue.segments()[hits.segment as usize].manifest;
        let opened = hits.postings.par_iter().enumerate().map(|(i, (posting, path))| {
            let proves = |path: &merkle::Path| {
                path.proves(merkle::leaf(posting.0.as_ref()), &manifest.postings.root)
            };
            ensure(!self.paths || path.as_ref().is_some_and(proves), INVENTED)?;
            ensure(posting.label() == search.label(&manifest.salt, i as u32), INVENTED)?;
            Ok(opener.open(manifest, i as u32, posting).map(|(slot, _)| slot))
        });
        opened.collect()
    }
}
