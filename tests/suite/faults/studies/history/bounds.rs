//! What a study must have held throughout a span of time, and what it may have held at some moment.
//!
//! A change may take effect from when it is begun, and must have once it is acknowledged. The two
//! bounds therefore differ only by the changes that were under way or abandoned.

use std::{collections::BTreeSet, ops::Range};

use super::{Change, History, Reader, Study, Time, Work};
use crate::faults::studies::plaintext::{Fact, Patient, Row};

/// Something that is true of a study for a while.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::faults::studies) enum Claim {
    IsOpen,
    Admits(Reader),
    Holds(Row),
    /// The patient has opted out.
    LeavesOut(Patient),
}

#[derive(Debug, Clone, Default)]
pub(in crate::faults::studies) struct Bounds {
    pub(in crate::faults::studies) must: BTreeSet<Claim>,
    pub(in crate::faults::studies) may: BTreeSet<Claim>,
}

pub(in crate::faults::studies) fn facts(claims: &BTreeSet<Claim>) -> impl Iterator<Item = Fact> {
    claims.iter().filter_map(|claim| match claim {
        Claim::Holds(row) => Some(row.fact),
        _ => None,
    })
}

impl Work {
    fn adds(&self, before: &Bounds) -> Vec<Claim> {
        match &self.change {
            Change::Create(_) => vec![Claim::IsOpen],
            Change::Admit(_, reader) => vec![Claim::Admits(*reader)],
            Change::OptOut(patient) => vec![Claim::LeavesOut(*patient)],
            Change::Feed(_, input) => {
                let is_taken =
                    |row: &&Row| !before.must.contains(&Claim::LeavesOut(row.fact.patient));
                input.rows.iter().filter(is_taken).copied().map(Claim::Holds).collect()
            }
            _ => Vec::new(),
        }
    }

    fn ends(&self, claim: &Claim) -> bool {
        match (&self.change, claim) {
            (Change::End(_) | Change::Expire(_), Claim::IsOpen) => true,
            (Change::Remove(_, removed), Claim::Admits(reader)) => removed == reader,
            (Change::UndoOptOut(freed), Claim::LeavesOut(patient)) => freed == patient,
            (Change::OptOut(patient), Claim::Holds(row)) => row.fact.patient == *patient,
            (Change::Withdraw(_), Claim::Holds(row)) => row.fact.patient.0 == self.by,
            (Change::Feed(_, input), Claim::Holds(old)) => {
                let has_its_key = input.rows.iter().chain(&input.deleted).any(|it| it.id == old.id);
                old.fact.patient.0 == self.by
                    && (input.is_whole || has_its_key)
                    && !input.rows.contains(old)
            }
            _ => false,
        }
    }
}

impl Bounds {
    fn begin(&mut self, work: &Work) {
        self.may.extend(work.adds(self));
        self.must.retain(|claim| !work.ends(claim));
    }

    fn acknowledge(&mut self, work: &Work) {
        self.must.extend(work.adds(self));
        self.may.retain(|claim| !work.ends(claim));
    }

    fn widen(&mut self, other: &Self) {
        self.must.retain(|claim| other.must.contains(claim));
        self.may.extend(&other.may);
    }
}

impl History {
    pub(in crate::faults::studies) fn work_on(&self, study: Study) -> impl Iterator<Item = &Work> {
        self.work.iter().filter(move |work| work.change.study().is_none_or(|own| own == study))
    }

    pub(in crate::faults::studies) fn bounds(&self, study: Study, during: &Range<Time>) -> Bounds {
        type Effect = fn(&mut Bounds, &Work);
        let mut now = Bounds::default();
        let mut throughout = None;
        for work in self.work_on(study) {
            let moments: [(_, Effect); 2] =
                [(Some(work.begun), Bounds::begin), (work.acknowledged, Bounds::acknowledge)];
            for (time, effect) in moments {
                let Some(time) = time.filter(|time| *time <= during.end) else { continue };
                if time >= during.start {
                    throughout.get_or_insert_with(|| now.clone());
                }
                effect(&mut now, work);
                throughout.iter_mut().for_each(|bounds| bounds.widen(&now));
            }
        }
        throughout.unwrap_or(now)
    }
}
