//! How many rows each owner has had the CA add to the keyword table today. Every member keeps each
//! row for good, and the ledger does not say whose it is.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tracedoor_client::Failure;
use tracedoor_config::Timestamp;
use tracedoor_crypto::peks::OwnerId;

use super::sealed_file::SealedState;

const DAY_MILLIS: u64 = 24 * 60 * 60 * 1000;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Allowances {
    /// Since 1970, in UTC.
    day: u64,
    used: BTreeMap<OwnerId, u64>,
}

impl SealedState for Allowances {
    const FILE: &str = "allowances";
    const WHAT: &str = "the CA's count of each owner's keywords";
    const IF_LOST: &str = "today's counts start again";
}

impl Allowances {
    pub(super) fn charge(
        &mut self,
        owner: OwnerId,
        rows: u64,
        limit: u64,
        now: Timestamp,
    ) -> Result<(), Failure> {
        let day = now.millis() / DAY_MILLIS;
        if day != self.day {
            *self = Self { day, used: BTreeMap::new() };
        }
        let used = self.used.entry(owner).or_default();
        if rows > limit.saturating_sub(*used) {
            // No failure of its own: a client of version 0.1.0 could not read one.
            return Err(Failure::Malformed(format!(
                "an owner may list {limit} keywords a day, and this one has listed {used} and asks for {rows} more. Upload again after midnight UTC, or ask the CA to raise `owner_rows_per_day`"
            )));
        }
        *used += rows;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_crypto::Bytes;

    use super::*;

    #[test]
    fn each_owner_has_the_whole_limit_each_day() {
        let mut allowances = Allowances::default();
        let mut grants = |owner, rows, millis| {
            let now = Timestamp::from_millis(millis);
            allowances.charge(OwnerId(Bytes([owner; 32])), rows, 10, now).is_ok()
        };
        assert!(grants(1, 7, DAY_MILLIS) && !grants(1, 4, DAY_MILLIS) && grants(1, 3, DAY_MILLIS));
        assert!(grants(2, 10, DAY_MILLIS) && !grants(1, 1, 2 * DAY_MILLIS - 1));
        assert!(grants(1, 10, 2 * DAY_MILLIS));
    }
}
