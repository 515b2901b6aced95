//! `--group`: keywords and value sets, with commas between them.

use std::str::FromStr;

use crate::commands::keywords::KeywordArg;

#[derive(Clone)]
pub(super) struct Group(pub(super) Vec<KeywordArg>);

impl FromStr for Group {
    type Err = String;

    /// As a row of CSV, so that quotes keep a comma within a keyword.
    fn from_str(text: &str) -> Result<Self, String> {
        // A file's name may hold commas.
        if let Ok(KeywordArg::File(path)) = text.parse()
            && (!text.contains(',') || path.exists())
        {
            return Ok(Self(vec![KeywordArg::File(path)]));
        }
        let tight = text.replace(", \"", ",\"");
        let mut reader = csv::ReaderBuilder::new();
        let mut keywords = Vec::new();
        for row in reader.has_headers(false).flexible(true).from_reader(tight.as_bytes()).records()
        {
            for cell in
                row.map_err(|error| error.to_string())?.iter().filter(|c| !c.trim().is_empty())
            {
                keywords.push(
                    cell.trim_start().parse::<KeywordArg>().map_err(|error| error.to_string())?,
                );
            }
        }
        let empty = || "give keywords with commas between them, or @FILE".into();
        Some(keywords).filter(|all| !all.is_empty()).map(Self).ok_or_else(empty)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_is_cut_at_commas_outside_quotes_and_cannot_be_empty() {
        let Group(all) = "A, b,,\"c, d\", \"e,f\"".parse().unwrap();
        let all = crate::commands::keywords::any_of(&all).unwrap().keywords;
        assert_eq!(
            Vec::from_iter(all.iter().map(|one| one.keyword.as_str())),
            ["a", "b", "c, d", "e,f"]
        );
        assert!(" , ".parse::<Group>().is_err());
    }
}
