//! The FHIR rule, applied while JSON is parsed, so that no tree of it is ever built.

use std::cell::Cell;
use std::collections::HashMap;
use std::fmt;

use serde::Deserialize;
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::Limit;
use super::keywords::{Collector, Kind};

/// Four times what FHIR allows. It bounds the memory that a Bundle's Patients take.
const LONGEST_ID: usize = 256;

/// The ids of a Bundle's Patients, by the hash of their `fullUrl`.
pub(super) type Patients = HashMap<blake3::Hash, String>;

/// What a JSON value turned out to be.
#[derive(Default)]
pub(super) struct Outline {
    /// None if it is not a FHIR resource.
    pub(super) resource_type: Option<String>,
    pub(super) id: Option<String>,
    /// Filled only when Bundles are being split.
    pub(super) patients: Patients,
}

impl Outline {
    pub(super) fn is_bundle(&self) -> bool {
        is_type(self.resource_type.as_deref(), "Bundle")
    }
}

/// One walk over one JSON value.
pub(super) struct Rule<'a, 'o> {
    keywords: &'a mut Collector<'o>,
    /// The Patients of the Bundle that the value came from.
    around: Option<&'a Patients>,
    split: bool,
    /// Bytes read since the last value began, for a reader that bounds them.
    pending: &'a Cell<u64>,
    outline: Outline,
    /// The limit that stopped the walk.
    pub(super) exceeded: Option<Limit>,
}

impl<'a, 'o> Rule<'a, 'o> {
    pub(super) fn new(
        keywords: &'a mut Collector<'o>,
        around: Option<&'a Patients>,
        split: bool,
        pending: &'a Cell<u64>,
    ) -> Self {
        Self { keywords, around, split, pending, outline: Outline::default(), exceeded: None }
    }

    /// Gives the collector the value's keywords, which are none unless it is a resource.
    pub(super) fn apply<'de, R: serde_json::de::Read<'de>>(
        &mut self,
        mut json: serde_json::Deserializer<R>,
    ) -> serde_json::Result<Outline> {
        Walk { rule: self, key: Key::Other, depth: 0 }.deserialize(&mut json)?;
        json.end()?;
        if self.outline.resource_type.is_none() {
            self.keywords.discard();
        }
        Ok(std::mem::take(&mut self.outline))
    }

    fn stop<E: de::Error>(&mut self, limit: Limit) -> E {
        self.exceeded = Some(limit);
        E::custom(limit)
    }

    /// Returns whether the coding counts.
    fn coding(&mut self, coding: &Object) -> bool {
        let system = coding.system.as_deref();
        if system.is_some_and(is_administrative) {
            return false;
        }
        if let Some(code) = &coding.code {
            self.keywords.add(code, Kind::Code);
            if let Some(system) = system {
                self.keywords.add(&format!("{system}|{code}"), Kind::Code);
            }
        }
        if let Some(display) = &coding.display {
            self.keywords.add(display, Kind::Display);
        }
        true
    }

    fn patient(&mut self, id: &str) {
        self.keywords.add(&format!("Patient/{id}"), Kind::Code);
    }

    fn subject(&mut self, reference: &str) {
        let resolved = self.around.and_then(|all| all.get(&blake3::hash(reference.as_bytes())));
        if let Some(id) = resolved.map(String::as_str).or_else(|| patient_in(reference)) {
            self.patient(id);
        }
    }
}

fn is_type(resource_type: Option<&str>, name: &str) -> bool {
    resource_type.is_some_and(|found| found.eq_ignore_ascii_case(name))
}

/// FHIR's own status and category systems, whose codes would each open most of an export.
fn is_administrative(system: &str) -> bool {
    system.starts_with("http://terminology.hl7.org/")
        || system.strip_prefix("http://hl7.org/fhir/").is_some_and(|rest| !rest.starts_with("sid/"))
}

/// The id in `[base/]Patient/id[/_history/version]`.
fn patient_in(reference: &str) -> Option<&str> {
    let current = reference.split_once("/_history/").map_or(reference, |(current, _)| current);
    let mut parts = current.rsplit('/');
    let id = parts.next().filter(|id| !id.is_empty() && !current.contains('?'))?;
    (parts.next() == Some("Patient")).then_some(id)
}

/// The member names that the rule looks at.
#[derive(Deserialize, Clone, Copy, PartialEq)]
#[serde(field_identifier, rename_all = "camelCase")]
pub(super) enum Key {
    Meta,
    Coding,
    System,
    Code,
    Display,
    Text,
    #[serde(alias = "patient")]
    Subject,
    Reference,
    ResourceType,
    Id,
    Entry,
    FullUrl,
    Resource,
    #[serde(other)]
    Other,
}

/// What a value means to the object that holds it.
enum Value {
    Nothing,
    Text(String),
    Codings { count: bool },
    Patient { id: String },
}

/// The members of one object that the rule looks at. They may come in any order.
#[derive(Default)]
struct Object {
    system: Option<String>,
    code: Option<String>,
    display: Option<String>,
    text: Option<String>,
    reference: Option<String>,
    resource_type: Option<String>,
    id: Option<String>,
    full_url: Option<String>,
    /// Whether any coding counts; none if there is no coding.
    codings_count: Option<bool>,
    /// The id of an entry's resource, if that is a Patient.
    patient: Option<String>,
}

