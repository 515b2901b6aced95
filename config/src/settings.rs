//! `node.toml`.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    path::Path,
};

use serde::Deserialize;
use tracedoor_crypto::format::{self, Version};

use crate::{Address, Endpoints, Error, Home, S3Settings, files};

/// How a node writes its log.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    /// For people.
    #[default]
    #[serde(alias = "Text", alias = "TEXT")]
    Text,
    /// One JSON object a line.
    #[serde(alias = "Json", alias = "JSON")]
    Json,
}

/// A node's own settings.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct NodeSettings {
    #[serde(default)]
    version: Version<format::Settings>,
    /// Where the HTTPS API listens.
    pub api: SocketAddr,
    /// Where consensus listens.
    pub peer: SocketAddr,
    /// Where the status page and the metrics are served, in plain HTTP.
    pub ops: SocketAddr,
    /// The names under which the status page may be asked for, besides its address and `localhost`.
    #[serde(default)]
    pub ops_hosts: Vec<String>,
    /// How the log is written.
    #[serde(default)]
    pub log_format: LogFormat,
    /// At the CA: how many rows of the keyword table one owner can have it add in a day.
    #[serde(default = "owner_rows_per_day")]
    pub owner_rows_per_day: u64,
    /// At a storage server: the object store for its documents.
    pub s3: Option<S3Settings>,
}

/// Five times the distinct keywords of the largest owner that the manual plans for.
fn owner_rows_per_day() -> u64 {
    5_000_000
}

impl NodeSettings {
    /// Reads the settings in a home, whatever state the rest of it is in.
    pub fn read(home: &Path) -> Result<Self, Error> {
        files::read_toml(&home.join(Home::SETTINGS), "a node's settings")
    }

    /// A member's first `node.toml`. A member on loopback stays there; any other listens on every
    /// interface, since its public address may be a router's.
    pub(crate) fn first(Endpoints { api, peer }: &Endpoints, ops: Option<SocketAddr>) -> String {
        let loopback = |address: &Address| match address.host() {
            "localhost" => Some(Ipv4Addr::LOCALHOST.into()),
            _ => address.ip().filter(IpAddr::is_loopback),
        };
        let listen = |address: &Address| {
            let any = match address.ip() {
                Some(IpAddr::V6(_)) => std::net::Ipv6Addr::UNSPECIFIED.into(),
                _ => Ipv4Addr::UNSPECIFIED.into(),
            };
            SocketAddr::new(loopback(address).unwrap_or(any), address.port())
        };
        let usual = SocketAddr::new(loopback(api).unwrap_or(Ipv4Addr::LOCALHOST.into()), 7402);
        Self::template(listen(api), listen(peer), ops.unwrap_or(usual))
    }

    fn template(api: SocketAddr, peer: SocketAddr, ops: SocketAddr) -> String {
        let rows = owner_rows_per_day();
        format!(
            r#"# This node's settings. It reads them when it starts.
# The addresses at which others reach it are in members.toml.
version = 1

# Where the HTTPS API listens. Users, owners and the other members must reach it.
api = "{api}"

# Where consensus listens. Only the other members need to reach it.
peer = "{peer}"

# Where the status page, /metrics, /livez and /readyz listen. They are plain HTTP
# with no login, so keep this on loopback or on a management network.
ops = "{ops}"

# Names under which the status page may be asked for, besides an IP address and localhost.
ops_hosts = []

# "text" or "json". The log goes to standard error.
log_format = "text"

# At the CA: how many keywords one owner can have it add to the ledger in a day (UTC).
# owner_rows_per_day = {rows}
"#
        )
    }
}
