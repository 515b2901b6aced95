//! Which roll was in force for a block.
//!
//! A reader fetches its credential from a committed entry. So the roll in force for a block's records
//! is the one that the block before it left. A credential also works if its entry was only sent, or
//! was lost in a restore, and its holder is then on no roll.

use tracedoor_crypto::{project::ProjectEpoch, reg::Epoch};

use super::{Latest, readers::ListedReaders};
use crate::{Entry, Error, Height, Network, ProjectId, Receipt};

impl Network {
    /// The project's epoch as the block at `height` began, and that epoch's entries until then.
    pub(super) async fn readers_at(
        &self,
        latest: &Latest,
        project: ProjectId,
        height: Height,
    ) -> Result<(ProjectEpoch, Vec<ListedReaders>), Error> {
        let starts = (0..).map_while(|epoch| latest.catalogue.epoch_entry(project, Epoch(epoch)));
        let starts = self.receipts(latest.floor, &Vec::from_iter(starts)).await?;
        let begun = starts.into_iter().rfind(|start| start.header.height < height);
        let Some(Receipt { entry: Entry::Project(begun), .. }) =
            begun.filter(|_| height <= latest.floor.next())
        else {
            return Err(Error::invalid(format!(
                "the project had no roll at block {height}: give a record's block, as `tracedoor ledger show` prints it"
            )));
        };
        let epoch = begun.body.epoch;
        let mut entries = self.listed_readers(latest.floor, project, epoch.epoch()).await?;
        entries.retain(|entry| entry.block.height < height);
        Ok((epoch, entries))
    }
}
