mod advice;
mod group;
mod outcome;

use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgGroup, Args};
use serde_json::json;
use tracedoor_client::{Answer, Criteria, Date, Filter, Grant, Keyword, Name, SearchOptions, User};
use tracedoor_config::files;

use self::{advice::Typed, group::Group, outcome::Outcome};
use crate::{
    args::Common,
    output::{self, DIM, Text},
};

/// Search every owner's documents, anonymously and on the record (with a user's home)
///
/// A keyword matches whole, in any letter case. Each one leaves a record on the ledger, which a
/// quorum of tracers can open to your name and that keyword.
#[derive(Args)]
#[command(group(ArgGroup::new("what").required(true).multiple(true)))]
#[command(after_help = "Examples:
  tracedoor search \"viral sinusitis\" --out found/
  tracedoor search --any sepsis --any \"septic shock\" --not Patient/123 --verify
  tracedoor search --patients 'E11*' --group @metformin.txt --not 'N18*' --since 2020")]
pub(crate) struct Search {
    /// A document must have all of these
    #[arg(value_name = "KEYWORD", group = "what")]
    keywords: Vec<Typed>,
    /// ... and at least one of these
    #[arg(long, value_name = "K", group = "what")]
    any: Vec<Typed>,
    /// ... and one of each group: A,B,C, or @FILE for a list, a table or a FHIR ValueSet
    #[arg(long, value_name = "A,B", group = "what")]
    group: Vec<Group>,
    /// ... and none of these
    #[arg(long, value_name = "K")]
    not: Vec<Typed>,
    /// Use the keys that `trapdoor` saved, and leave no new record. Given several, a document must
    /// be under all of them
    #[arg(long, value_name = "FILE", group = "what", conflicts_with_all = ["keywords", "any", "group", "not"])]
    trapdoor: Vec<PathBuf>,
    /// Ask this of each patient's documents together, and list the patients
    #[arg(long)]
    patients: bool,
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
    /// Write each document's owner, patient, date, name and id to this new CSV file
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
    keyword: Typed,
    /// The new file. It opens the keyword's documents up to the end of this key period, so keep it private
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

fn with_warnings<T>(user: &User, outcome: T) -> T {
    if user.suspects_a_copy() {
        output::warn(
            "the ledger has a record of yours from today that this home did not count: a copy of this home may be in use. Unless you know of one, ask the CA to revoke you",
        );
    }
    output::naming_liars(user.network(), outcome)
}

/// One group, and what the output calls it.
struct Condition {
    label: String,
    keywords: Vec<Typed>,
}

impl Search {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let user = User::new(&common.home()?, &common.options())?;
        let conditions = self.conditions()?;
        let mut outcome = with_warnings(&user, self.fetch(&user, &conditions).await)?;
        self.warn_of_gaps(&outcome.answer);

        let wanted = conditions.iter().flat_map(|one| &one.keywords).map(|typed| &typed.keyword);
        let wanted: Vec<_> = wanted.collect();
        if !self.patients {
            advice::warn_of_namesakes(wanted.iter().copied(), &outcome.answer.documents);
        }
        if outcome.missed_a_keyword() && !wanted.is_empty() {
            outcome.suggestions = advice::suggestions(&wanted);
            let together = "No one document met every condition. To ask them of each patient's documents together, add --patients.";
            outcome
                .suggestions
                .extend((conditions.len() > 1 && !self.patients).then(|| together.into()));
        }
        outcome.misconduct = user.network().misconduct();
        // A table that cannot be written must not hide which records were made.
        let written = self.table.as_deref().map(|path| outcome.write_table(path)).transpose();
        outcome.warn_of_doubts();
        output::print(common, &outcome, |out| outcome.describe(out))?;
        written.map(drop)
    }

    fn conditions(&self) -> Result<Vec<Condition>> {
        let of = |keywords: &[Typed]| {
            let texts: Vec<_> = keywords.iter().map(|typed| typed.keyword.as_str()).collect();
            Condition { label: texts.join(" or "), keywords: keywords.into() }
        };
        let mut all: Vec<_> = self.keywords.chunks(1).map(of).collect();
        for group in &self.group {
            all.push(match group {
                Group::Listed(keywords) => of(keywords),
                Group::File(path) => Condition {
                    label: format!("@{}", path.display()),
                    keywords: group::read(path)?,
                },
            });
        }
        all.extend((!self.any.is_empty()).then(|| of(&self.any)));
        let saved =
            |path: &PathBuf| Condition { label: path.display().to_string(), keywords: Vec::new() };
        all.extend(self.trapdoor.iter().map(saved));
        Ok(all)
    }

