//! Brings a node's secrets up to date with the ledger.
//!
//! At each handover, the shares that were dealt anew replace the old ones. An old share is dropped even
//! if the new one cannot be made, and a member that has been removed drops all of its shares. A ledger
//! that is only being replayed must not change the secrets.

use std::sync::Arc;

use tracedoor_config::{MemberId, MemberKeys, Pending, Role, Roster, Terms};
use tracedoor_consensus::Store;
use tracedoor_crypto::{
    keygen::RoleKeys,
    reshare::{Key, Resharing, SubShare},
};
use tracedoor_ledger::{
    Chain, Enactment, Entry, Facts, StateError,
    amendment::{Dealt, holders_of},
};

use crate::context::lost;

/// The first roster without a member that once had a seat.
pub(super) fn first_without(member: MemberId, terms: &Terms) -> Option<Arc<Roster>> {
    let mut since_joining = terms.all().iter().skip_while(|roster| roster.seat(member).is_none());
    since_joining.find(|roster| roster.seat(member).is_none()).cloned()
}

/// Whether [`advance`] has anything to do.
pub(super) fn are_behind(keys: &MemberKeys, chain: &Chain, terms: &Terms) -> bool {
    let tenure = &keys.tenure;
    let docket = chain.docket();
    if let Some(without) = first_without(keys.id, terms) {
        return tenure.term < without.term;
    }
    let agreed = docket.agreed().map(|agreed| agreed.id().0);
    let is_dropped =
        tenure.pending.as_ref().is_some_and(|pending| Some(pending.amendment) != agreed);
    // In this order: a ledger that is being replayed is before both, and changes nothing.
    let known = (tenure.term, tenure.agreements);
    let ledger = (chain.terms().term(), docket.agreements());
    known < ledger || (known == ledger && is_dropped)
}

/// The secrets as of `chain`. `terms` may go further.
pub(super) fn advance(
    mut keys: MemberKeys,
    chain: &Chain,
    store: &Store,
    terms: &Terms,
) -> Result<MemberKeys, StateError> {
    if let Some(without) = first_without(keys.id, terms) {
        keys.roles = RoleKeys::default();
        keys.paillier = None;
        keys.tenure.pending = None;
        keys.tenure.term = without.term;
        tracing::info!(term = %without.term, "this member has been removed, and has destroyed its shares");
        return Ok(keys);
    }
    let ended = chain.terms().all().iter().skip(keys.tenure.term.0 as usize);
    for before in ended.filter(|roster| roster.term < chain.terms().term()) {
        let enactment = store.enactment(before.term.next())?.ok_or_else(lost)?;
        enter(&mut keys, chain, store, before, &enactment)?;
    }
    let agreed = chain.docket().agreed().map(|agreed| agreed.id().0);
    keys.tenure.pending.take_if(|pending| Some(pending.amendment) != agreed);
    keys.tenure.agreements = keys.tenure.agreements.max(chain.docket().agreements());
    Ok(keys)
}

/// Passes one handover.
fn enter(
    keys: &mut MemberKeys,
    chain: &Chain,
    store: &Store,
    before: &Roster,
    Enactment { roster, agreed, counted }: &Enactment,
) -> Result<(), StateError> {
    let me = keys.id;
    let term = roster.term;
    let pending = keys.tenure.pending.take_if(|pending| pending.amendment == agreed.id().0);
    let mut changed = before.seat(me).is_none() && roster.seat(me).is_some();
    for (&key, deals) in counted {
        let role = holders_of(key);
        match key {
            Key::Tgc => keys.roles.tgc = None,
            Key::Tracer => keys.roles.tracer = None,
            Key::Ca => keys.roles.ca = None,
        }
        if !roster.has_role(me, role) {
            changed |= before.has_role(me, role);
            continue;
        }
        let resharing = agreed.resharing(chain.genesis().system(), before, key).ok_or_else(lost)?;
        let installed = match &pending {
            Some(pending) => install(keys, pending, &resharing, store, before, deals)?,
            None => false,
        };
        changed |= installed;
        if !installed {
            tracing::error!(%term, "this node lacks its new secrets as a {role}: see `tracedoor status`");
        }
    }
    let brought = pending.and_then(|pending| pending.paillier).map(|(key, _)| key);
    keys.paillier = brought.or(keys.paillier.take()).filter(|_| roster.has_role(me, Role::Tgc));
    keys.tenure.term = term;
    if changed {
        keys.tenure.changed = term;
        tracing::warn!(%term, "this node's secrets have changed: run `tracedoor node backup`");
    }
    tracing::info!(%term, "a new term has begun");
    Ok(())
}

/// Makes this member's secrets for one key from the deals that count, and says whether it could.
fn install(
    keys: &mut MemberKeys,
    pending: &Pending,
    resharing: &Resharing,
    store: &Store,
    before: &Roster,
    deals: &[Dealt],
) -> Result<bool, StateError> {
    let mut counted = Vec::new();
    for dealt in deals {
        let index = before.share_index(dealt.dealer, holders_of(dealt.key));
        counted.extend(index.zip(open(keys.id, pending, resharing, store, dealt)?));
    }
    let mut roles = keys.roles.clone();
    if resharing.key == Key::Ca {
        roles.ca = pending.ca.clone();
    }
    Ok(resharing.install(keys.id, &counted, &mut roles).map(|()| keys.roles = roles).is_ok())
}

/// This member's sub-share of a deal, if it is good.
pub(super) fn open(
    me: MemberId,
    pending: &Pending,
    resharing: &Resharing,
    store: &Store,
    dealt: &Dealt,
) -> Result<Option<SubShare>, StateError> {
    let Some((Entry::Deal(deal), _)) = store.entry(dealt.entry)? else { return Err(lost()) };
    Ok(resharing.open(dealt.dealer, &deal.body.dealing, me, &pending.envelope).ok())
}
