//! Attacks on key periods and on the quota.

use std::collections::BTreeSet;

use super::*;
use crate::{
    encoding,
    peks::Masks,
    period::KeyPeriod,
    quota::{Day, Serial, Turn},
    reg::Epoch,
    trapdoor::{KeyIssuer, KeyShare, KeywordKeys, Opener},
};

const PERIODS: [KeyPeriod; 3] = [KeyPeriod(1000), KeyPeriod(2000), KeyPeriod(3000)];
const TURN: Turn = Turn { day: Day(20_000), slot: 3 };

fn shares(
    world: &Consortium,
    query: &Query,
    periods: &[KeyPeriod],
    rng: &mut impl Rng,
) -> Vec<KeyShare> {
    let plain = world.shares(query, rng).into_iter().zip(&world.tgcs).skip(1);
    plain.map(|(share, tgc)| share.with(world.openers(tgc, query, periods, rng))).collect()
}

fn keys(
    world: &Consortium,
    keyword: &str,
    periods: &[KeyPeriod],
    rng: &mut impl Rng,
) -> KeywordKeys {
    let query = world.query(keyword, rng);
    query.combine(&world.system, &shares(world, &query, periods, rng), rng).unwrap()
}

/// Whether a key gives the `K_open` that an owner seals "sepsis" with in a period.
fn opens(world: &Consortium, key: &Key, period: Option<KeyPeriod>) -> bool {
    let seed = OwnerSeed(SecretKey::new([7; 32]));
    let masks = &Masks::new(&world.system, period);
    let (head, keys) = seed.peks_under(&world.system, &world.omega("sepsis"), Bucket(0), masks);
    assert_eq!(head, seed.peks(&world.system, &world.omega("sepsis"), Bucket(0)).0);
    key.decapsulate(Label::OpenKey, &head.check().unwrap()).expose() == keys.open.0.expose()
}

#[test]
fn an_open_key_opens_its_own_period_and_no_other() {
    let (world, mut rng) = world(30);
    // Enough of them for the TGC to build its table.
    let periods = Vec::from_iter((1..=20).map(|n| KeyPeriod(1000 * n)));
    let keys = keys(&world, "sepsis", &periods, &mut rng);
    let sealed = [None, Some(periods[0]), Some(periods[19]), Some(KeyPeriod(21_000))];
    let held = [&keys.opener, &keys.periods[&periods[0]], &keys.periods[&periods[19]]];
    for (own, Opener(key)) in sealed.into_iter().zip(held) {
        assert_eq!(
            sealed.map(|period| opens(&world, key, period)),
            sealed.map(|period| period == own)
        );
    }
}

#[test]
fn keys_of_two_periods_or_keywords_combine_into_none_for_a_later_period() {
    let (world, mut rng) = world(31);
    let old = keys(&world, "sepsis", &PERIODS[..2], &mut rng);
    let new = keys(&world, "flu", &PERIODS, &mut rng);
    let key = |keys: &KeywordKeys, n: usize| keys.periods[&PERIODS[n]].0.clone();
    let one = Scalar::ONE;
    let later = Some(PERIODS[2]);
    let tries = [
        // As if the generators went up in steps,
        Key::weighted([key(&old, 1), key(&old, 0)].iter(), &[one + one, -one]),
        // and by what another keyword's keys of the two periods differ in.
        Key::weighted([key(&old, 1), key(&new, 2), key(&new, 1)].iter(), &[one, one, -one]),
    ];
    assert!(!tries.iter().any(|key| opens(&world, key, later)));

    // The second is why each key has randomness of its own.
    let query = world.query("flu", &mut rng);
    let record = world.validate(query.record()).unwrap();
    let careless = |n: usize| {
        let share = |tgc: &crate::trapdoor::TgcKey| {
            let reply = KeyIssuer::new(tgc.clone(), world.system.chain).issue(
                &record,
                &PERIODS[n..=n],
                &mut crate::testing::rng(1),
            );
            query.unblind_openers(tgc.index, &PERIODS[n..=n], &reply).unwrap()
        };
        let plain =
            world.shares(&query, &mut crate::testing::rng(2)).into_iter().zip(&world.tgcs).take(2);
        let shares = Vec::from_iter(plain.map(|(plain, tgc)| plain.with(share(tgc))));
        key(&query.combine(&world.system, &shares, &mut crate::testing::rng(3)).unwrap(), n)
    };
    assert!(opens(
        &world,
        &Key::weighted([key(&old, 1), careless(2), careless(1)].iter(), &[one, one, -one]),
        later
    ));
}

fn outside_the_group() -> blstrs::G2Affine {
    let with_x = |x| {
        let mut bytes = [0; 96];
        bytes[0] = 0x80;
        bytes[95] = x;
        blstrs::G2Affine::from_compressed_unchecked(&bytes).into_option()
    };
    (1..=255).find_map(with_x).unwrap()
}

#[test]
fn no_point_outside_the_group_is_raised_to_u3() {
    let (world, mut rng) = world(38);
    let query = world.query("sepsis", &mut rng);
    let mut key = world.keys("sepsis", &mut rng).opener.0;
    assert!(query.check_and_unblind(crate::trapdoor::UncheckedKey(key.clone())).is_some());
    *key.0[0] = outside_the_group();
    assert!(query.check_and_unblind(crate::trapdoor::UncheckedKey(key)).is_none());
}

