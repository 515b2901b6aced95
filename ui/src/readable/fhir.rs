//! The prose of FHIR resources, in JSON or in XML: narratives, attachments, annotations, and what has no code.

use serde_json::{Map, Value, json};

use super::{
    Block, Note, attachment, narrative,
    xml::{self, Element},
};

/// Where a resource says what it is, most telling first. A step into a list takes its first item.
const TITLES: [&[&str]; 7] = [
    &["title"],
    &["description"],
    &["code", "text"],
    &["code", "coding", "display"],
    &["type", "text"],
    &["type", "coding", "display"],
    &["resourceType"],
];
const DATES: [&[&str]; 6] = [
    &["effectiveDateTime"],
    &["onsetDateTime"],
    &["performedDateTime"],
    &["date"],
    &["authoredOn"],
    &["issued"],
];
const SUBJECTS: [&[&str]; 2] = [&["subject", "reference"], &["patient", "reference"]];
const STATUSES: [&[&str]; 3] =
    [&["status"], &["docStatus"], &["verificationStatus", "coding", "code"]];
/// A note with one of these statuses must not be taken at its word.
const DOUBTFUL: [&str; 5] =
    ["entered-in-error", "superseded", "preliminary", "cancelled", "refuted"];
/// Members whose text is prose.
const PROSE: [&str; 5] = ["conclusion", "contentString", "valueString", "comment", "summary"];
/// Members whose `text` is all that they say, unless they have a coding.
const WITH_TEXT: [&str; 7] = [
    "note",
    "code",
    "medicationCodeableConcept",
    "vaccineCode",
    "valueCodeableConcept",
    "dosage",
    "dosageInstruction",
];

/// A value that is no list stands for a list of itself.
fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

fn text_at<'a>(value: &'a Value, path: &[&str]) -> Option<&'a str> {
    path.iter().try_fold(value, |above, key| items(above.get(key)?).first())?.as_str()
}

/// Of a resource, or of a section. One with a broken tag is shown as it is written.
fn narrative_of(part: &Value) -> Vec<Block> {
    let div = text_at(part, &["text", "div"]).unwrap_or_default();
    xml::parse(div).map_or_else(|| Vec::from_iter(Block::text(div)), |it| narrative::blocks(&it))
}

fn add_resource(resource: &Value, notes: &mut Vec<Note>) {
    let first = |paths: &[&[&str]]| paths.iter().find_map(|path| text_at(resource, path));
    let mut statuses = STATUSES.iter().filter_map(|path| text_at(resource, path));
    let about = [
        first(&TITLES),
        first(&DATES).map(|date| date.get(..10).unwrap_or(date)),
        first(&SUBJECTS),
        statuses.find(|status| DOUBTFUL.contains(status)),
    ];
    let mut blocks = narrative_of(resource);
    let mut within = Vec::new();
    add_prose(resource, &mut blocks, &mut within);
    notes.extend(Note::new(&about.map(Option::unwrap_or_default), blocks));
    within.into_iter().for_each(|resource| add_resource(resource, notes));
}

/// Adds the prose of a part of one resource, and sets the resources `within` that part aside.
fn add_prose<'a>(part: &'a Value, blocks: &mut Vec<Block>, within: &mut Vec<&'a Value>) {
    let Some(members) = part.as_object() else { return };
    match ["contentType", "data", "url"].map(|key| text_at(part, &[key])) {
        [Some(media_type), Some(data), _] => blocks.extend(attachment(media_type, data)),
        [Some(_), None, Some(address)] => blocks.push(Block::elsewhere(address)),
        _ => {}
    }
    for (key, member) in members.iter().filter(|(key, _)| *key != "extension") {
        for item in items(member) {
            match key.as_str() {
                _ if item.get("resourceType").is_some() => within.push(item),
                key if WITH_TEXT.contains(&key) && item.get("coding").is_none() => {
                    blocks.extend(text_at(item, &["text"]).and_then(Block::text));
                }
                "section" => {
                    blocks.extend(text_at(item, &["title"]).map(|it| Block::Heading(it.into())));
                    blocks.extend(narrative_of(item));
                    add_prose(item, blocks, within);
                }
                key if PROSE.contains(&key) => blocks.extend(item.as_str().and_then(Block::text)),
                _ => add_prose(item, blocks, within),
            }
        }
    }
}

/// Of one resource, or of one on each line. None if it is not JSON.
pub(super) fn json_notes(text: &str) -> Option<Vec<Note>> {
    let mut notes = Vec::new();
    for value in serde_json::Deserializer::from_str(text).into_iter::<Value>() {
        items(&value.ok()?).iter().for_each(|resource| add_resource(resource, &mut notes));
    }
    Some(notes)
}

pub(super) fn xml_notes(root: &Element) -> Vec<Note> {
    let mut notes = Vec::new();
    add_resource(&as_json(root), &mut notes);
    notes
}

/// As FHIR's JSON would have it, but with every member in a list.
fn as_json(element: &Element) -> Value {
    if element.name == "div" {
        return element.markup().into();
    }
    if !element.attribute("value").is_empty() {
        return element.attribute("value").into();
    }
    let mut members = Map::new();
    if element.name.starts_with(char::is_uppercase) {
        members.insert("resourceType".into(), element.name.as_str().into());
    }
    for child in element.elements() {
        if let Value::Array(all) = members.entry(&child.name).or_insert(json!([])) {
            all.push(as_json(child));
        }
    }
    members.into()
}
