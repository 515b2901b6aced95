use std::time::Duration;

use tempfile::TempDir;
use tracedoor_crypto::{Bytes, signature::Signature};
use tracedoor_ledger::{Vote, testing::World};

use super::*;
use crate::{message::Status, sightings::Sightings};

const ME: MemberId = MemberId(0);
const BLOCK: Option<BlockHash> = Some(BlockHash(Bytes::ZERO));

struct Fixture(World, TempDir);

impl Fixture {
    fn new() -> Self {
        Self(World::new(4), TempDir::new().unwrap())
    }

    fn open(&self, tip: u64) -> (Guard, Option<Doubt>) {
        let me = (ME, self.0.keys(ME.0).key.verifying_key());
        Guard::open(self.1.path(), self.0.genesis.chain(), me, Height(tip)).unwrap()
    }

    fn edit(&self, edit: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = fs::read(self.1.path().join(JOURNAL)).unwrap();
        edit(&mut bytes);
        fs::write(self.1.path().join(JOURNAL), bytes).unwrap();
    }

    /// `peers` are the others' tips, and whether they have heard this member above them.
    fn lifts(&self, doubt: &mut Doubt, peers: &[(u64, bool)], tip: u64, stalled: u64) -> bool {
        let mut sightings = Sightings::default();
        for (member, &(tip, heard)) in MemberId::all().skip(1).zip(peers) {
            sightings.hear(Status {
                member,
                tip: Height(tip),
                wanted: Height(0),
                heard: heard.into(),
            });
        }
        doubt.lifts(
            (self.0.genesis.roster(), ME),
            &sightings,
            Height(tip),
            Duration::from_secs(stalled),
        )
    }
}

fn prevote(member: MemberId, height: u64) -> Record {
    let vote = Vote { step: Step::Prevote, height: Height(height), round: 0, block: BLOCK };
    Record::Vote(SignedVote { member, vote, signature: Signature(Bytes::ZERO) })
}

fn sign(guard: &mut Guard, height: u64) {
    guard.begin(Height(height));
    guard.append(Height(height), prevote(MemberId(1), height));
    assert!(!guard.must_flush());
    guard.append(Height(height), prevote(ME, height));
    assert!(guard.must_flush());
    guard.flush().unwrap();
}

#[test]
fn the_key_is_refused_for_a_second_vote_and_for_an_earlier_height() {
    let fixture = Fixture::new();
    let (mut guard, doubt) = fixture.open(0);
    assert_eq!(doubt, None);
    [4, 5].into_iter().for_each(|height| sign(&mut guard, height));
    let (mut guard, doubt) = fixture.open(0);
    assert_eq!(
        (doubt, guard.replay(Height(5))),
        (None, &[prevote(MemberId(1), 5), prevote(ME, 5)][..])
    );
    let asked = [(5, 0, None), (5, 0, BLOCK), (4, 1, None), (5, 1, None), (5, 1, BLOCK)];
    let given = asked
        .map(|(at, round, block)| guard.permits((Height(at), round, Some(Step::Prevote)), block));
    assert_eq!(given, [false, true, false, true, false]);
}

#[test]
fn the_journal_does_not_grow_with_the_ledger() {
    let fixture = Fixture::new();
    let (mut guard, _) = fixture.open(0);
    for height in 1..40 {
        guard.begin(Height(height));
        (0..1000).for_each(|_| guard.append(Height(height), prevote(ME, height)));
        guard.flush().unwrap();
    }
    assert!(fs::metadata(fixture.1.path().join(JOURNAL)).unwrap().len() < 2 * COMPACT_BYTES as u64);
    assert_eq!(fixture.open(38).0.replay(Height(39)).len(), 1000);
}

#[test]
fn a_torn_end_is_doubted_over_restarts_until_the_doubt_is_ended() {
    let fixture = Fixture::new();
    let (mut guard, _) = fixture.open(0);
    [4, 5].into_iter().for_each(|height| sign(&mut guard, height));
    fixture.edit(|bytes| bytes.truncate(bytes.len() - 1));
    assert_eq!(fixture.open(4).1.unwrap().wanted(), Height(5));
    let (mut guard, doubt) = fixture.open(0);
    assert_eq!(doubt.unwrap().wanted(), Height(5));
    guard.resume_at(Height(6)).unwrap();
    let (guard, doubt) = fixture.open(0);
    assert_eq!((guard.floor(), doubt), (Height(6), None));
}

