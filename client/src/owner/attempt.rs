//! One attempt at an upload. It carries out an [`UploadPlan`], by putting the new documents into
//! segments and committing each segment.

mod code_list;
mod commit;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use tokio::runtime::Handle;
use tracedoor_crypto::{
    Keyword,
    segment::{DocumentId, MAX_KEYWORDS, Title},
};
use tracedoor_ledger::{Height, entry::SegmentId};
use tracedoor_storage::owner::{
    Action, Decision, ErasureCause, FeedInput, KeywordHash, Place, UploadPlan,
};

use super::{
    CodeListReport, Outdated, Owner,
    batch::{Batch, Body},
    feed::require_force,
    heads::Encryptor,
    holdings::OwnCatalogue,
    journal_files::RecentJournals,
    patients::PatientHash,
    read_ahead::Loaded,
    send::{OnProgress, require_servers},
    uploaded::{UploadOptions, UploadReport, Uploaded},
};
use crate::{
    Error, NextStep,
    import::{Document, Import},
};

/// The keywords in a bucket past which they take a noticeable part of every search.
const CROWDED: u64 = 32;

/// One pass over an import, on a thread that may block.
pub(super) struct UploadAttempt<'a> {
    owner: &'a Owner,
    catalogue: OwnCatalogue,
    pub(super) plan: UploadPlan,
    options: UploadOptions,
    /// If so, the plan knows only of the documents that the feed's input replaces.
    is_for_feed: bool,
    /// What is not being replaced, and has keywords that it does not get now.
    outdated: BTreeMap<DocumentId, Outdated>,
    /// Whether each new segment's codes are read as it is sent, for the code list.
    keeps_code_list: bool,
    code_list: CodeListReport,
    /// The segments with fewer copies than were asked for.
    scarce: HashSet<SegmentId>,
    batch: Batch,
    erased_patients: HashSet<PatientHash>,
    /// The keywords that the CA has from the owner's other parts, once that has been looked up.
    listed_elsewhere: Option<HashSet<KeywordHash>>,
    encryptor: Encryptor,
    journals: RecentJournals,
    done: Uploaded,
    returned_patients: BTreeSet<Keyword>,
    progress: OnProgress<'a>,
    runtime: Handle,
}

impl<'a> UploadAttempt<'a> {
    /// `so_far` is what earlier tries have done.
    pub(super) fn new(
        owner: &'a Owner,
        catalogue: OwnCatalogue,
        options: UploadOptions,
        feed: Option<FeedInput>,
        so_far: UploadReport,
        progress: OnProgress<'a>,
    ) -> Result<Self, Error> {
        let runtime = Handle::current();
        let (holdings, erased_patients) = match feed {
            Some(input) => {
                (runtime.block_on(owner.feed_holdings(&catalogue, input))?, HashSet::new())
            }
            None => runtime.block_on(owner.holdings(&catalogue))?,
        };
        Ok(Self {
            owner,
            plan: UploadPlan::new(holdings, options.keyword_rule()),
            keeps_code_list: catalogue.keeps_code_list(None, options.code_list),
            code_list: CodeListReport::default(),
            catalogue,
            options,
            is_for_feed: feed.is_some(),
            outdated: BTreeMap::new(),
            scarce: HashSet::new(),
            batch: Batch::default(),
            erased_patients,
            listed_elsewhere: None,
            encryptor: Encryptor::new(owner, None),
            journals: RecentJournals::default(),
            done: Uploaded { unchecked: 0, ..so_far.uploaded },
            returned_patients: so_far.returned_patients,
            progress,
            runtime,
        })
    }

    pub(super) fn into_report(self) -> UploadReport {
        let mut outdated = Vec::from_iter(self.outdated.into_values());
        outdated.sort_by(|a, b| a.name.cmp(&b.name));
        UploadReport {
            project: self.owner.project(),
            may_have_meant_a_project: self.catalogue.may_have_meant_a_project,
            uploaded: self.done,
            outdated,
            returned_patients: self.returned_patients,
            code_list: self.code_list,
            limits: Default::default(),
        }
    }

    /// Refuses what is bound to fail, before anything is sent.
    pub(super) fn prepare(&mut self, import: &Import) -> Result<(), Error> {
        let owner = self.owner;
        let catalogue = &self.catalogue;
        catalogue.require_open()?;
        self.keeps_code_list = catalogue.keeps_code_list(Some(import), self.options.code_list);
        let copies = self.options.copies.get();
        if self.is_for_feed {
            require_force(self.plan.omitted(), self.options)?;
        } else if self.options.replace {
            let given = self.runtime.block_on(owner.given_before(catalogue, import))?;
            for copy in given.stored {
                self.plan.replace(copy.id, None);
            }
            for copy in given.in_void {
                self.plan.replace(copy.id, Some((copy.segment, copy.slot)));
            }
        } else {
            self.outdated = self.runtime.block_on(owner.recut(catalogue, import))?;
        }
        if copies > 1 {
            self.runtime.block_on(require_servers(&owner.network, catalogue, copies))?;
            let segments: Vec<_> =
                catalogue.segments.live.iter().map(|segment| segment.id).collect();
            let holders = self.runtime.block_on(owner.holders(catalogue.height, &segments));
            let answers: Vec<_> = holders.into_iter().filter_map(|(_, holds)| holds).collect();
            let is_scarce = |n: &usize| answers.iter().filter(|has| has[*n]).count() < copies;
            self.scarce = (0..segments.len()).filter(is_scarce).map(|n| segments[n]).collect();
        }
        Ok(())
    }

