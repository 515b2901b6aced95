//! The current epoch's credentials. Every node keeps a copy, so that users can renew theirs while
//! the CA is down.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use tokio::task::JoinSet;
use tracedoor_client::{
    Failure,
    api::{CredentialPage, stream::blocking},
};
use tracedoor_config::files;
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
    reg::Epoch,
};
use tracedoor_ledger::{
    Entry, Height, Index, Kind,
    entry::{NewEpoch, Page},
};

use crate::{
    Error,
    api::{Request, Routes},
    ca::Ca,
    context::{Context, backoff},
    error::storage,
};

pub(crate) struct Pages {
    context: Arc<Context>,
    ca: Option<Arc<Ca>>,
    dir: PathBuf,
}

impl Pages {
    pub(crate) fn start(
        context: &Arc<Context>,
        ca: Option<Arc<Ca>>,
        data: &Path,
        routes: &mut Routes,
        tasks: &mut JoinSet<()>,
    ) -> Result<(), Error> {
        let this = Arc::new(Self { context: context.clone(), ca, dir: data.join("credentials") });
        files::make_dir(&this.dir)?;
        routes.call(&this, Self::serve);
        tasks.spawn(this.mirror());
        Ok(())
    }

    async fn serve(self: Arc<Self>, request: Request<CredentialPage>) -> Result<Page, Failure> {
        let (CredentialPage { epoch, index }, this) = (request.call, self.clone());
        let read = move || {
            let current = this.current()?.filter(|new| new.key.epoch() == epoch);
            let new = current.filter(|new| index < new.pages.len() as u64);
            // It is on its way: the caller will ask again, and another member meanwhile.
            let behind = || Failure::Behind(this.context.summary().height);
            this.read(&new.ok_or(Failure::NotFound)?, index).ok_or_else(behind)
        };
        self.context.reads.run(read).await
    }

    fn current(&self) -> Result<Option<NewEpoch>, Failure> {
        let Some(last) = self.context.summary().epoch.0.checked_sub(1) else { return Ok(None) };
        match self.context.nth(Index::Kind(Kind::Epoch), last.into()).map_err(storage)? {
            (Entry::Epoch(new), _) => Ok(Some(new.body)),
            _ => Ok(None),
        }
    }

    /// The copy on disk, if it is the page that the ledger lists.
    fn read(&self, new: &NewEpoch, index: u64) -> Option<Page> {
        let bytes = fs::read(self.dir.join(index.to_string())).ok()?;
        let (_, page): (Version<format::Credential>, Page) = encoding::decode(&bytes).ok()?;
        (new.pages.get(index as usize) == Some(&page.hash())).then_some(page)
    }

    async fn mirror(self: Arc<Self>) {
        let (mut height, mut copied, mut pauses) =
            (self.context.consensus.height(), Epoch::FIRST, backoff());
        loop {
            let epoch = self.context.summary().epoch;
            if epoch == copied || self.copy().await.is_ok() {
                (copied, pauses) = (epoch, backoff());
                if height.changed().await.is_err() {
                    return;
                }
            } else {
                tokio::time::sleep(pauses.next().unwrap_or_default()).await;
            }
        }
    }

    async fn copy(&self) -> Result<(), Failure> {
        let Some(new) = self.current()? else { return Ok(()) };
        for (index, hash) in (0..).zip(&new.pages) {
            if self.read(&new, index).is_some() {
                continue;
            }
            let page = match &self.ca {
                Some(ca) => ca.page(&new, index).await?,
                None => self.fetch(&CredentialPage { epoch: new.key.epoch(), index }, hash).await?,
            };
            let (path, bytes) = (
                self.dir.join(index.to_string()),
                encoding::encode(&(Version::<format::Credential>::FIRST, page)),
            );
            blocking(move || files::replace(&path, &bytes)).await.map_err(storage)?;
        }
        Ok(())
    }

    async fn fetch(
        &self,
        wanted: &CredentialPage,
        hash: &tracedoor_crypto::hash::Digest,
    ) -> Result<Page, Failure> {
        let network = &self.context.network();
        let ask = |member| {
            Box::pin(async move {
                let page = network.call(member, Height(0), wanted).await.ok();
                page.filter(|page| page.hash() == *hash).ok_or(Failure::NotFound)
            })
        };
        let others = self.context.genesis.members().map(|(id, _)| id);
        let others: Vec<_> = others.filter(|id| *id != self.context.keys.id).map(ask).collect();
        futures::future::select_ok(others).await.map(|(page, _)| page)
    }
}
