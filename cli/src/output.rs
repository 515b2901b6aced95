//! Everything that the command prints. Other people's text goes through [`Text`].

use std::{
    fmt::Display,
    io::{self, BufWriter, Write},
};

use anstyle::{AnsiColor, Style};
use anyhow::{Context, Result};
use serde::Serialize;
use serde_json::json;
use tracedoor_client::{Network, NextStep, OperatorStep};
use tracedoor_front::{self as front, Front, is_active};
pub(crate) use tracedoor_front::{Text, count, size, time};

use crate::common::Common;

pub(crate) const BOLD: Style = Style::new().bold();
pub(crate) const DIM: Style = Style::new().dimmed();
pub(crate) const GOOD: Style = AnsiColor::Green.on_default();
pub(crate) const BAD: Style = AnsiColor::Red.on_default().bold();
const WARNING: Style = AnsiColor::Yellow.on_default().bold();

/// JSON that is as safe on a terminal as [`Text`].
struct Inert;

impl serde_json::ser::Formatter for Inert {
    fn write_string_fragment<W: Write + ?Sized>(
        &mut self,
        to: &mut W,
        text: &str,
    ) -> io::Result<()> {
        for piece in text.split_inclusive(is_active) {
            match piece.chars().next_back().filter(|last| is_active(*last)) {
                Some(last) => write!(to, "{}\\u{:04x}", piece.trim_end_matches(last), last as u32)?,
                None => to.write_all(piece.as_bytes())?,
            }
        }
        Ok(())
    }
}

pub(crate) fn write_json(to: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    Ok(value.serialize(&mut serde_json::Serializer::with_formatter(to, Inert))?)
}

/// Standard output, with colour only where it is wanted.
pub(crate) fn stdout(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(anstream::stdout().lock());
    write(&mut out).and_then(|()| out.flush()).context("cannot write the output")
}

/// A command's result: `value` with `--json`, and otherwise whatever `text` writes.
pub(crate) fn print(
    common: &Common,
    value: &impl Serialize,
    text: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    stdout(|out| {
        if common.json { write_json(out, value).and_then(|()| writeln!(out)) } else { text(out) }
    })
}

/// Whoever was reading, such as `head`, has seen enough.
pub(crate) fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

/// An error and its causes, with the next step of any that came from the client.
pub(crate) fn describe(error: &anyhow::Error) -> String {
    let word = |cause: &(dyn std::error::Error + 'static)| {
        let of_client = match cause.downcast_ref() {
            Some(tracedoor_node::Error::Client(inner)) => Some(inner),
            _ => cause.downcast_ref(),
        };
        of_client.map_or_else(|| cause.to_string(), |it| Front::Command.error(it))
    };
    Vec::from_iter(error.chain().map(word)).join(": ")
}

/// What the error advises a node's operator to do.
pub(crate) fn operator_step(error: &anyhow::Error) -> Option<OperatorStep> {
    let step = error.chain().find_map(|cause| {
        let of_node = cause.downcast_ref().and_then(tracedoor_node::Error::next_step);
        of_node.or_else(|| cause.downcast_ref().and_then(tracedoor_client::Error::next_step))
    });
    match step? {
        NextStep::Operate(step) => Some(step),
        _ => None,
    }
}

/// With `--json`, an error that has a step for an operator is also the command's result.
pub(crate) fn error(common: &Common, error: &anyhow::Error) {
    if let Some(step) = operator_step(error) {
        drop(print(common, &json!({"error": describe(error), "next_step": step}), |_| Ok(())));
    }
    drop(writeln!(anstream::stderr(), "{BAD}error:{BAD:#} {}", Text(&describe(error))));
}

pub(crate) fn warn(message: impl Display) {
    drop(writeln!(
        anstream::stderr(),
        "{WARNING}warning:{WARNING:#} {}",
        Text(&message.to_string())
    ));
}

pub(crate) fn note(message: impl Display) {
    drop(writeln!(anstream::stderr(), "{BOLD}note:{BOLD:#} {}", Text(&message.to_string())));
}

/// Names the members that were caught lying, whether or not the work could go on without them.
pub(crate) fn naming_liars<T>(network: &Network, outcome: T) -> T {
    front::liars(network).iter().for_each(warn);
    outcome
}

/// Aligned columns. `rows` is gone through twice, so that none has to be kept.
pub(crate) fn table<const N: usize>(
    out: &mut dyn Write,
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]> + Clone,
) -> io::Result<()> {
    let rows = rows.map(|row| row.map(|cell| Text(&cell).to_string()));
    let mut widths = headings.map(str::len);
    for row in rows.clone() {
        // One very long cell should not push every other row aside.
        widths = std::array::from_fn(|i| widths[i].max(row[i].chars().count().min(64)));
    }
    let line = |row: [String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    };
    let mut rows = rows.peekable();
    if rows.peek().is_some() {
        writeln!(out, "{BOLD}{}{BOLD:#}", line(headings.map(String::from)))?;
    }
    rows.try_for_each(|row| writeln!(out, "{}", line(row)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOSTILE: &str = "é\u{1b}[2J\n\u{9b}\u{9b}\u{202e}z";

    #[test]
    fn no_control_reaches_a_terminal() {
        assert_eq!(Text(HOSTILE).to_string(), r"é\u{1b}[2J\n\u{9b}\u{9b}\u{202e}z");
        let mut shown = Vec::new();
        table(&mut shown, ["NAME"], [[HOSTILE.to_owned()]].into_iter()).unwrap();
        assert!(String::from_utf8(shown).unwrap().ends_with(&format!("\n{}\n", Text(HOSTILE))));
    }

    #[test]
    fn json_has_no_control_and_reads_back_the_same() {
        let mut json = Vec::new();
        write_json(&mut json, &HOSTILE).unwrap();
        assert!(!str::from_utf8(&json).unwrap().contains(is_active));
        assert_eq!(serde_json::from_slice::<String>(&json).unwrap(), HOSTILE);
    }
}
