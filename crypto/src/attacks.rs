//! Each test mounts an attack that works on the paper as printed, or on an easy slip in building
//! it, and sees it fail. `docs/protocol.md` explains them.

mod batches;
mod issuers;
mod policy;
mod projects;

use blstrs::{G1Affine, G1Projective, G2Affine, G2Projective, Scalar};
use ff::Field;
use group::{Curve, prime::PrimeCurveAffine};

use crate::{
    Bytes, Error, Keyword, Rng, SecretKey, VocabularyKey,
    curve::{Pairing, g, g_hat},
    hash::Label,
    peks::{Bucket, Head, OwnerSeed},
    record::{Elements, Record},
    reg::Credential,
    secret::Secret,
    setup::{GENERATORS, System},
    showing::{self, Blinded, Showing},
    sigma::Equation,
    testing::{Consortium, rng},
    trapdoor::{Key, Query},
};

fn world(seed: u64) -> (Consortium, impl Rng) {
    let mut rng = rng(seed);
    (Consortium::new(2, 3, &mut rng), rng)
}

/// The record that the honest prover makes from whatever it is handed as a credential.
fn record_with(
    world: &Consortium,
    sigma: [G1Affine; 3],
    x_u: Scalar,
    rng: &mut impl Rng,
) -> Record {
    let key = world.epoch_key.clone();
    let x_u = Secret::new(x_u);
    let sigma = sigma.map(Secret::new);
    let credential = Credential { key, x_u, sigma };
    Query::new(&world.system, &credential, world.omega("sepsis"), rng).record().clone()
}

#[test]
fn dividing_d1_by_d2_gives_away_neither_user_nor_keyword() {
    let (mut world, mut rng) = world(1);
    let (user, credential) = world.user(&mut rng);
    let omega = world.omega("sepsis");
    let guess = g() * *omega.0 - g() * *user.0;
    let mut quotient = |world: &Consortium| {
        let query = Query::new(&world.system, &credential, omega.clone(), &mut rng);
        let [d1, d2, ..] = world.validate(query.record()).unwrap().elements.d;
        G1Projective::from(d1) - d2
    };
    assert_ne!(quotient(&world), guess);

    // With the paper's one tracer key, the same guess is confirmed.
    world.system.params.y_identity = world.system.params.y_keyword.clone();
    world.system = System::new(world.system.chain, world.system.params);
    assert_eq!(quotient(&world), guess);
}

#[test]
fn a_record_for_one_keyword_gives_no_key_for_another() {
    let (world, mut rng) = world(2);
    let system = &world.system;
    let credential = world.user(&mut rng).1;
    let wanted = world.omega("hiv");
    let shown = world.omega("flu");
    let u3 = Secret::random(&mut rng);
    let (mut elements, mut witness) = Elements::new(system, &credential, &shown, &u3, &mut rng);
    elements.blinded_keyword = system.bases.h_hat(&wanted, &u3).into();
    for omega in [shown, wanted] {
        witness[0] = omega.0;
        let record = elements.prove(system, &world.epoch_key, &witness, &mut rng);
        assert_eq!(world.validate(&record).err(), Some(Error::Proof));
    }
}

#[test]
fn no_point_of_a_record_can_be_chosen_apart_from_the_witness() {
    let (world, mut rng) = world(3);
    let system = &world.system;
    let credential = world.user(&mut rng).1;
    let u3 = Secret::random(&mut rng);
    for j in 0..6 {
        let (mut elements, witness) =
            Elements::new(system, &credential, &world.omega("flu"), &u3, &mut rng);
        let point = elements.d.get_mut(j).unwrap_or(&mut elements.credential.c);
        *point = (*point + G1Projective::from(g())).into();
        let record = elements.prove(system, &world.epoch_key, &witness, &mut rng);
        assert_eq!(world.validate(&record).err(), Some(Error::Proof), "point {j}");
    }
}

