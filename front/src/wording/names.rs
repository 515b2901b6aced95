//! What the workbench and Python call the command's options.
//!
//! Text in double quotes is somebody else's, and text in backticks is a whole command, which anyone can
//! run in a terminal. Neither is changed, unless a row has that very command.

use super::Front;

/// The command's words, the workbench's and Python's. A label is in curly quotes.
const NAMES: &[[&str; 3]] = &[
    // Reading files.
    ["--columns", "“Tables' keyword columns”", "`columns`"],
    ["--date-column", "“Tables' date column”", "`date_column`"],
    ["--encoding", "“Encoding”", "`encoding`"],
    ["--exclude", "“Keywords for no document”", "`exclude`"],
    ["--families", "“Add code families”", "`families=True`"],
    ["--keyword", "“Keywords for every document”", "`keywords`"],
    ["--look-inside", "“Read files that have keywords given”", "`look_inside=True`"],
    ["--manifest", "“Manifest”", "`manifest`"],
    ["--omop", "“Read as OMOP tables”", "`omop=True`"],
    ["--parents", "“Table of codes' parents”", "`parents`"],
    ["--patient-base", "“Patients' base URL”", "`patient_base`"],
    ["--patient-column", "“Tables' patient column”", "`patient_column`"],
    ["--split", "“Make a document of each resource of a Bundle”", "`split=True`"],
    ["--words", "“Add each word of a display text”", "`words=True`"],
    ["in the same command", "in the same upload", "in the same scan"],
    ["run the command again", "try again", "try again"],
    // Releasing less.
    ["add --facts", "tick “Release facts only”", "add `facts=True`"],
    ["add --force", "tick “Erase even over a tenth of the feed”", "add `force=True`"],
    ["Give --facts", "Tick “Release facts only”", "Give `facts=True`"],
    ["give --widen", "tick “Release more than before”", "give `widen=True`"],
    [
        "Give --replace",
        "Tick “Erase what these files gave before and give no longer”",
        "Give `replace=True`",
    ],
    ["Give --shift-dates", "Set “Shift dates by up to” to", "Give `shift_dates`"],
    ["--code-list", "“Code list”", "`code_list=True`"],
    ["--facts", "“Release facts only”", "`facts=True`"],
    ["--feed", "“Feed”", "`feed`"],
    ["--force", "“Erase even over a tenth of the feed”", "`force=True`"],
    ["--key-column", "“Tables' key column”", "`key_column`"],
    ["--no-code-list", "“Publish none”", "`code_list=False`"],
    ["--only-patients", "“Consenting patients”", "`only_patients`"],
    ["--shift-dates", "“Shift dates by up to”", "`shift_dates`"],
    ["--widen", "“Release more than before”", "`widen=True`"],
    ["--withhold", "“Withheld codes”", "`withhold`"],
    // Uploading and erasing.
    ["--replace", "“Erase what these files gave before and give no longer”", "`replace=True`"],
    ["--from", "“Source file”", "`source`"],
    ["--reindex", "“Leave each document just the keywords that it gets now”", "`reindex=True`"],
    ["export. --json lists them", "export", "export"],
    ["`tracedoor documents`", "the page “Find and erase”", "`documents()`"],
    ["`tracedoor erase --from`", "the page “Find and erase”", "`erase()` with `source`"],
    // Searching and tracing.
    ["--partial", "“Accept an answer that lacks some owners' documents”", "`partial=True`"],
    ["--project", "“Project”", "`project`"],
    ["--scope keyword", "“Reveal” set to the keyword", "`scope` set to keyword"],
    ["--since", "“From”", "`since`"],
    ["--until", "“Until”", "`until`"],
    ["`tracedoor codes`", "“Fetch the owners' code lists”", "`tracedoor codes`"],
    ["`tracedoor search --question`", "the page “Question”", "`tracedoor search --question`"],
    ["`tracedoor trace list --all`", "the page “Traces”", "`requests()`"],
    [
        "with `tracedoor documents --keywords-out`",
        "on the page “Find and erase”",
        "with `tracedoor documents --keywords-out`",
    ],
    // Projects.
    ["`tracedoor project list`", "the page “Projects”", "`tracedoor project list`"],
    [
        "run `tracedoor project contribute`",
        "contribute on the page “Projects”",
        "run `tracedoor project contribute`",
    ],
    // Homes and members.
    ["--bucket-bits", "`tracedoor join --bucket-bits`", "`bucket_bits`"],
    ["--home", "`tracedoor ui --home`", "`home`"],
    ["`tracedoor ca list`", "the page “People”", "`tracedoor ca list`"],
    ["`tracedoor join`", "`tracedoor join`", "`join()`"],
    ["`tracedoor status`", "`tracedoor status`", "`status()`"],
    [
        "run `tracedoor ca revoke` for",
        "use the page “People” to revoke",
        "run `tracedoor ca revoke` for",
    ],
    // Only the command proposes an amendment, but the workbench shows what is wrong with one.
    ["--refresh", "`tracedoor amend propose --refresh`", "`tracedoor amend propose --refresh`"],
    ["--roles", "`tracedoor amend propose --roles`", "`tracedoor amend propose --roles`"],
    [
        "--write-off",
        "`tracedoor amend propose --write-off`",
        "`tracedoor amend propose --write-off`",
    ],
    [
        "another, or give --replace",
        "another, or use `tracedoor amend propose --replace`",
        "another, or use `tracedoor amend propose --replace`",
    ],
];

