//! Finds an upload's withheld codes in the documents that earlier uploads have stored.
//!
//! An upload keeps of its vocabulary only what its own events use, so the stored concepts are looked up
//! anew. One that the vocabulary says nothing of is reported, and never taken to be harmless.

use std::collections::{BTreeMap, HashSet};

use tracedoor_crypto::{Keyword, segment::DocumentId};

use super::WithheldSeen;
use crate::error::Error;
use crate::event::EventCode;
use crate::import::Import;
use crate::omop::{self, Holds, Vocabulary};
use crate::pass::PassConfig;
use crate::statement::Statement;
use crate::stored::Examiner;

/// Takes stored documents, and tells which of them an [`Import`] would leave out for their codes.
pub struct CodeScreen<'a> {
    import: &'a Import,
    examiner: Examiner,
    seen: WithheldSeen,
    withheld: HashSet<DocumentId>,
    concepts: BTreeMap<u64, StoredConcept>,
}

#[derive(Default)]
struct StoredConcept {
    documents: Vec<DocumentId>,
    /// Whether one of them has only its id. A fact that has its name also has its own code.
    is_bare: bool,
}

/// What a [`CodeScreen`] has found.
pub struct ScreenedCodes {
    /// The documents that have a withheld code.
    pub withheld: HashSet<DocumentId>,
    /// The OMOP concepts of the other documents whose own codes are unknown, sorted.
    pub without_codes: Vec<u64>,
    /// The same for those whose families are unknown.
    pub without_families: Vec<u64>,
}

impl<'a> CodeScreen<'a> {
    /// With the codes that `import` withholds, and its tables.
    pub fn new(import: &'a Import) -> Self {
        Self {
            import,
            examiner: Examiner::new(&[], None, None).with_all_codes(),
            seen: WithheldSeen::default(),
            withheld: HashSet::new(),
            concepts: BTreeMap::new(),
        }
    }

    /// Whether a document is found by a withheld code.
    pub fn is_under_withheld<'k>(&mut self, keywords: impl Iterator<Item = &'k Keyword>) -> bool {
        let PassConfig { withheld, rule, .. } = &self.import.config;
        withheld.is_among(keywords, &rule.parents, &mut self.seen)
    }

    /// Reads a document. `whole` is false if `content` is only its start.
    pub fn add(&mut self, id: DocumentId, name: &str, content: &[u8], whole: bool) {
        let PassConfig { withheld, rule, vocabulary, .. } = &self.import.config;
        self.examiner.own_statements(name, content, whole, &mut |statement| {
            if withheld.is_in(&statement, (&rule.parents, vocabulary), &mut self.seen) {
                self.withheld.insert(id);
            }
            for code in statement.details.codes() {
                let Some(concept) = omop::id_of(code) else { continue };
                let concept = self.concepts.entry(concept).or_default();
                concept.is_bare |= code.display.is_none();
                if concept.documents.last() != Some(&id) {
                    concept.documents.push(id);
                }
            }
        });
    }

    /// It reads an OMOP folder's vocabulary again.
    pub fn finish(mut self) -> Result<ScreenedCodes, Error> {
        let PassConfig { withheld, rule, .. } = &self.import.config;
        let vocabulary = self.look_up()?;
        for (id, concept) in &self.concepts {
            let mut statement = Statement::default();
            let system = Some(omop::SYSTEM.into());
            let code = EventCode { code: id.to_string(), system, display: None };
            statement.details.related.push(code);
            vocabulary.complete(&mut statement, "", false);
            if withheld.is_in(&statement, (&rule.parents, &vocabulary), &mut self.seen) {
                self.withheld.extend(&concept.documents);
            }
        }
        self.concepts.retain(|_, it| it.documents.iter().any(|id| !self.withheld.contains(id)));
        let bare = self.concepts.iter().filter(|(_, it)| it.is_bare).map(|(id, _)| *id);
        let all = self.concepts.keys().copied();
        Ok(ScreenedCodes {
            without_codes: bare.filter(|id| !vocabulary.has_concept(*id)).collect(),
            without_families: all.filter(|id| !vocabulary.has_families_of(*id)).collect(),
            withheld: self.withheld,
        })
    }

    fn look_up(&self) -> Result<Vocabulary, Error> {
        let PassConfig { options, withheld, .. } = &self.import.config;
        let mut vocabulary = Vocabulary::of(self.concepts.keys().copied().collect());
        if !options.omop || self.concepts.is_empty() {
            return Ok(vocabulary);
        }
        if withheld.has_families() {
            vocabulary = self.import.survey(vocabulary, Holds::Ancestors)?;
        }
        self.import.survey(vocabulary, Holds::Concepts)
    }
}
