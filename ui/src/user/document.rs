//! One document, fetched when it is looked at and kept nowhere: as a record to read, or as its source.

use maud::{Markup, html};
use tracedoor_api::stream::blocking;
use tracedoor_client::{EventKind, EventStatus, Filter, Keyword, Match};
use tracedoor_front::{HomeContext, count, size};
use tracedoor_import::{DocumentEvents, Event, Examiner, Patient, When};

use crate::{
    codes::chip,
    form::TaskError,
    html::{paged_by, quoted, table, title},
    readable::{
        self, Block, Excerpt, Note,
        outline::{Line, outline},
    },
    view::{At, Found, Part},
};

const MOST_SHOWN: u64 = 8 << 20;
const MOST_IN_MEMORY: u64 = 256 << 20;
/// On each page.
const LINES: usize = 500;
const EVENTS: usize = 100;
/// With more, the notes are likely to be below the window.
const EVENTS_IN_SIGHT: usize = 8;
/// A document with more notes than this shows only their headings at first.
const OPEN_NOTES: usize = 30;
const PATIENTS_NAMED: usize = 5;
const UNREADABLE: &str =
    "This is not text, or is too long to show. Download it, and open it with its own program.";
const CUT: &str = "The notes are too long for one page, so only their start is here. For the rest, see the source, or download the document.";

/// A document among the results, which have the address `at.back`.
pub(super) struct Document<'a> {
    pub(super) found: &'a Match,
    /// Its place in the answer.
    pub(super) place: usize,
    pub(super) context: &'a HomeContext,
    pub(super) at: &'a At,
}

impl Document<'_> {
    async fn read(&self) -> Result<Vec<u8>, TaskError> {
        let user = self.context.user()?;
        Ok(user.read(self.found).await?)
    }

    /// What `read` makes of its name and its content, unless it is too long to show.
    async fn parse<T: Send + 'static>(
        &self,
        read: impl FnOnce(&str, &[u8]) -> T + Send + 'static,
    ) -> Result<Option<T>, TaskError> {
        if self.found.size > MOST_SHOWN {
            return Ok(None);
        }
        let name = self.found.name.clone();
        let bytes = self.read().await?;
        Ok(Some(blocking(move || read(&name, &bytes)).await))
    }

    /// `other` is the name and the label of its other page.
    fn page(&self, [other, label]: [&str; 2], body: Markup) -> Part {
        let Match { name, owner, size: bytes, .. } = self.found;
        let address = |part| format!("{}/{part}-{}", self.at.back, self.place);
        Part::Page(html! {
            (title(name, &format!("{} · {}", owner.as_str(), size(*bytes))))
            p.actions {
                a.button.plain href=(self.at.back) { "← Results" }
                a.button.plain id=(other) href=(address(other)) { (label) }
                a.button.plain href=(address("file")) { "Download" }
            }
            (body)
        })
    }

    pub(super) async fn file(&self) -> Found {
        if self.found.size > MOST_IN_MEMORY {
            let most = size(MOST_IN_MEMORY);
            let step = "go back, and save the results in a folder";
            return Err(TaskError(format!("This document is larger than {most}: {step}")));
        }
        Ok(Some(Part::File { name: self.found.name.clone(), bytes: self.read().await? }))
    }

    pub(super) async fn source(&self) -> Found {
        let lines = self.parse(outline).await?.flatten();
        Ok(Some(
            self.page(["document", "Show the record"], outline_card(lines.as_deref(), self.at)),
        ))
    }

    /// The events that have one of the search's `keywords` come first.
    pub(super) async fn record(&self, keywords: &[Option<Keyword>], filter: &Filter) -> Found {
        let columns = [&filter.patient_column, &filter.date_column].map(Clone::clone);
        let [patient_column, date_column] = columns;
        let mut examiner = Examiner::new(keywords, patient_column, date_column);
        let read = move |name: &str, bytes: &[u8]| {
            let mut found = examiner.events(name, bytes, true);
            found.events.retain(says_something);
            found.events.sort_by_key(|it| (it.under.is_empty(), it.date));
            let excerpt = Excerpt::of(readable::notes(name, bytes));
            // A row's other columns are as much the record as its event is.
            let needs_fields =
                name.ends_with(".csv") || (found.events.is_empty() && excerpt.notes.is_empty());
            (found, excerpt, needs_fields.then(|| outline(name, bytes)))
        };
        let body = match self.parse(read).await? {
            None => outline_card(None, self.at),
            Some((found, Excerpt { notes, is_cut }, fields)) => html! {
                @if is_cut { p #cut .notice { (CUT) } }
                @if found.events.len() > EVENTS_IN_SIGHT && !notes.is_empty() {
                    p.notice { "Below its events, this document has " a href={ (self.at.path) "#notes" } { (count(notes.len(), "note")) } "." }
                }
                (events_card(&found, self.at))
                (self.notes(&notes))
                @if is_cut { p.notice { (CUT) } }
                @if let Some(lines) = fields { (outline_card(lines.as_deref(), self.at)) }
            },
        };
        Ok(Some(self.page(["source", "Show the source"], body)))
    }

    fn notes(&self, notes: &[Note]) -> Markup {
        let mut attachments = 0..;
        let mut next = || {
            format!(
                "{}/attachment-{}-{}",
                self.at.back,
                attachments.next().unwrap_or(0),
                self.place
            )
        };
        html! {
            @for (n, Note { heading, blocks }) in notes.iter().enumerate() {
                details.card.note id=[(n == 0).then_some("notes")] open[notes.len() <= OPEN_NOTES] {
                    summary { @if heading.is_empty() { "Note" } @else { (quoted(heading)) } }
                    @for one in blocks { (block(one, &mut next)) }
                }
            }
        }
    }

    /// The attachments are numbered in the order in which the record shows them.
    pub(super) async fn attachment(&self, number: usize) -> Found {
        let notes = self.parse(readable::notes).await?.unwrap_or_default();
        let mut all = notes.into_iter().flat_map(|note| note.blocks).filter_map(|block| {
            let Block::Attachment { media_type, bytes } = block else { return None };
            // The document's author must not choose a name that the machine would run.
            let known = ["pdf", "png", "jpeg", "gif", "tiff", "rtf"];
            let ending = known.into_iter().find(|it| media_type.ends_with(it)).unwrap_or("bin");
            Some(Part::File { name: format!("attachment.{ending}"), bytes })
        });
        Ok(all.nth(number))
    }
}