#[test]
fn a_bad_or_missing_open_key_names_its_tgc() {
    let (world, mut rng) = world(32);
    let query = world.query("sepsis", &mut rng);
    let good = shares(&world, &query, &PERIODS, &mut rng);
    let tgc = &world.tgcs[2];
    let issuer = KeyIssuer::new(tgc.clone(), world.system.chain);
    let reply = issuer.issue(&world.validate(query.record()).unwrap(), &PERIODS, &mut rng);
    let lies: [fn(&mut Vec<[Bytes<192>; 5]>); 7] = [
        |keys| keys.truncate(3),
        |keys| keys.push(keys[3]),
        |keys| keys[2][4] = Bytes::ZERO,
        |keys| keys[2][0] = Bytes(outside_the_group().to_uncompressed()),
        |keys| keys[0] = keys[1],
        |keys| keys[3] = keys[2],
        // These two would cancel out in a plain sum.
        |keys| keys.swap(1, 2),
    ];
    for (n, lie) in lies.into_iter().map(Some).chain([None]).enumerate() {
        let mut reply = reply.clone();
        lie.inspect(|lie| lie(&mut reply.0));
        let share = query
            .unblind_openers(tgc.index, &PERIODS, &reply)
            .map(|open| good[1].clone().with(open));
        let keys = share
            .and_then(|share| query.combine(&world.system, &[good[0].clone(), share], &mut rng));
        assert_eq!(keys.err(), lie.map(|_| Error::Share(tgc.index)), "lie {n}");
    }
}

#[test]
fn a_user_has_one_serial_for_each_turn_whatever_the_epoch_or_keyword() {
    let (world, mut rng) = world(33);
    let (user, first) = world.user(&mut rng);
    let issued = world.ca.issue(Epoch(1), &user.point()).unwrap();
    let renewed = user.accept(&issued, &world.ca.epoch_key(Epoch(1))).unwrap();
    let other = world.user(&mut rng).1;
    let mut serial = |credential, keyword, turn| {
        let query =
            Query::in_turn(&world.system, credential, world.omega(keyword), Some(turn), &mut rng);
        query.record().serial().unwrap().id()
    };
    let own = serial(&first, "sepsis", TURN);
    assert_eq!(serial(&renewed, "flu", TURN), own);
    let others = [
        (&other, TURN),
        (&first, Turn { slot: 4, ..TURN }),
        (&first, Turn { day: Day(1), ..TURN }),
    ];
    assert!(others.into_iter().all(|(credential, turn)| serial(credential, "sepsis", turn) != own));
}

#[test]
fn a_serial_made_with_another_secret_is_refused() {
    let (world, mut rng) = world(34);
    let system = &world.system;
    let credential = world.user(&mut rng).1;
    let u3 = Secret::random(&mut rng);
    let (mut elements, witness) =
        Elements::new(system, &credential, &world.omega("flu"), &u3, &mut rng);
    for (secret, outcome) in [
        (*credential.x_u, None),
        (*credential.x_u + Scalar::ONE, Some(Error::Proof)),
        (Scalar::ZERO, Some(Error::Point)),
    ] {
        elements.serial = Some((TURN, (TURN.base(system.chain) * secret).into()));
        let record = elements.prove(system, &world.epoch_key, &witness, &mut rng);
        assert_eq!(world.validate(&record).err(), outcome);
    }
}

#[test]
fn a_serial_cannot_be_relabelled_removed_or_added() {
    let (world, mut rng) = world(35);
    let query = Query::in_turn(
        &world.system,
        &world.user(&mut rng).1,
        world.omega("flu"),
        Some(TURN),
        &mut rng,
    );
    let record = query.record();
    let plain = world.query("flu", &mut rng).record().clone();
    assert_eq!(&encoding::decode::<Record>(&encoding::encode(record)).unwrap(), record);
    assert_eq!(
        &serde_json::from_str::<Record>(&serde_json::to_string(record).unwrap()).unwrap(),
        record
    );

    let moved = |turn| record.serial.map(|serial| Serial { turn, ..serial });
    for serial in [moved(Turn { slot: 4, ..TURN }), moved(Turn { day: Day(1), ..TURN }), None] {
        let changed = Record { serial, ..record.clone() };
        assert_eq!(world.validate(&changed).err(), Some(Error::Proof));
        assert_ne!(changed.id(), record.id());
    }
    assert_eq!(
        world.validate(&Record { serial: record.serial, ..plain }).err(),
        Some(Error::Proof)
    );
}

#[test]
fn the_order_of_slots_differs_by_user_and_by_day() {
    let (world, mut rng) = world(36);
    let [one, other] = [(); 2].map(|()| world.user(&mut rng).0);
    let order = |(user, day): (&crate::reg::UserKey, u32)| {
        Vec::from_iter(user.slots(Day(day), 1000.try_into().unwrap()).take(8))
    };
    assert_eq!(BTreeSet::from([(&one, 1), (&one, 1), (&one, 2), (&other, 1)].map(order)).len(), 3);
}

#[test]
fn a_users_slots_under_one_quota_say_nothing_of_those_under_another() {
    let (world, mut rng) = world(37);
    let user = world.user(&mut rng).0;
    let residues = |quota: u32| {
        Vec::from_iter(user.slots(Day(1), quota.try_into().unwrap()).take(8).map(|j| j % 1000))
    };
    assert_ne!(residues(1000), residues(2000));
}
