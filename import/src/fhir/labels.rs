//! Reads the security labels and the tags in a resource's `meta`.
//!
//! They give no keyword and reach no fact. They are read only so that `--withhold` can match them.

use super::key::Key;
use crate::statement::{LONGEST_NAME, Term};

/// Of one resource. A Bundle's are copied for each of its entries.
const MOST_LABELS: usize = 256;

/// Follows the walker through the objects that it ignores. A `depth` counts the open ones of those.
#[derive(Default)]
pub(super) struct LabelReader {
    is_in_meta: bool,
    open: Option<Label>,
}

#[derive(Default)]
struct Label {
    system: String,
    code: String,
}

impl LabelReader {
    pub(super) fn open(&mut self, depth: usize, key: Key) {
        match depth {
            1 => self.is_in_meta = key == Key::Meta,
            2 => self.open = (self.is_in_meta && key == Key::Label).then(Label::default),
            _ => {}
        }
    }

    pub(super) fn value(&mut self, depth: usize, key: Key, text: &str) {
        let text = text.trim();
        match (depth, key, &mut self.open) {
            _ if text.len() > LONGEST_NAME => {}
            (2, Key::System, Some(label)) => text.clone_into(&mut label.system),
            (2, Key::Code, Some(label)) => text.clone_into(&mut label.code),
            _ => {}
        }
    }

    pub(super) fn close(&mut self, depth: usize, labels: &mut Vec<Term>) {
        let Some(Label { system, code }) = self.open.take_if(|_| depth == 2) else { return };
        let label = Term::code(&code, Some(system).filter(|it| !it.is_empty()), None);
        if !code.is_empty() && labels.len() < MOST_LABELS && !labels.contains(&label) {
            labels.push(label);
        }
    }
}
