//! What every node tells of amendments: the handovers, a newcomer's id, and how each stands.

mod segments;

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use tracedoor_api::{
    Amendments, AskFormats, AskStorageMove, EarlierStanding, FetchGenesis, Formats, Handovers,
    SeatOf, Standings, StorageMove,
};
use tracedoor_client::{
    Failure,
    amend::{Standing, State},
};
use tracedoor_config::{Genesis, Handover, MemberId, MemberName};
use tracedoor_ledger::{Chain, Entry, Facts, Format, Index, Kind, StateError, entry::AmendmentId};

use crate::{
    api::{Request, Routes},
    context::{Context, PATIENCE},
    error::storage,
};

pub(crate) struct Records {
    context: Arc<Context>,
    /// Anyone may ask for these, so they are read once for each term.
    handovers: Mutex<Vec<Handover>>,
}

impl Records {
    pub(crate) fn start(context: &Arc<Context>, routes: &mut Routes) {
        let this = &Arc::new(Self { context: context.clone(), handovers: Mutex::default() });
        routes.call(this, Self::genesis);
        routes.call(this, Self::handovers).call(this, Self::seat).call(this, Self::amendments);
        routes.call(this, Self::standings).call(this, Self::formats).call(this, Self::storage_move);
    }

    async fn genesis(self: Arc<Self>, _: Request<FetchGenesis>) -> Result<Genesis, Failure> {
        Ok(Genesis::clone(&self.context.genesis))
    }

    async fn handovers(self: Arc<Self>, _: Request<Handovers>) -> Result<Vec<Handover>, Failure> {
        let store = self.context.store();
        let mut kept = self.handovers.lock();
        if kept.len() < store.chain().terms().term().0 as usize {
            *kept = store.handovers().map_err(storage)?;
        }
        // A node that is catching up knows of more than its ledger has.
        let proved = self.context.network().handovers();
        Ok(if proved.len() > kept.len() { proved } else { kept.clone() })
    }

    async fn seat(self: Arc<Self>, request: Request<SeatOf>) -> Result<Option<MemberId>, Failure> {
        let SeatOf(key) = request.call;
        let mut height = self.context.consensus.height();
        let seat = || {
            let chain = self.context.store().chain();
            let next = chain.docket().agreed().map(|agreed| agreed.next()).unwrap_or_default();
            let mut seats = chain.roster().seats.iter().chain(next);
            seats.find(|seat| seat.member.key == key).map(|seat| seat.id)
        };
        let seated = async { while seat().is_none() && height.changed().await.is_ok() {} };
        drop(tokio::time::timeout(PATIENCE, seated).await);
        Ok(seat())
    }

    async fn amendments(
        self: Arc<Self>,
        _: Request<Amendments>,
    ) -> Result<Vec<EarlierStanding>, Failure> {
        Ok(standings(&self.context).await?.into_iter().map(Into::into).collect())
    }

    async fn standings(self: Arc<Self>, _: Request<Standings>) -> Result<Vec<Standing>, Failure> {
        standings(&self.context).await
    }

    async fn formats(self: Arc<Self>, _: Request<AskFormats>) -> Result<Formats, Failure> {
        Ok(Formats { program: Format::LATEST, ledger: self.context.store().chain().node_format() })
    }

    async fn storage_move(
        self: Arc<Self>,
        _: Request<AskStorageMove>,
    ) -> Result<Option<StorageMove>, Failure> {
        Ok(storage_move(&self.context.store().chain()))
    }
}

/// Every proposal, oldest first.
pub(crate) async fn standings(context: &Arc<Context>) -> Result<Vec<Standing>, Failure> {
    let reader = context.clone();
    let chain = context.store().chain();
    let as_of = chain.clone();
    let mut all = context.reads.run(move || read(&reader, &as_of).map_err(storage)).await?;
    if let Some(agreed) = all.iter_mut().find(|standing| standing.state == State::Agreed) {
        agreed.segments = segments::awaited(context, &chain).await?;
    }
    Ok(all)
}

/// The agreed amendment, if it leaves no storage server that may sign for a segment.
pub(crate) fn storage_move(chain: &Chain) -> Option<StorageMove> {
    let roster = chain.roster();
    let agreed = chain.docket().agreed().filter(|agreed| agreed.custodians(roster).is_empty())?;
    Some(StorageMove {
        amendment: agreed.id(),
        waiting_for: names(chain, agreed.waiting_for(roster)),
    })
}

fn read(context: &Context, chain: &Chain) -> Result<Vec<Standing>, StateError> {
    let mut proposals = Vec::new();
    let mut ballots = HashMap::<_, Vec<_>>::new();
    let mut cancellers = HashMap::<_, Vec<_>>::new();
    for kind in [Kind::Proposal, Kind::ExtendedProposal, Kind::Ballot, Kind::Cancellation] {
        for n in 0..chain.summary().count(Index::Kind(kind)) {
            let (entry, at) = context.nth(Index::Kind(kind), n)?;
            if let Some((proposal, _)) = entry.proposal() {
                let id = AmendmentId(entry.id().0);
                proposals.push((at.height, at.index, id));
                ballots.insert(id, vec![proposal.author]);
            } else if let Entry::Ballot(ballot) = entry {
                ballots.entry(ballot.body.amendment).or_default().push(ballot.body.member);
            } else if let Entry::Cancellation(vote) = entry {
                cancellers.entry(vote.body.amendment).or_default().push(vote.body.member);
            }
        }
    }
    proposals.sort_unstable();

    // An idle ledger makes no block in which a proposal could lapse.
    let lapsed = chain.docket().after_lapses(context.now());
    let docket = lapsed.as_ref().unwrap_or(chain.docket());
    let roster = chain.roster();
    let standing = |(_, _, amendment)| {
        let ballots = ballots.remove(&amendment).unwrap_or_default();
        let agreed = docket.agreed().filter(|agreed| agreed.id() == amendment);
        let (state, waiting_for) = if let Some(agreed) = agreed {
            (State::Agreed, Vec::from_iter(agreed.waiting_for(roster)))
        } else if docket.open().iter().any(|motion| motion.id == amendment) {
            (State::Proposed, roster.ids().filter(|member| !ballots.contains(member)).collect())
        } else if chain.terms().all().iter().any(|roster| roster.amendment == Some(amendment.0)) {
            (State::Effective, Vec::new())
        } else if context.store().is_cancelled(amendment)? {
            (State::Cancelled, Vec::new())
        } else {
            (State::Lapsed, Vec::new())
        };
        Ok(Standing {
            amendment,
            state,
            approvers: names(chain, ballots),
            waiting_for: names(chain, waiting_for),
            segments: Vec::new(),
            cancellers: names(chain, cancellers.remove(&amendment).unwrap_or_default()),
        })
    };
    proposals.into_iter().map(standing).collect()
}

/// Of members of any term, and of the agreed newcomers.
fn names(chain: &Chain, ids: impl IntoIterator<Item = MemberId>) -> Vec<MemberName> {
    let name = |id| {
        let next = chain.docket().agreed().and_then(|agreed| agreed.seat(id));
        Some(next.map(|seat| &seat.member).or(chain.terms().member(id))?.name.clone())
    };
    ids.into_iter().filter_map(name).collect()
}
