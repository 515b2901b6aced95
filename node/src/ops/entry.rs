//! One entry: what it says in the clear, and the block that holds it.

use axum::{
    extract::{Path, State},
    response::Response,
};
use maud::{Markup, Render, html};
use tracedoor_ledger::{Entry, EntryId, Height, Receipt, StateError};

use super::{
    Shared, amendments,
    layout::{Tab, count, link, number, quoted, some_links, time},
    projects::link_to,
    traces,
};
use crate::context::Context;

pub(super) async fn page(State(ops): Shared, Path(id): Path<String>) -> Response {
    let find = move |context: &Context| {
        let Ok(id) = id.parse() else { return Ok(None) };
        context.store().receipt(id)?.map(|receipt| draw(context, id, &receipt)).transpose()
    };
    ops.page(Tab::Ledger, find).await
}

/// What an entry in the block at `height` does, in a line.
pub(super) fn gist(context: &Context, entry: &Entry, height: Height) -> Result<Markup, StateError> {
    let documents = |n: u64| count(n, "document");
    let name = |member| amendments::name(context, member);
    Ok(html! {
        @match entry {
            Entry::Query(record) if record.project().is_some() => { "A project's reader asked for a keyword's keys" }
            Entry::Query(_) => { "A user asked for a keyword's keys" }
            Entry::User(_) => { "A user joined" }
            Entry::Keywords(rows) => { "The CA listed " (count(rows.body.0.len(), "keyword")) }
            Entry::Owner(new) => { "The owner “" (quoted(new.body.name.as_str())) "” joined" }
            Entry::OwnerRevoked(_) => { "An owner was revoked" }
            Entry::Epoch(new) => {
                @let epoch = new.body.key.epoch();
                @if amendments::is_succession(context, epoch, height)? { "A new CA took over" }
                @else { "A user was revoked" }
                ", and epoch " (epoch) " began"
            }
            Entry::Segment(new) if new.manifest.body.salt.is_for_code_list() => { "An owner published a code list" }
            Entry::Segment(new) => { "An owner uploaded " (documents(new.manifest.body.documents.count.into())) }
            Entry::Erasure(erasure) => { "An owner erased " (documents(erasure.body.slots.len() as u64)) }
            Entry::Void(_) => { "An owner gave up a lost segment" }
            Entry::Trace(request) => { (name(request.body.author)) " asked " (traces::demand(&request.body)) }
            Entry::Approval(approval) => { (name(approval.body.tracer)) " approved a trace" }
            Entry::Proposal(proposal) => { (name(proposal.body.author)) " proposed to amend term " (proposal.body.term) }
            Entry::Ballot(ballot) => { (name(ballot.body.member)) " approved an amendment" }
            Entry::Enlistment(new) => { (name(new.body.member)) " said where to seal its next secrets" }
            Entry::Deal(deal) => { (name(deal.body.dealer)) " dealt " (amendments::key(deal.body.key)) }
            Entry::Ready(ready) => { (name(ready.body.member)) " was ready for the next term" }
            Entry::Vocabulary(_) => { "The CA gave the hash of the vocabulary key" }
            Entry::ExtendedProposal(it) => { (name(it.body.proposal.author)) " proposed to amend term " (it.body.proposal.term) }
            Entry::Cancellation(vote) => { (name(vote.body.member)) " voted to cancel an amendment" }
            Entry::Project(it) => {
                "The project “" (quoted(it.body.name.as_str())) "” "
                (if it.body.id.is_none() { "was created" } else if it.body.ended { "was ended" } else { "was changed" })
            }
            Entry::Readers(new) => { "A steward gave credentials to " (count(new.body.rows.len(), "reader")) }
            Entry::Collection(it) if it.collection.body.sequence == 0 => { "An owner began to contribute to a project" }
            Entry::Collection(_) => { "An owner moved the end of its collection" }
            Entry::Withdrawal(_) => { "An owner withdrew its collection from a project" }
            _ => { (entry.kind()) }
        }
    })
}

fn draw(context: &Context, id: EntryId, receipt: &Receipt) -> Result<Markup, StateError> {
    let Receipt { entry, header, certificate, .. } = receipt;
    let terms = &context.consensus.terms();
    let signers: Vec<_> = certificate.signatures.iter().map(|(id, _)| terms.name(*id)).collect();
    Ok(html! {
        section { h1 { (gist(context, entry, header.height)?) } }
        section #entry .card {
            h2 { "Entry" }
            dl {
                (hex("Id", id))
                (fact("Kind", html! { span.tag { (entry.kind()) } }))
                (facts(context, id, entry, header.height)?)
            }
        }
        section #block .card {
            h2 { "Block" }
            dl {
                (fact("Height", number(header.height.0)))
                (fact("Term", terms.at(header.height).term.0))
                (fact("Time", time(header.time)))
                (hex("Hash", header.hash()))
                (hex("Previous", header.previous))
                (fact("Committed by", signers.join(", ")))
            }
        }
    })
}

