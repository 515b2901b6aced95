//! Chooses the changes of each event, and the readings that try it afterwards.
//!
//! Few studies are open at a time, and those that ended earlier are withdrawn from, so that an event
//! costs the same late in a run as early.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use rand::{
    Rng,
    rngs::StdRng,
    seq::{IteratorRandom, SliceRandom},
};

use super::{
    Event,
    desk::Desk,
    history::{Change, Keys, Reader, Study, facts},
    owner::Mishap,
    plaintext::{Concept, Hospital, Input, Patient, Question},
    reader::{OUTSIDER, READERS, Request},
    table::{CHANGES, Table},
};

const FEWEST_OPEN: usize = 2;
const MOST_OPEN: usize = 3;
const MOST_OPTED_OUT: usize = 3;
const SEARCH: Request = Request::Search(Concept::Celecoxib, Keys::Kept);

struct Project {
    steward: Hospital,
    is_open: bool,
    readers: BTreeSet<Reader>,
    tables: BTreeMap<Hospital, Table>,
}

/// Whom an event is about.
#[derive(Debug, Clone, Copy)]
pub(super) struct Scene {
    event: Event,
    study: Study,
    hospital: Hospital,
    reader: Reader,
}

pub(super) struct Staff {
    desk: Arc<Desk>,
    pub(super) rng: StdRng,
    /// By study.
    projects: Vec<Project>,
    /// Oldest first.
    opted_out: VecDeque<Patient>,
}

impl Staff {
    pub(super) fn new(desk: Arc<Desk>, rng: StdRng) -> Self {
        Self { desk, rng, projects: Vec::new(), opted_out: VecDeque::new() }
    }

    /// Before the faults, it does what the event depends on.
    pub(super) fn prepare(&mut self, event: Event) -> Scene {
        self.withdraw_from_ended();
        while self.studies(true).len() < FEWEST_OPEN {
            self.create();
        }
        let open = self.studies(true);
        if event == Event::NewProject && open.len() == MOST_OPEN {
            self.end(Change::End, open[0]);
        }
        let study = *self.studies(true).choose(&mut self.rng).unwrap();
        let hospital = match event {
            Event::LostHome => self.projects[study.0].steward,
            _ => *Hospital::ALL.choose(&mut self.rng).unwrap(),
        };
        if !self.projects[study.0].tables.contains_key(&hospital) {
            self.feed(study, hospital, None);
        }
        let readers = self.projects[study.0].readers.len();
        let reader = match event {
            Event::Admission if readers == READERS.len() => {
                let reader = self.a_reader(study);
                self.remove(study, reader);
                reader
            }
            Event::Admission => self.a_stranger(study),
            Event::Removal | Event::LostHome if readers == 1 => {
                let reader = self.a_stranger(study);
                self.admit(study, reader);
                reader
            }
            _ => self.a_reader(study),
        };
        if event.ends_access() {
            // So that it has a kept key, a saved key and a match to try afterwards.
            self.desk.read(reader, study, SEARCH);
            self.desk.read(reader, study, Request::Search(Concept::Celecoxib, Keys::Saved));
        }
        if self.opted_out.len() == MOST_OPTED_OUT {
            let patient = self.opted_out.pop_front().unwrap();
            self.make(patient.0, Change::UndoOptOut(patient));
        }
        Scene { event, study, hospital, reader }
    }

