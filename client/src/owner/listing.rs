//! An owner's documents, as it lists them.

use std::sync::Arc;

use serde::Serialize;
use tracedoor_crypto::{
    Keyword,
    segment::{DocumentId, Slot, Title},
};
use tracedoor_ledger::{ListedSegment, entry::SegmentId};
use tracedoor_storage::owner::unerased;

use super::{Owner, holdings::OwnCatalogue};
use crate::{Error, ProjectId, code_list::is_list_part};

/// One of an owner's documents.
#[derive(Clone, Serialize)]
#[non_exhaustive]
pub struct Stored {
    /// The hash of its name and content.
    pub id: DocumentId,
    /// Its name.
    pub name: String,
    /// Its length in bytes.
    pub size: u64,
    /// The segment that it is in.
    pub segment: SegmentId,
    /// The project that it is released to. `None` is the pool.
    pub project: Option<ProjectId>,
    /// What it is found under, sorted. `None` if neither this home nor a storage server has the
    /// segment's journal.
    pub keywords: Option<Vec<Arc<Keyword>>>,
    #[serde(skip)]
    pub(super) slot: Slot,
}

impl std::fmt::Debug for Stored {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Stored").field("segment", &self.segment).finish_non_exhaustive()
    }
}

/// Some of an owner's documents, and what kept the list from being sure.
#[doc(hidden)]
#[derive(Default)]
pub struct Listing {
    pub documents: Vec<Stored>,
    /// How many documents are left out because it could not be told whether they belong.
    pub unexamined: u64,
    /// The documents that the owner has erased, and whose erasure a restored ledger lacks.
    pub reverted: Vec<(SegmentId, Slot)>,
    /// The names and ids that match nothing, and may be those of the `reverted` documents.
    pub unmatched: Vec<String>,
}

impl Listing {
    /// The error for an erasure that finds nothing to go by.
    pub(super) fn no_match(&self, what: &str) -> Error {
        let doubt = match self.unexamined {
            0 => String::new(),
            unexamined => format!(" ({unexamined} could not be examined)"),
        };
        Error::invalid(format!(
            "no document {what}{doubt}, so nothing was erased: see `tracedoor documents`"
        ))
    }
}

/// Which segments a listing looks in.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ListingScope {
    /// Those that searches look in.
    Searched,
    /// The void ones too, since a server may have a copy of one, or find one later.
    WithVoid,
}

impl Owner {
    /// Every copy whose title is `wanted`. Those in void segments come first, and then the others
    /// from the oldest on. A code list is not one of the owner's documents.
    pub(super) async fn stored(
        &self,
        catalogue: &OwnCatalogue,
        scope: ListingScope,
        wanted: impl Fn(&Title) -> bool,
    ) -> Result<Listing, Error> {
        let mut listing = Listing::default();
        let is_reached =
            |segment: &&ListedSegment| !segment.void || scope == ListingScope::WithVoid;
        for segment in catalogue.segments.all().filter(is_reached).filter(|it| !is_list_part(it)) {
            let journal = self.journal_or_stand_in(catalogue, segment).await?;
            if segment.void && journal.is_none() {
                listing.unexamined += unerased(segment);
                continue;
            }
            let titles = self.titles(catalogue, segment, journal.as_ref()).await?;
            listing.unexamined += titles.unknown;
            listing.reverted.extend(titles.to_erase_again.iter().map(|slot| (segment.id, *slot)));
            // Many documents have each keyword, and share one copy of it.
            let named = journal.iter().flat_map(|journal| &journal.keywords);
            let shared: Vec<_> = named.cloned().map(Arc::new).collect();
            for (slot, title) in titles.present.into_iter().filter(|(_, title)| wanted(title)) {
                let keywords = journal.as_ref().map(|journal| {
                    let places = journal.documents[slot.0 as usize].1.iter();
                    places.filter_map(|place| shared.get(*place as usize).cloned()).collect()
                });
                let Title { id, name, size } = title;
                listing.documents.push(Stored {
                    id,
                    name,
                    size,
                    segment: segment.id,
                    project: self.project(),
                    keywords,
                    slot,
                });
            }
        }
        Ok(listing)
    }
}
