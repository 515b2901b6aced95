//! The SOCKS 5 proxy. One that is set carries every connection, or there is none.

use std::io;

use rand::rngs::OsRng;
use reqwest::Url;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tracedoor_config::Address;
use tracedoor_crypto::Bytes;

use crate::Error;

const DEFAULT_PORT: u16 = 1080;

/// A proxy that reqwest is sure to use. It parses a proxy's URL a second time, more strictly, and
/// connects directly if that fails. So it is only given URLs that are built from checked parts.
pub(super) struct Proxy {
    address: Address,
    /// `name:password`, percent-encoded, if the user gave one.
    login: Option<String>,
}

impl Proxy {
    pub(super) fn parse(text: &str) -> Result<Self, Error> {
        // The text is not quoted, since it may hold a password.
        Self::checked(text.trim()).ok_or_else(|| {
            Error::invalid(
                "the proxy is not a SOCKS 5 address: give one such as socks5://127.0.0.1:9050, with no quotes, variables or invisible characters in it",
            )
        })
    }

    fn checked(text: &str) -> Option<Self> {
        let (scheme, rest) = text.split_once("://").unwrap_or(("socks5", text));
        ["socks5", "socks5h"].iter().find(|known| scheme.eq_ignore_ascii_case(known))?;
        let url = Url::parse(&format!("socks5h://{rest}")).ok()?;
        // A password with `/`, `?` or `#` in it would leave part of the login as the host.
        if !matches!(url.path(), "" | "/") || url.query().or(url.fragment()).is_some() {
            return None;
        }
        let address = format!("{}:{}", url.host_str()?, url.port().unwrap_or(DEFAULT_PORT));
        let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let plain = |b: u8| b.is_ascii_alphanumeric() || b"-._~!$&'()*+,%:".contains(&b);
        let address = address.parse().ok()?;
        let sound = login.bytes().all(plain);
        sound.then(|| Self { address, login: (login != ":").then_some(login) })
    }

    /// The way for one session. Tor gives each login circuits of its own, so each session makes
    /// one up, unless the proxy needs the user's or takes none.
    pub(super) async fn for_session(&self) -> io::Result<reqwest::Proxy> {
        let login = match &self.login {
            Some(own) => Some(own.clone()),
            None => {
                let [name, password] =
                    [(); 2].map(|()| Bytes::<16>::random(&mut OsRng).to_string());
                self.admits(&name, &password).await?.then(|| format!("{name}:{password}"))
            }
        };
        let login = login.map(|login| login + "@").unwrap_or_default();
        // Names are left to the proxy: looking them up here would show who is about to search.
        reqwest::Proxy::all(format!("socks5h://{login}{}", self.address)).map_err(io::Error::other)
    }

    /// Whether the proxy takes this login (RFC 1929). reqwest offers a login or none, never the
    /// choice, and a proxy such as `ssh -D` hangs up on a client that offers only a login.
    async fn admits(&self, name: &str, password: &str) -> io::Result<bool> {
        let mut socket = TcpStream::connect((self.address.host(), self.address.port())).await?;
        let counted = |text: &str| [&[text.len() as u8], text.as_bytes()].concat();
        let login = [vec![1], counted(name), counted(password)].concat();
        let mut answer = async |message: &[u8]| {
            socket.write_all(message).await.ok()?;
            socket.read_u16().await.ok().map(u16::to_be_bytes)
        };
        Ok(answer(&[5, 1, 2]).await == Some([5, 2]) && answer(&login).await == Some([1, 0]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proxy_is_read_in_each_of_its_usual_forms() {
        for (text, address, login) in [
            ("socks5://127.0.0.1:9050", "127.0.0.1:9050", None),
            (" SOCKS5H://Tor.Example:9050/\r\n", "tor.example:9050", None),
            ("localhost", "localhost:1080", None),
            ("socks5://[::1]:9050", "[::1]:9050", None),
            ("socks5://ada:p@ss w%2Frd@localhost:1", "localhost:1", Some("ada:p%40ss%20w%2Frd")),
        ] {
            let proxy = Proxy::parse(text).unwrap();
            assert_eq!((&*proxy.address.to_string(), proxy.login.as_deref()), (address, login));
        }
    }

    #[test]
    fn a_proxy_that_might_be_passed_over_is_refused() {
        for text in [
            "",
            "socks5://",
            "socks5://${TOR_HOST}:9050",
            "socks5://\"localhost\":9050",
            "socks5://localhost\u{200b}:9050",
            "socks5://`tor`:9050",
            "socks5://localhost:0",
            "socks5://ada:12#34@localhost:9050",
            "socks5://ada:12/34@localhost:9050",
            "http://localhost:9050",
        ] {
            assert!(Proxy::parse(text).is_err(), "{text}");
        }
    }
}
