//! How fast records commit.

use std::time::Duration;

use anyhow::{Context, Result};
use futures::{StreamExt, TryStreamExt, stream};
use rand::rngs::OsRng;
use rayon::prelude::*;
use tracedoor_api::{Submit, stream::blocking};
use tracedoor_client::{Entry, Height, Keyword, Network};
use tracedoor_crypto::{
    bench::Operation,
    reg::{CaKey, Epoch},
    trapdoor::Query,
};

use super::{
    Run, cores,
    lab::Lab,
    median,
    report::{Row, figure},
    timed,
};
use crate::output::count;

/// How many entries await their receipts at once.
const IN_FLIGHT: usize = 128;
/// Long enough for every node to have finished with the block before.
const REST: Duration = Duration::from_millis(100);

pub(super) async fn measure(run: &Run<'_>) -> Result<()> {
    let mut lab = Lab::with_every_node(run, 4).await?;
    let records = run.size(3000);
    run.report.add(throughput(run, &lab, "4 nodes", records).await?.at_least(70.0))?;

    let idle = run.pairings("Submit to receipt, 4 idle nodes", one_at_a_time(run, &lab)).await?;
    run.report.add(idle.at_most(60.0))?;
    lab.idle(&format!("after {}", count(records, "record"))).await?;

    lab.kill(3);
    run.report.add(throughput(run, &lab, "4 nodes with 1 dead", run.size(2000)).await?)?;
    drop(lab);
    let lab = Lab::with_every_node(run, 10).await?;
    run.report.add(throughput(run, &lab, "10 nodes", run.size(1000)).await?)
}

/// The median time from submitting a record to its receipt.
async fn one_at_a_time(run: &Run<'_>, lab: &Lab<'_>) -> Result<Duration> {
    let network = Network::new(&lab.user, &lab.options)?;
    let mut times = Vec::new();
    for record in lab.records(run.size(51)).await? {
        tokio::time::sleep(REST).await;
        times.push(timed(network.submit("record a query", Height(0), record)).await?);
    }
    Ok(median(times))
}

/// Every node validates every record, and all share this machine's cores: that is the ceiling.
async fn throughput(run: &Run<'_>, lab: &Lab<'_>, name: &str, records: usize) -> Result<Row> {
    let made = lab.records(records).await?;
    let units = [Operation::Pairing, Operation::RecordValidation];
    let (time, [pairing, validation]) =
        run.algorithms.beside(units, timed(lab.commit(made))).await?;
    let rate = records as f64 / time.as_secs_f64();
    let nodes = lab.pids().flatten().count();
    let ceiling = cores() as f64 / (nodes as f64 * validation.as_secs_f64());
    let row = Row::new(format!("Share of the ceiling, {name}"), 100.0 * rate / ceiling, "%");
    Ok(row.with_pairing(pairing).note(format!(
        "{} records a second, of {}",
        figure(rate),
        figure(ceiling)
    )))
}

impl Lab<'_> {
    pub(super) fn ca_key(&self) -> Result<CaKey> {
        self.ca().member()?.roles.ca.clone().context("the first node is not the CA")
    }

    /// New query records of the user's, for the first epoch.
    pub(super) async fn records(&self, count: usize) -> Result<Vec<Entry>> {
        let ca = self.ca_key()?;
        let user = self.user.user()?;
        let genesis = self.ca().genesis().clone();
        let issued = ca.issue(Epoch(0), &user.key.point())?;
        let credential = user.key.accept(&issued, &ca.epoch_key(Epoch(0)))?;
        let omega = user.vocabulary.omega(&Keyword::new("sepsis")?);
        let record = move |_| {
            let query = Query::new(genesis.system(), &credential, omega.clone(), &mut OsRng);
            Entry::from(query.record().clone())
        };
        Ok(blocking(move || (0..count).into_par_iter().map(record).collect()).await)
    }

    /// Submits entries to the running nodes in turn, and checks every receipt.
    pub(super) async fn commit(&self, entries: Vec<Entry>) -> Result<()> {
        let network = &Network::new(&self.user, &self.options)?;
        let members = network.genesis().roster().members().zip(self.pids());
        let running: Vec<_> =
            members.filter_map(|((member, _), pid)| pid.and(Some(member))).collect();
        let submit = async |(entry, member): (Entry, _)| {
            let id = entry.id();
            let receipt = network.call(member, Height(0), &Submit(entry)).await;
            receipt.context("cannot commit an entry")?.verify_for(network.genesis(), id)?;
            anyhow::Ok(())
        };
        let turns = entries.into_iter().zip(running.into_iter().cycle());
        stream::iter(turns).map(submit).buffer_unordered(IN_FLIGHT).try_collect().await
    }
}
