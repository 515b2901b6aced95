//! An owner whose home is a list of journals. It takes the client's steps, in the client's order.

use std::{collections::BTreeSet, convert::Infallible, rc::Rc};

use tracedoor_crypto::{
    Bytes,
    format::Version,
    peks::OwnerId,
    period::KeyPeriod,
    segment::{Salt, Slot, Title},
};
use tracedoor_ledger::{
    ListedSegment,
    entry::{Manifest, Part, SegmentId},
};

use super::{
    server::StagedFile,
    steps::{PERIOD_DAYS, Upload},
    world::{
        Document, Event, Keywords, Sealed, VOCABULARY, World, bits, document_of, file_of, numbers,
        position_of, spelled, title,
    },
};
use crate::owner::{
    Action, ErasureCause, FeedInput, HeadNeeds, Holdings, Journal, KeywordRule, OwnSegments, Place,
    Titles, UploadPlan, VoidCopies, erasures, unerased, unerased_slots,
};

/// What a recovery gives the documents whose own keywords are lost.
pub(super) const RECOVERY_KEYWORDS: Keywords = 1;
const SEGMENT_DOCUMENTS: usize = 2;

/// Why a task did not finish.
#[derive(PartialEq)]
pub(super) enum Unfinished {
    Interrupted,
    /// The validators refused a segment, since its period had ended.
    WrongPeriod,
    /// No server has a segment that it relies on, or other documents might not be found.
    Refused,
}

/// One attempt at an upload.
struct Attempt {
    own: OwnSegments,
    plan: UploadPlan,
    batch: Vec<(Document, Keywords)>,
}

impl World {
    fn catalogue(&self) -> OwnSegments {
        let is_written_off =
            |it: &ListedSegment| self.ledger.written_off.contains(&position_of(it.id));
        OwnSegments::new(&self.ledger.segments, is_written_off)
    }

    fn journal(&mut self, segment: &ListedSegment) -> Option<Rc<Journal>> {
        let position = position_of(segment.id);
        let at_home = &mut self.home[position as usize];
        if at_home.is_none() {
            let editions = self.servers.iter().filter_map(|server| server.journals.get(&position));
            let editions = editions.map(|edition| Journal::clone(edition));
            let mut joined = editions.reduce(|best, other| other.joined_with(&best))?;
            joined.erase(&segment.erased, ErasureCause::Upload);
            *at_home = Some(Rc::new(joined));
        }
        at_home.clone()
    }

    fn titles_at_a_server(&self, segment: &ListedSegment) -> Option<Vec<(Slot, Title)>> {
        let position = position_of(segment.id);
        let documents = &self.sealed[position as usize].documents;
        let slots = self.has_titles(position).then(|| unerased_slots(segment))?;
        Some(slots.into_iter().map(|slot| (slot, title(documents[slot.0 as usize].0))).collect())
    }

    pub(super) fn journal_or_stand_in(&mut self, segment: &ListedSegment) -> Option<Rc<Journal>> {
        let journal = self.journal(segment);
        if journal.is_some() || !segment.void {
            return journal;
        }
        let titles = self.titles_at_a_server(segment)?;
        let stand_in = Journal::without_keywords(segment.manifest.documents.count, titles);
        Some(self.home[position_of(segment.id) as usize].insert(Rc::new(stand_in)).clone())
    }

    pub(super) fn titles(&self, segment: &ListedSegment, journal: Option<&Journal>) -> Titles {
        let Some(journal) = journal else {
            let present = self.titles_at_a_server(segment).unwrap_or_default();
            return Titles { present, ..Titles::default() };
        };
        Titles::of_journal(segment, journal).0
    }

    /// Every copy that the owner can tell of, in void segments too.
    fn stored(&mut self, own: &OwnSegments) -> Vec<(Title, Place)> {
        let mut copies = Vec::new();
        for segment in own.all() {
            let journal = self.journal_or_stand_in(segment);
            let titles = self.titles(segment, journal.as_deref()).present;
            copies.extend(titles.into_iter().map(|(slot, title)| (title, (segment.id, slot))));
        }
        copies
    }

