//! Clinical documents in HL7's CDA, such as C-CDA: the patient, and each entry's coded acts.

mod act;
mod meaning;

use std::collections::HashMap;
use std::sync::Arc;

use tracedoor_crypto::Keyword;

use self::act::{Act, Context, Slot};
use crate::error::Error;
use crate::event::{EventCode, EventKind};
use crate::limit::Limit;
use crate::personal;
use crate::statement::{Coding, Patient, Statement, Term};
use crate::systems::SystemKind;
use crate::text::{TextFile, is_among};
use crate::xml::{Element, Node, Xml};

/// The elements that each make a statement.
const ACTS: &str = "ClinicalDocument|act|observation|substanceAdministration|procedure|encounter|\
                    organizer|supply|serviceEvent|encompassingEncounter";
/// The elements whose own `code` counts besides: drugs, allergens, devices and specimens.
const THINGS: &str = "manufacturedMaterial|manufacturedLabeledDrug|playingEntity|playingDevice|\
                      specimenPlayingEntity";
/// People, places and ranges, and all that is within them.
const LEFT_OUT: &str = "author|informant|performer|custodian|legalAuthenticator|\
                        authenticator|dataEnterer|informationRecipient|location|\
                        referenceRange|precondition|nonXMLBody|providerOrganization";
/// Codes that say only "this is a problem", and so are in nearly every document.
const SCAFFOLDING: &str = "55607006|64572001|404684003|409586006|282291009|418799008|248536006|\
                           75326-9|75323-6|75321-0|75322-8|75325-1|29308-4|29548-5";
/// Observations whose value is a status, a severity or a criticality.
const STATUSES: &str = "33999-4|SEV|82606-5";
const SOCIAL_SECURITY: &str = "2.16.840.1.113883.4.1";

/// Gives `each` the statement of every act, innermost first.
pub(crate) fn read(file: TextFile<'_>, each: &mut dyn FnMut(Statement)) -> Result<(), Error> {
    let mut xml = Xml::new(file)?;
    let mut document = Document::default();
    while let Some(node) = xml.next()? {
        match node {
            Node::Open(element) if element.name() == "patient" => {
                let (sex, born) = sex_and_birth(&mut xml)?;
                document.candidate = document.candidate.map(|one| one.described(&sex, &born));
            }
            Node::Open(element) if element.name() == "subject" => {
                if is_someone_else(&mut xml)? {
                    document.context().mark(Some(EventKind::FamilyHistory));
                }
            }
            Node::Open(element) if is_among(element.name(), LEFT_OUT) => xml.skip()?,
            Node::Open(element) => document.open(element),
            Node::Text(text) => document.text(&text),
            Node::Close => document.close().into_iter().for_each(&mut *each),
        }
    }
    Ok(())
}

/// Reads past a `patient`.
fn sex_and_birth(xml: &mut Xml<'_>) -> Result<(String, String), Error> {
    let mut sex = String::new();
    let mut born = String::new();
    loop {
        match xml.next()? {
            Some(Node::Open(element)) => {
                match element.name() {
                    "administrativeGenderCode" => element.get("code").clone_into(&mut sex),
                    "birthTime" => element.get("value").clone_into(&mut born),
                    _ => {}
                }
                xml.skip()?;
            }
            Some(Node::Text(_)) => {}
            Some(Node::Close) | None => return Ok((sex, born)),
        }
    }
}

/// Reads past a `subject`, which a document has where it speaks of someone other than its patient.
fn is_someone_else(xml: &mut Xml<'_>) -> Result<bool, Error> {
    let depth = xml.depth();
    let mut is_patient = false;
    while xml.depth() >= depth {
        match xml.next()? {
            Some(Node::Open(element)) => {
                is_patient |= is_among(element.get("code"), "SELF|ONESELF");
                is_patient |= element.get("classCode") == "PAT";
            }
            Some(_) => {}
            None => break,
        }
    }
    Ok(!is_patient)
}

/// What an open element is.
#[derive(PartialEq)]
enum ElementKind {
    Act,
    /// Whether its `name` is to stand for a code. That of a place or a person never does.
    Thing {
        by_name: bool,
    },
    /// A participant that is taken in, such as an allergen.
    Consumable,
    /// A `code` or `value`, and whether it or a translation of it has a code that counts.
    Concept {
        coded: bool,
        slot: Slot,
    },
    /// An `entryRelationship`, with its `typeCode`.
    Relation(String),
    OriginalText,
    Time,
    PatientRole,
    Section,
    Narrative,
    Other,
}

struct OpenElement {
    kind: ElementKind,
    /// Its `ID` in a narrative, by which an entry may refer to its text.
    id: Option<String>,
    text: String,
    is_cell: bool,
    /// A table's cell has ended within it. The next ones hold dates, doctors and the like.
    is_complete: bool,
}

