//! The paper's experiment, as operations that the caller times. Each runs on one thread, and on
//! 1-of-1 keys.

#![allow(clippy::unwrap_used, missing_docs)]

mod projects;

use std::{collections::HashMap, hint::black_box, sync::OnceLock};

use serde::{Serialize, de::DeserializeOwned};

use crate::{
    Bytes, Omega, Rng,
    base::WARM,
    curve::{g, g_hat},
    encoding,
    keygen::MemberId,
    peks::{Bucket, Masks, OwnerSeed},
    project::ReaderCredential,
    quota::{Day, Turn},
    reg::{Credential, UserKey},
    registry::{Point, RegistryEntry, Subject, Table, Tag},
    setup::Generators,
    testing::{Consortium, TestProject, rng},
    trace::Target,
    trapdoor::{
        Query,
        paillier::{ModulusBits, PaillierKey},
    },
};

/// What can be timed, for `n` keywords. Only those that mention `n` depend on it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    /// One `blst` pairing: the unit, `P`.
    Pairing,
    /// The generators, and a table of `n` keywords.
    Setup,
    /// The whole ceremony of a CA and one TGC that is also the tracer, and a user's key.
    KeyGen,
    /// Both sides of a registration.
    Reg,
    /// `n` queries: all the work of both sides for both keys, with every message decoded.
    Trapdoor,
    /// The same, by the Paillier protocol.
    PaillierTrapdoor(ModulusBits),
    /// `n` heads.
    Peks,
    /// One trapdoor against `n` heads, whose points were checked on receipt.
    Test,
    /// Decoding and validating one record.
    RecordValidation,
    /// The same, for a record with a serial.
    CountedValidation,
    /// Both halves of one validated record, with their proofs, in a table of `n` keywords.
    Trace,
    /// As `RecordValidation`, for a record under a project.
    ProjectValidation,
    /// As `Trapdoor`, under a project.
    ProjectTrapdoor,
    /// Decoding and checking `n` applications, and the rows and the note that admit those readers.
    Admit,
    /// A project's new epoch, with the rows and the note for the `n` readers that remain.
    Remove,
}

impl Operation {
    /// The paper's algorithms, in its order.
    pub const PAPER: [Self; 9] = [
        Self::Setup,
        Self::KeyGen,
        Self::Reg,
        Self::Trapdoor,
        Self::PaillierTrapdoor(ModulusBits::TESTNET),
        Self::Peks,
        Self::Test,
        Self::RecordValidation,
        Self::Trace,
    ];

    pub fn name(self) -> String {
        match self {
            Self::PaillierTrapdoor(bits) => format!("Trapdoor (Paillier, {} bits)", bits.get()),
            Self::Peks => "PEKS".into(),
            Self::RecordValidation => "Record-Validation".into(),
            other => format!("{other:?}"),
        }
    }
}

/// One run of an operation. It panics if the result is wrong, so nothing broken is timed.
pub type Run<'a> = Box<dyn FnMut() + 'a>;

/// A consortium and one user, from a fixed seed. The tables of powers are built already, as they
/// are in a node that has run for a while, or early in an upload.
pub struct Bench {
    world: Consortium,
    user: UserKey,
    credential: Credential,
    project: TestProject,
    reader: ReaderCredential,
    masks: Masks,
    paillier: [OnceLock<PaillierKey>; 2],
}

fn sent<T: Serialize + DeserializeOwned>(message: &T) -> T {
    encoding::decode(&encoding::encode(message)).unwrap()
}

fn keyword(i: usize) -> String {
    format!("keyword {i}")
}

impl Default for Bench {
    fn default() -> Self {
        let rng = &mut rng(0);
        let world = Consortium::new(1, 1, rng);
        let (user, credential) = world.user(rng);
        let masks = Masks::new(&world.system, None);
        let project = world.project(rng);
        let reader = project.admit(world.system.chain, &user);
        let paillier = Default::default();
        let bench = Self { world, user, credential, project, reader, masks, paillier };
        [Operation::Trapdoor, Operation::Peks].into_iter().for_each(|op| bench.prepare(op, WARM)());
        bench
    }
}

impl Bench {
    /// The length of a record, encoded.
    pub fn record_bytes(&self) -> usize {
        encoding::encode(self.query(0, &mut rng(1)).record()).len()
    }

