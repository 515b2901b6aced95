//! Keeping an entry off the ledger while a member's node is too old to read it.
//!
//! Such a node would stop at the entry's block. But any member can claim to be one, so the claim must
//! not block that member's own removal, nor anything once such a node would have stopped anyway.

use std::collections::BTreeSet;

use tracedoor_api::{AskFormats, Handovers};
use tracedoor_config::{MemberId, Term};
use tracedoor_ledger::{Format, Height, amendment::Change};

use super::Amender;
use crate::{Error, Failure, Fault};

impl Amender {
    /// Fails if a node that answers does not know the `needed` format, unless `change` removes it.
    pub(super) async fn require_upgraded(
        &self,
        needed: Format,
        change: Option<&Change>,
    ) -> Result<(), Error> {
        let roster = self.network.roster();
        let old = self.would_stop_at(needed).await;
        let leaves = |member: &MemberId| {
            change.is_some_and(|change| change.staying.iter().all(|it| it.id != *member))
        };
        if old.iter().all(leaves) && old.len() <= roster.tolerated() {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "the node of {} is too old to follow this: upgrade tracedoor there, or stop that node",
            Vec::from_iter(old.into_iter().map(|member| roster.name(member))).join(", ")
        )))
    }

    /// Whether the ledger may have an entry of this format. If it has, every honest node says so.
    pub(super) async fn is_in_use(&self, format: Format) -> bool {
        let network = &self.network;
        let Ok(floor) = self.floor().await else { return true };
        let mut fanout = network.fanout(None, |member| network.call(member, floor, &AskFormats));
        for _ in 0..=network.roster().tolerated() {
            match fanout.next(1).await {
                Some((_, formats)) if formats.ledger >= format => return true,
                Some(_) => {}
                None => break,
            }
        }
        false
    }

    async fn would_stop_at(&self, needed: Format) -> BTreeSet<MemberId> {
        let network = &self.network;
        let faults = if needed > Format::AMENDMENTS {
            let mut fanout =
                network.fanout(None, |member| network.call(member, Height(0), &AskFormats));
            let answers = fanout.all().await;
            let in_use = answers.iter().filter(|(_, formats)| formats.ledger >= needed).count();
            if in_use > network.roster().tolerated() { Vec::new() } else { fanout.into_faults() }
        } else if network.roster().term == Term::FIRST {
            let mut fanout =
                network.fanout(None, |member| network.call(member, Height(0), &Handovers));
            fanout.all().await;
            fanout.into_faults()
        } else {
            Vec::new()
        };
        let is_old = |fault: &Fault| *fault == Fault::Declined(Failure::NotServed);
        faults.into_iter().filter(|(_, fault)| is_old(fault)).map(|(member, _)| member).collect()
    }
}
