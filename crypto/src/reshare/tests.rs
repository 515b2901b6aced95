use rand::rngs::StdRng;

use super::*;
use crate::{
    Bytes,
    reg::Epoch,
    registry::{Point, Subject},
    testing::{Consortium, rng},
    trace::Target,
};

fn index(position: usize) -> ShareIndex {
    ShareIndex::all().nth(position).unwrap()
}

fn dealer(position: usize) -> MemberId {
    MemberId(position as u16)
}

/// One key of `from`, on its way to `holders` new members.
struct Move<'a> {
    from: &'a Consortium,
    resharing: Resharing,
    keys: Vec<EnvelopeKey>,
}

impl<'a> Move<'a> {
    fn new(from: &'a Consortium, key: Key, threshold: u16, holders: u16, rng: &mut StdRng) -> Self {
        let keys: Vec<_> = (0..holders).map(|_| EnvelopeKey::random(rng)).collect();
        let recipients = (100..).map(MemberId).zip(keys.iter().map(EnvelopeKey::public)).collect();
        let system = from.system.clone();
        let amendment = Bytes::random(rng);
        Self { from, resharing: Resharing { system, amendment, key, threshold, recipients }, keys }
    }

    fn secrets(&self, i: usize) -> RoleKeys {
        let Consortium { ca, tgcs, tracers, .. } = self.from;
        RoleKeys {
            ca: Some(ca.clone()),
            tgc: Some(tgcs[i].clone()),
            tracer: Some(tracers[i].clone()),
        }
    }

    fn deal(&self, i: usize, rng: &mut StdRng) -> Dealing {
        self.resharing.deal(dealer(i), &self.secrets(i), rng).unwrap()
    }

    fn open(&self, i: usize, dealing: &Dealing, j: usize) -> Result<SubShare, Error> {
        self.resharing.open(dealer(i), dealing, self.resharing.recipients[j].0, &self.keys[j])
    }

    /// Each next holder's secrets, with `sharing` brought up to date.
    fn finish(&self, dealers: &[usize], sharing: &mut Sharing, rng: &mut StdRng) -> Vec<RoleKeys> {
        let dealt: Vec<_> = dealers.iter().map(|&i| (i, self.deal(i, rng))).collect();
        assert!(dealt.iter().all(|(i, dealing)| self.resharing.admits(index(*i), dealing)));
        let public: Vec<_> =
            dealt.iter().map(|(i, d)| (index(*i), d.commitments.clone())).collect();
        self.resharing.publish(&public, sharing).unwrap();
        let install = |j: usize| {
            let open =
                |(i, dealing): &(usize, Dealing)| (index(*i), self.open(*i, dealing, j).unwrap());
            let mut keys = RoleKeys { ca: Some(CaKey::random(rng)), ..RoleKeys::default() };
            let me = self.resharing.recipients[j].0;
            let counted = Vec::from_iter(dealt.iter().map(open));
            self.resharing.install(me, &counted, &mut keys).unwrap();
            keys
        };
        (0..self.keys.len()).map(install).collect()
    }
}

/// The same consortium, with both keys dealt again.
fn next(from: &Consortium, dealers: &[usize], k: u16, n: u16, rng: &mut StdRng) -> Consortium {
    let mut sharing = from.system.params.sharing();
    let tgcs = Move::new(from, Key::Tgc, k, n, rng).finish(dealers, &mut sharing, rng);
    let tracers = Move::new(from, Key::Tracer, k, n, rng).finish(dealers, &mut sharing, rng);
    Consortium {
        system: from.system.shared_as(&sharing),
        ca: from.ca.clone(),
        epoch_key: from.epoch_key.clone(),
        tgcs: tgcs.into_iter().flat_map(|keys| keys.tgc).collect(),
        tracers: tracers.into_iter().flat_map(|keys| keys.tracer).collect(),
    }
}

#[test]
fn later_holders_issue_keys_and_open_records_from_before() {
    let rng = &mut rng(1);
    let first = Consortium::new(2, 3, rng);
    let query = first.query("sepsis", rng);
    let record = first.validate(query.record()).unwrap();
    let second = next(&first, &[2, 0], 3, 5, rng);
    let third = next(&second, &[4, 1, 3], 1, 2, rng);

    for later in [second, third] {
        let system = &later.system;
        let k = later.system.params.alpha.threshold();
        assert_eq!(system.params.alpha.key, first.system.params.alpha.key);
        assert!(query.combine(system, &later.shares(&query, rng)[1..=k], rng).is_ok());
        let target =
            Target { system, request: Bytes::ZERO, record: &record, subject: Subject::Keyword };
        let good = |key: &TracerKey| target.check(&key.share(&target, rng).unwrap()).unwrap();
        let shares: Vec<_> = later.tracers[1..=k].iter().map(good).collect();
        assert_eq!(target.combine(&shares), Ok(Point::of_keyword(&first.omega("sepsis"))));
    }
}

