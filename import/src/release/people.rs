//! What an upload knows of its patients, which the documents of their events do not repeat.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

use crate::event::Sex;
use crate::statement::{Patient, compared_id};

/// One patient.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Person {
    /// None if no record says.
    pub sex: Option<Sex>,
    /// None if no record says.
    pub birth_year: Option<i16>,
    /// The hospital's own id, where OMOP's `PERSON` has one.
    pub source_id: Option<Box<str>>,
}

/// Patients by id. A clone shares them until it changes.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct People(Arc<HashMap<Arc<str>, Person>>);

impl People {
    /// What is known already stays, unless `person` says otherwise.
    pub fn insert(&mut self, id: &str, person: Person) {
        if person == Person::default() {
            return;
        }
        let id = compared_id(id);
        let known = self.0.get(&*id);
        let person = Person {
            sex: person.sex.or_else(|| known?.sex),
            birth_year: person.birth_year.or_else(|| known?.birth_year),
            source_id: person.source_id.or_else(|| known?.source_id.clone()),
        };
        if known != Some(&person) {
            Arc::make_mut(&mut self.0).insert(id.into(), person);
        }
    }

    /// In no order.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Person)> {
        self.0.iter().map(|(id, person)| (&**id, person))
    }

    /// Each id that has a source id, with that.
    #[doc(hidden)]
    pub fn source_ids(&self) -> impl Iterator<Item = (&str, &str)> {
        self.iter().filter_map(|(id, person)| Some((id, person.source_id.as_deref()?)))
    }

    /// What is known of one patient.
    pub fn get(&self, id: &str) -> Option<&Person> {
        self.0.get(&*compared_id(id))
    }

    pub(crate) fn learn(&mut self, patient: &Patient, source_id: Option<Box<str>>) {
        self.insert(
            &patient.id,
            Person { sex: patient.sex, birth_year: patient.birth_year, source_id },
        );
    }

    /// Whose each source id is. One that several people have is nobody's.
    pub(super) fn by_source_id(&self) -> HashMap<&str, Option<&str>> {
        let mut owners = HashMap::new();
        for (id, source) in self.source_ids() {
            owners.entry(source).and_modify(|owner| *owner = None).or_insert(Some(id));
        }
        owners
    }
}

/// The source ids of the people whose ids are `chosen`, where `people` has each id with its source id.
/// It leaves out one that anyone else has as either id, since that may be a placeholder or another
/// person's. Both `chosen` and the result are in lower case.
#[doc(hidden)]
pub fn sole_source_ids(people: &[(&str, &str)], chosen: impl Fn(&str) -> bool) -> HashSet<String> {
    let own = people.iter().filter(|(id, _)| chosen(&id.to_lowercase()));
    let mut sources: HashSet<_> = own.map(|(_, source)| source.to_lowercase()).collect();
    if sources.is_empty() {
        return sources;
    }
    for (id, source) in people {
        let id = id.to_lowercase();
        sources.remove(&id);
        if !chosen(&id) {
            sources.remove(&source.to_lowercase());
        }
    }
    sources
}

impl fmt::Debug for People {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{} people]", self.0.len())
    }
}
