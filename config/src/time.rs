use std::{
    fmt,
    str::FromStr,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Milliseconds since 1970, in UTC. JSON shows it as RFC 3339.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(u64);

impl Timestamp {
    /// Two days short of the year 10000, so that every timestamp can be shown.
    const LAST: u64 = 253_402_128_000_000;

    /// This machine's clock. A rule reads the [`Clock`](crate::Clock) of its node or client instead.
    pub fn now() -> Self {
        Self(0).plus(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
    }

    /// From milliseconds since 1970.
    pub fn from_millis(millis: u64) -> Self {
        Self(millis.min(Self::LAST))
    }

    /// Milliseconds since 1970.
    pub fn millis(self) -> u64 {
        self.0
    }

    /// A later time.
    #[must_use]
    #[doc(hidden)]
    pub fn plus(self, span: Duration) -> Self {
        Self::from_millis(self.0.saturating_add(span.as_millis().try_into().unwrap_or(u64::MAX)))
    }

    /// How far apart two times are, whichever is the later.
    #[doc(hidden)]
    pub fn distance(self, other: Self) -> Duration {
        Duration::from_millis(self.0.abs_diff(other.0))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let time = jiff::Timestamp::from_millisecond(self.0 as i64).map_err(|_| fmt::Error)?;
        write!(f, "{time:.3}")
    }
}

impl FromStr for Timestamp {
    type Err = &'static str;

    /// RFC 3339; or a date, or a date and time, in UTC.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let in_utc = |_| jiff::tz::Offset::UTC.to_timestamp(text.parse()?);
        let time = text.parse::<jiff::Timestamp>().or_else(in_utc);
        let time = time.map_err(
            |_| "expected a date such as 2026-03-01, or a time such as 2026-03-01T14:30:00Z",
        )?;
        Ok(Self::from_millis(time.as_millisecond().try_into().unwrap_or(0)))
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if to.is_human_readable() { to.collect_str(self) } else { self.0.serialize(to) }
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if from.is_human_readable() {
            String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
        } else {
            u64::deserialize(from).map(Self::from_millis)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_parse_as_people_type_them_and_all_can_be_shown() {
        let shown = |text: &str| text.parse::<Timestamp>().unwrap().to_string();
        assert_eq!(shown("2026-03-01"), "2026-03-01T00:00:00.000Z");
        assert_eq!(shown("2026-03-01 14:30"), "2026-03-01T14:30:00.000Z");
        assert_eq!(shown("2026-03-01T14:30:00.25+02:00"), "2026-03-01T12:30:00.250Z");
        assert!("01/03/2026".parse::<Timestamp>().is_err());
        assert!(Timestamp::from_millis(u64::MAX).to_string().starts_with("9999-"));
    }
}
