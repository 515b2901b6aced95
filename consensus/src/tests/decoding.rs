use std::sync::LazyLock;

use proptest::{
    prelude::*,
    sample::Index,
    test_runner::{Config, RngSeed},
};
use tracedoor_config::{MemberId, Timestamp};
use tracedoor_crypto::{Blob, encoding};
use tracedoor_ledger::{Block, Chain, Height, MemoryState, testing::World};

use crate::{
    message::{
        self, Ballot, Envelope, Fetch, Fetched, Gossip, History, Proposal, SignedProposal, Status,
    },
    testing::decode_all,
};

fn block(world: &World) -> Block {
    let state = MemoryState::default();
    let chain = Chain::load(world.genesis.clone(), &state).unwrap();
    let mut draft = chain.draft(&state, Timestamp::now());
    for entry in [world.record(), world.keyword("asthma")] {
        draft.push(&chain.authenticate(entry).unwrap()).unwrap();
    }
    draft.finish().0
}

static SAMPLES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let world = World::new(1);
    let block = block(&world);
    let height = Height(1);
    let hash = block.header.hash();
    let certificate = world.certify(&block.header);
    let proposal = Proposal { height, round: 1, prevoted_in: Some(0), block: hash };
    let signed = SignedProposal { proposal, signature: certificate.signatures[0].1 };
    let gossip = [
        Gossip::Status(Status { member: MemberId(0), tip: height, wanted: height, heard: 1 }),
        Gossip::Entry(block.entries[0].clone()),
        Gossip::Ballot(Ballot::Proposal(signed, block.clone().into())),
    ];
    let blocks = vec![Fetched { hash, certificate, block: Blob(encoding::encode(&block)) }];
    let gossip = gossip.map(|gossip| message::encode(&Envelope { nonce: [0; 8], gossip }));
    let rest = [
        message::encode(&Fetch { first: height, last: height }),
        message::encode(&History { first: Height(u64::MAX), blocks }),
        encoding::encode(&block),
    ];
    gossip.into_iter().chain(rest).collect()
});

#[test]
fn a_header_over_other_entries_is_not_that_block() {
    let mut block = block(&World::new(1));
    let hash = block.header.hash();
    assert!(message::is_block(&block, hash));
    block.entries.pop();
    assert!(!message::is_block(&block, hash));
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_message_that_is_changed_never_panics_and_one_cut_short_is_refused(
        sample: Index,
        changes in prop::collection::vec(any::<(Index, u8)>(), 1..4),
        cut: Index,
    ) {
        let whole = sample.get(&SAMPLES);
        prop_assert!(decode_all(whole) > 0);
        prop_assert!(message::decode::<Envelope>(&whole[..cut.index(whole.len())]).is_err());
        let mut changed = whole.clone();
        changes.iter().for_each(|(at, byte)| *at.get_mut(&mut changed) = *byte);
        decode_all(&changed);
    }

    #[test]
    fn a_newer_version_is_refused_by_name(rest: Vec<u8>) {
        let bytes = [&[2], &rest[..]].concat();
        decode_all(&bytes);
        let error = message::decode::<Envelope>(&bytes).err().unwrap();
        prop_assert!(error.to_string().contains("format version 2"));
    }
}
