//! The current epoch's credentials. Every node keeps a copy, so that users can renew theirs while
//! the CA is down.

mod successor;

use std::{
    collections::VecDeque,
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use parking_lot::Mutex;
use tokio::{sync::watch, task::JoinSet};
use tracedoor_api::{CredentialPage, stream::blocking};
use tracedoor_client::Failure;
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
    lane::Lane,
};

/// How many checked pages stay in memory, at up to 600 KB each.
const KEPT: usize = 8;

pub(crate) struct Pages {
    context: Arc<Context>,
    ca: watch::Receiver<Option<Arc<Ca>>>,
    dir: PathBuf,
    /// Anyone may ask for a page, so pages are read apart from what searches need.
    lane: Lane,
    /// Oldest first.
    kept: Mutex<VecDeque<CheckedPage>>,
    /// The next CA's first epoch, while only a part of it has come.
    arriving: Mutex<Option<successor::Held>>,
}

/// A page that has been checked against the ledger.
struct CheckedPage {
    epoch: Epoch,
    index: u64,
    page: Page,
}

impl Pages {
    pub(crate) fn start(
        context: &Arc<Context>,
        ca: watch::Receiver<Option<Arc<Ca>>>,
        data: &Path,
        routes: &mut Routes,
        tasks: &mut JoinSet<()>,
    ) -> Result<(), Error> {
        let this = Arc::new(Self {
            context: context.clone(),
            ca,
            dir: data.join("credentials"),
            lane: Lane::new(1, 64),
            kept: Mutex::default(),
            arriving: Mutex::default(),
        });
        files::make_dir(&this.dir)?;
        routes.call(&this, Self::serve).call(&this, Self::hold);
        tasks.spawn(this.clone().begin_held_epochs());
        tasks.spawn(this.mirror());
        Ok(())
    }

    async fn serve(self: Arc<Self>, request: Request<CredentialPage>) -> Result<Page, Failure> {
        let this = self.clone();
        let call = request.call;
        self.lane.run(move || this.page(&call)).await
    }

    fn page(&self, &CredentialPage { epoch, index }: &CredentialPage) -> Result<Page, Failure> {
        if epoch != self.context.summary().epoch {
            return Err(Failure::NotFound);
        }
        let mut kept = self.kept.lock();
        if let Some(kept) = kept.iter().find(|kept| (kept.epoch, kept.index) == (epoch, index)) {
            return Ok(kept.page.clone());
        }
        let current = self.current()?.filter(|new| new.key.epoch() == epoch);
        let new = current.filter(|new| index < new.pages.len() as u64).ok_or(Failure::NotFound)?;
        // It is on its way: the caller will ask again, and another member meanwhile.
        let behind = || Failure::Behind(self.context.summary().height);
        let page = self.read(&new, index).ok_or_else(behind)?;
        if kept.len() == KEPT {
            kept.pop_front();
        }
        kept.push_back(CheckedPage { epoch, index, page: page.clone() });
        Ok(page)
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
        let mut height = self.context.consensus.height();
        let mut copied = Epoch::FIRST;
        let mut pauses = backoff();
        loop {
            let epoch = self.context.summary().epoch;
            if epoch == copied || self.copy().await.is_ok() {
                copied = epoch;
                pauses = backoff();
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
        let held = self.held().await;
        for (index, hash) in (0..).zip(&new.pages) {
            if self.read(&new, index).is_some() {
                continue;
            }
            let ca = self.ca.borrow().clone();
            let given = held.as_ref().and_then(|held| held.page(&new, index));
            let made = match ca.filter(|_| given.is_none()) {
                Some(ca) => ca.page(&new, index).await.ok(),
                None => given,
            };
            let page = match made {
                Some(page) => page,
                None => self.fetch(&CredentialPage { epoch: new.key.epoch(), index }, hash).await?,
            };
            let path = self.dir.join(index.to_string());
            let bytes = encoding::encode(&(Version::<format::Credential>::FIRST, page));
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
        let roster = network.roster();
        let others: Vec<_> =
            roster.ids().filter(|id| *id != self.context.keys.id).map(ask).collect();
        if others.is_empty() {
            return Err(Failure::NotFound);
        }
        futures::future::select_ok(others).await.map(|(page, _)| page)
    }
}
