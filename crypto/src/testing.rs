//! A whole consortium in one process, for tests.

#![allow(clippy::unwrap_used, missing_docs)]

use rand::{SeedableRng, rngs::StdRng};

use crate::{
    Bytes, Keyword, Omega, Rng,
    keygen::{Committee, EnvelopeKey, FirstRound, MemberId, Participant, Roster, SecondRound},
    peks::{OwnerId, OwnerSeed},
    period::KeyPeriod,
    project::{ProjectEpoch, ProjectId, Reader, ReaderCredential, Steward},
    record::Record,
    record_validation::ValidRecord,
    reg::{CaKey, Credential, Epoch, EpochKey, UserKey},
    registry::Point,
    setup::{ChainId, System},
    trace::{GoodShare, Target, TracerKey},
    trapdoor::{KeyIssuer, KeyShare, KeywordKeys, OpenShare, Opener, Query, TgcKey, Trapdoor},
};

pub fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

impl CaKey {
    /// [`Self::epoch_key`], with its proof.
    pub fn proved_epoch_key(&self, epoch: Epoch) -> EpochKey {
        self.epoch(epoch, None, true).key().clone()
    }
}

/// Member 0 is the CA; each of the others is a TGC and a tracer.
pub struct Founders {
    pub roster: Roster,
    keys: Vec<EnvelopeKey>,
    ca: CaKey,
}

impl Founders {
    pub fn new(threshold: u16, holders: u16, rng: &mut impl Rng) -> Self {
        let keys: Vec<_> = (0..=holders).map(|_| EnvelopeKey::random(rng)).collect();
        let committee = Committee { members: (1..=holders).map(MemberId).collect(), threshold };
        let roster = Roster {
            ceremony: Bytes::random(rng),
            members: keys.iter().map(EnvelopeKey::public).collect(),
            ca: MemberId(0),
            tgcs: committee.clone(),
            tracers: committee,
        };
        Self { roster, keys, ca: CaKey::random(rng) }
    }

    pub fn members(&self) -> Vec<Participant<'_>> {
        let member = |(me, envelope_key)| Participant {
            roster: &self.roster,
            me,
            envelope_key,
            ca: (me == self.roster.ca).then_some(&self.ca),
        };
        MemberId::all().zip(&self.keys).map(member).collect()
    }

    pub fn rounds(&self, rng: &mut impl Rng) -> (Vec<FirstRound>, Vec<SecondRound>) {
        let first: Vec<_> = self.members().iter().map(|m| m.first_round(rng).unwrap()).collect();
        let second = self.members().iter().map(|m| m.second_round(&first, rng).unwrap()).collect();
        (first, second)
    }
}

pub struct Consortium {
    pub system: System,
    pub ca: CaKey,
    pub epoch_key: EpochKey,
    pub tgcs: Vec<TgcKey>,
    pub tracers: Vec<TracerKey>,
}

impl Consortium {
    pub fn new(threshold: u16, holders: u16, rng: &mut impl Rng) -> Self {
        let founders = Founders::new(threshold, holders, rng);
        let (first, second) = founders.rounds(rng);
        let finish = |member: &Participant| member.finish(&first, &second).unwrap();
        let outcomes: Vec<_> = founders.members().iter().map(finish).collect();
        assert!(outcomes.iter().all(|outcome| outcome.params == outcomes[0].params));
        Self {
            system: System::new(ChainId(Bytes::random(rng)), outcomes[0].params.clone()),
            ca: founders.ca,
            epoch_key: outcomes[0].ca_key.clone(),
            tgcs: outcomes.iter().filter_map(|outcome| outcome.keys.tgc.clone()).collect(),
            tracers: outcomes.iter().filter_map(|outcome| outcome.keys.tracer.clone()).collect(),
        }
    }

    pub fn user(&self, rng: &mut impl Rng) -> (UserKey, Credential) {
        let user = UserKey::random(rng);
        let issued = self.ca.issue(self.epoch_key.epoch(), &user.point()).unwrap();
        let credential = user.accept(&issued, &self.epoch_key).unwrap();
        (user, credential)
    }

    /// A new project, with a new steward.
    pub fn project(&self, rng: &mut impl Rng) -> TestProject {
        let steward_id = OwnerId(Bytes::random(rng));
        let steward = Steward::new(self.system.chain, steward_id, &OwnerSeed::random(rng));
        let epoch = steward.begin(Epoch::FIRST, rng);
        TestProject { id: ProjectId(Bytes::random(rng)), steward, steward_id, epoch }
    }

    pub fn omega(&self, keyword: &str) -> Omega {
        self.ca.vocabulary_key().omega(&Keyword::new(keyword).unwrap())
    }

    /// A new user's query.
    pub fn query(&self, keyword: &str, rng: &mut impl Rng) -> Query {
        Query::new(&self.system, &self.user(rng).1, self.omega(keyword), rng)
    }

    pub fn validate(&self, record: &Record) -> Result<ValidRecord, crate::Error> {
        record.validate(&self.system, &self.epoch_key)
    }

    /// Every TGC's share.
    pub fn shares(&self, query: &Query, rng: &mut impl Rng) -> Vec<KeyShare> {
        let record = self.validate(query.record()).unwrap();
        self.tgcs.iter().map(|tgc| query.unblind(tgc.index, tgc.issue(&record, rng))).collect()
    }

    /// One TGC's share of the open keys.
    pub fn openers(
        &self,
        tgc: &TgcKey,
        query: &Query,
        periods: &[KeyPeriod],
        rng: &mut impl Rng,
    ) -> OpenShare {
        let issuer = KeyIssuer::new(tgc.clone(), self.system.chain);
        let record = self.validate(query.record());
        query
            .unblind_openers(tgc.index, periods, &issuer.issue(&record.unwrap(), periods, rng))
            .unwrap()
    }

    pub fn keys(&self, keyword: &str, rng: &mut impl Rng) -> KeywordKeys {
        let query = self.query(keyword, rng);
        let shares = self.shares(&query, rng);
        query.combine(&self.system, &shares[..self.system.params.alpha.threshold()], rng).unwrap()
    }
}

#[derive(Clone)]
pub struct TestProject {
    pub id: ProjectId,
    pub steward: Steward,
    pub steward_id: OwnerId,
    pub epoch: ProjectEpoch,
}

impl TestProject {
    /// Admits a user without an application.
    pub fn admit(&self, chain: ChainId, user: &UserKey) -> ReaderCredential {
        let rows = self.steward.admit(&self.epoch, &[user.as_reader(chain, self.id)]).unwrap();
        let issued = &rows[0].credential;
        user.accept_as_reader(chain, self.id, self.steward_id, &self.epoch, issued).unwrap()
    }
}

impl UserKey {
    /// What a steward would take from this user's application.
    pub fn as_reader(&self, chain: ChainId, project: ProjectId) -> Reader {
        Reader { point: self.point(), tag_key: self.tag_key(chain, project) }
    }
}

impl KeyShare {
    /// What a thief would try: one TGC's share, taken for the keys themselves.
    pub fn into_keys(self) -> KeywordKeys {
        KeywordKeys {
            trapdoor: Trapdoor(self.search),
            opener: Opener(self.open),
            periods: Default::default(),
        }
    }
}

impl Target<'_> {
    /// The same for a trace: one tracer's share, taken for the whole mask.
    pub fn unmask_with(&self, share: GoodShare) -> Point {
        Point::new(blstrs::G1Projective::from(self.half().1) - share.1)
    }
}
