//! The invitations that the CA's operator has made, and the names whose invitations it has ended.

use std::{collections::BTreeSet, sync::Arc};

use serde::{Deserialize, Serialize};
use tracedoor_api::{Invitations, Invited, Withdraw, stream::blocking};
use tracedoor_client::{Failure, Invitee, Withdrawn};
use tracedoor_config::{InvitationId, Ticket, Timestamp};
use tracedoor_ledger::Refusal;

use super::{Ca, roster::Roster, sealed_file::SealedState};
use crate::api::Request;

#[derive(Clone, Serialize, Deserialize)]
struct Made {
    id: InvitationId,
    invitee: Invitee,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct InvitationList {
    /// Oldest first, used ones too. An invitation is good by its signature, so it need not be here.
    made: Vec<Made>,
    /// Folded names, for which only an invitation in `made` is good.
    withdrawn: BTreeSet<String>,
}

impl SealedState for InvitationList {
    const FILE: &str = "invitations";
    const WHAT: &str = "the CA's list of invitations";
    const IF_LOST: &str = "withdraw again those that were withdrawn and have not expired";
}

impl InvitationList {
    pub(super) fn has_ended(&self, ticket: &Ticket) -> bool {
        let id = ticket.id();
        self.withdrawn.contains(&ticket.name.folded()) && self.made.iter().all(|made| made.id != id)
    }

    fn open<'a>(&'a self, roster: &'a Roster, now: Timestamp) -> impl Iterator<Item = &'a Invitee> {
        let invitees = self.made.iter().map(|made| &made.invitee);
        invitees.filter(move |invitee| now <= invitee.expires && !roster.has_joined(&invitee.name))
    }

    /// Whether everyone who has joined was invited through this list.
    fn accounts_for(&self, roster: &Roster) -> bool {
        let invited: BTreeSet<_> =
            self.made.iter().map(|made| made.invitee.name.folded()).collect();
        roster.folded_names().all(|name| invited.contains(name))
    }
}

impl Ca {
    pub(super) async fn invited(self: Arc<Self>, request: Request<Invited>) -> Result<(), Failure> {
        let Invited(id, invitee) = request.call;
        let add = move |list: &mut InvitationList| {
            // The call comes again if its answer was lost.
            if list.made.iter().all(|made| made.id != id) {
                list.made.push(Made { id, invitee });
            }
            Ok(())
        };
        blocking(move || self.invitation_list.change(add)).await
    }

    pub(super) async fn invitations(
        self: Arc<Self>,
        _: Request<Invitations>,
    ) -> Result<Vec<Invitee>, Failure> {
        let roster = self.roster().await?;
        let now = self.context.now();
        Ok(blocking(move || self.invitation_list.read().open(&roster, now).cloned().collect())
            .await)
    }

    /// It holds the roster, so a join has either committed already or will be refused.
    pub(super) async fn withdraw(
        self: Arc<Self>,
        request: Request<Withdraw>,
    ) -> Result<Withdrawn, Failure> {
        let Withdraw(name) = request.call;
        let roster = self.current_roster().await?;
        if roster.has_joined(&name) {
            return Err(Failure::Refused(Refusal::AlreadyRegistered));
        }
        let now = self.context.now();
        let end = move |list: &mut InvitationList, roster: &Roster| {
            let name = name.folded();
            let mut done = Withdrawn::default();
            done.listed =
                list.open(roster, now).filter(|open| open.name.folded() == name).count() as u64;
            done.others_possible = !list.accounts_for(roster);
            list.made.retain(|made| made.invitee.name.folded() != name);
            list.withdrawn.insert(name);
            Ok(done)
        };
        blocking(move || self.invitation_list.change(|list| end(list, &roster))).await
    }
}
