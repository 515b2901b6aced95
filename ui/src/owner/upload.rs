//! Seeing what some files would become, and sending them.

pub(super) mod fields;
pub(super) mod headers;

use std::sync::Arc;

use futures::{FutureExt, future::BoxFuture};
use maud::{Markup, html};
use parking_lot::Mutex;
use tracedoor_api::stream::blocking;
use tracedoor_client::{
    Error, Keyword, Losses, Outdated, UploadOptions,
    import::{Import, Summary},
};
use tracedoor_front::{Front, HomeContext, count, number, size, uploads};

use super::{
    collection::{self, CollectionNames},
    documents::{keywords, listing},
};
use crate::{
    form::{Form, TaskError},
    html::{bars, paged, post, quoted, success, table, title, warnings},
    view::{At, Done, Found, Part, View, Work, done},
};

/// How many documents a preview lists, and how many of each one's keywords.
const LISTED: usize = 100_000;
const KEYWORDS_LISTED: usize = 16;
/// Facts are all alike, and there may be millions.
const FACTS_LISTED: usize = 1000;
const REMARKS_SHOWN: usize = 5;

struct PreviewRow {
    name: String,
    size: u64,
    keywords: Vec<Keyword>,
    /// How many keywords it has in all.
    all: usize,
}

fn first_documents(import: &Import) -> Result<Vec<PreviewRow>, Error> {
    let most = if import.options().facts.is_some() { FACTS_LISTED } else { LISTED };
    let mut listed = Vec::new();
    let outcome = import.for_each(|document| {
        let size = document.content.size();
        let all = document.keywords.len();
        let keywords = document.keywords.into_iter().take(KEYWORDS_LISTED).collect();
        listed.push(PreviewRow { name: document.name, size, keywords, all });
        if listed.len() < most { Ok(()) } else { Err(Error::Cancelled) }
    });
    match outcome {
        Ok(()) | Err(Error::Cancelled) => Ok(listed),
        Err(error) => Err(error),
    }
}

struct Preview {
    form: Form,
    options: UploadOptions,
    /// An upload uses it up. It fails if a file has changed since the preview.
    import: Mutex<Option<Import>>,
    summary: Summary,
    /// Who could read it.
    readers: String,
    warnings: Vec<String>,
    documents: Vec<PreviewRow>,
    /// The first ones' contents, unless whole documents are released.
    facts: Option<Vec<String>>,
    losses: Losses,
}

pub(crate) async fn preview(context: HomeContext, form: Form) -> Done {
    let owner = collection::owner(&context, &form).await?;
    let options = fields::upload_options(&form);
    let (import, mut warnings) = fields::scan(&owner, &form).await?;
    let import = Arc::new(import);
    let losses = owner.losses(&import, options).await?;
    let read = import.clone();
    let read = move || Ok::<_, Error>((first_documents(&read)?, uploads::first_facts(&read)?));
    let (documents, facts) = blocking(read).await?;

    warnings.extend(uploads::scan_warnings(&import));
    warnings.extend(uploads::replace_warning(&import, options));
    warnings.extend(uploads::unmatched(import.summary()));
    warnings.extend(uploads::limits_warnings(&losses.limits));
    let readers = match owner.project() {
        None => "every user".into(),
        project => format!("the readers of {}", CollectionNames::read(&owner).await?.of(project)),
    };
    done(Preview {
        form,
        options,
        summary: import.summary().clone(),
        facts: import.options().facts.is_some().then_some(facts),
        import: Mutex::new(Arc::into_inner(import)),
        readers,
        warnings,
        documents,
        losses,
    })
}

/// Every cell of these facts, each of which is a header and some rows.
fn facts_table(facts: &[String]) -> Markup {
    let reader = |fact: &String| csv::Reader::from_reader(std::io::Cursor::new(fact.clone()));
    let header = facts.first().and_then(|fact| reader(fact).headers().ok().cloned());
    html! {
        div.wide tabindex="0" { table {
            thead { tr { @for name in header.iter().flatten() { th scope="col" { (quoted(name)) } } } }
            @for fact in facts { tbody { @for row in reader(fact).into_records().flatten() {
                tr { @for cell in &row { td { (quoted(cell)) } } }
            } } }
        } }
    }
}

