//! Seeded property tests of the scheme as a whole.

use blstrs::Scalar;
use ff::Field;
use proptest::{prelude::*, test_runner::RngSeed};
use rand::seq::SliceRandom;

use crate::{
    Bytes, Error, Keyword,
    curve::{g, g_hat},
    encoding,
    hash::Label,
    peks::{Bucket, BucketBits, Head, HeadKeys, OpenKey, OwnerId, OwnerSeed},
    record::Record,
    reg::Epoch,
    registry::{Point, Subject},
    segment::{DocumentId, Posting, Salt, Slot, Title},
    setup::{ChainId, System},
    testing::{Consortium, rng},
    trace::{Target, TraceShare},
    trapdoor::Key,
    wire::Checked,
};

fn committee() -> impl Strategy<Value = (u16, u16)> {
    (1..=5u16).prop_flat_map(|n| (1..=n, Just(n)))
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 12,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_right_keyword_matches_and_no_other(seed: u64, one in "\\pL{1,12}", other in "\\pL{1,12}") {
        prop_assume!(Keyword::new(&one).is_ok() && Keyword::new(&other).is_ok());
        prop_assume!(Keyword::new(&one) != Keyword::new(&other));
        let rng = &mut rng(seed);
        let (world, owner) = (Consortium::new(1, 1, rng), OwnerSeed::random(rng));
        let (head, made) = owner.peks(&world.system, &world.omega(&one), Bucket(7));
        prop_assert_eq!(&Head::from_bytes(&head.to_bytes()), &head);
        let head = head.check().unwrap();

        let found = world.keys(&one, rng).open(&head).unwrap();
        prop_assert_eq!(found.search.0.expose(), made.search.0.expose());
        prop_assert_eq!(found.open.0.expose(), made.open.0.expose());
        prop_assert!(world.keys(&other, rng).trapdoor.test(&head).is_none());
    }

    #[test]
    fn any_k_tgcs_give_a_key_and_fewer_do_not(seed: u64, (k, n) in committee()) {
        let rng = &mut rng(seed);
        let mut world = Consortium::new(k, n, rng);
        let query = world.query("sepsis", rng);
        let mut shares = world.shares(&query, rng);
        shares.shuffle(rng);
        let k = usize::from(k);
        prop_assert!(query.combine(&world.system, &shares[..k], rng).is_ok());
        let too_few = Some(Error::ShareCount { needed: k });
        prop_assert_eq!(query.combine(&world.system, &shares[..k - 1], rng).err(), too_few.clone());
        if k > 1 {
            let repeated = [&shares[..k - 1], &shares[..1]].concat();
            prop_assert_eq!(query.combine(&world.system, &repeated, rng).err(), too_few);
            // Nor does it help to skip the count and interpolate anyway.
            world.system.params.alpha.threshold -= 1;
            prop_assert!(query.combine(&world.system, &shares[..k - 1], rng).is_err());
        }
    }

    #[test]
    fn any_k_tracers_open_a_record_and_fewer_do_not(seed: u64, (k, n) in committee()) {
        let rng = &mut rng(seed);
        let mut world = Consortium::new(k, n, rng);
        world.tracers.shuffle(rng);
        let ((user, credential), omega) = (world.user(rng), world.omega("sepsis"));
        let query = crate::trapdoor::Query::new(&world.system, &credential, omega.clone(), rng);
        let record = &world.validate(query.record()).unwrap();
        let mut lowered = world.system.clone();
        lowered.params.y_identity.threshold -= 1;
        lowered.params.y_keyword.threshold -= 1;

        let halves = [(Subject::Identity, user.point()), (Subject::Keyword, Point::of_keyword(&omega))];
        for (subject, point) in halves {
            let target = Target { system: &world.system, request: Bytes::ZERO, record, subject };
            let share = |tracer: &crate::trace::TracerKey| tracer.share(&target, rng).unwrap();
            let shares: Vec<_> = world.tracers[..k.into()].iter().map(share).collect();
            let good: Vec<_> = shares.iter().map(|share| target.check(share).unwrap()).collect();
            prop_assert_eq!(target.combine(&good), Ok(point));
            prop_assert!(target.combine(&good[1..]).is_err());
            prop_assert_ne!(Target { system: &lowered, ..target }.combine(&good[1..]).unwrap(), point);
        }
    }

    #[test]
    fn changing_any_one_element_of_a_record_makes_it_invalid(seed: u64) {
        let rng = &mut rng(seed);
        let world = Consortium::new(1, 1, rng);
        let record = world.query("sepsis", rng).record().clone();
        prop_assert!(world.validate(&record).is_ok());

        let z = *crate::secret::Secret::random(rng);
        let point = Bytes((g() * z).to_compressed());
        let mut altered = vec![record.clone(); 17];
        altered[0].epoch = Epoch(1);
        altered[1].blinded_keyword = Bytes((g_hat() * z).to_compressed());
        altered[2].proof.challenge = Checked(z);
        (0..5).for_each(|j| altered[3 + j].d[j] = point);
        (0..3).for_each(|j| altered[8 + j].credential[j] = point);
        (0..6).for_each(|j| altered[11 + j].proof.responses[j] = Checked(z));
        for (which, record) in altered.iter().enumerate() {
            prop_assert!(world.validate(record).is_err(), "change {which}");
        }

        let mut bytes = encoding::encode(&record);
        *bytes.choose_mut(rng).unwrap() ^= 1 << (seed % 8);
        prop_assert!(!encoding::decode::<Record>(&bytes).is_ok_and(|r| world.validate(&r).is_ok()));
    }
}

