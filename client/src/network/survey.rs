//! Finding out who is there, and how far the ledger has come.

use std::time::Duration;

use futures::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, timeout_at};
use tracedoor_config::{MemberId, Role};
use tracedoor_ledger::{CatalogueMark, Header, Height};

use super::Network;
use crate::{
    Error, Fault,
    api::{Greeting, Hello},
};

/// How long the stragglers get once a quorum has answered, and once more have than can lie.
const GRACE: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(3)];

/// The highest certified block that any member showed.
pub(crate) struct View {
    tip: Option<Header>,
    /// Those that are known to be down. One that was only slow is not here.
    down: Vec<(MemberId, Fault)>,
    heard: Vec<MemberId>,
}

impl View {
    pub(crate) fn height(&self) -> Height {
        self.tip.as_ref().map_or(Height(0), |tip| tip.height)
    }

    pub(crate) fn catalogue(&self) -> CatalogueMark {
        self.tip.as_ref().map(|tip| tip.catalogue).unwrap_or_default()
    }

    fn why_down(&self, member: MemberId) -> Option<Fault> {
        self.down.iter().find(|(down, _)| *down == member).map(|(_, fault)| fault.clone())
    }
}

impl Network {
    /// Asks every member, so that one that is behind, or pretends to be, hides nothing.
    pub(crate) async fn survey(&self) -> Result<View, Error> {
        self.survey_with(None).await
    }

    /// The same, and those with the `awaited` role get the whole timeout.
    pub(crate) async fn survey_with(&self, awaited: Option<Role>) -> Result<View, Error> {
        let (genesis, limit) = (self.genesis(), Instant::now() + 2 * self.timeout());
        let mut unheard = self.candidates(None);
        let greet = |&member: &MemberId| async move { (member, self.hear(member).await) };
        let mut asked: FuturesUnordered<_> = unheard.iter().map(greet).collect();
        let mut view = View { tip: None, down: Vec::new(), heard: Vec::new() };
        let mut deadline = limit;
        let is_awaited =
            |member: &MemberId| awaited.is_some_and(|role| genesis.has_role(*member, role));

        while let Ok(Some((member, greeting))) =
            timeout_at(if unheard.iter().any(is_awaited) { limit } else { deadline }, asked.next())
                .await
        {
            unheard.retain(|other| *other != member);
            let taken = greeting.and_then(|greeting| {
                if greeting.height() > view.height() {
                    greeting.check(genesis)?;
                    view.tip = greeting.tip.map(|tip| tip.header);
                }
                Ok(())
            });
            if let Err(fault) = taken {
                self.note(member, &fault);
                view.down.push((member, fault));
                continue;
            }
            self.shared.doubted.lock().remove(&member);
            view.heard.push(member);
            let heard = view.heard.len();
            if heard > genesis.tolerated() {
                deadline =
                    deadline.min(Instant::now() + GRACE[usize::from(heard < genesis.quorum())]);
            }
        }
        self.shared.doubted.lock().extend(unheard);
        if view.heard.is_empty() {
            return Err(self.failed("reach the network", view.down));
        }
        self.wallet().inspect(|wallet| wallet.mark_checked());
        Ok(view)
    }

    /// A member's greeting. Every user also asks it for the epoch, whatever credential it has.
    async fn hear(&self, member: MemberId) -> Result<Greeting, Fault> {
        let greeting = self.greet(member).await?;
        if self.wallet().is_some() {
            self.latest_epoch(member).await?;
        }
        Ok(greeting)
    }

    /// Fails unless so many members were heard that the view has every block that a quorum has.
    pub(crate) fn require_fresh(&self, view: &View) -> Result<(), Error> {
        // Fewer may all have been cut off.
        if view.heard.len() > self.genesis().tolerated() {
            return Ok(());
        }
        let fault =
            |member| (member, view.why_down(member).unwrap_or(Fault::Silent(self.timeout())));
        let unheard = self.candidates(None).into_iter().filter(|id| !view.heard.contains(id));
        Err(Error::Stale { faults: self.named(unheard.map(fault).collect()) })
    }

    /// Fails if so many members with a role are down that the task is bound to. That spares the
    /// ledger an entry that would be of no use.
    pub(crate) fn require(&self, view: &View, role: Role, task: &'static str) -> Result<(), Error> {
        let genesis = self.genesis();
        let unfit = |member| Some((member, view.why_down(member)?));
        let down: Vec<_> = genesis.with_role(role).into_iter().filter_map(unfit).collect();
        if genesis.with_role(role).len() - down.len() < genesis.threshold(role) {
            return Err(self.failed(task, down));
        }
        Ok(())
    }

    /// Waits until a quorum has a block on disk, so that no fresh view lacks it.
    pub(crate) async fn confirm(&self, height: Height, task: &'static str) -> Result<(), Error> {
        let mut canvass = self.canvass(None, |member| self.call(member, height, &Hello));
        for _ in 0..self.genesis().quorum() {
            if canvass.next(usize::MAX).await.is_none() {
                return Err(canvass.failed(task));
            }
        }
        Ok(())
    }

    /// Gives every member a moment to commit a block that others have.
    pub(crate) async fn settle(&self, height: Height) {
        let reached = |member| self.call(member, height, &Hello);
        let all = futures::future::join_all(self.candidates(None).into_iter().map(reached));
        drop(tokio::time::timeout(GRACE[1].min(self.timeout()), all).await);
    }
}
