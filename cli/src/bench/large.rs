//! One large document, up and down, beside a plain copy.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Result, ensure};
use rand::RngCore;
use tracedoor_api::stream::blocking;
use tracedoor_client::Participant;
use tracedoor_config::Role;

use super::{
    Run,
    lab::Lab,
    median,
    report::{Row, millis},
    timed,
};
use crate::output;

pub(super) const MIB: usize = 1 << 20;

pub(super) async fn measure(run: &Run<'_>) -> Result<()> {
    let lab = Lab::start(run, 4).await?;
    let size = run.size(1024);
    let owner = lab.join(Participant::Owner, "owner").await?;
    let source = lab.path("source");
    fill(&source, size)?;

    let servers = lab.ca().roster().with_role(Role::Cs).len();
    let mut times: [Vec<Duration>; 4] = Default::default();
    for round in 0..run.rounds(3) {
        // Under a new name, it is a new document.
        let name = format!("scan{round}");
        fs::hard_link(&source, lab.path(&name))?;
        times[0].push(copy(&lab, servers).await?);
        let (time, done) = lab.command(&owner, &["upload", &name, "--keyword", &name]).await?;
        ensure!(done["single_copies"] == 0, "a storage server missed an upload");
        times[1].push(time);
        times[2].push(copy(&lab, 1).await?);
        times[3].push(lab.command(&lab.user, &["search", &name, "--out", "found"]).await?.0);
        let saved = lab.path("found").join(name);
        ensure!(saved.metadata()?.len() == (size * MIB) as u64, "a download is not whole");
        remove(&[saved])?;
    }
    let [copies, up, copy, down] = times.map(median);
    let size = output::size((size * MIB) as u64);
    for (name, plain, ours) in [
        (format!("Upload of {size}, speed against {servers} copies"), copies, up),
        (format!("Download of {size}, speed against a copy"), copy, down),
    ] {
        let note = format!("{}, and {} to copy", millis(ours), millis(plain));
        run.report.add(Row::ratio(name, plain, ours).note(note).at_least(0.5))?;
    }
    Ok(())
}

/// Writes so many MiB of random bytes.
pub(super) fn fill(path: &Path, size: usize) -> io::Result<()> {
    let mut file = File::create(path)?;
    let mut block = vec![0; MIB];
    for _ in 0..size {
        rand::thread_rng().fill_bytes(&mut block);
        file.write_all(&block)?;
    }
    file.sync_all()
}

/// Copies the source to several places at once, each with a sync.
async fn copy(lab: &Lab<'_>, places: usize) -> Result<Duration> {
    let paths: Vec<_> = (0..places).map(|n| lab.path(&format!("copy{n}"))).collect();
    let one = |to: &PathBuf| {
        let from = lab.path("source");
        let to = to.clone();
        // By hand, since `fs::copy` may only share the blocks.
        blocking(move || {
            let mut from = File::open(from)?;
            let mut to = File::create(to)?;
            let mut block = vec![0; MIB];
            loop {
                match from.read(&mut block)? {
                    0 => return to.sync_all(),
                    read => to.write_all(&block[..read])?,
                }
            }
        })
    };
    let time = timed(futures::future::try_join_all(paths.iter().map(one))).await?;
    remove(&paths)?;
    Ok(time)
}

/// With a sync, so that freeing the blocks is not charged to whatever is timed next.
pub(super) fn remove(paths: &[PathBuf]) -> io::Result<()> {
    paths.iter().try_for_each(fs::remove_file)?;
    paths.iter().filter_map(|path| path.parent()).try_for_each(|dir| File::open(dir)?.sync_all())
}
