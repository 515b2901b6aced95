//! Tells the columns and observations whose values are names, addresses or birth dates.

use crate::text::{is_among, squeeze};

/// LOINC's and SNOMED CT's codes for names, addresses, births and ways to reach someone.
const CODES: &str = "54125-0|45392-8|45393-6|45394-4|52461-1|87226-7|54138-3|56799-0|45401-7|\
                     68997-6|21112-8|54124-3|21842-0|42077-8|76458-9|45396-9|\
                     371484003|184095009|184096005|184097001|184099003|184102003";
const LABELS: &str = "name|names|first|last|maiden|fname|lname|born|birth|street";
const ENDINGS: &str = "firstname|lastname|middlename|surname|forename|givenname|familyname|\
                       fullname|maidenname|legalname|address|addr|addressline|street|birthdate|\
                       birthday|birthdt|birthtime|birthdatetime|dateofbirth|datebirth|dob|\
                       birthplace|placeofbirth";
/// Whose name is a person's, unlike a drug's or a test's.
const PEOPLE: &str = "patient|patients|pat|pt|person|subject|participant|member|client|subscriber|\
                      mother|mothers|father|fathers|guardian|contact|provider|doctor|physician";

/// Whether a column's name, or an observation's, says that its value identifies a person.
pub(crate) fn is_label(label: &str) -> bool {
    if !(1..=64).contains(&label.len()) {
        return false;
    }
    let label = squeeze(label);
    let label = label.trim_end_matches(|c: char| c.is_ascii_digit());
    let owner = label.strip_suffix("name").or(label.strip_prefix("nameof"));
    is_among(label, LABELS)
        || ENDINGS.split('|').any(|ending| label.ends_with(ending))
        || owner.is_some_and(|owner| is_among(owner, PEOPLE))
}

/// LOINC's codes for a record number and for a patient's identifier.
const NUMBER_CODES: &str = "46106-1|76435-7";
const NUMBER_WORDS: &str = "phone|telephone|cellphone|mobile|tel|fax|mrn|ssn|zip|postcode|postal";
const NUMBER_PHRASES: &str = "socialsecurity|recordnumber|patientid|patientnumber|hospitalnumber|\
                              nhsnumber|accountnumber|insurancenumber|policynumber|phonenumber|zipcode";

/// Whether a long number that answers an observation with this code and text identifies a person.
pub(crate) fn asks_for_a_number(code: &str, display: &str) -> bool {
    let is_such = |text: &str| {
        let squeezed = squeeze(text);
        text.split(|c: char| !c.is_alphabetic()).any(|word| is_among(word, NUMBER_WORDS))
            || NUMBER_PHRASES.split('|').any(|phrase| squeezed.contains(phrase))
    };
    is_among(code, NUMBER_CODES) || is_such(code) || is_such(display)
}

/// Whether an observation with this code, or this text for one, asks who someone is.
pub(crate) fn is_question(code: &str, display: &str) -> bool {
    is_among(code, CODES) || is_label(display)
}
