//! Search time against the number of documents, as SVG. Both axes are logarithmic.

use std::time::Duration;

use tracedoor_front as front;

use super::report::figure;

const LEFT: f64 = 80.0;
const RIGHT: f64 = 620.0;
const TOP: f64 = 80.0;
const BOTTOM: f64 = 330.0;
/// Between the plot's sides and the outermost points.
const INSET: f64 = 50.0;

pub(super) struct Point {
    pub(super) documents: usize,
    pub(super) search: Duration,
    /// What one Test for each (document, keyword) pair would take.
    pub(super) scan: Duration,
}

struct Series {
    name: &'static str,
    colour: &'static str,
    dashes: &'static str,
    time: fn(&Point) -> Duration,
}

const SERIES: [Series; 2] = [
    Series {
        name: "A Test for each pair, on one core (calculated)",
        colour: "#b35900",
        dashes: "6 4",
        time: |point| point.scan,
    },
    Series {
        name: "tracedoor search (measured)",
        colour: "#0b62b8",
        dashes: "none",
        time: |point| point.search,
    },
];

fn text(x: f64, y: f64, anchor: &str, colour: &str, words: &str) -> String {
    format!(r#"<text x="{x:.0}" y="{y:.0}" text-anchor="{anchor}" fill="{colour}">{words}</text>"#)
}

fn span(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)))
}

fn seconds(value: f64, show: impl Fn(f64) -> String) -> String {
    if value < 1.0 { format!("{} ms", show(1e3 * value)) } else { format!("{} s", show(value)) }
}

pub(super) fn draw(points: &[Point]) -> String {
    let size = |point: &Point| (point.documents as f64).log10();
    let (first, last) = span(points.iter().map(size));
    let times = SERIES.iter().flat_map(|series| points.iter().map(series.time));
    let (low, high) = span(times.map(|time| time.as_secs_f64().log10()));
    let low = low.floor();
    let high = high.floor() + 1.0;
    let width = RIGHT - LEFT - 2.0 * INSET;
    let x = |point: &Point| LEFT + INSET + width * (size(point) - first) / (last - first).max(1.0);
    let y = |seconds: f64| BOTTOM - (BOTTOM - TOP) * (seconds.log10() - low) / (high - low);

    let title = "Time to search for a rare keyword";
    let mut svg = vec![
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 384" width="640" font-family="sans-serif" font-size="13">"#.into(),
        format!(r#"<title>{title}</title><rect width="640" height="384" fill="white"/>"#),
        format!(r#"<text x="{LEFT}" y="26" font-size="16" font-weight="bold">{title}</text>"#),
        text(LEFT.midpoint(RIGHT), BOTTOM + 42.0, "middle", "#444", "Documents, with ten keywords each"),
    ];
    for tick in (low as i32..=high as i32).map(|power| 10f64.powi(power)) {
        let label = seconds(tick, |value| front::number(value.round() as u64));
        svg.push(format!(r##"<path d="M{LEFT} {:.1}H{RIGHT}" stroke="#ddd"/>"##, y(tick)));
        svg.push(text(LEFT - 8.0, y(tick) + 4.0, "end", "#444", &label));
    }
    for point in points {
        let label = front::number(point.documents);
        svg.push(text(x(point), BOTTOM + 20.0, "middle", "#444", &label));
    }
    for (row, Series { name, colour, dashes, time }) in [46.0, 64.0].into_iter().zip(SERIES) {
        let pen = format!(
            r#"fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}""#
        );
        let mut line = Vec::new();
        svg.push(format!(r#"<path d="M{LEFT} {}h28" {pen}/>"#, row - 4.0));
        svg.push(text(LEFT + 36.0, row, "start", "#222", name));
        for point in points {
            let value = time(point).as_secs_f64();
            let x = x(point);
            let y = y(value);
            line.push(format!("{x:.1},{y:.1}"));
            svg.push(format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="4" fill="{colour}"/>"#));
            svg.push(text(x, y - 11.0, "middle", colour, &seconds(value, figure)));
        }
        svg.push(format!(r#"<polyline points="{}" {pen}/>"#, line.join(" ")));
    }
    svg.join("\n") + "\n</svg>\n"
}
