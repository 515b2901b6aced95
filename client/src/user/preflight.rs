//! What is checked before the first record, since a record and its part of the quota are spent for
//! good.
//!
//! Every user sends the same requests, whatever keywords it is about to search for. Only a sure sign stops a
//! search: a member that is slow to say how it is may still serve. No single member can stop a
//! search here that it could not stop later.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use futures::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, timeout_at};
use tracedoor_api::{BucketFault, Condition, Examine, Search};
use tracedoor_config::{MemberId, Role, Roster};
use tracedoor_crypto::{Keyword, peks::OwnerId, trapdoor::Trapdoor};
use tracedoor_ledger::{Catalogue, Height};

use super::{
    Criteria, SearchOptions, context, download, find,
    searched::{Searched, parent_names},
    shares,
};
use crate::{
    Error, Failure, Fault, Network,
    network::View,
    project::ProjectRef,
    retry::{Decision, Layer, PAUSES, decide},
};

/// How long the members get to say how they are.
const PATIENCE: Duration = Duration::from_secs(5);

/// What the records are for.
#[derive(Clone, Copy)]
pub(super) enum Purpose<'a> {
    /// Keys to be saved, which need no storage server yet.
    Keys(Option<&'a ProjectRef>),
    Search(&'a Criteria<Keyword>, SearchOptions),
}

/// What a search starts from, once nothing is known to be in its way.
pub(super) struct Ready {
    pub(super) view: View,
    /// It has the reader's credential, if the records are to be made under a project.
    pub(super) network: Network,
    /// From `preflight`, it is empty unless it was needed to find the project.
    pub(super) catalogue: Arc<Catalogue>,
    /// So few members answered that the view may be out of date, and no new record has mended that.
    pub(super) is_stale: bool,
}

impl Ready {
    pub(super) fn searched(&self) -> Searched {
        Searched::by(&self.network, &self.catalogue)
    }

    /// Turns from the pool to a project. It needs the catalogue.
    pub(super) async fn enter(&mut self, project: &ProjectRef) -> Result<(), Error> {
        let entered = self.network.enter_project(&self.view, &self.catalogue, project);
        self.network = Box::pin(entered).await?;
        Ok(())
    }
}

/// What one member says of itself, as far as a search depends on it.
#[derive(Clone, Copy)]
struct Fitness {
    /// How many validators vote with it, itself included.
    voters: u16,
    has_key_shares: bool,
    has_every_segment: bool,
    serves_contents: bool,
}

impl From<Condition> for Fitness {
    fn from(condition: Condition) -> Self {
        Self {
            voters: condition.voters,
            has_key_shares: !condition.unequipped.contains(&Role::Tgc),
            has_every_segment: !condition.behind && condition.vitals.lacking == 0,
            // A server that has lost its [s3] setting still serves what is on its disk.
            serves_contents: condition.bucket.is_none_or(|fault| fault == BucketFault::Unset),
        }
    }
}

/// A task that is sure to fail, and each member's part in that.
type Obstacle = (&'static str, Vec<(MemberId, Fault)>);

/// What the members have said so far.
struct Answers<'a> {
    roster: &'a Roster,
    given: BTreeMap<MemberId, Result<Fitness, Fault>>,
}

impl Answers<'_> {
    fn fit(&self, role: Role, is_fit: impl Fn(&Fitness) -> bool) -> usize {
        let members = self.roster.with_role(role).into_iter();
        members.filter_map(|id| self.given.get(&id)?.as_ref().ok()).filter(|it| is_fit(it)).count()
    }

    fn has_quorum(&self) -> bool {
        self.given.values().flatten().any(|it| usize::from(it.voters) >= self.roster.quorum())
    }

    fn has_whole_server(&self) -> bool {
        self.fit(Role::Cs, |it| it.has_every_segment) > 0
    }

    /// Whether no further answer could matter.
    fn all_is_well(&self) -> bool {
        self.has_quorum()
            && self.fit(Role::Tgc, |it| it.has_key_shares) >= self.roster.threshold(Role::Tgc)
            && self.fit(Role::Cs, |it| it.has_every_segment && it.serves_contents) > 0
    }

    fn obstacle(&self, will_download: bool) -> Option<Obstacle> {
        let no_keys = self.too_few(Role::Tgc, |it| it.has_key_shares, Failure::NotServed);
        let no_contents = self.too_few(Role::Cs, |it| it.serves_contents, Failure::Storage);
        (self.no_quorum().map(|faults| (context::TASK, faults)))
            .or(no_keys.map(|faults| (shares::TASK, faults)))
            .or(no_contents.filter(|_| will_download).map(|faults| (download::TASK, faults)))
    }

    /// It takes the word of more members than can lie, and no member's word against it.
    fn no_quorum(&self) -> Option<Vec<(MemberId, Fault)>> {
        let needed = self.roster.quorum() as u16;
        let fault = |(member, answer): (&MemberId, &Result<Fitness, Fault>)| match answer {
            Ok(it) => (*member, Failure::NoQuorum { reached: it.voters, needed }.into()),
            Err(fault) => (*member, fault.clone()),
        };
        let is_sure = self.given.values().flatten().count() > self.roster.tolerated();
        (is_sure && !self.has_quorum()).then(|| self.given.iter().map(fault).collect())
    }

    /// The members with a role that are down or unfit, if the rest are too few.
    fn too_few(
        &self,
        role: Role,
        is_fit: impl Fn(&Fitness) -> bool,
        otherwise: Failure,
    ) -> Option<Vec<(MemberId, Fault)>> {
        let fault = |member: &MemberId| match self.given.get(member)? {
            Ok(it) if !is_fit(it) => Some((*member, otherwise.clone().into())),
            Err(down @ Fault::Unreachable(_)) => Some((*member, down.clone())),
            _ => None,
        };
        let members = self.roster.with_role(role);
        let faults: Vec<_> = members.iter().filter_map(fault).collect();
        (members.len() - faults.len() < self.roster.threshold(role)).then_some(faults)
    }
}

