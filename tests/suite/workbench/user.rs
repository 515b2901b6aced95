//! The page "Search", and what it finds.

use std::fs;

use super::seat::{MARKUP, Seat, Server};
use crate::harness::{Net, eventually, files_in};

const RESULTS_KEPT: usize = 32;
const COVERS_A_FIELD: &str = "(list => [...document.querySelectorAll('textarea, input, button')]
    .map(it => it.getBoundingClientRect()).some(it => it.top < list.bottom && it.bottom > list.top)
)(document.getElementById('suggestions').getBoundingClientRect())";

pub(super) fn searches(net: &Net, seat: &mut Seat, ada: &Server) {
    seat.visit(ada, "", "Search the records");
    seat.fill("[name=group]", "diab");
    seat.0.until("!!document.getElementById('suggestions')");
    seat.key("ArrowDown");
    seat.inspect("search");
    assert_eq!(seat.0.eval(COVERS_A_FIELD), false);
    seat.key("Enter");
    seat.fill(".group:last-child textarea", "4548-4");
    seat.fill("[name=not]", "N18*");
    let fetched =
        "performance.getEntriesByType('resource').filter(it => it.initiatorType == 'fetch').length";
    assert_eq!(seat.0.eval(fetched), 1);
    seat.fill("[name=since]", "last year");
    seat.press("#review", "From: expected a date such as");
    seat.back(1, "Search the records");
    assert_eq!(seat.of("[name=not]", "value"), "N18*");
    seat.fill("[name=since]", "2018");
    seat.press("#review", "This will make 3 records");
    assert!(seat.text("#quota").starts_with("5 of 5 records left"));
    let asked = seat.text("#asked dl");
    assert!(asked.contains("<ins>") && asked.contains("outside them keeps nobody out"), "{asked}");
    seat.inspect("review");
    assert_eq!(net.entries("node0", "query"), [""; 0]);

    let review = seat.here(ada);
    seat.press("#run", "Found 27 patients, with 54 documents");
    assert_eq!(seat.text("#asked dl"), asked);
    assert_eq!(seat.texts("#steps .number"), ["60", "30", "27"]);
    let years = seat.of("#years svg", "getAttribute('aria-label')");
    assert!(years.as_str().unwrap().starts_with("2018: 4 patients, 2019: 4 patients"), "{years}");
    assert!(seat.text("#owners").contains(MARKUP));
    seat.inspect("results");
    assert_eq!(seat.download(ada, "[href$='table.csv']").lines().count(), 1 + 54);
    seat.0.eval("window.stale = true; location.reload()");
    seat.arrive("Found 27 patients");
    seat.visit(ada, &review, "This will make");
    seat.press("#run", "Nothing was done this time");
    seat.press(".actions .plain", "Found 27 patients");
    assert_eq!(net.entries("node0", "query").len(), 3);

    seat.press("#list td a", "Patient/p10");
    seat.press(".timeline a", "1 event");
    assert!(seat.text(".note").contains(MARKUP));
    seat.press("#source", "resourceType");
    assert!(seat.text(".outline").contains(MARKUP));
    seat.inspect("source");
    assert!(seat.download(ada, "[href*=file-]").contains("Patient/p10"));
    let is_plain =
        |(_, bytes): &(String, Vec<u8>)| String::from_utf8_lossy(bytes).contains("Patient/");
    assert!(!files_in(&net.path("ada")).iter().any(is_plain));
    seat.press(".actions a", "Found 27 patients");
    for _ in 0..2 {
        seat.fill("[name=folder]", "saved");
        seat.press("#save", "Saved 54 documents");
        seat.inspect("saved");
        assert_eq!(files_in(&net.path("saved")).len(), 54);
        fs::remove_dir_all(net.path("saved")).unwrap();
        seat.back(1, "Found 27 patients");
    }

    seat.visit(ada, "search", "Search the records");
    seat.fill("[name=group]", "a, b\nc or d\n\"e, or f\"; g");
    seat.press("#review", "That is more than you have left");
    assert_eq!(seat.texts("#asked .chip"), ["a", "b", "c", "d", "e, or f", "g"]);
    seat.inspect("over-quota");
    seat.visit(ada, "search", "Search the records");
    seat.fill("[name=group]", "E11.9");
    seat.of("[name=find]", "value = 'documents'");
    seat.press("#review", "of 5 records left");
    seat.press("#run", "Found 60 documents");
    seat.inspect("documents");
    seat.press("[rel=next]", "51 to 60 of 60");
    an_answer_outlasts_other_results_and_a_dropped_one_leads_to_its_form(seat, ada, &review);
}

fn an_answer_outlasts_other_results_and_a_dropped_one_leads_to_its_form(
    seat: &mut Seat,
    ada: &Server,
    review: &str,
) {
    let answer = seat.here(ada);
    let (host, base) = ada.place();
    let ask = |request: String, body| ada.ask(&format!("{request} HTTP/1.1\r\nHost: {host}"), body);
    for _ in 0..RESULTS_KEPT + 2 {
        let started = ask(format!("POST {base}choose-project"), "project=pool");
        let view = started.lines().find_map(|line| line.strip_prefix("location: ")).unwrap();
        eventually("the choice", || ask(format!("GET {view}"), "").contains("You chose"));
    }
    seat.visit(ada, "activity", "its page is dropped");
    seat.visit(ada, &answer, "Found 60 documents");
    seat.visit(ada, review, "This page is no longer kept");
    seat.inspect("dropped");
    seat.press(".actions a", "Search the records");
    seat.press("#review", "This will make 0 records");
}
