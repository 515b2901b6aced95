//! A study from its project to its answer, with no terminal once everyone has joined.

use std::{env, path::PathBuf, time::Duration};

use serde_json::{Value, json};

use super::{
    records,
    seat::{MARKUP, Seat, Server},
};
use crate::harness::{Browser, Net, within};

const CELECOXIB: &str = "1118084";
const BLEED: &str = "192671";
const CONDITIONS: &str =
    "condition_occurrence_id,person_id,condition_concept_id,condition_start_date";
/// A debug build takes minutes to upload the sample.
const FOR_THE_SAMPLE: Duration = Duration::from_secs(1800);

/// Forty patients begin celecoxib on 1 March of some year. Every fifth bleeds on day 0, and the next on day 30,
/// so sixteen are in the cohort and half of those are women. Others bleed on day 31, or the day before.
fn write_tables(net: &Net) -> PathBuf {
    let table = |name: &str, header: &str, row: &dyn Fn(usize) -> Option<String>| {
        let rows = Vec::from_iter((0..40).filter_map(row));
        net.write(&format!("omop/{name}.csv"), format!("{header}\n{}\n", rows.join("\n")));
    };
    let year = |n: usize| 2013 + n % 7;
    table("PERSON", "person_id,gender_concept_id,year_of_birth", &|n| {
        Some(format!("{},{},{}", n + 1, [8532, 8507][n % 2], 1940 + n))
    });
    let drugs = "drug_exposure_id,person_id,drug_concept_id,drug_exposure_start_date";
    table("DRUG_EXPOSURE", drugs, &|n| {
        Some(format!("{n},{},{CELECOXIB},{}-03-01", n + 1, year(n)))
    });
    table("CONDITION_OCCURRENCE", CONDITIONS, &|n| {
        let day = ["03-01", "03-31", "04-01", "02-28"].get(n % 5)?;
        Some(format!("{n},{},{BLEED},{}-{day}", n + 1, year(n)))
    });
    let concepts = format!(
        "concept_id,concept_name,vocabulary_id,concept_code\n\
         {CELECOXIB},celecoxib <ins>,RxNorm,140587\n{BLEED},Gastrointestinal hemorrhage,SNOMED,74474003\n"
    );
    net.write("omop/CONCEPT.csv", concepts);
    net.path("omop")
}

/// With `TRACEDOOR_SAMPLES`, the owner releases its `omop` in place of the made-up tables.
#[test]
fn a_steward_an_owner_and_a_reader_answer_a_question_in_a_browser() {
    let Some(mut browser) = Browser::start() else { return };
    let seat = &mut Seat(&mut browser);
    let net = &Net::new(1);
    net.allow_projects("allowed");
    let [steward, clinic, ada] =
        &[("owner", "steward"), ("owner", "clinic"), ("user", "ada")].map(|(role, home)| {
            net.join(role, home);
            Server::start(net, home, "")
        });
    let sample = env::var_os("TRACEDOOR_SAMPLES").map(|root| PathBuf::from(root).join("omop"));
    let patients = if sample.is_some() { 113 } else { 16 };

    let project = the_steward_creates_a_project(seat, steward);
    the_reader_applies(net, seat, ada, &project);
    the_steward_admits(seat, steward, &project);
    let tables = sample.clone().unwrap_or_else(|| write_tables(net));
    the_owner_releases_facts(seat, clinic, &project, tables.to_str().unwrap());
    the_reader_builds_the_question(net, seat, ada, patients);
    if sample.is_none() {
        the_reader_looks_at_the_answer(net, seat, ada);
        the_reader_refines_it(net, seat, ada);
        each_field_of_the_builder_counts(seat, ada);
        a_run_never_costs_more_than_its_review_said(net, seat, ada, &project);
        records::a_user_reads_a_patients_records(net, seat, "clinic", ada);
    }
}

fn the_steward_creates_a_project(seat: &mut Seat, steward: &Server) -> String {
    seat.visit(steward, "projects", "No owner has created a project");
    seat.fill("[name=name]", "Bleeding <ins>");
    seat.fill("[name=purpose]", MARKUP);
    seat.fill("[name=ends]", "365d");
    seat.press("#create", "Created Bleeding");
    seat.press(".actions a", "Readers");
    seat.text("#id")
}

