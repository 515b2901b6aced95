//! A member's operator: proposes amendments, approves others', and votes to cancel them.

mod cancel;
mod changes;
mod formats;
mod outlook;
mod owners;
mod preview;

use std::{collections::BTreeSet, time::Duration};

use rand::rngs::OsRng;
use tracedoor_api::{Amendments, Hello, Standings};
use tracedoor_config::{Home, MemberId, MemberName, Term};
use tracedoor_crypto::{Bytes, signature::SigningKey};
use tracedoor_ledger::{
    Entry, Height, Kind, Refusal,
    amendment::{Change, Clause},
    entry::{AmendmentId, Ballot, Body, ExtendedProposal, Proposal},
};

pub use tracedoor_api::{Standing, State};

pub use self::{
    cancel::CancelDraft,
    changes::Changes,
    outlook::Outlook,
    preview::{Newcomer, Preview, describe_clause},
};
use crate::{Error, Failure, Fault, IdPrefix, Network, NextStep, OperatorStep, Options};

/// How long a wait goes without looking again, if no block comes.
const GLANCE: Duration = Duration::from_secs(1);

/// A change that could work, and has not been proposed yet.
#[derive(Debug, Clone)]
pub struct Draft {
    term: Term,
    change: Change,
    clauses: BTreeSet<Clause>,
    pub preview: Preview,
}

/// A proposal on the ledger.
#[derive(Debug, Clone)]
pub struct ListedProposal {
    pub id: AmendmentId,
    pub proposal: Proposal,
    pub preview: Preview,
    height: Height,
}

/// Speaks for one member.
#[derive(Debug, Clone)]
pub struct Amender {
    me: MemberId,
    key: SigningKey,
    network: Network,
}

impl Amender {
    /// Needs a member's home.
    pub fn new(home: &Home, options: &Options) -> Result<Self, Error> {
        let keys = home.member()?;
        Ok(Self { me: keys.id, key: keys.key.clone(), network: Network::new(home, options)? })
    }

    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The latest block, if this is a member as of it.
    async fn floor(&self) -> Result<Height, Error> {
        let floor = self.network.survey().await?.height();
        let absent = "this node is not a member in the present term: use a member's home";
        self.network.roster().seat(self.me).map(|_| floor).ok_or_else(|| Error::invalid(absent))
    }

    /// Works out the next term, and refuses one that cannot work.
    pub async fn draft(&self, changes: &Changes) -> Result<Draft, Error> {
        self.floor().await?;
        let terms = self.network.terms();
        let book = self.network.addresses();
        let change = changes.of(terms.current())?;
        let mut clauses = Box::pin(self.erasing(&changes.erase_owners)).await?;
        let present = terms.current().policy.projects;
        clauses
            .extend(changes.projects.filter(|_| changes.projects != present).map(Clause::Projects));
        let refused = |objection| Error::Refused {
            task: "propose that",
            refusal: Refusal::Amendment(objection),
        };
        change
            .check(&terms, &clauses)
            .and_then(|()| changes::check_addresses(&change, terms.current(), &book))
            .map_err(refused)?;
        let outlook = self.outlook(&change).await;
        if let Some(why) = outlook.impossible {
            return Err(Error::invalid(why));
        }
        let described = Box::pin(self.describe(&clauses)).await?;
        let mut preview = Preview::of(&change, terms.current()).with_clauses(described);
        preview.warnings.extend(outlook.warnings);
        Ok(Draft { term: terms.term(), change, clauses, preview })
    }

    /// Puts a draft on the ledger, with this member's ballot. Unless `force` is set, it must leave
    /// a spare holder of each key that it deals again.
    pub async fn propose(
        &self,
        draft: &Draft,
        reason: &str,
        force: bool,
    ) -> Result<AmendmentId, Error> {
        let reason = checked_reason(reason)?;
        draft.require_spares(force)?;
        let term = draft.term;
        let change = draft.change.clone();
        let nonce = Bytes::random(&mut OsRng);
        let proposal = Proposal { author: self.me, term, change, reason, nonce };
        let chain = self.network.genesis().chain();
        let signed: Entry = if draft.clauses.is_empty() {
            proposal.sign(chain, &self.key).into()
        } else {
            ExtendedProposal { proposal, clauses: draft.clauses.clone() }
                .sign(chain, &self.key)
                .into()
        };
        self.require_upgraded(signed.kind().format(), Some(&draft.change)).await?;
        let receipt = self.network.publish("propose that", self.floor().await?, signed).await?;
        Ok(AmendmentId(receipt.entry.id().0))
    }

    /// Every proposal, oldest first, by this member's own node if that answers.
    pub async fn list(&self) -> Result<Vec<Standing>, Error> {
        let network = &self.network;
        let floor = self.floor().await?;
        let ask = |member| async move {
            match network.call(member, floor, &Standings).await {
                Err(Fault::Declined(Failure::NotServed)) => {
                    let earlier = network.call(member, floor, &Amendments).await?;
                    Ok(earlier.into_iter().map(Standing::from).collect())
                }
                answer => answer,
            }
        };
        network.fanout(None, ask).first("list the amendments").await
    }

    async fn standing(&self, id: AmendmentId) -> Result<Standing, Error> {
        self.list().await?.into_iter().find(|it| it.amendment == id).ok_or_else(|| missing(id))
    }

