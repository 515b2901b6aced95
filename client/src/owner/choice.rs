//! Choosing among an owner's documents: by name or id, by source file, and by keyword.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    path::{Component, Path, PathBuf},
};

use tracedoor_crypto::{Keyword, segment::Title};

use super::{
    Owner, Stored,
    holdings::OwnCatalogue,
    listing::{Listing, ListingScope},
    parts::WithdrawnParts,
    patients::Subject,
};
use crate::{Error, IdPrefix, import::sources_of};

/// Some of an owner's documents: those that meet every condition that is set.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Choice {
    /// Their names, their ids, or the starts of their ids. A name stands for every version of it.
    /// One that matches nothing is an error.
    pub named: Vec<String>,
    /// The file that gave them: its name as theirs begin, or a path to it.
    pub from: Option<PathBuf>,
    /// A keyword that they have. A patient's keyword also picks each document that a search for
    /// patients would put down to that patient. It is an error if the journal is lost of a document
    /// that meets the other conditions.
    pub under: Option<Keyword>,
    /// Keywords that will each do in place of [`Self::under`], if that is set.
    #[doc(hidden)]
    pub or_under: Vec<Keyword>,
    /// Lets an erasure go ahead with no condition set, and so erase every document.
    pub all: bool,
}

impl Choice {
    pub(super) fn has_conditions(&self) -> bool {
        !self.named.is_empty() || self.from.is_some() || self.under.is_some()
    }

    pub(super) fn is_everything(&self) -> bool {
        self.all && !self.has_conditions()
    }

    /// Whether an erasure may cover the pool and every collection without being told to.
    pub(super) fn may_cover_every_part(&self) -> bool {
        let mut keywords = self.under.iter().chain(&self.or_under);
        let is_for_patients = self.under.is_some() && keywords.all(|it| Subject::of(it).is_some());
        self.is_everything() || is_for_patients
    }
}

/// File names often hold patients' names.
impl std::fmt::Debug for Choice {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Choice").finish_non_exhaustive()
    }
}

/// The copies that a choice picks in the pool, or in one collection.
pub(super) struct ChosenInPart {
    pub(super) part: Owner,
    pub(super) catalogue: OwnCatalogue,
    pub(super) listing: Listing,
}

/// It fails if a name or an id matches nothing in any of the parts.
pub(super) async fn choose(
    parts: Vec<(Owner, OwnCatalogue)>,
    scope: ListingScope,
    choice: &Choice,
) -> Result<Vec<ChosenInPart>, Error> {
    let mut chosen = Vec::new();
    for (part, catalogue) in parts {
        let listing = part.copies(&catalogue, scope, choice).await?;
        chosen.push(ChosenInPart { part, catalogue, listing });
    }
    // A document whose erasure a restored ledger lacks has no name any more. An erasure that is
    // typed again must go through all the same.
    let remarks = remarks(&chosen);
    match remarks.unmatched.first().filter(|_| remarks.reverted.is_empty()) {
        Some(text) => Err(remarks.no_match(&format!("has the name or id \"{text}\""))),
        None => Ok(chosen),
    }
}

/// What kept the parts' listings from being sure, without their documents.
fn remarks(chosen: &[ChosenInPart]) -> Listing {
    let listings = || chosen.iter().map(|it| &it.listing);
    let mut unmatched = listings().next().map(|it| it.unmatched.clone()).unwrap_or_default();
    for listing in listings().skip(1) {
        let here: HashSet<_> = listing.unmatched.iter().collect();
        unmatched.retain(|text| here.contains(text));
    }
    Listing {
        documents: Vec::new(),
        unexamined: listings().map(|it| it.unexamined).sum(),
        reverted: listings().flat_map(|it| it.reverted.iter().copied()).collect(),
        unmatched,
    }
}

