//! The second verifier on projects.

use bls12_381::Scalar;
use serde_json::{Value, json};

use crate::{
    FROZEN, only,
    primitives::{Hash, bytes, fixed},
    verifier,
    verifier::{Verifier, amendment::catalogue_after},
};

fn vectors() -> &'static Value {
    &FROZEN["amendment"]["projects"]
}

fn entry(n: usize) -> &'static Value {
    &vectors()["block"][0]["entries"][n]
}

/// The project's second epoch, in which it has a reader.
fn epoch() -> &'static Value {
    &entry(1)["project"]["body"]["epoch"]
}

/// The term that requires projects, and the one before.
fn terms() -> [Verifier<'static>; 2] {
    let [_, third] = crate::clauses::terms();
    let fourth = third.after(&vectors()["handover"]).unwrap();
    [third, fourth]
}

#[test]
fn the_second_verifier_follows_the_amendment_that_requires_projects() {
    let [before, next] = &terms();
    assert!(before.entry(next, &vectors()["proposal"]).is_some());
    let roster = &vectors()["handover"]["next"];
    let hash = verifier::amendment::roster_hash(roster);
    for setting in [json!("allowed"), Value::Null] {
        let mut other = roster.clone();
        other["policy"]["projects"] = setting;
        assert_ne!(verifier::amendment::roster_hash(&other), hash);
    }
    only(&vectors()["ca_key"], 3, verifier::projects::ca_key);
}

#[test]
fn the_second_verifier_accepts_the_entries_of_projects_and_no_altered_one() {
    let [before, own] = &terms();
    let previous = fixed(&vectors()["block"][0]["header"]["previous"]).unwrap();
    assert!(own.block(own, previous, &vectors()["block"]).is_some());
    for (n, changes) in [(1, 19), (2, 13), (3, 8), (4, 3)] {
        only(entry(n), changes, |entry| before.project_entry(entry).map(drop));
    }
    let id = |n| json!(hex::encode(own.project_entry(entry(n)).unwrap().0));
    assert_eq!(id(0), vectors()["project"]);

    let header = &vectors()["block"][0]["header"];
    let add = |mark, n| catalogue_after(&mark, &id(n), &header["height"]).unwrap();
    let mark = [0, 1, 3, 4].into_iter().fold(vectors()["before"]["catalogue"].clone(), add);
    assert_eq!(mark, header["catalogue"]);
}

#[test]
fn the_second_verifier_accepts_a_readers_admission_and_no_altered_one() {
    let verifier = verifier();
    let project = &vectors()["project"];
    let readers = &entry(2)["readers"]["body"];
    only(&vectors()["application"], 7, |it| verifier.reader_application(it, &vectors()["row"]));
    only(epoch(), 7, |epoch| verifier.project_epoch(&readers["steward"], epoch));
    only(&readers["steward"], 1, |steward| verifier.project_epoch(steward, epoch()));
    let user = &vectors()["user_key"];
    only(&readers["rows"][0], 4, |row| verifier.reader_row(project, &epoch()["key"], row, user));
    only(&vectors()["roll"], 3, |roll| {
        let hash = verifier::projects::roll_hash(project, roll)?;
        (hash == fixed(&readers["roll"]["hash"])?).then_some(())
    });
}

#[test]
fn the_second_verifier_accepts_a_readers_record_and_showing_and_no_altered_one() {
    let verifier = verifier();
    let record = &vectors()["record"];
    assert_eq!(record["project"]["key"], epoch()["key"]);
    only(record, 28, |record| verifier.record(record));
    assert_eq!(hex::encode(verifier::record_id(record).unwrap()), vectors()["id"]);
    assert_eq!(hex::encode(verifier::encode_record(record).unwrap()), vectors()["encoded"]);
    only(&vectors()["showing"], 13, |showing| {
        verifier.reader_showing(showing, &epoch()["key"], &vectors()["request"])
    });
}

#[test]
fn the_second_verifier_matches_a_collections_head_with_its_projects_keys_alone() {
    let verifier = verifier();
    let project = &vectors()["project"];
    let [key, seed] = verifier.collection(&vectors()["owner_seed"], project).unwrap();
    assert_eq!(hex::encode(key), entry(4)["withdrawal"]["body"]["collection"]);

    let head = &vectors()["head"];
    let keys = &vectors()["keys"];
    assert!(verifier::test(&keys["trapdoor"], head).is_some());
    assert!(verifier::test(&FROZEN["one_round"]["keys"]["trapdoor"], head).is_none());
    let in_the_pool = FROZEN["segment"]["heads"].as_array().unwrap();
    assert!(in_the_pool.iter().all(|head| verifier::test(&keys["trapdoor"], head).is_none()));

    let [chain, omega, project] =
        [&FROZEN["genesis"]["chain_id"], &FROZEN["query"]["omega"], project]
            .map(|it| bytes(it).unwrap());
    let s = Scalar::from_bytes_wide(&Hash::keyed(&seed, "head/s").raw(&chain).raw(omega).first());
    for (key, name) in [("trapdoor", "u_search"), ("opener", "u_open")] {
        let name = [name.as_bytes(), &chain, &project].concat();
        assert!(verifier.is_under(&keys[key], &name, head, s).is_some());
    }
}
