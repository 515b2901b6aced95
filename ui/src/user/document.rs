//! One document, fetched when it is looked at and kept nowhere.

use maud::html;
use tracedoor_api::stream::blocking;
use tracedoor_client::Match;
use tracedoor_front::{HomeContext, size};

use crate::{
    form::TaskError,
    html::{paged_by, quoted, title},
    readable::{Line, outline},
    view::{At, Found, Part},
};

const MOST_SHOWN: u64 = 8 << 20;
const MOST_IN_MEMORY: u64 = 256 << 20;
const LINES: usize = 500;

pub(super) async fn file(context: &HomeContext, document: &Match) -> Found {
    if document.size > MOST_IN_MEMORY {
        let most = size(MOST_IN_MEMORY);
        let step = "go back, and save the results in a folder";
        return Err(TaskError(format!("This document is larger than {most}: {step}")));
    }
    let user = context.user()?;
    Ok(Some(Part::File { name: document.name.clone(), bytes: user.read(document).await? }))
}

pub(super) async fn page(context: &HomeContext, document: &Match, place: usize, at: &At) -> Found {
    let lines = if document.size <= MOST_SHOWN {
        let user = context.user()?;
        let name = document.name.clone();
        let bytes = user.read(document).await?;
        blocking(move || outline(&name, &bytes)).await
    } else {
        None
    };
    let (shown, pager) = paged_by(at, lines.as_ref().map_or(0, Vec::len), LINES);
    Ok(Some(Part::Page(html! {
        (title(&document.name, &format!("{} · {}", document.owner.as_str(), size(document.size))))
        p.actions {
            a.button.plain href=(at.back) { "← Results" }
            a.button.plain href={ (at.back) "/file-" (place) } { "Download" }
        }
        section #list .card.outline {
            @match &lines {
                None => p.empty { "This is not text, or is too long to show. Download it, and open it with its own program." },
                Some(lines) => @for Line { depth, label, text } in &lines[shown] {
                    div class={ "d" (depth) } {
                        @if !label.is_empty() { b { (quoted(label)) } }
                        span { @for piece in text.lines() { (quoted(&piece.replace('\t', "    "))) br; } }
                    }
                },
            }
            (pager)
        }
    })))
}
