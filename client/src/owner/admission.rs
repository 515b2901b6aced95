//! What every upload does before it sends a document: it is held against the release log.
//!
//! The steps keep their order, so that an interrupted upload is finished by the same call. First the
//! documents that break narrower limits are erased, and those that turn out to be of a patient who has
//! opted out. Then the log takes the limits and the new patients. Last, merged patients' facts are issued again.

use std::{
    borrow::Cow,
    collections::{BTreeSet, HashSet},
    sync::Arc,
};

use tokio::runtime::Handle;
use tracedoor_api::stream::blocking;
use tracedoor_storage::owner::{ErasureCause, unerased};

use super::{
    Owner, Replacement, Stored, UploadOptions,
    choice::{combined, merged},
    feed::feed_input,
    holdings::OwnCatalogue,
    limits::Limits,
    listing::ListingScope,
    narrowing::Breaking,
    release_log::{LatestLog, ReleaseLog},
};
use crate::{Error, NextStep, import::Import};

/// How many documents a refusal names.
const SHOWN: usize = 5;

/// What becomes of an import that does not know of every opt-out and merge.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum IfOutdated {
    ScanAgain,
    /// A person has confirmed its preview, and a new scan could find other files.
    Refuse,
}

/// An upload that may go ahead.
pub(super) struct Admitted {
    /// It has been scanned again if it did not know of every opt-out and merge.
    pub(super) import: Import,
    /// The documents that broke the new limits, or an opt-out.
    pub(super) erased: u64,
    /// The facts of merged patients.
    pub(super) reissued: u64,
}

impl Owner {
    /// The limits that the uploads to this project, or to the pool, have kept to.
    pub async fn limits(&self) -> Result<Limits, Error> {
        let owner = self.clone();
        blocking(move || {
            let LatestLog { log, snapshot, .. } = owner.release_log()?;
            Ok(owner.earlier_limits(&log, &owner.own_catalogue(&snapshot)?)?.into_owned())
        })
        .await
    }

    /// Fails if the limits would refuse this upload. Otherwise it gives the stored documents that the
    /// upload would erase because they break its limits or an opt-out. It changes nothing.
    #[doc(hidden)]
    pub async fn check_limits(
        &self,
        import: Arc<Import>,
        options: UploadOptions,
    ) -> Result<Vec<Stored>, Error> {
        let owner = self.clone();
        blocking(move || {
            let LatestLog { log, snapshot, .. } = owner.release_log()?;
            let catalogue = owner.own_catalogue(&snapshot)?;
            catalogue.require_open()?;
            let mut erased = merged(owner.review(&log, &catalogue, &import, options)?.1);
            let of_opted_out =
                owner.everywhere().stored_under(&log, &log.newly_opted_out(&import))?;
            erased.extend(combined(of_opted_out).documents);
            Ok(erased)
        })
        .await
    }

    /// What an upload would add and erase, under the limits too. It fails as the upload would, except
    /// that it only reports a need for force. It changes nothing.
    pub async fn would_upload(
        &self,
        import: Arc<Import>,
        options: UploadOptions,
    ) -> Result<Replacement, Error> {
        let breaking = self.check_limits(import.clone(), options).await?;
        let mut changes = self.preview_upload(import.clone(), options).await?;
        let may_need_none = changes.needs_force && !breaking.is_empty();
        if let Some(input) = feed_input(&import, options).filter(|_| may_need_none) {
            let holdings = self.feed_holdings(&self.catalogue().await?, input).await?;
            let gone = breaking.iter().map(|copy| copy.id).collect();
            changes.needs_force = holdings.omitted(&gone).needs_force();
        }
        changes.erased.extend(breaking);
        changes.erased = merged(changes.erased);
        Ok(changes)
    }

