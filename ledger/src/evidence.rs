//! Double votes.

use serde::{Deserialize, Serialize};
use tracedoor_config::{Genesis, MemberId, Terms};
use tracedoor_crypto::signature::Signature;

use crate::Vote;

/// Proof that a validator voted twice.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Evidence {
    /// Who.
    pub member: MemberId,
    /// The two votes.
    pub votes: [(Vote, Signature); 2],
}

impl Evidence {
    /// Whether a founder did sign two different votes for one step of one round.
    pub fn holds(&self, genesis: &Genesis) -> bool {
        self.holds_in(&Terms::first(genesis))
    }

    /// The same, for any member that had a vote at that height.
    pub fn holds_in(&self, terms: &Terms) -> bool {
        let [(first, _), (second, _)] = self.votes;
        let roster = terms.at(first.height);
        let signed = |(vote, signature): &(Vote, _)| {
            roster.is_signed_by(self.member, &vote.message(roster.chain), signature)
        };
        first != second
            && first == Vote { block: first.block, ..second }
            && self.votes.iter().all(signed)
    }
}
