//! Handovers: how anyone who has the genesis comes to trust a later roster.

use serde::{Deserialize, Serialize};

use crate::{Certified, Genesis, Roster, Terms, Uncertified};

/// The last block of a term, whose header commits to the next roster.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Handover {
    /// Certified by the members whose term it ends.
    pub last: Certified,
    /// The next roster.
    pub next: Roster,
}

impl Handover {
    fn verify(&self, before: &Roster) -> Result<(), Uncertified> {
        let Self { last, next } = self;
        let height = self.last.header.height;
        last.verify(before)?;
        let fault = if last.header.validators != next.hash() {
            "the roster is not the one that it hands over to"
        } else if (next.chain, next.term) != (before.chain, before.term.next())
            || height < before.since
            || next.since != height.next()
        {
            "its handover does not follow from the term before"
        } else if next.check().is_err() {
            "it hands over to a roster that is no consortium"
        // Only the holders can open records or issue keys, whatever a quorum of validators signs.
        } else if !next.sharing.continues(&before.sharing)
            || before.vocabulary.is_some_and(|pinned| next.vocabulary != Some(pinned))
        {
            "it hands over to a roster with other keys than the consortium's"
        } else if before.policy.projects.is_some() && next.policy.projects.is_none() {
            "it hands over to a roster that switches projects off"
        } else {
            return Ok(());
        };
        Err(Uncertified { height, fault })
    }
}

/// Terms, with the handovers that prove them.
#[derive(Debug, Clone)]
pub struct Lineage {
    terms: Terms,
    handovers: Vec<Handover>,
}

impl Lineage {
    /// Checks a list of handovers, from the first on.
    pub fn new(genesis: &Genesis, handovers: &[Handover]) -> Result<Self, Uncertified> {
        let mut lineage = Self::first(genesis);
        lineage.follow(handovers)?;
        Ok(lineage)
    }

    /// The founders' term alone.
    pub fn first(genesis: &Genesis) -> Self {
        Self { terms: Terms::first(genesis), handovers: Vec::new() }
    }

    /// Takes what is new in a list that starts with the first handover, and says whether anything
    /// was. Known terms are never replaced, whoever has signed the others. On an error, nothing changes.
    pub fn follow(&mut self, handovers: &[Handover]) -> Result<bool, Uncertified> {
        let mut both = self.handovers.iter().zip(handovers);
        if let Some((_, other)) = both.find(|(known, other)| known.next != other.next) {
            let fault = "it contradicts a handover that is known already";
            return Err(Uncertified { height: other.last.header.height, fault });
        }
        let new = handovers.get(self.handovers.len()..).unwrap_or_default();
        let mut terms = self.terms.clone();
        for handover in new {
            handover.verify(terms.current())?;
            terms = terms.then(handover.next.clone());
        }
        self.terms = terms;
        self.handovers.extend_from_slice(new);
        Ok(!new.is_empty())
    }

    /// The rosters.
    pub fn terms(&self) -> &Terms {
        &self.terms
    }

    /// The proofs, oldest first.
    pub fn handovers(&self) -> &[Handover] {
        &self.handovers
    }
}
