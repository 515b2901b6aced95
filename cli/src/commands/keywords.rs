//! `@FILE`, which stands for the codes of a value set wherever a command takes a keyword.

use std::{path::PathBuf, str::FromStr};

use anyhow::{Result, bail};
use tracedoor_client::{Keyword, KeywordError};
use tracedoor_front::{Condition, Typed};

use crate::output;

/// A keyword, or a file of them. `@@` stands for a keyword's own first `@`.
#[derive(Clone)]
pub(crate) enum KeywordArg {
    One(Typed),
    File(PathBuf),
}

impl FromStr for KeywordArg {
    type Err = KeywordError;

    fn from_str(text: &str) -> Result<Self, KeywordError> {
        match text.strip_prefix('@').filter(|rest| !rest.is_empty()) {
            Some(keyword) if keyword.starts_with('@') => keyword.parse().map(Self::One),
            Some(path) => Ok(Self::File(path.into())),
            None => text.parse().map(Self::One),
        }
    }
}

impl KeywordArg {
    /// What a search needs one of.
    pub(crate) fn condition(&self) -> Result<Condition> {
        Ok(match self {
            Self::One(typed) => Condition::of(std::slice::from_ref(typed)),
            Self::File(path) => Condition::read(path)?,
        })
    }

    /// For a command that can take just one.
    pub(crate) fn single(&self, command: &str) -> Result<Typed> {
        let Condition { label, mut keywords } = self.condition()?;
        match keywords.pop() {
            Some(only) if keywords.is_empty() => Ok(only),
            _ => bail!("{command} takes one keyword, and {label} has more: run it once for each"),
        }
    }
}

/// What a search needs any one of.
pub(crate) fn any_of(all: &[KeywordArg]) -> Result<Condition> {
    Ok(Condition::any_of(all.iter().map(KeywordArg::condition).collect::<Result<_>>()?))
}

/// All of their keywords. It prints the warnings on their files.
pub(crate) fn expand(all: &[KeywordArg]) -> Result<Vec<Keyword>> {
    let keywords = any_of(all)?.keywords;
    keywords.iter().flat_map(Typed::list_warnings).for_each(output::warn);
    Ok(keywords.into_iter().map(|typed| typed.keyword).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_gives_its_codes_among_the_other_keywords_and_two_marks_give_one() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("kidney.txt");
        std::fs::write(&path, "N18.4 - Kidney disease\nN18.5\n").unwrap();
        let all = ["Gout", &format!("@{}", path.display()), "@@ward", "@"];
        let all = all.map(|text| text.parse::<KeywordArg>().unwrap());
        assert_eq!(
            Vec::from_iter(expand(&all).unwrap().iter().map(Keyword::as_str)),
            ["gout", "n18.4", "n18.5", "@ward", "@"]
        );
        assert!(all[0].single("trapdoor").is_ok() && all[1].single("trapdoor").is_err());
    }
}
