//! Copying journals, and their later editions, from the other storage servers.
//!
//! The ledger says nothing of editions, so a server never stops asking the others what they have.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tracedoor_api::{
    BATCH, EditionSummary, FetchJournal, Journals, read_journal, stream::blocking,
};
use tracedoor_client::{Failure, Fault};
use tracedoor_config::{MemberId, Role};
use tracedoor_ledger::entry::Manifest;

use crate::cs::server::Cs;

/// How recently a server must have compared its journals with the others', to take over from them.
const RECENT: Duration = Duration::from_secs(10);

/// What came of asking one server for its journals.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Outcome {
    /// This server now has all that the other has.
    Copied,
    /// The other may have a journal that this server did not get.
    Partial,
    /// The other is down, or its release keeps no journals.
    NothingToGive,
}

/// Whether a round leaves no more to wait for. One whole copy is enough, so that a faulty server
/// cannot put off its own replacement.
fn is_complete(outcomes: &[Outcome]) -> bool {
    outcomes.contains(&Outcome::Copied) || !outcomes.contains(&Outcome::Partial)
}

impl Cs {
    /// Whether it has the others' journals, so that they may leave. If not, it asks them again.
    pub(in crate::cs) fn has_the_others_journals(&self) -> bool {
        let has = self.journal_progress.copied.lock().is_some_and(|at| at.elapsed() < RECENT);
        if !has {
            self.changes.send_replace(());
        }
        has
    }

    /// One round. It never says that it is done, since a later edition can come at any time.
    pub(in crate::cs) async fn copy_journals(self: Arc<Self>) -> bool {
        let me = self.context.keys.id;
        let mut outcomes = Vec::new();
        for source in self.context.roster().with_role(Role::Cs) {
            outcomes.push(match source == me {
                // Owners send their journals to a present server themselves.
                true => Outcome::Copied,
                false => self.copy_journals_from(source).await,
            });
        }
        *self.journal_progress.copied.lock() = is_complete(&outcomes).then(Instant::now);
        false
    }

    async fn copy_journals_from(self: &Arc<Self>, source: MemberId) -> Outcome {
        let manifests = self.inventory.read().journalled();
        let floor = self.inventory.read().catalogue().mark().height;
        let mut outcome = Outcome::Copied;
        for some in manifests.chunks(BATCH) {
            let asked = Journals(some.iter().map(Manifest::segment).collect());
            let offered = match self.context.network().call(source, floor, &asked).await {
                Ok(offered) => offered,
                Err(Fault::Unreachable(_) | Fault::Silent(_)) => return Outcome::NothingToGive,
                Err(Fault::Declined(Failure::NotServed)) => return Outcome::NothingToGive,
                Err(_) => return Outcome::Partial,
            };
            let offered = Vec::from_iter(some.iter().cloned().zip(offered));
            let this = self.clone();
            for manifest in blocking(move || this.journals_to_copy(offered)).await {
                match self.copy_journal(source, manifest).await {
                    // The owner will send an edition that covers both.
                    Ok(()) | Err(Fault::Declined(Failure::Refused(_))) => {}
                    Err(Fault::Declined(_)) => outcome = Outcome::Partial,
                    Err(_) => return Outcome::Partial,
                }
            }
        }
        outcome
    }

    /// The segments for which another server's edition has something that this server's lacks.
    fn journals_to_copy(&self, offered: Vec<(Manifest, Option<EditionSummary>)>) -> Vec<Manifest> {
        let is_wanted = |manifest: &Manifest, offered: EditionSummary| {
            let own = self.journal_files.edition(manifest).unwrap_or_default();
            own.is_none_or(|own| offered.adds_to(EditionSummary::from(&*own)))
        };
        let wanted = offered
            .into_iter()
            .filter_map(|(manifest, offered)| is_wanted(&manifest, offered?).then_some(manifest));
        wanted.collect()
    }

    /// Fetches one segment's journal, and keeps it if it is sound and no earlier than its own.
    pub(in crate::cs) async fn copy_journal(
        self: &Arc<Self>,
        source: MemberId,
        manifest: Manifest,
    ) -> Result<(), Fault> {
        let floor = self.inventory.read().catalogue().mark().height;
        let segment = manifest.segment();
        let inflow = self.context.network().stream(source, floor, &FetchJournal(segment)).await?;
        let this = self.clone();
        let store = move || {
            let journal = read_journal(inflow).map_err(|cause| Fault::Broken(cause.to_string()))?;
            this.store_journal(&manifest, &journal).map_err(Fault::from)
        };
        blocking(store).await.inspect_err(|cause| {
            let from = self.context.name(source);
            tracing::warn!(%segment, %from, %cause, "could not copy a journal");
        })
    }
}

#[cfg(test)]
mod tests {
    use super::{Outcome::*, *};

    #[test]
    fn a_newcomer_waits_for_one_whole_copy_unless_no_server_has_anything_to_give() {
        assert!(!is_complete(&[Partial]) && !is_complete(&[NothingToGive, Partial]));
        assert!(is_complete(&[Partial, Copied]) && is_complete(&[NothingToGive, NothingToGive]));
    }
}
