//! Which segments hold an agreed amendment up. The ledger cannot tell, so the servers are asked.

use std::{collections::HashSet, sync::Arc};

use futures::future::join_all;
use tracedoor_api::{BATCH, Copies, SegmentCopy};
use tracedoor_client::Failure;
use tracedoor_config::{Role, Seat};
use tracedoor_ledger::{
    Chain, Entry, Index, Kind, StateError, amendment::Change, entry::SegmentId,
};

use crate::{
    context::{Context, PATIENCE},
    error::storage,
};

/// Those that a next server lacks, and has nobody to fetch from.
pub(super) async fn awaited(
    context: &Arc<Context>,
    chain: &Chain,
) -> Result<Vec<SegmentId>, Failure> {
    let roster = chain.roster();
    let stores = |seat: &&Seat| seat.member.roles.contains(&Role::Cs);
    let agreed = chain.docket().agreed();
    let Some(agreed) = agreed.filter(|agreed| agreed.motion().change.moves(Role::Cs, roster))
    else {
        return Ok(Vec::new());
    };
    let reader = context.clone();
    let as_of = chain.clone();
    let mut segments = context.reads.run(move || in_use(&reader, &as_of).map_err(storage)).await?;
    segments.retain(|id| !agreed.motion().change.write_off.contains(id));

    let waiting = agreed.waiting_for(roster);
    let next = agreed.next().iter().filter(stores).filter(|seat| waiting.contains(&seat.id));
    let held = held_by(context, chain, next.collect(), &segments).await;
    segments.retain(|id| held.iter().any(|held| !held.contains(id)));
    let held =
        held_by(context, chain, roster.seats.iter().filter(stores).collect(), &segments).await;
    segments.retain(|id| !held.iter().any(|held| held.contains(id)));
    segments.truncate(Change::MAX_WRITE_OFFS);
    Ok(segments)
}

/// The segments that are neither void nor written off, oldest first.
fn in_use(context: &Context, chain: &Chain) -> Result<Vec<SegmentId>, StateError> {
    let written_off = chain.terms().all().iter().flat_map(|roster| &roster.written_off);
    let mut gone: HashSet<_> = written_off.copied().map(SegmentId).collect();
    let [voids, segments] = [Kind::Void, Kind::Segment].map(Index::Kind);
    for n in 0..chain.summary().count(voids) {
        if let (Entry::Void(void), _) = context.nth(voids, n)? {
            gone.insert(void.body.segment);
        }
    }
    let id = |n| context.nth_id(segments, n).map(|id| SegmentId(id.0));
    let mut all = (0..chain.summary().count(segments)).map(id).collect::<Result<Vec<_>, _>>()?;
    all.retain(|id| !gone.contains(id));
    Ok(all)
}

/// Which of these segments each server has, if it answers in time.
async fn held_by(
    context: &Context,
    chain: &Chain,
    servers: Vec<&Seat>,
    segments: &[SegmentId],
) -> Vec<HashSet<SegmentId>> {
    let network = &context.network();
    let floor = chain.summary().catalogue.height;
    let ask = |server| async move {
        let mut held = HashSet::new();
        for batch in segments.chunks(BATCH) {
            let call = Copies(batch.to_vec());
            let asked = tokio::time::timeout(PATIENCE, network.call_next(server, floor, &call));
            for (id, copy) in batch.iter().zip(asked.await.ok()?.ok()?) {
                held.extend((copy == SegmentCopy::Sound).then_some(*id));
            }
        }
        Some(held)
    };
    join_all(servers.into_iter().map(ask)).await.into_iter().flatten().collect()
}
