//! The numbers of a project's readers and records, which anyone in the consortium may ask for.

use std::sync::Arc;

use tracedoor_api::{BATCH, ReaderCounts, Usage};
use tracedoor_client::Failure;
use tracedoor_crypto::quota::Day;
use tracedoor_ledger::Facts;

use super::Ledger;
use crate::{api::Request, error::at_most};

impl Ledger {
    pub(super) async fn reader_counts(
        self: Arc<Self>,
        request: Request<ReaderCounts>,
    ) -> Result<Vec<u32>, Failure> {
        let ReaderCounts(projects) = request.call;
        at_most(&projects, BATCH)?;
        self.read(move |context| {
            let store = context.store();
            let count = |id| {
                let Some(project) = store.project(id)? else { return Ok(0) };
                Ok(store.readers(id, project.epoch())?.count().max(project.entry.carried.kept))
            };
            projects.into_iter().map(count).collect()
        })
        .await
    }

    pub(super) async fn usage(
        self: Arc<Self>,
        request: Request<Usage>,
    ) -> Result<Vec<(Day, u64)>, Failure> {
        let Usage(project) = request.call;
        self.read(move |context| context.store().usage(project)).await
    }
}
