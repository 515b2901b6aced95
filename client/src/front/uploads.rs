//! What an owner is told of its uploads, listings and erasures.

use serde_json::{Value, json};
use tracedoor_crypto::registry::Point;

use super::{Sheet, count, number};
use crate::{
    Erased, Error, Exposure, Home, Keyword, Outdated, Owner, Stored, Timestamp, Uploaded,
    import::{Family, NoteKind, Skip, Summary},
};

pub const NOTHING: &str = "Nothing to upload: every file was skipped.";

/// A note could be one of thousands, and this one must be seen.
pub fn scan_warning(summary: &Summary) -> Option<String> {
    let note = summary.notes.iter().find(|note| matches!(note.kind, NoteKind::SharedIds(_)))?;
    Some(format!("{}: {}", note.file.display(), note.kind))
}

pub fn skip_line(skip: &Skip) -> String {
    match (skip.count, skip.names.first()) {
        (0 | 1, Some(name)) => format!("{name}: {}", skip.reason),
        (n, Some(name)) => {
            format!("{name} and {} more in that file: {}", number(n - 1), skip.reason)
        }
        (_, None) => format!("{}: {}", skip.file.display(), skip.reason),
    }
}

pub fn family_line(family: &Family) -> String {
    format!(
        "{}: {} under {}, where the commonest code alone opens {}",
        family.keyword.as_str(),
        count(family.documents, "document"),
        count(family.codes, "code"),
        number(family.widest_code)
    )
}

/// "Added 3 documents; 2 there already".
pub fn headline(done: &Uploaded, replaced: bool) -> String {
    let updated = if replaced { "changed keywords" } else { "gained keywords" };
    let others =
        [(done.updated, updated), (done.unchanged, "there already"), (done.erased, "erased")];
    let others = others.into_iter().filter(|(n, _)| *n > 0);
    let others: String = others.map(|(n, how)| format!("; {} {how}", number(n))).collect();
    format!("Added {}{others}", count(done.added, "document"))
}

pub fn warnings(done: &Uploaded) -> Vec<String> {
    let mut all = Vec::new();
    if done.unchecked > 0 {
        all.push(format!(
            "this home's journal lacks {} from earlier uploads; to set their keywords anew, upload with --replace",
            count(done.unchecked, "document")
        ));
    }
    if done.crowded {
        all.push(
            "your keywords have outgrown their buckets, which slows everyone's searches: see `tracedoor buckets --help` for what mending that gives away".into(),
        );
    }
    if done.single_copies > 0 {
        all.push(format!(
            "only one storage server took {}; keep your originals until `tracedoor status` shows another that is up to date",
            count(done.single_copies, "segment")
        ));
    }
    all
}

pub fn uploaded_json(summary: &Summary, done: &Uploaded, outdated: &[Outdated]) -> Value {
    let mut value = summary_json(summary, done.added);
    (value["single_copies"], value["erased"]) = (done.single_copies.into(), done.erased.into());
    (value["updated"], value["unchanged"]) = (done.updated.into(), done.unchanged.into());
    value["outdated"] = json!(outdated);
    value
}

pub fn listing_warning(owner: &Owner, documents: &[Stored]) -> Option<String> {
    let terms = owner.network().terms();
    let lost = documents.iter().filter(|one| terms.is_written_off(&one.segment.0)).count();
    (lost > 0).then(|| {
        format!(
            "searches may miss {}, since the members have written off a segment: run its upload again",
            count(lost, "document")
        )
    })
}

pub fn erasure_warnings(erased: &Erased) -> Vec<String> {
    let warning =
        |server| format!("{server} has not confirmed; it deletes its copy when it sees the ledger");
    erased.pending.iter().map(warning).collect()
}

/// An [`Exposure`], for a tracer.
pub struct Exposed {
    pub sheet: Sheet,
    /// From when records matter.
    pub span: String,
    pub warning: Option<String>,
}

impl Exposed {
    /// It needs the owner's home, whose vocabulary key gives each keyword's point.
    pub fn new(home: &Home, exposure: &Exposure) -> Result<Self, Error> {
        let Exposure { keywords, unknown_segments } = exposure;
        let vocabulary = &home.owner()?.vocabulary;
        let warning = (*unknown_segments > 0).then(|| {
            format!(
                "the list may be short, since this home has lost the journal of {}: put its journal folder back from a backup",
                count(*unknown_segments, "earlier segment")
            )
        });
        let row = |(keyword, since): (&Keyword, &Option<Timestamp>)| {
            let since = since.map_or(String::new(), |since| since.to_string());
            let point = Point::of_keyword(&vocabulary.omega(keyword));
            [keyword.as_str().into(), since, point.0.to_string()]
        };
        let span = match keywords.values().min() {
            Some(Some(since)) => format!("Records from {since} on could open them."),
            Some(None) => "Records of any time could open them.".into(),
            None => "No document has been under that keyword.".into(),
        };
        let sheet = Sheet::new(["keyword", "since", "point"], keywords.iter().map(row));
        Ok(Self { sheet, span, warning })
    }
}

pub fn summary_json(summary: &Summary, added: u64) -> Value {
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
    let families = summary.families.iter().map(|family| {
        let Family { keyword, documents, codes, widest_code, .. } = family;
        json!({"keyword": keyword, "documents": documents, "codes": codes, "widest_code": widest_code})
    });
    json!({
        "families": Value::from_iter(families),
        "added": added,
        "skipped": summary.skipped,
        "skips": Value::from_iter(skips),
        "notes": Value::from_iter(notes),
        "widest": Value::from_iter(widest),
    })
}
