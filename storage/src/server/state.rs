//! Which of the ledger's segments a server has.
//!
//! A segment that is not void is in exactly one of three states. It is *held* if the server serves it,
//! *lacking* if searches wait for the server to fetch it, and *forgone* if the server does not serve it
//! and the members have written it off. Segments are known by their position in the catalogue.

use std::collections::{BTreeMap, BTreeSet};

use tracedoor_crypto::segment::Slot;
use tracedoor_ledger::ListedSegment;

use super::has_erased_documents;

/// A held segment's file.
pub struct HeldFile<D> {
    /// The documents that are cut out of it.
    pub cut_out: BTreeSet<Slot>,
    /// Whatever else the server remembers of it.
    pub details: D,
}

/// What a segment that is not held is to searches.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Absence {
    /// They wait for it.
    Lacking,
    /// They go on without it.
    Forgone,
}

/// The state of each segment at one server.
pub struct ServerState<D> {
    held: BTreeMap<u32, HeldFile<D>>,
    lacking: BTreeSet<u32>,
    forgone: BTreeSet<u32>,
    written_off: BTreeSet<u32>,
}

impl<D> Default for ServerState<D> {
    fn default() -> Self {
        Self {
            held: BTreeMap::new(),
            lacking: BTreeSet::new(),
            forgone: BTreeSet::new(),
            written_off: BTreeSet::new(),
        }
    }
}

impl<D> ServerState<D> {
    pub fn held(&self) -> &BTreeMap<u32, HeldFile<D>> {
        &self.held
    }

    pub fn holds(&self, position: u32) -> bool {
        self.held.contains_key(&position)
    }

    /// What the server must fetch before its searches are whole.
    pub fn lacking(&self) -> &BTreeSet<u32> {
        &self.lacking
    }

    /// What the server fetches if it turns up.
    pub fn forgone(&self) -> &BTreeSet<u32> {
        &self.forgone
    }

    pub fn written_off(&self) -> &BTreeSet<u32> {
        &self.written_off
    }

    /// The ledger lists a segment that is not void. Says whether that is news.
    pub fn expect(&mut self, position: u32) -> bool {
        !self.holds(position) && !self.forgone.contains(&position) && self.lacking.insert(position)
    }

    /// The server has a sound file of a segment that is not void.
    pub fn hold(&mut self, position: u32, file: HeldFile<D>) {
        self.held.insert(position, file);
        self.lacking.remove(&position);
        self.forgone.remove(&position);
    }

    /// A segment's file is missing or damaged. `None` if the segment was not held.
    pub fn set_aside(&mut self, position: u32) -> Option<Absence> {
        self.held.remove(&position)?;
        if self.written_off.contains(&position) {
            self.forgone.insert(position);
            return Some(Absence::Forgone);
        }
        self.lacking.insert(position);
        Some(Absence::Lacking)
    }

    /// The members have written a segment off. Says whether searches now go on without it. A server
    /// that holds it goes on serving it.
    pub fn write_off(&mut self, position: u32) -> bool {
        self.written_off.insert(position);
        self.lacking.remove(&position) && self.forgone.insert(position)
    }

    /// The segment is void, and so is neither served nor fetched.
    pub fn discard(&mut self, position: u32) {
        self.held.remove(&position);
        self.lacking.remove(&position);
        self.forgone.remove(&position);
    }

    /// The held segments whose files still have documents that the ledger says are erased.
    pub fn erasures_due<'a>(
        &'a self,
        segments: &'a [ListedSegment],
    ) -> impl Iterator<Item = &'a ListedSegment> {
        let all = self.held.iter().map(|(position, file)| (&segments[*position as usize], file));
        all.filter(|(listed, file)| has_erased_documents(listed, &file.cut_out)).map(|(it, _)| it)
    }

    /// How many files have had erasures that the ledger does not list.
    pub fn count_ahead(&self, segments: &[ListedSegment]) -> u64 {
        let all = self.held.iter().map(|(position, file)| (&segments[*position as usize], file));
        all.filter(|(listed, file)| !file.cut_out.is_subset(&listed.erased)).count() as u64
    }
}
