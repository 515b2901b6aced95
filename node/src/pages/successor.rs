//! Holding the next CA's first epoch, and beginning it after the handover even if that CA is down.
//!
//! Nothing here is trusted: the ledger checks the entry like any other, and each page is checked
//! against the entry before it is served.

use std::{fs, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};
use tracedoor_api::{HoldEpoch, stream::blocking};
use tracedoor_client::Failure;
use tracedoor_config::{Role, files};
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
    reg::IssuedCredential,
    reshare::Key,
};
use tracedoor_ledger::{
    Index, Kind,
    entry::{AmendmentId, NewEpoch, Page, Signed},
};

use super::Pages;
use crate::{
    api::{Request, Who},
    error::storage,
};

const FILE: &str = "successor";
/// How often it looks again while no block comes.
const IDLE: Duration = Duration::from_secs(1);

#[derive(Serialize, Deserialize)]
pub(super) struct Held {
    version: Version<format::Credential>,
    amendment: AmendmentId,
    epoch: Signed<NewEpoch>,
    credentials: Vec<IssuedCredential>,
}

impl Held {
    /// A page, if it is the one that `new` lists.
    pub(super) fn page(&self, new: &NewEpoch, index: u64) -> Option<Page> {
        let page = Page(self.credentials.chunks(Page::SIZE as usize).nth(index as usize)?.to_vec());
        (new.pages.get(index as usize) == Some(&page.hash())).then_some(page)
    }
}

impl Pages {
    pub(super) async fn hold(self: Arc<Self>, request: Request<HoldEpoch>) -> Result<(), Failure> {
        let chain = self.context.store().chain();
        let agreed = chain.docket().agreed().filter(|it| it.id() == request.call.amendment);
        let from_successor = agreed.is_some_and(|agreed| {
            agreed.keys().contains(&Key::Ca)
                && matches!(request.who, Who::Member(id) if agreed.will_have(id, Role::Ca))
        });
        if !from_successor {
            return Err(Failure::Forbidden);
        }
        // This also bounds how much it holds.
        if request.call.epoch.body.users > chain.summary().count(Index::Kind(Kind::User)) {
            return Err(Failure::Malformed("the epoch is for more users than have joined".into()));
        }
        blocking(move || self.take_part(request.call)).await
    }

    /// The last part is answered only once the whole is on disk.
    fn take_part(&self, part: HoldEpoch) -> Result<(), Failure> {
        let HoldEpoch { amendment, epoch, offset, credentials: new } = part;
        let mut arriving = self.arriving.lock();
        let earlier = arriving.take().filter(|held| held.epoch == epoch);
        let mut credentials = earlier.map(|held| held.credentials).unwrap_or_default();
        if offset > credentials.len() as u64 || offset + new.len() as u64 > epoch.body.users {
            return Err(Failure::Malformed("the credentials are out of order".into()));
        }
        credentials.truncate(offset as usize);
        credentials.extend(new);
        let held = Held { version: Version::FIRST, amendment, epoch, credentials };
        if (held.credentials.len() as u64) < held.epoch.body.users {
            *arriving = Some(held);
            return Ok(());
        }
        files::replace(&self.dir.join(FILE), &encoding::encode(&held)).map_err(storage)
    }

    /// What the present CA gave this node, if that was for the present term.
    pub(super) async fn held(&self) -> Option<Held> {
        let path = self.dir.join(FILE);
        let held: Held = blocking(move || encoding::decode(&fs::read(path).ok()?).ok()).await?;
        (self.context.store().chain().roster().amendment == Some(held.amendment.0)).then_some(held)
    }

    pub(super) async fn begin_held_epochs(self: Arc<Self>) {
        let mut height = self.context.consensus.height();
        loop {
            if self.context.store().chain().docket().epoch_is_due()
                && self.context.consensus.is_level()
                && let Some(held) = self.held().await
                && let Err(cause) = self.context.commit(held.epoch.into()).await
            {
                tracing::debug!(%cause, "the new CA's first epoch was not taken from this node");
            }
            if let Ok(Err(_)) = tokio::time::timeout(IDLE, height.changed()).await {
                return;
            }
        }
    }
}
