//! Admits an invited user or owner.
//!
//! The CA gives out no credential and no vocabulary key until the entry that registers the newcomer is
//! committed. An invitation admits one key. That key may ask again, since the first answer may have
//! been lost.

use std::sync::Arc;

use rand::rngs::OsRng;
use tracedoor_api::{Admission, Applicant, FirstCredential, Join, UserNote};
use tracedoor_client::Failure;
use tracedoor_config::{Participant, Ticket};
use tracedoor_crypto::{
    peks::{BucketBits, OwnerId},
    registry::{Point, Table},
};
use tracedoor_ledger::{
    Entry, Facts, Index, Kind, Refusal,
    entry::{NewOwner, NewUser},
};

use super::{
    Ca, epochs,
    roster::{Party, Roster},
};
use crate::{api::Request, error::storage};

/// A key whose holder has shown that it holds it.
#[derive(Clone, Copy)]
enum Proved {
    User(Point),
    Owner(OwnerId, BucketBits),
}

impl Ca {
    pub(super) async fn join(
        self: Arc<Self>,
        request: Request<Join>,
    ) -> Result<Admission, Failure> {
        let Join { ticket, applicant } = request.call;
        let proved = self.check(&ticket, &applicant).ok_or(Failure::Forbidden)?;
        let mut roster = self.current_roster().await?;
        if self.context.store().spent_by(ticket.id()).map_err(storage)?.is_none() {
            if ticket.expires < self.context.now() || self.invitation_list.read().has_ended(&ticket)
            {
                return Err(Failure::Expired);
            }
            if roster.has_joined(&ticket.name) {
                return Err(Failure::Refused(Refusal::AlreadyRegistered));
            }
            roster =
                self.updated(self.commit(vec![self.entry(&ticket, proved)], roster).await?).await?;
            tracing::info!(role = ticket.role.as_str(), "admitted a participant");
        }
        self.admission(&roster, &ticket, proved)
    }

    fn check(&self, ticket: &Ticket, applicant: &Applicant) -> Option<Proved> {
        let chain = self.context.genesis.chain();
        let invitation = ticket.id();
        match (ticket.role, applicant) {
            _ if !ticket.is_genuine(&self.context.roster()) => None,
            (Participant::User, Applicant::User(application)) => {
                application.verify(chain, &invitation.0).ok().map(Proved::User)
            }
            (Participant::Owner, Applicant::Owner(owner, bits, signature)) => {
                let message = Applicant::owner_message(chain, invitation, *bits);
                owner.key().verify(&message, signature).ok().map(|()| Proved::Owner(*owner, *bits))
            }
            _ => None,
        }
    }

    fn entry(&self, ticket: &Ticket, proved: Proved) -> Entry {
        let name = ticket.name.clone();
        let invitation = ticket.id();
        match proved {
            Proved::Owner(owner, bucket_bits) => {
                self.sign(NewOwner { owner, name, bucket_bits, invitation })
            }
            Proved::User(point) => {
                let table = Table::of_users(self.context.genesis.chain());
                let registry = table.entry(&point, name.as_str(), &mut OsRng);
                let note = self.key.seal_note(&UserNote { point, name }, &mut OsRng);
                self.sign(NewUser { registry, invitation, note })
            }
        }
    }

    /// A spent invitation still serves the key that spent it, whose first answer may have been
    /// lost, unless that key has since been revoked or is in doubt.
    fn admission(
        &self,
        roster: &Roster,
        ticket: &Ticket,
        proved: Proved,
    ) -> Result<Admission, Failure> {
        const SPENT: Failure = Failure::Refused(Refusal::InvitationSpent);
        let context = &self.context;
        let entry = context.store().spent_by(ticket.id()).map_err(storage)?;
        let known = roster.named(&ticket.name).find(|known| Some(known.entry) == entry);
        let known = known.filter(|known| known.revocation.is_none()).ok_or(SPENT)?;
        let credential = match (known.party, proved) {
            (Party::Owner(known), Proved::Owner(owner, _)) if known == owner => None,
            (Party::User(serial), Proved::User(point))
                if roster.entitled(serial, None) == Some(point) =>
            {
                let epoch = roster.epoch();
                let began = epoch
                    .0
                    .checked_sub(1)
                    .map(|n| context.nth_id(Index::Kind(Kind::Epoch), n.into()));
                let began = began.map(|id| context.receipt(id.map_err(storage)?)).transpose()?;
                // If the epoch is not its own, it is about to begin another.
                let secrets = epochs::recall(context, &self.key, epoch)?;
                let secrets = secrets.ok_or(Failure::Behind(context.summary().height))?;
                let issued = secrets.issue(&point).map_err(storage)?;
                Some(FirstCredential { serial, issued, epoch: began })
            }
            _ => return Err(SPENT),
        };
        let receipt = context.receipt(known.entry)?;
        let vocabulary = self.key.vocabulary_key();
        Ok(Admission { receipt, vocabulary, credential })
    }
}
