//! Applies an upload's lists of patients to the documents that earlier uploads have stored.

use std::collections::HashSet;

use crate::import::Import;
use crate::pass::PassConfig;

/// Tells which patients an [`Import`] would leave out.
pub struct Screen<'a> {
    config: &'a PassConfig,
}

impl<'a> Screen<'a> {
    /// With the limits that `import` was scanned with, and all that it knows of patients.
    pub fn new(import: &'a Import) -> Self {
        Self { config: &import.config }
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
}
