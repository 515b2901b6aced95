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

use super::{
    Case, KeywordList, Selection, Tracer,
    keywords::{Comparison, Span},
};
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
    /// The records that match.
    pub matches: Vec<RecordId>,
    /// Those that were made after the last document under their keyword was erased. They are among
    /// the matches, unless the list [says otherwise](KeywordList::until_erased).
    pub after_erasure: Vec<RecordId>,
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
        self.ask_for_names(self.compare(id, keywords).await?, reason).await
    }

    /// The first half of [`Self::narrow_to`], which puts nothing on the ledger.
    #[doc(hidden)]
    pub async fn compare(&self, id: RequestId, keywords: &KeywordList) -> Result<Narrowed, Error> {
        let compare = |project, point: &Point, text| keywords.compare(project, point, text);
        self.compare_by(id, compare, keywords).await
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
            span: text.as_ref().and_then(&since).map(|since| Span { since, erased: None }),
            is_disputed: false,
        };
        let narrowed = self.compare_by(id, compare, &KeywordList::default()).await?;
        self.ask_for_names(narrowed, reason).await
    }

    async fn ask_for_names(&self, mut narrowed: Narrowed, reason: &str) -> Result<Narrowed, Error> {
        if !narrowed.matches.is_empty() {
            let selection = Selection::Records(narrowed.matches.clone());
            narrowed.case = Some(self.request(selection, Scope::Identity, reason).await?);
        }
        Ok(narrowed)
    }

    /// `listed` says which records could match. If it is empty, any could.
    async fn compare_by(
        &self,
        id: RequestId,
        compare: impl Fn(Option<ProjectId>, &Point, Option<Keyword>) -> Comparison,
        listed: &KeywordList,
    ) -> Result<Narrowed, Error> {
        let wide = self.case(id).await?.0.request;
        if wide.scope == Scope::Identity {
            return Err(Error::invalid(
                "that request opens no keyword: make one with --scope keyword",
            ));
        }
        let report = self.open(id).await?;
        let covered: HashSet<_> = wide.records.iter().collect();
        let due = self.records(&listed.selection()).await?;
        let mut narrowed = Narrowed {
            case: None,
            unlisted: Vec::new(),
            period: wide.period,
            disputed: Vec::new(),
            uncovered: due.iter().filter(|record| !covered.contains(record)).count(),
            matches: Vec::new(),
            after_erasure: Vec::new(),
        };

        let terms = self.network.terms();
        for (finding, opened) in report.results.iter().zip(&report.dossier.records) {
            for half in opened.halves.iter().filter(|half| half.subject == Subject::Keyword) {
                let text = finding.keyword.as_deref().and_then(|text| Keyword::new(text).ok());
                let Comparison { span, is_disputed } = compare(finding.project, &half.point, text);
                let block = &opened.receipt.header;
                if let Some(span) = span.filter(|span| span.since <= reach(&terms, block)) {
                    let is_late = span.erased.is_some_and(|erased| erased < block.time);
                    narrowed.after_erasure.extend(is_late.then_some(finding.record));
                    if !(is_late && listed.ends_at_erasure) {
                        narrowed.matches.push(finding.record);
                    }
                } else if half.listing.is_none() {
                    narrowed.unlisted.push(finding.record);
                }
                narrowed.disputed.extend(is_disputed.then_some(finding.record));
            }
        }
        Ok(narrowed)
    }
}

/// The keys for a record in this block open every period that has begun by this time.
fn reach(terms: &Terms, block: &Header) -> Timestamp {
    let period = terms.at(block.height).policy.period_at(block.time);
    block.time.max(Timestamp::from_millis(period.map_or(0, |period| period.0)))
}
