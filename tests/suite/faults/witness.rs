//! Reads from the nodes' own files what was signed, what was committed, and which shares they hold.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    fs::{self, File},
    io::Read,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use serde_json::Value;
use tracedoor_client::{Entry, Height, Home, MemberId, Term, Terms};
use tracedoor_consensus::{
    Store,
    testing::{Signing, journalled},
};
use tracedoor_crypto::hash::{Hasher, Label};
use tracedoor_ledger::{Block, Step, Vote, entry::Manifest};

use super::history::{History, Holding, Ledger, Record, Segment};

pub(super) fn journal(home: &Path) -> PathBuf {
    home.join("signed/journal")
}

/// The name of a segment's folder in an object store.
fn folder(manifest: &Manifest) -> String {
    let hasher = || Hasher::new(Label::Checksum);
    let place = hasher().put(manifest.owner).number(manifest.sequence).finish::<16>();
    format!("{place}-{}", hasher().encoded(&manifest.salt).finish::<8>())
}

#[derive(Default)]
pub(super) struct Witness {
    pub(super) history: History,
    /// A node replaces its journal now and then. Held open, the old one can be read to its end.
    journals: HashMap<PathBuf, File>,
    /// What was in them. Who made a proposal follows from a roster that may not be known yet.
    journalled: Vec<Vec<u8>>,
    /// The members that were put back to an earlier state, and are not mended yet.
    pub(super) set_back: BTreeSet<MemberId>,
    /// How high each ledger was when it was last read.
    heights: BTreeMap<MemberId, Height>,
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
            self.journalled.push(bytes);
        }
    }

    /// Adds what was in the journals to the history, once every term is known.
    pub(super) fn read_signatures(&mut self, terms: &Terms) {
        for bytes in self.journalled.drain(..) {
            self.history.signed.extend(journalled(terms, &bytes));
        }
    }

    /// It gives the node's id and the term that its secrets are for, unless it is still an applicant.
    pub(super) fn read_shares(&mut self, home: &Home) -> Option<(MemberId, Term)> {
        let keys = fs::read(home.dir().join("keys.json")).unwrap();
        let keys = serde_json::from_slice::<Value>(&keys).unwrap();
        let mut holding: Holding =
            serde_json::from_str(&keys["identity"].get("member")?.to_string()).unwrap();
        holding.is_set_back = self.set_back.contains(&holding.id);
        let seen = (holding.id, holding.tenure.term);
        self.history.holdings.insert(holding);
        Some(seen)
    }

    /// The node must be stopped. It gives the ledger's height.
    ///
    /// Until the end, it reads on from the last block that it read before, whose hash covers the rest.
    pub(super) fn read_files(&mut self, home: &Home, is_final: bool) -> Height {
        self.follow_journal(home);
        self.read_journal(home);
        let Some((member, _)) = self.read_shares(home) else { return Height(0) };
        // Opening a ledger would make one.
        if !is_final && !home.data_dir().join("ledger").exists() {
            return Height(0);
        }
        let store = Store::open(&home.data_dir(), home.genesis().clone()).unwrap();
        let top = store.chain().summary().height;
        let before = self.heights.insert(member, top).filter(|_| !is_final);
        let History { signed, records, segments, terms, .. } = &mut self.history;
        let mut blocks = BTreeMap::new();
        for height in (before.map_or(0, |it| it.min(top).0).max(1)..=top.0).map(Height) {
            let (Block { header, entries }, certificate) = store.block(height).unwrap().unwrap();
            let round = certificate.round;
            let hash = header.hash();
            let vote = Vote { step: Step::Precommit, height, round, block: Some(hash) };
            signed.extend(certificate.signatures.iter().map(|(by, _)| Signing::vote(*by, vote)));
            blocks.insert(height, (hash, entries.iter().map(Entry::id).collect()));
            for entry in entries {
                match &entry {
                    Entry::Query(record) => {
                        let turn = record.serial().map(|serial| serial.turn);
                        let day = turn.map_or(header.time.day(), |turn| turn.day);
                        records.insert(entry.id(), Record { height, time: header.time, day });
                    }
                    Entry::Segment(segment) => {
                        let period = segment.manifest.body.salt.period;
                        let folder = folder(&segment.manifest.body);
                        segments.insert(entry.id(), Segment { height, period, folder });
                    }
                    _ => {}
                }
            }
        }
        for evidence in store.evidence().unwrap() {
            signed.extend(evidence.votes.map(|(vote, _)| Signing::vote(evidence.member, vote)));
        }
        let chain = store.chain();
        terms.extend(chain.terms().all().iter().skip(terms.len()).map(|it| (**it).clone()));
        self.history.ledgers.push(Ledger { member, blocks, is_final });
        top
    }
}
