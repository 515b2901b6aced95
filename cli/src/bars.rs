//! Progress on a terminal.

use std::{
    sync::{Mutex, PoisonError},
    time::Duration,
};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tracedoor_client::{Progress, Step};

pub(crate) enum Unit {
    Bytes,
    Items,
}

/// A bar on standard error if that is a terminal, gone once it is dropped.
pub(crate) fn progress(doing: impl Into<String>, unit: Unit, total: Option<u64>) -> ProgressBar {
    let template = match (unit, total) {
        (Unit::Bytes, None) => "{spinner} {msg} {bytes}",
        (Unit::Items, None) => "{spinner} {msg} {human_pos}",
        (Unit::Bytes, Some(_)) => "{spinner} {msg} {wide_bar} {bytes}/{total_bytes}, {eta} left",
        (Unit::Items, Some(_)) => "{spinner} {msg} {wide_bar} {human_pos}/{human_len}, {eta} left",
    };
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new).with_style(style);
    let bar = bar.with_message(doing.into()).with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(150));
    }
    bar
}

/// A bar for each stage of the library's work.
pub(crate) fn bars() -> Progress {
    let current = Mutex::new(None);
    Progress::new(move |Step { stage, done, total, ended, .. }| {
        let mut current = current.lock().unwrap_or_else(PoisonError::into_inner);
        let unit = if stage.counts_bytes() { Unit::Bytes } else { Unit::Items };
        current.get_or_insert_with(|| progress(stage.to_string(), unit, total)).set_position(done);
        current.take_if(|_| ended);
    })
}
