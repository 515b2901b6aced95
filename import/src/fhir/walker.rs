//! Picks the terms, dates and references out of FHIR resources while a text is being parsed.
//!
//! It never builds a tree of the text, so its memory does not grow with a Bundle. The JSON and XML
//! readers both drive this walker, so the same rule applies to both.

use super::Depth;
use super::elements::is_result;
use super::key::Key;
use super::labels::LabelReader;
use super::path::ElementPath;
use super::resource::{
    Checkpoint, Contained, Identifier, MOST_REFERENCES, Reference, Resource, Role,
};
use crate::error::Problem;
use crate::event::Status;
use crate::limit::Limit;
use crate::personal;
use crate::statement::{Coding, LONGEST_NAME, Term, is_placeholder};
use crate::systems::SystemKind;
use crate::text::is_among;

/// FHIR allows a string 1 MiB.
const LONGEST_STRING: usize = 1 << 20;
const MOST_IDENTIFIERS: usize = 32;
/// In these, a text or a local code may well be a name or a place.
const PEOPLE: &str = "Patient|RelatedPerson|Person";
/// The place of an array's elements, which are in no Bundle.
const IN_LIST: u64 = u64::MAX;
/// Of the code of an observation whose value is left out.
const MOST_QUESTION_TERMS: usize = 64;
/// Words in the URL of an extension that describes a person or a status.
const DESCRIPTIVE: [&str; 8] =
    ["birthplace", "race", "ethnic", "tribal", "religio", "gender", "sex", "status"];

/// What a text turned out to be.
#[derive(Clone, Default)]
pub(crate) struct Outline {
    /// Empty unless it is one resource.
    pub(crate) kind: String,
    pub(crate) id: String,
    /// It is an array with resources in it.
    pub(crate) is_list: bool,
    /// A Bundle's labels hold for its entries too.
    pub(crate) labels: Vec<Term>,
}

impl Outline {
    pub(crate) fn is_fhir(&self) -> bool {
        self.is_list || !self.kind.is_empty()
    }

    pub(crate) fn place_of_entries(&self) -> u64 {
        if self.is_list { IN_LIST } else { 0 }
    }

    pub(crate) fn has_entries(&self) -> bool {
        self.is_list || self.kind.eq_ignore_ascii_case("Bundle")
    }
}

/// The best of a concept's codings so far.
#[derive(Clone, Copy, PartialEq, PartialOrd, Default)]
enum Codings {
    #[default]
    None,
    Null,
    Administrative,
    Clinical,
}

/// The members of one object that the rule looks at. They may come in any order.
#[derive(Default)]
struct Object {
    key: Key,
    /// It may be a resource of its own.
    is_root: bool,
    /// Its resource's terms when it began.
    start: Checkpoint,
    /// It is a concept with a code for a name, an address or a birth date.
    asks_who: bool,
    /// The terms of its `code`, if that is such a concept. They are all that it gives.
    question: Option<Vec<Term>>,
    kind: String,
    id: String,
    system: String,
    code: String,
    display: String,
    text: String,
    reference: String,
    target: String,
    value: String,
    url: String,
    is_quantity: bool,
    codings: Codings,
    identifiers: Vec<Identifier>,
    /// An entry's resource, which waits for the `fullUrl`.
    held: Option<Box<Resource>>,
}

/// Is told of each object and value of one text, in order.
pub(super) struct Walker<'a> {
    each: &'a mut dyn FnMut(Resource) -> Result<(), Problem>,
    objects: Vec<Object>,
    resources: Vec<Resource>,
    /// How many ignored objects are open.
    ignoring: usize,
    labels: LabelReader,
    serial: u64,
    path: ElementPath,
    reads_events: bool,
    /// The text is an array.
    pub(super) in_list: bool,
    pub(super) outline: Outline,
}