#[test]
fn shares_of_two_terms_make_no_key() {
    let rng = &mut rng(2);
    let old = Consortium::new(2, 3, rng);
    let new = next(&old, &[0, 1], 2, 3, rng);
    let query = old.query("sepsis", rng);
    let mixed = [old.shares(&query, rng).remove(0), new.shares(&query, rng).remove(1)];
    assert_eq!(query.combine(&new.system, &mixed, rng).err(), Some(Error::Share(index(0))));
    assert_eq!(query.combine(&old.system, &mixed, rng).err(), Some(Error::Share(index(1))));

    let sharing = new.system.params.sharing();
    assert!(new.tgcs[0].fits(&sharing, index(0)) && !old.tgcs[0].fits(&sharing, index(0)));
    assert!(new.tracers[0].fits(&sharing, index(0)) && !old.tracers[0].fits(&sharing, index(0)));
}

#[test]
fn a_dealer_must_deal_its_own_share_under_exactly_the_next_threshold() {
    let rng = &mut rng(3);
    let from = Consortium::new(2, 3, rng);
    for key in [Key::Tgc, Key::Tracer] {
        let moving = Move::new(&from, key, 2, 3, rng);
        let honest = moving.deal(0, rng);
        let admits = |d: &_| moving.resharing.admits(index(0), d);
        assert!(admits(&honest));
        assert!(!admits(&moving.deal(1, rng)));
        for threshold in [1, 3] {
            let other = Resharing { threshold, ..moving.resharing.clone() };
            assert!(!admits(&other.deal(dealer(0), &moving.secrets(0), rng).unwrap()));
        }
        let changes: [fn(&mut Dealing); 3] = [
            |d| drop(d.envelopes.pop()),
            |d| drop(d.commitments.polynomials.pop()),
            |d| d.commitments.registry = d.commitments.registry.xor(Some(Bytes::ZERO)),
        ];
        for change in changes {
            let mut changed = honest.clone();
            change(&mut changed);
            assert!(!admits(&changed));
        }
    }
}

#[test]
fn a_sub_share_off_the_committed_polynomial_is_refused_by_its_recipient_alone() {
    let rng = &mut rng(4);
    let from = Consortium::new(2, 3, rng);
    for key in [Key::Tgc, Key::Tracer] {
        let moving = Move::new(&from, key, 2, 3, rng);
        let mut dealing = moving.deal(0, rng);
        dealing.cheat(1, &moving.deal(0, rng));
        let refusals = [0, 1, 2].map(|j| moving.open(0, &dealing, j).err());
        assert_eq!(refusals, [None, Some(Error::Proof), None]);
    }
}

#[test]
fn false_exponents_and_a_false_registry_key_are_refused() {
    let rng = &mut rng(5);
    let from = Consortium::new(2, 3, rng);
    let moving = Move::new(&from, Key::Tgc, 2, 3, rng);
    let mut secrets = moving.secrets(0);
    secrets.tgc.as_mut().unwrap().t[3] = Secret::random(rng);
    let dealing = moving.resharing.deal(dealer(0), &secrets, rng).unwrap();
    assert!(moving.resharing.admits(index(0), &dealing));
    assert_eq!(moving.open(0, &dealing, 0).err(), Some(Error::Proof));

    let moving = Move::new(&from, Key::Tracer, 2, 3, rng);
    secrets.tracer.as_mut().unwrap().registry = RegistryKey(SecretKey::random(rng));
    let mut dealing = moving.resharing.deal(dealer(0), &secrets, rng).unwrap();
    dealing.commitments.registry = moving.deal(1, rng).commitments.registry;
    assert_eq!(moving.open(0, &dealing, 0).err(), Some(Error::Proof));
}

#[test]
fn an_envelope_opens_for_one_amendment_dealer_and_recipient() {
    let rng = &mut rng(6);
    let from = Consortium::new(2, 3, rng);
    let moving = Move::new(&from, Key::Tgc, 2, 3, rng);
    let dealing = moving.deal(0, rng);
    let me = moving.resharing.recipients[0].0;
    let opens = |resharing: &Resharing, dealer, recipient| {
        resharing.open(dealer, &dealing, recipient, &moving.keys[0]).is_ok()
    };
    assert!(opens(&moving.resharing, dealer(0), me));
    assert!(!opens(&moving.resharing, dealer(1), me));
    assert!(!opens(
        &Resharing { amendment: Bytes::ZERO, ..moving.resharing.clone() },
        dealer(0),
        me
    ));
    let mut renamed = moving.resharing.clone();
    renamed.recipients[0].0 = MemberId(7);
    assert!(!opens(&renamed, dealer(0), MemberId(7)));
}

