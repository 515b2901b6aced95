//! The workbench, as each of its people uses it.

mod seat;
mod user;

use std::fs;

use serde_json::json;

pub(crate) use self::seat::Server;
use self::seat::{MARKUP, Seat};
use crate::harness::{Browser, Net, column};

fn join(net: &Net, role: &str, home: &str) {
    net.run("node0", &format!("ca invite --{role} '{home} {MARKUP}' --out {home}.invitation")).ok();
    net.run(home, &format!("join {home}.invitation")).ok();
}

/// Sixty patients have diabetes, every second has a blood test, and every twentieth has kidney disease.
fn write_export(net: &Net) {
    let resource = |kind: &str, n: usize, system: &str, code: &str| {
        let concept = json!({"coding": [{"system": system, "code": code}]});
        let date = format!("{}-03-01", 2018 + n % 7);
        let patient = format!("Patient/p{n}");
        let mut it = json!({"resourceType": kind, "id": format!("{code}-{n}"), "code": concept});
        it["subject"] = json!({"reference": patient});
        it["note"] = json!([{"text": MARKUP}]);
        it[if kind == "Condition" { "onsetDateTime" } else { "effectiveDateTime" }] = json!(date);
        format!("{it}\n")
    };
    let icd = "http://hl7.org/fhir/sid/icd-10-cm";
    let lines = (0..60).map(|n| resource("Condition", n, icd, "E11.9"));
    let lines = lines.chain((0..60).step_by(20).map(|n| resource("Condition", n, icd, "N18.3")));
    let tests =
        (0..60).step_by(2).map(|n| resource("Observation", n, "http://loinc.org", "4548-4"));
    net.write(&format!("exports/{MARKUP}/{MARKUP}.ndjson"), String::from_iter(lines.chain(tests)));
    net.write(&format!("exports/{MARKUP}/skipped {MARKUP}.txt"), MARKUP);
}

#[test]
fn an_owner_a_user_and_the_members_do_their_work_in_a_browser() {
    let Some(mut browser) = Browser::start() else { return };
    let net = &Net::new(4);
    let seat = &mut Seat(&mut browser);
    let [node0, node1, node2] =
        &["node0", "node1", "node2"].map(|home| Server::start(net, home, ""));
    the_ca_invites(net, seat, node0);
    join(net, "owner", "clinic");
    members_amend(net, seat, [node1, node2]);
    let clinic = &Server::start(net, "clinic", "");
    the_owner_uploads(net, seat, clinic);
    net.write("codes.csv", "Code;Display\r\nE11*;Type 2 diabetes <ins>\r\nN18*;Kidney disease\r\n");
    let ada = &Server::start(net, "ada", "--codes codes.csv");
    user::searches(net, seat, ada);
    the_owner_erases(net, seat, clinic);
    tracers_find_the_readers(net, seat, [node0, node1]);

    seat.visit(node0, "people", "Joined");
    seat.press("#list button", "This ends its access for good");
    seat.inspect("revoke");
    seat.press("#revoke", "Revoked ada");
    seat.visit(ada, "", "Ask a question");
    seat.fill("[name=group]", "E11*");
    seat.press("#review", "This will make 1 record");
    seat.press("#run", "ask the CA for a new invitation");
    seat.inspect("error");
}

fn the_ca_invites(net: &Net, seat: &mut Seat, node0: &Server) {
    seat.visit(node0, "people", "Invite someone");
    seat.fill("[name=name]", &format!("ada {MARKUP}"));
    seat.press("#invite", &format!("Invited ada {MARKUP}"));
    seat.inspect("invited");
    net.write("ada.invitation", seat.download(node0, "[href$=invitation]"));
    seat.visit(node0, "people", "Open invitations");
    seat.inspect("people");
    net.run("ada", "join ada.invitation").ok();
}

fn members_amend(net: &Net, seat: &mut Seat, others: [&Server; 2]) {
    let proposed = net.json("node0", &format!("amend propose --quota 5 --reason '{MARKUP}'"));
    for server in others {
        seat.visit(server, "amendments", MARKUP);
        seat.inspect("amendments");
        seat.press("#list button", "You approved the amendment");
    }
    net.run("node0", &format!("amend wait {}", proposed["amendment"].as_str().unwrap())).ok();
}

fn the_owner_uploads(net: &Net, seat: &mut Seat, clinic: &Server) {
    write_export(net);
    seat.visit(clinic, "", "Upload records");
    seat.fill("[name=source]", "exports");
    seat.tick("families");
    seat.inspect("upload");
    seat.of("[data-pick]", "click()");
    seat.pick(&format!("{MARKUP}/"));
    seat.0.until_it_says("0 folders and 2 files");
    seat.inspect("picker");
    seat.pick(&format!("{MARKUP}.ndjson"));
    seat.press("#preview", "Every file was read");
    seat.back(1, "Upload records");
    assert!(seat.of("[name=source]", "value").as_str().unwrap().ends_with(".ndjson"));
    assert_eq!(seat.of("[name=families]", "checked"), true);
    seat.of("[data-pick]", "click()");
    seat.pick("Choose this folder");
    seat.press("#preview", "93 documents");
    assert!(seat.text("#widest").contains("e11*") && seat.text("#skips").contains(MARKUP));
    seat.inspect("preview");
    assert_eq!(net.entries("clinic", "segment"), [""; 0]);
    seat.press("[rel=next]", "51 to 93 of 93");
    seat.press("#upload", "Added 93 documents");
    seat.inspect("uploaded");
    seat.back(1, "so this page is out of date");
    seat.press("#upload", "Nothing was done this time");
    seat.inspect("stale");
    seat.visit(clinic, "activity", "Upload of ");
    seat.inspect("activity");
}

