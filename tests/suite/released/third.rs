//! The third release's files. `tests/released/store.sh` tells their story.
//!
//! Their projects and key periods end, so the nodes and commands here go by the time at which those
//! files were stored.

use std::{fs, path::Path, time::Duration};

use serde_json::{Value, json};
use tempfile::TempDir;
use tracedoor_client::Timestamp;

use super::program_3;
use crate::{
    decoders::targets::{CODECS, Codec},
    harness::{Net, block_on, column, command, files_in},
    transcript::Down,
};

const ASK: &str = "search --question bleeding.json --project Bleeding --keys keys";
const FEED: &str = "--project Bleeding --columns code --facts --shift-dates 30 --withhold B20 \
                    --only-patients consenting.txt --feed ehr --key-column id";

#[test]
fn the_commands_and_the_library_of_version_3_still_work() {
    let dir = TempDir::new().unwrap();
    let _down = Down(dir.path());
    let inputs = Path::new(env!("CARGO_MANIFEST_DIR")).join("released/3-program/inputs");
    for (name, content) in files_in(&inputs) {
        let path = dir.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    let story = || block_on(program_3::story::run(dir.path())).unwrap();
    program_3::commands::check(|line| command(dir.path(), line), story);
}

#[test]
fn the_next_steps_of_version_3_keep_their_json() {
    program_3::commands::check_next_steps();
}

#[test]
fn the_routes_of_version_3_keep_their_callers_and_their_messages() {
    let mut codec: Option<&Codec> = None;
    for line in program_3::ROUTES.lines().filter(|line| !line.is_empty() && !line.starts_with('#'))
    {
        let (first, rest) = line.split_once(' ').unwrap_or((line, ""));
        if let ">" | "<" = first {
            let &(route, call, reply) = codec.unwrap();
            let decodes = if first == ">" { call } else { reply };
            assert!(decodes(&hex::decode(rest).unwrap()), "{route:?}: {line}");
            continue;
        }
        codec = CODECS.iter().find(|(route, ..)| route.path == format!("/v1/{first}"));
        let (route, ..) = codec.unwrap_or_else(|| panic!("the route {first} is gone"));
        let (role, callers) = rest.split_once(' ').unwrap();
        assert_eq!(route.role.map_or("all", |role| role.as_str()), role, "{first}");
        let present = Vec::from_iter(route.callers.iter().map(|party| format!("{party:?}")));
        assert!(callers.split(' ').all(|party| present.iter().any(|it| it == party)), "{line}");
    }
}

#[test]
fn a_network_stored_by_version_3_opens_and_goes_on() {
    let mut net = Net::released(3).movable();
    let stored_at: Timestamp = text(&net, "stored-at").trim().parse().unwrap();
    net.clock.set_for_commands(stored_at.plus(Duration::from_secs(60)));
    opens_with_no_node_running(&net);
    net.up();
    keeps_its_amendments_and_projects(&net);
    gives_the_stored_answers(&net);
    takes_the_next_deltas(&net);
    traces_old_and_new_records(&net);

    // South's contribution lasts for 200 days.
    net.clock.set_for_commands(stored_at.plus(Duration::from_secs(201 * 86_400)));
    let later = net.json("ada", ASK);
    assert_eq!((&later["ended"], &later["count"]), (&json!(["South"]), &json!(1)));
}

fn text(net: &Net, file: &str) -> String {
    fs::read_to_string(net.path(file)).unwrap()
}

fn stored(net: &Net, file: &str) -> Value {
    serde_json::from_str(&text(net, file)).unwrap()
}

/// Fields may have been added.
#[track_caller]
fn assert_has(now: &Value, then: &Value) {
    match (now, then) {
        (_, Value::Object(fields)) => {
            fields.iter().for_each(|(name, then)| assert_has(&now[name], then));
        }
        (Value::Array(now), Value::Array(then)) if now.len() == then.len() => {
            now.iter().zip(then).for_each(|(now, then)| assert_has(now, then));
        }
        _ => assert_eq!(now, then),
    }
}

fn opens_with_no_node_running(net: &Net) {
    let report = net.json("nobody", "trace verify report.json --genesis genesis.json");
    assert_eq!(column(&report["results"], "identity"), ["Grace", "Ada", "Ada", "Ada"]);
    assert_eq!(column(&report["results"], "project_name"), ["Bleeding"; 4]);
    let audit = net.json("nobody", "ledger verify ledger.bin --genesis genesis.json");
    assert_eq!((&audit["queries"], &audit["term"]), (&json!(5), &json!(2)));

    // This also compares the stored state of projects and amendments with what the blocks give.
    let checked = net.json("node2", "node check");
    assert_eq!((&checked["damaged"], &checked["lacking"]), (&json!([]), &json!(0)));
    assert_eq!(checked["height"], audit["height"]);

    net.json("restored", "node restore node0.backup --passphrase-file passphrase");
    assert_eq!(net.secrets("restored")["roles"], net.secrets("node0")["roles"]);
    assert_eq!(net.json("restored", "ledger import ledger.bin")["height"], audit["height"]);
    // A second home of one member would confuse `up`.
    fs::remove_dir_all(net.path("restored")).unwrap();
}

fn keeps_its_amendments_and_projects(net: &Net) {
    let amendments = net.json("node0", "amend list --all")["amendments"].take();
    assert_eq!(column(&amendments, "state"), ["effective", "cancelled", "effective"]);
    assert_eq!(net.json("ada", "status")["policy"]["projects"], "allowed");
    // The lab's row was erased by the amendment, and North's other row by the opt-out.
    assert_eq!(net.found("ada", "sepsis --verify"), ["pool.csv#row-1.csv"]);
    assert_eq!(net.json("south", "recover --pool")["recovered"], 1);

    let projects = json!([
        {"name": "Bleeding", "state": "open", "readers": 1, "contributors": ["North", "South"]},
        {"name": "Pilot", "state": "ended", "contributors": ["North"]},
    ]);
    assert_has(&net.json("ada", "project list")["projects"], &projects);
    net.run("ada", "search --trapdoor pilot.key").fails("ended");
    assert_eq!(net.json("north", "project withdraw Pilot --yes")["documents"], 1);

    net.run("grace", "search --trapdoor grace.key").fails("reader");
    net.run("south", "project roll Bleeding --check earlier.roll").fails("out of date");
    // South's home remembers the earlier roll, and so knows that it has missed no reader.
    let roll = net.json("south", "project roll Bleeding --check present.roll");
    assert_has(&roll, &json!({"readers": [{"name": "Ada"}], "warnings": []}));
}

fn gives_the_stored_answers(net: &Net) {
    let answer = net.json("ada", &format!("{ASK} --table table.csv --events matched.csv"));
    let then = stored(net, "answer.json");
    assert_eq!((&answer["count"], &answer["records"]), (&json!(2), &json!([])));
    for field in ["question", "project", "used_records", "patients", "steps", "set_aside"] {
        assert_has(&answer[field], &then[field]);
    }
    assert_eq!(text(net, "table.csv"), text(net, "patients.csv"));
    assert_eq!(text(net, "matched.csv"), text(net, "events.csv"));
    let codes = net.json("ada", "codes --project Bleeding --keys keys");
    assert_has(&codes, &stored(net, "codes.json"));
    assert_eq!(net.found("ada", "140587 --project Bleeding --keys keys --verify").len(), 3);
    net.json("south", "documents --project Bleeding --under k92.2 --keywords-out again.csv");
    assert_eq!(text(net, "again.csv"), text(net, "keywords.csv"));

    // A home with only its keys reads the journals and the release log that the servers stored.
    for file in ["keys.json", "members.toml"] {
        net.write(&format!("bare/{file}"), text(net, &format!("north/{file}")));
    }
    let project = then["project"].as_str().unwrap();
    for home in ["north", "bare"] {
        let patients = net.json(home, &format!("patients --project {project}"));
        assert_has(&patients, &stored(net, "pseudonyms.json"));
    }
    assert_eq!(net.json("bare", "documents"), net.json("north", "documents"));
}

fn takes_the_next_deltas(net: &Net) {
    let first = stored(net, "answer.json")["patients"].take();
    let is_63 = |patient: &&Value| patient["age"] == 63;
    let first = first.as_array().unwrap().iter().find(is_63).unwrap();

    // Row `a` is as it was, and `e` leaves its window. Patient 3 has opted out, and 6 was merged.
    let rows = "a,1,F,1958,2021-06-01,140587\ne,2,F,1964,2022-09-01,K92.2\n\
                l,3,F,1950,2020-06-03,K92.2\nm,6,F,1964,2022-07-03,J45\n";
    net.write("next.csv", format!("id,patient,sex,birth_year,date,code\n{rows}"));
    let forgetful = FEED.replace("--withhold B20", "");
    net.run("north", &format!("upload next.csv {forgetful}")).fails("--widen");
    let done = net.json("north", &format!("upload next.csv {FEED}"));
    assert_has(&done, &json!({"unchanged": 1, "added": 2, "erased": 1, "opted_out": 1}));
    let mut patients = stored(net, "pseudonyms.json");
    patients["patients"][1]["documents"] = json!(5);
    assert_has(&net.json("north", "patients --project Bleeding"), &patients);

    // This refers to a Patient and a Medication that only the release log still knows.
    let request = json!({
        "resourceType": "MedicationRequest", "id": "r1", "status": "completed", "intent": "order",
        "subject": {"reference": "Patient/s1"}, "authoredOn": "2023-06-01",
        "medicationReference": {"reference": "Medication/m1"},
    });
    net.write("next.ndjson", request.to_string());
    let done = net.json("south", "upload next.ndjson --project Bleeding --facts --feed ehr");
    assert_eq!(done["added"], 1);

    let answer = net.json("ada", ASK);
    let south = json!({"owner": "South", "index_date": "2023-06-01", "sex": "female", "age": 53});
    assert_has(&answer["patients"], &json!([first, south]));
    assert_eq!(answer["records"], json!([]));
}

fn traces_old_and_new_records(net: &Net) {
    let request = column(&net.json("node0", "trace list --all")["requests"], "request").remove(0);
    let report = net.json("nobody", "trace verify report.json --genesis genesis.json");
    assert_eq!(net.json("node0", &format!("trace open {request}"))["results"], report["results"]);

    net.json("north", "project admit Bleeding bo.application --yes");
    let found = net.json("bo", "search K92.2 --project Bleeding");
    let request = net.approved(found["records"][0].as_str().unwrap());
    let traced = json!([{"identity": "Bo", "keyword": "k92.2", "project_name": "Bleeding"}]);
    assert_has(&net.json("node0", &format!("trace open {request}"))["results"], &traced);
}
