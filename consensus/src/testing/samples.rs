//! True inputs for [`super::decode_all`].

use tracedoor_crypto::{Blob, encoding};
use tracedoor_ledger::{Block, Certificate, Height, Step, Vote};

use crate::{
    guard::frames,
    message::{
        self, Ballot, Envelope, Fetch, Fetched, Gossip, History, Proposal, SignedProposal,
        SignedVote, Status,
    },
};

/// Each kind of message about some committed blocks, then a journal and its last page.
pub fn samples(blocks: &[(Block, Certificate)], journal: &[u8]) -> Vec<Vec<u8>> {
    let (block, certificate) = &blocks[blocks.len() - 1];
    let height = block.header.height;
    let hash = block.header.hash();
    let (member, signature) = certificate.signatures[0];
    let proposal = Proposal { height, round: 1, prevoted_in: Some(0), block: hash };
    let vote = Vote { step: Step::Precommit, height, round: 0, block: Some(hash) };
    let gossip = [
        Gossip::Status(Status { member, tip: height, wanted: height, heard: 1 }),
        Gossip::Ballot(Ballot::Vote(SignedVote { member, vote, signature })),
        Gossip::Ballot(Ballot::Proposal(
            SignedProposal { proposal, signature },
            block.clone().into(),
        )),
    ];
    let entries = blocks.iter().flat_map(|(block, _)| block.entries.clone()).map(Gossip::Entry);
    let gossip = gossip.into_iter().chain(entries);
    let fetched = |(block, certificate): &(Block, Certificate)| Fetched {
        hash: block.header.hash(),
        certificate: certificate.clone(),
        block: Blob(encoding::encode(block)),
    };
    let rest = [
        message::encode(&Fetch { first: Height(1), last: height }),
        message::encode(&History {
            first: Height(1),
            blocks: blocks.iter().map(fetched).collect(),
        }),
        encoding::encode(block),
        journal.to_vec(),
    ];
    let page = frames::scan(journal).frames.last().map(|page| page.to_vec());
    let gossip = gossip.map(|gossip| message::encode(&Envelope { nonce: [0; 8], gossip }));
    gossip.chain(rest).chain(page).collect()
}
