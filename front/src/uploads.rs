//! What an owner is told of its uploads, listings and erasures.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use tracedoor_client::{
    Erased, Error, Exposure, Home, Keyword, KeywordList, Listing, Owner, Recovered, Stored,
    Timestamp, UploadOptions, UploadReport, Uploaded,
    import::{DatedKeyword, Family, Import, NoteKind, RecordOrigin, Skip, Summary},
};
use tracedoor_crypto::registry::Point;

pub use super::releasing::{
    LIMITS_UNCHECKED, MADE_UP_KEY, check_withheld, first_facts, freed_ids, left_out,
    limits_warnings, opt_out_warnings, replace_warning, shared_warning, stripped_warning,
    undo_warning, unmatched,
};
use super::{Sheet, count, number};

pub const NOTHING: &str = "Nothing to upload: every file was skipped.";

/// A note could be one of thousands, and this one must be seen.
pub fn scan_warning(summary: &Summary) -> Option<String> {
    let note = summary.notes.iter().find(|note| matches!(note.kind, NoteKind::SharedIds(_)))?;
    Some(format!("{}: {}", note.file.display(), note.kind))
}

/// All that must be seen of an import before it is uploaded.
pub fn scan_warnings(import: &Import) -> Vec<String> {
    let shift = super::releasing::shift_warning(import);
    scan_warning(import.summary()).into_iter().chain(shift).collect()
}

