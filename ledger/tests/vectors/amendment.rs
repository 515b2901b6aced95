//! The second verifier on the first amendment.

use bls12_381::Scalar;
use serde_json::{Value, json};

use crate::{
    FROZEN, only,
    primitives::{Hash, fixed, scalar},
    verifier,
    verifier::{Verifier, amendment::roster_hash, weight},
};

fn amendment() -> &'static Value {
    &FROZEN["amendment"]
}

fn handover() -> &'static Value {
    &amendment()["report"]["handovers"][0]
}

fn terms() -> [Verifier<'static>; 2] {
    [verifier(), verifier().after(handover()).unwrap()]
}

fn entries(kind: &str) -> impl Iterator<Item = &'static Value> {
    let blocks = amendment()["blocks"].as_array().unwrap().iter();
    let entries = blocks.flat_map(|pair| pair[0]["entries"].as_array().unwrap());
    entries.filter(move |entry| entry.get(kind).is_some())
}

fn deals(key: &str) -> impl Iterator<Item = &'static Value> {
    entries("deal").map(|entry| &entry["deal"]["body"]).filter(move |deal| deal["key"] == key)
}

#[test]
fn the_second_verifier_accepts_each_kind_of_step_and_no_altered_one() {
    let [first, next] = &terms();
    let kinds = [
        ("proposal", 32),
        ("vocabulary", 2),
        ("ballot", 3),
        ("enlistment", 43),
        ("deal", 6),
        ("ready", 9),
    ];
    for (kind, changes) in kinds {
        only(entries(kind).last().unwrap(), changes, |entry| first.entry(next, entry).map(drop));
    }
    let change = &entries("proposal").next().unwrap()["proposal"]["body"]["change"];
    only(&change["joining"][0]["application"], 9, |application| first.applicant(application));
}

#[test]
fn the_second_verifier_follows_the_handover_and_no_altered_one() {
    only(handover(), 92, |handover| Verifier::new(&FROZEN["genesis"])?.after(handover).map(drop));
    assert_eq!(roster_hash(&handover()["next"]), fixed(&amendment()["roster_hash"]));
    let pinned =
        Hash::keyed(&fixed(&FROZEN["user"]["vocabulary_key"]).unwrap(), "amendment/vocabulary-key");
    assert_eq!(Some(pinned.first::<32>()), fixed(&handover()["next"]["vocabulary"]));
}

#[test]
fn the_second_verifier_takes_each_block_from_its_own_term_alone() {
    let [first, next] = &terms();
    let mut previous = fixed(&FROZEN["block"]["hash"]).unwrap();
    let blocks = amendment()["blocks"].as_array().unwrap();
    let turns = [[first, next]; 4].into_iter().chain([[next, first]]);
    assert_eq!(blocks.len(), 5);
    for (pair, [own, other]) in blocks.iter().zip(turns) {
        assert!(other.block(next, previous, pair).is_none());
        previous = own.block(next, previous, pair).unwrap();
    }
}

#[test]
fn the_second_verifier_makes_the_next_public_shares_from_the_deals_and_from_no_others() {
    let [first, next] = &terms();
    for (key, changes) in [("tgc", 6), ("tracer", 10)] {
        let public = |deal: &Value| {
            let polynomials = &deal["dealing"]["commitments"]["polynomials"];
            json!({ "dealer": deal["dealer"], "polynomials": polynomials })
        };
        only(&deals(key).map(public).collect(), changes, |deals| {
            first.dealt_again(next, key, deals)
        });
    }
}

#[test]
fn the_second_verifier_makes_a_members_next_secrets_from_its_envelopes() {
    let [first, next] = &terms();
    let open = |deal: &Value, member: u64| {
        first.sub_share(next, deal, member, &amendment()["envelope_keys"][member.to_string()])
    };
    // The key, a holder, the dealers' share indices, and each share's place in an envelope.
    let shares = [
        ("tgc", 4, [2, 1], 0, "alpha"),
        ("tracer", 1, [1, 3], 0, "x_keyword"),
        ("tracer", 1, [1, 3], 1, "x_identity"),
    ];
    for (key, member, indices, word, name) in shares {
        let part = |(i, deal)| Some(scalar(&open(deal, member)?[word])? * weight(i, &indices));
        let share: Scalar = indices.into_iter().zip(deals(key)).map(|it| part(it).unwrap()).sum();
        assert_eq!(Some(share), scalar(&amendment()["roles"][member.to_string()][key][name]));
    }

    let deal = deals("ca").next().unwrap();
    let heritage = &amendment()["roles"]["4"]["ca"]["heritage"];
    let handed =
        json!([FROZEN["user"]["vocabulary_key"], heritage["registry"], heritage["notes"][0]]);
    assert_eq!(json!(open(deal, 4)), handed);
    only(deal, 5, |deal| open(deal, 4).map(drop));
}

#[test]
fn the_second_verifier_opens_the_later_trace_with_the_later_shares_alone() {
    let [first, next] = &terms();
    let request = &amendment()["request"];
    let dossier = &amendment()["report"]["dossier"];
    let opened = &dossier["records"][0];
    first.receipt(&opened["receipt"]).unwrap();
    for receipt in [&dossier["request"], &dossier["approvals"][0]] {
        let entry = next.entry(next, &receipt["entry"]).unwrap();
        assert_eq!([first, next].map(|term| term.holds(&entry, receipt).is_some()), [false, true]);
    }
    for n in 0..2 {
        let half = &opened["halves"][n];
        let record = &opened["receipt"]["entry"]["query"];
        let kind = half["subject"].as_str().unwrap();
        assert!(first.trace(request, record, kind, &half["shares"]).is_none());
        let point = next.trace(request, record, kind, &half["shares"]).unwrap();
        verifier::opens(&FROZEN["trace"]["rows"][n], kind, &point, &half["listing"][1]).unwrap();
    }
}
