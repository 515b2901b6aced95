use std::sync::LazyLock;

use blstrs::{G2Projective, Scalar};
use ff::Field;
use num_bigint::{BigUint, RandBigInt};
use num_traits::One;
use rand::rngs::StdRng;

use super::{
    modular::{Modulo, Ring},
    proof::Image,
    *,
};
use crate::{
    Bytes, encoding,
    keygen::MemberId,
    peks::{Bucket, OwnerSeed},
    testing::{Consortium, rng},
};

const SENDER: MemberId = MemberId(1);

static KEY: LazyLock<(PaillierKey, ProvedKey)> = LazyLock::new(|| {
    PaillierKey::generate(ModulusBits::TESTNET, &Bytes::ZERO, SENDER, &mut rng(0))
});

fn sent<T: Serialize + serde::de::DeserializeOwned>(message: &T) -> T {
    encoding::decode(&encoding::encode(message)).unwrap()
}

/// A 1-of-1 exchange, just after the offer.
struct Exchange {
    world: Consortium,
    query: Query,
    offer: Offer,
    pending: Pending,
}

impl Exchange {
    fn new(rng: &mut StdRng) -> Self {
        let world = Consortium::new(1, 1, rng);
        let query = world.query("sepsis", rng);
        let record = world.validate(query.record()).unwrap();
        let (offer, pending) = world.tgcs[0].offer(&KEY.0, &record, rng);
        Self { world, query, offer, pending }
    }

    fn tgc(&self) -> &TgcKey {
        &self.world.tgcs[0]
    }

    fn statement(&self) -> Statement<'_> {
        let context = Purpose::Search.context(self.query.record().id(), self.tgc().index);
        Statement { context, key: KEY.0.public(), offer: &self.offer.0 }
    }

    fn respond(&self, rng: &mut StdRng) -> (Response, Unmask) {
        self.query.respond(self.tgc().index, KEY.0.public(), &self.offer, rng).unwrap()
    }

    /// Whether the TGC takes the proof that the honest prover makes for an altered witness and image.
    fn accepts(&self, witness: impl Fn(&mut Opening), image: impl Fn(&mut Image)) -> bool {
        let statement = self.statement();
        let rng = &mut rng(99);
        let mut opening = Opening::witness(statement.key, rng);
        witness(&mut opening);
        let mut claimed = statement.image(&opening);
        image(&mut claimed);
        statement.verify(&statement.prove(claimed, &opening, rng)).is_ok()
    }
}

#[test]
fn shares_from_the_exchange_combine_into_keys_that_open_a_head() {
    let rng = &mut rng(1);
    let world = Consortium::new(2, 3, rng);
    let key = sent(&KEY.0);
    let query = world.query("sepsis", rng);
    let record = world.validate(query.record()).unwrap();
    let share = |tgc: &TgcKey| {
        let (offer, pending) = tgc.offer(&key, &record, rng);
        let (response, unmask) =
            query.respond(tgc.index, key.public(), &sent(&offer), rng).unwrap();
        query.finish(
            unmask,
            sent(&tgc.answer(&key, pending, &sent(&response), rng).unwrap()),
            world.openers(tgc, &query, &[], rng),
        )
    };
    let shares: Vec<_> = world.tgcs[1..].iter().map(share).collect();
    let keys = query.combine(&world.system, &shares, rng).unwrap();

    let owner = OwnerSeed::random(rng);
    let head = |keyword| owner.peks(&world.system, &world.omega(keyword), Bucket(0));
    let opened = keys.open(&head("sepsis").0.check().unwrap()).unwrap();
    assert_eq!(opened.open.0.expose(), head("sepsis").1.open.0.expose());
    assert!(keys.open(&head("flu").0.check().unwrap()).is_none());
}

#[test]
fn a_user_cannot_move_a_ciphertext_into_anothers_place() {
    let exchange = Exchange::new(&mut rng(2));
    assert!(exchange.accepts(|_| (), |_| ()));
    assert!(!exchange.accepts(|_| (), |image| image.replies.swap(1, 2)));
    // With c3 for e0, the answer would hold ĝ^(α·t2).
    let c3 = &exchange.offer.0[2];
    assert!(!exchange.accepts(|_| (), |image| image.replies[0] = c3.clone()));
}

