//! Our types, in the traits that Malachite asks for. The engine orders block hashes; it never
//! holds a block.

use std::{fmt, sync::Arc, time::Duration};

use malachitebft_core_types::{
    self as core, NilOrVal, Round, SignedExtension, Timeout, TimeoutKind, VoteType,
};
use tracedoor_config::{MemberId, Roster};
use tracedoor_crypto::{
    Bytes,
    signature::{Signature, VerifyingKey},
};
use tracedoor_ledger::{self as ledger, BlockHash, Step};

use crate::message;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ctx;

impl core::Context for Ctx {
    type Address = Address;
    type Height = Height;
    type ProposalPart = NoParts;
    type Proposal = Proposal;
    type Validator = Validator;
    type ValidatorSet = Validators;
    type Timeouts = Timeouts;
    type Value = Value;
    type Vote = Vote;
    type Extension = ();
    type SigningScheme = Self;

    fn select_proposer<'a>(
        &self,
        set: &'a Validators,
        height: Height,
        round: Round,
    ) -> &'a Validator {
        &set.all[message::turn(set.all.len(), height.0, number(round))]
    }

    fn new_proposal(
        &self,
        height: Height,
        round: Round,
        value: Value,
        pol_round: Round,
        address: Address,
    ) -> Proposal {
        Proposal { height, round, value, pol_round, address }
    }

    fn new_prevote(
        &self,
        height: Height,
        round: Round,
        block: NilOrVal<BlockHash>,
        address: Address,
    ) -> Vote {
        Vote { step: Step::Prevote, height, round, block, address }
    }

    fn new_precommit(
        &self,
        height: Height,
        round: Round,
        block: NilOrVal<BlockHash>,
        address: Address,
    ) -> Vote {
        Vote { step: Step::Precommit, height, round, block, address }
    }
}

/// Nothing is signed or timed before a height's first round.
pub(crate) fn number(round: Round) -> u32 {
    round.as_u32().unwrap_or(0)
}

impl core::SigningScheme for Ctx {
    type DecodingError = std::array::TryFromSliceError;
    type Signature = Signature;
    type PublicKey = VerifyingKey;
    type PrivateKey = ();

    fn decode_signature(bytes: &[u8]) -> Result<Signature, Self::DecodingError> {
        Ok(Signature(Bytes(bytes.try_into()?)))
    }

    fn encode_signature(signature: &Signature) -> Vec<u8> {
        signature.as_ref().into()
    }

    fn decode_public_key(bytes: &[u8]) -> Result<VerifyingKey, Self::DecodingError> {
        Ok(VerifyingKey(Bytes(bytes.try_into()?)))
    }

    fn encode_public_key(key: &VerifyingKey) -> Vec<u8> {
        key.as_ref().into()
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Height(pub(crate) ledger::Height);

impl fmt::Display for Height {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl core::Height for Height {
    const ZERO: Self = Self(ledger::Height(0));
    const INITIAL: Self = Self(ledger::Height(1));

    fn increment_by(&self, n: u64) -> Self {
        Self(ledger::Height(self.0.0.saturating_add(n)))
    }

    fn decrement_by(&self, n: u64) -> Option<Self> {
        self.0.0.checked_sub(n).map(ledger::Height).map(Self)
    }

    fn as_u64(&self) -> u64 {
        self.0.0
    }
}

/// A member. The engine signs at a height only if it finds its own address among the validators,
/// so that address is marked, and [`Validators::silent`] hides it from that one question. The
/// member's signatures in certificates still count.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Address {
    pub(crate) member: MemberId,
    own: bool,
}

impl Address {
    pub(crate) fn own(member: MemberId) -> Self {
        Self { member, own: true }
    }
}

impl From<MemberId> for Address {
    fn from(member: MemberId) -> Self {
        Self { member, own: false }
    }
}

impl PartialEq for Address {
    fn eq(&self, other: &Self) -> bool {
        self.member == other.member
    }
}

impl Eq for Address {}

impl PartialOrd for Address {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Address {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.member.cmp(&other.member)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "member {}", self.member.0)
    }
}

impl core::Address for Address {}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Validator(Address, VerifyingKey);

impl core::Validator<Ctx> for Validator {
    fn address(&self) -> &Address {
        &self.0
    }

