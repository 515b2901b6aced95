//! Sources and limits that change from one night to the next. Each check has an owner of its own.

use std::fs;

use serde_json::json;
use tracedoor_api::{Call, KeepJournal};
use tracedoor_client::{Failure, Losses, Owner, Release, UploadOptions, import::Options};
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
};

use super::{condition, documents, key_version, lines, merge};
use crate::harness::{Impostor, Net, block_on, column, eventually};

#[test]
fn no_change_of_the_sources_or_the_flags_releases_more_unnoticed() {
    let net = Net::new(1);
    an_opt_out_follows_a_merge_whose_document_is_gone(&net);
    a_log_that_no_server_takes_stops_an_opt_out_and_no_plain_upload(&net);
    an_opt_out_follows_only_a_source_id_that_is_the_patients_own(&net);
    widening_says_what_it_lifts(&net);
    a_code_list_never_outlasts_a_withheld_code(&net);
    a_family_is_sought_in_the_uploads_that_lack_its_keyword(&net);
}

#[track_caller]
fn warns(net: &Net, home: &str, command: &str, warning: &str) {
    let output = net.run(home, command).ok();
    assert!(output.stderr.contains(warning), "{output:?}");
}

fn an_opt_out_follows_a_merge_whose_document_is_gone(net: &Net) {
    net.join("owner", "ash");
    net.write("january.ndjson", lines(&[condition("a", "old", "J45")]));
    net.write("today.ndjson", lines(&[merge("old", "new")]));
    for file in ["january.ndjson", "today.ndjson"] {
        net.run("ash", &format!("upload {file}")).ok();
    }
    net.write("today.ndjson", lines(&[condition("b", "other", "J45")]));
    assert_eq!(net.json("ash", "upload today.ndjson --replace")["erased"], 1);
    assert_eq!(documents(&net.json("ash", "erase --patient new --yes")), 1);

    net.run("node0", "ca revoke ash").ok();
    assert_eq!(documents(&net.json("ash", "erase --patient other --yes")), 1);
}

fn a_log_that_no_server_takes_stops_an_opt_out_and_no_plain_upload(net: &Net) {
    net.join("owner", "beech");
    let server = Impostor::start(net, "node0", "beech");
    let unknown = encoding::encode(&(Version::<format::Api>::FIRST, Failure::NotServed));
    server.refuse_route(KeepJournal::ROUTE, unknown);
    let segments = net.entries("node0", "segment");
    net.run("beech", "erase --patient 1 --yes").fails("no storage server took");
    assert_eq!((net.entries("node0", "segment"), key_version(net, "beech")), (segments, json!(1)));
    net.write("merge.ndjson", lines(&[merge("old", "new")]));
    warns(net, "beech", "upload merge.ndjson", "took the list of merged patients");

    server.refuse(None);
    net.run("beech", "erase --patient 1 --yes").ok();
    assert_eq!(key_version(net, "beech"), 3);
}

fn an_opt_out_follows_only_a_source_id_that_is_the_patients_own(net: &Net) {
    net.join("owner", "cedar");
    let conditions = [condition("a", "MRN-A", "J45"), condition("b", "old", "J45")];
    net.write("fhir.ndjson", lines(&conditions));
    net.run("cedar", "upload fhir.ndjson --facts --no-code-list").ok();
    net.run("cedar", "erase --patient 1 --yes").ok();
    let people = "person_id,year_of_birth,person_source_value\n1,1970,MRN-A\n2,1970,0\n3,1970,0\n";
    net.write("cdm/PERSON.csv", people);
    net.write(
        "cdm/CONDITION_OCCURRENCE.csv",
        "condition_occurrence_id,person_id,condition_concept_id,condition_start_date\n2,2,317009,2024-05-14\n3,3,317009,2024-05-14\n",
    );
    let nightly = "upload cdm --omop --facts --no-code-list";
    let done = net.json("cedar", nightly);
    assert_eq!([&done["added"], &done["erased"]], [2, 1]);
    warns(net, "cedar", "erase --patient 2 --yes", "is also that of \"3\"");
    let done = net.json("cedar", nightly);
    assert_eq!([&done["unchanged"], &done["erased"], &done["opted_out"]], [1, 0, 1]);
    net.write("cdm/PERSON.csv", format!("{people}4,1970,MRN-A\n"));
    net.run("cedar", nightly).fails("no longer covers the person_source_value \"mrn-a\"");

    net.run("cedar", "erase --patient gone --yes").ok();
    net.write("merge.ndjson", lines(&[merge("old", "gone")]));
    let done = net.json("cedar", "upload merge.ndjson --facts --no-code-list");
    assert_eq!([&done["erased"], &done["reissued"]], [1, 0]);
    let survivor = net.json("cedar", "patients gone")["patients"][0].take();
    assert_eq!([&survivor["pseudonym"], &survivor["opted_out"]], [&json!(null), &json!(true)]);
}

