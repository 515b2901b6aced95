//! The rule for the quota. It goes by who got each key, and trusts no serial.

use std::collections::BTreeMap;

use super::{Breach, History, Key};

/// A quota of `n` has the turns below `n`, and so shares them with every smaller one of that day.
pub(super) fn check(history: &History) -> Result<(), Breach> {
    let mut taken = BTreeMap::<_, Vec<u32>>::new();
    for Key { user, record } in &history.told.keys {
        let record = history.records[record];
        let quota = history.policy_at(record.height).quota;
        taken.entry((*user, record.day)).or_default().extend(quota.map(|it| it.get().get()));
    }
    for ((user, _), mut quotas) in taken {
        quotas.sort_unstable();
        if let Some((_, quota)) = (1..).zip(quotas).find(|(keys, quota)| keys > quota) {
            return Err(Breach::OverQuota { user, quota });
        }
    }
    Ok(())
}
