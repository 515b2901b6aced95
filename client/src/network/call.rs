//! Makes one call to one member, and repeats it while that may help.
//!
//! `retry_call` is the loop of [`Layer::Call`], and it ends at the client's timeout. Inside it, `send` is
//! the loop of [`Layer::Request`]. A node refuses a stamp that it has seen before, so every attempt
//! builds a new envelope. A reply that is not a stream is read only up to [`MAX_REPLY_BYTES`].

use std::{io, time::Duration};

use futures::TryStreamExt;
use rand::{Rng, rngs::OsRng};
use reqwest::header::HeaderMap;
use tracedoor_api::{
    Call, Caller, Envelope, FORMAT_HEADER, Greeting, Hello, MAX_REPLY_BYTES, Route, Streamed,
    TERM_HEADER, decode_reply, stream::Inflow,
};
use tracedoor_config::{Address, MemberId, Role, Seat};
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
    project::ReaderShowing,
    showing::Showing,
    signature::VerifyingKey,
};
use tracedoor_ledger::Height;

use super::{CallerKeys, Network, session::Greeted};
use crate::{
    Error, Failure, Fault,
    error::{ensure, is_newer},
    retry::{Decision, Layer, decide},
};

const MALFORMED: &str = "it sent a malformed reply";

#[doc(hidden)]
impl Network {
    /// Asks one member, once its ledger has reached `floor`.
    pub async fn call<C: Call>(
        &self,
        to: MemberId,
        floor: Height,
        call: &C,
    ) -> Result<C::Reply, Fault> {
        self.retry_call(|| async { read_reply::<C>(self.send(to, floor, call).await?).await }).await
    }

    /// The same, for a member of an agreed amendment, which may be in no roster yet.
    pub async fn call_next<C: Call>(
        &self,
        to: &Seat,
        floor: Height,
        call: &C,
    ) -> Result<C::Reply, Fault> {
        Self { guest: Some(to.clone().into()), ..self.clone() }.call(to.id, floor, call).await
    }

