//! Decides whether failed work is tried again, and how.
//!
//! Work is retried in several [`Layer`]s, which run one inside the other. Each layer has a loop that
//! does the I/O and asks [`decide`] after a failure, and a failure on which it gives up passes to the
//! layer around it. Every repeat must be bounded, by the client's timeout, by a count that the layer
//! carries, or by something that has to advance first, such as the term, the epoch or the quota.
//!
//! A few loops do not ask [`decide`]. In a search, those in `user/preflight.rs` and `user/find.rs`
//! start over after fixed pauses, and the one in `user/download.rs` tries each storage server once.

use tracedoor_ledger::Refusal;

use crate::{Error, Failure, Fault};

/// What was being done. The layers are listed from the innermost outwards, except that `Record`
/// and `Upload` are both outermost: one in a search, and the other in an upload.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Layer {
    /// Sending one request with its proof, in `Network::send`.
    Request,
    /// Calling one member until the timeout, in `Network::retry_call`.
    Call { was_repeated: bool },
    /// Asking the members for something that any of them can give, in a `Fanout`.
    Members,
    /// Work whose answers must all come from one term, in `Network::in_one_term`.
    Term,
    /// Making a record and getting its keys, in `SearchContext::grant`.
    Record { has_attempts_left: bool, is_just_past_midnight: bool },
    /// One pass over an upload, in `Owner::run_until_done`.
    Upload { has_restarts_left: bool },
}

/// What went wrong, as far as it bears on trying again.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Cause {
    /// The member is catching up, has restarted, or waits for a block.
    NotYet,
    /// The member has no room now, or waits for storage to move.
    Busy,
    /// The member cannot be reached, is silent, is stopping, or has no quorum.
    Down,
    /// A connection that had been made broke.
    Disconnected,
    WrongClock,
    /// The member does not have the role.
    NotServed,
    /// The member's shares are of another term.
    OtherTerm,
    /// The member is in a later epoch than the credential.
    OldEpoch,
    Revoked,
    /// Too few members did their part.
    Unavailable {
        some_in_later_epoch: bool,
    },
    Refused(Rule),
    /// Anything else, which a repeat would not change.
    Other,
}

/// The ledger's rule that refused an entry.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Rule {
    Signature,
    Sequence,
    Epoch,
    KeyPeriod,
    /// The record is for another day or quota than the validators'.
    Turn,
    /// The record's place in the quota has been used.
    SpentSerial,
    Other,
}

/// What to do next.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Decision {
    /// The failure stands.
    GiveUp,
    /// The failure stands, but the member may know of a later term: learn that from it.
    LearnTermsAndGiveUp,
    /// Do the same again, after a pause.
    Wait,
    /// Do the same again. It counts against the layer's limit.
    Repeat,
    /// Do it again with the next epoch's credential.
    RenewCredential,
    /// Do it again, but only if a later term has begun.
    RepeatInNextTerm,
    AskAnother,
    /// Ask another member, and the next term's members once there is no other.
    AskAnotherOrNextTerm,
    /// Ask another, unless more members have said the same than can lie at once.
    AskAnotherUnlessAgreed,
    /// Make the record again with another place in the quota.
    TakeNextSerial,
    /// Wait for the validators' day to begin. It does not count as an attempt.
    WaitForMidnight,
    /// Seal the segment again for the present key period, and smaller if need be.
    Reseal,
}

