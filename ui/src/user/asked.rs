//! What was asked, in words: for the review, the result, and the comparison of two runs.

use maud::{Markup, html};
use tracedoor_front::number;

use crate::{codes::Codes, html::quoted};

/// Of one line's codes. A value set may have thousands.
const CODES_SHOWN: usize = 40;

#[derive(Default)]
pub(super) struct Asked(pub(super) Vec<Line>);

#[derive(PartialEq)]
pub(super) struct Line {
    pub(super) label: String,
    codes: Vec<String>,
    text: String,
}

impl Asked {
    /// An empty text adds no line.
    pub(super) fn add(&mut self, label: &str, text: impl Into<String>) {
        let line = Line { label: label.into(), codes: Vec::new(), text: text.into() };
        self.0.extend((!line.text.is_empty()).then_some(line));
    }

    /// With no codes, it adds no line.
    pub(super) fn add_codes<'a>(
        &mut self,
        label: &str,
        codes: impl Iterator<Item = &'a str>,
        text: &str,
    ) {
        let codes = Vec::from_iter(codes.map(String::from));
        let line = Line { label: label.into(), codes, text: text.into() };
        self.0.extend((!line.codes.is_empty()).then_some(line));
    }

    pub(super) fn draw(&self, known: &Codes) -> Markup {
        html! { dl { @for line in &self.0 { dt { (quoted(&line.label)) } dd { (line.draw(known)) } } } }
    }

    /// `back` is the address of the form.
    pub(super) fn card(&self, known: &Codes, back: &str) -> Markup {
        html! {
            section #asked .card {
                h2 { "The question" a #change href=(back) { "Change the question" } }
                (self.draw(known))
            }
        }
    }
}

impl Line {
    pub(super) fn draw(&self, known: &Codes) -> Markup {
        html! {
            @for code in self.codes.iter().take(CODES_SHOWN) { (known.chip(code)) " " }
            @if self.codes.len() > CODES_SHOWN { "and " (number(self.codes.len() - CODES_SHOWN)) " more " }
            (quoted(&self.text))
        }
    }
}

/// "from 2018 and until 2020", "at least 40" and the like. It is empty if neither end has a bound.
pub(super) fn range(words: [&str; 2], ends: [Option<&str>; 2]) -> String {
    let given =
        words.into_iter().zip(ends).filter_map(|(word, end)| Some(format!("{word} {}", end?)));
    Vec::from_iter(given).join(" and ")
}
