//! Users who go round the client's own checks, and ask nodes for what they may not have.

mod direct;

use std::time::Duration;

use rand::rngs::OsRng;
use tracedoor_api::{
    self as api, Call, Caller, CredentialPage, Hello, Keys, KeysBatch, LatestEpoch, OpenKeys,
    ROUTES, Register, Titles,
};
use tracedoor_client::{Entry, Failure, Fault, Height, Refusal};
use tracedoor_crypto::{
    Bytes,
    peks::{OwnerId, OwnerSeed},
    project::{ProjectId, Steward},
    reg::Epoch,
    testing::TestProject,
};

use self::direct::{Direct, NODE};
use crate::harness::{Net, block_on};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// One owner with "sepsis" in the pool and in two projects. Ada reads the first, and Bob both.
struct Stage {
    net: Net,
    projects: [ProjectId; 2],
    pool: OwnerId,
    collections: [OwnerId; 2],
}

impl Stage {
    /// Only the first project has a segment from an early key period. The second's collection ends
    /// long before the projects do.
    fn new() -> Self {
        let net = Net::with_movable_clock(1).populated();
        net.join("user", "bob");
        net.amend(&["node0"], "--projects allowed --key-period 1d");
        let [first, second] = ["First", "Second"].map(|name| net.create_project("clinic", name));
        net.admit("clinic", &first, &["ada", "bob"]);
        net.admit("clinic", &second, &["bob"]);
        net.contribute("clinic", &first);
        net.run("clinic", &format!("project contribute {second} --until 10d")).ok();
        for project in [&first, &second] {
            net.run("clinic", &format!("upload docs --manifest docs.csv --project {project}")).ok();
            if *project == first {
                net.clock.advance(3 * DAY);
            }
        }
        net.wait_for_segments(3);
        let projects = [first, second].map(|id| id.parse().unwrap());
        let catalogue = direct::catalogue(&net);
        let collections = projects.map(|id| catalogue.collections_in(id).next().unwrap().entry.id);
        let pool = net.home("clinic").owner().unwrap().id();
        Self { net, projects, pool, collections }
    }

    fn reader(&self, user: &str, project: usize) -> Direct<'_> {
        Direct::reader(&self.net, user, self.projects[project])
    }
}

fn refused(refusal: Refusal) -> Option<Failure> {
    Some(Failure::Refused(refusal))
}

/// The same outcome on each of the routes that were tried.
fn on_every_route<const N: usize>(outcome: Option<Failure>) -> [Option<Failure>; N] {
    std::array::from_fn(|_| outcome.clone())
}

#[test]
fn nodes_give_a_projects_keys_and_documents_to_its_present_readers_alone() {
    let stage = &Stage::new();
    earlier_programs_are_outdated_on_every_route(&stage.net);
    the_cas_next_epoch_has_proofs_and_binds_readers(stage);
    a_collections_key_is_for_storage_alone(stage);
    each_caller_reaches_its_own_documents_with_its_own_keys(stage);
    nobody_passes_as_a_reader_without_the_stewards_credential(stage);
    a_removed_reader_is_refused_whatever_it_has_kept(stage);
    collections_and_projects_end_on_an_idle_ledger(stage);
}

fn earlier_programs_are_outdated_on_every_route(net: &Net) {
    let network = net.network("ada");
    let paillier = ["/v1/offer", "/v1/answer", "/v1/search-offer", "/v1/search-answer"];
    for route in ROUTES.iter().filter(|route| !paillier.contains(&route.path)) {
        for format in [1u16, 2] {
            let headers = [(api::FORMAT_HEADER.try_into().unwrap(), format.into())];
            let frame = api::Envelope::new(Height(0), &Hello).frame();
            let post = network.post_with(NODE, *route, headers.into_iter().collect(), frame);
            assert_eq!(block_on(post).err(), Some(Fault::Newer), "{}", route.path);
        }
    }
}

/// The later steps use the credentials that users renew into this epoch.
fn the_cas_next_epoch_has_proofs_and_binds_readers(stage: &Stage) {
    let net = &stage.net;
    let unrenewed = stage.reader("ada", 0);
    let (_, trapdoor) = unrenewed.key();
    net.join("user", "eve");
    net.run("node0", "ca revoke eve").ok();
    let failures = unrenewed.failures(&trapdoor, &stage.collections[..1]);
    assert_eq!(failures, on_every_route(Some(Failure::OldEpoch)));
    let begun = net.call("ada", 0, &LatestEpoch).unwrap().unwrap();
    let Entry::Epoch(new) = begun.entry else { panic!("it is no epoch") };
    assert_eq!(new.body.key.verify(), Ok(()));
    let page = net.call("ada", 0, &CredentialPage { epoch: Epoch(1), index: 0 }).unwrap();
    assert_eq!(Vec::from_iter(page.0.iter().map(|issued| issued.is_proved())), [true; 3]);
    net.join("user", "grace");
}

