//! Every roster so far, and which of them certifies which block.

use std::sync::Arc;

use tracedoor_crypto::{hash::Digest, identifier};

use crate::{Certificate, Genesis, Header, Height, Member, MemberId, Roster, Term, Uncertified};

identifier! {
    /// The hash of a term's roster.
    TermHash, 32
}

/// The rosters from the founders' on. It is cheap to clone.
#[derive(Debug, Clone)]
pub struct Terms {
    /// By term. It is never empty.
    rosters: Arc<[Arc<Roster>]>,
    /// The hash of the last.
    latest: Digest,
}

impl Terms {
    /// The founders' term alone.
    pub fn first(genesis: &Genesis) -> Self {
        Self { rosters: [genesis.roster().clone()].into(), latest: genesis.roster().hash() }
    }

    /// These terms and one more. The caller vouches that it follows them.
    #[must_use]
    #[doc(hidden)]
    pub fn then(&self, next: Roster) -> Self {
        let latest = next.hash();
        Self { rosters: self.rosters.iter().cloned().chain([next.into()]).collect(), latest }
    }

    /// The latest term.
    pub fn term(&self) -> Term {
        self.current().term
    }

    /// The hash of its roster. If a member has the same, no former members have made it up.
    pub fn hash(&self) -> TermHash {
        TermHash(self.latest)
    }

    /// The name of a member of any term.
    pub fn name(&self, id: MemberId) -> String {
        self.member(id).map_or_else(|| self.current().name(id), |member| member.name.to_string())
    }
}

#[doc(hidden)]
impl Terms {
    /// The latest roster.
    pub fn current(&self) -> &Arc<Roster> {
        &self.rosters[self.rosters.len() - 1]
    }

    /// Every roster, oldest first.
    pub fn all(&self) -> &[Arc<Roster>] {
        &self.rosters
    }

    /// One term's roster.
    pub fn get(&self, term: Term) -> Option<&Arc<Roster>> {
        self.rosters.get(term.0 as usize)
    }

    /// The roster that certifies a block, as far as these terms say.
    pub fn at(&self, height: Height) -> &Arc<Roster> {
        let begun = self.rosters.partition_point(|roster| roster.since <= height);
        &self.rosters[begun.saturating_sub(1)]
    }

    /// A member of any term, with the roles that it had last.
    pub fn member(&self, id: MemberId) -> Option<&Member> {
        self.rosters.iter().rev().find_map(|roster| roster.member(id))
    }

    /// Whether a header speaks of a later roster than these. It takes handovers to judge it.
    pub fn is_outrun_by(&self, header: &Header) -> bool {
        header.height >= self.current().since && header.validators != self.latest
    }

    /// Checks that a header is certified by the members of its own term, and by no earlier ones.
    pub fn verify(&self, header: &Header, certificate: &Certificate) -> Result<(), Uncertified> {
        certificate.verify(self.at(header.height), header)?;
        // A quorum of these members may be none of the later roster, whose thresholds are unknown too.
        let fault = "it speaks of a later term, whose handover is missing";
        if self.is_outrun_by(header) {
            return Err(Uncertified { height: header.height, fault });
        }
        Ok(())
    }

    /// Whether some amendment has written this segment off.
    pub fn is_written_off(&self, segment: &Digest) -> bool {
        self.rosters.iter().any(|roster| roster.written_off.contains(segment))
    }
}
