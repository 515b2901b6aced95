//! Bounds on work. Each kind has a lane of its own, so a flood of one does not hold up the others.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tracedoor_api::stream::blocking;
use tracedoor_client::Failure;

/// Runs so many jobs at once, lets so many more wait their turn, and refuses the rest.
pub(crate) struct Lane {
    running: Arc<Semaphore>,
    admitted: Arc<Semaphore>,
}

/// A job's place, until it is dropped.
pub(crate) struct Turn(#[expect(dead_code, reason = "held, not read")] [OwnedSemaphorePermit; 2]);

impl Lane {
    pub(crate) fn new(running: usize, waiting: usize) -> Self {
        let [running, admitted] = [running, running + waiting].map(|n| Arc::new(Semaphore::new(n)));
        Self { running, admitted }
    }

    /// For work that keeps a core busy.
    pub(crate) fn per_core(waiting: usize) -> Self {
        Self::new(tracedoor_config::cores(), waiting)
    }

    pub(crate) async fn turn(&self) -> Result<Turn, Failure> {
        let admitted = self.admitted.clone().try_acquire_owned().map_err(|_| Failure::Busy)?;
        let running = self.running.clone().acquire_owned().await.map_err(|_| Failure::Stopping)?;
        Ok(Turn([admitted, running]))
    }

    /// Runs a job off the async threads. It keeps its place even if the caller hangs up.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let turn = self.turn().await?;
        blocking(move || (job(), turn).0).await
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_full_lane_refuses_at_once_and_takes_work_again_when_there_is_room() {
        let lane = Lane::new(1, 1);
        let running = lane.turn().await.unwrap();
        let mut waiting = Box::pin(lane.run(|| Ok(7)));
        assert!((&mut waiting).now_or_never().is_none());
        assert_eq!(lane.run(|| Ok(8)).now_or_never(), Some(Err(Failure::Busy)));
        drop(running);
        assert_eq!(waiting.await, Ok(7));
        assert_eq!(lane.run(|| Ok(9)).await, Ok(9));
    }
}
