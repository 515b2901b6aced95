//! What a request's headers say of the program that sent it.

use axum::http::HeaderMap;
use tracedoor_client::{
    Failure,
    api::{AMENDED_FORMAT, FORMAT_HEADER, TERM_HEADER},
};
use tracedoor_config::Term;
use tracedoor_ledger::Kind;

use crate::context::Context;

#[derive(Clone, Copy)]
pub(crate) struct Program {
    reads_amendments: bool,
    /// The term whose shares it wants.
    term: Term,
}

impl Program {
    pub(super) fn of(headers: &HeaderMap) -> Self {
        let number = |name| headers.get(name)?.to_str().ok()?.parse::<u32>().ok();
        Self {
            reads_amendments: number(FORMAT_HEADER) >= Some(AMENDED_FORMAT.into()),
            term: Term(number(TERM_HEADER).unwrap_or_default()),
        }
    }

    /// A program of format 1 would take a later term's signers for liars.
    pub(super) fn follows(self, context: &Context) -> Result<(), Failure> {
        let follows = self.reads_amendments || context.roster().term == Term::FIRST;
        follows.then_some(()).ok_or(Failure::Outdated)
    }

    /// And an entry of a kind that it does not know, too.
    pub(crate) fn reads(self, mut kinds: impl Iterator<Item = Kind>) -> Result<(), Failure> {
        let reads = self.reads_amendments || !kinds.any(Kind::is_amending);
        reads.then_some(()).ok_or(Failure::Outdated)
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
