//! Requests that are too large, too slow, malformed or too many.

use std::{
    io::{self, Read},
    net::TcpStream,
};

use futures::{StreamExt, future::join_all, stream};
use rand::{Rng, RngCore, rngs::OsRng};
use tokio::task::JoinSet;
use tracedoor_api::{Call, Envelope, Hello, Keys, MAX_REQUEST_BYTES, ROUTES, Route, Submit};
use tracedoor_client::{Entry, Failure, Fault, Height, Network, User};
use tracedoor_config::MemberId;
use tracedoor_crypto::{
    Blob, encoding,
    reg::{Epoch, UserKey},
    trapdoor::Query,
};

use super::{load::keyword, rig::Rig};
use crate::harness::{PATIENCE, RUNTIME, block_on, options};

/// A TGC and a storage server.
const TARGET: usize = 3;
const MEMBER: MemberId = MemberId(TARGET as u16);
/// How far a flood may raise a node's memory, in MiB. It is less than the slow requests send.
const HEADROOM: u64 = 190;

async fn refusal(
    network: &Network,
    route: Route,
    body: impl Into<reqwest::Body>,
) -> Option<Failure> {
    match network.post(MEMBER, route, body).await {
        Ok(_) => panic!("{} took a bad request", route.path),
        Err(Fault::Declined(failure)) => Some(failure),
        // A node that has answered does not read on, so the sender may only see it hang up.
        Err(_) => None,
    }
}

/// With node2 down, nothing commits and no search is answered without the target.
fn besieged() -> (Rig, Network, u64) {
    let mut rig = Rig::new(4);
    rig.sparing_segments(2, |rig| rig.kill(&[2]));
    rig.serves();
    let network = rig.network.clone();
    let memory = rig.machines[TARGET].peak_memory();
    (rig, network, memory)
}

fn assert_bounded(rig: &Rig, before: u64) {
    let peak = rig.machines[TARGET].peak_memory();
    println!("the node's peak memory went from {before} MiB to {peak} MiB");
    assert!(peak < before + HEADROOM);
}

#[test]
fn oversized_slow_and_malformed_requests_are_refused_and_searches_go_on() {
    let (mut rig, network, memory) = besieged();
    for length in [MAX_REQUEST_BYTES as u32 + 1, u32::MAX] {
        let refused = block_on(refusal(&network, Submit::ROUTE, length.to_le_bytes().to_vec()));
        assert_eq!(refused.unwrap().to_string(), "the request is over 512 KiB");
    }
    for route in ROUTES {
        let mut noise = vec![0; rig.rng.gen_range(100..200)];
        rig.rng.fill_bytes(&mut noise);
        let mut wrapped = Envelope::new(Height(0), &Hello);
        wrapped.body = Blob(noise.clone());
        let framed = [&(noise.len() as u32).to_le_bytes(), &noise[..]].concat();
        for body in [vec![], framed[..50].to_vec(), framed, wrapped.frame()] {
            let refused = block_on(refusal(&network, *route, body)).unwrap();
            let fits =
                matches!(refused, Failure::Malformed(_) | Failure::Forbidden | Failure::NotServed);
            assert!(fits, "{}: {refused}", route.path);
        }
    }

    // More connections that say nothing than the node keeps, on each of its ports.
    let settings = rig.home(TARGET).settings().unwrap();
    let ports = [(settings.api, 900), (settings.peer, 100), (settings.ops, 100)];
    let silent = ports
        .map(|(port, count)| Vec::from_iter((0..count).map(|_| TcpStream::connect(port).unwrap())));
    // And 200 MB of envelopes that never end.
    let mut start = vec![0; 500_000];
    start[..4].copy_from_slice(&(MAX_REQUEST_BYTES as u32).to_le_bytes());
    let start = axum::body::Bytes::from(start);
    let mut slow = JoinSet::new();
    for _ in 0..400 {
        let body = stream::iter([io::Result::Ok(start.clone())]).chain(stream::pending());
        let network = network.clone();
        let body = reqwest::Body::wrap_stream(body);
        slow.spawn_on(
            async move { refusal(&network, Submit::ROUTE, body).await },
            RUNTIME.handle(),
        );
    }
    rig.serves();
    let refusals = block_on(async { tokio::time::timeout(PATIENCE, slow.join_all()).await });
    let refusals: Vec<_> = refusals.unwrap().into_iter().flatten().collect();
    assert!(refusals.contains(&Failure::TooSlow), "{refusals:?}");
    assert!(refusals.iter().all(|why| matches!(why, Failure::TooSlow | Failure::Busy)));
    for mut connection in &silent[0] {
        connection.set_read_timeout(Some(PATIENCE)).unwrap();
        let end = connection.read(&mut [0]).map_err(|cause| cause.kind());
        assert!(matches!(end, Ok(0) | Err(io::ErrorKind::ConnectionReset)), "{end:?}");
    }
    assert_bounded(&rig, memory);
    rig.finish();
}

