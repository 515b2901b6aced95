//! The second verifier on serials and key periods.

use bls12_381::Scalar;

use crate::{
    FROZEN, only,
    primitives::{Hash, bytes, fixed},
    verifier,
};

#[test]
fn the_second_verifier_accepts_the_record_with_a_serial_and_no_altered_one() {
    let verifier = verifier();
    let policy = &FROZEN["policy"];
    only(&policy["record"], 20, |record| verifier.record(record));
    assert_eq!(hex::encode(verifier::record_id(&policy["record"]).unwrap()), policy["id"]);
    assert_eq!(hex::encode(verifier::encode_record(&policy["record"]).unwrap()), policy["encoded"]);
}

#[test]
fn the_second_verifier_finds_every_periods_posting_and_opens_each_with_its_own_key_alone() {
    let verifier = verifier();
    let policy = &FROZEN["policy"];
    let head = &policy["head"];
    let seed = fixed(&policy["owner_seed"]).unwrap();
    let [chain, omega] =
        [&FROZEN["genesis"]["chain_id"], &FROZEN["query"]["omega"]].map(|it| bytes(it).unwrap());
    let s = Scalar::from_bytes_wide(&Hash::keyed(&seed, "head/s").raw(chain).raw(omega).first());
    let search = verifier::test(&policy["keys"]["trapdoor"], head).unwrap();
    let openers = policy["keys"]["periods"].as_object().unwrap();

    let mut opened = Vec::new();
    for segment in policy["sealed"].as_array().unwrap() {
        assert_eq!(verifier::slots(&search, segment).unwrap(), [7]);
        let salt = bytes(&segment["manifest"]["salt"]).unwrap();
        let start = u64::from_le_bytes(salt[32..].try_into().unwrap());
        let expected = Hash::keyed(&seed, "document/key").raw(&salt).number(7).first::<32>();
        for (period, opener) in openers {
            let key = verifier::policy::document_key(opener, head, &policy["owner"], 7, segment);
            assert_eq!(key, (*period == start.to_string()).then(|| expected.to_vec()));
            assert_eq!(verifier.is_for_period(opener, start, head, s).is_some(), key.is_some());
            opened.push(key.is_some());
        }
    }
    assert_eq!(opened, [true, false, false, true, false, false]);
}
