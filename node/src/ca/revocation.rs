//! Ending a name's access, and giving access back to users who were in doubt.

use std::sync::Arc;

use tracedoor_api::{Confirm, ListWithheld, Revoke, stream::blocking};
use tracedoor_client::{Doubt, Failure, Withheld};
use tracedoor_config::Name;
use tracedoor_ledger::{Receipt, entry::OwnerRevoked};

use super::{
    Ca, Locked, has_projects,
    notes::EpochNote,
    roster::{Party, Roster},
};
use crate::api::Request;

impl Ca {
    /// Answers only once every key under the name is revoked. An entry revokes one key.
    pub(super) async fn revoke(
        self: Arc<Self>,
        request: Request<Revoke>,
    ) -> Result<Receipt, Failure> {
        let Revoke(name) = request.call;
        let mut roster = self.current_roster().await?;
        while let Some(party) = unrevoked(&roster, &name) {
            roster = match party {
                Party::User(serial) => {
                    self.begin_epoch(roster, EpochNote::Revocation(serial)).await?
                }
                Party::Owner(owner) => {
                    self.commit(vec![self.sign(OwnerRevoked { owner })], roster).await?
                }
            };
            roster = self.updated(roster).await?;
            tracing::info!("revoked a participant");
        }
        let revocation = roster.named(&name).find_map(|known| known.revocation);
        self.context.receipt(revocation.ok_or(Failure::NotFound)?)
    }

    pub(super) async fn withheld(
        self: Arc<Self>,
        _: Request<ListWithheld>,
    ) -> Result<Vec<Withheld>, Failure> {
        let roster = self.roster().await?;
        Ok(blocking(move || roster.withheld()).await)
    }

    /// Says how many users get a credential again.
    pub(super) async fn confirm(
        self: Arc<Self>,
        request: Request<Confirm>,
    ) -> Result<u64, Failure> {
        let roster = self.current_roster().await?;
        let is_unconfirmed = |user: &&Withheld| user.doubt == Doubt::UnknownRevocation;
        let users = roster.withheld().iter().filter(is_unconfirmed).count() as u64;
        if users == 0 {
            return Ok(0);
        }
        let unknown = roster.unknown_revocations();
        if unknown > 0 && !request.call.force {
            return Err(Failure::Malformed(format!(
                "that could let a revoked user back in, since nobody has been revoked in the place of {unknown} unknown revocation(s). Run `tracedoor ca revoke` for each name that should be revoked and is not, or add --force if there is none"
            )));
        }
        self.begin_epoch(roster, EpochNote::Confirmation).await?;
        tracing::info!(users, "confirmed the users who were in doubt");
        Ok(users)
    }

    pub(super) async fn begin_epoch(
        self: &Arc<Self>,
        mut roster: Locked,
        note: EpochNote,
    ) -> Result<Locked, Failure> {
        let this = self.clone();
        let proved = has_projects(&self.context);
        let make = move || {
            let history = roster.history(&this.context)?;
            roster.next_epoch(&this.key, &history, note, proved).map(|new| (this.sign(new), roster))
        };
        let (entry, roster) = blocking(make).await?;
        self.commit(vec![entry], roster).await
    }
}

fn unrevoked(roster: &Roster, name: &Name) -> Option<Party> {
    roster.named(name).find(|known| known.revocation.is_none()).map(|known| known.party)
}
