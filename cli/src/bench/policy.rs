//! What key periods and the quota cost.

use std::{fs, time::Duration};

use anyhow::Result;
use tracedoor_client::{Participant, Timestamp};
use tracedoor_crypto::bench::Operation;

use super::{
    Run,
    lab::Lab,
    median,
    report::{Row, millis},
    search::RARE,
};
use crate::output::count;

const COMMON: &str = "common";
/// One upload in so many is under [`RARE`]: ten of them, as in the search suite.
const RARITY: usize = 12;
const POLL: Duration = Duration::from_millis(20);

pub(super) async fn measure(run: &Run<'_>) -> Result<()> {
    let operations =
        [Operation::Pairing, Operation::RecordValidation, Operation::CountedValidation];
    let [pairing, plain, counted] = run.algorithms.each(operations, run.rounds(301));
    run.report
        .add(extra("Record-Validation, with a serial", [counted, plain], pairing).at_most(0.6))?;

    let uploads = run.size(120).max(2);
    let (one, many) = tokio::try_join!(filled(run, "30d", uploads), filled(run, "1s", uploads))?;
    let name = format!("Search, {} against one", count(uploads, "key period"));
    let rare = compare(run, name, [&many, &one], RARE, uploads.div_ceil(RARITY)).await?;
    run.report.add(rare.at_most(350.0))?;
    let name = "The same, with a match in every period".into();
    run.report.add(compare(run, name, [&many, &one], COMMON, uploads).await?)
}

/// How much longer the first network's median search is. They take turns, so that a slow spell
/// falls on both alike.
async fn compare(
    run: &Run<'_>,
    name: String,
    labs: [&Lab<'_>; 2],
    keyword: &str,
    matches: usize,
) -> Result<Row> {
    let searches = async {
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..run.rounds(21) {
            for (lab, times) in labs.iter().zip(&mut times) {
                times.push(lab.search_once(keyword, matches).await?);
            }
        }
        Ok(times.map(median))
    };
    let (times, [pairing]) = run.algorithms.beside([Operation::Pairing], searches).await?;
    Ok(extra(name, times, pairing))
}

fn extra(name: impl Into<String>, [with, without]: [Duration; 2], pairing: Duration) -> Row {
    let more = (with.as_secs_f64() - without.as_secs_f64()) / pairing.as_secs_f64();
    let note = format!("more: {} against {}", millis(with), millis(without));
    Row::new(name, more, "P").note(note).with_pairing(pairing)
}

/// A network with a quota, and so many uploads of one document, each in a period of its own if those last a second.
async fn filled<'a>(run: &'a Run<'a>, key_period: &str, uploads: usize) -> Result<Lab<'a>> {
    let mut lab = Lab::start(run, 4).await?;
    let key_period = key_period.parse().map_err(anyhow::Error::msg)?;
    let policy =
        lab.testnet.set_policy(Some(key_period), 1000.try_into().ok(), run.timeout).await?;
    let owner = lab.join(Participant::Owner, "owner").await?;
    for n in 0..uploads {
        let name = format!("{n}.txt");
        fs::write(lab.path(&name), &name)?;
        let other = if n % RARITY == 0 { RARE } else { COMMON };
        lab.command(&owner, &["upload", &name, "--keyword", COMMON, "--keyword", other]).await?;
        let last = policy.period_at(Timestamp::now());
        while key_period.0.get() == 1 && policy.period_at(Timestamp::now()) == last {
            tokio::time::sleep(POLL).await;
        }
    }
    Ok(lab)
}
