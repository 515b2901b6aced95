//! Attacks on keys that are issued and checked together.

use blstrs::{G2Affine, G2Projective};
use group::Group;

use super::world;
use crate::{
    Bytes, Error, Rng,
    peks::{Bucket, OwnerSeed},
    period::KeyPeriod,
    project::ProjectId,
    testing::Consortium,
    trapdoor::{BatchShare, Claim, FullReply, KeyIssuer, Query, all_hold, combine_batch},
};

const KEYWORDS: [&str; 3] = ["sepsis", "asthma", "gout"];
const PERIODS: [KeyPeriod; 2] = [KeyPeriod(1), KeyPeriod(2)];

/// Three queries, and the replies of the first and the third TGC.
fn issued(world: &Consortium, rng: &mut impl Rng) -> ([Query; 3], [BatchShare; 2]) {
    let queries = KEYWORDS.map(|keyword| world.query(keyword, rng));
    let records = queries.each_ref().map(|query| world.validate(query.record()).unwrap());
    let shares = [&world.tgcs[0], &world.tgcs[2]].map(|tgc| {
        let issuer = KeyIssuer::new(tgc.clone(), world.system.chain);
        (tgc.index, records.iter().map(|it| issuer.issue_all(it, &PERIODS, rng)).collect())
    });
    (queries, shares)
}

fn shift(point: &mut Bytes<192>, by: G2Projective) {
    point.0 = G2Affine::from(G2Affine::from_uncompressed(&point.0).unwrap() + by).to_uncompressed();
}

#[test]
fn one_bad_key_in_a_batch_names_its_tgc() {
    let (world, mut rng) = world(60);
    let (queries, honest) = issued(&world, &mut rng);
    let asked = queries.each_ref().map(|query| (query, &PERIODS[..]));
    let keys = combine_batch(&world.system, &asked, &honest, &mut rng).unwrap();
    let seed = OwnerSeed::random(&mut rng);
    let head = seed.peks(&world.system, &world.omega("asthma"), Bucket(0)).0.check().unwrap();
    assert_eq!(
        Vec::from_iter(keys.iter().map(|it| it.open(&head).is_some())),
        [false, true, false]
    );

    let one = G2Projective::generator();
    let mut refused = |what: &str, spoil: &dyn Fn(&mut Vec<FullReply>)| {
        let mut shares = honest.clone();
        spoil(&mut shares[1].1);
        let outcome = combine_batch(&world.system, &asked, &shares, &mut rng);
        assert_eq!(outcome.err(), Some(Error::Share(shares[1].0)), "{what}");
    };
    for j in 0..5 {
        refused("a point of a trapdoor", &|all| shift(&mut all[j % 3].search[j], one));
    }
    for n in 0..3 {
        refused("a point of an opener", &|all| shift(&mut all[2].open.0[n][1], one));
    }
    refused("faults in two records that cancel out", &|all| {
        shift(&mut all[0].search[1], one);
        shift(&mut all[1].search[1], -one);
    });
    refused("faults in a trapdoor and its opener that cancel out", &|all| {
        shift(&mut all[0].search[1], one);
        shift(&mut all[0].open.0[0][1], -one);
    });
    refused("the opener as the trapdoor", &|all| {
        let FullReply { search, open } = &mut all[1];
        std::mem::swap(search, &mut open.0[0]);
    });
    refused("two records' keys swapped", &|all| all.swap(0, 1));
    refused("two periods' keys swapped", &|all| all[0].open.0.swap(1, 2));
    refused("a period left out", &|all| all[1].open.0.truncate(2));
    refused("a record left out", &|all| all.truncate(2));
    refused("no point of the curve", &|all| all[1].search[0].0[100] ^= 1);
}

#[test]
fn a_key_that_is_said_to_be_for_another_keyword_or_project_is_caught_among_good_ones() {
    let (world, mut rng) = world(61);
    let keys = KEYWORDS.map(|keyword| world.keys(keyword, &mut rng));
    let omegas = KEYWORDS.map(|keyword| world.omega(keyword));
    let honest = [0, 1, 2].map(|n| Claim { keys: &keys[n], omega: &omegas[n], project: None });
    assert!(all_hold(&world.system, &honest, &mut rng));
    let other_keyword = Claim { omega: &omegas[0], ..honest[1] };
    let other_project = Claim { project: Some(ProjectId(Bytes::ZERO)), ..honest[1] };
    for wrong in [other_keyword, other_project] {
        assert!(!all_hold(&world.system, &[honest[0], wrong, honest[2]], &mut rng));
    }
}
