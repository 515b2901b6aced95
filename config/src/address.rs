//! Where members are. Addresses are settings: a wrong one cannot pass for a member, since every
//! connection checks the member's key.

use std::{
    collections::BTreeMap,
    fmt,
    net::{IpAddr, SocketAddr},
    path::Path,
    str::FromStr,
};

use serde::{Deserialize, Serialize};

use crate::{Error, MemberName, Seat, Term, Terms, files};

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

    /// Reads a list that has the addresses of `term`, and brings it up to date.
    pub(crate) fn read(path: &Path, terms: &Terms, term: Term) -> Result<Self, Error> {
        let mut book: Self = files::read_toml(path, Self::EXPECTED)?;
        book.follow(terms, term);
        book.check(terms).map_err(|cause| Error::invalid(path, Self::EXPECTED, cause))?;
        Ok(book)
    }

    /// Takes each address that an amendment has set since `term`, and forgets those who left. Any
    /// other stays as it is, so what an operator has set stands until the member moves again.
    #[doc(hidden)]
    pub fn follow(&mut self, terms: &Terms, term: Term) {
        for [before, after] in terms.all().array_windows().skip(term.0 as usize) {
            for (_, gone) in before.members().filter(|(id, _)| after.seat(*id).is_none()) {
                self.0.remove(&gone.name);
            }
            for Seat { id, member, endpoints, .. } in &after.seats {
                let moved = before.seat(*id).is_none_or(|seat| seat.endpoints != *endpoints);
                if let Some(endpoints) = endpoints.clone().filter(|_| moved) {
                    self.0.insert(member.name.clone(), endpoints);
                }
            }
        }
    }

    pub(crate) fn check(&self, terms: &Terms) -> Result<(), String> {
        let is_known = |name| terms.all().iter().any(|roster| roster.find(name).is_some());
        if let Some(name) = self.0.keys().find(|name| !is_known(name)) {
            return Err(format!("the consortium has no member [{name}]"));
        }
        match terms.current().members().find(|(_, member)| !self.0.contains_key(&member.name)) {
            Some((_, member)) => Err(format!("it lacks [{}]", member.name)),
            None => Ok(()),
        }
    }

    pub(crate) fn to_toml(&self) -> String {
        let tables = self.0.iter().map(|(name, Endpoints { api, peer })| {
            format!("\n[{name}]\napi = \"{api}\"\npeer = \"{peer}\"\n")
        });
        let heading = "# Where each member is: `api` for clients, `peer` for consensus.\n\
                       # Each member's key is known, so a wrong address cannot pass for a member.\n";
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
