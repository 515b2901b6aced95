//! Documents that an upload finds under more keywords than it would give them.

use std::collections::{BTreeMap, HashSet};

use serde::Serialize;
use tracedoor_crypto::{Keyword, segment::DocumentId};

use super::{Owner, holdings::OwnCatalogue, listing::ListingScope};
use crate::{
    Error,
    import::{Import, sources_of},
};

/// A stored document that keeps keywords from an earlier upload, by another rule or with other
/// options. [`UploadOptions::reindex`](super::UploadOptions::reindex) takes them away.
#[derive(Clone, Serialize)]
#[non_exhaustive]
pub struct Outdated {
    /// The hash of its name and content.
    pub id: DocumentId,
    /// Its name.
    pub name: String,
    /// The keywords that it is under, and that this upload does not give it.
    pub keywords: Vec<Keyword>,
}

/// File names often hold patients' names.
impl std::fmt::Debug for Outdated {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Outdated").finish_non_exhaustive()
    }
}

impl Owner {
    /// The stored rows of the tables that `import` cuts into rows otherwise than their quotes say.
    /// Any that does not come up again holds several rows, or has moved.
    pub(super) async fn recut(
        &self,
        catalogue: &OwnCatalogue,
        import: &Import,
    ) -> Result<BTreeMap<DocumentId, Outdated>, Error> {
        let tables: HashSet<_> =
            import.tables_with_stray_quotes().iter().map(String::as_str).collect();
        if tables.is_empty() {
            return Ok(BTreeMap::new());
        }
        let is_row = |name: &str| sources_of(name).skip(1).any(|file| tables.contains(file));
        let rows =
            self.stored(catalogue, ListingScope::Searched, |title| is_row(&title.name)).await?;
        let rows = rows.documents.into_iter().map(|row| {
            let keywords = row.keywords.iter().flatten().map(|own| Keyword::clone(own)).collect();
            (row.id, Outdated { id: row.id, name: row.name, keywords })
        });
        Ok(rows.collect())
    }
}
