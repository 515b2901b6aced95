//! What people type about projects.

use std::{str::FromStr, time::Duration};

use tracedoor_client::{Network, Timestamp};
use tracedoor_config::Seconds;

use crate::traces::until;

/// An end time as it is typed. A date alone means the end of that day.
#[derive(Clone, Copy)]
pub enum Ends {
    At(Timestamp),
    After(Seconds),
}

impl Ends {
    pub fn time(self, network: &Network) -> Timestamp {
        match self {
            Self::At(time) => time,
            Self::After(span) => network.now().plus(Duration::from_secs(span.0.get().into())),
        }
    }
}

impl FromStr for Ends {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = text.parse().map(Self::After).or_else(|_| until(text).map(Self::At));
        read.map_err(|_| "expected a date such as 2028-06-30, or a duration such as 365d")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_end_is_a_duration_a_time_or_the_whole_of_a_day() {
        let read = |text: &str| match text.parse() {
            Ok(Ends::At(time)) => time.to_string(),
            Ok(Ends::After(span)) => span.to_string(),
            Err(_) => "refused".into(),
        };
        assert_eq!(read(" 365D "), "365d");
        assert_eq!(read("2028-06-30"), "2028-06-30T23:59:59.999Z");
        assert_eq!(read("2028-06-30T12:00+02:00"), "2028-06-30T10:00:00.000Z");
        assert_eq!(["0d", "01/02/2028", "soon"].map(read), ["refused"; 3]);
    }
}
