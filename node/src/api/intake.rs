//! Reading an envelope from a stranger, within limits of size, time and memory.

use std::{io, sync::Arc};

use axum::body::Body;
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tracedoor_api::{Envelope, MAX_REQUEST_BYTES};
use tracedoor_client::Failure;
use tracedoor_crypto::encoding;

use super::listener::PROMPTLY;

/// What follows an envelope.
pub(crate) type Rest = BoxStream<'static, io::Result<Bytes>>;

/// A message up to this size is never short of room, and that is every message of a small search.
const FREE_BYTES: usize = 16 << 10;

/// Memory that messages share.
pub(super) struct Budget(Arc<Semaphore>);

/// Part of a budget, until it is dropped.
pub(super) type Room = Vec<OwnedSemaphorePermit>;

struct Held(Bytes, #[expect(dead_code, reason = "held, not read")] OwnedSemaphorePermit);

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Budget {
    pub(super) fn new(bytes: usize) -> Self {
        Self(Arc::new(Semaphore::new(bytes)))
    }

    fn take(&self, bytes: usize) -> Result<OwnedSemaphorePermit, Failure> {
        let bytes = u32::try_from(bytes).map_err(|_| Failure::Busy)?;
        self.0.clone().try_acquire_many_owned(bytes).map_err(|_| Failure::Busy)
    }

    /// The same bytes, counted until the last of them is sent.
    pub(super) fn hold(&self, bytes: Bytes) -> Result<Bytes, Failure> {
        let room = self.take(bytes.len().saturating_sub(FREE_BYTES))?;
        Ok(Bytes::from_owner(Held(bytes, room)))
    }
}

pub(super) async fn envelope(
    body: Body,
    budget: &Budget,
) -> Result<(Envelope, Rest, Room), Failure> {
    let mut body = body.into_data_stream().map_err(io::Error::other);
    let mut frame = Vec::new();
    let mut room = Room::new();
    let mut counted = FREE_BYTES;
    let fill = async {
        let mut wanted = 4;
        loop {
            let block = body.next().await.and_then(Result::ok);
            let mut block = block.ok_or_else(|| Failure::Malformed("it is cut short".into()))?;
            while !block.is_empty() {
                frame.extend_from_slice(&block.split_to(block.len().min(wanted - frame.len())));
                if let (4, Some(length)) = (wanted, frame.first_chunk()) {
                    let length = u32::from_le_bytes(*length) as usize;
                    if length > MAX_REQUEST_BYTES {
                        return Err(Failure::TooLarge);
                    }
                    wanted += length;
                }
                // Counted as it arrives: a length that is only claimed takes no room from others.
                if frame.len() > counted {
                    let more = frame.len().next_multiple_of(FREE_BYTES) - counted;
                    room.push(budget.take(more)?);
                    counted += more;
                }
                if frame.len() == wanted {
                    return Ok(block);
                }
            }
        }
    };
    let after = tokio::time::timeout(PROMPTLY, fill).await.map_err(|_| Failure::TooSlow)??;
    let envelope =
        encoding::decode(&frame[4..]).map_err(|cause| Failure::Malformed(cause.to_string()))?;
    Ok((envelope, futures::stream::iter([Ok(after)]).chain(body).boxed(), room))
}

#[cfg(test)]
mod tests {
    use tracedoor_api::Lookup;
    use tracedoor_crypto::registry::Tag;
    use tracedoor_ledger::Height;

    use super::*;

    fn frame(tags: usize) -> Vec<u8> {
        Envelope::new(Height(7), &Lookup(vec![Tag(tracedoor_crypto::Bytes::ZERO); tags])).frame()
    }

    #[tokio::test]
    async fn an_envelope_is_read_however_it_is_split_and_the_rest_is_left() {
        let bytes = [frame(3), b"rest".to_vec()].concat();
        for step in [1, 3, 4, 5, 1000] {
            let blocks: Vec<_> = bytes.chunks(step).map(|b| io::Result::Ok(b.to_vec())).collect();
            let body = Body::from_stream(futures::stream::iter(blocks));
            let (read, rest, _) = envelope(body, &Budget::new(0)).await.unwrap();
            assert_eq!(read.floor, Height(7));
            assert_eq!(rest.try_collect::<Vec<_>>().await.unwrap().concat(), b"rest");
        }
    }

    #[tokio::test]
    async fn large_messages_share_a_budget_and_small_ones_need_none() {
        let budget = Budget::new(64 << 10);
        let read = async |tags| envelope(frame(tags).into(), &budget).await.map(|read| read.2);
        let held = read(2000).await.unwrap();
        assert_eq!(read(2000).await.err(), Some(Failure::Busy));
        assert_eq!(budget.hold(vec![0; 40 << 10].into()).err(), Some(Failure::Busy));
        assert!(read(100).await.is_ok());
        drop(held);
        assert!(read(2000).await.is_ok());
        assert_eq!(read(20_000).await.err(), Some(Failure::TooLarge));
    }
}
