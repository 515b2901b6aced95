//! The front page: how the members are, and what has happened lately.

use axum::{
    extract::{Query, State},
    response::Response,
};
use maud::{Markup, html};
use serde::Deserialize;
use tracedoor_client::{MemberStatus, Status};
use tracedoor_config::{Role, Roster, Terms};
use tracedoor_ledger::{Evidence, Index, Kind, StateError, Step};

use super::{
    Shared, Snapshot, amendments,
    chart::{self, Span},
    explorer,
    layout::{Tab, Window, count, number},
    projects::Projects,
    traces,
};
use crate::context::Context;

#[derive(Deserialize)]
pub(super) struct Choice {
    #[serde(default)]
    span: Span,
}

pub(super) async fn page(State(ops): Shared, Query(Choice { span }): Query<Choice>) -> Response {
    let snapshot = ops.snapshot().await;
    let projects = ops.projects.clone();
    ops.page(Tab::Overview, move |context| draw(context, &snapshot, &projects, span).map(Some))
        .await
}

fn draw(
    context: &Context,
    snapshot: &Snapshot,
    projects: &Projects,
    span: Span,
) -> Result<Markup, StateError> {
    let Snapshot { status, amendments: open } = snapshot;
    let terms = context.consensus.terms();
    let summary = context.summary();
    let roster = terms.current();
    let here = context.name(context.keys.id);
    let latest = |index, size| Window::new(summary.count(index), size, None).shown;
    let (tone, verdict) = verdict(status);
    Ok(html! {
        section #verdict class=(tone) {
            h1 { (verdict) }
            p {
                "Term " (status.term) " · Height " (number(status.height.0))
                " · " (count(summary.count(Index::Kind(Kind::Query)), "query"))
                " · " (count(summary.count(Index::Kind(Kind::Segment)), "segment"))
                " · " span { (count(context.consensus.pending(), "entry")) " waiting" }
            }
            @for advice in &status.advice { p { (advice) } }
            p #policy { (status.policy) }
            @for warning in &status.policy.warnings { p { small { "Warning: " (warning) } } }
        }
        section #abilities { (abilities(roster, status)) }
        section #members .card {
            h2 { "Members" }
            table {
                thead { tr { th { "Member" } th { "Roles" } th.number { "Height" } th.number { "Peers" } th { "State" } } }
                tbody {
                    @for member in &status.members {
                        (row(member, member.name == here))
                    }
                }
            }
        }
        @if !open.is_empty() {
            section #amendments .card {
                h2 { "Open amendments" a href="/ledger?kind=proposal" { "All →" } }
                (amendments::list(context, open)?)
            }
        }
        (projects.overview(context)?)
        section #queries .card { (chart::draw(context, span)?) }
        section #traces .card.half {
            h2 { "Trace requests" a href="/traces" { "All →" } }
            (traces::list(context, latest(Index::Kind(Kind::Trace), 2))?)
        }
        section #latest .card.half {
            h2 { "Latest entries" a href="/ledger" { "All →" } }
            (explorer::table(context, Index::All, latest(Index::All, 5))?)
        }
        section #evidence .card {
            h2 { "Evidence of misbehaviour" }
            (evidence(&terms, &status.evidence))
        }
    })
}

fn verdict(status: &Status) -> (&'static str, String) {
    let those = |state| status.members.iter().filter(move |member| member.state == state);
    let said = ["down", "behind", "faulty"].into_iter().filter_map(|state| {
        match (those(state).next()?, those(state).count()) {
            (member, 1) => Some(format!("{} is {state}", member.name)),
            (_, many) => Some(format!("{many} members are {state}")),
        }
    });
    let said = said.collect::<Vec<_>>().join(", ");
    match (status.can_do_everything(), said.is_empty()) {
        (true, true) => ("good", "All members are up".into()),
        (true, false) => ("warn", format!("Working, but {said}")),
        (false, true) => ("bad", "Not fully working".into()),
        (false, false) => ("bad", format!("Not fully working: {said}")),
    }
}

