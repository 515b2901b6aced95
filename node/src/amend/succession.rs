//! The next CA's last step, which moves the role.
//!
//! From the handover until the new CA's first epoch, the ledger takes no record, and only the new CA
//! can sign that epoch. So it makes the epoch beforehand and gives it to the other members, and only
//! then lists the CA's deal. If it stops before that, the present CA keeps the role. If it stops after,
//! the others begin its epoch for it: see [`crate::pages`].

use std::sync::Arc;

use futures::{StreamExt, stream::FuturesUnordered};
use tracedoor_api::{HoldEpoch, stream::blocking};
use tracedoor_client::{Failure, Fault};
use tracedoor_config::{Seat, quorum_of};
use tracedoor_crypto::reg::{CaKey, IssuedCredential};
use tracedoor_ledger::{
    Index, Kind,
    amendment::Agreed,
    entry::{Body, NewEpoch, Ready, Signed},
};

use crate::{ca, context::Context};

/// Gives the first epoch away, and then commits `ready`. After an error it starts again.
pub(super) async fn take_over(
    context: Arc<Context>,
    agreed: Agreed,
    key: CaKey,
    ready: Ready,
) -> Result<(), Failure> {
    let maker = context.clone();
    let amendment = agreed.clone();
    let (epoch, credentials) = blocking(move || ca::first_epoch(&maker, &key, &amendment)).await?;
    let epoch = epoch.sign(context.genesis.chain(), &context.keys.key);
    give_to_others(&context, &agreed, &epoch, &credentials).await?;

    // A user that has joined or been revoked meanwhile would make the ledger refuse that epoch.
    let now = context.summary();
    let users = now.count(Index::Kind(Kind::User));
    if epoch.body.users != users || epoch.body.key.epoch() != now.epoch.next() {
        return Err(Failure::Behind(now.height));
    }
    context.commit(ready.sign(context.genesis.chain(), &context.keys.key).into()).await.map(drop)
}

/// Returns once more of the next members hold the epoch than can fail.
async fn give_to_others(
    context: &Context,
    agreed: &Agreed,
    epoch: &Signed<NewEpoch>,
    credentials: &[IssuedCredential],
) -> Result<(), Failure> {
    let network = &context.network();
    let floor = context.summary().height;
    let give = |seat: &Seat| {
        let seat = seat.clone();
        async move {
            for offset in (0..credentials.len().max(1)).step_by(HoldEpoch::CREDENTIALS) {
                let part = credentials[offset..].iter().take(HoldEpoch::CREDENTIALS);
                let call = HoldEpoch {
                    amendment: agreed.id(),
                    epoch: epoch.clone(),
                    offset: offset as u64,
                    credentials: part.cloned().collect(),
                };
                network.call_next(&seat, floor, &call).await?;
            }
            Ok(())
        }
    };
    let size = agreed.next().len();
    let needed = (size - quorum_of(size) + 1).min(size - 1);
    let others = agreed.next().iter().filter(|seat| seat.id != context.keys.id);
    let mut asked = FuturesUnordered::new();
    asked.extend(others.map(give));
    let mut holders = 0;
    let mut too_old = 0;
    while holders < needed {
        match asked.next().await {
            Some(Ok(())) => holders += 1,
            Some(Err(Fault::Declined(Failure::NotServed))) => too_old += 1,
            Some(Err(_)) => {}
            // Nodes of format 2 hold nothing, and must not keep the role from moving.
            None if holders + too_old >= needed => break,
            None => return Err(Failure::Pending),
        }
    }
    Ok(())
}
