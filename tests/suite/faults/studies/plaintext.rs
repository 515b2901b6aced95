//! Made-up patients and their events, as OMOP tables, and questions with their plain answers.
//!
//! Each patient has a year of birth of its own. So a fact tells whom it is about, without the owner's
//! word on its pseudonym.

use std::{fmt, fs, ops::Range, path::Path};

use rand::{Rng, seq::SliceRandom};
use serde_json::{Value, json};
use tracedoor_client::Timestamp;

/// Every event is in the first months of this year.
pub(super) const YEAR: i32 = 2020;
const DAYS: u16 = 90;
const NEW_YEAR_IN_DAYS: u64 = 18_262;
const DAY_IN_MILLIS: u64 = 24 * 60 * 60 * 1000;

/// An owner. Each is the steward of some studies, and contributes to any.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Hospital {
    North,
    South,
}

impl Hospital {
    pub(super) const ALL: [Self; 2] = [Self::North, Self::South];

    pub(super) fn name(self) -> &'static str {
        ["north", "south"][self as usize]
    }

    pub(super) fn patients(self) -> impl Iterator<Item = Patient> {
        Patient::IDS.map(move |id| Patient(self, id))
    }
}

/// Both hospitals use the same ids.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Patient(pub(super) Hospital, pub(super) u8);

impl Patient {
    const IDS: Range<u8> = 1..7;

    fn birth_year(self) -> i32 {
        1950 + 2 * i32::from(self.1) + self.0 as i32
    }

    fn is_female(self) -> bool {
        self.1 > 2
    }

    pub(super) fn born_in(year: i32) -> Option<Self> {
        Hospital::ALL.into_iter().flat_map(Hospital::patients).find(|it| it.birth_year() == year)
    }
}

/// With its OMOP id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Concept {
    Celecoxib = 1_118_084,
    Bleed = 192_671,
    Ulcer = 4_027_663,
}

impl Concept {
    pub(super) const ALL: [Self; 3] = [Self::Celecoxib, Self::Bleed, Self::Ulcer];
    pub(super) const CONDITIONS: [Self; 2] = [Self::Bleed, Self::Ulcer];

    pub(super) fn code(self) -> String {
        (self as u32).to_string()
    }
}

/// Counted from the first of January.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Day(pub(super) u16);

impl Day {
    pub(super) fn random(rng: &mut impl Rng) -> Self {
        Self(rng.gen_range(0..DAYS))
    }

    fn date(self) -> String {
        let time = Timestamp::from_millis((NEW_YEAR_IN_DAYS + u64::from(self.0)) * DAY_IN_MILLIS);
        time.to_string()[..10].to_owned()
    }

    pub(super) fn of(date: &str) -> Option<Self> {
        let time: Timestamp = format!("{date}T00:00:00Z").parse().ok()?;
        let day = (time.millis() / DAY_IN_MILLIS).checked_sub(NEW_YEAR_IN_DAYS)?;
        day.try_into().ok().map(Self)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Fact {
    pub(super) patient: Patient,
    pub(super) concept: Concept,
    pub(super) day: Day,
}

/// A failure prints hundreds.
impl fmt::Debug for Fact {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { patient: Patient(hospital, id), concept, day } = self;
        write!(f, "{hospital:?}{id} {concept:?} {}", day.0)
    }
}

impl Fact {
    /// From the document that a reader has downloaded.
    pub(super) fn read(document: &[u8]) -> Self {
        let text = str::from_utf8(document).unwrap();
        let in_row = |row: &str| {
            let [_, _, born, date, _, _, code, ..] = Vec::from_iter(row.split(','))[..] else {
                return None;
            };
            Some(Self {
                patient: Patient::born_in(born.parse().ok()?)?,
                concept: Concept::ALL.into_iter().find(|it| it.code() == code)?,
                day: Day::of(date)?,
            })
        };
        text.lines().find_map(in_row).unwrap_or_else(|| panic!("nobody released this:\n{text}"))
    }
}

/// One version of a row. Its id keeps its patient and its table.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Row {
    pub(super) id: u32,
    pub(super) fact: Fact,
}