/// A valid record that is not on the ledger.
fn new_record(rig: &Rig) -> Entry {
    let home = rig.home(0);
    let user = UserKey::random(&mut OsRng);
    let ca = home.member().unwrap().roles.ca.as_ref().unwrap();
    let issued = ca.issue(Epoch::FIRST, &user.point()).unwrap();
    let credential = user.accept(&issued, &ca.epoch_key(Epoch::FIRST)).unwrap();
    let omega = ca.vocabulary_key().omega(&keyword(0));
    Query::new(home.genesis().system(), &credential, omega, &mut OsRng).record().clone().into()
}

/// Keeps `width` calls going until clients have been served, and gives what came of each.
fn flood<F: Future<Output = Result<(), Fault>> + Send + 'static>(
    rig: &mut Rig,
    width: usize,
    call: impl Fn() -> F + Send + Sync + 'static,
) -> Vec<Result<(), Fault>> {
    let (stop, stopped) = tokio::sync::watch::channel(false);
    let flood = RUNTIME.spawn(async move {
        let caller = |_| async {
            let mut outcomes = vec![call().await];
            while !*stopped.borrow() {
                outcomes.push(call().await);
            }
            outcomes
        };
        join_all((0..width).map(caller)).await.concat()
    });
    rig.serves();
    stop.send_replace(true);
    block_on(flood).unwrap()
}

#[test]
fn searches_go_on_under_floods_of_invalid_records_and_of_repeated_key_requests() {
    let (mut rig, network, memory) = besieged();
    let user = User::new(&rig.net.home("ada"), &options()).unwrap();
    let record = block_on(user.trapdoor(&keyword(0))).unwrap().record();
    let genuine = encoding::encode(&new_record(&rig));

    rig.note("flood with invalid records");
    let sender = network.clone();
    let outcomes = flood(&mut rig, 16, move || {
        // Each is new, and takes a whole verification to refuse.
        let mut bytes = genuine.clone();
        let network = sender.clone();
        let proof = bytes.len() - 20;
        rand::thread_rng().fill_bytes(&mut bytes[proof..][..8]);
        let forged = Submit(encoding::decode::<Entry>(&bytes).unwrap());
        let frame = Envelope::new(Height(0), &forged).frame();
        async move { network.post(MEMBER, Submit::ROUTE, frame).await.map(drop) }
    });
    let is_refused = |outcome: &_| matches!(outcome, Err(Fault::Declined(Failure::Refused(_))));
    let is_late = |outcome: &_| {
        matches!(outcome, Err(Fault::Declined(Failure::Pending | Failure::NoQuorum { .. })))
    };
    assert!(outcomes.iter().any(is_refused), "{outcomes:?}");
    assert!(outcomes.iter().all(|one| is_refused(one) || is_late(one)), "{outcomes:?}");

    rig.note("flood with requests for one key");
    let busy = Err(Fault::Declined(Failure::Busy));
    rig.until("repeats are turned away", |rig| {
        let network = network.clone();
        let outcomes = flood(rig, 24, move || {
            let network = network.clone();
            async move {
                let envelope = network.envelope(MEMBER, Height(0), &Keys(record)).await?;
                network.post(MEMBER, Keys::ROUTE, envelope.frame()).await.map(drop)
            }
        });
        assert!(outcomes.iter().all(|outcome| outcome.is_ok() || *outcome == busy), "{outcomes:?}");
        outcomes.contains(&busy)
    });
    assert_bounded(&rig, memory);
    rig.finish();
    rig.net.run("node3", "node check").ok();
}
