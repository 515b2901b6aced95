//! The form of an upload, and the options that it gives.

use maud::{Markup, html};
use tracedoor_api::stream::blocking;
use tracedoor_client::{
    Keyword, Owner, Release, UploadOptions,
    import::{self, Import, PatientList},
};
use tracedoor_front::{HomeContext, count, uploads};

use super::headers::SUGGESTIONS;
use crate::{
    form::{Field, Form, TaskError},
    html::{Inputs, post, title},
    keyword_box::KeywordBox,
    owner::collection::{self, COLLECTION, Purpose},
    pages::{Drawn, PageRequest},
    picker::Pick,
};

pub(super) const SOURCE: Field = Field("source", "Folder or file");
pub(super) const ENCODING: Field = Field("encoding", "Encoding");
const COLUMNS: Field = Field("columns", "Tables' keyword columns");
const KEYWORDS: Field = Field("keywords", "Keywords for every document");
const EXCLUDE: Field = Field("exclude", "Keywords for no document");
const PATIENT_COLUMN: Field = Field("patient_column", "Tables' patient column");
const DATE_COLUMN: Field = Field("date_column", "Tables' date column");
const PATIENT_BASE: Field = Field("patient_base", "Patients' base URL");
const MANIFEST: Field = Field("manifest", "Manifest");
const PARENTS: Field = Field("parents", "Table of codes' parents");
const SPLIT: Field = Field("split", "Make a document of each resource of a Bundle");
const OMOP: Field = Field("omop", "Read as OMOP tables");
const FAMILIES: Field = Field("families", "Add code families, such as E11*");
const WORDS: Field = Field("words", "Add each word of a display text");
const INSIDE: Field = Field("look_inside", "Read files that have keywords given");

const FACTS: Field = Field(
    "facts",
    "Release facts only: coded events under pseudonyms, and nothing else of the files",
);
const SHIFT: Field = Field("shift_dates", "Shift dates by up to");
const WITHHOLD: Field = Field("withhold", "Withheld codes");
const ONLY_PATIENTS: Field = Field("only_patients", "Consenting patients");
const CODE_LIST: Field = Field("code_list", "Code list");
const WIDEN: Field = Field("widen", "Release more than before");

const FEED: Field = Field("feed", "Feed");
const KEY_COLUMN: Field = Field("key_column", "Tables' key column");
const REPLACE: Field = Field("replace", "Erase what these files gave before and give no longer");
const REINDEX: Field = Field("reindex", "Leave each document just the keywords that it gets now");
const FORCE: Field = Field("force", "Erase even over a tenth of the feed");

const CODE_LISTS: [(&str, &str); 3] =
    [("", "With facts, or if there is one"), ("yes", "Publish one"), ("no", "Publish none")];

