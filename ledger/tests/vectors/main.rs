//! The test vectors: that the code still makes them, and that a second verifier agrees with them.

#![allow(clippy::unwrap_used)]

mod amendment;
mod clauses;
mod generate;
mod policy;
mod primitives;
mod projects;
mod verifier;

use std::{env, fs, sync::LazyLock};

use serde_json::{Value, json};
use verifier::Verifier;

const PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/vectors.json");
const REWRITE: &str = "TRACEDOOR_REWRITE_VECTORS";

static FROZEN: LazyLock<Value> = LazyLock::new(|| {
    if env::var_os(REWRITE).is_some() {
        fs::write(PATH, format!("{:#}\n", generate::vectors())).unwrap();
    }
    serde_json::from_slice(&fs::read(PATH).unwrap()).unwrap()
});

fn verifier() -> Verifier<'static> {
    Verifier::new(&FROZEN["genesis"]).unwrap()
}

/// Every copy of `value` with one thing changed: a number, a text, or a point for its negative.
fn altered(value: &Value) -> Vec<Value> {
    let within = |key: &dyn serde_json::value::Index| {
        let put = |part| {
            let mut whole = value.clone();
            whole[key] = part;
            whole
        };
        altered(&value[key]).into_iter().map(put).collect::<Vec<_>>()
    };
    match value {
        Value::Number(n) => vec![json!(n.as_u64().unwrap() + 1)],
        Value::String(text) => match hex::decode(text) {
            Ok(mut bytes) => {
                bytes[0] ^= 0x20;
                vec![json!(hex::encode(bytes))]
            }
            Err(_) if text.contains(['0', 'e']) => vec![json!(text.replacen(['0', 'e'], "1", 1))],
            Err(_) => vec![json!(format!("{text}1"))],
        },
        Value::Array(items) => (0..items.len()).flat_map(|i| within(&i)).collect(),
        Value::Object(fields) => fields.keys().flat_map(|key| within(key)).collect(),
        Value::Bool(flag) => vec![json!(!flag)],
        Value::Null => Vec::new(),
    }
}

/// Asserts that `check` takes `value`, and none of its `changes` altered copies.
#[track_caller]
fn only(value: &Value, changes: usize, check: impl Fn(&Value) -> Option<()>) {
    assert!(check(value).is_some());
    let altered = altered(value);
    assert_eq!(altered.len(), changes);
    altered.iter().for_each(|other| assert!(check(other).is_none(), "accepted {other}"));
}

#[test]
fn the_code_makes_the_frozen_vectors() {
    let fresh = generate::vectors();
    let sections = fresh.as_object().unwrap().iter();
    let moved = sections.filter(|(name, value)| FROZEN[name] != **value).map(|(name, _)| name);
    let moved: Vec<_> = moved.collect();
    assert!(fresh == *FROZEN, "the format of {moved:?} moved; if that is meant, set {REWRITE}=1");
}

#[test]
fn the_pairing_is_the_one_that_the_page_pins() {
    let generators = (bls12_381::G1Projective::generator(), bls12_381::G2Projective::generator());
    assert_eq!(hex::encode(&primitives::pair(&[generators])[..8]), "1250ebd871fc0a92");
}

#[test]
fn the_second_verifier_accepts_the_credential_and_no_altered_one() {
    let verifier = verifier();
    let user = &FROZEN["user"];
    only(&user["credential"], 3, |credential| verifier.credential(credential, &user["key"]));
    only(&user["key"], 1, |key| verifier.credential(&user["credential"], key));
    only(&user["application"], 3, |it| verifier.application(it, &user["invitation"]));
    only(&user["showing"], 7, |showing| verifier.showing(showing, &user["request"]));
}

#[test]
fn the_second_verifier_accepts_the_record_and_no_altered_one() {
    let verifier = verifier();
    let query = &FROZEN["query"];
    only(&query["record"], 17, |record| verifier.record(record));
    assert_eq!(hex::encode(verifier::record_id(&query["record"]).unwrap()), query["id"]);
    assert_eq!(hex::encode(verifier::encode_record(&query["record"]).unwrap()), query["encoded"]);
}

#[test]
fn the_second_verifier_matches_both_issuances_trapdoors_to_one_head() {
    let segment = &FROZEN["segment"];
    let heads = segment["heads"].as_array().unwrap();
    for issuance in ["one_round", "paillier"] {
        let keys = &FROZEN[issuance]["keys"];
        let matches = |head: &&Value| verifier::test(&keys["trapdoor"], head).is_some();
        let [head] = heads.iter().filter(matches).collect::<Vec<_>>()[..] else { panic!() };
        assert!(verifier::test(&keys["opener"], head).is_none());
        only(&keys["trapdoor"], 5, |trapdoor| verifier::test(trapdoor, head).map(drop));
        let unbucketed = json!({ "tag": head["tag"], "c": head["c"] });
        only(&unbucketed, 6, |head| verifier::test(&keys["trapdoor"], head).map(drop));

        let key = verifier::test(&keys["trapdoor"], head).unwrap();
        assert_eq!(json!(verifier::slots(&key, segment).unwrap()), segment["slots_of_the_keyword"]);
    }
}

#[test]
fn the_second_verifier_opens_the_trace_and_no_altered_one() {
    let verifier = verifier();
    let trace = &FROZEN["trace"];
    let halves = &trace["report"]["dossier"]["records"][0]["halves"];
    for (half, row) in [(&halves[0], &trace["rows"][0]), (&halves[1], &trace["rows"][1])] {
        let opens = |shares: &Value, opening: &Value| {
            let record = &FROZEN["query"]["record"];
            let kind = half["subject"].as_str()?;
            let point = verifier.trace(&trace["request"], record, kind, shares)?;
            verifier::opens(row, kind, &point, opening)
        };
        only(&half["shares"], 8, |shares| opens(shares, &half["listing"][1]));
        only(&half["listing"][1], 2, |opening| opens(&half["shares"], opening));
    }
}

#[test]
fn the_second_verifier_accepts_the_receipt_and_no_altered_one() {
    let verifier = verifier();
    only(&FROZEN["receipt"], 39, |receipt| verifier.receipt(receipt));
    let mut genesis = FROZEN["genesis"].clone();
    genesis["charter"]["params"]["alpha"]["threshold"] = 1.into();
    assert!(Verifier::new(&genesis).is_none());
}
