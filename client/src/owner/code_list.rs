//! Brings an owner's code list up to date, as the last step of an upload.
//!
//! The next part depends only on the ledger, the stored parts and the stored documents. So the next
//! upload makes up for one that was interrupted, and a home that was rebuilt from its keys goes on
//! with the same chain. Old parts are erased only once the whole list that follows them is committed.

use std::{collections::BTreeSet, io::Read, time::Duration};

use serde::Serialize;
use tokio::runtime::Handle;
use tracedoor_config::Timestamp;
use tracedoor_crypto::{Bytes, encoding, format::Version, hash::Digest, segment::Slot};
use tracedoor_import::code_lists::{CodeEntry, CodeList, Numbers, Tally, Trees};
use tracedoor_ledger::ListedSegment;
use tracedoor_storage::owner::{ErasureCause, Journal};

use super::{
    Owner,
    admission::Admitted,
    attempt::UploadAttempt,
    batch::{Batch, Body},
    holdings::OwnCatalogue,
};
use crate::{
    Error,
    code_list::{Coverage, ListPart, ListParts, MAX_BYTES, NAME, is_list_part, is_searched},
    import::{Content, Import},
};

/// How long the numbers of patients stand.
const RENEWAL: Duration = Duration::from_secs(31 * 24 * 60 * 60);

/// A longer chain is joined into one part, so that a user has few documents to fetch.
const MAX_PARTS: usize = 32;

/// What an upload did to its code list.
#[doc(hidden)]
#[derive(Default, Serialize)]
pub struct CodeListReport {
    /// How many codes the list has. None if there is no current list.
    pub codes: Option<usize>,
    /// What the owner should know about it.
    pub warnings: Vec<String>,
}

/// A list as the storage servers have it.
#[derive(Default)]
struct Published {
    /// The sequence numbers of its parts. None if there is no list, or a part of it is lost.
    chain: Option<Vec<u64>>,
    /// Without a chain, it has what is left.
    list: CodeList,
    counted: Option<Timestamp>,
    /// What its last part says of the withheld codes.
    withheld: Option<Digest>,
    bytes: u64,
}

/// How the next list is made.
#[derive(Clone, Copy, PartialEq)]
enum ListUpdate {
    /// From the list and the segments after this sequence number.
    Extend(u64),
    /// From every segment.
    Rebuild(Numbers),
}

impl Published {
    /// `had_a_list` also counts parts that are lost or erased, since readers may have kept those.
    fn next_step(
        &self,
        had_a_list: bool,
        withholds_other_codes: bool,
        now: Timestamp,
    ) -> ListUpdate {
        let is_due = self.counted.map_or(!had_a_list, |counted| now >= counted.plus(RENEWAL));
        match self.chain.as_ref().and_then(|chain| chain.last()) {
            _ if is_due => ListUpdate::Rebuild(Numbers::Renewed),
            None => ListUpdate::Rebuild(Numbers::Withheld),
            Some(_) if withholds_other_codes => ListUpdate::Rebuild(Numbers::Kept),
            Some(last) => ListUpdate::Extend(*last),
        }
    }
}

impl OwnCatalogue {
    /// Whether an upload of `import` keeps a list, when its options `ask` for that or not.
    pub(super) fn keeps_code_list(&self, import: Option<&Import>, ask: Option<bool>) -> bool {
        let has_facts = import.is_some_and(|import| import.options().facts.is_some());
        ask.unwrap_or_else(|| has_facts || self.has_code_list())
    }

    pub(super) fn has_code_list(&self) -> bool {
        self.coverage().last_part.is_some()
    }

    pub(super) fn has_current_code_list(&self) -> bool {
        self.coverage().is_current()
    }

    fn coverage(&self) -> Coverage {
        Coverage::of(self.segments.all())
    }

    fn list_parts(&self) -> impl Iterator<Item = &ListedSegment> {
        self.segments.live.iter().filter(|segment| is_list_part(segment) && is_searched(segment))
    }
}

/// One run of the step, on a thread that may block.
pub(super) struct Update<'a> {
    owner: &'a Owner,
    catalogue: OwnCatalogue,
    /// None for a recovery.
    admitted: Option<&'a Admitted>,
    warnings: Vec<String>,
}

impl<'a> Update<'a> {
    /// It starts from the ledger as the upload has left it.
    pub(super) fn new(owner: &'a Owner, admitted: Option<&'a Admitted>) -> Result<Self, Error> {
        let catalogue = Handle::current().block_on(owner.catalogue())?;
        Ok(Self { owner, catalogue, admitted, warnings: Vec::new() })
    }

