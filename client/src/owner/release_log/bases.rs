//! Notices an upload that would give a patient a second pseudonym, and with it a second shift.
//!
//! A pseudonym depends on the base of the patient's id. A second source may have the same ids under a
//! base of its own, so only a base that is new to the project is in doubt.

use std::collections::{BTreeMap, HashSet};

use super::{ReleaseLog, id_in};
use crate::ProjectId;

/// An identity without its id.
fn start_of(identity: &str) -> &str {
    &identity[..identity.len() - id_in(identity).len()]
}

impl ReleaseLog {
    /// A phrase that names both bases, if one of `identities` has facts under another.
    pub(in crate::owner) fn second_pseudonyms(
        &self,
        project: Option<ProjectId>,
        identities: &HashSet<String>,
    ) -> Option<String> {
        let known = &self.released.get(&project)?.identities;
        let is_new = |start: &&str| {
            let next = known.range(start.to_string()..).next();
            next.is_none_or(|(identity, _)| !identity.starts_with(*start))
        };
        let mut starts = HashSet::<_>::from_iter(identities.iter().map(|it| start_of(it)));
        starts.retain(is_new);
        if starts.is_empty() {
            return None;
        }
        let new = identities.iter().filter(|it| starts.contains(start_of(it)));
        let new = BTreeMap::from_iter(new.map(|it| (id_in(it), it.as_str())));
        let (earlier, now) =
            known.keys().find_map(|it| Some((it.as_str(), *new.get(id_in(it))?)))?;
        let [earlier, now] =
            [earlier, now].map(|it| match start_of(it).strip_suffix("/Patient/") {
                Some(base) => format!("the base \"{base}\""),
                None => "no --patient-base".into(),
            });
        Some(format!(
            "it gives a second pseudonym to patients who had {earlier}, and now have {now}"
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::owner::release_log::pseudonym_changes;

    #[test]
    fn only_a_known_id_under_a_new_base_is_noticed() {
        let mut log = ReleaseLog::default();
        let known = ["https://ehr/Patient/1", "https://lab/Patient/2"].map(String::from);
        pseudonym_changes(None, known.into(), true).into_iter().for_each(|it| log.apply(it));
        let noticed = |identity: &str| log.second_pseudonyms(None, &[identity.into()].into());
        assert!(noticed("Patient/1").unwrap().contains("\"https://ehr\", and now have no --"));
        assert!(noticed("https://eh/Patient/2").unwrap().ends_with("the base \"https://eh\""));
        for harmless in ["https://ehr/Patient/1", "https://lab/Patient/1", "Patient/3"] {
            assert_eq!(noticed(harmless), None);
        }
    }
}
