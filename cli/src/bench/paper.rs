//! The scheme's algorithms on one thread, and the paper's own experiment.

use anyhow::Result;
use tracedoor_config::ModulusBits;
use tracedoor_crypto::bench::Operation;

use super::{Run, report::Row};
use crate::output::count;

const KEYWORDS: [usize; 5] = [10, 20, 30, 40, 50];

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

/// Each algorithm's target in pairings, and how many runs its time is the median of.
const TARGETS: [(&str, Operation, f64, usize); 5] = [
    ("Test, per head", Operation::Test, 2.3, 101),
    ("PEKS, per head", Operation::Peks, 1.5, 101),
    ("Record-Validation, with decoding", Operation::RecordValidation, 5.5, 101),
    ("Trapdoor, both sides and both keys", Operation::Trapdoor, 25.0, 101),
    (
        "Trapdoor, by Paillier at 2,048 bits",
        Operation::PaillierTrapdoor(ModulusBits::TESTNET),
        400.0,
        21,
    ),
];

pub(super) async fn measure(run: &Run<'_>) -> Result<()> {
    let Run { algorithms, report, .. } = run;
    for (name, operation, target, rounds) in TARGETS {
        report.add(run.algorithm(name, operation, rounds).at_most(target))?;
    }

    let many = run.size(100_000);
    let [short, long] = algorithms.in_turns([50, many].map(|n| (Operation::Trace, n)), 101);
    let name = format!("Trace, {} against 50", count(many, "keyword"));
    report.add(Row::ratio(name, long, short).flat())?;
    report.add(Row::new("A record", algorithms.record_bytes() as f64, "bytes"))?;

    for operation in Operation::PAPER {
        // One run of Paillier's is itself tens of queries, and takes as many seconds.
        let rounds = if matches!(operation, Operation::PaillierTrapdoor(_)) { 1 } else { 5 };
        let sizes = KEYWORDS.map(|n| (operation, run.size(n)));
        let times = algorithms.in_turns(sizes, rounds);
        // So that an interrupt is noticed.
        tokio::task::yield_now().await;
        for (i, ((_, n), time)) in sizes.into_iter().zip(times).enumerate() {
            let theirs = published(operation).filter(|_| n == KEYWORDS[i]);
            let note = theirs.map(|ms| format!("published, on another machine: {} ms", ms[i]));
            let name = format!("{}, {}", operation.name(), count(n, "keyword"));
            report.add(Row::time(name, time).note(note.unwrap_or_default()))?;
        }
    }
    Ok(())
}
