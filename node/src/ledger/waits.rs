//! One wait for each entry, however often its sender asks again.
//!
//! A caller is answered within seconds, and asks again while its entry is pending. If each of those
//! calls submitted anew, each would take a place in the queue that it is waiting on.

use std::{collections::HashMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    sync::{Semaphore, watch},
    time::{Instant, sleep_until},
};
use tracedoor_client::Failure;
use tracedoor_crypto::hash::Digest;

/// How long a wait is kept after it was last asked for.
const LIFETIME: Duration = Duration::from_secs(6);
/// The memory for the entries that are waited for, and the least that each counts for.
const ROOM_BYTES: usize = 16 << 20;
const LEAST_BYTES: usize = 4 << 10;

type Outcome<T> = Option<Result<T, Failure>>;

struct Wait<T> {
    outcome: watch::Receiver<Outcome<T>>,
    asked: Instant,
}

pub(super) struct Waits<T> {
    kept: Arc<Mutex<HashMap<Digest, Wait<T>>>>,
    room: Arc<Semaphore>,
}

impl<T: Clone + Send + Sync + 'static> Waits<T> {
    pub(super) fn new() -> Self {
        Self { kept: Arc::default(), room: Semaphore::new(ROOM_BYTES).into() }
    }

    /// The outcome of the work that is under way for `key`, or else of `work`, which holds `bytes`.
    pub(super) async fn join(
        &self,
        key: Digest,
        bytes: usize,
        work: impl Future<Output = Result<T, Failure>> + Send + 'static,
    ) -> Result<T, Failure> {
        match self.keep(key, bytes, work) {
            Ok(mut outcome) => {
                let outcome = outcome.wait_for(Option::is_some).await;
                outcome.ok().and_then(|outcome| outcome.clone()).unwrap_or(Err(Failure::Pending))
            }
            // With no room, the wait lasts only as long as its caller, who is counted elsewhere.
            Err(work) => work.await,
        }
    }

    fn keep<F>(&self, key: Digest, bytes: usize, work: F) -> Result<watch::Receiver<Outcome<T>>, F>
    where
        F: Future<Output = Result<T, Failure>> + Send + 'static,
    {
        let mut kept = self.kept.lock();
        if let Some(wait) = kept.get_mut(&key) {
            wait.asked = Instant::now();
            return Ok(wait.outcome.clone());
        }
        let bytes = u32::try_from(bytes.max(LEAST_BYTES)).unwrap_or(u32::MAX);
        let Ok(room) = self.room.clone().try_acquire_many_owned(bytes) else { return Err(work) };
        let (sender, outcome) = watch::channel(None);
        kept.insert(key, Wait { outcome: outcome.clone(), asked: Instant::now() });
        let kept = self.kept.clone();
        tokio::spawn(async move {
            let outcome = tokio::select! {
                outcome = work => Some(outcome),
                () = abandoned(&kept, key) => None,
            };
            // Forgotten first: whoever hears `Busy` and asks again must start afresh.
            kept.lock().remove(&key);
            drop(room);
            sender.send_replace(outcome);
        });
        Ok(outcome)
    }
}

async fn abandoned<T>(kept: &Mutex<HashMap<Digest, Wait<T>>>, key: Digest) {
    let end = || kept.lock().get(&key).map(|wait| wait.asked + LIFETIME);
    while let Some(end) = end().filter(|end| *end > Instant::now()) {
        sleep_until(end).await;
    }
}

#[cfg(test)]
mod tests {
    use std::future::{pending, ready};

    use futures::FutureExt;
    use tokio::sync::oneshot;

    use super::*;

    const KEY: Digest = Digest::ZERO;
    const OTHER: Digest = tracedoor_crypto::Bytes([1; 32]);

    #[tokio::test]
    async fn a_retry_joins_the_first_wait_and_a_finished_one_is_forgotten() {
        let waits = Waits::new();
        let (finish, finished) = oneshot::channel();
        let first = waits.join(KEY, 0, async { finished.await.unwrap() });
        assert_eq!(first.now_or_never(), None);
        let mut retry = Box::pin(waits.join(KEY, 0, ready(Ok(2))));
        assert_eq!((&mut retry).now_or_never(), None);
        assert_eq!(waits.join(OTHER, 0, ready(Ok(3))).await, Ok(3));
        finish.send(Err(Failure::Busy)).unwrap();
        assert_eq!(retry.await, Err(Failure::Busy));
        assert_eq!(waits.join(KEY, 0, ready(Ok(4))).await, Ok(4));
    }

    #[tokio::test]
    async fn waits_are_bounded_and_one_that_nobody_asks_for_gives_up_its_room() {
        let waits = Waits::<u8>::new();
        let mut full = Box::pin(waits.join(KEY, ROOM_BYTES, pending()));
        assert_eq!((&mut full).now_or_never(), None);
        assert_eq!(waits.join(OTHER, 0, pending()).now_or_never(), None);
        assert_eq!(waits.kept.lock().len(), 1);
        waits.kept.lock().get_mut(&KEY).unwrap().asked -= LIFETIME;
        assert_eq!(full.await, Err(Failure::Pending));
        assert_eq!((waits.kept.lock().len(), waits.room.available_permits()), (0, ROOM_BYTES));
    }
}
