//! Trace requests and reports, as people give and get them.

use std::{path::Path, time::Duration};

use serde_json::{Value, json};
use tracedoor_client::{
    Case, Error, Genesis, IdPrefix, Irregularity, KeywordList, Kind, Misconduct, Narrowed, Outcome,
    Period, ProjectId, Report, RequestId, Selection, Terms, Timestamp, Tracer, project::ProjectRef,
};
use tracedoor_config::files;

use super::{Front, Sheet, count};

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

/// The records of a period: all of them, or those under the projects that are given.
pub async fn by_time(
    tracer: &Tracer,
    projects: &[ProjectRef],
    period: Period,
) -> Result<Selection, Error> {
    let mut ids = Vec::new();
    for wanted in projects {
        ids.push(tracer.network().project(wanted).await?.project);
    }
    Ok(if ids.is_empty() { Selection::Period(period) } else { Selection::Projects(ids, period) })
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

/// Where a record was made. Two projects can have one name, so it has the start of the id too.
pub fn project_label(outcome: &Outcome) -> String {
    let name = outcome.project_name.as_deref().unwrap_or_default();
    outcome.finding.project.map_or("the pool".into(), |project| format!("{project:.16} \"{name}\""))
}

pub fn sheet(outcomes: &[Outcome]) -> Sheet {
    fn cell(value: Option<impl ToString>) -> String {
        value.map_or(String::new(), |value| value.to_string())
    }
    let row = |Outcome {
                   finding, time, fingerprint, joined, irregularity, project_name, ..
               }: &Outcome| {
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
            cell(finding.project),
            cell(project_name.as_ref()),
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
        "project",
        "project_name",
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

    pub fn new(report: &Report, genesis: &Genesis) -> Result<Self, tracedoor_client::ReportError> {
        let request = report.verify(genesis)?;
        let terms = report.terms(genesis)?;
        let author = terms.name(request.author);
        let reason = request.reason.clone();
        let mut misconduct = Vec::new();
        let mut warnings = Vec::new();
        for (ca, fault) in report.irregularities(&terms) {
            let caught = Misconduct::new(terms.name(ca), fault.as_str());
            if !misconduct.contains(&caught) {
                let word = match fault {
                    Irregularity::Unregistered => format!(", on {author}'s word"),
                    _ => String::new(),
                };
                let Misconduct { member, fault, .. } = &caught;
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

/// It also gives a warning for each way in which the answer may be short.
pub async fn narrow(
    tracer: &Tracer,
    request: IdPrefix,
    keywords: &KeywordList,
    reason: &str,
) -> Result<(Narrowed, Vec<String>), Error> {
    let narrowed = tracer.narrow_to(whole(tracer, request).await?, keywords, reason).await?;
    let warnings = narrowing_warnings(Front::Command, tracer, &narrowed, keywords);
    Ok((narrowed, warnings))
}

/// Each way in which the answer may be short.
pub fn narrowing_warnings(
    front: Front,
    tracer: &Tracer,
    narrowed: &Narrowed,
    keywords: &KeywordList,
) -> Vec<String> {
    let earliest = keywords.earliest().unwrap_or_default();
    let latest = keywords.latest().unwrap_or(tracer.network().now());
    let gaps = gaps(narrowed.period, narrowed.uncovered, earliest, latest);
    let projects = tracer.network().roster().policy.projects.map(|_| keywords.projects());
    let gaps = gaps.map(|gaps| {
        if front == Front::Workbench {
            return format!("the request {gaps}: to cover every record that could match, take the first step again with the owner's file");
        }
        format!(
            "the request {gaps}: to cover every record that could match, make one with --since {earliest} and no --until{}",
            projects.map(project_flags).unwrap_or_default()
        )
    });
    let by_text = (!keywords.has_all_points()).then(|| {
        "keywords without points were compared by the CA's texts, so the CA could hide a record: to rule that out, use a file that an owner has written with `tracedoor documents --keywords-out`".into()
    });
    let disputed = (!narrowed.disputed.is_empty()).then(|| {
        format!(
            "the CA's table and the file disagree about the keyword of {}, so the file's points decided. Unless the file was edited or is from another consortium, the CA's table is false or short: tell the other members",
            count(narrowed.disputed.len(), "record")
        )
    });
    [gaps, short_list_warning(keywords), by_text, disputed].into_iter().flatten().collect()
}

pub fn short_list_warning(keywords: &KeywordList) -> Option<String> {
    keywords.may_be_short().then(|| {
        "the owner's file may lack keywords, since the owner could not examine every segment: ask for a new file once its storage servers are up".into()
    })
}

/// How to choose the records of just these projects, or those of every project and the pool.
fn project_flags(projects: Option<Vec<ProjectId>>) -> String {
    let Some(projects) = projects else { return ", and with no --project".into() };
    let flags = String::from_iter(projects.iter().map(|project| format!(" --project {project}")));
    format!(", and with{flags}")
}

/// Records matter from `earliest` until `latest`. A shorter period does no harm if it lacks none.
fn gaps(
    period: Period,
    uncovered: usize,
    earliest: Timestamp,
    latest: Timestamp,
) -> Option<String> {
    let late = period.since.filter(|start| uncovered > 0 && earliest < *start);
    let early = period.until.filter(|end| uncovered > 0 && *end < latest);
    let records = count(uncovered, "record");
    let gaps = [
        (period == Period::default()).then(|| "was made from ids and not from a period".into()),
        late.map(|start| format!("covers only records from {start} on")),
        early.map(|end| format!("covers only records up to {end}")),
        (uncovered > 0).then(|| format!("lacks {records} that could match (no request covers a search that is made after it)")),
    ];
    let gaps: Vec<String> = gaps.into_iter().flatten().collect();
    (!gaps.is_empty()).then(|| gaps.join(", and "))
}

/// The records that were made only once their keyword's documents had been erased.
pub fn after_erasure(narrowed: &Narrowed) -> Option<String> {
    let first = narrowed.after_erasure.first()?;
    let how = if narrowed.matches.contains(first) { "The matches include" } else { "Left out" };
    Some(format!(
        "{how} {} made after the erasure. Such a key opens a copy only if a storage server or a user has kept one.",
        count(narrowed.after_erasure.len(), "record")
    ))
}

/// The records that could not be compared. With points, all can.
pub fn left_out(narrowed: &Narrowed, keywords: &KeywordList) -> Option<String> {
    let records = count(narrowed.unlisted.len(), "record");
    (!narrowed.unlisted.is_empty() && !keywords.has_all_points())
        .then(|| format!("Left out {records} whose keyword the CA has not listed for any upload."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_that_lacks_records_is_told_why() {
        let time = Timestamp::from_millis;
        let warning = |since: Option<u64>, until: Option<u64>, uncovered| {
            let period = Period { since: since.map(time), until: until.map(time) };
            gaps(period, uncovered, time(10), time(20)).unwrap_or_default()
        };
        assert_eq!(warning(Some(10), None, 0), "");
        assert_eq!(warning(None, Some(20), 0), "");
        assert!(warning(Some(11), None, 1).contains("only records from"));
        assert_eq!(warning(Some(11), Some(19), 0), "");
        assert!(warning(Some(10), Some(19), 1).contains("only records up to"));
        assert!(warning(None, None, 0).contains("made from ids"));
        assert!(warning(Some(10), None, 2).contains("lacks 2 records"));
    }
}