    fn erase_places(&mut self, own: &OwnSegments, places: Vec<Place>, cause: ErasureCause) {
        for erasure in erasures(own, places) {
            let position = position_of(erasure.segment.id) as usize;
            if erasure.goes_on_the_ledger() {
                let listed = &mut self.ledger.segments[position];
                let is_taken = !listed.void && listed.erased.is_disjoint(&erasure.slots);
                assert!(is_taken, "the ledger would refuse this erasure");
                listed.erased.extend(&erasure.slots);
            } else if self.has_titles(position as u32) {
                self.events.push(Event::ErasedFromVoidCopy);
            }
            self.sealed[position].erased.extend(&erasure.slots);
            let journal = self.journal_or_stand_in(erasure.segment).map(Rc::unwrap_or_clone);
            if let Some(changed) = erasure.record_in(journal, cause) {
                self.home[position] = Some(Rc::new(changed));
            }
        }
    }

    fn save_journals(&mut self) {
        for server in &mut self.servers {
            for (position, journal) in (0..).zip(&self.home) {
                journal.iter().for_each(|journal| server.keep_journal(position, journal));
            }
            server.follow(&self.ledger);
        }
    }

    /// Erases every version of one row, or else everything.
    pub(super) fn erase(&mut self, row: Option<u8>) {
        let own = self.catalogue();
        let mut places = Vec::new();
        if let Some(row) = row {
            let copies = self.stored(&own).into_iter();
            places.extend(copies.filter(|(it, _)| document_of(it.id) / 2 == row).map(|it| it.1));
        } else {
            for segment in own.all() {
                places.extend(unerased_slots(segment).into_iter().map(|slot| (segment.id, slot)));
            }
        }
        self.erase_places(&own, places, ErasureCause::Request);
        self.save_journals();
    }

    fn begin(&mut self, own: OwnSegments, rule: KeywordRule) -> Attempt {
        let mut holdings = Holdings::default();
        for segment in own.all() {
            let journal = self.journal(segment);
            if !segment.void {
                let titles = self.titles(segment, journal.as_deref());
                let is_written_off = own.written_off.contains(&segment.id);
                holdings.add_live(segment, is_written_off, journal.as_deref(), titles);
            } else if let Some(journal) = journal {
                holdings.add_void(segment, &journal);
            }
        }
        Attempt { own, plan: UploadPlan::new(holdings, rule), batch: Vec::new() }
    }

    fn run_until_done(
        &mut self,
        rule: KeywordRule,
        feed: Option<FeedInput>,
        mut fill: impl FnMut(&mut Self, &mut Attempt) -> Result<(), Unfinished>,
    ) -> Result<(), Unfinished> {
        loop {
            let own = self.catalogue();
            let mut attempt = match feed {
                Some(input) => {
                    let plan = UploadPlan::new(self.feed_holdings(&own, &input), rule);
                    Attempt { own, plan, batch: Vec::new() }
                }
                None => self.begin(own, rule),
            };
            match fill(self, &mut attempt).and_then(|()| self.finish(attempt)) {
                Err(Unfinished::WrongPeriod) => self.events.push(Event::Resealed),
                outcome => return outcome,
            }
        }
    }

    pub(super) fn upload(&mut self, upload: &Upload) -> Result<(), Unfinished> {
        let feed = upload.feed_input();
        self.run_until_done(upload.rule, feed, |world, attempt| {
            if attempt.plan.omitted().needs_force() && !upload.force {
                world.events.push(Event::ForceNeeded);
                return Err(Unfinished::Refused);
            }
            let replaces_file = upload.replaces && feed.is_none();
            let stored = if replaces_file { world.stored(&attempt.own) } else { Vec::new() };
            for (title, place) in stored {
                if file_of(document_of(title.id)) == upload.file {
                    let is_void = world.listed(position_of(place.0)).void;
                    attempt.plan.replace(title.id, is_void.then_some(place));
                }
            }
            upload.documents.iter().try_for_each(|document| world.give(attempt, *document))
        })?;
        self.save_journals();
        Ok(())
    }

    fn give(
        &mut self,
        attempt: &mut Attempt,
        (document, keywords): (Document, Keywords),
    ) -> Result<(), Unfinished> {
        let stored_keywords = |(segment, slot): Place| {
            let journal = self.home[position_of(segment) as usize].as_ref();
            Ok::<_, Infallible>(journal.map(|it| it.keywords_of(slot).cloned().collect()))
        };
        let Ok(decision) =
            attempt.plan.decide(title(document).id, spelled(keywords), stored_keywords);
        if let Action::Send(keywords) = decision.action {
            if attempt.batch.len() == SEGMENT_DOCUMENTS {
                self.flush(attempt)?;
            }
            attempt.batch.push((document, bits(&keywords)));
        }
        Ok(())
    }

