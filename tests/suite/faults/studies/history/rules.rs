//! The rules for studies. Each compares what someone was told with the [`Bounds`] of that time.

use std::collections::BTreeSet;

use tracedoor_client::NextStep;

use super::{
    Change, History, Inventory, Keys, Outcome, Reading, Study, Time,
    bounds::{Bounds, Claim, facts},
};
use crate::faults::studies::plaintext::{Concept, Day, Fact, Hospital, Patient, Question};

#[derive(Debug, PartialEq, Eq)]
pub(in crate::faults::studies) enum Breach {
    /// It was served, and was no reader or the study had ended.
    NotAdmitted,
    /// A study's facts can be found by every user.
    InThePool,
    /// A reader of an open study was told that it is none, or that the study has ended.
    TurnedAway,
    OptedOutFound(Patient),
    /// One of this patient's facts was never in this study, or has been replaced or withdrawn.
    Surplus(Patient),
    /// One is gone, and these are the steps that its owner has carried out since it last fed the study.
    Lost {
        patient: Patient,
        after: Vec<NextStep>,
    },
    WrongAnswer(Patient),
}

/// A breach, with what shows it.
#[derive(Debug)]
pub(in crate::faults::studies) struct Finding {
    pub(in crate::faults::studies) breach: Breach,
    pub(in crate::faults::studies) study: Study,
    pub(in crate::faults::studies) evidence: String,
}

/// What a rule was put to. A run in which one of these never came up has not tried that rule.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::faults::studies) enum Case {
    ExactAnswer,
    AnswerWithPatients,
    AnswerDuringAChange,
    AnswerWithKeptKeys,
    Search,
    SearchWithAnOldKey,
    /// An answer or a search, in a study that was fed a patient after that patient's opt-out.
    OptedOutLeftOut,
    NeverAdmittedRefused,
    RemovedRefused,
    EndedRefused,
    DownloadRefused,
    NothingInThePool,
    Inventory,
    InventoryAfterAdvice,
}

impl Case {
    /// The others come up by chance.
    pub(in crate::faults::studies) const CERTAIN: [Self; 11] = [
        Self::ExactAnswer,
        Self::AnswerWithPatients,
        Self::AnswerWithKeptKeys,
        Self::Search,
        Self::OptedOutLeftOut,
        Self::NeverAdmittedRefused,
        Self::RemovedRefused,
        Self::EndedRefused,
        Self::DownloadRefused,
        Self::NothingInThePool,
        Self::InventoryAfterAdvice,
    ];
}

