//! Reads from the nodes' own files what was signed and what was committed.

use std::{
    collections::HashMap,
    fs::File,
    io::Read,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use tracedoor_client::{Entry, Height, Home};
use tracedoor_consensus::{
    Store,
    testing::{Signing, journalled},
};
use tracedoor_ledger::{Step, Vote};

use super::history::{History, Ledger};

pub(super) fn journal(home: &Path) -> PathBuf {
    home.join("signed/journal")
}

#[derive(Default)]
pub(super) struct Witness {
    pub(super) history: History,
    /// A node replaces its journal now and then. Held open, the old one can be read to its end.
    journals: HashMap<PathBuf, File>,
}

impl Witness {
    /// A journal has what its node signed, and what it had heard from the others by then.
    pub(super) fn follow_journal(&mut self, home: &Home) {
        let path = journal(home.dir());
        let Ok(new) = File::open(&path) else { return };
        let inode = |file: &File| file.metadata().unwrap().ino();
        if self.journals.get(&path).is_none_or(|old| inode(old) != inode(&new)) {
            self.read_journal(home);
            self.journals.insert(path, new);
        }
    }

    /// Before a power cut. What was not synced was never sent, and may be signed otherwise afterwards.
    pub(super) fn leave_journal(&mut self, home: &Home) {
        self.follow_journal(home);
        self.journals.remove(&journal(home.dir()));
    }

    fn read_journal(&mut self, home: &Home) {
        if let Some(mut file) = self.journals.remove(&journal(home.dir())) {
            let mut bytes = Vec::new();
            file.read_to_end(&mut bytes).unwrap();
            self.history.signed.extend(journalled(home.terms(), &bytes));
        }
    }

    /// The node must be stopped. It gives the ledger's height.
    pub(super) fn read_files(&mut self, home: &Home, is_final: bool) -> Height {
        self.follow_journal(home);
        self.read_journal(home);
        let store = Store::open(&home.data_dir(), home.genesis().clone()).unwrap();
        let (signed, mut blocks) = (&mut self.history.signed, Vec::new());
        for height in (1..=store.chain().summary().height.0).map(Height) {
            let (block, certificate) = store.block(height).unwrap().unwrap();
            let (round, hash) = (certificate.round, block.header.hash());
            let vote = Vote { step: Step::Precommit, height, round, block: Some(hash) };
            signed.extend(certificate.signatures.iter().map(|(by, _)| Signing::vote(*by, vote)));
            blocks.push((hash, block.entries.iter().map(Entry::id).collect()));
        }
        for evidence in store.evidence().unwrap() {
            signed.extend(evidence.votes.map(|(vote, _)| Signing::vote(evidence.member, vote)));
        }
        self.history.ledgers.push(Ledger { member: home.member().unwrap().id, blocks, is_final });
        store.chain().summary().height
    }
}
