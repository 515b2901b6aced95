//! Joins, uploads, searches and traces, on the testnet in the folder that it is given.

use std::{error::Error, fs, path::PathBuf, time::Duration};

use tracedoor_client::{
    Authority, BucketBits, Home, Keyword, Options, Owner, Participant, Scope, SearchOptions,
    Selection, SimpleCriteria, Timestamp, Tracer, User,
    import::{self, Import},
};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let net =
        PathBuf::from(std::env::args_os().nth(1).ok_or("give the folder of a running testnet")?);
    let node0 = Home::open(&net.join("node0"))?;
    let node1 = Home::open(&net.join("node1"))?;
    let options = Options::default();
    let scratch = tempfile::tempdir()?;

    // A name can join only once, so each run takes new ones.
    let ca = Authority::new(&node0, &options)?;
    let join = async |role: Participant| -> Result<Home, Box<dyn Error>> {
        let name = format!("Example {} {}", role.as_str(), Timestamp::now().millis());
        let invitation = ca.invite(role, name.parse()?, Duration::from_secs(60)).await?;
        let dir = scratch.path().join(role.as_str());
        Ok(tracedoor_client::join(&invitation, &dir, BucketBits::default(), &options).await?)
    };
    let owner = Owner::new(&join(Participant::Owner).await?, &options)?;
    let user = User::new(&join(Participant::User).await?, &options)?;

    let letter = scratch.path().join("letter.txt");
    let keyword = Keyword::new("Example letters")?;
    fs::write(&letter, "The patient is recovering well.")?;
    let mut reading = import::Options::default();
    reading.keywords.push(keyword.clone());
    let uploaded = owner.upload(Import::scan(&[letter], &reading, &|_| {})?, |_| {}).await?;
    println!("Uploaded {}.", uploaded.added);

    let answer = user.search(&SimpleCriteria::of(keyword), SearchOptions::default()).await?;
    for document in &answer.documents {
        // Names and contents are other people's text, which `{:?}` escapes.
        let content = user.read(document).await?;
        println!("Found {:?}: {:?}", document.name, String::from_utf8_lossy(&content));
    }

    let first = Tracer::new(&node0, &options)?;
    let second = Tracer::new(&node1, &options)?;
    let case = first.request(Selection::Records(answer.records), Scope::Both, "An example").await?;
    second.approve(case.id).await?;
    let report = first.open(case.id).await?;
    report.verify(node0.genesis())?;
    for finding in report.results {
        let [who, what] = [finding.identity, finding.keyword].map(Option::unwrap_or_default);
        println!("Traced: {who:?} searched for {what:?}.");
    }
    Ok(())
}
