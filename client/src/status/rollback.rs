//! The status of a ledger that has gone back, and accepting one that was restored.

use serde::Serialize;
use tracedoor_api::{Condition, stream::blocking};
use tracedoor_ledger::{BlockHash, Header, Height};

use super::{
    Diagnosis, Status,
    survey::{Answer, Survey},
};
use crate::{Error, Network, network::Seen};

/// The ledger that a home now goes by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Accepted {
    /// Its latest block.
    pub height: Height,
    /// That block's hash.
    pub hash: BlockHash,
}

impl Network {
    /// Asks every member how it is.
    pub async fn status(&self) -> Status {
        match self.seen().await {
            Ok(seen) => self.status_against(&seen).await,
            Err(unreadable) => self.status_as_shown().await.0.refused(format!("{unreadable}.")),
        }
    }

    async fn status_against(&self, seen: &Seen) -> Status {
        let mut wait = self.lag_wait();
        loop {
            let (status, tip) = Box::pin(self.status_as_shown()).await;
            let Err(rollback) = self.check_tip(seen, tip.as_ref()) else {
                if let Some(tip) = &tip {
                    self.remember(tip).await;
                }
                return status;
            };
            let silent = status.members.iter().filter(|member| !member.reachable);
            let silent: Vec<_> = silent.map(|member| member.name.clone()).collect();
            if silent.len() == status.members.len() {
                return status;
            }
            if !(status.can_commit && wait.again(&rollback).await) {
                let rollback = rollback.unless_with(silent);
                let mut status =
                    status.refused(format!("From this home nothing works: {rollback}."));
                status.rolled_back |= rollback.unheard.is_empty();
                return status;
            }
        }
    }

    /// Has an owner's or a user's home forget the blocks that it has seen, and go by the ledger that
    /// the members have now. Call it only when they say that they have restored an older one.
    pub async fn accept_ledger(&self) -> Result<Accepted, Error> {
        if !self.keeps_checkpoint() {
            return Err(Error::invalid(
                "a member's home goes by its node's ledger: stop the node, and run `tracedoor ledger import --accept-loss` with an export of the restored ledger",
            ));
        }
        let (status, tip) = self.status_as_shown().await;
        if status.members.iter().any(|member| member.reachable)
            && status.height.next() < self.roster().since
        {
            return Err(Error::invalid(
                "the members' ledger ends before an amendment that this home knows of, so nothing was accepted. If they say that it is lost, delete terms.json, copy in a member's members.toml and any terms.json, and run this again",
            ));
        }
        let Some(tip) = tip.filter(|_| status.can_commit) else {
            return Err(Error::invalid(
                "the members have no working ledger yet, so nothing was accepted: run this again when they have finished restoring it",
            ));
        };
        let accepted = Accepted { height: tip.height, hash: tip.hash() };
        let this = self.clone();
        blocking(move || this.reset_checkpoint(tip)).await.map(|()| accepted)
    }
}

impl Status {
    /// As it is for a home that refuses the members' ledger.
    fn refused(mut self, why: String) -> Self {
        // The members' own word on a rollback has the step that mends it, and so stays first.
        let place = if self.rolled_back { self.advice.len() } else { 0 };
        self.diagnoses.insert(place, Diagnosis::without_step(&why));
        self.advice.insert(place, why);
        Self {
            can_commit: false,
            can_issue: false,
            can_search: false,
            can_trace: false,
            can_admit: false,
            ..self
        }
    }
}

impl Survey<'_> {
    /// The highest certified block that a member showed.
    pub(super) fn tip(&self) -> Option<Header> {
        let tips = self.answered().filter_map(|(_, it)| it.condition.vitals.greeting.tip.as_ref());
        tips.map(|tip| &tip.header).max_by_key(|header| header.height).cloned()
    }

    /// Whether a member knows that it lacks blocks, though none that answers has more than it does.
    pub(super) fn awaits_lost_blocks(&self, answer: &Answer) -> bool {
        let Condition { vitals, behind, abstaining, .. } = &answer.condition;
        let has_nothing = *abstaining && self.height == Height(0);
        answer.height() == self.height && !vitals.caught_up && (*behind || has_nothing)
    }

    /// Whether some member waits for blocks that are nowhere, and too few of the rest vote to go on.
    pub(super) fn is_rolled_back(&self) -> bool {
        let is_silent = |it: &Answer| it.condition.abstaining || self.awaits_lost_blocks(it);
        self.answers.values().all(Result::is_ok)
            && self.answered().any(|(_, answer)| self.awaits_lost_blocks(answer))
            && self.answered().filter(|(_, it)| is_silent(it)).count() > self.roster.tolerated()
    }
}