#[test]
fn a_credential_of_ones_is_refused() {
    let (world, mut rng) = world(4);
    let record = record_with(&world, [G1Affine::identity(); 3], Scalar::ONE, &mut rng);
    assert_eq!(world.validate(&record).err(), Some(Error::Point));

    // Only that check stands in the way: the other two hold.
    let one = G1Affine::identity();
    let ones = Blinded { a: one, b: one, c: one };
    assert_eq!(ones.check(&world.epoch_key), Ok(()));
    let statement =
        || showing::statement(world.system.chain, &world.epoch_key, &ones, &Bytes::ZERO);
    let proof = statement().prove([&Scalar::ONE; 2], &mut rng);
    assert_eq!(statement().verify(&proof), Ok(()));
    let showing = Showing { epoch: world.epoch_key.epoch(), credential: ones.pack(), proof };
    assert_eq!(
        showing.verify(world.system.chain, &world.epoch_key, &Bytes::ZERO),
        Err(Error::Point)
    );
}

#[test]
fn no_public_points_form_a_credential_for_the_secret_zero() {
    let (world, mut rng) = world(5);
    // The paper's forgery is (g, g^y, g^x). Try every G1 point that is published.
    let published = serde_json::to_string(&(&world.system.params, &world.epoch_key)).unwrap();
    let points: Vec<G1Affine> = published
        .split('"')
        .filter_map(|text| text.parse::<Bytes<48>>().ok()?.unpack().ok())
        .collect();
    assert_eq!(points.len(), 18);
    for point in points {
        assert!(!Pairing::product([(point, g_hat()), (-g(), *world.epoch_key.x)]).is_one());
        let record = record_with(&world, [g(), point, point], Scalar::ZERO, &mut rng);
        assert_eq!(world.validate(&record).err(), Some(Error::Credential));
    }
}

#[test]
fn a_blinded_keyword_of_one_is_refused() {
    let (world, mut rng) = world(6);
    let system = &world.system;
    let credential = world.user(&mut rng).1;
    let zero = Secret::new(Scalar::ZERO);
    let (elements, witness) =
        Elements::new(system, &credential, &world.omega("flu"), &zero, &mut rng);
    let record = elements.prove(system, &world.epoch_key, &witness, &mut rng);
    assert_eq!(world.validate(&record).err(), Some(Error::Point));
    assert_eq!(
        elements.statement(system, &world.epoch_key).verify(&record.proof),
        Err(Error::Proof)
    );

    // What it would have bought: with d0 dropped, one key for every keyword.
    let tgc = &world.tgcs[0];
    let mut key = tgc.extract(elements.blinded_keyword, &GENERATORS.u_search, &mut rng);
    key.0[0] = Secret::new(G2Affine::identity());
    let a = system.params.alpha.share(tgc.index).unwrap();
    for keyword in ["hiv", "sepsis"] {
        assert!(key.works(system, &world.omega(keyword), a, &GENERATORS.u_search, &mut rng));
    }
}

#[test]
fn an_old_record_mints_no_new_one_in_its_makers_name() {
    let (world, mut rng) = world(7);
    let victim = world.query("sepsis", &mut rng).record().clone();
    let z = Secret::random(&mut rng);
    let mut minted = victim.clone();
    let c: G1Affine = victim.credential[2].unpack().unwrap();
    minted.credential[2] = Bytes((c * *z).to_compressed());
    minted.proof.responses[5].0 *= *z.inverse();
    assert_ne!(minted.id(), victim.id());
    assert_eq!(world.validate(&minted).err(), Some(Error::Proof));

    // Every commitment is unchanged: had the challenge not hashed c̃, it would pass.
    let statement = |r: &Record| r.unpack().unwrap().statement(&world.system, &world.epoch_key);
    let mut unbound = statement(&minted);
    unbound.context = statement(&victim).context;
    assert_eq!(unbound.verify(&minted.proof), Ok(()));
}

