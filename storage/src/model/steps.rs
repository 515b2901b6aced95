//! The steps of a history, and what each should do to the map from keyword to documents.

use super::{
    owner::RECOVERY_KEYWORDS,
    world::{Breach, DOCUMENTS, Document, Event, KEYWORDS, Keywords, World, position_of, require},
};
use crate::owner::KeywordRule;

pub(super) const PERIOD_DAYS: u64 = 11;

#[derive(Debug)]
pub(super) struct Upload {
    pub(super) file: u8,
    pub(super) documents: Vec<(Document, Keywords)>,
    pub(super) rule: KeywordRule,
    pub(super) replaces: bool,
    /// For a feed: the rows that it gives or deletes.
    pub(super) keys: Option<Vec<u128>>,
    pub(super) force: bool,
}

/// `servers` has one bit for each server.
#[derive(Debug)]
pub(super) enum Step {
    Upload(Upload),
    Erase { row: Option<u8> },
    Void { position: u32, force: bool },
    WriteOff { position: u32 },
    Recover,
    LoseSegment { position: u32, servers: u8 },
    LoseJournal { position: u32, servers: u8 },
    LoseHome,
    PutFilesBack { server: usize },
    KeepUp { server: usize },
    NextPeriod,
}

impl World {
    pub(super) fn choose_step(&mut self) -> Step {
        if self.sealed.is_empty() {
            return Step::Upload(self.choose_upload());
        }
        let position = self.below(self.sealed.len()) as u32;
        let lost = self.positions().find(|at| {
            !self.listed(*at).void && !self.is_served(*at) && !self.ledger.written_off.contains(at)
        });
        let server = self.below(2);
        let servers = [0b01, 0b10, 0b11, 0b11][self.below(4)];
        match self.below(100) {
            0..22 => Step::Upload(self.choose_upload()),
            22..28 => Step::Erase { row: Some(self.below(DOCUMENTS as usize / 2) as u8) },
            28 => Step::Erase { row: None },
            29..37 => Step::Void { position: lost.unwrap_or(position), force: self.one_in(3) },
            37..42 => Step::WriteOff { position: lost.unwrap_or(position) },
            42..46 => Step::Recover,
            46..54 => Step::LoseSegment { position, servers },
            54..63 => Step::LoseJournal { position, servers },
            63..65 => Step::LoseHome,
            65..71 => Step::PutFilesBack { server },
            71..75 => Step::NextPeriod,
            _ => Step::KeepUp { server },
        }
    }

    fn choose_upload(&mut self) -> Upload {
        let file = self.below(DOCUMENTS as usize / 4) as u8;
        let mut documents = Vec::new();
        for document in 4 * file..4 * file + 4 {
            let keywords = 1 << self.below(KEYWORDS) | 1 << self.below(KEYWORDS);
            documents.extend(self.one_in(2).then_some((document, keywords)));
        }
        let replaces = self.one_in(3);
        let rule = if replaces || self.one_in(4) { KeywordRule::Set } else { KeywordRule::Add };
        let rows = [2 * file, 2 * file + 1].into_iter();
        let rows =
            rows.filter(|row| documents.iter().any(|(it, _)| it / 2 == *row) || self.one_in(2));
        let keys = Some(rows.map(u128::from).collect()).filter(|_| self.one_in(2));
        Upload { file, documents, rule, replaces, keys, force: self.one_in(2) }
    }

    pub(super) fn take(&mut self, step: &Step) -> Result<(), Breach> {
        match *step {
            Step::Upload(ref upload) => return self.check_upload(upload),
            Step::Erase { row } => {
                self.erase(row);
                let documents = (0..DOCUMENTS).filter(|it| row.is_none_or(|row| it / 2 == row));
                documents.for_each(|document| self.expect_erased(document));
            }
            Step::Void { position, force } => self.check_void(position, force),
            Step::WriteOff { position } if self.listed(position).void => {}
            Step::WriteOff { position } => {
                self.ledger.written_off.insert(position);
                self.ledger.changes.push(position);
                self.awaiting_heads |= self.sealed[position as usize].heads;
            }
            Step::Recover => return self.check_recovery(),
            Step::LoseSegment { position, servers } => {
                let losers = (0..2).filter(|n| servers & (1 << n) != 0);
                losers.for_each(|n| self.servers[n].lose_file(position));
            }
            Step::LoseJournal { position, servers } => self.lose_journal(position, servers),
            Step::LoseHome => {
                self.home.fill(None);
                self.indexes.clear();
            }
            Step::PutFilesBack { server } => {
                let server = &mut self.servers[server];
                server.files.append(&mut server.mislaid);
                server.restart(&self.ledger);
            }
            Step::KeepUp { server } => return self.check_upkeep(server),
            Step::NextPeriod => self.ledger.days += PERIOD_DAYS,
        }
        Ok(())
    }

