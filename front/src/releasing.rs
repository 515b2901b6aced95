//! What an owner is told of facts, of what its limits leave out, and of an opt-out.

use std::collections::HashSet;

use tracedoor_client::{
    DocumentId, Error, Keyword, LimitsReport, OptOut, Outdated, Owner, Stored, Undone,
    UploadOptions,
    import::{Content, Import, SkipReason, Summary},
};

use super::{
    count, number,
    uploads::{erasure_warnings, pending_warning},
};

/// How many facts a preview shows.
const SHOWN: usize = 5;
/// How many codes, ids or documents a sentence names.
const NAMED: usize = 10;

/// For a preview that was made with [`Release::rehearse`](tracedoor_client::Release::rehearse).
pub const MADE_UP_KEY: &str = "this preview did not use an owner's home and network, so its pseudonyms, shifts and names are examples, and it knows of no opt-out";

/// For a preview of whole documents whose home has limits or opt-outs, and whose network is out of reach.
pub const LIMITS_UNCHECKED: &str =
    "this preview could not reach the network, so it knows of no opt-out and of no earlier limits";

/// The contents of an import's first facts, as a reader gets them. It has none unless it is of facts.
pub fn first_facts(import: &Import) -> Result<Vec<String>, Error> {
    let mut facts = Vec::new();
    if import.options().facts.is_none() {
        return Ok(facts);
    }
    let read = import.for_each(|document| {
        if let Content::Bytes(bytes) = &document.content {
            facts.push(String::from_utf8_lossy(bytes).into_owned());
        }
        if facts.len() < SHOWN { Ok(()) } else { Err(Error::Cancelled) }
    });
    match read {
        Ok(()) | Err(Error::Cancelled) => Ok(facts),
        Err(error) => Err(error),
    }
}

pub(crate) fn shift_warning(import: &Import) -> Option<String> {
    let options = import.options();
    let is_shifted = options.facts.as_ref().is_some_and(|facts| facts.shift_days > 0);
    (is_shifted && options.feed.is_some()).then(|| {
        "a feed gives the shift away, to within the time between its uploads, since readers see when each fact arrives".into()
    })
}

/// Sentences on what the limits have left out, and on those that matched nothing.
pub fn left_out(summary: &Summary) -> Vec<String> {
    let counts = counts_left_out(summary).into_iter().filter(|(.., count)| *count > 0);
    let counts = counts.map(|(_, why, count)| format!("Left out {why}: {}.", number(count)));
    counts.chain(unmatched(summary)).collect()
}

/// Sentences on the withheld codes and the listed patients that match nothing.
pub fn unmatched(summary: &Summary) -> Vec<String> {
    let codes = summary.unmatched_codes.iter().map(|code| code.as_str());
    let patients = summary.unmatched_patients.iter().map(|id| id.0.as_str());
    let both = [no_match_for("withheld code", codes), no_match_for("listed patient", patients)];
    both.into_iter().flatten().collect()
}

/// For each cause, its name in JSON, its words, and how many documents or events it has left out.
pub(crate) fn counts_left_out(summary: &Summary) -> [(&'static str, &'static str, u64); 6] {
    [
        ("withheld_code", "for a withheld code", SkipReason::Withheld),
        ("not_listed", "because their patients are not on the list", SkipReason::PatientNotListed),
        ("opted_out", "because their patients have opted out", SkipReason::OptedOut),
        ("no_patient", "because their patients cannot be told", SkipReason::NoPatient),
        ("no_code", "because they have no code", SkipReason::NoCode),
        ("unchecked", "because they could not be checked", SkipReason::Unchecked),
    ]
    .map(|(name, why, reason)| (name, why, summary.skipped_for(&[reason])))
}

fn no_match_for<'a>(noun: &str, all: impl ExactSizeIterator<Item = &'a str>) -> Option<String> {
    let total = count(all.len(), noun);
    (all.len() > 0).then(|| format!("Nothing in these files matches {total}: {}.", first_of(all)))
}

/// `"a", "b" and 3 more`.
fn first_of<'a>(all: impl ExactSizeIterator<Item = &'a str>) -> String {
    let more = all.len().saturating_sub(NAMED) as u64;
    let shown = Vec::from_iter(all.take(NAMED).map(|text| format!("\"{text}\""))).join(", ");
    if more == 0 { shown } else { format!("{shown} and {} more", number(more)) }
}

/// For an upload that asks to replace what it cannot find.
pub fn replace_warning(import: &Import, options: UploadOptions) -> Option<String> {
    let is_unfed = import.options().facts.is_some() && import.options().feed.is_none();
    (options.replace && is_unfed).then(|| {
        "facts do not say which file gave them, so --replace erases only those that break narrower limits. To replace facts, upload them with --feed".into()
    })
}

/// For an upload, and for its preview.
pub fn limits_warnings(report: &LimitsReport) -> Vec<String> {
    let widened = (!report.widened.is_empty()).then(|| {
        format!("this releases more than earlier uploads did: {}", report.widened.join("; "))
    });
    let unexamined = (report.unexamined > 0).then(|| {
        format!(
            "{} of earlier uploads could not be examined, and may break these limits or an opt-out. Their segment is lost or its server is down: see `tracedoor status`",
            count(report.unexamined, "document")
        )
    });
    let merges = report.has_unlogged_merges.then(|| {
        "no storage server took the list of merged patients, so an opt-out follows these merges only while their documents are stored. Upload them again once a server has this release".into()
    });
    let pending = report.pending.iter().map(|server| pending_warning(server));
    [widened, unexamined, merges].into_iter().flatten().chain(pending).collect()
}