/// Commands with arguments, for which the workbench has a page. Each row has the words up to the first
/// argument, and what the workbench says in place of all up to the closing backtick.
const COMMANDS: &[[&str; 2]] = &[
    ["and run `tracedoor project roll ", "and check it on the project's page"],
    ["see `tracedoor project roll ", "see the project's page"],
    ["user run `tracedoor project apply ", "user apply to this one"],
    ["with `tracedoor project roll P --at ", "with “As it was in this block”"],
    ["with `tracedoor project withdraw ", "by withdrawing, on the project's page"],
];

/// The workbench's words for the command that `text` begins with, and the rest of the text.
fn page_for_command(text: &str) -> Option<(&'static str, &str)> {
    COMMANDS
        .iter()
        .find_map(|[start, words]| Some((*words, text.strip_prefix(start)?.split_once('`')?.1)))
}

fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || c == '-'
}

impl Front {
    /// A warning or a note, with this front's name for each option in it.
    pub fn text(self, mut text: &str) -> String {
        let mut worded = String::new();
        while let Some(first) = text.chars().next() {
            let begins = |[command, ..]: &&[&str; 3]| {
                text.strip_prefix(command).is_some_and(|rest| !rest.starts_with(is_in_word))
            };
            if let Some([command, workbench, python]) = NAMES.iter().find(begins) {
                worded += self.pick(command, workbench, python);
                text = &text[command.len()..];
                continue;
            }
            if let Some((words, rest)) = page_for_command(text).filter(|_| self == Self::Workbench)
            {
                worded += words;
                text = rest;
                continue;
            }
            let length = match first {
                '"' | '`' => text[1..].find(first).map_or(1, |end| end + 2),
                _ if is_in_word(first) => text.find(|c| !is_in_word(c)).unwrap_or(text.len()),
                _ => first.len_utf8(),
            };
            worded += &text[..length];
            text = &text[length..];
        }
        worded
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_option_is_renamed_unless_it_is_quoted_or_part_of_a_word_or_a_command() {
        let kept = "é \"a --split\" a--split --splits `tracedoor upload --split` \"";
        let text = format!("{kept} (--split)");
        assert_eq!(Front::Command.text(&text), text);
        assert_eq!(Front::Python.text(&text), format!("{kept} (`split=True`)"));
    }
}