fn a_collections_key_is_for_storage_alone(Stage { net, projects, collections, .. }: &Stage) {
    fn ask<C: Call>(net: &Net, project: ProjectId, call: &C) -> Option<Failure> {
        let home = net.home("clinic");
        let (key, _) = home.owner().unwrap().seed.collection(home.genesis().chain(), project, 0);
        let id = OwnerId(key.verifying_key().0);
        let signed = |message: &_| Caller::Owner(id, key.sign(message));
        direct::post(&net.network("clinic"), call, signed).err()
    }
    let keywords = Register(vec!["gout".parse().unwrap()]);
    assert_eq!(ask(net, projects[0], &keywords), Some(Failure::Forbidden));
    let titles = Titles(direct::places(&direct::catalogue(net), &collections[..1]));
    assert_eq!(
        projects.map(|project| ask(net, project, &titles)),
        [None, Some(Failure::Forbidden)]
    );
}

fn each_caller_reaches_its_own_documents_with_its_own_keys(stage: &Stage) {
    let callers = [Direct::user(&stage.net, "bob"), stage.reader("bob", 0), stage.reader("bob", 1)];
    let owners = [stage.pool, stage.collections[0], stage.collections[1]];
    let keys = callers.each_ref().map(Direct::key);
    for (caller, own) in callers.iter().zip(owners) {
        for (other, (_, trapdoor)) in owners.into_iter().zip(&keys) {
            // Its own bucket, with each of the keys.
            assert_eq!(caller.matches(trapdoor, own), if other == own { 2 } else { 0 });
            if other != own {
                // The right key does not help, nor does naming its own documents beside the others.
                let forbidden = on_every_route(Some(Failure::Forbidden));
                assert_eq!(caller.failures(trapdoor, &[other]), forbidden);
                assert_eq!(caller.failures(trapdoor, &[own, other]), forbidden);
            } else {
                assert_eq!(caller.failures(trapdoor, &[own]), on_every_route(None));
            }
        }
    }

    // Each gets the key without a period, the present period's and the one before.
    let open_keys = keys.map(|(record, _)| callers[0].call(&OpenKeys(record)).unwrap().0.len());
    assert_eq!(open_keys, [3, 4, 3]);
}

fn nobody_passes_as_a_reader_without_the_stewards_credential(stage: &Stage) {
    let bob = stage.reader("bob", 1);
    let (_, trapdoor) = bob.key();
    let forbidden = on_every_route(Some(Failure::Forbidden));
    let mut ada = Direct::user(&stage.net, "ada");
    ada.reader = bob.reader;
    assert_eq!(ada.failures(&trapdoor, &stage.collections[1..]), forbidden);
    assert_eq!(ada.record().err(), refused(Refusal::BadRecord));

    // Anyone, the CA included, can sign Ada's key under a key of its own and name the project.
    let home = stage.net.home("ada");
    let chain = home.genesis().chain();
    let steward_id = OwnerId(Bytes::ZERO);
    let steward = Steward::new(chain, steward_id, &OwnerSeed::random(&mut OsRng));
    let epoch = steward.begin(Epoch::FIRST, &mut OsRng);
    let false_project = TestProject { id: stage.projects[1], steward, steward_id, epoch };
    ada.reader = Some(false_project.admit(chain, &home.user().unwrap().key));
    assert_eq!(ada.failures(&trapdoor, &stage.collections[1..]), forbidden);
    assert_eq!(ada.record().err(), refused(Refusal::WrongProjectEpoch(Epoch::FIRST)));
}

/// What TGCs say to a user who asks again for a record's keys.
fn key_failures(net: &Net, record: tracedoor_crypto::record::RecordId) -> [Option<Failure>; 3] {
    let user = Direct::user(net, "bob");
    [
        user.call(&Keys(record)).err(),
        user.call(&OpenKeys(record)).err(),
        user.call(&KeysBatch(vec![record])).err(),
    ]
}

fn a_removed_reader_is_refused_whatever_it_has_kept(stage: &Stage) {
    let Stage { net, projects, collections, .. } = stage;
    let ada = stage.reader("ada", 0);
    let (record, saved) = ada.key();
    assert_eq!(ada.failures(&saved, &collections[..1]), on_every_route(None));

    net.run("clinic", &format!("project remove {} ada --yes", projects[0])).ok();
    let outdated = refused(Refusal::WrongProjectEpoch(Epoch(1)));
    assert_eq!(ada.failures(&saved, &collections[..1]), on_every_route(outdated.clone()));
    assert_eq!(ada.record().err(), outdated);
    assert_eq!(key_failures(net, record), on_every_route(outdated));
    assert_eq!(stage.reader("bob", 0).matches(&saved, collections[0]), 2);
}

fn collections_and_projects_end_on_an_idle_ledger(stage: &Stage) {
    let Stage { net, collections, .. } = stage;
    let keys = [0, 1].map(|project| stage.reader("bob", project).key());
    let failures = |n: usize| stage.reader("bob", n).failures(&keys[n].1, &collections[n..=n]);
    let height = || net.call("bob", 0, &Hello).unwrap().height();
    let before = height();

    net.clock.advance(10 * DAY);
    assert_eq!(failures(0), on_every_route(None));
    assert_eq!(failures(1), on_every_route(Some(Failure::CollectionEnded(collections[1]))));
    assert_eq!(key_failures(net, keys[0].0), on_every_route(None));

    net.clock.advance(20 * DAY);
    let ended = refused(Refusal::ProjectEnded);
    assert_eq!(failures(0), on_every_route(ended.clone()));
    assert_eq!(key_failures(net, keys[0].0), on_every_route(ended));
    assert_eq!(height(), before);
}
