//! Says what a column means to a row's event, and what kind of event a table holds. Names are in
//! lower case and without gaps, and each list has `|` between its items.

use super::record::Record;
use crate::event::EventKind::{self, *};
use crate::event::Status;
use crate::personal;
use crate::text::{is_among, squeeze};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Code,
    Display,
    /// A code that is only the event's site, its answer, or the source of a mapped code.
    Related,
    /// The code or the text of a reason or of a reaction, which the patient has in any case.
    Own,
    Value,
    Comparator,
    Unit,
    Status,
    /// Denies the event if it is true.
    Negation,
    Kind,
    Category,
    /// Names the relative whom the row is about.
    Relative,
    Sex,
    Birth,
    /// Known to hold none of these.
    Ignored,
    Unknown,
}

/// The first that fits holds. A `*` stands for any start or any end, and a name's last digits
/// are left off. Where only one column can have a role, the earlier pattern is preferred.
const ROLES: [(Role, &str); 16] = [
    (
        Role::Sex,
        "sex|gender|genderconceptid|sexcd|birthsex|sexatbirth|patientsex|patientgender|\
                 administrativegender|gendersourcevalue",
    ),
    (
        Role::Birth,
        "birthyear|yearofbirth|yob|birthdate|dateofbirth|dob|birthdatetime|patientdob|born",
    ),
    (
        Role::Status,
        "status|verificationstatus|intent|eventtxt|orderstatus|resultstatus|eventstatus|\
                    procedurestatus|procstatus|operationstatus|surgerystatus|casestatus|teststatus|\
                    labstatus|appointmentstatus|apptstatus|bookingstatus|encounterstatus|visitstatus|\
                    medicationstatus|medstatus|rxstatus|prescriptionstatus|administrationstatus|\
                    immunizationstatus|diagnosisstatus|dxstatus|problemstatus|statuscode|\
                    adminstatus|maraction|adminaction",
    ),
    (
        Role::Negation,
        "negated|negationind|refuted|enteredinerror|cancelled|canceled|iscancelled|\
                      iscanceled|notdone|notgiven|voided|deleted|isdeleted",
    ),
    (Role::Kind, "kind|domain|domainid|eventtype|recordtype|resourcetype"),
    (Role::Category, "category|type|section"),
    (
        Role::Relative,
        "relative|familymember|relationshiptopatient|familyrelation|relationship|relation",
    ),
    (
        Role::Value,
        "valueasnumber|valuenum|nvalnum|resultnum|numericvalue|value|result|resultvalue|\
                   labresult|labvalue",
    ),
    (Role::Comparator, "comparator|operator|operatorconceptid|resultmodifier|tvalchar"),
    (Role::Unit, "unit|units|valueuom|unitsourcevalue|unitscd|resultunit|resultunits|uom"),
    (Role::Own, "reason*|reaction*|indication*"),
    (
        Role::Code,
        "conditionconceptid|drugconceptid|procedureconceptid|measurementconceptid|\
                  observationconceptid|deviceconceptid|visitconceptid|specimenconceptid|conceptid",
    ),
    (
        Role::Ignored,
        "*date*|*type*|*system*|*version*|*status*|*zip*|*post*|*country*|*area*|*race*|\
                     *ethnic*|*gender*|*unit*|*route*|*provider*|*payer*|*patient*|*person*|*seq*|\
                     *rank*|*priority*|*flag*|*poa|*ver|*barcode*|sop*|codeset|dxsource|dxorigin|pdx",
    ),
    (Role::Related, "*sourcevalue|*sourceconceptid|valueasconceptid|bodysitecode"),
    (
        Role::Display,
        "description|display|conceptname|term|label|*description|*desc|*display|*name|\
                     *text|*title|*term",
    ),
    (
        Role::Code,
        "*code|*codes|*icd*|*dx|diag|diagnosis|px|*ndc|loinc*|*loinc|snomed*|rxnorm*|rxcui|cpt*|\
                  hcpcs*|atc|cvx|itemid|conceptcd|ctv|read|readv|allergen",
    ),
];

/// Columns that only one kind of table has.
const KIND_COLUMNS: [(EventKind, &str); 9] = [
    (Allergy, "allergen*|allergycode|allergyid|reaction1"),
    (Condition, "conditionconceptid"),
    (Drug, "drugconceptid|dispenses|ndc|ndccode|rxnorm*|rxcui"),
    (Procedure, "procedureconceptid|modalitycode"),
    (Measurement, "measurementconceptid"),
    (Observation, "observationconceptid"),
    (Visit, "visitconceptid|encounterclass"),
    (Immunization, "cvx*"),
    (Other, "deviceconceptid|specimenconceptid|udi"),
];

/// Words in a file's name, or in a column of kinds. A family history holds, or else the last.
const KIND_WORDS: [(EventKind, &str); 10] = [
    (FamilyHistory, "familyhistor|familyhx|famhx|famhist|familymemberhistor"),
    (Allergy, "allerg|allergyintolerance"),
    (Condition, "condition|diagnos|problem"),
    (Drug, "medication|drug|prescri|dispens|pharmacy|medorder|ordermed|medadmin"),
    (Procedure, "procedure|surger|operation|imaging"),
    (Measurement, "measurement|labs|labevent|labresult|laborator|vital"),
    (Observation, "observation"),
    (Immunization, "immuni|vaccin"),
    (Visit, "encounter|visit|admission|appointment"),
    (Other, "allergyclinic"),
];