#[test]
fn a_user_cannot_use_two_values_of_w() {
    let exchange = Exchange::new(&mut rng(3));
    let n_squared = KEY.0.public().n_squared();
    let c4 = &exchange.offer.0[3].0;
    let one_more = |image: &mut Image| image.replies[2].0 = &image.replies[2].0 * c4 % &n_squared;
    assert!(!exchange.accepts(|_| (), one_more));
}

#[test]
fn a_user_cannot_multiply_by_zero_or_by_the_group_order() {
    let exchange = Exchange::new(&mut rng(4));
    let order = integer::lift(&-Scalar::ONE) + 1u8;
    for (j, zero) in [(0, BigUint::ZERO), (1, BigUint::ZERO), (2, BigUint::ZERO), (2, order)] {
        assert!(!exchange.accepts(|witness| witness.x[j].0 = zero.clone(), |_| ()), "x{j}");
    }
}

#[test]
fn a_zero_cannot_hide_behind_a_point_that_commits_to_something_else() {
    let exchange = Exchange::new(&mut rng(5));
    let rng = &mut rng(6);
    let statement = exchange.statement();
    let honest = Opening::witness(statement.key, rng);
    let mut zero = honest.clone();
    zero.x[2].0 = BigUint::ZERO;
    let image = Image { points: statement.image(&honest).points, ..statement.image(&zero) };
    let mut proved = statement.prove(image.clone(), &zero, rng);
    proved.invertible = statement.prove(image, &honest, rng).invertible;
    assert_eq!(statement.verify(&proved).err(), Some(Error::Proof));
}

#[test]
fn a_user_cannot_use_a_value_that_could_wrap() {
    let exchange = Exchange::new(&mut rng(7));
    for j in 0..6 {
        let near_half = &KEY.0.public().n.0 >> if j < 3 { 256 } else { 1u32 };
        assert!(!exchange.accepts(|witness| witness.x[j].0 = near_half.clone(), |_| ()), "x{j}");
    }
}

#[test]
fn the_integers_are_those_in_the_ring_commitment() {
    let exchange = Exchange::new(&mut rng(8));
    let key = KEY.0.public();
    let shift =
        |image: &mut Image| image.commitment.0 = &image.commitment.0 * &key.s[3].0 % &key.n.0;
    assert!(!exchange.accepts(|_| (), shift));
}

#[test]
fn noise_of_zero_proves_nothing() {
    let exchange = Exchange::new(&mut rng(9));
    let rng = &mut rng(10);
    let statement = exchange.statement();
    let witness = Opening::witness(statement.key, rng);
    let mut image = statement.image(&witness);
    image.replies[0] = exchange.offer.0[2].clone();
    let mut nonce = Opening::random(statement.key, proof::SLACK, rng);
    nonce.noise[0].0 = BigUint::ZERO;
    let proved = statement.prove_with(image, &witness, &nonce, rng);

    // The equations hold, and only the check on the noise stands in the way.
    let recomputed = statement.nonce(&proved).unwrap();
    assert_eq!(statement.challenge(&proved.image, &recomputed), proved.challenge);
    assert_eq!(statement.verify(&proved).err(), Some(Error::Proof));
}

#[test]
fn a_negative_mask_gives_an_ordinary_key_and_so_no_comparison() {
    let rng = &mut rng(11);
    let exchange = Exchange::new(rng);
    let statement = exchange.statement();
    let key = KEY.0.public();
    let (mut response, mut unmask) = exchange.respond(rng);

    // Lowers u1 from 0 to −2⁶⁰⁰, in the ciphertext, the commitment and the response.
    let mut witness = Opening::witness(key, rng);
    let drop = BigUint::one() << 600u32;
    witness.x[4].0 = BigUint::ZERO;
    let mut image = statement.image(&witness);
    image.replies[1].0 = key.add(&image.replies[1].0, &(&key.n.0 - &drop));
    image.commitment.0 =
        Modulo::new(&key.n.0).divide(&image.commitment.0, &key.s[4].0, &drop).unwrap();
    assert!(KEY.0.plaintext(&image.replies[1].0, rng) > &key.n.0 >> 1u8);
    *response.0 = statement.prove(image, &witness, rng);
    let e = BigUint::from_bytes_be(&response.0.challenge.0);
    response.0.response.x[4].0 -= e * &drop;
    unmask.values = witness.scalars();
    unmask.values[4] = Secret::new(-*integer::reduce(&drop));

    let Exchange { world, query, pending, .. } = exchange;
    let answer = world.tgcs[0].answer(&KEY.0, pending, &response, rng).unwrap();
    let share = query.finish(unmask, answer, world.openers(&world.tgcs[0], &query, &[], rng));
    assert!(query.combine(&world.system, &[share], rng).is_ok());
}