    /// The caller holds the home's lock. It blocks.
    pub(super) fn admit(
        &self,
        mut import: Import,
        options: UploadOptions,
        if_outdated: IfOutdated,
    ) -> Result<Admitted, Error> {
        self.require_own_key(&import)?;
        let runtime = Handle::current();
        let mut erased = HashSet::new();
        let mut of_opted_out = 0;
        let log = self.with_restarts(|| {
            let mut latest = self.release_log()?;
            let catalogue = self.own_catalogue(&latest.snapshot)?;
            catalogue.require_open()?;
            if !latest.log.is_known_to(import.options()) {
                if if_outdated == IfOutdated::Refuse {
                    return Err(Error::with_step(
                        "nothing was uploaded, since a patient has opted out or been merged after the preview", NextStep::PreviewAgain,
                    ));
                }
                let mut completed = import.options().clone();
                latest.log.complete(self.project(), &mut completed);
                import = self.network.progress().scan(import.paths(), &completed)?;
            }
            let (limits, breaking) = self.review(&latest.log, &catalogue, &import, options)?;
            runtime
                .block_on(self.require_force_beforehand(&catalogue, &import, options, &breaking))?;
            let is_by_files = options.replace && import.options().feed.is_none();
            if is_by_files && limits != *latest.log.limits(self.project()) {
                // If it is to be refused for a file that gives nothing, the limits must stay too.
                runtime.block_on(self.given_before(&catalogue, &import))?;
            }
            if limits != *latest.log.limits(self.project()) {
                self.shut_out_late_segment(&catalogue)?;
            }
            if !breaking.is_empty() {
                let places = breaking.iter().map(|copy| (copy.segment, copy.slot)).collect();
                let erasure = self.erase_places(&catalogue, places, ErasureCause::Request);
                let height = runtime.block_on(erasure)?;
                runtime.block_on(self.network.confirm(height, "confirm the erasure"))?;
                erased.extend(breaking.iter().map(|copy| copy.id));
            }
            let further_ids = latest.log.newly_opted_out(&import);
            if !further_ids.is_empty() {
                self.shut_out_late_segments()?;
            }
            of_opted_out += self.everywhere().erase_opted_out(&latest.log, &further_ids)?;
            let mut changes = latest.log.changes_to(self.project(), &limits);
            changes.extend(latest.log.news_in(self.project(), &import));
            self.append(&mut latest, changes)?;
            Ok(latest.log)
        })?;
        let reissued = self.reissue_merged(&log, &import, options)?;
        Ok(Admitted { import, erased: erased.len() as u64 + of_opted_out, reissued })
    }

    /// The limits that the part is to have, and the copies that must go for those.
    fn review(
        &self,
        log: &ReleaseLog,
        catalogue: &OwnCatalogue,
        import: &Import,
        options: UploadOptions,
    ) -> Result<(Limits, Vec<Stored>), Error> {
        let earlier = self.earlier_limits(log, catalogue)?;
        let mut next = earlier.asked_by(import);
        let has_documents = earlier.facts != next.facts && self.has_documents(catalogue)?;
        earlier.allow(&next, has_documents, options.widen)?;
        if import.summary().documents == 0 {
            // An upload that gives nothing, as when a column is mistyped, must not fix the shift.
            next.facts = earlier.facts;
            next.shift_dates = earlier.shift_dates;
        }
        let Breaking { copies: breaking, unchecked } =
            self.breaking(log, catalogue, import, &next)?;
        if !unchecked.is_empty() {
            if !options.widen {
                return Err(unchecked_concepts(&unchecked));
            }
            // The next upload that has a further table then checks the stored documents again.
            next.lookups = import.lookups(&BTreeSet::new());
        }
        if breaking.is_empty() || options.replace {
            return Ok((next, breaking));
        }
        let breaking = merged(breaking);
        let names = breaking.iter().take(SHOWN).map(|it| format!("\"{}\"", it.name));
        let files = if import.options().feed.is_some() { " and a whole export" } else { "" };
        Err(Error::invalid(format!(
            "nothing was changed, since {} document(s) of earlier uploads break these limits, such as {}. Give --replace{files} to erase them: a preview with it lists them all",
            breaking.len(),
            Vec::from_iter(names).join(", ")
        )))
    }

    /// Those of the log. If it may have lost later ones, the stored names tell the form and the shift.
    fn earlier_limits<'a>(
        &self,
        log: &'a ReleaseLog,
        catalogue: &OwnCatalogue,
    ) -> Result<Cow<'a, Limits>, Error> {
        let mut limits = Cow::Borrowed(log.limits(self.project()));
        if log.may_lack_limits(self.project()) {
            let stored = self.stored(catalogue, ListingScope::WithVoid, |_| true);
            let listing = Handle::current().block_on(stored)?;
            limits.to_mut().take_form_of(listing.documents.iter().map(|it| it.name.as_str()));
        }
        Ok(limits)
    }

    /// The copies that servers keep of void segments count, since a recovery brings those back.
    fn has_documents(&self, catalogue: &OwnCatalogue) -> Result<bool, Error> {
        if catalogue.segments.all().all(|segment| unerased(segment) == 0) {
            return Ok(false);
        }
        let stored = self.stored(catalogue, ListingScope::WithVoid, |_| true);
        let listing = Handle::current().block_on(stored)?;
        Ok(!listing.documents.is_empty())
    }
}

fn unchecked_concepts(concepts: &[u64]) -> Error {
    Error::invalid(format!(
        "nothing was changed, since these files do not tell whether the newly withheld codes cover {} OMOP concept(s) of earlier uploads, such as {}. Give --omop and a folder with all of CONCEPT and CONCEPT_ANCESTOR, or give --widen to leave those concepts unchecked",
        concepts.len(),
        Vec::from_iter(concepts.iter().take(SHOWN).map(u64::to_string)).join(", ")
    ))
}
