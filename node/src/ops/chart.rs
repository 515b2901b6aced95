//! Queries over time. Each bar costs one bisection, however many queries it stands for.

use maud::{Markup, html};
use serde::Deserialize;
use tracedoor_config::Timestamp;
use tracedoor_ledger::{Index, Kind, StateError};

use super::layout::{choice, count, number};
use crate::{context::Context, ledger::count_before};

const MINUTE: u64 = 60_000;

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Span {
    #[default]
    Hour,
    Day,
    Month,
}

const SPANS: [(Span, &str, &str); 3] = [
    (Span::Hour, "Hour", "/"),
    (Span::Day, "Day", "/?span=day"),
    (Span::Month, "Month", "/?span=month"),
];

pub(super) fn draw(context: &Context, span: Span) -> Result<Markup, StateError> {
    // `digits` is the part of a timestamp that tells bars apart.
    let (bars, width, digits, period) = match span {
        Span::Hour => (60, MINUTE, 11..16, "hour"),
        Span::Day => (48, 30 * MINUTE, 11..16, "24 hours"),
        Span::Month => (30, 24 * 60 * MINUTE, 5..10, "30 days"),
    };
    // A block's time may be a little ahead of this clock.
    let now = context.now().max(context.summary().time);
    let first = (now.millis() / width + 1).saturating_sub(bars);
    let start = |bar: u64| Timestamp::from_millis((first + bar) * width);
    let label = |bar| start(bar).to_string()[digits.clone()].to_owned();
    let before = (0..=bars).map(|bar| count_before(context, Index::Kind(Kind::Query), start(bar)));
    let before = before.collect::<Result<Vec<_>, _>>()?;
    let counts: Vec<_> = before.windows(2).map(|pair| pair[1].saturating_sub(pair[0])).collect();
    let top = ceiling(counts.iter().copied().max().unwrap_or(0));
    let total = format!("{} in the last {period}", count(counts.iter().sum::<u64>(), "query"));

    Ok(html! {
        h2 {
            (total)
            nav { @for (one, title, path) in SPANS { (choice(title, path, one == span)) } }
        }
        div.chart {
            div.scale { @for mark in [top, top / 2, 0] { span { (number(mark)) } } }
            svg viewBox={ "0 0 " (10 * bars) " 100" } preserveAspectRatio="none" role="img" aria-label=(total) {
                @for y in [0, 50, 100] { line x1="0" x2=(10 * bars) y1=(y) y2=(y) {} }
                @for (bar, &queries) in (0..).zip(&counts).filter(|(_, queries)| **queries > 0) {
                    @let height = (100 * queries).div_ceil(top);
                    rect x=(10 * bar + 1) y=(100 - height) width="8" height=(height) {
                        title { (label(bar)) ": " (count(queries, "query")) }
                    }
                }
            }
            div.axis { @for sixth in 0..6 { span { (label(sixth * bars / 6)) } } }
        }
    })
}

/// The least round number, with a whole half, that is at least `most`.
fn ceiling(most: u64) -> u64 {
    let mut round = (0..18).flat_map(|power| [2, 4, 6, 10].map(|n| n * 10u64.pow(power)));
    round.find(|top| *top >= most).unwrap_or(most)
}