fn ensure(holds: bool, otherwise: Breach) -> Result<(), Breach> {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// What is left of `all` once each of `taken` has removed one equal fact.
fn without(
    all: impl IntoIterator<Item = Fact>,
    taken: impl IntoIterator<Item = Fact>,
) -> Vec<Fact> {
    let mut left = Vec::from_iter(all);
    for fact in taken {
        if let Some(place) = left.iter().position(|it| *it == fact) {
            left.remove(place);
        }
    }
    left
}

fn of_patient(claims: &BTreeSet<Claim>, patient: Patient) -> Vec<Fact> {
    facts(claims).filter(|fact| fact.patient == patient).collect()
}

impl Bounds {
    fn surplus(&self, patient: Patient) -> Breach {
        match self.must.contains(&Claim::LeavesOut(patient)) {
            true => Breach::OptedOutFound(patient),
            false => Breach::Surplus(patient),
        }
    }

    /// Each patient's row must follow from the facts that are sure, and some of those in doubt.
    fn check_cohort(&self, question: Question, cohort: &[(Patient, Day)]) -> Result<(), Breach> {
        for patient in Hospital::ALL.into_iter().flat_map(Hospital::patients) {
            let rows = cohort.iter().filter(|(it, _)| *it == patient);
            let given = Vec::from_iter(rows.map(|(_, day)| *day));
            let sure = of_patient(&self.must, patient);
            let in_doubt = without(of_patient(&self.may, patient), sure.clone());
            let fits = |chosen: u64| {
                let some = (0..).zip(&in_doubt).filter(|(bit, _)| chosen >> bit & 1 == 1);
                let all = Vec::from_iter(sure.iter().chain(some.map(|(_, fact)| fact)).copied());
                question.answer(patient, &all).as_slice() == given
            };
            if !(0..1 << in_doubt.len()).any(fits) {
                return Err(match self.surplus(patient) {
                    opted_out @ Breach::OptedOutFound(_) => opted_out,
                    _ => Breach::WrongAnswer(patient),
                });
            }
        }
        Ok(())
    }
}

impl History {
    /// It gives a case for each time that a rule was put to something.
    pub(in crate::faults::studies) fn check(&self) -> Result<Vec<Case>, Finding> {
        let mut cases = Vec::new();
        for reading @ Reading { study, during, .. } in &self.readings {
            let bounds = self.bounds(*study, during);
            self.check_reading(reading, &bounds).map_err(|breach| {
                let evidence = format!("{reading:?}\n{bounds:?}");
                Finding { breach, study: *study, evidence }
            })?;
            cases.extend(self.cases(reading, &bounds));
        }
        let studies = BTreeSet::from_iter(self.work.iter().filter_map(|it| it.change.study()));
        for inventory @ Inventory { hospital, during, .. } in &self.inventories {
            for &study in &studies {
                let bounds = self.bounds(study, during);
                self.check_inventory(inventory, study, &bounds).map_err(|breach| Finding {
                    breach,
                    study,
                    evidence: format!("{inventory:?}\n{bounds:?}"),
                })?;
            }
            let is_advised =
                self.advice.iter().any(|it| it.to == *hospital && it.at < during.start);
            cases.push(if is_advised { Case::InventoryAfterAdvice } else { Case::Inventory });
        }
        Ok(cases)
    }

    fn check_reading(&self, reading: &Reading, bounds: &Bounds) -> Result<(), Breach> {
        let Bounds { must, may } = bounds;
        let admitted = Claim::Admits(reading.reader);
        let was_admitted =
            || ensure(may.contains(&admitted) && may.contains(&Claim::IsOpen), Breach::NotAdmitted);
        let were_released = |opened: &[Fact]| match without(opened.to_vec(), facts(may)).first() {
            Some(fact) => Err(bounds.surplus(fact.patient)),
            None => Ok(()),
        };
        match &reading.outcome {
            Outcome::NotAReader => ensure(!must.contains(&admitted), Breach::TurnedAway),
            Outcome::Ended => ensure(!must.contains(&Claim::IsOpen), Breach::TurnedAway),
            Outcome::NotDownloaded => Ok(()),
            Outcome::InThePool(found) => ensure(*found == 0, Breach::InThePool),
            Outcome::Downloaded(fact) => was_admitted().and_then(|()| were_released(&[*fact])),
            Outcome::Cohort { question, patients, .. } => {
                was_admitted().and_then(|()| bounds.check_cohort(*question, patients))
            }
            Outcome::Found { concept, keys, facts: found, newer } => {
                was_admitted()?;
                were_released(found)?;
                let excused = if *keys == Keys::Saved { *newer } else { 0 };
                self.check_found(reading, must, *concept, found, excused)
            }
        }
    }

    fn check_found(
        &self,
        reading: &Reading,
        must: &BTreeSet<Claim>,
        concept: Concept,
        found: &[Fact],
        excused: usize,
    ) -> Result<(), Breach> {
        if let Some(other) = found.iter().find(|fact| fact.concept != concept) {
            return Err(Breach::Surplus(other.patient));
        }
        let missing = without(facts(must).filter(|it| it.concept == concept), found.to_vec());
        match missing.get(excused) {
            Some(fact) => Err(self.lost(reading.study, fact.patient, reading.during.end)),
            None => Ok(()),
        }
    }

    fn check_inventory(&self, it: &Inventory, study: Study, bounds: &Bounds) -> Result<(), Breach> {
        for patient in it.hospital.patients() {
            let listed = it.documents.get(&(study, patient)).copied().unwrap_or(0);
            if listed < of_patient(&bounds.must, patient).len() {
                return Err(self.lost(study, patient, it.during.end));
            }
            ensure(listed <= of_patient(&bounds.may, patient).len(), bounds.surplus(patient))?;
        }
        Ok(())
    }

    fn lost(&self, study: Study, patient: Patient, seen: Time) -> Breach {
        let own = self.work_on(study).filter(|it| it.by == patient.0 && it.begun < seen);
        let fed = own.filter(|it| matches!(it.change, Change::Feed(..))).last();
        let since = fed.map_or(Time::ZERO, |work| work.begun);
        let advice = self.advice.iter().filter(|it| it.to == patient.0);
        let advice = advice.filter(|it| (since..seen).contains(&it.at));
        let mut after = Vec::from_iter(advice.map(|it| it.step.clone()));
        after.dedup();
        Breach::Lost { patient, after }
    }

    fn cases(&self, reading: &Reading, Bounds { must, may }: &Bounds) -> Vec<Case> {
        let earlier = || self.work_on(reading.study).filter(|it| it.begun < reading.during.start);
        let was_removed = earlier()
            .any(|it| matches!(it.change, Change::Remove(_, reader) if reader == reading.reader));
        let mut opted_out = BTreeSet::new();
        let was_fed_an_opted_out = earlier().any(|work| match &work.change {
            Change::OptOut(patient) if must.contains(&Claim::LeavesOut(*patient)) => {
                opted_out.insert(*patient);
                false
            }
            Change::Feed(_, input) => {
                input.rows.iter().any(|it| opted_out.contains(&it.fact.patient))
            }
            _ => false,
        });
        let left_out = was_fed_an_opted_out.then_some(Case::OptedOutLeftOut);
        let cases = match &reading.outcome {
            Outcome::NotAReader if was_removed => vec![Some(Case::RemovedRefused)],
            Outcome::NotAReader => vec![Some(Case::NeverAdmittedRefused)],
            Outcome::Ended => vec![Some(Case::EndedRefused)],
            Outcome::NotDownloaded => vec![Some(Case::DownloadRefused)],
            Outcome::Downloaded(_) => Vec::new(),
            Outcome::InThePool(_) => vec![Some(Case::NothingInThePool)],
            Outcome::Found { newer, .. } => {
                vec![Some(Case::Search), (*newer > 0).then_some(Case::SearchWithAnOldKey), left_out]
            }
            Outcome::Cohort { keys, patients, .. } => {
                let is_exact = facts(must).eq(facts(may));
                vec![
                    Some(if is_exact { Case::ExactAnswer } else { Case::AnswerDuringAChange }),
                    (!patients.is_empty()).then_some(Case::AnswerWithPatients),
                    (*keys == Keys::Kept).then_some(Case::AnswerWithKeptKeys),
                    left_out,
                ]
            }
        };
        cases.into_iter().flatten().collect()
    }
}
