//! The pages of the CA, of tracers and of any member.

use std::fs;

use serde_json::json;

use super::seat::{MARKUP, Seat, Server};
use crate::harness::{Net, column};

pub(super) fn the_ca_invites(net: &Net, seat: &mut Seat, node0: &Server) {
    seat.visit(node0, "people", "Invite someone");
    seat.fill("[name=name]", &format!("ada {MARKUP}"));
    seat.press("#invite", &format!("Invited ada {MARKUP}"));
    seat.inspect("invited");
    net.write("ada.invitation", seat.download(node0, "[href$=invitation]"));
    seat.visit(node0, "people", "Open invitations");
    seat.inspect("people");
    net.run("ada", "join ada.invitation").ok();
}

pub(super) fn amend(net: &Net, seat: &mut Seat, others: [&Server; 2]) {
    let proposed = net.json("node0", &format!("amend propose --quota 5 --reason '{MARKUP}'"));
    for (server, name) in others.into_iter().zip(["node1", "node2"]) {
        seat.visit(server, "amendments", MARKUP);
        seat.inspect("amendments");
        seat.press("#list button", "An approval cannot be taken back");
        seat.inspect("approve-amendment");
        let approvers = &net.json("node0", "amend list")["amendments"][0]["approvers"];
        assert!(!approvers.as_array().unwrap().contains(&json!(name)), "{approvers}");
        seat.press("#confirm", "You approved the amendment");
    }
    net.run("node0", &format!("amend wait {}", proposed["amendment"].as_str().unwrap())).ok();
}

/// The latest request that is pending.
fn approve(seat: &mut Seat, tracer: &Server) {
    seat.visit(tracer, "traces", "pending");
    seat.inspect("traces");
    seat.press("#list button", "An approval cannot be taken back");
    seat.inspect("approve-trace");
    seat.press("#confirm", "Its author can open it now");
}

/// Bob searches for a patient's diagnosis before the erasure, and Eve after it.
pub(super) fn tracers_find_the_readers(
    net: &Net,
    seat: &mut Seat,
    clinic: &Server,
    [node0, node1]: [&Server; 2],
) {
    net.write("q1.txt", "Gout");
    net.write("q2.txt", "Nobody looks for this.");
    net.run("clinic", "upload q1.txt --keyword Patient/q1 --keyword podagra").ok();
    net.run("clinic", "upload q2.txt --keyword Patient/q2").ok();
    net.join("user", "bob");
    net.join("user", "eve");
    net.run("bob", "search podagra").ok();
    net.run("clinic", "erase q1.txt q2.txt").ok();
    net.run("eve", "search podagra").ok();
    for patient in ["q1", "q2"] {
        seat.visit(clinic, "documents", "Find and erase");
        seat.fill("[name=under]", &format!("Patient/{patient}"));
        seat.press("#find", "0 documents");
        net.write(&format!("{patient}.csv"), seat.download(clinic, "[href$='keywords.csv']"));
    }

    let read = |file| fs::read_to_string(net.path(file)).unwrap();

    net.write("future.csv", "keyword,since,may_be_short\npodagra,2100-01-01,yes\n");
    seat.visit(node0, "readers", "Who could have read this?");
    seat.fill("#wide [name=matching]", "future.csv");
    seat.fill("#wide [name=reason]", "None is needed");
    seat.press("#request", "No record matches, but the answer may be incomplete");
    assert!(seat.text("#period").starts_with("From 2100-01-01"));
    assert_eq!(seat.text("#projects"), "All of them, and the pool");
    assert!(seat.text(".warn").contains("may lack keywords"));
    seat.inspect("no-request");

    seat.visit(node0, "readers", "Who could have read this?");
    seat.fill("#wide [name=matching]", "q1.csv");
    seat.fill("#wide [name=reason]", &format!("Review {MARKUP}"));
    seat.press("#request", "1 more tracer must approve it");
    approve(seat, node1);
    net.run("bob", "search Patient/q1").ok();

    let compare = |seat: &mut Seat, file, with_late, says| {
        seat.visit(node0, "readers", MARKUP);
        seat.fill("#match [name=matching]", file);
        if with_late {
            seat.tick("late");
            seat.inspect("readers");
        }
        seat.press("#compare", says);
    };
    compare(seat, "q2.csv", false, "Nobody could have read the documents");
    assert!(seat.text("main").contains("approved by node0, node1"));
    seat.inspect("nobody");
    net.write("late.csv", "keyword,since,erased\npodagra,,2020-01-01\n");
    compare(seat, "late.csv", false, "No record from before the erasure matches, but a later one");
    seat.visit(node0, "readers", MARKUP);
    seat.fill("#match [name=keywords]", "asthma, podagra");
    seat.press("#compare", "2 records could open the documents");
    assert_eq!(seat.texts("#subject .chip"), ["asthma", "podagra"]);
    compare(seat, "q1.csv", true, "2 records could open the documents");
    assert!(seat.text(".warn").contains("lacks 1 record that could match"));
    seat.inspect("comparison");
    compare(seat, "q1.csv", false, "1 record could open the documents");
    seat.fill("[name=reason]", &format!("Matches {MARKUP}"));
    seat.press("#names", "waits for the other tracers");
    seat.inspect("waiting");
    let waiting = seat.here(node0);
    approve(seat, node1);
    seat.visit(node0, &waiting, "waits for the other tracers");
    seat.press("#again", "Trace report of 20");
    seat.inspect("report");
    let report = seat.text("main");
    for part in [
        "From the first record until 20",
        "Left out 1 record made after the erasure",
        "Approved by node0, node1",
    ] {
        assert!(report.contains(part), "{part} is not in {report}");
    }
    assert_eq!(seat.0.eval("document.querySelectorAll('.warn').length"), 0, "{report}");
    assert_eq!(seat.download(node0, "[href$='table.csv']").lines().count(), 1 + 1);
    net.write("report.json", seat.download(node0, "[href$='report.json']"));
    let verified = net.json("nobody", "trace verify report.json --genesis genesis.json");
    assert_eq!(column(&verified["results"], "identity"), ["bob"]);

    let short = read("q1.csv").replace('\r', "").replace('\n', ",yes\n");
    net.write("short.csv", short.replacen(",yes", ",may_be_short", 1));
    compare(seat, "short.csv", false, "Trace report of 20");
    assert!(seat.text(".warn").contains("may lack keywords"));
}

