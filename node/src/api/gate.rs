//! Who is calling, and may they? Every call passes here before its body is even decoded.

use std::{collections::BTreeSet, sync::Arc};

use parking_lot::Mutex;
use tracedoor_client::{
    Failure,
    api::{Caller, Envelope, MAX_SKEW, Party, Route, Stamp},
};
use tracedoor_config::{MemberId, Timestamp};
use tracedoor_crypto::{Blob, Bytes, peks::OwnerId, showing::Showing, signature::Message};
use tracedoor_ledger::{Facts, Refusal};

use crate::{context::Context, error::storage, lane::Lane};

/// About 20 MB of them.
const MAX_REMEMBERED: usize = 500_000;

/// A caller that has proved itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Who {
    /// The route is open, so nobody was asked.
    Anyone,
    Member(MemberId),
    Owner(OwnerId),
    User,
}

pub(super) struct Gate {
    context: Arc<Context>,
    showings: Lane,
    seen: Mutex<Seen>,
}

impl Gate {
    pub(super) fn new(context: Arc<Context>) -> Self {
        Self { context, showings: Lane::per_core(128), seen: Mutex::default() }
    }

    pub(super) async fn admit(
        &self,
        route: Route,
        envelope: Envelope,
    ) -> Result<(Who, Blob), Failure> {
        let context = &self.context;
        if route.is_open() {
            return context.reach(envelope.floor).await.map(|()| (Who::Anyone, envelope.body));
        }
        let Some((stamp, caller)) = &envelope.proof else { return Err(Failure::Forbidden) };
        let now = Timestamp::now();
        if let Some(wrong) = Failure::of_clocks(now, stamp.time) {
            return Err(wrong);
        }
        if stamp.boot != context.boot {
            return Err(Failure::Restarted);
        }
        if self.seen.lock().contains(stamp) {
            return Err(Failure::Replayed);
        }
        // The caller's own entry, or its epoch's, may be in the blocks that are waited for.
        context.reach(envelope.floor).await?;

        let message = envelope.message(context.genesis.chain(), context.keys.id, route, stamp);
        let who = match caller {
            Caller::Member(id, signature) => {
                require(context.genesis.is_signed_by(*id, &message, signature))?;
                require(route.callers.iter().any(|party| self.includes(*party, *id)))?;
                Who::Member(*id)
            }
            Caller::Owner(id, signature) => {
                require(route.callers.contains(&Party::Owner))?;
                require(id.key().verify(&message, signature).is_ok())?;
                let standing = context.store().owner(*id).map_err(storage)?;
                if standing.ok_or(Failure::Forbidden)?.revoked
                    && !route.callers.contains(&Party::FormerOwner)
                {
                    return Err(Failure::Refused(Refusal::OwnerRevoked));
                }
                Who::Owner(*id)
            }
            Caller::User(showing) => {
                require(route.callers.contains(&Party::User))?;
                self.check(showing.clone(), message).await?;
                Who::User
            }
        };
        self.seen.lock().remember(stamp, now)?;
        Ok((who, envelope.body))
    }

    fn includes(&self, party: Party, member: MemberId) -> bool {
        match party {
            Party::Member => true,
            Party::Peer(role) => self.context.genesis.has_role(member, role),
            Party::Operator => member == self.context.keys.id,
            Party::Anyone | Party::Owner | Party::FormerOwner | Party::User => false,
        }
    }

    async fn check(&self, showing: Box<Showing>, message: Message) -> Result<(), Failure> {
        let chain = self.context.store().chain();
        match showing.epoch().cmp(&chain.summary().epoch) {
            std::cmp::Ordering::Less => return Err(Failure::OldEpoch),
            std::cmp::Ordering::Greater => return Err(Failure::Behind(chain.summary().height)),
            std::cmp::Ordering::Equal => {}
        }
        let verify = move || {
            require(
                showing
                    .verify(chain.genesis().chain(), chain.epoch_key(), &message.digest())
                    .is_ok(),
            )
        };
        self.showings.run(verify).await
    }
}

fn require(holds: bool) -> Result<(), Failure> {
    holds.then_some(()).ok_or(Failure::Forbidden)
}

/// The requests that were served, and are still too recent to be refused for their time.
#[derive(Default)]
struct Seen {
    stamps: BTreeSet<(Timestamp, Bytes<16>)>,
    /// The latest that was forgotten. Nothing as old passes again, even if the clock is set back.
    forgotten: Timestamp,
}

impl Seen {
    fn contains(&self, stamp: &Stamp) -> bool {
        stamp.time <= self.forgotten || self.stamps.contains(&(stamp.time, stamp.nonce))
    }

    fn remember(&mut self, stamp: &Stamp, now: Timestamp) -> Result<(), Failure> {
        while let Some(&(time, _)) =
            self.stamps.first().filter(|(time, _)| time.plus(MAX_SKEW) < now)
        {
            self.forgotten = time;
            self.stamps.pop_first();
        }
        if self.contains(stamp) {
            return Err(Failure::Replayed);
        }
        if self.stamps.len() >= MAX_REMEMBERED {
            return Err(Failure::Busy);
        }
        self.stamps.insert((stamp.time, stamp.nonce));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_client::api::BootId;

    use super::*;

    #[test]
    fn a_stamp_passes_once_even_after_it_is_forgotten() {
        let at = |seconds: u64| Timestamp::from_millis(1000 * seconds);
        let stamp = |time| Stamp { boot: BootId(Bytes::ZERO), time: at(time), nonce: Bytes::ZERO };
        let mut seen = Seen::default();
        assert_eq!(seen.remember(&stamp(100), at(100)), Ok(()));
        assert_eq!(seen.remember(&stamp(100), at(101)), Err(Failure::Replayed));
        assert_eq!(seen.remember(&stamp(200), at(200)), Ok(()));
        assert_eq!(seen.stamps.len(), 1);
        assert_eq!(seen.remember(&stamp(100), at(100)), Err(Failure::Replayed));
    }
}
