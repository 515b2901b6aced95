//! What a search prints as text.

use std::io::{self, Write};

use tracedoor_client::{Match, Patient, Tally};
use tracedoor_front::{Outcome, Remark, number};

use crate::output::{self, Text};

/// How many documents are named for each thing that they lack. `--json` has them all.
const SHOWN: usize = 5;

pub(super) fn describe(outcome: &Outcome, out: &mut dyn Write) -> io::Result<()> {
    list(outcome, out)?;
    write!(out, "Found {}", outcome.headline())?;
    if outcome.is_verified() {
        write!(out, ", verified with every storage server")?;
    }
    if let Some(dir) = outcome.filter.out.as_ref().filter(|_| !outcome.kept.is_empty()) {
        write!(out, ", saved in {}", Text(&dir.to_string_lossy()))?;
    }
    writeln!(out, ".")?;
    for Remark { text, documents } in outcome.remarks() {
        writeln!(out, "{text}")?;
        let documents = if outcome.counts_only { &[] } else { documents };
        for at in documents.iter().take(SHOWN) {
            let Match { owner, name, .. } = &outcome.answer.documents[*at];
            writeln!(out, "  {}: {}", Text(owner.as_str()), Text(name))?;
        }
        if documents.len() > SHOWN {
            writeln!(out, "  and {} more, which --json lists", documents.len() - SHOWN)?;
        }
    }
    for line in outcome.suggestions.iter().chain(&outcome.too_new()).chain(&outcome.readers_note())
    {
        writeln!(out, "{}", Text(line))?;
    }
    super::cost::describe(&outcome.answer, out)
}

fn list(outcome: &Outcome, out: &mut dyn Write) -> io::Result<()> {
    match outcome.patients() {
        patients if outcome.counts_only => {
            let what = if patients.is_some() { "PATIENTS" } else { "DOCUMENTS" };
            let owners = outcome.by_owner();
            let rows = owners.iter().map(|(owner, n)| [owner.as_str().into(), number(*n)]);
            output::table(out, ["OWNER", what], rows)?;
        }
        Some(patients) => {
            let row = |one: &Patient| {
                [one.owner.as_str().into(), one.id.to_string(), number(one.documents)]
            };
            output::table(out, ["OWNER", "PATIENT", "DOCUMENTS"], patients.iter().map(row))?;
        }
        None => {
            let row =
                |one: &Match| [one.owner.as_str().into(), output::size(one.size), one.name.clone()];
            output::table(out, ["OWNER", "SIZE", "NAME"], outcome.documents().map(row))?;
        }
    }
    if outcome.patients().is_some_and(|patients| !patients.is_empty()) {
        writeln!(out)?;
    }
    steps(out, outcome.steps())
}

pub(super) fn steps<'a>(
    out: &mut dyn Write,
    steps: impl Iterator<Item = (&'a String, &'a Tally)> + Clone,
) -> io::Result<()> {
    let row = |(condition, left): (&String, &Tally)| {
        let owners = left.iter().map(|(owner, n)| format!("{} {}", owner.as_str(), number(*n)));
        [condition.clone(), number(left.values().sum::<usize>()), Vec::from_iter(owners).join(", ")]
    };
    output::table(out, ["AFTER", "PATIENTS", "BY OWNER"], steps.map(row))
}
