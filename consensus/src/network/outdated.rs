//! Telling a block from a newer program apart from a lie.
//!
//! A certificate signs a header, and a block that cannot be decoded cannot be held against its
//! header. So anyone can put rubbish under a true certificate, and it takes several members' word.

use std::collections::BTreeSet;

use tracedoor_config::MemberId;
use tracedoor_crypto::encoding;
use tracedoor_ledger::{Block, Height, Step, Vote};

use crate::{
    Error,
    message::{Fetched, History, SignedVote},
    shared::Shared,
};

/// Who has sent a certified block for the open height that cannot be decoded.
#[derive(Default)]
pub(super) struct Unreadable {
    height: Height,
    senders: BTreeSet<MemberId>,
}

impl Unreadable {
    /// Looks at the next block in an answer, and ends the node if it is from a newer program.
    pub(super) fn inspect(&mut self, shared: &Shared, sender: MemberId, history: &History) {
        let height = shared.tip().next();
        let place = height.0.checked_sub(history.first.0).and_then(|at| usize::try_from(at).ok());
        let Some(fetched) = place.and_then(|at| history.blocks.get(at)) else { return };
        if !is_certified(shared, height, fetched) {
            return;
        }
        shared.progress.lock().certified = Some(fetched.hash);
        if encoding::decode::<Block>(&fetched.block.0).is_ok() {
            return;
        }
        if self.height != height {
            *self = Self { height, senders: BTreeSet::new() };
        }
        self.senders.insert(sender);
        let roster = shared.membership().latest().clone();
        self.senders.retain(|sender| roster.seat(*sender).is_some());
        // More than can be lying, and two wherever there are two others.
        if self.senders.len() >= (roster.tolerated() + 1).max(2).min(roster.size() - 1).max(1) {
            shared.end(Error::Outdated { height });
        }
    }
}

fn is_certified(shared: &Shared, height: Height, fetched: &Fetched) -> bool {
    let round = fetched.certificate.round;
    let signatures = &fetched.certificate.signatures;
    let vote = Vote { step: Step::Precommit, height, round, block: Some(fetched.hash) };
    signatures.len() >= shared.roster_at(height).quorum()
        && signatures.is_sorted_by(|a, b| a.0 < b.0)
        && signatures.iter().all(|&(member, signature)| {
            shared.signatures.vote_holds(&SignedVote { member, vote, signature })
        })
}
