//! The pool and the way into it, with no network.

use std::sync::{Arc, atomic::Ordering};

use futures::FutureExt;
use rand::rngs::OsRng;
use tempfile::TempDir;
use tracedoor_config::{MemberId, Timestamp, cores};
use tracedoor_crypto::{Blob, reg::UserKey, signature::SigningKey};
use tracedoor_ledger::{
    Certified, Chain, Entry, Error, Height, Refusal,
    entry::{NewUser, OwnerRevoked},
    testing::World,
};

use super::net::until;
use crate::{Store, SubmitError, intake::Intake, pool::Standing, shared::Shared};

fn node(world: &World, dir: &TempDir) -> Arc<Shared> {
    let store = Store::open(dir.path(), world.genesis.clone()).unwrap();
    Arc::new(Shared::new(
        &tracedoor_config::Terms::first(&world.genesis),
        MemberId(0),
        store,
        Default::default(),
    ))
}

fn commit(world: &World, shared: &Shared, entry: Entry, more_to_come: bool) {
    let chain: Chain = shared.store.chain();
    let mut draft = chain.draft(&shared.store, Timestamp::now());
    draft.push(&chain.authenticate(entry).unwrap()).unwrap();
    let (block, changes) = draft.finish();
    let certified = Certified { certificate: world.certify(&block.header), header: block.header };
    shared.store.commit(certified, &changes).unwrap();
    shared.height.send_replace(shared.store.height());
    shared.pool.sweep(&changes, more_to_come).unwrap();
}

#[test]
fn a_full_pool_refuses_more_and_a_draft_takes_the_oldest_that_fit() {
    let world = World::new(1);
    let dir = TempDir::new().unwrap();
    let shared = node(&world, &dir);
    let large = || {
        let user = world.user(&UserKey::random(&mut OsRng), "someone");
        world.signed(0, NewUser { note: Blob(vec![0; 300 << 10]), ..user })
    };
    let entries: Vec<_> = (0..55).map(|_| large()).collect();
    let errors: Vec<_> = entries.iter().filter_map(|entry| shared.pool.add(entry).err()).collect();
    assert_eq!((errors, shared.pool.len()), (vec![Error::Full], 54));
    assert!(shared.pool.draft(Timestamp::now()).unwrap().0.entries == entries[..3]);
}

#[test]
fn an_entry_that_became_invalid_during_a_catch_up_is_refused_at_its_end() {
    let world = World::new(1);
    let dir = TempDir::new().unwrap();
    let shared = node(&world, &dir);
    let key = SigningKey::random(&mut OsRng);
    let rival = || world.signed(0, world.owner(&key));
    let Ok(Standing::Waiting(fate)) = shared.pool.add(&rival()) else { panic!() };
    commit(&world, &shared, rival(), true);
    commit(&world, &shared, world.record(), false);
    assert_eq!(
        (fate.borrow().clone(), shared.pool.len()),
        (Some(Err(Refusal::AlreadyRegistered)), 0)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_entry_waits_for_the_block_that_is_being_decided_before_it_is_refused() {
    let world = World::new(1);
    let dir = TempDir::new().unwrap();
    let shared = node(&world, &dir);
    let owner = world.owner(&SigningKey::random(&mut OsRng));
    let add = || {
        let intake = Intake::new(shared.clone());
        let entry = world.signed(0, OwnerRevoked { owner: owner.owner });
        async move { intake.add(intake.ticket(MemberId(0), 0).unwrap(), &entry).await.map(drop) }
    };
    assert_eq!(add().await, Err(SubmitError::Refused(Refusal::UnknownOwner)));

    shared.progress.lock().opened = Height(1);
    let added = tokio::spawn(add());
    until("it has been tried", || shared.pool.authenticated.load(Ordering::Relaxed) == 2).await;
    commit(&world, &shared, world.signed(0, owner.clone()), false);
    assert_eq!(added.await.unwrap(), Ok(()));
}

#[tokio::test]
async fn a_copy_of_an_entry_needs_no_core_however_long_the_line() {
    let world = World::new(1);
    let dir = TempDir::new().unwrap();
    let shared = node(&world, &dir);
    let entry = world.record();
    let intake = &Intake::new(shared.clone());
    let add = |entry: Entry| {
        let added = async move { intake.add(intake.ticket(MemberId(0), 0).unwrap(), &entry).await };
        // So that it waits only when it must, and never just to let other tasks run.
        Box::pin(tokio::task::unconstrained(added))
    };
    let _busy = intake.cores.acquire_many(cores() as u32).await;
    let mut line: Vec<_> = (0..cores()).map(|_| add(world.record())).collect();
    line.push(add(entry.clone()));
    assert!(line.iter_mut().all(|waiting| waiting.now_or_never().is_none()));

    shared.pool.add(&entry).unwrap();
    assert!(matches!(add(entry.clone()).now_or_never(), Some(Ok(Standing::Waiting(_)))));
    commit(&world, &shared, entry.clone(), false);
    assert!(matches!(add(entry).now_or_never(), Some(Ok(Standing::Committed(_)))));
    // The copy that joined the line before its original was known.
    let copy = line.pop().unwrap();
    drop(line);
    assert!(matches!(copy.now_or_never(), Some(Ok(Standing::Committed(_)))));
}
