//! From many records' keywords to the few records whose users are of interest.

use std::collections::HashSet;

use tracedoor_config::{Terms, Timestamp};
use tracedoor_crypto::{
    Keyword,
    project::ProjectId,
    record::RecordId,
    registry::{Point, Subject},
};
use tracedoor_ledger::{
    Header,
    entry::{Period, RequestId, Scope},
};

use super::{Case, KeywordList, Selection, Tracer, keywords::Comparison};
use crate::Error;

/// What came of narrowing a request.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Narrowed {
    /// The request for the identities behind the records that match, if any does.
    pub case: Option<Case>,
    /// The records that did not match, and whose keyword is not in the CA's table. They could not
    /// be compared with a keyword that has no point.
    pub unlisted: Vec<RecordId>,
    /// The period that the wider request was made for. No record outside it was looked at.
    pub period: Period,
    /// The records about whose keyword the CA's table and the list disagree. The list's point
    /// decided whether they match.
    pub disputed: Vec<RecordId>,
    /// How many records on the ledger are late enough to matter, and are not in the wider request.
    pub uncovered: usize,
}

impl Tracer {
    /// Opens the keywords of an approved request of its own, and asks for the identities behind just
    /// the records that match.
    pub async fn narrow_to(
        &self,
        id: RequestId,
        keywords: &KeywordList,
        reason: &str,
    ) -> Result<Narrowed, Error> {
        let compare = |project, point: &Point, text| keywords.compare(project, point, text);
        self.narrow_by(id, compare, keywords, reason).await
    }

    /// [`Self::narrow_to`] by the keywords' texts, which are the CA's word: the CA can hide a record
    /// from this. `since` gives, for a keyword that matters, the time from which its records do.
    pub async fn narrow(
        &self,
        id: RequestId,
        since: impl Fn(&Keyword) -> Option<Timestamp>,
        reason: &str,
    ) -> Result<Narrowed, Error> {
        let compare = move |_, _: &Point, text: Option<Keyword>| Comparison {
            since: text.as_ref().and_then(&since),
            is_disputed: false,
        };
        self.narrow_by(id, compare, &KeywordList::default(), reason).await
    }

    /// `listed` says which records could match. If it is empty, any could.
    async fn narrow_by(
        &self,
        id: RequestId,
        compare: impl Fn(Option<ProjectId>, &Point, Option<Keyword>) -> Comparison,
        listed: &KeywordList,
        reason: &str,
    ) -> Result<Narrowed, Error> {
        let wide = self.case(id).await?.0.request;
        if wide.scope == Scope::Identity {
            return Err(Error::invalid(
                "that request opens no keyword: make one with --scope keyword",
            ));
        }
        let report = self.open(id).await?;
        let covered: HashSet<_> = wide.records.iter().collect();
        let period = Period { since: listed.earliest(), until: None };
        let due = match listed.projects() {
            Some(projects) => self.network.records_under(&projects, period).await?,
            None => self.network.records_in(period).await?,
        };
        let mut narrowed = Narrowed {
            case: None,
            unlisted: Vec::new(),
            period: wide.period,
            disputed: Vec::new(),
            uncovered: due.iter().filter(|record| !covered.contains(record)).count(),
        };

        let terms = self.network.terms();
        let mut matches = Vec::new();
        for (finding, opened) in report.results.iter().zip(&report.dossier.records) {
            for half in opened.halves.iter().filter(|half| half.subject == Subject::Keyword) {
                let text = finding.keyword.as_deref().and_then(|text| Keyword::new(text).ok());
                let Comparison { since, is_disputed } = compare(finding.project, &half.point, text);
                if since.is_some_and(|since| since <= reach(&terms, &opened.receipt.header)) {
                    matches.push(finding.record);
                } else if half.listing.is_none() {
                    narrowed.unlisted.push(finding.record);
                }
                narrowed.disputed.extend(is_disputed.then_some(finding.record));
            }
        }
        if !matches.is_empty() {
            let selection = Selection::Records(matches);
            narrowed.case = Some(self.request(selection, Scope::Identity, reason).await?);
        }
        Ok(narrowed)
    }
}

/// The keys for a record in this block open every period that has begun by this time.
fn reach(terms: &Terms, block: &Header) -> Timestamp {
    let period = terms.at(block.height).policy.period_at(block.time);
    block.time.max(Timestamp::from_millis(period.map_or(0, |period| period.0)))
}