fn fact(name: &str, value: impl Render) -> Markup {
    html! { dt { (name) } dd { (value) } }
}

fn hex(name: &str, value: impl ToString) -> Markup {
    fact(name, html! { code { (value.to_string()) } })
}

fn facts(
    context: &Context,
    id: EntryId,
    entry: &Entry,
    height: Height,
) -> Result<Markup, StateError> {
    Ok(html! {
        @match entry {
            Entry::Query(record) => {
                (fact("Epoch", record.epoch().0))
                @if let Some(project) = record.project() { (fact("Project", link_to(project))) }
                (fact("User and keyword", "Sealed. Only a quorum of tracers can open them."))
            }
            Entry::User(_) => { (fact("Name", "Sealed.")) }
            Entry::Keywords(_) => { (fact("Keywords", "Sealed.")) }
            Entry::Owner(new) => {
                (hex("Owner", new.body.owner))
                (fact("Buckets", number(new.body.bucket_bits.buckets() as u64)))
            }
            Entry::OwnerRevoked(revoked) => { (hex("Owner", revoked.body.owner)) }
            Entry::Epoch(new) => { (fact("Users so far", number(new.body.users))) }
            Entry::Segment(new) => {
                @let manifest = &new.manifest.body;
                (hex("Owner", manifest.owner))
                (fact("Earlier segments", number(manifest.sequence)))
                (fact("New heads", number(manifest.heads.count)))
                (fact("Postings", number(manifest.postings.count)))
                (fact("First held by", context.name(new.custody.member)))
            }
            Entry::Erasure(erasure) => {
                (hex("Owner", erasure.body.owner))
                (fact("Segment", link(erasure.body.segment)))
            }
            Entry::Void(void) => {
                (hex("Owner", void.body.owner))
                (fact("Segment", link(void.body.segment)))
            }
            Entry::Trace(request) => {
                (fact("Reason", quoted(&request.body.reason)))
                (fact("Standing", traces::approvals(context, id)?))
                @if let Some(since) = request.body.period.since { (fact("Since", time(since))) }
                @if let Some(until) = request.body.period.until { (fact("Until", time(until))) }
                (fact("Records", some_links(&request.body.records)))
            }
            Entry::Approval(approval) => { (fact("Request", link(approval.body.request))) }
            Entry::Proposal(proposal) => {
                (fact("Reason", quoted(&proposal.body.reason)))
                (fact("Changes", amendments::changes(context, entry, height)?))
            }
            Entry::ExtendedProposal(extended) => {
                (fact("Reason", quoted(&extended.body.proposal.reason)))
                (fact("Changes", amendments::changes(context, entry, height)?))
            }
            Entry::Cancellation(vote) => {
                (fact("Amendment", link(vote.body.amendment)))
                (fact("Reason", quoted(&vote.body.reason)))
            }
            Entry::Ballot(ballot) => { (fact("Amendment", link(ballot.body.amendment))) }
            Entry::Enlistment(new) => { (fact("Amendment", link(new.body.amendment))) }
            Entry::Deal(deal) => {
                (fact("Amendment", link(deal.body.amendment)))
                (fact("Secrets", "Sealed, each to one next holder."))
            }
            Entry::Ready(ready) => {
                (fact("Amendment", link(ready.body.amendment)))
                (fact("Deals checked", number(ready.body.checked.len() as u64)))
            }
            Entry::Vocabulary(vocabulary) => { (hex("Hash", vocabulary.body.hash)) }
            Entry::Project(it) => {
                (fact("Project", link_to(it.body.project())))
                (fact("Purpose", quoted(&it.body.purpose)))
                (hex("Steward", it.body.steward))
                (fact("Ends", time(it.body.ends)))
                (fact("Project's epoch", it.body.epoch.epoch().0))
            }
            Entry::Readers(new) => {
                (fact("Project", link_to(new.body.project)))
                (fact("Project's epoch", new.body.key.epoch().0))
                (fact("Readers so far", number(new.body.roll.length)))
                (fact("Names", "Not on the ledger. The steward has them."))
            }
            Entry::Collection(it) => {
                @let collection = &it.collection.body;
                (fact("Project", link_to(collection.project)))
                (hex("Owner", collection.owner))
                (hex("Collection", collection.id))
                (fact("Until", time(collection.until)))
            }
            Entry::Withdrawal(it) => {
                (hex("Owner", it.body.owner))
                (hex("Collection", it.body.collection))
            }
            _ => {}
        }
    })
}
