//! A user's pages.

use std::fs;

use serde_json::json;

use super::seat::{MARKUP, Seat, Server};
use crate::harness::{Net, files_in};

pub(super) fn searches(net: &Net, seat: &mut Seat, ada: &Server) {
    seat.visit(ada, "", "Ask a question");
    seat.fill("[name=group]", "diab");
    seat.0.until("!!document.getElementById('suggestions')");
    seat.key("ArrowDown");
    seat.inspect("question");
    seat.key("Enter");
    seat.fill(".group:last-child textarea", "4548-4");
    seat.fill("[name=not]", "N18*");
    let fetched =
        "performance.getEntriesByType('resource').filter(it => it.initiatorType == 'fetch').length";
    assert_eq!(seat.0.eval(fetched), 1);
    seat.fill("[name=since]", "last year");
    seat.press("#review", "From: expected a date such as");
    seat.press(".actions a", "Ask a question");
    seat.fill("[name=since]", "2018");
    seat.press("#review", "This will make 3 records");
    assert!(
        seat.text("#quota").starts_with("5 of 5 records left") && seat.text("dl").contains("<ins>")
    );
    seat.inspect("review");
    assert_eq!(net.entries("node0", "query"), [""; 0]);

    let review = seat.here(ada);
    seat.press("#run", "Found 27 patients, with 54 documents");
    let left = "[...document.querySelectorAll('#steps .number')].map(it => it.innerText)";
    assert_eq!(seat.0.eval(left), json!(["60", "30", "27"]));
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
    seat.inspect("patient");
    seat.press("#list td a", "resourceType");
    assert!(seat.text(".outline").contains(MARKUP));
    seat.inspect("document");
    assert!(seat.download(ada, "[href*=file-]").contains("Patient/p10"));
    let is_plain =
        |(_, bytes): &(String, Vec<u8>)| String::from_utf8_lossy(bytes).contains("Patient/");
    assert!(!files_in(&net.path("ada")).iter().any(is_plain));
    seat.press(".actions a", "Found 27 patients");
    for _ in 0..2 {
        seat.fill("[name=folder]", "saved");
        seat.press("#save", "Saved 54 documents");
        assert_eq!(files_in(&net.path("saved")).len(), 54);
        fs::remove_dir_all(net.path("saved")).unwrap();
        seat.back(1, "Found 27 patients");
    }

    seat.visit(ada, "search", "Ask a question");
    seat.fill("[name=group]", "a\nb\nc\nd\ne\nf");
    seat.press("#review", "That is more than you have left");
    seat.visit(ada, "search", "Ask a question");
    seat.fill("[name=group]", "E11.9");
    seat.of("[name=find]", "value = 'documents'");
    seat.press("#review", "of 5 records left");
    seat.press("#run", "Found 60 documents");
    seat.inspect("documents");
    seat.press("[rel=next]", "51 to 60 of 60");
}