    fn flush(&mut self, attempt: &mut Attempt) -> Result<(), Unfinished> {
        let documents = std::mem::take(&mut attempt.batch);
        if !documents.is_empty() {
            let keywords = documents.iter().fold(0, |all, (_, keywords)| all | keywords);
            self.commit(&mut attempt.plan, keywords, documents)?;
            self.maybe_interrupt()?;
        }
        self.erase_places(&attempt.own, attempt.plan.take_superseded(), ErasureCause::Upload);
        Ok(())
    }

    fn finish(&mut self, mut attempt: Attempt) -> Result<(), Unfinished> {
        self.flush(&mut attempt)?;
        if !attempt.plan.relied_on().into_iter().all(|id| self.is_served(position_of(id))) {
            return Err(Unfinished::Refused);
        }
        let (documents, places) = attempt.plan.take_stale();
        self.events.extend((documents > 0).then_some(Event::Replaced));
        self.erase_places(&attempt.own, places, ErasureCause::Upload);
        self.pass_erasures_on(&attempt.own);
        // The documents are all in by now, whatever becomes of this.
        if attempt.own.written_off.is_empty() || self.outlive_write_offs().is_ok() {
            self.awaiting_heads = 0;
        }
        Ok(())
    }

    fn maybe_interrupt(&mut self) -> Result<(), Unfinished> {
        if !self.one_in(12) {
            return Ok(());
        }
        self.events.push(Event::Interrupted);
        Err(Unfinished::Interrupted)
    }

    fn commit(
        &mut self,
        plan: &mut UploadPlan,
        keywords: Keywords,
        documents: Vec<(Document, Keywords)>,
    ) -> Result<(), Unfinished> {
        let is_unsent = |n: &usize| !plan.sent_heads().contains(&VOCABULARY[*n].1);
        let heads = numbers(keywords).filter(is_unsent).fold(0, |all, n| all | 1 << n);
        let journal = Rc::new(journal_of(keywords, heads, &documents));
        let position = self.positions().end;
        let mut id = SegmentId(Bytes([position as u8; 32]));
        id.0.0[1..9].copy_from_slice(&(self.below(usize::MAX) as u64).to_le_bytes());

        let absent = self.below(4 * self.servers.len());
        for (_, server) in self.servers.iter_mut().enumerate().filter(|(n, _)| *n != absent) {
            server.staged.push(StagedFile { id, journal: journal.clone(), day: self.ledger.days });
        }
        self.maybe_interrupt()?;
        if self.one_in(16) {
            self.ledger.days += PERIOD_DAYS;
            return Err(Unfinished::WrongPeriod);
        }

        let part = |count: usize| Part { count: count as u32, root: Bytes::ZERO };
        let manifest = Manifest {
            owner: OwnerId(Bytes::ZERO),
            sequence: position.into(),
            salt: Salt { random: id.0, period: Some(KeyPeriod(self.ledger.now().millis())) },
            heads: part(journal.heads.len()),
            postings: part(documents.len()),
            documents: part(documents.len()),
        };
        self.ledger.segments.push(ListedSegment {
            id,
            manifest,
            erased: BTreeSet::new(),
            void: false,
        });
        self.ledger.changes.push(position);
        let sealed =
            Sealed { heads, documents, erased: BTreeSet::new(), promised_gone: BTreeSet::new() };
        self.sealed.push(sealed);
        for server in &mut self.servers {
            // A sweep may see the commit before the server's state does.
            server.sweep(&self.ledger);
            server.follow(&self.ledger);
        }
        assert!(self.is_served(position), "the servers dropped a segment that they had signed for");

        let hashes = numbers(keywords).map(|n| VOCABULARY[n].1).collect();
        let counts = plan.committed(&journal, hashes);
        self.events.extend((counts.updated > 0).then_some(Event::SentAgain));
        self.home.push(Some(journal));
        Ok(())
    }

