//! Attacks on projects: passing as a reader without being one.

mod keys;
mod stewards;

use rand::rngs::StdRng;

use super::*;
use crate::{
    encoding,
    project::{ProjectId, ProjectKey, ReaderCredential, ReaderShowing, SecondShowing},
    quota::{Day, Turn},
    reg::{Epoch, UserKey},
    testing::TestProject,
};

/// A project with one reader.
struct Study {
    world: Consortium,
    project: TestProject,
    user: UserKey,
    credential: Credential,
    reader: ReaderCredential,
    rng: StdRng,
}

impl Study {
    fn new(seed: u64) -> Self {
        let mut rng = rng(seed);
        let world = Consortium::new(2, 3, &mut rng);
        let project = world.project(&mut rng);
        let (user, credential) = world.user(&mut rng);
        let reader = project.admit(world.system.chain, &user);
        Self { world, project, user, credential, reader, rng }
    }

    fn query(&mut self, keyword: &str, turn: Option<Turn>) -> Query {
        let Self { world, credential, reader, rng, .. } = self;
        Query::under(&world.system, credential, Some(reader), world.omega(keyword), turn, rng)
    }

    /// What the honest prover makes of the CA's credential and this second showing.
    fn record(&mut self, (second, kappa): (SecondShowing, Secret<Scalar>)) -> Record {
        let Self { world, credential, rng, .. } = self;
        let u3 = Secret::random(rng);
        let (mut elements, mut witness) =
            Elements::new(&world.system, credential, &world.omega("hiv"), &u3, rng);
        elements.project = Some(second);
        witness[6] = kappa;
        elements.prove(&world.system, &world.epoch_key, &witness, rng)
    }

    /// Why a record and a request are refused that claim the project's key and show `second`.
    fn refusals(&mut self, mut second: (SecondShowing, Secret<Scalar>)) -> [Option<Error>; 2] {
        let key = self.project.epoch.key;
        second.0.key = key.unpack().unwrap();
        let record = self.record(second.clone());
        let Self { world, credential, rng, .. } = self;
        let chain = world.system.chain;
        let showing = ReaderShowing::with(chain, credential, second, &Bytes::ZERO, rng);
        let verified = showing.verify(chain, &world.epoch_key, &key, &Bytes::ZERO);
        [world.validate(&record).err(), verified.err()]
    }

    fn refusals_of(&mut self, reader: &ReaderCredential) -> [Option<Error>; 2] {
        let second = SecondShowing::new(reader, &mut self.rng);
        self.refusals(second)
    }
}

fn both(error: Error) -> [Option<Error>; 2] {
    [Some(error.clone()), Some(error)]
}

#[test]
fn a_readers_record_names_its_project_and_survives_both_encodings() {
    let mut study = Study::new(50);
    assert_eq!(study.refusals_of(&study.reader.clone()), [None, None]);
    for turn in [None, Some(Turn { day: Day(1), slot: 2 })] {
        let record = study.query("sepsis", turn).record().clone();
        assert_eq!(encoding::decode(&encoding::encode(&record)).as_ref(), Ok(&record));
        let json = serde_json::to_string(&record).unwrap();
        assert_eq!(serde_json::from_str::<Record>(&json).unwrap(), record);
        let valid = study.world.validate(&record).unwrap();
        assert_eq!(valid.project(), Some(study.project.id));
        assert_eq!(valid.project_key(), Some(study.project.epoch.key()));
    }
}

#[test]
fn two_users_cannot_combine_ones_registration_with_the_others_admission() {
    let mut study = Study::new(51);
    let admitted = study.credential.clone();
    study.credential = study.world.user(&mut study.rng).1;
    let reader = study.reader.clone();
    assert_eq!(study.refusals_of(&reader), both(Error::Proof));

    // Nor with the admitted user's secret, so that the record would trace to one who has been revoked.
    study.credential.x_u = admitted.x_u;
    assert_eq!(study.refusals_of(&reader), both(Error::Proof));
}

#[test]
fn a_credential_of_an_earlier_epoch_or_another_project_is_refused() {
    let mut study = Study::new(52);
    let chain = study.world.system.chain;
    let elsewhere = study.world.project(&mut study.rng).admit(chain, &study.user);
    let elsewhere = ReaderCredential { project: study.project.id, ..elsewhere };
    assert_eq!(study.refusals_of(&elsewhere), both(Error::ProjectCredential));

    // The first is another attempt at the same epoch, after one that was sent and never committed.
    for epoch in [Epoch::FIRST, Epoch(1)] {
        study.project.epoch = study.project.steward.begin(epoch, &mut study.rng);
        assert_eq!(study.refusals_of(&study.reader.clone()), both(Error::ProjectCredential));
    }
}

