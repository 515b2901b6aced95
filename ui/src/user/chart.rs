//! Matches by year, drawn as the status page draws queries.

use std::collections::BTreeMap;

use maud::{Markup, html};
use tracedoor_front::{count, number};

/// One mistyped year must not squeeze all the others.
const MOST_YEARS: i16 = 120;
const LABELS: usize = 6;

pub(super) fn by_year(years: &BTreeMap<i16, usize>, noun: &str) -> Markup {
    let (Some((&first, _)), Some((&last, _))) = (years.first_key_value(), years.last_key_value())
    else {
        return html! { p.empty { "No match has a date." } };
    };
    let shown: Vec<_> = match last - first {
        ..MOST_YEARS => (first..=last).collect(),
        _ => years.keys().copied().collect(),
    };
    let top = years.values().max().map_or(2, |most| most.next_multiple_of(2));
    let step = shown.len().div_ceil(LABELS);
    let width = 10 * shown.len().next_multiple_of(step);
    let told = |year| format!("{year}: {}", count(years[year], noun));
    let all = Vec::from_iter(years.keys().map(told)).join(", ");
    html! {
        div.chart {
            div.scale { @for mark in [top, top / 2, 0] { span { (number(mark)) } } }
            svg viewBox={ "0 0 " (width) " 100" } preserveAspectRatio="none" role="img" aria-label=(all) {
                @for y in [0, 50, 100] { line x1="0" x2=(width) y1=(y) y2=(y) {} }
                @for (bar, year) in shown.iter().enumerate().filter(|(_, year)| years.contains_key(year)) {
                    @let height = (100 * years[year]).div_ceil(top);
                    rect x=(10 * bar + 1) y=(100 - height) width="8" height=(height) { title { (told(year)) } }
                }
            }
            div.axis.centred[step == 1] { @for year in shown.iter().step_by(step) { span { (year) } } }
        }
    }
}
