//! One round of faults, chosen at random.

use std::time::Duration;

use rand::{Rng, seq::SliceRandom};
use rustix::process::Signal;
use tracedoor_client::Term;
use tracedoor_consensus::testing::Lie;

use super::tally::Tally;
use crate::{
    faults::{disks::tear, links::Way, rig::Rig, witness::journal},
    harness::Mood,
};

const LIES: [Lie; 7] = [
    Lie::VoteTwice,
    Lie::ForgedRecord,
    Lie::Duplicate,
    Lie::WrongParent,
    Lie::FarOffTime,
    Lie::LeaveOut,
    Lie::FalseHistory,
];

/// What befalls one member.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Fault {
    Killed,
    PowerCut,
    Paused,
    CutOff,
    Mute,
    Deaf,
    WrongClock,
    TornJournal,
    Lying,
    FullDisk,
}

const FAULTS: [Fault; 11] = {
    use Fault::*;
    [Killed, PowerCut, Paused, CutOff, Mute, Deaf, WrongClock, TornJournal, Lying, Lying, FullDisk]
};

/// What a round's faults fall into.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum During {
    Load,
    /// An amendment is agreed, and is to begin this term.
    Amendment(Term),
    /// The quota leaves no records to commit.
    Scarcity,
    /// This member has lost its ledger, and so is one of the faulty.
    Mending(usize),
    /// A study's owner uploads, and nothing would hold that back while a member is wiped.
    Study,
}

fn afflict(rig: &mut Rig, node: usize, fault: Fault) {
    let others: Vec<_> = rig.all().into_iter().filter(|other| *other != node).collect();
    match fault {
        Fault::Killed => rig.kill(&[node]),
        Fault::PowerCut => assert_eq!(rig.cut_power(&[node]), [0; 0]),
        Fault::Paused => rig.signal(node, Signal::STOP),
        Fault::CutOff => rig.split(&[node], Way::Lost),
        Fault::Mute => rig.one_way(&[node], &others, Way::Lost),
        Fault::Deaf => rig.one_way(&others, &[node], Way::Lost),
        Fault::WrongClock => {
            let seconds = *[-600, -120, 120, 600].choose(&mut rig.rng).unwrap();
            rig.note(format!("set node{node}'s clock {seconds} s ahead"));
            rig.machines[node].set_clock(seconds);
        }
        Fault::TornJournal => {
            rig.kill(&[node]);
            rig.machines[node].sync_everything();
            let path = journal(&rig.net.path(format!("node{node}")));
            tear(rig, &path);
            rig.start(node);
        }
        Fault::Lying => {
            let lie = *LIES.choose(&mut rig.rng).unwrap();
            rig.corrupt(node, lie);
        }
        Fault::FullDisk => {
            rig.machines[node].set_disk_full(true);
            let said = rig.gives_up(node);
            assert!(said.contains("the disk is full"), "{said}");
        }
    }
}

/// What any process can suffer, whatever state it is in.
const PLAIN: [Fault; 4] = [Fault::Killed, Fault::PowerCut, Fault::Paused, Fault::CutOff];

/// As many faulty members as the network tolerates. If an event has left no room for one, there may
/// be a plain fault all the same, which only stops the network for a while.
fn of_members(rig: &mut Rig, during: During, tally: &mut Tally) {
    let mut unwell = rig.troubled.clone();
    unwell.extend(rig.members().into_iter().filter(|node| rig.machines[*node].is_gone));
    if let During::Mending(mended) = during {
        unwell.insert(mended);
    }
    let mut nodes = rig.all();
    nodes.retain(|node| !unwell.contains(node));
    nodes.shuffle(&mut rig.rng);
    let mut faulty = rig.network.roster().tolerated().saturating_sub(unwell.len());
    let is_beyond = faulty == 0 && rig.rng.r#gen();
    let may_wipe = unwell.is_empty() && during != During::Study;
    if may_wipe && !rig.machines[nodes[0]].may_stop && rig.rng.gen_ratio(1, 16) {
        // The other victim may hold the only other copy of the segments, and is spared that.
        let wiped = nodes.remove(0);
        rig.wipe(&[wiped]);
        rig.start(wiped);
        tally.add("Faults of one member", "Wiped");
        faulty -= 1;
    }
    let with_room = FAULTS.strip_suffix(&[Fault::FullDisk]).unwrap();
    for &node in &nodes[..faulty + usize::from(is_beyond)] {
        rig.moment(0..400);
        let choice = match during {
            _ if is_beyond || rig.machines[node].may_stop => &PLAIN[..],
            During::Amendment(_) if rig.rng.r#gen() => &[Fault::Killed, Fault::PowerCut],
            // With nothing to write, a node would not notice that its disk is full. A new CA that
            // is down stops the records too.
            During::Scarcity => with_room,
            During::Amendment(_) if node != nodes[0] => with_room,
            _ if !rig.troubled.is_empty() => with_room,
            _ => &FAULTS,
        };
        let fault = *choice.choose(&mut rig.rng).unwrap();
        // A leaver's node ends by itself.
        if !rig.machines[node].is_started() {
            continue;
        }
        afflict(rig, node, fault);
        tally.add("Faults of one member", format!("{fault:?}"));
        if matches!(during, During::Amendment(term) if rig.term_of(node) < term) {
            tally.add("Of those, before it had an agreed amendment's term", format!("{fault:?}"));
        }
    }
}

fn of_the_store(rig: &mut Rig, tally: &mut Tally) {
    let delay = Duration::from_millis(rig.rng.gen_range(20..1000));
    let (mood, name) = match rig.rng.gen_range(0..10) {
        0 => (Mood::Slow(delay), "Slow"),
        1 => (Mood::Stalled, "Stalled"),
        2 => (Mood::Down, "Down"),
        3 => (Mood::Garbling, "Garbling"),
        _ => return,
    };
    rig.upset_store(mood);
    tally.add("Faults of the object store", name);
}

fn of_the_whole(rig: &mut Rig, tally: &mut Tally) {
    let mut nodes = rig.all();
    nodes.shuffle(&mut rig.rng);
    let some = nodes[..rig.rng.gen_range(1..nodes.len())].to_vec();
    let delay = Duration::from_millis(rig.rng.gen_range(10..400));
    nodes.retain(|node| rig.machines[*node].is_started());
    let name = match rig.rng.gen_range(0..8) {
        n @ 0..3 => {
            let (way, name) =
                [(Way::Lost, "Split"), (Way::Broken, "Split"), (Way::Slow(delay), "Slowed")][n];
            rig.split(&some, way);
            name
        }
        3 => {
            rig.kill(&nodes);
            "Killed"
        }
        4 => {
            assert_eq!(rig.cut_power(&nodes), [0; 0]);
            "PowerCut"
        }
        _ => return,
    };
    tally.add("Faults of the whole network", name);
}

/// Faulty members, and at times a fault of the store and of the whole on top. Then the faults
/// that pass by themselves end, and the rest are left to the operators.
pub(super) fn round(rig: &mut Rig, during: During, tally: &mut Tally) {
    of_members(rig, during, tally);
    of_the_store(rig, tally);
    rig.moment(300..3000);
    of_the_whole(rig, tally);
    rig.moment(300..3000);
    // Status speaks for the network, and not for one user's quota.
    if during != During::Scarcity && rig.rng.gen_ratio(1, 3) {
        rig.probe();
    }
    rig.relent();
}
