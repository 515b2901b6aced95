//! What owners and stewards did, what readers were told, and the rules that tie the two together.

mod bounds;
mod breaches;
mod rules;

use std::{collections::BTreeMap, ops::Range, time::Duration};

use tracedoor_client::NextStep;

pub(super) use self::{bounds::facts, rules::Case};
use super::plaintext::{Concept, Day, Fact, Hospital, Input, Patient, Question};

/// Since the studies began.
pub(super) type Time = Duration;

/// A project, by the order of creation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Study(pub(super) usize);

/// A user, by its name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Reader(pub(super) &'static str);

#[derive(Debug, Clone)]
pub(super) enum Change {
    Create(Study),
    Admit(Study, Reader),
    Remove(Study, Reader),
    End(Study),
    /// The steward moves the end to a few seconds from now, and that time passes.
    Expire(Study),
    Feed(Study, Input),
    Withdraw(Study),
    OptOut(Patient),
    UndoOptOut(Patient),
}

impl Change {
    /// `None` for one that covers all the studies.
    pub(super) fn study(&self) -> Option<Study> {
        match self {
            Self::Create(study)
            | Self::Admit(study, _)
            | Self::Remove(study, _)
            | Self::End(study)
            | Self::Expire(study)
            | Self::Feed(study, _)
            | Self::Withdraw(study) => Some(*study),
            Self::OptOut(_) | Self::UndoOptOut(_) => None,
        }
    }
}

/// A change, over all the attempts at it.
#[derive(Debug, Clone)]
pub(super) struct Work {
    pub(super) by: Hospital,
    pub(super) change: Change,
    pub(super) begun: Time,
    /// `None` while it is under way, and for good if it was abandoned.
    pub(super) acknowledged: Option<Time>,
}

/// A next step that an owner has carried out.
#[derive(Debug, Clone)]
pub(super) struct Advice {
    pub(super) to: Hospital,
    pub(super) step: NextStep,
    pub(super) at: Time,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Keys {
    /// From new records.
    New,
    /// From the reader's folder, and renewed where they are too old.
    Kept,
    /// From `trapdoor`, and never renewed.
    Saved,
}

#[derive(Debug, Clone)]
pub(super) enum Outcome {
    NotAReader,
    Ended,
    /// What a search opened, and how many more it counted as too new for its key.
    Found {
        concept: Concept,
        keys: Keys,
        facts: Vec<Fact>,
        newer: usize,
    },
    /// Each patient of a question's cohort, with the index day.
    Cohort {
        question: Question,
        keys: Keys,
        patients: Vec<(Patient, Day)>,
    },
    /// A match from an earlier search was downloaded again.
    Downloaded(Fact),
    /// The same was refused.
    NotDownloaded,
    /// How many documents a search of the pool found under one of the studies' concepts.
    InThePool(usize),
}

#[derive(Debug, Clone)]
pub(super) struct Reading {
    pub(super) reader: Reader,
    pub(super) study: Study,
    pub(super) during: Range<Time>,
    pub(super) outcome: Outcome,
}

/// How many documents an owner lists for each of its patients, in each study.
#[derive(Debug, Clone)]
pub(super) struct Inventory {
    pub(super) hospital: Hospital,
    pub(super) during: Range<Time>,
    pub(super) documents: BTreeMap<(Study, Patient), usize>,
}

#[derive(Clone, Default)]
pub(super) struct History {
    /// One after another, so only the last can be under way.
    pub(super) work: Vec<Work>,
    pub(super) advice: Vec<Advice>,
    pub(super) readings: Vec<Reading>,
    pub(super) inventories: Vec<Inventory>,
}
