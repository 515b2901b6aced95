//! What the pages share. All text goes through `maud`, which escapes it.

use std::ops::Range;

use maud::{DOCTYPE, Markup, html};
use tracedoor_config::Timestamp;
use tracedoor_front::Text;
pub(super) use tracedoor_front::{count, number};
use tracedoor_ledger::EntryId;

use crate::context::Context;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tab {
    Overview,
    Ledger,
    Projects,
    Traces,
}

const TABS: [(Tab, &str, &str); 4] = [
    (Tab::Overview, "Overview", "/"),
    (Tab::Ledger, "Ledger", "/ledger"),
    (Tab::Projects, "Projects", "/projects"),
    (Tab::Traces, "Traces", "/traces"),
];

pub(super) fn frame(context: &Context, current: Tab, main: &Markup) -> Markup {
    let name = context.name(context.keys.id);
    let has_projects = context.roster().policy.projects.is_some();
    let tabs = TABS.into_iter().filter(|(tab, ..)| has_projects || *tab != Tab::Projects);
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (name) " · Tracedoor" }
                link rel="icon" href="/icon.svg";
                link rel="stylesheet" href="/style.css";
                script defer src="/refresh.js" {}
                noscript { meta http-equiv="refresh" content="5"; }
            }
            body {
                header {
                    a.brand href="/" { img src="/icon.svg" alt=""; b { "Tracedoor" } span { (name) } }
                    nav {
                        @for (tab, title, path) in tabs { (choice(title, path, tab == current)) }
                    }
                }
                p #lost role="alert" hidden {
                    (name) " does not answer. What is below is out of date, until it does again."
                }
                main { (main) }
                footer {
                    span { "Chain " code { (context.genesis.chain()) } }
                    span {
                        "Times are UTC · Tracedoor " (env!("CARGO_PKG_VERSION")) " · "
                        a href="/metrics" { "Metrics" }
                    }
                }
            }
        }
    }
}

pub(super) fn notice(text: &str) -> Markup {
    html! { section.card { p.empty { (text) } } }
}

/// One of a row of links, of which one is the page in view.
pub(super) fn choice(title: &str, path: &str, current: bool) -> Markup {
    html! { a href=(path) aria-current=[current.then_some("page")] { (title) } }
}

/// Somebody else's words. Whatever could hide or reorder a part of them is spelled out.
pub(super) fn quoted(text: &str) -> Markup {
    html! { bdi { (Text(text)) } }
}

pub(super) fn link(id: impl Into<EntryId>) -> Markup {
    let id = id.into().to_string();
    html! { a href={ "/entry/" (id) } { code { (id[..10]) } } }
}

/// The first of a list that may be long.
pub(super) fn some_links(ids: &[impl Into<EntryId> + Copy]) -> Markup {
    const SHOWN: usize = 100;
    html! {
        @for id in ids.iter().take(SHOWN) { (link(*id)) " " }
        @if ids.len() > SHOWN { "and " (number((ids.len() - SHOWN) as u64)) " more" }
    }
}

pub(super) fn time(time: Timestamp) -> Markup {
    let text = time.to_string();
    html! { time datetime=(text) { span.date { (text[..10]) " " } (text[11..19]) } }
}

/// A stretch of a list that grows at its end. An older stretch keeps its address as the list grows.
pub(super) struct Window {
    pub(super) shown: Range<u64>,
    size: u64,
    all: u64,
}

impl Window {
    pub(super) fn new(all: u64, size: u64, before: Option<u64>) -> Self {
        let end = before.map_or(all, |before| before.max(1).min(all));
        Self { shown: end.saturating_sub(size)..end, size, all }
    }

    /// `path` is the newest stretch's, and ends where a parameter can follow.
    pub(super) fn pager(&self, path: &str) -> Markup {
        let Range { start, end } = self.shown.clone();
        let newest = path.trim_end_matches(['?', '&']);
        let newer = match end + self.size {
            before if before < self.all => format!("{path}before={before}"),
            _ => newest.to_owned(),
        };
        html! {
            @if self.all > 0 {
                nav.pager {
                    span { (number(start + 1)) " to " (number(end)) " of " (number(self.all)) }
                    @if end < self.all { a rel="prev" href=(newer) { "← Newer" } }
                    @if start > 0 { a rel="next" href={ (path) "before=" (start) } { "Older →" } }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_is_bounded_and_inside_its_list_whatever_is_asked() {
        let shown = |all, before| Window::new(all, 25, before).shown;
        assert_eq!(shown(60, None), 35..60);
        assert_eq!(shown(60, Some(u64::MAX)), 35..60);
        assert_eq!(shown(60, Some(10)), 0..10);
        assert_eq!(shown(60, Some(0)), 0..1);
        assert_eq!(shown(0, Some(5)), 0..0);
    }
}