#[derive(Default)]
struct Document {
    path: Vec<OpenElement>,
    acts: Vec<Act>,
    /// What is said of the whole document, and of each section that is open.
    body: Context,
    sections: Vec<Context>,
    patients: Arc<[Patient]>,
    /// A `patientRole` had no id that is a patient's own.
    lacks_id: bool,
    /// The best id so far of the patient at hand.
    candidate: Option<Patient>,
    /// The texts of the latest section's narrative, by `ID`.
    narrative: HashMap<String, String>,
}

impl Document {
    fn section(&self) -> Context {
        self.sections.last().copied().unwrap_or(self.body)
    }

    /// Of the innermost entry or section. The first act is the document itself.
    fn context(&mut self) -> &mut Context {
        match &mut self.acts[..] {
            [_, .., act] => &mut act.context,
            _ => self.sections.last_mut().unwrap_or(&mut self.body),
        }
    }

    /// Tells the innermost act of an element that says nothing more.
    fn tell(&mut self, tell: impl FnOnce(&mut Act)) -> ElementKind {
        if let Some(act) = self.acts.last_mut() {
            tell(act);
        }
        ElementKind::Other
    }

    fn open(&mut self, element: Element) {
        let name = element.name();
        let outside = ElementKind::Other;
        let parent = self.path.last().map_or(&outside, |open| &open.kind);
        let kind = match (parent, name) {
            (ElementKind::Narrative, _) | (ElementKind::Section, "text") => ElementKind::Narrative,
            (_, "section") => {
                self.narrative.clear();
                self.sections.push(self.section());
                ElementKind::Section
            }
            (_, "patientRole") => ElementKind::PatientRole,
            (ElementKind::PatientRole, "id") => self.identify(&element),
            _ if is_among(name, ACTS) => {
                let relation = if let ElementKind::Relation(code) = parent { code } else { "" };
                self.acts.push(Act::new(&element, relation, self.acts.last(), self.section()));
                ElementKind::Act
            }
            (ElementKind::Section, "code") => {
                let section = self.context();
                section.mark(meaning::of_section(element.get("code")));
                section.is_plan |= meaning::is_plan(element.get("code"));
                ElementKind::Other
            }
            (ElementKind::Section | ElementKind::Act, "templateId") => {
                self.context().template(element.get("root"));
                ElementKind::Other
            }
            (ElementKind::Act, "entryRelationship") => {
                ElementKind::Relation(element.get("typeCode").to_owned())
            }
            (ElementKind::Act, "participant") if is_among(element.get("typeCode"), "CSM") => {
                self.tell(Act::consumable);
                ElementKind::Consumable
            }
            (ElementKind::Consumable, "participantRole") => ElementKind::Consumable,
            _ if is_among(name, THINGS) => ElementKind::Thing {
                by_name: *parent == ElementKind::Consumable || name.starts_with("manufactured"),
            },
            (ElementKind::Thing { by_name: true }, "name") => ElementKind::OriginalText,
            (ElementKind::Act, "value") if self.acts.last().is_some_and(|act| act.asks_who) => {
                ElementKind::Other
            }
            (ElementKind::Act, "code") => self.concept(&element, Slot::Code),
            (ElementKind::Act, "value") => {
                self.tell(|act| act.number(&element));
                self.concept(&element, Slot::Value)
            }
            (ElementKind::Act, "targetSiteCode") => self.concept(&element, Slot::Related),
            (ElementKind::Thing { .. }, "code") => self.concept(&element, Slot::Thing),
            (ElementKind::Concept { slot: Slot::Value, .. }, "low" | "high") => {
                self.tell(|act| act.number(&element))
            }
            (&ElementKind::Concept { slot, .. }, "translation") => {
                if let (true, Some(concept)) = (self.code(&element, slot), self.path.last_mut()) {
                    concept.kind = ElementKind::Concept { coded: true, slot };
                }
                ElementKind::Other
            }
            (ElementKind::Concept { .. }, "originalText") => ElementKind::OriginalText,
            (ElementKind::OriginalText, "reference") => self.refer(element.get("value")),
            (ElementKind::Act, "effectiveTime")
            | (ElementKind::Time, "low" | "center" | "high") => {
                self.tell(|act| act.time(&element));
                ElementKind::Time
            }
            (ElementKind::Act, "statusCode") => {
                self.tell(|act| act.status_code(element.get("code")))
            }
            _ => ElementKind::Other,
        };
        let id =
            Some(element.get("ID")).filter(|id| kind == ElementKind::Narrative && !id.is_empty());
        let id = id.map(Into::into);
        let is_cell = is_among(name, "td|th");
        self.path.push(OpenElement { id, kind, text: String::new(), is_cell, is_complete: false });
    }

