//! Figures and their targets, shown as they come.

use std::{
    cell::{Cell, RefCell},
    io::Write,
    time::Duration,
};

use anyhow::Result;
use clap::ValueEnum;
use serde::Serialize;
use tracedoor_front as front;

use super::{Suite, algorithms::Algorithms};
use crate::output::{self, BAD, BOLD, DIM, GOOD};

/// The most that a cost may grow by, and still count as flat.
const FLAT: f64 = 1.5;

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
enum Target {
    AtMost(f64),
    AtLeast(f64),
}

#[derive(Serialize)]
pub(super) struct Row {
    suite: Suite,
    name: String,
    value: f64,
    unit: &'static str,
    target: Option<Target>,
    pub(super) met: Option<bool>,
    note: String,
    /// What `P` was when this was timed.
    pairing_ms: Option<f64>,
    #[serde(skip)]
    is_timing: bool,
}

impl Row {
    pub(super) fn new(name: impl Into<String>, value: f64, unit: &'static str) -> Self {
        let name = name.into();
        let note = String::new();
        Self {
            suite: Suite::All,
            name,
            value,
            unit,
            target: None,
            met: None,
            note,
            pairing_ms: None,
            is_timing: false,
        }
    }

    pub(super) fn time(name: impl Into<String>, time: Duration) -> Self {
        Self { is_timing: true, ..Self::new(name, 1e3 * time.as_secs_f64(), "ms") }
    }

    pub(super) fn pairings(name: impl Into<String>, time: Duration, pairing: Duration) -> Self {
        Self::new(name, time.div_duration_f64(pairing), "P")
            .note(millis(time))
            .with_pairing(pairing)
    }

    pub(super) fn ratio(name: impl Into<String>, this: Duration, that: Duration) -> Self {
        let note = format!("{} against {}", millis(this), millis(that));
        Self { is_timing: true, note, ..Self::new(name, this.div_duration_f64(that), "×") }
    }

    pub(super) fn note(self, note: String) -> Self {
        Self { note, ..self }
    }

    pub(super) fn with_pairing(self, pairing: Duration) -> Self {
        Self { pairing_ms: Some(1e3 * pairing.as_secs_f64()), ..self }
    }

    pub(super) fn at_most(self, limit: f64) -> Self {
        Self { target: Some(Target::AtMost(limit)), met: Some(self.value <= limit), ..self }
    }

    pub(super) fn at_least(self, limit: f64) -> Self {
        Self { target: Some(Target::AtLeast(limit)), met: Some(self.value >= limit), ..self }
    }

    pub(super) fn flat(self) -> Self {
        self.at_most(FLAT)
    }

    fn line(&self) -> String {
        let Self { name, unit, note, .. } = self;
        let target = match self.target {
            Some(Target::AtMost(limit)) => format!("≤ {limit}"),
            Some(Target::AtLeast(limit)) => format!("≥ {limit}"),
            None => String::new(),
        };
        let (style, verdict) = match self.met {
            Some(true) => (GOOD, "met"),
            Some(false) => (BAD, "MISSED"),
            None => (DIM, ""),
        };
        let value = figure(self.value);
        let pairing =
            self.pairing_ms.map(|ms| format!("(P = {} ms)", figure(ms))).unwrap_or_default();
        let remarks = format!("{note} {pairing}");
        let remarks = remarks.trim();
        format!(
            "  {name:54} {value:>6} {unit:5} {target:6} {style}{verdict:6}{style:#} {DIM}{remarks}{DIM:#}"
        )
    }
}

/// About three significant digits.
pub(super) fn figure(value: f64) -> String {
    match value {
        ..1.0 => format!("{value:.3}"),
        ..10.0 => format!("{value:.2}"),
        ..100.0 => format!("{value:.1}"),
        _ => front::number(value.round() as u64),
    }
}

pub(super) fn millis(time: Duration) -> String {
    format!("{} ms", figure(1e3 * time.as_secs_f64()))
}

pub(super) struct Report<'a> {
    /// Standard output is then kept for the JSON.
    aside: bool,
    algorithms: &'a Algorithms,
    suite: Cell<Suite>,
    rows: RefCell<Vec<Row>>,
}

impl<'a> Report<'a> {
    pub(super) fn new(aside: bool, algorithms: &'a Algorithms) -> Self {
        Self { aside, algorithms, suite: Cell::new(Suite::All), rows: RefCell::default() }
    }

    pub(super) fn begin(&self, suite: Suite) -> Result<()> {
        self.suite.set(suite);
        let value = suite.to_possible_value().unwrap_or_default();
        self.show(&format!("{BOLD}{}{BOLD:#}", value.get_name()))
    }

    /// A time, or a ratio of times, that has no `P` yet gets the present one.
    pub(super) fn add(&self, mut row: Row) -> Result<()> {
        if row.is_timing && row.pairing_ms.is_none() {
            row = row.with_pairing(self.algorithms.pairing());
        }
        self.show(&row.line())?;
        self.rows.borrow_mut().push(Row { suite: self.suite.get(), ..row });
        Ok(())
    }

    pub(super) fn into_rows(self) -> Vec<Row> {
        self.rows.into_inner()
    }

    fn show(&self, line: &str) -> Result<()> {
        if self.aside {
            drop(writeln!(anstream::stderr(), "{line}"));
            return Ok(());
        }
        output::stdout(|out| writeln!(out, "{line}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_target_is_met_only_by_a_figure_on_its_side_of_the_limit() {
        let verdicts = |value| {
            let row = || Row::new("x", value, "P");
            [row().at_most(2.0), row().at_least(2.0)].map(|row| row.line().contains("MISSED"))
        };
        assert_eq!(verdicts(1.999), [false, true]);
        assert_eq!(verdicts(2.0), [false, false]);
        assert_eq!(verdicts(2.001), [true, false]);
        assert_eq!(verdicts(f64::NAN), [true, true]);
    }
}