    /// The id that starts this way.
    pub async fn resolve(&self, id: &IdPrefix) -> Result<AmendmentId, Error> {
        // A member that has been removed can no longer read the ledger, but has the handovers.
        self.network.survey().await?;
        let terms = self.network.terms();
        let effective = terms.all().iter().filter_map(|roster| roster.amendment.map(AmendmentId));
        if let Some(id) = id.pick(&effective.collect())? {
            return Ok(id);
        }
        if let Some(id) = id.whole() {
            return Ok(id);
        }
        // An author can make two ids that start alike, and a liar could list only the one that the
        // operator has not read. So both kinds of proposal are listed in full.
        let mut listed = self.network.entries_without_gaps(Some(Kind::Proposal)).await?;
        if self.is_in_use(Kind::ExtendedProposal.format()).await {
            listed.extend(self.network.entries_without_gaps(Some(Kind::ExtendedProposal)).await?);
        }
        id.pick(&listed.iter().map(|entry| AmendmentId(entry.id.0)).collect())?.ok_or_else(|| {
            Error::invalid(format!(
                "the ledger has no proposal entry whose id starts with {id}: see `tracedoor amend list --all`"
            ))
        })
    }

    /// A proposal, proved against the ledger.
    pub async fn read(&self, id: AmendmentId) -> Result<ListedProposal, Error> {
        self.floor().await?;
        let receipt = self.network.receipt(id.into()).await?.ok_or_else(|| missing(id))?;
        let (proposal, clauses) = receipt.entry.proposal().ok_or_else(|| missing(id))?;
        let height = receipt.header.height;
        let described = Box::pin(self.describe(clauses)).await?;
        let preview = Preview::of(&proposal.change, self.network.terms().at(height));
        Ok(ListedProposal {
            id,
            proposal: proposal.clone(),
            preview: preview.with_clauses(described),
            height,
        })
    }

    /// Gives this member's ballot. Its node then deals its shares to the next holders.
    pub async fn approve(&self, listed_proposal: &ListedProposal) -> Result<(), Error> {
        let ballot = Ballot { amendment: listed_proposal.id, member: self.me };
        let signed = ballot.sign(self.network.genesis().chain(), &self.key);
        let floor = listed_proposal.height.max(self.floor().await?);
        self.network.publish("approve the amendment", floor, signed).await.map(drop)
    }

    /// Waits until an amendment has taken effect, and gives the term that it began.
    pub async fn wait(&self, id: AmendmentId) -> Result<Term, Error> {
        let network = &self.network;
        let deadline = tokio::time::Instant::now() + self.network.timeout();
        let begun = || network.terms().all().iter().find(|r| r.amendment == Some(id.0)).cloned();
        loop {
            let next = network.survey().await?.height().next();
            let listed = if begun().is_none() { self.list().await } else { Ok(Vec::new()) };
            if let Some(roster) = begun() {
                network.settle(roster.since).await;
                return Ok(roster.term);
            }
            let late = tokio::time::Instant::now() >= deadline;
            // Near a handover the members come and go, so only the last try must succeed.
            let standing = match listed {
                Ok(all) => Some(
                    all.into_iter()
                        .find(|standing| standing.amendment == id)
                        .ok_or_else(|| missing(id))?,
                ),
                Err(error) if late => return Err(error),
                Err(_) => None,
            };
            if let Some(standing) =
                standing.filter(|s| late || matches!(s.state, State::Lapsed | State::Cancelled))
            {
                return Err(unfinished(&standing));
            }
            let block =
                network.fanout(None, |member| network.call(member, next, &Hello)).first("wait");
            drop(tokio::time::timeout(GLANCE, block).await);
        }
    }
}

fn missing(id: AmendmentId) -> Error {
    Error::invalid(format!("there is no amendment {id}: see `tracedoor amend list --all`"))
}

fn checked_reason(reason: &str) -> Result<String, Error> {
    let most = Proposal::MAX_REASON_BYTES;
    Some(reason.trim().to_owned())
        .filter(|reason| (1..=most).contains(&reason.len()))
        .ok_or_else(|| Error::invalid(format!("give a reason of 1 to {most} bytes")))
}

impl Draft {
    /// Fails, unless `force` is set, if one lost share would lose a key for good.
    pub fn require_spares(&self, force: bool) -> Result<(), Error> {
        match self.preview.no_spare.first() {
            Some(role) if !force => Err(Error::invalid(format!(
                "it leaves no spare {role}, so one lost share would lose the key for good: add one, lower the threshold, or give --force"
            ))),
            _ => Ok(()),
        }
    }
}

fn unfinished(standing: &Standing) -> Error {
    let members: Vec<_> = standing.waiting_for.iter().map(MemberName::to_string).collect();
    let waits = format!("the amendment is agreed, and waits for {}", members.join(", "));
    let (cause, step) = match standing.state {
        State::Lapsed => ("the amendment has lapsed".into(), OperatorStep::ProposeAgain),
        State::Cancelled => {
            ("the members have cancelled the amendment".into(), OperatorStep::ProposeAgain)
        }
        State::Proposed => {
            ("the amendment waits for ballots".into(), OperatorStep::Approve { members })
        }
        State::Agreed if !standing.segments.is_empty() => {
            let first = standing.segments[0];
            let rest = match standing.segments.len() - 1 {
                0 => String::new(),
                more => format!(" and {more} more in `tracedoor amend list`"),
            };
            let cause = format!(
                "{waits}, and for segment {first}{rest}, which no storage server that answers has"
            );
            (cause, OperatorStep::BringBackOrWriteOff)
        }
        State::Agreed => (waits, OperatorStep::UnblockAmendment { members }),
        State::Effective => {
            return Error::invalid("no member has shown the amendment's handover: try again");
        }
    };
    Error::with_step(cause, NextStep::Operate(step))
}
