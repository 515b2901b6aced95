//! A large hospital's keywords, a consortium's, years of small uploads, and an object store.

use std::{fs, os::unix::fs::MetadataExt, path::Path, time::Duration};

use anyhow::{Context, Result, ensure};
use futures::future::try_join_all;
use tracedoor_api::stream::blocking;
use tracedoor_client::{
    Home, Owner, Participant, UploadOptions,
    import::{self, Import},
};
use tracedoor_config::files;
use tracedoor_crypto::bench::Operation;

use super::{
    Run,
    lab::Lab,
    large::{self, MIB},
    median, process,
    report::Row,
    search::{COLUMNS, Corpus, RARE},
};
use crate::output::{self, count};

/// Enough for each segment to have one document.
const HALVINGS: u8 = 14;

pub(super) async fn measure(run: &Run<'_>, s3: Option<&Path>) -> Result<()> {
    run.report.add(run.algorithm("PEKS, per head", Operation::Peks, 101).at_most(1.5))?;
    if let Some(settings) = s3 {
        through_a_store(run, settings).await?;
    }
    long_history(run).await?;
    one_owner(run).await?;
    ten_owners(run).await
}

/// An owner whose buckets grow.
async fn owner(lab: &Lab<'_>, n: usize) -> Result<Home> {
    let home = lab.join(Participant::Owner, &format!("owner {n}")).await?;
    Owner::new(&home, &lab.options)?.let_buckets_grow()?;
    Ok(home)
}

/// A table in which nearly every cell is a keyword of its own.
fn distinct(keywords: usize) -> Corpus {
    let rows = keywords.div_ceil(COLUMNS.len());
    Corpus { documents: rows, choices: rows }
}

async fn one_owner(run: &Run<'_>) -> Result<()> {
    let mut lab = Lab::start(run, 4).await?;
    let report = run.report;
    let corpus = distinct(run.size(1_000_000));
    let home = owner(&lab, 0).await?;
    // The last node of a testnet is a storage server.
    let server = lab.testnet.homes().len() - 1;
    let ledger = lab.testnet.homes()[server].data_dir().join("ledger");
    let empty = disk_bytes(&ledger)?;
    let (upload, [pairing]) =
        run.algorithms.beside([Operation::Pairing], corpus.upload(&lab, &home)).await?;
    let keywords = Owner::new(&home, &lab.options)?.buckets().await?.keywords;
    let each = Row::pairings("Upload, per new keyword", upload.div_f64(keywords as f64), pairing);
    report.add(each.at_most(1.2))?;
    let name = format!("Search, one owner with {}", count(keywords, "keyword"));
    report.add(run.pairings(name, lab.search(RARE, corpus.rare())).await?.at_most(250.0))?;

    if let Some(peak) = lab.pids().flatten().filter_map(process::peak).reduce(f64::max) {
        report.add(Row::new("Peak memory of a node there", peak, "MB").at_most(256.0))?;
    }
    let grown = disk_bytes(&ledger)?.saturating_sub(empty);
    report.add(Row::new("Ledger, per keyword", grown as f64 / keywords as f64, "bytes"))?;
    report.add(Row::time("A storage server's start after a crash", lab.restart(server).await?))?;
    report.add(Row::time("The start after that", lab.restart(server).await?))
}

async fn ten_owners(run: &Run<'_>) -> Result<()> {
    let lab = Lab::start(run, 4).await?;
    let keywords = run.size(100_000);
    let corpus = distinct(keywords);
    let owners = run.owners();
    for n in 0..owners {
        corpus.upload(&lab, &owner(&lab, n).await?).await?;
    }
    let name = format!("Search, {owners} owners with {} each", count(keywords, "keyword"));
    run.report
        .add(run.pairings(name, lab.search(RARE, owners * corpus.rare())).await?.at_most(450.0))
}

async fn long_history(run: &Run<'_>) -> Result<()> {
    let lab = &Lab::start(run, 4).await?;
    let owners = run.owners();
    let segments = run.size(2000);
    let corpus = Corpus { documents: segments, choices: run.size(100) };
    let table = lab.path("table.csv");
    corpus.write(&table, 0..segments)?;
    let mut columns = import::Options::default();
    let mut small = UploadOptions::default();
    columns.columns = COLUMNS.map(String::from).into();
    small.halvings = HALVINGS;
    let upload = async |n| {
        let import = Import::scan(std::slice::from_ref(&table), &columns, &|_| {})?;
        let done =
            Owner::new(&owner(lab, n).await?, &lab.options)?.upload_with(import, small).await?;
        ensure!(done.segments == segments as u64, "an upload made too few segments");
        Ok(())
    };
    try_join_all((0..owners).map(upload)).await?;
    let name = format!("Search, {}", count(owners * segments, "segment"));
    run.report
        .add(run.pairings(name, lab.search(RARE, owners * corpus.rare())).await?.at_most(500.0))
}

/// On a network of one node, which is then the only storage server.
async fn through_a_store(run: &Run<'_>, settings: &Path) -> Result<()> {
    let table = files::read_text(settings, "an [s3] table", files::SMALL)?;
    let mut lab = Lab::start(run, 1).await?;
    let size = run.size(1024);
    let home = lab.ca().clone();
    let source = lab.path("source");
    let path = home.dir().join("node.toml");
    fs::write(&path, fs::read_to_string(&path)? + &table)?;
    let named = || {
        format!("{} must hold an [s3] table, with a whole path to the secret", settings.display())
    };
    home.settings().with_context(named)?.s3.with_context(named)?;
    lab.restart(0).await?;
    large::fill(&source, size)?;

    let owner = owner(&lab, 0).await?;
    let mut bare = Vec::new();
    let mut ours = Vec::new();
    for round in 0..run.rounds(3) {
        let name = format!("scan{round}");
        let home = home.clone();
        let file = source.clone();
        let times = blocking(move || tracedoor_node::time_object_store(&home, &file)).await?;
        bare.push(times.iter().sum());
        fs::hard_link(&source, lab.path(&name))?;
        let (up, _) = lab.command(&owner, &["upload", &name, "--keyword", &name]).await?;
        let (down, _) = lab.command(&lab.user, &["search", &name, "--out", "found"]).await?;
        let saved = lab.path("found").join(&name);
        ensure!(saved.metadata()?.len() == (size * MIB) as u64, "a download is not whole");
        large::remove(&[saved])?;
        ours.push(up + down);
        lab.command(&owner, &["erase", &name]).await?;
    }
    let name =
        format!("{} up and down, against the store's own", output::size((size * MIB) as u64));
    let [ours, bare]: [Duration; 2] = [ours, bare].map(median);
    run.report.add(Row::ratio(name, ours, bare).at_most(2.0))
}

/// What the files of a folder take on the disk.
fn disk_bytes(dir: &Path) -> Result<u64> {
    let size = |entry: std::io::Result<fs::DirEntry>| Ok(512 * entry?.metadata()?.blocks());
    fs::read_dir(dir)?.map(size).sum()
}
