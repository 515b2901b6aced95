//! A user who takes all the keys that it can, from two copies of its home at once. Neither copy
//! counts the other's records, so only the validators hold it to the quota.

use std::{fs, path::PathBuf, time::Duration};

use tracedoor_client::{Error, User};

use crate::{
    faults::{history::Key, load::keyword, rig::Rig},
    harness::{RUNTIME, block_on, options},
};

/// Each copy, with the file in which it counts.
pub(in crate::faults) struct Glutton([(User, PathBuf); 2]);

impl Glutton {
    pub(in crate::faults) fn join(rig: &mut Rig) -> Self {
        rig.join("user", "eve");
        let net = &rig.net;
        net.copy("eve", "twin");
        let open = |home| User::new(&net.home(home), &options()).unwrap();
        Self(["eve", "twin"].map(|home| (open(home), net.path(home).join("quota.json"))))
    }

    /// Takes keys until both copies are refused for the quota, and gives how many it got.
    #[track_caller]
    pub(in crate::faults) fn gorge(
        &self,
        rig: &mut Rig,
        meanwhile: impl FnOnce(&mut Rig),
    ) -> usize {
        rig.note("eve takes all the keys that she can");
        let take_all = |(user, count): (User, PathBuf)| async move {
            let mut keys = Vec::new();
            loop {
                match user.trapdoor(&keyword(0)).await {
                    Ok(grant) => keys.push(Key { user: "eve", record: grant.record().into() }),
                    Err(Error::Quota { .. }) => return keys,
                    Err(_) => {
                        // Or the faults would use its turns up, with no key to show for them.
                        drop(fs::remove_file(&count));
                        tokio::time::sleep(Duration::from_millis(300)).await;
                    }
                }
            }
        };
        let copies = self.0.clone().map(|copy| RUNTIME.spawn(take_all(copy)));
        meanwhile(rig);
        rig.until("the quota refuses both", |_| copies.iter().all(|copy| copy.is_finished()));
        let keys = copies.map(|copy| block_on(copy).unwrap()).concat();
        rig.load.log().told.keys.extend(&keys);
        keys.len()
    }
}