impl fmt::Debug for Row {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "#{} {:?}", self.id, self.fact)
    }
}

/// What one upload to a feed is given.
#[derive(Debug, Clone, Default)]
pub(super) struct Input {
    pub(super) rows: Vec<Row>,
    /// A delta deletes a row by giving it the concept 0.
    pub(super) deleted: Vec<Row>,
    pub(super) is_whole: bool,
    /// Otherwise the years of birth must come from the owner's release log.
    pub(super) has_people: bool,
}

impl Input {
    /// It replaces whatever is in the folder.
    pub(super) fn write(&self, hospital: Hospital, folder: &Path) {
        drop(fs::remove_dir_all(folder));
        fs::create_dir_all(folder).unwrap();
        let write = |table: &str, header: &str, rows: String| {
            if !rows.is_empty() {
                fs::write(folder.join(format!("{table}.csv")), format!("{header}\n{rows}"))
                    .unwrap();
            }
        };
        let events = |are_drugs: bool| {
            let given = self.rows.iter().map(|row| (row, row.fact.concept as u32));
            let all = given.chain(self.deleted.iter().map(|row| (row, 0)));
            let own = all.filter(|(row, _)| (row.fact.concept == Concept::Celecoxib) == are_drugs);
            String::from_iter(own.map(|(Row { id, fact }, concept)| {
                format!("{id},{},{concept},{}\n", fact.patient.1, fact.day.date())
            }))
        };
        let person = |it: Patient| {
            format!("{},{},{}\n", it.1, if it.is_female() { 8532 } else { 8507 }, it.birth_year())
        };
        let people = hospital.patients().filter(|_| self.has_people).map(person).collect();
        let concept = |it: Concept| format!("{0},{it:?},SNOMED,{0}00\n", it.code());
        write("PERSON", "person_id,gender_concept_id,year_of_birth", people);
        let header = "concept_id,concept_name,vocabulary_id,concept_code";
        write("CONCEPT", header, Concept::ALL.map(concept).concat());
        let header = "drug_exposure_id,person_id,drug_concept_id,drug_exposure_start_date";
        write("DRUG_EXPOSURE", header, events(true));
        let header = "condition_occurrence_id,person_id,condition_concept_id,condition_start_date";
        write("CONDITION_OCCURRENCE", header, events(false));
    }
}

/// Its index event is a patient's first celecoxib.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Question {
    pub(super) only_women: bool,
    pub(super) bleed_within: Option<u16>,
    pub(super) no_earlier_ulcer: bool,
}

impl Question {
    pub(super) fn random(rng: &mut impl Rng) -> Self {
        Self {
            only_women: rng.gen_ratio(1, 3),
            bleed_within: *[None, None, Some(30), Some(60)].choose(rng).unwrap(),
            no_earlier_ulcer: rng.r#gen(),
        }
    }

    pub(super) fn json(self) -> Value {
        let mut question = json!({"index": {"codes": [Concept::Celecoxib.code()]}});
        if self.only_women {
            question["sex"] = "female".into();
        }
        if let Some(days) = self.bleed_within {
            question["require"] = json!([{"codes": [Concept::Bleed.code()], "days": [0, days]}]);
        }
        if self.no_earlier_ulcer {
            question["exclude"] = json!([{"codes": [Concept::Ulcer.code()], "days": [null, 0]}]);
        }
        question
    }

    /// The index day, if the patient with these facts is in the cohort.
    pub(super) fn answer(self, patient: Patient, facts: &[Fact]) -> Option<Day> {
        let days = |concept| facts.iter().filter(move |it| it.concept == concept).map(|it| it.day);
        let index = days(Concept::Celecoxib).min()?;
        let has_bled =
            |within| days(Concept::Bleed).any(|it| index <= it && it.0 <= index.0 + within);
        let is_in = (patient.is_female() || !self.only_women)
            && self.bleed_within.is_none_or(has_bled)
            && !(self.no_earlier_ulcer && days(Concept::Ulcer).any(|day| day <= index));
        is_in.then_some(index)
    }
}