    /// The event, and then feeds for as long as the faults last.
    pub(super) fn perform(&mut self, mut scene: Scene) -> Scene {
        let Scene { event, study, hospital, reader } = scene;
        // The first faults come within half a second, and that of the whole network within three more.
        self.desk.rest(Duration::from_millis(self.rng.gen_range(0..2500)));
        match event {
            Event::NewProject => scene.study = self.create(),
            Event::Admission => self.admit(study, reader),
            Event::Removal => self.remove(study, reader),
            Event::End => self.end(Change::End, study),
            Event::Expiry => self.end(Change::Expire, study),
            Event::Withdrawal => self.withdraw(study, hospital),
            Event::Feeds => {
                self.studies(true).into_iter().for_each(|it| self.feed(it, hospital, None))
            }
            Event::OptOut => {
                let patient = self.a_patient(hospital);
                self.opt_out(patient);
                self.desk.try_to_read(reader, study, SEARCH);
                self.feed(study, hospital, Some(patient));
            }
            Event::OptOutAmidAFeed => {
                let patient = self.a_patient(hospital);
                let input = self.next_input(study, hospital, Some(patient));
                let mishap = Mishap::Abandoned(self.lifetime());
                self.desk.make(hospital, Change::Feed(study, input), Some(mishap));
                self.opt_out(patient);
            }
            Event::LostHome => {
                self.desk.reduce_to_its_keys(hospital);
                let patient = self.opted_out.iter().copied().find(|it| it.0 == hospital);
                self.feed(study, hospital, patient);
                self.remove(study, reader);
            }
        }
        self.desk.try_to_read(reader, scene.study, Request::random(&mut self.rng));
        // A later feed could hide what an abandoned one has brought back.
        while event != Event::OptOutAmidAFeed && self.is_amid_faults() {
            let study = *self.studies(true).choose(&mut self.rng).unwrap();
            let hospital = *Hospital::ALL.choose(&mut self.rng).unwrap();
            self.feed(study, hospital, None);
            self.desk.rest(Duration::from_millis(self.rng.gen_range(0..1500)));
        }
        scene
    }

    /// Once all the nodes are level.
    pub(super) fn review(&mut self, Scene { event, study, hospital, reader }: Scene) {
        if event.ends_access() {
            self.desk.read(reader, study, SEARCH);
            self.desk.read(reader, study, Request::Search(Concept::Celecoxib, Keys::Saved));
            self.desk.read(reader, study, Request::DownloadAgain);
        }
        if event == Event::NewProject {
            self.desk.read(OUTSIDER, study, Request::random(&mut self.rng));
            self.desk.read(OUTSIDER, study, Request::SearchThePool(Concept::Celecoxib));
        }
        self.desk.take_inventory(hospital);
        if self.projects[study.0].is_open {
            self.review_study(study);
        }
        if event == Event::OptOutAmidAFeed {
            self.projects[study.0].tables.get_mut(&hospital).unwrap().needs_whole = true;
            self.feed(study, hospital, None);
        }
    }

    pub(super) fn review_everything(&mut self) {
        Hospital::ALL.into_iter().for_each(|hospital| self.desk.take_inventory(hospital));
        for study in self.studies(true) {
            let reader = self.a_reader(study);
            self.desk.read(reader, study, Request::Ask(Question::default(), Keys::Kept));
            for concept in Concept::ALL {
                self.desk.read(reader, study, Request::Search(concept, Keys::Kept));
            }
        }
    }

    fn review_study(&mut self, study: Study) {
        let reader = self.a_reader(study);
        self.desk.read(reader, study, Request::question(&mut self.rng));
        self.desk.read(reader, study, Request::search(&mut self.rng));
    }

    // Choices.

    fn is_amid_faults(&self) -> bool {
        self.desk.is_amid_faults.load(Ordering::Relaxed)
    }

    fn studies(&self, are_open: bool) -> Vec<Study> {
        let all = (0..self.projects.len()).map(Study);
        all.filter(|study| self.projects[study.0].is_open == are_open).collect()
    }

    fn a_reader(&mut self, study: Study) -> Reader {
        *self.projects[study.0].readers.iter().choose(&mut self.rng).unwrap()
    }

    fn a_stranger(&mut self, study: Study) -> Reader {
        let readers = &self.projects[study.0].readers;
        READERS.into_iter().filter(|it| !readers.contains(it)).choose(&mut self.rng).unwrap()
    }

    fn a_patient(&mut self, hospital: Hospital) -> Patient {
        hospital.patients().filter(|it| !self.opted_out.contains(it)).choose(&mut self.rng).unwrap()
    }