fn lines(text: &str) -> Markup {
    html! { @for (n, line) in text.lines().enumerate() { @if n > 0 { br; } (quoted(&line.replace('\t', "    "))) } }
}

fn block(block: &Block, next_attachment: &mut impl FnMut() -> String) -> Markup {
    html! {
        @match block {
            Block::Heading(text) => h3 { (lines(text)) },
            Block::Text(text) => p { (lines(text)) },
            Block::List(items) => ul { @for item in items { li { (lines(item)) } } },
            Block::Table(rows) => div.scrolls tabindex="0" { table { tbody {
                @for row in rows { tr { @for cell in row {
                    @if cell.is_heading { th colspan=(cell.columns) rowspan=(cell.rows) { (lines(&cell.text)) } }
                    @else { td colspan=(cell.columns) rowspan=(cell.rows) { (lines(&cell.text)) } }
                } } }
            } } },
            Block::Attachment { media_type, bytes } => p {
                a href=(next_attachment()) { "Download the attachment" } " "
                small { (quoted(media_type)) ", " (size(bytes.len() as u64)) }
            },
        }
    }
}

fn outline_card(all: Option<&[Line]>, at: &At) -> Markup {
    let Some(all) = all else { return html! { section.card { p.empty { (UNREADABLE) } } } };
    let (shown, pager) = paged_by(at, all.len(), LINES);
    html! {
        section #list .card.outline {
            @for Line { depth, label, text } in &all[shown] {
                div class={ "d" (depth) } { @if !label.is_empty() { b { (quoted(label)) } } span { (lines(text)) } }
            }
            (pager)
        }
    }
}

/// Every reading of a date that could be either way round.
pub(super) fn when(date: When) -> String {
    match date {
        When::Unknown => "No date".into(),
        When::Ambiguous => "Unclear".into(),
        _ => Vec::from_iter(date.readings().map(|date| date.to_string())).join(" or "),
    }
}

/// A note or an attachment can come with an event that has nothing in it.
fn says_something(event: &Event) -> bool {
    !event.codes.is_empty() || event.value.is_some() || event.kind != EventKind::Other
}

fn patient(patient: &Patient) -> String {
    let sex = patient.sex().map(|sex| format!(", {sex}")).unwrap_or_default();
    let born = patient.birth_year().map(|year| format!(", born {year}")).unwrap_or_default();
    format!("Patient/{}{sex}{born}", patient.id)
}

fn events_card(DocumentEvents { events, patients, .. }: &DocumentEvents, at: &At) -> Markup {
    let (shown, pager) = paged_by(at, events.len(), EVENTS);
    let cells = |event: &Event| {
        let display = event.codes.iter().find_map(|code| code.display.as_deref());
        let whose = event.patient.as_ref().filter(|_| patients.len() > 1);
        let value = event.value.as_ref();
        [
            html! {
                time { (when(event.date)) }
                @if let Some(days) = event.shifted { br; small { "moved by up to " (count(days, "day")) } }
            },
            html! { span.whole { (event.kind.as_str()) } },
            html! {
                span {
                    @if event.status != EventStatus::Done { span.pill.warn { (event.status) } " " }
                    (quoted(display.unwrap_or(if event.codes.is_empty() { "No code: see the notes, or the source" } else { "" }))) " "
                    @for code in &event.codes {
                        // A later code may be the result, such as "Not detected".
                        @let own = code.display.as_deref().filter(|own| Some(*own) != display);
                        (chip(code.system.as_deref().unwrap_or(""), &code.code, own.unwrap_or("")))
                    }
                    @if !event.under.is_empty() { span.pill.good { "searched for" } }
                }
                @if let Some(whose) = whose { br; small { (quoted(&format!("Patient/{}", whose.id))) } }
            },
            html! { @if let Some(value) = value { span { (value) " " (quoted(value.unit.as_deref().unwrap_or(""))) } } },
        ]
    };
    html! {
        @if !events.is_empty() {
            section #events .card {
                h2 {
                    (count(events.len(), "event"))
                    small {
                        @if patients.len() > PATIENTS_NAMED { (count(patients.len(), "patient")) }
                        @else { (quoted(&Vec::from_iter(patients.iter().map(patient)).join("; "))) }
                    }
                }
                (table(["Date", "Kind", "What", "Value"], events[shown].iter().map(cells))) (pager)
            }
        }
    }
}
