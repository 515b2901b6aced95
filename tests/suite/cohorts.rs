//! Finding patients, through the command.

mod plainly;
mod questions;

use std::{
    fs,
    sync::{Arc, Mutex},
};

use serde_json::{Value, json};
use tracedoor_api::{Call, Contents, Envelope};
use tracedoor_crypto::encoding::decode;

use crate::harness::{Impostor, Net, column, files_in};

fn condition(patient: &str, code: &str, date: &str, status: &str) -> Value {
    json!({
        "resourceType": "Condition",
        "subject": {"reference": patient},
        "code": {"coding": [{"code": code}]},
        "onsetDateTime": date,
        "verificationStatus": status,
    })
}

/// Two owners with the same ids. Elm's Patient/1 and /2 and Oak's /1 and /=4 have diabetes and metformin.
fn clinics() -> Net {
    let net = Net::new(1);
    let facts = [
        ("Patient/1", "E11.65", "2021-03-01", "confirmed"),
        ("Patient/1", "metformin", "2021-12-31T23:30:00-05:00", "confirmed"),
        ("Patient/1", "N18.3", "2022", "refuted"),
        ("Patient/2", "E11.9", "2019", "confirmed"),
        ("Patient/2", "metformin", "2022", "confirmed"),
        ("Patient/2", "N18.3", "2022", "confirmed"),
        ("Patient/3", "E11.9", "2022", "entered-in-error"),
        ("Patient/3", "metformin", "2022", "confirmed"),
        ("Patient?identifier=9", "E11.9", "2022", "confirmed"),
    ];
    let lines =
        facts.map(|(who, code, date, status)| format!("{}\n", condition(who, code, date, status)));
    net.write("elm.ndjson", lines.concat());
    net.write(
        "oak.csv",
        "person_id,visit_date,code,ward\n1,24.03.2021,E119,a\n1,03/04/2021,metformin,a\n\
         =4,2021-01-01,E11.9;metformin,b\n3,2021-01-01,E11.9,b\n",
    );
    for (owner, input) in [("elm", "elm.ndjson"), ("oak", "oak.csv --columns code")] {
        net.join("owner", owner);
        net.run(owner, &format!("upload {input} --families")).ok();
    }
    net.join("user", "ada");
    net
}

fn patients(answer: &Value) -> Vec<String> {
    let all = answer["patients"].as_array().unwrap().iter();
    all.map(|one| {
        format!("{} {} {}", one["owner"], one["patient"], one["documents"]).replace('"', "")
    })
    .collect()
}

#[test]
fn conditions_apply_to_each_patients_documents_together() {
    let net = clinics();
    let ask =
        |rest: &str| net.json("ada", &format!("search --patients E11* --group metformin {rest}"));
    let all = ask("--not N18*");
    assert_eq!(patients(&all), ["elm Patient/1 2", "oak Patient/1 2", "oak Patient/=4 1"]);
    let left = all["steps"].as_array().unwrap().iter().map(|step| &step["count"]);
    assert_eq!(Vec::from_iter(left), [5, 4, 3]);
    assert_eq!(all["owners"], json!([{"owner": "elm", "count": 1}, {"owner": "oak", "count": 2}]));
    assert_eq!(["unplaced", "undated", "ambiguous", "negated"].map(|n| &all[n]), [1, 1, 1, 2]);
    assert_eq!(column(&all["unplaced_documents"], "name"), ["elm.ndjson#line-9.json"]);

    assert_eq!(
        patients(&ask("--since 2020 --until 2021-12-31")),
        ["elm Patient/1 2", "oak Patient/1 2", "oak Patient/=4 1"]
    );
    assert_eq!(
        patients(&ask("--owner OAK --patient-column Ward")),
        ["oak Patient/a 2", "oak Patient/b 2"]
    );
    let counted = ask("--count");
    assert_eq!(
        [&counted["count"], &counted["patients"], &counted["documents"]],
        [&json!(4), &Value::Null, &Value::Null]
    );

    // Without --patients, the same conditions apply to each document.
    assert_eq!(net.found("ada", "E11* --group metformin,gout"), ["oak.csv#row-3.csv"]);
    let dated = net.json("ada", "search metformin --since 2022-06 --out dated");
    assert_eq!([&dated["count"], &dated["undated"]], [0, 2]);
    assert_eq!(net.found("ada", "metformin --until 2021-01-01 --out dated"), ["oak.csv#row-3.csv"]);
    assert_eq!(files_in(&net.path("dated")).len(), 1);

    let rows =
        "patient,code,kind,status\n5,137J.,,\n6,137j.,,\n7,137J.,allergy,\n8,137J.,,planned\n";
    net.write("events.csv", rows);
    net.run("oak", "upload events.csv --columns code").ok();
    let ask = |flags: &str| net.json("ada", &format!("search --patients 137J. {flags}"));
    let usual = ask("");
    assert_eq!(patients(&usual), ["oak Patient/5 1"]);
    assert_eq!(["other_case", "other_kind", "planned"].map(|n| &usual[n]), [1, 1, 1]);
    let asked = ask("--kind allergy --kind other --status done --status planned");
    assert_eq!(column(&asked["patients"], "patient"), ["Patient/5", "Patient/7", "Patient/8"]);
    assert_eq!(net.run("ada", "search gout --kind drug").code, Some(2));
}

