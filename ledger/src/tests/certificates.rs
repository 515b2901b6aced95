//! Certificates, receipts and evidence.

use tracedoor_crypto::signature::Signature;

use super::*;

const NO_QUORUM: &str = "its certificate lacks a quorum of distinct validators";
const NOT_SIGNED: &str = "its header is not the one that its certificate signs";

fn header() -> Header {
    Ledger::new().build(&[]).header
}

fn precommit(header: &Header) -> Vote {
    Vote { step: Step::Precommit, height: header.height, round: 0, block: Some(header.hash()) }
}

fn sign(member: u16, vote: Vote) -> Signature {
    WORLD.keys(member).key.sign(&vote.message(genesis().chain()))
}

#[test]
fn a_certificate_needs_more_than_two_thirds_of_the_validators() {
    for (world, quorum) in [(&*WORLD, 3), (&*ELSEWHERE, 5)] {
        let header = Header { chain: world.genesis.chain(), ..header() };
        let mut certified = Certified { certificate: world.certify(&header), header };
        certified.certificate.signatures.truncate(quorum);
        assert_eq!(certified.verify(world.genesis.roster()), Ok(()));
        certified.certificate.signatures.pop();
        assert_eq!(fault(certified.verify(world.genesis.roster())), NO_QUORUM);
    }
}

#[test]
fn a_validator_counts_once() {
    let header = header();
    for members in [[0, 1, 1], [0, 1, 0]] {
        let signatures = members.map(|m| (MemberId(m), sign(m, precommit(&header)))).to_vec();
        let certificate = Certificate { round: 0, signatures };
        assert_eq!(fault(certificate.verify(genesis().roster(), &header)), NO_QUORUM);
    }
}

#[test]
fn every_signature_is_its_members_precommit_for_this_block_round_and_chain() {
    let header = header();
    let vote = precommit(&header);
    let last_ones = [
        (3, sign(3, Vote { step: Step::Prevote, ..vote })),
        (3, sign(3, Vote { round: 1, ..vote })),
        (3, sign(3, Vote { height: Height(2), ..vote })),
        (3, sign(3, Vote { block: None, ..vote })),
        (3, WORLD.keys(3).key.sign(&vote.message(ELSEWHERE.genesis.chain()))),
        (3, sign(2, vote)),
        (4, sign(3, vote)),
    ];
    for (member, signature) in last_ones {
        let mut certificate = WORLD.certify(&header);
        certificate.signatures[3] = (MemberId(member), signature);
        assert_eq!(fault(certificate.verify(genesis().roster(), &header)), NOT_SIGNED);
    }
    let relabelled = Certificate { round: 1, ..WORLD.certify(&header) };
    assert_eq!(fault(relabelled.verify(genesis().roster(), &header)), NOT_SIGNED);
}

#[test]
fn a_header_of_another_chain_is_refused_whoever_signed_it() {
    let header = Header { chain: ELSEWHERE.genesis.chain(), ..header() };
    let outcome = WORLD.certify(&header).verify(genesis().roster(), &header);
    assert_eq!(fault(outcome), "it is from another network than this genesis's");
}

#[test]
fn each_committed_entry_has_a_receipt_that_is_for_no_other() {
    let ledger = Ledger::of_every_kind();
    for (entry, _) in ledger.entries() {
        let receipt = ledger.receipt(entry);
        assert_eq!(receipt.verify_for(genesis(), entry.id()), Ok(()));
        let other = receipt.verify_for(genesis(), EntryId(random()));
        assert_eq!(fault(other), "the receipt is for another entry");
    }
    let (block, certificate) = &ledger.blocks[0];
    assert_eq!(Receipt::new(block, certificate, 2), None);
}

#[test]
fn a_receipt_needs_a_path_to_a_certified_header() {
    let mut ledger = Ledger::new();
    let user = new_user();
    let entry = WORLD.signed(0, user.clone());
    let absent = WORLD.keyword("gout");
    let uncommitted = ledger.build(&[&absent]);
    ledger.commit(&[&entry]);
    let receipt = ledger.receipt(&entry);
    for entry in [absent.clone(), WORLD.signed(1, user)] {
        let outcome = Receipt { entry, ..receipt.clone() }.verify(genesis());
        assert_eq!(fault(outcome), "it does not hold the entry that the receipt shows");
    }
    let invented = Receipt::new(&uncommitted, &receipt.certificate, 0).unwrap();
    assert_eq!(fault(invented.verify_for(genesis(), absent.id())), NOT_SIGNED);
}

#[test]
fn evidence_holds_only_for_two_votes_of_one_member_in_one_step() {
    let vote = precommit(&header());
    let holds = |votes: [(u16, Vote); 2]| {
        let votes = votes.map(|(signer, vote)| (vote, sign(signer, vote)));
        Evidence { member: MemberId(1), votes }.holds(genesis())
    };
    let nil = Vote { block: None, ..vote };
    assert!(holds([(1, vote), (1, nil)]));
    assert!(holds([(1, vote), (1, Vote { block: Some(BlockHash(random())), ..vote })]));
    let honest = [
        vote,
        Vote { round: 1, ..nil },
        Vote { height: Height(2), ..nil },
        Vote { step: Step::Prevote, ..nil },
    ];
    assert!(honest.into_iter().all(|second| !holds([(1, vote), (1, second)])));
    assert!(!holds([(1, vote), (2, nil)]) && !holds([(2, vote), (1, nil)]));
}
