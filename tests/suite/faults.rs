//! Real nodes under a steady load, and under faults. `docs/testing.md` gives the method.

mod abilities;
mod events;
mod history;
mod image;
mod links;
mod load;
mod operator;
mod process;
mod rig;
mod studies;
mod witness;

mod amendments;
mod clocks;
mod crashes;
mod disks;
mod lies;
mod overload;
mod partitions;
mod power;
mod random;
mod status;

/// A number from the environment.
fn setting(name: &str) -> Option<u64> {
    let value = std::env::var(name).ok()?;
    Some(value.parse().unwrap_or_else(|_| panic!("{name} must be a whole number")))
}
