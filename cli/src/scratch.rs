//! A temporary folder for commands that start nodes of their own.

use std::path::Path;

use anyhow::{Context, Result, bail};
use tokio::signal::unix::{SignalKind, signal};

/// Runs `work` in a new folder, and removes that however the work ends.
pub(crate) async fn within<T>(
    prefix: &str,
    work: impl AsyncFnOnce(&Path) -> Result<T>,
) -> Result<T> {
    let [interrupt, terminate, hangup] =
        [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()].map(signal);
    let mut interrupt = interrupt?;
    let mut terminate = terminate?;
    let mut hangup = hangup?;
    let dir = tempfile::TempDir::with_prefix(prefix).context("cannot make a temporary folder")?;
    // Dropping the work ends its nodes, and only then is the folder removed.
    let done = tokio::select! {
        done = work(dir.path()) => Some(done?),
        _ = interrupt.recv() => None,
        _ = terminate.recv() => None,
        _ = hangup.recv() => None,
    };
    let Some(done) = done else {
        bail!("interrupted; the nodes are stopped and their files removed")
    };
    dir.close()?;
    Ok(done)
}
