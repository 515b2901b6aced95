//! A user's credential, and its renewal after someone else is revoked.
//!
//! A showing or a record names its epoch. An old one would tell members when its user was last
//! here, so every user learns the latest epoch first, and renews before it shows anything. It
//! also renews a credential whose epoch a restored ledger has lost, though that number be no lower.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tracedoor_api::{CredentialPage, LatestEpoch};
use tracedoor_config::{MemberId, Policy, Timestamp, UserKeys, files};
use tracedoor_crypto::{
    format::{self, Version},
    reg::{Credential, Epoch, EpochKey, UserKey},
};
use tracedoor_ledger::{
    Entry, Height,
    entry::{NewEpoch, Page},
};

use super::{CallerKeys, Network};
use crate::{Error, Failure, Fault, error::ensure};

/// How long the members' word on the latest epoch is good for.
const NEWS_LIFETIME: Duration = Duration::from_secs(60);
const FALSE_RECEIPT: &str = "it sent a false receipt";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    version: Version<format::Credential>,
    credential: Credential,
}

/// An epoch, and the block that began it.
pub(super) struct EpochStart {
    pub(super) new: NewEpoch,
    height: Height,
}

pub(crate) struct CredentialStore {
    dir: PathBuf,
    keys: UserKeys,
    credential: Mutex<Arc<Credential>>,
    /// The latest epoch that any member has proved.
    latest: Mutex<Epoch>,
    /// The key of its credential, while the members' ledger is known to lack that epoch.
    lost: Mutex<Option<EpochKey>>,
    /// When all members were last asked. By the wall clock, which runs while a machine sleeps.
    checked: Mutex<Option<Timestamp>>,
    /// Held while renewing, so that calls side by side renew once.
    renewing: tokio::sync::Mutex<()>,
}

impl CredentialStore {
    const FILE: &str = "credential.json";

    pub(super) fn open(dir: &Path, keys: &UserKeys) -> Result<Self, Error> {
        let stored: Stored = files::read_json(&dir.join(Self::FILE), "a credential", files::SMALL)?;
        Ok(Self {
            dir: dir.to_owned(),
            keys: keys.clone(),
            credential: Mutex::new(Arc::new(stored.credential)),
            latest: Mutex::new(Epoch::FIRST),
            lost: Mutex::default(),
            checked: Mutex::default(),
            renewing: <_>::default(),
        })
    }

    pub(crate) fn store(dir: &Path, credential: &Credential) -> Result<(), Error> {
        let stored = Stored { version: Version::FIRST, credential: credential.clone() };
        Ok(files::replace(&dir.join(Self::FILE), &files::to_json(&stored))?)
    }

    pub(super) fn user_key(&self) -> &UserKey {
        &self.keys.key
    }

    pub(super) fn mark_checked(&self, now: Timestamp) {
        *self.checked.lock() = Some(now);
    }

    fn needs_checking(&self, now: Timestamp) -> bool {
        self.checked.lock().is_none_or(|time| time.distance(now) > NEWS_LIFETIME)
    }

    pub(super) fn credential(&self) -> Arc<Credential> {
        self.credential.lock().clone()
    }

    /// Takes in the epochs that a quorum has `shown`, on a ledger that the home accepts. The user
    /// `held` that credential before they were asked.
    pub(super) fn compare(&self, held: &Credential, shown: &[EpochKey]) {
        if let Some(instead) = epoch_instead_of(held.key(), shown) {
            *self.latest.lock() = instead;
            *self.lost.lock() = Some(held.key().clone());
        }
    }

    fn has(&self, wanted: Epoch) -> bool {
        let credential = self.credential();
        credential.epoch() >= wanted && self.lost.lock().as_ref() != Some(credential.key())
    }
}

impl Network {
    /// The user's credential, for the latest epoch. There is no other way to it.
    pub(crate) async fn credential(&self) -> Result<Arc<Credential>, Error> {
        let credentials = self.credentials().ok_or(Error::Revoked)?;
        if credentials.needs_checking(self.now()) {
            Box::pin(self.unlinked().survey()).await?;
        }
        let latest = *credentials.latest.lock();
        Box::pin(self.renew(latest)).await?;
        Ok(credentials.credential())
    }

    pub(super) fn credentials(&self) -> Option<&CredentialStore> {
        match &self.shared.caller_keys {
            CallerKeys::User(credentials) => Some(credentials),
            _ => None,
        }
    }