fn the_reader_applies(net: &Net, seat: &mut Seat, ada: &Server, project: &str) {
    seat.visit(ada, "projects", MARKUP);
    seat.fill("[name=project]:not([type])", &project[..8]);
    seat.press("#apply", "no one project has this id");
    seat.back(1, MARKUP);
    seat.fill("[name=project]:not([type])", &project[..16]);
    seat.press("#apply", "Is this the project?");
    seat.inspect("apply");
    seat.press("#confirm", "Your application is ready");
    seat.inspect("applied");
    net.write("ada.application", seat.download(ada, "#application"));

    seat.visit(ada, "projects", "you have applied");
    seat.inspect("user-projects");
    seat.press("#list button", "You chose Bleeding <ins>");
    seat.inspect("chosen");
    seat.press("[href=search].button", "Search the records");
    seat.fill("[name=group]", BLEED);
    seat.press("#review", "apply on the page “Projects”");
    seat.inspect("no-reader");
}

fn the_steward_admits(seat: &mut Seat, steward: &Server, project: &str) {
    seat.visit(steward, &format!("projects?project={project}"), "Readers");
    seat.fill("[name=applications]", "ada.application");
    seat.press("#admit", "Admit 1 user");
    seat.press("#confirm", "Admitted 1 user");
}

/// As [`Seat::press`], for work that grows with the tables.
fn press_and_wait(seat: &mut Seat, selector: &str, says: &str) {
    seat.0.eval("window.stale = true");
    seat.of(selector, "click()");
    let has_ended =
        "!window.stale && document.readyState == 'complete' && !document.getElementById('running')";
    within(FOR_THE_SAMPLE, selector, || seat.0.eval(has_ended) == true);
    seat.arrive(says);
}

fn the_owner_releases_facts(seat: &mut Seat, clinic: &Server, project: &str, tables: &str) {
    seat.visit(clinic, "projects", "Contribute");
    seat.fill("[name=id]", &project[..16]);
    seat.press("#join", "Contribute to Bleeding");
    seat.press("#confirm", "You contribute to Bleeding");
    seat.press(".actions a", "Your collection");
    seat.press("#release", "Upload records");
    seat.fill("[name=source]", tables);
    seat.tick("omop");
    seat.tick("facts");
    press_and_wait(seat, "#preview", "documents");
    press_and_wait(seat, "#upload", "Added");
}

fn the_reader_builds_the_question(net: &Net, seat: &mut Seat, ada: &Server, patients: usize) {
    seat.visit(ada, "question", "Build a question");
    seat.fill("[name=title]", "Bleeding within 30 days");
    seat.fill("#index [name=codes]", CELECOXIB);
    seat.press("#fetch", "This will make 1 record");
    assert!(seat.text("main").contains("this project has only 1 reader"));
    seat.inspect("lists-review");
    let review_of_lists = seat.here(ada);
    seat.press("#change", "Build a question");
    seat.press("#review", "This will first make 1 record");
    seat.inspect("lists-first");
    assert_eq!(net.entries("node0", "query"), [""; 0]);
    seat.press("#run", "This will make 1 record");
    assert!(seat.text("#asked .chip").contains("celecoxib"));
    seat.visit(ada, &review_of_lists, "This will make 1 record");
    seat.press("#run", "The owners list");
    seat.press("#change", "Build a question");
    seat.press("#fetch", "It made 0 records");
    seat.inspect("code-lists");
    seat.press("#change", "Build a question");

    seat.of("#add", "click()");
    seat.fill(".criterion [name=name]", "bleed");
    seat.fill(".criterion [name=codes]", "omop gastrointestinal hemorr");
    seat.0.until("!!document.getElementById('suggestions')");
    assert!(seat.text("#suggestions small").starts_with("OMOP · condition · about "));
    seat.key("ArrowDown");
    seat.inspect("question");
    seat.key("Enter");
    seat.0.until("document.querySelectorAll('.meanings .chip').length == 2");
    seat.fill("[name=from_day]", "0");
    seat.fill("[name=to_day]", "a month");
    seat.press("#review", "Criterion 1. To day: give a number");
    seat.inspect("question-error");
    seat.back(1, "Build a question");
    seat.fill("[name=to_day]", "30");
    seat.press("#review", "This will make 2 records");
    assert!(seat.text("main").contains("this project has only 1 reader"));
    seat.inspect("question-review");
    press_and_wait(seat, "#run", &format!("Bleeding within 30 days: {patients} patients"));
    seat.inspect("answer");
    assert_eq!(net.entries("node0", "query").len(), 3);
}