pub(crate) fn decide(layer: Layer, cause: Cause) -> Decision {
    use Cause::*;
    use Decision::*;
    match layer {
        Layer::Request => match cause {
            NotServed | OtherTerm => LearnTermsAndGiveUp,
            OldEpoch => RenewCredential,
            _ => GiveUp,
        },
        Layer::Call { was_repeated } => match cause {
            NotYet | Busy => Wait,
            // A kept connection may have been closed at the other end, or the member's clock set
            // since it greeted us.
            Disconnected | WrongClock if !was_repeated => Repeat,
            _ => GiveUp,
        },
        Layer::Members => match cause {
            Revoked => GiveUp,
            // One member's refusal may be a lie.
            Refused(_) => AskAnotherUnlessAgreed,
            // The member may have left, or have lost its role.
            Down | Disconnected | NotServed | Busy => AskAnotherOrNextTerm,
            _ => AskAnother,
        },
        Layer::Term => match cause {
            // The members may have changed. If the CA's role has just moved, even the former CA's own
            // node refuses the signature that it made a moment before.
            Unavailable { .. } | Refused(Rule::Signature) => RepeatInNextTerm,
            _ => GiveUp,
        },
        Layer::Record { has_attempts_left, is_just_past_midnight } => match cause {
            // The member has proved this with the other record's receipt. Each repeat uses up a
            // turn, so the quota bounds the repeats.
            Refused(Rule::SpentSerial) => TakeNextSerial,
            Refused(Rule::Turn) if is_just_past_midnight => WaitForMidnight,
            _ if !has_attempts_left => GiveUp,
            Refused(Rule::Turn) => Repeat,
            Refused(Rule::Epoch) | Unavailable { some_in_later_epoch: true } => RenewCredential,
            _ => GiveUp,
        },
        Layer::Upload { has_restarts_left } => match cause {
            // A copy of the home got in first, or all the servers that took the segment are leaving.
            Refused(Rule::Sequence | Rule::Signature) if has_restarts_left => Repeat,
            Refused(Rule::KeyPeriod) => Reseal,
            // The servers that it was sending to may have left.
            Unavailable { .. } => RepeatInNextTerm,
            _ => GiveUp,
        },
    }
}

impl From<&Refusal> for Cause {
    fn from(refusal: &Refusal) -> Self {
        Self::Refused(match refusal {
            Refusal::BadSignature => Rule::Signature,
            Refusal::Overtaken => Rule::Sequence,
            Refusal::WrongEpoch(_) => Rule::Epoch,
            Refusal::WrongPeriod => Rule::KeyPeriod,
            Refusal::WrongTurn => Rule::Turn,
            Refusal::SerialSpent(_) => Rule::SpentSerial,
            _ => Rule::Other,
        })
    }
}

impl From<&Fault> for Cause {
    fn from(fault: &Fault) -> Self {
        match fault {
            Fault::Unreachable(_) | Fault::Silent(_) => Self::Down,
            Fault::Broken(_) => Self::Disconnected,
            Fault::Revoked => Self::Revoked,
            Fault::Dishonest(_) | Fault::Newer => Self::Other,
            Fault::Declined(failure) => match failure {
                Failure::Behind(_) | Failure::Pending | Failure::Restarted => Self::NotYet,
                Failure::Busy | Failure::StorageMoving(_) => Self::Busy,
                Failure::Stopping | Failure::NoQuorum { .. } => Self::Down,
                Failure::Clock { .. } => Self::WrongClock,
                Failure::NotServed => Self::NotServed,
                Failure::OtherTerm => Self::OtherTerm,
                Failure::OldEpoch => Self::OldEpoch,
                Failure::Refused(refusal) => refusal.into(),
                _ => Self::Other,
            },
        }
    }
}

