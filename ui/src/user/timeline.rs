//! One patient's events in order of time: as a strip with a lane for each sort, and as a list.

use maud::{Markup, html};
use tracedoor_client::Date;

use crate::{
    html::{paged, quoted},
    view::At,
};

/// Of the strip, in its own units. A mark is never narrower than `MARK`.
const WIDTH: i64 = 1000;
const MARK: i64 = 6;
const MOST_LANES: usize = 12;

pub(super) struct Entry {
    pub(super) date: Option<Date>,
    /// The criterion or the keyword that it matched.
    pub(super) lane: String,
    pub(super) is_index: bool,
    pub(super) what: Markup,
    /// What is said below the date.
    pub(super) aside: String,
}

fn strip(entries: &[Entry]) -> Markup {
    let dates = || entries.iter().filter_map(|entry| entry.date);
    let first = dates().map(Date::first_day).min();
    let Some((first, last)) = first.zip(dates().map(Date::last_day).max()) else { return html! {} };
    let hours = last.duration_since(first).as_hours();
    let ends = |date: Date| {
        [date.first_day(), date.last_day()]
            .map(|day| (WIDTH - MARK) * day.duration_since(first).as_hours() / hours.max(1))
    };
    let mut lanes = Vec::<&str>::new();
    for entry in entries.iter().filter(|entry| entry.date.is_some()) {
        lanes.extend(
            (lanes.len() < MOST_LANES && !lanes.contains(&&*entry.lane)).then_some(&*entry.lane),
        );
    }
    let marks = |lane: &str| {
        let own = entries.iter().filter(|entry| entry.lane == lane);
        let mut all = Vec::from_iter(own.filter_map(|it| Some((ends(it.date?), it.is_index))));
        all.dedup();
        all
    };
    html! {
        @if hours > 0 {
            table.bars.strip aria-hidden="true" { tbody {
                @for lane in lanes { tr {
                    th { (quoted(lane)) }
                    td { svg viewBox={ "0 0 " (WIDTH) " 10" } preserveAspectRatio="none" {
                        @for ([start, end], is_index) in marks(lane) {
                            rect.index[is_index] x=(start) width=(end - start + MARK) height="10" {}
                        }
                    } }
                } }
                tr { th {} td { div.ends { time { (first) } time { (last) } } } }
            } }
        }
    }
}

/// Those with no date come last.
pub(super) fn draw(mut entries: Vec<Entry>, at: &At) -> Markup {
    entries.sort_by_key(|entry| (entry.date.is_none(), entry.date));
    let (shown, pager) = paged(at, entries.len());
    html! {
        section #list .card {
            h2 { "Timeline" small { "Only the events that matched" } }
            (strip(&entries))
            ol.timeline {
                @for Entry { date, is_index, what, aside, .. } in &entries[shown] {
                    li.index[*is_index] {
                        div { time { @match date { Some(date) => (date), None => "No date" } } " " small { (aside) } }
                        div { (what) }
                    }
                }
            }
            (pager)
        }
    }
}
