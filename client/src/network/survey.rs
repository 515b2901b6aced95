//! Greets every member, to learn which members are up and how far the ledger has come.
//!
//! The result is a [`View`], which has the highest block whose certificate holds. A survey fails if the
//! view shows that the ledger has gone back behind what this home has seen. A view from only a few
//! members may be out of date, so a caller that needs the latest blocks also calls `require_fresh`.

use std::time::Duration;

use futures::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, timeout_at};
use tracedoor_api::{Greeting, Hello};
use tracedoor_config::{MemberId, Role, Timestamp};
use tracedoor_crypto::{hash::Digest, reg::EpochKey};
use tracedoor_ledger::{CatalogueMark, Certified, Header, Height};

use super::{Network, Rollback, checkpoint::can_follow};
use crate::{Error, Fault};

/// How long the stragglers get once a quorum has answered, and once more have than can lie.
const GRACE: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(3)];

const FORGED: &str = "it showed a forged block";

/// The highest certified block that any member showed.
#[derive(Clone)]
pub(crate) struct View {
    tip: Option<Header>,
    /// Those that are known to be down. One that was only slow is not here.
    down: Vec<(MemberId, Fault)>,
    heard: Vec<MemberId>,
    /// The latest epoch of each member that showed one. Only a user asks.
    epochs: Vec<EpochKey>,
}

impl View {
    pub(crate) fn height(&self) -> Height {
        self.tip.as_ref().map_or(Height(0), |tip| tip.height)
    }

    pub(crate) fn catalogue(&self) -> CatalogueMark {
        self.tip.as_ref().map(|tip| tip.catalogue).unwrap_or_default()
    }

    pub(crate) fn time(&self) -> Timestamp {
        self.tip.as_ref().map(|tip| tip.time).unwrap_or_default()
    }

    /// Whether this ledger can have that block, as far as two headers show.
    pub(crate) fn can_follow(&self, block: &Header) -> bool {
        self.tip.as_ref().is_some_and(|tip| can_follow(block, tip))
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
        let (view, rollback) = Box::pin(self.survey_unjudged(awaited)).await?;
        rollback.map_or(Ok(view), |rollback| Err(rollback.into()))
    }

    /// The same, for a caller that goes on to [`Self::require_fresh`]. A view that is too thin for
    /// that is given even if it is lower than what was seen, since it is never taken for whole.
    pub(crate) async fn survey_even_if_stale(&self, awaited: Option<Role>) -> Result<View, Error> {
        let (view, rollback) = Box::pin(self.survey_unjudged(awaited)).await?;
        let rollback = rollback.filter(|it| self.is_fresh(&view) || !it.is_lower());
        rollback.map_or(Ok(view), |rollback| Err(rollback.into()))
    }

    /// The view, and how it falls short of what was seen once laggards have had their moment.
    async fn survey_unjudged(
        &self,
        awaited: Option<Role>,
    ) -> Result<(View, Option<Rollback>), Error> {
        let seen = self.seen().await?;
        let held = self.credentials().map(|credentials| (credentials, credentials.credential()));
        let mut wait = self.lag_wait();
        loop {
            let view = self.poll_latest_term(awaited, seen.height()).await?;
            let Err(rollback) = self.check_tip(&seen, view.tip.as_ref()) else {
                if let Some(tip) = &view.tip {
                    self.remember(tip).await;
                }
                if let Some((credentials, held)) = held
                    && view.heard.len() >= self.roster().quorum()
                {
                    credentials.compare(&held, &view.epochs);
                }
                return Ok((view, None));
            };
            if !(self.is_fresh(&view) && wait.again(&rollback).await) {
                let roster = self.roster();
                let unheard = roster.ids().filter(|id| !view.heard.contains(id));
                let rollback = rollback.unless_with(unheard.map(|id| roster.name(id)).collect());
                return Ok((view, Some(rollback)));
            }
        }
    }

    async fn poll_latest_term(&self, awaited: Option<Role>, seen: Height) -> Result<View, Error> {
        let view = loop {
            let roster = self.terms().current().clone();
            let pinned = Self { pinned: Some(roster.clone()), ..self.clone() };
            let view = Box::pin(pinned.poll(awaited, seen)).await;
            // A quorum has an honest member, which would have shown a handover. Fewer may not.
            if self.terms().term() == roster.term && view.heard.len() < roster.quorum() {
                self.follow().await;
            }
            if self.terms().term() == roster.term {
                break view;
            }
        };
        if view.heard.is_empty() {
            return Err(self.failed("reach the network", view.down));
        }
        self.shared.vocabulary.iter().try_for_each(|own| self.check_vocabulary(own))?;
        self.credentials().inspect(|credentials| credentials.mark_checked(self.now()));
        Ok(view)
    }

    /// With another key than everyone else's, a search finds nothing and an upload is never found.
    pub(crate) fn check_vocabulary(&self, own: &Digest) -> Result<(), Error> {
        if self.roster().vocabulary.is_none_or(|pinned| pinned == *own) {
            return Ok(());
        }
        Err(Error::invalid(
            "this home's vocabulary key is not the consortium's: tell the members, since either the \
             home is damaged or the CA gave it another key, and ask for a new invitation",
        ))
    }

