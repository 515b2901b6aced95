//! The names of the elements that the FHIR rule looks at.

#[derive(Clone, Copy, PartialEq, Default)]
pub(super) enum Key {
    /// Nothing within it counts.
    Ignored,
    ResourceType,
    Id,
    FullUrl,
    Resource,
    Contained,
    Extension,
    Url,
    Coding,
    /// Holds a Coding that is in no CodeableConcept.
    BareCoding,
    System,
    Code,
    Display,
    Text,
    /// Holds a clinical concept, so a text will do for a code. A name or an address never does.
    Concept,
    Type,
    /// Says whom the resource is about.
    Subject,
    Medication,
    Ingredient,
    Reference,
    Identifier,
    Value,
    Unit,
    BirthDate,
    /// A clinical date. The lowest rank is preferred.
    Date(u8),
    Start,
    End,
    Status,
    /// Denies the statement if it is `true`.
    Not,
    /// Denies it if it is `n`.
    Taken,
    #[default]
    Other,
}

impl Key {
    pub(super) fn of(name: &str) -> Self {
        match name {
            "meta" | "div" | "address" | "telecom" => Self::Ignored,
            "resourceType" => Self::ResourceType,
            "id" => Self::Id,
            "fullUrl" => Self::FullUrl,
            "resource" => Self::Resource,
            "contained" => Self::Contained,
            "extension" | "modifierExtension" => Self::Extension,
            "url" => Self::Url,
            "coding" => Self::Coding,
            "valueCoding" | "modality" => Self::BareCoding,
            "system" => Self::System,
            "code" => Self::Code,
            "display" => Self::Display,
            "text" => Self::Text,
            "type" => Self::Type,
            "subject" | "patient" | "beneficiary" | "for" => Self::Subject,
            "medication" | "medicationReference" => Self::Medication,
            "ingredient" => Self::Ingredient,
            "reference" => Self::Reference,
            "identifier" => Self::Identifier,
            "value" => Self::Value,
            "unit" => Self::Unit,
            "birthDate" => Self::BirthDate,
            "start" => Self::Start,
            "end" => Self::End,
            "status" | "verificationStatus" => Self::Status,
            "doNotPerform" | "notGiven" | "notDone" | "notPerformed" | "wasNotGiven"
            | "wasNotTaken" => Self::Not,
            "taken" => Self::Taken,
            "concept" | "bodySite" | "manifestation" | "substance" | "reason" | "complication"
            | "condition" | "diagnosis" | "targetDisease" | "serviceType" | "productOrService"
            | "reasonCode" | "vaccineCode" | "conclusionCode" | "procedureCode" | "usedCode" => {
                Self::Concept
            }
            _ if name.ends_with("CodeableConcept") => Self::Concept,
            _ => date_rank(name).map_or(Self::Other, Self::Date),
        }
    }
}

/// When it happened comes before when it was written down.
fn date_rank(name: &str) -> Option<u8> {
    let kinds = ["DateTime", "Period", "Instant"];
    let stem = kinds.iter().find_map(|kind| name.strip_suffix(kind));
    Some(match (stem, name) {
        (Some("effective" | "onset" | "performed" | "occurrence" | "occurred" | "timing"), _) => 0,
        (Some("actual" | "billable"), _) | (_, "period" | "started" | "whenHandedOver") => 1,
        (_, "authoredOn" | "authored" | "date" | "dateWritten" | "startDate") => 2,
        (_, "recordedDate" | "assertedDate" | "dateRecorded" | "dateAsserted" | "issued") => 3,
        (_, "created" | "recorded" | "sent" | "receivedTime" | "whenPrepared") => 4,
        _ => return None,
    })
}
