//! Fetches all of an epoch's `readers` entries.
//!
//! Each comes with its receipt, and the lengths of their rolls show that none is missing in between.
//! That none is missing at the end is the word of more members than can lie.

use tracedoor_api::Readers;
use tracedoor_config::MemberId;
use tracedoor_crypto::reg::Epoch;
use tracedoor_ledger::{Catalogue, ProjectState, entry::NewReaders};

use crate::{Entry, EntryId, Error, Fault, Header, Height, Network, ProjectId, error::ensure};

const TASK: &str = "read the project's roll";
pub(crate) const FALSE: &str = "it sent a false list of a project's readers";

/// A `readers` entry that is on the ledger.
pub(crate) struct ListedReaders {
    pub(super) id: EntryId,
    pub(super) block: Header,
    pub(crate) body: NewReaders,
}

/// How many readers these entries admit, if they are the first of their epoch.
pub(crate) fn count(entries: &[ListedReaders]) -> u32 {
    entries.last().map_or(0, |last| last.body.roll.length)
}

/// The last entry of a project's latest epoch, which has these `readers` entries.
pub(super) fn last_entry(
    catalogue: &Catalogue,
    project: &ProjectState,
    entries: &[ListedReaders],
) -> Option<EntryId> {
    entries.last().map(|last| last.id).or(catalogue.epoch_entry(project.id, project.epoch()))
}

impl Network {
    /// Oldest first, and with every entry up to the block `floor`.
    pub(crate) async fn listed_readers(
        &self,
        floor: Height,
        project: ProjectId,
        epoch: Epoch,
    ) -> Result<Vec<ListedReaders>, Error> {
        let all = |member| self.readers_after(member, floor, project, epoch, &[]);
        let mut entries = self.fanout(None, all).patient().first(TASK).await?;
        let rest = |member| self.readers_after(member, floor, project, epoch, &entries);
        let mut fanout = self.fanout(None, rest);
        let mut longest = Vec::new();
        let wanted = self.roster().tolerated() + 1;
        for heard in 0..wanted {
            let Some((_, more)) = fanout.next(wanted - heard).await else {
                return Err(fanout.failed(TASK));
            };
            longest = std::cmp::max_by_key(longest, more, Vec::len);
        }
        drop(fanout);
        entries.extend(longest);
        Ok(entries)
    }

    async fn readers_after(
        &self,
        member: MemberId,
        floor: Height,
        project: ProjectId,
        epoch: Epoch,
        known: &[ListedReaders],
    ) -> Result<Vec<ListedReaders>, Fault> {
        let mut more = Vec::new();
        let mut length = count(known);
        loop {
            let from = (known.len() + more.len()) as u32;
            let page = self.call(member, floor, &Readers { project, epoch, from }).await?;
            ensure(from >= page.total || !page.receipts.is_empty(), FALSE)?;
            for receipt in page.receipts {
                self.check_receipt(member, &receipt).await?;
                let id = receipt.entry.id();
                let Entry::Readers(new) = receipt.entry else {
                    return Err(Fault::Dishonest(FALSE));
                };
                let body = new.body;
                length += body.rows.len() as u32;
                ensure(
                    (body.project, body.key.epoch(), body.roll.length) == (project, epoch, length),
                    FALSE,
                )?;
                more.push(ListedReaders { id, block: receipt.header, body });
            }
            if known.len() + more.len() >= page.total as usize {
                return Ok(more);
            }
        }
    }
}