#[test]
fn an_unusable_envelope_key_holds_up_only_its_owner() {
    let rng = &mut rng(7);
    let from = Consortium::new(2, 3, rng);
    let mut moving = Move::new(&from, Key::Tgc, 2, 3, rng);
    moving.resharing.recipients[0].1 = EnvelopePublicKey(Bytes::ZERO);
    let dealing = moving.deal(0, rng);
    assert_eq!([0, 1].map(|j| moving.open(0, &dealing, j).is_ok()), [false, true]);
}

#[test]
fn a_share_of_zero_leaves_a_sharing_that_still_decodes() {
    let rng = &mut rng(8);
    let from = Consortium::new(1, 1, rng);
    let moving = Move::new(&from, Key::Tgc, 2, 2, rng);
    let mut commitments = moving.deal(0, rng).commitments;
    // f(1) = a_0 + a_1 = 0
    commitments.polynomials[0][1] = Checked(-*commitments.polynomials[0][0]);
    let mut sharing = from.system.params.sharing();
    moving.resharing.publish(&[(index(0), commitments)], &mut sharing).unwrap();
    assert!(sharing.continues(&from.system.params.sharing()));
    assert_eq!(crate::encoding::decode(&crate::encoding::encode(&sharing)), Ok(sharing));
}

#[test]
fn the_key_that_stands_for_a_share_of_zero_is_neither_dealt_nor_dealt_to() {
    let rng = &mut rng(11);
    let from = Consortium::new(1, 1, rng);
    let mut moving = Move::new(&from, Key::Tgc, 2, 2, rng);
    let mut dealing = moving.deal(0, rng);
    let mut sharing = from.system.params.sharing();

    // a_0 + a_1 = h1, which whoever follows the handover would read as zero.
    let mut steered = dealing.commitments.clone();
    let a_1 = G1Projective::from(*GENERATORS.h1) - *steered.polynomials[0][0];
    steered.polynomials[0][1] = Checked(a_1.into());
    let published = moving.resharing.publish(&[(index(0), steered)], &mut sharing.clone());
    assert_eq!(published, Err(Error::Proof));

    sharing.alpha.shares[0] = encodable(G1Projective::identity());
    moving.resharing.system = from.system.shared_as(&sharing);
    dealing.commitments.polynomials[0][0] = encodable(G1Projective::identity());
    assert!(!moving.resharing.admits(index(0), &dealing));
}

#[test]
fn a_sharing_continues_another_only_with_its_keys_and_true_shares_of_them() {
    let rng = &mut rng(10);
    let first = Consortium::new(2, 3, rng);
    let before = first.system.params.sharing();
    let other = Consortium::new(2, 3, rng).system.params.sharing();
    let parts: [fn(&mut Sharing) -> &mut SharedKey; 3] =
        [|it| &mut it.alpha, |it| &mut it.y_keyword, |it| &mut it.y_identity];
    for (k, n) in [(1, 2), (2, 4), (3, 3)] {
        let after = next(&first, &[0, 2], k, n, rng).system.params.sharing();
        assert!(after.continues(&before));
        for part in parts {
            let passes = |change: &dyn Fn(&mut SharedKey)| {
                let mut changed = after.clone();
                change(part(&mut changed));
                changed.continues(&before)
            };
            assert!(!passes(&|key| *key = part(&mut other.clone()).clone()));
            assert!(!passes(&|key| key.threshold -= 1));
            assert!((0..n.into()).all(|j: usize| !passes(&|key| key.shares[j] = Checked(g()))));
        }
    }
}

#[test]
fn a_successor_has_the_tables_and_every_note_but_cannot_issue_as_the_former_ca() {
    let rng = &mut rng(9);
    let mut consortium = Consortium::new(1, 1, rng);
    let founder = consortium.ca.clone();
    let mut notes = Vec::new();
    for n in 0..2u8 {
        notes.push(consortium.ca.seal_note(&n, rng));
        let sharing = &mut consortium.system.params.sharing();
        let next = Move::new(&consortium, Key::Ca, 1, 1, rng).finish(&[0], sharing, rng).remove(0);
        let stored = serde_json::to_string(&next.ca).unwrap();
        consortium.ca = serde_json::from_str(&stored).unwrap();
    }
    let ca = &consortium.ca;
    assert_eq!(Vec::from_iter(notes.iter().map(|note| ca.open_note(note))), [Ok(0u8), Ok(1)]);
    assert_eq!(ca.vocabulary_key().hash(), founder.vocabulary_key().hash());
    assert_eq!(ca.registry_key().0.expose(), founder.registry_key().0.expose());
    assert_ne!(ca.epoch_key(Epoch(1)), founder.epoch_key(Epoch(1)));
    assert_eq!(founder.open_note::<u8>(&ca.seal_note(&0u8, rng)), Err(Error::Decryption));
}
