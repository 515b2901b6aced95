//! The ceremony's messages, and what a member does with them.

use blstrs::Scalar;
use serde::{Deserialize, Serialize};

use super::{
    Blame, EnvelopeKey, MemberId, PartContext, Roster, Slot,
    dealing::{self, Dealing},
    envelope::CommitteeSecret,
    factor::{self, Factor},
};
use crate::{
    Rng, SecretKey, SharedKey,
    curve::{G1, g},
    hash::{Hasher, Label},
    reg::{CaKey, Epoch, EpochKey},
    registry::RegistryKey,
    secret::Secret,
    setup::{Params, PointPair},
    trace::TracerKey,
    trapdoor::{TgcKey, base, nu},
};

/// What a member sends in the first round.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FirstRound {
    pub(super) g0: Factor,
    pub(super) g1: Factor,
    pub(super) x_keyword: Option<Dealing>,
    pub(super) x_identity: Option<Dealing>,
    pub(super) tgc_seed: Option<CommitteeSecret>,
    pub(super) registry_key: Option<CommitteeSecret>,
    pub(super) ca_key: Option<EpochKey>,
}

/// What a member sends in the second round: nothing, unless it is a TGC.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SecondRound {
    pub(super) nu: Option<[G1; 4]>,
    pub(super) alpha: Option<Dealing>,
}

/// The secrets of the roles that one member has.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RoleKeys {
    /// For the CA.
    pub ca: Option<CaKey>,
    /// For a trapdoor centre.
    pub tgc: Option<TgcKey>,
    /// For a tracer.
    pub tracer: Option<TracerKey>,
}

/// What the ceremony leaves one member with.
#[derive(Debug, Clone)]
pub struct Outcome {
    /// The same for every member.
    pub params: Params,
    /// The CA's key for the first epoch; the same for every member.
    pub ca_key: EpochKey,
    /// For this member alone.
    pub keys: RoleKeys,
}

/// One member in the ceremony. It keeps nothing between rounds: what it will need of its own
/// contribution, it seals to itself.
#[derive(Debug, Clone, Copy)]
pub struct Participant<'a> {
    /// Who takes part.
    pub roster: &'a Roster,
    /// Who this is.
    pub me: MemberId,
    /// The secret behind its key in the roster.
    pub envelope_key: &'a EnvelopeKey,
    /// The CA's secret, if this is the CA.
    pub ca: Option<&'a CaKey>,
}

/// All that the first round settles.
struct FirstRoundResult {
    g0: PointPair,
    g1: PointPair,
    y_keyword: SharedKey,
    y_identity: SharedKey,
    ca_key: EpochKey,
    tracer: Option<TracerKey>,
    t: Option<[Secret<Scalar>; 4]>,
}