#[test]
fn the_ca_cannot_add_a_reader() {
    let mut study = Study::new(53);
    let Credential { key, sigma, .. } = study.credential.clone();
    let own = ReaderCredential { project: study.project.id, key, sigma };
    assert_eq!(study.refusals_of(&own), both(Error::ProjectCredential));

    // Under the CA's own key the record is sound. It then shows a key that the ledger does not have.
    study.reader = own;
    let query = study.query("hiv", None);
    let claimed = study.world.validate(query.record()).unwrap().project_key().copied();
    assert_eq!(claimed, Some(ProjectKey::pack(&study.world.epoch_key)));
}

/// `b̃ = ã^(−1/x_u)` satisfies the proof's equation with `κ = 0`, and takes no credential.
fn forged(x_u: &Secret<Scalar>, a: G1Projective) -> Blinded {
    Blinded { a: a.into(), b: (a * -*x_u.inverse()).into(), c: g() }
}

#[test]
fn a_user_with_kappa_zero_is_stopped_by_the_second_showings_separate_check() {
    let mut study = Study::new(54);
    let (mut second, _) = SecondShowing::new(&study.reader, &mut study.rng);
    second.blinded = forged(&study.user.0, g().into());
    let zero = Secret::new(Scalar::ZERO);
    assert_eq!(study.refusals((second.clone(), zero.clone())), both(Error::ProjectCredential));

    let one = G1Affine::identity();
    second.blinded = Blinded { a: one, b: one, c: one };
    assert_eq!(study.refusals((second, zero)), both(Error::Point));
}

#[test]
fn a_fault_in_one_showing_cannot_be_made_up_for_in_the_other() {
    let mut study = Study::new(55);
    // A steward who is no user copies the CA's key, and forges two showings whose faults cancel out.
    let ca = &study.world.epoch_key;
    let x_u = Secret::random(&mut study.rng);
    let first = forged(&x_u, g().into());
    let blinded = forged(&x_u, -G1Projective::from(g()));
    let unweighted = [first, blinded].map(|it| [(it.a, *ca.y), (-it.b, g_hat())]);
    assert!(Pairing::product(unweighted.concat()).is_one());
    let second = SecondShowing { project: study.project.id, key: ca.clone(), blinded };
    assert_eq!(second.check_with(&first, ca), Err(Error::Credential));
}

#[test]
fn a_records_project_cannot_be_relabelled_removed_or_added() {
    let mut study = Study::new(56);
    let record = study.query("sepsis", None).record().clone();
    let changes: [fn(&mut Record); 4] = [
        |record| record.project.as_mut().unwrap().id = ProjectId(Bytes::ZERO),
        |record| record.project.as_mut().unwrap().key.epoch = Epoch(1),
        |record| record.project = None,
        // This leaves every commitment as it was, and would mint a record in its maker's name.
        |record| {
            let part = record.project.as_mut().unwrap();
            let c: G1Affine = part.credential[2].unpack().unwrap();
            part.credential[2] = Bytes((-c).to_compressed());
            part.response.0 = -part.response.0;
        },
    ];
    for (n, change) in changes.into_iter().enumerate() {
        let mut changed = record.clone();
        change(&mut changed);
        assert_eq!(study.world.validate(&changed).err(), Some(Error::Proof), "change {n}");
        assert_ne!(changed.id(), record.id(), "change {n}");
    }
    let pool = study.world.query("sepsis", &mut study.rng).record().clone();
    let added = Record { project: record.project, ..pool };
    assert_eq!(study.world.validate(&added).err(), Some(Error::Proof));
}

#[test]
fn a_readers_showing_is_good_for_one_request_project_and_pair_of_epochs() {
    let Study { world, project, credential, reader, mut rng, .. } = Study::new(57);
    let chain = world.system.chain;
    let request = Bytes::random(&mut rng);
    let showing = ReaderShowing::new(chain, &credential, &reader, &request, &mut rng);
    let verify = |showing: &ReaderShowing, request| {
        showing.verify(chain, &world.epoch_key, project.epoch.key(), request).err()
    };
    assert_eq!(verify(&showing, &request), None);
    assert_eq!(verify(&showing, &Bytes::ZERO), Some(Error::Proof));
    for (changed, error) in [
        (ReaderShowing { project: ProjectId(Bytes::ZERO), ..showing.clone() }, Error::Proof),
        (ReaderShowing { epoch: Epoch(1), ..showing.clone() }, Error::Credential),
        (ReaderShowing { project_epoch: Epoch(1), ..showing.clone() }, Error::ProjectCredential),
    ] {
        assert_eq!(verify(&changed, &request), Some(error));
    }
}