impl Network {
    /// Fails if records for this purpose are sure to be of no use. It is the loop of
    /// [`Layer::Preflight`].
    pub(super) async fn preflight(&self, purpose: Purpose<'_>) -> Result<Ready, Error> {
        let (project, options) = match purpose {
            Purpose::Keys(project) => (project, SearchOptions::default()),
            Purpose::Search(criteria, options) => (criteria.project.as_ref(), options),
        };
        let mut pauses = PAUSES.into_iter();
        loop {
            let view = self.survey_for(options).await?;
            self.require(&view, Role::Tgc, shares::TASK)?;
            if let Purpose::Search(..) = purpose {
                self.require(&view, Role::Cs, find::TASK)?;
            }
            self.credential().await?;

            let roster = self.roster();
            let enter = async {
                let Some(project) = project else { return Ok((self.clone(), Arc::default())) };
                let catalogue = self.catalogue(view.catalogue()).await?;
                let network = self.enter_project(&view, &catalogue, project).await?;
                Ok::<_, Error>((network, Arc::new(catalogue)))
            };
            let (answers, entered) = tokio::join!(self.examine_all(&roster), Box::pin(enter));
            let (network, catalogue) = entered?;
            let obstacle = match (answers.obstacle(options.will_download), purpose) {
                (Some((task, faults)), _) => Some(self.failed(task, faults)),
                (None, Purpose::Search(criteria, _))
                    if !options.partial && !answers.has_whole_server() =>
                {
                    Box::pin(network.incompleteness(&view, criteria)).await?
                }
                (None, _) => None,
            };
            let Some(error) = obstacle else {
                return Ok(Ready { view, network, catalogue, is_stale: false });
            };
            match decide(Layer::Preflight { has_pauses_left: pauses.len() > 0 }, (&error).into()) {
                Decision::Wait => tokio::time::sleep(pauses.next().unwrap_or_default()).await,
                _ => return Err(error),
            }
        }
    }

    /// What a search starts from if it has its keys already. It needs no TGC and no quorum.
    pub(super) async fn without_records(self, options: SearchOptions) -> Result<Ready, Error> {
        let view = self.survey_even_if_stale(options.verify.then_some(Role::Cs)).await?;
        let is_stale = match self.require_fresh(&view) {
            Err(error) if !options.partial => return Err(error),
            fresh => fresh.is_err(),
        };
        self.credential().await?;
        let catalogue = self.catalogue(view.catalogue()).await?.into();
        Ok(Ready { view, network: self, catalogue, is_stale })
    }

