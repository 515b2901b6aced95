//! What a request's headers say of the program that sent it.

use axum::http::HeaderMap;
use tracedoor_api::{FORMAT_HEADER, TERM_HEADER};
use tracedoor_client::Failure;
use tracedoor_config::Term;
use tracedoor_ledger::{Format, Kind};

use crate::context::Context;

#[derive(Clone, Copy)]
pub(crate) struct Program {
    format: Format,
    /// The term whose shares it wants.
    term: Term,
}

impl Program {
    pub(super) fn of(headers: &HeaderMap) -> Self {
        let number = |name| headers.get(name)?.to_str().ok()?.parse::<u32>().ok();
        let format = number(FORMAT_HEADER).map(|n| Format(n.try_into().unwrap_or(u16::MAX)));
        Self {
            format: format.unwrap_or(Format::FIRST).max(Format::FIRST),
            term: Term(number(TERM_HEADER).unwrap_or_default()),
        }
    }

    /// A program of format 1 would take a later term's signers for liars, and one of format 2 cannot
    /// read a catalogue that has a clause.
    pub(super) fn follows(self, context: &Context) -> Result<(), Failure> {
        let follows = self.format >= Format::LATEST
            || (self.format >= context.store().chain().client_format()
                && (self.format >= Format::AMENDMENTS || context.roster().term == Term::FIRST));
        follows.then_some(()).ok_or(Failure::Outdated)
    }

    /// And an entry of a kind that it does not know, too.
    pub(crate) fn reads(self, mut kinds: impl Iterator<Item = Kind>) -> Result<(), Failure> {
        let reads = kinds.all(|kind| kind.format() <= self.format);
        reads.then_some(()).ok_or(Failure::Outdated)
    }

    /// The nearest failure that it can read.
    pub(super) fn understood(self, failure: Failure) -> Failure {
        match failure {
            Failure::StorageMoving(_) if self.format < Format::CLAUSES => Failure::Busy,
            other => other,
        }
    }

    /// Shares of two terms must never mix, and an old term's are not given out. Nor is any given by
    /// a ledger that is still in an earlier term, whose members could have made it up.
    pub(super) fn wants_shares_of(self, term: Term, context: &Context) -> Result<(), Failure> {
        if self.term < context.roster().term {
            Err(Failure::OtherTerm)
        } else if self.term != term || context.store().chain().terms().term() < term {
            Err(Failure::Behind(context.summary().height))
        } else {
            Ok(())
        }
    }
}
