//! Decides whether failed work is tried again, and how.
//!
//! Work is retried in several [`Layer`]s, which run one inside the other. Each layer has a loop that
//! does the I/O and asks [`decide`] after a failure, and a failure on which it gives up passes to the
//! layer around it. Every repeat must be bounded, by the client's timeout, by a count that the layer
//! carries, or by something that has to advance first, such as the term, the epoch or the quota.

use std::time::Duration;

use tracedoor_ledger::Refusal;

use crate::{Error, Failure, Fault, NextStep};

/// The pauses before each repeat in a layer that counts pauses. A server may be fetching a segment
/// just now, an owner may be erasing a match, or a steward may be issuing credentials.
pub(crate) const PAUSES: [Duration; 3] =
    [Duration::from_millis(100), Duration::from_millis(500), Duration::from_secs(2)];

/// What was being done. The first four layers carry calls, from the innermost outwards, though not
/// every call passes through all four. Each of the rest is the loop of one step of a search, or of an
/// upload. `Readership` runs inside `Preflight`, and again whenever that credential is renewed.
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
    /// Checking that a search can succeed, in `Network::preflight`.
    Preflight { has_pauses_left: bool },
    /// Fetching a reader's credential for a project, in `Network::reader_file`.
    Readership { has_pauses_left: bool },
    /// Making a record and getting its keys, in `SearchContext::grant`.
    Record { has_attempts_left: bool, is_just_past_midnight: bool },
    /// Searching the storage servers with the keys, in `Network::find`.
    Find { has_pauses_left: bool, has_proofs: bool },
    /// Downloading documents from one storage server after another, in `Network::download`.
    Download,
    /// One pass over an upload, in `Owner::run_attempts`.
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
        /// A document or a collection that was asked for has just gone.
        some_found_nothing: bool,
    },
    /// No storage server that answered has all of some owner's segments.
    Incomplete,
    /// A posting or a title did not open, which a server or an owner may have caused.
    Unopened,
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
    /// The project has begun another epoch than that of the reader's credential.
    ProjectEpoch,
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
    /// Do it again with the credential for the project's next epoch.
    RenewReadership,
    /// Do it again, but only if a later term has begun.
    RepeatInNextTerm,
    /// Search again with proofs, which show who is to blame.
    RepeatWithProofs,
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
            Refused(Rule::ProjectEpoch) => RenewReadership,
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
        Layer::Preflight { has_pauses_left } => match cause {
            Unavailable { .. } | Incomplete if has_pauses_left => Wait,
            _ => GiveUp,
        },
        Layer::Readership { has_pauses_left } => match cause {
            NotYet if has_pauses_left => Wait,
            _ => GiveUp,
        },
        Layer::Record { has_attempts_left, is_just_past_midnight } => match cause {
            // The member has proved this with the other record's receipt. Each repeat uses up a
            // turn, so the quota bounds the repeats.
            Refused(Rule::SpentSerial) => TakeNextSerial,
            Refused(Rule::Turn) if is_just_past_midnight => WaitForMidnight,
            _ if !has_attempts_left => GiveUp,
            Refused(Rule::Turn) => Repeat,
            Refused(Rule::ProjectEpoch) => RenewReadership,
            Refused(Rule::Epoch) | Unavailable { some_in_later_epoch: true, .. } => RenewCredential,
            _ => GiveUp,
        },
        Layer::Find { has_pauses_left, has_proofs } => match cause {
            Unopened if !has_proofs => RepeatWithProofs,
            Incomplete | Unavailable { some_found_nothing: true, .. } if has_pauses_left => Wait,
            _ => GiveUp,
        },
        Layer::Download => match cause {
            Revoked => GiveUp,
            _ => AskAnother,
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
            Refusal::WrongProjectEpoch(_) => Rule::ProjectEpoch,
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
                let some_said = |failure: Failure| {
                    let fault = Fault::from(failure);
                    faults.0.iter().any(|(_, given)| *given == fault)
                };
                let has_ended = |(_, fault): &(_, Fault)| {
                    matches!(fault, Fault::Declined(Failure::CollectionEnded(_)))
                };
                Self::Unavailable {
                    some_in_later_epoch: some_said(Failure::OldEpoch),
                    some_found_nothing: some_said(Failure::NotFound)
                        || faults.0.iter().any(has_ended),
                }
            }
            Error::Blocked { next_step: NextStep::WaitForSteward, .. } => Self::NotYet,
            Error::Incomplete { .. } => Self::Incomplete,
            _ => Self::Other,
        }
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_ledger::Height;

    use super::{Decision::*, *};
    use crate::Faults;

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

    fn unavailable(failure: Failure) -> Cause {
        let faults = Faults(vec![(String::new(), failure.into())]);
        Cause::from(&Error::Unavailable { task: "", faults, next_step: NextStep::Retry })
    }

    #[test]
    fn each_step_of_a_search_has_its_decision() {
        let layers = [
            Layer::Preflight { has_pauses_left: true },
            Layer::Preflight { has_pauses_left: false },
            Layer::Find { has_pauses_left: true, has_proofs: true },
            Layer::Find { has_pauses_left: false, has_proofs: false },
        ];
        let incomplete = Error::Incomplete { owners: Vec::new(), faults: Faults::default() };
        let table = [
            (Cause::from(&incomplete), [Wait, GiveUp, Wait, GiveUp]),
            (unavailable(Failure::NotFound), [Wait, GiveUp, Wait, GiveUp]),
            (unavailable(Failure::Storage), [Wait, GiveUp, GiveUp, GiveUp]),
            (Cause::Unopened, [GiveUp, GiveUp, GiveUp, RepeatWithProofs]),
            (Cause::from(&Error::Revoked), [GiveUp; 4]),
            (Cause::from(&Error::Cancelled), [GiveUp; 4]),
        ];
        for (cause, expected) in table {
            assert_eq!(layers.map(|layer| decide(layer, cause)), expected, "{cause:?}");
        }
        let causes = [Cause::Revoked, Cause::Down, (&Fault::Dishonest("")).into()];
        let decisions = causes.map(|cause| decide(Layer::Download, cause));
        assert_eq!(decisions, [GiveUp, AskAnother, AskAnother]);
    }

    #[test]
    fn a_reader_renews_for_a_new_epoch_and_waits_only_for_a_steward_that_is_at_work() {
        let layers = [
            Layer::Request,
            Layer::Record { has_attempts_left: true, is_just_past_midnight: false },
            Layer::Readership { has_pauses_left: true },
            Layer::Readership { has_pauses_left: false },
        ];
        let blocked = |step| Cause::from(&Error::with_step("", step));
        let new_epoch = Refusal::WrongProjectEpoch(tracedoor_crypto::reg::Epoch::FIRST);
        let project = crate::ProjectId(tracedoor_crypto::Bytes::ZERO);
        let table = [
            (Cause::from(&new_epoch), [RenewReadership, RenewReadership, GiveUp, GiveUp]),
            (Cause::from(&Refusal::ProjectEnded), [GiveUp; 4]),
            (blocked(NextStep::WaitForSteward), [GiveUp, GiveUp, Wait, GiveUp]),
            (blocked(NextStep::ApplyToProject(project)), [GiveUp; 4]),
        ];
        for (cause, expected) in table {
            assert_eq!(layers.map(|layer| decide(layer, cause)), expected, "{cause:?}");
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
