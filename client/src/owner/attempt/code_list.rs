//! The last step of an attempt, which brings the code list up to date.

use super::UploadAttempt;
use crate::{
    Error,
    owner::{admission::Admitted, batch::Batch, code_list::Update},
};

impl UploadAttempt<'_> {
    /// It follows [`Self::finish`], so an erasure never waits for the list.
    pub(in crate::owner) fn update_code_list(
        &mut self,
        admitted: Option<&Admitted>,
    ) -> Result<(), Error> {
        if self.keeps_code_list {
            self.code_list = Update::new(self.owner, admitted)?.publish(self)?;
        } else if self.catalogue.has_code_list() {
            self.code_list = Update::new(self.owner, admitted)?.leave()?;
        }
        Ok(())
    }

    /// Commits a part of the list as the segment numbered `sequence`. No count includes it.
    pub(in crate::owner) fn commit_code_list(
        &mut self,
        batch: Batch,
        sequence: u64,
    ) -> Result<(), Error> {
        let done = self.done;
        self.catalogue.sequence = sequence;
        self.progress = &|_| Ok(());
        let committed = self.commit(batch);
        self.done = done;
        committed?;
        self.runtime
            .block_on(self.owner.network.confirm(self.catalogue.height, "confirm the upload"))
    }
}
