mod narrow;

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use clap::{ArgGroup, Subcommand};
use serde_json::{Value, json};
use tracedoor_client::{
    Case, Genesis, IdPrefix, Kind, Outcome, Scope, Selection, Subject, Terms, Tracer,
    project::ProjectRef,
};
use tracedoor_config::files;
use tracedoor_front::traces::{self, Verified, approvers, case_json, sheet, whole};

use super::When;
use crate::{
    common::Common,
    output::{self, Text, count},
};

/// Open records to a name and a keyword (with a tracer's home)
#[derive(Subcommand)]
pub(crate) enum Trace {
    /// Ask, on the ledger, to open records. It counts as your approval
    #[command(group(ArgGroup::new("which").required(true).multiple(true).args(["records", "since", "until", "project"])))]
    #[command(after_help = "Examples:
  tracedoor trace request 9f2c07be --reason \"Complaint 2026-114\"
  tracedoor trace request --since 2026-03-01 --until 2026-03-07 --scope keyword --reason \"Audit\"
  tracedoor trace request --project 5b1e77a0c43d9f12 --reason \"Yearly review\"")]
    Request {
        /// The records' ids, or their first eight digits or more
        #[arg(value_name = "RECORD", conflicts_with_all = ["since", "until", "project"])]
        records: Vec<IdPrefix>,
        #[command(flatten)]
        when: When,
        /// The records that were made under this project: its id, or the first 16 digits or more. Can be repeated
        #[arg(long, value_name = "P")]
        project: Vec<ProjectRef>,
        /// Why. Anyone who reads the ledger reads this, so name no patient and no user
        #[arg(long, value_name = "TEXT")]
        reason: String,
        /// What to reveal: identity, keyword or both
        #[arg(long, default_value = "both")]
        scope: Scope,
    },
    /// List the requests that lack approvals
    #[command(after_help = "Example:\n  tracedoor trace list --all")]
    List {
        /// Also those that are approved or have lapsed
        #[arg(long)]
        all: bool,
    },
    /// Approve another tracer's request
    #[command(after_help = "Example:\n  tracedoor trace approve 41d75e0c")]
    Approve {
        /// The request's id, or its first eight digits or more
        request: IdPrefix,
    },
    /// Open a request of your own, once it is approved
    #[command(after_help = "Example:\n  tracedoor trace open 41d75e0c --out report.json")]
    Open {
        /// The request's id, or its first eight digits or more
        request: IdPrefix,
        /// Also write a report that anyone can check offline
        #[arg(long, value_name = "REPORT")]
        out: Option<PathBuf>,
        /// Also write the results to a new CSV file
        #[arg(long, value_name = "FILE")]
        table: Option<PathBuf>,
    },
    Narrow(narrow::Narrow),
    /// Check a report offline. It needs no home
    #[command(after_help = "Example:\n  tracedoor trace verify report.json --genesis genesis.json")]
    Verify {
        /// The report
        report: PathBuf,
        /// The consortium's genesis file, from a source that you trust
        #[arg(long, value_name = "G")]
        genesis: PathBuf,
        /// Also write the results to a new CSV file
        #[arg(long, value_name = "FILE")]
        table: Option<PathBuf>,
    },
}

impl Trace {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let tracer = || anyhow::Ok(Tracer::new(&common.home()?, &common.options())?);
        let show = |tracer: &Tracer, case: Result<Case, _>| {
            let case = output::naming_liars(tracer.network(), case)?;
            let terms = &tracer.network().terms();
            output::print(common, &case_json(&case, terms), |out| describe(out, &case, terms))
        };
        match self {
            Self::Request { records, when, project, reason, scope } => {
                let tracer = tracer()?;
                let selection = if records.is_empty() {
                    traces::by_time(&tracer, &project, when.period()).await?
                } else {
                    Selection::Records(tracer.network().resolve(Some(Kind::Query), &records).await?)
                };
                show(&tracer, tracer.request(selection, scope, &reason).await)
            }
            Self::Approve { request } => {
                let tracer = tracer()?;
                show(&tracer, tracer.approve(whole(&tracer, request).await?).await)
            }
            Self::List { all } => {
                let tracer = tracer()?;
                let mut cases = output::naming_liars(tracer.network(), tracer.list().await)?;
                let terms = &tracer.network().terms();
                cases.retain(|case| all || !(case.approved || case.lapsed));
                let listed = Value::from_iter(cases.iter().map(|case| case_json(case, terms)));
                output::print(common, &json!({"requests": listed}), |out| {
                    cases.iter().try_for_each(|case| describe(out, case, terms))?;
                    writeln!(
                        out,
                        "{}.",
                        count(cases.len(), if all { "request" } else { "pending request" })
                    )
                })
            }
            Self::Open { request, out, table } => {
                open(common, &tracer()?, request, out.as_deref(), table.as_deref()).await
            }
            Self::Narrow(narrow) => narrow.run(common, &tracer()?).await,
            Self::Verify { report, genesis, table } => {
                verify(common, &report, &Genesis::read(&genesis)?, table.as_deref())
            }
        }
    }
}

