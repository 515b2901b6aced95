//! What an upload says of its input.

use std::io::{self, Write};

use tracedoor_client::{Outdated, import::Summary};
use tracedoor_front::{
    number,
    uploads::{NOTHING, OUTDATED_ADVICE, family_line, left_out, skip_line},
};

use crate::output::{Text, count};

/// How many skips, notes or documents are shown. `--json` has them all.
const SHOWN: usize = 10;

pub(super) fn say_if_nothing(out: &mut dyn Write, summary: &Summary) -> io::Result<()> {
    if summary.is_empty() { writeln!(out, "{NOTHING}") } else { Ok(()) }
}

fn more(out: &mut dyn Write, all: usize) -> io::Result<()> {
    match all.saturating_sub(SHOWN) {
        0 => Ok(()),
        more => writeln!(out, "  and {more} more, which --json lists"),
    }
}

pub(super) fn name_outdated(out: &mut dyn Write, outdated: &[Outdated]) -> io::Result<()> {
    if !outdated.is_empty() {
        let documents = count(outdated.len(), "document");
        writeln!(
            out,
            "Still under keywords that this upload does not give: {documents}. {OUTDATED_ADVICE}."
        )?;
    }
    for Outdated { id, name, keywords, .. } in outdated.iter().take(SHOWN) {
        let shown: Vec<_> = keywords.iter().take(SHOWN).map(|keyword| keyword.as_str()).collect();
        let rest = if keywords.len() > SHOWN { "; …" } else { "" };
        writeln!(out, "  {id:.8} {}: {}{rest}", Text(name), Text(&shown.join("; ")))?;
    }
    more(out, outdated.len())
}

pub(super) fn show_facts(out: &mut dyn Write, facts: &[String]) -> io::Result<()> {
    writeln!(out, "The first facts, as a reader will see them:\n")?;
    facts.iter().try_for_each(|fact| {
        fact.lines().try_for_each(|line| writeln!(out, "{}", Text(line)))?;
        writeln!(out)
    })
}

pub(super) fn describe(out: &mut dyn Write, summary: &Summary) -> io::Result<()> {
    left_out(summary).iter().try_for_each(|line| writeln!(out, "{}", Text(line)))?;
    if !summary.skips.is_empty() {
        writeln!(out, "Skipped {}:", number(summary.skipped))?;
    }
    for skip in summary.skips.iter().take(SHOWN) {
        writeln!(out, "  {}", Text(&skip_line(skip)))?;
    }
    more(out, summary.skips.len())?;
    for note in summary.notes.iter().take(SHOWN) {
        writeln!(out, "{}", Text(&format!("Note: {}: {}", note.file.display(), note.kind)))?;
    }
    more(out, summary.notes.len())?;
    if !summary.widest.is_empty() {
        writeln!(
            out,
            "Widest keywords, and the share of these documents that a key for each opens:"
        )?;
    }
    summary.widest.iter().try_for_each(|(keyword, documents)| {
        let share = 100.0 * *documents as f64 / summary.documents as f64;
        writeln!(out, "  {share:5.1}%  {}", Text(keyword.as_str()))
    })?;
    if !summary.families.is_empty() {
        writeln!(out, "Widest families, and what a key for each opens:")?;
    }
    summary.families.iter().try_for_each(|family| writeln!(out, "  {}", Text(&family_line(family))))
}
