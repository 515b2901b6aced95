//! How far amendments have come, and the calls about them that format 3 adds. A node of format 2
//! answers each of those calls with `NotServed`.

use std::fmt;

use serde::{Deserialize, Serialize};
use tracedoor_config::MemberName;
use tracedoor_crypto::reg::IssuedCredential;
use tracedoor_ledger::{
    Format,
    entry::{AmendmentId, NewEpoch, SegmentId, Signed},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Proposed,
    Agreed,
    Effective,
    Lapsed,
    Cancelled,
}

impl State {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Proposed => "proposed",
            Self::Agreed => "agreed",
            Self::Effective => "effective",
            Self::Lapsed => "lapsed",
            Self::Cancelled => "cancelled",
        }
    }

    pub fn is_open(self) -> bool {
        matches!(self, Self::Proposed | Self::Agreed)
    }
}

/// How far an amendment has come, by one node's account.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Standing {
    pub amendment: AmendmentId,
    pub state: State,
    /// Its author first.
    pub approvers: Vec<MemberName>,
    /// Those whose next step would bring it nearer.
    pub waiting_for: Vec<MemberName>,
    /// Those that a next storage server lacks, and that no present one that answers has. It lists
    /// as many as one amendment can write off.
    pub segments: Vec<SegmentId>,
    /// Those who have voted to cancel it.
    pub cancellers: Vec<MemberName>,
}

/// [`super::Amendments`], with the votes to cancel each.
#[derive(Clone, Serialize, Deserialize)]
pub struct Standings;

/// A [`Standing`] as format 2 sends it.
#[derive(Clone, Serialize, Deserialize)]
pub struct EarlierStanding {
    amendment: AmendmentId,
    state: State,
    approvers: Vec<MemberName>,
    waiting_for: Vec<MemberName>,
    segments: Vec<SegmentId>,
}

impl From<Standing> for EarlierStanding {
    fn from(Standing { amendment, state, approvers, waiting_for, segments, .. }: Standing) -> Self {
        // Both have ended without effect, and format 2 has only the one word.
        let state = if state == State::Cancelled { State::Lapsed } else { state };
        Self { amendment, state, approvers, waiting_for, segments }
    }
}

impl From<EarlierStanding> for Standing {
    fn from(earlier: EarlierStanding) -> Self {
        let EarlierStanding { amendment, state, approvers, waiting_for, segments } = earlier;
        Self { amendment, state, approvers, waiting_for, segments, cancellers: Vec::new() }
    }
}

/// Asks which formats a node's program knows, and its ledger uses.
#[derive(Clone, Serialize, Deserialize)]
pub struct AskFormats;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Formats {
    /// The latest that its program knows.
    pub program: Format,
    /// The earliest that has every entry on its ledger.
    pub ledger: Format,
}

/// Asks whether uploads wait for an amendment.
#[derive(Clone, Serialize, Deserialize)]
pub struct AskStorageMove;

/// An agreed amendment under which no present storage server stays. The ledger takes no segment
/// until that has taken effect or ended.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StorageMove {
    pub amendment: AmendmentId,
    pub waiting_for: Vec<MemberName>,
}

impl fmt::Display for StorageMove {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { amendment, waiting_for } = self;
        let names = Vec::from_iter(waiting_for.iter().map(MemberName::to_string)).join(", ");
        write!(
            f,
            "amendment {amendment:.16} is moving storage to other servers, and waits for {names}. \
             Their nodes must run until `tracedoor amend wait {amendment:.16}` returns, or else the \
             members end it with `tracedoor amend cancel {amendment:.16} --reason TEXT`"
        )
    }
}

/// The next CA gives a member its first epoch, for that member to submit after the handover. The
/// credentials come in order, in as many calls as it takes.
#[derive(Clone, Serialize, Deserialize)]
pub struct HoldEpoch {
    pub amendment: AmendmentId,
    pub epoch: Signed<NewEpoch>,
    /// How many credentials came before these.
    pub offset: u64,
    pub credentials: Vec<IssuedCredential>,
}

impl HoldEpoch {
    /// So many fit in a request.
    pub const CREDENTIALS: usize = 2048;
}