async fn open(
    common: &Common,
    tracer: &Tracer,
    request: IdPrefix,
    path: Option<&Path>,
    table: Option<&Path>,
) -> Result<()> {
    ensure!(path.is_none() || path != table, "--out and --table name one file: give two");
    let written = || path.into_iter().chain(table);
    written().try_for_each(files::check_creatable)?;
    let outcomes =
        output::naming_liars(tracer.network(), traces::open(tracer, request, path).await)?;
    table.map(|table| sheet(&outcomes).write(table)).transpose()?;
    let value = json!({"results": outcomes, "misconduct": tracer.network().misconduct()});
    output::print(common, &value, |out| {
        results(out, &outcomes)?;
        written().try_for_each(|path| writeln!(out, "Wrote {}.", Text(&path.to_string_lossy())))
    })
}

fn verify(common: &Common, path: &Path, genesis: &Genesis, table: Option<&Path>) -> Result<()> {
    table.map(files::check_creatable).transpose()?;
    let verified = Verified::new(&Verified::read_report(path)?, genesis)
        .with_context(|| format!("{} does not verify", path.display()))?;
    let Verified { outcomes, author, reason, terms, warnings, .. } = &verified;
    table.map(|table| sheet(outcomes).write(table)).transpose()?;
    warnings.iter().for_each(output::warn);
    output::print(common, &verified.json(), |out| {
        writeln!(out, "The report holds for chain {}.", genesis.chain())?;
        super::state_term(out, terms.term(), terms.hash())?;
        writeln!(out, "{author} asked, and enough tracers approved: \"{}\"", Text(reason))?;
        results(out, outcomes)?;
        table.iter().try_for_each(|path| writeln!(out, "Wrote {}.", Text(&path.to_string_lossy())))
    })
}

fn describe(out: &mut dyn Write, case: &Case, terms: &Terms) -> io::Result<()> {
    let request = &case.request;
    let author = terms.name(case.request.author);
    let records = count(request.records.len(), "record");
    let scope = request.scope.as_str();
    writeln!(out, "Request {}", case.id)?;
    writeln!(
        out,
        "  {author} asked at {} to open {records}, scope {scope}",
        output::time(case.time)
    )?;
    writeln!(out, "  Reason: {}", Text(&request.reason))?;
    let next = match case.needed.saturating_sub(case.approvers.len()) {
        _ if case.lapsed => "it lapsed when the members changed, so ask again".into(),
        0 => format!("{author} can run `tracedoor trace open`"),
        more => format!("{} must run `tracedoor trace approve`", count(more, "more tracer")),
    };
    writeln!(out, "  Approved by {}; {next}", approvers(case, terms).join(", "))
}

fn results(out: &mut dyn Write, outcomes: &[Outcome]) -> io::Result<()> {
    let row = |Outcome { finding, time, fingerprint, joined, .. }: &Outcome| {
        let half = |subject, text: &Option<String>, unlisted: &str| match text {
            Some(text) => format!("\"{text}\""),
            None if finding.unlisted.contains(&subject) => unlisted.into(),
            None => "out of scope".into(),
        };
        [
            finding.record.to_string(),
            output::time(*time),
            half(Subject::Identity, &finding.identity, "not registered by the CA"),
            half(Subject::Keyword, &finding.keyword, "not in the CA's table"),
            fingerprint.map_or("-".into(), |fingerprint| fingerprint.to_string()),
            joined.map_or("-".into(), output::time),
        ]
    };
    if outcomes.iter().all(|outcome| outcome.finding.project.is_none()) {
        let headings = ["RECORD", "TIME", "IDENTITY", "KEYWORD", "FINGERPRINT", "JOINED"];
        return output::table(out, headings, outcomes.iter().map(row));
    }
    let with_project = |outcome: &Outcome| {
        let [record, time, identity, keyword, fingerprint, joined] = row(outcome);
        [record, time, identity, keyword, fingerprint, joined, traces::project_label(outcome)]
    };
    let headings = ["RECORD", "TIME", "IDENTITY", "KEYWORD", "FINGERPRINT", "JOINED", "PROJECT"];
    output::table(out, headings, outcomes.iter().map(with_project))
}
