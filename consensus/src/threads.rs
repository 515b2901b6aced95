//! Work that must stay off the async threads.

use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::oneshot;

use crate::Error;

/// Runs `work` on any thread that may block.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(Error::engine)
}

/// Threads that are kept for one job.
pub(crate) struct Threads(ThreadPool);

impl Threads {
    pub(crate) fn new(name: &'static str, count: usize) -> Result<Self, Error> {
        let pool = ThreadPoolBuilder::new().num_threads(count).thread_name(move |_| name.into());
        // Without a handler, a panic would abort the process.
        pool.panic_handler(drop).build().map(Self).map_err(Error::engine)
    }

    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Error> {
        let (done, result) = oneshot::channel();
        self.0.spawn(move || drop(done.send(work())));
        result.await.map_err(|_| Error::engine("a thread panicked"))
    }
}