    /// Has the `attempt` commit the next part, if one is needed.
    pub(super) fn publish(mut self, attempt: &mut UploadAttempt) -> Result<CodeListReport, Error> {
        let codes = self.make_current(attempt)?;
        Ok(CodeListReport { codes, warnings: self.warnings })
    }

    /// For an upload that was told to keep no list, though there is one.
    pub(super) fn leave(mut self) -> Result<CodeListReport, Error> {
        let is_erased = self.withholds_any() && self.erase_if_withheld(&self.published()?)?;
        if !is_erased && !self.catalogue.has_current_code_list() {
            self.warnings.push(
                "the code list is now out of date, so searches will not rely on it: upload with --code-list to bring it up to date".into(),
            );
        }
        Ok(CodeListReport { codes: None, warnings: self.warnings })
    }

    /// Gives the number of codes, if the list is then current.
    fn make_current(&mut self, attempt: &mut UploadAttempt) -> Result<Option<usize>, Error> {
        let coverage = self.catalogue.coverage();
        if coverage.last_upload.is_none() {
            return self.erase_parts_but(&[]).map(|()| None);
        }
        let earlier = self.published()?;
        let now = self.owner.network.now();
        let had_a_list = self.catalogue.segments.all().any(is_list_part);
        let step = earlier.next_step(had_a_list, self.withholds_other_codes(&earlier), now);
        let list = match self.next_list(&earlier.list, step) {
            Err(error @ Error::Unavailable { .. }) => {
                self.warnings.push(format!(
                    "the code list was not brought up to date, since earlier documents could not be read for their codes ({error}): upload again once a storage server has them"
                ));
                return self.erase_if_withheld(&earlier).map(|_| None);
            }
            list => list?,
        };
        let codes = Some(list.codes().chunk_by(CodeEntry::is_same_code).count());
        let is_renewed = step == ListUpdate::Rebuild(Numbers::Renewed);
        let mut kept = earlier.chain.clone().unwrap_or_default();
        let is_extended = matches!(step, ListUpdate::Extend(_));
        if coverage.is_current() && is_extended && list == earlier.list {
            return self.erase_parts_but(&kept).map(|()| codes);
        }

        let goes_on = is_extended && kept.len() < MAX_PARTS && earlier.bytes < MAX_BYTES / 2;
        kept.retain(|_| goes_on);
        let part = ListPart {
            version: Version::FIRST,
            previous: kept.last().copied(),
            covers: self.catalogue.sequence,
            counted: earlier.counted.filter(|_| !is_renewed).unwrap_or(now),
            withheld: self.withheld().or(earlier.withheld).unwrap_or(Digest::ZERO),
            list: if goes_on { list.since(&earlier.list) } else { list },
        };
        let content = serde_json::to_vec(&part).expect("a part has no map, and so is always JSON");
        if content.len() as u64 + if goes_on { earlier.bytes } else { 0 } > MAX_BYTES {
            self.warnings.push(format!(
                "the code list would take over {} MiB, so there is none now: upload with --no-code-list",
                MAX_BYTES >> 20
            ));
            return self.erase_parts_but(&[]).map(|()| None);
        }
        let (title, body) = Body::load(NAME.into(), Content::Bytes(content))?;
        attempt.commit_code_list(Batch::of_code_list(title, body), part.covers)?;
        self.erase_parts_but(&kept).map(|()| codes)
    }

    /// What a part is to say of the codes that this upload withholds, and of the tables that lead to
    /// further ones. None for a recovery.
    fn withheld(&self) -> Option<Digest> {
        let Admitted { import, lookups, .. } = self.admitted?;
        let codes = BTreeSet::from_iter(&import.options().withhold);
        let key = self.owner.keys.seed.release_key(self.owner.network.genesis().chain(), None);
        Some(Bytes(key.hash(&encoding::encode(&("withheld from a code list", codes, lookups)))))
    }

    fn withholds_other_codes(&self, published: &Published) -> bool {
        self.withheld().is_some_and(|now| Some(now) != published.withheld)
    }

    fn withholds_any(&self) -> bool {
        self.admitted.is_some_and(|it| !it.import.options().withhold.is_empty())
    }

    /// A list that cannot be brought up to date must not go on showing what is now withheld.
    fn erase_if_withheld(&mut self, published: &Published) -> Result<bool, Error> {
        let must_go = self.withholds_any() && self.withholds_other_codes(published);
        if must_go && self.catalogue.list_parts().next().is_some() {
            self.erase_parts_but(&[])?;
            self.warnings
                .push("the code list was erased, since it may show a withheld code".into());
        }
        Ok(must_go)
    }

