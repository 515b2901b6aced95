//! Gathers the elements of a resource that may make its events.
//!
//! A resource's type may be its last member. So this keeps whatever some type gives a meaning, by
//! path, and chooses only at the end, by the table in [`meaning`].

use std::collections::{BTreeMap, BTreeSet};

use super::meaning::{self, ACTIVITY, Meaning, USUAL_DATES};
use crate::date::When;
use crate::event::{Comparator, EventCode, EventDetails, EventKind, Finding, Quantity, Status};
use crate::statement::{Coding, LONGEST_NAME, Term};
use crate::text::is_among;

/// Of a resource's codes, of its texts and of its components. Later ones are in no event.
const MOST: usize = 16_384;
/// No status, number or unit is longer.
const LONGEST_WORD: usize = 64;
const MOST_CONTAINED: usize = 64;
const COMPONENT: &str = "component.";
const CONTAINED: &str = "contained.";
const RELATIVES: &str = "RelatedPerson|FamilyMemberHistory";

/// Where a value or an object is.
#[derive(Clone, Copy, Default)]
pub(super) struct Place<'a> {
    /// From its resource.
    pub(super) path: &'a str,
    /// Tells the repetitions of the path's first element apart.
    pub(super) item: u64,
    /// Tells its object from all others.
    pub(super) object: u64,
}

/// An element that is there, whether or not it has a date that can be read.
struct DateElement {
    path: &'static str,
    start: Option<When>,
    end: Option<When>,
}

/// The parts of a value, as they were written.
#[derive(Default)]
struct Value {
    number: String,
    text: String,
    comparator: String,
    unit: String,
    unit_code: String,
}

