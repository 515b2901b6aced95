//! Reads stored documents for their codes, and for which patients have each.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use serde::{Deserialize, Serialize};
use tracedoor_crypto::Keyword;

use super::{CodeEntry, Spellings};
use crate::event::{Event, EventCode, EventKind, Status};
use crate::format::Format;
use crate::input::Input;
use crate::stored::Examiner;
use crate::{facts, names, omop};

/// A patient's id, in the few bytes that a rounded count needs.
pub(super) type PatientMark = u32;

/// That a document has a code.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Use {
    pub(super) slot: u32,
    /// Its place in [`DocumentCodes::codes`].
    pub(super) code: u32,
    /// None if it names nobody, or the event has not happened.
    pub(super) patient: Option<PatientMark>,
}

/// The codes of some of one segment's documents.
#[derive(Default, Serialize, Deserialize)]
pub struct DocumentCodes {
    /// One that came with several displays is here once for each. One that is no keyword is None, so
    /// that an erased document leaves no more here than in its journal.
    pub(super) codes: Vec<Option<CodeEntry>>,
    pub(super) uses: Vec<Use>,
    /// The slots of the tables that have a row with no code in the usual columns. A search takes any
    /// cell of such a row for a code, if it is what is sought.
    pub(super) uncoded_tables: Vec<u32>,
}

/// What else an event has beside one of its codes.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct OtherCodes {
    concept: Option<u64>,
    is_alone: bool,
}

/// Builds [`DocumentCodes`].
pub struct CodeReader {
    examiner: Examiner,
    found: DocumentCodes,
    places: HashMap<(EventCode, Option<EventKind>, OtherCodes), u32>,
    /// Facts repeat a few thousand codes, so each way of writing those is read only once.
    places_of_facts: HashMap<String, Vec<u32>>,
}

impl Default for CodeReader {
    fn default() -> Self {
        Self {
            examiner: Examiner::new(&[], None, None),
            found: DocumentCodes::default(),
            places: HashMap::new(),
            places_of_facts: HashMap::new(),
        }
    }
}

fn mark(patient: &str) -> PatientMark {
    let hash = blake3::hash(patient.as_bytes());
    PatientMark::from_le_bytes(std::array::from_fn(|at| hash.as_bytes()[at]))
}

impl CodeReader {
    /// `whole` is false if `content` is only the document's start.
    pub fn read(&mut self, slot: u32, name: &str, content: &[u8], whole: bool) {
        let outline = facts::Outline::of(name, content);
        if let Some(fact) = &outline
            && let Some(codes) = self.places_of_facts.get(&fact.codes)
        {
            let patient = fact.is_done.then(|| mark(fact.patient));
            self.found.uses.extend(codes.iter().map(|&code| Use { slot, code, patient }));
            return;
        }
        let events = self.examiner.events(name, content, whole).events;
        let mut uses = BTreeSet::new();
        for event in &events {
            let Event { patient, kind, status, codes, related, .. } = event;
            let patient = patient.as_ref().filter(|_| *status == Status::Done);
            let patient = patient.map(|patient| mark(&patient.id));
            // Only a fact is sure to be under all of its codes.
            let concept = codes.first().and_then(omop::id_of).filter(|_| outline.is_some());
            for (at, code) in codes.iter().enumerate() {
                let is_alone = codes.iter().all(|code| omop::id_of(code).is_some());
                let others = OtherCodes { concept: concept.filter(|_| at > 0), is_alone };
                let code = self.place(code, Some(*kind), others);
                uses.insert(Use { slot, code, patient });
            }
            for code in related {
                uses.insert(Use {
                    slot,
                    code: self.place(code, None, OtherCodes::default()),
                    patient,
                });
            }
        }
        let lacks_a_code = events.is_empty() || events.iter().any(|event| event.codes.is_empty());
        if lacks_a_code && is_table(name, content) {
            self.found.uncoded_tables.push(slot);
        } else if let Some(fact) = outline {
            self.places_of_facts.insert(fact.codes, uses.iter().map(|one| one.code).collect());
        }
        self.found.uses.extend(uses);
    }

    fn place(&mut self, code: &EventCode, kind: Option<EventKind>, others: OtherCodes) -> u32 {
        let OtherCodes { concept, is_alone } = others;
        *self.places.entry((code.clone(), kind, others)).or_insert_with(|| {
            self.found.codes.push(Some(CodeEntry {
                concept,
                is_alone,
                ..CodeEntry::new(code.clone(), kind)
            }));
            self.found.codes.len() as u32 - 1
        })
    }

    /// All that it has read, of a segment that has these `keywords`.
    pub fn finish(mut self, keywords: &[Keyword]) -> DocumentCodes {
        let keywords = keywords.iter().collect();
        let mut spellings = Spellings::default();
        for code in &mut self.found.codes {
            *code = code.take().and_then(|code| code.among(&keywords, &mut spellings));
        }
        self.found
    }
}

fn is_table(name: &str, content: &[u8]) -> bool {
    let format = Format::of(Input::memory(Path::new(name), content), &names::extension(name));
    matches!(format, Ok(Format::Table))
}
