//! Getting documents back from the copies that storage servers keep of void segments, and keeping
//! those copies free of what the owner has erased.
//!
//! The ledger takes no erasure for a void segment. The owner records one in the segment's journal,
//! and the servers go by the journal's edition.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    io::{self, Read, Seek},
};

use serde::Serialize;
use tokio::runtime::Handle;
use tracedoor_api::{VoidedCopies, stream::blocking};
use tracedoor_config::{
    Role,
    files::{self, Draft},
};
use tracedoor_crypto::{Keyword, segment::Title};
use tracedoor_ledger::{ListedSegment, entry::SegmentId};
use tracedoor_storage::owner::{
    ErasureCause, Journal, Place, VoidCopies, unerased, unerased_slots,
};

use super::{
    Limits, Owner, UploadOptions,
    attempt::UploadAttempt,
    batch::{Body, SEGMENT_BYTES},
    holdings::OwnCatalogue,
    journal_files::write_journal,
    listing::ListingScope,
    parts::WithdrawnParts,
    release_log::Change,
};
use crate::{Error, Failure, Fault, Stage, code_list::is_list_part};

/// What a recovery may do.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct RecoverOptions {
    /// For the kept documents whose own keywords are lost. With none, those stay where they are.
    pub keywords: Vec<Keyword>,
    /// Goes ahead though some storage server has not said which kept documents are erased, or
    /// documents whose keywords are lost may break the limits.
    pub force: bool,
}

/// What a recovery did. It has no `Debug`, since it names patients.
#[derive(Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Recovered {
    /// The documents that it uploaded again from the servers' copies of void segments.
    pub recovered: u64,
    /// The documents that it left in those copies, since their keywords are lost.
    pub without_keywords: u64,
    /// The documents that it left in those copies, since the pool or their project takes no more.
    pub closed_out: u64,
    /// The documents that a server says that it keeps, and that none sent.
    pub unreadable: u64,
    /// The erasures that it made again, since a restored ledger lacked them or an opt-out was
    /// left unfinished.
    pub erased_again: u64,
    /// The undos of opt-outs that a restored ledger lacks. They are not made again.
    pub lost_undos: u64,
    /// The segments whose journal is in this home and on no storage server.
    pub unsaved_journals: u64,
    /// The storage servers that did not answer, and may keep further copies.
    pub unheard: Vec<String>,
    /// Those who have documents again, after all of theirs had been erased. Each is `Patient/ID`.
    pub returned_patients: BTreeSet<Keyword>,
}

/// What was taken from the kept copies.
#[derive(Default)]
struct RecoveredCopies {
    /// The kept documents that are in another segment now.
    places: Vec<Place>,
    without_keywords: u64,
    closed_out: u64,
    unreadable: u64,
}

/// What the servers say that they keep of an owner's void segments.
pub(super) struct KeptCopies {
    segments: BTreeSet<SegmentId>,
    unheard: Vec<String>,
}

impl Owner {
    /// Mends what an accident has left. It uploads again the documents that a storage server has kept
    /// of void segments, makes again the erasures that a restored ledger lacks, and gives the servers
    /// the journals that they lack. It covers the pool and every collection, unless it is
    /// [within](Self::within) one.
    pub async fn recover(&self, options: &RecoverOptions) -> Result<Recovered, Error> {
        let _lock = self.lock().await?;
        let mut done = Recovered::default();
        let owner = self.clone();
        // An opt-out may have been interrupted, or have missed a copy that was out of reach.
        (done.erased_again, done.lost_undos) = blocking(move || {
            let (log, lost_undos) = owner.recommit_log()?;
            let erased = owner.erase_opted_out(&log, &log.opted_out())?;
            Ok::<_, Error>((erased.documents.len() as u64, lost_undos))
        })
        .await?;
        for (part, catalogue) in self.parts(WithdrawnParts::LeftOut).await? {
            part.recover_part(catalogue, options, &mut done).await?;
        }
        Ok(done)
    }