    fn kept_copies<'a>(&self, own: &'a OwnSegments) -> Vec<&'a ListedSegment> {
        let is_kept = |at| self.servers.iter().any(|server| server.files.contains_key(&at));
        own.void.iter().filter(|segment| is_kept(position_of(segment.id))).collect()
    }

    fn pass_erasures_on(&mut self, own: &OwnSegments) {
        if self.kept_copies(own).is_empty() {
            return;
        }
        let mut copies = VoidCopies::default();
        for segment in own.all() {
            self.journal_or_stand_in(segment).inspect(|journal| copies.add(segment, journal));
        }
        self.erase_places(own, copies.to_erase(), ErasureCause::Upload);
    }

    /// The keywords whose heads must be sent again, and whether some served document may need more.
    fn needed(&mut self, own: &OwnSegments, lost: &[ListedSegment]) -> (Keywords, bool) {
        let mut needs = HeadNeeds::new(own);
        lost.iter().for_each(|segment| needs.add_lost(segment, self.journal(segment).as_deref()));
        own.live.iter().for_each(|it| needs.add_live(it, self.journal(it).as_deref()));
        let needed = needs.finish();
        let is_in_doubt = needed.in_doubt.iter().any(|it| self.is_served(position_of(it.id)));
        (bits(&needed.keywords), is_in_doubt)
    }

    fn resend(&mut self, own: OwnSegments, needed: Keywords) -> Result<(), Unfinished> {
        let mut plan = self.begin(own, KeywordRule::Add).plan;
        let unsent = numbers(needed).filter(|n| !plan.sent_heads().contains(&VOCABULARY[*n].1));
        let unsent = unsent.fold(0, |all, n| all | 1 << n);
        if unsent != 0 {
            self.commit(&mut plan, unsent, Vec::new())?;
            self.events.push(Event::HeadsSentAgain);
        }
        Ok(())
    }

    fn commit_void(&mut self, position: u32) {
        self.ledger.segments[position as usize].void = true;
        self.ledger.changes.push(position);
        self.events.push(Event::Voided);
        self.save_journals();
    }

    pub(super) fn void(&mut self, position: u32, force: bool) -> Result<(), Unfinished> {
        let mut own = self.catalogue();
        let lost = own.give_up(self.listed(position).id).ok_or(Unfinished::Refused)?;
        let (needed, is_in_doubt) = self.needed(&own, &[lost]);
        if !force && (is_in_doubt || self.is_served(position)) {
            return Err(Unfinished::Refused);
        }
        self.resend(own, needed)?;
        self.commit_void(position);
        Ok(())
    }

    fn outlive_write_offs(&mut self) -> Result<(), Unfinished> {
        let own = self.catalogue();
        let lost = Vec::from_iter(own.all_written_off().cloned());
        let (needed, is_in_doubt) = self.needed(&own, &lost);
        self.resend(own, needed)?;
        for spent in lost.iter().filter(|segment| !is_in_doubt && unerased(segment) == 0) {
            self.commit_void(position_of(spent.id));
        }
        Ok(())
    }

    pub(super) fn recover(&mut self) -> Result<(), Unfinished> {
        let own = self.catalogue();
        let kept = self.kept_copies(&own);
        self.pass_erasures_on(&own);
        let mut taken = Vec::new();
        self.run_until_done(KeywordRule::Add, None, |world, attempt| {
            taken.clear();
            let mut seen = BTreeSet::new();
            for segment in kept.iter().rev() {
                let Some(journal) = world.journal_or_stand_in(segment) else { continue };
                for entry in journal.remaining() {
                    let id = entry.title.id;
                    if !attempt.plan.rely_on(id) && seen.insert(id) {
                        let keywords = match journal.has_keywords() {
                            true => bits(journal.named(entry.keywords)),
                            false => RECOVERY_KEYWORDS,
                        };
                        world.give(attempt, (document_of(id), keywords))?;
                    }
                    taken.push((segment.id, entry.slot));
                }
            }
            Ok(())
        })?;
        self.erase_places(&self.catalogue(), taken, ErasureCause::Upload);
        self.save_journals();
        Ok(())
    }
}

fn journal_of(keywords: Keywords, heads: Keywords, documents: &[(Document, Keywords)]) -> Journal {
    let place = |n: usize| (keywords & ((1 << n) - 1)).count_ones();
    let places = |some: Keywords| numbers(some).map(place).collect();
    Journal {
        version: Version::FIRST,
        keywords: Vec::from_iter(spelled(keywords)),
        heads: places(heads),
        documents: documents.iter().map(|(it, under)| (title(*it), places(*under))).collect(),
    }
}
