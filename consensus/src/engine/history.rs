//! Catching up: the messages of the engine's sync protocol, and the answers from our store.

use std::ops::RangeInclusive;

use bytes::Bytes;
use malachitebft_app_channel::app::types::codec::{Codec, HasEncodedLen};
use malachitebft_core_types::{
    ExtendedCommitCertificate, ExtendedCommitSignature, Height as _, Round,
};
use malachitebft_sync::{RawDecidedValue, Request, Response, Status, ValueRequest, ValueResponse};
use tracedoor_crypto::{
    Blob,
    encoding::{self, Error},
};
use tracedoor_ledger::{self as ledger, BlockHash, Certificate};

use super::context::{Ctx, Height, number};
use crate::{
    Store,
    message::{self, Fetch, Fetched, History},
};

/// The most blocks in one answer.
pub(crate) const BATCH: usize = 32;
/// An answer takes no further block once it is this long.
const ENOUGH_BYTES: usize = 1 << 20;
/// That, one more full block, and the certificates.
pub(crate) const MAX_ANSWER_BYTES: usize = 3 << 20;

/// The committed blocks from the start of `range`, as far as they fit and can be read.
pub(super) fn read(store: &Store, range: RangeInclusive<Height>) -> Vec<RawDecidedValue<Ctx>> {
    let mut values = Vec::new();
    let mut bytes = 0;
    for height in (range.start().0.0..=range.end().0.0).take(BATCH).map(ledger::Height) {
        let block = store.block(height).inspect_err(|cause| tracing::error!("{cause}"));
        let Ok(Some((block, certificate))) = block else { break };
        let encoded = encoding::encode(&block);
        bytes += encoded.len();
        values.push(value(Height(height), block.header.hash(), certificate, encoded));
        if bytes >= ENOUGH_BYTES {
            break;
        }
    }
    values
}

fn value(
    height: Height,
    hash: BlockHash,
    certificate: Certificate,
    block: Vec<u8>,
) -> RawDecidedValue<Ctx> {
    let signatures = certificate.signatures.into_iter();
    let signatures =
        signatures.map(|(by, signature)| ExtendedCommitSignature::new(by.into(), signature, None));
    let certificate = ExtendedCommitCertificate {
        height,
        round: Round::new(certificate.round),
        value_id: hash,
        commit_signatures: signatures.collect(),
    };
    RawDecidedValue::new(block.into(), certificate)
}

pub(crate) struct Wire;

impl Codec<Request<Ctx>> for Wire {
    type Error = Error;

    fn decode(&self, bytes: Bytes) -> Result<Request<Ctx>, Error> {
        let Fetch { first, last } = message::decode(&bytes)?;
        if first == ledger::Height(0) || first > last {
            return Err(Error::Malformed);
        }
        Ok(Request::ValueRequest(ValueRequest::new(Height(first)..=Height(last))))
    }

    fn encode(&self, Request::ValueRequest(request): &Request<Ctx>) -> Result<Bytes, Error> {
        let fetch = Fetch { first: request.range.start().0, last: request.range.end().0 };
        Ok(message::encode(&fetch).into())
    }
}

impl Codec<Response<Ctx>> for Wire {
    type Error = Error;

    fn decode(&self, bytes: Bytes) -> Result<Response<Ctx>, Error> {
        let History { first, blocks } = message::decode(&bytes)?;
        if blocks.len() > BATCH {
            return Err(Error::Malformed);
        }
        let values = (0..).zip(blocks).map(|(i, Fetched { hash, certificate, block })| {
            value(Height(first).increment_by(i), hash, certificate, block.0)
        });
        Ok(Response::ValueResponse(ValueResponse::new(Height(first), values.collect())))
    }

    fn encode(&self, Response::ValueResponse(response): &Response<Ctx>) -> Result<Bytes, Error> {
        let blocks = response.values.iter().map(|RawDecidedValue { value_bytes, certificate }| {
            let signatures = certificate.commit_signatures.iter();
            let signatures = signatures.map(|s| (s.address.member, s.signature)).collect();
            Fetched {
                hash: certificate.value_id,
                certificate: Certificate { round: number(certificate.round), signatures },
                block: Blob(value_bytes.to_vec()),
            }
        });
        let history = History { first: response.start_height.0, blocks: blocks.collect() };
        Ok(message::encode(&history).into())
    }
}

impl HasEncodedLen<Response<Ctx>> for Wire {
    fn encoded_len(&self, response: &Response<Ctx>) -> Result<usize, Error> {
        self.encode(response).map(|bytes| bytes.len())
    }
}

/// The engine demands this codec, but its statuses never travel: ours say more.
impl Codec<Status<Ctx>> for Wire {
    type Error = Error;

    fn decode(&self, _: Bytes) -> Result<Status<Ctx>, Error> {
        Err(Error::Malformed)
    }

    fn encode(&self, _: &Status<Ctx>) -> Result<Bytes, Error> {
        Err(Error::Malformed)
    }
}