    /// Documents go back to the part that they were in.
    async fn recover_part(
        &self,
        catalogue: OwnCatalogue,
        options: &RecoverOptions,
        done: &mut Recovered,
    ) -> Result<(), Error> {
        let KeptCopies { segments, unheard } = self.voided_copies(&catalogue).await?;
        for server in unheard {
            if !done.unheard.contains(server) {
                done.unheard.push(server.clone());
            }
        }
        let kept =
            catalogue.segments.void.iter().rev().filter(|segment| segments.contains(&segment.id));
        let kept = Vec::from_iter(kept.cloned());
        if !kept.is_empty() {
            // As any upload does, this one stops if it could miss an opt-out.
            let owner = self.clone();
            blocking(move || owner.release_log().map(drop)).await?;
        }
        if let Some(server) =
            self.join_all_editions(&catalogue, &kept).await?.filter(|_| !options.force)
        {
            return Err(Error::invalid(format!(
                "{} has not said which of the kept documents you have erased, so an erased one \
                 could come back: wait for it, or give --force",
                self.network.terms().name(server)
            )));
        }
        if !options.keywords.is_empty() && catalogue.closure.is_none() {
            self.admit_unchecked(&catalogue, &kept, options.force).await?;
        }
        let reverted = self.stored(&catalogue, ListingScope::Searched, |_| false).await?.reverted;
        self.pass_erasures_on(&catalogue).await?;

        let owner = self.clone();
        let keywords = BTreeSet::from_iter(options.keywords.iter().cloned());
        let keeps_code_list = catalogue.has_current_code_list() && catalogue.closure.is_none();
        let meter = self.network.progress().begin(Stage::Uploading, None);
        let (report, taken) = blocking(move || {
            let mut taken = RecoveredCopies::default();
            let report = owner.run_until_done(
                UploadOptions { code_list: Some(keeps_code_list), ..UploadOptions::default() },
                &|bytes| meter.add(bytes),
                |attempt| {
                    owner.take_kept(attempt, &catalogue, &kept, &keywords).map(|now| taken = now)
                },
            );
            report.map(|report| (report, taken))
        })
        .await?;

        // The servers delete a copy once no document is left in it.
        self.erase_places(&self.catalogue().await?, taken.places, ErasureCause::Upload).await?;
        done.recovered += report.uploaded.added;
        done.without_keywords += taken.without_keywords;
        done.closed_out += taken.closed_out;
        done.unreadable += taken.unreadable;
        done.erased_again += reverted.len() as u64;
        done.unsaved_journals += self.save_journals().await?.only_at_home;
        done.returned_patients.extend(report.returned_patients);
        Ok(())
    }

    /// An upload that narrowed the limits could not see a segment whose journal was lost. So its
    /// documents come back only by `force`, and the next upload then checks them.
    async fn admit_unchecked(
        &self,
        catalogue: &OwnCatalogue,
        kept: &[ListedSegment],
        force: bool,
    ) -> Result<(), Error> {
        let mut unchecked = 0;
        for segment in kept {
            let journal = self.journal_or_stand_in(catalogue, segment).await?;
            let stand_in = journal.filter(|it| !it.has_keywords() && !is_list_part(segment));
            unchecked += stand_in.map_or(0, |it| it.remaining().count());
        }
        if unchecked == 0 || self.limits().await? == Limits::NONE {
            return Ok(());
        }
        if !force {
            return Err(Error::invalid(format!(
                "{unchecked} kept document(s) have lost their journal, so they may break your limits: \
                 upload their files again instead, or give --force"
            )));
        }
        let owner = self.clone();
        let change = vec![Change::Unchecked(self.project())];
        blocking(move || {
            owner.with_restarts(|| owner.append(&mut owner.release_log()?, change.clone()))
        })
        .await
    }

    /// Gives the attempt each document of the `kept` segments that is not stored already. It blocks.
    fn take_kept(
        &self,
        attempt: &mut UploadAttempt,
        catalogue: &OwnCatalogue,
        kept: &[ListedSegment],
        otherwise: &BTreeSet<Keyword>,
    ) -> Result<RecoveredCopies, Error> {
        let mut taken = RecoveredCopies::default();
        let mut seen = HashSet::new();
        for segment in kept {
            // A lost code list is made anew, from the documents.
            if is_list_part(segment) {
                taken
                    .places
                    .extend(unerased_slots(segment).into_iter().map(|slot| (segment.id, slot)));
                continue;
            }
            let journal =
                Handle::current().block_on(self.journal_or_stand_in(catalogue, segment))?;
            let Some(journal) = journal else {
                taken.unreadable += unerased(segment);
                continue;
            };
            let mut wanted = Vec::new();
            for entry in journal.remaining() {
                if seen.contains(&entry.title.id) || attempt.plan.rely_on(entry.title.id) {
                    taken.places.push((segment.id, entry.slot));
                } else if catalogue.closure.is_some() {
                    taken.closed_out += 1;
                } else if entry.keywords.is_empty() && otherwise.is_empty() {
                    taken.without_keywords += 1;
                } else {
                    wanted.push((entry.slot, entry.title));
                }
            }

            // The download ends before the upload begins, so that neither keeps the other waiting.
            let mut bodies = BTreeMap::new();
            let read =
                self.read_contents(catalogue.height, segment, &wanted, |slot, title, content| {
                    self.hold(title, content).map(|body| drop(bodies.insert(slot, body)))
                });
            // A server that claims a copy and does not send it must not hold up the other copies.
            if !matches!(read, Err(Error::Unavailable { .. })) {
                read?;
            }
            taken.unreadable += (wanted.len() - bodies.len()) as u64;
            for (slot, body) in bodies {
                let (title, places) = &journal.documents[slot.0 as usize];
                let keywords = match journal.has_keywords() {
                    true => journal.named(places).cloned().collect(),
                    false => otherwise.clone(),
                };
                attempt.take_loaded(title.clone(), keywords, body)?;
                seen.insert(title.id);
                taken.places.push((segment.id, slot));
            }
        }
        Ok(taken)
    }