    /// Searches each server that lacks nothing, for every keyword.
    pub(super) fn search(&mut self) -> Result<(), Breach> {
        let mut written_off = 0;
        for &position in &self.ledger.written_off {
            self.documents_in(position).for_each(|document| written_off |= 1 << document);
        }
        for server in &mut self.servers {
            server.follow(&self.ledger);
            let Some(found) = server.search(&self.ledger, &self.sealed) else { continue };
            for keyword in 0..KEYWORDS {
                let is_awaited = self.awaiting_heads & (1 << keyword) != 0;
                let must = if is_awaited { 0 } else { self.must.0[keyword] & !written_off };
                require(must & !found.0[keyword] == 0, "a search misses a document")?;
                require(found.0[keyword] & !self.may.0[keyword] == 0, "a search finds too much")?;
            }
            let is_exact = self.must == self.may && written_off == 0 && self.awaiting_heads == 0;
            self.events.extend((is_exact && found != <_>::default()).then_some(Event::ExactSearch));
        }
        Ok(())
    }

    /// Whether a document has a copy of which the owner cannot know, and which may turn up again.
    fn has_hidden_copy(&self, document: Document) -> bool {
        self.copies(document).into_iter().any(|position| !self.is_readable(position))
    }

    fn check_upload(&mut self, upload: &Upload) -> Result<(), Breach> {
        self.excuse_unknown_heads_of_write_offs();
        let before = self.stored_documents();
        let is_finished = self.upload(upload).is_ok();
        if upload.keys.is_some() {
            self.check_feed(upload, before, is_finished)?;
        }
        for &(document, keywords) in &upload.documents {
            let is_hidden = self.has_hidden_copy(document);
            let is_unchecked = self.copies(document).into_iter().any(|at| !self.has_journal(at));
            self.may.add(document, keywords);
            if upload.rule == KeywordRule::Set {
                self.must.keep_only(document, keywords);
                if is_finished && !is_hidden {
                    self.may.keep_only(document, keywords);
                }
            }
            if is_hidden {
                self.must.remove(document);
            } else if is_finished && (upload.rule == KeywordRule::Set || !is_unchecked) {
                self.must.add(document, keywords);
            }
        }
        if !is_finished {
            return Ok(());
        }
        for document in (0..DOCUMENTS).filter(|it| upload.removes(*it)) {
            self.expect_erased(document);
        }
        if self.one_in(8) {
            let before = self.sealed.len();
            _ = self.upload(upload);
            let sent_none = self.sealed[before..].iter().all(|it| it.documents.is_empty());
            require(sent_none, "the same upload sends documents a second time")?;
        }
        Ok(())
    }

    fn expect_erased(&mut self, document: Document) {
        self.must.remove(document);
        if !self.has_hidden_copy(document) {
            self.may.remove(document);
        }
        for position in self.positions() {
            let slot = self.sealed[position as usize].slots().find(|(_, it, _)| *it == document);
            if let Some((slot, ..)) = slot.filter(|_| self.is_readable(position)) {
                self.sealed[position as usize].promised_gone.insert(slot);
            }
        }
    }

    /// With the journals of both lost, nobody can tell which of a segment's heads another one needs.
    fn excuse_unknown_heads(&mut self, but_served: bool) {
        for position in self.positions() {
            if !(self.has_journal(position) || but_served && self.is_served(position)) {
                let documents = Vec::from_iter(self.documents_in(position));
                documents.into_iter().for_each(|document| self.must.remove(document));
            }
        }
    }

    fn excuse_unknown_heads_of_write_offs(&mut self) {
        let mut written_off = self.ledger.written_off.iter();
        if written_off.any(|at| !self.listed(*at).void && !self.has_journal(*at)) {
            self.excuse_unknown_heads(false);
        }
    }

