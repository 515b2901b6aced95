//! Reading amendments, and approving them.

use maud::{Markup, html};
use tracedoor_client::amend::{ListedProposal, Standing, State};
use tracedoor_front::{HomeContext, count};

use crate::{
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
        articles.push(article(
            standing,
            &listed_proposal,
            &terms.name(listed_proposal.proposal.author),
            &me,
        ));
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

fn article(
    standing: &Standing,
    ListedProposal { id, proposal, preview, .. }: &ListedProposal,
    author: &str,
    me: &str,
) -> Markup {
    let Standing { state, approvers, waiting_for, segments, .. } = standing;
    let [approvers, waiting] =
        [approvers, waiting_for].map(|all| Vec::from_iter(all.iter().map(ToString::to_string)));
    html! {
        article { div.item {
            div {
                p.reason { (quoted(&proposal.reason)) }
                p { small { "Proposed by " (author) " · " code { (format!("{id:.16}")) } } }
                ul.changes { @for change in &preview.changes { li { (quoted(change)) } } }
                @if state.is_open() { (warnings(&preview.warnings)) }
                p {
                    span.pill.good[*state == State::Effective].warn[state.is_open()] { (state.as_str()) } " "
                    small {
                        "Approved by " (approvers.join(", "))
                        @if !waiting.is_empty() { " · waiting for " (waiting.join(", ")) }
                        @if !segments.is_empty() { " · waiting for " (count(segments.len(), "segment")) ": see " code { "tracedoor amend list" } }
                    }
                }
            }
            @if state.is_open() && approvers.iter().all(|name| name != me) {
                (button("amendments", &[(APPROVE, &id.to_string())], "Approve"))
            }
        } }
    }
}

pub(crate) async fn approve(context: HomeContext, form: Form) -> Done {
    let amender = context.amender()?;
    let id = form.required(APPROVE)?;
    amender.approve(&amender.read(id).await?).await?;
    let lead =
        "It takes effect by itself, once enough members have. Then make a new backup of your node.";
    done(success("You approved the amendment", lead, &[], "amendments"))
}