impl<'a> Walker<'a> {
    pub(super) fn new(
        depth: Depth,
        each: &'a mut dyn FnMut(Resource) -> Result<(), Problem>,
    ) -> Self {
        Self {
            each,
            objects: Default::default(),
            resources: Default::default(),
            ignoring: 0,
            labels: Default::default(),
            serial: 0,
            path: Default::default(),
            reads_events: depth == Depth::Events,
            in_list: false,
            outline: Default::default(),
        }
    }

    /// Names the member of the open object whose values and objects come next.
    pub(super) fn member(&mut self, name: &str) -> Key {
        if self.ignoring == 0 {
            self.path.member(name);
        }
        Key::of(name)
    }

    /// Whether the member at hand holds the number of a result.
    pub(super) fn expects_result(&self) -> bool {
        self.reads_events && self.ignoring == 0 && is_result(self.path.place().path)
    }

    pub(super) fn open(&mut self, key: Key) {
        if matches!(key, Key::Ignored | Key::Meta) || self.ignoring > 0 {
            self.ignoring += 1;
            return self.labels.open(self.ignoring, key);
        }
        let is_root = self.objects.is_empty() || key == Key::Resource;
        if is_root {
            let place = self.resources.last().map(|outer| outer.serial);
            let place = place.or(self.in_list.then_some(IN_LIST));
            let labels = self.resources.last().map(|outer| outer.labels.clone());
            let labels = labels.unwrap_or_default();
            let serial = self.serial;
            self.resources.push(Resource { serial, place, labels, ..Resource::default() });
            self.serial += 1;
        }
        self.path.open(is_root);
        if let Some(resource) = self.resources.last_mut().filter(|_| self.reads_events) {
            resource.elements.open(self.path.place());
        }
        let start = self.resources.last().map(Resource::checkpoint).unwrap_or_default();
        self.objects.push(Object { key, is_root, start, ..Object::default() });
    }

    /// A string, a number or a truth value, as text. It is empty if it is of no use.
    pub(super) fn value(&mut self, key: Key, text: &str) {
        let (Some(resource), [.., object], 0) =
            (self.resources.last_mut(), &mut self.objects[..], self.ignoring)
        else {
            return self.labels.value(self.ignoring, key, text);
        };
        let text = text.trim();
        object.is_quantity |= matches!(key, Key::Value | Key::Unit);
        // The type of a link says whether it is a merge.
        if self.reads_events || key == Key::Type {
            resource.elements.value(self.path.place(), text);
        }
        if object.is_root && matches!((key, text), (Key::Not, "true") | (Key::Taken, "n")) {
            resource.elements.status = Status::Negated;
        }
        let (slot, most) = match key {
            Key::Code => (&mut object.code, LONGEST_STRING),
            Key::Display => (&mut object.display, LONGEST_STRING),
            Key::Text => (&mut object.text, LONGEST_STRING),
            Key::System => (&mut object.system, LONGEST_NAME),
            Key::ResourceType => (&mut object.kind, LONGEST_NAME),
            Key::Id => (&mut object.id, LONGEST_NAME),
            Key::Reference => (&mut object.reference, LONGEST_NAME),
            Key::Type => (&mut object.target, LONGEST_NAME),
            Key::Value if object.key == Key::Identifier => (&mut object.value, LONGEST_NAME),
            Key::FullUrl | Key::Url => (&mut object.url, LONGEST_NAME),
            Key::BirthDate if object.is_root => (&mut resource.born, LONGEST_NAME),
            _ => return,
        };
        // An id that was cut short could become another's, so one that is too long is none.
        if !text.is_empty() && (text.len() <= most || most == LONGEST_STRING) {
            text[..text.floor_char_boundary(most)].clone_into(slot);
            resource.intake += slot.len();
        }
    }

