//! Drives the consensus engine: it opens a height when there is work, makes and judges blocks, and
//! commits the block that is decided.
//!
//! A block is committed only if this node has found it valid, even when a quorum has signed it. The new
//! height is announced only once the block is on disk. A node that has no seat, or that may not sign at
//! a height, follows that height without voting.

mod judge;
mod recovery;

use std::{
    collections::HashMap,
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};

use malachitebft_app_channel::app::{
    engine::host::{HostMsg, SyncedValueOutcome},
    types::LocallyProposedValue,
};
use malachitebft_core_types::CommitCertificate;
use parking_lot::Mutex;
use tokio::{sync::mpsc::UnboundedReceiver, time::MissedTickBehavior};
use tracedoor_config::{MemberId, Roster, Term};
use tracedoor_crypto::encoding;
use tracedoor_ledger::{Block, BlockHash, Certificate, Certified, Changes, Evidence, Height};

use self::judge::Judge;
pub(crate) use self::recovery::Recovery;
use crate::{
    Error,
    engine::{
        Engine,
        context::{Ctx, Timeouts, Value, number},
        convert,
    },
    guard::{Guard, Record},
    message::{self, Ballot, SignedProposal, SignedVote, Status},
    shared::Shared,
    sightings::Sightings,
    threads::{Threads, blocking},
};

/// More blocks than can pass between two statuses of a member that keeps up.
const FAR_BEHIND: u64 = 64;

/// Under load, blocks back to back would take the cores from validation. So after a block of
/// several entries, the next waits until none has come for `LULL`, or for `GATHER` at most.
const GATHER: Duration = Duration::from_millis(200);
const LULL: Duration = Duration::from_millis(10);

pub(crate) struct Driver {
    shared: Arc<Shared>,
    engine: Engine,
    judge: Judge,
    /// sled allocates megabytes for a commit, and malloc keeps that much for each thread that made
    /// one. So one thread makes them all.
    writer: Threads,
    guard: Arc<Mutex<Guard>>,
    recovery: Recovery,
    /// How the engine is running the height after the tip, if it is.
    open: Option<Voice>,
    /// What committing each judged block of that height would do; `None` if it is invalid.
    verdicts: HashMap<BlockHash, Option<Changes>>,
    last_commit: Instant,
    /// The next height waits for more entries.
    gathering: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Voice {
    Voting,
    Silent,
}

impl Driver {
    pub(crate) fn new(
        shared: Arc<Shared>,
        engine: Engine,
        guard: Arc<Mutex<Guard>>,
        recovery: Recovery,
    ) -> Result<Self, Error> {
        let judge = Judge::new(shared.clone())?;
        let verdicts = HashMap::new();
        let last_commit = Instant::now();
        Ok(Self {
            shared,
            engine,
            judge,
            writer: Threads::new("ledger-writer", 1)?,
            guard,
            recovery,
            open: None,
            verdicts,
            last_commit,
            gathering: false,
        })
    }

