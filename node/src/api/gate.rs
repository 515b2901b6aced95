//! Checks who is calling, and whether the route allows that caller.
//!
//! Every call passes here before its body is decoded. A request's stamp is remembered only after its
//! proof holds, so a stranger cannot fill the list of stamps. While the node has lost blocks, it
//! refuses every call to a role, since those blocks may revoke the caller.

use std::sync::Arc;

use tracedoor_api::{Caller, Envelope, Party, Route};
use tracedoor_client::Failure;
use tracedoor_config::{Member, MemberId, Role};
use tracedoor_crypto::{
    Blob,
    peks::OwnerId,
    project::{ProjectId, ReaderShowing},
    reg::Epoch,
    showing::Showing,
    signature::Message,
};
use tracedoor_ledger::{Chain, Facts, Refusal};

use super::access;
use crate::{context::Context, error::storage, lane::Lane};

/// A caller that has proved itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Who {
    /// The route is open, so nobody was asked.
    Anyone,
    Member(MemberId),
    Owner(OwnerId),
    User,
    /// A user that also has a credential in this open project's latest epoch.
    Reader(ProjectId),
}

pub(super) struct Gate {
    context: Arc<Context>,
    showings: Lane,
}

impl Gate {
    pub(super) fn new(context: Arc<Context>) -> Self {
        Self { context, showings: Lane::per_core(128) }
    }

    pub(super) async fn admit(
        &self,
        route: Route,
        envelope: Envelope,
    ) -> Result<(Who, Blob), Failure> {
        let context = &self.context;
        // The lost blocks may revoke this caller, or list the documents that it asks for.
        if route.role.is_some() && context.consensus.has_lost_blocks() {
            return Err(Failure::Behind(context.summary().height));
        }
        if route.is_open() {
            return context.reach(envelope.floor).await.map(|()| (Who::Anyone, envelope.body));
        }
        let Some((stamp, caller)) = &envelope.proof else { return Err(Failure::Forbidden) };
        let now = context.now();
        context.stamps.lock().check(stamp, now)?;
        // The caller's own entry, or its epoch's, may be in the blocks that are waited for.
        context.reach(envelope.floor).await?;

        let message = envelope.message(context.genesis.chain(), context.keys.id, route, stamp);
        let who = match caller {
            Caller::Member(id, signature) => {
                let member = self.standing(*id).ok_or(Failure::Forbidden)?;
                require(member.key.verify(&message, signature).is_ok())?;
                require(route.callers.iter().any(|party| self.includes(*party, *id, &member)))?;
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
                // A collection is an owner for storage alone. At the CA, say, each of an owner's
                // collections would otherwise have a daily limit of its own.
                let collection = || context.store().collection(*id).map_err(storage);
                require(route.role == Some(Role::Cs) || collection()?.is_none())?;
                Who::Owner(*id)
            }
            Caller::User(showing) => {
                require(route.callers.contains(&Party::User))?;
                self.check_user(showing.clone(), message).await?;
                Who::User
            }
            Caller::Reader(showing) => {
                require(route.callers.contains(&Party::User))?;
                self.check_reader(showing.clone(), message).await?;
                Who::Reader(showing.project())
            }
        };
        context.stamps.lock().remember(stamp, now)?;
        Ok((who, envelope.body))
    }

    /// A member as it may call. One that is agreed to come, or to store, may already read the
    /// ledger or fetch segments.
    fn standing(&self, id: MemberId) -> Option<Member> {
        let chain = self.context.store().chain();
        let roster = self.context.roster();
        let agreed = chain.docket().agreed().filter(|_| chain.terms().term() == roster.term);
        let Some(next) = agreed.and_then(|agreed| agreed.seat(id)) else {
            return roster.member(id).cloned();
        };
        let mut roles = roster.member(id).map(|member| member.roles.clone()).unwrap_or_default();
        roles.extend(next.member.roles.get(&Role::Cs));
        Some(Member { roles, ..next.member.clone() })
    }

    fn includes(&self, party: Party, id: MemberId, member: &Member) -> bool {
        match party {
            Party::Member => true,
            Party::Peer(role) => member.roles.contains(&role),
            Party::Operator => id == self.context.keys.id,
            Party::Anyone | Party::Owner | Party::FormerOwner | Party::User => false,
        }
    }

    /// The ledger, if credentials of the CA's `epoch` count on it.
    fn chain_in(&self, epoch: Epoch) -> Result<Chain, Failure> {
        let chain = self.context.store().chain();
        // The former CA could make credentials of this epoch at will.
        if chain.docket().epoch_is_due() {
            return Err(Failure::Behind(chain.summary().height));
        }
        match epoch.cmp(&chain.summary().epoch) {
            std::cmp::Ordering::Less => Err(Failure::OldEpoch),
            std::cmp::Ordering::Greater => Err(Failure::Behind(chain.summary().height)),
            std::cmp::Ordering::Equal => Ok(chain),
        }
    }

    async fn check_user(&self, showing: Box<Showing>, message: Message) -> Result<(), Failure> {
        let chain = self.chain_in(showing.epoch())?;
        let verify = move || {
            let id = chain.genesis().chain();
            require(showing.verify(id, chain.epoch_key(), &message.digest()).is_ok())
        };
        self.showings.run(verify).await
    }

    async fn check_reader(
        &self,
        showing: Box<ReaderShowing>,
        message: Message,
    ) -> Result<(), Failure> {
        let chain = self.chain_in(showing.epoch())?;
        let context = self.context.clone();
        let verify = move || {
            let project = context.store().project(showing.project()).map_err(storage)?;
            let time = context.latest_time();
            let height = chain.summary().height;
            let key = access::reader_key(project.as_ref(), showing.project_epoch(), time, height)?;
            let id = chain.genesis().chain();
            require(showing.verify(id, chain.epoch_key(), &key, &message.digest()).is_ok())
        };
        self.showings.run(verify).await
    }
}

fn require(holds: bool) -> Result<(), Failure> {
    holds.then_some(()).ok_or(Failure::Forbidden)
}
