//! The rules of projects, on a ledger with real credentials.

mod collections;
mod limits;
mod records;
mod setting;
mod stewards;

use tracedoor_config::ProjectPolicy::{self, Allowed, Required};
use tracedoor_crypto::{
    Blob,
    peks::{OwnerId, OwnerSeed},
    project::{ProjectId, Reader, Steward},
    trapdoor::Query,
};

use super::{amendments::Consortium, *};

const DAY: u64 = 24 * 60 * 60 * 1000;
/// When a project or a collection ends, unless a test moves that.
const END: u64 = 10 * DAY;

fn at(millis: u64) -> Timestamp {
    Timestamp::from_millis(millis)
}

fn id_of(key: &SigningKey) -> OwnerId {
    OwnerId(key.verifying_key().0)
}

/// An enrolled owner's secrets.
struct Hospital {
    key: SigningKey,
    seed: OwnerSeed,
}

impl Hospital {
    fn with(key: SigningKey) -> Self {
        Self { key, seed: OwnerSeed::random(&mut OsRng) }
    }

    /// Each has the same name as every other.
    fn enrol(ledger: &mut Ledger) -> Self {
        let hospital = Self::with(new_key());
        ledger.commit(&[&WORLD.signed(0, WORLD.owner(&hospital.key))]);
        hospital
    }

    fn id(&self) -> OwnerId {
        id_of(&self.key)
    }

    fn steward(&self) -> Steward {
        Steward::new(genesis().chain(), self.id(), &self.seed)
    }

    fn signs<B: Body>(&self, body: B) -> Entry
    where
        Entry: From<Signed<B>>,
    {
        signed_with(&self.key, body)
    }

    fn project(&self) -> Project {
        Project {
            id: None,
            sequence: 0,
            previous: None,
            steward: self.id(),
            name: "Sepsis".parse().unwrap(),
            purpose: "a study".into(),
            ends: at(END),
            ended: false,
            epoch: self.steward().begin(Epoch::FIRST, &mut OsRng),
            carried: CarryOver::default(),
        }
    }

    /// The entry that ends an epoch of so many readers.
    fn next_epoch(&self, project: &Project, readers: u32) -> Project {
        let epoch = self.steward().begin(project.epoch.epoch().next(), &mut OsRng);
        let carried = CarryOver { of: readers, ..CarryOver::default() };
        Project { epoch, carried, ..project.revised() }
    }

    /// Admits `users` to a roll of `before` readers.
    fn readers(&self, project: &Project, before: u32, users: &[&UserKey]) -> NewReaders {
        let readers = Vec::from_iter(users.iter().map(|user| reader(user, project.project())));
        NewReaders {
            project: project.project(),
            steward: self.id(),
            key: *project.epoch.key(),
            rows: self.steward().admit(&project.epoch, &readers).unwrap(),
            roll: RollMark { length: before + users.len() as u32, hash: random() },
            note: Blob::default(),
        }
    }

    /// A record that names the project `named`, with this steward's credential under `project`.
    fn record_under(&self, named: ProjectId, project: &Project) -> Entry {
        let user = new_user_key();
        let issued = &self.readers(project, 0, &[&user]).rows[0].credential;
        let reader =
            user.accept_as_reader(genesis().chain(), named, self.id(), &project.epoch, issued);
        let from_ca = WORLD.ca().issue(Epoch::FIRST, &user.point()).unwrap();
        let credential = user.accept(&from_ca, genesis().first_epoch_key()).unwrap();
        let system = genesis().system();
        let reader = Some(&reader.unwrap());
        let query = Query::under(system, &credential, reader, WORLD.omega("flu"), None, &mut OsRng);
        query.record().clone().into()
    }

    fn collection(&self, project: ProjectId, generation: u32) -> (SigningKey, Collection) {
        let (key, _) = self.seed.collection(genesis().chain(), project, generation);
        let id = id_of(&key);
        (key, Collection { project, owner: self.id(), id, generation, sequence: 0, until: at(END) })
    }

    fn contributes(&self, own: &SigningKey, collection: Collection) -> Entry {
        collection.sign_both(genesis().chain(), &self.key, own).into()
    }

    fn withdraws(&self, own: &SigningKey) -> Entry {
        self.signs(Withdrawal { owner: self.id(), collection: id_of(own) })
    }
}

fn new_user_key() -> UserKey {
    UserKey::random(&mut OsRng)
}

fn reader(user: &UserKey, project: ProjectId) -> Reader {
    let chain = genesis().chain();
    let row = WORLD.user(user, "a name").registry;
    let application = user.apply_to(chain, project, &row, &mut OsRng).unwrap();
    application.verify(chain, project, &row).unwrap().0
}

/// A consortium that allows projects, and one project.
struct Study {
    it: Consortium,
    steward: Hospital,
    /// Its latest entry.
    project: Project,
}

impl Study {
    fn new() -> Self {
        let mut it = Consortium::new();
        it.set_projects(Allowed);
        let steward = Hospital::enrol(&mut it.ledger);
        let project = steward.project();
        it.ledger.commit(&[&steward.signs(project.clone())]);
        Self { it, steward, project }
    }

    fn id(&self) -> ProjectId {
        self.project.project()
    }

    fn ledger(&self) -> &Ledger {
        &self.it.ledger
    }

    fn state(&self) -> &MemoryState {
        self.it.ledger.audit.state()
    }

    fn commit(&mut self, entry: Entry) -> Entry {
        self.it.ledger.commit(&[&entry]);
        entry
    }

    fn enrol(&mut self) -> Hospital {
        Hospital::enrol(&mut self.it.ledger)
    }

    fn revoke(&mut self, owner: OwnerId) {
        self.commit(WORLD.signed(0, OwnerRevoked { owner }));
    }

    fn revise(&mut self, next: Project) -> Entry {
        self.project = next.clone();
        self.commit(self.steward.signs(next))
    }

    fn end(&mut self) {
        self.revise(Project { ended: true, ..self.project.revised() });
    }

    fn record(&self) -> Entry {
        self.steward.record_under(self.id(), &self.project)
    }

    /// A new owner, the key of its collection, and that collection's entry.
    fn contributor(&mut self) -> (Hospital, SigningKey, Collection) {
        let hospital = self.enrol();
        let (own, collection) = hospital.collection(self.id(), 0);
        self.commit(hospital.contributes(&own, collection.clone()));
        (hospital, own, collection)
    }

    fn upload(&mut self, key: &SigningKey, sequence: u64) -> SegmentId {
        SegmentId(self.commit(WORLD.segment(key, sequence).into()).id().0)
    }

    /// The catalogue, which must say of the project what the state says.
    fn catalogue(&self) -> Catalogue {
        let catalogue = self.ledger().catalogue();
        assert_eq!(catalogue.project(self.id()), self.state().project(self.id()).unwrap().as_ref());
        catalogue
    }
}

impl Ledger {
    /// A ledger with every kind of entry that projects add, and a record under one.
    pub(super) fn of_projects() -> Self {
        let mut study = Study::new();
        let (hospital, own, _) = study.contributor();
        study.commit(study.steward.signs(study.steward.readers(
            &study.project,
            0,
            &[&new_user_key()],
        )));
        study.commit(study.record());
        study.commit(hospital.withdraws(&own));
        study.it.ledger
    }
}
