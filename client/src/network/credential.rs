//! A user's credential, and its renewal after someone else is revoked.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tracedoor_config::{MemberId, UserKeys, files};
use tracedoor_crypto::{
    format::{self, Version},
    reg::{Credential, Epoch},
};
use tracedoor_ledger::{
    Entry,
    entry::{NewEpoch, Page},
};

use super::{Network, Speaker};
use crate::{
    Error, Failure, Fault,
    api::{CredentialPage, LatestEpoch},
    error::ensure,
};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    version: Version<format::Credential>,
    credential: Credential,
}

pub(crate) struct Wallet {
    dir: PathBuf,
    keys: UserKeys,
    credential: Mutex<Arc<Credential>>,
    /// Held while renewing, so that calls side by side renew once.
    renewing: tokio::sync::Mutex<()>,
}

impl Wallet {
    const FILE: &str = "credential.json";

    pub(super) fn open(dir: &Path, keys: &UserKeys) -> Result<Self, Error> {
        let stored: Stored = files::read_json(&dir.join(Self::FILE), "a credential", files::SMALL)?;
        let credential = Mutex::new(Arc::new(stored.credential));
        Ok(Self { dir: dir.to_owned(), keys: keys.clone(), credential, renewing: <_>::default() })
    }

    pub(crate) fn store(dir: &Path, credential: &Credential) -> Result<(), Error> {
        let stored = Stored { version: Version::FIRST, credential: credential.clone() };
        Ok(files::replace(&dir.join(Self::FILE), &files::to_json(&stored))?)
    }

    pub(super) fn credential(&self) -> Arc<Credential> {
        self.credential.lock().clone()
    }
}

impl Network {
    pub(crate) fn credential(&self) -> Option<Arc<Credential>> {
        self.wallet().map(Wallet::credential)
    }

    fn wallet(&self) -> Option<&Wallet> {
        match &self.shared.speaker {
            Speaker::User(wallet) => Some(wallet),
            _ => None,
        }
    }

    /// Gets a credential for an epoch after `ended`. False if no member could give one.
    pub(crate) async fn renew(&self, ended: Epoch) -> Result<bool, Fault> {
        let Some(wallet) = self.wallet() else { return Ok(false) };
        let _alone = wallet.renewing.lock().await;
        if wallet.credential().epoch() > ended {
            return Ok(true);
        }
        // The page narrows the user down to a few thousand, so it is not tied to any search.
        let (network, (index, place)) =
            (&self.unlinked(), (wallet.keys.serial / Page::SIZE, wallet.keys.serial % Page::SIZE));
        let mut canvass = network.canvass(None, |member| network.page(member, ended, index));
        let Some((_, (epoch, page))) = canvass.next(1).await else { return Ok(false) };

        let issued = page.0.get(place as usize).ok_or(Fault::Revoked)?;
        let credential = wallet.keys.key.accept(issued, &epoch.key).map_err(|_| Fault::Revoked)?;
        // Only a cache by now: in a read-only home, each run renews again.
        drop(Wallet::store(&wallet.dir, &credential));
        *wallet.credential.lock() = Arc::new(credential);
        Ok(true)
    }

    async fn page(
        &self,
        member: MemberId,
        after: Epoch,
        index: u64,
    ) -> Result<(NewEpoch, Page), Fault> {
        let receipt = self.call_open(member, &LatestEpoch).await?.ok_or(Failure::NotFound)?;
        let genuine = receipt.verify(self.genesis()).is_ok();
        let (true, Entry::Epoch(new)) = (genuine, receipt.entry) else {
            return Err(Fault::Dishonest("it sent a false receipt"));
        };
        let epoch = new.body.key.epoch();
        if epoch <= after {
            return Err(Failure::Behind(receipt.header.height).into());
        }
        let page = self.call_open(member, &CredentialPage { epoch, index }).await?;
        let listed = new.body.pages.get(index as usize) == Some(&page.hash());
        ensure(listed, "it sent a false page of credentials")?;
        Ok((new.body, page))
    }
}