impl<'a> Participant<'a> {
    fn context(&self, sender: MemberId, slot: Slot) -> PartContext<'a> {
        PartContext { roster: self.roster, sender, slot }
    }

    /// This member's first message.
    pub fn first_round(&self, rng: &mut impl Rng) -> Result<FirstRound, Blame> {
        let Roster { tracers, tgcs, .. } = self.roster;
        let mine = |slot| self.context(self.me, slot);
        let mut deal = |slot| {
            tracers.index(self.me).map(|_| Dealing::new(mine(slot), tracers, g(), rng)).transpose()
        };
        let x_keyword = deal(Slot::KeywordKey)?;
        let x_identity = deal(Slot::IdentityKey)?;
        let seed = tgcs.index(self.me).map(|_| SecretKey::random(rng));
        let registry_key = self.ca.map(|ca| ca.registry_key().0);
        let mut share = |slot, committee, secret: Option<SecretKey>| {
            secret
                .map(|secret| CommitteeSecret::seal(mine(slot), committee, &secret, rng))
                .transpose()
        };
        Ok(FirstRound {
            tgc_seed: share(Slot::TgcSeed, tgcs, seed)?,
            registry_key: share(Slot::RegistryKey, tracers, registry_key)?,
            g0: Factor::new(mine(Slot::G0), rng),
            g1: Factor::new(mine(Slot::G1), rng),
            x_keyword,
            x_identity,
            ca_key: self.ca.map(|ca| ca.epoch_key(Epoch::FIRST)),
        })
    }

    /// Checks everyone's first message, given in the roster's order, and makes the second.
    pub fn second_round(
        &self,
        first: &[FirstRound],
        rng: &mut impl Rng,
    ) -> Result<SecondRound, Blame> {
        let t = self.combine_first_round(first)?.t;
        let context = self.context(self.me, Slot::Alpha);
        let alpha = t.as_ref().map(|t| Dealing::new(context, &self.roster.tgcs, base(t), rng));
        Ok(SecondRound { nu: t.as_ref().map(nu), alpha: alpha.transpose()? })
    }

    /// Checks both rounds, and derives the public parameters and this member's keys.
    pub fn finish(&self, first: &[FirstRound], second: &[SecondRound]) -> Result<Outcome, Blame> {
        let FirstRoundResult { g0, g1, y_keyword, y_identity, ca_key, tracer, t } =
            self.combine_first_round(first)?;
        let tgcs = &self.roster.tgcs;
        let claims = self.parts(second, &tgcs.members, Slot::TgcSeed, |m| m.nu.as_ref())?;
        let dealings = self.parts(second, &tgcs.members, Slot::Alpha, |m| m.alpha.as_ref())?;

        // A TGC knows the true ν. Anyone else can only side with the commonest claim.
        let support = |nu: &[G1; 4]| claims.iter().filter(|(_, other)| *other == nu).count();
        let commonest = claims.iter().map(|(_, nu)| **nu).max_by_key(support);
        let nu =
            t.as_ref().map(nu).or(commonest).ok_or(self.context(self.me, Slot::Roles).blame())?;
        claims.iter().try_for_each(|(context, claim)| context.require(**claim == nu))?;

        dealings.iter().try_for_each(|(context, dealing)| dealing.check_shape(*context, tgcs))?;
        let mut tgc = None;
        if let Some((t, index)) = t.zip(tgcs.index(self.me)) {
            dealings
                .iter()
                .try_for_each(|(context, dealing)| dealing.check_proof(*context, base(&t)))?;
            let alpha = dealing::own_share(&dealings, base(&t), index, self.envelope_key)?;
            tgc = Some(TgcKey { index, t, alpha });
        }
        let alpha = dealing::joint_key(&dealings, tgcs);
        Ok(Outcome {
            params: Params { g0, g1, nu, alpha, y_keyword, y_identity },
            ca_key,
            keys: RoleKeys { ca: self.ca.cloned(), tgc, tracer },
        })
    }

    fn combine_first_round(&self, first: &[FirstRound]) -> Result<FirstRoundResult, Blame> {
        let Roster { tracers, tgcs, ca, members, .. } = self.roster;
        let everyone: Vec<_> = MemberId::all().take(members.len()).collect();
        let joint_factor = |slot, pick: fn(&FirstRound) -> Option<&Factor>| {
            let factors = self.parts(first, &everyone, slot, pick)?;
            let pairs = factors.iter().map(|(context, factor)| factor.verify(*context));
            Ok(factor::product(&pairs.collect::<Result<Vec<_>, Blame>>()?))
        };
        let tracer_key = |slot, pick: fn(&FirstRound) -> Option<&Dealing>| {
            let dealings = self.parts(first, &tracers.members, slot, pick)?;
            for (context, dealing) in &dealings {
                dealing.check_shape(*context, tracers)?;
                dealing.check_proof(*context, g())?;
            }
            let share = |index| dealing::own_share(&dealings, g(), index, self.envelope_key);
            let share = tracers.index(self.me).map(share).transpose()?;
            Ok((dealing::joint_key(&dealings, tracers), share))
        };
        let g0 = joint_factor(Slot::G0, |m| Some(&m.g0))?;
        let g1 = joint_factor(Slot::G1, |m| Some(&m.g1))?;
        let (y_keyword, x_keyword) = tracer_key(Slot::KeywordKey, |m| m.x_keyword.as_ref())?;
        let (y_identity, x_identity) = tracer_key(Slot::IdentityKey, |m| m.x_identity.as_ref())?;

        let ca_key = self.parts(first, &[*ca], Slot::Roles, |m| m.ca_key.as_ref())?[0].1.clone();
        self.context(*ca, Slot::Roles).require(ca_key.epoch() == Epoch::FIRST)?;
        let (context, registry) =
            self.parts(first, &[*ca], Slot::RegistryKey, |m| m.registry_key.as_ref())?[0];
        let mut tracer = None;
        if let (Some(index), Some(x_keyword), Some(x_identity)) =
            (tracers.index(self.me), x_keyword, x_identity)
        {
            let registry = RegistryKey(registry.open(context, index, self.envelope_key)?);
            tracer = Some(TracerKey { index, x_keyword, x_identity, registry });
        }

        let seeds = self.parts(first, &tgcs.members, Slot::TgcSeed, |m| m.tgc_seed.as_ref())?;
        let mut t = None;
        if let Some(index) = tgcs.index(self.me) {
            let mut seed = Hasher::new(Label::TgcExponent).put(self.roster.ceremony);
            for (context, part) in seeds {
                seed = seed.put(part.open(context, index, self.envelope_key)?.expose());
            }
            t = Some([1u8, 2, 3, 4].map(|j| seed.clone().number(j).scalar()));
        }
        Ok(FirstRoundResult { g0, g1, y_keyword, y_identity, ca_key, tracer, t })
    }

    /// The part that each of `senders` must have sent, and that nobody else may have.
    fn parts<'m, M, P>(
        &self,
        messages: &'m [M],
        senders: &[MemberId],
        slot: Slot,
        pick: impl Fn(&'m M) -> Option<&'m P>,
    ) -> Result<Vec<(PartContext<'a>, &'m P)>, Blame> {
        let part = |sender: MemberId| messages.get(sender.position()).and_then(&pick);
        let mut others = MemberId::all().take(messages.len()).filter(|m| !senders.contains(m));
        if let Some(sender) = others.find(|other| part(*other).is_some()) {
            return Err(Blame { sender, slot: Slot::Roles });
        }
        let placed = |&sender: &MemberId| match part(sender) {
            Some(part) => Ok((self.context(sender, slot), part)),
            None => Err(Blame { sender, slot: Slot::Roles }),
        };
        senders.iter().map(placed).collect()
    }
}