    /// The same, for a reply of any length.
    pub async fn stream<C: Call<Reply = Streamed>>(
        &self,
        to: MemberId,
        floor: Height,
        call: &C,
    ) -> Result<Inflow, Fault> {
        let response = self.retry_call(|| self.send(to, floor, call)).await?;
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
        let stamp = match self.session.greeted(to) {
            Some(greeted) => greeted.stamp(),
            None => Greeted::from(&self.greet(to).await?).stamp(),
        };
        let chain = self.genesis().chain();
        let message = envelope.message(chain, to, C::ROUTE, &stamp);
        let caller = match &self.shared.caller_keys {
            CallerKeys::Stranger => return Ok(envelope),
            CallerKeys::Member(id, key) => Caller::Member(*id, key.sign(&message)),
            CallerKeys::Owner(id, key) => match &self.collection {
                Some(own) if C::ROUTE.role == Some(Role::Cs) => {
                    Caller::Owner(own.id(), own.key.sign(&message))
                }
                _ => Caller::Owner(*id, key.sign(&message)),
            },
            CallerKeys::User(_) => {
                let credential = self.credential().await.map_err(|error| match error {
                    Error::Revoked => Fault::Revoked,
                    _ => {
                        Fault::Unreachable("the credential could not be brought up to date".into())
                    }
                })?;
                let digest = message.digest();
                // Only a storage server needs the second showing. A TGC has it in the record.
                match self.readership().filter(|_| C::ROUTE.role == Some(Role::Cs)) {
                    Some(readership) => {
                        let reader = readership.credential();
                        let both =
                            ReaderShowing::new(chain, &credential, &reader, &digest, &mut OsRng);
                        Caller::Reader(both.into())
                    }
                    None => {
                        Caller::User(Showing::new(chain, &credential, &digest, &mut OsRng).into())
                    }
                }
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
        self.post_with(to, route, self.headers(route), body).await
    }

    /// The same, with these headers in place of this program's.
    pub async fn post_with(
        &self,
        to: MemberId,
        route: Route,
        headers: HeaderMap,
        body: impl Into<reqwest::Body>,
    ) -> Result<reqwest::Response, Fault> {
        let unknown = || Fault::Unreachable("the home has no address for it".into());
        let (key, address) = self.locate(to).ok_or_else(unknown)?;
        // Boxed, or callers' futures nest deeper than the compiler allows by default.
        let outcome = Box::pin(self.post_to(&address, Some(key), route, headers, body)).await;
        if let Err(Fault::Declined(Failure::Restarted | Failure::Clock { .. })) = outcome {
            self.session.forget(to);
        }
        outcome
    }
}

impl Network {
    /// Sends a batch, and gives the answers to its first items: at least one, and perhaps all.
    pub(crate) async fn call_for_first<I: Clone, T, C: Call<Reply = Vec<T>>>(
        &self,
        to: MemberId,
        floor: Height,
        items: &[I],
        batch: fn(Vec<I>) -> C,
    ) -> Result<Vec<T>, Fault> {
        let answers = Box::pin(self.call(to, floor, &batch(items.to_vec()))).await?;
        ensure((1..=items.len()).contains(&answers.len()), MALFORMED).map(|()| answers)
    }

    /// The same for every caller that is up to date.
    pub(super) fn headers(&self, route: Route) -> HeaderMap {
        let mut headers = HeaderMap::new();
        headers.insert(FORMAT_HEADER, tracedoor_ledger::Format::LATEST.0.into());
        if route.gives_shares() {
            headers.insert(TERM_HEADER, self.roster().term.0.into());
        }
        headers
    }

    fn locate(&self, member: MemberId) -> Option<(VerifyingKey, Address)> {
        if let Some(known) = self.terms().member(member) {
            return Some((known.tls_key, self.address(member)?));
        }
        let guest = self.guest.as_ref().filter(|guest| guest.id == member)?;
        Some((guest.member.tls_key, guest.endpoints.as_ref()?.api.clone()))
    }

    /// Posts to the holder of `key`, or to whoever answers at the address.
    pub(super) async fn post_to(
        &self,
        address: &Address,
        key: Option<VerifyingKey>,
        route: Route,
        headers: HeaderMap,
        body: impl Into<reqwest::Body>,
    ) -> Result<reqwest::Response, Fault> {
        let client = self.session.client(key, self.shared.proxy.as_ref()).await?;
        let request = client.post(format!("https://{address}{}", route.path)).headers(headers);
        send_request(request.body(body)).await
    }

    pub(crate) async fn greet(&self, to: MemberId) -> Result<Greeting, Fault> {
        let greeting = self.call_open(to, &Hello).await?;
        self.session.remember(to, &greeting);
        self.shared.clocks.lock().insert(to, greeting.wrong_clock(self.now()));
        Ok(greeting)
    }

    /// How far a member's clock is from ours, if that is too far for one of them to be right.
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
        self.retry_call(|| async { read_reply::<C>(self.post(to, C::ROUTE, frame()).await?).await })
            .await
    }

    /// Sends a call, with a new credential if a revocation or a removal has ended the old one.
    async fn send<C: Call>(
        &self,
        to: MemberId,
        floor: Height,
        call: &C,
    ) -> Result<reqwest::Response, Fault> {
        loop {
            let envelope = self.envelope(to, floor, call).await?;
            let fault = match self.post(to, C::ROUTE, envelope.frame()).await {
                Ok(response) => return Ok(response),
                Err(fault) => fault,
            };
            let (epoch, project_epoch) = match &envelope.proof {
                Some((_, Caller::User(shown))) => (Some(shown.epoch()), None),
                Some((_, Caller::Reader(shown))) => {
                    (Some(shown.epoch()), Some(shown.project_epoch()))
                }
                _ => (None, None),
            };
            match (decide(Layer::Request, (&fault).into()), epoch, project_epoch) {
                (Decision::RenewReadership, _, Some(shown)) => {
                    if let Ok(true) = self.renew_readership(shown).await {
                        continue;
                    }
                }
                (Decision::RenewCredential, Some(shown), _) => {
                    match self.renew(shown.next()).await {
                        Ok(()) => continue,
                        Err(Error::Revoked) => return Err(Fault::Revoked),
                        Err(_) => {}
                    }
                }
                (Decision::LearnTermsAndGiveUp, ..) if C::ROUTE.role.is_some() => {
                    drop(self.follow_from(to).await);
                }
                _ => {}
            }
            return Err(fault);
        }
    }

    /// Tries until there is an answer that asking again would not change, or the time is up.
    async fn retry_call<T, F>(&self, attempt: impl Fn() -> F) -> Result<T, Fault>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        let mut last = Fault::Silent(self.timeout());
        let attempts = async {
            let mut pause = Duration::from_millis(10);
            let mut was_repeated = false;
            loop {
                let fault = match attempt().await {
                    Ok(answer) => return Ok(answer),
                    Err(fault) => fault,
                };
                match decide(Layer::Call { was_repeated }, (&fault).into()) {
                    Decision::Wait => last = fault,
                    Decision::Repeat => was_repeated = true,
                    _ => return Err(fault),
                }
                tokio::time::sleep(pause.mul_f32(OsRng.gen_range(0.5..1.5))).await;
                pause = (2 * pause).min(Duration::from_millis(500));
            }
        };
        let outcome = tokio::time::timeout(self.timeout(), attempts).await;
        outcome.unwrap_or(Err(last))
    }
}

/// A reply that is no success gives the member's failure.
pub(super) async fn send_request(
    request: reqwest::RequestBuilder,
) -> Result<reqwest::Response, Fault> {
    let response = request.send().await.map_err(transport)?;
    if response.status().is_success() {
        return Ok(response);
    }
    let (_, failure): (Version<format::Api>, Failure) = read(response, encoding::decode).await?;
    Err(failure.into())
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
    // The version is read apart: a list's length is checked before the rest is decoded.
    let version = encoding::decode::<Version<format::Api>>(body.get(..1).unwrap_or_default());
    let newer = version.is_err_and(|cause| is_newer(&cause));
    decode(&body).map_err(|cause| {
        if newer || is_newer(&cause) { Fault::Newer } else { Fault::Dishonest(MALFORMED) }
    })
}
