//! The pieces that the results of a search and of a question both have.

use maud::{Markup, html};
use tracedoor_client::{Answer, Tally};
use tracedoor_front::{count, readers_note};

use crate::{
    html::{bars, title},
    view::{At, Part},
};

pub(super) fn cost(answer: &Answer, is_verified: bool) -> String {
    let proof = if is_verified { "Verified with every storage server. " } else { "" };
    let made = count(answer.records.len(), "record");
    let reused = match answer.used_records.len().saturating_sub(answer.records.len()) {
        0 => String::new(),
        keys => format!(", and used {}", count(keys, "kept key")),
    };
    let readers = answer.readers.map(readers_note).unwrap_or_default();
    format!("{proof}It made {made}{reused}. Reloading this page makes none. {readers}")
}

pub(super) fn steps<'a>(all: impl Iterator<Item = (&'a String, &'a Tally)>) -> Markup {
    let all = Vec::from_iter(all.map(|(name, left)| (name.as_str(), left.values().sum::<usize>())));
    html! {
        @if let Some(&(_, most)) = all.first() {
            section #steps .card { h2 { "Patients left after each step" } (bars(all.into_iter(), most)) }
        }
    }
}

pub(super) fn owners(tally: &Tally, noun: &str, is_half: bool) -> Markup {
    let most = tally.values().copied().max().unwrap_or(0);
    html! {
        section #owners .card.half[is_half] {
            h2 { "By owner" small { (noun) "s" } }
            (bars(tally.iter().map(|(owner, n)| (owner.as_str(), *n)), most))
        }
    }
}

pub(super) fn records(answer: &Answer) -> Markup {
    html! {
        details #records {
            summary { "The records behind it, on the ledger" }
            p { small { "It searched the uploads as of block " (answer.height) "." } }
            @for record in &answer.used_records { p { code { (record) } } }
        }
    }
}

/// A part's name, such as `patient-3`, as its kind and its number.
pub(super) fn numbered(name: &str) -> Option<(&str, usize)> {
    name.rsplit_once('-').and_then(|(kind, n)| Some((kind, n.parse().ok()?)))
}

/// A page below the results.
pub(super) fn below(heading: &str, lead: &str, body: Markup, at: &At) -> Part {
    Part::Page(html! {
        (title(heading, lead))
        p.actions { a.button.plain href=(at.back) { "← Results" } }
        (body)
    })
}