/// The relatives that make a row a family history. A spouse or a guardian is only a contact.
const RELATIVES: &str = "mother|father|parent|sister|brother|sibling|son|daughter|child|\
    aunt|uncle|cousin|niece|nephew|twin|mth|fth|sis|bro|sib|dau|prn|grmth|grfth|fammemb";

/// The names of files, and of columns, beside which a `relationship` is that to whoever is insured
/// or is to be called. A child on a parent's policy has its own diagnoses.
const INSURANCE_FILES: &str = "*claim*|*insur*|*billing*";
const CONTACT_COLUMNS: &str = "claim*|*subscriber*|*insured*|*policyholder*|*guarantor*|\
    *nextofkin*|emergencycontact*|contactname";

/// The names of files that say what became of each row that has no status of its own. A planned
/// admission and a scheduled drug are not among them, since those are often the ones that took place.
const FILE_STATUSES: [(Status, &str); 2] = [
    (Status::Negated, "cancelled*|canceled*"),
    (Status::Planned, "plannedproc*|plannedsurg*|plannedoperation*"),
];

/// The place of the first pattern that fits.
fn rank(name: &str, patterns: &str) -> Option<usize> {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    patterns.split('|').position(|pattern| {
        let word = pattern.trim_matches('*');
        match (pattern.starts_with('*'), pattern.ends_with('*')) {
            (true, true) => name.contains(word),
            (true, false) => stem.ends_with(word),
            (false, true) => name.starts_with(word),
            (false, false) => stem == word || name == word,
        }
    })
}

/// A column's role, and how much it is preferred in it.
pub(super) fn role(name: &str) -> (Role, usize) {
    let found = ROLES.iter().find_map(|(role, patterns)| Some((*role, rank(name, patterns)?)));
    match found {
        Some((Role::Birth, rank)) => (Role::Birth, rank),
        _ if personal::is_label(name) => (Role::Ignored, 0),
        found => found.unwrap_or((Role::Unknown, 0)),
    }
}

/// Ids and amounts only happen to equal a code.
pub(super) fn may_hold_codes(name: &str) -> bool {
    match role(name).0 {
        Role::Code | Role::Related | Role::Own | Role::Value => true,
        Role::Unknown => {
            rank(name, "*id|*number|*cost|*amount|*quantity|*count|*days|age").is_none()
        }
        _ => rank(name, "*code|*codes|*icd*|*dx|*diag|*diagnosis|*conceptid").is_some(),
    }
}

pub(super) fn kind_by_words(text: &str) -> Option<EventKind> {
    let ends = KIND_WORDS.iter().flat_map(|(kind, words)| {
        words.split('|').filter_map(move |word| Some((text.rfind(word)? + word.len(), *kind)))
    });
    ends.max_by_key(|(end, kind)| (*kind == FamilyHistory, *end)).map(|(_, kind)| kind)
}

/// By the file's name where that says that it is not the patient's own, and otherwise first by
/// the columns.
pub(super) fn kind_of_table(file: &str, names: &[String]) -> EventKind {
    let has = |patterns| names.iter().any(|name| rank(name, patterns).is_some());
    let by_columns = KIND_COLUMNS.iter().find(|(_, patterns)| has(patterns)).map(|(kind, _)| *kind);
    let by_name = kind_by_words(file);
    let diagnoses = has("*icd*|dx|dxcode|diag|diagnosis*").then_some(Condition);
    let set_aside = by_name.filter(|kind| !kind.counts_by_default());
    set_aside.or(by_columns).or(by_name).or(diagnoses).unwrap_or(Other)
}

pub(super) fn status_of_table(file: &str) -> Status {
    let found = FILE_STATUSES.iter().find(|(_, patterns)| rank(file, patterns).is_some());
    found.map_or(Status::Done, |(status, _)| *status)
}

/// Whether a column of relatives in this table would not say whom a row is about.
pub(super) fn has_contacts(file: &str, names: &[String]) -> bool {
    rank(file, INSURANCE_FILES).is_some()
        || names.iter().any(|name| rank(name, CONTACT_COLUMNS).is_some())
}

/// Whether only a sheet's name says that its rows are not the patient's own. No document has that name.
pub(crate) fn is_set_aside_by_sheet_alone(sheet: &str, file: &str, header: &Record) -> bool {
    let names = Vec::from_iter(header.cells().map(squeeze));
    let has_kinds = names.iter().any(|name| matches!(role(name).0, Role::Kind | Role::Relative));
    kind_by_words(&squeeze(sheet)).is_some_and(|kind| !kind.counts_by_default())
        && kind_of_table(&squeeze(file.rsplit('/').next().unwrap_or(file)), &names)
            .counts_by_default()
        && !has_kinds
}

/// Whether a cell of a column of relatives names one, as `Maternal aunt` does.
pub(super) fn is_relative(cell: &str) -> bool {
    let mut words = cell.split(|c: char| !c.is_alphabetic()).take(4);
    words.any(|word| {
        let word = word.to_ascii_lowercase();
        is_among(word.strip_prefix("grand").unwrap_or(&word), RELATIVES)
    })
}
