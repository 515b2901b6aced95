//! Collections, and what their keys may sign.

use tracedoor_crypto::{
    period::KeyPeriod,
    segment::{Salt, Slot},
};

use super::*;
use crate::amendment::{Change, Clause, Objection};

#[test]
fn a_collection_needs_its_owners_signature_and_its_own() {
    let mut study = Study::new();
    let hospital = study.enrol();
    let thief = study.enrol();
    let (own, collection) = hospital.collection(study.id(), 0);
    let ledger = study.ledger();
    ledger.takes(&hospital.contributes(&own, collection.clone()));
    ledger.refuses(&thief.contributes(&own, collection.clone()), Refusal::BadSignature);
    let claimed = Collection { owner: thief.id(), ..collection.clone() };
    ledger.refuses(&thief.contributes(&thief.key, claimed), Refusal::BadSignature);
    let nowhere = Collection { project: ProjectId(random()), ..collection.clone() };
    ledger.refuses(&hospital.contributes(&own, nowhere), Refusal::UnknownProject);
    let past = Collection { until: at(0), ..collection };
    ledger.refuses(&hospital.contributes(&own, past), Refusal::EndHasPassed);
}

#[test]
fn a_collection_cannot_sign_for_another_owner() {
    let mut study = Study::new();
    let (parent, own, _) = study.contributor();
    let (other, others, collection) = study.contributor();
    let targets = [&parent.key, &other.key, &others];
    let segments = targets.map(|key| study.upload(key, 0));
    let ledger = study.ledger();
    for (key, segment) in targets.into_iter().zip(segments) {
        let manifest = WORLD.segment(key, 1).manifest.body;
        ledger.refuses(&WORLD.in_custody(&own, manifest).into(), Refusal::BadSignature);
        let erasing = |owner| signed_with(&own, Erasure { owner, segment, slots: vec![Slot(0)] });
        ledger.refuses(&erasing(id_of(key)), Refusal::BadSignature);
        ledger.refuses(&erasing(id_of(&own)), Refusal::UnknownSegment);
    }
    let withdrawing = |owner| signed_with(&own, Withdrawal { owner, collection: collection.id });
    ledger.refuses(&withdrawing(other.id()), Refusal::BadSignature);
    ledger.refuses(&withdrawing(id_of(&own)), Refusal::UnknownCollection);
    ledger.refuses(&parent.withdraws(&others), Refusal::UnknownCollection);
    let adopted = Collection { owner: parent.id(), sequence: 1, ..collection };
    ledger.refuses(&parent.contributes(&others, adopted), Refusal::UnknownCollection);
}

#[test]
fn a_collection_is_no_enrolled_owner_and_no_owner_is_a_collection() {
    let mut study = Study::new();
    let (parent, own, _) = study.contributor();
    let posing = Hospital::with(own.clone());
    let (nested_key, nested) = posing.collection(study.id(), 0);
    let ledger = study.ledger();
    ledger.refuses(&posing.signs(posing.project()), Refusal::UnknownOwner);
    ledger.refuses(&posing.contributes(&nested_key, nested), Refusal::UnknownOwner);
    ledger.refuses(&WORLD.signed(0, OwnerRevoked { owner: posing.id() }), Refusal::UnknownOwner);
    ledger.refuses(&WORLD.signed(0, WORLD.owner(&own)), Refusal::AlreadyRegistered);
    for key in [&parent.key, &own] {
        let taken = Collection { id: id_of(key), ..study.steward.collection(study.id(), 0).1 };
        ledger.refuses(&study.steward.contributes(key, taken), Refusal::AlreadyRegistered);
    }
}

#[test]
fn a_collection_takes_segments_until_its_own_end_which_its_owner_can_move() {
    let mut study = Study::new();
    study.revise(Project { ends: at(3 * END), ..study.project.revised() });
    let (hospital, own, collection) = study.contributor();
    study.upload(&own, 0);
    assert_eq!(study.state().owner(hospital.id()).unwrap().unwrap().segments, 0);
    study.it.pass_to(at(END));
    let next = WORLD.segment(&own, 1).into();
    study.ledger().refuses(&next, Refusal::CollectionEnded);
    assert_eq!(study.catalogue().searched(Some(study.id()), at(END)), []);

    let later = Collection { sequence: 1, until: at(2 * END), ..collection };
    for other in [Collection { sequence: 2, ..later }, Collection { generation: 1, ..later }] {
        study.ledger().refuses(&hospital.contributes(&own, other), Refusal::Overtaken);
    }
    study.commit(hospital.contributes(&own, later));
    study.ledger().takes(&next);
    assert_eq!(study.catalogue().searched(Some(study.id()), at(END)), [id_of(&own)]);
}

