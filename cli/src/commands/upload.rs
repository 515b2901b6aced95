use std::{
    io::{self, Write},
    num::NonZero,
    path::PathBuf,
};

use anyhow::Result;
use clap::Args;
use indicatif::HumanCount;
use serde_json::{Value, json};
use tracedoor_client::{
    Keyword, Owner, UploadOptions,
    import::{Import, Options, Summary},
};

use super::documents;
use crate::{
    args::Common,
    output::{self, DIM, Text, Unit, count},
};

/// How many files' skips and notes are shown. `--json` has them all.
const SHOWN: usize = 10;

/// Encrypt and upload documents (with an owner's home)
///
/// It reads FHIR JSON and NDJSON, CSV and TSV tables, and any other file. Everything is checked
/// before anything is sent. Running it again adds only what is missing.
#[derive(Args)]
#[command(after_help = "Examples:
  tracedoor upload fhir-export/
  tracedoor upload conditions.csv --columns code,description --dry-run
  tracedoor upload this-month/ --replace --copies 2
  tracedoor upload scan.pdf --keyword Patient/123")]
pub(crate) struct Upload {
    /// Files, or folders to read through
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Make a document of each resource of a FHIR Bundle
    #[arg(long)]
    split: bool,
    /// Make a document of each row of a table, with these columns' cells as keywords
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    columns: Vec<String>,
    /// A table of `path` and `keywords`, with `;` between keywords
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
    /// Add a keyword to every document
    #[arg(long = "keyword", value_name = "K")]
    keywords: Vec<Keyword>,
    /// Give no document this keyword
    #[arg(long, value_name = "K")]
    exclude: Vec<Keyword>,
    /// Also index each word of a display text or cell
    #[arg(long)]
    words: bool,
    /// The code page of text that is not Unicode or Windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Also erase what files of these names gave before and give no longer, keywords included
    #[arg(long)]
    replace: bool,
    /// Fail, before committing a segment, unless this many storage servers have it
    #[arg(long, value_name = "N", default_value = "1")]
    copies: NonZero<usize>,
    /// Only print the documents and their keywords, which needs no home and no network. With
    /// --replace, print what would be erased instead
    #[arg(long)]
    dry_run: bool,
}

impl Upload {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        if self.dry_run && !self.replace {
            return rehearse(common, &self.scan()?);
        }
        let owner = Owner::new(&common.home()?, &common.options())?;
        let (import, mut options) = (self.scan()?, UploadOptions::default());
        if self.dry_run {
            return rehearse_replacing(common, &owner, import).await;
        }
        (options.replace, options.copies) = (self.replace, self.copies);
        let summary = import.summary().clone();
        let bar = output::progress("Uploading", Unit::Bytes, Some(summary.bytes));
        let uploaded = owner.upload_with(import, options, move |bytes| bar.inc(bytes)).await;
        let done = output::naming_liars(owner.network(), uploaded)?;

        if done.unchecked > 0 {
            output::warn(format_args!(
                "this home's journal lacks {} from earlier uploads; to set their keywords anew, upload with --replace",
                count(done.unchecked, "document")
            ));
        }
        if done.single_copies > 0 {
            output::warn(format_args!(
                "only one storage server took {}; keep your originals until `tracedoor status` shows another that is up to date",
                count(done.single_copies, "segment")
            ));
        }
        let mut value = summary_json(&summary, done.added);
        (value["single_copies"], value["erased"]) = (done.single_copies.into(), done.erased.into());
        (value["updated"], value["unchanged"]) = (done.updated.into(), done.unchanged.into());
        output::print(common, &value, |out| {
            write!(out, "Added {}", count(done.added, "document"))?;
            let updated = if self.replace { "changed keywords" } else { "gained keywords" };
            let others = [
                (done.updated, updated),
                (done.unchanged, "there already"),
                (done.erased, "erased"),
            ];
            for (n, how) in others {
                if n > 0 {
                    write!(out, "; {} {how}", HumanCount(n))?;
                }
            }
            writeln!(out, ".")?;
            describe(out, &summary)
        })
    }

    fn scan(&self) -> Result<Import> {
        let mut options = Options::default();
        (options.split, options.words) = (self.split, self.words);
        options.columns = self.columns.clone();
        (options.keywords, options.exclude) = (self.keywords.clone(), self.exclude.clone());
        (options.manifest, options.encoding) = (self.manifest.clone(), self.encoding.clone());
        let bar = output::progress("Reading", Unit::Bytes, None);
        Ok(Import::scan(&self.paths, &options, &|read| bar.set_position(read))?)
    }
}

