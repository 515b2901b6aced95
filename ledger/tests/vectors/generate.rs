//! One consortium's life, from a fixed seed: four members, 2-of-3 TGCs and 2-of-3 tracers.

mod amendment;
mod policy;

use std::sync::Arc;

use rand::SeedableRng;
use rand_chacha::ChaCha20Rng;
use serde::Serialize;
use serde_json::{Value, json};
use tempfile::TempDir;
use tracedoor_config::{
    Genesis, Home, InvitationId, MemberId, MemberKeys, ModulusBits, Role, Timestamp,
    ceremony::{self, Plan},
};
use tracedoor_crypto::{
    Blob, Bytes, Keyword, Omega, encoding,
    hash::Digest,
    merkle::{self, Tree},
    peks::{BucketBits, OwnerId, OwnerSeed},
    record_validation::ValidRecord,
    reg::{CaKey, Epoch, UserKey},
    registry::{Point, Subject, Table},
    segment::{DocumentId, Salt, Slot, Title, document_leaf},
    setup::System,
    showing::Showing,
    signature::SigningKey,
    trace::Target,
    trapdoor::{KeyShare, KeywordKeys, Query},
};
use tracedoor_ledger::{
    Audit, Block, Certificate, Entry, Receipt, Step, Vote,
    entry::*,
    report::{Dossier, Half, Opened, Report},
};

const KEYWORD: &str = "sepsis";

/// Each document's name, content and keywords.
const DOCUMENTS: [(&str, &str, &[&str]); 3] = [
    ("a.txt", "first", &[KEYWORD, "asthma"]),
    ("b.txt", "second", &["asthma"]),
    ("c.txt", "third", &[KEYWORD]),
];

fn encoded(value: &impl Serialize) -> Blob {
    Blob(encoding::encode(value))
}

fn plain_hash(bytes: &[u8]) -> Digest {
    Bytes(blake3::hash(bytes).into())
}

struct World {
    genesis: Arc<Genesis>,
    homes: Vec<Home>,
}

impl World {
    fn keys(&self, member: u16) -> &MemberKeys {
        self.homes[usize::from(member)].member().unwrap()
    }

    fn ca(&self) -> &CaKey {
        self.keys(0).roles.ca.as_ref().unwrap()
    }

    fn omega(&self, keyword: &str) -> Omega {
        self.ca().vocabulary_key().omega(&Keyword::new(keyword).unwrap())
    }

    fn signed<B: Body>(&self, member: u16, body: B) -> Entry
    where
        Entry: From<Signed<B>>,
    {
        body.sign(self.genesis.chain(), &self.keys(member).key).into()
    }

    /// Both protocols, for the same record. A real consortium serves only one.
    fn issuances(&self, query: &Query, record: &ValidRecord, rng: &mut ChaCha20Rng) -> [Value; 2] {
        let tgc = |id| self.keys(id).roles.tgc.as_ref().unwrap();
        let index = |id| self.genesis.roster().share_index(MemberId(id), Role::Tgc).unwrap();
        let replies = [1, 3].map(|id| (index(id), tgc(id).issue(record, rng)));
        let shares = replies.clone().map(|(from, reply)| query.unblind(from, reply));
        let keys = combine(query, self.genesis.system(), &shares, rng);
        let one_round = json!({ "replies": replies, "keys": keys });

        let mut exchanges = Vec::new();
        let shares = [1, 2].map(|id| {
            let key = self.keys(id).paillier.as_ref().unwrap();
            let (offer, pending) = tgc(id).offer_both(key, record, rng);
            let (response, unmask) =
                query.respond_both(index(id), key.public(), &offer, rng).unwrap();
            let answer = tgc(id).answer_both(key, pending, &response, rng).unwrap();
            exchanges.push(
                json!({ "tgc": index(id), "offer": offer, "response": response, "answer": answer }),
            );
            query.finish_both(unmask, answer)
        });
        let keys = combine(query, self.genesis.system(), &shares, rng);
        [one_round, json!({ "exchanges": exchanges, "keys": keys })]
    }

