//! Why a request to the object store failed. No failure says anything of what the store holds.

use std::{error::Error, io, iter};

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
    pub(super) cause: String,
}

impl Failed {
    pub(super) fn new(fault: BucketFault, cause: impl ToString) -> Self {
        Self { fault: Some(fault), tls: None, cause: cause.to_string() }
    }

    pub(super) fn of(error: &(dyn Error + 'static)) -> Self {
        use object_store::Error::{PermissionDenied, Unauthenticated};
        // The outer errors leave out what the inner ones say, such as why a certificate is bad.
        let mut cause = String::new();
        for words in causes(error).map(|cause| without_echo(&cause.to_string())) {
            if !cause.contains(&words) {
                cause = if cause.is_empty() { words } else { format!("{cause}: {words}") };
            }
        }
        // A failed listing has no kind, and an expired token is a bad request.
        let is_refusal =
            matches!(error.downcast_ref(), Some(PermissionDenied { .. } | Unauthenticated { .. }))
                || ["403 Forbidden", "ExpiredToken", "InvalidToken"]
                    .iter()
                    .any(|it| cause.contains(it));
        let tls = causes(error).find_map(|cause| cause.downcast_ref()).map(tls_fault);
        Self { fault: is_refusal.then_some(BucketFault::Refused), tls, cause }
    }
}

/// Keeps only the code and the message of a store's XML answer. The rest may repeat the request, with
/// its session token.
fn without_echo(words: &str) -> String {
    let Some(start) = ["<?xml", "<Error"].iter().filter_map(|it| words.find(it)).min() else {
        return words.into();
    };
    let (ours, answer) = words.split_at(start);
    let text_of = |name| Some(answer.split_once(&format!("<{name}>"))?.1.split_once('<')?.0);
    ours.to_owned()
        + &Vec::from_iter(["Code", "Message"].into_iter().filter_map(text_of)).join(": ")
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