    fn public_key(&self) -> &VerifyingKey {
        &self.1
    }

    fn voting_power(&self) -> u64 {
        1
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Validators {
    all: Arc<[Validator]>,
    /// This node follows the height, and signs nothing.
    silent: bool,
}

impl Validators {
    pub(crate) fn new(roster: &Roster, silent: bool) -> Self {
        let all = roster.members().map(|(id, member)| Validator(id.into(), member.key));
        Self { all: all.collect(), silent }
    }
}

impl core::ValidatorSet<Ctx> for Validators {
    fn count(&self) -> usize {
        self.all.len()
    }

    fn total_voting_power(&self) -> u64 {
        self.all.len() as u64
    }

    fn get_by_address(&self, address: &Address) -> Option<&Validator> {
        let rank = self.all.binary_search_by_key(address, |validator| validator.0).ok()?;
        self.all.get(rank).filter(|_| !(self.silent && address.own))
    }

    fn get_by_index(&self, index: usize) -> Option<&Validator> {
        self.all.get(index)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Timeouts {
    /// A bit for each of the first rounds whose proposer was away when the height began.
    pub(crate) hopeless: u64,
}

impl core::Timeouts<Ctx> for Timeouts {
    fn duration_for(&self, timeout: Timeout) -> Duration {
        let round = number(timeout.round);
        let hopeless = self.hopeless.checked_shr(round).is_some_and(|bits| bits & 1 == 1);
        let (first, growth) = match timeout.kind {
            TimeoutKind::Propose | TimeoutKind::Precommit if hopeless => (20, 0),
            TimeoutKind::Propose => (1000, 500),
            TimeoutKind::Prevote | TimeoutKind::Precommit => (250, 250),
            TimeoutKind::Rebroadcast => (1000, 0),
            TimeoutKind::FinalizeHeight(duration) => return duration,
        };
        Duration::from_millis((first + growth * u64::from(round)).min(10_000))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Value(pub(crate) BlockHash);

impl core::Value for Value {
    type Id = BlockHash;

    fn id(&self) -> BlockHash {
        self.0
    }
}

/// A block travels whole, beside its proposal.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct NoParts;

impl core::ProposalPart<Ctx> for NoParts {
    fn is_first(&self) -> bool {
        true
    }

    fn is_last(&self) -> bool {
        true
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Proposal {
    pub(super) height: Height,
    pub(super) round: Round,
    pub(super) value: Value,
    pub(super) pol_round: Round,
    pub(super) address: Address,
}

impl core::Proposal<Ctx> for Proposal {
    fn height(&self) -> Height {
        self.height
    }

    fn round(&self) -> Round {
        self.round
    }

    fn value(&self) -> &Value {
        &self.value
    }

    fn take_value(self) -> Value {
        self.value
    }

    fn pol_round(&self) -> Round {
        self.pol_round
    }

    fn validator_address(&self) -> &Address {
        &self.address
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Vote {
    pub(super) step: Step,
    pub(super) height: Height,
    pub(super) round: Round,
    pub(super) block: NilOrVal<BlockHash>,
    pub(super) address: Address,
}

impl core::Vote<Ctx> for Vote {
    fn height(&self) -> Height {
        self.height
    }

    fn round(&self) -> Round {
        self.round
    }

    fn value(&self) -> &NilOrVal<BlockHash> {
        &self.block
    }

    fn take_value(self) -> NilOrVal<BlockHash> {
        self.block
    }

    fn vote_type(&self) -> VoteType {
        match self.step {
            Step::Prevote => VoteType::Prevote,
            Step::Precommit => VoteType::Precommit,
        }
    }

    fn validator_address(&self) -> &Address {
        &self.address
    }

    fn extension(&self) -> Option<&SignedExtension<Ctx>> {
        None
    }

    fn take_extension(&mut self) -> Option<SignedExtension<Ctx>> {
        None
    }

    fn extend(self, _: SignedExtension<Ctx>) -> Self {
        self
    }
}
