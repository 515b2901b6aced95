//! What projects cost a search, a validator and a steward.

use std::fs;

use anyhow::{Context, Result, anyhow, ensure};
use futures::future::try_join_all;
use serde_json::Value;
use tracedoor_client::{
    Home, Network, Participant, ProjectId, amend::Changes, project::Application,
};
use tracedoor_config::ProjectPolicy;
use tracedoor_crypto::bench::Operation;

use super::{
    Run,
    growth::{name, newcomers},
    lab::Lab,
    median,
    report::Row,
    search::{COLUMNS, Corpus, RARE},
};
use crate::output::count;

/// The other projects are shared among so many stewards, which work side by side.
const STEWARDS: usize = 4;

pub(super) async fn measure(run: &Run<'_>) -> Result<()> {
    let name = "Record-Validation, under a project";
    run.report.add(run.algorithm(name, Operation::ProjectValidation, 301).at_most(9.0))?;

    let corpus = Corpus { documents: run.size(1000), choices: run.size(100) };
    let (alone, crowded) = tokio::try_join!(Study::start(run, corpus), Study::start(run, corpus))?;
    let others = run.size(200);
    crowded.add_projects(others).await?;

    // They take turns, so that a slow spell falls on all alike.
    let searches =
        [(&alone, None), (&alone, Some(&alone.project)), (&crowded, Some(&crowded.project))];
    let mut times = [(); 3].map(|()| Vec::new());
    for _ in 0..run.rounds(41) {
        for ((study, project), times) in searches.iter().zip(&mut times) {
            let mut args = vec!["search", RARE];
            args.extend(project.iter().flat_map(|project| ["--project", project.as_str()]));
            times.push(study.lab.timed_search(&args, corpus.rare()).await?);
        }
    }
    let [pool, project, among_others] = times.map(median);
    run.report
        .add(Row::ratio("Search, in a project against the pool", project, pool).at_most(1.25))?;
    let name = format!("Search, with {} against none", count(others, "other project"));
    run.report.add(Row::ratio(name, among_others, project).at_most(1.2))?;

    drop(crowded);
    alone.admit_and_remove(run).await
}

/// A network whose one owner has the same documents in the pool and in a project, which the
/// network's user may read.
struct Study<'a> {
    lab: Lab<'a>,
    steward: Home,
    project: String,
}

impl<'a> Study<'a> {
    async fn start(run: &'a Run<'a>, corpus: Corpus) -> Result<Self> {
        let mut lab = Lab::start(run, 4).await?;
        let changes = Changes { projects: Some(ProjectPolicy::Allowed), ..Changes::default() };
        lab.testnet.amend(&changes, run.timeout).await?;
        let steward = lab.join(Participant::Owner, "steward").await?;
        corpus.upload(&lab, &steward).await?;
        let project = create(&lab, &steward, "study").await?;
        lab.command(&steward, &["project", "contribute", &project]).await?;
        let columns = COLUMNS.join(",");
        lab.command(
            &steward,
            &["upload", "table.csv", "--columns", &columns, "--project", &project],
        )
        .await?;
        lab.command(&lab.user, &["project", "apply", &project, "--out", "application"]).await?;
        lab.command(&steward, &["project", "admit", &project, "application", "--yes"]).await?;
        Ok(Self { lab, steward, project })
    }

    /// Each has a collection, with one document under the keyword that is searched for.
    async fn add_projects(&self, projects: usize) -> Result<()> {
        let lab = &self.lab;
        fs::write(lab.path("note.txt"), "Seen in the clinic.")?;
        let add = async |first: usize| {
            let steward = lab.join(Participant::Owner, &format!("steward {first}")).await?;
            for n in (first..projects).step_by(STEWARDS) {
                let project = create(lab, &steward, &format!("other {n}")).await?;
                lab.command(&steward, &["project", "contribute", &project]).await?;
                lab.command(
                    &steward,
                    &["upload", "note.txt", "--keyword", RARE, "--project", &project],
                )
                .await?;
            }
            anyhow::Ok(())
        };
        try_join_all((0..STEWARDS.min(projects)).map(add)).await.map(drop)
    }

    /// The times of the whole commands, from reading the applications until the entries are committed.
    async fn admit_and_remove(&self, run: &Run<'_>) -> Result<()> {
        let Self { lab, steward, .. } = self;
        let readers = run.size(1000).max(2);
        let project = create(lab, steward, "large study").await?;
        let files = applications(lab, &project, readers).await?;
        let mut args = vec!["project", "admit", &project, "--yes"];
        args.extend(files.iter().map(String::as_str));
        let time = async |args: &[&str]| Ok(lab.command(steward, args).await?.0);
        let all = count(readers, "reader");
        let admitting = run.pairings(format!("Admitting {all}"), time(&args)).await?;
        let first = name(0);
        let args = ["project", "remove", &project, &first, "--yes"];
        let removing = run.pairings(format!("Removing one of {all}"), time(&args)).await?;
        let (_, roll) = lab.command(steward, &["project", "roll", &project]).await?;
        ensure!(
            roll["readers"].as_array().map(Vec::len) == Some(readers - 1),
            "the roll is not as it should be"
        );
        run.report.add(admitting.at_most(3000.0))?;
        run.report.add(removing.at_most(3000.0))
    }
}

/// It gives the project's id.
async fn create(lab: &Lab<'_>, steward: &Home, name: &str) -> Result<String> {
    let args = ["project", "create", name, "--purpose", "A benchmark", "--ends", "1d"];
    let (_, created) = lab.command(steward, &args).await?;
    created
        .get("project")
        .and_then(Value::as_str)
        .map(String::from)
        .context("no project was created")
}

/// Registers so many users, and writes each one's application. It gives the files' names.
async fn applications(lab: &Lab<'_>, project: &str, users: usize) -> Result<Vec<String>> {
    let project: ProjectId = project.parse().map_err(|_| anyhow!("a project's id is malformed"))?;
    let (keys, entries): (Vec<_>, Vec<_>) = newcomers(lab, 0..users).await?.into_iter().unzip();
    lab.commit(entries.clone()).await?;
    let network = Network::new(lab.ca(), &lab.options)?;
    let chain = network.genesis().chain();
    let mut files = Vec::new();
    for (key, entry) in keys.iter().zip(entries) {
        let receipt = network.receipt(entry.id()).await?.context("a user is not registered")?;
        let application = Application::of_key(chain, key, project, receipt);
        let file = format!("{}.application", files.len());
        application.context("a user cannot apply")?.write(&lab.path(&file))?;
        files.push(file);
    }
    Ok(files)
}