pub fn skip_line(skip: &Skip) -> String {
    match (skip.count, skip.names.first()) {
        (0 | 1, Some(name)) => format!("{name}: {}", skip.reason),
        // Events have only the name of their file.
        (n, Some(name)) if skip.names.get(1) == Some(name) => {
            format!("{} in {name}: {}", number(n), skip.reason)
        }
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
pub fn headline(done: &Uploaded, options: UploadOptions) -> String {
    let updated =
        if options.replace || options.reindex { "changed keywords" } else { "gained keywords" };
    let others = [
        (done.updated, updated),
        (done.unchanged, "there already"),
        (done.erased, "erased"),
        (done.reissued, "issued again for merged patients"),
    ];
    let others = others.into_iter().filter(|(n, _)| *n > 0);
    let others: String = others.map(|(n, how)| format!("; {} {how}", number(n))).collect();
    format!("Added {}{others}", count(done.added, "document"))
}

/// What an upload says of the code list that it has left current.
pub fn code_list_line(report: &UploadReport) -> Option<String> {
    let codes = count(report.code_list.codes?, "code");
    Some(format!("The code list has {codes}, which every reader of these documents can see."))
}

/// Advice for documents that stay under keywords that an upload does not give them.
pub const OUTDATED_ADVICE: &str = "--reindex takes those keywords away, and erases no document. Erase by its id any that these files no longer give";

fn unsaved_warning(segments: u64) -> Option<String> {
    (segments > 0).then(|| {
        format!(
            "no storage server has taken the latest journal of {}: keep this home's journal folder, and run `tracedoor recover` once a server is up and has this release",
            count(segments, "segment")
        )
    })
}

fn unexamined_warning(documents: u64) -> Option<String> {
    (documents > 0).then(|| {
        format!(
            "{} could not be examined, so some that you meant may be left out. Their segment is lost or its server is down (see `tracedoor status`), or their patient's id has several bases (choose those by name)",
            count(documents, "document")
        )
    })
}

fn returned_warning(patients: &BTreeSet<Keyword>) -> Option<String> {
    let first = patients.first()?.as_str();
    Some(format!(
        "this brought back {} whose documents had all been erased. If that is a mistake, erase each again, as with `tracedoor erase --under {first}`, and take them out of your export. --json lists them",
        count(patients.len(), "patient")
    ))
}

pub fn warnings(report: &UploadReport) -> Vec<String> {
    let done = &report.uploaded;
    let mut all = limits_warnings(&report.limits);
    all.extend(unsaved_warning(done.unsaved_journals));
    if let Some(warning) = returned_warning(&report.returned_patients) {
        all.push(warning);
    } else if done.returned > 0 {
        all.push(format!(
            "this upload brought back {} that had been erased",
            count(done.returned, "document")
        ));
    }
    if report.may_have_meant_a_project && done.added > 0 {
        all.push(
            "this upload went to the pool, which every user can read. If it was meant for a project, erase it now, and run `tracedoor project contribute` before you upload it again".into(),
        );
    }
    if done.unchecked > 0 {
        all.push(format!(
            "this home's journal lacks {} from earlier uploads, and no storage server sent it; to set their keywords anew, upload them with --reindex, which erases no document",
            count(done.unchecked, "document")
        ));
    }
    all.extend_from_slice(&report.code_list.warnings);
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

pub fn uploaded_json(summary: &Summary, report: &UploadReport) -> Value {
    let done = &report.uploaded;
    let mut value = summary_json(summary, done.added);
    value["project"] = json!(report.project);
    value["updated"] = done.updated.into();
    value["unchanged"] = done.unchanged.into();
    value["erased"] = done.erased.into();
    value["opted_out"] = done.opted_out.into();
    value["reissued"] = done.reissued.into();
    value["single_copies"] = done.single_copies.into();
    value["outdated"] = json!(report.outdated);
    value["returned"] = done.returned.into();
    value["returned_patients"] = json!(report.returned_patients);
    value["code_list"] = json!(report.code_list.codes);
    value["unsaved_journals"] = done.unsaved_journals.into();
    value
}

pub fn listing_warnings(owner: &Owner, listing: &Listing) -> Vec<String> {
    let Listing { documents, unexamined, reverted, .. } = listing;
    let reverted = (!reverted.is_empty()).then(|| {
        format!(
            "the ledger has been restored, and lacks your erasure of {}: run `tracedoor recover`",
            count(reverted.len(), "document")
        )
    });
    let all = [written_off_warning(owner, documents), unexamined_warning(*unexamined), reverted];
    all.into_iter().flatten().collect()
}

fn written_off_warning(owner: &Owner, documents: &[Stored]) -> Option<String> {
    let terms = owner.network().terms();
    let lost = documents.iter().filter(|one| terms.is_written_off(&one.segment.0)).count();
    (lost > 0).then(|| {
        format!(
            "searches may miss {}, since the members have written off a segment: run its upload again",
            count(lost, "document")
        )
    })
}

/// For a storage server that has not confirmed an erasure or a withdrawal.
pub fn pending_warning(server: &str) -> String {
    format!("{server} has not confirmed; it deletes its copy once it has caught up with the others")
}

pub fn erasure_warnings(erased: &Erased) -> Vec<String> {
    let again = (erased.erased_again > 0).then(|| {
        format!(
            "the restored ledger lacked your erasure of {}, so that was made again too",
            count(erased.erased_again, "document")
        )
    });
    let unmatched = erased.unmatched.first().map(|text| {
        format!("no document has the name or id \"{text}\": unless it is one of those, see `tracedoor documents`")
    });
    let others = [
        unexamined_warning(erased.unexamined),
        again,
        unmatched,
        unsaved_warning(erased.unsaved_journals),
    ];
    let pending = erased.pending.iter().map(|server| pending_warning(server));
    pending.chain(others.into_iter().flatten()).collect()
}

/// "Recovered 3 documents; 1 erased again".
pub fn recovery_headline(done: &Recovered) -> String {
    let recovered = format!("Recovered {}", count(done.recovered, "document"));
    match done.erased_again {
        0 => recovered,
        erased => format!("{recovered}; {} erased again", number(erased)),
    }
}

pub fn recovery_warnings(done: &Recovered) -> Vec<String> {
    let left = (done.without_keywords > 0).then(|| {
        format!(
            "the keywords are lost of {} that a server has kept: run `tracedoor recover --keyword K` to get them back under K",
            count(done.without_keywords, "document")
        )
    });
    let closed_out = (done.closed_out > 0).then(|| {
        format!(
            "{} that a server has kept cannot be uploaded again, since the pool is closed or the contribution has ended: extend the contribution and run this again, or upload the files to a project",
            count(done.closed_out, "document")
        )
    });
    let unreadable = (done.unreadable > 0).then(|| {
        format!(
            "no server sent {} that one says it keeps: see `tracedoor status`, and run this again",
            count(done.unreadable, "document")
        )
    });
    let undos = (done.lost_undos > 0).then(|| {
        format!(
            "the restored ledger lacks your undo of {}, and an undo is never repeated: see `tracedoor patients`, and undo each again that should end",
            count(done.lost_undos, "opt-out")
        )
    });
    let unheard = |server| {
        format!(
            "{server} did not answer, and may keep further copies: run this again when it is back"
        )
    };
    done.unheard
        .iter()
        .map(unheard)
        .chain(left)
        .chain(closed_out)
        .chain(unreadable)
        .chain(undos)
        .chain(returned_warning(&done.returned_patients))
        .chain(unsaved_warning(done.unsaved_journals))
        .collect()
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
        let Exposure { keywords, unknown_segments, .. } = exposure;
        let vocabulary = &home.owner()?.vocabulary;
        let warning = (*unknown_segments > 0).then(|| {
            format!(
                "the list may be short, since {} could not be examined: its journal is lost, or no storage server sent its documents",
                count(*unknown_segments, "earlier segment")
            )
        });
        let has_projects = exposure.rows().any(|row| row.origin != RecordOrigin::Any);
        let has_erased = exposure.rows().any(|row| row.erased.is_some());
        let wanted = |[keyword, since, point, project, erased]: [String; 5]| {
            let optional = [has_projects.then_some(project), has_erased.then_some(erased)];
            [keyword, since, point].into_iter().chain(optional.into_iter().flatten())
        };
        // The file carries the warning to the tracer.
        let doubt = |cell: &str| warning.is_some().then(|| cell.to_owned());
        let cells = |DatedKeyword { keyword, since, origin, erased, .. }| {
            let cell = |time: Option<Timestamp>| time.map(|it| it.to_string()).unwrap_or_default();
            let since = Some(since).filter(|since| *since != Timestamp::default());
            let point = Point::of_keyword(&vocabulary.omega(&keyword));
            [keyword.as_str().into(), cell(since), point.0.to_string(), origin.cell(), cell(erased)]
        };
        let headings = ["keyword", "since", "point", "project", "erased"].map(String::from);
        let headings = wanted(headings).chain(doubt(KeywordList::MAY_BE_SHORT));
        let rows = exposure.rows().map(|row| wanted(cells(row)).chain(doubt("yes")));
        let sheet = Sheet::of_rows([headings].into_iter().chain(rows));
        let mut span = match keywords.values().min() {
            Some(Some(since)) => format!("Records from {since} on could open them."),
            Some(None) => "Records of any time could open them.".into(),
            None => "No document has been under that keyword.".into(),
        };
        if let Some(projects) = KeywordList::of_exposure(home, exposure)?.projects() {
            let ids = Vec::from_iter(projects.iter().map(ToString::to_string)).join(", ");
            span += &format!(" Only the records of these projects could: {ids}.");
        }
        Ok(Self { sheet, span, warning })
    }
}

pub fn summary_json(summary: &Summary, added: u64) -> Value {
    let skips = summary.skips.iter().map(|skip| {
        let file = skip.file.to_string_lossy();
        let reason = skip.reason.to_string();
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
    let unmatched_patients = summary.unmatched_patients.iter().map(|id| id.0.as_str());
    let left_out = super::releasing::counts_left_out(summary).map(|(name, _, count)| (name, count));
    json!({
        "left_out": Value::from_iter(left_out),
        "withheld": summary.withheld,
        "opted_out": summary.opted_out,
        "unmatched_codes": summary.unmatched_codes,
        "unmatched_patients": Value::from_iter(unmatched_patients),
        "families": Value::from_iter(families),
        "added": added,
        "skipped": summary.skipped,
        "skips": Value::from_iter(skips),
        "notes": Value::from_iter(notes),
        "widest": Value::from_iter(widest),
    })
}
