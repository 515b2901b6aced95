//! Starts and stops a node's roles, as the roster and the node's secrets allow.
//!
//! A TGC or a tracer is started only if its share fits the roster's term. A storage server is started
//! as soon as an amendment that gives it the role is agreed, since it must fetch every segment before
//! the handover. A node that loses that role keeps its files, and carries out no more erasures.

use std::sync::Arc;

use tokio::{sync::watch, task::JoinSet};
use tracedoor_config::{Home, MemberKeys, Role, Roster, Term, Terms};
use tracedoor_ledger::Chain;

use crate::{
    Error,
    api::Dispatcher,
    ca::Ca,
    context::{Context, Equipment},
    cs::Cs,
    tgc::Tgc,
    tracer::Tracer,
};

pub(crate) struct Roles {
    context: Arc<Context>,
    dispatcher: Dispatcher,
    pub(crate) ca: watch::Sender<Option<Arc<Ca>>>,
    pub(crate) cs: watch::Sender<Option<Arc<Cs>>>,
    /// The storage server's own.
    upkeep: JoinSet<()>,
    /// The terms of the roster and of the secrets by which all but the storage server were started.
    assigned: Option<(Term, Term)>,
}

impl Roles {
    pub(crate) fn new(context: &Arc<Context>, dispatcher: Dispatcher) -> Self {
        let ca = watch::Sender::new(None);
        let cs = watch::Sender::new(None);
        let upkeep = JoinSet::new();
        Self { context: context.clone(), dispatcher, ca, cs, upkeep, assigned: None }
    }

    pub(crate) fn ca(&self) -> Option<Arc<Ca>> {
        self.ca.borrow().clone()
    }

    pub(crate) fn cs(&self) -> Option<Arc<Cs>> {
        self.cs.borrow().clone()
    }

    /// Runs just the roles that the latest of `terms` gives this member.
    pub(crate) async fn assign(
        &mut self,
        home: &Home,
        chain: &Chain,
        terms: &Terms,
    ) -> Result<(), Error> {
        let keys = home.member()?;
        let roster = terms.current();
        // A server that is to come must first fetch every segment.
        let agreed = chain.docket().agreed().filter(|_| chain.terms().term() == roster.term);
        let stores = roster.has_role(keys.id, Role::Cs)
            || agreed.is_some_and(|a| a.will_have(keys.id, Role::Cs));
        self.store(home, stores).await?;
        if self.assigned != Some((roster.term, keys.tenure.term)) {
            self.equip(home, keys, roster)?;
            self.assigned = Some((roster.term, keys.tenure.term));
        }
        Ok(())
    }

    async fn store(&mut self, home: &Home, stores: bool) -> Result<(), Error> {
        if stores && self.cs().is_none() {
            let mut routes = self.dispatcher.routes(Term::FIRST);
            let cs = Cs::start(&self.context, home, &mut routes, &mut self.upkeep).await?;
            self.cs.send_replace(Some(cs));
            self.dispatcher.open(Role::Cs, Some(routes));
        } else if !stores && self.cs.send_replace(None).is_some() {
            self.dispatcher.open(Role::Cs, None);
            self.upkeep.shutdown().await;
            tracing::warn!(
                "this node no longer stores, and so carries out no erasure: delete data/segments, and its objects if it has a store, once `tracedoor status` shows another server up to date"
            );
        }
        Ok(())
    }

    /// Starts the roles that take secrets, where those are the ones that the roster speaks of.
    fn equip(&mut self, home: &Home, keys: &MemberKeys, roster: &Roster) -> Result<(), Error> {
        let context = &self.context;
        let dispatcher = &self.dispatcher;
        let me = keys.id;
        let current = keys.tenure.term == roster.term;
        let index = |role| roster.share_index(me, role).filter(|_| current);
        let has_paillier =
            keys.paillier.as_ref().map(|key| key.public()) == roster.paillier_key(me);

        let tgc = keys.roles.tgc.clone().zip(index(Role::Tgc));
        let tgc = tgc.filter(|(key, index)| has_paillier && key.fits(&roster.sharing, *index));
        dispatcher.open(
            Role::Tgc,
            tgc.map(|(key, _)| {
                let mut routes = dispatcher.routes(roster.term);
                Tgc::start(context, key, keys.paillier.clone(), &mut routes);
                routes
            }),
        );
        let tracer = keys.roles.tracer.clone().zip(index(Role::Tracer));
        let tracer = tracer.filter(|(key, index)| key.fits(&roster.sharing, *index));
        dispatcher.open(
            Role::Tracer,
            tracer.map(|(key, _)| {
                let mut routes = dispatcher.routes(roster.term);
                Tracer::start(
                    context,
                    key,
                    context.genesis.system().shared_as(&roster.sharing),
                    &mut routes,
                );
                routes
            }),
        );
        // A CA that stays goes on as it is, with the locks that it holds.
        match keys.roles.ca.clone().filter(|_| index(Role::Ca).is_some()) {
            Some(key) if self.ca().is_none_or(|ca| !ca.has_key(&key)) => {
                let mut routes = dispatcher.routes(roster.term);
                self.ca.send_replace(Some(Ca::start(context, key, home, &mut routes)?));
                dispatcher.open(Role::Ca, Some(routes));
            }
            Some(_) => {}
            None => {
                dispatcher.open(Role::Ca, None);
                self.ca.send_replace(None);
            }
        }
        let lacks =
            |role: &Role| current && roster.has_role(me, *role) && !dispatcher.is_open(*role);
        *context.equipment.lock() = Equipment {
            changed: keys.tenure.changed,
            lacking: Role::ALL.into_iter().filter(lacks).collect(),
        };
        Ok(())
    }
}