#[test]
fn a_cohort_is_saved_by_patient_and_no_server_is_asked_for_just_its_documents() {
    let net = clinics();
    let tap = Impostor::start(&net, "node0", "ada");
    let asked = Arc::new(Mutex::new(Vec::new()));
    let heard = asked.clone();
    tap.overhear(move |path, request, _| {
        if path == Contents::ROUTE.path {
            let call = decode::<Envelope>(&request[4..]).unwrap().body.0;
            heard.lock().unwrap().push(decode::<Contents>(&call).unwrap().0);
        }
    });
    let line = "search --patients E11* metformin --not N18* --out found --table cohort.csv";
    let said = net.run("ada", line).ok().stdout;
    let asked = asked.lock().unwrap().clone();
    assert!(matches!(&asked[..], [all] if all.len() == 13 && all.is_sorted()), "{asked:?}");

    let expected = [
        "elm_1/elm.ndjson#line-1.json",
        "elm_1/elm.ndjson#line-2.json",
        "oak_1/oak.csv#row-1.csv",
        "oak_1/oak.csv#row-2.csv",
        "oak_=4/oak.csv#row-3.csv",
    ];
    let saved = files_in(&net.path("found"));
    assert_eq!(Vec::from_iter(saved.iter().map(|(name, _)| name)), expected);
    assert_eq!(saved[2].1, b"person_id,visit_date,code,ward\n1,24.03.2021,E119,a\n");
    let table = fs::read_to_string(net.path("cohort.csv")).unwrap();
    let rows: Vec<_> = table.lines().map(|row| row.rsplit_once(',').unwrap().0).collect();
    assert_eq!(rows[0], "owner,patient,date,name");
    assert_eq!(
        rows[2..5],
        [
            "elm,Patient/1,2021-12-31,elm.ndjson#line-2.json",
            "oak,Patient/1,2021-03-24,oak.csv#row-1.csv",
            "oak,Patient/1,,oak.csv#row-2.csv"
        ]
    );
    for part in
        ["not n18*   3         elm 1, oak 2", "elm: elm.ndjson#line-9.json", "either way round"]
    {
        assert!(said.contains(part), "{said}");
    }

    net.write("=cmd.json", condition("Patient/5", "gout", "", "").to_string());
    net.run("elm", "upload =cmd.json").ok();
    net.run("ada", "search gout --table inert.csv").ok();
    assert!(fs::read_to_string(net.path("inert.csv")).unwrap().contains(",'=cmd.json,"));
}

