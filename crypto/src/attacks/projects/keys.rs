//! Using the keys of one project on another project, or on the pool.

use super::*;
use crate::{
    keygen::MemberId,
    peks::{CheckedHead, HeadKeys, Masks},
    period::{KeyDomain, KeyPeriod},
    trapdoor::{
        KeywordKeys, TgcKey,
        paillier::{ModulusBits, PaillierKey},
    },
};

const PERIOD: KeyPeriod = KeyPeriod(1000);

/// The same owner's seed in every domain, so that only the generators differ.
fn head(world: &Consortium, keyword: &str, domain: KeyDomain) -> (CheckedHead, HeadKeys) {
    let seed = OwnerSeed(SecretKey::new([7; 32]));
    let masks = &Masks::of(&world.system, domain);
    let (head, keys) = seed.peks_under(&world.system, &world.omega(keyword), Bucket(0), masks);
    (head.check().unwrap(), keys)
}

/// Whether the keys find "sepsis" in a project, open it, and open it in a period.
fn reach(world: &Consortium, keys: &KeywordKeys, project: Option<ProjectId>) -> [bool; 3] {
    let opens = |period| {
        let (head, sealed) = head(world, "sepsis", KeyDomain { project, period });
        keys.open_key(&head, period).is_some_and(|key| key.0.expose() == sealed.open.0.expose())
    };
    let (head, _) = head(world, "sepsis", KeyDomain { project, period: None });
    [keys.trapdoor.test(&head).is_some(), opens(None), opens(Some(PERIOD))]
}

#[test]
fn a_key_works_in_its_own_project_and_in_no_other_on_every_route() {
    let mut study = Study::new(60);
    let own = study.query("sepsis", None);
    let Study { world, project, mut rng, .. } = study;
    let rng = &mut rng;
    let paillier = &PaillierKey::generate(ModulusBits::TESTNET, &Bytes::ZERO, MemberId(1), rng).0;
    let projects = [None, Some(project.id), Some(world.project(rng).id)];
    for query in [own, world.query("sepsis", rng)] {
        let record = &world.validate(query.record()).unwrap();
        let routes = |tgc: &TgcKey| {
            let openers = world.openers(tgc, &query, &[PERIOD], rng);
            let one_round = query.unblind(tgc.index, tgc.issue(record, rng));

            let (offer, pending) = tgc.offer(paillier, record, rng);
            let (response, unmask) =
                query.respond(tgc.index, paillier.public(), &offer, rng).unwrap();
            let answer = tgc.answer(paillier, pending, &response, rng).unwrap();
            let two_rounds = query.finish(unmask, answer, openers.clone());

            let (offers, pending) = tgc.offer_both(paillier, record, rng);
            let (responses, unmask) =
                query.respond_both(tgc.index, paillier.public(), &offers, rng).unwrap();
            let answers = tgc.answer_both(paillier, pending, &responses, rng).unwrap();
            [
                one_round.clone().with(openers),
                two_rounds,
                one_round,
                query.finish_both(unmask, answers),
            ]
        };
        let shares = Vec::from_iter(world.tgcs[..2].iter().map(routes));
        for route in 0..4 {
            let shares = [0, 1].map(|tgc| shares[tgc][route].clone());
            let keys = query.combine(&world.system, &shares, rng).unwrap();
            for project in projects {
                let is_own = project == record.project();
                let expected = [is_own, is_own, is_own && route < 2];
                assert_eq!(reach(&world, &keys, project), expected, "route {route}");
            }
        }
    }
}

#[test]
fn one_issuer_of_open_keys_keeps_the_projects_apart() {
    let mut study = Study::new(61);
    let queries = [study.query("sepsis", None), study.world.query("sepsis", &mut study.rng)];
    let Study { world, mut rng, .. } = study;
    let issuer = |tgc: &TgcKey| crate::trapdoor::KeyIssuer::new(tgc.clone(), world.system.chain);
    let issuers = Vec::from_iter(world.tgcs[..2].iter().map(issuer));
    for query in queries {
        let record = world.validate(query.record()).unwrap();
        let shares = world.shares(&query, &mut rng).into_iter().zip(&issuers);
        let shares = Vec::from_iter(shares.map(|(share, issuer)| {
            let reply = issuer.issue(&record, &[PERIOD], &mut rng);
            let openers = query.unblind_openers(share.index(), &[PERIOD], &reply).unwrap();
            share.with(openers)
        }));
        let keys = query.combine(&world.system, &shares, &mut rng).unwrap();
        assert_eq!(reach(&world, &keys, record.project()), [true; 3]);
    }
}

#[test]
fn a_projects_key_for_one_keyword_and_the_pools_for_two_give_none_for_the_other() {
    let mut study = Study::new(62);
    let query = study.query("flu", None);
    let Study { world, project, mut rng, .. } = study;
    let shares = world.shares(&query, &mut rng);
    let admitted = query.combine(&world.system, &shares[..2], &mut rng).unwrap().trapdoor.0;
    let [flu, sepsis] = ["flu", "sepsis"].map(|keyword| world.keys(keyword, &mut rng).trapdoor.0);
    let one = Scalar::ONE;
    let moved = Key::weighted([admitted, flu, sepsis].iter(), &[one, -one, one]);
    let domain = KeyDomain { project: Some(project.id), period: None };
    assert!(crate::trapdoor::Trapdoor(moved).test(&head(&world, "sepsis", domain).0).is_none());
}

/// A known limit, which `docs/security.md` states. It is why servers keep a collection's heads from
/// all but its readers.
#[test]
fn whoever_has_a_collections_heads_can_test_for_a_keyword_with_two_keys_of_the_pool() {
    let Study { world, project, mut rng, .. } = Study::new(63);
    let keys = [(); 2].map(|()| world.keys("sepsis", &mut rng).trapdoor.0);
    let has = |keyword| {
        let (head, _) =
            head(&world, keyword, KeyDomain { project: Some(project.id), period: None });
        let [one, other] = keys.each_ref().map(|key| key.decapsulate(Label::SearchKey, &head));
        one.expose() == other.expose()
    };
    assert_eq!(["sepsis", "flu"].map(has), [true, false]);
}
