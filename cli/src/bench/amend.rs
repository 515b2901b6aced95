//! How long an amendment takes, and what searches notice of it.

use std::{
    cell::{Cell, RefCell},
    fs,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use tracedoor_client::{
    Keyword, Participant, Question, SearchOptions, User,
    amend::{Changes, Delegate},
};

use super::{
    Run,
    lab::Lab,
    median,
    report::{Row, millis},
};
use crate::{output::count, testnet::Leash};

/// How many searches are under way at all times.
const SEARCHERS: usize = 2;
/// How many documents each of two keywords has.
const MATCHES: usize = 10;
/// How many searches end before the proposal, and again in the new term.
const MARGIN: usize = 5 * SEARCHERS;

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
    let lab = Lab::start(run, 4).await?;
    upload(&lab).await?;
    let mut consortium = Consortium { lab, homes: [0, 1, 2, 3] };
    for case in &CASES {
        let (mut handovers, mut searches) = (Vec::new(), Vec::new());
        for _ in 0..run.size(5) {
            let (changes, load) = (consortium.prepare(case).await?, Load::default());
            let user = User::new(&consortium.lab.user, &consortium.lab.options)?;
            let amend = async {
                load.margin().await;
                let time = consortium.amend(case, &changes).await?;
                load.margin().await;
                load.over.set(true);
                Ok(time)
            };
            let searchers = try_join_all((0..SEARCHERS).map(|_| load.search(&user)));
            handovers.push(tokio::try_join!(amend, searchers)?.0);
            searches.append(&mut load.times.into_inner());
        }
        run.report.add(longest("Last ballot to new term", case, handovers).at_most(3000.0))?;
        run.report.add(longest("Longest search", case, searches).at_most(2000.0))?;
    }
    Ok(())
}

fn longest(what: &str, case: &Case, times: Vec<Duration>) -> Row {
    let worst = times.iter().max().copied().unwrap_or_default();
    let note = format!("worst of {}; median {}", count(times.len(), "run"), millis(median(times)));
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

struct Consortium<'a> {
    lab: Lab<'a>,
    /// Each present member's place among the testnet's homes.
    homes: [usize; 4],
}

impl Consortium<'_> {
    /// Starts from four members that are up to date, and has the newcomer apply.
    async fn prepare(&mut self, case: &Case) -> Result<Changes> {
        self.lab.testnet.up(Leash::Tethered, self.lab.options.timeout).await?;
        let Some(member) = case.replace else {
            return Ok(Changes { refresh: true, ..Changes::default() });
        };
        let name = format!("node{member}").parse().map_err(anyhow::Error::msg)?;
        let dir = self.lab.path(&format!("newcomer{}", self.lab.testnet.homes().len()));
        let (node, application) = self.lab.testnet.apply(&name, &dir)?;
        self.lab.testnet.start(node, Leash::Tethered)?;
        if case.dead {
            self.lab.kill(self.homes[member]);
        }
        Ok(Changes { replace: vec![application], ..Changes::default() })
    }

    /// The time from just before the last ballot is sent until `amend wait` would return.
    async fn amend(&mut self, case: &Case, changes: &Changes) -> Result<Duration> {
        let (homes, options) = (self.lab.testnet.homes(), &self.lab.options);
        let [author, second, last] =
            case.voters.map(|member| Delegate::new(&homes[self.homes[member]], options));
        let (author, second, last) = (author?, second?, last?);
        let id = author.propose(&author.draft(changes).await?, "A benchmark", false).await?;
        second.approve(&second.read(id).await?).await?;
        let (tabled, start) = (last.read(id).await?, Instant::now());
        last.approve(&tabled).await?;
        last.wait(id).await?;
        if let Some(member) = case.replace {
            self.homes[member] = homes.len() - 1;
        }
        Ok(start.elapsed())
    }
}

/// Whole searches, one after another. The longest is the longest pause that a user sees.
#[derive(Default)]
struct Load {
    times: RefCell<Vec<Duration>>,
    over: Cell<bool>,
}

impl Load {
    async fn search(&self, user: &User) -> Result<()> {
        let question = Question::of(Keyword::new("sepsis")?);
        while !self.over.get() {
            let start = Instant::now();
            let answer = user.search(&question, SearchOptions::default()).await?;
            self.times.borrow_mut().push(start.elapsed());
            let found = answer.documents.into_iter().map(|document| document.name);
            ensure!(found.eq(names("sepsis")), "a search found other documents than it should");
            ensure!(user.network().misconduct().is_empty(), "a search blamed an honest member");
        }
        Ok(())
    }

    async fn margin(&self) {
        let enough = self.times.borrow().len() + MARGIN;
        while self.times.borrow().len() < enough {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}