    fn check_void(&mut self, position: u32, force: bool) {
        let documents = Vec::from_iter(self.documents_in(position));
        if self.void(position, force).is_err() {
            return;
        }
        if !self.has_journal(position) {
            self.excuse_unknown_heads(!force);
        }
        for document in documents {
            let others = self.copies(document);
            if others.last().is_none_or(|newest| *newest < position) {
                self.must.remove(document);
            }
            if others.is_empty() {
                self.may.remove(document);
            }
        }
    }

    fn lose_journal(&mut self, position: u32, servers: u8) {
        self.home[position as usize] = None;
        self.indexes.remove(&position);
        for n in (0..2).filter(|n| servers & (1 << n) != 0) {
            self.servers[n].journals.remove(&position);
        }
        // Only the journal recorded the erasures from a void segment.
        if !self.has_journal(position) {
            let on_ledger = &self.ledger.segments[position as usize].erased;
            self.sealed[position as usize].promised_gone.retain(|slot| on_ledger.contains(slot));
        }
    }

    /// For each document, its keywords in the newest copy that a recovery should use, and in any
    /// copy that it may use.
    fn recoverable(&self) -> [(Option<Keywords>, Keywords); DOCUMENTS as usize] {
        let mut all = [(None, 0); DOCUMENTS as usize];
        for position in self.positions() {
            let sealed = &self.sealed[position as usize];
            let is_kept = self.listed(position).void
                && self.is_readable(position)
                && self.servers.iter().any(|server| server.files.contains_key(&position));
            let mut journals = self.servers.iter().filter_map(|it| it.journals.get(&position));
            let has_keywords = journals.any(|it| it.has_keywords())
                || self.home[position as usize].as_ref().is_some_and(|it| it.has_keywords());
            for (slot, document, keywords) in sealed.slots() {
                let (newest, any) = &mut all[document as usize];
                let keywords = if has_keywords { keywords } else { RECOVERY_KEYWORDS };
                if is_kept && !sealed.promised_gone.contains(&slot) {
                    *newest = Some(keywords);
                    *any |= keywords;
                }
                if sealed.erased.contains(&slot) {
                    *newest = None;
                }
            }
        }
        all
    }

    fn check_recovery(&mut self) -> Result<(), Breach> {
        self.excuse_unknown_heads_of_write_offs();
        let recoverable = self.recoverable();
        let was_absent = Vec::from_iter((0..DOCUMENTS).map(|it| self.copies(it).is_empty()));
        let is_finished = self.recover().is_ok();
        for (document, (newest, any)) in (0..).zip(recoverable) {
            let was_absent = was_absent[document as usize];
            if any == 0 {
                let stays_absent = !was_absent || self.copies(document).is_empty();
                require(stays_absent, "a recovery brings an erased document back")?;
                continue;
            }
            self.may.add(document, any);
            if self.has_hidden_copy(document) {
                self.must.remove(document);
            } else if let Some(keywords) = newest.filter(|_| is_finished && was_absent) {
                self.must.add(document, keywords);
                self.events.push(Event::Recovered);
            }
        }
        Ok(())
    }

    fn check_upkeep(&mut self, server: usize) -> Result<(), Breach> {
        let [first, second] = &mut self.servers;
        let (server, other) = if server == 0 { (first, &*second) } else { (second, &*first) };
        let fetched = server.keep_up(&self.ledger, other);
        self.events.extend((fetched > 0).then_some(Event::Fetched));

        for (position, listed) in (0..).zip(&self.ledger.segments) {
            let can_have = !listed.void && other.files.contains_key(&position);
            require(!can_have || server.state.holds(position), "a server fails to fetch")?;
            let Some(cut_out) = server.files.get(&position) else { continue };
            let sealed = &self.sealed[position as usize];
            let is_gone =
                sealed.promised_gone.is_subset(cut_out) && listed.erased.is_subset(cut_out);
            require(is_gone, "a server keeps an erased document")?;
            require(cut_out.is_subset(&sealed.erased), "a server cuts out too much")?;
        }
        let may_commit = |id| position_of(id) as usize == self.sealed.len();
        require(server.staged.iter().all(|it| may_commit(it.id)), "a server keeps a leftover")
    }
}
