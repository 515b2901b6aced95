//! A session holds what a member could recognise a client by: its connections, its login at the proxy,
//! and the greetings that it was given.
//!
//! Two sessions must have none of these in common. Requests are stamped by the member's own clock,
//! since the error of the client's clock would identify the client.

use std::{
    collections::{HashMap, hash_map::Entry},
    time::Instant,
};

use parking_lot::Mutex;
use rand::rngs::OsRng;
use tokio::sync::OnceCell;
use tracedoor_api::{BootId, Greeting, Stamp};
use tracedoor_config::{MemberId, Timestamp};
use tracedoor_crypto::{Bytes, signature::VerifyingKey};

use super::{proxy::Proxy, tls};
use crate::Fault;

#[derive(Default)]
pub(super) struct Session {
    /// The proxy, with this session's login.
    proxy: OnceCell<reqwest::Proxy>,
    /// By the key that the other end must have, if any.
    connections: Mutex<HashMap<Option<VerifyingKey>, reqwest::Client>>,
    /// These stay with the session, since a node could give each caller another boot id or time.
    greetings: Mutex<HashMap<MemberId, Greeted>>,
}

/// What a member said of itself, and when.
#[derive(Clone, Copy)]
pub(super) struct Greeted {
    boot: BootId,
    time: Timestamp,
    heard: Instant,
}

impl From<&Greeting> for Greeted {
    fn from(greeting: &Greeting) -> Self {
        Self { boot: greeting.boot, time: greeting.time, heard: Instant::now() }
    }
}

impl Greeted {
    /// A stamp by the member's own clock. The error of ours would be a fingerprint, and whole
    /// seconds hide how fast ours runs.
    pub(super) fn stamp(self) -> Stamp {
        let now = self.time.plus(self.heard.elapsed());
        let time = Timestamp::from_millis(now.millis() / 1000 * 1000);
        Stamp { boot: self.boot, time, nonce: Bytes::random(&mut OsRng) }
    }
}

impl Session {
    pub(super) async fn client(
        &self,
        key: Option<VerifyingKey>,
        proxy: Option<&Proxy>,
    ) -> Result<reqwest::Client, Fault> {
        let down =
            |cause: std::io::Error| Fault::Unreachable(format!("the proxy: {}", cause.kind()));
        let proxy = match proxy {
            Some(proxy) => {
                Some(self.proxy.get_or_try_init(|| proxy.for_session()).await.map_err(down)?)
            }
            None => None,
        };
        Ok(match self.connections.lock().entry(key) {
            Entry::Occupied(client) => client.get().clone(),
            Entry::Vacant(place) => place.insert(tls::client(key, proxy)?).clone(),
        })
    }

    pub(super) fn greeted(&self, member: MemberId) -> Option<Greeted> {
        self.greetings.lock().get(&member).copied()
    }

    pub(super) fn remember(&self, member: MemberId, greeting: &Greeting) {
        self.greetings.lock().insert(member, greeting.into());
    }

    pub(super) fn forget(&self, member: MemberId) {
        self.greetings.lock().remove(&member);
    }
}
