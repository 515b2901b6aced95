//! Says which elements of each FHIR resource make its event. Each list has `|` between its paths.
//!
//! The elements are those of R4, and then the names that STU3 and R5 have for the same things.
//! A path that ends in `[x]` stands for each type that its element may have.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use crate::event::EventKind::{self, *};

/// What the resources of some types mean.
pub(super) struct Meaning {
    pub(super) types: &'static str,
    /// None for what is no event, such as a Patient.
    pub(super) kind: Option<EventKind>,
    /// The event's own codes.
    pub(super) codes: &'static str,
    /// Its date, in order of preference. When it happened comes before when it was written down.
    pub(super) dates: &'static str,
    /// Codes that are an event for each repetition of their outermost element, and of what kind.
    pub(super) parts: &'static [(&'static str, EventKind)],
    /// For a request or a plan, the statuses that say that it was carried out.
    pub(super) done_if: Option<&'static str>,
    /// Codes that are the patient's own, though the resource as a whole is set aside.
    pub(super) own: &'static str,
}

const fn event(
    types: &'static str,
    kind: EventKind,
    codes: &'static str,
    dates: &'static str,
) -> Meaning {
    Meaning { types, kind: Some(kind), codes, dates, parts: &[], done_if: None, own: REASONS }
}

/// It is planned, unless its status is among `done_if`.
const fn plan(done_if: &'static str, meaning: Meaning) -> Meaning {
    Meaning { done_if: Some(done_if), ..meaning }
}

const REASONS: &str = "reasonCode|reason.concept";
const DRUG: &str = "medicationCodeableConcept|medication.concept";
pub(super) const ACTIVITY: &str = "activity.detail.code|activity.detail.productCodeableConcept";
const CLAIMED: &[(&str, EventKind)] = &[
    ("diagnosis.diagnosisCodeableConcept", Condition),
    ("procedure.procedureCodeableConcept", Procedure),
    ("item.productOrService", Other),
];

#[rustfmt::skip]
const MEANINGS: &[Meaning] = &[
    event("Condition", Condition, "code", "onset[x]|recordedDate|assertedDate|dateRecorded"),
    event("AdverseEvent", Condition, "event|code", "date|occurrence[x]|detected|recordedDate"),
    event("MedicationRequest|MedicationOrder", Drug, DRUG, "authoredOn|dateWritten|dispenseRequest.validityPeriod"),
    event("MedicationStatement|MedicationUsage", Drug, DRUG, "effective[x]|dateAsserted"),
    event("MedicationAdministration", Drug, DRUG, "effective[x]|occurence[x]|occurrence[x]|recorded"),
    event("MedicationDispense", Drug, DRUG, "whenHandedOver|whenPrepared|recorded"),
    event("Procedure", Procedure, "code", "performed[x]|occurrence[x]|recorded"),
    event("ImagingStudy", Procedure, "procedureCode|procedure.concept|modality|series.modality", "started|series.started"),
    event("Immunization", Immunization, "vaccineCode", "occurrence[x]|date|recorded"),
    event("Encounter", Visit, "type", "period|actualPeriod|plannedStartDate"),
    event("EpisodeOfCare", Visit, "type", "period"),
    Meaning {
        parts: &[("component.code|component.valueCodeableConcept", Observation)],
        ..event("Observation", Observation, "code|valueCodeableConcept", "effective[x]|issued")
    },
    Meaning {
        parts: &[("conclusionCode", Observation)],
        ..event("DiagnosticReport", Observation, "code", "effective[x]|issued")
    },
    Meaning {
        parts: &[("finding.itemCodeableConcept", Observation)],
        ..event("ClinicalImpression", Observation, "code", "effective[x]|date")
    },
    Meaning {
        parts: &[("item.answer.valueCoding|item.item.answer.valueCoding", Observation)],
        ..event("QuestionnaireResponse", Observation, "", "authored")
    },
    Meaning {
        parts: &[("reaction.manifestation|reaction.manifestation.concept", Condition)],
        own: "reaction.manifestation|reaction.manifestation.concept",
        ..event("AllergyIntolerance", Allergy, "code|substance|reaction.substance", "onset[x]|recordedDate|assertedDate|reaction.onset|lastOccurrence")
    },
    Meaning {
        parts: &[("condition.code|procedure.code", FamilyHistory)],
        own: "",
        ..event("FamilyMemberHistory", FamilyHistory, "", "date")
    },
    plan("completed", event("ServiceRequest|ProcedureRequest|ReferralRequest", Procedure, "code|code.concept", "occurrence[x]|authoredOn")),
    plan("fulfilled|arrived|checked-in", event("Appointment", Visit, "serviceType|serviceType.concept", "start|requestedPeriod")),
    plan("completed", event("DeviceRequest", Other, "codeCodeableConcept|code.concept", "occurrence[x]|authoredOn")),
    plan("completed", event("SupplyRequest", Other, "itemCodeableConcept|item.concept", "occurrence[x]|authoredOn")),
    plan("completed", event("CommunicationRequest", Other, "category", "occurrence[x]|authoredOn")),
    plan("completed|in-progress", event("Task", Other, "code", "executionPeriod|authoredOn")),
    plan("", event("RequestGroup|RequestOrchestration", Other, "code", "authoredOn")),
    plan("", event("Goal", Other, "description", "start[x]|statusDate")),
    plan("", event("RiskAssessment", Other, "prediction.outcome", "occurrence[x]")),
    Meaning {
        parts: &[("recommendation.vaccineCode", Immunization)],
        ..plan("", event("ImmunizationRecommendation", Immunization, "", "date"))
    },
    Meaning {
        own: "category|activity.detail.reasonCode",
        parts: &[(ACTIVITY, Other)],
        ..plan("", event("CarePlan", Other, "category", "period|created"))
    },
    Meaning {
        parts: CLAIMED,
        ..event("Claim|ExplanationOfBenefit", Other, "", "billablePeriod|item.serviced[x]|procedure.date|created")
    },
    event("Specimen", Other, "type", "collection.collected[x]|receivedTime"),
    event("Device", Other, "type", ""),
    event("DeviceUseStatement|DeviceUsage", Other, "device.concept", "timing[x]|recordedOn|dateAsserted"),
    event("SupplyDelivery", Other, "suppliedItem.itemCodeableConcept", "occurrence[x]"),
    event("DocumentReference", Other, "type", "context.period|period|date|created|content.attachment.creation"),
    event("Composition", Other, "type", "event.period|date"),
    event("Media", Other, "modality", "created[x]|issued"),
    event("NutritionOrder", Other, "oralDiet.type", "dateTime"),
    event("VisionPrescription", Other, "lensSpecification.product", "dateWritten|created"),
    event("Consent", Other, "category", "dateTime|date|provision.period"),
    event("DetectedIssue", Other, "code", "identified[x]"),
    event("ChargeItem", Other, "code", "occurrence[x]|enteredDate"),
    event("Communication", Other, "category", "sent|received"),
    event("ImmunizationEvaluation", Other, "targetDisease", "date"),
    event("Flag", Other, "code", "period"),
    event("CareTeam", Other, "category", "period"),
    event("List", Other, "code", "date"),
    event("Basic", Other, "code", "created"),
];

