//! The figures in `docs/performance.md`.

mod algorithms;
mod amend;
mod chart;
mod cohort;
mod growth;
mod hospital;
mod keywords;
mod lab;
mod large;
mod ledger;
mod paper;
mod policy;
mod process;
mod projects;
mod questions;
mod releasing;
mod report;
mod search;

use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use serde::Serialize;
use serde_json::json;
use tracedoor_config::{cores, files};
use tracedoor_crypto::bench::Operation;

use self::{
    algorithms::Algorithms,
    process::Peaks,
    report::{Report, Row},
};
use crate::{
    common::Common,
    output::{self, count},
    scratch,
};

/// The greatest `--shrink`. It shows that a suite runs, and measures nothing of use.
const TRIAL: u16 = 1000;

/// Measure this machine against Tracedoor's targets, on temporary networks
///
/// All the suites take about half an hour on two cores, and 10 GB of the temporary folder
/// (TMPDIR). Nothing else should run meanwhile. A missed target is not an error.
#[derive(Args)]
#[command(after_help = "Examples:
  tracedoor bench --suite paper
  tracedoor bench --suite search --shrink 10 --chart search.svg")]
pub(crate) struct Bench {
    /// What to measure
    #[arg(long, value_enum, default_value = "all")]
    suite: Suite,
    /// Divide the sizes by this, for a quick look. The targets are for the full sizes, and 1000 only tries the suite
    #[arg(long, value_name = "N", default_value = "1", value_parser = clap::value_parser!(u16).range(1..=i64::from(TRIAL)))]
    shrink: u16,
    /// Draw the search suite's times against the number of documents, as SVG
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// A file with an [s3] table, as in node.toml, for the hospital suite's object storage
    #[arg(long, value_name = "FILE")]
    s3: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
enum Suite {
    /// The scheme's algorithms, beside the published figures
    Paper,
    /// Records a second, the wait for a receipt, and an idle node
    Ledger,
    /// Uploads and searches
    Search,
    /// Finding patients in many small documents
    Cohort,
    /// Studies' questions, with many codes or many events
    Questions,
    /// What a long ledger and many users cost
    Growth,
    /// How long an amendment takes, and how long searches pause for it
    Amend,
    /// What key periods and the quota cost
    Policy,
    /// What projects cost a search, a validator and a steward
    Projects,
    /// Facts against plain rows, and a delta into a feed of a million events
    Releasing,
    /// Millions of keywords, years of uploads, and object storage. It takes over half an hour
    Hospital,
    /// All but that last one
    All,
}

/// What the experiments of one suite share.
struct Run<'a> {
    dir: &'a Path,
    timeout: Duration,
    shrink: usize,
    algorithms: &'a Algorithms,
    peaks: Peaks,
    report: &'a Report<'a>,
}

impl Run<'_> {
    fn size(&self, full: usize) -> usize {
        (full / self.shrink).max(1)
    }

    fn is_trial(&self) -> bool {
        self.shrink == usize::from(TRIAL)
    }

    /// A number that only a trial shrinks, to one.
    fn unless_trial(&self, full: usize) -> usize {
        if self.is_trial() { 1 } else { full }
    }

    /// How many owners a consortium has.
    fn owners(&self) -> usize {
        if self.is_trial() { 2 } else { 10 }
    }

    /// How many runs a median is taken of.
    fn rounds(&self, full: usize) -> usize {
        self.unless_trial(self.size(full).max(3))
    }

    /// The time that the work gives, in pairings.
    async fn pairings(
        &self,
        name: impl Into<String>,
        work: impl Future<Output = Result<Duration>>,
    ) -> Result<Row> {
        let (time, [pairing]) = self.algorithms.beside([Operation::Pairing], work).await?;
        Ok(Row::pairings(name, time, pairing))
    }

    /// An algorithm's time in pairings, from so many turns of each.
    fn algorithm(&self, name: &str, operation: Operation, rounds: usize) -> Row {
        let operations = [Operation::Pairing, operation];
        let [pairing, time] = self.algorithms.each(operations, self.rounds(rounds));
        Row::pairings(name, time, pairing)
    }
}

