use rand::rngs::OsRng;
use tracedoor_config::MemberId;
use tracedoor_crypto::{
    Bytes,
    peks::{OwnerId, OwnerSeed},
    project::{ProjectId, Steward},
    setup::ChainId,
};
use tracedoor_ledger::entry::{CarryOver, Collection, Project};

use super::*;

const PROJECT: ProjectId = ProjectId(Bytes([1; 32]));
const OWNER: OwnerId = OwnerId(Bytes([2; 32]));
const COLLECTION: OwnerId = OwnerId(Bytes([3; 32]));
const HEIGHT: Height = Height(7);
const END: u64 = 1000;

fn at(millis: u64) -> Timestamp {
    Timestamp::from_millis(millis)
}

fn refused<T>(refusal: Refusal) -> Result<T, Failure> {
    Err(Failure::Refused(refusal))
}

/// An open project, with a new key.
fn project(epoch: u32) -> ProjectState {
    let steward = Steward::new(ChainId(Bytes::ZERO), OWNER, &OwnerSeed::random(&mut OsRng));
    let entry = Project {
        id: Some(PROJECT),
        sequence: epoch,
        previous: None,
        steward: OWNER,
        name: "Study".parse().unwrap(),
        purpose: "Research".into(),
        ends: at(END),
        ended: false,
        epoch: steward.begin(Epoch(epoch), &mut OsRng),
        carried: CarryOver::default(),
    };
    ProjectState { id: PROJECT, entry, steward_revoked: false }
}

#[test]
fn a_reader_is_served_only_in_the_latest_epoch() {
    let latest = project(1);
    for (epoch, expected) in [
        (0, refused(Refusal::WrongProjectEpoch(Epoch(1)))),
        (1, Ok(*latest.key())),
        (2, Err(Failure::Behind(HEIGHT))),
    ] {
        assert_eq!(reader_key(Some(&latest), Epoch(epoch), at(0), HEIGHT), expected);
    }
}

#[test]
fn a_record_gets_keys_only_under_the_latest_key() {
    let latest = project(1);
    let outdated = refused(Refusal::WrongProjectEpoch(Epoch(1)));
    for (made_under, expected) in
        [(&latest, Ok(())), (&project(0), outdated.clone()), (&project(1), outdated)]
    {
        assert_eq!(may_issue(Some(&latest), made_under.key(), at(0)), expected);
    }
}

#[test]
fn nothing_is_given_for_a_project_that_is_unknown_or_has_ended_in_any_way() {
    let open = project(0);
    let ended = ProjectState { entry: Project { ended: true, ..open.entry.clone() }, ..open };
    let without_steward = ProjectState { steward_revoked: true, ..open.clone() };
    for (project, time, expected) in [
        (Some(&open), END - 1, Ok(())),
        (Some(&open), END, refused(Refusal::ProjectEnded)),
        (Some(&ended), 0, refused(Refusal::ProjectEnded)),
        (Some(&without_steward), 0, refused(Refusal::ProjectEnded)),
        (None, 0, refused(Refusal::UnknownProject)),
    ] {
        assert_eq!(reader_key(project, Epoch::FIRST, at(time), HEIGHT).map(drop), expected);
        assert_eq!(may_issue(project, open.key(), at(time)), expected);
    }
}

#[test]
fn a_user_searches_the_pool_and_a_reader_the_live_collections_of_its_project() {
    let entry = Collection {
        project: PROJECT,
        owner: OWNER,
        id: COLLECTION,
        generation: 0,
        sequence: 0,
        until: at(END),
    };
    let live = CollectionState { entry, withdrawn: false };
    let withdrawn = CollectionState { withdrawn: true, ..live.clone() };
    let reader = Who::Reader(PROJECT);
    let other_reader = Who::Reader(ProjectId(Bytes::ZERO));
    for (who, collection, time, expected) in [
        (Who::User, None, END, Ok(())),
        (Who::User, Some(&live), 0, Err(Failure::Forbidden)),
        (reader, Some(&live), END - 1, Ok(())),
        (reader, Some(&live), END, Err(Failure::CollectionEnded(COLLECTION))),
        (reader, Some(&withdrawn), 0, Err(Failure::CollectionEnded(COLLECTION))),
        (reader, None, 0, Err(Failure::Forbidden)),
        (other_reader, Some(&live), 0, Err(Failure::Forbidden)),
        (Who::Owner(OWNER), Some(&live), 0, Err(Failure::Forbidden)),
        (Who::Member(MemberId(0)), None, 0, Err(Failure::Forbidden)),
        (Who::Anyone, None, 0, Err(Failure::Forbidden)),
    ] {
        assert_eq!(may_search(who, collection, at(time)), expected, "{who:?} at {time}");
    }
}
