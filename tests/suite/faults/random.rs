//! Faults at random, several at once, among amendments, erasures and mishaps, with operators who
//! follow the advice. Given more time, this is the soak.

mod faults;
mod tally;

use std::time::{Duration, Instant};

use rand::{Rng, seq::SliceRandom};
use tracedoor_client::{Role, Term};

use self::{faults::During, tally::Tally};
use super::{
    events::{Glutton, Mending, Mishap, Succession},
    history::{Document, Probe},
    load::Pace,
    rig::Rig,
    setting,
    studies::{self, Studies},
};

/// A quota that the load never uses up.
const AMPLE: &str = "--quota 1000000";

/// A shorter run, such as the default, has none of the slow events unless they are named.
const LONG: u64 = 60;

/// What happens as a round's faults begin.
#[derive(Debug, Clone, Copy)]
enum Event {
    Nothing,
    Refresh,
    NewPeriods,
    Move(Role),
    TightQuota,
    Erasure,
    ErasureAnd(Mending),
    Members(Succession),
    Cancellation,
    Mishap(Mishap),
    Study(studies::Event),
}

struct Soak {
    rig: Rig,
    tally: Tally,
    /// How long the rounds go on, in seconds.
    seconds: u64,
    /// There are always that many members, or one more.
    founders: usize,
    /// One of these words is in the name of each event that is played.
    named: Option<Vec<String>>,
    glutton: Option<Glutton>,
    studies: Option<Studies>,
    /// The last tight one. A day's turns stay spent, so each must be larger.
    quota: u32,
}

impl Soak {
    fn plays(&self, event: Event) -> bool {
        let name = format!("{event:?}").to_lowercase();
        let is_slow = matches!(
            event,
            Event::Members(_) | Event::Cancellation | Event::Mishap(_) | Event::Study(_)
        );
        match &self.named {
            Some(words) => words.iter().any(|word| name.contains(word)),
            None => !is_slow || self.seconds >= LONG,
        }
    }

    /// Every event, in any order. Each term makes every later start slower, so a longer run has
    /// more rounds between its amendments.
    fn deck(&mut self) -> Vec<Event> {
        let mut deck = vec![Event::Refresh, Event::NewPeriods, Event::TightQuota];
        deck.extend(Role::ALL.map(Event::Move));
        let mendings = [Mending::Damaged, Mending::DamagedWithOldFile, Mending::Wiped];
        deck.extend(mendings.map(Event::ErasureAnd));
        deck.extend(Succession::ALL.map(Event::Members));
        deck.push(Event::Cancellation);
        deck.extend(Mishap::ALL.map(Event::Mishap));
        deck.extend(studies::Event::ALL.map(Event::Study));
        for _ in 0..=self.seconds / 1200 {
            deck.extend([Event::Erasure, Event::Nothing, Event::Nothing, Event::Nothing]);
        }
        deck.retain(|event| self.plays(*event));
        assert!(!deck.is_empty(), "TRACEDOOR_SOAK_EVENTS names no event");
        deck.shuffle(&mut self.rig.rng);
        deck
    }

    /// Another length than the present one. Each period makes every later search slower, so a run
    /// has about sixty at most.
    fn new_periods(&mut self) -> String {
        let least = (self.seconds / 90).max(6);
        let now = self.rig.status().policy.key_period;
        let lengths = Vec::from_iter((least..2 * least).filter(|it| Some(*it as u32) != now));
        format!("--key-period {}s", lengths.choose(&mut self.rig.rng).unwrap())
    }

    /// In one round of three, a mishap of one machine comes on top of whatever else happens.
    fn overlap(&mut self) {
        let mut mishaps = Vec::from(Mishap::ALL);
        mishaps.retain(|it| *it != Mishap::SeveralRestored && self.plays(Event::Mishap(*it)));
        let rig = &mut self.rig;
        let has_room =
            rig.troubled.is_empty() && rig.members().iter().all(|it| rig.all().contains(it));
        if let Some(&mishap) = mishaps.choose(&mut rig.rng)
            && has_room
            && rig.rng.gen_ratio(1, 3)
            && rig.suffer(mishap)
        {
            self.tally.add("Mishaps on top of another event", format!("{mishap:?}"));
        }
    }

    fn faults(&mut self, during: During) {
        if matches!(during, During::Load | During::Amendment(_)) {
            self.overlap();
        }
        faults::round(&mut self.rig, during, &mut self.tally);
        let healed = Instant::now();
        self.rig.load.want_service();
        if !self.rig.troubled.is_empty() {
            self.rig
                .tend_until("status finds nothing stopped", |rig| rig.status().can_do_everything());
            self.rig.probe();
        }
        self.rig.tend_until("clients are served", |rig| rig.load.is_served());
        self.tally.recoveries.push(healed.elapsed());
        self.rig.settle();
        self.tally.rounds += 1;
    }

    fn amend(&mut self, changes: &str) {
        let term = self.rig.network.terms().term().next();
        let id = self.rig.agree_on(changes);
        self.rig.pursue(id, changes);
        self.faults(During::Amendment(term));
    }

    fn change_members(&mut self, succession: Succession) {
        if succession == Succession::Removed && self.rig.members().len() == self.founders {
            self.change_members(Succession::Added);
        }
        let may_grow = self.rig.members().len() == self.founders;
        let turnover = self.rig.begin_turnover(succession, may_grow);
        self.amend(&turnover.changes);
        self.rig.end_turnover(turnover);
    }