#[test]
fn a_record_is_good_on_one_chain_only() {
    let (mut world, mut rng) = world(8);
    let record = world.query("sepsis", &mut rng).record().clone();
    world.system.chain.0 = Bytes::ZERO;
    assert_eq!(world.validate(&record).err(), Some(Error::Proof));
}

#[test]
fn a_stranger_with_kappa_zero_is_stopped_by_the_separate_check() {
    let (world, mut rng) = world(9);
    let system = &world.system;
    let key = &world.epoch_key;
    // b̃ = ã^(−1/x_u) satisfies the proof's equation with κ = 0, and takes no credential.
    let x_u = Secret::random(&mut rng);
    let forged = Blinded { a: g(), b: (g() * -*x_u.inverse()).into(), c: g() };
    let stranger = Credential { key: key.clone(), x_u, sigma: [g(); 3].map(Secret::new) };
    let u3 = Secret::random(&mut rng);
    let omega = world.omega("hiv");
    let (mut elements, mut witness) = Elements::new(system, &stranger, &omega, &u3, &mut rng);
    elements.credential = forged;
    witness[5] = Secret::new(Scalar::ZERO);

    let record = elements.prove(system, key, &witness, &mut rng);
    assert_eq!(elements.statement(system, key).verify(&record.proof), Ok(()));
    assert_eq!(world.validate(&record).err(), Some(Error::Credential));

    let statement = showing::statement(system.chain, key, &forged, &Bytes::ZERO);
    assert!(matches!(statement.equations[..], [Equation::Paired(_)]));
    let proof = statement.prove([&Scalar::ZERO, &stranger.x_u], &mut rng);
    let showing = Showing { epoch: key.epoch(), credential: forged.pack(), proof };
    assert_eq!(showing.verify(system.chain, key, &Bytes::ZERO), Err(Error::Credential));
}

#[test]
fn a_tgc_cannot_fold_the_open_key_into_the_trapdoor() {
    let (world, mut rng) = world(10);
    let system = &world.system;
    let query = world.query("sepsis", &mut rng);
    let record = world.validate(query.record()).unwrap();
    let [honest, cheat] = [0, 1].map(|i| &world.tgcs[i]);
    let weights = system.params.alpha.weights(&[honest.index, cheat.index]).unwrap();

    // The cheat asks the honest TGC about the same record. It moves the whole blinded open key
    // into its search reply, and takes it out of its open reply so that the product stays right.
    let theirs = honest.issue(&record, &mut rng);
    let mut own = cheat.issue(&record, &mut rng);
    let whole = Key::weighted([&theirs.open, &own.open].into_iter(), &weights);
    let factor = weights[1].invert().unwrap();
    own.search = Key::weighted([&own.search, &whole].into_iter(), &[Scalar::ONE, factor]);
    own.open = Key::weighted([&own.open, &whole].into_iter(), &[Scalar::ONE, -factor]);
    let shares = [(honest, honest.issue(&record, &mut rng)), (cheat, own)]
        .map(|(tgc, reply)| query.unblind(tgc.index, reply));
    assert_eq!(query.combine(system, &shares, &mut rng).err(), Some(Error::Share(cheat.index)));

    // One check on the product of the two keys would have passed,
    let [search, open] = [shares.each_ref().map(|s| &s.search), shares.each_ref().map(|s| &s.open)]
        .map(|keys| Key::weighted(keys.into_iter(), &weights));
    let product = Key::weighted([&search, &open].into_iter(), &[Scalar::ONE; 2]);
    let both = (G2Projective::from(*GENERATORS.u_search) + *GENERATORS.u_open).to_affine();
    assert!(product.works(system, &query.omega, *system.params.alpha.key, &both, &mut rng));

    // and that trapdoor, divided by any good one for the keyword, opens documents.
    let good = world.keys("sepsis", &mut rng).trapdoor.0;
    let stolen = Key::weighted([&search, &good].into_iter(), &[Scalar::ONE, -Scalar::ONE]);
    let (head, keys) = OwnerSeed::random(&mut rng).peks(system, &query.omega, Bucket(0));
    let key = stolen.decapsulate(Label::OpenKey, &head.check().unwrap());
    assert_eq!(key.expose(), keys.open.0.expose());
}

