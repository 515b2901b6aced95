//! Names documents, and finds from a document's name the file that it came from.
//!
//! [`sources_of`] must recognise every name that a reader gives to a part of a file. A path from an
//! archive never leads out of that archive, whatever the archive says.

use std::path::Path;

use crate::text::is_number;

/// Stands between a file's name and the line, row, message or resource within it.
pub(crate) const PART_MARK: char = '#';
/// Stands between an archive's name and the path of a file within it.
pub(crate) const MEMBER_MARK: &str = "#/";

/// In lower case, or nothing.
pub(crate) fn extension(name: impl AsRef<Path>) -> String {
    name.as_ref().extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

/// `a (2).csv` for `a.csv`.
pub(crate) fn numbered(name: &str, number: u64) -> String {
    let dot = name.rfind('.').filter(|&at| !name[at..].contains('/'));
    let (stem, extension) = name.split_at(dot.unwrap_or(name.len()));
    format!("{stem} ({number}){extension}")
}

/// A path from an archive, made to stay below it. None for what a folder's listing would hide.
pub(crate) fn within_archive(name: &str) -> Option<String> {
    let parts = name.split(['/', '\\']).filter(|part| !matches!(*part, "" | "."));
    let plain = |part: &str| match part {
        ".." => Some("__".to_owned()),
        _ if part.starts_with('.') || part == "__MACOSX" => None,
        _ => Some(part.replace(|c: char| c == PART_MARK || c == ':' || c.is_control(), "_")),
    };
    let path = parts.map(plain).collect::<Option<Vec<_>>>()?.join("/");
    Some(if path.is_empty() { "_".into() } else { path })
}

/// The names that the file may have had: the document's own, that of each archive around it, and
/// for a name like that of a part, what stands before the mark.
pub fn sources_of(name: &str) -> impl Iterator<Item = &str> {
    let whole = name.rsplit_once(PART_MARK).filter(|(file, part)| is_part_of(file, part));
    let archives = name.rmatch_indices(MEMBER_MARK).map(|(at, _)| &name[..at]);
    std::iter::once(name).chain(whole.map(|(file, _)| file)).chain(archives)
}

/// Whether a pass over `file` could name a part so. A file's own name may hold the mark too.
fn is_part_of(file: &str, part: &str) -> bool {
    let Some((stem, kind)) = part.rsplit_once('.').filter(|_| !part.contains('/')) else {
        return false;
    };
    let is_type = |word: &str| word.starts_with(|c: char| c.is_ascii_alphabetic());
    match (&stem.split('-').collect::<Vec<_>>()[..], kind) {
        (["row", n], "csv") | (["message", n], "hl7") | (["line", n, ..], "json") => is_number(n),
        (["sheet", sheet, "row", n], "csv") => is_number(sheet) && is_number(n),
        ([n, ..], "json") if extension(file) == "json" => is_number(n),
        ([n, resource, ..], "json" | "xml") => is_number(n) && is_type(resource),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_name_that_a_pass_could_give_is_part_of_a_file() {
        let parts = [
            ("a/b.NDJSON#line-30.json", "a/b.NDJSON"),
            ("b.ndjson.gz#line-1-2-Flag.json", "b.ndjson.gz"),
            ("ward#3/b.txt#row-1.csv", "ward#3/b.txt"),
            ("b.xlsx#sheet-2-row-1.csv", "b.xlsx"),
            ("feed#message-7.hl7", "feed"),
            ("b.json#3-Condition-a.1.json", "b.json"),
            ("b.xml#3-Condition.xml", "b.xml"),
            ("b.json#3.json", "b.json"),
            ("b.zip#/c/d.dcm", "b.zip"),
        ];
        for (name, file) in parts {
            assert_eq!(Vec::from_iter(sources_of(name)), [name, file]);
        }
        for name in
            ["b.csv", "scan#1.json", "b.csv#draft.csv", "b.csv#row-.csv", "b.json#3-x/c.json"]
        {
            assert_eq!(Vec::from_iter(sources_of(name)), [name]);
        }
        let deep = "a.zip#/b.csv#row-1.csv";
        assert_eq!(Vec::from_iter(sources_of(deep)), [deep, "a.zip#/b.csv", "a.zip"]);
    }
}