#[test]
fn a_response_is_good_for_one_offer_record_tgc_and_key() {
    let rng = &mut rng(12);
    let exchange = Exchange::new(rng);
    let response = exchange.respond(rng).0;
    let tgc = exchange.tgc();
    let record = exchange.world.validate(exchange.query.record()).unwrap();
    let second = tgc.offer(&KEY.0, &record, rng).1;
    assert_ne!(*second.r_hat[0], *exchange.pending.r_hat[0]);
    assert_eq!(tgc.answer(&KEY.0, second, &response, rng).err(), Some(Error::Proof));

    let holds = |context| Statement { context, ..exchange.statement() }.verify(&response.0);
    assert!(holds(Purpose::Search.context(record.id(), tgc.index)).is_ok());
    assert!(holds(Purpose::Open.context(record.id(), tgc.index)).is_err());
    assert!(holds(Purpose::Search.context(RecordId(Bytes::ZERO), tgc.index)).is_err());
    assert!(
        holds(Purpose::Search.context(record.id(), ShareIndex::all().nth(1).unwrap())).is_err()
    );
}

#[test]
fn the_exchange_of_format_1_gives_both_keys_or_neither() {
    for spoilt in [None, Some(0), Some(1)] {
        let rng = &mut rng(13);
        let Exchange { world, query, .. } = Exchange::new(rng);
        let tgc = &world.tgcs[0];
        let record = world.validate(query.record()).unwrap();
        let (offers, pending) = tgc.offer_both(&KEY.0, &record, rng);
        assert_ne!(*pending.search.r_hat[0], *pending.open.r_hat[0]);
        let (mut responses, unmask) =
            query.respond_both(tgc.index, KEY.0.public(), &offers, rng).unwrap();
        let halves = [&mut responses.search, &mut responses.open];
        spoilt.inspect(|half: &usize| halves[*half].0.image.replies.swap(1, 2));
        let answers = tgc.answer_both(&KEY.0, pending, &responses, rng);
        let keys = answers
            .and_then(|both| query.combine(&world.system, &[query.finish_both(unmask, both)], rng));
        assert_eq!(keys.err(), spoilt.map(|_| Error::Proof));
    }
}

#[test]
fn a_tgc_that_encrypts_oversized_values_learns_nothing_about_the_keyword() {
    let mut exchange = Exchange::new(&mut rng(14));
    let oversized = |bits: u32| Integer(KEY.0.encrypt(&(BigUint::one() << bits), &mut rng(15)));
    exchange.offer.0 = [700, 1000, 700, 700].map(oversized);
    let (response, unmask) = exchange.respond(&mut rng(16));

    // It does read r1' and w,
    let read = |j: usize| {
        let shifted = KEY.0.plaintext(&response.0.image.replies[j].0, &mut rng(17)) >> 700u32;
        *integer::reduce(&(shifted % (BigUint::one() << 300u32)))
    };
    let r1 = read(0);
    let w = read(1);
    assert_eq!((r1, w), (*unmask.values[0], *unmask.values[2]));

    // but their product is not the paper's −u3,
    let guess = exchange.world.system.bases.h_hat(&exchange.query.omega, &Scalar::ONE);
    let blinded = G2Projective::from(exchange.pending.blinded_keyword);
    assert_eq!(guess * *exchange.query.u3, blinded);
    assert_ne!(guess * -(r1 * w), blinded);

    // and with the same record, any other keyword and u3 give the very same bytes.
    exchange.query.omega = exchange.world.omega("flu");
    exchange.query.u3 = Secret::random(&mut rng(18));
    assert_eq!(encoding::encode(&exchange.respond(&mut rng(16)).0), encoding::encode(&response));
}