async fn rehearse_replacing(common: &Common, owner: &Owner, import: Import) -> Result<()> {
    let summary = import.summary().clone();
    let plan = output::naming_liars(owner.network(), owner.would_replace(import).await)?;
    let mut value = summary_json(&summary, plan.added);
    (value["erased"], value["erasures"]) = (plan.erased.len().into(), json!(plan.erased));
    output::print(common, &value, |out| {
        documents::list(out, &plan.erased)?;
        let [erased, added] = [plan.erased.len() as u64, plan.added].map(|n| count(n, "document"));
        writeln!(out, "Would erase {erased}, and add {added}.")?;
        describe(out, &summary)
    })
}

/// Prints each document as it is read: there may be millions.
fn rehearse(common: &Common, import: &Import) -> Result<()> {
    let (summary, mut separator) = (import.summary(), "");
    let mut out = io::BufWriter::new(anstream::stdout().lock());
    if common.json {
        let mut opening = Vec::new();
        output::write_json(&mut opening, &summary_json(summary, summary.documents))?;
        opening.pop();
        out.write_all(&[&opening[..], br#","documents":["#].concat())?;
    }
    import.for_each(|document| -> Result<()> {
        let keywords: Vec<_> = document.keywords.iter().map(|k| k.as_str().to_owned()).collect();
        let (name, size) = (document.name.clone(), document.content.size());
        if common.json {
            let id = document.into_id()?;
            out.write_all(std::mem::replace(&mut separator, ",").as_bytes())?;
            output::write_json(
                &mut out,
                &json!({"id": id, "name": name, "size": size, "keywords": keywords}),
            )?;
        } else {
            writeln!(out, "{} {DIM}({}){DIM:#}", Text(&name), output::size(size))?;
            keywords.iter().try_for_each(|keyword| writeln!(out, "    {}", Text(keyword)))?;
        }
        Ok(())
    })?;
    if common.json {
        writeln!(out, "]}}")?;
    } else {
        writeln!(
            out,
            "Would upload {} ({}).",
            count(summary.documents, "document"),
            output::size(summary.bytes)
        )?;
        describe(&mut out, summary)?;
    }
    Ok(out.flush()?)
}

fn summary_json(summary: &Summary, added: u64) -> Value {
    let skips = summary.skips.iter().map(|skip| {
        let (file, reason) = (skip.file.to_string_lossy(), skip.reason.to_string());
        json!({"file": file, "reason": reason, "count": skip.count, "names": skip.names})
    });
    let notes = summary
        .notes
        .iter()
        .map(|n| json!({"file": n.file.to_string_lossy(), "note": n.kind.to_string()}));
    let widest =
        summary.widest.iter().map(|(keyword, n)| json!({"keyword": keyword, "documents": n}));
    json!({
        "added": added,
        "skipped": summary.skipped,
        "skips": Value::from_iter(skips),
        "notes": Value::from_iter(notes),
        "widest": Value::from_iter(widest),
    })
}

fn describe(out: &mut dyn Write, summary: &Summary) -> io::Result<()> {
    let more = |out: &mut dyn Write, all: usize| match all.saturating_sub(SHOWN) {
        0 => Ok(()),
        more => writeln!(out, "  and {more} more, which --json lists"),
    };
    if !summary.skips.is_empty() {
        writeln!(out, "Skipped {}:", HumanCount(summary.skipped))?;
    }
    for skip in summary.skips.iter().take(SHOWN) {
        let line = match (skip.count, skip.names.first()) {
            (0 | 1, Some(name)) => format!("{name}: {}", skip.reason),
            (n, Some(name)) => {
                format!("{name} and {} more in that file: {}", HumanCount(n - 1), skip.reason)
            }
            (_, None) => format!("{}: {}", skip.file.display(), skip.reason),
        };
        writeln!(out, "  {}", Text(&line))?;
    }
    more(out, summary.skips.len())?;
    for note in summary.notes.iter().take(SHOWN) {
        writeln!(out, "{}", Text(&format!("Note: {}: {}", note.file.display(), note.kind)))?;
    }
    more(out, summary.notes.len())?;
    if !summary.widest.is_empty() {
        writeln!(
            out,
            "Widest keywords, and the share of these documents that a key for each opens:"
        )?;
    }
    summary.widest.iter().try_for_each(|(keyword, documents)| {
        let share = 100.0 * *documents as f64 / summary.documents as f64;
        writeln!(out, "  {share:5.1}%  {}", Text(keyword.as_str()))
    })
}