#[test]
fn a_damaged_or_missing_journal_counts_as_a_restore() {
    let damaged = Fixture::new();
    let missing = Fixture::new();
    sign(&mut damaged.open(0).0, 1);
    damaged.edit(|bytes| bytes[30] ^= 1);
    assert_eq!([damaged.open(0).1, missing.open(1).1], [Some(Doubt::restored()); 2]);
}

#[test]
fn a_restored_member_sits_out_two_heights_beyond_what_enough_others_have() {
    let fixture = Fixture::new();
    let mut doubt = Doubt::restored();
    assert!(!fixture.lifts(&mut doubt, &[(0, false), (7, false), (7, false)], 0, 60));
    assert_eq!(doubt.wanted(), UNSURE);
    let peers = [(u64::MAX, false), (7, false), (7, false)];
    assert_eq!(
        [7, 8, 9].map(|tip| fixture.lifts(&mut doubt, &peers, tip, 60)),
        [false, false, true]
    );
}

#[test]
fn on_a_stuck_network_a_restored_member_signs_only_if_nobody_has_heard_it() {
    let fixture = Fixture::new();
    let lifts = |peers: &[_], stalled| fixture.lifts(&mut Doubt::restored(), peers, 7, stalled);
    assert!(lifts(&[(7, false); 3], 60));
    assert!(!lifts(&[(7, false); 3], 1));
    assert!(!lifts(&[(7, false); 2], 60));
    assert!(!lifts(&[(7, false), (7, false), (7, true)], 60));
}

/// Whether a restored member signs on a stuck network. `abstaining` of its `present` peers, who
/// are all at `tip`, were restored too.
fn lifts_beside(
    fixture: &Fixture,
    doubt: &mut Doubt,
    tip: u64,
    present: u16,
    abstaining: u16,
) -> bool {
    let mut sightings = Sightings::default();
    for member in (1..=present).map(MemberId) {
        let wanted = if member.0 <= abstaining { UNSURE } else { Height(0) };
        sightings.hear(Status { member, tip: Height(tip), wanted, heard: 0 });
    }
    doubt.lifts((fixture.0.genesis.roster(), ME), &sightings, Height(tip), Duration::from_secs(60))
}

#[test]
fn restored_members_do_not_tell_each_other_where_the_ledger_ends() {
    let fixture = Fixture::new();
    let mut doubt = Doubt::restored();
    for tip in [0, 2, 7, 9] {
        assert!(!lifts_beside(&fixture, &mut doubt, tip, 2, 2));
        assert_eq!(doubt.unsigned_from(), None);
    }
    assert!(lifts_beside(&fixture, &mut doubt, 9, 3, 3));
}

#[test]
fn a_restored_member_signs_a_first_block_only_on_the_word_of_more_voters_than_can_lie() {
    let fixture = Fixture::new();
    let lifts = |abstaining| lifts_beside(&fixture, &mut Doubt::restored(), 0, 3, abstaining);
    assert_eq!([3, 2, 1].map(lifts), [false, false, true]);
}

#[test]
fn an_operator_can_give_up_a_members_votes_and_can_end_its_doubt() {
    let fixture = Fixture::new();
    let dir = fixture.1.path();
    sign(&mut fixture.open(0).0, 9);
    assert_eq!(last_reached(dir), Height(8));
    forget_votes(dir).unwrap();
    assert_eq!((last_reached(dir), fixture.open(4).1), (Height(0), Some(Doubt::restored())));
    let me = (ME, fixture.0.keys(ME.0).key.verifying_key());
    vote_above(dir, fixture.0.genesis.chain(), me, Height(4)).unwrap();
    assert_eq!((last_reached(dir), fixture.open(4).1), (Height(4), None));
}

#[test]
fn torn_journals_on_many_members_do_not_stop_the_network_for_good() {
    let fixture = Fixture::new();
    let lifts = |stalled| {
        fixture.lifts(&mut Doubt::torn(Height(7), Height(8)), &[(7, true); 2], 7, stalled)
    };
    assert_eq!([1, 60].map(lifts), [false, true]);
}
