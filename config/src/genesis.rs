//! The genesis: who the founders are, what each does at first, and the consortium's public keys.

use std::{path::Path, sync::Arc};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    format::{self, Version},
    hash::{Digest, Hasher, Label},
    reg::{Epoch, EpochKey},
    setup::{ChainId, Params, System},
    signature::{Message, Signature},
    trapdoor::paillier::PaillierPublicKey,
};

use crate::{Error, Height, Member, MemberId, Role, Roster, Seat, Term, files};

/// How TGCs issue keys.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Issuance {
    /// Extraction on the blinded keyword.
    OneRound,
    /// The paper's two-party protocol, under each TGC's own Paillier key.
    Paillier,
}

/// What the members sign. Its hash is the chain id.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Charter {
    pub(crate) members: Vec<Member>,
    pub(crate) issuance: Issuance,
    /// One for each TGC under Paillier issuance, and otherwise none.
    pub(crate) paillier_keys: Vec<PaillierPublicKey>,
    pub(crate) params: Params,
    pub(crate) ca_key: EpochKey,
    /// The hash of the ceremony's messages.
    pub(crate) transcript: Digest,
}

impl Charter {
    pub(crate) fn chain(&self) -> ChainId {
        ChainId(Hasher::new(Label::ChainId).encoded(self).finish())
    }

    fn roster(&self, chain: ChainId) -> Roster {
        let mut paillier_keys = self.paillier_keys.iter().cloned();
        let seat = |(id, member): (MemberId, &Member)| {
            let paillier =
                member.roles.contains(&Role::Tgc).then(|| paillier_keys.next()).flatten();
            Seat { id, member: member.clone(), endpoints: None, paillier }
        };
        Roster {
            chain,
            term: Term::FIRST,
            amendment: None,
            policy: <_>::default(),
            since: Height(1),
            seats: MemberId::all().zip(&self.members).map(seat).collect(),
            sharing: self.params.sharing(),
            vocabulary: None,
            written_off: Vec::new(),
        }
    }
}

pub(crate) fn endorsement(chain: ChainId) -> Message {
    Message::new(Label::GenesisSignature, chain, &())
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Signed {
    pub(crate) version: Version<format::Genesis>,
    pub(crate) chain_id: ChainId,
    pub(crate) charter: Charter,
    pub(crate) signatures: Vec<Signature>,
}

/// A genesis that every one of its members has signed.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(try_from = "Signed", into = "Signed")]
pub struct Genesis {
    signed: Signed,
    system: System,
    roster: Arc<Roster>,
}

impl From<Genesis> for Signed {
    fn from(genesis: Genesis) -> Self {
        genesis.signed
    }
}

impl TryFrom<Signed> for Genesis {
    type Error = String;

    fn try_from(signed: Signed) -> Result<Self, String> {
        let Signed { chain_id, charter, signatures, .. } = &signed;
        let Charter { members, params, .. } = charter;
        if *chain_id != charter.chain() {
            return Err(
                "it was changed after it was made: its content is not its chain id's".into()
            );
        }
        let roster = charter.roster(*chain_id);
        roster.check()?;
        let paillier_keys = match charter.issuance {
            Issuance::OneRound => 0,
            Issuance::Paillier => roster.with_role(Role::Tgc).len(),
        };
        if charter.paillier_keys.len() != paillier_keys || charter.ca_key.epoch() != Epoch::FIRST {
            return Err("its keys do not fit its members' roles".into());
        }
        if signatures.len() != members.len() {
            return Err("it needs one signature from each member".into());
        }
        for (member, signature) in members.iter().zip(signatures) {
            let signed = member.key.verify(&endorsement(*chain_id), signature);
            signed.map_err(|_| format!("{} has not signed it", member.name))?;
        }
        Ok(Self { system: System::new(*chain_id, params.clone()), roster: roster.into(), signed })
    }
}

impl Genesis {
    /// Reads and checks a genesis file.
    pub fn read(path: &Path) -> Result<Self, Error> {
        files::read_json(path, "a genesis file", files::SMALL)
    }

    /// The chain id.
    pub fn chain(&self) -> ChainId {
        self.system.chain()
    }

    /// The public parameters.
    #[doc(hidden)]
    pub fn system(&self) -> &System {
        &self.system
    }

    /// The CA's key for the first epoch.
    #[doc(hidden)]
    pub fn first_epoch_key(&self) -> &EpochKey {
        &self.signed.charter.ca_key
    }

    /// How keys are issued.
    #[doc(hidden)]
    pub fn issuance(&self) -> &Issuance {
        &self.signed.charter.issuance
    }

    /// The founders, as the roster of the first term.
    #[doc(hidden)]
    pub fn roster(&self) -> &Arc<Roster> {
        &self.roster
    }

    /// How many founders there are.
    pub fn size(&self) -> usize {
        self.roster.size()
    }

    /// A founder's name, for messages.
    pub fn name(&self, id: MemberId) -> String {
        self.roster.name(id)
    }

    /// The first CA.
    pub fn ca(&self) -> MemberId {
        self.roster.ca()
    }

    /// Whether a founder began with a role.
    pub fn has_role(&self, id: MemberId, role: Role) -> bool {
        self.roster.has_role(id, role)
    }

    /// The founders that began with a role, in order.
    pub fn with_role(&self, role: Role) -> Vec<MemberId> {
        self.roster.with_role(role)
    }

    /// How many of them it took to do its job.
    pub fn threshold(&self, role: Role) -> usize {
        self.roster.threshold(role)
    }

    /// How many founders it takes to commit: more than two thirds.
    pub fn quorum(&self) -> usize {
        self.roster.quorum()
    }

    /// What the founders' choice of roles and thresholds gives up.
    pub fn warnings(&self) -> Vec<String> {
        self.roster.warnings()
    }
}