impl Bench {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        if let Some(chart) = &self.chart {
            let searches = matches!(self.suite, Suite::Search | Suite::All);
            ensure!(searches, "--chart draws the search suite: give --suite search, or all");
            files::Draft::beside(chart)?;
        }
        ensure!(self.s3.is_none() || self.suite == Suite::Hospital, "--s3 is for --suite hospital");
        if cfg!(debug_assertions) {
            output::warn("this is a debug build, so the figures mean little: build with --release");
        }
        let algorithms = Algorithms::new((51 / usize::from(self.shrink)).max(1));
        let report = Report::new(common.json, &algorithms);
        let suites = async |dir: &Path| {
            for &suite in Suite::value_variants().iter().filter(|suite| **suite != Suite::All) {
                if suite == self.suite || (self.suite == Suite::All && suite != Suite::Hospital) {
                    let run = Run {
                        dir,
                        timeout: common.timeout,
                        shrink: self.shrink.into(),
                        algorithms: &algorithms,
                        peaks: Peaks::default(),
                        report: &report,
                    };
                    self.measure(suite, &run).await?;
                }
            }
            Ok(())
        };
        scratch::within("tracedoor-bench-", suites).await?;

        let rows = report.into_rows();
        let [met, missed] =
            [true, false].map(|met| rows.iter().filter(|row| row.met == Some(met)).count());
        let value = json!({"cores": cores(), "shrink": self.shrink, "rows": rows});
        output::print(common, &value, |out| {
            writeln!(out, "\nMet {}, and missed {missed}.", count(met, "target"))
        })
    }

    async fn measure(&self, suite: Suite, run: &Run<'_>) -> Result<()> {
        let report = run.report;
        report.begin(suite)?;
        let pairing = run.algorithms.pairing();
        report.add(
            Row::time("P: one pairing", pairing).with_pairing(pairing).note(count(cores(), "core")),
        )?;
        let start = Instant::now();
        let stolen = process::stolen();
        match suite {
            Suite::Paper => paper::measure(run).await?,
            Suite::Ledger => ledger::measure(run).await?,
            Suite::Search => {
                let points = search::measure(run).await?;
                if let Some(path) = &self.chart {
                    std::fs::write(path, chart::draw(&points))
                        .with_context(|| format!("cannot write {}", path.display()))?;
                }
                search::scattered(run).await?;
                large::measure(run).await?;
            }
            Suite::Cohort => cohort::measure(run).await?,
            Suite::Questions => {
                keywords::measure(run).await?;
                questions::measure(run).await?;
            }
            Suite::Amend => amend::measure(run).await?,
            Suite::Hospital => hospital::measure(run, self.s3.as_deref()).await?,
            Suite::Policy => policy::measure(run).await?,
            Suite::Projects => projects::measure(run).await?,
            Suite::Releasing => releasing::measure(run).await?,
            Suite::Growth | Suite::All => growth::measure(run).await?,
        }
        // A median of short runs, such as P, leaves this out, and every longer time has it in.
        let stolen = stolen.zip(process::stolen()).map(|(before, now)| {
            let share =
                now.saturating_sub(before).div_duration_f64(start.elapsed() * cores() as u32);
            Row::new("CPU time that this machine's host withheld", 100.0 * share, "%")
        });
        run.peaks.rows().chain(stolen).try_for_each(|row| report.add(row))
    }
}

fn median(mut times: Vec<Duration>) -> Duration {
    times.sort_unstable();
    times.get(times.len() / 2).copied().unwrap_or_default()
}

async fn timed<T, E>(work: impl Future<Output = Result<T, E>>) -> Result<Duration, E> {
    let start = Instant::now();
    work.await.map(|_| start.elapsed())
}

/// The median of several runs, each of which gives its own time.
async fn repeat(runs: usize, mut run: impl AsyncFnMut() -> Result<Duration>) -> Result<Duration> {
    let mut times = Vec::new();
    for _ in 0..runs {
        times.push(run().await?);
    }
    Ok(median(times))
}