    /// A segment, with its owner's entry and its own.
    fn segment(&self, rng: &mut ChaCha20Rng) -> (Value, [Entry; 2]) {
        let key = SigningKey::random(rng);
        let seed = OwnerSeed::random(rng);
        let owner = OwnerId(key.verifying_key().0);
        let salt = Salt::from(Bytes::random(rng));
        let chain = self.genesis.chain();
        let bucket_bits = BucketBits::default();
        let slots = |word| {
            (0..).zip(DOCUMENTS).filter(move |(_, it)| it.2.contains(&word)).map(|it| Slot(it.0))
        };

        let mut heads = Vec::new();
        let mut postings = Vec::new();
        for word in [KEYWORD, "asthma"] {
            let bucket = self.ca().vocabulary_key().bucket(owner, bucket_bits, &self.omega(word));
            let (head, keys) = seed.peks(self.genesis.system(), &self.omega(word), bucket);
            let posting =
                |(i, slot)| keys.posting(owner, &salt, i, slot, &seed.document_key(&salt, slot));
            postings.extend((0..).zip(slots(word)).map(posting));
            heads.push(head);
        }
        heads.sort();
        postings.sort();
        let seal = |(slot, (name, content, words)): (u32, (&str, &str, _))| {
            let key = seed.document_key(&salt, Slot(slot));
            let mut sealed = Vec::from(content);
            let id = DocumentId::new(name, &plain_hash(&sealed));
            let title = Title { id, name: name.into(), size: sealed.len() as u64 };
            let sealed_title = key.seal_title(&title);
            key.seal_chunk(0, &mut sealed);
            let leaf = document_leaf(&sealed_title, &plain_hash(&sealed));
            let shown = json!({
                "title": title, "content": content, "keywords": words,
                "sealed_title": sealed_title, "sealed_content": Blob(sealed),
            });
            (shown, leaf)
        };
        let (documents, leaves): (Vec<_>, _) = (0..).zip(DOCUMENTS).map(seal).unzip();

        let part =
            |leaves: Vec<_>| Part { count: leaves.len() as u32, root: Tree::new(leaves).root() };
        let manifest = Manifest {
            owner,
            sequence: 0,
            salt,
            heads: part(heads.iter().map(|head| merkle::leaf(&head.to_bytes())).collect()),
            postings: part(postings.iter().map(|posting| merkle::leaf(&posting.0.0)).collect()),
            documents: part(leaves),
        };
        let shown = json!({
            "owner_key": key, "owner_seed": seed, "manifest": manifest, "id": manifest.segment(),
            "heads": heads, "postings": postings, "documents": documents,
            "slots_of_the_keyword": Vec::from_iter(slots(KEYWORD)),
        });
        let custody = Custody::new(chain, manifest.segment(), MemberId(2), &self.keys(2).key);
        let name = "an owner".parse().unwrap();
        let invitation = InvitationId(Bytes::random(rng));
        let enrolled = self.signed(0, NewOwner { owner, name, bucket_bits, invitation });
        (shown, [enrolled, Segment { manifest: manifest.sign(chain, &key), custody }.into()])
    }

    /// The first block, which the ledger's own audit accepts.
    fn commit(&self, entries: Vec<Entry>) -> (Block, Certificate) {
        let mut audit = Audit::new(self.genesis.clone()).unwrap();
        let mut draft =
            audit.chain().draft(audit.state(), Timestamp::from_millis(1_767_225_600_000));
        for entry in entries {
            draft.push(&audit.chain().authenticate(entry).unwrap()).unwrap();
        }
        let block = draft.finish().0;
        let height = block.header.height;
        let hash = Some(block.header.hash());
        let vote = Vote { step: Step::Precommit, height, round: 0, block: hash };
        let sign = |id| (MemberId(id), self.keys(id).key.sign(&vote.message(self.genesis.chain())));
        let certificate = Certificate { round: 0, signatures: [0, 1, 3].map(sign).into() };
        audit.push(&block, &certificate).unwrap();
        (block, certificate)
    }
}

