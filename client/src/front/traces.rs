//! Trace requests and reports, as people give and get them.

use std::{collections::BTreeMap, path::Path, time::Duration};

use serde_json::{Value, json};
use tracedoor_config::files;

use super::{Sheet, count, sheet};
use crate::{
    Case, Error, Genesis, IdPrefix, Irregularity, Keyword, Kind, Misconduct, Narrowed, Outcome,
    Report, RequestId, Terms, Timestamp, Tracer, import,
};

const MAX_REPORT_BYTES: u64 = 1 << 30;

/// The end of a period. A date alone means all of that day.
pub fn until(text: &str) -> Result<Timestamp, &'static str> {
    let rest_of_day =
        if text.trim().contains([':', 'T', 't', ' ']) { 0 } else { 24 * 60 * 60 * 1000 - 1 };
    Ok(text.parse::<Timestamp>()?.plus(Duration::from_millis(rest_of_day)))
}

pub async fn whole(tracer: &Tracer, request: IdPrefix) -> Result<RequestId, Error> {
    Ok(tracer.network().resolve(Some(Kind::Trace), &[request]).await?[0])
}

/// It also writes the report to a new file, if one is given.
pub async fn open(
    tracer: &Tracer,
    request: IdPrefix,
    path: Option<&Path>,
) -> Result<Vec<Outcome>, Error> {
    path.map(files::check_creatable).transpose()?;
    let report = tracer.open(whole(tracer, request).await?).await?;
    path.map(|path| files::create(path, &files::to_json(&report))).transpose()?;
    Ok(report.outcomes())
}

pub fn approvers(case: &Case, terms: &Terms) -> Vec<String> {
    case.approvers.iter().map(|id| terms.name(*id)).collect()
}

pub fn case_json(case: &Case, terms: &Terms) -> Value {
    json!({
        "request": case.id,
        "time": case.time,
        "author": terms.name(case.request.author),
        "scope": case.request.scope,
        "reason": case.request.reason,
        "records": case.request.records,
        "approvals": approvers(case, terms),
        "approved": case.approved,
        "lapsed": case.lapsed,
    })
}

pub fn sheet(outcomes: &[Outcome]) -> Sheet {
    fn cell(value: Option<impl ToString>) -> String {
        value.map_or(String::new(), |value| value.to_string())
    }
    let row = |Outcome { finding, time, fingerprint, joined, irregularity, .. }: &Outcome| {
        let unlisted: Vec<_> = finding.unlisted.iter().map(|subject| subject.as_str()).collect();
        [
            finding.record.to_string(),
            time.to_string(),
            cell(finding.identity.as_ref()),
            cell(finding.keyword.as_ref()),
            cell(*fingerprint),
            cell(*joined),
            unlisted.join(" "),
            cell(irregularity.map(Irregularity::as_str)),
        ]
    };
    let headings = [
        "record",
        "time",
        "identity",
        "keyword",
        "fingerprint",
        "joined",
        "unlisted",
        "irregularity",
    ];
    Sheet::new(headings, outcomes.iter().map(row))
}

/// A report that holds.
pub struct Verified {
    pub outcomes: Vec<Outcome>,
    pub author: String,
    pub reason: String,
    pub terms: Terms,
    pub misconduct: Vec<Misconduct>,
    pub warnings: Vec<String>,
}

impl Verified {
    pub fn read_report(path: &Path) -> Result<Report, Error> {
        Ok(files::read_json(path, "a trace report", MAX_REPORT_BYTES)?)
    }

    pub fn new(report: &Report, genesis: &Genesis) -> Result<Self, crate::ReportError> {
        let (request, terms) = (report.verify(genesis)?, report.terms(genesis)?);
        let (author, reason) = (terms.name(request.author), request.reason.clone());
        let (mut misconduct, mut warnings) = (Vec::new(), Vec::new());
        for (ca, fault) in report.irregularities(&terms) {
            let caught = Misconduct { member: terms.name(ca), fault: fault.as_str() };
            if !misconduct.contains(&caught) {
                let word = match fault {
                    Irregularity::Unregistered => format!(", on {author}'s word"),
                    _ => String::new(),
                };
                let Misconduct { member, fault } = &caught;
                warnings.push(format!("{member}, the CA, misbehaved{word}: {fault}"));
                misconduct.push(caught);
            }
        }
        Ok(Self { outcomes: report.outcomes(), author, reason, terms, misconduct, warnings })
    }

    pub fn json(&self) -> Value {
        json!({
            "results": self.outcomes,
            "author": self.author,
            "reason": self.reason,
            "misconduct": self.misconduct,
            "term": self.terms.term(),
            "term_hash": self.terms.hash(),
        })
    }
}

/// The keywords to narrow a request to, each with the time from which its records matter.
pub struct Matching {
    wanted: BTreeMap<Keyword, Timestamp>,
    is_from_a_file: bool,
}

impl Matching {
    pub fn read(path: &Path) -> Result<Self, Error> {
        Ok(Self { wanted: import::dated_keywords(path)?, is_from_a_file: true })
    }

    pub fn of(keywords: Vec<Keyword>) -> Self {
        let wanted = keywords.into_iter().map(|keyword| (keyword, Timestamp::default()));
        Self { wanted: wanted.collect(), is_from_a_file: false }
    }

    /// It also gives a warning, if the request began too late.
    pub async fn narrow(
        &self,
        tracer: &Tracer,
        request: IdPrefix,
        reason: &str,
    ) -> Result<(Narrowed, Option<String>), Error> {
        // The file may have a keyword in the form that is safe for a spreadsheet.
        let since = |keyword: &Keyword| {
            let guarded = Keyword::new(&sheet::inert(keyword.as_str())).ok();
            guarded.iter().chain([keyword]).filter_map(|it| self.wanted.get(it).copied()).min()
        };
        let narrowed = tracer.narrow(whole(tracer, request).await?, since, reason).await?;
        let earliest = self.wanted.values().min().filter(|_| self.is_from_a_file);
        let late = narrowed.period.since.filter(|start| earliest.is_some_and(|it| it < start));
        let warning = late.map(|start| {
            format!(
                "the request covers only records from {start} on, and earlier ones could open these documents too: for those, make a request with an earlier --since"
            )
        });
        Ok((narrowed, warning))
    }
}

pub fn left_out(Narrowed { unlisted, .. }: &Narrowed) -> Option<String> {
    let records = count(unlisted.len(), "record");
    (!unlisted.is_empty())
        .then(|| format!("Left out {records} whose keyword the CA has not listed for any upload."))
}