/// For any other type, and where a resource has none of its own type's elements.
pub(super) const USUAL_DATES: &str = "effective[x]|onset[x]|performed[x]|occurrence[x]|occurred[x]|\
    timing[x]|period|serviced[x]|servicePeriod|started|start|authoredOn|authored|\
    date|startDate|recordedDate|issued|created|recorded";

static NO_EVENT: Meaning = Meaning { kind: None, ..event("", Other, "code", "") };

/// The endings of an element's name that say its type.
const TYPES: &str = "DateTime|Date|Instant|Period|Timing|String|Age|Range|Duration";
/// Where a Period or a Timing has its date, in order of preference.
const WITHIN_DATES: [&str; 5] =
    [".repeat.boundsPeriod.start", ".repeat.boundsPeriod.end", ".event", ".start", ".end"];

pub(super) fn of(resource_type: &str) -> &'static Meaning {
    let fits = |meaning: &&Meaning| crate::text::is_among(resource_type, meaning.types);
    MEANINGS.iter().find(fits).unwrap_or(&NO_EVENT)
}

/// Every path of a code that some type gives a meaning.
static CODE_PATHS: LazyLock<HashSet<&str>> = LazyLock::new(|| {
    let lists = MEANINGS.iter().flat_map(|meaning| {
        meaning.parts.iter().map(|(paths, _)| *paths).chain([meaning.codes, meaning.own])
    });
    lists.chain(["contained.code"]).flat_map(|list| list.split('|')).collect()
});

/// The tables' path for each element that can hold a date.
static DATE_PATHS: LazyLock<HashMap<String, &str>> = LazyLock::new(|| {
    let lists = MEANINGS.iter().map(|meaning| meaning.dates).chain([USUAL_DATES]);
    let mut elements = HashMap::new();
    for path in lists.flat_map(|list| list.split('|')).filter(|path| !path.is_empty()) {
        match path.strip_suffix("[x]") {
            Some(stem) => elements.extend(TYPES.split('|').map(|ty| (format!("{stem}{ty}"), path))),
            None => elements.extend([(path.to_owned(), path)]),
        }
    }
    elements
});

/// The path as the tables have it, or an empty one.
pub(super) fn code_path(path: &str) -> &'static str {
    CODE_PATHS.get(path).copied().unwrap_or_default()
}

/// The tables' path for the element that holds this value, and whether the value is a period's end.
pub(super) fn date_path(path: &str) -> Option<(&'static str, bool)> {
    let within = WITHIN_DATES.iter().find_map(|ending| path.strip_suffix(ending));
    Some((DATE_PATHS.get(within.unwrap_or(path))?, path.ends_with(".end")))
}
