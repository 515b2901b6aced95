//! A search: Test on one bucket of each owner's heads, then the postings of those that match.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use tracedoor_client::{
    Failure,
    api::{Found, Hits, Search},
};
use tracedoor_crypto::{
    peks::{Head, OwnerId, SearchKey},
    segment::Salt,
};
use tracedoor_ledger::entry::{Manifest, SegmentId};

use super::{Cs, Damage, SegmentFile};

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

impl Cs {
    pub(super) fn find(&self, search: &Search) -> Result<Found, Failure> {
        let (candidates, mut lacking) = self.candidates(search)?;
        let test = |candidate: &Candidate| {
            let read = |file: &SegmentFile| file.head(candidate.index);
            let head = self.with(candidate.segment, read).map_err(|_| candidate.owner)?;
            let key =
                head.clone().checked_before().ok().and_then(|head| search.trapdoor.test(&head));
            Ok(key.filter(|_| candidate.in_bucket).map(|key| (candidate.owner, (head, key))))
        };
        let mut matched = BTreeMap::<OwnerId, (Head, SearchKey)>::new();
        for tested in candidates.par_iter().map(test).collect::<Vec<Result<_, OwnerId>>>() {
            match tested {
                Ok(found) => matched.extend(found),
                Err(owner) => drop(lacking.insert(owner)),
            }
        }

        let (mut hits, mut total, mut next) = (Vec::new(), 0, None);
        for position in search.segments.clone() {
            let (id, Manifest { owner, salt, .. }) = {
                let shelf = self.shelf.read();
                (shelf.listed(position).id, shelf.listed(position).manifest.clone())
            };
            let Some((_, key)) = matched.get(&owner).filter(|_| !self.is_given_up(position)) else {
                continue;
            };
            if total >= page_postings(search.paths) {
                next = Some(position);
                break;
            }
            match self.with(id, |file| postings(file, key, &salt, search.paths, position)) {
                Ok(found) if found.postings.is_empty() => {}
                Ok(found) => {
                    total += found.postings.len();
                    hits.push(found);
                }
                Err(_) => drop(lacking.insert(owner)),
            }
        }
        let heads = matched.into_iter().map(|(owner, (head, _))| (owner, head)).collect();
        Ok(Found { heads, hits, lacking: Vec::from_iter(lacking), next })
    }

    fn is_given_up(&self, position: u32) -> bool {
        let shelf = self.shelf.read();
        shelf.listed(position).void || shelf.forgone().contains(&position)
    }

    /// The heads to test, and the owners of whom the server lacks a segment that the search covers.
    fn candidates(&self, search: &Search) -> Result<(Vec<Candidate>, BTreeSet<OwnerId>), Failure> {
        let shelf = self.shelf.read();
        if !search.buckets.is_sorted_by(|a, b| a.0 < b.0) {
            return Err(Failure::Malformed("it must name each owner once, in order".into()));
        }
        if search.segments.end as usize > shelf.catalogue().segments().len() {
            return Err(Failure::Behind(self.context.summary().height));
        }
        let lacking = shelf.lacking().range(..search.segments.end);
        let mut lacking: BTreeSet<_> =
            lacking.map(|position| shelf.listed(*position).manifest.owner).collect();
        let mut candidates = Vec::new();
        for &(owner, bucket) in &search.buckets {
            // Only a dishonest server signs for such a segment, and it must not stop every search.
            if shelf.heads(owner).is_some_and(|heads| !heads.has_room(&[])) {
                lacking.insert(owner);
                continue;
            }
            let tests = shelf.heads(owner).into_iter().flat_map(|heads| heads.candidates(bucket));
            candidates.extend(tests.map(|((position, index), in_bucket)| Candidate {
                owner,
                segment: shelf.listed(position).id,
                index,
                in_bucket,
            }));
        }
        Ok((candidates, lacking))
    }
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
