//! Why a request to the object store failed. No failure says anything of what the store holds.

use std::{error::Error, io, iter};

use hyper::StatusCode;
use rustls::CertificateError;
use tracedoor_api::{BucketFault, TlsFault};

/// The cause inside an [`io::Error`] from a bucket.
#[derive(Debug, thiserror::Error)]
pub(in crate::cs) enum Unanswered {
    #[error("the object store failed: {0}")]
    Store(String),
    /// The store works, and does not give this object, which may be archived.
    #[error("the object store does not give an object: {0}")]
    Object(String),
}

impl Unanswered {
    pub(in crate::cs) fn cause_of(error: &io::Error) -> Option<&Self> {
        error.get_ref()?.downcast_ref()
    }
}

/// A request that failed, before that is held against the store.
#[derive(Debug)]
pub(super) struct Failed {
    /// `None` if the failure does not say.
    pub(super) fault: Option<BucketFault>,
    pub(super) tls: Option<TlsFault>,
    /// The status of the answer, if the request was not one of `object_store`'s.
    pub(super) status: Option<StatusCode>,
    /// The store's own name for the error, such as `NoSuchKey`.
    pub(super) code: Option<String>,
    pub(super) cause: String,
}

/// The store does not accept the key at all, whatever its rights are.
const BAD_KEY: [&str; 6] = [
    "ExpiredToken",
    "InvalidToken",
    "TokenRefreshRequired",
    "InvalidAccessKeyId",
    "SignatureDoesNotMatch",
    "RequestTimeTooSkewed",
];

impl Failed {
    pub(super) fn new(fault: BucketFault, cause: impl ToString) -> Self {
        Self { fault: Some(fault), tls: None, status: None, code: None, cause: cause.to_string() }
    }

    /// For an answer that claims success, and cannot be the store's.
    pub(super) fn foreign() -> Self {
        Self::new(BucketFault::Down, "its answer is not that of an S3 store")
    }

    pub(super) fn of_answer(status: StatusCode, body: &[u8]) -> Self {
        let start = String::from_utf8_lossy(&body[..body.len().min(1024)]);
        Self { status: Some(status), ..Self::of(&io::Error::other(format!("{status}: {start}"))) }
    }

    pub(super) fn of(error: &(dyn Error + 'static)) -> Self {
        use object_store::Error::{PermissionDenied, Unauthenticated};
        // The outer errors leave out what the inner ones say, such as why a certificate is bad.
        let mut cause = String::new();
        let mut code = None;
        for words in causes(error).map(ToString::to_string) {
            code = code.or(text_of(&words, "Code").map(String::from));
            let words = without_echo(&words);
            if !cause.contains(&words) {
                cause = if cause.is_empty() { words } else { format!("{cause}: {words}") };
            }
        }
        let is_refusal =
            matches!(error.downcast_ref(), Some(PermissionDenied { .. } | Unauthenticated { .. }))
                || ["401 Unauthorized", "403 Forbidden"].iter().any(|it| cause.contains(it));
        let fault = match code.as_deref() {
            Some("NoSuchBucket" | "NoSuchKey") => Some(BucketFault::Wrong),
            Some(code) if BAD_KEY.contains(&code) => Some(BucketFault::Refused),
            _ => is_refusal.then_some(BucketFault::Refused),
        };
        let tls = causes(error).find_map(|cause| cause.downcast_ref()).map(tls_fault);
        Self { fault, tls, status: None, code, cause }
    }

    /// Whether the same request may well succeed in a moment.
    pub(super) fn may_pass(&self) -> bool {
        match self.status.map(|status| status.as_u16()) {
            None => self.fault.is_none(),
            Some(501) => false,
            Some(status) => matches!(status, 408 | 429 | 500..),
        }
    }

    /// Whether the store works, and does not know this request or does not allow it to this key.
    pub(super) fn is_declined(&self) -> bool {
        match (self.status.map(|status| status.as_u16()), self.code.as_deref()) {
            (_, Some(code)) if BAD_KEY.contains(&code) => false,
            (_, Some("NoSuchBucket" | "RequestTimeout")) => false,
            (Some(403 | 405 | 501), _) | (Some(400 | 404 | 409), Some(_)) => true,
            _ => false,
        }
    }
}

fn text_of<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    Some(xml.split_once(&format!("<{name}>"))?.1.split_once('<')?.0)
}

/// Keeps only the code and the message of a store's XML answer. The rest may repeat the request, with
/// its session token.
fn without_echo(words: &str) -> String {
    let Some(start) = ["<?xml", "<Error"].iter().filter_map(|it| words.find(it)).min() else {
        return words.into();
    };
    let (ours, answer) = words.split_at(start);
    let kept = ["Code", "Message"].into_iter().filter_map(|name| text_of(answer, name));
    ours.to_owned() + &Vec::from_iter(kept).join(": ")
}

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    iter::successors(Some(error), |error| match error.downcast_ref::<io::Error>() {
        // Its `source` passes over the error that it wraps.
        Some(wrapper) => wrapper.get_ref().map(|inner| inner as _),
        None => (*error).source(),
    })
}

fn tls_fault(error: &rustls::Error) -> TlsFault {
    use CertificateError as It;
    match error {
        rustls::Error::InvalidCertificate(problem) => match problem {
            It::UnknownIssuer => TlsFault::UnknownIssuer,
            It::Expired | It::ExpiredContext { .. } => TlsFault::OutOfDate,
            It::NotValidYet | It::NotValidYetContext { .. } => TlsFault::OutOfDate,
            It::NotValidForName | It::NotValidForNameContext { .. } => TlsFault::WrongName,
            _ => TlsFault::Other,
        },
        _ => TlsFault::Other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_that_the_store_repeats_is_not_kept() {
        let answer = "400 Bad Request: <?xml version=\"1.0\"?><Error><Code>ExpiredToken</Code>\
                      <Message>It has expired.</Message><Token-0>secret</Token-0></Error>";
        let failed = Failed::of(&io::Error::other(answer));
        assert_eq!(failed.cause, "400 Bad Request: ExpiredToken: It has expired.");
        assert_eq!(failed.fault, Some(BucketFault::Refused));
    }
}
