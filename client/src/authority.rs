//! The CA's operator.

use std::time::Duration;

use rand::rngs::OsRng;
use tracedoor_api::{
    Call, Confirm, Enrolment, Invitations, Invited, Invitee, ListWithheld, MAX_REQUEST_BYTES,
    Register, Revoke, Roster, Withdraw, Withdrawn, Withheld,
};
use tracedoor_config::{Home, Invitation, Name, Participant, Role, Ticket};
use tracedoor_crypto::Keyword;
use tracedoor_ledger::{Height, Kind, Refusal};

use crate::{Error, Failure, Fault, Network, Options, Stage};

/// About 256 KiB of entries, which hold up no vote for long on a slow link.
const KEYWORDS_AT_ONCE: usize = 1024;

/// Admits and revokes users and owners, through the CA's own node.
#[derive(Debug, Clone)]
pub struct Authority {
    home: Home,
    network: Network,
}

impl Authority {
    /// Needs the home of the node that is the CA.
    pub fn new(home: &Home, options: &Options) -> Result<Self, Error> {
        home.member_with(Role::Ca)?;
        Ok(Self { home: home.clone(), network: Network::new(home, options)? })
    }

    /// An invitation that is good once, for this name, until `lifetime` has passed.
    pub async fn invite(
        &self,
        role: Participant,
        name: Name,
        lifetime: Duration,
    ) -> Result<Invitation, Error> {
        let folded = name.folded();
        if self.list().await?.iter().any(|known| known.name.folded() == folded) {
            return Err(Error::invalid(format!(
                "\"{}\" has joined already, and a name is never used twice: choose another",
                name.as_str()
            )));
        }
        let genesis = self.home.genesis();
        let key = &self.home.member()?.key;
        let expires = self.network.now().plus(lifetime);
        let ticket = Ticket::new(genesis.chain(), key, role, name, expires, &mut OsRng);
        let invitee = Invitee::new(ticket.name.clone(), role, expires);
        match self.ask(&Invited(ticket.id(), invitee)).await? {
            // An older node keeps no list, and admits by the signature alone.
            Ok(()) | Err(Fault::Declined(Failure::NotServed)) => {}
            Err(fault) => return Err(self.failed("list the invitation", fault)),
        }
        Ok(Invitation::new(ticket, self.network.card()))
    }

    /// Everyone who has joined, in that order. A name with several keys is there once for each.
    pub async fn list(&self) -> Result<Vec<Enrolment>, Error> {
        self.ask(&Roster).await?.map_err(|fault| self.failed("ask the CA's node", fault))
    }

    /// The invitations that can still be used, oldest first. Those made by version 0.1.0, or before
    /// the CA's node was restored, are not among them.
    pub async fn invitations(&self) -> Result<Vec<Invitee>, Error> {
        match self.ask(&Invitations).await? {
            Err(Fault::Declined(Failure::NotServed)) => Ok(Vec::new()),
            other => other.map_err(|fault| self.failed("ask the CA's node", fault)),
        }
    }

    /// Ends every unused invitation for a name, listed or not. The name can be invited again.
    pub async fn withdraw(&self, name: &Name) -> Result<Withdrawn, Error> {
        let text = name.as_str();
        match self.ask(&Withdraw(name.clone())).await? {
            Ok(Withdrawn { listed: 0, others_possible: false, .. }) => {
                Err(Error::invalid(format!(
                    "no open invitation is listed for \"{text}\": check the name with `tracedoor ca list`"
                )))
            }
            Err(Fault::Declined(Failure::Refused(Refusal::AlreadyRegistered))) => {
                Err(Error::invalid(format!(
                    "\"{text}\" has joined already: to end its access, use `tracedoor ca revoke`"
                )))
            }
            Err(Fault::Declined(Failure::NotServed)) => Err(Error::invalid(
                "the CA's node is too old to withdraw an invitation: upgrade tracedoor there",
            )),
            other => {
                other.map_err(|fault| self.network.failed_at_ca("withdraw the invitation", fault))
            }
        }
    }

