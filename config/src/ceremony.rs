//! Founding a consortium by exchanging files.
//!
//! The members agree a [`Plan`]. Each then calls [`Founder::advance`] whenever new files arrive,
//! and passes on the file that it writes. There are four rounds:
//!
//! 1. its public keys, with a proof for any Paillier key;
//! 2. and 3. the two rounds of [`tracedoor_crypto::keygen`];
//! 4. its signature on the genesis.
//!
//! Nothing authenticates the first round, so at the end the members compare the chain id by some
//! other channel. If they all have the same one, they all saw the same files.

mod exchange;
mod plan;
#[cfg(test)]
mod tests;

use std::{
    fs,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::{
    Rng,
    format::{self, Version},
    hash::Digest,
    keygen::{Blame, EnvelopeKey, EnvelopePublicKey, Participant, Roster},
    reg::CaKey,
    setup::ChainId,
    signature::{SigningKey, VerifyingKey},
    trapdoor::paillier::{PaillierKey, ProvedKey},
};

use exchange::{Exchange, Stop};
pub use plan::{Plan, PlannedMember};

use crate::{
    Error, Genesis, Home, Identity, Issuance, Member, MemberId, MemberKeys, MemberName,
    NodeSettings, Role, files,
    genesis::{self, Charter},
};

/// Why the ceremony cannot go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CeremonyError {
    /// A file of this member's own could not be read or written.
    #[error(transparent)]
    File(#[from] Error),
    /// The plan is unusable, or is not the one that this home began with.
    #[error("{0}")]
    Plan(String),
    /// A member's contribution is bad.
    #[error(
        "{sender}'s file {} is refused: {cause}. If it was damaged or misnamed on the way, get it again; otherwise start over with a new plan.",
        file.display()
    )]
    Contribution {
        /// Who sent it.
        sender: MemberName,
        /// Which file.
        file: PathBuf,
        /// What is wrong.
        cause: String,
    },
}

/// Where a member stands.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Progress {
    /// It needs others' files.
    Waiting {
        /// The round, from 1 to 4.
        round: u8,
        /// Its own files so far, which every other member needs.
        send: Vec<PathBuf>,
        /// Whose files are missing, and where each should be put.
        missing: Vec<(MemberName, PathBuf)>,
    },
    /// Its home is ready.
    Founded {
        /// To compare with the other members.
        chain: ChainId,
        /// Its own files, which others may still need.
        send: Vec<PathBuf>,
    },
}

/// One member's part in a ceremony.
#[derive(Debug, Clone, Copy)]
pub struct Founder<'a> {
    /// What the members agreed.
    pub plan: &'a Plan,
    /// Which of them this is.
    pub name: &'a MemberName,
    /// The folder through which files come and go. It never holds a secret in the clear.
    pub exchange: &'a Path,
    /// The folder that becomes the node's home.
    pub home: &'a Path,
}

/// What a member keeps from the first round until its home is written.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Secrets {
    version: Version<format::Ceremony>,
    plan: Digest,
    member: MemberId,
    key: SigningKey,
    tls_key: SigningKey,
    envelope_key: EnvelopeKey,
    ca: Option<CaKey>,
    paillier: Option<(PaillierKey, ProvedKey)>,
}

/// The first round's message.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Hello {
    key: VerifyingKey,
    tls_key: VerifyingKey,
    envelope_key: EnvelopePublicKey,
    paillier: Option<ProvedKey>,
}

