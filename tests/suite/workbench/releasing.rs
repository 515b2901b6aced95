//! An owner releases less than its files hold.

use serde_json::json;

use super::seat::{Seat, Server};
use crate::harness::{Net, files_in};

/// Four patients have a bleed, and the first also has a diagnosis that is to be withheld.
fn write_omop(net: &Net, folder: &str, patients: &[u8]) {
    let people = (1..5).map(|n| format!("{n},8532,197{n},Name{n}\n"));
    let header = "person_id,gender_concept_id,year_of_birth,person_source_value\n";
    net.write(&format!("{folder}/PERSON.csv"), format!("{header}{}", String::from_iter(people)));
    let bleeds =
        String::from_iter(patients.iter().map(|n| format!("{n},{n},192671,2020-03-0{n}\n")));
    let header = "condition_occurrence_id,person_id,condition_concept_id,condition_start_date\n";
    let rows = format!("{header}{bleeds}9,1,435783,2019-01-01\n");
    net.write(&format!("{folder}/CONDITION_OCCURRENCE.csv"), rows);
    let concepts = "concept_id,concept_name,vocabulary_id,concept_code\n192671,Bleed <ins>,SNOMED,74474003\n435783,Schizophrenia,SNOMED,58214004\n";
    net.write(&format!("{folder}/CONCEPT.csv"), concepts);
}

/// The rows of the facts that Bob can read, without their headers.
fn readable(net: &Net, project: &str, out: &str) -> Vec<String> {
    net.run("bob", &format!("search 74474003 --project {project} --out {out}")).ok();
    let facts = files_in(&net.path(out)).into_iter().map(|(_, it)| String::from_utf8(it).unwrap());
    let mut rows = Vec::new();
    facts.for_each(|fact| rows.extend(fact.lines().skip(1).map(String::from)));
    rows.sort();
    rows
}

/// The form as the collection remembers it, for a feed.
fn open_form(seat: &mut Seat, lab: &Server, project: &str, source: &str) {
    seat.visit(lab, &format!("projects?project={project}"), "You contribute until");
    seat.press("#release", "Upload records");
    seat.fill("[name=source]", source);
    seat.tick("omop");
    seat.fill("[name=only_patients]", "consent.txt");
    seat.of("#feeding", "open = true");
    seat.fill("[name=feed]", "ehr");
}

pub(super) fn an_owner_releases_facts(net: &Net, seat: &mut Seat, lab: &Server, project: &str) {
    write_omop(net, "omop", &[1, 2, 3, 4]);
    net.write("consent.txt", "1\n2\n3\n");
    net.write("sensitive.txt", "58214004\n");
    seat.visit(lab, "upload", "Upload records");
    seat.fill("[name=source]", "omop");
    seat.tick("omop");
    seat.press("#preview", "choose one under “Collection”");

    open_form(seat, lab, project, "omop");
    seat.fill("[name=shift_dates]", "30");
    seat.fill("[name=withhold]", "@sensitive.txt\nF98*, F99");
    seat.press("#preview", "tick “Release facts only”");
    seat.press(".actions a", "Upload records");
    seat.tick("facts");
    seat.choose("[name=code_list]", "Publish none");
    seat.inspect("release");
    seat.press("#preview", "3 facts");
    assert!(seat.text(".title").contains("to the readers of Bleeding"));
    assert!(seat.texts(".warn").concat().contains("matches 2 withheld codes: \"f98*\", \"f99\""));
    assert!(seat.text("#code-list").contains("publishes no list"));
    let page = seat.text("main");
    assert!(!page.contains("Name") && !page.to_lowercase().contains("schizo"), "{page}");
    seat.inspect("facts");
    let rows = "[...document.querySelectorAll('#facts tbody tr')].map(row => [...row.cells].map(it => it.innerText).join()).sort()";
    let shown = seat.0.eval(rows);
    seat.press("#upload", "Added 3 documents");
    assert_eq!(shown, json!(readable(net, project, "facts")));

    write_omop(net, "fewer", &[1, 2]);
    open_form(seat, lab, project, "fewer");
    assert_eq!(seat.of("[name=shift_dates]", "value"), "30");
    seat.tick("replace");
    seat.press("#preview", "lack over a tenth of the feed");
    assert!(seat.text("#erased").contains("1 document"));
    assert_eq!(seat.0.eval("!!document.getElementById('upload')"), false);
    seat.inspect("needs-force");
    seat.press("#change", "Upload records");
    seat.fill("[name=withhold]", "F99");
    seat.press("#preview", "“Withheld codes” lacks \"58214004\"");
    assert!(!seat.text("#error").contains("--"));
    seat.inspect("wider");
    seat.press(".actions a", "Upload records");
    seat.tick("widen");
    seat.press("#preview", "more than earlier uploads did: “Withheld codes” lacks \"58214004\"");
    seat.inspect("widening");
}

pub(super) fn a_patient_opts_out(net: &Net, seat: &mut Seat, lab: &Server, project: &str) {
    open_form(seat, lab, project, "omop");
    seat.press("#preview", "3 facts");
    let earlier_preview = seat.here(lab);
    seat.visit(lab, "patients", "A patient opts out");
    seat.inspect("patients");
    seat.fill("[name=wanted]", "Name2\nnobody");
    seat.press("#find", "no patient has the id or pseudonym \"nobody\"");
    let pseudonym = seat.text("#list code");
    seat.inspect("pseudonyms");
    seat.press("#list button", "This erases 1 document for good");
    seat.inspect("opt-out");
    seat.press("#confirm", "Opted out, and erased 1 document");
    seat.visit(lab, &earlier_preview, "3 facts");
    seat.press("#upload", "has opted out or been merged after the preview");
    let left = readable(net, project, "left");
    assert!(!left.is_empty() && left.iter().all(|row| !row.contains(&pseudonym)), "{left:?}");

    open_form(seat, lab, project, "omop");
    seat.press("#preview", "their patients have opted out: 1");
    seat.visit(lab, "patients", "A patient opts out");
    seat.fill("[name=wanted]", &pseudonym);
    seat.press("#find", "opted out");
    seat.press("#list button", "End the opt-out of the patient 2?");
    seat.press("#confirm", "The opt-out has ended");
    open_form(seat, lab, project, "omop");
    seat.press("#preview", "3 facts");
}
