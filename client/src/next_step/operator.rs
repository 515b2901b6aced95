//! What a node's operator is to do, as a value and in words.
//!
//! Only the command does this work, so every front has the same words. The names in JSON are stable.

use std::{fmt, path::PathBuf};

use serde::{Deserialize, Serialize};

use crate::{Term, Timestamp};

/// A step for a node's operator, from [`Status::diagnoses`](crate::Status::diagnoses) or from an error.
/// Unless it names members, it is for the node that the diagnosis or the error is about.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "action", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum OperatorStep {
    /// Do nothing, since it mends itself.
    Wait,
    /// Start the node, or check its address if it runs.
    StartNode,
    /// Get other members' nodes to work again.
    #[non_exhaustive]
    BringBack {
        /// Their names.
        members: Vec<String>,
    },
    /// Check the node's peer port, and its links.
    #[non_exhaustive]
    CheckLinks {
        /// The members that it does not reach.
        members: Vec<String>,
    },
    /// Set the clock that is wrong.
    SetClock,
    /// Make room on the disk, and start the node if it has stopped.
    MakeRoom,
    /// Free the node's port, or choose another.
    FreePort,
    /// Correct or put back a file, and start the node.
    CorrectFile {
        /// The file.
        path: PathBuf,
    },
    /// Read the cause in the node's log.
    SeeLog,
    /// Install the release that the other members run.
    Upgrade,
    /// Make sure that only one node has the member's key, and start that one.
    StopTwin,
    /// Stop the node, and run `node check`.
    CheckNode,
    /// Stop the node, move `data/ledger` away, and start it.
    RefetchLedger,
    /// Stop the node, and import the latest export of the ledger.
    ImportLedger,
    /// If it lasts for half a minute: stop every member's node, move each `signed/` away, and start them all.
    RestartWithoutVotes,
    /// Make a backup.
    BackUp,
    /// Stop the node, move its home away, and restore a backup.
    #[non_exhaustive]
    Restore {
        /// The earliest term whose backups will do.
        term: Term,
        /// Whether to put `data/segments` back, since it may hold the only copy of a segment.
        keep_segments: bool,
    },
    /// Restore likewise, or have the members deal new shares.
    #[non_exhaustive]
    RestoreOrRefresh {
        /// The earliest term whose backups will do.
        term: Term,
        /// Whether to put `data/segments` back after a restore.
        keep_segments: bool,
        /// The members that a refresh would wait for.
        down: Vec<String>,
    },
    /// Check `[s3]` in `node.toml`, the key that it names, and the object store itself.
    CheckStore,
    /// Check `[s3]` and `data/segments`. Only if both are right, run `node confirm-storage`.
    CheckStoreOrConfirm,
    /// Check `[s3]`. Once the node has every segment, empty its former store and confirm that.
    ClearFormerStore,
    /// Put a copy of the segment back, or else have it voided or written off.
    PutBackOrVoid,
    /// Import a later export, or have the owner erase the documents again.
    ImportOrEraseAgain,
    /// Import a later export, or delete the unlisted segments once their owners have uploaded again.
    ImportOrDeleteUnlisted,
    /// Have the owner of a void segment recover its documents.
    #[non_exhaustive]
    RecoverVoided {
        /// When the copy is deleted.
        until: Timestamp,
    },
    /// Ask members to approve the amendment.
    #[non_exhaustive]
    Approve {
        /// Those who have not.
        members: Vec<String>,
    },
    /// Have the members that an amendment waits for run their nodes and approve it. If it still cannot
    /// finish, propose another or cancel it.
    #[non_exhaustive]
    UnblockAmendment {
        /// Their names.
        members: Vec<String>,
    },
    /// Bring back a server that has the segments which an amendment waits for, or write them off.
    BringBackOrWriteOff,
    /// Propose the amendment again, if it is still wanted.
    ProposeAgain,
}

