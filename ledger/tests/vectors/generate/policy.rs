//! A record with a serial, its keys for two periods, and a posting for each of three.

use tracedoor_crypto::{
    peks::Masks, period::KeyPeriod, quota::Turn, reg::Credential, trapdoor::KeyIssuer,
};

use super::*;

const START: u64 = 1_767_225_604_000;
const MONTH: u64 = 30 * 24 * 60 * 60 * 1000;

pub(super) fn vectors(world: &World, credential: &Credential, rng: &mut ChaCha20Rng) -> Value {
    let genesis = &world.genesis;
    let omega = world.omega(KEYWORD);
    let system = genesis.system();
    let periods = [0, 1, 2].map(|n| KeyPeriod(START + n * MONTH));
    let turn = Turn { day: Timestamp::from_millis(periods[1].0).day(), slot: 3 };
    let query = Query::in_turn(system, credential, omega.clone(), Some(turn), rng);
    let record = &query.record().validate(system, genesis.first_epoch_key()).unwrap();

    let mut exchanges = Vec::new();
    let shares = [1, 2].map(|id| {
        let keys = world.keys(id);
let due = &periods[..2];
        let tgc = keys.roles.tgc.as_ref().unwrap();
let key = keys.paillier.as_ref().unwrap();
        let index = genesis.roster().share_index(MemberId(id), Role::Tgc).unwrap();
        let (offer, pending) = tgc.offer(key, record, rng);
        let (response, unmask) = query.respond(index, key.public(), &offer, rng).unwrap();
        let answer = tgc.answer(key, pending, &response, rng).unwrap();
        let open = KeyIssuer::new(tgc.clone(), genesis.chain()).issue(record, due, rng);
        exchanges.push(json!({ "tgc": index, "offer": offer, "response": response, "answer": answer, "open_keys": open }));
        query.finish(unmask, answer, query.unblind_openers(index, due, &open).unwrap())
    });
    let keys = combine(&query, system, &shares, rng);

    let seed = OwnerSeed::random(rng);
    let owner = OwnerId(Bytes::random(rng));
    let bucket = world.ca().vocabulary_key().bucket(owner, BucketBits::default(), &omega);
    let sealed = periods.map(|period| {
        let salt = Salt::new(Some(period), rng);
let masks = &Masks::new(system, Some(period));
        let key = seed.document_key(&salt, Slot(7));
let (_, keys) = seed.peks_under(system, &omega, bucket, masks);
        json!({ "manifest": { "salt": salt }, "postings": [keys.posting(owner, &salt, 0, Slot(7), &key)] })
    });
    json!({
        "record": query.record(), "id": record.id(), "encoded": encoded(query.record()),
        "exchanges": exchanges, "keys": keys,
        "owner": owner, "owner_seed": seed, "head": seed.peks(system, &omega, bucket).0, "sealed": sealed,
    })
}
