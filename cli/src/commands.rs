//! One module for each command, or group of commands.

pub(crate) mod ca;
pub(crate) mod ceremony;
pub(crate) mod documents;
pub(crate) mod join;
pub(crate) mod ledger;
pub(crate) mod members;
pub(crate) mod node;
pub(crate) mod search;
pub(crate) mod status;
pub(crate) mod testnet;
pub(crate) mod trace;
pub(crate) mod upload;
pub(crate) mod whoami;

use std::time::Duration;

use clap::{Args, ValueEnum};
use tracedoor_client::{Period, Timestamp};

/// How TGCs issue keys.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Issuance {
    /// Milliseconds for each key
    OneRound,
    /// Seconds for each key; the TGCs cannot recognise it later
    Paillier,
}

#[derive(Args)]
pub(crate) struct When {
    /// From this date or time on, in UTC unless it has an offset
    #[arg(long, value_name = "TIME")]
    since: Option<Timestamp>,
    /// Up to and including this date or time
    #[arg(long, value_name = "TIME", value_parser = until)]
    until: Option<Timestamp>,
}

/// A date alone means all of that day.
fn until(text: &str) -> Result<Timestamp, &'static str> {
    let rest_of_day =
        if text.trim().contains([':', 'T', 't', ' ']) { 0 } else { 24 * 60 * 60 * 1000 - 1 };
    Ok(text.parse::<Timestamp>()?.plus(Duration::from_millis(rest_of_day)))
}

impl When {
    pub(crate) fn period(&self) -> Period {
        Period { since: self.since, until: self.until }
    }
}