    /// Revokes every key under a name, and says whether that was a user or an owner. Doing so again
    /// changes nothing.
    pub async fn revoke(&self, name: &Name) -> Result<Participant, Error> {
        let receipt = match self.ask(&Revoke(name.clone())).await? {
            Err(Fault::Declined(Failure::NotFound)) => Err(Error::invalid(format!(
                "nobody named \"{}\" has joined: see `tracedoor ca list`",
                name.as_str()
            ))),
            other => other.map_err(|fault| self.network.failed_at_ca("revoke", fault)),
        }?;
        self.network.settle(receipt.header.height).await;
        // An older node revokes only the latest key under a name.
        let folded = name.folded();
        if self.list().await?.iter().any(|key| !key.revoked && key.name.folded() == folded) {
            return Err(Error::invalid(format!(
                "\"{}\" has another key that is still active, which the CA's node is too old to revoke: upgrade tracedoor there, then run this again",
                name.as_str()
            )));
        }
        Ok(if receipt.entry.kind() == Kind::Epoch { Participant::User } else { Participant::Owner })
    }

    /// The users who are not revoked and get no new credential, in the order in which they joined.
    #[doc(hidden)]
    pub async fn withheld(&self) -> Result<Vec<Withheld>, Error> {
        match self.ask(&ListWithheld).await? {
            // An older node withholds none.
            Err(Fault::Declined(Failure::NotServed)) => Ok(Vec::new()),
            other => other.map_err(|fault| self.failed("ask the CA's node", fault)),
        }
    }

    /// Gives credentials back to the users that a [`Doubt::UnknownRevocation`] keeps out, and says
    /// how many they are. First revoke whoever should stay out: without `force`, it fails until as
    /// many of these users have been revoked as there are unknown revocations.
    #[doc(hidden)]
    pub async fn confirm(&self, force: bool) -> Result<u64, Error> {
        match self.ask(&Confirm { force }).await? {
            Err(Fault::Declined(Failure::NotServed)) => Ok(0),
            Err(Fault::Declined(Failure::Malformed(why))) => Err(Error::invalid(why)),
            other => other.map_err(|fault| self.network.failed_at_ca("confirm the users", fault)),
        }
    }

    /// Adds keywords to the table that traces read, and says how many were new. `progress` is told
    /// how many have been dealt with.
    pub async fn add_keywords(
        &self,
        keywords: &[Keyword],
        progress: impl Fn(u64) + Send,
    ) -> Result<u64, Error> {
        let meter = self.network.progress().begin(Stage::Adding, Some(keywords.len() as u64));
        let progress = move |done| {
            progress(done);
            drop(meter.reach(done));
        };
        self.network.register(keywords, progress).await
    }

    /// What the CA's node says, once it has every block that any member shows.
    async fn ask<C: Call>(&self, call: &C) -> Result<Result<C::Reply, Fault>, Error> {
        let floor = self.network.survey().await?.height();
        Ok(self.network.call(self.network.roster().ca(), floor, call).await)
    }

    fn failed(&self, task: &'static str, fault: Fault) -> Error {
        self.network.failed(task, vec![(self.network.roster().ca(), fault)])
    }
}

impl Network {
    pub(crate) async fn register(
        &self,
        keywords: &[Keyword],
        progress: impl Fn(u64) + Send,
    ) -> Result<u64, Error> {
        let mut done = 0;
        let mut added = 0;
        while done < keywords.len() {
            let mut bytes = 0;
            let fits = |keyword: &&Keyword| {
                bytes += keyword.as_str().len() + 3;
                bytes < MAX_REQUEST_BYTES / 2
            };
            let batch: Vec<_> =
                keywords[done..].iter().take(KEYWORDS_AT_ONCE).take_while(fits).cloned().collect();
            done += batch.len();
            let call = &Register(batch);
            let register = |network: Self| async move {
                let new = network.call(network.roster().ca(), Height(0), call).await;
                new.map_err(|fault| network.failed_at_ca("list keywords with the CA", fault))
            };
            added += self.in_one_term(register).await?;
            progress(done as u64);
        }
        Ok(added)
    }
}