    /// Gets a credential for `wanted` or a later epoch, unless the user has one.
    pub(crate) async fn renew(&self, wanted: Epoch) -> Result<(), Error> {
        let credentials = self.credentials().ok_or(Error::Revoked)?;
        // Checked before the lock too: a member that only claims a new epoch must hold nothing up.
        let has_it = || credentials.has(wanted);
        if has_it() {
            return Ok(());
        }
        let _alone = credentials.renewing.lock().await;
        if has_it() {
            return Ok(());
        }
        // The page narrows the user down to a few thousand, so it is not tied to any search.
        let network = &self.unlinked();
        let index = credentials.keys.serial / Page::SIZE;
        let place = credentials.keys.serial % Page::SIZE;
        let fanout = network.fanout(None, |member| network.page(member, wanted, index));
        let (epoch, page) = fanout.first("renew the credential").await?;

        let issued = page.0.get(place as usize).ok_or(Error::Revoked)?;
        let credential =
            credentials.keys.key.accept(issued, &epoch.key).map_err(|_| Error::Revoked)?;
        // Only a cache by now: in a read-only home, each run renews again.
        drop(CredentialStore::store(&credentials.dir, &credential));
        *credentials.credential.lock() = Arc::new(credential);
        *credentials.lost.lock() = None;
        Ok(())
    }

    /// The entry that began a member's epoch, unless that is the first. It is checked even if it is
    /// no news, or a forged one would sort users by their credentials' age.
    pub(super) async fn latest_epoch(&self, member: MemberId) -> Result<Option<EpochStart>, Fault> {
        let Some(receipt) = self.call_open(member, &LatestEpoch).await? else { return Ok(None) };
        self.check_receipt(member, &receipt).await?;
        let Entry::Epoch(new) = receipt.entry else { return Err(Fault::Dishonest(FALSE_RECEIPT)) };
        check_proved(&new.body.key, self.terms().at(receipt.header.height).policy)?;
        if let Some(credentials) = self.credentials() {
            let mut latest = credentials.latest.lock();
            *latest = new.body.key.epoch().max(*latest);
        }
        Ok(Some(EpochStart { new: new.body, height: receipt.header.height }))
    }

    /// The block that began a member's epoch.
    pub(crate) async fn epoch_began(&self, member: MemberId) -> Result<Height, Fault> {
        Ok(self.latest_epoch(member).await?.map_or(Height(0), |begun| begun.height))
    }

    async fn page(
        &self,
        member: MemberId,
        wanted: Epoch,
        index: u64,
    ) -> Result<(NewEpoch, Page), Fault> {
        let EpochStart { new, height } =
            self.latest_epoch(member).await?.ok_or(Failure::NotFound)?;
        let epoch = new.key.epoch();
        if epoch < wanted {
            return Err(Failure::Behind(height).into());
        }
        let page = self.call_open(member, &CredentialPage { epoch, index }).await?;
        let listed = new.pages.get(index as usize) == Some(&page.hash());
        ensure(listed, "it sent a false page of credentials")?;
        Ok((new, page))
    }
}

/// The members' latest epoch, if their ledger has come no further than the `held` one and lacks it.
fn epoch_instead_of(held: &EpochKey, shown: &[EpochKey]) -> Option<Epoch> {
    let latest = shown.iter().map(EpochKey::epoch).max()?;
    (latest <= held.epoch() && !shown.contains(held)).then_some(latest)
}

/// `UserKey::accept` checks a credential's proofs only under a key that has one. So an epoch that
/// began under the policy of projects must have such a key.
fn check_proved(key: &EpochKey, policy: Policy) -> Result<(), Fault> {
    let needs_proofs = policy.projects.is_some();
    ensure(!needs_proofs || key.is_proved(), "it showed an epoch whose key lacks the CA's proof")
}

#[cfg(test)]
mod tests {
    use rand::rngs::OsRng;
    use tracedoor_config::ProjectPolicy;
    use tracedoor_crypto::reg::CaKey;

    use super::*;

    #[test]
    fn a_credential_is_lost_only_if_no_member_shows_its_epoch_or_a_later_one() {
        let [ca, restored] = [(); 2].map(|()| CaKey::random(&mut OsRng));
        let [first, second, third] = [1, 2, 3].map(|epoch| ca.epoch_key(Epoch(epoch)));
        let instead = |shown: &[EpochKey]| epoch_instead_of(&second, shown);
        assert_eq!(instead(&[]), None);
        assert_eq!(instead(&[first.clone(), second.clone()]), None);
        assert_eq!(instead(&[first.clone(), third]), None);
        assert_eq!(instead(&[first.clone(), restored.epoch_key(Epoch(2))]), Some(Epoch(2)));
        assert_eq!(instead(&[first]), Some(Epoch(1)));
    }

    #[test]
    fn an_epoch_without_a_proof_is_refused_once_there_are_projects() {
        let ca = CaKey::random(&mut OsRng);
        let projects = Policy { projects: Some(ProjectPolicy::Allowed), ..Policy::default() };
        assert!(check_proved(&ca.epoch_key(Epoch(1)), Policy::default()).is_ok());
        assert!(check_proved(ca.epoch(Epoch(1), None, true).key(), projects).is_ok());
        let refusal = check_proved(&ca.epoch_key(Epoch(1)), projects);
        assert!(matches!(refusal, Err(Fault::Dishonest(_))));
    }
}
