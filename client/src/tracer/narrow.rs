//! From many records' keywords to the few records whose users are of interest.

use tracedoor_config::Timestamp;
use tracedoor_crypto::{Keyword, record::RecordId, registry::Subject};
use tracedoor_ledger::entry::{Period, RequestId, Scope, TraceRequest};

use super::{Case, Selection, Tracer};
use crate::Error;

/// What came of narrowing a request.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Narrowed {
    /// The request for the identities behind the records that match, if any does.
    pub case: Option<Case>,
    /// The records whose keyword is not in the CA's table, and so could not be compared.
    pub unlisted: Vec<RecordId>,
    /// The period that the wider request was made for. No record outside it was looked at.
    pub period: Period,
}

impl Tracer {
    /// Opens the keywords of an approved request of its own, and asks for the identities behind just
    /// the records that match. `since` gives, for a keyword that matters, the time from which its
    /// records do.
    pub async fn narrow(
        &self,
        id: RequestId,
        since: impl Fn(&Keyword) -> Option<Timestamp>,
        reason: &str,
    ) -> Result<Narrowed, Error> {
        let TraceRequest { scope, period, .. } = self.case(id).await?.0.request;
        if scope == Scope::Identity {
            return Err(Error::invalid(
                "that request opens no keyword: make one with --scope keyword",
            ));
        }
        let (report, terms) = (self.open(id).await?, self.network.terms());
        let (mut records, mut unlisted) = (Vec::new(), Vec::new());
        for (finding, opened) in report.results.iter().zip(&report.dossier.records) {
            let block = &opened.receipt.header;
            let period = terms.at(block.height).policy.period_at(block.time);
            let reach = block.time.max(Timestamp::from_millis(period.map_or(0, |period| period.0)));
            let keyword = finding.keyword.as_deref().and_then(|text| Keyword::new(text).ok());
            if keyword.as_ref().and_then(&since).is_some_and(|since| since <= reach) {
                records.push(finding.record);
            }
            unlisted.extend(finding.unlisted.contains(&Subject::Keyword).then_some(finding.record));
        }
        if records.is_empty() {
            return Ok(Narrowed { case: None, unlisted, period });
        }
        let case = self.request(Selection::Records(records), Scope::Identity, reason).await?;
        Ok(Narrowed { case: Some(case), unlisted, period })
    }
}
