//! One call to one member.

use std::{io, time::Duration};

use futures::TryStreamExt;
use rand::{Rng, rngs::OsRng};
use tracedoor_config::{MemberId, Timestamp};
use tracedoor_crypto::{
    Bytes, encoding,
    format::{self, Version},
    showing::Showing,
};
use tracedoor_ledger::Height;

use super::{Network, Speaker, tls};
use crate::{
    Failure, Fault,
    api::{
        Call, Caller, Envelope, Greeting, Hello, MAX_REPLY_BYTES, Route, Stamp, Streamed,
        decode_reply, stream::Inflow,
    },
    error::ensure,
};

#[doc(hidden)]
impl Network {
    /// Asks one member, once its ledger has reached `floor`.
    pub async fn call<C: Call>(
        &self,
        to: MemberId,
        floor: Height,
        call: &C,
    ) -> Result<C::Reply, Fault> {
        self.persist(|| async { read_reply::<C>(self.send(to, floor, call).await?).await }).await
    }

    /// The same, for a reply of any length.
    pub async fn stream<C: Call<Reply = Streamed>>(
        &self,
        to: MemberId,
        floor: Height,
        call: &C,
    ) -> Result<Inflow, Fault> {
        let response = self.persist(|| self.send(to, floor, call)).await?;
        Ok(Inflow::new(response.bytes_stream().map_err(io::Error::other), self.timeout()))
    }

    /// A call, with the proof that its route needs.
    pub async fn envelope<C: Call>(
        &self,
        to: MemberId,
        floor: Height,
        call: &C,
    ) -> Result<Envelope, Fault> {
        let mut envelope = Envelope::new(floor, call);
        if C::ROUTE.is_open() {
            return Ok(envelope);
        }
        let known = self.session.boots.lock().get(&to).copied();
        let boot = match known {
            Some(boot) => boot,
            None => self.greet(to).await?.boot,
        };
        // In whole seconds: to the millisecond, a clock's error would be a fingerprint.
        let time = Timestamp::from_millis(Timestamp::now().millis() / 1000 * 1000);
        let stamp = Stamp { boot, time, nonce: Bytes::random(&mut OsRng) };
        let chain = self.genesis().chain();
        let message = envelope.message(chain, to, C::ROUTE, &stamp);
        let caller = match &self.shared.speaker {
            Speaker::Stranger => return Ok(envelope),
            Speaker::Member(id, key) => Caller::Member(*id, key.sign(&message)),
            Speaker::Owner(id, key) => Caller::Owner(*id, key.sign(&message)),
            Speaker::User(wallet) => {
                let credential = wallet.credential();
                Caller::User(Showing::new(chain, &credential, &message.digest(), &mut OsRng).into())
            }
        };
        envelope.proof = Some((stamp, caller));
        Ok(envelope)
    }

    /// Sends a body as it is, once, with no limit on the wait.
    pub async fn post(
        &self,
        to: MemberId,
        route: Route,
        body: impl Into<reqwest::Body>,
    ) -> Result<reqwest::Response, Fault> {
        let unknown = || Fault::Unreachable("the home has no address for it".into());
        let member = self.genesis().member(to).ok_or_else(unknown)?;
        let address = &self.shared.addresses.0.get(&member.name).ok_or_else(unknown)?.api;
        let client = match self.session.connections.lock().entry(to) {
            std::collections::hash_map::Entry::Occupied(client) => client.get().clone(),
            std::collections::hash_map::Entry::Vacant(place) => {
                place.insert(tls::client(member.tls_key, self.shared.proxy.as_ref())?).clone()
            }
        };
        let request = client.post(format!("https://{address}{}", route.path)).body(body);
        let response = request.send().await.map_err(transport)?;
        if response.status().is_success() {
            return Ok(response);
        }
        let (_, failure): (Version<format::Api>, Failure) =
            read(response, encoding::decode).await?;
        if failure == Failure::Restarted {
            self.session.boots.lock().remove(&to);
        }
        Err(failure.into())
    }
}

