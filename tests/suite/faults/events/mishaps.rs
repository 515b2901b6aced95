//! What goes wrong with a machine, and stays wrong until its operator mends it.
//!
//! No mishap takes the only copy of a segment, a block or a key. So whatever is lost afterwards was lost
//! by the product or by its advice.

use std::{fs, path::Path, process::Command};

use rand::{
    Rng,
    seq::{IteratorRandom, SliceRandom},
};
use tempfile::TempDir;
use tracedoor_client::{Height, MemberId, Role};

use crate::faults::{image::SPARED, links::Way, operator::Disk, rig::Rig};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::faults) enum Mishap {
    /// A machine is lost, and restored from its latest backup or from the one before.
    OneRestored,
    /// The same for several at once, but for fewer than a quorum.
    SeveralRestored,
    /// A home is put back as it was some rounds ago.
    DiskRolledBack,
    StoreMistyped,
}

impl Mishap {
    pub(in crate::faults) const ALL: [Self; 4] =
        [Self::OneRestored, Self::SeveralRestored, Self::DiskRolledBack, Self::StoreMistyped];
}

/// Slips in `[s3]`. None changes the endpoint, so the node calls nothing but the test's own store.
const TYPOS: [(&str, &str); 6] = [
    ("'consortium/'", "'consortuim/'"),
    ("prefix = 'consortium/'\n", ""),
    ("'records'", "'recrods'"),
    ("access_key_id = 'tracedoor'", "access_key_id = 'tracedor'"),
    ("'s3.secret'", "'s3.secert'"),
    ("prefix =", "prefx ="),
];

/// Copies all that is in a home but the test's own files, with its modes.
fn copy_home(from: &Path, to: &Path) {
    let entries = fs::read_dir(from).unwrap().map(Result::unwrap);
    let entries = entries.filter(|entry| !SPARED.iter().any(|name| entry.file_name() == *name));
    let copied = Command::new("cp").arg("-a").args(entries.map(|it| it.path())).arg(to).status();
    assert!(copied.unwrap().success());
}

impl Rig {
    /// Strikes machines and starts them again. It says whether there was one that it could strike.
    pub(in crate::faults) fn suffer(&mut self, mishap: Mishap) -> bool {
        let mut nodes = self.all();
        nodes.retain(|node| match mishap {
            Mishap::StoreMistyped => self.has_store(*node),
            _ if self.machines[*node].may_stop || self.is_to_be_the_ca(*node) => false,
            Mishap::DiskRolledBack => self.operator.disks.contains_key(node),
            _ => true,
        });
        nodes.shuffle(&mut self.rng);
        nodes.truncate(match mishap {
            Mishap::SeveralRestored => self.rng.gen_range(2..self.network.roster().quorum()),
            _ => 1,
        });
        self.note(format!("{mishap:?}: {nodes:?}"));
        if mishap != Mishap::StoreMistyped {
            nodes.iter().for_each(|node| self.have_a_backup(*node));
            self.lose(&nodes);
            self.witness.set_back.extend(nodes.iter().map(|node| MemberId(*node as u16)));
        }
        for &node in &nodes {
            match mishap {
                Mishap::OneRestored | Mishap::SeveralRestored => self.restore_from_any(node),
                Mishap::DiskRolledBack => self.roll_back(node),
                Mishap::StoreMistyped => self.mistype(node),
            }
            self.troubled.insert(node);
            self.machines[node].may_stop = true;
            self.start(node);
        }
        !nodes.is_empty()
    }

    /// Kills nodes whose disks are then lost, at a time when no segment has only one copy.
    pub(in crate::faults) fn lose(&mut self, nodes: &[usize]) {
        let stores = nodes.iter().any(|node| self.with_role(Role::Cs).contains(node));
        let _held = stores.then(|| self.load.hold_uploads(self.patience));
        if stores {
            self.level();
        }
        if nodes.len() > 1 && self.rng.r#gen() {
            self.strand_votes(nodes);
        }
        self.kill(nodes);
        self.all_links(Way::Open);
    }

    /// In one round of three, or if there is no copy yet. All must be well.
    pub(in crate::faults) fn copy_a_disk_at_times(&mut self) {
        if !self.operator.disks.is_empty() && self.rng.gen_ratio(2, 3) {
            return;
        }
        let node = self.all().into_iter().choose(&mut self.rng).unwrap();
        let height = self.height_of(node).unwrap_or_default();
        self.kill(&[node]);
        self.note(format!("copy node{node}'s disk, at about block {height}"));
        let copy = TempDir::new_in(self.net.path("")).unwrap();
        copy_home(&self.net.path(format!("node{node}")), copy.path());
        self.operator.disks.insert(node, Disk { copy, height });
        self.start(node);
        self.recovers();
    }

    /// The node cannot know which votes it has forgotten, so it is not blamed for a second one.
    fn roll_back(&mut self, node: usize) {
        let Disk { copy, height } = self.operator.disks.remove(&node).unwrap();
        let top = self.read_files(node);
        self.machines[node].lose_home();
        copy_home(copy.path(), &self.net.path(format!("node{node}")));
        self.note(format!("node{node} goes back from block {top} to about {height}"));
        let member = MemberId(node as u16);
        self.witness.history.lying.push((member, height..=Height(top.0 + 1)));
    }

    fn mistype(&mut self, node: usize) {
        self.halt(node);
        let path = self.net.path(format!("node{node}/node.toml"));
        let right = fs::read_to_string(&path).unwrap();
        let wrong = match TYPOS.get(self.rng.gen_range(0..=TYPOS.len())) {
            Some((old, new)) => {
                self.note(format!("node{node} has {new:?} for {old:?}"));
                right.replace(old, new)
            }
            None => {
                self.note(format!("node{node} has no [s3]"));
                right[..right.rfind("\n[s3]").unwrap()].into()
            }
        };
        assert_ne!(wrong, right);
        fs::write(path, wrong).unwrap();
    }
}
