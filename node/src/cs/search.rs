//! Answers a search: it tests the trapdoor on one bucket of each owner's heads, and then collects the
//! postings of the heads that match.
//!
//! A failure must never look like "no match". If the server lacks one of an owner's segments or cannot
//! read it, the reply names that owner as lacking. The exception is a written-off segment that the
//! server does not hold, which searches pass over.
//!
//! A search covers the pool or one project. It is refused before any head is tested if it names a
//! bucket that its caller may not search, and postings come only from the owners of those buckets.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    sync::Arc,
};

use rand::seq::SliceRandom;
use rayon::prelude::*;
use tracedoor_api::{Found, HintedSearch, Hits, Search, SearchBatch};
use tracedoor_client::Failure;
use tracedoor_crypto::{
    peks::{Head, OwnerId, SearchKey},
    segment::Salt,
};
use tracedoor_ledger::entry::{Manifest, SegmentId};

use super::{
    file::{Damage, SegmentFile},
    server::Cs,
};
use crate::api::{Request, Who, access, batch};

/// A reply ends with the segment that takes it past this many postings. A path is ten times the
/// size of its posting.
fn page_postings(paths: bool) -> usize {
    if paths { 1 << 14 } else { 1 << 17 }
}

struct Candidate {
    owner: OwnerId,
    segment: SegmentId,
    index: u32,
    /// False for one that is tested only to make up the number.
    in_bucket: bool,
}

/// A segment in which to look for postings.
struct Stop {
    position: u32,
    id: SegmentId,
    owner: OwnerId,
    salt: Salt,
}

type Matched = BTreeMap<OwnerId, (Head, SearchKey)>;

impl Cs {
    pub(super) async fn search(
        self: Arc<Self>,
        request: Request<Search>,
    ) -> Result<Found, Failure> {
        self.answer(request.who, HintedSearch { search: request.call, spots: Vec::new() }).await
    }

    pub(super) async fn search_hinted(
        self: Arc<Self>,
        request: Request<HintedSearch>,
    ) -> Result<Found, Failure> {
        self.answer(request.who, request.call).await
    }

    pub(super) async fn search_batch(
        self: Arc<Self>,
        request: Request<SearchBatch>,
    ) -> Result<Vec<Found>, Failure> {
        let SearchBatch(calls) = request.call;
        let who = request.who;
        batch::answer_first(calls, |call| self.clone().answer(who, call)).await
    }

    async fn answer(self: Arc<Self>, who: Who, call: HintedSearch) -> Result<Found, Failure> {
        let this = self.clone();
        self.searches.run(move || this.follow().and_then(|()| this.find(who, &call))).await
    }

    fn find(&self, who: Who, call: &HintedSearch) -> Result<Found, Failure> {
        let (candidates, mut lacking) = self.candidates(who, call)?;
        let search = &call.search;
        let read = |candidate: &Candidate| {
            let head = self.read_held(candidate.segment, |file| file.head(candidate.index));
            (candidate.owner, head.map(|head| (head, candidate.in_bucket)))
        };
        let mut heads = BTreeMap::<_, Vec<_>>::new();
        for (owner, head) in candidates.par_iter().map(read).collect::<Vec<_>>() {
            match head {
                Ok(head) => heads.entry(owner).or_default().push(head),
                Err(_) => drop(lacking.insert(owner)),
            }
        }
        let test = |(owner, heads)| Some((owner, matching_head(search, heads)?));
        let matched: Matched = heads.into_par_iter().filter_map(test).collect();

        let mut hits = Vec::new();
        let mut left = search.segments.clone();
        let mut room = page_postings(search.paths);
        while !left.is_empty() && room > 0 {
            let look = |Stop { position, id, owner, salt }: Stop| {
                let read = |file: &SegmentFile| {
                    postings(file, &matched[&owner].1, &salt, search.paths, position)
                };
                self.read_held(id, read).map_err(|_| owner)
            };
            let stops = self.stops(&mut left, &matched, room);
            for looked in stops.into_par_iter().map(look).collect::<Vec<_>>() {
                match looked {
                    Ok(found) if found.postings.is_empty() => {}
                    Ok(found) => {
                        room = room.saturating_sub(found.postings.len());
                        hits.push(found);
                    }
                    Err(owner) => drop(lacking.insert(owner)),
                }
            }
        }
        let heads = matched.into_iter().map(|(owner, (head, _))| (owner, head)).collect();
        Ok(Found { heads, hits, lacking: Vec::from_iter(lacking), next: left.next() })
    }

