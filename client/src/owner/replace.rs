//! Finds the documents that an upload with `--replace` erases: those that files of the same names gave
//! before, and give no longer.
//!
//! The copies in void segments are included. If a file gave documents before and now gives none, the
//! upload is refused, since a forgotten option must not erase all that the file gave.

use std::collections::{HashMap, HashSet};

use tracedoor_api::stream::blocking;
use tracedoor_crypto::segment::Title;

use super::{Owner, Stored, choice::merged, holdings::OwnCatalogue, listing::ListingScope};
use crate::{
    Error,
    import::{Import, sources_of},
};

/// What an upload with [`UploadOptions::replace`](super::UploadOptions::replace) would do.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Replacement {
    /// How many documents it would add.
    pub added: u64,
    /// The documents that it would erase, by name.
    pub erased: Vec<Stored>,
}

/// The stored copies that came from files with the names of an import's.
pub(super) struct EarlierCopies {
    pub(super) stored: Vec<Stored>,
    pub(super) in_void: Vec<Stored>,
}

impl Owner {
    /// Reads `import` through and compares it with what is stored. It changes nothing.
    pub async fn would_replace(&self, import: Import) -> Result<Replacement, Error> {
        let catalogue = self.catalogue().await?;
        catalogue.require_open()?;
        let EarlierCopies { stored, in_void } = self.given_before(&catalogue, &import).await?;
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
            Ok(Replacement { added, erased })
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