impl Object {
    fn set(&mut self, key: Key, value: Value) {
        match (key, value) {
            (Key::System, Value::Text(text)) => self.system = Some(text),
            (Key::Code, Value::Text(text)) => self.code = Some(text),
            (Key::Display, Value::Text(text)) => self.display = Some(text),
            (Key::Text, Value::Text(text)) => self.text = Some(text),
            (Key::Reference, Value::Text(text)) => self.reference = Some(text),
            (Key::ResourceType, Value::Text(text)) => self.resource_type = Some(text),
            (Key::Id, Value::Text(text)) => self.id = Some(text),
            (Key::FullUrl, Value::Text(text)) => self.full_url = Some(text),
            (Key::Coding, Value::Codings { count }) => self.codings_count = Some(count),
            (Key::Resource, Value::Patient { id }) => self.patient = Some(id),
            _ => {}
        }
    }
}

/// Visits the value of the member `key`, or an element of it.
struct Walk<'r, 'a, 'o> {
    rule: &'r mut Rule<'a, 'o>,
    key: Key,
    depth: usize,
}

impl<'a, 'o> Walk<'_, 'a, 'o> {
    fn child(&mut self, key: Key) -> Walk<'_, 'a, 'o> {
        // All that is inside `meta` is walked as `meta`: checked, but giving nothing.
        let key = if self.key == Key::Meta { Key::Meta } else { key };
        Walk { rule: self.rule, key, depth: self.depth + 1 }
    }

    fn enter<E: de::Error>(&mut self) -> Result<(), E> {
        let rule = &mut *self.rule;
        if !Limit::JsonDepth.allows(self.depth + 1) {
            return Err(rule.stop(Limit::JsonDepth));
        }
        if rule.keywords.is_over_limit() && !rule.split && rule.outline.resource_type.is_some() {
            return Err(rule.stop(Limit::Keywords));
        }
        Ok(())
    }

    fn conclude<E: de::Error>(self, object: Object) -> Result<Value, E> {
        let Self { rule, key, depth } = self;
        if key == Key::Coding {
            return Ok(Value::Codings { count: rule.coding(&object) });
        }
        if let Some(text) = &object.text
            && object.codings_count.unwrap_or(key == Key::Code)
        {
            rule.keywords.add(text, Kind::Text);
        }
        if let (Key::Subject, Some(reference)) = (key, &object.reference) {
            rule.subject(reference);
        }
        // Depth 2 is an entry of the outermost Bundle. An inner one is walked again by itself.
        if let (Key::Entry, 2, Some(url), Some(id)) = (key, depth, object.full_url, object.patient)
            && rule.split
            && id.len() <= LONGEST_ID
        {
            rule.outline.patients.insert(blake3::hash(url.as_bytes()), id);
            if !Limit::Patients.allows(rule.outline.patients.len()) {
                return Err(rule.stop(Limit::Patients));
            }
        }
        if depth == 0 {
            rule.outline.id.clone_from(&object.id);
        }
        match object.id {
            Some(id) if is_type(object.resource_type.as_deref(), "Patient") => {
                rule.patient(&id);
                Ok(Value::Patient { id })
            }
            _ => Ok(Value::Nothing),
        }
    }
}

impl<'de> DeserializeSeed<'de> for Walk<'_, '_, '_> {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Value, D::Error> {
        self.rule.pending.set(0);
        json.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Walk<'_, '_, '_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any JSON value")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<Value, A::Error> {
        self.enter()?;
        let mut object = Object::default();
        while let Some(key) = members.next_key()? {
            object.set(key, members.next_value_seed(self.child(key))?);
            if self.depth == 0 && key == Key::ResourceType {
                self.rule.outline.resource_type.clone_from(&object.resource_type);
            }
        }
        self.conclude(object)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut elements: A) -> Result<Value, A::Error> {
        self.enter()?;
        let (key, mut any) = (self.key, None);
        while let Some(value) = elements.next_element_seed(self.child(key))? {
            if let Value::Codings { count } = value {
                any = Some(count || any == Some(true));
            }
        }
        Ok(any.map_or(Value::Nothing, |count| Value::Codings { count }))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        let text = text.trim();
        if matches!(self.key, Key::Other | Key::Meta) || text.is_empty() {
            return Ok(Value::Nothing);
        }
        // An object's texts are held at every level at once. FHIR allows a string 1 MiB.
        Ok(Value::Text(text[..text.floor_char_boundary(1 << 20)].to_owned()))
    }

    // Exports that went through a spreadsheet or a data frame have numbers for codes and ids.
    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        let wanted = matches!(self.key, Key::Code | Key::Id);
        Ok(if wanted { Value::Text(number.to_string()) } else { Value::Nothing })
    }

    fn visit_i64<E>(self, _: i64) -> Result<Value, E> {
        Ok(Value::Nothing)
    }

    fn visit_f64<E>(self, _: f64) -> Result<Value, E> {
        Ok(Value::Nothing)
    }

    fn visit_bool<E>(self, _: bool) -> Result<Value, E> {
        Ok(Value::Nothing)
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Nothing)
    }
}
