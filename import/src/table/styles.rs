//! How a workbook shows its numbers: a date is one, and `0071` may be 71 with a format.

use std::collections::HashMap;

use jiff::{SignedDuration, civil};

use crate::error::Error;
use crate::xml::{Node, Xml};

/// Excel's own limit is 65,490.
const MOST_STYLES: usize = 1 << 17;

#[derive(Clone, Copy, Default)]
enum Format {
    #[default]
    General,
    Date,
    /// With at least so many digits before the point, and after it.
    Padded(u8, u8),
}

impl Format {
    fn of(code: &str) -> Self {
        // Without literal text, colours and conditions.
        let mut unquoted = String::new();
        let mut rest = code.chars();
        while let Some(c) = rest.next() {
            match c {
                '"' => _ = rest.find(|c| *c == '"'),
                // The next is shown as it is, or is a gap of its width, or fills the cell.
                '\\' | '_' | '*' => _ = rest.next(),
                _ => unquoted.push(c),
            }
        }
        let bare: String = unquoted.split(['[', ']']).step_by(2).collect();
        let bare = bare.split(';').next().unwrap_or_default().to_ascii_lowercase();
        let (whole, decimals) = bare.split_once('.').unwrap_or((&bare, ""));
        if bare.contains(['d', 'y']) || bare.contains("h:m") {
            Self::Date
        } else if bare.len() < 32 && whole.bytes().chain(decimals.bytes()).all(|b| b == b'0') {
            Self::Padded(whole.len() as u8, decimals.len() as u8)
        } else {
            Self::General
        }
    }

    fn built_in(id: u32) -> Self {
        match id {
            2 => Self::Padded(1, 2),
            14..=22 | 27..=36 | 50..=58 => Self::Date,
            _ => Self::General,
        }
    }
}

#[derive(Default)]
pub(super) struct Styles {
    formats: Vec<Format>,
    /// Workbooks from old Macs count their days from 1904.
    pub(super) from_1904: bool,
}

impl Styles {
    pub(super) fn read(&mut self, mut xml: Xml<'_>) -> Result<(), Error> {
        let mut custom = HashMap::new();
        let mut in_cells = false;
        while let Some(node) = xml.next()? {
            let Node::Open(element) = node else { continue };
            let id = element.get("numFmtId").parse().unwrap_or(0);
            match (xml.depth(), element.name()) {
                (2, name) => in_cells = name == "cellXfs",
                (3, "numFmt") if custom.len() < MOST_STYLES => {
                    custom.insert(id, Format::of(element.get("formatCode")));
                }
                (3, "xf") if in_cells && self.formats.len() < MOST_STYLES => {
                    self.formats.push(custom.get(&id).copied().unwrap_or(Format::built_in(id)));
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// A stored number as text. A format adds zeros to it, and never rounds it.
    pub(super) fn show(&self, stored: &str, style: usize) -> Option<String> {
        let number = stored.trim().parse::<f64>().ok().filter(|number| number.is_finite())?;
        // Excel keeps 15 digits. A longer code has lost the rest, and must not look whole.
        if number.abs() >= 1e15 {
            return Some(format!("{number:.13E}").replace('E', "E+"));
        }
        let plain = format!("{number:.14e}").parse::<f64>().ok()?.to_string();
        let (whole, decimals) = plain.split_once('.').unwrap_or((&plain, ""));
        Some(match self.formats.get(style).copied().unwrap_or_default() {
            Format::Date => self.date(number).unwrap_or(plain),
            Format::Padded(before, after) if number >= 0.0 => {
                let before = usize::from(before);
                let after = usize::from(after);
                let point = if after > 0 || !decimals.is_empty() { "." } else { "" };
                format!("{whole:0>before$}{point}{decimals:0<after$}")
            }
            _ => plain,
        })
    }

    fn date(&self, days: f64) -> Option<String> {
        let start = match self.from_1904 {
            true => civil::date(1904, 1, 1),
            // Excel believes in a 29 February 1900.
            false if days < 60.0 => civil::date(1899, 12, 31),
            false => civil::date(1899, 12, 30),
        };
        let since = SignedDuration::from_secs((days * 86_400.0).round() as i64);
        let moment = start.at(0, 0, 0, 0).checked_add(since).ok().filter(|_| days >= 0.0)?;
        Some(match () {
            () if days < 1.0 => moment.time().to_string(),
            () if moment.time() == civil::Time::midnight() => moment.date().to_string(),
            () => moment.to_string(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_letter_that_a_format_only_shows_makes_no_date() {
        let codes = [r"\D0000", r"_-* #,##0\ _D_M_-", r"000\-00_)", r#"0\" d"#];
        let styles = Styles { formats: codes.map(Format::of).into(), from_1904: false };
        let shown = [0, 1, 2, 3].map(|style| styles.show("71", style).unwrap());
        assert_eq!(shown, ["0071", "71", "00071", "1900-03-11"]);
    }
}
