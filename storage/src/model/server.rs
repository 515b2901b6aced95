//! A storage server whose disk is a few maps. It takes the node's steps, in the node's order.

use std::{
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
};

use tracedoor_config::Timestamp;
use tracedoor_crypto::segment::Slot;
use tracedoor_ledger::entry::SegmentId;

use super::world::{KeywordMap, Ledger, Sealed, numbers, position_of};
use crate::{
    owner::Journal,
    server::{
        HeldFile, ServerState, Staged, StagedFate, has_erased_documents, is_due_for_deletion,
        replaces_edition,
    },
};

/// Each segment's file is known by the documents that are cut out of it.
type Files = BTreeMap<u32, BTreeSet<Slot>>;

pub(super) struct StagedFile {
    pub(super) id: SegmentId,
    pub(super) journal: Rc<Journal>,
    pub(super) day: u64,
}

#[derive(Default)]
pub(super) struct Server {
    pub(super) state: ServerState<()>,
    /// How many of the ledger's changes the state has.
    followed: usize,
    pub(super) files: Files,
    /// Files that were lost, and that an operator may yet put back.
    pub(super) mislaid: Files,
    pub(super) staged: Vec<StagedFile>,
    pub(super) journals: BTreeMap<u32, Rc<Journal>>,
    first_seen: BTreeMap<u32, Timestamp>,
}

impl Server {
    pub(super) fn follow(&mut self, ledger: &Ledger) {
        for &position in &ledger.changes[self.followed..] {
            let listed = &ledger.segments[position as usize];
            if let Some(at) = self.staged.iter().position(|file| file.id == listed.id) {
                self.journals.insert(position, self.staged.remove(at).journal);
                self.files.insert(position, BTreeSet::new());
            }
            if listed.void {
                self.state.discard(position);
                continue;
            }
            if self.state.expect(position)
                && let Some(cut_out) = self.files.get(&position)
            {
                self.install(position, cut_out.clone());
            }
            if ledger.written_off.contains(&position) {
                self.state.write_off(position);
            }
        }
        self.followed = ledger.changes.len();
        self.review_void_copies(ledger);
    }

    pub(super) fn restart(&mut self, ledger: &Ledger) {
        self.state = ServerState::default();
        self.followed = 0;
        self.follow(ledger);
    }

    fn install(&mut self, position: u32, cut_out: BTreeSet<Slot>) {
        self.files.insert(position, cut_out.clone());
        self.state.hold(position, HeldFile { cut_out, details: () });
    }

    pub(super) fn lose_file(&mut self, position: u32) {
        self.mislaid.extend(self.files.remove_entry(&position));
        self.state.set_aside(position);
    }

    pub(super) fn keep_journal(&mut self, position: u32, offered: &Rc<Journal>) {
        let kept = self.journals.get(&position);
        if kept.is_some_and(|kept| Rc::ptr_eq(kept, offered)) {
            return;
        }
        let kept = kept.map(|kept| kept.edition(false));
        if replaces_edition(&offered.edition(false), kept.as_ref()) == Ok(true) {
            self.journals.insert(position, offered.clone());
        }
    }

    pub(super) fn sweep(&mut self, ledger: &Ledger) {
        self.staged.retain(|file| {
            let position = position_of(file.id);
            let is_committed =
                ledger.segments.get(position as usize).is_some_and(|it| it.id == file.id);
            let staged = Staged {
                sequence: position.into(),
                next_sequence: Some(ledger.segments.len() as u64),
                is_committed,
                is_held: is_committed && self.state.holds(position),
                has_expired: file.day < ledger.days,
            };
            staged.fate() == StagedFate::Keep
        });
    }

    /// The background jobs. Says how many segments it fetched.
    pub(super) fn keep_up(&mut self, ledger: &Ledger, other: &Self) -> usize {
        self.sweep(ledger);
        other.journals.iter().for_each(|(position, journal)| self.keep_journal(*position, journal));
        self.review_void_copies(ledger);

        let wanted = self.state.lacking().iter().chain(self.state.forgone()).copied();
        let offered = Vec::from_iter(wanted.filter(|position| other.state.holds(*position)));
        for &position in &offered {
            self.install(position, ledger.segments[position as usize].erased.clone());
        }
        let due = self.state.erasures_due(&ledger.segments).map(|listed| position_of(listed.id));
        for position in Vec::from_iter(due) {
            self.install(position, ledger.segments[position as usize].erased.clone());
        }
        offered.len()
    }

    fn review_void_copies(&mut self, ledger: &Ledger) {
        self.files.retain(|position, cut_out| {
            let listed = &ledger.segments[*position as usize];
            if !listed.void {
                return true;
            }
            let mut listed = listed.clone();
            listed
                .erased
                .extend(self.journals.get(position).into_iter().flat_map(|it| it.erased()));
            if is_due_for_deletion(&listed, self.first_seen.get(position).copied(), ledger.now()) {
                self.first_seen.remove(position);
                return false;
            }
            self.first_seen.entry(*position).or_insert(ledger.now());
            if has_erased_documents(&listed, cut_out) {
                cut_out.append(&mut listed.erased);
            }
            true
        });
    }

    /// What a user finds here under each keyword, unless the server says that it lacks a segment.
    pub(super) fn search(&self, ledger: &Ledger, sealed: &[Sealed]) -> Option<KeywordMap> {
        if !self.state.lacking().is_empty() {
            return None;
        }
        let mut found = KeywordMap::default();
        let mut heads = 0;
        for (&position, file) in self.state.held() {
            let erased = &ledger.segments[position as usize].erased;
            let segment = &sealed[position as usize];
            heads |= segment.heads;
            for (slot, document, keywords) in segment.slots() {
                if !erased.contains(&slot) && !file.cut_out.contains(&slot) {
                    found.add(document, keywords);
                }
            }
        }
        numbers(!heads).for_each(|keyword| found.0[keyword] = 0);
        Some(found)
    }
}