impl From<&Error> for Cause {
    fn from(error: &Error) -> Self {
        match error {
            Error::Refused { refusal, .. } => refusal.into(),
            Error::Revoked => Self::Revoked,
            Error::Unavailable { faults, .. } => {
                let mut causes = faults.0.iter().map(|(_, fault)| Self::from(fault));
                Self::Unavailable { some_in_later_epoch: causes.any(|it| it == Self::OldEpoch) }
            }
            _ => Self::Other,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tracedoor_ledger::Height;

    use super::{Decision::*, *};
    use crate::{Advice, Faults};

    #[test]
    fn each_members_fault_has_its_decision_at_each_layer() {
        let layers = [
            Layer::Request,
            Layer::Call { was_repeated: false },
            Layer::Call { was_repeated: true },
            Layer::Members,
        ];
        let gone = [GiveUp, GiveUp, GiveUp, AskAnotherOrNextTerm];
        let table: [(Fault, _); 17] = [
            (Failure::Behind(Height(1)).into(), [GiveUp, Wait, Wait, AskAnother]),
            (Failure::Pending.into(), [GiveUp, Wait, Wait, AskAnother]),
            (Failure::Restarted.into(), [GiveUp, Wait, Wait, AskAnother]),
            (Failure::Busy.into(), [GiveUp, Wait, Wait, AskAnotherOrNextTerm]),
            (Fault::Broken(String::new()), [GiveUp, Repeat, GiveUp, AskAnotherOrNextTerm]),
            (Failure::Clock { seconds_ahead: 99 }.into(), [GiveUp, Repeat, GiveUp, AskAnother]),
            (Fault::Unreachable(String::new()), gone),
            (Fault::Silent(Duration::ZERO), gone),
            (Failure::Stopping.into(), gone),
            (Failure::NoQuorum { reached: 1, needed: 3 }.into(), gone),
            (
                Failure::NotServed.into(),
                [LearnTermsAndGiveUp, GiveUp, GiveUp, AskAnotherOrNextTerm],
            ),
            (Failure::OtherTerm.into(), [LearnTermsAndGiveUp, GiveUp, GiveUp, AskAnother]),
            (Failure::OldEpoch.into(), [RenewCredential, GiveUp, GiveUp, AskAnother]),
            (Fault::Revoked, [GiveUp; 4]),
            (
                Failure::Refused(Refusal::Malformed).into(),
                [GiveUp, GiveUp, GiveUp, AskAnotherUnlessAgreed],
            ),
            (Fault::Dishonest(""), [GiveUp, GiveUp, GiveUp, AskAnother]),
            (Failure::Forbidden.into(), [GiveUp, GiveUp, GiveUp, AskAnother]),
        ];
        for (fault, expected) in table {
            assert_eq!(layers.map(|layer| decide(layer, (&fault).into())), expected, "{fault:?}");
        }
    }

    #[test]
    fn each_failed_task_has_its_decision_at_each_layer() {
        let layers = [
            Layer::Term,
            Layer::Record { has_attempts_left: true, is_just_past_midnight: false },
            Layer::Record { has_attempts_left: false, is_just_past_midnight: true },
            Layer::Upload { has_restarts_left: true },
            Layer::Upload { has_restarts_left: false },
        ];
        let refused = |refusal| Cause::from(&Error::Refused { task: "", refusal });
        let unavailable = |failure: Failure| {
            let faults = Faults(vec![(String::new(), failure.into())]);
            Cause::from(&Error::Unavailable { task: "", faults, advice: Advice::Retry })
        };
        let next_term = RepeatInNextTerm;
        let table = [
            (refused(Refusal::BadSignature), [next_term, GiveUp, GiveUp, Repeat, GiveUp]),
            (refused(Refusal::Overtaken), [GiveUp, GiveUp, GiveUp, Repeat, GiveUp]),
            (refused(Refusal::WrongPeriod), [GiveUp, GiveUp, GiveUp, Reseal, Reseal]),
            (refused(Refusal::WrongTurn), [GiveUp, Repeat, WaitForMidnight, GiveUp, GiveUp]),
            (Cause::Refused(Rule::Epoch), [GiveUp, RenewCredential, GiveUp, GiveUp, GiveUp]),
            (
                Cause::Refused(Rule::SpentSerial),
                [GiveUp, TakeNextSerial, TakeNextSerial, GiveUp, GiveUp],
            ),
            (refused(Refusal::Malformed), [GiveUp; 5]),
            (unavailable(Failure::Busy), [next_term, GiveUp, GiveUp, next_term, next_term]),
            (
                unavailable(Failure::OldEpoch),
                [next_term, RenewCredential, GiveUp, next_term, next_term],
            ),
            (Cause::from(&Error::Revoked), [GiveUp; 5]),
            (Cause::from(&Error::Cancelled), [GiveUp; 5]),
        ];
        for (cause, expected) in table {
            assert_eq!(layers.map(|layer| decide(layer, cause)), expected, "{cause:?}");
        }
    }
}
