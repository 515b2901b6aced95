//! Sends hints, which let the storage servers split an owner's buckets as its keywords grow in number.
//!
//! A hint gives away further bits of a keyword's hash, and cannot be taken back. So hints are sent only
//! if the home has the file `buckets-grow`, which records the owner's consent. A server that lacks
//! hints only searches more slowly.

use std::path::PathBuf;

use futures::future::join_all;
use rayon::prelude::*;
use serde::Serialize;
use tracedoor_api::{BATCH, Hint, Hinted, stream::blocking};
use tracedoor_config::{MemberId, Role, files};
use tracedoor_crypto::{
    Keyword,
    hint::{Depth, Hinter, Spot},
    peks::{BucketBits, Head, HeadKeys, Masks},
    period::{KeyDomain, KeyPeriod},
};
use tracedoor_ledger::entry::SegmentId;

use super::{Owner, holdings::OwnCatalogue};
use crate::{Error, Failure, Fault, Stage};

/// How an owner's keywords are spread, and so what they cost every search.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Buckets {
    /// How many distinct keywords it has sent.
    pub keywords: u64,
    /// The bits that it chose when it joined.
    pub bucket_bits: u8,
    /// The bits that keep a bucket at about eight keywords.
    pub needed_bits: u8,
    /// Whether it has agreed to give those away.
    pub grow: bool,
    /// How many segments some storage server still needs hints for.
    pub unhinted_segments: usize,
}

/// A head, with what its segment's hints say of it.
pub(super) type PlacedHead = (Head, Spot);

/// A segment, and the servers that lack its hints.
type MissingHints = (SegmentId, Vec<MemberId>);

impl Owner {
    fn consent(&self) -> PathBuf {
        self.dir.with_file_name("buckets-grow")
    }

    pub(super) fn lets_buckets_grow(&self) -> bool {
        self.consent().exists()
    }

    /// Agrees that uploads give the storage servers as many bits of each keyword's bucket as keep
    /// searches fast. Bits that have been given cannot be taken back.
    pub fn let_buckets_grow(&self) -> Result<(), Error> {
        Ok(files::replace(&self.consent(), b"")?)
    }

    /// How things stand in the pool, or in the project that it is within. If it has agreed,
    /// it first sends the hints that any server lacks.
    pub async fn buckets(&self) -> Result<Buckets, Error> {
        let catalogue = self.catalogue().await?;
        let grow = self.lets_buckets_grow();
        let unhinted_segments = match grow {
            true => {
                let meter = self.network.progress().begin(Stage::Hinting, None);
                self.send_missing_hints(&catalogue, &|keywords| drop(meter.add(keywords))).await?
            }
            false => self.gaps(&catalogue).await.len(),
        };
        Ok(Buckets {
            keywords: catalogue.heads,
            bucket_bits: Depth::from(catalogue.bucket_bits).get(),
            needed_bits: Depth::due(catalogue.bucket_bits, catalogue.heads).get(),
            grow,
            unhinted_segments,
        })
    }

    /// A collection's heads are under its project's generators, so that no other key opens them.
    pub(super) fn masks(&self, period: Option<KeyPeriod>) -> Masks {
        Masks::of(self.network.genesis().system(), KeyDomain { project: self.project(), period })
    }

    pub(super) fn head(
        &self,
        keyword: &Keyword,
        bits: BucketBits,
        masks: &Masks,
    ) -> (PlacedHead, HeadKeys) {
        let owner = &self.keys;
        let system = self.network.genesis().system();
        let id = owner.id();
        let omega = owner.vocabulary.omega(keyword);
        let bucket = owner.vocabulary.bucket(id, bits, &omega);
        let (head, keys) = owner.seed.peks_under(system, &omega, bucket, masks);
        ((head, owner.vocabulary.spot(id, &omega)), keys)
    }

    /// Says whether all of these servers took them. One that did not searches more slowly, until it
    /// has copied them from another.
    pub(super) async fn send_hints(
        &self,
        catalogue: &OwnCatalogue,
        (segment, servers): MissingHints,
        spots: &[Spot],
    ) -> bool {
        let Some(depth) = catalogue.depth() else { return true };
        let chain = self.network.genesis().chain();
        let seed = &self.keys.seed;
        let key = &self.keys.key;
        let hinter = Hinter { chain, seed, key, bits: catalogue.bucket_bits };
        let hint = &Hint(hinter.hints(segment.0, spots, depth));
        let mut fanout = self.network.fanout(Some(Role::Cs), |server| {
            let wanted = servers.contains(&server);
            async move {
                // An answer here would start the short wait that `all` gives the rest.
                wanted.then_some(()).ok_or(Failure::NotFound)?;
                self.network.call(server, catalogue.height, hint).await
            }
        });
        let took = Vec::from_iter(fanout.all().await.into_iter().map(|(server, ())| server));
        servers.iter().all(|server| took.contains(server))
    }

    /// Says for how many segments some are still missing. Without its journal, a segment gets none.
    pub(super) async fn send_missing_hints(
        &self,
        catalogue: &OwnCatalogue,
        progress: &impl Fn(u64),
    ) -> Result<usize, Error> {
        let mut left = 0;
        for gap in self.gaps(catalogue).await {
            let Some(segment) = catalogue.segments.live.iter().find(|own| own.id == gap.0) else {
                continue;
            };
            let Some(journal) = self.journal(catalogue, segment).await? else {
                left += 1;
                continue;
            };
            let owner = self.clone();
            let bits = catalogue.bucket_bits;
            let spots =
                blocking(move || owner.spots(journal.named(&journal.heads).collect(), bits)).await;
            left += usize::from(!self.send_hints(catalogue, gap, &spots).await);
            progress(spots.len() as u64);
        }
        Ok(left)
    }

    /// In the order of their heads, which takes making those again.
    fn spots(&self, keywords: Vec<&Keyword>, bits: BucketBits) -> Vec<Spot> {
        let masks = &self.masks(None);
        let place = |keyword| self.head(keyword, bits, masks).0;
        let mut placed: Vec<_> = keywords.into_par_iter().map(place).collect();
        placed.sort_unstable();
        placed.into_iter().map(|(_, spot)| spot).collect()
    }

    /// Among the servers that answer.
    async fn gaps(&self, catalogue: &OwnCatalogue) -> Vec<MissingHints> {
        let with_heads = catalogue.segments.live.iter().filter(|own| own.manifest.heads.count > 0);
        let ids =
            &Vec::from_iter(with_heads.map(|own| own.id).filter(|_| catalogue.depth().is_some()));
        let ask = |server| async move {
            let asked = ids.chunks(BATCH).map(|ids| Hinted(ids.to_vec())).collect::<Vec<_>>();
            let answers =
                asked.iter().map(|call| self.network.call(server, catalogue.height, call));
            join_all(answers).await.into_iter().collect::<Result<Vec<_>, Fault>>()
        };
        let answers = self.network.fanout(Some(Role::Cs), ask).all().await;
        let gap = |(n, id): (usize, &SegmentId)| {
            let lacks = |has: &[Vec<bool>]| has[n / BATCH].get(n % BATCH) == Some(&false);
            let lacking = answers.iter().filter(|(_, has)| lacks(has)).map(|(server, _)| *server);
            (*id, Vec::from_iter(lacking))
        };
        ids.iter().enumerate().map(gap).filter(|(_, servers)| !servers.is_empty()).collect()
    }
}
