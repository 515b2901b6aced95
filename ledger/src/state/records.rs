//! The list of each project's records. A block's time never goes back, so the list is in the order of
//! time, and a span of it is found by bisection.

use std::ops::Range;

use tracedoor_config::Timestamp;
use tracedoor_crypto::{project::ProjectId, quota::Day};

use super::{Facts, Key, State, read};
use crate::{StateError, entry::Period};

pub(crate) fn count_records_under(
    state: &(impl State + ?Sized),
    project: ProjectId,
) -> Result<u64, StateError> {
    read(state, &Key::RecordsUnder(project)).map(Option::unwrap_or_default)
}

fn time_of(
    state: &(impl State + ?Sized),
    project: ProjectId,
    n: u64,
) -> Result<Timestamp, StateError> {
    let id = state.nth_record_under(project, n)?;
    let at = id.map(|id| state.location(id)).transpose()?.flatten();
    let lost = "the stored ledger lacks a record that it lists: run `tracedoor node check`";
    at.map(|at| at.time).ok_or_else(|| StateError(lost.into()))
}

/// The first record in `among` that is not early, or the end of `among`.
fn first_after(
    state: &(impl State + ?Sized),
    project: ProjectId,
    mut among: Range<u64>,
    is_early: impl Fn(Timestamp) -> bool,
) -> Result<u64, StateError> {
    while !among.is_empty() {
        let middle = among.start.midpoint(among.end);
        if is_early(time_of(state, project, middle)?) {
            among.start = middle + 1;
        } else {
            among.end = middle;
        }
    }
    Ok(among.start)
}

pub(super) fn within(
    state: &(impl State + ?Sized),
    project: ProjectId,
    period: Period,
) -> Result<Range<u64>, StateError> {
    let count = count_records_under(state, project)?;
    let start = first_after(state, project, 0..count, |time| Some(time) < period.since)?;
    let end = first_after(state, project, start..count, |time| period.contains(time))?;
    Ok(start..end)
}

pub(super) fn by_day(
    state: &(impl State + ?Sized),
    project: ProjectId,
) -> Result<Vec<(Day, u64)>, StateError> {
    let mut rest = 0..count_records_under(state, project)?;
    let mut days = Vec::new();
    while !rest.is_empty() {
        let day = time_of(state, project, rest.start)?.day();
        let end = first_after(state, project, rest.clone(), |time| time.day() == day)?;
        days.push((day, end - rest.start));
        rest.start = end;
    }
    Ok(days)
}