    /// Of a command that is killed. It is spread widely, since builds and machines differ in speed.
    fn lifetime(&mut self) -> Duration {
        Duration::from_secs_f32(0.05 * 25f32.powf(self.rng.r#gen()))
    }

    fn mishap(&mut self, by: Hospital, change: &Change) -> Option<Mishap> {
        let can_be_killed =
            !matches!(change, Change::Create(_) | Change::Expire(_) | Change::UndoOptOut(_));
        if can_be_killed && self.is_amid_faults() && self.rng.gen_ratio(1, 3) {
            return Some(Mishap::Killed(self.lifetime()));
        }
        let Change::Feed(study, input) = change else { return None };
        let now = self.desk.now();
        let bounds = self.desk.log().history.bounds(*study, &(now..now));
        // With fewer, nothing might refuse these mistakes.
        let stored = facts(&bounds.must).filter(|it| it.patient.0 == by).count();
        match self.rng.gen_range(0..8) {
            _ if stored < 2 * (CHANGES + 1) => None,
            0 | 1 if !input.is_whole => Some(Mishap::DeltaAsWhole),
            2 => Some(Mishap::ProjectNotNamed),
            _ => None,
        }
    }

    // Changes.

    fn make(&mut self, by: Hospital, change: Change) {
        let mishap = self.mishap(by, &change);
        self.desk.make(by, change, mishap);
    }

    fn create(&mut self) -> Study {
        let study = Study(self.projects.len());
        let steward = *Hospital::ALL.choose(&mut self.rng).unwrap();
        self.make(steward, Change::Create(study));
        let project =
            Project { steward, is_open: true, readers: BTreeSet::new(), tables: BTreeMap::new() };
        self.projects.push(project);
        for _ in 0..2 {
            let reader = self.a_stranger(study);
            self.admit(study, reader);
        }
        self.feed(study, steward, None);
        study
    }

    fn admit(&mut self, study: Study, reader: Reader) {
        self.projects[study.0].readers.insert(reader);
        self.make(self.projects[study.0].steward, Change::Admit(study, reader));
    }

    fn remove(&mut self, study: Study, reader: Reader) {
        self.projects[study.0].readers.remove(&reader);
        self.make(self.projects[study.0].steward, Change::Remove(study, reader));
    }

    fn end(&mut self, how: fn(Study) -> Change, study: Study) {
        self.projects[study.0].is_open = false;
        self.make(self.projects[study.0].steward, how(study));
        self.desk.log().ended.insert(study);
    }

    fn withdraw(&mut self, study: Study, hospital: Hospital) {
        self.projects[study.0].tables.remove(&hospital);
        self.make(hospital, Change::Withdraw(study));
    }

    /// One ended study keeps its documents, for opt-outs to reach.
    fn withdraw_from_ended(&mut self) {
        for study in self.studies(false).into_iter().rev().skip(1) {
            let hospitals = Vec::from_iter(self.projects[study.0].tables.keys().copied());
            hospitals.into_iter().for_each(|hospital| self.withdraw(study, hospital));
        }
    }

    fn next_input(&mut self, study: Study, hospital: Hospital, holding: Option<Patient>) -> Input {
        let tables = &mut self.projects[study.0].tables;
        let table = tables.entry(hospital).or_insert_with(|| Table::new(hospital));
        let input = table.next_input(holding, &mut self.rng);
        if input.has_people {
            table.known = hospital.patients().filter(|it| !self.opted_out.contains(it)).collect();
        }
        input
    }

    fn feed(&mut self, study: Study, hospital: Hospital, holding: Option<Patient>) {
        let input = self.next_input(study, hospital, holding);
        self.make(hospital, Change::Feed(study, input));
    }

    fn opt_out(&mut self, patient: Patient) {
        self.opted_out.push_back(patient);
        for table in self.projects.iter_mut().flat_map(|it| it.tables.values_mut()) {
            table.known.remove(&patient);
        }
        self.make(patient.0, Change::OptOut(patient));
    }
}
