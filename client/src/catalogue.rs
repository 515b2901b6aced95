//! The catalogue of owners and segments, of which a home keeps the whole pages.
//!
//! Everyone fetches the last page, which is not whole yet, from its start. So a request says only
//! which page its sender has come to, and not when in that page it last searched.

use std::{ops::Range, path::PathBuf};

use tracedoor_config::MemberId;
use tracedoor_crypto::format::{self, Version};
use tracedoor_ledger::{Catalogue, CatalogueMark};

use crate::{
    Error, Fault, Network,
    api::{CataloguePage, stream::blocking},
    checked,
    error::ensure,
};

const PAGE: u64 = 1024;
const FALSE: &str = "it sent a false catalogue";

type Kept = (Version<format::Catalogue>, Catalogue);

impl Network {
    /// The owners and segments that a certified header commits to.
    pub(crate) async fn catalogue(&self, mark: CatalogueMark) -> Result<Catalogue, Error> {
        let whole = mark.count - mark.count % PAGE;
        let complete = move |member, mut catalogue: Catalogue| async move {
            let mut pages = None;
            if catalogue.mark().count < whole {
                let missing = catalogue.mark().count..whole;
                self.unlinked().extend(&mut catalogue, member, mark, missing).await?;
                pages = Some(catalogue.clone());
            }
            self.extend(&mut catalogue, member, mark, whole..mark.count).await?;
            ensure(catalogue.mark() == mark, FALSE).map(|()| (catalogue, pages))
        };
        let fetch = |member| async move {
            let kept = self.kept(whole).await;
            let has_pages = kept.mark().count > 0;
            match complete(member, kept).await {
                // The kept pages may be of a ledger that was since restored from a backup.
                Err(Fault::Dishonest(_)) if has_pages => {
                    complete(member, Catalogue::default()).await
                }
                outcome => outcome,
            }
        };
        let (catalogue, pages) = self.canvass(None, fetch).first("read the catalogue").await?;
        if let Some((pages, path)) = pages.zip(self.kept_at()) {
            let (kept, chain): (Kept, _) = ((Version::FIRST, pages), self.genesis().chain());
            // A home that cannot be written to only has more to fetch.
            drop(blocking(move || checked::write(&path, chain.as_ref(), &kept)).await);
        }
        Ok(catalogue)
    }

    async fn extend(
        &self,
        catalogue: &mut Catalogue,
        member: MemberId,
        mark: CatalogueMark,
        mut wanted: Range<u64>,
    ) -> Result<(), Fault> {
        while !wanted.is_empty() {
            let entries = self.call(member, mark.height, &CataloguePage(wanted.clone())).await?;
            ensure((1..=wanted.end - wanted.start).contains(&(entries.len() as u64)), FALSE)?;
            wanted.start += entries.len() as u64;
            entries.into_iter().for_each(|(entry, height)| _ = catalogue.add(entry, height));
        }
        Ok(())
    }

    fn kept_at(&self) -> Option<PathBuf> {
        Some(self.home()?.join("catalogue.bin"))
    }

    /// What the home has, unless that is damaged or has more than `most` entries.
    async fn kept(&self, most: u64) -> Catalogue {
        let (path, chain) = (self.kept_at().filter(|_| most > 0), self.genesis().chain());
        let read = move || checked::read::<Kept>(&path?, chain.as_ref(), "a catalogue").ok()?;
        let kept = blocking(read).await.map(|(_, catalogue)| catalogue);
        kept.filter(|kept| kept.mark().count <= most).unwrap_or_default()
    }
}
