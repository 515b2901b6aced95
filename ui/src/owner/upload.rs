//! Choosing files, seeing what they would become, and sending them.

use std::{collections::HashSet, sync::Arc};

use futures::{FutureExt, future::BoxFuture};
use maud::{Markup, html};
use parking_lot::Mutex;
use tracedoor_api::stream::blocking;
use tracedoor_client::{
    Error, Keyword, Outdated, Progress, Stored, UploadOptions,
    import::{self, Import, Summary},
};
use tracedoor_front::{Front, HomeContext, count, number, size, uploads};

use super::documents::{keywords, listing};
use crate::{
    form::{Field, Form, TaskError},
    html::{Inputs, bars, paged, post, quoted, success, table, title, warnings},
    picker::Pick,
    view::{At, Done, Found, Part, View, Work, done},
};

const SOURCE: Field = Field("source", "Folder or file");
const COLUMNS: Field = Field("columns", "Tables' keyword columns");
const KEYWORDS: Field = Field("keywords", "Keywords for every document");
const EXCLUDE: Field = Field("exclude", "Keywords for no document");
const PATIENT_COLUMN: Field = Field("patient_column", "Tables' patient column");
const DATE_COLUMN: Field = Field("date_column", "Tables' date column");
const PATIENT_BASE: Field = Field("patient_base", "Patients' base URL");
const MANIFEST: Field = Field("manifest", "Manifest");
const PARENTS: Field = Field("parents", "Table of codes' parents");
const ENCODING: Field = Field("encoding", "Encoding");
const SPLIT: Field = Field("split", "Make a document of each resource of a Bundle");
const OMOP: Field = Field("omop", "Read as OMOP tables");
const FAMILIES: Field = Field("families", "Add code families, such as E11*");
const WORDS: Field = Field("words", "Add each word of a display text");
const INSIDE: Field = Field("look_inside", "Read files that have keywords given");
const REPLACE: Field = Field("replace", "Erase what these files gave before and give no longer");
const REINDEX: Field = Field("reindex", "Leave each document just the keywords that it gets now");

/// How many documents a preview lists, and how many of each one's keywords.
const LISTED: usize = 100_000;
const KEYWORDS_LISTED: usize = 16;