    pub(super) fn close(&mut self) -> Result<(), Problem> {
        if self.ignoring > 0 {
            if let Some(resource) = self.resources.last_mut() {
                self.labels.close(self.ignoring, &mut resource.labels);
            }
            self.ignoring -= 1;
            return Ok(());
        }
        let Some(mut object) = self.objects.pop() else { return Ok(()) };
        if let Some(mut resource) = object.held.take() {
            resource.full_url = Some(object.url.clone()).filter(|url| !url.is_empty());
            (self.each)(*resource)?;
        }
        self.path.end_members();
        self.concept(&object);
        self.reference(&mut object);
        self.withhold(&mut object);
        let item = self.path.place().item;
        self.path.close();
        let Some(resource) = self.resources.last_mut() else { return Ok(()) };
        resource.tidy()?;
        match (object.key, self.objects.last_mut()) {
            _ if object.is_root => return self.close_resource(object),
            (Key::Identifier, Some(outer)) if outer.identifiers.len() < MOST_IDENTIFIERS => {
                let Object { system, value, .. } = object;
                outer
                    .identifiers
                    .extend((!is_placeholder(&value)).then_some(Identifier { system, value }));
            }
            (Key::Contained, _) if resource.locals.len() < MOST_REFERENCES => {
                let local = Contained::new(&object.kind, &object.identifiers, item);
                resource.locals.entry(object.id).or_insert(local);
            }
            _ => {}
        }
        Ok(())
    }

    /// Takes back the terms of an object that turns out to describe a person.
    fn withhold(&mut self, object: &mut Object) {
        let Some(resource) = self.resources.last_mut() else { return };
        let describes = || {
            let url = object.url.to_ascii_lowercase();
            DESCRIPTIVE.iter().any(|word| url.contains(word))
        };
        if is_among(&object.kind, PEOPLE) {
            let standard = resource.standard_terms(object.start);
            resource.go_back(object.start);
            resource.terms.extend(standard);
        } else if let Some(question) = object.question.take() {
            resource.go_back(object.start);
            resource.terms.extend(question);
            resource.elements.withhold(self.path.place());
        } else if is_among(&object.kind, "Practitioner")
            || (object.key == Key::Extension && describes())
        {
            resource.loose.truncate(object.start.loose);
            resource.standard.truncate(object.start.standard);
        }
        if let (Key::Code, Some(outer)) = (object.key, self.objects.last_mut()) {
            let own = object.start.terms..resource.terms.len();
            if object.asks_who || personal::is_question(&object.code, &object.text) {
                let terms = resource.terms.get(own).unwrap_or_default();
                outer.question = Some(terms.iter().take(MOST_QUESTION_TERMS).cloned().collect());
            } else if outer.is_root {
                resource.own_code = own;
            }
        }
    }

    /// Takes the terms of a Coding or a CodeableConcept.
    fn concept(&mut self, object: &Object) {
        let Some(resource) = self.resources.last_mut() else { return };
        let coding =
            Coding { system: &object.system, code: &object.code, display: &object.display };
        let place = self.path.place();
        if let (Key::Coding, [.., concept]) = (object.key, &mut self.objects[..]) {
            if self.reads_events {
                resource.elements.coding(self.path.outer_place(), &coding);
            }
            concept.asks_who |=
                concept.key == Key::Code && personal::is_question(&object.code, &object.display);
            let before = resource.terms.len();
            let system_kind = coding.add_to(&mut resource.terms);
            if matches!(system_kind, SystemKind::Common(_)) && !object.code.is_empty() {
                resource.standard.push(before..resource.terms.len());
            }
            let found = match system_kind {
                SystemKind::Null => Codings::Null,
                SystemKind::Administrative => Codings::Administrative,
                SystemKind::Common(_) | SystemKind::Other => Codings::Clinical,
            };
            if found > concept.codings {
                concept.codings = found;
            }
            return;
        }

        let is_bare = || match object.key {
            Key::BareCoding => true,
            Key::Code | Key::Concept => !object.system.is_empty(),
            Key::Status => false,
            _ => {
                !object.system.is_empty()
                    && matches!(SystemKind::of(&object.system), SystemKind::Common(_))
            }
        };
        let says_little = object.is_quantity || is_among(&object.display, "yes|no|unknown");
        if !object.code.is_empty() && !says_little && is_bare() {
            coding.add_to(&mut resource.loose);
            if self.reads_events {
                resource.elements.coding(place, &coding);
            }
        }
        if object.text.is_empty() {
            return;
        }
        if self.reads_events {
            resource.elements.text(place, &object.text);
        }
        let in_root = self.objects.last().is_some_and(|outer| outer.is_root);
        match (object.codings, object.key) {
            (Codings::Clinical, _) => resource.terms.extend(Term::uncoded(&object.text)),
            (Codings::Administrative, _) => {}
            (_, Key::Code) => resource.terms.extend(Term::uncoded(&object.text)),
            (_, Key::Concept | Key::Medication) => {
                resource.loose.extend(Term::uncoded(&object.text))
            }
            (_, Key::Type) if in_root => resource.loose.extend(Term::uncoded(&object.text)),
            _ => {}
        }
    }

