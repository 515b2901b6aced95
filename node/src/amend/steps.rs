//! Makes the entries of an amendment that need no operator: enlisting, dealing, and declaring ready.
//!
//! A node takes no step until its ledger is level with the others'. It saves its new secrets before it
//! enlists with their public keys. It declares itself ready only once it has checked enough deals for
//! each key that it gets. If storage moves, a storage server must first also have every segment that is
//! not written off.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use rand::rngs::OsRng;
use tokio::task::JoinHandle;
use tracedoor_api::{UserNote, stream::blocking};
use tracedoor_client::Failure;
use tracedoor_config::{MemberId, Pending, Role};
use tracedoor_crypto::{
    keygen::EnvelopeKey, reg::CaKey, reshare::Key, trapdoor::paillier::PaillierKey,
};
use tracedoor_ledger::{
    Chain, Entry, EntryId, Format, Index, Kind,
    amendment::{Agreed, Dealt, holders_of},
    entry::{AmendmentId, Body, Enlistment, Signed, Vocabulary},
};

use super::{AmendmentWorker, secrets, succession};
use crate::Error;

/// After an entry was not taken, before it is made again.
const RETRY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum MemberStep {
    Vocabulary,
    Epoch,
    Enlist(AmendmentId),
    Deal(AmendmentId, Key),
    /// With so many dealers.
    Ready(AmendmentId, usize),
}

#[derive(Default)]
pub(super) struct Steps {
    under_way: HashMap<MemberStep, JoinHandle<()>>,
    /// Whether each deal's sub-share for this member is good.
    verdicts: HashMap<EntryId, bool>,
    /// The CA that this member would be, once it has found the CA's deal good.
    successor: Option<CaKey>,
    /// The amendment for which it has said that it cannot open its sub-shares.
    given_up: Option<AmendmentId>,
}

impl Steps {
    fn is_under_way(&self, step: MemberStep) -> bool {
        self.under_way.contains_key(&step)
    }

    fn begin(
        &mut self,
        step: MemberStep,
        work: impl Future<Output = Result<(), Failure>> + Send + 'static,
    ) {
        let work = async move {
            if let Err(cause) = work.await {
                tracing::debug!(%cause, "a step of an amendment was not taken");
            }
            // Until then, a view of the ledger from before the step cannot make it be taken again.
            tokio::time::sleep(RETRY).await;
        };
        self.under_way.entry(step).or_insert_with(|| tokio::spawn(work));
    }
}

impl Drop for Steps {
    fn drop(&mut self) {
        self.under_way.values().for_each(JoinHandle::abort);
    }
}

impl AmendmentWorker {
    /// Says whether this node still has to become ready.
    pub(super) async fn take_steps(&mut self, chain: &Chain) -> Result<bool, Error> {
        self.steps.under_way.retain(|_, task| !task.is_finished());
        let docket = chain.docket();
        let me = self.context.keys.id;
        let awaited =
            docket.agreed().is_some_and(|a| a.seat(me).is_some() && a.checked_by(me).is_none());
        if !self.context.consensus.is_level() {
            return Ok(awaited);
        }
        if let Some(ca) = self.roles.ca() {
            // Not before a proposal: until then the ledger must stay one that format 1 can read.
            if docket.vocabulary().is_none() && chain.node_format() > Format::FIRST {
                self.submit(MemberStep::Vocabulary, Vocabulary { hash: ca.vocabulary_hash() });
            }
            if ca.owes_an_epoch(chain) {
                self.steps.begin(MemberStep::Epoch, ca.succeed());
            }
        }
        let Some(agreed) = docket.agreed() else {
            self.steps.verdicts.clear();
            self.steps.successor = None;
            return Ok(false);
        };
        self.enlist(chain, agreed).await?;
        self.deal(chain, agreed).await?;
        self.declare_ready(chain, agreed).await?;
        Ok(awaited)
    }

    fn submit<B: Body>(&mut self, step: MemberStep, body: B)
    where
        Entry: From<Signed<B>>,
    {
        let context = self.context.clone();
        let entry = body.sign(context.genesis.chain(), &context.keys.key).into();
        self.steps.begin(step, async move { context.commit(entry).await.map(drop) });
    }

    async fn enlist(&mut self, chain: &Chain, agreed: &Agreed) -> Result<(), Error> {
        let me = self.context.keys.id;
        let amendment = agreed.id();
        let gets: Vec<_> = agreed.keys_for(me).collect();
        if gets.is_empty() || agreed.enlisted(me).is_some() {
            return Ok(());
        }
        if self.home.member()?.tenure.pending.is_none() {
            let mut keys = self.home.member()?.clone();
            let roster = chain.roster();
            let has_its_key = keys
                .paillier
                .as_ref()
                .is_some_and(|key| Some(key.public()) == roster.paillier_key(me));
            let usual = roster.seats.iter().find_map(|seat| Some(seat.paillier.as_ref()?.bits()));
            let bits = usual.filter(|_| gets.contains(&Key::Tgc) && !has_its_key);
            let generate = move |bits| PaillierKey::generate(bits, &amendment.0, me, &mut OsRng);
            keys.tenure.pending = Some(Pending {
                amendment: amendment.0,
                envelope: EnvelopeKey::random(&mut OsRng),
                paillier: blocking(move || bits.map(generate)).await,
                ca: gets.contains(&Key::Ca).then(|| CaKey::random(&mut OsRng)),
            });
            self.save(keys).await?;
        }
        if let Some(Pending { envelope, paillier, .. }) = self.home.member()?.tenure.pending.clone()
        {
            let envelope_key = envelope.public();
            let paillier = paillier.map(|(_, proved)| proved);
            self.submit(
                MemberStep::Enlist(amendment),
                Enlistment { amendment, member: me, envelope_key, paillier },
            );
        }
        Ok(())
    }

