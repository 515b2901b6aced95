//! Fetches documents' titles from a storage server.
//!
//! Each title must come with a Merkle path to its segment's manifest. The path also proves the hash of
//! the sealed content, against which a download is later checked.

use rayon::prelude::*;
use tracedoor_api::{SealedTitle, Titles, stream::blocking};
use tracedoor_config::Role;
use tracedoor_crypto::{
    hash::Digest,
    segment::{DocumentKey, Slot, Title, document_leaf},
};
use tracedoor_ledger::{Height, ListedSegment};

use crate::{Error, Network, error::ensure};

impl Network {
    /// For each of up to [`tracedoor_api::BATCH`] documents, its title and the hash of its sealed
    /// content; `None` if the committed title does not open under the key given.
    pub(crate) async fn titles(
        &self,
        floor: Height,
        wanted: &[(&ListedSegment, Slot, DocumentKey)],
    ) -> Result<Vec<Option<(Title, Digest)>>, Error> {
        const ALTERED: &str = "it sent a document that is not the one on the ledger";
        let call = &Titles(wanted.iter().map(|(segment, slot, _)| (segment.id, *slot)).collect());
        let open = |((root, slot, key), sealed): ((Digest, Slot, DocumentKey), SealedTitle)| {
            let leaf = document_leaf(&sealed.title, &sealed.content);
            ensure(sealed.path.index == slot.0 && sealed.path.proves(leaf, &root), ALTERED)?;
            Ok(key.open_title(&sealed.title).ok().map(|title| (title, sealed.content)))
        };
        let ask = |member| async move {
            let sealed = self.call(member, floor, call).await?;
            ensure(sealed.len() == wanted.len(), ALTERED)?;
            let expected = |(segment, slot, key): &(&ListedSegment, Slot, DocumentKey)| {
                (segment.manifest.documents.root, *slot, key.clone())
            };
            let expected: Vec<_> = wanted.iter().map(expected).collect();
            blocking(move || expected.into_par_iter().zip(sealed).map(open).collect()).await
        };
        self.fanout(Some(Role::Cs), ask).patient().first("list the documents").await
    }
}
