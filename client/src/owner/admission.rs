//! What every upload does before it sends a document: it is held against the release log.
//!
//! The steps keep their order, so that an interrupted upload is finished by the same call. First the
//! documents that break narrower limits are erased, and those that turn out to be of a patient who has
//! opted out. Then the log takes the limits and the new patients. Last, merged patients' facts are issued again.

use std::{
    collections::{BTreeSet, HashSet},
    sync::Arc,
};

use tokio::runtime::Handle;
use tracedoor_api::stream::blocking;
use tracedoor_import::Lookup;
use tracedoor_storage::owner::ErasureCause;

use super::{
    Owner, Replacement, Stored, UploadOptions,
    choice::{combined, merged},
    feed::feed_input,
    limits::Limits,
    release_log::{Change, LatestLog},
    review::{LimitsReport, Review},
    send::require_servers,
};
use crate::{Error, NextStep, import::Import};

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
    /// The tables that the limits now remember.
    pub(super) lookups: BTreeSet<Lookup>,
    /// The documents that broke the new limits, or an opt-out.
    pub(super) erased: u64,
    /// The facts of merged patients.
    pub(super) reissued: u64,
    pub(super) report: LimitsReport,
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
    ) -> Result<(Vec<Stored>, LimitsReport), Error> {
        let owner = self.clone();
        blocking(move || {
            let LatestLog { log, snapshot, .. } = owner.release_log()?;
            let catalogue = owner.own_catalogue(&snapshot)?;
            catalogue.require_open()?;
            let Review { breaking, further_ids, mut report, .. } =
                owner.review(&log, &catalogue, &import, options)?;
            let of_opted_out = combined(owner.everywhere().stored_under(&log, &further_ids)?);
            report.unexamined = report.unexamined.max(of_opted_out.unexamined);
            let mut erased = merged(breaking);
            erased.extend(of_opted_out.documents);
            Ok((erased, report))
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
        let (breaking, report) = self.check_limits(import.clone(), options).await?;
        let mut changes = self.preview_upload(import.clone(), options).await?;
        let may_need_none = changes.needs_force && !breaking.is_empty();
        if let Some(input) = feed_input(&import, options).filter(|_| may_need_none) {
            let holdings = self.feed_holdings(&self.catalogue().await?, input).await?;
            let gone = breaking.iter().map(|copy| copy.id).collect();
            changes.needs_force = holdings.omitted(&gone).needs_force();
        }
        changes.limits = report;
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
        let (log, report) = self.with_restarts(|| {
            let mut latest = self.release_log_for(&mut import)?;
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
            let Review { limits, breaking, further_ids, mut report } = self.review(&latest.log, &catalogue, &import, options)?;
            runtime
                .block_on(self.require_force_beforehand(&catalogue, &import, options, &breaking))?;
            let is_by_files = options.replace && import.options().feed.is_none();
            if is_by_files && limits != *latest.log.limits(self.project()) {
                // If it is to be refused for a file that gives nothing, the limits must stay too.
                runtime.block_on(self.given_before(&catalogue, &import))?;
            }
            if limits != *latest.log.limits(self.project()) || latest.log.may_lack_limits(self.project()) {
                self.shut_out_late_segment(&catalogue)?;
            }
            if !breaking.is_empty() {
                let copies = options.copies.get();
                if copies > 1 {
                    runtime.block_on(require_servers(&self.network, &catalogue, copies))?;
                }
                let places = breaking.iter().map(|copy| (copy.segment, copy.slot)).collect();
                let erasure = self.erase_places(&catalogue, places, ErasureCause::Request);
                let height = runtime.block_on(erasure)?;
                runtime.block_on(self.network.confirm(height, "confirm the erasure"))?;
                erased.extend(breaking.iter().map(|copy| copy.id));
            }
            if !further_ids.is_empty() {
                self.shut_out_late_segments()?;
            }
            let done = self.everywhere().erase_opted_out(&latest.log, &further_ids)?;
            of_opted_out += done.documents.len() as u64;
            report.unexamined = report.unexamined.max(done.unexamined);
            report.pending = done.pending;
            let mut changes = latest.log.changes_to(self.project(), &limits);
            changes.extend(latest.log.news_in(self.project(), &import));
            let reading = import.options();
            let is_plain = reading.facts.is_none() && reading.feed.is_none() && !reading.has_limits();
            if is_plain && changes.iter().all(|change| matches!(change, Change::Merges { .. })) {
                // Servers of an earlier release take a plain upload, and no part of a log.
                let has_merges = !changes.is_empty();
                report.has_unlogged_merges = !self.try_append(&mut latest, changes)? && has_merges;
            } else {
                self.append(&mut latest, changes)?;
            }
            Ok((latest.log, report))
        })?;
        let reissued = self.reissue_merged(&log, &import, options)?;
        let lookups = log.limits(self.project()).lookups.clone();
        let erased = erased.len() as u64 + of_opted_out;
        Ok(Admitted { import, lookups, erased, reissued, report })
    }
}
