//! The policy `projects`.

use tracedoor_config::{Lineage, Policy};

use super::*;
use crate::amendment::{Change, Clause, Objection};

#[test]
fn there_are_no_projects_until_an_amendment_takes_effect_and_then_earlier_programs_are_outdated() {
    let mut it = Consortium::new();
    let steward = Hospital::enrol(&mut it.ledger);
    let project = steward.signs(steward.project());
    it.amend(Change { quota: 5.try_into().ok(), ..it.none() });
    it.ledger.refuses(&project, Refusal::ProjectsOff);
    assert_eq!(it.ledger.chain().client_format(), Format::AMENDMENTS);
    it.set_projects(Allowed);
    it.ledger.takes(&project);
    assert_eq!(it.ledger.chain().client_format(), Format::CLAUSES);
}

#[test]
fn the_setting_moves_between_its_values_and_outlasts_other_amendments() {
    let mut it = Consortium::new();
    for setting in [Required, Allowed, Required] {
        it.set_projects(setting);
        it.amend(it.moving(&format!("host{}", it.ledger.blocks.len())));
        assert_eq!(it.reloaded().roster().policy.projects, Some(setting));
    }
    let proposing = |settings: &[ProjectPolicy]| {
        WORLD.signed(0, it.with_clauses(settings.iter().copied().map(Clause::Projects)))
    };
    it.ledger.refuses(&proposing(&[Required]), Refusal::Amendment(Objection::NoChange));
    it.ledger.refuses(&proposing(&[Allowed, Required]), Refusal::Malformed);
}

#[test]
fn a_client_follows_no_handover_that_switches_projects_off() {
    let mut it = Consortium::new();
    it.set_projects(Allowed);
    it.amend(it.moving("here"));
    let mut handovers = it.ledger.handovers();
    assert!(Lineage::new(genesis(), &handovers).is_ok());
    let [first, second] = &mut handovers[..] else { unreachable!() };
    second.next.policy = Policy::default();
    second.last.header.validators = second.next.hash();
    second.last.certificate = it.ledger.certify(&first.next, &second.last.header);
    assert!(fault(Lineage::new(genesis(), &handovers)).contains("switches projects off"));
}

#[test]
fn the_cas_key_comes_with_a_proof_just_if_there_are_projects() {
    let mut it = Consortium::new();
    let plain = WORLD.epoch(Epoch(1), 0);
    let proved = NewEpoch { key: WORLD.ca().proved_epoch_key(Epoch(1)), ..plain.clone() };
    it.ledger.refuses(&WORLD.signed(0, proved.clone()), Refusal::Overtaken);
    it.set_projects(Allowed);
    it.ledger.refuses(&WORLD.signed(0, plain), Refusal::Overtaken);
    it.ledger.takes(&WORLD.signed(0, proved.clone()));

    let mut borrowed = serde_json::to_value(WORLD.ca().proved_epoch_key(Epoch(2))).unwrap();
    borrowed["epoch"] = 1.into();
    let key = serde_json::from_value(borrowed).unwrap();
    it.ledger.refuses(&WORLD.signed(0, NewEpoch { key, ..proved }), Refusal::Malformed);
}

#[test]
fn required_closes_the_pool_to_new_documents_and_to_nothing_else() {
    let mut study = Study::new();
    let (hospital, own, _) = study.contributor();
    let segment = study.upload(&hospital.key, 0);
    study.it.set_projects(Required);
    let ledger = study.ledger();
    let with = |postings, documents| {
        let mut manifest = WORLD.segment(&hospital.key, 1).manifest.body;
        manifest.postings.count = postings;
        manifest.documents.count = documents;
        WORLD.in_custody(&hospital.key, manifest).into()
    };
    ledger.refuses(&with(0, 1), Refusal::PoolClosed);
    ledger.refuses(&with(1, 0), Refusal::PoolClosed);
    ledger.takes(&with(0, 0));
    ledger.takes(&WORLD.segment(&own, 0).into());
    ledger.takes(&hospital.signs(Void { owner: hospital.id(), segment }));
    ledger.takes(&WORLD.record());
}

#[test]
fn a_catalogue_without_projects_keeps_its_bytes_and_one_with_them_reads_back() {
    use tracedoor_crypto::encoding::{decode, encode};
    let plain = Ledger::of_format_1().catalogue();
    let earlier = encode(&(1u16, plain.mark(), plain.owners(), plain.segments()));
    assert_eq!(encode(&decode::<Catalogue>(&earlier).unwrap()), earlier);

    let mut study = Study::new();
    let (hospital, own, _) = study.contributor();
    study.upload(&own, 0);
    let read: Catalogue = decode(&encode(&study.catalogue())).unwrap();
    assert_eq!(read.project(study.id()).unwrap().entry, study.project);
    assert_eq!(read.contribution(hospital.id(), study.id()).unwrap().entry.id, id_of(&own));
    assert_eq!(read.positions_of(id_of(&own)), [0]);
}