    pub(crate) async fn run(
        mut self,
        mut requests: UnboundedReceiver<HostMsg<Ctx>>,
    ) -> Result<Infallible, Error> {
        let mut second = tokio::time::interval(Duration::from_secs(1));
        second.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                biased;
                Some(request) = requests.recv() => self.answer(request).await?,
                _ = second.tick() => self.shared.inbox.lock().renew(),
                () = self.shared.stir.notified() => {}
                () = tokio::time::sleep(LULL), if self.gathering => {}
            }
            self.gathering = self.gathering
                && self.last_commit.elapsed() < GATHER
                && self.shared.pool.is_filling(LULL);
            self.stop_for_a_twin().await?;
            self.recovery.advance(&self.shared, &self.guard, self.last_commit.elapsed()).await?;
            self.open_if_wanted();
            self.deliver().await?;
            let evidence = self.shared.inbox.lock().take_evidence();
            self.keep(evidence).await?;
        }
    }

    fn height(&self) -> Height {
        self.shared.tip().next()
    }

    fn is_behind(&self) -> bool {
        self.shared.vouched() >= self.height()
    }

    async fn stop_for_a_twin(&self) -> Result<(), Error> {
        let Some(height) = self.shared.signatures.signed_elsewhere() else { return Ok(()) };
        let guard = self.guard.clone();
        blocking(move || guard.lock().mark_twin()).await??;
        Err(Error::Twin { height })
    }

    /// An idle network opens no height, and so makes no blocks.
    fn open_if_wanted(&mut self) {
        let shared = &self.shared;
        let height = self.height();
        let roster = shared.roster_at(height);
        let silent = !self.recovery.may_sign(height) || roster.seat(shared.me).is_none();
        let voice = if silent { Voice::Silent } else { Voice::Voting };
        if self.open == Some(voice) {
            return;
        }
        let sightings = shared.sightings.lock();
        // A term's first block is made at once: those who left wait for it.
        let begins = roster.term > Term::FIRST && height == roster.since;
        let wanted = sightings.live(&roster).any(|status| status.wanted >= height);
        // A proposal sent before a quorum can hear it would only waste its round.
        let has_work = !self.gathering
            && sightings.live(&roster).count() + 1 >= roster.quorum()
            && (shared.pool.len() > 0 || wanted || begins);
        let replay = if silent { Vec::new() } else { self.guard.lock().replay(height).to_vec() };
        let under_way =
            !replay.is_empty() || self.open.is_some() || shared.inbox.lock().has_begun();
        if sightings.claimed() < height && (silent || !(has_work || under_way)) {
            return;
        }

        for record in replay {
            if let Record::Block(block) = record {
                shared.candidates.lock().insert(block.header.hash(), block);
            }
        }
        self.engine.open(height, silent, timeouts(shared.me, &roster, &sightings, height));
        if self.open.replace(voice).is_some() {
            self.engine.fetch_again(height);
        }
        shared.progress.lock().opened = height;
    }

    async fn deliver(&mut self) -> Result<(), Error> {
        // A silent node follows by fetching blocks. Its ballots wait, in case it gets its voice.
        if self.open != Some(Voice::Voting) {
            return Ok(());
        }
        let ballots = self.shared.inbox.lock().take();
        for ballot in ballots {
            if let Ballot::Proposal(signed @ SignedProposal { proposal, .. }, block) = &ballot {
                if self.shared.signatures.proposer(signed).is_none()
                    || !self.judge.is_timely(proposal, &block.header)
                {
                    continue;
                }
                let valid = self.is_valid(block.clone()).await?;
                self.engine.judge((proposal.height, proposal.round), proposal.block, valid);
            }
            self.engine.hear(ballot);
        }
        Ok(())
    }

    async fn is_valid(&mut self, block: Arc<Block>) -> Result<bool, Error> {
        let hash = block.header.hash();
        if let Some(verdict) = self.verdicts.get(&hash) {
            return Ok(verdict.is_some());
        }
        let verdict = self.judge.check(block.clone()).await?;
        let valid = verdict.is_some();
        if valid {
            self.shared.candidates.lock().insert(hash, block);
        }
        self.verdicts.insert(hash, verdict);
        Ok(valid)
    }

    /// A reply that is dropped leaves the engine to its timeouts.
    async fn answer(&mut self, request: HostMsg<Ctx>) -> Result<(), Error> {
        let open = self.height();
        match request {
            HostMsg::GetValue { height, round, reply_to, .. }
                if height.0 == open && !self.is_behind() =>
            {
                let hash = self.draft().await?;
                let _ = reply_to.send(LocallyProposedValue::new(height, round, Value(hash)));
            }
            // The engine has verified the certificate, so the block's time is no longer in question.
            HostMsg::ProcessSyncedValue { height, round, value_bytes, reply_to, .. }
                if height.0 == open =>
            {
                let mut outcome = SyncedValueOutcome::PeerFault;
                if let Ok(block) = encoding::decode::<Block>(&value_bytes)
                    && let hash = block.header.hash()
                    && message::is_block(&block, hash)
                {
                    let follows = block.header.previous == self.shared.store.summary().hash;
                    if self.is_valid(block.into()).await? {
                        let turn = (open, number(round));
                        let verdict =
                            convert::verdict(&self.shared.roster_at(open), turn, hash, true);
                        outcome = SyncedValueOutcome::Verdict(verdict);
                    } else if self.shared.progress.lock().certified == Some(hash) {
                        return Err(match follows {
                            true => Error::Outdated { height: open },
                            false => Error::Diverged { height: self.shared.tip() },
                        });
                    }
                }
                let _ = reply_to.send(outcome);
            }
            HostMsg::Decided { certificate, reply_to, .. } if certificate.height.0 == open => {
                self.commit(certificate).await?;
                let _ = reply_to.send(());
            }
            // The next height opens when it is wanted, and not as a reply to this.
            HostMsg::Finalized { evidence, .. } => {
                let pairs = evidence.votes.iter().flat_map(|(_, pairs)| pairs.iter().cloned());
                let evidence = pairs.map(|(first, second)| {
                    let both: [SignedVote; 2] = [first.into(), second.into()];
                    Evidence { member: both[0].member, votes: both.map(|v| (v.vote, v.signature)) }
                });
                let evidence = evidence.collect();
                self.keep(evidence).await?;
            }
            _ => {}
        }
        Ok(())
    }

    async fn draft(&mut self) -> Result<BlockHash, Error> {
        let shared = self.shared.clone();
        let draft = blocking(move || shared.pool.draft(shared.clock.now())).await?;
        let (block, changes) = draft.map_err(|cause| self.shared.unreadable(cause))?;
        let hash = block.header.hash();
        self.shared.candidates.lock().insert(hash, block.into());
        self.verdicts.insert(hash, Some(changes));
        Ok(hash)
    }

    async fn commit(&mut self, decided: CommitCertificate<Ctx>) -> Result<(), Error> {
        let height = decided.height.0;
        let round = number(decided.round);
        let hash = decided.value_id;
        let lost = || Error::engine(format!("block {height} was decided, but is not valid here"));
        let block = self.shared.candidates.lock().get(&hash).cloned().ok_or_else(lost)?;
        self.recovery.admit(&block.header)?;
        // A block from the journal has not been judged since the start.
        self.is_valid(block.clone()).await?;
        let changes = self.verdicts.remove(&hash).flatten().ok_or_else(lost)?;

        let signatures = decided.commit_signatures.iter().map(|s| (s.address.member, s.signature));
        let mut signatures: Vec<_> = signatures.collect();
        signatures.sort();
        let certificate = Certificate { round, signatures };

        self.gathering = changes.entries.len() > 1;
        let shared = self.shared.clone();
        let behind = shared.vouched() > height;
        let write = move || {
            shared
                .store
                .commit(Certified { header: block.header.clone(), certificate }, &changes)?;
            shared.renew_membership(None);
            shared.inbox.lock().advance(height);
            shared.height.send_replace(height);
            shared.pool.sweep(&changes, behind).map_err(|cause| shared.unreadable(cause))?;
            tracing::debug!(%height, round, entries = changes.entries.len(), "committed");
            Ok(())
        };
        self.writer.run(write).await??;
        self.verdicts.clear();
        // The engine may not have sent its own proposal yet, so this block stays a height longer.
        self.shared.candidates.lock().retain(|other, _| *other == hash);
        self.open = None;
        self.last_commit = Instant::now();
        Ok(())
    }

    async fn keep(&self, evidence: Vec<Evidence>) -> Result<(), Error> {
        for evidence in evidence {
            let shared = self.shared.clone();
            let member = evidence.member;
            let height = evidence.votes[0].0.height;
            let add = move || {
                Ok(evidence.holds_in(&shared.membership().terms)
                    && shared.store.add_evidence(evidence)?)
            };
            if blocking(add).await?? {
                tracing::warn!("{} voted twice at block {height}", self.shared.name(member));
            }
        }
        Ok(())
    }
}

/// Spares the wait for proposers that are away, silent or far behind.
fn timeouts(me: MemberId, roster: &Roster, sightings: &Sightings, height: Height) -> Timeouts {
    let is_able = |status: &&Status| {
        !status.sits_out() && height.0.saturating_sub(status.tip.0) <= FAR_BEHIND
    };
    let able: Vec<_> =
        sightings.live(roster).filter(is_able).map(|s| s.member).chain([me]).collect();
    // Then it is our view that is poor, and an early timeout would only spoil rounds.
    if able.len() < roster.quorum() {
        return Timeouts::default();
    }
    let hopeless = |round: &u32| !able.contains(&message::proposer(&roster.seats, height, *round));
    Timeouts { hopeless: (0..roster.size() as u32).filter(hopeless).map(|round| 1 << round).sum() }
}
