//! Faults at random, several at once, among amendments and erasures. Given more time, this is the soak.

mod faults;
mod tally;

use std::time::{Duration, Instant};

use rand::{Rng, seq::SliceRandom};
use tracedoor_client::{Role, Term};

use self::{faults::During, tally::Tally};
use super::{
    events::{Glutton, Mending},
    load::Pace,
    rig::Rig,
    setting,
};

/// A quota that the load never uses up.
const AMPLE: &str = "--quota 1000000";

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
}

struct Soak {
    rig: Rig,
    tally: Tally,
    /// How long the rounds go on, in seconds.
    seconds: u64,
    glutton: Option<Glutton>,
    /// The last tight one. A day's turns stay spent, so each must be larger.
    quota: u32,
}

impl Soak {
    /// Every event, in any order. Each term makes every later start slower, so a longer run has
    /// more rounds between its amendments.
    fn deck(&mut self) -> Vec<Event> {
        let mut deck = vec![Event::Refresh, Event::NewPeriods, Event::TightQuota];
        deck.extend(Role::ALL.map(Event::Move));
        let mendings = [Mending::Damaged, Mending::DamagedWithOldFile, Mending::Wiped];
        deck.extend(mendings.map(Event::ErasureAnd));
        for _ in 0..=self.seconds / 600 {
            deck.extend([Event::Erasure, Event::Nothing, Event::Nothing, Event::Nothing]);
        }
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

    fn faults(&mut self, during: During) {
        faults::round(&mut self.rig, during, &mut self.tally);
        let healed = Instant::now();
        self.rig.serves();
        self.tally.recoveries.push(healed.elapsed());
        self.tally.rounds += 1;
    }

    fn amend(&mut self, changes: &str) {
        let term = self.rig.agree(changes);
        self.faults(During::Amendment(term));
        self.rig.enters(term);
    }

    /// The load's user is refused too, so it is served again only once the quota is lifted.
    fn tighten_the_quota(&mut self) {
        let Self { rig, tally, glutton, quota, .. } = self;
        let glutton = glutton.get_or_insert_with(|| Glutton::join(rig));
        *quota += rig.rng.gen_range(2..6);
        let term = rig.agree(&format!("--quota {quota}"));
        rig.enters(term);
        let keys = glutton.gorge(rig, |rig| faults::round(rig, During::Scarcity, tally));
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

    fn play(&mut self, event: Event) {
        self.tally.add("Events", format!("{event:?}"));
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
        }
        self.rig.recovers();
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
    let mut soak = Soak { rig, tally: Tally::default(), seconds, glutton: None, quota: 0 };
    let began = Instant::now();
    let mut deck = Vec::new();

    let policy = format!("{} {AMPLE}", soak.new_periods());
    soak.amend(&policy);
    soak.rig.recovers();
    while began.elapsed() < length {
        match deck.pop() {
            Some(event) => soak.play(event),
            None => deck = soak.deck(),
        }
    }

    let Soak { mut rig, tally, .. } = soak;
    let lasted = began.elapsed();
    let history = rig.finish();
    tally.print(&rig, &history, lasted);
    if seconds > 60 {
        rig.machines.iter().for_each(|machine| _ = machine.run("node check").ok());
        assert!(history.told.searches.iter().any(|it| it.newer > 0), "no key grew old");
    }
}