    fn published(&self) -> Result<Published, Error> {
        let Self { owner, catalogue, .. } = self;
        let runtime = Handle::current();
        let mut parts = ListParts::default();
        let mut bytes = 0;
        for segment in catalogue.list_parts() {
            let journal = runtime.block_on(owner.journal(catalogue, segment))?;
            let titles = runtime.block_on(owner.titles(catalogue, segment, journal.as_ref()))?;
            let wanted = Vec::from_iter(titles.present.iter().map(|(slot, title)| (*slot, title)));
            let read = owner.read_contents(catalogue.height, segment, &wanted, |_, _, from| {
                let mut content = Vec::new();
                bytes += from.read_to_end(&mut content)? as u64;
                parts.add(segment.manifest.sequence, &content);
                Ok(())
            });
            // A part that no server sends is of no use to a user either.
            if !matches!(read, Err(Error::Unavailable { .. })) {
                read?;
            }
        }
        let last = catalogue.coverage().last_part;
        let chain = last.and_then(|last| parts.chain(last));
        let counted = parts.counted();
        let withheld = last.and_then(|last| parts.withheld(last));
        Ok(Published { list: parts.into_list(chain.as_deref()), chain, counted, withheld, bytes })
    }

    fn next_list(&mut self, earlier: &CodeList, step: ListUpdate) -> Result<CodeList, Error> {
        let tally =
            self.tally(if let ListUpdate::Extend(last) = step { Some(last) } else { None })?;
        let codes = tally.codes().chain(earlier.codes().iter().map(CodeEntry::event_code));
        let trees = self.admitted.map(|it| it.import.trees(codes)).transpose();
        let trees = trees.unwrap_or_else(|error| {
            self.warnings.push(format!("the code list got no new ancestors, since {error}"));
            None
        });
        let trees: Trees = trees.unwrap_or_default();
        Ok(match step {
            ListUpdate::Extend(_) => tally.extend(earlier, &trees),
            ListUpdate::Rebuild(numbers) => tally.rebuild(earlier, numbers, &trees),
        })
    }

    /// Of the segments `after` a sequence number, or of all.
    fn tally(&self, after: Option<u64>) -> Result<Tally, Error> {
        let Self { owner, catalogue, .. } = self;
        let mut tally = Tally::default();
        let uploads =
            catalogue.segments.live.iter().filter(|it| is_searched(it) && !is_list_part(it));
        for segment in uploads.filter(|segment| Some(segment.manifest.sequence) > after) {
            let journal = Handle::current().block_on(owner.journal(catalogue, segment))?;
            let Some(journal) = journal.filter(Journal::has_keywords) else {
                tally.add_unreadable();
                continue;
            };
            match owner.segment_codes(catalogue.height, segment, &journal) {
                Err(_) if catalogue.segments.written_off.contains(&segment.id) => {
                    tally.add_unreadable()
                }
                codes => codes?.add_to(&mut tally, &journal),
            }
        }
        Ok(tally)
    }

    /// Of the parts that were there before this step.
    fn erase_parts_but(&self, kept: &[u64]) -> Result<(), Error> {
        let Self { owner, catalogue, .. } = self;
        let old = catalogue.list_parts().filter(|part| !kept.contains(&part.manifest.sequence));
        let places = Vec::from_iter(old.map(|part| (part.id, Slot(0))));
        if places.is_empty() {
            return Ok(());
        }
        Handle::current().block_on(async {
            let height = owner.erase_places(catalogue, places, ErasureCause::Upload).await?;
            owner.network.confirm(height, "confirm the upload").await
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_renewed_only_for_a_first_list_or_after_a_month() {
        let start = Timestamp::default();
        let soon = start.plus(RENEWAL - Duration::from_secs(1));
        let whole =
            Published { chain: Some(vec![1, 3]), counted: Some(start), ..Published::default() };
        let broken = Published { counted: Some(start), ..Published::default() };
        let [renewed, kept, withheld] =
            [Numbers::Renewed, Numbers::Kept, Numbers::Withheld].map(ListUpdate::Rebuild);
        assert!(Published::default().next_step(false, false, soon) == renewed);
        assert!(Published::default().next_step(true, false, soon) == withheld);
        assert!(whole.next_step(true, false, soon) == ListUpdate::Extend(3));
        assert!(whole.next_step(true, true, soon) == kept);
        assert!(broken.next_step(true, false, soon) == withheld);
        assert!(whole.next_step(true, false, start.plus(RENEWAL)) == renewed);
        assert!(broken.next_step(true, false, start.plus(RENEWAL)) == renewed);
    }
}