impl Network {
    pub(crate) async fn greet(&self, to: MemberId) -> Result<Greeting, Fault> {
        let greeting = self.call_open(to, &Hello).await?;
        self.session.boots.lock().insert(to, greeting.boot);
        self.shared.clocks.lock().insert(to, greeting.wrong_clock());
        Ok(greeting)
    }

    /// What a member would say to a signed call, if its clock is too far from ours.
    pub(super) fn wrong_clock(&self, member: MemberId) -> Option<Fault> {
        self.shared.clocks.lock().get(&member)?.clone().map(Into::into)
    }

    /// [`Self::call`] for the open routes, which proofs are themselves built on.
    pub(super) async fn call_open<C: Call>(
        &self,
        to: MemberId,
        call: &C,
    ) -> Result<C::Reply, Fault> {
        let frame = || Envelope::new(Height(0), call).frame();
        self.persist(|| async { read_reply::<C>(self.post(to, C::ROUTE, frame()).await?).await })
            .await
    }

    /// Sends a call, with a new credential if a revocation has ended the old one.
    async fn send<C: Call>(
        &self,
        to: MemberId,
        floor: Height,
        call: &C,
    ) -> Result<reqwest::Response, Fault> {
        loop {
            let envelope = self.envelope(to, floor, call).await?;
            let outcome = self.post(to, C::ROUTE, envelope.frame()).await;
            let (Err(Fault::Declined(Failure::OldEpoch)), Some((_, Caller::User(shown)))) =
                (&outcome, &envelope.proof)
            else {
                return outcome;
            };
            if !self.renew(shown.epoch()).await? {
                return outcome;
            }
        }
    }

    /// Tries until there is an answer that asking again would not change, or the time is up.
    async fn persist<T, F>(&self, attempt: impl Fn() -> F) -> Result<T, Fault>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        let mut last = Fault::Silent(self.timeout());
        let attempts = async {
            let (mut pause, mut broken) = (Duration::from_millis(10), false);
            loop {
                match attempt().await {
                    Err(Fault::Declined(failure)) if failure.passes() => last = failure.into(),
                    // A kept connection may have been closed at the other end.
                    Err(Fault::Broken(_)) if !broken => broken = true,
                    settled => return settled,
                }
                tokio::time::sleep(pause.mul_f32(OsRng.gen_range(0.5..1.5))).await;
                pause = (2 * pause).min(Duration::from_millis(500));
            }
        };
        let outcome = tokio::time::timeout(self.timeout(), attempts).await;
        outcome.unwrap_or(Err(last))
    }
}

fn transport(error: reqwest::Error) -> Fault {
    let mut cause: &dyn std::error::Error = &error;
    while let Some(deeper) = cause.source() {
        cause = deeper;
    }
    let text = cause.to_string();
    let text = text.split(" (os error").next().unwrap_or_default();
    let text = text.trim_start_matches("unexpected error: ").to_lowercase();
    if error.is_connect() { Fault::Unreachable(text) } else { Fault::Broken(text) }
}

pub(crate) async fn read_reply<C: Call>(response: reqwest::Response) -> Result<C::Reply, Fault> {
    read(response, decode_reply::<C>).await
}

async fn read<T>(
    mut response: reqwest::Response,
    decode: fn(&[u8]) -> Result<T, encoding::Error>,
) -> Result<T, Fault> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(transport)? {
        ensure(body.len() + chunk.len() <= MAX_REPLY_BYTES, "it sent an oversized reply")?;
        body.extend_from_slice(&chunk);
    }
    if let Some(Err(encoding::Error::Field(newer))) =
        body.get(..1).map(encoding::decode::<Version<format::Api>>)
    {
        return Err(Fault::Broken(newer));
    }
    decode(&body).map_err(|_| Fault::Dishonest("it sent a malformed reply"))
}
