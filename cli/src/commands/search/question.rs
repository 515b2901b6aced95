//! `search --question`: a study's question from a file, and what it prints as text.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Result, ensure};
use tracedoor_config::files;
use tracedoor_front::{Question, QuestionOutcome, QuestionTask, readers_note};

use super::{Search, cost, outcome, with_warnings};
use crate::{
    common::Common,
    output::{self, count},
};

impl Search {
    pub(super) async fn run_question(&self, common: &Common, path: &Path) -> Result<()> {
        let task = QuestionTask::new(Question::read(path)?, self.task()?, self.events.is_some());
        let options = common.options();
        let user = self.user(common, &task, &options)?;
        for path in self.table.iter().chain(&self.events) {
            files::check_creatable(path)?;
        }
        if let (Some(table), Some(events)) = (&self.table, &self.events) {
            ensure!(
                resolved(table)? != resolved(events)?,
                "--table and --events name one file: give each its own"
            );
        }
        let search = async {
            let mut found = with_warnings(&user, task.run(&user).await)?;
            cost::add_earlier_records(&options, &mut found.answer);
            found.warnings.iter().for_each(output::warn);
            found.counts_only = self.count;
            // A table that cannot be written must not hide what was found.
            let patients = self.table.iter().try_for_each(|path| found.patients().write(path));
            let events = self.events.iter().try_for_each(|path| found.events().write(path));
            output::print(common, &found, |out| describe(&found, out))
                .map(|()| patients.and(events))
        };
        self.announce_and_run(common, &task, &options, &user, search).await
    }
}

/// The one name of a file that is still to be made, in a folder that exists.
fn resolved(path: &Path) -> io::Result<PathBuf> {
    let folder = Path::new(".").join(path.parent().unwrap_or(path)).canonicalize()?;
    Ok(folder.join(path.file_name().unwrap_or_default()))
}

fn describe(found: &QuestionOutcome, out: &mut dyn Write) -> io::Result<()> {
    let patients = &found.findings.patients;
    if !found.counts_only && !patients.is_empty() {
        let headings = ["OWNER", "PATIENT", "INDEX DATE", "SEX", "AGE"];
        output::table(out, headings, patients.iter().map(QuestionOutcome::cells))?;
        writeln!(out)?;
    }
    outcome::steps(out, found.steps())?;
    let verified = if found.is_verified() { ", verified with every storage server" } else { "" };
    writeln!(out, "Found {}{verified}.", count(patients.len(), "patient"))?;
    for line in found.remarks().into_iter().chain(found.answer.readers.map(readers_note)) {
        writeln!(out, "{line}")?;
    }
    cost::describe(&found.answer, out)
}
