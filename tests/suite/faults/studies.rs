//! Owners, stewards and readers in the soak, with a history and rules of their own.

mod desk;
mod history;
mod owner;
mod plaintext;
mod reader;
mod staff;
mod table;

use std::{
    collections::BTreeSet,
    panic::resume_unwind,
    path::PathBuf,
    sync::{Arc, Mutex, atomic::Ordering},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use rand::{Rng, SeedableRng, rngs::StdRng, seq::SliceRandom};

use self::{
    desk::{Closed, Desk},
    history::Case,
    plaintext::Hospital,
    reader::{OUTSIDER, READERS},
    staff::{Scene, Staff},
};
use super::{rig::Rig, setting};
use crate::harness::{Net, block_on};

const CASES: &str = "Cases that the rules for studies were put to";

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Event {
    NewProject,
    Admission,
    Removal,
    End,
    Expiry,
    Withdrawal,
    Feeds,
    OptOut,
    /// The feed's command is killed, and the patient opts out before it is run again.
    OptOutAmidAFeed,
    LostHome,
}

impl Event {
    pub(super) const ALL: [Self; 10] = [
        Self::NewProject,
        Self::Admission,
        Self::Removal,
        Self::End,
        Self::Expiry,
        Self::Withdrawal,
        Self::Feeds,
        Self::OptOut,
        Self::OptOutAmidAFeed,
        Self::LostHome,
    ];

    /// Whether a reader can read before it, and not after it.
    fn ends_access(self) -> bool {
        matches!(self, Self::Removal | Self::End | Self::Expiry | Self::LostHome)
    }
}

pub(super) struct Studies {
    desk: Arc<Desk>,
    staff: Arc<Mutex<Staff>>,
    /// The readers who keep asking, through every later round.
    readers: Option<JoinHandle<()>>,
    performance: Option<JoinHandle<Scene>>,
    played: BTreeSet<Event>,
}

/// Each with its role.
fn participants() -> impl Iterator<Item = (&'static str, &'static str)> {
    let owners = Hospital::ALL.map(|it| ("owner", it.name()));
    owners.into_iter().chain(READERS.into_iter().chain([OUTSIDER]).map(|it| ("user", it.0)))
}

/// It passes a thread's panic on.
#[track_caller]
fn wait_for<T>(rig: &mut Rig, what: &str, thread: JoinHandle<T>) -> T {
    rig.until(what, |_| thread.is_finished());
    thread.join().unwrap_or_else(|panic| resume_unwind(panic))
}

impl Studies {
    /// Allows projects, and has the owners and readers join.
    pub(super) fn new(rig: &mut Rig) -> Self {
        let term = rig.agree("--projects allowed");
        rig.enters(term);
        participants().for_each(|(role, name)| rig.join(role, name));
        rig.note("the studies' clock starts");
        Self::start(rig.net.path(""), rig.rng.r#gen())
    }

    fn start(homes: PathBuf, seed: u64) -> Self {
        let desk = Arc::new(Desk::new(homes));
        let staff = Staff::new(desk.clone(), StdRng::seed_from_u64(seed));
        let readers = thread::spawn({
            let desk = desk.clone();
            move || desk.keep_reading()
        });
        Self {
            desk,
            staff: Arc::new(staff.into()),
            readers: Some(readers),
            performance: None,
            played: BTreeSet::new(),
        }
    }

    fn spawn<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Staff) -> T + Send + 'static,
    ) -> JoinHandle<T> {
        let staff = self.staff.clone();
        thread::spawn(move || work(&mut staff.lock().unwrap()))
    }

    /// Sets an event going. The round's faults are to follow at once.
    pub(super) fn begin(&mut self, rig: &mut Rig, event: Event) {
        self.played.insert(event);
        // How many choices an event makes depends on its timing.
        let rng = StdRng::seed_from_u64(rig.rng.r#gen());
        let preparation = self.spawn(move |staff| {
            staff.rng = rng;
            staff.prepare(event)
        });
        let scene = wait_for(rig, "the studies are prepared", preparation);
        rig.note(format!("{scene:?}"));
        self.desk.is_amid_faults.store(true, Ordering::Relaxed);
        self.performance = Some(self.spawn(move |staff| staff.perform(scene)));
    }

    /// Once the faults have ended, it lets the event finish, and has its readers and owner look.
    pub(super) fn end(&mut self, rig: &mut Rig) {
        self.desk.is_amid_faults.store(false, Ordering::Relaxed);
        let scene = wait_for(rig, "the event is carried out", self.performance.take().unwrap());
        rig.recovers();
        wait_for(rig, "the event is reviewed", self.spawn(move |staff| staff.review(scene)));
    }

    /// After an event of any kind.
    pub(super) fn end_round(&self) {
        // An idle home could otherwise sleep until all the members that it knows have left.
        for hospital in Hospital::ALL {
            block_on(self.desk.network(hospital.name()).status());
        }
        self.check();
    }

    /// While the nodes still run.
    pub(super) fn finish(&mut self, rig: &mut Rig) {
        wait_for(rig, "every study is reviewed", self.spawn(Staff::review_everything));
        self.desk.is_closed.store(true, Ordering::Relaxed);
        let readers = self.readers.take().unwrap();
        rig.until("the readers have stopped", |_| readers.is_finished());
        assert!(readers.join().is_err_and(|it| it.is::<Closed>()), "a reader panicked");
        self.check();
    }

    /// Nothing later bears on what has been told so far, so each reading is checked only once.
    fn check(&self) {
        assert!(self.readers.iter().all(|it| !it.is_finished()), "a reader panicked");
        let history = {
            let history = &mut self.desk.log().history;
            let whole = history.clone();
            history.readings.clear();
            history.inventories.clear();
            whole
        };
        let cases = history.check().unwrap_or_else(|finding| {
            eprintln!("--- the work on {:?}", finding.study);
            history.work_on(finding.study).for_each(|work| eprintln!("{work:?}"));
            panic!("{:?}, as this shows:\n{}", finding.breach, finding.evidence)
        });
        cases.into_iter().for_each(|case| self.desk.count(CASES, case));
    }

    /// Prints the tally, and fails if an error gave no way on or a rule was never tried.
    pub(super) fn report(self) {
        let log = self.desk.log();
        for (heading, counts) in &log.counts {
            let each = Vec::from_iter(counts.iter().map(|(what, count)| format!("{count} {what}")));
            println!("{heading}: {}", each.join(", "));
        }
        assert!(log.unadvised.is_empty(), "these had no step to follow: {:#?}", log.unadvised);
        if self.played.len() == Event::ALL.len() {
            for case in Case::CERTAIN.map(|case| format!("{case:?}")) {
                assert!(log.counts[CASES].contains_key(&case), "the run had no {case}");
            }
        }
    }
}

impl Drop for Studies {
    fn drop(&mut self) {
        self.desk.is_closed.store(true, Ordering::Relaxed);
        if thread::panicking() {
            let notes = Vec::from(self.desk.log().notes.clone());
            eprintln!("--- the studies' latest notes, by their own clock\n{}", notes.join("\n"));
        }
    }
}

#[test]
#[ignore = "it takes a minute, and the soak plays the same events"]
fn studies_keep_their_rules_on_one_sound_node() {
    let net = Net::new(1);
    net.allow_projects("allowed");
    participants().for_each(|(role, name)| net.join(role, name));
    let seed = setting("TRACEDOOR_SEED").unwrap_or_else(rand::random);
    println!("TRACEDOOR_SEED={seed}");
    let mut studies = Studies::start(net.path(""), seed);
    let length = Duration::from_secs(setting("TRACEDOOR_SOAK_SECONDS").unwrap_or(0));
    let began = Instant::now();
    while studies.played.is_empty() || began.elapsed() < length {
        let mut deck = Event::ALL;
        deck.shuffle(&mut studies.staff.lock().unwrap().rng);
        for event in deck {
            studies.played.insert(event);
            let scene = studies.staff.lock().unwrap().prepare(event);
            studies.desk.is_amid_faults.store(true, Ordering::Relaxed);
            let performance = studies.spawn(move |staff| staff.perform(scene));
            // As long as a short round, in which commands are killed and further feeds follow.
            thread::sleep(Duration::from_secs(4));
            studies.desk.is_amid_faults.store(false, Ordering::Relaxed);
            let scene = performance.join().unwrap();
            studies.staff.lock().unwrap().review(scene);
            studies.check();
        }
    }
    studies.staff.lock().unwrap().review_everything();
    studies.check();
    studies.report();
}
