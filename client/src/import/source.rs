//! From a document's name back to the name of the file that gave it.

use std::path::Path;

use super::walk::{self, PART_MARK};

/// The names that the file may have had: the document's own, and for a name like that of a line,
/// row or resource, what stands before the mark.
pub(crate) fn sources_of(name: &str) -> impl Iterator<Item = &str> {
    let whole = name.rsplit_once(PART_MARK).filter(|(file, part)| is_part_of(file, part));
    std::iter::once(name).chain(whole.map(|(file, _)| file))
}

/// Whether a pass over `file` could name a part so. A file's own name may hold the mark too.
fn is_part_of(file: &str, part: &str) -> bool {
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit());
    let numbered = |start, end| {
        part.strip_prefix(start)
            .and_then(|rest: &str| rest.strip_suffix(end))
            .is_some_and(is_number)
    };
    match walk::extension(Path::new(file)).as_str() {
        "ndjson" | "jsonl" => numbered("line-", ".json"),
        "json" => part.strip_suffix(".json").is_some_and(|stem| {
            !stem.contains('/') && stem.split('-').next().is_some_and(is_number)
        }),
        _ => numbered("row-", ".csv"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_name_that_a_pass_could_give_is_part_of_a_file() {
        let parts = [
            ("a/b.NDJSON#line-30.json", "a/b.NDJSON"),
            ("ward#3/b.txt#row-1.csv", "ward#3/b.txt"),
            ("b.json#3-Condition-a.1.json", "b.json"),
            ("b.json#3.json", "b.json"),
        ];
        for (name, file) in parts {
            assert_eq!(Vec::from_iter(sources_of(name)), [name, file]);
        }
        for name in
            ["b.csv", "scan#1.json", "b.csv#draft.csv", "b.csv#row-.csv", "b.json#3-x/c.json"]
        {
            assert_eq!(Vec::from_iter(sources_of(name)), [name]);
        }
    }
}
