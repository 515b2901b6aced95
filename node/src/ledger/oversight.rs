//! The numbers of a project's readers and records, which anyone in the consortium may ask for,
//! and the list of its records, for a trace.

use std::sync::Arc;

use tracedoor_api::{BATCH, Listing, ProjectRecords, ReaderCounts, Usage};
use tracedoor_client::Failure;
use tracedoor_crypto::quota::Day;
use tracedoor_ledger::{Facts, StateError};

use super::Ledger;
use crate::{api::Request, context::lost, error::at_most};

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

    pub(super) async fn project_records(
        self: Arc<Self>,
        request: Request<ProjectRecords>,
    ) -> Result<Listing, Failure> {
        let ProjectRecords { project, period, from } = request.call;
        self.read(move |context| {
            let store = context.store();
            let all = store.records_under(project, period)?;
            let mut places = all.start.max(from)..all.end;
            let locate = |n| {
                let id = store.nth_record_under(project, n)?.ok_or_else(lost)?;
                Ok((id, store.location(id)?.ok_or_else(lost)?))
            };
            let entries =
                places.by_ref().take(BATCH).map(locate).collect::<Result<_, StateError>>()?;
            Ok(Listing { entries, next: places.next() })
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
