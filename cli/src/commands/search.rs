mod advice;
mod cost;
mod group;
mod outcome;
mod question;

use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgGroup, Args};
use serde_json::json;
use tracedoor_client::{
    Date, EventKind, EventStatus, Filter, Grant, Name, Options, SearchOptions, User,
    project::ProjectRef,
};
use tracedoor_config::files;
use tracedoor_front::{self as front, Front, SearchTask};

pub(super) use self::cost::keeping_user;
use self::group::Group;
use super::keywords::{KeywordArg, any_of};
use crate::{
    common::Common,
    output::{self, DIM, Text},
};

/// Search the pool or one project, anonymously and on the record (with a user's home)
///
/// A keyword matches whole, in any letter case. Each one leaves a record on the ledger, which a
/// quorum of tracers can open to your name and that keyword.
#[derive(Args)]
#[command(group(ArgGroup::new("what").required(true).multiple(true)))]
#[command(after_help = "Examples:
  tracedoor search \"viral sinusitis\" --out found/
  tracedoor search --any sepsis --any \"septic shock\" --not Patient/123 --verify
  tracedoor search --patients 'E11*' --group @metformin.txt --not 'N18*' --since 2020
  tracedoor search --question bleeding.json --keys keys/ --table patients.csv")]
pub(crate) struct Search {
    /// A document must have all of these. Here and below, @FILE stands for the codes of a value set
    #[arg(value_name = "KEYWORD", group = "what")]
    keywords: Vec<KeywordArg>,
    /// ... and at least one of these
    #[arg(long, value_name = "K", group = "what")]
    any: Vec<KeywordArg>,
    /// ... and one of each group: A,B,C, or @FILE for a list, a table or a FHIR ValueSet
    #[arg(long, value_name = "A,B", group = "what")]
    group: Vec<Group>,
    /// ... and none of these
    #[arg(long, value_name = "K")]
    not: Vec<KeywordArg>,
    /// Use the keys that `trapdoor` saved, and leave no new record. Given several, a document must
    /// be under all of them
    #[arg(long, value_name = "FILE", group = "what", conflicts_with_all = ["keywords", "any", "group", "not"])]
    trapdoor: Vec<PathBuf>,
    /// Find the patients that this JSON file defines, by an index event, windows, values, age and sex
    #[arg(long, value_name = "FILE", group = "what", conflicts_with_all = ["keywords", "any", "group", "not", "trapdoor", "kind", "status", "since", "until", "out"])]
    question: Option<PathBuf>,
    /// With --question, write the cohort's events to this new CSV file
    #[arg(long, value_name = "FILE", requires = "question", conflicts_with_all = ["keywords", "any", "group", "trapdoor"])]
    events: Option<PathBuf>,
    /// Use the keys in this folder, and save new ones there. Only a keyword that has no current key
    /// then leaves a record. The keys open documents, so keep the folder private
    #[arg(long, value_name = "DIR", conflicts_with = "trapdoor")]
    keys: Option<PathBuf>,
    /// Say how many records this search would make, and do not search
    #[arg(long)]
    dry_run: bool,
    /// Search this project, of which you are a reader, and not the pool. A saved key knows its project
    #[arg(long, value_name = "P")]
    project: Option<ProjectRef>,
    /// Ask this of each patient's documents together, and list the patients
    #[arg(long)]
    patients: bool,
    /// With --patients, count only events of this kind, such as condition, drug, allergy or
    /// family-history. Without it, all but the last two count. Can be repeated
    #[arg(long, value_name = "K", requires = "patients")]
    kind: Vec<EventKind>,
    /// With --patients, count only events that are done (the default), planned or negated. Can be
    /// repeated
    #[arg(long, value_name = "S", requires = "patients")]
    status: Vec<EventStatus>,
    /// Count only what has a clinical date from this year, month or day on
    #[arg(long, value_name = "DATE")]
    since: Option<Date>,
    /// ... or up to the end of this one
    #[arg(long, value_name = "DATE")]
    until: Option<Date>,
    /// Count only this owner's documents. Can be repeated
    #[arg(long, value_name = "NAME")]
    owner: Vec<Name>,
    /// The column that names the patient, in tables where it is none of the usual
    #[arg(long, value_name = "C")]
    patient_column: Option<String>,
    /// The column with the clinical date, likewise
    #[arg(long, value_name = "C")]
    date_column: Option<String>,
    /// Print numbers by owner, and no list
    #[arg(long)]
    count: bool,
    /// Write each document's owner, patient, date, name and id to this new CSV file; with
    /// --question, a row for each patient
    #[arg(long, value_name = "FILE")]
    table: Option<PathBuf>,
    /// Save the documents in this folder; with --patients, in a folder for each patient
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Ask every storage server for proofs, and name any that leaves a match out
    #[arg(long)]
    verify: bool,
    /// Accept an answer that lacks some owners' documents, when no server has them all
    #[arg(long)]
    partial: bool,
}

