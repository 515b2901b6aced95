//! The second verifier on cancellations, and on an amendment that erases an owner's documents.

use serde_json::{Value, json};

use crate::{
    FROZEN, only,
    primitives::fixed,
    verifier,
    verifier::{Verifier, amendment::catalogue_after},
};

fn clauses() -> &'static Value {
    &FROZEN["amendment"]["clauses"]
}

/// The second term and the third.
pub(crate) fn terms() -> [Verifier<'static>; 2] {
    let second = verifier().after(&FROZEN["amendment"]["report"]["handovers"][0]).unwrap();
    let third = second.after(&clauses()["handover"]).unwrap();
    [second, third]
}

#[test]
fn the_second_verifier_accepts_the_entries_of_format_3_and_no_altered_one() {
    let [own, next] = &terms();
    let mut previous = fixed(&clauses()["previous"]).unwrap();
    for pair in clauses()["blocks"].as_array().unwrap() {
        previous = own.block(next, previous, pair).unwrap();
    }
    let entries = &clauses()["blocks"][0][0]["entries"];
    only(&entries[0], 26, |proposal| own.entry(next, proposal).map(drop));
    only(&entries[1], 4, |cancellation| own.entry(next, cancellation).map(drop));
}

#[test]
fn the_second_verifier_adds_a_proposal_to_the_catalogue_only_as_it_takes_effect() {
    let handover = &clauses()["handover"];
    let agreed = &clauses()["blocks"][1][0];
    let before = &agreed["header"]["catalogue"];
    assert_eq!(*before, FROZEN["block"]["block"]["header"]["catalogue"]);
    let last = &handover["last"]["header"];
    let after = catalogue_after(before, &handover["next"]["amendment"], &last["height"]);
    assert_eq!(json!(after), last["catalogue"]);
}