    /// Takes the next segments from `left`, until their postings could fill `room`.
    fn stops(&self, left: &mut Range<u32>, matched: &Matched, mut room: usize) -> Vec<Stop> {
        let inventory = self.inventory.read();
        let mut stops = Vec::new();
        while room > 0
            && let Some(position) = left.next()
        {
            let listed = inventory.listed(position);
            let Manifest { owner, salt, postings, .. } = listed.manifest;
            if let Some((_, key)) = matched.get(&owner)
                && !listed.void
                && !inventory.forgone().contains(&position)
                && inventory
                    .labels(position)
                    .is_none_or(|labels| labels.may_have(key.label(&salt, 0)))
            {
                stops.push(Stop { position, id: listed.id, owner, salt });
                room = room.saturating_sub(postings.count.min(Manifest::MAX_DOCUMENTS) as usize);
            }
        }
        stops
    }

    /// The heads to test, and the owners of whom the server lacks a segment that the search covers.
    fn candidates(
        &self,
        who: Who,
        HintedSearch { search, spots }: &HintedSearch,
    ) -> Result<(Vec<Candidate>, BTreeSet<OwnerId>), Failure> {
        let inventory = self.inventory.read();
        if !search.buckets.is_sorted_by(|a, b| a.0 < b.0) {
            return Err(Failure::Malformed("it must name each owner once, in order".into()));
        }
        if search.segments.end as usize > inventory.catalogue().segments().len() {
            return Err(Failure::Behind(self.context.summary().height));
        }
        let time = self.context.latest_time();
        let may_search =
            |owner| access::may_search(who, inventory.catalogue().collection(owner), time);
        search.buckets.iter().try_for_each(|(owner, _)| may_search(*owner))?;
        let lacking = inventory.lacking().range(..search.segments.end);
        let lacking = lacking.map(|position| inventory.listed(*position).manifest.owner);
        let mut lacking: BTreeSet<_> = lacking.filter(|owner| may_search(*owner).is_ok()).collect();
        let mut candidates = Vec::new();
        for (n, &(owner, bucket)) in search.buckets.iter().enumerate() {
            let Some(heads) = inventory.heads(owner) else { continue };
            // One owner must not stop every search.
            if heads.is_overfull() {
                lacking.insert(owner);
                continue;
            }
            let tests = heads.candidates(bucket, spots.get(n).copied().flatten());
            candidates.extend(tests.map(|(head, in_bucket)| Candidate {
                owner,
                segment: inventory.listed(head.segment).id,
                index: head.index,
                in_bucket,
            }));
        }
        Ok((candidates, lacking))
    }
}

/// The head that the trapdoor matches among one owner's candidates. Each comes with whether it is
/// in the bucket.
fn matching_head(search: &Search, mut heads: Vec<(Head, bool)>) -> Option<(Head, SearchKey)> {
    let test = |(head, in_bucket): (Head, bool)| {
        let key = search.trapdoor.test(&head.clone().checked_before().ok()?);
        key.filter(|_| in_bucket).map(|key| (head, key))
    };
    if search.paths {
        // Answers with proofs are compared. If an owner has made two heads for one keyword, every
        // server must take the same one, or an honest server would be blamed.
        return heads.into_par_iter().filter_map(test).collect::<Vec<_>>().pop();
    }
    // Stopping at the match saves half of the Tests. In a fresh random order, the time that it takes
    // to get there still does not depend on how full the bucket is.
    heads.shuffle(&mut rand::thread_rng());
    heads.into_par_iter().find_map_any(test)
}

/// Counts up from the first label until one is not there.
fn postings(
    file: &SegmentFile,
    key: &SearchKey,
    salt: &Salt,
    paths: bool,
    segment: u32,
) -> Result<Hits, Damage> {
    let mut postings = Vec::new();
    for i in 0..Manifest::MAX_DOCUMENTS {
        let Some((index, posting)) = file.posting(key.label(salt, i))? else { break };
        let path = paths.then(|| file.posting_path(index, &posting)).transpose()?;
        postings.push((posting, path));
    }
    Ok(Hits { segment, postings })
}
