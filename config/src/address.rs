//! Where members are. Addresses are settings: a wrong one cannot pass for a member, since every
//! connection checks the key in the genesis.

use std::{
    collections::BTreeMap,
    fmt,
    net::{IpAddr, SocketAddr},
    path::Path,
    str::FromStr,
};

use serde::{Deserialize, Serialize};

use crate::{Error, Genesis, MemberName, files};

/// `host:port`, where the host is a DNS name or an IP address.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Address {
    host: String,
    port: u16,
}

impl Address {
    /// The host, without the brackets of an IPv6 address.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The host, if it is an IP address.
    pub fn ip(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }

    /// The port.
    pub fn port(&self) -> u16 {
        self.port
    }
}

impl From<SocketAddr> for Address {
    fn from(socket: SocketAddr) -> Self {
        Self { host: socket.ip().to_string(), port: socket.port() }
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let named = || {
            let (host, port) = text.trim().rsplit_once(':')?;
            let plain = host.bytes().all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b));
            let port = port.parse().ok().filter(|_| plain && (1..=253).contains(&host.len()))?;
            Some(Self { host: host.to_ascii_lowercase(), port })
        };
        let address = text.trim().parse::<SocketAddr>().ok().map(Self::from).or_else(named);
        address
            .filter(|address| address.port != 0)
            .ok_or("expected host:port, such as node.example.org:7400")
    }
}

impl TryFrom<String> for Address {
    type Error = &'static str;
    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Address> for String {
    fn from(address: Address) -> Self {
        address.to_string()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.ip() {
            Some(ip) => SocketAddr::new(ip, self.port).fmt(f),
            None => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

/// One member's two addresses.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Endpoints {
    /// HTTPS, for clients and for other members' requests.
    pub api: Address,
    /// Consensus, for other members only.
    pub peer: Address,
}

/// A home's `members.toml`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct AddressBook(pub BTreeMap<MemberName, Endpoints>);

impl AddressBook {
    const EXPECTED: &str = "a list of the members' addresses";

    pub(crate) fn read(path: &Path, genesis: &Genesis) -> Result<Self, Error> {
        let book: Self = files::read_toml(path, Self::EXPECTED)?;
        book.check(genesis).map_err(|cause| Error::invalid(path, Self::EXPECTED, cause))?;
        Ok(book)
    }

    pub(crate) fn check(&self, genesis: &Genesis) -> Result<(), String> {
        if let Some(name) = self.0.keys().find(|name| genesis.find(name).is_none()) {
            return Err(format!("the genesis has no member [{name}]"));
        }
        match genesis.members().find(|(_, member)| !self.0.contains_key(&member.name)) {
            Some((_, member)) => Err(format!("it lacks [{}]", member.name)),
            None => Ok(()),
        }
    }

    pub(crate) fn to_toml(&self) -> String {
        let tables = self.0.iter().map(|(name, Endpoints { api, peer })| {
            format!("\n[{name}]\napi = \"{api}\"\npeer = \"{peer}\"\n")
        });
        let heading = "# Where each member is: `api` for clients, `peer` for consensus.\n\
                       # Keys come from the genesis, so a wrong address cannot pass for a member.\n";
        heading.to_owned() + &tables.collect::<String>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_a_host_and_a_port_and_nothing_else() {
        for text in ["node.example.org:7400", "127.0.0.1:1", "[::1]:7400"] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), text);
        }
        for text in ["host", "host:0", ":1", "https://host:1", "a@b:1", "a/b:1", "a\"b:1", "::1:1"]
        {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
    }
}
