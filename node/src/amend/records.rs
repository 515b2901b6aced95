//! What every node tells of amendments: the handovers, a newcomer's id, and how each stands.

mod segments;

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use tracedoor_client::{
    Failure,
    amend::{Standing, State},
    api::{Amendments, Handovers, SeatOf},
};
use tracedoor_config::{Handover, MemberId, Seat, Timestamp};
use tracedoor_ledger::{
    Chain, Entry, Index, Kind, StateError, amendment::Docket, entry::AmendmentId,
};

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
        routes.call(this, Self::handovers).call(this, Self::seat).call(this, Self::amendments);
    }

    async fn handovers(self: Arc<Self>, _: Request<Handovers>) -> Result<Vec<Handover>, Failure> {
        let (store, mut kept) = (self.context.store(), self.handovers.lock());
        if kept.len() < store.chain().terms().term().0 as usize {
            *kept = store.handovers().map_err(storage)?;
        }
        // A node that is catching up knows of more than its ledger has.
        let proved = self.context.network().handovers();
        Ok(if proved.len() > kept.len() { proved } else { kept.clone() })
    }

    async fn seat(self: Arc<Self>, request: Request<SeatOf>) -> Result<Option<MemberId>, Failure> {
        let (SeatOf(key), mut height) = (request.call, self.context.consensus.height());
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

    async fn amendments(self: Arc<Self>, _: Request<Amendments>) -> Result<Vec<Standing>, Failure> {
        standings(&self.context).await
    }
}

/// Every proposal, oldest first.
pub(crate) async fn standings(context: &Arc<Context>) -> Result<Vec<Standing>, Failure> {
    let (reader, chain) = (context.clone(), context.store().chain());
    let as_of = chain.clone();
    let mut all = context.reads.run(move || read(&reader, &as_of).map_err(storage)).await?;
    if let Some(agreed) = all.iter_mut().find(|standing| standing.state == State::Agreed) {
        agreed.segments = segments::awaited(context, &chain).await?;
    }
    Ok(all)
}

fn read(context: &Context, chain: &Chain) -> Result<Vec<Standing>, StateError> {
    let all = |kind| {
        let index = Index::Kind(kind);
        (0..chain.summary().count(index)).map(move |n| context.nth(index, n))
    };
    let mut ballots = HashMap::<_, Vec<_>>::new();
    for read in all(Kind::Ballot) {
        if let (Entry::Ballot(ballot), _) = read? {
            ballots.entry(ballot.body.amendment).or_default().push(ballot.body.member);
        }
    }
    // An idle ledger makes no block in which a proposal could lapse.
    let lapsed = chain.docket().after_lapses(Timestamp::now());
    let docket = lapsed.as_ref().unwrap_or(chain.docket());
    let mut standings = Vec::new();
    for read in all(Kind::Proposal) {
        let (entry, _) = read?;
        let id = AmendmentId(entry.id().0);
        if let Entry::Proposal(proposal) = entry {
            let others = ballots.remove(&id).unwrap_or_default();
            standings.push(standing(
                chain,
                docket,
                id,
                &[&[proposal.body.author][..], &others].concat(),
            ));
        }
    }
    Ok(standings)
}

fn standing(
    chain: &Chain,
    docket: &Docket,
    amendment: AmendmentId,
    ballots: &[MemberId],
) -> Standing {
    let (roster, agreed) =
        (chain.roster(), docket.agreed().filter(|agreed| agreed.id() == amendment));
    let (state, waiting_for) = if let Some(agreed) = agreed {
        (State::Agreed, Vec::from_iter(agreed.waiting_for(roster)))
    } else if docket.open().iter().any(|motion| motion.id == amendment) {
        (State::Proposed, roster.ids().filter(|member| !ballots.contains(member)).collect())
    } else if chain.terms().all().iter().any(|roster| roster.amendment == Some(amendment.0)) {
        (State::Effective, Vec::new())
    } else {
        (State::Lapsed, Vec::new())
    };
    let name = |id: &MemberId| {
        let next = agreed.and_then(|agreed| agreed.seat(*id)).map(|Seat { member, .. }| member);
        Some(next.or(chain.terms().member(*id))?.name.clone())
    };
    let [approvers, waiting_for] =
        [ballots, &waiting_for].map(|ids| ids.iter().filter_map(name).collect());
    Standing { amendment, state, approvers, waiting_for, segments: Vec::new() }
}