/// One listing of all the parts, in which each document is once for each part that has it.
pub(super) fn combined(chosen: Vec<ChosenInPart>) -> Listing {
    let remarks = remarks(&chosen);
    let documents = chosen.into_iter().flat_map(|it| merged(it.listing.documents));
    Listing { documents: documents.collect(), ..remarks }
}

impl Owner {
    /// The documents that `choice` picks, by name. The pool's come first, and then each project's.
    pub async fn chosen(&self, choice: &Choice) -> Result<Vec<Stored>, Error> {
        Ok(self.list(choice).await?.documents)
    }

    /// The same, with what could not be told.
    #[doc(hidden)]
    pub async fn list(&self, choice: &Choice) -> Result<Listing, Error> {
        let parts = self.parts(WithdrawnParts::LeftOut).await?;
        Ok(combined(choose(parts, ListingScope::Searched, choice).await?))
    }

    /// Every copy of those documents, oldest first. An interrupted upload may have left two.
    async fn copies(
        &self,
        catalogue: &OwnCatalogue,
        scope: ListingScope,
        choice: &Choice,
    ) -> Result<Listing, Error> {
        let names: HashSet<_> = choice.named.iter().map(String::as_str).collect();
        let start = |id: &dyn std::fmt::Display| format!("{id:.0$}", IdPrefix::SHORTEST);
        let prefixes = names.iter().filter_map(|text| text.parse::<IdPrefix>().ok());
        let starts: HashSet<_> = prefixes.map(|prefix| start(&prefix)).collect();
        let likely = |title: &Title| {
            names.is_empty() || names.contains(&*title.name) || starts.contains(&start(&title.id))
        };
        let mut listing = self.stored(catalogue, scope, likely).await?;
        if !choice.named.is_empty() {
            listing.unmatched = keep_named(&mut listing.documents, &choice.named)?;
        }
        let copies = &mut listing.documents;
        if let Some(file) = &choice.from {
            let file = source_name(copies, file)?;
            copies.retain(|copy| {
                sources_of(&copy.name).any(|source| Some(source) == file.as_deref())
            });
        }
        if let Some(keyword) = &choice.under {
            let keywords = choice.or_under.iter().chain([keyword]).collect();
            listing.unexamined += self.keep_under(catalogue, copies, &keywords).await?;
        }
        Ok(listing)
    }

    /// Keeps the documents that have one of the keywords, or are about a patient that one names. It
    /// says of how many others that cannot be told.
    async fn keep_under(
        &self,
        catalogue: &OwnCatalogue,
        copies: &mut Vec<Stored>,
        keywords: &HashSet<&Keyword>,
    ) -> Result<u64, Error> {
        require_keywords(copies)?;
        let has = |copy: &&Stored| keywords_of(copy).any(|own| keywords.contains(own));
        let mut chosen: HashSet<_> = copies.iter().filter(has).map(|copy| copy.id).collect();
        let mut doubtful = HashSet::new();
        let subjects = keywords.iter().filter_map(|keyword| Subject::of(keyword)).map(|patient| {
            let is_ambiguous = patient.is_ambiguous_among(copies.iter().flat_map(keywords_of));
            (patient, is_ambiguous)
        });
        let subjects = Vec::from_iter(subjects);
        if !subjects.is_empty() {
            let segments: HashMap<_, _> =
                catalogue.segments.all().map(|segment| (segment.id, segment)).collect();
            for of_one_segment in copies.chunk_by(|a, b| a.segment == b.segment) {
                let patients =
                    self.patients(catalogue, segments[&of_one_segment[0].segment]).await?;
                for copy in of_one_segment {
                    let read = patients.as_ref().map_or(&[][..], |patients| patients.of(copy.slot));
                    for (patient, is_ambiguous) in &subjects {
                        match patient.is_in(keywords_of(copy), read) {
                            true if !is_ambiguous => chosen.insert(copy.id),
                            false if patients.is_some() => false,
                            _ => doubtful.insert(copy.id),
                        };
                    }
                }
            }
        }
        if subjects.len() < keywords.len() {
            // In a void segment whose journal is lost, a document has no known keyword.
            let unknown = copies.iter().filter(|copy| keywords_of(copy).next().is_none());
            doubtful.extend(unknown.map(|copy| copy.id));
        }
        copies.retain(|copy| chosen.contains(&copy.id));
        Ok(doubtful.difference(&chosen).count() as u64)
    }
}