#[derive(Default)]
pub(super) struct Elements {
    pub(super) status: Status,
    pub(super) gender: String,
    /// The resource's own `status`.
    stage: String,
    is_measured: bool,
    /// Its `focus` is a relative, though it is in the patient's record.
    is_of_relative: bool,
    dates: Vec<DateElement>,
    codes: Vec<(Place<'static>, EventCode)>,
    texts: Vec<(&'static str, String)>,
    /// By component, or under 0 for the resource itself.
    values: BTreeMap<u64, Value>,
    /// The status of each activity of a plan, and the type of each link of a Patient.
    item_words: BTreeMap<u64, String>,
    /// The components, or 0 for the resource, whose value is a name, an address or a birth date.
    withheld: BTreeSet<u64>,
    /// The elements of each contained resource, which may be a relative's or only a plan.
    contained: BTreeMap<u64, Elements>,
    /// The type of a contained resource.
    resource_type: String,
}

/// Whether the element at this path is the number of a result.
pub(super) fn is_result(path: &str) -> bool {
    matches!(path.strip_prefix(COMPONENT).unwrap_or(path), "valueQuantity.value" | "valueInteger")
}

fn is_at(path: &str, paths: &str) -> bool {
    !path.is_empty() && paths.split('|').any(|one| one == path)
}

impl Elements {
    /// An object where a date could be says that the date is unknown, or is an age or the like.
    pub(super) fn open(&mut self, Place { path, .. }: Place<'_>) {
        // A schedule need not say when it starts.
        if !path.ends_with("Timing")
            && let Some((element, _)) = self.date_element(path)
            && path.ends_with(".start")
        {
            element.start.get_or_insert(When::Unknown);
        }
    }

    /// The contained resource that a place is in, and the place within that.
    fn within<'a>(&mut self, place: Place<'a>) -> Option<(&mut Self, Place<'a>)> {
        let path =
            place.path.strip_prefix(CONTAINED).filter(|path| !path.starts_with(CONTAINED))?;
        let has_room =
            self.contained.len() < MOST_CONTAINED || self.contained.contains_key(&place.item);
        has_room.then(|| (self.contained.entry(place.item).or_default(), Place { path, ..place }))
    }

    pub(super) fn value(&mut self, place: Place<'_>, text: &str) {
        let Place { path, item, .. } = place;
        if text.is_empty() {
            return;
        }
        if let Some((contained, place)) = self.within(place) {
            return contained.value(place, text);
        }
        if let Some((element, is_end)) = self.date_element(path) {
            let slot = if is_end { &mut element.end } else { &mut element.start };
            if slot.is_none_or(|known| known == When::Unknown) {
                *slot = Some(When::read(text));
            }
        } else if is_at(path, "focus.reference|focus.type") {
            self.is_of_relative |= text.split('/').any(|step| is_at(step, RELATIVES));
        } else if text.len() <= LONGEST_WORD {
            self.word(path, item, text);
        }
    }

    fn word(&mut self, path: &str, item: u64, text: &str) {
        match path {
            "status" => {
                text.clone_into(&mut self.stage);
                // A result that is only registered has not been obtained yet.
                let stated = Status::of_word(text).max(Status::Planned.when(text == "registered"));
                self.status = self.status.max(stated);
            }
            "status.text" | "verificationStatus.text" => {
                self.status = self.status.max(Status::of_phrase(text));
            }
            "status.coding.code"
            | "verificationStatus"
            | "verificationStatus.coding.code"
            | "lifecycleStatus"
            | "intent"
            | "use" => self.status = self.status.max(Status::of_word(text)),
            "category.coding.code" => {
                self.is_measured |= is_among(text, "laboratory|vital-signs|LAB")
            }
            "resourceType" => text.clone_into(&mut self.resource_type),
            "gender" => text.clone_into(&mut self.gender),
            "activity.detail.status" | "link.type" if self.item_words.len() < MOST => {
                self.item_words.insert(item, text.into());
            }
            _ => self.value_part(path, item, text),
        }
    }

    fn value_part(&mut self, path: &str, item: u64, text: &str) {
        let (item, path) = path.strip_prefix(COMPONENT).map_or((0, path), |rest| (item, rest));
        let part: fn(&mut Value) -> &mut String = match path {
            _ if is_result(path) => |value| &mut value.number,
            "valueString" => |value| &mut value.text,
            "valueQuantity.comparator" => |value| &mut value.comparator,
            "valueQuantity.unit" => |value| &mut value.unit,
            "valueQuantity.code" => |value| &mut value.unit_code,
            _ => return,
        };
        if self.values.len() < MOST {
            text.clone_into(part(self.values.entry(item).or_default()));
        }
    }

    fn date_element(&mut self, path: &str) -> Option<(&mut DateElement, bool)> {
        let (path, is_end) = meaning::date_path(path)?;
        if self.dates.iter().all(|element| element.path != path) {
            self.dates.push(DateElement { path, start: None, end: None });
        }
        Some((self.dates.iter_mut().find(|element| element.path == path)?, is_end))
    }

    /// A coding of the concept at `place`.
    pub(super) fn coding(&mut self, place: Place<'_>, coding: &Coding<'_>) {
        if let Some((contained, place)) = self.within(place) {
            contained.coding(place, coding);
        }
        let Place { path, item, object } = place;
        if self.codes.len() < MOST
            && let Some(code) = EventCode::new(coding)
        {
            self.codes.push((Place { path: meaning::code_path(path), item, object }, code));
        }
    }

    /// The text of the concept at `place`.
    pub(super) fn text(&mut self, place: Place<'_>, text: &str) {
        if let Some((contained, place)) = self.within(place) {
            return contained.text(place, text);
        }
        let path = meaning::code_path(place.path);
        if !path.is_empty() && text.len() <= LONGEST_NAME && self.texts.len() < MOST {
            self.texts.push((path, text.into()));
        }
    }

    pub(super) fn withhold(&mut self, place: Place<'_>) {
        if self.withheld.len() < MOST {
            self.withheld.insert(place.item);
        }
    }

    /// Roughly what it takes in memory.
    pub(super) fn weight(&self) -> usize {
        let codes: usize = self.codes.iter().map(|(_, code)| code.weight()).sum();
        let texts: usize = self.texts.iter().map(|(_, text)| text.len()).sum();
        let entries = self.dates.len() + self.codes.len() + self.texts.len() + self.values.len();
        let contained: usize =
            self.contained.values().map(|one| size_of::<Self>() + one.weight()).sum();
        codes + texts + contained + 128 * (entries + self.item_words.len())
    }

    /// Whether the Patient is the one that survives by this link. None if the link is no merge.
    pub(super) fn is_survivor_in(&self, link: u64) -> Option<bool> {
        match self.item_words.get(&link)?.as_str() {
            "replaces" => Some(true),
            "replaced-by" | "replace" => Some(false),
            _ => None,
        }
    }

    /// The first of its type's dates that the resource has. One that it says is unknown stays so.
    pub(super) fn date(&self, resource_type: &str) -> When {
        let mut paths = meaning::of(resource_type).dates.split('|').chain(USUAL_DATES.split('|'));
        let element = paths.find_map(|path| self.dates.iter().find(|element| element.path == path));
        element.and_then(|element| element.start.or(element.end)).unwrap_or_default()
    }

    fn shown_codes(&self) -> impl Iterator<Item = &(Place<'static>, EventCode)> {
        self.codes.iter().filter(|(Place { path, item, .. }, _)| match *path {
            "code" => true,
            "component.code" => !self.withheld.contains(&0),
            _ => !self.withheld.contains(&0) && !self.withheld.contains(item),
        })
    }

    /// In the order of `paths`.
    pub(super) fn codes_at(&self, paths: &str) -> Vec<EventCode> {
        let at = |path| self.shown_codes().filter(move |(place, _)| is_at(place.path, path));
        Finding::of(paths.split('|').flat_map(at).map(|(_, code)| code.clone())).codes
    }

    fn quantity(&self, item: u64) -> Option<Quantity> {
        let is_shown = !self.withheld.contains(&0) && !self.withheld.contains(&item);
        let value = self.values.get(&item).filter(|_| is_shown)?;
        let unit = if value.unit.is_empty() { &value.unit_code } else { &value.unit };
        let number = Quantity::read(&value.number, unit).or(Quantity::read_text(&value.text, ""));
        number.map(|number| number.compared(Comparator::read(&value.comparator)))
    }

    /// `drugs` are the items that hold the contained Medications to which the resource refers.
    pub(super) fn details(&self, resource_type: &str, drugs: &[u64]) -> EventDetails {
        let meaning = meaning::of(resource_type);
        let is_waiting = meaning.done_if.is_some_and(|done| !is_at(&self.stage, done));
        let status = self.status.max(Status::Planned.when(is_waiting));
        let Some(kind) = meaning.kind else {
            return EventDetails { status, ..EventDetails::default() };
        };
        let mut details = EventDetails { kind, status, ..EventDetails::default() };
        let mut main =
            Finding { value: self.quantity(0), ..Finding::of(self.codes_at(meaning.codes)) };
        let mut parts = BTreeMap::new();
        for (place, code) in self.shown_codes() {
            let part = meaning.parts.iter().find(|(paths, _)| is_at(place.path, paths));
            let is_drug = place.path == "contained.code" && drugs.contains(&place.item);
            if is_at(place.path, meaning.own) {
                details.own.extend(code.terms(EventKind::Condition));
            }
            match part {
                Some((_, kind)) => self.add_to_part(&mut parts, meaning, *place, *kind, code),
                None if is_drug && kind == EventKind::Drug => main.add(code.clone()),
                None if is_at(place.path, meaning.codes) => {}
                None => details.relate(code.clone()),
            }
        }
        let texts = self.texts.iter().filter(|(path, _)| is_at(path, meaning.own));
        details.own.extend(texts.map(|(_, text)| Term::Text(text.clone())));
        details.findings.extend((!meaning.codes.is_empty() || parts.is_empty()).then_some(main));
        details.findings.extend(parts.into_values());
        self.classify(&mut details);
        self.contained.values().for_each(|contained| contained.add_as_contained(&mut details));
        details
    }

    /// A contained resource gives no event, but its terms keep its own kind and status.
    fn add_as_contained(&self, container: &mut EventDetails) {
        let details = self.details(&self.resource_type, &[]);
        if details.findings.is_empty() {
            return;
        }
        let mut terms = Vec::from_iter(details.codes().flat_map(|code| code.terms(details.kind)));
        terms.extend(self.texts.iter().map(|(_, text)| Term::Text(text.clone())));
        container.own.extend(details.patients_own(&terms));
        container.contained.push((details.kind, details.status, terms));
    }

    /// A component's codes are one event. Any other part is one concept.
    fn add_to_part(
        &self,
        parts: &mut BTreeMap<u64, Finding>,
        meaning: &Meaning,
        Place { path, item, object }: Place<'_>,
        kind: EventKind,
        code: &EventCode,
    ) {
        let is_component = path.starts_with(COMPONENT);
        let stage = self.item_words.get(&item).filter(|_| is_at(path, ACTIVITY));
        let part =
            parts.entry(if is_component { item } else { object }).or_insert_with(|| Finding {
                codes: Vec::new(),
                value: self.quantity(item).filter(|_| is_component),
                kind: Some(kind).filter(|kind| Some(*kind) != meaning.kind),
                status: stage.map(|stage| {
                    let has_begun = is_among(stage, "in-progress|completed|stopped");
                    Status::of_word(stage).max(Status::Planned.when(!has_begun))
                }),
            });
        part.add(code.clone());
    }

    fn classify(&self, details: &mut EventDetails) {
        if !matches!(details.kind, EventKind::Observation | EventKind::Condition) {
            return;
        }
        let categories = self.codes_at("category");
        match categories.iter().find_map(|category| EventKind::asked_by(&category.code)) {
            Some(kind) => details.kind = kind,
            None if self.is_of_relative => details.kind = EventKind::FamilyHistory,
            None if self.is_measured && details.kind == EventKind::Observation => {
                details.kind = EventKind::Measurement;
            }
            None => {}
        }
        details.classify_observation();
    }
}