pub(crate) fn form(form: &Form) -> Markup {
    let inputs = Inputs(form);
    let more =
        [KEYWORDS, EXCLUDE, PATIENT_BASE, MANIFEST, PARENTS, ENCODING, WORDS, INSIDE, REINDEX];
    let inner = html! {
        section.card { (inputs.path(SOURCE, "~/exports/2026-11", Pick::Either)) }
        section.card {
            h2 { "How to read it" }
            (inputs.tick(SPLIT)) (inputs.tick(OMOP)) (inputs.tick(FAMILIES)) (inputs.tick(REPLACE))
            div.fields {
                (inputs.lines(COLUMNS, "One on each line")) (inputs.line(PATIENT_COLUMN, "Optional")) (inputs.line(DATE_COLUMN, "Optional"))
            }
            details open[more.into_iter().any(|field| form.has(field))] {
                summary { "More" }
                div.fields {
                    (inputs.lines(KEYWORDS, "One on each line")) (inputs.lines(EXCLUDE, "One on each line"))
                    (inputs.line(PATIENT_BASE, "https://fhir.example.org"))
                    (inputs.path(MANIFEST, "Its path", Pick::File)) (inputs.path(PARENTS, "Its path", Pick::File)) (inputs.line(ENCODING, "Unicode or Windows-1252"))
                }
                (inputs.tick(WORDS)) (inputs.tick(INSIDE)) (inputs.tick(REINDEX))
            }
        }
        p.actions { button #preview { "Preview" } small { "Nothing is uploaded yet." } }
    };
    html! {
        (title("Upload records", "FHIR, HL7 v2, C-CDA, DICOM, tables and workbooks, also within gzip and ZIP. They are encrypted on this machine."))
        (post("upload", inner))
    }
}

fn scan(form: &Form, progress: &Progress) -> Result<Import, TaskError> {
    let source = form.path(SOURCE).ok_or_else(|| SOURCE.wrong("give its path, or browse"))?;
    let mut options = import::Options::default();
    options.columns = form.list(COLUMNS)?;
    options.keywords = form.list(KEYWORDS)?;
    options.exclude = form.list(EXCLUDE)?;
    options.encoding = form.text(ENCODING);
    options.patient_column = form.text(PATIENT_COLUMN);
    options.date_column = form.text(DATE_COLUMN);
    options.manifest = form.path(MANIFEST);
    options.parents = form.path(PARENTS);
    options.split = form.has(SPLIT);
    options.omop = form.has(OMOP);
    options.families = form.has(FAMILIES);
    options.words = form.has(WORDS);
    options.look_inside = form.has(INSIDE);
    options.patient_base = form.text(PATIENT_BASE);
    Ok(progress.scan(&[source], &options)?)
}

struct PreviewRow {
    name: String,
    size: u64,
    keywords: Vec<Keyword>,
    /// How many keywords it has in all.
    all: usize,
}

fn first_documents(import: &Import) -> Result<Vec<PreviewRow>, TaskError> {
    let mut listed = Vec::new();
    let outcome = import.for_each(|document| {
        let size = document.content.size();
        let all = document.keywords.len();
        let keywords = document.keywords.into_iter().take(KEYWORDS_LISTED).collect();
        listed.push(PreviewRow { name: document.name, size, keywords, all });
        if listed.len() < LISTED { Ok(()) } else { Err(Error::Cancelled) }
    });
    match outcome {
        Ok(()) | Err(Error::Cancelled) => Ok(listed),
        Err(error) => Err(error.into()),
    }
}

struct Preview {
    form: Form,
    /// An upload uses it up. It fails if a file has changed since the preview.
    import: Mutex<Option<Import>>,
    summary: Summary,
    documents: Vec<PreviewRow>,
    /// What a replacement would erase.
    doomed: Option<Vec<Stored>>,
}

/// What replacing would erase now.
async fn doomed(context: &HomeContext, form: &Form) -> Result<Vec<Stored>, TaskError> {
    let owner = context.owner()?;
    let form = form.clone();
    let progress = context.options.progress.clone();
    let import = blocking(move || scan(&form, &progress)).await?;
    Ok(owner.would_replace(import).await?.erased)
}

pub(crate) async fn preview(context: HomeContext, form: Form) -> Done {
    let typed = form.clone();
    let progress = context.options.progress.clone();
    let read = move || scan(&typed, &progress).and_then(|it| Ok((first_documents(&it)?, it)));
    let (documents, import) = blocking(read).await?;
    let doomed = if form.has(REPLACE) { Some(doomed(&context, &form).await?) } else { None };
    let summary = import.summary().clone();
    done(Preview { form, import: Mutex::new(Some(import)), summary, documents, doomed })
}

impl Preview {
    fn remarks(&self) -> Vec<String> {
        let notes =
            self.summary.notes.iter().map(|it| format!("{}: {}", it.file.display(), it.kind));
        let lines = self.summary.skips.iter().map(uploads::skip_line).chain(notes);
        lines.map(|line| Front::Workbench.text(&line)).collect()
    }
}

impl View for Preview {
    fn draw(&self, at: &At) -> Markup {
        const SHOWN: usize = 5;
        let Self { summary, documents, doomed, .. } = self;
        let remarks = self.remarks();
        let (shown, pager) = paged(at, documents.len());
        let erases = doomed.as_ref().map_or(0, Vec::len);
        let heading = match summary.documents {
            0 => uploads::NOTHING.into(),
            n => format!("{}, {}", count(n, "document"), size(summary.bytes)),
        };
        let cells = |one: &PreviewRow| {
            [
                quoted(&one.name),
                keywords(one.keywords.iter(), one.all),
                html! { span.whole { (size(one.size)) } },
            ]
        };
        let widest = summary.widest.iter().map(|(keyword, n)| (keyword.as_str(), *n as usize));
        let buttons = html! {
            p.actions {
                @if summary.documents > 0 || erases > 0 { button #upload { "Encrypt and upload" } }
                a.button.plain href=(at.back) { "Change" }
            }
        };
        html! {
            (title(&heading, "This is a preview. A key for a keyword opens every document under it."))
            (warnings(uploads::scan_warning(summary).as_slice()))
            @if erases > 0 {
                p.notice.warn { "This also erases " (count(erases, "document")) ". " a href={ (at.path) "/erased" } { "List them" } }
            }
            (post(&at.path, buttons))
            section #widest .card.half {
                h2 { "Widest keywords" small { "documents that one key opens" } }
                (bars(widest, summary.documents as usize))
                @if !summary.families.is_empty() {
                    details {
                        summary { "Widest families" }
                        @for family in &summary.families { p { small { (quoted(&uploads::family_line(family))) } } }
                    }
                }
            }
            section #skips .card.half {
                h2 { "Skips and notes" small { (number(summary.skipped)) " skipped" } }
                @if remarks.is_empty() { p.empty { "Every file was read." } }
                @for line in remarks.iter().take(SHOWN) { article { (quoted(line)) } }
                @if remarks.len() > SHOWN { a href={ (at.path) "/remarks" } { "All " (number(remarks.len())) } }
            }
            section #list .card {
                h2 { "Documents" @if summary.documents > documents.len() as u64 { small { "the first " (number(documents.len())) } } }
                (table(["Document", "Keywords", "Size"], documents[shown].iter().map(cells))) (pager)
            }
        }
    }

    fn task(&self) -> Option<String> {
        Some(format!("Upload of {}", self.form.get(SOURCE)?))
    }

    fn is_large(&self) -> bool {
        true
    }

    fn confirm(self: Arc<Self>, context: HomeContext, _: Form) -> Option<Work> {
        let upload = async move {
            if let Some(shown) = &self.doomed {
                let shown: HashSet<_> = shown.iter().map(|one| one.id).collect();
                if doomed(&context, &self.form).await?.iter().any(|one| !shown.contains(&one.id)) {
                    let more = "This would now erase more than the preview showed: preview again";
                    return Err(TaskError(more.into()));
                }
            }
            let used =
                || TaskError("This preview has been used: go back, and preview again".into());
            let owner = context.owner()?;
            let import = self.import.lock().take().ok_or_else(used)?;
            let mut options = UploadOptions::default();
            options.replace = self.doomed.is_some();
            options.reindex = self.form.has(REINDEX);
            let report = owner.upload_and_report(import, options).await?;
            let heading = uploads::headline(&report.uploaded, options);
            done(Sent { heading, warnings: uploads::warnings(&report), outdated: report.outdated })
        };
        Some(upload.boxed())
    }

    fn part(self: Arc<Self>, _: HomeContext, name: String, at: At) -> BoxFuture<'static, Found> {
        let list = match (name.as_str(), &self.doomed) {
            ("erased", Some(doomed)) => Some(("To be erased", listing(doomed, &at))),
            ("remarks", _) => {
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
    warnings: Vec<String>,
    outdated: Vec<Outdated>,
}

impl View for Sent {
    fn draw(&self, at: &At) -> Markup {
        let (shown, pager) = paged(at, self.outdated.len());
        let cells =
            |one: &Outdated| [quoted(&one.name), keywords(one.keywords.iter(), one.keywords.len())];
        html! {
            (success(&self.heading, "The upload is on the ledger, and users can find it.", &self.warnings, "upload"))
            @if !self.outdated.is_empty() {
                section #list .card {
                    h2 { "Still under keywords that this upload does not give" small { (Front::Workbench.text(uploads::OUTDATED_ADVICE)) } }
                    (table(["Document", "Keywords"], self.outdated[shown].iter().map(cells))) (pager)
                }
            }
        }
    }
}
