//! Answers a call that carries several items.
//!
//! Each item waits for its own turn in its lane, so a batch delays other callers no more than
//! separate calls would. The reply stops early to stay small and prompt, and the caller then asks
//! for the rest.

use std::time::{Duration, Instant};

use serde::Serialize;
use tracedoor_api::KEYWORD_BATCH;
use tracedoor_client::Failure;
use tracedoor_crypto::encoding;

use crate::error::at_most;

/// No further item is begun after this long.
const WORK: Duration = Duration::from_secs(1);
/// Only a reply of one item is longer than this.
const REPLY_BYTES: usize = 2 << 20;

/// The answers to as many of the first items as fit. It fails only if the very first does.
pub(crate) async fn answer_first<I, T: Serialize, F: Future<Output = Result<T, Failure>>>(
    items: Vec<I>,
    answer: impl Fn(I) -> F,
) -> Result<Vec<T>, Failure> {
    at_most(&items, KEYWORD_BATCH)?;
    let began = Instant::now();
    let mut answers = Vec::new();
    let mut bytes = 0;
    for item in items {
        let one = match answer(item).await {
            Ok(one) => one,
            Err(failure) if answers.is_empty() => return Err(failure),
            Err(_) => break,
        };
        bytes += encoding::encode(&one).len();
        if bytes <= REPLY_BYTES || answers.is_empty() {
            answers.push(one);
        }
        if bytes > REPLY_BYTES || began.elapsed() > WORK {
            break;
        }
    }
    Ok(answers)
}

#[cfg(test)]
mod tests {
    use std::future::ready;

    use tracedoor_crypto::Blob;

    use super::*;

    /// How many items are answered. Each is its answer's size, or else a failure.
    async fn answered(items: &[Option<usize>]) -> Result<usize, Failure> {
        let answer =
            |size: Option<usize>| ready(size.map(|n| Blob(vec![0; n])).ok_or(Failure::Busy));
        Ok(answer_first(items.to_vec(), answer).await?.len())
    }

    #[tokio::test]
    async fn a_reply_has_the_first_item_and_stops_before_a_failure_or_its_limit() {
        assert_eq!(answered(&[Some(1), Some(1), None, Some(1)]).await, Ok(2));
        assert_eq!(answered(&[None, Some(1)]).await, Err(Failure::Busy));
        assert_eq!(answered(&[Some(REPLY_BYTES), Some(1)]).await, Ok(1));
        assert_eq!(answered(&[Some(1), Some(REPLY_BYTES), Some(1)]).await, Ok(1));
        let too_many = answered(&[Some(1); KEYWORD_BATCH + 1]).await;
        assert!(matches!(too_many, Err(Failure::Malformed(_))));
    }
}