    fn reference(&mut self, object: &mut Object) {
        let Some(resource) = self.resources.last_mut() else { return };
        let outer = self.objects.last();
        // R5 wraps an ingredient's reference in one more object.
        let depth = if object.key == Key::Reference { 2 } else { 1 };
        let is_ingredient = !object.reference.is_empty()
            && self.objects.iter().rev().take(depth).any(|outer| outer.key == Key::Ingredient);
        let role = match (object.key, outer) {
            _ if is_ingredient => Role::Medication,
            (Key::Subject, Some(outer)) if outer.is_root => Role::Subject,
            (Key::Medication, _) => Role::Medication,
            (Key::Reference, Some(outer)) if outer.key == Key::Medication => Role::Medication,
            _ => Role::Other,
        };
        // Of all references, only this one's display is no person's name.
        if role == Role::Medication {
            resource.loose.extend(Term::uncoded(&object.display));
        }
        let identifies = object.kind.is_empty() && object.identifiers.len() == 1;
        let is_one = !object.reference.is_empty() || identifies || role == Role::Subject;
        if is_one && (resource.references.len() <= MOST_REFERENCES || role == Role::Subject) {
            let room = Limit::Keywords.allows(resource.references.len() / 2);
            resource.references.extend(room.then(|| Reference {
                role,
                url: std::mem::take(&mut object.reference),
                identifier: object.identifiers.first().filter(|_| identifies).cloned(),
                kind: std::mem::take(&mut object.target),
                link:
                    Some(self.path.place()).filter(|at| at.path == "link.other").map(|at| at.item),
            }));
        }
    }

    fn close_resource(&mut self, object: Object) -> Result<(), Problem> {
        let Some(mut resource) = self.resources.pop() else { return Ok(()) };
        resource.kind = object.kind;
        resource.id = object.id;
        resource.identifiers = object.identifiers;
        if resource.kind.is_empty() {
            // It was an element that happens to be called `resource`, or is no FHIR at all.
            let Some(outer) = self.resources.last_mut() else { return Ok(()) };
            outer.terms.append(&mut resource.terms);
            let room = (MOST_REFERENCES + 1).saturating_sub(outer.references.len());
            outer.references.extend(resource.references.into_iter().take(room));
            outer.intake += resource.intake;
            return outer.tidy();
        }
        resource.conclude();
        match self.objects.last_mut() {
            Some(entry) => match entry.held.replace(Box::new(resource)) {
                Some(earlier) => (self.each)(*earlier),
                None => Ok(()),
            },
            None => {
                self.outline.is_list = self.in_list;
                if !self.in_list {
                    self.outline.kind.clone_from(&resource.kind);
                    self.outline.id.clone_from(&resource.id);
                    self.outline.labels = std::mem::take(&mut resource.labels);
                }
                (self.each)(resource)
            }
        }
    }
}
