//! Which programs can follow a ledger. Each release that adds kinds of entry has the next format.

use serde::{Deserialize, Serialize};

use crate::{Chain, Index, Kind};

/// The number that a program gives for what it can read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Format(pub u16);

impl Format {
    /// The first release's.
    pub const FIRST: Self = Self(1);
    /// It added amendments.
    pub const AMENDMENTS: Self = Self(2);
    /// It added clauses, cancellations and projects.
    pub const CLAUSES: Self = Self(3);
    /// This program's.
    pub const LATEST: Self = Self::CLAUSES;
}

impl Kind {
    /// The earliest format that has it.
    #[doc(hidden)]
    pub fn format(self) -> Format {
        if self >= Self::ExtendedProposal {
            Format::CLAUSES
        } else if self >= Self::Proposal {
            Format::AMENDMENTS
        } else {
            Format::FIRST
        }
    }
}

impl Chain {
    /// The earliest format that has every entry so far. A node needs it to go on.
    pub fn node_format(&self) -> Format {
        let used = Kind::ALL.iter().filter(|kind| self.summary().count(Index::Kind(**kind)) > 0);
        used.map(|kind| kind.format()).max().unwrap_or(Format::FIRST)
    }

    /// The earliest format that knows all that has taken effect. A client needs it to be served.
    pub fn client_format(&self) -> Format {
        if self.summary().count(Index::Enacted) > 0 {
            Format::CLAUSES
        } else if self.terms().all().len() > 1 {
            Format::AMENDMENTS
        } else {
            Format::FIRST
        }
    }
}
