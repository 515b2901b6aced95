//! Which of its turns a user has taken, as its home counts them.
//!
//! The validators enforce the quota. The count is here so that no serial is sent for two searches,
//! which would show that they are one user's.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tracedoor_api::stream::blocking;
use tracedoor_config::{Home, Quota, Timestamp, files};
use tracedoor_crypto::{
    format::{self, Version},
    quota::{Day, Turn},
    reg::UserKey,
};

use crate::{Error, FileError};

/// A user's quota, today.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Allowance {
    /// How many records a user may make each day.
    pub limit: u32,
    /// How many of today's this home has not used.
    pub left: u32,
    /// When the next day begins.
    pub renews: Timestamp,
}

/// `quota.json`.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Taken {
    version: Version<format::Quota>,
    /// The slots that have been sent, or that a search is about to send.
    days: BTreeMap<Day, BTreeSet<u32>>,
}

impl Taken {
    fn allowance(&self, quota: Quota, day: Day) -> Allowance {
        let limit = quota.get().get();
        let used = self.days.get(&day).map_or(0, |slots| slots.range(..limit).count());
        Allowance { limit, left: limit - used as u32, renews: Timestamp::end_of(day) }
    }
}

#[derive(Debug)]
pub(super) struct Count {
    home: PathBuf,
    key: UserKey,
    /// The ledger has shown a turn that this home did not count.
    pub(super) was_short: AtomicBool,
}

impl Count {
    const EXPECTED: &str = "this home's count of its records";

    pub(super) fn new(home: &Path, key: &UserKey) -> Self {
        Self { home: home.into(), key: key.clone(), was_short: AtomicBool::new(false) }
    }

    fn path(&self) -> PathBuf {
        self.home.join("quota.json")
    }

    fn read(&self) -> Result<Taken, Error> {
        let path = self.path();
        if !path.exists() {
            return Ok(Taken::default());
        }
        files::read_json(&path, Self::EXPECTED, 4 * files::SMALL).map_err(|error| match error {
            FileError::Invalid { cause, .. } => {
                let step = "move it away. Searches then find out from the ledger what is left, which ties today's records together; tomorrow's are not";
                FileError::invalid(&path, Self::EXPECTED, format!("{cause}; {step}")).into()
            }
            other => other.into(),
        })
    }

    /// Other processes wait, and the change is on disk before it is used.
    fn change<T>(&self, change: impl FnOnce(&mut Taken) -> Result<T, Error>) -> Result<T, Error> {
        let _alone = Home::lock(&self.home)?;
        let mut taken = self.read()?;
        let outcome = change(&mut taken)?;
        files::replace(&self.path(), &files::to_json(&taken))?;
        Ok(outcome)
    }

    pub(super) fn allowance(&self, quota: Quota, day: Day) -> Result<Allowance, Error> {
        Ok(self.read()?.allowance(quota, day))
    }

    /// All of them, or none.
    fn reserve(&self, quota: Quota, day: Day, needed: usize) -> Result<Vec<Turn>, Error> {
        self.change(|taken| {
            let Allowance { limit, left, renews } = taken.allowance(quota, day);
            if needed > left as usize {
                return Err(Error::Quota { needed, left, limit, renews });
            }
            // Yesterday's stay, in case the clock is set back.
            taken.days.retain(|kept, _| kept.0 + 1 >= day.0);
            let used = taken.days.entry(day).or_default();
            let free = self.key.slots(day, quota.get()).filter(|slot| used.insert(*slot));
            Ok(free.take(needed).map(|slot| Turn { day, slot }).collect())
        })
    }

    fn release(&self, turns: &[Turn]) -> Result<(), Error> {
        self.change(|taken| {
            for Turn { day, slot } in turns {
                taken.days.get_mut(day).map(|used| used.remove(slot));
            }
            Ok(())
        })
    }
}

/// The turns that one command has set aside. Those that it never sends go back.
pub(super) struct Turns {
    count: Arc<Count>,
    unsent: Mutex<Vec<Turn>>,
}

