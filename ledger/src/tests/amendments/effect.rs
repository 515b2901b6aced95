//! When an agreed amendment takes effect, and which deals count.

use tracedoor_crypto::{
    format::Version,
    hash::{Hasher, Label},
};

use super::*;

/// The term ends when `last` is ready after the `others`, and no sooner.
#[track_caller]
fn waits_for(it: &mut Consortium, change: Change, others: &[u16], last: u16) {
    let term = it.term();
    it.agree(change);
    it.prepare();
    it.ready(others);
    assert_eq!(it.term(), term);
    assert!(it.waiting_for().contains(&last));
    it.ready(&[last]);
    assert_eq!(it.term(), term + 1);
}

#[test]
fn it_waits_for_more_than_two_thirds_of_the_next_members_and_no_more() {
    let it = &mut Consortium::new();
    waits_for(it, it.moving("east"), &[3, 1], 0);
    let newcomers = ["fifth", "sixth"].map(|name| it.applicant(name, &[]));
    waits_for(it, Change { joining: newcomers.into(), ..it.none() }, &[4, 5, 0, 1], 2);
}

#[test]
fn it_waits_for_every_newcomer() {
    let it = &mut Consortium::new();
    let newcomer = it.applicant("fifth", &[]);
    waits_for(it, it.none().with(newcomer), &[0, 1, 2, 3], 4);
}

#[test]
fn it_waits_for_a_member_that_gains_a_role_but_not_for_one_that_loses_one() {
    let it = &mut Consortium::new();
    waits_for(it, it.none().roles(0, &[Ca, Cs, Tracer]), &[1, 2, 3], 0);
    waits_for(it, it.none().roles(0, &[Ca, Tracer]), &[1, 2], 3);
}

#[test]
fn it_waits_for_every_next_holder() {
    let it = &mut Consortium::new();
    it.agree(Change { tgc_threshold: 1, ..it.none() });
    it.prepare();
    it.ready(&[0, 1, 2]);
    assert_eq!((it.term(), it.waiting_for()), (0, vec![3]));
    // To be ready is not enough: it must have its share.
    it.post(3, it.listing(3, Key::Tgc, &[3]));
    assert_eq!((it.term(), it.waiting_for()), (0, vec![3]));
    it.ready(&[3]);
    assert_eq!(it.term(), 1);
}

#[test]
fn a_server_leaves_only_once_another_is_ready() {
    let it = &mut Consortium::new();
    waits_for(it, it.none().roles(2, &[Tgc, Tracer]), &[0, 1, 2], 3);
    waits_for(it, it.moving("east"), &[0, 1], 2);
}

#[test]
fn it_waits_for_each_key_that_is_dealt_again() {
    let it = &mut Consortium::new();
    it.agree(it.refresh());
    it.enlist(&[0, 1, 2, 3]);
    it.deal(Key::Tgc, &[1, 2]);
    it.deal(Key::Tracer, &[1]);
    it.ready(&[0, 1, 2, 3]);
    assert_eq!((it.term(), it.waiting_for()), (0, vec![0, 2]));
    it.deal(Key::Tracer, &[0]);
    it.ready(&[0, 1, 2]);
    assert_eq!((it.counted(Key::Tgc), it.counted(Key::Tracer)), (vec![1, 2], vec![1, 0]));
}

#[test]
fn the_first_k_deals_in_the_ledgers_order_count() {
    let it = &mut Consortium::new();
    it.agree(Change { tgc_threshold: 3, ..it.none() });
    it.enlist(&[1, 2, 3]);
    it.deal(Key::Tgc, &[3, 1, 2]);
    it.ready(&[1, 2, 3]);
    assert_eq!((it.counted(Key::Tgc), it.roster().threshold(Tgc)), (vec![3, 1], 3));
}

#[test]
fn a_dealer_that_cheats_one_recipient_is_not_counted() {
    let it = &mut Consortium::new();
    it.agree(Change { tgc_threshold: 3, ..it.none() });
    it.enlist(&[1, 2, 3]);
    let mut deal = it.dealing(Key::Tgc, 1);
    deal.dealing.cheat(2, &it.dealing(Key::Tgc, 1).dealing);
    it.post(1, deal);
    it.deal(Key::Tgc, &[2]);
    it.ready(&[0, 1, 2, 3]);
    assert_eq!((it.term(), it.waiting_for()), (0, vec![3]));
    it.deal(Key::Tgc, &[3]);
    it.ready(&[1, 2, 3]);
    assert_eq!(it.counted(Key::Tgc), [2, 3]);
}

/// Gives a tracer another registry key, to which its deals will be true.
fn falsify_registry_key(it: &mut Consortium, tracer: u16) {
    let secrets = it.secrets.get_mut(&MemberId(tracer)).unwrap();
    let mut json = serde_json::json!(secrets.tracer);
    json["registry"] = serde_json::json!(random::<32>());
    secrets.tracer = serde_json::from_str(&json.to_string()).unwrap();
}

#[test]
fn the_tracers_that_count_agree_on_the_registry_key() {
    let it = &mut Consortium::new();
    falsify_registry_key(it, 0);
    it.amend(Change { tracer_threshold: 3, ..it.none() });
    assert_eq!(it.counted(Key::Tracer), [1, 2]);

    falsify_registry_key(it, 0);
    it.agree(Change { tracer_threshold: 2, ..it.none() });
    it.prepare();
    it.ready(&[0, 1, 2, 3]);
    assert_eq!((it.term(), it.waiting_for()), (1, vec![0, 1, 2]));
}

#[test]
fn every_founder_can_be_replaced_and_the_stored_state_gives_the_same_chain() {
    let it = &mut Consortium::new();
    for founder in [3, 2, 1, 0] {
        let member = genesis().roster().member(MemberId(founder)).unwrap();
        let roles = Vec::from_iter(member.roles.iter().copied());
        let newcomer = it.applicant(&member.name.to_string(), &roles);
        it.amend(it.none().without(founder).with(newcomer));
    }
    assert!(it.roster().ids().eq([4, 5, 6, 7].map(MemberId)));
    let lineage = tracedoor_config::Lineage::new(genesis(), &it.ledger.handovers()).unwrap();
    let stored = Chain::load(WORLD.genesis.clone(), it.ledger.audit.state()).unwrap();
    assert_eq!((stored.docket(), stored.terms().all()), (it.docket(), lineage.terms().all()));
}

#[test]
fn a_ledger_that_was_never_amended_holds_nothing_that_format_1_lacks() {
    let ledger = Ledger::of_format_1();
    let mut audit = Ledger::new().audit;
    let keys = (0..4).map(|member| WORLD.keys(member).key.verifying_key());
    let founders = keys.fold(Hasher::new(Label::Validators), Hasher::put).finish();
    let first_new_key = tracedoor_crypto::encoding::encode(&state::Key::Docket);
    assert_eq!(first_new_key, [9]);
    for (block, certificate) in &ledger.blocks {
        let changes = audit.push(block, certificate).unwrap();
        assert!(changes.writes.keys().all(|key| *key < first_new_key));
        assert_eq!((block.header.version, block.header.validators), (Version::FIRST, founders));
    }
}
