//! Who may change a project, and add its readers.

use super::*;

#[test]
fn only_an_enrolled_owner_creates_a_project_and_only_with_a_key_of_its_own() {
    let mut study = Study::new();
    let owner = study.enrol();
    let ledger = study.ledger();
    ledger.takes_only_from(&owner.key, owner.project());
    let stranger = Hospital::with(new_key());
    ledger.refuses(&stranger.signs(stranger.project()), Refusal::UnknownOwner);
    let copied = Project { epoch: study.project.epoch.clone(), ..owner.project() };
    ledger.refuses(&owner.signs(copied), Refusal::Malformed);
    study.revoke(owner.id());
    study.ledger().refuses(&owner.signs(owner.project()), Refusal::OwnerRevoked);
}

#[test]
fn a_first_entry_starts_at_the_beginning_and_has_a_purpose_and_a_future() {
    let study = Study::new();
    let steward = &study.steward;
    let new = || steward.project();
    let longest = "é".repeat(Project::MAX_PURPOSE_BYTES / 2);
    study.ledger().takes(&steward.signs(Project { purpose: longest.clone(), ..new() }));
    for malformed in [
        Project { purpose: longest + ".", ..new() },
        Project { purpose: " \n".into(), ..new() },
        Project { sequence: 1, ..new() },
        Project { ended: true, ..new() },
        Project { epoch: steward.steward().begin(Epoch(1), &mut OsRng), ..new() },
        Project { carried: CarryOver { of: 1, ..CarryOver::default() }, ..new() },
    ] {
        study.ledger().refuses(&steward.signs(malformed), Refusal::Malformed);
    }
    study.ledger().refuses(&steward.signs(Project { ends: at(0), ..new() }), Refusal::EndHasPassed);
}

#[test]
fn a_look_alike_steward_makes_another_project_and_has_no_say_in_this_one() {
    let mut study = Study::new();
    let double = study.enrol();
    let imitation = double.project();
    assert!(imitation.name == study.project.name && imitation.project() != study.id());
    study.commit(double.signs(imitation.clone()));

    let ledger = study.ledger();
    let taken_over = Project { steward: double.id(), ..double.next_epoch(&study.project, 0) };
    ledger.refuses(&double.signs(taken_over), Refusal::NotSteward);
    let readers =
        NewReaders { project: study.id(), ..double.readers(&imitation, 0, &[&new_user_key()]) };
    ledger.refuses(&double.signs(readers), Refusal::NotSteward);
    ledger.takes(&double.record_under(imitation.project(), &imitation));
    let disguised = double.record_under(study.id(), &imitation);
    ledger.refuses(&disguised, Refusal::WrongProjectEpoch(Epoch::FIRST));
}

#[test]
fn the_ca_cannot_add_a_reader_or_replace_the_projects_key() {
    let mut study = Study::new();
    let readers = study.steward.readers(&study.project, 0, &[&new_user_key()]);
    study.ledger().takes_only_from(&study.steward.key, readers.clone());
    study.ledger().takes_only_from(&study.steward.key, study.steward.next_epoch(&study.project, 0));

    // It can enrol its own key as an owner's, but not the steward's again.
    let ca = Hospital::with(WORLD.keys(0).key.clone());
    study.commit(WORLD.signed(0, WORLD.owner(&ca.key)));
    let ledger = study.ledger();
    ledger.refuses(&ca.signs(NewReaders { steward: ca.id(), ..readers }), Refusal::NotSteward);
    ledger.refuses(&WORLD.signed(0, WORLD.owner(&study.steward.key)), Refusal::AlreadyRegistered);
}

#[test]
fn a_revision_follows_the_last_and_keeps_the_name_and_the_purpose() {
    let study = Study::new();
    let steward = &study.steward;
    let next = || study.project.revised();
    let refuses = |project: Project, why| study.ledger().refuses(&steward.signs(project), why);
    study.ledger().takes(&steward.signs(Project { ends: at(END / 2), ..next() }));
    refuses(Project { id: Some(ProjectId(random())), ..next() }, Refusal::UnknownProject);
    refuses(Project { sequence: 0, ..next() }, Refusal::Overtaken);
    refuses(Project { sequence: 2, ..next() }, Refusal::Overtaken);
    refuses(Project { name: "Gout".parse().unwrap(), ..next() }, Refusal::Malformed);
    refuses(Project { purpose: "marketing".into(), ..next() }, Refusal::Malformed);
    refuses(
        Project { carried: CarryOver { of: 1, ..next().carried }, ..next() },
        Refusal::Malformed,
    );
    for epoch in [Epoch(0), Epoch(2)] {
        let epoch = steward.steward().begin(epoch, &mut OsRng);
        refuses(Project { epoch, ..next() }, Refusal::Malformed);
    }
    let note = Blob(vec![0; CarryOver::MAX_NOTE_BYTES + 1]);
    for carried in [CarryOver { kept: 1, ..next().carried }, CarryOver { note, ..next().carried }] {
        refuses(Project { carried, ..steward.next_epoch(&study.project, 0) }, Refusal::Malformed);
    }
}