    fn cancel(&mut self) {
        let term = self.rig.network.terms().term().next();
        self.rig.agree_in_vain();
        self.faults(During::Amendment(term));
        self.rig.forgets_its_envelopes();
    }

    /// The load's user is refused too, so it is served again only once the quota is lifted.
    fn tighten_the_quota(&mut self) {
        let Self { rig, tally, glutton, quota, .. } = self;
        let glutton = glutton.get_or_insert_with(|| Glutton::join(rig));
        *quota += rig.rng.gen_range(2..6);
        let term = rig.agree(&format!("--quota {quota}"));
        rig.enters(term);
        let keys = glutton.gorge(rig, |rig| {
            faults::round(rig, During::Scarcity, tally);
            rig.settle();
        });
        tally.helpings.push(keys);
        tally.rounds += 1;
        rig.recovers();
        let lifted = *[AMPLE, "--quota none"].choose(&mut rig.rng).unwrap();
        self.amend(lifted);
    }

    fn erase(&mut self, mending: Option<Mending>) {
        self.rig.doom();
        let during = mending.map_or(During::Load, |mending| {
            self.rig.erases();
            let server = *self.rig.with_role(Role::Cs).choose(&mut self.rig.rng).unwrap();
            self.rig.mend(server, mending);
            During::Mending(server)
        });
        self.faults(during);
        self.rig.erases();
        self.rig.look_for_remains();
    }

    fn study(&mut self, event: studies::Event) {
        let mut studies = self.studies.take().unwrap_or_else(|| Studies::new(&mut self.rig));
        studies.begin(&mut self.rig, event);
        self.faults(During::Study);
        studies.end(&mut self.rig);
        self.studies = Some(studies);
    }

    fn play(&mut self, event: Event) {
        self.tally.add("Events", format!("{event:?}"));
        self.rig.note(format!("=== {event:?}"));
        if self.plays(Event::Mishap(Mishap::DiskRolledBack)) {
            self.rig.copy_a_disk_at_times();
        }
        let ca = self.rig.with_role(Role::Ca);
        match event {
            Event::Nothing => self.faults(During::Load),
            Event::Refresh => self.amend("--refresh"),
            Event::NewPeriods => {
                let changes = self.new_periods();
                self.amend(&changes);
            }
            Event::Move(role) => {
                let changes = self.rig.moving(role);
                self.amend(&changes);
            }
            Event::TightQuota => self.tighten_the_quota(),
            Event::Erasure => self.erase(None),
            Event::ErasureAnd(mending) => self.erase(Some(mending)),
            Event::Members(succession) => self.change_members(succession),
            Event::Cancellation => self.cancel(),
            Event::Mishap(mishap) => {
                assert!(self.rig.suffer(mishap));
                self.faults(During::Load);
            }
            Event::Study(event) => self.study(event),
        }
        self.rig.recovers();
        self.studies.iter().for_each(Studies::end_round);
        if self.rig.with_role(Role::Ca) != ca || matches!(event, Event::Mishap(_)) {
            self.rig.admits_a_user();
            self.tally.add("Users who joined and searched, after", format!("{event:?}"));
        }
    }
}

#[test]
fn nothing_is_lost_under_random_faults() {
    let size = setting("TRACEDOOR_SOAK_NODES").unwrap_or(4) as usize;
    let seconds = setting("TRACEDOOR_SOAK_SECONDS").unwrap_or(5);
    let mut rig = Rig::with_power_and_store(size);
    let length = Duration::from_secs(seconds);
    println!("{}", rig.seed());
    rig.patience += length / 4;
    rig.enters(Term::FIRST);
    rig.load.pace = Pace::Heavy;
    rig.load.start();
    let named = std::env::var("TRACEDOOR_SOAK_EVENTS").ok();
    let named = named.map(|words| words.split(',').map(|it| it.trim().to_lowercase()).collect());
    let mut soak = Soak {
        rig,
        tally: Tally::default(),
        seconds,
        founders: size,
        named,
        glutton: None,
        studies: None,
        quota: 0,
    };
    let began = Instant::now();
    let mut deck = Vec::new();

    let policy = format!("{} {AMPLE}", soak.new_periods());
    soak.amend(&policy);
    soak.rig.recovers();
    // Once a rule is known to be broken, more rounds would only bury it in the logs.
    let has_failed = |rig: &Rig| rig.witness.history.probes.iter().any(Probe::passed_in_vain);
    while began.elapsed() < length && !has_failed(&soak.rig) {
        match deck.pop() {
            Some(event) => soak.play(event),
            None => deck = soak.deck(),
        }
    }

    let Soak { mut rig, tally, mut studies, .. } = soak;
    let lasted = began.elapsed();
    studies.iter_mut().for_each(|studies| studies.finish(&mut rig));
    let history = rig.finish();
    let copies = rig.copies(&rig.with_role(Role::Cs));
    let first = history.told.places[&Document(0)];
    let names = [first.to_string(), history.segments[&first].folder.clone()];
    assert!(names.iter().all(|it| copies.contains(it)), "a step could remove a copy unnoticed");
    tally.print(&rig, &history, lasted);
    studies.into_iter().for_each(Studies::report);
    if seconds > LONG {
        rig.all().into_iter().for_each(|node| _ = rig.machines[node].run("node check").ok());
        assert!(history.told.searches.iter().any(|it| it.newer > 0), "no key grew old");
    }
}