impl Founder<'_> {
    /// Does every step that the files at hand allow. Calling it again is always safe.
    pub fn advance(&self, rng: &mut impl Rng) -> Result<Progress, CeremonyError> {
        let me = self.plan.find(self.name)?;
        let kept = self.home.join("ceremony");
        let mut exchange = Exchange::new(self.plan, me, self.exchange, &kept);
        let chain = if Home::exists(self.home) {
            exchange.resend()?;
            Home::open(self.home)?.genesis().chain()
        } else {
            match self.rounds(&self.secrets(&kept, me, rng)?, &mut exchange, rng) {
                Ok(chain) => chain,
                Err(Stop::Failed(error)) => return Err(error),
                Err(Stop::Waiting { round, missing }) => {
                    return Ok(Progress::Waiting { round, send: exchange.sent(), missing });
                }
            }
        };
        // The envelope key would open this member's shares again, from files that all can see.
        let secrets = kept.join(Self::SECRETS);
        if secrets.exists() {
            fs::remove_file(&secrets).map_err(Error::io("remove", &secrets))?;
        }
        Ok(Progress::Founded { chain, send: exchange.sent() })
    }

    const SECRETS: &'static str = "secrets.json";

    fn secrets(
        &self,
        kept: &Path,
        me: MemberId,
        rng: &mut impl Rng,
    ) -> Result<Secrets, CeremonyError> {
        let path = kept.join(Self::SECRETS);
        if !path.exists() {
            files::make_dir(kept)?;
            let secrets = Secrets {
                version: Version::FIRST,
                plan: self.plan.id(),
                member: me,
                key: SigningKey::random(rng),
                tls_key: SigningKey::random(rng),
                envelope_key: EnvelopeKey::random(rng),
                ca: self.plan.with_role(Role::Ca).contains(&me).then(|| CaKey::random(rng)),
                paillier: self
                    .plan
                    .modulus_of(me)
                    .map(|bits| PaillierKey::generate(bits, &self.plan.id(), me, rng)),
            };
            files::create(&path, &files::to_json(&secrets))?;
        }
        let secrets: Secrets = files::read_json(&path, "a founder's secrets", files::SMALL)?;
        if (secrets.plan, secrets.member) != (self.plan.id(), me) {
            return Err(CeremonyError::Plan(format!(
                "{} began a ceremony with another plan or as another member: go back to that, or give a new folder with --home",
                self.home.display()
            )));
        }
        Ok(secrets)
    }

    fn rounds(
        &self,
        own: &Secrets,
        exchange: &mut Exchange,
        rng: &mut impl Rng,
    ) -> Result<ChainId, Stop> {
        let hellos = exchange.introductions(
            &own.key,
            Hello {
                key: own.key.verifying_key(),
                tls_key: own.tls_key.verifying_key(),
                envelope_key: own.envelope_key.public(),
                paillier: own.paillier.as_ref().map(|(_, proved)| proved.clone()),
            },
        )?;
        let roster = Roster {
            ceremony: exchange.transcript(),
            members: hellos.iter().map(|hello| hello.envelope_key).collect(),
            ca: self.plan.with_role(Role::Ca)[0],
            tgcs: self.plan.committee(Role::Tgc),
            tracers: self.plan.committee(Role::Tracer),
        };
        let me = own.member;
        let envelope_key = &own.envelope_key;
        let participant = Participant { roster: &roster, me, envelope_key, ca: own.ca.as_ref() };
        let blame = |round| move |blame: Blame| self.refusal(round, blame.sender, blame);

        let first = exchange.round(&own.key, || {
            // Once is enough: the file that this makes holds the hashes of those that it answers.
            self.check_paillier_keys(&hellos)?;
            participant.first_round(rng).map_err(blame(1))
        })?;
        let second =
            exchange.round(&own.key, || participant.second_round(&first, rng).map_err(blame(2)))?;
        let outcome = participant.finish(&first, &second).map_err(blame(3))?;

        let member = |(planned, hello): (&PlannedMember, &Hello)| Member {
            name: planned.name.clone(),
            roles: planned.roles.clone(),
            key: hello.key,
            tls_key: hello.tls_key,
        };
        let charter = Charter {
            members: self.plan.members().iter().zip(&hellos).map(member).collect(),
            issuance: self.plan.paillier_bits().map_or(Issuance::OneRound, |_| Issuance::Paillier),
            paillier_keys: hellos
                .iter()
                .flat_map(|h| &h.paillier)
                .map(|p| p.key().clone())
                .collect(),
            params: outcome.params,
            ca_key: outcome.ca_key,
            transcript: exchange.transcript(),
        };
        let chain_id = charter.chain();
        let version = Version::FIRST;
        let endorsement = genesis::endorsement(chain_id);
        let signatures = exchange.round(&own.key, || Ok(own.key.sign(&endorsement)))?;
        for ((sender, hello), signature) in MemberId::all().zip(&hellos).zip(&signatures) {
            let signed = hello.key.verify(&endorsement, signature);
            signed.map_err(|_| self.refusal(4, sender, "it signs another genesis"))?;
        }
        let genesis = Genesis::try_from(genesis::Signed { version, chain_id, charter, signatures })
            .map_err(CeremonyError::Plan)?;

        let key = own.key.clone();
        let tls_key = own.tls_key.clone();
        let paillier = own.paillier.as_ref().map(|(key, _)| key.clone());
        let keys = MemberKeys {
            id: me,
            key,
            tls_key,
            roles: outcome.keys,
            paillier,
            tenure: <_>::default(),
        };
        let identity = Identity::Member(keys.into());
        let planned = &self.plan.members()[me.position()];
        let settings = NodeSettings::first(&planned.endpoints(), planned.ops);
        files::replace(&self.home.join(Home::SETTINGS), settings.as_bytes())?;
        Home::create(self.home, &genesis, &[], &self.plan.addresses(), identity)?;
        Ok(chain_id)
    }

    fn check_paillier_keys(&self, hellos: &[Hello]) -> Result<(), CeremonyError> {
        for (sender, Hello { paillier, .. }) in MemberId::all().zip(hellos) {
            if paillier.as_ref().map(|proved| proved.key().bits()) != self.plan.modulus_of(sender) {
                return Err(self.refusal(1, sender, "its Paillier key does not fit the plan"));
            }
            if paillier.as_ref().is_some_and(|key| key.verify(&self.plan.id(), sender).is_err()) {
                return Err(self.refusal(
                    1,
                    sender,
                    "the proof of its Paillier key does not verify",
                ));
            }
        }
        Ok(())
    }

    fn refusal(&self, round: u8, sender: MemberId, cause: impl ToString) -> CeremonyError {
        exchange::refusal(self.plan, self.exchange, round, sender, cause)
    }
}

/// Plays every member of `plan` in turn, for a network on one machine. Each gets the home
/// `dir/<name>`, and the files pass through `dir/ceremony`.
pub fn rehearse(plan: &Plan, dir: &Path, rng: &mut impl Rng) -> Result<Vec<Home>, CeremonyError> {
    let exchange = &dir.join("ceremony");
    files::make_dir(exchange)?;
    let home = |member: &PlannedMember| dir.join(member.name.to_string());
    // One pass for each round, and one for those who signed first.
    for member in plan.members().iter().cycle().take(5 * plan.members().len()) {
        Founder { plan, name: &member.name, exchange, home: &home(member) }.advance(rng)?;
    }
    Ok(plan.members().iter().map(|member| Home::open(&home(member))).collect::<Result<_, _>>()?)
}
