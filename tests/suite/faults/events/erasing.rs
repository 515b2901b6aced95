//! Erasures, the mending of a storage server that has had one, and the search for what is left.

use std::{collections::BTreeSet, fs, path::PathBuf};

use rand::seq::SliceRandom;
use tracedoor_api::{BATCH, HasSegments, segment::Prefix};
use tracedoor_client::{Entry, MemberId, OperatorStep, Role, SegmentId};
use tracedoor_crypto::{
    Blob,
    peks::Head,
    segment::{Posting, Slot},
};
use tracedoor_ledger::entry::Manifest;

use crate::{
    faults::{disks::rot_the_ledger, history::Document, rig::Rig},
    harness::{ObjectStore, block_on, files_in},
};

/// Enough of a ciphertext that it is nowhere by chance.
type Trace = [u8; 32];

/// A document that is to be erased, or has been.
pub(in crate::faults) struct Doomed {
    document: Document,
    segment: SegmentId,
    /// How its sealed title and its sealed content begin.
    traces: [Trace; 2],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::faults) enum Mending {
    /// Its ledger is damaged, and moved away as `node check` advises.
    Damaged,
    /// The same, and the segment's file is put back as it was before the erasure.
    DamagedWithOldFile,
    /// All of `data/` is deleted.
    Wiped,
}

impl Rig {
    fn segment_file(&self, node: usize, segment: SegmentId) -> PathBuf {
        self.net.path(format!("node{node}/data/segments/{segment}"))
    }

    /// Has the owner erase a document at its next turn. The one before must have been erased.
    pub(in crate::faults) fn doom(&mut self) {
        self.load.hurry();
        self.until("there is one to erase", |rig| {
            rig.load.log().told.uploads.len() > rig.doomed.len() + 2
        });
        let _held = self.load.hold_uploads(self.patience);
        self.load.list();
        let (document, segment) = {
            let told = &self.load.log().told;
            // The first is what every search finds, and the last tells the owner how far a listing goes.
            let others = told.uploads[1..told.uploads.len() - 1].iter().map(|it| it.document);
            let gone = BTreeSet::from_iter(&told.erasures);
            let kept = others.filter(|it| !gone.contains(it));
            let document = *Vec::from_iter(kept).choose(&mut self.rng).unwrap();
            (document, SegmentId(told.places[&document].0))
        };
        self.note(format!("erase {} from {segment}", document.name()));
        self.level();
        let receipt = block_on(self.load.owner.network().receipt(segment.into())).unwrap();
        let Entry::Segment(entry) = receipt.unwrap().entry else { panic!("it is no segment") };
        let servers = self.with_role(Role::Cs);
        for &node in &servers {
            fs::copy(self.segment_file(node, segment), self.old_file(node)).unwrap();
        }
        let on_disk = *servers.iter().find(|node| !self.has_store(**node)).unwrap();
        let traces = self.traces(&entry.manifest.body, on_disk, document);
        self.doomed.push(Doomed { document, segment, traces });
        if self.doomed.len() == 1 {
            let finds = |node: &usize| self.traces_at(*node).len() == traces.len();
            assert!(servers.iter().all(finds), "the search for remains would miss some");
        }
        self.load.log().told.erasures.push(document);
        self.load.hurry();
    }

    /// A server's file of the segment that was last erased from, as it was before.
    fn old_file(&self, node: usize) -> PathBuf {
        self.net.path(format!("node{node}.segment"))
    }

    /// From the file of a server that has no object store.
    fn traces(&self, manifest: &Manifest, node: usize, document: Document) -> [Trace; 2] {
        let file = fs::read(self.old_file(node)).unwrap();
        let home = self.net.home("clinic");
        let lists = Head::BYTES * manifest.heads.count as usize
            + Posting::BYTES * manifest.postings.count as usize;
        let mut rest = &file[b"tracedoor segment\n\x01".len() + lists..];
        let mut take = |count| rest.split_off(..count).unwrap();
        let found = (0..manifest.documents.count).map(Slot).find_map(|slot| {
            let prefix = Prefix::from_bytes(take(Prefix::BYTES).try_into().unwrap()).unwrap();
            if prefix == Prefix::ERASED {
                take(32);
                return None;
            }
            let sealed = [take(prefix.title as usize), take(prefix.content as usize)];
            let key = home.owner().unwrap().seed.document_key(&manifest.salt, slot);
            let title = key.open_title(&Blob(sealed[0].into())).unwrap();
            (title.name == document.name()).then(|| sealed.map(|it| *it.first_chunk().unwrap()))
        });
        found.unwrap()
    }

    /// Waits until the erasure is acknowledged.
    #[track_caller]
    pub(in crate::faults) fn erases(&mut self) {
        self.until("the erasure is acknowledged", |rig| rig.load.log().erased == rig.doomed.len());
    }

    /// Does that to a storage server after an erasure, and starts it again.
    pub(in crate::faults) fn mend(&mut self, node: usize, mending: Mending) {
        if mending == Mending::Wiped {
            self.wipe(&[node]);
            return self.start(node);
        }
        let segment = self.doomed.last().unwrap().segment;
        self.stop(&[node]);
        self.note(format!("node{node} is mended: {mending:?}"));
        self.read_files(node);
        rot_the_ledger(self, node, segment.0.as_ref());
        if mending == Mending::DamagedWithOldFile {
            fs::copy(self.old_file(node), self.segment_file(node, segment)).unwrap();
        }
        self.carry_out(node, &OperatorStep::CheckNode);
    }

    /// Waits until every storage server says that it has carried out every erasure, and adds what
    /// it still has of those documents to the history.
    #[track_caller]
    pub(in crate::faults) fn look_for_remains(&mut self) {
        if self.doomed.is_empty() {
            return;
        }
        let height = self.height();
        let segments = Vec::from_iter(self.doomed.iter().map(|it| it.segment));
        for node in self.with_role(Role::Cs) {
            let server = MemberId(node as u16);
            self.until(&format!("node{node} has erased all"), |rig| {
                segments.chunks(BATCH).all(|some| {
                    let holds = HasSegments(some.into());
                    let answer = block_on(rig.load.owner.network().call(server, height, &holds));
                    answer.is_ok_and(|all| !all.contains(&false))
                })
            });
            let remains = self.traces_at(node).into_iter().map(|(_, document)| (server, document));
            self.witness.history.remains.extend(remains);
        }
    }

    /// The traces of doomed documents in a server's files and objects, whatever their names are.
    fn traces_at(&self, node: usize) -> BTreeSet<(Trace, Document)> {
        // By their first two bytes, so that one pass finds them all.
        let mut table = vec![Vec::new(); 1 << 16];
        for Doomed { document, traces, .. } in &self.doomed {
            for trace in traces {
                table[usize::from(trace[0]) << 8 | usize::from(trace[1])].push((*trace, *document));
            }
        }
        let own = ["staged", "segments"].map(|it| self.net.path(format!("node{node}/data/{it}")));
        let store = self.has_store(node).then(|| ObjectStore::folder(&self.net));
        let mut found = BTreeSet::new();
        for (_, bytes) in own.iter().chain(&store).flat_map(|folder| files_in(folder)) {
            for at in 1..bytes.len() {
                let likely = &table[usize::from(bytes[at - 1]) << 8 | usize::from(bytes[at])];
                if !likely.is_empty() {
                    found.extend(likely.iter().filter(|it| bytes[at - 1..].starts_with(&it.0)));
                }
            }
        }
        found
    }
}