    /// A patient has several ids, and only one may be its keyword: another's could be the same
    /// number. That is the first, though a Social Security number only if there is no other.
    fn identify(&mut self, id: &Element) -> ElementKind {
        let found = match (id.get("extension"), id.get("root")) {
            _ if !id.get("nullFlavor").is_empty() => None,
            // An OID alone may well be the hospital's. A UUID is the patient's.
            ("", root) => Patient::new(root, None).filter(|_| root.contains('-')),
            (extension, root) => Patient::new(extension, Some(root)),
        };
        let is_last_resort = |known: &Patient| known.issuer.as_deref() == Some(SOCIAL_SECURITY);
        if found.is_some() && self.candidate.as_ref().is_none_or(is_last_resort) {
            self.candidate = found;
        }
        ElementKind::Other
    }

    fn concept(&mut self, element: &Element, slot: Slot) -> ElementKind {
        ElementKind::Concept { coded: self.code(element, slot), slot }
    }

    /// Returns whether the element has a code that counts.
    fn code(&mut self, element: &Element, slot: Slot) -> bool {
        let (Some(act), code) = (self.acts.last_mut(), element.get("code")) else { return false };
        act.is_status |= element.name() == "code" && is_among(code, STATUSES);
        act.asks_who |=
            element.name() != "value" && personal::is_question(code, element.get("displayName"));
        let is_frame = element.name() != "value" && is_among(code, SCAFFOLDING);
        act.is_problem |= is_frame && slot == Slot::Code;
        let terms = &mut act.terms;
        if is_frame || !Limit::Keywords.allows(terms.len() / 2) {
            return false;
        }
        let system = match element.get("codeSystem") {
            "" => element.get("codeSystemName"),
            oid => oid,
        };
        let coding = Coding { system, code, display: element.get("displayName") };
        let before = terms.len();
        let system_kind = coding.translate_to(terms);
        if act.is_procedure {
            terms[before..].iter_mut().for_each(Term::mark_as_procedure);
        }
        EventCode::new(&coding).into_iter().for_each(|code| act.code(slot, code));
        matches!(system_kind, SystemKind::Common(_) | SystemKind::Other) && !code.is_empty()
    }

    /// The narrative is prose, so it is borrowed only for a concept that has nothing else.
    fn refer(&mut self, target: &str) -> ElementKind {
        if let [.., OpenElement { kind: ElementKind::Concept { coded: false, .. }, .. }, original] =
            &mut self.path[..]
            && let Some(text) = self.narrative.get(target.trim_start_matches('#'))
            && original.text.trim().is_empty()
        {
            original.text.clone_from(text);
        }
        ElementKind::Other
    }

    fn text(&mut self, text: &str) {
        let gathers = |open: &&mut OpenElement| {
            (open.id.is_some() && !open.is_complete) || open.kind == ElementKind::OriginalText
        };
        for open in self.path.iter_mut().filter(gathers) {
            // Past this it is no keyword in any case.
            let room = (2 * Keyword::MAX_BYTES).saturating_sub(open.text.len());
            open.text.push_str(&text[..text.floor_char_boundary(room)]);
        }
    }

    fn close(&mut self) -> Option<Statement> {
        let OpenElement { kind, id, text, is_cell, .. } = self.path.pop()?;
        if is_cell {
            self.path.iter_mut().for_each(|outer| outer.is_complete = true);
        }
        if let Some(id) = id.filter(|_| Limit::Keywords.allows(self.narrative.len())) {
            self.narrative.insert(id, text);
            return None;
        }
        match kind {
            ElementKind::PatientRole if Limit::Depth.allows(self.patients.len()) => {
                self.lacks_id |= self.candidate.is_none();
                self.patients =
                    self.patients.iter().cloned().chain(self.candidate.take()).collect();
            }
            ElementKind::Section => self.sections.truncate(self.sections.len().saturating_sub(1)),
            ElementKind::Concept { coded: true, .. } => {
                if let ElementKind::Thing { by_name } = &mut self.path.last_mut()?.kind {
                    *by_name = false;
                }
            }
            ElementKind::OriginalText => {
                let terms = &mut self.acts.last_mut()?.terms;
                let has_room = Limit::Keywords.allows(terms.len() / 2);
                terms.extend(Term::uncoded(text.trim()).filter(|_| has_room));
            }
            ElementKind::Act => {
                let mut statement = self.acts.pop()?.finish(self.acts.last_mut())?;
                statement.patients = Arc::clone(&self.patients);
                statement.identity.lacks_id = self.lacks_id && self.acts.is_empty();
                return Some(statement);
            }
            _ => {}
        }
        None
    }
}