fn keywords_of(copy: &Stored) -> impl Iterator<Item = &Keyword> {
    copy.keywords.iter().flatten().map(|keyword| &**keyword)
}

/// One for each document, by name, in its newest segment and with the keywords of all its copies.
pub(super) fn merged(mut copies: Vec<Stored>) -> Vec<Stored> {
    copies.reverse();
    copies.sort_by(|a, b| (&a.name, a.id).cmp(&(&b.name, b.id)));
    copies.dedup_by(|older, newest| {
        if older.id == newest.id {
            let both = newest.keywords.take().zip(older.keywords.take());
            newest.keywords = both
                .map(|(a, b)| BTreeSet::from_iter(a.into_iter().chain(b)).into_iter().collect());
        }
        older.id == newest.id
    });
    copies
}

/// A text that is some document's name is never taken as the start of another's id. It gives the
/// texts that match nothing.
fn keep_named(copies: &mut Vec<Stored>, texts: &[String]) -> Result<Vec<String>, Error> {
    let known_names: HashSet<_> = copies.iter().map(|copy| copy.name.as_str()).collect();
    let known_ids = copies.iter().map(|copy| copy.id).collect();
    let mut names = HashSet::new();
    let mut ids = HashSet::new();
    let mut unmatched = Vec::new();
    for text in texts {
        if known_names.contains(text.as_str()) {
            names.insert(text.as_str());
            continue;
        }
        let id = text.parse().ok().map(|prefix: IdPrefix| prefix.pick(&known_ids)).transpose()?;
        match id.flatten() {
            Some(id) => drop(ids.insert(id)),
            None => unmatched.push(text.clone()),
        }
    }
    copies.retain(|copy| names.contains(copy.name.as_str()) || ids.contains(&copy.id));
    Ok(unmatched)
}

/// The name under which `file` was uploaded, if it was. That is its path below the folder that was
/// given, so any end of its path may be the one; the longest counts.
fn source_name(copies: &[Stored], file: &Path) -> Result<Option<String>, Error> {
    let is_source =
        |name: &String| copies.iter().any(|copy| sources_of(&copy.name).any(|known| known == name));
    let typed = file.to_string_lossy().into_owned();
    if is_source(&typed) {
        return Ok(Some(typed));
    }
    let path = std::path::absolute(file).unwrap_or_default();
    let parts = path.components().filter(|part| matches!(part, Component::Normal(_)));
    let parts: Vec<_> = parts.map(|part| part.as_os_str().to_string_lossy()).collect();
    match (0..parts.len()).map(|skipped| parts[skipped..].join("/")).find(is_source) {
        // A mistyped folder must not stand for some other file of that name.
        Some(name) if !file.is_file() => Err(Error::invalid(format!(
            "there is no file {typed}, and no document's name starts so: did you mean --from \"{name}\"?"
        ))),
        found => Ok(found),
    }
}

/// Going by the other documents alone, an erasure would seem whole when it is not.
fn require_keywords(copies: &[Stored]) -> Result<(), Error> {
    let mut unknown = copies.iter().filter(|copy| copy.keywords.is_none());
    let Some(first) = unknown.next() else { return Ok(()) };
    Err(Error::with_step(
        format!(
            "this home's journal lacks the keywords of {} document(s), such as \"{}\", and so does every storage server that answered",
            1 + unknown.count(),
            first.name
        ),
        crate::NextStep::ReindexOrChooseByName,
    ))
}
