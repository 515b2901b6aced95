//! What each record of a question with many codes costs, and the same question with its keys kept.

use std::{fs, time::Duration};

use anyhow::{Result, ensure};
use serde_json::json;
use tracedoor_client::Participant;
use tracedoor_crypto::bench::Operation;

use super::{Run, lab::Lab, process, report::Row};
use crate::output::count;

/// The most that each record may take, in pairings.
const TARGET: f64 = 45.0;

pub(super) async fn measure(run: &Run<'_>) -> Result<()> {
    let lab = Lab::start(run, 4).await?;
    let owner = lab.join(Participant::Owner, "owner").await?;
    let codes = Vec::from_iter((0..run.size(1000)).map(|n| format!("code-{n}")));
    let rows = codes.iter().enumerate().map(|(n, code)| format!("{},2020-01-01,{code}\n", n / 10));
    fs::write(lab.path("events.csv"), format!("patient,date,code\n{}", String::from_iter(rows)))?;
    lab.command(&owner, &["upload", "events.csv", "--columns", "code"]).await?;
    fs::write(lab.path("question.json"), json!({"index": {"codes": codes}}).to_string())?;

    let ask = async |records: usize| {
        let args = ["search", "--question", "question.json", "--keys", "keys"];
        let (time, answer) = lab.command(&lab.user, &args).await?;
        ensure!(answer["count"] == codes.len().div_ceil(10), "a question has the wrong patients");
        let made = answer["records"].as_array().map_or(0, Vec::len);
        ensure!(made == records, "a question made {made} records in place of {records}");
        Ok(time / codes.len() as u32)
    };
    let nodes_cpu = || lab.pids().flatten().map(process::cpu_time).sum::<Option<Duration>>();
    let before = nodes_cpu();
    let (each, [pairing]) = run.algorithms.beside([Operation::Pairing], ask(codes.len())).await?;
    let spent = before.zip(nodes_cpu()).map(|(before, now)| now.saturating_sub(before));

    let name = format!("A question that makes {}, for each", count(codes.len(), "record"));
    run.report.add(Row::pairings(name, each, pairing).at_most(TARGET))?;
    if let Some(spent) = spent {
        run.report.add(Row::pairings(
            "The nodes' CPU time for each",
            spent / codes.len() as u32,
            pairing,
        ))?;
    }
    run.report.add(run.pairings("The same question with its keys kept, for each", ask(0)).await?)
}