fn abilities(roster: &Roster, status: &Status) -> Markup {
    let takes = |role| (roster.threshold(role), roster.with_role(role).len());
    let all = [
        ("Commit", status.can_commit, (roster.quorum(), roster.size()), "validators"),
        ("Issue keys", status.can_issue, takes(Role::Tgc), "TGCs"),
        ("Search", status.can_search, takes(Role::Cs), "storage servers"),
        ("Trace", status.can_trace, takes(Role::Tracer), "tracers"),
        ("Admit", status.can_admit, takes(Role::Ca), "CAs"),
    ];
    html! {
        @for (what, can, (needed, of), whom) in all {
            div class={ "card " (if can { "good" } else { "bad" }) } {
                h2 { (what) }
                strong { (if can { "Yes" } else { "No" }) }
                p { "Takes " (needed) " of " (of) " " (whom) }
            }
        }
    }
}

fn row(member: &MemberStatus, here: bool) -> Markup {
    let state = member.state;
    let said = [&member.problems[..], &member.warnings].concat();
    let tone = match state {
        "down" => "bad",
        _ if said.is_empty() => "good",
        _ => "warn",
    };
    html! {
        tr data-member=(member.name) data-state=(state) {
            th scope="row" { (member.name) @if here { " " small { "this node" } } }
            td.roles { @for role in &member.roles { span.tag { (role) } " " } }
            @if let Some(height) = member.height {
                td.number data-label="Height" { (number(height.0)) }
                td.number data-label="Peers" { (member.peers) }
            } @else {
                td.number.none { "–" }
                td.number.none { "–" }
            }
            td.state {
                span class={ "pill " (tone) } { (state) }
                @for need in &member.needs { " " span.pill.warn { "needs " (need) } }
                @if !said.is_empty() { " " small { (said.join("; ")) } }
            }
        }
    }
}

fn evidence(terms: &Terms, all: &[Evidence]) -> Markup {
    html! {
        @if all.is_empty() { p.empty { "No member has been caught voting twice." } }
        @for Evidence { member, votes } in all {
            @let vote = votes[0].0;
            article {
                p {
                    span.pill.bad { "double vote" } " " b { (terms.name(*member)) } " signed two "
                    (if vote.step == Step::Prevote { "prevotes" } else { "precommits" })
                    " at height " (number(vote.height.0)) ", round " (vote.round)
                }
                @for (vote, _) in votes {
                    p { small { @match vote.block {
                        Some(block) => { "For block " code { (block) } }
                        None => { "For no block" }
                    } } }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::OsRng;
    use tracedoor_config::ceremony::{Plan, rehearse};
    use tracedoor_crypto::Bytes;
    use tracedoor_ledger::{BlockHash, Height, Vote};

    use super::*;

    #[test]
    fn a_double_vote_is_shown_with_its_member_and_both_choices() {
        let sockets = [1, 2, 3].map(|port| ([127, 0, 0, 1], port).into());
        let plan = Plan::local(&[sockets], &mut OsRng).unwrap();
        let dir = tempfile::tempdir().unwrap();
        let home = rehearse(&plan, dir.path(), &mut OsRng).unwrap().remove(0);
        let genesis = home.genesis();
        let keys = home.member().unwrap();
        let block = BlockHash(Bytes::random(&mut OsRng));
        let votes = [Some(block), None].map(|block| {
            let vote = Vote { step: Step::Precommit, height: Height(1007), round: 2, block };
            (vote, keys.key.sign(&vote.message(genesis.chain())))
        });
        let shown = evidence(home.terms(), &[Evidence { member: keys.id, votes }]).into_string();
        assert!(shown.contains("<b>node0</b> signed two precommits at height 1,007, round 2"));
        assert!(shown.contains(&block.to_string()) && shown.contains("For no block"));
    }
}
