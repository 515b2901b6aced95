//! Carries bodies between the network, which is async, and files and ciphers, which block.
//!
//! Only a few blocks are buffered in each direction, so memory does not grow with a body's length. Each
//! wait is bounded, so a peer that stalls cannot hold a thread for ever.

use std::{
    io,
    time::{Duration, Instant},
};

use bytes::{Buf, Bytes};
use futures::{Stream, StreamExt};
use tokio::{runtime::Handle, sync::mpsc, time::timeout};

pub use super::write_behind::WriteBehind;

/// How much is handed over at a time.
pub const BLOCK_BYTES: usize = 256 << 10;
/// How long a block that is not full waits for more.
const LINGER: Duration = Duration::from_millis(5);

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
    blocks: mpsc::Receiver<io::Result<Vec<Bytes>>>,
    pieces: std::vec::IntoIter<Bytes>,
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
        let (sender, blocks) = mpsc::channel(4);
        tokio::spawn(async move {
            tokio::select! {
                () = sender.closed() => {}
                _ = gather(body, &sender) => {}
            }
        });
        Self {
            blocks,
            pieces: Default::default(),
            rest: Default::default(),
            spell: Default::default(),
            patience,
            runtime: Handle::current(),
        }
    }
}

/// A body comes a TLS record at a time. Waking the reader for each would cost more than the
/// ciphers do, so they are handed over in blocks.
async fn gather(
    body: impl Stream<Item = io::Result<Bytes>>,
    to: &mpsc::Sender<io::Result<Vec<Bytes>>>,
) -> Option<()> {
    let mut body = std::pin::pin!(body.fuse());
    loop {
        let mut next = body.next().await?;
        let mut block = Vec::new();
        let mut bytes = 0;
        let mut linger = std::pin::pin!(tokio::time::sleep(LINGER));
        let failure = loop {
            match next {
                Ok(piece) => {
                    // A tiny piece can keep a whole buffer alive, so it counts for more.
                    bytes += piece.len().max(BLOCK_BYTES / 32);
                    block.push(piece);
                }
                Err(cause) => break Some(cause),
            }
            if bytes >= BLOCK_BYTES {
                break None;
            }
            next = tokio::select! {
                biased;
                more = body.next() => match more {
                    Some(more) => more,
                    None => break None,
                },
                () = &mut linger => break None,
            };
        };
        to.send(Ok(block)).await.ok()?;
        if let Some(cause) = failure {
            return to.send(Err(cause)).await.ok();
        }
    }
}

impl io::Read for Inflow {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.rest.is_empty() {
            if let Some(piece) = self.pieces.next() {
                self.rest = piece;
                continue;
            }
            let start = Instant::now();
            let left = self.patience.saturating_sub(self.spell.1);
            match self.runtime.block_on(async { timeout(left, self.blocks.recv()).await })? {
                Some(block) => self.pieces = block?.into_iter(),
                None => return Ok(0),
            }
            let came: usize = self.pieces.as_slice().iter().map(Bytes::len).sum();
            self.spell = match self.spell.0 + came {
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
    use std::io::Read;

    use futures::stream;

    use super::*;

    async fn read(
        body: impl Stream<Item = io::Result<Bytes>> + Send + 'static,
        most: u64,
    ) -> (Vec<u8>, Option<io::ErrorKind>) {
        let inflow = Inflow::new(body, Duration::from_secs(120));
        let mut all = Vec::new();
        blocking(move || {
            let failure = inflow.take(most).read_to_end(&mut all).err();
            (all, failure.map(|cause| cause.kind()))
        })
        .await
    }

    #[tokio::test]
    async fn all_that_came_is_read_in_order_whether_the_body_ends_breaks_or_stalls() {
        let piece = |n: u8| Bytes::from(vec![n; 100 * usize::from(n)]);
        let sent: Vec<_> = (0..=255).flat_map(piece).collect();
        let body = || stream::iter((0..=255).map(piece).map(Ok));
        assert!(read(body(), u64::MAX).await == (sent.clone(), None));

        let broken = body().chain(stream::iter([Err(io::ErrorKind::BrokenPipe.into())]));
        assert!(read(broken, u64::MAX).await == (sent.clone(), Some(io::ErrorKind::BrokenPipe)));
        assert!(read(body().chain(stream::pending()), sent.len() as u64).await == (sent, None));
    }

    #[tokio::test]
    async fn a_body_that_drips_times_out() {
        let drip = stream::repeat(()).take(2000).then(|()| async {
            tokio::time::sleep(Duration::from_millis(2)).await;
            Ok(Bytes::from_static(b"x"))
        });
        let mut inflow = Inflow::new(drip, Duration::from_millis(500));
        let read = blocking(move || io::copy(&mut inflow, &mut io::sink())).await;
        assert_eq!(read.unwrap_err().kind(), io::ErrorKind::TimedOut);
    }
}
