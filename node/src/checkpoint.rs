//! The node's checkpoint: the latest block that it has stored, noted outside its data folder.
//!
//! It goes into backups, and the node takes no ledger without that block. It must never be ahead
//! of what this node itself has had: the node does not vote for a block up to its checkpoint, and
//! the others may need its vote to commit one that only a third member has.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use tracedoor_api::{Hello, stream::blocking};
use tracedoor_client::{Checkpoint, Network, Options};
use tracedoor_config::Home;
use tracedoor_ledger::{Header, Height};

use crate::{Error, context::Context, lock};

/// Between two writes, so that a busy ledger does not share its disk with a write for each block.
const PAUSE: Duration = Duration::from_millis(500);
/// How long a backup waits for its own node.
const PATIENCE: Duration = Duration::from_secs(5);

pub(crate) fn read(home: &Home) -> Result<Option<Header>, Error> {
    Ok(Checkpoint::read(home.dir(), home.genesis().chain())?.map(|it| it.header))
}

/// Moves the checkpoint of the home in `dir` to `header`, unless it is that high already.
pub(crate) fn raise(dir: &Path, header: &Header) -> Result<(), Error> {
    if Checkpoint::read(dir, header.chain)?.is_none_or(|it| it.header.height < header.height) {
        Checkpoint::new(header.clone()).write(dir)?;
    }
    Ok(())
}

/// Keeps the checkpoint at the ledger's end.
pub(crate) async fn follow(context: Arc<Context>, dir: PathBuf) {
    let mut height = context.consensus.height();
    loop {
        save(&context, &dir).await;
        tokio::time::sleep(PAUSE).await;
        if height.changed().await.is_err() {
            return;
        }
    }
}

/// A checkpoint that trails only protects less, so a failure does not stop the node.
pub(crate) async fn save(context: &Context, dir: &Path) {
    let store = context.store().clone();
    let dir = dir.to_owned();
    let saved = blocking(move || store.tip()?.map_or(Ok(()), |tip| raise(&dir, &tip.header)));
    if let Err(cause) = saved.await {
        tracing::warn!(%cause, "cannot note the latest block");
    }
}

/// The latest block of the node that runs on this home, if one does and answers.
pub async fn running_tip(home: &Home) -> Option<Header> {
    lock::running(home.dir())?;
    let mut options = Options::default();
    options.timeout = PATIENCE;
    let network = Network::new(home, &options).ok()?;
    let greeting = network.call(home.member().ok()?.id, Height(0), &Hello).await.ok()?;
    Some(greeting.tip?.header)
}