impl fmt::Display for OperatorStep {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let restore = |term: &Term, keep_segments: &bool| {
            let keeping = if *keep_segments { " and put its data/segments back" } else { "" };
            format!("restore a backup of it from term {term} or later{keeping}")
        };
        let words = match self {
            Self::Wait => "wait",
            Self::StartNode => "start its node, or check its address",
            Self::BringBack { members } => return write!(f, "bring back {}", members.join(", ")),
            Self::CheckLinks { members } => {
                return write!(f, "check its peer port, and its links to {}", members.join(", "));
            }
            Self::SetClock => "set the clock that is wrong",
            Self::MakeRoom => "make room",
            Self::FreePort => "free the port, or choose another in node.toml",
            Self::CorrectFile { path } => return write!(f, "correct {}", path.display()),
            Self::SeeLog => "see its log",
            Self::Upgrade => "upgrade tracedoor",
            Self::StopTwin => "its operator must make sure that only one node has its key",
            Self::CheckNode => "stop the node, and run `tracedoor node check`",
            Self::RefetchLedger => "stop the node, move data/ledger away, and start it",
            Self::ImportLedger => {
                "stop the node, and run `tracedoor ledger import` with the latest export"
            }
            Self::RestartWithoutVotes => {
                "if this lasts for half a minute, stop every member's node, move signed/ away in each \
                 home once all have stopped, and start them all"
            }
            Self::BackUp => "run `tracedoor node backup` there",
            Self::Restore { term, keep_segments } => {
                return f.write_str(&restore(term, keep_segments));
            }
            Self::RestoreOrRefresh { term, keep_segments, down } => {
                write!(f, "{}, or ", restore(term, keep_segments))?;
                if !down.is_empty() {
                    write!(f, "bring back {} and then ", down.join(", "))?;
                }
                "run `tracedoor amend propose --refresh`"
            }
            Self::CheckStore => "check [s3] in node.toml, and the object store",
            Self::CheckStoreOrConfirm => {
                "check [s3] and data/segments, and if both are right, stop the node and run \
                 `tracedoor node confirm-storage`"
            }
            Self::ClearFormerStore => {
                "if [s3] is right now and the node has every segment, delete the objects there, and \
                 run `tracedoor node confirm-storage` while the node is stopped"
            }
            Self::PutBackOrVoid => {
                "put a copy into data/segments and restart the node, or have the owner run \
                 `tracedoor void` and upload again. If the owner cannot, run \
                 `tracedoor amend propose --write-off` with the id in that node's log"
            }
            Self::ImportOrEraseAgain => {
                "import a later export, or have the owner erase those documents again"
            }
            Self::ImportOrDeleteUnlisted => {
                "import a later export of the ledger, or have the owner upload again, then delete \
                 what that node's log names, and restart it"
            }
            Self::RecoverVoided { until } => {
                return write!(
                    f,
                    "to get those documents back, their owner must run `tracedoor recover` before {until}"
                );
            }
            Self::Approve { members } => {
                return write!(f, "ask {} to run `tracedoor amend approve`", members.join(", "));
            }
            Self::UnblockAmendment { .. } => {
                "their nodes must run, and a holder deals only after `tracedoor amend approve`. If it \
                 cannot finish, propose another in its place, or have the members run \
                 `tracedoor amend cancel`"
            }
            Self::BringBackOrWriteOff => {
                "bring back one that does, or propose it again with `tracedoor amend propose --write-off`"
            }
            Self::ProposeAgain => "propose it again, if it is still wanted",
        };
        f.write_str(words)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_step_is_an_object_with_its_action_and_its_details() {
        let restore = OperatorStep::Restore { term: Term(3), keep_segments: true };
        assert_eq!(
            json!([OperatorStep::BackUp, restore]),
            json!([{"action": "back-up"}, {"action": "restore", "term": 3, "keep_segments": true}])
        );
    }
}