/// Obtain the keys for a keyword, on the record, and save them for `search --trapdoor`
#[derive(Args)]
#[command(after_help = "Example:\n  tracedoor trapdoor sepsis --out sepsis.key")]
pub(crate) struct Trapdoor {
    /// The keyword
    keyword: KeywordArg,
    /// Get the keys for this project, of which you are a reader, and not for the pool
    #[arg(long, value_name = "P")]
    project: Option<ProjectRef>,
    /// The new file. It opens the keyword's documents up to the end of this key period, so keep it private
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

pub(super) fn with_warnings<T>(user: &User, outcome: T) -> T {
    front::copy_warning(user).iter().for_each(output::warn);
    front::damaged_keys_warning(user).iter().for_each(output::warn);
    output::naming_liars(user.network(), outcome)
}

/// Names the records that a failed search has made: in a warning, and with `--json` in the output.
pub(super) fn naming_records<T>(
    common: &Common,
    options: &Options,
    outcome: Result<T>,
) -> Result<T> {
    let sent = options.progress.take_records();
    if let Err(error) = &outcome
        && !output::is_closed_pipe(error)
        && let Some(note) = front::records_note(&sent)
    {
        output::warn(note);
        let error = output::describe(error);
        let value = json!({"error": error, "records": sent.committed, "pending": sent.pending});
        // The search's own error matters more than one in printing this.
        drop(output::print(common, &value, |_| Ok(())));
    }
    outcome
}

impl Search {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        if let Some(path) = &self.question {
            return self.run_question(common, path).await;
        }
        let options = common.options();
        let task = self.task()?;
        let user = self.user(common, &task, &options)?;
        task.prepare()?.iter().for_each(output::warn);
        self.table.as_deref().map(files::check_creatable).transpose()?;
        let search = async {
            let mut found = with_warnings(&user, task.run(&user).await)?;
            cost::add_earlier_records(&options, &mut found.answer);
            found.warnings.iter().for_each(output::warn);
            found.counts_only = self.count;
            // A table that cannot be written must not hide what was found.
            let written = self.table.iter().try_for_each(|path| found.sheet().write(path));
            output::print(common, &found, |out| outcome::describe(&found, out)).map(|()| written)
        };
        self.announce_and_run(common, &task, &options, &user, search).await
    }

    fn task(&self) -> Result<SearchTask> {
        let mut conditions =
            self.keywords.iter().map(KeywordArg::condition).collect::<Result<Vec<_>>>()?;
        for group in &self.group {
            conditions.push(any_of(&group.0)?);
        }
        conditions.extend((!self.any.is_empty()).then(|| any_of(&self.any)).transpose()?);
        let key = |path: &PathBuf| Grant::read(path).map(|key| (path.display().to_string(), key));
        let mut filter = Filter::default();
        let mut options = SearchOptions::default();
        filter.since = self.since;
        filter.until = self.until;
        filter.kinds = self.kind.clone();
        filter.statuses = self.status.clone();
        filter.out = self.out.clone().filter(|_| !self.dry_run);
        filter.patient_column = self.patient_column.clone();
        filter.date_column = self.date_column.clone();
        options.verify = self.verify;
        options.partial = self.partial;
        Ok(SearchTask {
            conditions,
            keys: self.trapdoor.iter().map(key).collect::<Result<_, _>>()?,
            not: any_of(&self.not)?.keywords,
            owners: self.owner.clone(),
            project: self.project.clone(),
            patients: self.patients,
            reads: self.table.is_some(),
            filter,
            options,
            front: Front::Command,
        })
    }
}

impl Trapdoor {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let options = common.options();
        let user = User::new(&common.home()?, &options)?;
        files::check_creatable(&self.out)?;
        let typed = self.keyword.single("trapdoor")?;
        advice::before_spending(typed.doubt(Front::Command).as_slice(), 1).await;
        let granted = user.trapdoor_in(self.project.as_ref(), &typed.keyword).await;
        let saved = with_warnings(&user, granted)
            .and_then(|(grant, readers)| grant.write(&self.out).map(|()| (grant, readers)));
        let (grant, readers) = naming_records(common, &options, saved.map_err(Into::into))?;
        readers.and_then(front::few_readers_warning).iter().for_each(output::warn);
        let value = json!({
            "record": grant.record(),
            "project": grant.project(),
            "readers": readers,
            "misconduct": user.network().misconduct(),
        });
        output::print(common, &value, |out| {
            writeln!(out, "Wrote {}. Keep it private.", Text(&self.out.to_string_lossy()))?;
            readers.iter().try_for_each(|n| writeln!(out, "{}", front::readers_note(*n)))?;
            writeln!(out, "{DIM}On the ledger as {}{DIM:#}", grant.record())
        })
    }
}