/// Whether a record that is made at `now` can take this turn.
pub(super) fn fits(turn: Option<Turn>, quota: Option<Quota>, now: Timestamp) -> bool {
    match (turn, quota) {
        (Some(turn), Some(quota)) => turn.day == now.day() && quota.takes(turn, now),
        (turn, quota) => turn.is_none() && quota.is_none(),
    }
}

impl Turns {
    pub(super) async fn reserve(
        count: &Arc<Count>,
        quota: Option<Quota>,
        now: Timestamp,
        needed: usize,
    ) -> Result<Self, Error> {
        let count = count.clone();
        let reserve = move || {
            let turns = quota.map(|quota| count.reserve(quota, now.day(), needed)).transpose()?;
            Ok(Self { count, unsent: Mutex::new(turns.unwrap_or_default()) })
        };
        blocking(reserve).await
    }

    /// A turn to send. The day or the quota may have changed since they were set aside.
    pub(super) async fn take(
        &self,
        quota: Option<Quota>,
        now: Timestamp,
    ) -> Result<Option<Turn>, Error> {
        let ready = self.unsent.lock().extract_if(.., |turn| fits(Some(*turn), quota, now)).next();
        if ready.is_some() || quota.is_none() {
            return Ok(ready);
        }
        Ok(Self::reserve(&self.count, quota, now, 1).await?.unsent.lock().pop())
    }

    pub(super) fn note_spent_elsewhere(&self) {
        self.count.was_short.store(true, Ordering::Relaxed);
    }
}

impl Drop for Turns {
    fn drop(&mut self) {
        let unsent = self.unsent.get_mut();
        // If this fails they stay counted, which costs turns and no privacy.
        if !unsent.is_empty() {
            drop(self.count.release(unsent));
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::OsRng;

    use super::*;

    fn quota(n: u32) -> Option<Quota> {
        n.try_into().ok()
    }

    #[tokio::test]
    async fn turns_follow_midnight_and_a_new_quota_and_only_sent_ones_stay_counted() {
        let home = tempfile::tempdir().unwrap();
        let count = Arc::new(Count::new(home.path(), &UserKey::random(&mut OsRng)));
        let [eve, morn] =
            ["2026-03-01T23:59:59.999Z", "2026-03-02"].map(|t| t.parse::<Timestamp>().unwrap());
        let left =
            |n, time: Timestamp| count.allowance(quota(n).unwrap(), time.day()).unwrap().left;

        let turns = Turns::reserve(&count, quota(5), eve, 4).await.unwrap();
        let refused = Turns::reserve(&count, quota(5), eve, 2).await.err().unwrap();
        assert!(
            matches!(refused, Error::Quota { needed: 2, left: 1, limit: 5, renews } if renews == morn)
        );
        assert_eq!(turns.take(quota(5), eve).await.unwrap().unwrap().day, eve.day());
        assert_eq!(
            turns.take(quota(1), morn).await.unwrap(),
            Some(Turn { day: morn.day(), slot: 0 })
        );
        assert!(matches!(turns.take(quota(1), morn).await, Err(Error::Quota { left: 0, .. })));
        assert_eq!(turns.take(None, morn).await.unwrap(), None);
        drop(turns);
        assert_eq!([left(5, eve), left(1, morn), left(9, morn)], [4, 0, 8]);
    }

    #[test]
    fn searches_side_by_side_never_take_the_same_slot() {
        let home = tempfile::tempdir().unwrap();
        let key = UserKey::random(&mut OsRng);
        let search =
            || Count::new(home.path(), &key).reserve(quota(24).unwrap(), Day(1), 3).unwrap();
        let all = std::thread::scope(|scope| {
            [(); 8].map(|()| scope.spawn(search)).map(|it| it.join().unwrap())
        });
        let slots = BTreeSet::from_iter(all.as_slice().concat().iter().map(|turn| turn.slot));
        assert!(slots.into_iter().eq(0..24));
    }
}
