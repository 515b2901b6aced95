//! Amendments: those that are open, and what each of their entries says.

use std::sync::Arc;

use maud::{Markup, html};
use tracedoor_client::amend::{Preview, Standing, State};
use tracedoor_config::{MemberId, MemberName};
use tracedoor_crypto::{reg::Epoch, reshare::Key};
use tracedoor_ledger::{Entry, Height, Index, Kind, StateError, entry::Proposal};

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
    let one = |Standing { amendment, state, approvers, waiting_for, segments }: &Standing| {
        let Some((Entry::Proposal(proposal), at)) = context.store().entry((*amendment).into())?
        else {
            return Err(lost());
        };
        Ok(html! {
            article {
                p.reason { (quoted(&proposal.body.reason)) }
                (changes(context, &proposal.body, at.height))
                p { small { (link(*amendment)) " · approved by " (names(approvers)) } }
                p {
                    span class={ "pill " (if *state == State::Agreed { "good" } else { "warn" }) } { (state.as_str()) }
                    @if !waiting_for.is_empty() { " " small { "Waiting for " (names(waiting_for)) } }
                }
                @if !segments.is_empty() {
                    p { small { "And for segments that no storage server that answers has: " (some_links(segments)) } }
                }
            }
        })
    };
    Ok(html! { @for standing in open.iter().rev() { (one(standing)?) } })
}

/// What a proposal in the block at `height` would change.
pub(super) fn changes(context: &Context, proposal: &Proposal, height: Height) -> Markup {
    let preview = Preview::of(&proposal.change, context.consensus.terms().at(height));
    html! { ul.changes { @for line in &preview.changes { li { (quoted(line)) } } } }
}

/// A newcomer takes its steps before any roster has it, and its amendment may then be dropped.
pub(super) fn name(context: &Context, id: MemberId) -> String {
    let (terms, chain) = (context.consensus.terms(), context.store().chain());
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