pub(crate) async fn page(PageRequest { context, mut form, query, .. }: PageRequest) -> Drawn {
    let mut listed_patients = None;
    if form == Form::default() {
        form.push(COLLECTION, query.get(COLLECTION).unwrap_or_default());
        listed_patients = fill_in_limits(&context, &mut form).await;
    }
    let inputs = Inputs(&form);
    let inner = html! {
        section.card { div.fields {
            (inputs.path(SOURCE, "~/exports/2026-11", Pick::Either))
            (collection::field(&context, &form, Purpose::Upload).await)
        } }
        (reading(inputs)) (releasing(inputs, listed_patients)) (updating(inputs))
        p.actions { button #preview { "Preview" } small { "Nothing is uploaded yet." } }
    };
    Ok(html! {
        (title("Upload records", "FHIR, HL7 v2, C-CDA, DICOM, OMOP, tables and workbooks, also within gzip and ZIP. They are encrypted on this machine."))
        (post("upload", inner))
    })
}

/// Fills in what the chosen collection remembers, and gives the length of its list of patients. It is
/// only a convenience: the preview holds the upload against the limits, and says why it cannot.
async fn fill_in_limits(context: &HomeContext, form: &mut Form) -> Option<usize> {
    let owner = collection::owner(context, form).await.ok()?;
    if !form.has(COLLECTION) && !owner.contributions().await.ok()?.is_empty() {
        return None;
    }
    let limits = owner.limits().await.ok()?;
    if limits.facts {
        form.push(FACTS, "on");
    }
    if let Some(days) = limits.shift_dates.filter(|days| limits.facts && *days > 0) {
        form.push(SHIFT, &days.to_string());
    }
    let line = |code| KeywordBox::line_for(code) + "\n";
    form.push(WITHHOLD, &String::from_iter(limits.withhold.iter().map(line)));
    limits.only_patients.map(|list| list.len())
}

/// A field that suggests the names in the headers, once those are shown.
fn column(Inputs(form): Inputs, field @ Field(name, label): Field) -> Markup {
    html! { label { span { (label) } input name=(name) value=[form.get(field)] placeholder="Optional" list=(SUGGESTIONS); } }
}

fn has_any(Inputs(form): Inputs, fields: &[Field]) -> bool {
    fields.iter().any(|field| form.has(*field))
}

fn reading(inputs: Inputs) -> Markup {
    let more = [KEYWORDS, EXCLUDE, PATIENT_BASE, MANIFEST, PARENTS, ENCODING, WORDS, INSIDE];
    html! {
        section.card {
            h2 { "How to read it" }
            (inputs.tick(OMOP)) (inputs.tick(SPLIT)) (inputs.tick(FAMILIES))
            div.fields {
                (inputs.lines(COLUMNS, "One on each line")) (column(inputs, PATIENT_COLUMN)) (column(inputs, DATE_COLUMN))
            }
            p.actions { button #show-headers .plain type="button" { "Show the tables' columns" } }
            div #headers aria-live="polite" {}
            details #more open[has_any(inputs, &more)] {
                summary { "More" }
                div.fields {
                    (inputs.lines(KEYWORDS, "One on each line")) (inputs.lines(EXCLUDE, "One on each line"))
                    (inputs.line(PATIENT_BASE, "https://fhir.example.org"))
                    (inputs.path(MANIFEST, "Its path", Pick::File)) (inputs.path(PARENTS, "Its path", Pick::File)) (inputs.line(ENCODING, "Unicode or Windows-1252"))
                }
                (inputs.tick(WORDS)) (inputs.tick(INSIDE))
            }
        }
    }
}

fn releasing(inputs: Inputs, listed_patients: Option<usize>) -> Markup {
    html! {
        section.card {
            h2 { "What to release" small { "A collection remembers these limits, and its shift never changes." } }
            (inputs.tick(FACTS))
            div.fields.pairs {
                (inputs.line(SHIFT, "Days, such as 30")) (inputs.choice(CODE_LIST, &CODE_LISTS))
                div.inline { (inputs.lines(WITHHOLD, "One on each line, such as F20*")) (Pick::File.button("@")) }
                (inputs.path(ONLY_PATIENTS, "A file of their ids", Pick::File))
            }
            @if let Some(patients) = listed_patients {
                p { small { "The last upload had a list of " (count(patients, "consenting patient")) ", so choose that file again." } }
            }
            (inputs.tick(WIDEN))
        }
    }
}

fn updating(inputs: Inputs) -> Markup {
    html! {
        section.card {
            h2 { "What becomes of earlier uploads" }
            (inputs.tick(REPLACE)) (inputs.tick(REINDEX))
            details #feeding open[has_any(inputs, &[FEED, KEY_COLUMN, FORCE])] {
                summary { "Keep a feed current" }
                div.fields { (inputs.line(FEED, "Its name, such as ehr")) (column(inputs, KEY_COLUMN)) }
                (inputs.tick(FORCE))
            }
        }
    }
}

fn keywords(
    form: &Form,
    field: Field,
    warnings: &mut Vec<String>,
) -> Result<Vec<Keyword>, TaskError> {
    let read = KeywordBox::read(form, field)?;
    warnings.extend(read.warnings);
    Ok(read.keywords)
}

/// It reads the files that the fields name, so it blocks.
fn import_options(form: &Form) -> Result<(import::Options, Vec<String>), TaskError> {
    let mut warnings = Vec::new();
    let mut options = import::Options::default();
    options.columns = form.list(COLUMNS)?;
    options.keywords = keywords(form, KEYWORDS, &mut warnings)?;
    options.exclude = keywords(form, EXCLUDE, &mut warnings)?;
    options.withhold = keywords(form, WITHHOLD, &mut warnings)?;
    uploads::check_withheld(&options.withhold).map_err(|cause| WITHHOLD.wrong(cause))?;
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
    let read = |path: std::path::PathBuf| PatientList::read(&path, form.get(ENCODING));
    options.only_patients = form.path(ONLY_PATIENTS).map(read).transpose()?;
    warnings.dedup();
    Ok((options, warnings))
}

fn release(form: &Form) -> Result<Release, TaskError> {
    let mut release = Release::default();
    let days =
        form.optional(SHIFT).map_err(|_| SHIFT.wrong("give a number of days, such as 30"))?;
    release.facts = form.has(FACTS);
    release.shift_dates = days.unwrap_or(0);
    release.feed = form.text(FEED);
    release.key_column = form.text(KEY_COLUMN);
    Ok(release)
}

pub(super) fn upload_options(form: &Form) -> UploadOptions {
    let mut options = UploadOptions::default();
    options.replace = form.has(REPLACE);
    options.reindex = form.has(REINDEX);
    options.widen = form.has(WIDEN);
    options.force = form.has(FORCE);
    options.code_list = form.get(CODE_LIST).map(|choice| choice == "yes");
    options
}

/// Reads the files through. It also gives the warnings on the lists of codes.
pub(super) async fn scan(owner: &Owner, form: &Form) -> Result<(Import, Vec<String>), TaskError> {
    let source = form.path(SOURCE).ok_or_else(|| SOURCE.wrong("give its path, or browse"))?;
    let release = release(form)?;
    let form = form.clone();
    let (options, warnings) = blocking(move || import_options(&form)).await?;
    Ok((owner.scan(&[source], options, &release).await?, warnings))
}