/// For the preview of an upload that would take keywords away from these documents.
pub fn stripped_warning(stripped: &[Outdated]) -> Option<String> {
    (!stripped.is_empty()).then(|| {
        format!(
            "this would also take keywords away from {}: {}",
            count(stripped.len(), "document"),
            first_of(stripped.iter().map(|it| it.name.as_str()))
        )
    })
}

/// For an erasure by a keyword, which is about to take these `documents`, or has.
pub async fn shared_warning(owner: &Owner, documents: &[Stored]) -> Result<Option<String>, Error> {
    let shared = owner.about_several(documents).await?;
    let clause = |(ids, how): (&HashSet<DocumentId>, &str)| {
        let named = Vec::from_iter(documents.iter().filter(|it| ids.contains(&it.id)));
        let names = first_of(named.iter().map(|it| it.name.as_str()));
        (!named.is_empty()).then(|| format!("{how} {}: {names}", count(named.len(), "document")))
    };
    let both = [
        (&shared.several, "there are several patients in"),
        (&shared.unknown, "it cannot be told whether there are other patients in"),
    ];
    let clauses = Vec::from_iter(both.into_iter().filter_map(clause)).join("; and ");
    Ok((!clauses.is_empty()).then(|| format!("a document is erased whole, and {clauses}")))
}

/// Refuses a list such as `F20*, F21*` that was given as one code, since it would withhold nothing.
pub fn check_withheld(codes: &[Keyword]) -> Result<(), String> {
    let Some(list) = codes.iter().map(Keyword::as_str).find(|it| lists_codes(it)) else {
        return Ok(());
    };
    Err(format!(
        "\"{list}\" lists several codes, and would withhold none: give each one separately"
    ))
}

fn lists_codes(text: &str) -> bool {
    let is_code = |word: &&str| {
        word.len() >= 3
            && word.contains(|c: char| c.is_ascii_digit() || matches!(c, '*' | '|'))
            && word.chars().all(|c| c.is_ascii_alphanumeric() || ".*-|/:".contains(c))
    };
    let words = text.split([',', ';', ' ']).filter(|word| !["", "or", "and"].contains(word));
    let words = Vec::from_iter(words);
    words.len() > 1 && words.iter().all(is_code)
}

/// For an opt-out, and for its preview.
pub fn opt_out_warnings(found: &OptOut) -> Vec<String> {
    let unknown = (!found.known).then(|| {
        "that id matches nobody in your uploads, so check its spelling. An opt-out keeps it out of later uploads all the same".into()
    });
    let shared = (!found.shared.is_empty()).then(|| {
        let names = found.shared.iter().map(|document| document.name.as_str());
        format!(
            "someone else is also in {}, and each is erased whole: {}",
            count(found.shared.len(), "document"),
            first_of(names)
        )
    });
    let unattributed = (found.unattributed > 0).then(|| {
        format!(
            "the patient cannot be told for {}, so none of those is erased",
            count(found.unattributed, "other document")
        )
    });
    let unidentified = (found.unidentified > 0).then(|| {
        format!(
            "a lost part of your release log named the patients of {}, and none of those is erased. Upload a whole export there, and then repeat the opt-out",
            count(found.unidentified, "other fact")
        )
    });
    let others = (!found.same_source_id.is_empty()).then(|| {
        format!(
            "this patient's person_source_value is also that of {}, so the opt-out covers neither them nor that value. If they are the same patient, opt them out too",
            first_of(found.same_source_id.iter().map(String::as_str))
        )
    });
    let own = [unknown, others, shared, unattributed, unidentified].into_iter().flatten();
    own.chain(erasure_warnings(&found.erased)).collect()
}

/// For an undo after which uploads still leave its patient out.
pub fn undo_warning(done: &Undone) -> Option<String> {
    (!done.covered_by.is_empty()).then(|| {
        format!(
            "uploads still leave this patient out, since a person_source_value links the id to the opt-out of {}. Undo that too only if it is the same patient",
            first_of(done.covered_by.iter().map(String::as_str))
        )
    })
}

/// A sentence that names the ids which an undo has freed, if there are any.
pub fn freed_ids(done: &Undone) -> Option<String> {
    (!done.freed.is_empty()).then(|| {
        format!(
            "Later uploads release {} again. Upload the patient's records again to bring them back.",
            first_of(done.freed.iter().map(String::as_str))
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_of_codes_is_not_taken_for_one_withheld_code() {
        let is_refused = |text: &str| check_withheld(&[Keyword::new(text).unwrap()]).is_err();
        for list in ["F20*, F21*", "F20.0,F21", "B20; B21;", "F20 OR F21", "58214004 35489007"] {
            assert!(is_refused(list), "{list}");
        }
        for one in ["F20*", "http://loinc.org|4548-4", "1,25-dihydroxyvitamin D", "Anemia, other"] {
            assert!(!is_refused(one), "{one}");
        }
    }
}