pub(crate) fn vectors() -> Value {
    let rng = &mut ChaCha20Rng::from_seed([0; 32]);
    let dir = TempDir::new().unwrap();
    let sockets = [0, 10, 20, 30].map(|i| [0, 1, 2].map(|j| ([127, 0, 0, 1], 7400 + i + j).into()));
    let plan = Plan::local(&sockets, rng).unwrap().with_paillier(ModulusBits::TESTNET);
    let homes = ceremony::rehearse(&plan, dir.path(), rng).unwrap();
    let world = World { genesis: homes[0].genesis().clone(), homes };
    let genesis = &*world.genesis;
    let ca = world.ca();
    let system = genesis.system();
    let chain = genesis.chain();
    let epoch_key = genesis.first_epoch_key();

    let key = UserKey::random(rng);
    let invitation = Bytes::random(rng);
    let request = Bytes::random(rng);
    let issued = ca.issue(Epoch::FIRST, &key.point()).unwrap();
    let credential = key.accept(&issued, epoch_key).unwrap();
    let user = json!({
        "key": key, "invitation": invitation, "application": key.apply(chain, &invitation, rng),
        "credential": issued, "vocabulary_key": ca.vocabulary_key(),
        "request": request, "showing": Showing::new(chain, &credential, &request, rng),
    });

    let omega = world.omega(KEYWORD);
    let query = Query::new(system, &credential, omega.clone(), rng);
    let record = &query.record().validate(system, epoch_key).unwrap();
    let [one_round, paillier] = world.issuances(&query, record, rng);
    let (segment, [owner, manifest]) = world.segment(rng);

    let tables = [
        (Subject::Identity, Table::of_users(chain), key.point(), "a user"),
        (
            Subject::Keyword,
            Table::of_keywords(&ca.registry_key()),
            Point::of_keyword(&omega),
            KEYWORD,
        ),
    ];
    let rows = tables.each_ref().map(|(_, table, point, text)| table.entry(point, text, rng));
    let invitation = InvitationId(invitation);
    let note = ca.seal_note(&"a note", rng);
    let trace = TraceRequest {
        author: MemberId(0),
        scope: Scope::Both,
        reason: "an audit".into(),
        period: Period::default(),
        records: vec![record.id()],
        nonce: Bytes::random(rng),
    };
    let request = RequestId(trace.id().0);
    let (block, certificate) = world.commit(vec![
        world.signed(0, NewUser { registry: rows[0].clone(), invitation, note }),
        world.signed(0, Keywords(vec![rows[1].clone()])),
        owner,
        manifest,
        query.record().clone().into(),
        world.signed(0, trace),
        world.signed(2, Approval { request, tracer: MemberId(2) }),
    ]);
    let receipt = |index| Receipt::new(&block, &certificate, index).unwrap();

    let halves = [0, 1].map(|i| {
        let (subject, ref table, point, _) = tables[i];
        let target = Target { system, request: request.0, record, subject };
        let share = |id| world.keys(id).roles.tracer.as_ref().unwrap().share(&target, rng).unwrap();
        let listing = Some((block.entries[i].id(), table.open(&rows[i], &point).unwrap()));
        Half { subject, shares: [0, 2].map(share).into(), point, listing }
    });
    let dossier = Dossier {
        request: receipt(5),
        approvals: vec![receipt(6)],
        records: vec![Opened { receipt: receipt(4), halves: halves.into() }],
        epochs: Vec::new(),
        registry: vec![receipt(0), receipt(1)],
    };
    let report = Report::new(chain, dossier, &world.keys(0).key);
    report.verify(genesis).unwrap();
    let amendment =
        amendment::vectors(&world, (&block, &certificate), report.dossier.clone(), record, rng);

    json!({
        "plan": plan,
        "genesis": genesis,
        "members": ([0, 1, 2, 3].map(|id| world.keys(id))),
        "user": user,
        "query": {
            "keyword": KEYWORD, "omega": omega, "id": record.id(),
            "record": query.record(), "encoded": encoded(query.record()),
        },
        "one_round": one_round,
        "paillier": paillier,
        "segment": segment,
        "block": {
            "block": block, "hash": block.header.hash(), "encoded": encoded(&block),
            "certificate": certificate,
        },
        "receipt": receipt(4),
        "trace": { "request": request, "rows": rows, "report": report },
        "amendment": amendment,
        "policy": policy::vectors(&world, &credential, rng),
    })
}

/// The keys do not depend on the randomness of their check. But every later vector depends on how
/// much is drawn here, so that stays as it was when they were frozen.
fn combine(
    query: &Query,
    system: &System,
    shares: &[KeyShare],
    rng: &mut ChaCha20Rng,
) -> KeywordKeys {
    let keys = query.combine(system, shares, &mut rng.clone()).unwrap();
    let skip_three_scalars = |rng: &mut ChaCha20Rng| drop([(); 3].map(|()| UserKey::random(rng)));
    skip_three_scalars(rng);
    if !keys.periods.is_empty() {
        for _ in 0..=keys.periods.len() {
            Bytes::<16>::random(rng);
        }
    }
    skip_three_scalars(rng);
    keys
}
