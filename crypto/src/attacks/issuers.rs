//! An issuer tries to learn who made a record, from whether a user accepts a crafted credential.

use super::*;
use crate::{
    encoding,
    issuer::Issuer,
    quota::{Day, Turn},
    reg::{Epoch, EpochKey, IssuedCredential, UserKey},
};

/// Two users, and the serial `(Q, S)` of a record that the first has made.
fn suspects(world: &Consortium, rng: &mut impl Rng) -> ([UserKey; 2], [G1Affine; 2]) {
    let (maker, credential) = world.user(rng);
    let turn = Turn { day: Day(20_000), slot: 3 };
    let query = Query::in_turn(&world.system, &credential, world.omega("hiv"), Some(turn), rng);
    let (_, s) = query.record().serial().unwrap().unpack().unwrap();
    ([maker, world.user(rng).0], [turn.base(world.system.chain), s])
}

/// `a = Q, b = Q^y, c = (Q·S^y)^x`: a credential exactly for the user with `S = Q^x_u`. The issuer
/// cannot prove `log_g Q`, so it tries no proof, and then the proof of an `honest` credential.
fn crafted(
    Issuer { x, y }: &Issuer,
    [q, s]: [G1Affine; 2],
    honest: &IssuedCredential,
) -> [IssuedCredential; 2] {
    let [b, c] = [q * **y, (s * **y + q) * **x].map(|point| Bytes(point.to_compressed()));
    let bare = IssuedCredential { a: q.to_compressed().into(), b, c };
    let mut borrowed = bare.clone();
    borrowed.a.proof = honest.a.proof.clone();
    [bare, borrowed]
}

#[test]
fn the_ca_cannot_test_who_made_a_serial_with_a_crafted_credential() {
    let (world, mut rng) = world(40);
    let (users, serial) = suspects(&world, &mut rng);
    let epoch = Epoch(1);
    let honest = world.ca.epoch(epoch, None, true).issue(&users[0].point()).unwrap();
    let crafted = crafted(&world.ca.issuer(epoch, None), serial, &honest);
    let outcomes = |issued, key: &EpochKey| users.each_ref().map(|it| it.accept(issued, key).err());

    // Without proofs the attack works: the record's maker goes on, and the other user does not.
    assert_eq!(outcomes(&crafted[0], &world.ca.epoch_key(epoch)), [None, Some(Error::Credential)]);

    let key = world.ca.proved_epoch_key(epoch);
    for issued in &crafted {
        assert_eq!(outcomes(issued, &key), [Some(Error::Proof), Some(Error::Proof)]);
    }
    assert_eq!(outcomes(&honest, &key), [None, Some(Error::Credential)]);
}

#[test]
fn a_steward_cannot_test_who_made_a_serial_with_a_crafted_credential() {
    let (world, mut rng) = world(41);
    let chain = world.system.chain;
    let (users, serial) = suspects(&world, &mut rng);
    let project = world.project(&mut rng);
    let epoch = &project.epoch;
    let rows = project.steward.admit(epoch, &[users[0].as_reader(chain, project.id)]).unwrap();
    let issuer = project.steward.issuer(epoch.epoch(), epoch.nonce);
    for issued in crafted(&issuer, serial, &rows[0].credential) {
        let key = &epoch.key.unpack().unwrap();
        let is_valid = |user: &UserKey| user.check_signature(&issued, key).unwrap().is_some();
        assert_eq!(users.each_ref().map(is_valid), [true, false]);
        for user in &users {
            let accepted =
                user.accept_as_reader(chain, project.id, project.steward_id, epoch, &issued);
            assert_eq!(accepted.err(), Some(Error::Proof));
        }
    }
}

#[test]
fn no_credential_is_accepted_under_a_key_with_a_false_proof() {
    let (world, mut rng) = world(42);
    let chain = world.system.chain;
    let user = UserKey::random(&mut rng);
    let mut key = world.ca.proved_epoch_key(Epoch(1));
    let issued = world.ca.epoch(Epoch(1), None, true).issue(&user.point()).unwrap();
    assert!(user.accept(&issued, &key).is_ok());
    key.y.proof = world.ca.proved_epoch_key(Epoch(2)).y.proof;
    assert_eq!(user.accept(&issued, &key).err(), Some(Error::Proof));
    assert_eq!(world.ca.epoch_key(Epoch(1)).verify(), Err(Error::Proof));

    let project = world.project(&mut rng);
    let mut epoch = project.epoch.clone();
    let rows = project.steward.admit(&epoch, &[user.as_reader(chain, project.id)]).unwrap();
    epoch.proof = project.steward.begin(Epoch::FIRST, &mut rng).proof;
    let accepted =
        user.accept_as_reader(chain, project.id, project.steward_id, &epoch, &rows[0].credential);
    assert_eq!(accepted.err(), Some(Error::Proof));
}

#[test]
fn proofs_are_made_again_alike_and_never_share_a_nonce() {
    let (world, mut rng) = world(43);
    let ca = &world.ca;
    let [one, other] = [(); 2].map(|()| UserKey::random(&mut rng).point());
    assert_eq!(
        ca.epoch(Epoch(1), None, true).issue(&one),
        ca.epoch(Epoch(1), None, true).issue(&one)
    );
    assert_ne!(
        ca.epoch(Epoch(1), None, true).issue(&one),
        ca.epoch(Epoch(1), None, true).issue(&other)
    );
    assert_eq!(ca.proved_epoch_key(Epoch(1)), ca.proved_epoch_key(Epoch(1)));

    let nonces = |epoch| {
        let Issuer { x, y } = ca.issuer(epoch, None);
        let proof = ca.proved_epoch_key(epoch).y.proof.unwrap();
        [(0, x), (1, y)].map(|(i, secret)| *proof.responses[i] - *proof.challenge * *secret)
    };
    let [first, second] = [Epoch(1), Epoch(2)].map(nonces);
    assert!(first[0] != first[1] && first[0] != second[0]);
}

#[test]
fn keys_and_credentials_without_proofs_keep_their_bytes() {
    let (world, mut rng) = world(44);
    let point = UserKey::random(&mut rng).point();
    let bare = (world.ca.epoch_key(Epoch(1)), world.ca.issue(Epoch(1), &point).unwrap());
    let (key, issued) = &bare;
    let [x, y] = [*key.x, *key.y].map(|point| Bytes(point.to_compressed()));
    let released = (1u32, x, y, Bytes(*issued.a), issued.b, issued.c);
    assert_eq!(encoding::encode(&bare), encoding::encode(&released));

    let proved = (
        world.ca.proved_epoch_key(Epoch(1)),
        world.ca.epoch(Epoch(1), None, true).issue(&point).unwrap(),
    );
    for pair in [bare, proved] {
        assert_eq!(encoding::decode(&encoding::encode(&pair)).as_ref(), Ok(&pair));
        let json = serde_json::to_string(&pair).unwrap();
        assert_eq!(serde_json::from_str::<(EpochKey, IssuedCredential)>(&json).unwrap(), pair);
    }
}
