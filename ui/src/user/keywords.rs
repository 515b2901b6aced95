//! The boxes that take codes, and how their lines are read.
//!
//! People list alternatives on one line, as in `a, b` or `a or b`. Such a line is read as several
//! keywords, and the review says so. Double quotes keep a term whole, and such a term is never a path.

use maud::{Markup, html};

use crate::{
    form::{self, Field, Form},
    picker::Pick,
};

/// `user.js` adds the suggestions, and the meanings of the codes that are in the box.
pub(super) fn input(Field(name, label): Field, text: &str, example: &str) -> Markup {
    html! {
        div class={ "keywords " (name) } {
            div.inline {
                label { span { (label) } textarea name=(name) rows="2" placeholder=(example) { (text) } }
                (Pick::File.labelled_button("Value set…", "@"))
            }
            p.meanings {}
        }
    }
}

/// One of the things that a box lists.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Alternative<'a> {
    /// Without its quotes.
    pub(crate) text: &'a str,
    is_quoted: bool,
}

impl<'a> Alternative<'a> {
    fn bare(text: &'a str) -> Self {
        Self { text, is_quoted: false }
    }

    /// The path after its `@`, if it names a value set.
    pub(crate) fn value_set(self) -> Option<&'a str> {
        self.text.strip_prefix('@').filter(|path| !self.is_quoted && !path.is_empty())
    }
}

pub(crate) fn read(text: &str) -> impl Iterator<Item = Alternative<'_>> {
    form::lines(text).flat_map(read_line)
}

/// The text of each alternative in a box.
pub(super) fn alternatives(text: &str) -> Vec<&str> {
    read(text).map(|it| it.text).collect()
}

/// The line that reads as just this keyword, or this `@` and path. None if no line does.
pub(crate) fn line_for(text: &str) -> Option<String> {
    let lines = [text.to_owned(), format!("\"{text}\"")];
    let fits = |line: &String| !line.contains(char::is_control) && alternatives(line) == [text];
    lines.into_iter().find(fits)
}

/// What the review says of the lines that may have been read otherwise than they were meant.
pub(super) fn doubts(form: &Form, fields: &[Field]) -> Vec<String> {
    let doubt = |line: &str| {
        let is_joined = |word: &str| ["and", "not", "&", "+"].contains(&word);
        match alternatives(line)[..] {
            [only] if only == line && !line.starts_with('@') && line.split(' ').any(is_joined) => {
                Some(format!(
                    "\"{line}\" is one keyword. To ask for both, or for one without the other, give each a box of its own"
                ))
            }
            [] | [_] => None,
            ref all if all.iter().all(|one| is_code(one)) || line.contains('"') => None,
            ref all => Some(format!(
                "\"{line}\" is read as {} keywords, any of which will do. If it is one term, put it in double quotes",
                all.len()
            )),
        }
    };
    fields
        .iter()
        .flat_map(|field| form.all(*field))
        .flat_map(form::lines)
        .filter_map(doubt)
        .collect()
}

fn is_code(word: &str) -> bool {
    word.contains(|c: char| c.is_ascii_digit()) && !word.contains([' ', '%', ','])
}

/// The length of the separator at the start of `rest`, which follows `before` in one keyword.
fn separator(before: &str, rest: &str) -> Option<usize> {
    // As in `1,25-dihydroxyvitamin D`.
    let is_in_number = (1..=2).contains(&before.len())
        && before.bytes().all(|byte| byte.is_ascii_digit())
        && rest.as_bytes().get(1).is_some_and(u8::is_ascii_digit);
    let begins =
        |mark: &&str| rest.get(..mark.len()).is_some_and(|it| it.eq_ignore_ascii_case(mark));
    let marks = [", or ", " or ", " || ", ",", ";", "\t"].into_iter();
    marks.filter(|mark| *mark != "," || !is_in_number).find(begins).map(str::len)
}

fn read_line(line: &str) -> Vec<Alternative<'_>> {
    if line.starts_with('@') {
        return vec![Alternative::bare(line)];
    }
    let mut pieces = Vec::new();
    let mut start = 0;
    let mut is_quoted = false;
    for (at, character) in line.char_indices() {
        is_quoted ^= matches!(character, '"' | '“' | '”');
        if at >= start
            && !is_quoted
            && let Some(length) = separator(line[start..at].trim_start(), &line[at..])
        {
            pieces.push(&line[start..at]);
            start = at + length;
        }
    }
    pieces.push(&line[start..]);
    pieces.into_iter().flat_map(unquote).filter(|it| !it.text.is_empty()).collect()
}

/// Codes that only spaces set apart are alternatives too.
fn unquote(piece: &str) -> Vec<Alternative<'_>> {
    let piece = piece.trim();
    match piece.strip_prefix(['"', '“']).and_then(|rest| rest.strip_suffix(['"', '”'])) {
        Some(term) => vec![Alternative { text: term.trim(), is_quoted: true }],
        None if piece.split_whitespace().all(is_code) => {
            piece.split_whitespace().map(Alternative::bare).collect()
        }
        None => vec![Alternative::bare(piece)],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_that_lists_alternatives_is_several_keywords() {
        for line in ["a, b", "a,b", "a or b", "a OR b", "a; b;", "a\tb", "a, or b", "\"a\", “b”"]
        {
            assert_eq!(alternatives(line), ["a", "b"], "{line}");
        }
        assert_eq!(
            alternatives("E11.9 E11.8,860975,861007"),
            ["E11.9", "E11.8", "860975", "861007"]
        );
        assert_eq!(alternatives("\"Anémie, autre\" or gout"), ["Anémie, autre", "gout"]);
    }

    #[test]
    fn a_term_stays_whole() {
        let terms =
            ["1,25-dihydroxyvitamin D", "dextrose 5%", "type 2 diabetes", "a|1", "@a, b or c.csv"];
        for term in terms {
            assert_eq!(alternatives(term), [term]);
        }
        for term in ["Anemia, unspecified", "head or neck", "5 10"] {
            assert_eq!(alternatives(&line_for(term).unwrap()), [term]);
        }
    }

    #[test]
    fn a_quoted_term_is_never_a_path() {
        let paths = Vec::from_iter(read("@a, b\n\"@c\", @d; @").map(Alternative::value_set));
        assert_eq!(paths, [Some("a, b"), None, Some("d"), None]);
    }

    #[test]
    fn a_line_that_could_be_meant_otherwise_is_doubted() {
        let count = |line: &str| {
            doubts(&Form::decode(format!("a={line}").as_bytes()), &[Field("a", "")]).len()
        };
        assert_eq!(["Anemia, unspecified", "gout or asthma", "E11 and N18"].map(count), [1; 3]);
        assert_eq!(["E11, N18", "\"head and neck\"", "\"a, b\", c", "gout"].map(count), [0; 4]);
    }
}
