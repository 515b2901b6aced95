//! Between the network, which is async, and files and ciphers, which are not.

use std::{
    io,
    time::{Duration, Instant},
};

use bytes::{Buf, Bytes};
use futures::{Stream, StreamExt, stream::BoxStream};
use tokio::{runtime::Handle, sync::mpsc, time::timeout};

/// How much is handed over at a time.
pub const BLOCK_BYTES: usize = 256 << 10;

/// Runs work that would stall the async threads.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
        Ok(done) => done,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and will drop this future.
        Err(Err(_)) => std::future::pending().await,
    }
}

/// The least that a sender must deliver for each spell of patience.
const PACE_BYTES: usize = 64 << 10;

/// A body, for a blocking thread to read. One that stalls, or only drips, times out.
pub struct Inflow {
    body: BoxStream<'static, io::Result<Bytes>>,
    rest: Bytes,
    /// The bytes that have come, and the time spent waiting for them, in this spell.
    spell: (usize, Duration),
    patience: Duration,
    runtime: Handle,
}

impl Inflow {
    pub fn new(
        body: impl Stream<Item = io::Result<Bytes>> + Send + 'static,
        patience: Duration,
    ) -> Self {
        Self {
            body: body.fuse().boxed(),
            rest: Bytes::new(),
            spell: Default::default(),
            patience,
            runtime: Handle::current(),
        }
    }
}

impl io::Read for Inflow {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.rest.is_empty() {
            let (start, left) = (Instant::now(), self.patience.saturating_sub(self.spell.1));
            match self.runtime.block_on(async { timeout(left, self.body.next()).await })? {
                Some(block) => self.rest = block?,
                None => return Ok(0),
            }
            self.spell = match self.spell.0 + self.rest.len() {
                PACE_BYTES.. => Default::default(),
                bytes => (bytes, self.spell.1 + start.elapsed()),
            };
        }
        let length = into.len().min(self.rest.len());
        self.rest.copy_to_slice(&mut into[..length]);
        Ok(length)
    }
}

/// The end of a body that a blocking thread writes. Each wait for room is bounded.
pub struct Outflow {
    sender: mpsc::Sender<Bytes>,
    patience: Duration,
    runtime: Handle,
}

impl Outflow {
    pub fn new(patience: Duration) -> (Self, impl Stream<Item = io::Result<Bytes>> + Send) {
        let (sender, mut receiver) = mpsc::channel(4);
        let body = futures::stream::poll_fn(move |cx| receiver.poll_recv(cx)).map(Ok);
        (Self { sender, patience, runtime: Handle::current() }, body)
    }

    pub fn send(&self, block: Bytes) -> io::Result<()> {
        let sent = self.runtime.block_on(self.sender.send_timeout(block, self.patience));
        sent.map_err(|_| io::ErrorKind::BrokenPipe.into())
    }
}

impl io::Write for Outflow {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.send(Bytes::copy_from_slice(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_body_that_drips_times_out() {
        let drip = futures::stream::repeat(()).take(2000).then(|()| async {
            tokio::time::sleep(Duration::from_millis(2)).await;
            Ok(Bytes::from_static(b"x"))
        });
        let mut inflow = Inflow::new(drip, Duration::from_millis(500));
        let read = blocking(move || io::copy(&mut inflow, &mut io::sink())).await;
        assert_eq!(read.unwrap_err().kind(), io::ErrorKind::TimedOut);
    }
}
