use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::{Context, Result};
use clap::{ArgGroup, Subcommand};
use serde_json::{Value, json};
use tracedoor_client::{
    Case, Finding, Genesis, RecordId, Report, RequestId, Role, Scope, Selection, Subject, Tracer,
};
use tracedoor_config::files;

use super::When;
use crate::{
    args::Common,
    output::{self, Text, count},
};

const MAX_REPORT_BYTES: u64 = 1 << 30;

/// Open records to a name and a keyword (with a tracer's home)
#[derive(Subcommand)]
pub(crate) enum Trace {
    /// Ask, on the ledger, to open records. It counts as your approval
    #[command(group(ArgGroup::new("which").required(true).multiple(true).args(["records", "since", "until"])))]
    #[command(after_help = "Examples:
  tracedoor trace request 9f2c… --reason \"Complaint 2026-114\"
  tracedoor trace request --since 2026-03-01 --until 2026-03-07 --scope keyword --reason \"Audit\"")]
    Request {
        /// The records' ids
        #[arg(value_name = "RECORD", conflicts_with_all = ["since", "until"])]
        records: Vec<RecordId>,
        #[command(flatten)]
        when: When,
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
        /// Also those that are approved
        #[arg(long)]
        all: bool,
    },
    /// Approve another tracer's request
    #[command(after_help = "Example:\n  tracedoor trace approve 41d7…")]
    Approve {
        /// The request's id
        request: RequestId,
    },
    /// Open a request of your own, once it is approved
    #[command(after_help = "Example:\n  tracedoor trace open 41d7… --out report.json")]
    Open {
        /// The request's id
        request: RequestId,
        /// Also write a report that anyone can check offline
        #[arg(long, value_name = "REPORT")]
        out: Option<PathBuf>,
    },
    /// Check a report offline. It needs no home
    #[command(after_help = "Example:\n  tracedoor trace verify report.json --genesis genesis.json")]
    Verify {
        /// The report
        report: PathBuf,
        /// The consortium's genesis file, from a source that you trust
        #[arg(long, value_name = "G")]
        genesis: PathBuf,
    },
}

impl Trace {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let tracer = || anyhow::Ok(Tracer::new(&common.home()?, &common.options())?);
        let show = |tracer: &Tracer, case: Result<Case, _>| {
            let (case, genesis) =
                (output::naming_liars(tracer.network(), case)?, tracer.network().genesis());
            output::print(common, &case_json(&case, genesis), |out| describe(out, &case, genesis))
        };
        match self {
            Self::Request { records, when, reason, scope } => {
                let tracer = tracer()?;
                let selection = if records.is_empty() {
                    Selection::Period(when.period())
                } else {
                    Selection::Records(records)
                };
                show(&tracer, tracer.request(selection, scope, &reason).await)
            }
            Self::Approve { request } => {
                let tracer = tracer()?;
                show(&tracer, tracer.approve(request).await)
            }
            Self::List { all } => {
                let tracer = tracer()?;
                let mut cases = output::naming_liars(tracer.network(), tracer.list().await)?;
                let genesis = tracer.network().genesis();
                cases.retain(|case| all || !case.approved);
                let listed = Value::from_iter(cases.iter().map(|case| case_json(case, genesis)));
                output::print(common, &json!({"requests": listed}), |out| {
                    cases.iter().try_for_each(|case| describe(out, case, genesis))?;
                    writeln!(
                        out,
                        "{}.",
                        count(cases.len(), if all { "request" } else { "pending request" })
                    )
                })
            }
            Self::Open { request, out: path } => {
                let tracer = tracer()?;
                path.as_deref().map(files::check_creatable).transpose()?;
                let report = output::naming_liars(tracer.network(), tracer.open(request).await)?;
                path.as_deref()
                    .map(|path| files::create(path, &files::to_json(&report)))
                    .transpose()?;
                let value =
                    json!({"results": report.results, "misconduct": tracer.network().misconduct()});
                output::print(common, &value, |out| {
                    results(out, &report.results)?;
                    path.iter().try_for_each(|path| {
                        writeln!(out, "Wrote {}.", Text(&path.to_string_lossy()))
                    })
                })
            }
            Self::Verify { report: path, genesis } => {
                let genesis = Genesis::read(&genesis)?;
                let report: Report = files::read_json(&path, "a trace report", MAX_REPORT_BYTES)?;
                let request = report
                    .verify(&genesis)
                    .with_context(|| format!("{} does not verify", path.display()))?;
                let author = genesis.name(request.author);
                let value =
                    json!({"results": report.results, "author": author, "reason": request.reason});
                output::print(common, &value, |out| {
                    writeln!(out, "The report holds for chain {}.", genesis.chain())?;
                    writeln!(
                        out,
                        "{author} asked, and enough tracers approved: \"{}\"",
                        Text(&request.reason)
                    )?;
                    results(out, &report.results)
                })
            }
        }
    }
}

fn approvers(case: &Case, genesis: &Genesis) -> Vec<String> {
    case.approvers.iter().map(|id| genesis.name(*id)).collect()
}

fn case_json(case: &Case, genesis: &Genesis) -> Value {
    json!({
        "request": case.id,
        "time": case.time,
        "author": genesis.name(case.request.author),
        "scope": case.request.scope,
        "reason": case.request.reason,
        "records": case.request.records,
        "approvals": approvers(case, genesis),
        "approved": case.approved,
    })
}

fn describe(out: &mut dyn Write, case: &Case, genesis: &Genesis) -> io::Result<()> {
    let (request, author) = (&case.request, genesis.name(case.request.author));
    let (records, scope) = (count(request.records.len(), "record"), request.scope.as_str());
    writeln!(out, "Request {}", case.id)?;
    writeln!(
        out,
        "  {author} asked at {} to open {records}, scope {scope}",
        output::time(case.time)
    )?;
    writeln!(out, "  Reason: {}", Text(&request.reason))?;
    let next = match genesis.threshold(Role::Tracer).saturating_sub(case.approvers.len()) {
        0 => format!("{author} can run `tracedoor trace open`"),
        more => format!("{} must run `tracedoor trace approve`", count(more, "more tracer")),
    };
    writeln!(out, "  Approved by {}; {next}", approvers(case, genesis).join(", "))
}

fn results(out: &mut dyn Write, results: &[Finding]) -> io::Result<()> {
    let row = |finding: &Finding| {
        let half = |subject, text: &Option<String>| match text {
            Some(text) => format!("\"{text}\""),
            None if finding.unlisted.contains(&subject) => "not in the CA's table".into(),
            None => "out of scope".into(),
        };
        [
            finding.record.to_string(),
            half(Subject::Identity, &finding.identity),
            half(Subject::Keyword, &finding.keyword),
        ]
    };
    output::table(out, ["RECORD", "IDENTITY", "KEYWORD"], results.iter().map(row))
}
