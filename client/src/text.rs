//! Other people's text, in forms that a terminal or a spreadsheet shows and does not obey.

use std::fmt::{self, Display};

/// Text that a terminal shows and does not obey.
pub struct Text<'a>(pub &'a str);

/// Controls, line breaks, and the marks that reorder what is around them.
pub fn is_active(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.chars().try_for_each(|c| {
            if is_active(c) { c.escape_default().fmt(f) } else { write!(f, "{c}") }
        })
    }
}

/// Text that a spreadsheet shows and does not run. Where the list separator is a semicolon, a
/// spreadsheet may start a new cell after one.
pub fn inert(cell: &str) -> String {
    let text = Text(cell).to_string();
    let guard = |piece: &str| {
        let start = piece.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let mark = if start.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
        format!("{mark}{piece}")
    };
    text.split_inclusive(';').map(guard).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_is_a_formula() {
        let cells = ["=1+1", " @sum(a1)", "a;-1", "\t=1", "a-b, \"c\""];
        assert_eq!(cells.map(inert), ["'=1+1", "' @sum(a1)", "a;'-1", "\\t=1", "a-b, \"c\""]);
    }
}
