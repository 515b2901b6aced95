//! Every documented function of the library, at work.

use std::{
    error::Error as StdError,
    fs,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use tracedoor_client::{
    import::{self, Import},
    *,
};

type Outcome<T = ()> = Result<T, Box<dyn StdError>>;

/// `net` is the folder of a running testnet of four, which nobody has joined.
pub(crate) async fn run(net: &Path) -> Outcome {
    let mut options = Options::default();
    (options.timeout, options.proxy) = (Duration::from_secs(120), None);
    let (node0, node1) = (Home::open(&net.join("node0"))?, Home::open(&net.join("node1"))?);
    let genesis = Arc::new(Genesis::read(&net.join("genesis.json"))?);
    founding(&genesis, &node0);

    let ca = Authority::new(&node0, &options)?;
    let owner = enrol(&ca, Participant::Owner, "Clinic", net, &options).await?;
    let user = enrol(&ca, Participant::User, "Ada", net, &options).await?;
    assert!(matches!(User::new(&owner, &options), Err(Error::File(FileError::WrongHome { .. }))));
    let (owner, user) = (Owner::new(&owner, &options)?, User::new(&user, &options)?);

    fs::write(net.join("words.txt"), "Gout\ngout\n")?;
    let words = import::keyword_list(&net.join("words.txt"), &[], None)?;
    assert_eq!(ca.add_keywords(&words, |_: u64| {}).await?, 1);
    upload(&owner, net).await?;
    let record = search(&user, net).await?;
    let tracers = [Tracer::new(&node0, &options)?, Tracer::new(&node1, &options)?];
    trace(&tracers, record).await?;
    audit(&Network::new(&node1, &options)?, record, net).await?;
    erase(&owner).await?;

    assert_eq!(ca.revoke(&"ada".parse()?).await?, Participant::User);
    let all = ca.list().await?;
    let listed = Vec::from_iter(all.iter().map(|one| (one.name.as_str(), one.role, one.revoked)));
    assert_eq!(listed, [("Clinic", Participant::Owner, false), ("Ada", Participant::User, true)]);
    assert!(all[0].joined <= all[1].joined);
    assert!(matches!(user.trapdoor(&words[0]).await, Err(Error::Revoked)));
    for network in [owner.network(), user.network(), tracers[0].network()] {
        assert_eq!((network.genesis().chain(), network.misconduct()), (genesis.chain(), vec![]));
    }
    Ok(())
}

fn founding(genesis: &Genesis, home: &Home) {
    assert_eq!(home.genesis().chain(), genesis.chain());
    assert!(Home::exists(home.dir()));
    assert_eq!((genesis.size(), genesis.quorum(), genesis.threshold(Role::Tracer)), (4, 3, 2));
    assert_eq!(genesis.name(genesis.ca()), "node0");
    assert!(genesis.has_role(MemberId(0), Role::Ca));
    assert_eq!(genesis.with_role(Role::Cs), [MemberId(2), MemberId(3)]);
    assert!(genesis.warnings().iter().all(|warning| !warning.is_empty()));
}

async fn enrol(
    ca: &Authority,
    role: Participant,
    name: &str,
    net: &Path,
    options: &Options,
) -> Outcome<Home> {
    let path = net.join(format!("{}.invitation", role.as_str()));
    ca.invite(role, name.parse()?, Duration::from_secs(3600)).await?.write(&path)?;
    let invitation = Invitation::read(&path)?;
    let Ticket { role: invited, name: called, expires, .. } = &invitation.ticket;
    assert!((*invited, called.as_str()) == (role, name) && *expires > Timestamp::now());
    let home = join(&invitation, &net.join(name), BucketBits::try_from(4)?, options).await?;
    assert_eq!(home.genesis().chain(), invitation.genesis.chain());
    let again = join(&invitation, &net.join("thief"), BucketBits::default(), options).await;
    assert!(matches!(again, Err(Error::Invitation(Failure::Refused(Refusal::InvitationSpent)))));
    Ok(home)
}

async fn upload(owner: &Owner, net: &Path) -> Outcome {
    let rows = [net.join("rows.csv")];
    fs::write(&rows[0], "A title\ncode,note\nSepsis,first\nAsthma,second\n,third\n")?;
    let mut reading = import::Options::default();
    reading.columns = vec!["diagnosis".into()];
    let Err(import::Error::Input { problem, .. }) = Import::scan(&rows, &reading, &|_| {}) else {
        panic!("a missing column is not reported");
    };
    assert!(matches!(problem, import::Problem::MissingColumn { .. }));

    reading.columns = vec!["code".into()];
    let import = Import::scan(&rows, &reading, &|_: u64| {})?;
    let summary = import.summary().clone();
    assert_eq!((summary.documents, summary.skipped, summary.widest.len()), (2, 1, 2));
    assert_eq!(summary.skips[0].reason, import::SkipReason::NoKeyword);
    assert_eq!(summary.notes[0].kind, import::NoteKind::LinesAboveHeader(1));
    let sent = Arc::new(AtomicU64::new(0));
    let counter = sent.clone();
    let done = owner.upload(import, move |bytes| _ = counter.fetch_add(bytes, Relaxed)).await?;
    assert_eq!((done.added, done.segments, sent.load(Relaxed)), (2, 1, summary.bytes));
    let done = owner.upload(Import::scan(&rows, &reading, &|_| {})?, |_| {}).await?;
    assert_eq!([done.added, done.updated, done.unchanged, done.unchecked], [0, 0, 2, 0]);
    Ok(())
}

async fn search(user: &User, net: &Path) -> Outcome<RecordId> {
    let (sepsis, asthma) = (Keyword::new(" SEPSIS")?, "asthma".parse::<Keyword>()?);
    assert_eq!((sepsis.as_str(), Keyword::new(" ")), ("sepsis", Err(KeywordError::Empty)));
    let question = Question { all: vec![], any: vec![sepsis.clone(), asthma], not: vec![] };
    let mut thorough = SearchOptions::default();
    (thorough.verify, thorough.partial) = (true, false);
    let answer = user.search(&question, thorough).await?;
    assert_eq!((answer.records.len(), answer.documents.len(), answer.incomplete.len()), (2, 2, 0));
    assert_eq!(answer.verified, answer.unanswered.0.is_empty());

    user.trapdoor(&sepsis).await?.write(&net.join("sepsis.key"))?;
    let grant = Grant::read(&net.join("sepsis.key"))?;
    let record = grant.record();
    let found = user.search_with(&Question::of(grant), SearchOptions::default()).await?.documents;
    let (Match { owner, name, size, .. }, content) = (&found[0], b"code,note\nSepsis,first\n");
    assert_eq!((owner.as_str(), name.as_str(), *size), ("Clinic", "rows.csv#row-1.csv", 23));
    assert_eq!(user.read(&found[0]).await?, content);
    let saved = user.save(&found, &net.join("found"), |_: u64| {}).await?;
    assert_eq!(fs::read(net.join("found").join(&saved[0]))?, content);
    Ok(record)
}

async fn trace([first, second]: &[Tracer; 2], record: RecordId) -> Outcome {
    let all = Selection::Period(Period { since: Some("2000-01-01".parse()?), until: None });
    assert_eq!(second.request(all, Scope::Keyword, "All").await?.request.records.len(), 3);
    let case = first.request(Selection::Records(vec![record]), Scope::Both, "One").await?;
    let early = first.open(case.id).await;
    assert!(matches!(early, Err(Error::NotApproved { given: 1, needed: 2, .. })));
    assert_eq!(second.approve(case.id).await?.approvers, [MemberId(0), MemberId(1)]);
    assert_eq!(Vec::from_iter(first.list().await?.iter().map(|c| c.approved)), [false, true]);

    let stored = serde_json::to_string(&first.open(case.id).await?)?;
    let (mut report, genesis): (Report, _) =
        (serde_json::from_str(&stored)?, first.network().genesis());
    assert_eq!(report.verify(genesis)?, &case.request);
    let Finding { record: opened, identity, keyword, unlisted, .. } = report.results[0].clone();
    assert_eq!((opened, unlisted), (record, vec![]));
    assert_eq!((identity.as_deref(), keyword.as_deref()), (Some("Ada"), Some("sepsis")));
    report.results[0].identity = Some("Eve".into());
    assert_eq!(report.verify(genesis).unwrap_err().place, "results");
    Ok(())
}

async fn audit(network: &Network, record: RecordId, net: &Path) -> Outcome {
    let (genesis, id) = (network.genesis(), EntryId::from(record));
    let listed = network.entries(Some(Kind::Query), Period::default()).await?[2];
    let receipt = network.receipt(id).await?.ok_or("the record has no receipt")?;
    receipt.verify(genesis)?;
    receipt.verify_for(genesis, id)?;
    assert_eq!((listed.id, listed.kind), (receipt.entry.id(), receipt.entry.kind()));
    assert_eq!((listed.height, listed.time), (receipt.header.height, receipt.header.time));
    assert!(network.receipt("0".repeat(64).parse()?).await?.is_none());

    let path = net.join("ledger.bin");
    let height = network.export(&path, |_: u64, _: u64| {}).await?;
    let audited = verify_export(&path, genesis.clone(), |_: u64, _: u64| {})?;
    assert!((audited.height, audited.queries) == (height, 3) && audited.entries > 3);
    let status = network.status().await;
    assert_eq!((status.chain_id, status.members.len()), (genesis.chain(), 4));
    assert_eq!(status.members[0].roles, ["validator", "ca", "tracer"]);
    Ok(())
}

async fn erase(owner: &Owner) -> Outcome {
    let documents = owner.documents().await?;
    let erased = owner.erase(&[documents[0].id.to_string()]).await?;
    assert_eq!(erased.documents[0].name, "rows.csv#row-1.csv");
    assert_eq!(owner.documents().await?[0].id, documents[1].id);
    assert!(owner.lost().await?.is_empty());
    assert!(owner.void(documents[1].segment, false).await.is_err());
    owner.void(documents[1].segment, true).await?;
    assert!(owner.documents().await?.is_empty());
    Ok(())
}
