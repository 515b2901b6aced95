//! What someone types to find a code in a list.

use tracedoor_crypto::Keyword;

use super::CodeEntry;
use crate::spelling::{normalise, plainer};
use crate::systems::system_url;

/// Words, each of which a code must have.
pub struct CodeQuery {
    words: Vec<String>,
    /// From `system|code`.
    system: Option<String>,
}

/// In lower case, and without accents.
fn plain(text: &str) -> String {
    let Ok(keyword) = normalise(text) else { return text.trim().to_lowercase() };
    plainer(&keyword).last().map_or(keyword.as_str(), Keyword::as_str).to_owned()
}

fn undotted(code: &str) -> String {
    code.to_lowercase().replace('.', "")
}

impl CodeQuery {
    /// Any text will do.
    pub fn new(text: &str) -> Self {
        let (system, text) = text.rsplit_once('|').unwrap_or(("", text));
        let system = Some(system.trim()).filter(|system| !system.is_empty());
        Self {
            words: plain(text).split_whitespace().map(String::from).collect(),
            system: system.map(|name| system_url(name).unwrap_or(name).into()),
        }
    }

    /// Whether the text is this very code.
    pub fn is_code(&self, code: &str) -> bool {
        matches!(&self.words[..], [word] if undotted(word) == undotted(code))
    }

    /// Whether each word starts the code, is in the display, or names a family that the code is in.
    pub fn finds(&self, entry: &CodeEntry) -> bool {
        let code = undotted(&entry.code);
        let display = plain(entry.display.as_deref().unwrap_or_default());
        let has = |word: &String| match word.strip_suffix('*') {
            Some(root) => {
                let is_above = entry.ancestors().into_iter().flatten().any(|above| above == root);
                is_above || code == undotted(root) || display.contains(root)
            }
            None => code.starts_with(&undotted(word)) || display.contains(word),
        };
        let is_its =
            |system: &String| entry.system.iter().any(|it| it.eq_ignore_ascii_case(system));
        self.system.as_ref().is_none_or(is_its) && self.words.iter().all(has)
    }
}