fn widening_says_what_it_lifts(net: &Net) {
    net.join("owner", "elm");
    net.write("rows.csv", "patient,code,reason_code\n1,J45,F20.0\n2,J45,\n");
    net.write("one.txt", "1\n");
    net.write("two.txt", "1\n2\n");
    let facts = "upload rows.csv --columns code --facts --no-code-list";
    // An upload that gives nothing does not fix the shift.
    assert_eq!(net.json("elm", &format!("{facts} --shift-dates 9 --withhold J45"))["added"], 0);
    let first = format!("{facts} --shift-dates 30 --only-patients one.txt --withhold B20");
    let lifted = "more than earlier uploads did: --withhold lacks \"j45\"";
    warns(net, "elm", &format!("{first} --widen --dry-run"), lifted);
    warns(net, "elm", &format!("{first} --widen"), lifted);

    let nightly = format!("{} --new-patients", first.replace("one.txt", "two.txt"));
    net.run("elm", &nightly.replace("--withhold B20", "")).fails("--withhold lacks");
    assert_eq!(net.json("elm", &nightly)["added"], 1);
    net.run("elm", &format!("{nightly} --patient-base https://elm.example"))
        .fails("second pseudonym");

    // Only its source shows the first fact's reason.
    let narrower = format!("{nightly} --withhold F20.0 --replace");
    net.run("elm", &format!("{narrower} --copies 2")).fails("cannot keep 2 copies");
    assert_eq!(net.json("elm", &narrower)["erased"], 1);

    let owner = Owner::new(&net.home("elm"), &net.options()).unwrap();
    let mut release = Release::default();
    release.facts = true;
    release.shift_dates = 30;
    let mut reading = Options::default();
    reading.columns = vec!["code".into()];
    let import = block_on(owner.scan(&[net.path("rows.csv")], reading, &release)).unwrap();
    let mut options = UploadOptions::default();
    options.widen = true;
    let refusal = block_on(owner.upload_as_previewed(import, options, &Losses::default())).err();
    assert!(refusal.unwrap().to_string().contains("lift a limit that the preview did not show"));
}

fn a_code_list_never_outlasts_a_withheld_code(net: &Net) {
    net.join("owner", "fir");
    net.write("rows.csv", "patient,code\n1,1002\n2,2000\n");
    net.write("late.csv", "patient,code\n3,4000\n");
    net.write("tree.csv", "code,parent\n1002,1001\n");
    let first = "upload rows.csv --columns code --facts --withhold 1001* --withhold 3000";
    assert_eq!(net.json("fir", first)["code_list"], 2);
    let with_tree = format!("{first} --parents tree.csv");
    assert_eq!(net.json("fir", &format!("{with_tree} --replace"))["code_list"], 1);

    let segment = column(&net.json("fir", "documents")["documents"], "segment").remove(0);
    let on_server = net.path("node0/data/segments").join(&segment);
    eventually("the server has the segment", || on_server.exists());
    fs::remove_file(on_server).unwrap();
    fs::remove_file(net.path(format!("fir/journal/{segment}.codes"))).unwrap();
    let late = with_tree.replace("rows.csv", "late.csv");
    let other_codes = format!("{} --widen", late.replace("--withhold 3000", ""));
    warns(net, "fir", &other_codes, "the code list was erased");

    // Nobody can tell which codes the lost fact has, and a recovery could bring it back.
    net.run("fir", &format!("void {segment} --force")).ok();
    net.run("fir", &late).fails("1 document(s)");
}

fn a_family_is_sought_in_the_uploads_that_lack_its_keyword(net: &Net) {
    net.join("owner", "oak");
    net.join("user", "ada");
    net.write("february.csv", "patient,code\n1,E11.9\n");
    net.write("march.csv", "patient,code\n2,E11.9\n");
    net.write("family.json", json!({"index": {"codes": "E11*"}}).to_string());
    net.run("oak", "upload february.csv --columns code").ok();
    net.run("oak", "upload march.csv --columns code --families").ok();
    let question = "search --question family.json --owner oak --keys keys";
    warns(net, "ada", question, "only its uploads with families were searched");
    net.run("oak", "upload march.csv --columns code --families --code-list").ok();
    assert_eq!(net.found("ada", "E11* --owner oak --keys keys").len(), 2);
}
