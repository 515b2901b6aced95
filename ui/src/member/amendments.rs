//! Reading amendments, and approving them.

use maud::{Markup, html};
use tracedoor_client::{
    Terms,
    amend::{ListedProposal, Standing, State},
};
use tracedoor_front::{HomeContext, count};

use crate::{
    confirmation::Prompt,
    form::{Field, Form, TaskError},
    html::{button, paged_by, quoted, success, title, warnings},
    view::{At, Done, done},
};

const APPROVE: Field = Field("approve", "Amendment");
/// Each is fetched with its proof.
const ROWS: usize = 10;

pub(crate) async fn page(context: &HomeContext, at: &At) -> Result<Markup, TaskError> {
    let amender = context.amender()?;
    let mut all = amender.list().await?;
    all.reverse();
    all.sort_by_key(|standing| !standing.state.is_open());
    let (shown, pager) = paged_by(at, all.len(), ROWS);
    let mut articles = Vec::new();
    let terms = amender.network().terms();
    let me = terms.name(context.home.member()?.id);
    for standing in &all[shown] {
        let listed_proposal = amender.read(standing.amendment).await?;
        let can_approve =
            standing.state.is_open() && standing.approvers.iter().all(|it| it.to_string() != me);
        articles.push(html! {
            article { div.item {
                div { (changes(&listed_proposal, &terms)) (progress(standing, &listed_proposal)) }
                @if can_approve { (button("amendments", &[(APPROVE, &listed_proposal.id.to_string())], "Approve…")) }
            } }
        });
    }
    Ok(html! {
        (title("Amendments", "Before you approve one, compare each newcomer's fingerprint with the one that the newcomer gives you directly."))
        section #list .card {
            @if all.is_empty() { p.empty { "No member has proposed a change. That is done with " code { "tracedoor amend propose" } "." } }
            @for article in articles { (article) }
            (pager)
        }
    })
}

fn changes(ListedProposal { id, proposal, preview, .. }: &ListedProposal, terms: &Terms) -> Markup {
    html! {
        p.reason { (quoted(&proposal.reason)) }
        p { small { "Proposed by " (terms.name(proposal.author)) " · " code { (format!("{id:.16}")) } } }
        ul.changes { @for change in &preview.changes { li { (quoted(change)) } } }
    }
}

fn progress(standing: &Standing, proposal: &ListedProposal) -> Markup {
    let Standing { state, approvers, waiting_for, segments, .. } = standing;
    let [approvers, waiting] =
        [approvers, waiting_for].map(|all| Vec::from_iter(all.iter().map(ToString::to_string)));
    html! {
        @if state.is_open() { (warnings(&proposal.preview.warnings)) }
        p {
            span.pill.good[*state == State::Effective].warn[state.is_open()] { (state.as_str()) } " "
            small {
                "Approved by " (approvers.join(", "))
                @if !waiting.is_empty() { " · waiting for " (waiting.join(", ")) }
                @if !segments.is_empty() { " · waiting for " (count(segments.len(), "segment")) ": see " code { "tracedoor amend list" } }
            }
        }
    }
}

pub(crate) async fn approve(context: HomeContext, form: Form) -> Done {
    let amender = context.amender()?;
    let id = form.required(APPROVE)?;
    let shown = amender.read(id).await?;
    let prompt = Prompt {
        task: format!("Approve the amendment {id:.8}"),
        consequence: "An approval cannot be taken back. Once enough members have approved, the amendment takes effect by itself. Until then, only a quorum of the members can cancel it.",
        details: html! {
            (warnings(&shown.preview.warnings))
            section.card { (changes(&shown, &amender.network().terms())) }
        },
        button: "Approve",
        is_destructive: false,
    };
    prompt.then(move |context| async move {
        let amender = context.amender()?;
        amender.approve(&amender.read(id).await?).await?;
        let lead = "It takes effect by itself, once enough members have. Then make a new backup of your node.";
        done(success("You approved the amendment", lead, &[], "amendments"))
    })
}