    fn filter(&self) -> Filter {
        let mut filter = Filter::default();
        (filter.since, filter.until, filter.out) = (self.since, self.until, self.out.clone());
        filter.patient_column = self.patient_column.clone();
        filter.date_column = self.date_column.clone();
        filter
    }

    fn criteria<T>(&self, groups: Vec<Vec<T>>) -> Criteria<T> {
        let mut criteria = Criteria::of(groups);
        (criteria.owners, criteria.per_patient) = (self.owner.clone(), self.patients);
        criteria
    }

    /// Finds out now what would fail later, since a record cannot be taken back.
    fn prepare(&self) -> Result<()> {
        self.filter().check()?;
        if let Some(dir) = &self.out {
            files::make_dir(dir)?;
            files::Draft::beside(&dir.join("document"))?;
            for path in files::Draft::leftovers(dir) {
                output::warn(format_args!(
                    "{} looks like part of a decrypted document, from a search that was interrupted: delete it, unless that search is still running",
                    path.display()
                ));
            }
        }
        self.table.as_deref().map(files::check_creatable).transpose()?;
        Ok(())
    }

    async fn fetch(&self, user: &User, conditions: &[Condition]) -> Result<Outcome> {
        let saved = self.trapdoor.iter().map(|path| Grant::read(path).map(|grant| vec![grant]));
        let grants: Vec<_> = saved.collect::<Result<_, _>>()?;
        self.prepare()?;
        let mut options = SearchOptions::default();
        (options.verify, options.partial) = (self.verify, self.partial);
        let answer = if grants.is_empty() {
            let plain =
                |all: &[Typed]| -> Vec<Keyword> { all.iter().map(|t| t.keyword.clone()).collect() };
            let mut criteria =
                self.criteria(conditions.iter().map(|c| plain(&c.keywords)).collect());
            criteria.not = plain(&self.not);
            let records = criteria.records()?;
            let typed = conditions.iter().flat_map(|one| &one.keywords).chain(&self.not);
            advice::before_spending(typed, records).await;
            user.gather(&criteria, options).await?
        } else {
            user.gather_with(&self.criteria(grants), options).await?
        };

        let denied = self.not.iter().map(|typed| format!("not {}", typed.keyword.as_str()));
        let labels = conditions.iter().map(|one| one.label.clone()).chain(denied);
        let mut outcome = Outcome::new(answer, self.patients.then(|| labels.collect()));
        (outcome.counts_only, outcome.out) = (self.count, self.out.clone());
        outcome.by_date = self.since.is_some() || self.until.is_some();
        let documents = &outcome.answer.documents;
        if self.patients || outcome.by_date || self.table.is_some() {
            outcome.examined(user.examine(&outcome.answer, &self.filter()).await?);
        } else if let Some(dir) = &self.out {
            outcome.saved(user.save(documents, dir, |_| {}).await?);
        }
        Ok(outcome)
    }

    fn warn_of_gaps(&self, answer: &Answer) {
        for (server, why) in answer.unanswered.0.iter().filter(|_| self.verify) {
            output::warn(format_args!(
                "not fully verified, since {server} gave no whole answer: {why}"
            ));
        }
        for owner in &answer.incomplete {
            output::warn(format_args!(
                "this answer is partial: documents of {} may be missing",
                owner.as_str()
            ));
        }
        for owner in &answer.written_off {
            output::warn(format_args!(
                "the members have written off a segment of {}: some of its documents may be missing until it uploads them again",
                owner.as_str()
            ));
        }
    }
}

impl Trapdoor {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let user = User::new(&common.home()?, &common.options())?;
        files::check_creatable(&self.out)?;
        advice::before_spending([&self.keyword].into_iter(), 1).await;
        let grant = with_warnings(&user, user.trapdoor(&self.keyword.keyword).await)?;
        grant.write(&self.out)?;
        let value = json!({"record": grant.record(), "misconduct": user.network().misconduct()});
        output::print(common, &value, |out| {
            writeln!(out, "Wrote {}. Keep it private.", Text(&self.out.to_string_lossy()))?;
            writeln!(out, "{DIM}On the ledger as {}{DIM:#}", grant.record())
        })
    }
}
