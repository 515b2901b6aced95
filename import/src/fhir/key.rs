//! The names of the elements that the FHIR rule looks at.

#[derive(Clone, Copy, PartialEq, Default)]
pub(super) enum Key {
    /// Nothing within it counts.
    Ignored,
    /// Within it, only the labels are read.
    Meta,
    /// A security label or a tag, if it is in a `meta`.
    Label,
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
            "div" | "address" | "telecom" => Self::Ignored,
            "meta" => Self::Meta,
            "security" | "tag" => Self::Label,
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
            _ => Self::Other,
        }
    }
}
