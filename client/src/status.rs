//! How the members are, and what the network can do.

mod abilities;
mod amendments;
mod diagnosis;
mod gaps;
mod members;
mod projects;
mod rollback;
mod storage;
mod survey;

use std::time::Duration;

use serde::Serialize;
use tracedoor_api::{Examine, ExamineStorage, Health, StorageReport};
use tracedoor_config::{MemberId, Policy, ProjectPolicy, Role, Seconds, Term, TermHash};
use tracedoor_crypto::{project::ProjectId, setup::ChainId};
use tracedoor_ledger::{EntryId, Evidence, Header, Height};

use self::survey::{Answer, Survey, ca_moved};
pub use self::{diagnosis::Diagnosis, projects::PoolStatus, rollback::Accepted};
use crate::{Failure, Fault, Network, OperatorStep};

/// A member that takes longer than this to say how it is counts as down.
const PATIENCE: Duration = Duration::from_secs(5);

/// The network at one moment.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The consortium.
    pub chain_id: ChainId,
    /// How many amendments have taken effect.
    pub term: Term,
    /// The hash of this term's roster, to compare with what an offline check prints.
    pub term_hash: TermHash,
    /// The key period, the quota, and whether there are projects.
    pub policy: PolicyStatus,
    /// What is in the pool, once there are projects. Only [`Network::status_with_projects`] gives it.
    pub pool: Option<PoolStatus>,
    /// What this home should do about its projects. Only [`Network::status_with_projects`] gives them.
    pub warnings: Vec<String>,
    /// The highest certified block that a member showed.
    pub height: Height,
    /// Whether a quorum of validators is in touch, votes, and agrees on the time.
    pub can_commit: bool,
    /// Whether a user could get a key now.
    pub can_issue: bool,
    /// Whether a user could get a key now, and some storage server has every segment of the pool.
    pub can_search: bool,
    /// The projects of which no storage server has every segment. They stop no other search.
    pub incomplete_projects: Vec<ProjectId>,
    /// Whether a trace could be requested and opened now.
    pub can_trace: bool,
    /// Whether someone could join now: the CA is up, and blocks commit.
    pub can_admit: bool,
    /// The amendment that uploads wait for, since it moves storage away from every present server.
    pub uploads_wait_for: Option<EntryId>,
    /// Whether the ledger has gone back: it lacks a block that this home has seen, or that its own
    /// members have had.
    pub rolled_back: bool,
    /// The cause of whatever the network cannot do, each with the next step.
    pub advice: Vec<String>,
    /// That advice, and then each member's problems and warnings, with their next steps as values.
    pub diagnoses: Vec<Diagnosis>,
    /// Every member, in the roster's order.
    pub members: Vec<MemberStatus>,
    /// Proofs that a member voted twice, each checked against its own term's roster. Only those of the last
    /// day count among its problems.
    pub evidence: Vec<Evidence>,
}

/// What the members have set by amendment.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PolicyStatus {
    /// How long a key period is, in seconds.
    pub key_period: Option<u32>,
    /// How many records a user may make each day.
    pub quota: Option<u32>,
    /// Whether projects are `allowed` or `required`. `None` while they are off.
    pub projects: Option<&'static str>,
    /// What these settings give up, each with the next step.
    pub warnings: Vec<String>,
}

impl std::fmt::Display for PolicyStatus {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let length = self.key_period.and_then(std::num::NonZero::new).map(Seconds);
        let period = length.map_or("none".into(), |length| length.to_string());
        let quota = self.quota.map_or("none".into(), |n| format!("{n} a day"));
        let projects = self.projects.unwrap_or("none");
        write!(f, "Key period: {period}. Quota: {quota}. Projects: {projects}.")
    }
}

impl PolicyStatus {
    fn of(policy: Policy) -> Self {
        let mut warnings = Policy::warnings(policy.key_period(), policy.quota);
        warnings.extend(ProjectPolicy::warning(policy.projects).map(String::from));
        Self {
            key_period: policy.key_period().map(|length| length.0.get()),
            quota: policy.quota.map(|quota| quota.get().get()),
            projects: policy.projects.map(ProjectPolicy::as_str),
            warnings,
        }
    }
}

/// One member. All but its height is its own word.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct MemberStatus {
    /// Its name.
    pub name: String,
    /// `validator`, then any of `ca`, `tgc`, `cs` and `tracer`.
    pub roles: Vec<&'static str>,
    /// Whether it answered.
    pub reachable: bool,
    /// Its latest block.
    pub height: Option<Height>,
    /// How many other members it is connected to.
    pub peers: usize,
    /// Whether it is up to date, with the ledger and with segments.
    pub current: bool,
    /// `up`, `behind` (it will mend itself), `faulty` (someone must act) or `down`.
    pub state: &'static str,
    /// What is wrong with it and what to do, in words.
    pub problems: Vec<String>,
    /// What will go wrong unless someone acts.
    pub warnings: Vec<String>,
    /// `backup` if its secrets have changed since its last, and `shares` if it lacks a role's.
    pub needs: Vec<&'static str>,
}