#[test]
fn a_trace_share_is_good_for_one_request_record_and_half() {
    let rng = &mut rng(1);
    let world = Consortium::new(2, 3, rng);
    let [record, other] =
        [(); 2].map(|()| world.validate(world.query("flu", rng).record()).unwrap());
    let system = &world.system;
    let subject = Subject::Identity;
    let target = Target { system, request: Bytes::random(rng), record: &record, subject };
    let share = world.tracers[0].share(&target, rng).unwrap();
    let blamed = Some(Error::Share(share.index));
    assert!(target.check(&share).is_ok());
    assert_eq!(Target { request: Bytes::ZERO, ..target }.check(&share).err(), blamed);
    assert_eq!(Target { record: &other, ..target }.check(&share).err(), blamed);
    assert_eq!(Target { subject: Subject::Keyword, ..target }.check(&share).err(), blamed);

    let mut altered: TraceShare = share.clone();
    altered.value = Checked(g());
    assert_eq!(target.check(&altered).err(), blamed);
    let mut liar = world.tracers[0].clone();
    liar.x_identity = world.tracers[1].x_identity.clone();
    assert_eq!(target.check(&liar.share(&target, rng).unwrap()).err(), blamed);
}

#[test]
fn a_posting_opens_only_with_the_open_key_for_its_owner_place_and_slot() {
    let rng = &mut rng(2);
    let world = Consortium::new(1, 1, rng);
    let seed = OwnerSeed::random(rng);
    let owner = OwnerId(Bytes::random(rng));
    let salt = Salt::from(Bytes::random(rng));
    let (head, keys) = seed.peks(&world.system, &world.omega("flu"), Bucket(0));
    let title = Title { id: DocumentId(Bytes::ZERO), name: "note".into(), size: 3 };
    let sealed = seed.document_key(&salt, Slot(5)).seal_title(&title);
    let posting = keys.posting(owner, &salt, 0, Slot(5), &seed.document_key(&salt, Slot(5)));

    let (slot, key) = keys.open_posting(owner, &salt, 0, &posting).unwrap();
    assert_eq!((slot, key.open_title(&sealed)), (Slot(5), Ok(title)));
    assert!(keys.open_posting(owner, &salt, 1, &posting).is_err());
    assert!(keys.open_posting(OwnerId(Bytes::ZERO), &salt, 0, &posting).is_err());
    for at in 0..Posting::BYTES {
        let mut altered = posting.clone();
        altered.0.0[at] ^= 1;
        assert!(keys.open_posting(owner, &salt, 0, &altered).is_err(), "byte {at}");
    }

    // All that the storage server has is the trapdoor.
    let trapdoor = world.keys("flu", rng).trapdoor;
    let head = head.check().unwrap();
    let open = OpenKey(trapdoor.0.decapsulate(Label::OpenKey, &head));
    let server = HeadKeys { search: trapdoor.test(&head).unwrap(), open };
    assert!(server.open_posting(owner, &salt, 0, &posting).is_err());
}