    /// A document that fills a segment by itself goes to a file that has no name.
    fn hold(&self, title: &Title, content: &mut impl Read) -> io::Result<Body> {
        if title.size <= SEGMENT_BYTES {
            let mut bytes = Vec::with_capacity(title.size as usize);
            return content.read_to_end(&mut bytes).map(|_| Body::InMemory(bytes));
        }
        let mut file = Draft::within(&self.dir)?.file().try_clone()?;
        io::copy(content, &mut file)?;
        file.rewind()?;
        let metadata = file.metadata()?;
        Ok(Body::Open(Box::new((self.dir.clone(), file, metadata))))
    }

    /// The void segments of which some server keeps a copy. The catalogue remembers the answer.
    async fn voided_copies<'a>(
        &self,
        catalogue: &'a OwnCatalogue,
    ) -> Result<&'a KeptCopies, Error> {
        let ask = |server| async move {
            match self.network.call(server, catalogue.height, &VoidedCopies).await {
                Err(Fault::Declined(Failure::NotServed)) => Ok(Vec::new()),
                copies => copies,
            }
        };
        let ask_all = || async move {
            let mut fanout = self.network.fanout(Some(Role::Cs), ask).patient();
            let answers = fanout.all().await;
            if answers.is_empty() {
                return Err(fanout.failed("ask which copies are kept"));
            }
            let roster = self.network.roster();
            let mut unheard = roster.with_role(Role::Cs);
            unheard.retain(|server| answers.iter().all(|(heard, _)| heard != server));
            let copies = answers.into_iter().flat_map(|(_, copies)| copies);
            Ok(KeptCopies {
                segments: copies.map(|copy| copy.segment).collect(),
                unheard: unheard.into_iter().map(|server| roster.name(server)).collect(),
            })
        };
        catalogue.voided_copies.get_or_try_init(ask_all).await
    }

    /// A segment's journal. If a void segment's is lost and a server keeps a copy of the segment, a
    /// journal without keywords is made from the copy's titles.
    pub(super) async fn journal_or_stand_in(
        &self,
        catalogue: &OwnCatalogue,
        segment: &ListedSegment,
    ) -> Result<Option<Journal>, Error> {
        let journal = self.journal(catalogue, segment).await?;
        if journal.is_some()
            || !segment.void
            || unerased(segment) == 0
            || !self
                .voided_copies(catalogue)
                .await
                .is_ok_and(|kept| kept.segments.contains(&segment.id))
        {
            return Ok(journal);
        }
        let slots = unerased_slots(segment);
        let Ok(titles) = self.fetch_titles(catalogue.height, segment, &slots).await else {
            return Ok(None);
        };
        let journal = Journal::without_keywords(segment.manifest.documents.count, titles);
        self.keep_journal(segment.id, journal).await.map(Some)
    }

    pub(super) async fn keep_journal(
        &self,
        segment: SegmentId,
        journal: Journal,
    ) -> Result<Journal, Error> {
        let dir = self.dir.clone();
        blocking(move || {
            files::make_dir(&dir)?;
            write_journal(&dir, segment, &journal).map(|()| journal)
        })
        .await
    }

    /// Erases from the kept copies each document that was uploaded again and then erased.
    pub(super) async fn pass_erasures_on(&self, catalogue: &OwnCatalogue) -> Result<(), Error> {
        if catalogue.segments.void.is_empty()
            || !self.voided_copies(catalogue).await.is_ok_and(|it| !it.segments.is_empty())
        {
            return Ok(());
        }
        let mut copies = VoidCopies::default();
        for segment in catalogue.segments.all() {
            if let Some(journal) = self.journal_or_stand_in(catalogue, segment).await? {
                copies.add(segment, &journal);
            }
        }
        self.erase_places(catalogue, copies.to_erase(), ErasureCause::Upload).await.map(drop)
    }
}
