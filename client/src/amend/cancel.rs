//! A member's vote to end an amendment that has not taken effect.

use tracedoor_ledger::{
    Format,
    entry::{AmendmentId, Body, Cancellation},
};

use super::{Amender, Standing, State, checked_reason};
use crate::Error;

/// A vote that could count, and has not been cast yet.
#[derive(Debug, Clone)]
pub struct CancelDraft {
    vote: Cancellation,
    /// How the amendment stands before it.
    pub standing: Standing,
}

impl CancelDraft {
    /// What to say before the vote is cast.
    pub const WARNING: &str = "A vote to cancel is an entry that releases 1 and 2 cannot read. \
        Their nodes stop at it until they are upgraded, and their other programs can no longer list \
        or export the whole ledger.";
}

impl Amender {
    /// Checks that this member can vote to cancel an amendment, and that no node would stop at that.
    pub async fn draft_cancel(&self, id: AmendmentId, reason: &str) -> Result<CancelDraft, Error> {
        let reason = checked_reason(reason)?;
        let standing = self.standing(id).await?;
        let me = self.network.roster().name(self.me);
        let refusal = match standing.state {
            State::Effective => {
                Some("the amendment has taken effect: propose another that undoes it")
            }
            State::Lapsed => Some("the amendment has lapsed, so there is nothing to cancel"),
            State::Cancelled => Some("the amendment is cancelled already"),
            _ if standing.cancellers.iter().any(|name| name.to_string() == me) => Some(
                "this member has voted to cancel it already: `tracedoor amend list` shows who else has",
            ),
            State::Proposed | State::Agreed => None,
        };
        if let Some(refusal) = refusal {
            return Err(Error::invalid(refusal));
        }
        self.require_upgraded(Format::CLAUSES, None).await?;
        Ok(CancelDraft { vote: Cancellation { amendment: id, member: self.me, reason }, standing })
    }

    /// Casts the vote, and says how the amendment stands after it.
    pub async fn cancel(&self, draft: &CancelDraft) -> Result<Standing, Error> {
        let signed = draft.vote.clone().sign(self.network.genesis().chain(), &self.key);
        self.network.publish("vote to cancel the amendment", self.floor().await?, signed).await?;
        self.standing(draft.vote.amendment).await
    }
}