impl Status {
    /// Whether the network can do everything.
    pub fn can_do_everything(&self) -> bool {
        self.can_commit
            && self.can_issue
            && self.can_search
            && self.incomplete_projects.is_empty()
            && self.can_trace
            && self.can_admit
            && self.uploads_wait_for.is_none()
    }
}

impl Network {
    /// The status by the members' answers alone, and the highest certified block among them.
    async fn status_as_shown(&self) -> (Status, Option<Header>) {
        let (terms, answers) = loop {
            let terms = self.terms();
            let members = Vec::from_iter(terms.current().ids());
            let answers =
                futures::future::join_all(members.iter().map(|id| self.examine(*id))).await;
            if answers.iter().flatten().count() < terms.current().quorum() {
                self.follow().await;
            }
            if self.terms().term() == terms.term() {
                break (terms, members.into_iter().zip(answers).collect());
            }
        };
        let roster = terms.current();
        let survey = Survey::new(&terms, answers);

        let mut diagnoses = Vec::from_iter(survey.own_clock());
        let mut can =
            |ability: Result<(), Diagnosis>| ability.map_err(|why| diagnoses.push(why)).is_ok();
        let can_commit = can(survey.commit());
        let keys = can(survey.enough(Role::Tgc));
        let gaps = survey.gaps();
        can(gaps
            .as_ref()
            .map_err(Diagnosis::clone)
            .and_then(|gaps| gaps.advice().map_or(Ok(()), Err)));
        let segments = gaps.as_ref().is_ok_and(|gaps| gaps.spare_the_pool());
        let tracers = can(survey.enough(Role::Tracer));
        let ca = can(survey.enough(Role::Ca));
        let epoch = can(survey.epoch());
        let moving = Box::pin(self.storage_move(&survey)).await;
        diagnoses.extend(moving.iter().map(|moving| {
            let members = moving.waiting_for.iter().map(ToString::to_string).collect();
            let step = OperatorStep::UnblockAmendment { members };
            Diagnosis::worded(format!("Uploads wait, since {moving}."), step)
        }));
        let advice = diagnosis::texts(&diagnoses);
        let members = roster.members().map(|(id, it)| survey.describe(id, it, &mut diagnoses));
        let members = members.collect();
        let status = Status {
            chain_id: roster.chain,
            term: roster.term,
            term_hash: terms.hash(),
            policy: PolicyStatus::of(roster.policy),
            pool: None,
            warnings: Vec::new(),
            height: survey.height,
            can_commit,
            can_issue: can_commit && epoch && keys,
            can_search: can_commit && epoch && keys && segments,
            incomplete_projects: gaps.map(|gaps| gaps.projects()).unwrap_or_default(),
            can_trace: can_commit && tracers,
            can_admit: can_commit && epoch && ca,
            rolled_back: survey.is_rolled_back(),
            uploads_wait_for: moving.map(|moving| moving.amendment.into()),
            advice,
            diagnoses,
            members,
            evidence: survey.evidence(|it| it.vitals.evidence.iter().chain(&it.old_evidence)),
        };
        (status, survey.tip())
    }

    async fn examine(&self, member: MemberId) -> Result<Answer, Fault> {
        let patience = PATIENCE.min(self.timeout());
        let ask = async {
            match self.call(member, Height(0), &Examine).await {
                Err(Fault::Declined(Failure::NotServed)) => {
                    self.call(member, Height(0), &Health).await.map(Into::into)
                }
                answer => answer,
            }
        };
        let asked = tokio::time::timeout(patience, ask).await;
        let condition = asked.map_err(|_| Fault::Silent(patience))??;
        let received = self.now();
        // That can take another call to the member, for the handovers behind its block.
        let checked = Box::pin(self.check_greeting(member, &condition.vitals.greeting));
        tokio::time::timeout(patience, checked).await.map_err(|_| Fault::Silent(patience))??;
        let epoch_began = match ca_moved(&self.terms()) {
            Some(_) => {
                let asked = tokio::time::timeout(patience, Box::pin(self.epoch_began(member)));
                asked.await.ok().and_then(Result::ok)
            }
            None => None,
        };
        let mut storage = StorageReport::default();
        if self.roster().has_role(member, Role::Cs) {
            // A node of an earlier release has no such report.
            let asked = Box::pin(self.call(member, Height(0), &ExamineStorage));
            if let Ok(Ok(report)) = tokio::time::timeout(patience, asked).await {
                storage = report;
            }
        }
        Ok(Answer { condition, storage, received, epoch_began })
    }
}
