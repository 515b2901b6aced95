pub(crate) mod amendments;
mod blocks;
mod certificates;
mod formats;
mod membership;
mod projects;
mod reports;
mod storage;
mod tracing;

use std::sync::LazyLock;

use rand::rngs::OsRng;
use tracedoor_config::{Genesis, MemberId, Roster, Timestamp};
use tracedoor_crypto::{
    Bytes,
    record::RecordId,
    reg::{Epoch, UserKey},
    signature::SigningKey,
};

use crate::{entry::*, testing::World, *};

/// Four members. 0 is the CA, 0 to 2 are tracers (any two), and 2 and 3 are storage servers.
static WORLD: LazyLock<World> = LazyLock::new(|| found(4));
/// Another consortium, of the smallest size at which a quorum is more than exactly two thirds.
static ELSEWHERE: LazyLock<World> = LazyLock::new(|| found(6));

/// A static is never dropped, so its files are removed here.
fn found(size: u16) -> World {
    let world = World::new(size);
    std::fs::remove_dir_all(world.homes[0].dir().parent().unwrap()).unwrap();
    world
}

fn genesis() -> &'static Genesis {
    &WORLD.genesis
}

fn random<const N: usize>() -> Bytes<N> {
    Bytes::random(&mut OsRng)
}

fn new_key() -> SigningKey {
    SigningKey::random(&mut OsRng)
}

fn new_user() -> NewUser {
    WORLD.user(&UserKey::random(&mut OsRng), "a name")
}

fn signed_with<B: Body>(key: &SigningKey, body: B) -> Entry
where
    Entry: From<Signed<B>>,
{
    body.sign(genesis().chain(), key).into()
}

/// Member 1's request.
fn request(records: &[&Entry]) -> TraceRequest {
    TraceRequest {
        author: MemberId(1),
        scope: Scope::Both,
        reason: "an audit".into(),
        period: Period::default(),
        records: records.iter().map(|record| RecordId(record.id().0)).collect(),
        nonce: random(),
    }
}

fn approval(request: &Entry, tracer: u16) -> Entry {
    WORLD.signed(tracer, Approval { request: RequestId(request.id().0), tracer: MemberId(tracer) })
}

fn fault<T>(outcome: Result<T, impl Into<Error>>) -> &'static str {
    match outcome.map(drop).map_err(Into::into) {
        Err(Error::Block { fault, .. }) => fault,
        other => panic!("{other:?}"),
    }
}

/// A ledger whose block `n` is made at second `n`.
struct Ledger {
    audit: Audit,
    blocks: Vec<(Block, Certificate)>,
    /// Of the founders, and of everyone who has applied.
    keys: Vec<SigningKey>,
}

impl Ledger {
    fn new() -> Self {
        let keys = (0..4).map(|member| WORLD.keys(member).key.clone()).collect();
        Self { audit: Audit::new(WORLD.genesis.clone()).unwrap(), blocks: Vec::new(), keys }
    }

    fn key_of(&self, member: &tracedoor_config::Member) -> &SigningKey {
        self.keys.iter().find(|key| key.verifying_key() == member.key).unwrap()
    }

    /// The precommit of each of a roster's members.
    fn certify(&self, roster: &Roster, header: &Header) -> Certificate {
        let height = header.height;
        let block = Some(header.hash());
        let vote = Vote { step: Step::Precommit, height, round: 0, block }.message(roster.chain);
        let signatures = roster.members().map(|(id, member)| (id, self.key_of(member).sign(&vote)));
        Certificate { round: 0, signatures: signatures.collect() }
    }

    fn chain(&self) -> &Chain {
        self.audit.chain()
    }

