//! The limits, on a state that has nearly reached each.

use serde::Serialize;
use tracedoor_crypto::{encoding::encode, quota::Day};

use super::*;
use crate::{state::Key, tests::blocks::stored};

/// Judges the entries in one block at `time`, with `value` in the state under `key`.
fn verdicts<const N: usize>(
    study: &Study,
    (key, value): (Key, impl Serialize),
    time: u64,
    entries: [Entry; N],
) -> [Result<(), Error>; N] {
    let mut state = stored(study.ledger());
    state.0.insert(encode(&key), encode(&value));
    let mut draft = study.ledger().chain().draft(&state, at(time));
    entries.map(|entry| draft.push(&study.ledger().authentic(&entry)))
}

fn used(owner: &Hospital, projects: u32, collections: u32, changes: u32) -> (Key, impl Serialize) {
    (Key::Used(owner.id()), (projects, collections, Some(Day(0)), changes))
}

#[test]
fn a_project_takes_its_last_reader_and_no_more() {
    let study = Study::new();
    let most = Project::MAX_READERS;
    let roll = Some(RollMark { length: most - 1, hash: random() });
    let state = (Key::Readers(study.id(), Epoch::FIRST), EpochReaders { entries: vec![], roll });
    let entries = [most - 1, most].map(|before| {
        study.steward.signs(study.steward.readers(&study.project, before, &[&new_user_key()]))
    });
    assert_eq!(verdicts(&study, state, 0, entries), [Ok(()), Err(Refusal::TooManyReaders.into())]);
}

#[test]
fn an_owner_has_its_last_project_and_its_last_collection_and_no_more() {
    let study = Study::new();
    let owner = &study.steward;
    let contribute = |project| {
        let (own, collection) = owner.collection(project, 0);
        owner.contributes(&own, collection)
    };
    let last = owner.project();
    let entries = [
        owner.signs(last.clone()),
        owner.signs(owner.project()),
        contribute(study.id()),
        contribute(last.project()),
    ];
    let state = used(owner, Project::MAX_PER_STEWARD - 1, Collection::MAX_PER_OWNER - 1, 0);
    let [projects, collections] =
        [Refusal::TooManyProjects, Refusal::TooManyCollections].map(|why| Err(why.into()));
    assert_eq!(verdicts(&study, state, 0, entries), [Ok(()), projects, Ok(()), collections]);
}

#[test]
fn a_days_changes_run_out_until_midnight_but_never_stop_an_end_or_a_withdrawal() {
    let mut study = Study::new();
    let (own, collection) = study.steward.collection(study.id(), 0);
    study.commit(study.steward.contributes(&own, collection.clone()));
    let owner = &study.steward;
    let admit = |before| owner.signs(owner.readers(&study.project, before, &[&new_user_key()]));
    let state = || used(owner, 1, 1, Project::MAX_CHANGES_PER_DAY - 1);
    let entries = [
        admit(0),
        admit(1),
        owner.signs(Project { ends: at(2 * END), ..study.project.revised() }),
        owner.contributes(&own, Collection { sequence: 1, ..collection }),
        owner.withdraws(&own),
        owner.signs(Project { ended: true, ..study.project.revised() }),
    ];
    let spent = || Err(Refusal::TooManyChanges.into());
    let expected = [Ok(()), spent(), spent(), spent(), Ok(()), Ok(())];
    assert_eq!(verdicts(&study, state(), DAY - 1, entries), expected);
    assert_eq!(verdicts(&study, state(), DAY, [admit(0), admit(1)]), [Ok(()), Ok(())]);
}
