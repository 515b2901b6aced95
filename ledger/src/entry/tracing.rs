//! Tracers' entries.

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use tracedoor_config::{MemberId, Timestamp};
use tracedoor_crypto::{Bytes, record::RecordId, registry::Subject};

use super::RequestId;

/// What a trace may reveal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    /// Who asked.
    Identity,
    /// For what.
    Keyword,
    /// Both.
    Both,
}

impl Scope {
    /// The halves of a record that it opens.
    #[doc(hidden)]
    pub fn subjects(self) -> &'static [Subject] {
        match self {
            Self::Identity => &[Subject::Identity],
            Self::Keyword => &[Subject::Keyword],
            Self::Both => &[Subject::Identity, Subject::Keyword],
        }
    }

    /// Its name.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Identity => "identity",
            Self::Keyword => "keyword",
            Self::Both => "both",
        }
    }
}

impl FromStr for Scope {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let named = |scope: &Self| scope.as_str().eq_ignore_ascii_case(text);
        let scopes = [Self::Identity, Self::Keyword, Self::Both];
        scopes.into_iter().find(named).ok_or("the scopes are identity, keyword and both")
    }
}

/// A span of time, with both ends included.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Period {
    /// Its start, if it has one.
    pub since: Option<Timestamp>,
    /// Its end, if it has one.
    pub until: Option<Timestamp>,
}

impl Period {
    /// Whether `time` is in it.
    pub fn contains(&self, time: Timestamp) -> bool {
        self.since.is_none_or(|since| since <= time) && self.until.is_none_or(|until| time <= until)
    }
}

/// A request to open records. It counts as its author's approval.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TraceRequest {
    /// The tracer that asks, and the only one that is given shares.
    pub author: MemberId,
    /// What may be revealed.
    pub scope: Scope,
    /// Why. Whoever reads the ledger reads this.
    pub reason: String,
    /// Where all the records lie. They are listed even so, so that an approval covers no more
    /// than its tracer saw.
    pub period: Period,
    /// The records, each once.
    pub records: Vec<RecordId>,
    /// Tells two requests with the same words apart.
    #[doc(hidden)]
    pub nonce: Bytes<16>,
}

impl TraceRequest {
    /// The most records in one request.
    pub const MAX_RECORDS: usize = 10_000;
    /// The longest reason, in UTF-8.
    pub const MAX_REASON_BYTES: usize = 4096;
}

/// A tracer agrees to a request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Approval {
    /// The request's hash.
    pub request: RequestId,
    /// Who agrees.
    pub tracer: MemberId,
}
