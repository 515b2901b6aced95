//! Following the members from term to term.
//!
//! A client asks for handovers only when it meets a sign of one, and then always for the whole list
//! and in a session of its own. So it shows that it is out of date, but not by how much.

use std::{path::PathBuf, sync::Arc, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};
use parking_lot::RwLock;
use tracedoor_api::{Call, Envelope, Handovers, stream::blocking};
use tracedoor_config::{
    Address, AddressBook, Card, Handover, Home, Lineage, MemberId, Roster, Term, Terms,
};
use tracedoor_ledger::{Certificate, Header, Height};

use super::{Network, read_reply};
use crate::{
    Error, Fault,
    error::{ensure, has_unknown_signer},
    retry::{Decision, Layer, decide},
};

/// How long the members get to say whether there has been a handover.
const PATIENCE: Duration = Duration::from_secs(1);

/// The members, as far as this client has followed them.
pub(super) struct Following {
    known: RwLock<Known>,
    /// Where to keep what is learnt.
    home: Option<PathBuf>,
}

#[derive(Clone)]
struct Known {
    lineage: Lineage,
    addresses: AddressBook,
}

impl Following {
    pub(super) fn new(lineage: Lineage, addresses: AddressBook, home: Option<PathBuf>) -> Self {
        Self { known: RwLock::new(Known { lineage, addresses }), home }
    }
}

impl Network {
    /// The terms that it has heard of so far. Every task brings them up to date.
    pub fn terms(&self) -> Terms {
        self.shared.following.known.read().lineage.terms().clone()
    }

    pub(crate) fn home(&self) -> Option<PathBuf> {
        self.shared.following.home.clone()
    }

    /// The same network for work that must not span two terms. It does that work again if it fails
    /// and a later term has begun.
    pub(crate) async fn in_one_term<T, F>(&self, work: impl Fn(Self) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        loop {
            let pinned = Self { pinned: Some(self.terms().current().clone()), ..self.clone() };
            let outcome = Box::pin(work(pinned.clone())).await;
            let decision = outcome.as_ref().err().map(|error| decide(Layer::Term, error.into()));
            let may_have_ended = decision == Some(Decision::RepeatInNextTerm);
            if !(may_have_ended && self.has_left(pinned.roster().term).await) {
                return outcome;
            }
        }
    }

    /// Whether a later term than this has begun, asking the members if need be.
    pub(crate) async fn has_left(&self, term: Term) -> bool {
        self.terms().term() > term || self.follow().await
    }

    /// Whether it is bound to a term that has ended.
    pub(super) fn is_outdated(&self) -> bool {
        self.roster().term < self.terms().term()
    }

    /// Checks a header that `member` showed against its own term's roster, which may be a new one.
    pub(crate) async fn certify(
        &self,
        member: MemberId,
        header: &Header,
        certificate: &Certificate,
        otherwise: &'static str,
    ) -> Result<(), Fault> {
        self.explain(member, header).await?;
        self.check_known(header, certificate, otherwise)
    }

    /// The same, once its member has had the chance to explain it.
    pub(super) fn check_known(
        &self,
        header: &Header,
        certificate: &Certificate,
        otherwise: &'static str,
    ) -> Result<(), Fault> {
        let terms = self.terms();
        let holds = !terms.is_outrun_by(header) && terms.verify(header, certificate).is_ok();
        // A signer that no handover accounts for cannot be checked here, and so shows no lie.
        if !holds && has_unknown_signer(certificate, &terms) {
            return Err(Fault::Newer);
        }
        ensure(holds, otherwise)
    }

    /// Fetches the handovers behind a header that speaks of an unknown roster.
    pub(super) async fn explain(&self, member: MemberId, header: &Header) -> Result<(), Fault> {
        if self.terms().is_outrun_by(header) { self.follow_from(member).await } else { Ok(()) }
    }

    pub(super) async fn follow_from(&self, member: MemberId) -> Result<(), Fault> {
        let handovers = Box::pin(self.unlinked().call_open(member, &Handovers)).await?;
        self.learn(&handovers).await.map(drop)
    }

    pub(super) fn address(&self, member: MemberId) -> Option<Address> {
        let known = self.shared.following.known.read();
        // A replaced member's name leads to its successor, whose key is not this one's.
        let name = &known.lineage.terms().member(member)?.name;
        Some(known.addresses.0.get(name)?.api.clone())
    }
}

#[doc(hidden)]
impl Network {
    /// The members to deal with: the latest, unless the work is bound to a term.
    pub fn roster(&self) -> Arc<Roster> {
        self.pinned.clone().unwrap_or_else(|| self.terms().current().clone())
    }

    /// The proofs of [`Self::terms`].
    pub fn handovers(&self) -> Vec<Handover> {
        self.shared.following.known.read().lineage.handovers().to_vec()
    }

    /// Where the latest members are.
    pub fn addresses(&self) -> AddressBook {
        self.shared.following.known.read().addresses.clone()
    }

    /// All that it takes to find them.
    pub fn card(&self) -> Card {
        let Known { lineage, addresses } = self.shared.following.known.read().clone();
        Card::new(self.genesis(), &lineage, addresses)
    }

    /// Takes in a list of handovers, and says whether any was new.
    pub async fn learn(&self, handovers: &[Handover]) -> Result<bool, Fault> {
        let following = &self.shared.following;
        {
            let Known { lineage, addresses } = &mut *following.known.write();
            let before = lineage.terms().term();
            if !lineage
                .follow(handovers)
                .map_err(|_| Fault::Dishonest("it sent a false handover"))?
            {
                return Ok(false);
            }
            addresses.follow(lineage.terms(), before);
        }
        if let Some(home) = following.home.clone() {
            // In a read-only home, each run follows again.
            let handovers = handovers.to_vec();
            drop(blocking(move || Home::follow(&home, &handovers)).await);
        }
        Ok(true)
    }

    /// Asks at every known address whether a later term has begun. Handovers prove themselves, so
    /// whoever answers there will do: it may be a successor, whose key is not known yet.
    pub async fn follow(&self) -> bool {
        let network = &self.unlinked();
        let roster = self.terms().current().clone();
        let ask = |address: Address| async move {
            let frame = Envelope::new(Height(0), &Handovers).frame();
            let route = Handovers::ROUTE;
            let headers = network.headers(Handovers::ROUTE);
            let response = network.post_to(&address, None, route, headers, frame).await?;
            self.learn(&read_reply::<Handovers>(response).await?).await
        };
        let addresses = self.addresses().0.into_values().map(|endpoints| endpoints.api);
        let mut asked: FuturesUnordered<_> = addresses.map(ask).collect();
        let is_later = || self.terms().term() > roster.term;
        let hear_a_quorum = async {
            let mut answers = 0;
            while let Some(answer) = asked.next().await {
                answers += usize::from(answer.is_ok());
                if answer == Ok(true) || answers == roster.quorum() {
                    break;
                }
            }
        };
        drop(
            tokio::time::timeout(PATIENCE.max(self.timeout() / 10), Box::pin(hear_a_quorum)).await,
        );
        // All whom it knew may have left, after one of them had told the home.
        if let Some(dir) = self.home().filter(|_| !is_later())
            && let Ok(home) = blocking(move || Home::open(&dir)).await
        {
            drop(self.learn(home.lineage().handovers()).await);
        }
        is_later()
    }
}
