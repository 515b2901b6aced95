//! Faults at random, several at once. Given more time, this is the soak.

use std::time::{Duration, Instant};

use rand::{Rng, seq::SliceRandom};
use rustix::process::Signal;
use tracedoor_consensus::testing::Lie;

use super::{disks::tear, links::Way, rig::Rig, setting, witness::journal};

const LIES: [Lie; 7] = [
    Lie::VoteTwice,
    Lie::ForgedRecord,
    Lie::Duplicate,
    Lie::WrongParent,
    Lie::FarOffTime,
    Lie::LeaveOut,
    Lie::FalseHistory,
];

fn afflict(rig: &mut Rig, node: usize) {
    let others: Vec<_> = rig.all().into_iter().filter(|other| *other != node).collect();
    match rig.rng.gen_range(0..11) {
        0 => rig.kill(&[node]),
        1 => rig.signal(node, Signal::STOP),
        2 => rig.split(&[node], Way::Lost),
        3 => rig.one_way(&[node], &others, Way::Lost),
        4 => rig.one_way(&others, &[node], Way::Lost),
        5 => {
            let seconds = *[-600, -120, 120, 600].choose(&mut rig.rng).unwrap();
            rig.note(format!("set node{node}'s clock {seconds} s ahead"));
            rig.machines[node].set_clock(seconds);
        }
        6 => {
            rig.kill(&[node]);
            rig.machines[node].sync_everything();
            let path = journal(rig.home(node).dir());
            tear(rig, &path);
            rig.start(node);
        }
        7 => {
            rig.machines[node].set_disk_full(true);
            let said = rig.gives_up(node);
            assert!(said.contains("the disk is full"), "{said}");
        }
        8 => assert_eq!(rig.cut_power(&[node]), [0; 0]),
        _ => {
            let lie = *LIES.choose(&mut rig.rng).unwrap();
            rig.corrupt(node, lie);
        }
    }
}

/// As many faulty members as the network tolerates, and at times a fault of the whole on top.
fn round(rig: &mut Rig, faulty: usize) {
    let mut nodes = rig.all();
    nodes.shuffle(&mut rig.rng);
    let mut victims = &nodes[..faulty];
    if rig.rng.gen_ratio(1, 16) {
        // The other victim may hold the only other copy of the segments, and is spared that.
        rig.wipe(&victims[..1]);
        rig.start(victims[0]);
        victims = &victims[1..];
    }
    for &node in victims {
        rig.moment(0..400);
        afflict(rig, node);
    }
    rig.moment(300..3000);
    nodes.shuffle(&mut rig.rng);
    let (some, delay) = (&nodes[..rig.rng.gen_range(1..nodes.len())], rig.rng.gen_range(10..400));
    match rig.rng.gen_range(0..8) {
        0 => rig.split(some, Way::Lost),
        1 => rig.split(some, Way::Broken),
        2 => rig.split(some, Way::Slow(Duration::from_millis(delay))),
        3 => {
            nodes.retain(|node| rig.machines[*node].is_started());
            rig.kill(&nodes);
        }
        4 => {
            nodes.retain(|node| rig.machines[*node].is_started());
            assert_eq!(rig.cut_power(&nodes), [0; 0]);
        }
        _ => {}
    }
    rig.moment(300..3000);
    rig.heal();
}

#[test]
fn nothing_is_lost_under_random_faults() {
    let size = setting("TRACEDOOR_SOAK_NODES").unwrap_or(4) as usize;
    let length = Duration::from_secs(setting("TRACEDOOR_SOAK_SECONDS").unwrap_or(8));
    let (mut rig, began, mut recoveries) =
        (Rig::with_power(size, [].into()), Instant::now(), Vec::new());
    rig.load.start();
    println!("{}", rig.seed());
    while began.elapsed() < length {
        round(&mut rig, (size - 1) / 3);
        let healed = Instant::now();
        rig.serves();
        recoveries.push(healed.elapsed());
        rig.recovers();
    }
    let (lasted, history) = (began.elapsed(), rig.finish());
    for node in rig.all().into_iter().filter(|_| length.as_secs() > 60) {
        rig.net.run(&format!("node{node}"), "node check").ok();
    }
    recoveries.sort();
    println!(
        "{size} nodes, {lasted:.0?}: {} rounds of faults, {} blocks, {} signatures compared, \
         {} keys, {} uploads, {} searches, {} attempts failed; served again after {:.1?} \
         (median), {:.1?} (longest); peak memory {} MiB",
        recoveries.len(),
        history.ledgers.last().unwrap().blocks.len(),
        history.signed.len(),
        history.told.keys.len(),
        history.told.uploads.len(),
        history.told.searches.len(),
        rig.load.log().failures.len(),
        recoveries[recoveries.len() / 2],
        recoveries[recoveries.len() - 1],
        rig.peak_memory,
    );
}