    async fn examine_all<'a>(&self, roster: &'a Roster) -> Answers<'a> {
        let deadline = Instant::now() + PATIENCE.min(self.timeout());
        let ask = |member| async move {
            (member, Box::pin(self.call(member, Height(0), &Examine)).await.map(Fitness::from))
        };
        let mut asked: FuturesUnordered<_> = roster.ids().map(ask).collect();
        let mut answers = Answers { roster, given: BTreeMap::new() };
        while !answers.all_is_well()
            && let Ok(Some((member, answer))) = timeout_at(deadline, asked.next()).await
        {
            answers.given.insert(member, answer);
        }
        answers
    }

    /// The error that the search would end in, if every server lacks a segment of one owner that it
    /// covers. A search of no bucket and no segment shows that, and is the same for every user.
    async fn incompleteness(
        &self,
        view: &View,
        criteria: &Criteria<Keyword>,
    ) -> Result<Option<Error>, Error> {
        let catalogue = self.catalogue(view.catalogue()).await?;
        let searched = Searched::by(self, &catalogue);
        let chosen = criteria.owners_in(&catalogue, &searched)?;
        let call = &empty_search(&catalogue);
        let floor = catalogue.mark().height;
        let mut fanout = self.fanout(Some(Role::Cs), |server| self.call(server, floor, call));
        let mut lacking = searched.holders;
        let mut is_answered = false;
        // All are asked and heard whichever owners were chosen, so that they cannot tell which.
        while let Some((server, found)) = fanout.next(usize::MAX).await {
            is_answered = true;
            lacking = &lacking & &BTreeSet::from_iter(found.lacking);
            if lacking.is_empty() {
                return Ok(None);
            }
            fanout.blame(server, Failure::Lacking.into());
        }
        if !is_answered {
            return Err(fanout.failed(find::TASK));
        }
        let is_chosen = |owner: &OwnerId| chosen.as_ref().is_none_or(|all| all.contains(owner));
        let owners = parent_names(&catalogue, &lacking, is_chosen);
        let faults = self.named(fanout.into_faults());
        Ok((!owners.is_empty()).then_some(Error::Incomplete { owners, faults }))
    }
}

fn empty_search(catalogue: &Catalogue) -> Search {
    let end = catalogue.segments().len() as u32;
    Search { trapdoor: Trapdoor::blank(), buckets: Vec::new(), segments: end..end, paths: false }
}

#[cfg(test)]
mod tests {
    use std::sync::LazyLock;

    use tracedoor_ledger::testing::World;

    use super::*;

    /// Members 1 to 3 are TGCs, of which it takes two. Members 2 and 3 are storage servers.
    static WORLD: LazyLock<World> = LazyLock::new(|| World::new(4));

    const WELL: Fitness =
        Fitness { voters: 4, has_key_shares: true, has_every_segment: true, serves_contents: true };

    fn blocked(given: [Result<Fitness, Fault>; 4], will_download: bool) -> Option<&'static str> {
        let given = (0..).map(MemberId).zip(given).collect();
        let answers = Answers { roster: WORLD.genesis.roster(), given };
        answers.obstacle(will_download).map(|(task, _)| task)
    }

    fn down() -> Result<Fitness, Fault> {
        Err(Fault::Unreachable("connection refused".into()))
    }

    fn busy() -> Result<Fitness, Fault> {
        Err(Failure::Busy.into())
    }

    #[test]
    fn it_takes_more_members_than_can_lie_to_say_that_there_is_no_quorum() {
        let alone = || Ok(Fitness { voters: 1, ..WELL });
        assert_eq!(blocked([busy(), busy(), alone(), alone()], false), Some(context::TASK));
        assert_eq!(blocked([busy(), busy(), busy(), alone()], false), None);
        assert_eq!(blocked([Ok(WELL), alone(), alone(), alone()], false), None);
    }

    #[test]
    fn tgcs_that_are_down_or_lack_shares_count_together_and_a_busy_one_may_still_serve() {
        let stale = || Ok(Fitness { has_key_shares: false, ..WELL });
        assert_eq!(blocked([Ok(WELL), down(), stale(), Ok(WELL)], false), Some(shares::TASK));
        assert_eq!(blocked([Ok(WELL), busy(), stale(), Ok(WELL)], false), None);
    }

    #[test]
    fn a_failing_object_store_stops_only_a_search_that_downloads_and_has_no_other_server() {
        let failing = || Ok(Fitness { serves_contents: false, ..WELL });
        assert_eq!(blocked([Ok(WELL), Ok(WELL), down(), failing()], true), Some(download::TASK));
        assert_eq!(blocked([Ok(WELL), Ok(WELL), down(), failing()], false), None);
        assert_eq!(blocked([Ok(WELL), Ok(WELL), Ok(WELL), failing()], true), None);
    }
}
