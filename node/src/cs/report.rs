//! What a storage server tells `status`, beyond what every node does.

use std::{collections::BTreeSet, sync::Arc};

use tracedoor_api::{ExamineStorage, StorageReport};
use tracedoor_client::Failure;

use super::{lack::Lack, server::Cs};
use crate::api::Request;

impl Cs {
    pub(super) async fn report(
        self: Arc<Self>,
        _: Request<ExamineStorage>,
    ) -> Result<StorageReport, Failure> {
        let this = self.clone();
        self.reports.run(move || Ok(this.storage_report())).await
    }

    fn storage_report(&self) -> StorageReport {
        let bucket = self.folders.bucket.as_ref();
        let mut report = StorageReport {
            unavailable: self.unavailable.lock().len() as u64,
            versions: bucket.and_then(|bucket| bucket.version_fault()),
            tls: bucket.and_then(|bucket| bucket.tls_fault()),
            ..StorageReport::default()
        };
        self.voided.report(&mut report);
        {
            // With a store, one segment has both a file and a folder.
            let cleanup = self.cleanup.lock();
            report.unlisted =
                cleanup.unlisted_files.len().max(cleanup.unlisted_folders.len()) as u64;
        }
        // A ledger that is behind has yet to reach the erasures.
        let is_level = self.context.consensus.is_level() && self.follow().is_ok();
        let inventory = self.inventory.read();
        report.former_stores = inventory.former_stores();
        report.ahead = if is_level { inventory.count_ahead() } else { 0 };
        let project = |position: &u32| {
            inventory.catalogue().project_of(inventory.listed(*position).manifest.owner)
        };
        report.lacking_in.extend(BTreeSet::from_iter(inventory.lacking().iter().map(project)));
        let lacks = self.lacks.lock();
        for lack in inventory.lacking().iter().filter_map(|position| lacks.get(position)) {
            report.unseen += u64::from(*lack == Lack::Unseen);
            report.unreadable += u64::from(*lack == Lack::Unreadable);
        }
        report
    }
}
