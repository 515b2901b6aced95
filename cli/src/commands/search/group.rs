//! `--group`: keywords with commas between them, or a value set in a file.

use std::{path::PathBuf, str::FromStr};

use tracedoor_front::Typed;

#[derive(Clone)]
pub(super) enum Group {
    Listed(Vec<Typed>),
    File(PathBuf),
}

impl FromStr for Group {
    type Err = String;

    /// As a row of CSV, so that quotes keep a comma within a keyword.
    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(path) = text.strip_prefix('@').filter(|path| !path.is_empty()) {
            return Ok(Self::File(path.into()));
        }
        let tight = text.replace(", \"", ",\"");
        let mut reader = csv::ReaderBuilder::new();
        let mut keywords = Vec::new();
        for row in reader.has_headers(false).flexible(true).from_reader(tight.as_bytes()).records()
        {
            for cell in
                row.map_err(|error| error.to_string())?.iter().filter(|c| !c.trim().is_empty())
            {
                keywords.push(cell.parse::<Typed>().map_err(|error| error.to_string())?);
            }
        }
        let empty = || "give keywords with commas between them, or @FILE".into();
        Some(keywords).filter(|all| !all.is_empty()).map(Self::Listed).ok_or_else(empty)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_is_cut_at_commas_outside_quotes_and_cannot_be_empty() {
        let Ok(Group::Listed(all)) = "A, b,,\"c, d\", \"e,f\"".parse() else { panic!() };
        assert_eq!(
            Vec::from_iter(all.iter().map(|one| one.keyword.as_str())),
            ["a", "b", "c, d", "e,f"]
        );
        assert!(" , ".parse::<Group>().is_err());
    }
}
