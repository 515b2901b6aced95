//! One module for each command, or group of commands.

pub(crate) mod amend;
pub(crate) mod buckets;
pub(crate) mod ca;
pub(crate) mod ceremony;
pub(crate) mod codes;
mod destination;
pub(crate) mod documents;
pub(crate) mod join;
mod keywords;
pub(crate) mod ledger;
pub(crate) mod members;
pub(crate) mod node;
pub(crate) mod patients;
pub(crate) mod project;
pub(crate) mod recover;
pub(crate) mod search;
pub(crate) mod status;
pub(crate) mod testnet;
pub(crate) mod trace;
pub(crate) mod ui;
pub(crate) mod upload;
pub(crate) mod whoami;

use std::{
    io::{self, Write},
    net::{IpAddr, Ipv4Addr, SocketAddr},
};

use clap::{Args, ValueEnum};
use tracedoor_client::{Period, Term, TermHash, Timestamp};
use tracedoor_config::{Address, Quota};
use tracedoor_front::traces::until;

const NO_PORTS: &str = "the next two ports must exist too";

/// Unless it is told otherwise, a node's consensus is at the port after its API's.
pub(crate) fn usual_peer(api: &Address) -> Result<Address, &'static str> {
    let text = api.to_string();
    let port = api.port().checked_add(1).ok_or(NO_PORTS)?;
    format!("{}:{port}", text.rsplit_once(':').map_or("", |(host, _)| host)).parse()
}

/// And its status page at the one after that, on loopback.
pub(crate) fn usual_ops(api: &Address) -> Result<SocketAddr, &'static str> {
    let loopback = api.ip().filter(IpAddr::is_loopback).unwrap_or(Ipv4Addr::LOCALHOST.into());
    Ok(SocketAddr::new(loopback, api.port().checked_add(2).ok_or(NO_PORTS)?))
}

/// How TGCs issue keys.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Issuance {
    /// Milliseconds for each key
    OneRound,
    /// Seconds for each key; the TGCs cannot recognise it later
    Paillier,
}

/// A quota as it is typed: a number, or `none`.
#[derive(Clone, Copy)]
pub(crate) struct Limit(pub(crate) Option<Quota>);

impl std::str::FromStr for Limit {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let none = text.trim().eq_ignore_ascii_case("none");
        let quota = (!none).then(|| text.parse()).transpose();
        quota.map(Self).map_err(|_: &str| "expected a number from 1 to 1000000, or none")
    }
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

impl When {
    pub(crate) fn period(&self) -> Period {
        Period { since: self.since, until: self.until }
    }
}

/// Former members could have made up a later term, so an offline check says which one it rests on.
fn state_term(out: &mut dyn Write, term: Term, hash: TermHash) -> io::Result<()> {
    if term == Term::FIRST {
        return Ok(());
    }
    writeln!(out, "It rests on term {term}, with the hash {hash}.")?;
    writeln!(out, "Compare that with a member's `tracedoor members terms`.")
}