    pub(super) fn take(&mut self, document: Loaded) -> Result<(), Error> {
        match document {
            Loaded::ToUpload { title, keywords, body } => self.take_loaded(title, keywords, body),
            Loaded::LeftOut(document) => self.pass_over(document),
        }
    }

    pub(super) fn take_loaded(
        &mut self,
        title: Title,
        keywords: BTreeSet<Keyword>,
        body: Body,
    ) -> Result<(), Error> {
        let journals = &mut self.journals;
        let stored_keywords = |place| journals.keywords_at(&self.owner.dir, place);
        let Decision { action, outdated, is_unchecked } =
            self.plan.decide(title.id, keywords, stored_keywords)?;
        self.done.unchecked += u64::from(is_unchecked);
        self.outdated.remove(&title.id);
        self.note_outdated(title.id, &title.name, outdated);
        let keywords = match action {
            Action::Send(keywords) => keywords,
            Action::Keep(segment) if self.scarce.contains(&segment) => {
                let cause = format!(
                    "\"{}\" is there already, but fewer than {} storage servers have it",
                    title.name, self.options.copies
                );
                return Err(Error::with_step(cause, NextStep::WaitForCopies));
            }
            Action::Keep(_) => return (self.progress)(title.size),
        };
        if keywords.len() > MAX_KEYWORDS {
            return Err(Error::invalid(format!(
                "\"{}\" would have over {MAX_KEYWORDS} keywords with those that it has: erase it first",
                title.name
            )));
        }
        if !self.batch.has_room(&title, keywords.len(), self.options.halvings) {
            self.flush()?;
        }
        self.batch.add(title, keywords, body);
        Ok(())
    }

    /// A document with no keyword is not sent, but an earlier upload may have given it some.
    fn pass_over(&mut self, document: Document) -> Result<(), Error> {
        if self.options.replace || self.is_for_feed || self.plan.starts_empty() {
            return Ok(());
        }
        let id = document.id()?;
        if let Some(place) = self.plan.place_with_journal(id) {
            let keywords = self.journals.keywords_at(&self.owner.dir, place)?;
            self.note_outdated(id, &document.name, keywords.unwrap_or_default());
        }
        Ok(())
    }

    fn note_outdated(&mut self, id: DocumentId, name: &str, keywords: Vec<Keyword>) {
        if !keywords.is_empty() {
            self.outdated.insert(id, Outdated { id, name: name.into(), keywords });
        }
    }

    fn flush(&mut self) -> Result<(), Error> {
        let batch = std::mem::take(&mut self.batch);
        self.commit(batch)?;
        self.erase_superseded()
    }

    pub(super) fn finish(&mut self) -> Result<(), Error> {
        if self.batch.is_empty() { self.erase_superseded() } else { self.flush() }?;
        let relied_on = self.plan.relied_on();
        self.runtime.block_on(self.owner.require_served(self.catalogue.height, &relied_on))?;
        // Nothing is erased once the upload has been cancelled.
        (self.progress)(0)?;
        self.erase_stale()?;
        self.runtime.block_on(self.owner.pass_erasures_on(&self.catalogue))?;
        self.hint_earlier_segments()?;
        if self.catalogue.segments.written_off.is_empty()
            || self.catalogue.closure_to_heads().is_some()
        {
            return Ok(());
        }
        self.runtime.block_on(self.owner.outlive_write_offs())
    }

    fn hint_earlier_segments(&mut self) -> Result<(), Error> {
        let OwnCatalogue { bucket_bits, heads, .. } = self.catalogue;
        if !self.owner.lets_buckets_grow() {
            self.done.crowded = heads > CROWDED * bucket_bits.buckets() as u64;
        } else if self.catalogue.depth().is_some() {
            let owner = self.owner;
            self.runtime.block_on(async {
                owner.send_missing_hints(&owner.catalogue().await?, &|_| {}).await
            })?;
        }
        Ok(())
    }

    /// It comes last, once a quorum has all that is new, so that an interruption loses nothing.
    fn erase_stale(&mut self) -> Result<(), Error> {
        let (documents, places) = self.plan.take_stale();
        if documents == 0 {
            return Ok(());
        }
        let height = self.erase(places)?;
        self.done.erased += documents;
        self.runtime.block_on(self.owner.network.confirm(height, "confirm the upload"))
    }

    fn erase_superseded(&mut self) -> Result<(), Error> {
        let old = self.plan.take_superseded();
        self.erase(old)?;
        self.runtime
            .block_on(self.owner.network.confirm(self.catalogue.height, "confirm the upload"))
    }

    fn erase(&self, places: Vec<Place>) -> Result<Height, Error> {
        if self.is_for_feed {
            return self.runtime.block_on(self.owner.erase_from_feed(&self.catalogue, places));
        }
        let erasure = self.owner.erase_places(&self.catalogue, places, ErasureCause::Upload);
        self.runtime.block_on(erasure)
    }
}
