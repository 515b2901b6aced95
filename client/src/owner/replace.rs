//! Finds the documents that an upload with `--replace` erases: those that files of the same names gave
//! before, and give no longer. It also previews any upload, for a feed too.
//!
//! The copies in void segments are included. If a file gave documents before and now gives none, the
//! upload is refused, since a forgotten option must not erase all that the file gave.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use tracedoor_api::stream::blocking;
use tracedoor_crypto::segment::Title;
use tracedoor_storage::owner::UploadPlan;

use super::{
    LimitsReport, Owner, Stored, UploadOptions, choice::merged, feed::feed_input,
    holdings::OwnCatalogue, listing::ListingScope,
};
use crate::{
    Error,
    import::{Import, sources_of},
};

/// What an upload with [`UploadOptions::replace`] would do.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Replacement {
    /// How many documents it would add.
    pub added: u64,
    /// The documents that it would erase, by name.
    pub erased: Vec<Stored>,
    /// Whether it would be refused without [`UploadOptions::force`].
    pub needs_force: bool,
    #[doc(hidden)]
    pub limits: LimitsReport,
}

/// The stored copies that came from files with the names of an import's.
pub(super) struct EarlierCopies {
    pub(super) stored: Vec<Stored>,
    pub(super) in_void: Vec<Stored>,
}

impl Owner {
    /// Reads `import` through and compares it with what is stored. It changes nothing.
    pub async fn would_replace(&self, import: Import) -> Result<Replacement, Error> {
        let options = UploadOptions { replace: true, ..UploadOptions::default() };
        self.preview_upload(import.into(), options).await
    }

    /// The same for any options. A feed erases what it replaces even without `replace`.
    pub(super) async fn preview_upload(
        &self,
        import: Arc<Import>,
        options: UploadOptions,
    ) -> Result<Replacement, Error> {
        let catalogue = self.catalogue().await?;
        catalogue.require_open()?;
        let holdings = match feed_input(&import, options) {
            Some(input) => self.feed_holdings(&catalogue, input).await?,
            None if options.replace => return self.preview_by_files(&catalogue, import).await,
            None => self.holdings(&catalogue).await?.0,
        };
        let mut plan = UploadPlan::new(holdings, options.keyword_rule());
        let needs_force = plan.omitted().needs_force();
        let (added, stale) = blocking(move || {
            let mut added = 0;
            let compared = import.for_each(|document| {
                added += u64::from(!plan.note_given(document.id()?));
                Ok::<_, Error>(())
            });
            compared.map(|()| (added, HashSet::<_>::from_iter(plan.stale())))
        })
        .await?;
        let mut erased = Vec::new();
        if !stale.is_empty() {
            let is_stale = |title: &Title| stale.contains(&title.id);
            erased = self.stored(&catalogue, ListingScope::WithVoid, is_stale).await?.documents;
        }
        Ok(Replacement {
            added,
            erased: merged(erased),
            needs_force,
            limits: LimitsReport::default(),
        })
    }

    async fn preview_by_files(
        &self,
        catalogue: &OwnCatalogue,
        import: Arc<Import>,
    ) -> Result<Replacement, Error> {
        let EarlierCopies { stored, in_void } = self.given_before(catalogue, &import).await?;
        let present: HashSet<_> = stored.iter().map(|document| document.id).collect();
        let mut erased = merged(in_void.into_iter().chain(stored).collect());
        blocking(move || {
            let mut stale: HashSet<_> = erased.iter().map(|document| document.id).collect();
            let mut added = 0;
            import.for_each(|document| {
                let id = document.id()?;
                stale.remove(&id);
                added += u64::from(!present.contains(&id));
                Ok::<_, Error>(())
            })?;
            erased.retain(|document| stale.contains(&document.id));
            Ok(Replacement { added, erased, needs_force: false, limits: LimitsReport::default() })
        })
        .await
    }

    pub(super) async fn given_before(
        &self,
        catalogue: &OwnCatalogue,
        import: &Import,
    ) -> Result<EarlierCopies, Error> {
        let files: HashSet<_> = import.files().collect();
        let is_given = |title: &Title| sources_of(&title.name).any(|file| files.contains(file));
        let all = self.stored(catalogue, ListingScope::WithVoid, is_given).await?.documents;
        let void: HashSet<_> = catalogue.segments.void.iter().map(|segment| segment.id).collect();
        let (in_void, stored): (Vec<_>, Vec<_>) =
            all.into_iter().partition(|copy| void.contains(&copy.segment));

        // An option that was forgotten must not erase all that a file gave.
        let barren: HashMap<_, _> =
            import.files_without_documents().iter().map(|(f, why)| (f.as_str(), why)).collect();
        let sources = stored.iter().chain(&in_void).flat_map(|copy| sources_of(&copy.name));
        let dried_up =
            sources.filter_map(|file| barren.get_key_value(file)).min_by_key(|(file, _)| *file);
        match dried_up {
            Some((file, why)) => Err(Error::invalid(format!(
                "{file} gave documents before, and now gives none: {why}. Nothing was changed; if they are to go, use `tracedoor erase --from`"
            ))),
            None => Ok(EarlierCopies { stored, in_void }),
        }
    }
}
