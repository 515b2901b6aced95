//! Finding out who is there, and how far the ledger has come.

use std::time::Duration;

use futures::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, timeout_at};
use tracedoor_config::{MemberId, Role};
use tracedoor_ledger::{CatalogueMark, Header, Height};

use super::Network;
use crate::{Error, Fault, api::Hello, error::ensure};

/// How long the stragglers get once a quorum has answered, and once more have than can lie.
const GRACE: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(3)];

/// The highest certified block that any member showed.
pub(crate) struct View {
    tip: Option<Header>,
    /// Those that are known to be down. One that was only slow is not here.
    down: Vec<(MemberId, Fault)>,
}

impl View {
    pub(crate) fn height(&self) -> Height {
        self.tip.as_ref().map_or(Height(0), |tip| tip.height)
    }

    pub(crate) fn catalogue(&self) -> CatalogueMark {
        self.tip.as_ref().map(|tip| tip.catalogue).unwrap_or_default()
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
        let greet = |&member: &MemberId| async move { (member, self.greet(member).await) };
        let mut asked: FuturesUnordered<_> = unheard.iter().map(greet).collect();
        let (mut view, mut heard) = (View { tip: None, down: Vec::new() }, 0);
        let mut deadline = limit;
        let is_awaited =
            |member: &MemberId| awaited.is_some_and(|role| genesis.has_role(*member, role));

        while let Ok(Some((member, greeting))) =
            timeout_at(if unheard.iter().any(is_awaited) { limit } else { deadline }, asked.next())
                .await
        {
            unheard.retain(|other| *other != member);
            let taken = greeting.and_then(|greeting| {
                if let Some(tip) = greeting.tip.filter(|tip| tip.header.height > view.height()) {
                    ensure(tip.verify(self.genesis()).is_ok(), "it showed a forged block")?;
                    view.tip = Some(tip.header);
                }
                Ok(())
            });
            if let Err(fault) = taken {
                self.note(member, &fault);
                view.down.push((member, fault));
                continue;
            }
            self.shared.doubted.lock().remove(&member);
            heard += 1;
            if heard > genesis.size() - genesis.quorum() {
                deadline =
                    deadline.min(Instant::now() + GRACE[usize::from(heard < genesis.quorum())]);
            }
        }
        self.shared.doubted.lock().extend(unheard);
        if heard == 0 { Err(self.failed("reach the network", view.down)) } else { Ok(view) }
    }

    /// Fails if so many members with a role are down that the task is bound to, which spares the
    /// ledger an entry that would be of no use.
    pub(crate) fn require(&self, view: &View, role: Role, task: &'static str) -> Result<(), Error> {
        let genesis = self.genesis();
        let down = view.down.iter().filter(|(member, _)| genesis.has_role(*member, role));
        let down: Vec<_> = down.cloned().collect();
        if genesis.with_role(role).len() - down.len() < genesis.threshold(role) {
            return Err(self.failed(task, down));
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