    async fn deal(&mut self, chain: &Chain, agreed: &Agreed) -> Result<(), Error> {
        for &key in agreed.keys() {
            let step = MemberStep::Deal(agreed.id(), key);
            let me = self.context.keys.id;
            if self.steps.is_under_way(step) {
                continue;
            }
            let Some(mandate) = agreed.mandate(chain.genesis().system(), chain.roster(), key, me)
            else {
                continue;
            };
            let roles = self.home.member()?.roles.clone();
            if let Some(deal) = blocking(move || mandate.deal(&roles, &mut OsRng)).await {
                self.submit(step, deal);
            }
        }
        Ok(())
    }

    async fn declare_ready(&mut self, chain: &Chain, agreed: &Agreed) -> Result<(), Error> {
        let me = self.context.keys.id;
        let roster = chain.roster();
        let change = &agreed.motion().change;
        if agreed.seat(me).is_none() || self.context.consensus.abstaining() {
            return Ok(());
        }
        let mut checked = BTreeSet::<(Key, MemberId)>::new();
        for dealt in
            agreed.deals().iter().filter(|dealt| agreed.will_have(me, holders_of(dealt.key)))
        {
            if self.is_good(chain, agreed, dealt)? {
                checked.insert((dealt.key, dealt.dealer));
            }
        }
        let has_enough = |key| {
            checked.iter().filter(|(of, _)| *of == key).count() >= roster.threshold(holders_of(key))
        };
        if !agreed.keys_for(me).all(has_enough) {
            return Ok(());
        }
        let ready = agreed.listing(roster, me, checked);
        if agreed.checked_by(me).is_some_and(|listed| listed.len() >= ready.checked.len()) {
            return Ok(());
        }
        if change.moves(Role::Cs, roster) && agreed.will_have(me, Role::Cs) {
            let cs = self.roles.cs();
            let spared = change.write_off.clone();
            if !blocking(move || cs.is_some_and(|cs| cs.holds_all_but(&spared))).await {
                return Ok(());
            }
        }
        let step = MemberStep::Ready(agreed.id(), ready.checked.len());
        if ready.checked.iter().all(|(key, _)| *key != Key::Ca) {
            self.submit(step, ready);
        } else if let Some(key) = self.steps.successor.clone() {
            let context = self.context.clone();
            self.steps.begin(step, succession::take_over(context, agreed.clone(), key, ready));
        }
        Ok(())
    }

    fn is_good(&mut self, chain: &Chain, agreed: &Agreed, dealt: &Dealt) -> Result<bool, Error> {
        if let Some(verdict) = self.steps.verdicts.get(&dealt.entry) {
            return Ok(*verdict);
        }
        let keys = self.home.member()?;
        let roster = chain.roster();
        let resharing = agreed.resharing(chain.genesis().system(), roster, dealt.key);
        // Restored from a backup, it may lack the secret behind its enlistment.
        let enlisted = agreed.enlisted(keys.id).map(|enlisted| enlisted.envelope_key);
        let pending =
            keys.tenure.pending.as_ref().filter(|own| Some(own.envelope.public()) == enlisted);
        let (Some(pending), Some(resharing)) = (pending, resharing) else {
            if self.steps.given_up.replace(agreed.id()) != Some(agreed.id()) {
                tracing::error!(
                    "this node has lost the key to the shares that it is dealt: propose the amendment again"
                );
            }
            return Ok(false);
        };

        let given = secrets::open(keys.id, pending, &resharing, self.context.store(), dealt)?;
        let good = match given
            .as_ref()
            .zip(pending.ca.as_ref())
            .and_then(|(given, own)| given.successor(own))
        {
            Some(successor) => {
                self.steps.successor = self.can_succeed(chain, &successor)?.then_some(successor);
                self.steps.successor.is_some()
            }
            None => given.is_some(),
        };
        if !good {
            let dealer = roster.name(dealt.dealer);
            tracing::warn!(%dealer, "a dealer sent this node a bad share, and is not counted: tell the other members");
        }
        self.steps.verdicts.insert(dealt.entry, good);
        Ok(good)
    }

    /// No commitment covers a CA's keys, so they are tried on what the ledger has.
    fn can_succeed(&self, chain: &Chain, successor: &CaKey) -> Result<bool, Error> {
        let users = Index::Kind(Kind::User);
        let count = chain.summary().count(users);
        for n in [0, count.saturating_sub(1)].into_iter().filter(|n| *n < count) {
            if let (Entry::User(user), _) = self.context.nth(users, n)?
                && successor.open_note::<UserNote>(&user.body.note).is_err()
            {
                return Ok(false);
            }
        }
        let hash = successor.vocabulary_key().hash();
        Ok(chain.docket().vocabulary().is_none_or(|pinned| pinned == hash))
    }
}