fn the_reader_looks_at_the_answer(net: &Net, seat: &mut Seat, ada: &Server) {
    assert!(seat.text("#asked").contains("from day 0 to day 30"));
    assert_eq!(seat.texts("#steps .number"), ["40", "16"]);
    assert_eq!(seat.download(ada, "[href$='patients.csv']").lines().count(), 1 + 16);
    assert_eq!(seat.download(ada, "[href$='events.csv']").lines().count(), 1 + 2 * 16);
    let file = seat.download(ada, "[href$='question.json']");
    let bleed = format!("https://athena.ohdsi.org|{BLEED}");
    let require = json!([{"name": "bleed", "codes": [bleed], "days": [0, 30]}]);
    assert_eq!(serde_json::from_str::<Value>(&file).unwrap()["require"], require);
    net.write("question.json", file);
    seat.press("#list td a", "Timeline");
    assert_eq!(seat.texts(".timeline .chip b"), [CELECOXIB, BLEED]);
    seat.inspect("question-patient");

    seat.visit(ada, "search", "Search the records");
    seat.fill("[name=group]", CELECOXIB);
    seat.choose("[name=find]", "names only");
    seat.of("details", "open = true");
    seat.fill("[name=kinds]", "drug");
    seat.press("#review", "leave this empty, or find “Patients”");
    seat.back(1, "Search the records");
    seat.of("[name=kinds]", "value = ''");
    seat.press("#review", "This will make 0 records");
    seat.press("#run", "Found 40 documents");
    seat.press("#list td a", "celecoxib <ins>");
    assert_eq!(seat.texts(".outline .d0 b"), ["row 1", "row 2"]);
    seat.inspect("fact");
}

fn the_reader_refines_it(net: &Net, seat: &mut Seat, ada: &Server) {
    seat.visit(ada, "question", "Build a question");
    seat.fill("[name=file]", "nowhere.json");
    seat.press("#load", "nowhere.json");
    seat.press(".actions a", "Build a question");
    seat.fill("[name=file]", "question.json");
    seat.press("#load", "Criterion");
    seat.0.eval("document.querySelectorAll('details').forEach(it => it.open = true)");
    seat.inspect("question-loaded");
    seat.fill("[name=title]", MARKUP);
    seat.choose("[name=sex]", "Female");
    let saved: Value = serde_json::from_str(&seat.download_form(ada, "#save")).unwrap();
    assert_eq!((&saved["sex"], &saved["require"][0]["days"]), (&json!("female"), &json!([0, 30])));
    seat.press("#review", "This will make 0 records");
    seat.press("#run", ": 8 patients");
    assert_eq!(net.entries("node0", "query").len(), 3);

    seat.visit(ada, "runs", "Earlier runs");
    seat.inspect("runs");
    seat.press("#compare", "From 16 to 8 patients");
    assert_eq!(seat.texts("#overlap .number"), ["8", "8", "0"]);
    assert_eq!(seat.texts("dt:has(.pill)"), ["Sex differs"]);
    seat.inspect("two-runs");
}

/// Of the first 21 patients, who are over 55, three begin in 2013, and eight of the others bleed in time.
fn each_field_of_the_builder_counts(seat: &mut Seat, ada: &Server) {
    let run = |seat: &mut Seat, says: &str| {
        seat.press("#review", "This will make 0 records");
        seat.press("#run", says);
        seat.press("#change", "Build a question");
    };
    seat.visit(ada, "question", "Build a question");
    seat.fill("[name=file]", "question.json");
    seat.press("#load", "Criterion");
    seat.of("#add", "click()");
    seat.fill(".criterion:last-child [name=codes]", "unwanted");
    seat.of(".criterion:last-child .remove", "click()");
    seat.0.eval("document.querySelectorAll('details').forEach(it => it.open = true)");
    seat.fill("#index [name=since]", "2014");
    seat.fill("[name=age_min]", "55");
    seat.choose(".criterion [name=role]", "must not have");
    run(seat, ": 10 patients");
    seat.of(".criterion details", "open = true");
    seat.fill(".criterion [name=at_least]", "2");
    run(seat, ": 18 patients");
    seat.of("#index [name=kind][value=procedure]", "click()");
    run(seat, ": 0 patients");
}

fn a_run_never_costs_more_than_its_review_said(
    net: &Net,
    seat: &mut Seat,
    ada: &Server,
    project: &str,
) {
    seat.visit(ada, "question", "Build a question");
    seat.fill("#index [name=codes]", "4027663");
    seat.press("#review", "This will make 0 records");
    net.write("omop/CONDITION_OCCURRENCE.csv", format!("{CONDITIONS}\n99,1,4027663,2020-01-01\n"));
    net.run("clinic", &format!("upload omop --omop --facts --project {project}")).ok();
    seat.press("#run", "Nothing was searched");
    assert_eq!(seat.text("h1"), "This will make 1 record");
    assert_eq!(net.entries("node0", "query").len(), 3);
    seat.press("#run", "Found 1 patient");
}