    fn draft(&self) -> Draft<'_> {
        let time = Timestamp::from_millis(1000 * (self.blocks.len() as u64 + 1));
        self.chain().draft(self.audit.state(), time)
    }

    fn authentic(&self, entry: &Entry) -> Authentic {
        self.chain().authenticate(entry.clone()).unwrap()
    }

    fn build(&self, entries: &[&Entry]) -> Block {
        let mut draft = self.draft();
        entries.iter().for_each(|entry| draft.push(&self.authentic(entry)).unwrap());
        draft.finish().0
    }

    fn check(&self, block: &Block) -> Result<Changes, Error> {
        self.chain().check(self.audit.state(), block, |_| None)
    }

    fn commit(&mut self, entries: &[&Entry]) -> Changes {
        self.append(self.build(entries))
    }

    fn append(&mut self, block: Block) -> Changes {
        let certificate = self.certify(self.chain().roster(), &block.header);
        let changes = self.audit.push(&block, &certificate).unwrap();
        self.blocks.push((block, certificate));
        changes
    }

    fn receipt(&self, entry: &Entry) -> Receipt {
        self.receipt_of(entry.id())
    }

    fn receipt_of(&self, id: EntryId) -> Receipt {
        let at = self.audit.state().location(id).unwrap().unwrap();
        let (block, certificate) = &self.blocks[at.height.0 as usize - 1];
        Receipt::new(block, certificate, at.index).unwrap()
    }

    /// Whether the entry can come next.
    fn judge(&self, entry: &Entry) -> Result<(), Refusal> {
        let authentic = self.chain().authenticate(entry.clone())?;
        self.chain().admits(self.audit.state(), &authentic).map_err(|error| match error {
            Error::Refused(refusal) => refusal,
            other => panic!("{other}"),
        })
    }

    #[track_caller]
    fn takes(&self, entry: &Entry) {
        assert_eq!(self.judge(entry), Ok(()));
    }

    #[track_caller]
    fn refuses(&self, entry: &Entry, why: Refusal) {
        assert_eq!(self.judge(entry), Err(why));
    }

    /// The body is taken from `key`, but from no other member, and not for another chain.
    #[track_caller]
    fn takes_only_from<B: Body + Clone>(&self, key: &SigningKey, body: B)
    where
        Entry: From<Signed<B>>,
    {
        self.takes(&signed_with(key, body.clone()));
        let members = (0..4).map(|member| &WORLD.keys(member).key);
        for other in members.filter(|other| other.verifying_key() != key.verifying_key()) {
            self.refuses(&signed_with(other, body.clone()), Refusal::BadSignature);
        }
        self.refuses(&body.sign(ELSEWHERE.genesis.chain(), key).into(), Refusal::BadSignature);
    }

    /// Commits a new owner and its first segment.
    fn owner_with_segment(&mut self) -> (SigningKey, Void) {
        let key = new_key();
        let owner = WORLD.owner(&key);
        let segment = WORLD.segment(&key, 0);
        let ids = Void { owner: owner.owner, segment: segment.manifest.body.segment() };
        self.commit(&[&WORLD.signed(0, owner), &segment.into()]);
        (key, ids)
    }

    /// The catalogue as a server or a client builds it, from the list that a node stores.
    fn catalogue(&self) -> Catalogue {
        let state = blocks::stored(self);
        let mut catalogue = Catalogue::default();
        for id in (0..).map_while(|n| state.nth(Index::Catalogue, n).unwrap()) {
            let height = self.chain().catalogued_at(id, &state.location(id).unwrap().unwrap());
            catalogue.add(self.receipt_of(id).entry, height);
        }
        assert_eq!(catalogue.mark(), self.blocks.last().unwrap().0.header.catalogue);
        catalogue
    }

    /// A ledger with every kind of entry but those of projects, whose last block ends its first term.
    fn of_every_kind() -> Self {
        let mut consortium = amendments::Consortium::on(Self::of_format_1());
        consortium.pin_vocabulary();
        consortium.cancel_an_erasure();
        consortium.amend(amendment::Change { tgc_threshold: 1, ..consortium.none() });
        consortium.ledger
    }

    /// A ledger with every kind of entry that the first release had.
    fn of_format_1() -> Self {
        let mut ledger = Self::new();
        let (key, Void { owner, segment }) = ledger.owner_with_segment();
        let record = WORLD.record();
        let trace = WORLD.signed(1, request(&[&record]));
        ledger.commit(&[&record, &WORLD.signed(0, new_user()), &WORLD.keyword("gout"), &trace]);
        let slots = vec![tracedoor_crypto::segment::Slot(3)];
        ledger.commit(&[
            &approval(&trace, 2),
            &signed_with(&key, Erasure { owner, segment, slots }),
            &signed_with(&key, Void { owner, segment }),
            &WORLD.signed(0, OwnerRevoked { owner }),
            &WORLD.signed(0, WORLD.epoch(Epoch(1), 1)),
        ]);
        ledger
    }

    fn entries(&self) -> impl Iterator<Item = (&Entry, Height)> {
        let blocks = self.blocks.iter().map(|(block, _)| block);
        blocks.flat_map(|block| block.entries.iter().map(|entry| (entry, block.header.height)))
    }
}
