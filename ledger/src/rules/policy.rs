//! The quota and the key periods, as of the block's time.

use tracedoor_crypto::{peks::OwnerId, period::KeyPeriod, record::Record};

use super::{Effects, require};
use crate::{
    Chain, Error, Facts, Refusal,
    state::{self, Key},
};

impl Effects<'_> {
    /// Spends a record's serial. It has one just if there is a quota.
    pub(super) fn count(&mut self, chain: &Chain, record: &Record) -> Result<(), Error> {
        let (quota, serial) = match (chain.roster().policy.quota, record.serial()) {
            (None, None) => return Ok(()),
            (quota, serial) => quota.zip(serial).ok_or(Refusal::WrongTurn)?,
        };
        require(quota.takes(serial.turn, chain.summary().time), Refusal::WrongTurn)?;
        let key = Key::Serial(serial.id());
        if let Some(other) = state::read(self.state, &key)? {
            return Err(Refusal::SerialSpent(other).into());
        }
        self.put(&key, &self.id.clone());
        Ok(())
    }

    /// Notes a segment's period in its project or the pool, for TGCs to issue its keys from now on.
    pub(super) fn date(
        &mut self,
        chain: &Chain,
        owner: OwnerId,
        period: Option<KeyPeriod>,
    ) -> Result<(), Error> {
        require(chain.roster().policy.takes(period, chain.summary().time), Refusal::WrongPeriod)?;
        let Some(period) = period else { return Ok(()) };
        let project = self.state.collection(owner)?.map(|collection| collection.entry.project);
        let mut named = self.state.periods_in(project)?;
        if named.insert(period) {
            self.put(&Key::periods_in(project), &named);
        }
        Ok(())
    }
}
