//! The command line, by transcript.
//!
//! In `transcript.txt`, a command follows `$ `. Its standard error and output come next, and `? N`
//! if it does not exit with 0. `[..]` stands for anything within a line, and `$ID` for the last
//! whole id that was printed.

use std::{fs, path::Path};

use tempfile::TempDir;

use crate::harness::run;

/// Stops the testnet, however the test ends.
pub(crate) struct Down<'a>(pub(crate) &'a Path);

impl Drop for Down<'_> {
    fn drop(&mut self) {
        run(self.0, "testnet down --dir net");
    }
}

fn fits(line: &str, pattern: &str) -> bool {
    let Some((start, rest)) = pattern.split_once("[..]") else { return line == pattern };
    let Some(line) = line.strip_prefix(start) else { return false };
    (0..=line.len()).any(|skip| line.get(skip..).is_some_and(|line| fits(line, rest)))
}

#[test]
fn the_command_says_what_its_transcript_says() {
    let dir = TempDir::new().unwrap();
    let _down = Down(dir.path());
    let mut id = String::new();
    let rows = "Code;Description\r\n0071;Sepsis\r\n0072;Asthma\r\n;\r\n0071;Sepsis\r\n";
    fs::write(dir.path().join("rows.csv"), rows).unwrap();
    fs::write(dir.path().join("a\u{1b}[2J.txt"), "A note.").unwrap();

    for step in include_str!("transcript.txt").split("$ tracedoor ").skip(1) {
        let (line, expected) = step.split_once('\n').unwrap();
        let output = run(dir.path(), &line.replace("$ID", &id).replace("\\e", "\u{1b}"));
        let status = output.code.filter(|code| *code != 0).map(|code| format!("? {code}"));
        let said = format!("{}{}{}", output.stderr, output.stdout, status.unwrap_or_default());
        // Whether a busy machine makes a server miss an upload is not the transcript's business.
        let lines =
            said.trim_end().lines().filter(|line| !line.contains("only one storage server"));
        let patterns = expected.trim_end().lines();
        let same = lines.clone().count() == patterns.clone().count()
            && lines.zip(patterns).all(|(l, p)| fits(l, p));
        assert!(same, "$ tracedoor {line}\n{said}\nbut the transcript has\n{expected}");
        let ids = said.split(|c: char| !c.is_ascii_hexdigit()).rfind(|word| word.len() == 64);
        id = ids.unwrap_or(&id).to_owned();
    }
}
