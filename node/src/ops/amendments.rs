//! Amendments: those that are open, and what each of their entries says.

use std::sync::Arc;

use maud::{Markup, html};
use tracedoor_client::amend::{Preview, Standing, State, describe_clause};
use tracedoor_config::{MemberId, MemberName};
use tracedoor_crypto::{peks::OwnerId, reg::Epoch, reshare::Key};
use tracedoor_ledger::{Entry, Height, Index, Kind, StateError, amendment::Clause};

use super::layout::{link, quoted, some_links};
use crate::{
    amend::records::standings,
    context::{Context, lost},
};

/// A ledger that cannot be read shows among this member's problems.
pub(super) async fn open(context: &Arc<Context>) -> Vec<Standing> {
    let chain = context.store().chain();
    if chain.docket().open().is_empty() && chain.docket().agreed().is_none() {
        return Vec::new();
    }
    let mut all = standings(context).await.unwrap_or_default();
    all.retain(|standing| standing.state.is_open());
    all
}

pub(super) fn list(context: &Context, open: &[Standing]) -> Result<Markup, StateError> {
    let names = |all: &[MemberName]| Vec::from_iter(all.iter().map(ToString::to_string)).join(", ");
    let one =
        |Standing { amendment, state, approvers, waiting_for, segments, cancellers }: &Standing| {
            let (entry, at) = context.store().entry((*amendment).into())?.ok_or_else(lost)?;
            let (proposal, _) = entry.proposal().ok_or_else(lost)?;
            Ok::<_, StateError>(html! {
                article {
                    p.reason { (quoted(&proposal.reason)) }
                    (changes(context, &entry, at.height)?)
                    p { small { (link(*amendment)) " · approved by " (names(approvers)) } }
                    p {
                        span class={ "pill " (if *state == State::Agreed { "good" } else { "warn" }) } { (state.as_str()) }
                        @if !waiting_for.is_empty() { " " small { "Waiting for " (names(waiting_for)) } }
                    }
                    @if !cancellers.is_empty() { p { small { "Voted to cancel: " (names(cancellers)) } } }
                    @if !segments.is_empty() {
                        p { small { "And for segments that no storage server that answers has: " (some_links(segments)) } }
                    }
                }
            })
        };
    Ok(html! { @for standing in open.iter().rev() { (one(standing)?) } })
}

/// What a proposal in the block at `height` would change.
pub(super) fn changes(
    context: &Context,
    entry: &Entry,
    height: Height,
) -> Result<Markup, StateError> {
    let (proposal, clauses) = entry.proposal().ok_or_else(lost)?;
    let describe = |clause: &Clause| describe_clause(*clause, |owner| owner_name(context, owner));
    let described = clauses.iter().map(describe).collect::<Result<_, StateError>>()?;
    let preview =
        Preview::of(&proposal.change, context.consensus.terms().at(height)).with_clauses(described);
    Ok(html! { ul.changes { @for line in &preview.changes { li { (quoted(line)) } } } })
}

fn owner_name(context: &Context, owner: OwnerId) -> Result<String, StateError> {
    let owners = Index::Kind(Kind::Owner);
    for n in 0..context.summary().count(owners) {
        if let (Entry::Owner(new), _) = context.nth(owners, n)?
            && new.body.owner == owner
        {
            return Ok(new.body.name.as_str().to_owned());
        }
    }
    Err(lost())
}

/// A newcomer takes its steps before any roster has it, and its amendment may then be dropped.
pub(super) fn name(context: &Context, id: MemberId) -> String {
    let terms = context.consensus.terms();
    let chain = context.store().chain();
    let next = chain.docket().agreed().and_then(|agreed| agreed.seat(id)).map(|seat| &seat.member);
    terms.member(id).or(next).map_or("A newcomer".into(), |member| member.name.to_string())
}

pub(super) fn key(key: Key) -> &'static str {
    match key {
        Key::Tgc => "its share of the TGCs' key",
        Key::Tracer => "its share of the tracers' keys",
        Key::Ca => "the CA's keys",
    }
}

/// Whether an epoch that began at `height` is a new CA's first, which revokes nobody.
pub(super) fn is_succession(
    context: &Context,
    epoch: Epoch,
    height: Height,
) -> Result<bool, StateError> {
    // The first epoch has no entry.
    let before = match u64::from(epoch.0).checked_sub(2) {
        Some(n) => context.nth(Index::Kind(Kind::Epoch), n)?.1.height,
        None => Height(0),
    };
    let terms = context.consensus.terms();
    let since =
        terms.all().iter().filter(|roster| (before.next()..=height).contains(&roster.since));
    Ok(since.map(|roster| roster.ca()).any(|ca| ca != terms.at(before).ca()))
}
