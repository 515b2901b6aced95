//! Disks that are full, torn or rotten.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use rand::{Rng, seq::IteratorRandom};
use rustix::process::Signal;
use tracedoor_api::Blocks;
use tracedoor_client::{Height, OperatorStep};
use tracedoor_config::MemberId;
use tracedoor_crypto::encoding;

use super::{process::Machine, rig::Rig, witness::journal};
use crate::harness::{Net, block_on, eventually, segment_files};

fn database(rig: &Rig, node: usize) -> PathBuf {
    rig.home(node).data_dir().join("ledger/db")
}

fn flip(path: &Path, at: usize, bit: u32) {
    let byte = fs::read(path).unwrap()[at] ^ 1 << bit;
    File::options().write(true).open(path).unwrap().write_all_at(&[byte], at as u64).unwrap();
}

/// Flips a bit in these bytes of a stopped node's ledger. The database may hold old copies of a
/// page, so every copy is hit.
pub(super) fn rot_the_ledger(rig: &mut Rig, node: usize, bytes: &[u8]) {
    let path = database(rig, node);
    let offset = rig.rng.gen_range(0..bytes.len());
    let stored = fs::read(&path).unwrap();
    let copies = memchr::memmem::find_iter(&stored, bytes);
    assert!(copies.map(|at| flip(&path, at + offset, 3)).count() > 0);
}

/// Cuts a few bytes from the end of what was written to a file.
pub(super) fn tear(rig: &mut Rig, path: &Path) {
    let end = fs::read(path).unwrap().iter().rposition(|byte| *byte != 0).unwrap();
    let length = end - rig.rng.gen_range(0..20);
    rig.note(format!("cut {} to {length} bytes", path.display()));
    File::options().write(true).open(path).unwrap().set_len(length as u64).unwrap();
}

/// Flips a bit in one of a node's segments, and gives the file's name.
fn rot_a_segment(rig: &mut Rig, node: usize) -> PathBuf {
    let path = segment_files(rig.home(node).dir()).into_iter().choose(&mut rig.rng).unwrap();
    let at = rig.rng.gen_range(0..fs::metadata(&path).unwrap().len() as usize);
    rig.note(format!("flip a bit of byte {at} in {}", path.display()));
    flip(&path, at, rig.rng.gen_range(0..8));
    path
}

/// Kills another node, so that no block commits without this one.
fn finish_relying_on(mut rig: Rig, node: usize) {
    rig.kill(&[(node + 2) % 4]);
    rig.serves();
    rig.finish();
    rig.net.run(&format!("node{node}"), "node check").ok();
}

#[test]
fn on_a_full_disk_a_node_stops_and_says_so_and_recovers_once_there_is_room() {
    let mut rig = Rig::new(4);
    let node = rig.rng.gen_range(0..4);
    rig.moment(0..400);
    rig.machines[node].set_disk_full(true);
    let said = rig.gives_up(node);
    assert!(said.contains("the disk is full") && said.contains("make room"), "{said}");
    assert_eq!(rig.machines[node].end.as_ref().unwrap().next_step, Some(OperatorStep::MakeRoom));
    rig.serves();
    rig.start(node);
    let said = rig.gives_up(node);
    assert!(said.contains("the disk is full") && said.contains("make room"), "{said}");

    rig.heal();
    rig.recovers();
    finish_relying_on(rig, node);
}

#[test]
fn a_stop_or_a_first_start_on_a_full_disk_leaves_nothing_that_passes_for_damage() {
    let net = Net::founded(1, false);
    let mut machine = Machine::new(&net.path("node0"));
    net.write("node0/node.pid", "1\n");
    for keyword in ["gout", "asthma"] {
        machine.set_disk_full(true);
        machine.start();
        assert!(!machine.wait().success());
        assert!(machine.log().lines().last().unwrap().contains("full"), "{}", machine.log());

        machine.set_disk_full(false);
        machine.start();
        net.write("words", keyword);
        eventually("it commits", || {
            assert_eq!(machine.ended(), None, "{}", machine.log());
            net.run("node0", "ca keywords words").code == Some(0)
        });
        machine.set_disk_full(true);
        machine.signal(Signal::TERM);
        machine.wait();
    }
    assert_eq!(net.json("node0", "node check")["height"], 2);
    assert!(!machine.log().contains("damaged"), "{}", machine.log());
}

