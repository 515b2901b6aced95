//! Decides which of a search's keywords share a session.
//!
//! A member sees that the keywords of one session belong to one search. A few keywords can hide
//! among other users' searches, so each gets a session of its own. Many come in a burst that shows
//! as much anyway, so they go in batches. The order is always random: neither the keywords nor the
//! way they were typed gives it, and the order of the records says nothing of that of the searches.

use rand::{rngs::OsRng, seq::SliceRandom};

/// Up to this many keywords get a session each.
const MOST_APART: usize = 16;
/// How many sessions are at work at a time.
pub(super) const AT_ONCE: usize = 4;

/// The keywords of each session, with at most `batch` in one.
pub(super) fn divide<T: Clone>(mut keywords: Vec<T>, batch: usize) -> Vec<Vec<T>> {
    keywords.shuffle(&mut OsRng);
    let size = if keywords.len() <= MOST_APART { 1 } else { batch };
    keywords.chunks(size).map(<[T]>::to_vec).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_keywords_stay_apart_and_many_go_in_shuffled_batches() {
        let sizes = |n: usize| Vec::from_iter(divide(vec![(); n], 10).iter().map(Vec::len));
        assert_eq!(sizes(16), [1; 16]);
        assert_eq!(sizes(17), [10, 7]);
        let mut all = divide(Vec::from_iter(0..100), 10).concat();
        assert!(!all.is_sorted());
        all.sort_unstable();
        assert!(all.into_iter().eq(0..100));
    }
}
