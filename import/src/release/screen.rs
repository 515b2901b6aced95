//! Applies an upload's limits to the documents that earlier uploads have stored.

use std::collections::HashSet;

use tracedoor_crypto::Keyword;

use super::WithheldSeen;
use crate::import::Import;
use crate::pass::PassConfig;
use crate::stored::Examiner;

/// Tells which stored documents, and which patients, an [`Import`] would leave out.
pub struct Screen<'a> {
    config: &'a PassConfig,
    examiner: Examiner,
    seen: WithheldSeen,
}

impl<'a> Screen<'a> {
    /// With the limits that `import` was scanned with, and all that it knows of codes and patients.
    pub fn new(import: &'a Import) -> Self {
        let examiner = Examiner::new(&[], None, None).with_all_codes();
        Self { config: &import.config, examiner, seen: WithheldSeen::default() }
    }

    /// Every id that a patient on the list has or has had. None if there is no list.
    pub fn listed_ids(&self) -> Option<HashSet<String>> {
        let only = self.config.consent.only.as_ref()?;
        let merged = self.config.rule.merges.ids().filter(|(_, now)| only.contains_key(now));
        Some(only.keys().cloned().chain(merged.map(|(earlier, _)| earlier)).collect())
    }

    /// Whether the patient who now goes under this id has opted out.
    pub fn has_opted_out(&self, id: &str) -> bool {
        self.config.consent.has_opted_out(id)
    }

    /// Whether a document is found by a withheld code.
    pub fn is_under_withheld<'k>(&self, mut keywords: impl Iterator<Item = &'k Keyword>) -> bool {
        keywords.any(|keyword| self.config.withheld.has_keyword(keyword))
    }

    /// Whether a document has a withheld code. `whole` is false if `content` is only its start.
    pub fn has_withheld(&mut self, name: &str, content: &[u8], whole: bool) -> bool {
        let PassConfig { withheld, rule, vocabulary, .. } = self.config;
        let mut is_found = false;
        self.examiner.own_statements(name, content, whole, &mut |mut statement| {
            vocabulary.complete(&mut statement, "", false);
            is_found |= withheld.is_in(&statement, (&rule.parents, vocabulary), &mut self.seen);
        });
        is_found
    }
}