#[test]
fn a_withdrawal_voids_one_collection_for_good_and_a_later_generation_starts_afresh() {
    let mut study = Study::new();
    let (hospital, own, collection) = study.contributor();
    let segment = study.upload(&own, 0);
    study.upload(&hospital.key, 0);
    let (next_key, next) = hospital.collection(study.id(), 1);
    let again = hospital.contributes(&next_key, next.clone());
    study.ledger().refuses(&again, Refusal::Overtaken);
    study.commit(hospital.withdraws(&own));

    let ledger = study.ledger();
    let standing = |listed: &ListedSegment| (listed.void, listed.erased.len());
    assert!(study.catalogue().segments().iter().map(standing).eq([(true, 10), (false, 0)]));
    let is_erased = |key| study.state().is_erased_owner(id_of(key)).unwrap();
    assert!(is_erased(&own) && !is_erased(&hospital.key));
    ledger.refuses(&WORLD.segment(&own, 1).into(), Refusal::CollectionEnded);
    ledger
        .refuses(&signed_with(&own, Void { owner: id_of(&own), segment }), Refusal::UnknownSegment);
    let revived = Collection { sequence: 1, ..collection };
    ledger.refuses(&hospital.contributes(&own, revived), Refusal::CollectionEnded);
    let same_generation = Collection { generation: 0, ..next };
    ledger.refuses(&hospital.contributes(&next_key, same_generation), Refusal::Overtaken);

    study.commit(again);
    let catalogue = study.catalogue();
    assert_eq!(catalogue.contribution(hospital.id(), study.id()).unwrap().entry.generation, 1);
    assert_eq!(catalogue.searched(Some(study.id()), at(0)), [id_of(&next_key)]);
}

#[test]
fn the_parent_is_what_is_revoked_and_erased() {
    let mut study = Study::new();
    let (hospital, own, _) = study.contributor();
    let (_, others, _) = study.contributor();
    let segments = [&own, &others].map(|key| study.upload(key, 0));
    study.revoke(hospital.id());
    let ledger = study.ledger();
    ledger.refuses(&WORLD.segment(&own, 1).into(), Refusal::OwnerRevoked);
    ledger.takes(&hospital.withdraws(&own));
    let alone = WORLD.signed(0, study.it.with_clauses([Clause::EraseOwner(id_of(&own))]));
    ledger.refuses(&alone, Refusal::Amendment(Objection::OwnerNotRevoked));

    study.it.enact(Clause::EraseOwner(hospital.id()));
    let catalogue = study.catalogue();
    assert_eq!(segments.map(|id| catalogue.segment(id).unwrap().erased.len()), [10, 0]);
    let is_erased = |key| study.state().is_erased_owner(id_of(key)).unwrap();
    assert!(is_erased(&own) && !is_erased(&others));
    assert_eq!(catalogue.parent(id_of(&own)), hospital.id());
    assert!(!catalogue.owners().contains_key(&id_of(&own)));
}

#[test]
fn each_project_and_the_pool_know_only_the_periods_of_their_own_segments() {
    let mut study = Study::new();
    let (hospital, own, _) = study.contributor();
    study.it.amend(Change { key_period: "1d".parse().ok(), ..study.it.none() });
    let periods = study.ledger().chain().roster().policy.periods.unwrap();
    let mut upload = |key: &SigningKey, time| {
        study.it.pass_to(at(time));
        let salt = Salt::new(Some(periods.at(at(time))), &mut OsRng);
        let manifest = Manifest { salt, ..WORLD.segment(key, 0).manifest.body };
        study.commit(WORLD.in_custody(key, manifest).into());
        periods.at(at(time))
    };
    let expected = [upload(&hospital.key, 2 * DAY), upload(&own, 4 * DAY)];
    study.commit(hospital.withdraws(&own));
    for (project, period) in [None, Some(study.id())].into_iter().zip(expected) {
        assert_eq!(Vec::<KeyPeriod>::from_iter(study.catalogue().periods_in(project)), [period]);
        assert_eq!(study.state().periods_in(project).unwrap(), [period].into());
    }
}