#[test]
fn a_node_recovers_from_a_torn_end_of_its_journal_and_of_its_ledger() {
    let mut rig = Rig::new(4);
    let node = rig.rng.gen_range(0..4);
    for file in [journal(rig.home(node).dir()), database(&rig, node)] {
        rig.serves();
        rig.moment(0..400);
        rig.kill(&[node]);
        tear(&mut rig, &file);
        rig.start(node);
        rig.recovers();
    }
    finish_relying_on(rig, node);
}

#[test]
fn a_flipped_bit_in_the_ledger_is_found_offline_and_its_advice_mends_it() {
    let mut rig = Rig::new(4);
    rig.serves();
    rig.level();
    let blocks = block_on(rig.net.network("ada").call(MemberId(1), Height(0), &Blocks(Height(1))));
    let entries = blocks.unwrap().into_iter().flat_map(|(block, _)| block.entries);
    let entry = encoding::encode(&entries.choose(&mut rig.rng).unwrap());
    rig.stop(&[1]);
    rig.read_files(1);
    rig.net.run("node1", "node check").ok();

    rot_the_ledger(&mut rig, 1, &entry);
    rig.net.run("node1", "node check").fails("is damaged").fails("move that folder away");
    fs::rename(database(&rig, 1).parent().unwrap(), rig.net.path("damaged")).unwrap();
    rig.finish();
    rig.net.run("node1", "node check").ok();
}

#[test]
fn a_node_that_is_started_on_a_flipped_bit_catches_up_or_stops_and_names_the_damage() {
    let mut rig = Rig::new(4);
    rig.serves();
    let path = database(&rig, 1);
    for _ in 0..3 {
        rig.stop(&[1]);
        let stored = fs::read(&path).unwrap();
        let at = (0..stored.len()).filter(|at| stored[*at] != 0).choose(&mut rig.rng).unwrap();
        rig.note(format!("flip a bit of byte {at}"));
        flip(&path, at, rig.rng.gen_range(0..8));
        let height = Some(rig.height());
        let mut ended = None;
        rig.start(1);
        eventually("it has caught up or stopped", || {
            rig.load.hurry();
            ended = rig.machines[1].ended();
            ended.is_some() || rig.height_of(1) > height
        });
        if ended.is_some() {
            let log = rig.machines[1].log();
            assert!(log.lines().last().unwrap().contains("is damaged"), "{log}");
        } else {
            rig.kill(&[1]);
        }
        // Damage that the node has not read yet is still there.
        let checked = rig.net.run("node1", "node check");
        if checked.code != Some(0) {
            checked.fails("is damaged");
            fs::remove_dir_all(path.parent().unwrap()).unwrap();
        }
        rig.start(1);
        rig.recovers();
    }
    rig.finish();
}

#[test]
fn a_flipped_bit_in_a_segment_is_found_offline_and_the_segment_is_fetched_again() {
    let mut rig = Rig::new(4);
    rig.serves();
    rig.sparing_segments(3, |rig| rig.stop(&[3]));
    let path = rot_a_segment(&mut rig, 3);
    let name = path.file_name().unwrap().to_str().unwrap();
    let said = rig.net.run("node3", "node check").fails("found damage in 1 segment").stdout;
    assert!(said.contains(name), "{said}");
    rig.start(3);
    let sound = fs::read(rig.net.path("node2/data/segments").join(name)).unwrap();
    rig.until("it is fetched again", |_| fs::read(&path).unwrap() == sound);

    // Under a running node, damage is noticed when it is read. This is the first head.
    let files = segment_files(&rig.net.path("node3")).into_iter();
    let path = files.max_by_key(|path| fs::metadata(path).unwrap().len()).unwrap();
    let sound = fs::read(&path).unwrap();
    flip(&path, 100, 0);
    rig.until("a search has led to its repair", |rig| {
        let found = rig.net.found("ada", "--any asthma --any gout --any sepsis");
        assert!(found.contains(&"0.txt".into()));
        fs::read(&path).unwrap() == sound
    });
    rig.finish();
    rig.net.run("node3", "node check").ok();
}
