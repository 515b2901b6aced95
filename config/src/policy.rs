//! What a consortium sets by amendment: how long keys reach, how many records a user makes, and
//! whether there are projects.

mod projects;

use std::{fmt, num::NonZeroU32, str::FromStr, time::Duration};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    period::KeyPeriod,
    quota::{Day, Turn},
};

pub use self::projects::ProjectPolicy;
use crate::Timestamp;

const DAY: u32 = 24 * 60 * 60;
/// How long into a period a segment of the one before may still commit.
const SEALING_GRACE: Duration = Duration::from_secs(60 * 60);
/// How long into a day a record of the day before may.
const MIDNIGHT_GRACE: Duration = Duration::from_secs(2 * 60);

/// A length of time, in whole seconds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Seconds(pub NonZeroU32);

impl Seconds {
    const UNITS: [(&str, u32); 4] = [("d", DAY), ("h", 60 * 60), ("m", 60), ("s", 1)];

    fn millis(self) -> u64 {
        1000 * u64::from(self.0.get())
    }
}

impl FromStr for Seconds {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().to_lowercase();
        let read = |(unit, seconds): (&str, u32)| {
            text.strip_suffix(unit)?
                .trim()
                .parse::<NonZeroU32>()
                .ok()?
                .checked_mul(seconds.try_into().ok()?)
        };
        let found = Self::UNITS.into_iter().find_map(read);
        found.map(Self).ok_or("expected a time above 0, such as 8s, 30m, 12h or 30d")
    }
}

impl fmt::Display for Seconds {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let whole =
            Self::UNITS.into_iter().find(|(_, seconds)| self.0.get().is_multiple_of(*seconds));
        let (unit, seconds) = whole.unwrap_or(("s", 1));
        write!(f, "{}{unit}", self.0.get() / seconds)
    }
}

/// How many records one user may make in a day.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "u32")]
pub struct Quota(NonZeroU32);

impl Quota {
    const EXPECTED: &str = "a quota is from 1 to 1000000";

    /// The number.
    pub fn get(self) -> NonZeroU32 {
        self.0
    }

    /// Whether a block of this time takes a record of this turn.
    pub fn takes(self, Turn { day, slot }: Turn, time: Timestamp) -> bool {
        slot < self.0.get() && [time, time.minus(MIDNIGHT_GRACE)].map(Timestamp::day).contains(&day)
    }
}

impl TryFrom<u32> for Quota {
    type Error = &'static str;
    fn try_from(n: u32) -> Result<Self, Self::Error> {
        NonZeroU32::new(n).filter(|n| n.get() <= 1_000_000).map(Self).ok_or(Self::EXPECTED)
    }
}

impl FromStr for Quota {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.trim().parse::<u32>().map_err(|_| Self::EXPECTED)?.try_into()
    }
}

#[doc(hidden)]
impl Timestamp {
    fn minus(self, span: Duration) -> Self {
        Self::from_millis(self.millis().saturating_sub(span.as_millis() as u64))
    }

    /// Its day, in UTC.
    pub fn day(self) -> Day {
        Day((self.millis() / 1000 / u64::from(DAY)) as u32)
    }

    /// When a day ends.
    pub fn end_of(Day(day): Day) -> Self {
        Self::from_millis((u64::from(day) + 1) * u64::from(DAY) * 1000)
    }
}

/// Key periods of one length, end to end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Periods {
    /// Of each.
    pub length: Seconds,
    /// When the first began: at the handover that set the length.
    pub since: Timestamp,
}

impl Periods {
    /// The period of a time.
    pub fn at(self, time: Timestamp) -> KeyPeriod {
        let since = self.since.millis();
        let elapsed = time.millis().saturating_sub(self.since.millis());
        KeyPeriod(since + elapsed - elapsed % self.length.millis())
    }

    /// The one before that, unless it had another length.
    fn before(self, time: Timestamp) -> Option<KeyPeriod> {
        let start = self.at(time).0.checked_sub(self.length.millis());
        start.filter(|start| *start >= self.since.millis()).map(KeyPeriod)
    }
}

/// Each setting is off until an amendment sets it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, remote = "Self")]
pub struct Policy {
    /// With these, a key opens nothing that is sealed after the period of its record.
    pub periods: Option<Periods>,
    /// With this, each record takes one of its user's turns.
    pub quota: Option<Quota>,
    /// With this, an owner can release documents to one project's readers. It is never switched off.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub projects: Option<ProjectPolicy>,
}

impl Policy {
    /// The length of a key period.
    pub fn key_period(self) -> Option<Seconds> {
        self.periods.map(|periods| periods.length)
    }

    /// The key period of a time.
    pub fn period_at(self, time: Timestamp) -> Option<KeyPeriod> {
        self.periods.map(|periods| periods.at(time))
    }

    /// The policy after a handover at `time`.
    #[must_use]
    pub fn amended(
        self,
        key_period: Option<Seconds>,
        quota: Option<Quota>,
        time: Timestamp,
    ) -> Self {
        // Never the name of a period that keys may have been issued for.
        let unused = self.period_at(time).map(|last| Timestamp::from_millis(last.0 + 1));
        let anew = key_period.filter(|_| key_period != self.key_period());
        let anew = anew.map(|length| Periods { length, since: time.max(unused.unwrap_or(time)) });
        Self { periods: anew.or(self.periods), quota, ..self }
    }

    /// Whether a block of this time takes a segment that is sealed for this period.
    pub fn takes(self, sealed: Option<KeyPeriod>, time: Timestamp) -> bool {
        let late = |periods: Periods| {
            let is_early = time.minus(SEALING_GRACE).millis() < periods.at(time).0;
            periods.before(time).filter(|_| is_early)
        };
        sealed == self.period_at(time)
            || (sealed.is_some() && sealed == self.periods.and_then(late))
    }

    /// The periods whose open keys are due for a record of this time, in order: its own, the one
    /// before, and each earlier one that is `named` by a segment. No later block can add to those.
    pub fn due(
        self,
        time: Timestamp,
        named: impl IntoIterator<Item = KeyPeriod>,
    ) -> Vec<KeyPeriod> {
        let Some(periods) = self.periods else { return Vec::new() };
        let earlier = named.into_iter().filter(|period| *period < periods.at(time));
        let all = earlier.chain(periods.before(time)).chain([periods.at(time)]);
        std::collections::BTreeSet::from_iter(all).into_iter().collect()
    }

    /// What these settings give up, each with the next step.
    pub fn warnings(key_period: Option<Seconds>, quota: Option<Quota>) -> Vec<String> {
        let period = match key_period {
            None => Some(
                "no key period is set, so a saved key opens later uploads with no new record: set one with `tracedoor amend propose --key-period 30d`",
            ),
            Some(length) if length.0.get() < DAY => Some(
                "the key period is under a day: each period with an upload makes every later search slower, and 30d is recommended",
            ),
            Some(_) => None,
        };
        let quota = quota.is_none().then_some("no quota is set, so one user can take every keyword: set one with `tracedoor amend propose --quota N`");
        period.into_iter().chain(quota).map(String::from).collect()
    }
}