    /// Asks one term's members, until that term is seen to have ended. Stragglers get longer while
    /// nobody has shown the height that was `seen`.
    async fn poll(&self, awaited: Option<Role>, seen: Height) -> View {
        let roster = self.roster();
        let limit = Instant::now() + 2 * self.timeout();
        let mut unheard = self.candidates(None);
        let greet = |&member: &MemberId| async move { (member, self.hear(member).await) };
        let mut asked: FuturesUnordered<_> = unheard.iter().map(greet).collect();
        let mut view = View { tip: None, down: Vec::new(), heard: Vec::new(), epochs: Vec::new() };
        let mut deadline = limit;
        let is_awaited =
            |member: &MemberId| awaited.is_some_and(|role| roster.has_role(*member, role));

        while let Ok(Some((member, greeting))) =
            timeout_at(if unheard.iter().any(is_awaited) { limit } else { deadline }, asked.next())
                .await
        {
            unheard.retain(|other| *other != member);
            let greeting = greeting.map(|(greeting, epoch)| {
                view.epochs.extend(epoch);
                greeting
            });
            let taken = match greeting {
                _ if self.is_outdated() => break,
                Ok(Greeting { tip: Some(tip), .. }) if tip.header.height > view.height() => self
                    .check_known(&tip.header, &tip.certificate, FORGED)
                    .map(|()| view.tip = Some(tip.header)),
                other => other.map(drop),
            };
            if let Err(fault) = taken {
                self.note(member, &fault);
                view.down.push((member, fault));
                continue;
            }
            self.shared.doubted.lock().remove(&member);
            view.heard.push(member);
            let heard = view.heard.len();
            if heard > roster.tolerated() {
                let wants_more = heard < roster.quorum() || view.height() < seen;
                deadline = deadline.min(Instant::now() + GRACE[usize::from(wants_more)]);
            }
        }
        self.shared.doubted.lock().extend(unheard);
        view
    }

    pub(crate) async fn check_greeting(
        &self,
        member: MemberId,
        greeting: &Greeting,
    ) -> Result<(), Fault> {
        let Some(Certified { header, certificate }) = &greeting.tip else { return Ok(()) };
        self.certify(member, header, certificate, FORGED).await
    }

    /// A member's greeting. Every user also asks it for the epoch, whatever credential it has.
    async fn hear(&self, member: MemberId) -> Result<(Greeting, Option<EpochKey>), Fault> {
        let greeting = self.greet(member).await?;
        // Here, so that a member that is slow to explain holds up nobody else's answer.
        if let Some(tip) = &greeting.tip {
            self.explain(member, &tip.header).await?;
        }
        let is_user = self.credentials().is_some();
        let begun = if is_user { self.latest_epoch(member).await? } else { None };
        Ok((greeting, begun.map(|begun| begun.new.key)))
    }

    /// Fewer members than this may all have been cut off.
    fn is_fresh(&self, view: &View) -> bool {
        view.heard.len() > self.roster().tolerated()
    }

    /// Fails unless so many members were heard that the view has every block that a quorum has.
    pub(crate) fn require_fresh(&self, view: &View) -> Result<(), Error> {
        if self.is_fresh(view) {
            return Ok(());
        }
        let fault =
            |member| (member, view.why_down(member).unwrap_or(Fault::Silent(self.timeout())));
        let unheard = self.candidates(None).into_iter().filter(|id| !view.heard.contains(id));
        Err(Error::Stale { faults: self.named(unheard.map(fault).collect()) })
    }

    /// For what names a day or a key period. Those go by this machine's clock, never by a member's word.
    pub(crate) fn require_own_clock(&self) -> Result<(), Error> {
        let roster = self.roster();
        if roster.ids().filter_map(|member| self.wrong_clock(member)).count() <= roster.tolerated()
        {
            return Ok(());
        }
        Err(Error::invalid(
            "this machine's clock is over a minute from the members', and key periods and the quota go by it: set the clock that is wrong",
        ))
    }

    /// Fails if so many members with a role are down that the task is bound to. That spares the
    /// ledger an entry that would be of no use.
    pub(crate) fn require(&self, view: &View, role: Role, task: &'static str) -> Result<(), Error> {
        let roster = self.roster();
        let unfit = |member| Some((member, view.why_down(member)?));
        let down: Vec<_> = roster.with_role(role).into_iter().filter_map(unfit).collect();
        if roster.with_role(role).len() - down.len() < roster.threshold(role) {
            return Err(self.failed(task, down));
        }
        Ok(())
    }

    /// Waits until a quorum has a block on disk, so that no fresh view lacks it.
    pub(crate) async fn confirm(&self, height: Height, task: &'static str) -> Result<(), Error> {
        let mut fanout = self.fanout(None, |member| self.call(member, height, &Hello));
        for _ in 0..self.roster().quorum() {
            if fanout.next(usize::MAX).await.is_none() {
                return Err(fanout.failed(task));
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
