//! The scheme's algorithms on one thread, and the paper's own experiment.

use std::time::{Duration, Instant};

use anyhow::Result;
use tracedoor_api::stream::blocking;
use tracedoor_config::ModulusBits;
use tracedoor_crypto::bench::{Bench, Operation};

use super::{
    Run, median,
    report::{Row, millis},
};
use crate::output::count;

const KEYWORDS: [usize; 5] = [10, 20, 30, 40, 50];
/// How many heads one run of PEKS or Test covers.
const HEADS: u32 = 4;

/// The paper's milliseconds for each of [`KEYWORDS`]. It gives KeyGen's only as a plot.
fn published(operation: Operation) -> Option<[f64; 5]> {
    Some(match operation {
        Operation::Setup => [20.33, 32.18, 39.30, 51.85, 57.07],
        Operation::Reg => [5.40, 5.54, 5.46, 5.37, 5.52],
        Operation::Trapdoor | Operation::PaillierTrapdoor(_) => {
            [770.85, 1585.23, 2356.84, 3065.08, 3854.62]
        }
        Operation::Peks => [59.05, 117.20, 174.10, 231.08, 288.35],
        Operation::Test => [28.26, 56.57, 88.35, 119.08, 148.74],
        Operation::RecordValidation => [9.37, 9.43, 9.32, 9.47, 9.38],
        Operation::Trace => [0.93, 0.96, 1.01, 1.05, 1.08],
        _ => return None,
    })
}

/// What the targets are stated in.
#[derive(Clone, Copy)]
pub(super) struct Costs {
    pub(super) pairing: Duration,
    pub(super) test: Duration,
    pub(super) peks: Duration,
    pub(super) validation: Duration,
    trapdoor: Duration,
}

impl Costs {
    pub(super) fn measure(shrink: usize) -> Self {
        let operations = [
            (Operation::Pairing, 1),
            (Operation::Test, HEADS as usize),
            (Operation::Peks, HEADS as usize),
            (Operation::RecordValidation, 1),
            (Operation::Trapdoor, 1),
        ];
        let [pairing, test, peks, validation, trapdoor] =
            in_turns(&Bench::default(), operations, (101 / shrink).max(5));
        Self { pairing, test: test / HEADS, peks: peks / HEADS, validation, trapdoor }
    }
}

/// Each operation's median. They take turns, so that a slow spell falls on all alike.
pub(super) fn in_turns<const N: usize>(
    bench: &Bench,
    operations: [(Operation, usize); N],
    rounds: usize,
) -> [Duration; N] {
    let mut runs = operations.map(|(operation, n)| (bench.prepare(operation, n), Vec::new()));
    for _ in 0..rounds {
        for (run, times) in &mut runs {
            let start = Instant::now();
            run();
            times.push(start.elapsed());
        }
    }
    runs.map(|(_, times)| median(times))
}

pub(super) async fn measure(run: &Run<'_>) -> Result<()> {
    let Run { costs, report, .. } = run;
    report.add(run.pairings("Test, per head", costs.test).at_most(2.3))?;
    report.add(run.pairings("PEKS, per head", costs.peks).at_most(1.5))?;
    report.add(run.pairings("Record-Validation, with decoding", costs.validation).at_most(5.5))?;
    report.add(run.pairings("Trapdoor, both sides and both keys", costs.trapdoor).at_most(25.0))?;

    let bench = std::sync::Arc::new(blocking(Bench::default).await);
    let both = [Operation::Pairing, Operation::PaillierTrapdoor(ModulusBits::TESTNET)];
    let shared = bench.clone();
    let rounds = run.size(21).max(3);
    let [pairing, paillier] =
        blocking(move || in_turns(&shared, both.map(|it| (it, 1)), rounds)).await;
    let row =
        Row::new("Trapdoor, by Paillier at 2,048 bits", paillier.div_duration_f64(pairing), "P");
    report.add(row.note(millis(paillier)).at_most(400.0))?;

    let many = run.size(100_000);
    let shared = bench.clone();
    let tables = [50, many].map(|n| (Operation::Trace, n));
    let [short, long] = blocking(move || in_turns(&shared, tables, 101)).await;
    let name = format!("Trace, {} against 50", count(many, "keyword"));
    report.add(Row::ratio(name, long, short).flat())?;
    report.add(Row::new("A record", bench.record_bytes() as f64, "bytes"))?;

    for operation in Operation::PAPER {
        // One run of Paillier's is itself tens of queries, and takes as many seconds.
        let rounds = if matches!(operation, Operation::PaillierTrapdoor(_)) { 1 } else { 5 };
        let sizes = KEYWORDS.map(|n| (operation, run.size(n)));
        let shared = bench.clone();
        let times = blocking(move || in_turns(&shared, sizes, rounds)).await;
        for (i, ((_, n), time)) in sizes.into_iter().zip(times).enumerate() {
            let theirs = published(operation).filter(|_| n == KEYWORDS[i]);
            let note = theirs.map(|ms| format!("published, on another machine: {} ms", ms[i]));
            let name = format!("{}, {}", operation.name(), count(n, "keyword"));
            report.add(Row::time(name, time).note(note.unwrap_or_default()))?;
        }
    }
    Ok(())
}
