//! Choosing among an owner's documents: by name or id, by source file, and by keyword.

use std::{
    collections::{BTreeSet, HashSet},
    path::{Component, Path, PathBuf},
};

use tracedoor_crypto::{Keyword, segment::Title};

use super::{Owner, Stored, holdings::Shelf};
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
    /// A keyword that they have. It is an error if this home has lost the journal of a document
    /// that meets the other conditions.
    pub under: Option<Keyword>,
}

/// File names often hold patients' names.
impl std::fmt::Debug for Choice {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Choice").finish_non_exhaustive()
    }
}

impl Owner {
    /// The documents that `choice` picks, by name.
    pub async fn chosen(&self, choice: &Choice) -> Result<Vec<Stored>, Error> {
        Ok(merged(self.copies(&self.shelf().await?, choice).await?))
    }

    /// Every copy of those documents, oldest first. An interrupted upload may have left two.
    pub(super) async fn copies(
        &self,
        shelf: &Shelf,
        choice: &Choice,
    ) -> Result<Vec<Stored>, Error> {
        let names: HashSet<_> = choice.named.iter().map(String::as_str).collect();
        let start = |id: &dyn std::fmt::Display| format!("{id:.0$}", IdPrefix::SHORTEST);
        let prefixes = names.iter().filter_map(|text| text.parse::<IdPrefix>().ok());
        let starts: HashSet<_> = prefixes.map(|prefix| start(&prefix)).collect();
        let likely = |title: &Title| {
            names.is_empty() || names.contains(&*title.name) || starts.contains(&start(&title.id))
        };
        let mut copies = self.stored(shelf, likely).await?;
        if !choice.named.is_empty() {
            keep_named(&mut copies, &choice.named)?;
        }
        if let Some(file) = &choice.from {
            let file = source_name(&copies, file)?;
            copies.retain(|copy| {
                sources_of(&copy.name).any(|source| Some(source) == file.as_deref())
            });
        }
        if let Some(keyword) = &choice.under {
            keep_under(&mut copies, keyword)?;
        }
        Ok(copies)
    }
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

/// A text that is some document's name is never taken as the start of another's id.
fn keep_named(copies: &mut Vec<Stored>, texts: &[String]) -> Result<(), Error> {
    let known_names: HashSet<_> = copies.iter().map(|copy| copy.name.as_str()).collect();
    let known_ids = copies.iter().map(|copy| copy.id).collect();
    let (mut names, mut ids) = (HashSet::new(), HashSet::new());
    for text in texts {
        if known_names.contains(text.as_str()) {
            names.insert(text.as_str());
            continue;
        }
        let id = text.parse().ok().map(|prefix: IdPrefix| prefix.pick(&known_ids)).transpose()?;
        ids.insert(id.flatten().ok_or_else(|| {
            Error::invalid(format!(
                "no document has the name or id \"{text}\", so nothing was erased: see `tracedoor documents`"
            ))
        })?);
    }
    copies.retain(|copy| names.contains(copy.name.as_str()) || ids.contains(&copy.id));
    Ok(())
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

fn keep_under(copies: &mut Vec<Stored>, keyword: &Keyword) -> Result<(), Error> {
    // Going by the others alone, an erasure would seem whole when it is not.
    let mut unknown = copies.iter().filter(|copy| copy.keywords.is_none());
    if let Some(first) = unknown.next() {
        return Err(Error::invalid(format!(
            "this home's journal lacks the keywords of {} document(s), such as \"{}\": put its journal folder back from a backup, upload their files again with --replace, or choose by name or --from",
            1 + unknown.count(),
            first.name
        )));
    }
    let has = |copy: &&Stored| copy.keywords.iter().flatten().any(|own| **own == *keyword);
    let ids: HashSet<_> = copies.iter().filter(has).map(|copy| copy.id).collect();
    copies.retain(|copy| ids.contains(&copy.id));
    Ok(())
}
