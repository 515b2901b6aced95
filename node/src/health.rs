//! How this node is, as the API, the readiness probe and the metrics tell it.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use tokio::{sync::watch, task::JoinSet};
use tracedoor_api::{Condition, Examine, Health, LedgerFault, Vitals};
use tracedoor_client::Failure;
use tracedoor_config::Timestamp;
use tracedoor_ledger::Evidence;

use crate::{
    api::{Request, Routes},
    backup,
    context::Context,
    cs::Cs,
    error::storage,
    lane::Lane,
};

/// For how long after its block a double vote counts against a member.
const EVIDENCE_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);
const DISK_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) struct Monitor {
    context: Arc<Context>,
    cs: watch::Receiver<Option<Arc<Cs>>>,
    data: PathBuf,
    /// Anyone may ask, so asking must not hold up the reads of those who search.
    lane: Lane,
}

/// The space on a disk, in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Space {
    pub(crate) free: u64,
    size: u64,
}

impl Space {
    fn at(path: &Path) -> Option<Self> {
        let disk = rustix::fs::statvfs(path).ok()?;
        let [free, size] = [disk.f_bavail, disk.f_blocks].map(|n| n.saturating_mul(disk.f_frsize));
        Some(Self { free, size })
    }

    pub(crate) fn is_low(self) -> bool {
        self.free < (self.size / 10).min(4 << 30)
    }
}

impl Monitor {
    pub(crate) fn start(
        context: &Arc<Context>,
        cs: watch::Receiver<Option<Arc<Cs>>>,
        data: &Path,
        routes: &mut Routes,
        tasks: &mut JoinSet<()>,
    ) -> Arc<Self> {
        let lane = Lane::new(1, 64);
        let this = Arc::new(Self { context: context.clone(), cs, data: data.into(), lane });
        routes.call(&this, Self::health).call(&this, Self::examine);
        tasks.spawn(this.clone().watch_the_disk());
        this
    }

    /// The storage server, while this node is one.
    pub(crate) fn cs(&self) -> Option<Arc<Cs>> {
        self.cs.borrow().clone()
    }

    /// Whether its secrets have changed since its last backup.
    pub(crate) fn needs_backup(&self) -> bool {
        let changed = self.context.equipment.lock().changed;
        self.data.parent().is_some_and(|home| backup::is_due(home, changed))
    }

    /// The fuller of the ledger's disk and the segments', which may be mounted apart.
    pub(crate) fn space(&self) -> Option<Space> {
        let all = ["ledger", "segments"].iter().filter_map(|dir| Space::at(&self.data.join(dir)));
        all.min_by_key(|space| (!space.is_low(), space.free))
    }

    /// Why the others and clients cannot count on this node, if they cannot.
    pub(crate) fn unready(&self) -> Option<String> {
        let context = &self.context;
        let consensus = &self.context.consensus;
        if let Some(fault) = context.store().fault() {
            Some(fault.to_string())
        } else if consensus.has_lost_blocks() {
            Some(
                "it has lost blocks, and waits for a member to send them: see `tracedoor status`"
                    .into(),
            )
        } else if consensus.abstaining() {
            Some("it does not vote until the others have committed a few blocks without it".into())
        } else if let Err(no_quorum) = context.quorum() {
            Some(format!("{no_quorum}: see `tracedoor status`"))
        } else {
            (!consensus.caught_up()).then(|| "catching up".into())
        }
    }

    /// The double votes that still count. Damage here is reported as such, and hides nothing else.
    pub(crate) fn recent_evidence(&self) -> Vec<Evidence> {
        let since =
            self.context.now().millis().saturating_sub(EVIDENCE_LIFETIME.as_millis() as u64);
        let recent = self.context.store().evidence_since(Timestamp::from_millis(since));
        recent.map_err(storage).unwrap_or_default()
    }

    async fn health(self: Arc<Self>, _: Request<Health>) -> Result<Vitals, Failure> {
        let this = self.clone();
        self.lane.run(move || this.vitals()).await
    }

    async fn examine(self: Arc<Self>, _: Request<Examine>) -> Result<Condition, Failure> {
        let this = self.clone();
        self.lane.run(move || this.condition()).await
    }

    fn vitals(&self) -> Result<Vitals, Failure> {
        let context = &self.context;
        let consensus = &self.context.consensus;
        // Read in this order, what it lacks is counted up to the greeting's block at least, and is
        // left uncounted only if it then says that it has not caught up.
        let greeting = context.greeting()?;
        let caught_up = consensus.caught_up();
        let lacking = self.cs().map_or(0, |cs| cs.lacking_now());
        let evidence = self.recent_evidence();
        let sound = context.store().fault().is_none();
        Ok(Vitals {
            greeting,
            peers: context.connected(),
            caught_up: caught_up && consensus.caught_up() && !consensus.abstaining() && sound,
            lacking,
            evidence,
        })
    }

    fn condition(&self) -> Result<Condition, Failure> {
        let store = self.context.store();
        let consensus = &self.context.consensus;
        // Before the vitals, so that a node that has just come right is not unwell for no cause.
        let behind = !consensus.caught_up();
        let abstaining = consensus.abstaining();
        let vitals = self.vitals()?;
        let mut old_evidence = store.evidence().unwrap_or_default();
        old_evidence.retain(|proof| !vitals.evidence.contains(proof));
        Ok(Condition {
            behind: behind || !consensus.caught_up(),
            abstaining,
            voters: consensus.voters() as u16,
            ledger: store.fault().map(|fault| match fault {
                tracedoor_consensus::Error::Damaged { .. } => LedgerFault::Damaged,
                _ => LedgerFault::Unreadable,
            }),
            disk_nearly_full: self.space().is_some_and(Space::is_low),
            lacks: self.cs().map(|cs| cs.lacks()).unwrap_or_default(),
            unerased: self.cs().map_or(0, |cs| cs.unerased()),
            bucket: self.cs().and_then(|cs| cs.bucket_fault()),
            old_evidence,
            needs_backup: self.needs_backup(),
            unequipped: self.context.equipment.lock().lacking.clone(),
            vitals,
        })
    }

    async fn watch_the_disk(self: Arc<Self>) {
        let mut warned = false;
        loop {
            let low = self.space().filter(|space| space.is_low());
            if let Some(Space { free, .. }) = low.filter(|_| !warned) {
                tracing::warn!(free, "the disk is nearly full: make room, or the node will stop");
            }
            warned = low.is_some();
            tokio::time::sleep(DISK_INTERVAL).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_disk_is_nearly_full_below_a_tenth_and_below_four_gibibytes() {
        let low = |free: u64, size: u64| Space { free: free << 20, size: size << 20 }.is_low();
        assert_eq!([low(99, 1000), low(100, 1000)], [true, false]);
        assert_eq!([low(4095, 1 << 20), low(4096, 1 << 20)], [true, false]);
    }
}
