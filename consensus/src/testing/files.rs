//! Reading and making a stopped node's files.

use std::{path::Path, sync::Arc};

use tracedoor_config::{Genesis, MemberId, MemberKeys, Terms, Timestamp};
use tracedoor_ledger::{Block, BlockHash, Certificate, Certified, Height, Step, Vote};

use crate::{
    Error, Store,
    guard::{Page, Record, frames},
    message::{self, SignedProposal, SignedVote},
};

/// One use of a member's key. Sorted, two for one occasion are neighbours.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Signing {
    pub by: MemberId,
    pub height: Height,
    pub round: u32,
    /// `None` for a proposal.
    pub step: Option<Step>,
    pub block: Option<BlockHash>,
}

impl Signing {
    pub fn vote(by: MemberId, Vote { step, height, round, block }: Vote) -> Self {
        Self { by, height, round, step: Some(step), block }
    }
}

/// Every vote and proposal in a journal, its own member's and the others'.
pub fn journalled(terms: &Terms, journal: &[u8]) -> Vec<Signing> {
    let pages = frames::scan(journal).frames.into_iter().flat_map(message::decode::<Page>);
    let vote = |signed: &SignedVote| Signing::vote(signed.member, signed.vote);
    let signings = |record| match record {
        Record::Vote(signed) => vec![vote(&signed)],
        Record::Tally(tally) => tally.votes.iter().map(vote).collect(),
        Record::Proposal(SignedProposal { proposal, .. }) => vec![Signing {
            by: proposal.proposer(terms.at(proposal.height)),
            height: proposal.height,
            round: proposal.round,
            step: None,
            block: Some(proposal.block),
        }],
        _ => Vec::new(),
    };
    pages.flat_map(|page| page.records).flat_map(signings).collect()
}

/// Adds empty blocks, certified by `signers`, to the ledger in a data folder.
pub fn grow(
    genesis: &Arc<Genesis>,
    data: &Path,
    signers: &[&MemberKeys],
    blocks: usize,
) -> Result<(), Error> {
    let store = Store::open(data, genesis.clone())?;
    for _ in 0..blocks {
        let (Block { header, .. }, changes) =
            store.chain().draft(&store, Timestamp::now()).finish();
        let height = header.height;
        let block = Some(header.hash());
        let vote = Vote { step: Step::Precommit, height, round: 0, block }.message(genesis.chain());
        let signatures = signers.iter().map(|keys| (keys.id, keys.key.sign(&vote))).collect();
        let certified = Certified { header, certificate: Certificate { round: 0, signatures } };
        store.commit(certified, &changes)?;
    }
    Ok(())
}

/// Whose turn it is to propose, among so many founders.
pub fn proposer(members: usize, height: Height, round: u32) -> MemberId {
    MemberId(message::turn(members, height, round) as u16)
}
