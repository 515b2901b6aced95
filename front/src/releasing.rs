//! What an owner is told of facts, and of what its limits leave out.

use tracedoor_client::{
    Error,
    import::{Content, Import, Summary},
};

use super::{count, number};

/// How many facts a preview shows, and how many codes or ids a line names.
const SHOWN: usize = 5;

/// For a preview that was made with [`Release::rehearse`](tracedoor_client::Release::rehearse).
pub const MADE_UP_KEY: &str = "this preview did not use an owner's home and network, so its pseudonyms, shifts and names are examples, and it knows of no opt-out";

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
    let withheld = (summary.withheld > 0).then(|| {
        format!("Left out by withheld codes or the list of patients: {}.", number(summary.withheld))
    });
    let opted_out = (summary.opted_out > 0).then(|| {
        format!("Left out because their patients have opted out: {}.", number(summary.opted_out))
    });
    let codes = summary.unmatched_codes.iter().map(|code| code.as_str());
    let patients = summary.unmatched_patients.iter().map(|id| id.0.as_str());
    let all = [
        withheld,
        opted_out,
        unmatched("withheld code", codes),
        unmatched("listed patient", patients),
    ];
    all.into_iter().flatten().collect()
}

fn unmatched<'a>(noun: &str, all: impl ExactSizeIterator<Item = &'a str>) -> Option<String> {
    let total = all.len();
    let shown = Vec::from_iter(all.take(2 * SHOWN).map(|text| format!("\"{text}\"")));
    let rest = match total - shown.len() {
        0 => String::new(),
        more => format!(" and {} more", number(more as u64)),
    };
    (total > 0).then(|| {
        format!(
            "Nothing in these files matches {}: {}{rest}.",
            count(total, noun),
            shown.join(", ")
        )
    })
}
