//! Drives an owner's and two servers' decisions through seeded histories, and compares every search
//! with a plain map from keyword to documents.
//!
//! `owner.rs` and `server.rs` stand in for the client's and the node's I/O, and leave every decision
//! to this crate. `steps.rs` says what each step should do to the map. It goes by what was really
//! sealed and lost, and never by what the owner or a server believes.

mod feed;
mod owner;
mod server;
mod steps;
mod world;

use std::collections::BTreeMap;

use world::World;

/// A history is short, since the accidents that matter need only a few segments.
const STEPS_IN_A_HISTORY: u64 = 50;

fn setting(name: &str, default: u64) -> u64 {
    let parse = |text: String| text.parse().unwrap_or_else(|_| panic!("{name} must be a number"));
    std::env::var(name).map_or(default, parse)
}

#[test]
fn searches_find_what_a_plain_map_does_through_uploads_erasures_and_losses() {
    let steps = setting("TRACEDOOR_MODEL_STEPS", 100_000);
    let seed = setting("TRACEDOOR_SEED", 1);
    let mut events = BTreeMap::<_, u64>::new();
    for first in (0..steps).step_by(STEPS_IN_A_HISTORY as usize) {
        let mut world = World::new((seed << 32).wrapping_add(first));
        let mut history = Vec::new();
        for number in first..steps.min(first + STEPS_IN_A_HISTORY) {
            let step = world.choose_step();
            let outcome = world.take(&step).and_then(|()| world.search());
            history.push(step);
            if let Err(breach) = outcome {
                let history = Vec::from_iter(history.iter().map(|step| format!("{step:?}")));
                panic!("seed {seed}, step {number}: {breach}, after\n{}", history.join("\n"));
            }
        }
        world.events.iter().for_each(|event| *events.entry(*event).or_default() += 1);
    }
    println!("{events:#?}");

    // A model in which nothing happens would pass too.
    for event in world::Event::ALL {
        let count = events.get(&event).copied().unwrap_or(0);
        assert!(count >= steps / 2000, "{event:?} came up only {count} times");
    }
}