    /// Does all that comes before `operation`, for `n` keywords (at least one).
    pub fn prepare(&self, operation: Operation, n: usize) -> Run<'_> {
        let world = &self.world;
        let n = n.max(1);
        let mut rng = rng(2);
        let system = &world.system;
        let chain = world.system.chain;
        let owner = OwnerSeed::random(&mut rng);
        let head = move |i| owner.peks_under(system, &self.omega(i), Bucket(0), &self.masks).0;
        match operation {
            Operation::Pairing => Box::new(|| _ = black_box(blstrs::pairing(&g(), &g_hat()))),
            Operation::Setup => Box::new(move || {
                black_box((Generators::new(), self.keyword_table(n, &mut rng)));
            }),
            Operation::KeyGen => Box::new(move || {
                black_box((Consortium::new(1, 1, &mut rng), self.user.point()));
            }),
            Operation::Reg => Box::new(move || {
                let application = sent(&self.user.apply(chain, &Bytes::ZERO, &mut rng));
                let point = application.verify(chain, &Bytes::ZERO).unwrap();
                black_box(Table::of_users(chain).entry(&point, "name", &mut rng));
                let issued = world.ca.issue(world.epoch_key.epoch(), &point).unwrap();
                self.user.accept(&sent(&issued), &world.epoch_key).unwrap();
            }),
            Operation::Trapdoor => {
                Box::new(move || (0..n).for_each(|i| self.trapdoor(i, None, None, &mut rng)))
            }
            Operation::ProjectTrapdoor => Box::new(move || {
                (0..n).for_each(|i| self.trapdoor(i, Some(&self.reader), None, &mut rng));
            }),
            Operation::PaillierTrapdoor(bits) => {
                let key =
                    self.paillier[usize::from(bits == ModulusBits::TESTNET)].get_or_init(|| {
                        PaillierKey::generate(bits, &Bytes::ZERO, MemberId(1), &mut rng).0
                    });
                Box::new(move || (0..n).for_each(|i| self.trapdoor(i, None, Some(key), &mut rng)))
            }
            Operation::Peks => Box::new(move || drop(black_box(Vec::from_iter((0..n).map(&head))))),
            Operation::Test => {
                let heads: Vec<_> = (0..n).map(|i| head(i).check().unwrap()).collect();
                let trapdoor = world.keys(&keyword(0), &mut rng).trapdoor;
                Box::new(move || assert_eq!(heads.iter().flat_map(|h| trapdoor.test(h)).count(), 1))
            }
            Operation::RecordValidation
            | Operation::CountedValidation
            | Operation::ProjectValidation => {
                let turn = (operation == Operation::CountedValidation)
                    .then_some(Turn { day: Day(1), slot: 1 });
                let reader = (operation == Operation::ProjectValidation).then_some(&self.reader);
                let query =
                    Query::under(system, &self.credential, reader, self.omega(0), turn, &mut rng);
                let bytes = encoding::encode(query.record());
                Box::new(move || _ = world.validate(&encoding::decode(&bytes).unwrap()).unwrap())
            }
            Operation::Trace => self.trace(n, rng),
            Operation::Admit => self.admit(n, rng),
            Operation::Remove => self.remove(n, rng),
        }
    }

    fn omega(&self, i: usize) -> Omega {
        self.world.omega(&keyword(i))
    }

    fn query(&self, i: usize, rng: &mut impl Rng) -> Query {
        Query::new(&self.world.system, &self.credential, self.omega(i), rng)
    }

    fn keyword_table(&self, n: usize, rng: &mut impl Rng) -> HashMap<Tag, RegistryEntry> {
        let table = Table::of_keywords(&self.world.ca.registry_key());
        let entry = |i| table.entry(&Point::of_keyword(&self.omega(i)), &keyword(i), rng);
        (0..n).map(entry).map(|entry| (entry.tag, entry)).collect()
    }

    fn trapdoor(
        &self,
        i: usize,
        reader: Option<&ReaderCredential>,
        paillier: Option<&PaillierKey>,
        rng: &mut impl Rng,
    ) {
        let query =
            Query::under(&self.world.system, &self.credential, reader, self.omega(i), None, rng);
        let tgc = &self.world.tgcs[0];
        let record = self.world.validate(&sent(query.record())).unwrap();
        let share = match paillier {
            None => query.unblind(tgc.index, sent(&tgc.issue(&record, rng))),
            Some(key) => {
                let (offer, pending) = tgc.offer(key, &record, rng);
                let (response, unmask) =
                    query.respond(tgc.index, key.public(), &sent(&offer), rng).unwrap();
                let answer = sent(&tgc.answer(key, pending, &sent(&response), rng).unwrap());
                query.finish(unmask, answer, self.world.openers(tgc, &query, &[], rng))
            }
        };
        query.combine(&self.world.system, &[share], rng).unwrap();
    }

    fn trace<'a>(&'a self, n: usize, mut rng: impl Rng + 'a) -> Run<'a> {
        let system = &self.world.system;
        let tracer = &self.world.tracers[0];
        let record = self.world.validate(self.query(n - 1, &mut rng).record()).unwrap();
        let mut rows = self.keyword_table(n, &mut rng);
        let user = Table::of_users(system.chain).entry(&self.user.point(), "name", &mut rng);
        rows.insert(user.tag, user);
        let halves = [
            (Subject::Identity, Table::of_users(system.chain), "name".to_owned()),
            (Subject::Keyword, Table::of_keywords(tracer.registry_key()), keyword(n - 1)),
        ];
        Box::new(move || {
            for (subject, table, text) in &halves {
                let target =
                    Target { system, request: Bytes::ZERO, record: &record, subject: *subject };
                let share = target.check(&sent(&tracer.share(&target, &mut rng).unwrap())).unwrap();
                let point = target.combine(&[share]).unwrap();
                assert!(table.open(&rows[&table.tag(&point)], &point).unwrap().text == *text);
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_operation_runs_and_passes_its_own_check() {
        let bench = Bench::default();
        use Operation::*;
        let others =
            [Pairing, CountedValidation, ProjectValidation, ProjectTrapdoor, Admit, Remove];
        let all = [&others[..], &Operation::PAPER].concat();
        all.into_iter().for_each(|operation| bench.prepare(operation, 1)());
        assert_eq!(bench.record_bytes(), 1 + 97 + 8 * 49 + 7 * 33);
    }
}