#[test]
fn an_offer_that_is_no_ciphertext_names_its_tgc() {
    let Exchange { world, query, mut offer, .. } = Exchange::new(&mut rng(19));
    let key = &KEY.0;
    let from = world.tgcs[0].index;
    for bad in [BigUint::ZERO, key.primes[0].0.clone(), key.public().n_squared() + 1u8] {
        offer.0[3].0 = bad;
        let response = query.respond(from, key.public(), &offer, &mut rng(20));
        assert_eq!(response.err(), Some(Error::Share(from)));
    }
}

#[test]
fn an_integer_has_one_encoding_and_a_bounded_length() {
    let decodes = |bytes: &[u8]| {
        encoding::decode::<Integer>(&encoding::encode(&crate::Blob(bytes.to_vec()))).is_ok()
    };
    assert!(decodes(&[0]) && decodes(&[255; 768]));
    assert!(!decodes(&[]) && !decodes(&[0, 1]) && !decodes(&[255; 769]));
}

#[test]
fn a_short_or_even_modulus_and_a_damaged_secret_do_not_decode() {
    let decodes = |change: &dyn Fn(&mut PaillierKey)| {
        let mut key = KEY.0.clone();
        change(&mut key);
        let public = encoding::decode::<PaillierPublicKey>(&encoding::encode(key.public()));
        (public.is_ok(), encoding::decode::<PaillierKey>(&encoding::encode(&key)).is_ok())
    };
    assert_eq!(decodes(&|key| key.public.n.0 += 1u8), (false, false));
    assert_eq!(decodes(&|key| key.public.n.0 = &key.public.n.0 * 257u32), (false, false));
    assert_eq!(decodes(&|key| key.primes[0].0 = BigUint::ZERO), (true, false));
    assert_eq!(decodes(&|key| key.primes.swap(0, 1)), (true, false));
}

/// Proves what can be proved about a key whose modulus is the product of these primes.
fn key_proof_holds(
    primes: &[BigUint],
    change: impl Fn(&mut PaillierPublicKey, &mut [Integer; 6]),
) -> bool {
    let n = primes.iter().product::<BigUint>();
    let rng = &mut rng(21);
    let repeated = |i: usize| primes[..i].contains(&primes[i]);
    let order = (0..primes.len()).map(|i| &primes[i] - u8::from(!repeated(i))).product();
    let t = integer::random_unit(&n, rng);
    let logarithms = [(); 6].map(|()| rng.gen_biguint(64));
    let mut sigma = logarithms.each_ref().map(|log| Integer(t.modpow(log, &n)));
    let s = sigma.each_ref().map(|sigma| Integer(sigma.0.modpow(&key_proof::lcm(), &n)));
    let mut key = PaillierPublicKey { n: Integer(n), t: Integer(t), s };
    change(&mut key, &mut sigma);
    let context = key_proof::context(&Bytes::ZERO, SENDER, &key);
    let proved = ProvedKey::new(context, &key, &order, sigma, &logarithms, rng);
    proved.verify(&Bytes::ZERO, SENDER).is_ok()
}

#[test]
fn a_modulus_or_bases_that_would_leak_are_refused() {
    let [p, q] = [22, 23].map(|seed| primes::random(512, &mut rng(seed)));
    let good = [p.clone(), q.clone()];
    assert!(key_proof_holds(&good, |_, _| ()));
    assert!(!key_proof_holds(&[p.clone(), p.clone(), q.clone()], |_, _| ()));
    assert!(!key_proof_holds(&[p, q, 65_521u32.into()], |_, _| ()));
    // With t = 1 nothing hides the exponents; with −s, their parity shows.
    assert!(!key_proof_holds(&good, |key, _| key.t.0 = BigUint::one()));
    assert!(!key_proof_holds(&good, |key, _| key.s[2].0 = &key.n.0 - &key.s[2].0));
    // With t = 0 every recomputed nonce is 0, whatever the bases are.
    assert!(!key_proof_holds(&good, |key, _| key.t.0 = BigUint::ZERO));
}

#[test]
fn a_key_proof_is_good_for_one_member_in_one_ceremony() {
    let proved = sent(&KEY.1);
    assert_eq!((proved.key(), proved.key().bits()), (KEY.0.public(), ModulusBits::TESTNET));
    assert_eq!(proved.verify(&Bytes::ZERO, SENDER), Ok(()));
    assert_eq!(proved.verify(&Bytes::ZERO, MemberId(2)), Err(Error::Proof));
    assert_eq!(proved.verify(&Bytes([1; 32]), SENDER), Err(Error::Proof));
}