/// There are more of them than one page of a list has.
pub(super) fn a_tracer_opens_a_projects_records(
    net: &Net,
    seat: &mut Seat,
    node0: &Server,
    project: &str,
) {
    let made = net.json("bob", &format!("project usage {project}"))["days"].take();
    let made: u64 =
        made.as_array().unwrap().iter().map(|day| day["records"].as_u64().unwrap()).sum();
    net.write("many.txt", String::from_iter((made..51).map(|n| format!("k{n}\n"))));
    net.run("bob", &format!("search @many.txt --project {project}")).ok();

    seat.visit(node0, "traces", "New request");
    seat.fill("[name=until]", "2020-01-01");
    seat.press("#find", "0 records until 2020-01-01");
    seat.visit(node0, "traces", "New request");
    seat.fill("[name=since]", "2020-01-01");
    seat.choose("[name=project]", "Bleeding");
    seat.press("#find", "51 records in Bleeding");
    seat.inspect("records");
    seat.fill("[name=reason]", "Audit");
    seat.press("#request", "tick some, or choose all");
    seat.press(".actions a", "1 to 50 of 51");
    seat.tick("record");
    seat.press("[rel=next]", "You have also ticked 1 record on other pages");
    assert_eq!(seat.of("[name=reason]", "value"), "Audit");
    seat.tick("record");
    seat.press("#request", "It covers 2 records.");
    seat.back(1, "so this page is out of date");
    assert_eq!(seat.of("[name=record]", "checked"), true);
    seat.press(".actions a", "New request");
    seat.press("#find", "1 to 50 of 51");
    seat.choose("[name=which]", "All 51");
    seat.choose("[name=scope]", "For what");
    seat.fill("[name=reason]", "Audit");
    seat.press("#request", "It covers 51 records");
    seat.visit(node0, "traces", "Audit");
    seat.press("#list button", "Trace report of 20");
    seat.inspect("long-report");
    seat.0.call("Emulation.setEmulatedMedia", json!({"media": "print"}));
    let printed = "[...document.querySelectorAll('#list tbody tr')].filter(it => it.checkVisibility()).length";
    assert_eq!(seat.0.eval(printed), 51);
    seat.0.call("Emulation.setEmulatedMedia", json!({"media": ""}));
}
