//! Finds the code that a record means, where it has put a system's name before the code, or has
//! named the wrong revision of ICD.

use crate::codes::Scheme;
use crate::statement::Code;
use crate::systems::{self, SystemKind};
use crate::text::{squeeze, trim};

const LONGEST_PREFIXED: usize = 96;

/// The system and the code of `ICD10:E11.9`, `LOINC/4548-4` or `http://loinc.org|4548-4`.
pub(crate) fn split_prefix(text: &str) -> Option<(&str, &str)> {
    let marks = [':', '/', '|', '_', '#', ' '];
    let (prefix, code) = text.rsplit_once(marks).filter(|_| text.len() <= LONGEST_PREFIXED)?;
    let is_code = code.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-".contains(&byte))
        && code.bytes().any(|byte| byte.is_ascii_digit());
    // HL7's short names are codes too: `I10: 2019` names no system.
    if !is_code || prefix.bytes().filter(u8::is_ascii_alphabetic).count() < 3 {
        return None;
    }
    let prefix = match trim(prefix).trim_end_matches(marks) {
        "http://snomed.info/id" => "snomed",
        other => other,
    };
    let name = squeeze(prefix);
    // National editions, such as ICD-10-GM, have two more letters.
    let edition = ["icd10", "icd9"].iter().find_map(|start| name.strip_prefix(start));
    let is_icd =
        edition.is_some_and(|rest| rest.len() == 2 && rest.chars().all(char::is_alphabetic));
    // In `ICD 10`, the number is part of the name.
    let is_bare_icd = name == "icd" && code.len() > 2;
    let is_known = || matches!(SystemKind::of(prefix), SystemKind::Common(_));
    (is_icd || is_bare_icd || is_known()).then_some((prefix, code))
}

/// None if the code is right as it stands.
pub(crate) fn corrected(written: &Code) -> Option<Code> {
    let Some((prefix, code)) = split_prefix(&written.code) else {
        return in_other_revision(written);
    };
    let (kind, scheme) = systems::look_up(prefix);
    let mut bare = written.clone();
    bare.code = code.to_owned();
    if let SystemKind::Common(url) = kind {
        bare.system = Some(url.to_owned());
        bare.scheme = scheme;
    } else {
        bare.scheme = scheme.or(Some(Scheme::Icd10));
    }
    in_other_revision(&bare).or(Some(bare))
}

fn in_other_revision(written: &Code) -> Option<Code> {
    let scheme = written.scheme?.other_revision_of(&written.code)?;
    let name = if scheme == Scheme::Icd10 { "icd10cm" } else { "icd9cm" };
    let mut code = written.clone();
    code.scheme = Some(scheme);
    code.system = written.system.as_ref().map(|_| systems::as_in_fhir(name));
    Some(code)
}
