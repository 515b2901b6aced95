//! Between the engine's messages and the forms that we send and store.

use malachitebft_app_channel::app::{
    consensus::{Input, ProposedValue},
    engine::network::NetworkEvent,
    types::PeerId,
};
use malachitebft_core_types::{
    self as core, NilOrVal, PolkaCertificate, PolkaSignature, Round, RoundCertificate,
    RoundCertificateType, RoundSignature, SignedMessage, Timeout, TimeoutKind, Validity,
    ValueOrigin, Vote as _,
};
use tracedoor_config::Roster;
use tracedoor_ledger::{self as ledger, BlockHash, Step};

use super::context::{Ctx, Height, Proposal, Value, Vote, number};
use crate::{
    guard::Record,
    message::{self, Shows, SignedProposal, SignedVote, Tally},
};

impl Vote {
    pub(super) fn plain(&self) -> ledger::Vote {
        let block = self.block.map(Some).value_or_default();
        ledger::Vote { step: self.step, height: self.height.0, round: number(self.round), block }
    }
}

impl Proposal {
    pub(super) fn plain(&self) -> message::Proposal {
        message::Proposal {
            height: self.height.0,
            round: number(self.round),
            prevoted_in: self.pol_round.as_u32(),
            block: self.value.0,
        }
    }
}

impl From<core::SignedVote<Ctx>> for SignedVote {
    fn from(SignedMessage { message, signature }: core::SignedVote<Ctx>) -> Self {
        Self { member: message.address.member, vote: message.plain(), signature }
    }
}

impl From<core::SignedProposal<Ctx>> for SignedProposal {
    fn from(SignedMessage { message, signature }: core::SignedProposal<Ctx>) -> Self {
        Self { proposal: message.plain(), signature }
    }
}

impl From<PolkaCertificate<Ctx>> for Tally {
    fn from(polka: PolkaCertificate<Ctx>) -> Self {
        let shows = Shows::Prevoted(polka.value_id);
        let votes = polka.votes(&Ctx).map(Into::into);
        Self { height: polka.height.0, round: number(polka.round), shows, votes: votes.collect() }
    }
}

impl From<RoundCertificate<Ctx>> for Tally {
    fn from(round: RoundCertificate<Ctx>) -> Self {
        let shows = match round.cert_type {
            RoundCertificateType::Skip => Shows::Reached,
            RoundCertificateType::Precommit => Shows::Ended,
        };
        let votes = round.votes(&Ctx).map(Into::into).collect();
        Self { height: round.height.0, round: number(round.round), shows, votes }
    }
}

pub(super) fn vote(SignedVote { member, vote, signature }: SignedVote) -> core::SignedVote<Ctx> {
    let vote = Vote {
        step: vote.step,
        height: Height(vote.height),
        round: Round::new(vote.round),
        block: vote.block.map_or(NilOrVal::Nil, NilOrVal::Val),
        address: member.into(),
    };
    SignedMessage::new(vote, signature)
}

pub(super) fn proposal(roster: &Roster, signed: SignedProposal) -> core::SignedProposal<Ctx> {
    let SignedProposal { proposal, signature } = signed;
    let proposal = Proposal {
        height: Height(proposal.height),
        round: Round::new(proposal.round),
        value: Value(proposal.block),
        pol_round: proposal.prevoted_in.into(),
        address: proposal.proposer(roster).into(),
    };
    SignedMessage::new(proposal, signature)
}

fn polka(tally: &Tally, value_id: BlockHash) -> PolkaCertificate<Ctx> {
    let signatures = tally.votes.iter().map(|v| PolkaSignature::new(v.member.into(), v.signature));
    let height = Height(tally.height);
    let round = Round::new(tally.round);
    PolkaCertificate { height, round, value_id, polka_signatures: signatures.collect() }
}

pub(super) fn tally(from: PeerId, tally: Tally) -> NetworkEvent<Ctx> {
    let cert_type = match tally.shows {
        Shows::Prevoted(block) => {
            return NetworkEvent::PolkaCertificate(from, polka(&tally, block));
        }
        Shows::Reached => RoundCertificateType::Skip,
        Shows::Ended => RoundCertificateType::Precommit,
    };
    let signatures = tally.votes.into_iter().map(vote).map(|signed| {
        RoundSignature::new(signed.vote_type(), signed.block, signed.address, signed.signature)
    });
    let height = Height(tally.height);
    let round = Round::new(tally.round);
    let round_signatures = signatures.collect();
    let certificate = RoundCertificate { height, round, cert_type, round_signatures };
    NetworkEvent::RoundCertificate(from, certificate)
}

pub(crate) fn verdict(
    roster: &Roster,
    (height, round): (ledger::Height, u32),
    block: BlockHash,
    valid: bool,
) -> ProposedValue<Ctx> {
    ProposedValue {
        height: Height(height),
        round: Round::new(round),
        valid_round: Round::Nil,
        proposer: message::proposer(&roster.seats, height, round).into(),
        value: Value(block),
        validity: Validity::from_bool(valid),
    }
}

/// `None` for the inputs that the engine does not log.
pub(super) fn record(input: Input<Ctx>) -> Option<Record> {
    Some(match input {
        Input::Vote(signed) => Record::Vote(signed.into()),
        Input::Proposal(signed) => Record::Proposal(signed.into()),
        Input::PolkaCertificate(polka) => Record::Tally(polka.into()),
        Input::ProposedValue(ProposedValue { round, value, validity, .. }, _) => {
            Record::Verdict { round: number(round), block: value.0, valid: validity.is_valid() }
        }
        Input::TimeoutElapsed(Timeout { kind, round }) => {
            let step = match kind {
                TimeoutKind::Propose => None,
                TimeoutKind::Prevote => Some(Step::Prevote),
                TimeoutKind::Precommit => Some(Step::Precommit),
                _ => return None,
            };
            Record::Timeout { round: number(round), step }
        }
        _ => return None,
    })
}

pub(super) fn input(
    roster: &Roster,
    height: ledger::Height,
    record: &Record,
) -> Option<Input<Ctx>> {
    Some(match *record {
        Record::Vote(signed) => Input::Vote(vote(signed)),
        Record::Proposal(signed) => Input::Proposal(proposal(roster, signed)),
        Record::Tally(ref tally @ Tally { shows: Shows::Prevoted(block), .. }) => {
            Input::PolkaCertificate(polka(tally, block))
        }
        Record::Verdict { round, block, valid } => {
            let verdict = verdict(roster, (height, round), block, valid);
            Input::ProposedValue(verdict, ValueOrigin::Consensus)
        }
        Record::Timeout { round, step } => {
            let kind = step.map_or(TimeoutKind::Propose, |step| match step {
                Step::Prevote => TimeoutKind::Prevote,
                Step::Precommit => TimeoutKind::Precommit,
            });
            Input::TimeoutElapsed(Timeout::new(Round::new(round), kind))
        }
        Record::Tally(_) | Record::Block(_) => return None,
    })
}
