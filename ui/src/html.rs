//! The pieces that pages are made of. All text goes through `maud`, which escapes it.

use std::ops::Range;

use maud::{Markup, html};
use tracedoor_client::{Step, Timestamp};
use tracedoor_front::{Front, Text, number, size};

use crate::{
    form::{Field, Form, TaskError},
    picker::Pick,
    view::At,
};

/// Tells one drawing of a form from the next.
pub(crate) const ONCE: Field = Field("once", "");
/// On each page of a list.
const ROWS: usize = 50;

/// Somebody else's words. Whatever could hide or reorder a part of them is spelled out.
pub(crate) fn quoted(text: &str) -> Markup {
    html! { bdi { (Text(text)) } }
}

pub(crate) fn time(time: Timestamp) -> Markup {
    let text = time.to_string();
    html! { time datetime=(text) { (text[..10]) " " (text[11..19]) } }
}

/// A fingerprint or a pseudonym. On a narrow screen it breaks in the middle, and nowhere else.
pub(crate) fn hex_in_halves(digits: impl ToString) -> Markup {
    let text = digits.to_string();
    let (first, second) = text.split_at(text.len() / 2);
    html! { code.halves { (first) wbr; (second) } }
}

pub(crate) fn title(heading: &str, lead: &str) -> Markup {
    html! { section.title { h1 { (quoted(heading)) } @if !lead.is_empty() { p { (quoted(lead)) } } } }
}

/// The library's messages have commands between backticks, and some have no full stop. One may begin
/// with a path or a name, whose letter case matters, so `label` begins the sentence in its place.
fn sentence(label: &str, text: &str) -> Markup {
    html! {
        p {
            @if !text.starts_with(char::is_uppercase) { b { (label) ": " } }
            @for (n, piece) in text.split('`').enumerate() {
                @if n % 2 == 1 { code { (quoted(piece)) } } @else { (quoted(piece)) }
            }
            @if !text.ends_with('.') { "." }
        }
    }
}

pub(crate) fn warnings(all: &[String]) -> Markup {
    html! { @for text in all { div.notice.warn role="alert" { (sentence("Warning", &Front::Workbench.text(text))) } } }
}

pub(crate) fn failure(TaskError(cause): &TaskError, back: &str) -> Markup {
    html! {
        (title("That did not finish", ""))
        div #error .notice.bad role="alert" { (sentence("Error", cause)) }
        p.actions { a.button href=(back) autofocus { "Go back" } }
    }
}

/// The end of a task, and the way on.
pub(crate) fn success(heading: &str, lead: &str, noted: &[String], back: &str) -> Markup {
    html! {
        (title(heading, lead)) (warnings(noted))
        p.actions { a.button href=(back) autofocus { "Continue" } }
    }
}

pub(crate) fn running(job: u64, task: &str, step: Option<Step>) -> Markup {
    let step = step.filter(|step| !step.ended);
    let amount = |step: Step, n| if step.stage.counts_bytes() { size(n) } else { number(n) };
    html! {
        section.card {
            p { small { (quoted(task)) ". This goes on if you leave the page, and you will find it under Activity." } }
            div #running {
                h1 { @match step { Some(step) => (step.stage), None => "Working" } "…" }
                @match step.and_then(|step| Some((step, step.total?))) {
                    Some((step, total)) => {
                        progress aria-label="Progress" value=(step.done) max=(total.max(1)) {}
                        p { small { (amount(step, step.done)) " of " (amount(step, total)) } }
                    }
                    None => {
                        progress aria-label="Progress" {}
                        p { small { @if let Some(step) = step { (amount(step, step.done)) } @else { "Asking the members" } } }
                    }
                }
            }
            form.actions method="post" action={ "stop/" (job) } { button.plain { "Stop" } }
            noscript { meta http-equiv="refresh" content="1"; }
        }
    }
}

/// The browser keeps nothing of what is typed, and sends none of it to a spelling service.
pub(crate) fn post(action: &str, inner: Markup) -> Markup {
    html! { form method="post" action=(action) autocomplete="off" spellcheck="false" { (inner) } }
}

/// A form that changes something. Sent twice, it is carried out once.
pub(crate) fn post_once(action: &str, inner: Markup) -> Markup {
    post(action, html! { input type="hidden" name=(ONCE.0) value=(rand::random::<u64>()); (inner) })
}

pub(crate) fn hidden(Field(name, _): Field, value: &str) -> Markup {
    html! { input type="hidden" name=(name) value=(value); }
}

