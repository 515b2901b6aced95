//! A bucket that keeps what is deleted.

use serde_json::json;
use tracedoor_api::HasSegments;

use super::alone;
use crate::harness::{Mood, ObjectStore};

/// Whether the store has nothing but the one version of each object that can be read.
fn hides_nothing(store: &ObjectStore) -> bool {
    let mut hidden = store.versions();
    hidden.retain(|name| !store.journals().contains(name));
    hidden == Vec::from_iter(store.segments().into_iter().map(|(name, _)| name))
}

#[test]
fn an_erasure_deletes_every_version_or_the_server_is_faulty_and_says_why() {
    let (mut net, store) = alone(|store| store.memory().versioning = true);
    let manifest = net.manifest(&net.entries("ada", "segment")[0]);
    let holds = HasSegments(vec![manifest.segment()]);
    let before = store.segments();
    assert_eq!(net.json("clinic", "erase a.txt")["pending"], json!([]));
    assert!(store.segments() != before && hides_nothing(&store), "{:?}", store.versions());

    store.be(Mood::LockingVersions);
    assert_eq!(net.json("clinic", "erase b.txt")["pending"], json!(["node0"]));
    net.complains("node0", Some("cannot delete them: allow its key s3:DeleteObjectVersion"));
    // A restart forgets nothing, even if the bucket will no longer say that it has versioning.
    store.be(Mood::HidingVersions);
    net.restart(0, |_| {});
    net.complains("node0", Some("cannot list them: allow its key s3:ListBucketVersions"));
    assert_eq!(net.member("ada", "node0")["state"], "faulty");
    assert!(net.call("clinic", 0, &holds).is_err() && !hides_nothing(&store));
    store.be(Mood::Up);
    net.complains("node0", None);
    assert!(net.call("clinic", 0, &holds) == Ok(vec![true]) && hides_nothing(&store));

    // A journal's earlier editions go in the same way.
    net.send_journal("clinic", 0, &manifest, &net.seal("clinic", &manifest, &[0, 1, 2])).unwrap();
    assert!(store.journals().len() == 1 && hides_nothing(&store), "{:?}", store.versions());

    // An object that someone has deleted can be brought back, so it is kept and is not called lost.
    let (name, _) = store.segments().remove(0);
    store.delete(&name);
    net.restart(0, |_| {});
    net.complains("node0", Some("deleted by mistake"));
    net.gives_nothing_up();
    assert!(store.versions().contains(&name));
}

#[test]
fn an_object_that_was_deleted_by_mistake_outlives_a_void() {
    let (net, store) = alone(|store| store.memory().versioning = true);
    let (name, _) = store.segments().remove(0);
    store.delete(&name);
    net.run("clinic", &format!("void {} --force", net.entries("ada", "segment")[0])).ok();
    net.complains("node0", Some("cannot check or erase now"));
    assert!(store.versions().contains(&name));
    assert!(net.log("node0").contains("bring that back within 30 days"));
}
