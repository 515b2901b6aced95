//! The rules for what operators are told: no advice loses a document, and `status --check` passes
//! only while searches work.

use std::collections::BTreeSet;

use tracedoor_client::{EntryId, OperatorStep};

use super::{Breach, History};

/// A step that an operator took. A copy of a segment is known by the name of its file at a storage
/// server, or by that of its folder in the object store.
#[derive(Clone)]
pub(in crate::faults) struct Advice {
    pub(in crate::faults) step: OperatorStep,
    /// The names that were somewhere before the step, and nowhere after it.
    pub(in crate::faults) removed: BTreeSet<String>,
    /// The names that were left, if any was removed.
    pub(in crate::faults) left: BTreeSet<String>,
    pub(in crate::faults) voided: BTreeSet<EntryId>,
}

/// `status --check`, held against a search.
#[derive(Clone)]
pub(in crate::faults) struct Probe {
    /// Before each attempt at the search, and after each that failed.
    pub(in crate::faults) check_passed: bool,
    pub(in crate::faults) search_worked: bool,
}

impl Probe {
    pub(in crate::faults) fn passed_in_vain(&self) -> bool {
        self.check_passed && !self.search_worked
    }
}

pub(super) fn check(
    History { told, segments, advice, probes, .. }: &History,
) -> Result<(), Breach> {
    let kept = told.places.iter().filter(|(document, _)| !told.erasures.contains(document));
    for (&document, segment) in kept {
        let names = [&segment.to_string(), &segments[segment].folder];
        let has_one = |all: &BTreeSet<String>| names.iter().any(|name| all.contains(*name));
        let loses = |it: &Advice| {
            it.voided.contains(segment) || (has_one(&it.removed) && !has_one(&it.left))
        };
        if let Some(advice) = advice.iter().position(loses) {
            return Err(Breach::AdviceLost { advice, document });
        }
    }
    match probes.iter().position(Probe::passed_in_vain) {
        Some(probe) => Err(Breach::CheckPassedInVain { probe }),
        None => Ok(()),
    }
}