#[test]
fn a_bad_share_of_either_key_names_its_tgc() {
    let (world, mut rng) = world(11);
    let query = world.query("sepsis", &mut rng);
    for spoil_open in [false, true] {
        let mut shares = world.shares(&query, &mut rng);
        let key = if spoil_open { &mut shares[1].open } else { &mut shares[1].search };
        key.0[3] = Secret::new(g_hat());
        let result = query.combine(&world.system, &shares[..2], &mut rng);
        assert_eq!(result.err(), Some(Error::Share(shares.remove(1).index)));
        assert!(query.combine(&world.system, &shares, &mut rng).is_ok());
    }
}

#[test]
fn a_reply_is_of_no_use_to_anyone_but_the_records_maker() {
    let (world, mut rng) = world(12);
    let victim = world.query("sepsis", &mut rng);
    let thief = world.query("sepsis", &mut rng);
    let record = world.validate(victim.record()).unwrap();
    let steal =
        |tgc: &crate::trapdoor::TgcKey| thief.unblind(tgc.index, tgc.issue(&record, &mut rng));
    let shares: Vec<_> = world.tgcs[..2].iter().map(steal).collect();
    assert!(matches!(thief.combine(&world.system, &shares, &mut rng), Err(Error::Share(_))));
}

#[test]
fn no_two_keys_share_their_randomness() {
    let (world, mut rng) = world(13);
    let record = world.validate(world.query("sepsis", &mut rng).record()).unwrap();
    let [one, two] = [(); 2].map(|()| world.tgcs[0].issue(&record, &mut rng));
    // With one r1 in both, T/O would be a key to every keyword under û_search/û_open.
    for j in [0, 3, 4] {
        assert_ne!(*one.search.0[j], *one.open.0[j]);
        assert_ne!(*one.search.0[j], *two.search.0[j]);
    }
}

#[test]
fn a_server_cannot_try_keywords_on_a_trapdoor_without_the_vocabulary_key() {
    let (world, mut rng) = world(14);
    let trapdoor = world.keys("sepsis", &mut rng).trapdoor;
    let server = OwnerSeed::random(&mut rng);
    let guess = Keyword::new("sepsis").unwrap();
    let confirms = |key: VocabularyKey| {
        let head = server.peks(&world.system, &key.omega(&guess), Bucket(0)).0;
        trapdoor.test(&head.check().unwrap()).is_some()
    };
    assert!(confirms(world.ca.vocabulary_key()));
    assert!(!confirms(VocabularyKey(SecretKey::random(&mut rng))));
}

#[test]
fn a_head_with_the_identity_or_a_point_outside_the_group_is_refused() {
    let (world, mut rng) = world(15);
    let head = OwnerSeed::random(&mut rng).peks(&world.system, &world.omega("flu"), Bucket(0)).0;
    let with = |j: usize, point| {
        let mut head = head.clone();
        head.c[j] = Bytes(point);
        head
    };
    let small_x = |x| std::array::from_fn(|i| [0x80, 0, x][usize::from(i > 0) + i / 47]);
    let outside = (1..=255).map(small_x).find(|p| with(0, *p).checked_before().is_ok()).unwrap();
    for j in 0..5 {
        for point in [outside, G1Affine::identity().to_compressed()] {
            assert_eq!(with(j, point).check().err(), Some(Error::Point));
            assert!(!Head::all_sound([head.clone(), with(j, point)]));
        }
    }
    assert!(Head::all_sound([head]));
}
