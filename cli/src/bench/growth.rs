//! What grows with the ledger, and with the users. It has one node: each further one would validate
//! every record again, and measure nothing new.

use std::{ops::Range, time::Duration};

use anyhow::Result;
use rand::rngs::OsRng;
use rayon::prelude::*;
use tracedoor_api::{UserNote, stream::blocking};
use tracedoor_client::{Entry, Name, Participant};
use tracedoor_config::InvitationId;
use tracedoor_crypto::{Bytes, reg::UserKey, registry::Table};
use tracedoor_front as front;
use tracedoor_ledger::entry::{Body, NewUser};

use super::{
    Run,
    lab::Lab,
    repeat,
    report::Row,
    search::{Corpus, RARE},
};
use crate::{
    bars::{Unit, progress},
    output::count,
};

/// Records are made and committed this many at a time.
const LOT: usize = 5000;
const REVOKED: usize = 3;
const COSTS: [&str; 4] = ["Search", "Status", "Start after a crash", "Start after a stop"];

pub(super) async fn measure(run: &Run<'_>) -> Result<()> {
    revocation(run).await?;
    let mut lab = Lab::start(run, 1).await?;
    let corpus = Corpus { documents: run.size(1000), choices: run.size(100) };
    corpus.upload(&lab, &lab.join(Participant::Owner, "owner").await?).await?;

    let [few, many] = [1000, 100_000].map(|records| run.size(records));
    let short = lengthen(&mut lab, few, corpus).await?;
    let long = lengthen(&mut lab, many - few, corpus).await?;
    for ((cost, long), short) in COSTS.into_iter().zip(long).zip(short) {
        let name = format!("{cost}, {} against {}", count(many, "record"), front::number(few));
        run.report.add(Row::ratio(name, long, short).flat())?;
    }
    Ok(())
}

/// Adds records, and then measures [`COSTS`].
async fn lengthen(lab: &mut Lab<'_>, records: usize, corpus: Corpus) -> Result<[Duration; 4]> {
    let bar = progress("Adding records", Unit::Items, Some(records as u64));
    for done in (0..records).step_by(LOT) {
        let lot = LOT.min(records - done);
        lab.commit(lab.records(lot).await?).await?;
        bar.inc(lot as u64);
    }
    drop(bar);
    lab.idle(&format!("after {} more records", front::number(records))).await?;
    let search = lab.search(RARE, corpus.rare()).await?;
    let status = repeat(21, async || Ok(lab.command(&lab.user, &["status"]).await?.0)).await?;
    let after_crash = lab.restart(0).await?;
    let stop_and_start = async || {
        lab.stop().await?;
        lab.restart(0).await
    };
    Ok([search, status, after_crash, repeat(5, stop_and_start).await?])
}

async fn revocation(run: &Run<'_>) -> Result<()> {
    let lab = Lab::with_every_node(run, 4).await?;
    let mut enrolled = 0;
    for users in [1000, 10_000].map(|users| run.size(users)) {
        let new = enrolled..users.max(enrolled + REVOKED);
        let entries = newcomers(&lab, new.clone()).await?.into_iter().map(|(_, entry)| entry);
        lab.commit(entries.collect()).await?;
        // The CA reads its list as users join, and these have not joined through it.
        lab.command(lab.ca(), &["ca", "list"]).await?;
        let mut names = new.clone().map(name);
        let revoke = async || {
            let name = names.next().unwrap_or_default();
            Ok(lab.command(lab.ca(), &["ca", "revoke", &name]).await?.0)
        };
        let time = repeat(REVOKED, revoke).await?;
        enrolled = new.end;
        run.report.add(Row::time(format!("Revoking one of {}", count(enrolled, "user")), time))?;
    }
    Ok(())
}

pub(super) fn name(serial: usize) -> String {
    format!("user {serial}")
}

/// These users' keys, and the entries that the CA would sign if they joined.
pub(super) async fn newcomers(
    lab: &Lab<'_>,
    serials: Range<usize>,
) -> Result<Vec<(UserKey, Entry)>> {
    let ca = lab.ca_key()?;
    let key = lab.ca().member()?.key.clone();
    let chain = lab.ca().genesis().chain();
    let entry = move |serial| {
        let name: Name = name(serial).parse().map_err(anyhow::Error::msg)?;
        let user = UserKey::random(&mut OsRng);
        let point = user.point();
        let registry = Table::of_users(chain).entry(&point, name.as_str(), &mut OsRng);
        let note = ca.seal_note(&UserNote { point, name }, &mut OsRng);
        let invitation = InvitationId(Bytes::random(&mut OsRng));
        Ok((user, NewUser { registry, invitation, note }.sign(chain, &key).into()))
    };
    blocking(move || serials.into_par_iter().map(entry).collect()).await
}