#[test]
fn a_mistake_costs_no_record_and_a_large_question_says_what_it_costs() {
    let net = clinics();
    net.write("many.txt", String::from_iter((0..4097).map(|n| format!("c{n}\n"))));
    let mistakes = [
        ("--owner elk", "choose among \"elm\", \"oak\""),
        ("--since 2021 --until 2020", "swap them"),
        ("--group @absent.txt", "absent.txt"),
        ("--group @many.txt", "up to 4096 keywords"),
        ("--table oak.csv", "oak.csv"),
    ];
    for (flags, cause) in mistakes {
        net.run("ada", &format!("search --patients gout {flags}")).fails(cause);
    }
    assert_eq!(net.run("ada", "search gout --since 03/04/2020").code, Some(2));
    assert_eq!(net.entries("elm", "query").len(), 0);

    net.write("set.csv", "Code;Name\nE11.9;a\nE11.65;b\nE11.21;c\n");
    let search =
        net.run("ada", "search --patients --group @set.csv --group e11.9,metformin --json").ok();
    assert!(search.stderr.contains("will make 4 records"), "{}", search.stderr);
    assert_eq!((search.json()["count"].take(), net.entries("elm", "query").len()), (json!(5), 4));
}

#[test]
fn a_family_is_traced_like_any_keyword_and_a_bundle_is_read_by_statement() {
    let net = clinics();
    let entries = [
        condition("Patient/7", "I10", "2010", "confirmed"),
        condition("Patient/7", "J45.0", "2023", "confirmed"),
        condition("Patient/8", "I10", "2023", "refuted"),
        condition("https://a.example/Patient/9", "I10", "2023", "confirmed"),
        condition("https://b.example/Patient/9", "I10", "2023", "confirmed"),
    ];
    let entries = entries.map(|resource| json!({"resource": resource}));
    net.write("b.json", json!({"resourceType": "Bundle", "entry": entries}).to_string());
    net.run("elm", "upload b.json --families").ok();
    let search = net.run("ada", "search --patients I10* --since 2020 --json").ok();
    assert!(search.stderr.contains("may be two people"), "{}", search.stderr);
    let answer = search.json();
    assert_eq!(patients(&answer), ["elm Patient/9 1"]);

    let record = answer["records"][0].as_str().unwrap();
    let request =
        net.json("node0", &format!("trace request {record} --reason Audit"))["request"].take();
    let report = net.json("node0", &format!("trace open {}", request.as_str().unwrap()));
    assert_eq!(report["results"][0]["keyword"], "i10*");
}

#[test]
fn a_long_document_is_read_to_its_end_and_one_of_an_unknown_kind_is_unplaced() {
    let net = clinics();
    let padding = " ".repeat(3 << 20);
    net.write("long/a.json", format!("{padding}{}", condition("Patient/5", "x", "2020", "")));
    net.write("long/b.pdf", &padding);
    net.run("elm", "upload long --keyword long").ok();
    let answer = net.json("ada", "search --patients long --out found");
    assert_eq!(
        (patients(&answer), &answer["unplaced"]),
        (vec!["elm Patient/5 1".into()], &json!(1))
    );
    assert!(
        files_in(&net.path("found"))
            == [("elm_5/a.json".into(), fs::read(net.path("long/a.json")).unwrap())]
    );
}

#[test]
fn the_readme_and_the_searching_page_open_with_a_question_that_runs_as_typed() {
    let page = include_str!("../../docs/searching.md");
    let blocks = Vec::from_iter(page.split("```").skip(1).step_by(2));
    let [first, first_shown, second, second_shown, ..] = blocks[..] else { panic!() };
    let readme = include_str!("../../README.md");
    assert!(readme.contains(first) && readme.contains(first_shown));
    let script = [first, second].map(|block| block.strip_prefix("sh").unwrap()).concat();
    let dir = tempfile::tempdir().unwrap();
    let bin = dir.path().join("bin");
    let _down = crate::transcript::Down(dir.path());
    fs::create_dir(&bin).unwrap();
    std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_tracedoor-under-test"), bin.join("tracedoor"))
        .unwrap();
    let mut shell = std::process::Command::new("sh");
    shell.args(["-ec", &script]).current_dir(dir.path());
    shell.env("PATH", format!("{}:{}", bin.display(), std::env::var("PATH").unwrap()));
    let output =
        shell.env_remove("TRACEDOOR_PROXY").stdin(std::process::Stdio::null()).output().unwrap();
    let [said, errors] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success(), "{said}{errors}");
    let mut rest = said.as_str();
    for shown in [first_shown, second_shown] {
        rest = rest.split_once(shown.strip_prefix("text").unwrap()).expect(&said).1;
    }
    assert!(rest.contains("with no new record") && !rest.contains("On the ledger"), "{said}");
}