/// A form that is one button.
pub(crate) fn button(action: &str, values: &[(Field, &str)], label: &str) -> Markup {
    let inner = html! {
        @for (field, value) in values { (hidden(*field, value)) }
        button.plain { (label) }
    };
    post_once(action, inner)
}

/// What a form's fields are filled with.
#[derive(Clone, Copy)]
pub(crate) struct Inputs<'a>(pub(crate) &'a Form);

impl Inputs<'_> {
    pub(crate) fn line(self, field @ Field(name, label): Field, example: &str) -> Markup {
        html! { label { span { (label) } input name=(name) value=[self.0.get(field)] placeholder=(example); } }
    }

    /// The same for a field that must be filled in before its form is sent.
    pub(crate) fn required(self, field @ Field(name, label): Field, example: &str) -> Markup {
        html! { label { span { (label) } input name=(name) value=[self.0.get(field)] placeholder=(example) required; } }
    }

    /// A path on this machine, which can be typed or picked.
    pub(crate) fn path(self, field: Field, example: &str, pick: Pick) -> Markup {
        html! { div.inline { (self.line(field, example)) (pick.button("")) } }
    }

    pub(crate) fn lines(self, field @ Field(name, label): Field, example: &str) -> Markup {
        html! { label { span { (label) } textarea name=(name) rows="2" placeholder=(example) { (self.0.get(field).unwrap_or("")) } } }
    }

    pub(crate) fn tick(self, field @ Field(name, label): Field) -> Markup {
        html! {
            label.tick {
                input type="checkbox" name=(name) checked[self.0.has(field)];
                span { (label) }
            }
        }
    }

    /// Each choice is a value and its label. The first is the usual one.
    pub(crate) fn choice(
        self,
        field @ Field(name, label): Field,
        all: &[(impl AsRef<str>, impl AsRef<str>)],
    ) -> Markup {
        html! {
            label { span { (label) } select name=(name) {
                @for (value, text) in all {
                    @let value = value.as_ref();
                    option value=(value) selected[self.0.get(field) == Some(value)] { (Text(text.as_ref())) }
                }
            } }
        }
    }
}

/// The part of a list that is on this page, and the links to the others.
pub(crate) fn paged(at: &At, all: usize) -> (Range<usize>, Markup) {
    paged_by(at, all, ROWS)
}

pub(crate) fn paged_by(at: &At, all: usize, rows: usize) -> (Range<usize>, Markup) {
    let last = all.saturating_sub(1) / rows;
    let page = at.page.min(last);
    let shown = page * rows..all.min((page + 1) * rows);
    let link = |page: usize| format!("{}?page={}#list", at.path, page + 1);
    let pager = html! {
        @if last > 0 {
            nav.pager aria-label="Pages" {
                span { (number(shown.start + 1)) " to " (number(shown.end)) " of " (number(all)) }
                @if page > 0 { a href=(link(0)) { "First" } a rel="prev" href=(link(page - 1)) { "← Previous" } }
                @if page < last { a rel="next" href=(link(page + 1)) { "Next →" } a href=(link(last)) { "Last" } }
            }
        }
    };
    (shown, pager)
}

/// On a narrow screen each row is a block, whose cells have their headings beside them.
pub(crate) fn table<const N: usize>(
    headings: [&str; N],
    rows: impl Iterator<Item = [Markup; N]>,
) -> Markup {
    let mut rows = rows.peekable();
    html! {
        @if rows.peek().is_none() { p.empty { "None." } } @else {
            table.rows {
                thead { tr { @for heading in headings { th scope="col" { (heading) } } } }
                tbody { @for row in rows { tr {
                    @for (cell, heading) in row.into_iter().zip(headings) { td data-label=(heading) { div { (cell) } } }
                } } }
            }
        }
    }
}

/// A bar for each, out of `most`.
pub(crate) fn bars<'a>(all: impl Iterator<Item = (&'a str, usize)>, most: usize) -> Markup {
    html! {
        table.bars { tbody { @for (label, n) in all { tr {
            th scope="row" { (quoted(label)) }
            td { svg viewBox="0 0 1000 10" preserveAspectRatio="none" aria-hidden="true" {
                rect width=((1000 * n).div_ceil(most.max(1))) height="10" {}
            } }
            td.number { (number(n)) }
        } } } }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_is_bounded_and_inside_its_list_whatever_is_asked() {
        let shown = |all, page| paged(&At { page, ..At::default() }, all).0;
        assert_eq!(shown(100_000, 0), 0..50);
        assert_eq!(shown(100_001, usize::MAX), 100_000..100_001);
        assert_eq!(shown(0, 3), 0..0);
    }
}
