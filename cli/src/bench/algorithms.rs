//! The scheme's algorithms on one thread, which are the units that other times are given in.
//!
//! A machine's speed drifts, so a unit is always measured beside the time that it divides.

use std::time::{Duration, Instant};

use anyhow::Result;
use tracedoor_crypto::bench::{Bench, Operation};

use super::median;

/// How many heads one run of PEKS or Test covers.
const HEADS: u32 = 4;

pub(super) struct Algorithms {
    bench: Bench,
    /// How many runs a unit is the median of.
    rounds: usize,
}

impl Algorithms {
    pub(super) fn new(rounds: usize) -> Self {
        Self { bench: Bench::default(), rounds }
    }

    pub(super) fn record_bytes(&self) -> usize {
        self.bench.record_bytes()
    }

    /// Each operation's median, for so many keywords. They take turns, so that a slow spell falls
    /// on all alike.
    pub(super) fn in_turns<const N: usize>(
        &self,
        operations: [(Operation, usize); N],
        rounds: usize,
    ) -> [Duration; N] {
        let mut runs =
            operations.map(|(operation, n)| (self.bench.prepare(operation, n), Vec::new()));
        for _ in 0..rounds {
            for (run, times) in &mut runs {
                let start = Instant::now();
                run();
                times.push(start.elapsed());
            }
        }
        runs.map(|(_, times)| median(times))
    }

    /// The same for one of each, and so for one head.
    pub(super) fn each<const N: usize>(
        &self,
        operations: [Operation; N],
        rounds: usize,
    ) -> [Duration; N] {
        let count = |it| if matches!(it, Operation::Peks | Operation::Test) { HEADS } else { 1 };
        let times = self.in_turns(operations.map(|it| (it, count(it) as usize)), rounds);
        std::array::from_fn(|i| times[i] / count(operations[i]))
    }

    /// `P`, as it is now.
    pub(super) fn pairing(&self) -> Duration {
        self.each([Operation::Pairing], self.rounds)[0]
    }

    /// Measures the units just before the work and just after it, and gives the shorter of each.
    /// So nodes that are still busy on one side cannot make the work look cheap.
    pub(super) async fn beside<T, const N: usize>(
        &self,
        units: [Operation; N],
        work: impl Future<Output = Result<T>>,
    ) -> Result<(T, [Duration; N])> {
        let before = self.each(units, self.rounds);
        let done = work.await?;
        let after = self.each(units, self.rounds);
        Ok((done, std::array::from_fn(|i| before[i].min(after[i]))))
    }
}