fn outdated_listing(all: &[Outdated], heading: &str, at: &At) -> Markup {
    let (shown, pager) = paged(at, all.len());
    let cells = |one: &Outdated| {
        let listed = match one.keywords.len() {
            0 => html! { small { "This home's journal lacks them" } },
            all => keywords(one.keywords.iter(), all),
        };
        [quoted(&one.name), listed]
    };
    html! { (table(["Document", heading], all[shown].iter().map(cells))) (pager) }
}

impl Preview {
    fn remarks(&self) -> Vec<String> {
        let notes =
            self.summary.notes.iter().map(|it| format!("{}: {}", it.file.display(), it.kind));
        let lines = self.summary.skips.iter().map(uploads::skip_line).chain(notes);
        lines.map(|line| Front::Workbench.text(&line)).collect()
    }

    fn losses(&self, at: &At) -> Markup {
        let Losses { erased, stripped, needs_force, .. } = &self.losses;
        html! {
            @if !erased.is_empty() {
                p #erased .notice.warn { "This also erases " (count(erased.len(), "document")) ". " a href={ (at.path) "/erased" } { "See which" } }
            }
            @if !stripped.is_empty() {
                p #stripped .notice.warn { "This also takes keywords away from " (count(stripped.len(), "document")) ". " a href={ (at.path) "/stripped" } { "See which" } }
            }
            @if *needs_force {
                p.notice.bad { "These files lack over a tenth of the feed. If the rest is to be erased, go back and tick “Erase even over a tenth of the feed”." }
            }
        }
    }

    fn what_a_reader_sees(&self) -> Markup {
        html! {
            section #facts .card {
                h2 { "What a reader will see" @if self.facts.is_some() { small { "the first facts, with a row for each code" } } }
                @match &self.facts {
                    Some(facts) => {
                        (facts_table(facts))
                        p { small { "Facts are pseudonymised, and a rare history can still point to one person." } }
                    }
                    None => p { "Each document whole, with its name and any names, addresses and notes in it." }
                }
                p #code-list { small { @match (self.options.code_list, &self.facts) {
                    (Some(false), _) => "This upload publishes no list of your codes.",
                    (None, None) => "If this collection has a list of your codes, readers also find these files' codes in it.",
                    _ => "Readers also get a list of your codes, with rounded numbers of patients.",
                } } }
            }
        }
    }

    fn widest(&self) -> Markup {
        let Summary { widest, families, documents, .. } = &self.summary;
        html! {
            section #widest .card.half {
                h2 { "Widest keywords" small { "documents that one key opens" } }
                (bars(widest.iter().map(|(keyword, n)| (keyword.as_str(), *n as usize)), *documents as usize))
                @if !families.is_empty() {
                    details {
                        summary { "Widest families" }
                        @for family in families { p { small { (quoted(&uploads::family_line(family))) } } }
                    }
                }
            }
        }
    }

    fn left_out(&self, at: &At) -> Markup {
        let mut by_limits = uploads::left_out(&self.summary);
        by_limits.retain(|line| !self.warnings.contains(line));
        let remarks = self.remarks();
        html! {
            section #skips .card.half {
                h2 { "Left out, and notes" small { (number(self.summary.skipped)) " skipped" } }
                @for line in &by_limits { article { b { (quoted(line)) } } }
                @if remarks.is_empty() { p.empty { "Every file was read." } }
                @for line in remarks.iter().take(REMARKS_SHOWN) { article { (quoted(line)) } }
                @if remarks.len() > REMARKS_SHOWN { a href={ (at.path) "/remarks" } { "All " (number(remarks.len())) } }
            }
        }
    }

    fn can_upload(&self) -> bool {
        !self.losses.needs_force && (self.summary.documents > 0 || !self.losses.erased.is_empty())
    }
}

