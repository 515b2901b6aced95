//! One-round issuance for several records at once.
//!
//! Each record gets the keys that it would get alone, with randomness of its own. The user saves
//! work: it adds the TGCs' shares before it checks and unblinds their points, and it tries the keys
//! of all its records together.

use blstrs::Scalar;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{
    Key, KeywordKeys, OpenReply, Opener, Query, Trapdoor, UncheckedKey, check::all_hold_under,
    combine_or_blame, openers::RawKey,
};
use crate::{Error, Rng, ShareIndex, period::KeyPeriod, setup::System};

/// One TGC's share of every key that is due for one record.
#[derive(Clone, Serialize, Deserialize)]
pub struct FullReply {
    /// The search key.
    pub search: RawKey,
    /// The open keys.
    pub open: OpenReply,
}

/// One TGC's replies, in the order of the queries.
pub type BatchShare = (ShareIndex, Vec<FullReply>);

/// Combines exactly `k` TGCs' replies to these queries, each with the periods that are due for it,
/// and checks every key.
///
/// On [`Error::Share`], that TGC is at fault: replace its replies and try again.
pub fn combine_batch(
    system: &System,
    queries: &[(&Query, &[KeyPeriod])],
    shares: &[BatchShare],
    rng: &mut impl Rng,
) -> Result<Vec<KeywordKeys>, Error> {
    let attempt = |shares: &[BatchShare], weights: &[Scalar], a| {
        if shares.iter().any(|(_, replies)| replies.len() != queries.len()) {
            return None;
        }
        let sum = |(n, (query, periods)): (usize, &(&Query, &[KeyPeriod]))| {
            let replies = Vec::from_iter(shares.iter().map(|(_, replies)| &replies[n]));
            query.sum_replies(periods, &replies, weights)
        };
        let all: Vec<_> = queries.par_iter().enumerate().map(sum).collect::<Option<_>>()?;
        let claims = queries.iter().zip(&all).map(|((query, _), keys)| query.claim(keys));
        all_hold_under(a, system, &Vec::from_iter(claims), rng).then_some(all)
    };
    combine_or_blame(system, shares, |(index, _)| *index, attempt)
}

impl Query {
    /// The keys, not yet tried. There are none if a reply lacks a key or has a bad point.
    fn sum_replies(
        &self,
        periods: &[KeyPeriod],
        replies: &[&FullReply],
        weights: &[Scalar],
    ) -> Option<KeywordKeys> {
        if replies.iter().any(|reply| reply.open.0.len() != 1 + periods.len()) {
            return None;
        }
        let sum = |pick: &dyn Fn(&FullReply) -> &RawKey| {
            let shares = replies.iter().map(|reply| UncheckedKey::read(pick(reply)));
            let shares: Vec<_> = shares.collect::<Option<_>>()?;
            let sum = Key::weighted(shares.iter().map(|share| &share.0), weights);
            self.check_and_unblind(UncheckedKey(sum))
        };
        let opener = |n: usize| sum(&|reply| &reply.open.0[n]).map(Opener);
        let dated = periods.par_iter().enumerate().map(|(n, it)| Some((*it, opener(1 + n)?)));
        Some(KeywordKeys {
            trapdoor: Trapdoor(sum(&|reply| &reply.search)?),
            opener: opener(0)?,
            periods: dated.collect::<Option<_>>()?,
        })
    }
}
