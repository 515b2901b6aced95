//! The third term and the fourth. The members require projects, and an owner creates one, admits a
//! reader in its second epoch, contributes to it, and withdraws.

use tracedoor_config::ProjectPolicy;
use tracedoor_crypto::{
    peks::Masks,
    period::KeyDomain,
    project::{ReaderShowing, Steward},
    quota::{Day, Turn},
};
use tracedoor_ledger::amendment::Clause;

use super::*;

fn require_projects(ledger: &mut Ledger) -> (Entry, Handover) {
    let roster = ledger.roster();
    let proposal = Proposal {
        author: MemberId(0),
        term: roster.term,
        change: Change::none(&roster),
        reason: "a study".into(),
        nonce: Bytes([3; 16]),
    };
    let clauses = [Clause::Projects(ProjectPolicy::Required)].into();
    let proposal = ledger.signed(0, ExtendedProposal { proposal, clauses });
    (proposal.clone(), ledger.enact(proposal).1)
}

pub(super) fn vectors(world: &World, ledger: &mut Ledger) -> Value {
    // A stream of its own, so that the other vectors stay as they are.
    let rng = &mut ChaCha20Rng::from_seed([1; 32]);
    let (proposal, handover) = require_projects(ledger);
    let chain = world.genesis.chain();
    let system = world.genesis.system();
    let key = SigningKey::random(rng);
    let seed = OwnerSeed::random(rng);
    let owner = OwnerId(key.verifying_key().0);
    let name = "a steward".parse().unwrap();
    let invitation = InvitationId(Bytes::random(rng));
    let bucket_bits = BucketBits::default();
    let enrolled = ledger.signed(NEWCOMER, NewOwner { owner, name, bucket_bits, invitation });
    let before = ledger.commit(vec![enrolled]).0.header;

    let steward = Steward::new(chain, owner, &seed);
    let ends = Timestamp::from_millis(1_798_761_600_000);
    let first = Project {
        id: None,
        sequence: 0,
        previous: None,
        steward: owner,
        name: "Sepsis".parse().unwrap(),
        purpose: "a study".into(),
        ends,
        ended: false,
        epoch: steward.begin(Epoch::FIRST, rng),
        carried: CarryOver::default(),
    };
    let project = first.project();
    let epoch = steward.begin(Epoch(1), rng);
    let note = steward.seal_note(project, &None::<()>, rng);
    let carried = CarryOver { note, ..CarryOver::default() };
    let second = Project { epoch: epoch.clone(), carried, ..first.revised() };

    let user = UserKey::random(rng);
    let row = Table::of_users(chain).entry(&user.point(), "a reader", rng);
    let application = user.apply_to(chain, project, &row, rng).unwrap();
    let reader = application.verify(chain, project, &row).unwrap().0;
    let roll = vec![("a reader", Bytes::<16>(*row.tag.0.0.first_chunk().unwrap()))];
    let salt = steward.roll_salt(&epoch, 1);
    let readers = NewReaders {
        project,
        steward: owner,
        key: *epoch.key(),
        rows: steward.admit(&epoch, std::slice::from_ref(&reader)).unwrap(),
        roll: RollMark { length: 1, hash: salt.hash(project, &roll) },
        note: steward.seal_note(project, &vec![("a reader", &reader)], rng),
    };
    let issued = &readers.rows[0].credential;
    let admitted = user.accept_as_reader(chain, project, owner, &epoch, issued).unwrap();

    let (own_key, own_seed) = seed.collection(chain, project, 0);
    let id = OwnerId(own_key.verifying_key().0);
    let collection = Collection { project, owner, id, generation: 0, sequence: 0, until: ends };
    let (block, certificate) = ledger.commit(vec![
        first.sign(chain, &key).into(),
        second.sign(chain, &key).into(),
        readers.sign(chain, &key).into(),
        collection.sign_both(chain, &key, &own_key).into(),
        Withdrawal { owner, collection: id }.sign(chain, &key).into(),
    ]);

    let ca_key = world.genesis.first_epoch_key();
    let registered = world.ca().issue(Epoch::FIRST, &user.point()).unwrap();
    let credential = user.accept(&registered, ca_key).unwrap();
    let omega = world.omega(KEYWORD);
    let turn = Some(Turn { day: Day(20_454), slot: 1 });
    let query = Query::under(system, &credential, Some(&admitted), omega.clone(), turn, rng);
    let record = query.record().validate(system, ca_key).unwrap();
    let shares = [1, 3].map(|id| {
        let index = world.genesis.roster().share_index(MemberId(id), Role::Tgc).unwrap();
        query.unblind(index, world.keys(id).roles.tgc.as_ref().unwrap().issue(&record, rng))
    });
    let keys = combine(&query, system, &shares, rng);
    let masks = Masks::of(system, KeyDomain { project: Some(project), period: None });
    let bucket = world.ca().vocabulary_key().bucket(id, bucket_bits, &omega);
    let head = own_seed.peks_under(system, &omega, bucket, &masks).0;
    let request = Bytes::random(rng);
    let showing = ReaderShowing::new(chain, &credential, &admitted, &request, rng);

    json!({
        "proposal": proposal, "handover": handover, "before": before, "block": [block, certificate],
        "project": project, "owner_key": key, "owner_seed": seed, "user_key": user, "row": row,
        "application": application, "roll": { "salt": salt, "readers": roll },
        "record": query.record(), "id": record.id(), "encoded": encoded(query.record()),
        "keys": keys, "head": head, "request": request, "showing": showing,
        "ca_key": world.ca().proved_epoch_key(Epoch(1)),
    })
}
