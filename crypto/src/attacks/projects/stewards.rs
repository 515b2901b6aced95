//! Attacks on applications, and on what a steward or a contributor derives from its seed.

use std::collections::BTreeSet;

use super::*;
use crate::{
    project::{Reader, ReaderApplication, Steward},
    registry::Table,
    setup::ChainId,
};

#[test]
fn an_application_is_good_for_one_project_chain_row_and_tag_key() {
    let Study { world, project, user, mut rng, .. } = Study::new(70);
    let rng = &mut rng;
    let chain = world.system.chain;
    let table = Table::of_users(chain);
    let row = table.entry(&user.point(), "Ada", rng);
    let application = user.apply_to(chain, project.id, &row, rng).unwrap();
    let (reader, name) = application.verify(chain, project.id, &row).unwrap();
    assert_eq!((reader.point, name), (user.point(), "Ada"));
    assert_eq!(format!("{application:?}"), "[application]");

    let elsewhere = ProjectId(Bytes::ZERO);
    let tag_key = user.tag_key(chain, elsewhere);
    let retagged = ReaderApplication { tag_key, ..application.clone() };
    let other_row = table.entry(&user.point(), "Ada", rng);
    for refused in [
        application.verify(chain, elsewhere, &row),
        application.verify(ChainId(Bytes::ZERO), project.id, &row),
        application.verify(chain, project.id, &other_row),
        retagged.verify(chain, project.id, &row),
    ] {
        assert_eq!(refused.err(), Some(Error::Proof));
    }
}

#[test]
fn an_applicant_cannot_go_by_a_name_that_a_trace_would_not_find() {
    let Study { world, project, user, mut rng, .. } = Study::new(71);
    let rng = &mut rng;
    let chain = world.system.chain;
    let table = Table::of_users(chain);

    // The CA files a second name for the key, under a tag that no trace looks up.
    let mut misfiled = table.entry(&user.point(), "Eve", rng);
    misfiled.tag = table.tag(&UserKey::random(rng).point());
    let application = user.apply_to(chain, project.id, &misfiled, rng).unwrap();
    assert_eq!(application.verify(chain, project.id, &misfiled).err(), Some(Error::RegistryRow));

    // The user proves an application with another name than its row's.
    let row = table.entry(&user.point(), "Ada", rng);
    let mut renamed = user.apply_to(chain, project.id, &row, rng).unwrap();
    renamed.opening.text = "Eve".into();
    renamed.proof = renamed.statement(chain, project.id, &row).prove([&user.0], rng);
    assert_eq!(renamed.verify(chain, project.id, &row).err(), Some(Error::RegistryRow));
}

#[test]
fn a_look_alike_steward_can_neither_claim_nor_use_a_projects_key() {
    let Study { world, project, user, mut rng, .. } = Study::new(72);
    let chain = world.system.chain;
    let other = world.project(&mut rng);
    assert_eq!(project.epoch.verify(chain, project.steward_id), Ok(()));
    assert_eq!(project.epoch.verify(chain, other.steward_id), Err(Error::Proof));
    assert_eq!(project.epoch.verify(ChainId(Bytes::ZERO), project.steward_id), Err(Error::Proof));
    let readers = [user.as_reader(chain, project.id)];
    assert_eq!(other.steward.admit(&project.epoch, &readers), Err(Error::ProjectCredential));

    let note = project.steward.seal_note(project.id, &7u8, &mut rng);
    assert_eq!(project.steward.open_note(project.id, &note), Ok(7u8));
    assert_eq!(project.steward.open_note::<u8>(other.id, &note), Err(Error::Decryption));
    assert_eq!(other.steward.open_note::<u8>(project.id, &note), Err(Error::Decryption));
}

#[test]
fn each_reader_finds_its_own_row_and_rows_of_two_epochs_share_nothing() {
    let Study { world, project, mut rng, .. } = Study::new(73);
    let chain = world.system.chain;
    let users = [(); 6].map(|()| UserKey::random(&mut rng));
    let readers: [Reader; 6] = users.each_ref().map(|user| user.as_reader(chain, project.id));
    let mut tags = BTreeSet::new();
    let mut points = BTreeSet::new();
    for epoch in [0, 0, 1].map(|n| project.steward.begin(Epoch(n), &mut rng)) {
        let rows = project.steward.admit(&epoch, &readers).unwrap();
        assert!(rows.is_sorted_by_key(|row| row.tag));
        tags.extend(rows.iter().map(|row| row.tag));
        points.extend(rows.iter().map(|row| *row.credential.a));
        let user = &users[0];
        for row in rows {
            let is_own = row.tag == user.reader_tag(chain, project.id, epoch.key());
            let accepted = user.accept_as_reader(
                chain,
                project.id,
                project.steward_id,
                &epoch,
                &row.credential,
            );
            assert_eq!(accepted.err(), (!is_own).then_some(Error::ProjectCredential));
        }
        assert!(tags.contains(&user.reader_tag(chain, project.id, epoch.key())));
        assert!(!tags.contains(&user.reader_tag(chain, ProjectId(Bytes::ZERO), epoch.key())));
    }
    assert_eq!((tags.len(), points.len()), (18, 18));
}

#[test]
fn a_rolls_hash_cannot_be_guessed_from_the_salt_of_an_earlier_roll() {
    let Study { project, mut rng, .. } = Study::new(74);
    let steward: &Steward = &project.steward;
    let later = steward.begin(Epoch(1), &mut rng);
    let hash = |(epoch, length, roll)| steward.roll_salt(epoch, length).hash(project.id, &roll);
    let first = &project.epoch;
    let rolls =
        [(first, 1, "a"), (first, 1, "a"), (first, 1, "b"), (first, 2, "a"), (&later, 1, "a")];
    assert_eq!(BTreeSet::from(rolls.map(hash)).len(), 4);
}

#[test]
fn each_collection_has_a_key_and_a_seed_of_its_own() {
    let rng = &mut rng(75);
    let [one, other] = [(); 2].map(|()| OwnerSeed::random(rng));
    let chain = ChainId(Bytes::ZERO);
    let secrets = |(owner, project, generation): (&OwnerSeed, u8, u32)| {
        let (key, seed) = owner.collection(chain, ProjectId(Bytes([project; 32])), generation);
        [*key.seed().expose(), *seed.0.expose()]
    };
    let collections = [(&one, 1, 0), (&one, 1, 0), (&one, 1, 1), (&one, 2, 0), (&other, 1, 0)];
    assert_eq!(BTreeSet::from_iter(collections.map(secrets).concat()).len(), 8);
}