fn the_owner_erases(net: &Net, seat: &mut Seat, clinic: &Server) {
    seat.visit(clinic, "documents", "Find and erase");
    seat.fill("[name=under]", "Patient/p1");
    seat.inspect("find");
    seat.press("#find", "1 document under patient/p1");
    seat.inspect("erase");
    net.write("keywords.csv", seat.download(clinic, "[href$='keywords.csv']"));
    seat.of("[name=sure]", "required = false");
    seat.press("#erase", "tick this first");
    seat.press(".actions a", "Find and erase");
    seat.press("#find", "1 document under patient/p1");
    net.write("later.txt", "This was not shown, so it must stay.");
    net.run("clinic", "upload later.txt --keyword Patient/p1").ok();
    seat.tick("sure");
    seat.press("#erase", "Erased 1 document");
    assert_eq!(net.json("clinic", "documents")["documents"].as_array().unwrap().len(), 93);

    seat.visit(clinic, "upload", "Upload records");
    seat.fill("[name=source]", "january/later.txt");
    seat.tick("replace");
    seat.of("details", "open = true");
    seat.fill("[name=keywords]", "note");
    net.write("january/later.txt", "An older version.");
    seat.press("#preview", "This also erases 1 document");
    net.write("later.txt", "A newer version, which the preview did not show.");
    net.run("clinic", "upload later.txt --keyword note").ok();
    seat.press("#upload", "would now erase more than the preview showed");
}

fn tracers_find_the_readers(net: &Net, seat: &mut Seat, [node0, node1]: [&Server; 2]) {
    let approve = |seat: &mut Seat, covers| {
        seat.visit(node1, "traces", MARKUP);
        seat.inspect("traces");
        seat.press("#list button", covers);
        seat.visit(node0, "readers", MARKUP);
    };
    seat.visit(node0, "readers", "Who could have read this?");
    seat.fill("#wide [name=since]", "2020-01-01");
    seat.fill("#wide [name=reason]", &format!("Review {MARKUP}"));
    seat.press("#request", "1 more tracer must approve it");
    approve(seat, "It covers 4 records");
    seat.fill("[name=matching]", "keywords.csv");
    seat.fill("#match [name=reason]", &format!("Matches {MARKUP}"));
    seat.press("#narrow", "The request for names is on the ledger");
    approve(seat, "It covers 2 records");
    seat.inspect("readers");
    seat.press("#names button", "Trace report of 20");
    assert_eq!(seat.text("#list").matches(&format!("ada {MARKUP}")).count(), 2);
    seat.inspect("report");
    assert_eq!(seat.download(node0, "[href$='table.csv']").lines().count(), 1 + 2);
    fs::write(net.path("report.json"), seat.download(node0, "[href$='report.json']")).unwrap();
    let verified = net.json("nobody", "trace verify report.json --genesis genesis.json");
    assert_eq!(column(&verified["results"], "identity"), [0, 1].map(|_| format!("ada {MARKUP}")));
}

#[test]
fn a_request_without_the_token_or_from_another_origin_gets_nothing() {
    let net = Net::new(1);
    let server = Server::start(&net, "node0", "");
    let (host, base) = server.place();
    let invite = |path: &str, headers: &str| {
        server.ask(&format!("POST {path}people HTTP/1.1\r\n{headers}"), "name=eve&days=1&once=1")
    };
    let own = format!("Host: {host}\r\nOrigin: http://{host}");
    let mut refused = vec![
        invite("/", &own),
        invite(&format!("/{}/", "0".repeat(40)), &own),
        invite(base, &format!("Host: {host}\r\nOrigin: http://127.0.0.1:1")),
        invite(base, &format!("Host: {host}\r\nOrigin: null")),
        invite(base, &format!("Host: {host}\r\nSec-Fetch-Site: cross-site")),
        invite(base, "Host: example.org\r\nOrigin: http://example.org"),
    ];
    for path in ["/", "/people", "/style.css", "/view/1"] {
        refused.push(server.ask(&format!("GET {path} HTTP/1.1\r\nHost: {host}"), ""));
    }
    for answer in refused {
        assert!(answer.starts_with("HTTP/1.1 403") && !answer.contains(base), "{answer}");
    }
    // Nothing was started before, so this is the first job.
    let taken = invite(base, &own);
    assert!(taken.contains(&format!("location: {base}view/1\r\n")), "{taken}");
    assert!(invite(base, &own).contains("view/1\r\n"), "a second click started a second job");
    assert!(taken.contains("content-security-policy: default-src 'none';"), "{taken}");
}
