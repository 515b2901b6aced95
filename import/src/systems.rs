//! Code systems, under the names that FHIR, HL7 v2, CDA, DICOM and tables give them.

use std::cell::RefCell;
use std::collections::HashMap;

use crate::codes::Scheme;
use crate::text::{is_among, squeeze};

pub(crate) const DICOM: &str = "http://dicom.nema.org/resources/ontology/DCM";
const HL7_OIDS: &str = "2.16.840.1.113883.";

/// FHIR's URL, the OIDs (short for those below HL7's own), and the names in lower case.
const COMMON: [(&str, &str, &str); 15] = [
    ("http://snomed.info/sct", "6.96", "sct|snomed|snomedct|snomedctus"),
    ("http://loinc.org", "6.1", "ln|loinc"),
    ("http://www.nlm.nih.gov/research/umls/rxnorm", "6.88", "rxn|rxnorm|rxcui"),
    ("http://hl7.org/fhir/sid/icd-10", "6.3", "i10|icd10"),
    ("http://hl7.org/fhir/sid/icd-10-cm", "6.90", "i10c|i10cm|icd10cm"),
    ("http://www.cms.gov/Medicare/Coding/ICD10", "6.4", "i10p|icd10pcs"),
    (
        "http://hl7.org/fhir/sid/icd-9-cm",
        "6.2|6.103|6.104",
        "i9|i9c|i9cdx|i9cp|icd9|icd9cm|icd9proc|icd9cmdiagnosiscodes|icd9cmprocedurecodes",
    ),
    ("http://hl7.org/fhir/sid/cvx", "12.292|6.59", "cvx|hl70292"),
    ("http://hl7.org/fhir/sid/ndc", "6.69", "ndc"),
    ("http://www.ama-assn.org/go/cpt", "6.12", "c4|cpt|cpt4"),
    ("https://www.cms.gov/Medicare/Coding/HCPCSReleaseCodeSets", "6.285", "hpc|hcpcs"),
    ("http://www.whocc.no/atc", "6.73", "wc|atc"),
    ("http://fdasis.nlm.nih.gov", "4.9", "unii"),
    ("http://ncicb.nci.nih.gov/xml/owl/EVS/Thesaurus.owl", "3.26.1.1", "ncit"),
    (DICOM, "1.2.840.10008.2.16.4", "dcm"),
];

/// How the names of others' terminologies start, where HL7 lends them its address.
const HOSTED: &str = "icd|icpc|icf|icnp|hcpcs|cpt|cdt|snm|snomed|loinc|rxnorm|ndc|nddf|ndfrt|medrt|\
                      mdr|meddra|mesh|dsm|hpo|omim|hgnc|orpha|nanda|umls|atc|cvx|radlex|msdrg";

/// What a system's codes are worth as keywords.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SystemKind {
    /// A common terminology, with its URL in FHIR.
    Common(&'static str),
    /// Any other that may say something specific.
    Other,
    /// Statuses, categories, units and race, each of which would open much of an export.
    Administrative,
    /// Reasons why there is no code.
    Null,
}

/// A system's kind, and how its codes are built if that gives them families.
pub(crate) fn look_up(system: &str) -> (SystemKind, Option<Scheme>) {
    // Records name the same few systems over and over, and telling one takes many comparisons.
    thread_local! {
        static KNOWN: RefCell<HashMap<String, (SystemKind, Option<Scheme>)>> = RefCell::default();
    }
    KNOWN.with_borrow_mut(|known| {
        known.get(system).copied().unwrap_or_else(|| {
            let found = (SystemKind::tell(system), scheme(system));
            if known.len() < 1024 && system.len() < 256 {
                known.insert(system.to_owned(), found);
            }
            found
        })
    })
}

impl SystemKind {
    pub(crate) fn of(system: &str) -> Self {
        look_up(system).0
    }

    fn tell(system: &str) -> Self {
        let common = |fits: &dyn Fn(&(&str, &str, &str)) -> bool| {
            COMMON.iter().find(|row| fits(row)).map(|(url, ..)| Self::Common(url))
        };
        let named = |name: &str| common(&|(_, _, names)| is_among(name, names));
        if let Some(found) = common(&|(url, ..)| url.eq_ignore_ascii_case(system)) {
            return found;
        }
        let system = system.to_ascii_lowercase();
        if let Some(address) = system.strip_prefix("http://").or(system.strip_prefix("https://")) {
            let name = squeeze(address.rsplit('/').next().unwrap_or_default());
            let own =
                address.starts_with("terminology.hl7.org/") || address.starts_with("hl7.org/fhir/");
            return match named(&name) {
                _ if name.ends_with("nullflavor") || name == "dataabsentreason" => Self::Null,
                _ if address.starts_with("hl7.org/fhir/sid/") => Self::Other,
                Some(found) if own => found,
                _ if own && HOSTED.split('|').any(|start| name.starts_with(start)) => Self::Other,
                _ if own || address.starts_with("unitsofmeasure.org") => Self::Administrative,
                _ => Self::Other,
            };
        }
        let oid = system.strip_prefix("urn:oid:").unwrap_or(&system);
        let short = oid.strip_prefix(HL7_OIDS).or(oid.starts_with("1.2.").then_some(oid));
        let by_oid = short.and_then(|short| common(&|(_, oids, _)| is_among(short, oids)));
        let name = squeeze(&system);
        by_oid.or_else(|| named(&name)).unwrap_or(match short {
            Some("5.1008") => Self::Null,
            Some("6.8" | "6.238") => Self::Administrative,
            Some(oid) if oid.starts_with("5.") || oid.starts_with("12.") => Self::Administrative,
            _ if is_among(&name, "nullfl|nullflavor") => Self::Null,
            _ if name.starts_with("hl7") || is_among(&name, "ucum|cdcrec") => Self::Administrative,
            _ => Self::Other,
        })
    }
}

/// FHIR's URL for a common terminology, by any of its names.
pub fn system_url(name: &str) -> Option<&'static str> {
    if let SystemKind::Common(url) = SystemKind::of(name) { Some(url) } else { None }
}

/// What FHIR would call a system that another format names, so that `system|code` is the same.
pub(crate) fn as_in_fhir(system: &str) -> String {
    match SystemKind::of(system) {
        SystemKind::Common(url) => url.to_owned(),
        _ if system.contains('.') && system.chars().all(|c| c.is_ascii_digit() || c == '.') => {
            format!("urn:oid:{system}")
        }
        _ => system.to_owned(),
    }
}

/// National editions count too.
fn scheme(system: &str) -> Option<Scheme> {
    let name = squeeze(system);
    let has = |parts: &str| parts.split('|').any(|part| name.contains(part));
    if has("pcs|codingicd10|icd10proc") {
        None
    } else if has("icd9proc|icd9cmproc|i9cp") || name.ends_with("1138836104") {
        Some(Scheme::Icd9Procedure)
    } else if has("icd10|cim10") {
        Some(Scheme::Icd10)
    } else if has("icd9") {
        Some(Scheme::Icd9)
    } else if name.ends_with("atc") {
        Some(Scheme::Atc)
    } else if name.ends_with("ndc") {
        Some(Scheme::Ndc)
    } else if has("readinfo|readcode|readv2|ctv3") || is_among(&name, "read|read2|read3|rc|rcd") {
        Some(Scheme::Read)
    } else {
        match SystemKind::tell(system) {
            SystemKind::Common(url) if !url.eq_ignore_ascii_case(system) => scheme(url),
            _ => None,
        }
    }
}
