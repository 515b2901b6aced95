//! Sits between an honest node and the wire: it notes what comes in, and bends what goes out.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicUsize, Ordering},
    time::Duration,
};

use parking_lot::Mutex;
use tracedoor_config::MemberId;
use tracedoor_crypto::{
    Bytes, encoding,
    record::Record,
    signature::{Signature, SigningKey},
};
use tracedoor_ledger::{Block, BlockHash, Entry, Facts, Index, Vote};

use super::Lie;
use crate::{
    message::{self, Ballot, Gossip, History, Proposal, SignedProposal, SignedVote},
    network::Wiretap,
    shared::Shared,
};

#[cfg(test)]
type Filter = fn(&Gossip) -> bool;

pub(crate) struct Tap {
    key: SigningKey,
    lie: Option<Lie>,
    told: AtomicUsize,
    answers: AtomicUsize,
    votes: Mutex<BTreeMap<(MemberId, Vote), Signature>>,
    /// Keeps back the gossip for which it is true.
    #[cfg(test)]
    pub(crate) mute: Mutex<Option<Filter>>,
    /// All that the node has tried to send, kept back or not.
    #[cfg(test)]
    pub(crate) said: Mutex<Vec<Gossip>>,
}

impl Tap {
    pub(super) fn new(key: SigningKey, lie: Option<Lie>) -> Self {
        Self {
            key,
            lie,
            told: 0.into(),
            answers: 0.into(),
            votes: Mutex::default(),
            #[cfg(test)]
            mute: Mutex::default(),
            #[cfg(test)]
            said: Mutex::default(),
        }
    }

    pub(super) fn lies_told(&self) -> usize {
        self.told.load(Ordering::Relaxed)
    }

    /// How many requests for blocks it has answered.
    pub(crate) fn answers(&self) -> usize {
        self.answers.load(Ordering::Relaxed)
    }

    /// Sorted, so that two votes for one occasion are neighbours.
    pub(super) fn votes(&self) -> Vec<(MemberId, Vote, Signature)> {
        self.votes.lock().iter().map(|(&(by, vote), &signature)| (by, vote, signature)).collect()
    }
}

impl Wiretap for Tap {
    fn incoming(&self, shared: &Shared, ballot: &Ballot) {
        let votes = match ballot {
            Ballot::Vote(signed) => std::slice::from_ref(signed),
            Ballot::Tally(tally) => &tally.votes,
            Ballot::Proposal(..) => &[],
        };
        for signed in votes.iter().filter(|signed| shared.signatures.vote_holds(signed)) {
            self.votes.lock().insert((signed.member, signed.vote), signed.signature);
        }
    }

    fn outgoing(&self, shared: &Shared, gossip: Gossip) -> Vec<Gossip> {
        #[cfg(test)]
        {
            // In this order, so that a test which sees it in `said` cannot still let it through.
            let is_muted = self.mute.lock().is_some_and(|mute| mute(&gossip));
            self.said.lock().push(gossip.clone());
            if is_muted {
                return Vec::new();
            }
        }
        let chain = shared.chain;
        // Noted, or the node would take its own lie for another machine's vote.
        let sign = |height, message| {
            let signature = self.key.sign(&message);
            shared.signatures.made(height, message, signature);
            signature
        };
        let told = match (self.lie, &gossip) {
            (Some(Lie::VoteTwice), Gossip::Ballot(Ballot::Vote(honest))) => {
                let block = honest.vote.block.xor(Some(BlockHash(Bytes::ZERO)));
                let vote = Vote { block, ..honest.vote };
                let signature = sign(vote.height, vote.message(chain));
                let second = Ballot::Vote(SignedVote { vote, signature, ..*honest });
                vec![gossip, Gossip::Ballot(second)]
            }
            (Some(lie), Gossip::Ballot(Ballot::Proposal(honest, block))) => {
                let Some(block) = bend(shared, lie, Block::clone(block)) else {
                    return vec![gossip];
                };
                let proposal =
                    Proposal { block: block.header.hash(), prevoted_in: None, ..honest.proposal };
                let signed = SignedProposal {
                    proposal,
                    signature: sign(proposal.height, proposal.message(chain)),
                };
                vec![Gossip::Ballot(Ballot::Proposal(signed, block.into()))]
            }
            _ => return vec![gossip],
        };
        self.told.fetch_add(1, Ordering::Relaxed);
        told
    }

    fn history(&self, honest: bytes::Bytes) -> bytes::Bytes {
        self.answers.fetch_add(1, Ordering::Relaxed);
        let (Some(lie @ (Lie::FalseHistory | Lie::UnknownKind)), Ok(mut history)) =
            (self.lie, message::decode::<History>(&honest))
        else {
            return honest;
        };
        let way = self.told.fetch_add(1, Ordering::Relaxed) % 3;
        for fetched in &mut history.blocks {
            let Ok(mut block) = encoding::decode::<Block>(&fetched.block.0) else { continue };
            if lie == Lie::UnknownKind {
                fetched.block.0 = encoding::encode(&(block.header, [u8::MAX / 2].as_slice()));
                continue;
            }
            if way == 0 {
                // The true header over other entries.
                if block.entries.pop().is_none() {
                    block.entries.extend(blank_record());
                }
            } else {
                // Another block, valid in itself: under the true hash, or under its own.
                block.header.time = block.header.time.plus(Duration::from_millis(1));
                fetched.hash = if way == 1 { fetched.hash } else { block.header.hash() };
            }
            fetched.block.0 = encoding::encode(&block);
        }
        message::encode(&history).into()
    }
}

/// The block with one fault, and right in all else.
fn bend(shared: &Shared, lie: Lie, mut block: Block) -> Option<Block> {
    let store = &shared.store;
    match lie {
        Lie::ForgedRecord => {
            let forged = block.entries.iter_mut().find_map(|entry| {
                let mut bytes = encoding::encode(entry);
                let in_the_proof = bytes.len() - 16;
                bytes[in_the_proof] ^= 1;
                matches!(entry, Entry::Query(_))
                    .then(|| encoding::decode(&bytes).map(|bad| *entry = bad).ok())?
            });
            if forged.is_none() {
                block.entries.push(blank_record()?);
            }
        }
        Lie::Duplicate => {
            let first = store.nth(Index::All, 0).ok()?.and_then(|id| store.entry(id).ok()?);
            block.entries.push(first.map(|(entry, _)| entry).or(block.entries.first().cloned())?);
        }
        Lie::WrongParent => block.header.previous = BlockHash(Bytes::ZERO),
        Lie::FarOffTime => block.header.time = block.header.time.plus(Duration::from_secs(3600)),
        Lie::LeaveOut if !block.entries.is_empty() => {
            block = store.chain().draft(store, block.header.time).finish().0
        }
        _ => return None,
    }
    block.header.entries = block.tree().root();
    Some(block)
}

/// A record of the first epoch whose every other byte is zero.
fn blank_record() -> Option<Entry> {
    let mut bytes = encoding::encode(&tracedoor_crypto::reg::Epoch::FIRST);
    (0..2048).find_map(|_| {
        bytes.push(0);
        encoding::decode::<Record>(&bytes).ok().map(Entry::from)
    })
}
