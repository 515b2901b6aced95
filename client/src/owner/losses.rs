//! All that an upload would take away, for a preview that a person then confirms.
//!
//! A confirmed upload sends and takes away nothing that its preview did not show. Another upload may have
//! come between the two, so the losses are found again while the home's lock is held.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use tracedoor_api::stream::blocking;

use super::{
    LimitsReport, Outdated, Owner, Stored, UploadOptions, UploadReport, admission::IfOutdated,
    choice::merged, feed::feed_input, listing::ListingScope,
};
use crate::{Error, Keyword, NextStep, import::Import};

/// What an upload would take away.
#[doc(hidden)]
#[derive(Default)]
pub struct Losses {
    /// The documents that it would erase, by name.
    pub erased: Vec<Stored>,
    /// The documents that would stay and lose keywords, by name. One whose journal is lost is listed
    /// with no keyword, since nobody can tell which it has.
    pub stripped: Vec<Outdated>,
    pub limits: LimitsReport,
    /// Whether it would be refused without [`UploadOptions::force`].
    pub needs_force: bool,
}

impl Losses {
    fn are_within(&self, shown: &Self) -> bool {
        let erased: HashSet<_> = shown.erased.iter().map(|it| it.id).collect();
        let stripped: HashMap<_, _> =
            shown.stripped.iter().map(|it| (it.id, &it.keywords)).collect();
        let was_shown = |now: &Outdated| {
            let is_among =
                |then: &&Vec<_>| now.keywords.iter().all(|it| then.binary_search(it).is_ok());
            stripped.get(&now.id).is_some_and(is_among)
        };
        self.erased.iter().all(|it| erased.contains(&it.id)) && self.stripped.iter().all(was_shown)
    }
}

impl Owner {
    /// It fails if the limits would refuse this upload, and changes nothing.
    #[doc(hidden)]
    pub async fn losses(
        &self,
        import: &Arc<Import>,
        options: UploadOptions,
    ) -> Result<Losses, Error> {
        let mut losses = Losses::default();
        if options.replace || feed_input(import, options).is_some() {
            let changes = self.would_upload(import.clone(), options).await?;
            losses.erased = changes.erased;
            losses.limits = changes.limits;
            losses.needs_force = changes.needs_force && !options.force;
        } else {
            (losses.erased, losses.limits) = self.check_limits(import.clone(), options).await?;
        }
        if options.replace || options.reindex {
            losses.stripped = self.would_strip(import.clone()).await?;
        }
        Ok(losses)
    }

    /// [`Self::upload_and_report`], unless that would now take away more than was `shown`.
    #[doc(hidden)]
    pub async fn upload_as_previewed(
        &self,
        import: Import,
        options: UploadOptions,
        shown: &Losses,
    ) -> Result<UploadReport, Error> {
        let lock = self.lock().await?;
        let import = Arc::new(import);
        let losses = self.losses(&import, options).await?;
        if losses.limits.widened.iter().any(|way| !shown.limits.widened.contains(way)) {
            return Err(Error::with_step(
                "nothing was changed, since this would now lift a limit that the preview did not show",
                NextStep::PreviewAgain,
            ));
        }
        if !losses.are_within(shown) {
            return Err(Error::with_step(
                "nothing was changed, since this would now erase more documents or keywords than the preview showed",
                NextStep::PreviewAgain,
            ));
        }
        let import =
            Arc::into_inner(import).expect("finding the losses keeps no copy of the import");
        self.send_locked(lock, import, options, IfOutdated::Refuse, |_| {}).await
    }

    /// What [`Losses::stripped`] has, for an upload that sets its documents' keywords.
    #[doc(hidden)]
    pub async fn would_strip(&self, import: Arc<Import>) -> Result<Vec<Outdated>, Error> {
        let catalogue = self.catalogue().await?;
        let stored = self.stored(&catalogue, ListingScope::Searched, |_| true).await?.documents;
        if stored.is_empty() {
            return Ok(Vec::new());
        }
        blocking(move || {
            let mut stored: HashMap<_, _> =
                merged(stored).into_iter().map(|it| (it.id, it)).collect();
            let mut stripped = Vec::new();
            import.for_each(|document| {
                if let Some(Stored { id, name, keywords, .. }) = stored.remove(&document.id()?) {
                    let had = keywords.iter().flatten().map(|keyword| &**keyword);
                    let lost: BTreeSet<&Keyword> =
                        had.filter(|it| !document.keywords.contains(it)).collect();
                    if keywords.is_none() || !lost.is_empty() {
                        stripped.push(Outdated {
                            id,
                            name,
                            keywords: lost.into_iter().cloned().collect(),
                        });
                    }
                }
                Ok::<_, Error>(())
            })?;
            stripped.sort_by(|a, b| a.name.cmp(&b.name));
            Ok(stripped)
        })
        .await
    }
}
