//! How long an amendment takes, and what searches notice of it.

use std::{
    cell::{Cell, RefCell},
    fs,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use tracedoor_client::{
    Keyword, Participant, SearchOptions, SimpleCriteria, User,
    amend::{Amender, Changes},
};

use super::{
    Run,
    lab::Lab,
    median,
    report::{Row, millis},
};
use crate::testnet::Leash;

/// How many searches are under way at all times.
const SEARCHERS: usize = 2;
/// How many documents each of two keywords has.
const MATCHES: usize = 10;
/// How many searches each of those makes before the proposal, and again in the new term.
const MARGIN: usize = 5;
/// Between two searches of a trial, which would otherwise take most of its time.
const TRIAL_PAUSE: Duration = Duration::from_secs(1);

struct Case {
    name: &'static str,
    /// The member to replace, or none for a refresh. No case moves a storage server.
    replace: Option<usize>,
    dead: bool,
    /// A bare quorum, with the holders that must consent. The first proposes.
    voters: [usize; 3],
}

const CASES: [Case; 4] = [
    Case { name: "a refresh", replace: None, dead: false, voters: [0, 1, 2] },
    Case { name: "replacing a live member", replace: Some(1), dead: false, voters: [0, 2, 3] },
    Case { name: "replacing a dead member", replace: Some(1), dead: true, voters: [0, 2, 3] },
    Case { name: "replacing the CA", replace: Some(0), dead: false, voters: [0, 1, 2] },
];

pub(super) async fn measure(run: &Run<'_>) -> Result<()> {
    for case in &CASES {
        let mut handovers = Vec::new();
        let load = Load::default();
        for _ in 0..run.size(5) {
            handovers.push(once(run, case, &load).await?);
        }
        run.report.add(longest("Last ballot to new term", case, handovers).at_most(3000.0))?;
        run.report.add(longest("Longest search", case, load.times.take()).at_most(2000.0))?;
    }
    Ok(())
}

/// On a network of its own, since a newcomer first checks every earlier block.
async fn once(run: &Run<'_>, case: &Case, load: &Load) -> Result<Duration> {
    let mut lab = Lab::with_every_node(run, 4).await?;
    upload(&lab).await?;
    let changes = prepare(&mut lab, case)?;
    let user = User::new(&lab.user, &lab.options)?;
    let searchers = run.unless_trial(SEARCHERS);
    let pause = if run.is_trial() { TRIAL_PAUSE } else { Duration::ZERO };
    let margin = searchers * run.size(MARGIN);
    load.over.set(false);
    let amendment = async {
        load.ended(margin).await;
        let time = amend(&lab, case, &changes).await?;
        load.ended(searchers + margin).await;
        load.over.set(true);
        Ok(time)
    };
    let searches = try_join_all((0..searchers).map(|_| load.search(&user, pause)));
    Ok(tokio::try_join!(amendment, searches)?.0)
}

fn longest(what: &str, case: &Case, times: Vec<Duration>) -> Row {
    let worst = times.iter().max().copied().unwrap_or_default();
    let note = format!("worst of {}; median {}", times.len(), millis(median(times)));
    Row::time(format!("{what}, {}", case.name), worst).note(note)
}

fn names(keyword: &str) -> impl Iterator<Item = String> {
    (0..MATCHES).map(move |n| format!("{keyword}-{n}.txt"))
}

async fn upload(lab: &Lab<'_>) -> Result<()> {
    let owner = lab.join(Participant::Owner, "owner").await?;
    for keyword in ["sepsis", "asthma"] {
        fs::create_dir(lab.path(keyword))?;
        names(keyword).try_for_each(|name| fs::write(lab.path(keyword).join(&name), name))?;
        lab.command(&owner, &["upload", keyword, "--keyword", keyword]).await?;
    }
    Ok(())
}

/// Starts the newcomer, if there is one, and kills whoever is to be dead.
fn prepare(lab: &mut Lab<'_>, case: &Case) -> Result<Changes> {
    let Some(member) = case.replace else {
        return Ok(Changes { refresh: true, ..Changes::default() });
    };
    let name = format!("node{member}").parse().map_err(anyhow::Error::msg)?;
    let (node, application) = lab.testnet.apply(&name, &lab.path("newcomer"))?;
    lab.testnet.start(node, Leash::Tethered)?;
    if case.dead {
        lab.kill(member);
    }
    Ok(Changes { replace: vec![application], ..Changes::default() })
}

/// The time from just before the last ballot is sent until `amend wait` would return.
async fn amend(lab: &Lab<'_>, case: &Case, changes: &Changes) -> Result<Duration> {
    let [author, second, last] =
        case.voters.map(|member| Amender::new(&lab.testnet.homes()[member], &lab.options));
    let author = author?;
    let second = second?;
    let last = last?;
    let id = author.propose(&author.draft(changes).await?, "A benchmark", false).await?;
    second.approve(&second.read(id).await?).await?;
    let listed_proposal = last.read(id).await?;
    let start = Instant::now();
    last.approve(&listed_proposal).await?;
    last.wait(id).await?;
    Ok(start.elapsed())
}

/// Whole searches, one after another. The longest is the longest pause that a user sees.
#[derive(Default)]
struct Load {
    times: RefCell<Vec<Duration>>,
    over: Cell<bool>,
}

impl Load {
    async fn search(&self, user: &User, pause: Duration) -> Result<()> {
        let question = SimpleCriteria::of(Keyword::new("sepsis")?);
        while !self.over.get() {
            let start = Instant::now();
            let answer = user.search(&question, SearchOptions::default()).await?;
            self.times.borrow_mut().push(start.elapsed());
            let found = answer.documents.into_iter().map(|document| document.name);
            ensure!(found.eq(names("sepsis")), "a search found other documents than it should");
            ensure!(user.network().misconduct().is_empty(), "a search blamed an honest member");
            if !pause.is_zero() {
                tokio::time::sleep(pause).await;
            }
        }
        Ok(())
    }

    /// Waits until so many more searches have ended.
    async fn ended(&self, more: usize) {
        let enough = self.times.borrow().len() + more;
        while self.times.borrow().len() < enough {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}