#[test]
fn entries_that_a_restore_has_lost_do_not_follow_the_stewards_new_epoch() {
    let mut study = Study::new();
    let lost = study.steward.next_epoch(&study.project, 0);
    let lost_readers = study.steward.readers(&lost, 0, &[&new_user_key()]);
    let lost_next = study.steward.next_epoch(&lost, 0);
    study.revise(study.steward.next_epoch(&study.project, 0));

    let ledger = study.ledger();
    ledger.refuses(&study.steward.signs(lost_readers), Refusal::WrongProjectEpoch(Epoch(1)));
    ledger.refuses(&study.steward.signs(lost_next), Refusal::Overtaken);
    ledger.takes(&study.steward.signs(study.steward.next_epoch(&study.project, 0)));
}

#[test]
fn readers_extend_the_latest_roll_and_an_epoch_drops_none_that_its_steward_has_not_seen() {
    let mut study = Study::new();
    let users = [(); 3].map(|()| new_user_key());
    let admit = |study: &Study, before, users: &[&UserKey]| {
        study.steward.signs(study.steward.readers(&study.project, before, users))
    };
    let first = study.commit(admit(&study, 0, &[&users[0], &users[1]]));
    study.ledger().refuses(&admit(&study, 0, &[&users[2]]), Refusal::Overtaken);
    let late = admit(&study, 2, &[&users[2]]);
    study.ledger().takes(&late);
    let unaware = study.steward.next_epoch(&study.project, 0);
    study.ledger().refuses(&study.steward.signs(unaware), Refusal::Overtaken);

    let begun = study.revise(study.steward.next_epoch(&study.project, 2));
    study.ledger().refuses(&late, Refusal::WrongProjectEpoch(Epoch(1)));
    study.revise(Project { ends: at(2 * END), ..study.project.revised() });
    let readers = |epoch| study.state().readers(study.id(), Epoch(epoch)).unwrap();
    assert_eq!((readers(0).count(), readers(0).entries), (2, vec![first.id()]));
    assert_eq!(readers(1), EpochReaders::default());
    let catalogue = study.catalogue();
    let starts = [0, 1, 2].map(|epoch| catalogue.epoch_entry(study.id(), Epoch(epoch)));
    assert_eq!(starts, [Some(study.id().into()), Some(begun.id()), None]);
}

#[test]
fn rows_are_sorted_proved_and_few() {
    let study = Study::new();
    let user = new_user_key();
    let good = study.steward.readers(&study.project, 0, &[&user, &new_user_key()]);
    let mut bad = [(); 5].map(|()| good.clone());
    bad[0].rows.reverse();
    bad[1].rows.clear();
    bad[2].rows[0].credential = WORLD.ca().issue(Epoch::FIRST, &user.point()).unwrap();
    bad[3].note = Blob(vec![0; 4 * NewReaders::NOTE_BYTES_PER_ROW + 1]);
    bad[4].rows = vec![good.rows[0].clone(); NewReaders::MAX_ROWS + 1];
    bad[4].rows.iter_mut().for_each(|row| row.tag.0 = random());
    bad[4].rows.sort_by_key(|row| row.tag);
    for readers in bad {
        study.ledger().refuses(&study.steward.signs(readers), Refusal::Malformed);
    }
}

#[test]
fn nothing_reopens_a_project_whether_its_time_its_steward_or_a_revocation_ended_it() {
    let endings: [fn(&mut Study); 3] = [
        |study| drop(study.it.pass_to(at(END))),
        Study::end,
        |study| study.revoke(study.steward.id()),
    ];
    for end in endings {
        let mut study = Study::new();
        let (hospital, own, collection) = study.contributor();
        assert!(!study.catalogue().project(study.id()).unwrap().has_ended(at(END - 1)));
        end(&mut study);
        let ledger = study.ledger();
        let steward = &study.steward;
        assert!(
            study.catalogue().project(study.id()).unwrap().has_ended(ledger.chain().summary().time)
        );
        for entry in [
            steward.signs(steward.readers(&study.project, 0, &[&new_user_key()])),
            study.record(),
            hospital
                .contributes(&own, Collection { sequence: 1, until: at(2 * END), ..collection }),
            WORLD.segment(&own, 0).into(),
        ] {
            ledger.refuses(&entry, Refusal::ProjectEnded);
        }
        let reopened = Project { ends: at(2 * END), ended: false, ..study.project.revised() };
        let verdict = ledger.judge(&steward.signs(reopened));
        assert!(matches!(verdict, Err(Refusal::ProjectEnded | Refusal::OwnerRevoked)));
        ledger.takes(&hospital.withdraws(&own));
    }
}
