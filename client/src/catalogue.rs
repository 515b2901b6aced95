//! The catalogue of owners and segments, of which a home keeps the whole pages.
//!
//! Everyone fetches the last page, which is not whole yet, from its start. So a request says only
//! which page its sender has come to, and not when in that page it last searched.

use std::{collections::BTreeSet, ops::Range, path::PathBuf};

use tracedoor_api::{CataloguePage, stream::blocking};
use tracedoor_config::MemberId;
use tracedoor_ledger::{Catalogue, CatalogueMark, Entry, Height};

use crate::{Error, Fault, FileError, Network, checked, error::ensure};

const PAGE: u64 = 1024;
const FALSE: &str = "it sent a false catalogue";

/// A catalogue on its way from one member.
struct Fetching<'a> {
    catalogue: Catalogue,
    /// The lengths at which it was seen before.
    counts: &'a BTreeSet<u64>,
    /// What it has been at those lengths.
    passed: Vec<CatalogueMark>,
}

impl<'a> Fetching<'a> {
    fn from(catalogue: Catalogue, counts: &'a BTreeSet<u64>) -> Self {
        Self { passed: vec![catalogue.mark()], catalogue, counts }
    }

    fn add(&mut self, entry: Entry, height: Height) {
        self.catalogue.add(entry, height);
        let mark = self.catalogue.mark();
        self.passed.extend(self.counts.contains(&mark.count).then_some(mark));
    }
}

impl Network {
    /// The owners and segments that a certified header commits to. It fails if they do not extend
    /// every catalogue that was seen before.
    pub(crate) async fn catalogue(&self, mark: CatalogueMark) -> Result<Catalogue, Error> {
        let whole = mark.count - mark.count % PAGE;
        let mut seen = self.seen().await?;
        let kept = &self.kept(whole).await;
        seen.add_catalogue(kept.mark());
        let counts = &seen.catalogues().map(|mark| mark.count).collect();
        let complete = move |member, start: Catalogue| async move {
            let mut fetching = Fetching::from(start, counts);
            let mut pages = None;
            let missing = fetching.catalogue.mark().count..whole;
            if !missing.is_empty() {
                self.unlinked().extend(&mut fetching, member, mark, missing).await?;
                pages = Some(fetching.catalogue.clone());
            }
            self.extend(&mut fetching, member, mark, whole..mark.count).await?;
            ensure(fetching.catalogue.mark() == mark, FALSE).map(|()| (fetching, pages))
        };
        let fetch = |member| async move {
            match complete(member, kept.clone()).await {
                // Only the whole of it shows whether the member lies or the ledger has gone back.
                Err(Fault::Dishonest(_)) if kept.mark().count > 0 => {
                    complete(member, Catalogue::default()).await
                }
                outcome => outcome,
            }
        };
        let (fetched, pages) = self.fanout(None, fetch).first("read the catalogue").await?;
        seen.check_catalogue(&fetched.passed, mark)?;
        self.remember_catalogue(fetched.passed, mark).await;
        if let Some((pages, path)) = pages.zip(self.kept_at()) {
            let chain = self.genesis().chain();
            // A home that cannot be written to only has more to fetch.
            drop(blocking(move || checked::write(&path, chain.as_ref(), &pages)).await);
        }
        Ok(fetched.catalogue)
    }

    async fn extend(
        &self,
        fetching: &mut Fetching<'_>,
        member: MemberId,
        mark: CatalogueMark,
        mut wanted: Range<u64>,
    ) -> Result<(), Fault> {
        while !wanted.is_empty() {
            let entries = self.call(member, mark.height, &CataloguePage(wanted.clone())).await?;
            ensure((1..=wanted.end - wanted.start).contains(&(entries.len() as u64)), FALSE)?;
            wanted.start += entries.len() as u64;
            entries.into_iter().for_each(|(entry, height)| fetching.add(entry, height));
        }
        Ok(())
    }

    /// Removes the pages that the home has kept. It blocks.
    pub(crate) fn forget_catalogue(&self) -> Result<(), FileError> {
        let Some(path) = self.kept_at().filter(|path| path.exists()) else { return Ok(()) };
        std::fs::remove_file(&path).map_err(FileError::io("remove", &path))
    }

    /// A member's home keeps none, since nothing would remove them when its ledger is replaced.
    fn kept_at(&self) -> Option<PathBuf> {
        Some(self.home().filter(|_| self.keeps_checkpoint())?.join("catalogue.bin"))
    }

    /// What the home has, unless that is damaged or has more than `most` entries.
    async fn kept(&self, most: u64) -> Catalogue {
        let path = self.kept_at().filter(|_| most > 0);
        let chain = self.genesis().chain();
        let read =
            move || checked::read::<Catalogue>(&path?, chain.as_ref(), "a catalogue").ok()?;
        blocking(read).await.filter(|kept| kept.mark().count <= most).unwrap_or_default()
    }
}