impl View for Preview {
    fn draw(&self, at: &At) -> Markup {
        let Self { summary, documents, .. } = self;
        let (shown, pager) = paged(at, documents.len());
        let noun = if self.facts.is_some() { "fact" } else { "document" };
        let heading = match summary.documents {
            0 => "These files give no document".into(),
            n => format!("{}, {}", count(n, noun), size(summary.bytes)),
        };
        let cells = |one: &PreviewRow| {
            [
                quoted(&one.name),
                keywords(one.keywords.iter(), one.all),
                html! { span.whole { (size(one.size)) } },
            ]
        };
        let buttons = html! {
            p.actions {
                @if self.can_upload() { button #upload { "Encrypt and upload" } }
                a #change .button.plain href=(at.back) { "Change" }
            }
        };
        html! {
            (title(&heading, &format!("This is a preview of a release to {}. A key for a keyword opens every document under it.", self.readers)))
            (warnings(&self.warnings)) (self.losses(at))
            (post(&at.path, buttons))
            @if summary.documents > 0 { (self.what_a_reader_sees()) (self.widest()) }
            (self.left_out(at))
            @if summary.documents > 0 {
                section #list .card {
                    h2 { "Documents" @if summary.documents > documents.len() as u64 { small { "the first " (number(documents.len())) } } }
                    (table(["Document", "Keywords", "Size"], documents[shown].iter().map(cells))) (pager)
                }
            }
        }
    }

    fn task(&self) -> Option<String> {
        Some(format!("Upload of {}", self.form.get(fields::SOURCE)?))
    }

    fn is_large(&self) -> bool {
        true
    }

    fn confirm(self: Arc<Self>, context: HomeContext, _: Form) -> Option<Work> {
        let upload = async move {
            let used = || {
                TaskError("This preview has been used: press “Change”, and preview again".into())
            };
            let owner = collection::owner(&context, &self.form).await?;
            let import = self.import.lock().take().ok_or_else(used)?;
            let report = owner.upload_as_previewed(import, self.options, &self.losses).await?;
            let mut lead =
                format!("The upload is on the ledger, and {} can find it.", self.readers);
            lead.extend(uploads::code_list_line(&report).map(|line| format!(" {line}")));
            done(Sent {
                heading: uploads::headline(&report.uploaded, self.options),
                lead,
                warnings: uploads::warnings(&report),
                outdated: report.outdated,
            })
        };
        Some(upload.boxed())
    }

    fn part(self: Arc<Self>, _: HomeContext, name: String, at: At) -> BoxFuture<'static, Found> {
        let list = match name.as_str() {
            "erased" => Some(("To be erased", listing(&self.losses.erased, &at, |_| html! {}))),
            "stripped" => {
                Some(("To lose keywords", outdated_listing(&self.losses.stripped, "Loses", &at)))
            }
            "remarks" => {
                let all = self.remarks();
                let (shown, pager) = paged(&at, all.len());
                Some((
                    "Skips and notes",
                    html! { @for line in &all[shown] { article { (quoted(line)) } } (pager) },
                ))
            }
            _ => None,
        };
        let page = |(heading, list)| {
            Part::Page(html! {
                (title(heading, "")) p.actions { a.button.plain href=(at.back) { "← Preview" } }
                section #list .card { (list) }
            })
        };
        std::future::ready(Ok(list.map(page))).boxed()
    }
}

struct Sent {
    heading: String,
    lead: String,
    warnings: Vec<String>,
    outdated: Vec<Outdated>,
}

impl View for Sent {
    fn draw(&self, at: &At) -> Markup {
        html! {
            (success(&self.heading, &self.lead, &self.warnings, "upload"))
            @if !self.outdated.is_empty() {
                section #list .card {
                    h2 { "Still under keywords that this upload does not give" small { (Front::Workbench.text(uploads::OUTDATED_ADVICE)) } }
                    (outdated_listing(&self.outdated, "Keywords", at))
                }
            }
        }
    }
}