#[test]
fn chunks_cannot_be_reordered() {
    let key = OwnerSeed::random(&mut rng(3)).document_key(&Salt::from(Bytes::ZERO), Slot(0));
    let mut chunk = b"content".to_vec();
    key.seal_chunk(4, &mut chunk);
    assert_eq!(key.open_chunk(5, &mut chunk.clone()), Err(Error::Decryption));
    key.open_chunk(4, &mut chunk).unwrap();
    assert_eq!(chunk, b"content");
}

#[test]
fn a_bucket_is_the_first_bits_of_one_prf() {
    let world = Consortium::new(1, 1, &mut rng(4));
    let bucket = |bits: u8| {
        let bits = BucketBits::try_from(bits).unwrap();
        let omega = world.omega("flu");
        world.ca.vocabulary_key().bucket(OwnerId(Bytes::ZERO), bits, &omega).0
    };
    assert_eq!((bucket(0), bucket(8)), (0, bucket(16) >> 8));
    assert!(BucketBits::try_from(17).is_err());
}

#[test]
fn a_head_is_the_same_for_one_owner_keyword_and_chain_and_shares_nothing_otherwise() {
    let rng = &mut rng(5);
    let world = Consortium::new(1, 1, rng);
    let owner = OwnerSeed::random(rng);
    let elsewhere = System::new(ChainId(Bytes::ZERO), world.system.params.clone());
    let head = |seed: &OwnerSeed, system, word| seed.peks(system, &world.omega(word), Bucket(0)).0;
    let flu = head(&owner, &world.system, "flu");
    assert_eq!(flu, head(&owner, &world.system, "flu"));
    for other in [
        head(&OwnerSeed::random(rng), &world.system, "flu"),
        head(&owner, &elsewhere, "flu"),
        head(&owner, &world.system, "hiv"),
    ] {
        assert!(flu.c.iter().zip(&other.c).all(|(ours, theirs)| ours != theirs));
    }
}

#[test]
fn nothing_secret_shows_in_debug_output() {
    let rng = &mut rng(6);
    let world = Consortium::new(1, 1, rng);
    let seed = OwnerSeed::random(rng);
    let query = world.query("sepsis", rng);
    let omega = world.omega("sepsis");
    let user = world.user(rng).0;
    let secrets: [&dyn std::fmt::Debug; 13] = [
        &world.ca,
        &world.ca.vocabulary_key(),
        &world.tgcs,
        &world.tracers,
        &user,
        &user.point(),
        &Keyword::new("sepsis"),
        &omega,
        &world.shares(&query, rng),
        &world.keys("sepsis", rng),
        &seed,
        &seed.peks(&world.system, &omega, Bucket(0)).1,
        &seed.document_key(&Salt::from(Bytes::ZERO), Slot(0)),
    ];
    for secret in secrets {
        // The only digits are a share's index.
        let shown = format!("{secret:?}");
        assert!(
            shown.matches(char::is_numeric).count() <= 1 && !shown.contains("sepsis"),
            "{shown}"
        );
    }
}

#[test]
fn lagrange_weights_small_and_large_combine_alike() {
    let point = |x: Scalar| Key::new([g_hat() * x; 5]);
    let fraction =
        |above: u64, below: u64| Scalar::from(above) * Scalar::from(below).invert().unwrap();
    let x = fraction(5, 101);
    let y = fraction(7, 103);
    for weights in [
        [fraction(2, 1), -fraction(1, 1)],
        [fraction(3, 2), -fraction(1, 2)],
        [fraction(65_535, 1), fraction(65_536, 1)],
        [fraction(1, 29), Scalar::ZERO],
    ] {
        let sum = Key::weighted([point(x), point(y)].iter(), &weights);
        assert_eq!(*sum.0[4], *point(x * weights[0] + y * weights[1]).0[4]);
    }
}
