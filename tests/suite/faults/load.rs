//! An owner who keeps uploading and a user who keeps searching, and what each was told.

use std::{
    collections::BTreeSet,
    fs,
    path::PathBuf,
    sync::{Arc, Mutex, MutexGuard},
    time::{Duration, Instant},
};

use tokio::{
    sync::{OwnedMutexGuard, watch},
    task::JoinSet,
    time::timeout,
};
use tracedoor_client::{
    Answer, Error, Grant, Keyword, Options, Owner, Question, SearchOptions, User,
    import::{self, Import},
};

use super::history::{Search, Told};
use crate::harness::{Net, PATIENCE, RUNTIME, block_on, options};

const KEYWORDS: [&str; 3] = ["asthma", "gout", "sepsis"];
/// The clients' timeout, so that one that has turned to a dead node soon tries again.
const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Log {
    pub(super) told: Told,
    /// When the latest work that succeeded was begun: getting a key, searching, uploading.
    pub(super) begun: [Option<Instant>; 3],
    pub(super) failures: Vec<String>,
}

struct Shared {
    log: Mutex<Log>,
    dir: PathBuf,
    owner: Owner,
    user: User,
    /// Cuts the pause between two pieces of work short.
    hurry: watch::Sender<()>,
    uploading: Arc<tokio::sync::Mutex<()>>,
}

pub(super) struct Load {
    shared: Arc<Shared>,
    tasks: JoinSet<()>,
}

pub(super) fn keyword(n: usize) -> Keyword {
    Keyword::new(KEYWORDS[n % KEYWORDS.len()]).unwrap()
}

impl Load {
    /// The first document has every keyword, so that no later upload needs the CA.
    pub(super) fn new(net: &Net) -> Self {
        let mut hasty = Options::default();
        hasty.timeout = TIMEOUT;
        let shared = Arc::new(Shared {
            log: Mutex::default(),
            dir: net.path("load"),
            owner: Owner::new(&net.home("clinic"), &hasty).unwrap(),
            user: User::new(&net.home("ada"), &hasty).unwrap(),
            hurry: watch::Sender::new(()),
            uploading: Arc::default(),
        });
        fs::create_dir(&shared.dir).unwrap();
        let patient = Owner::new(&net.home("clinic"), &options()).unwrap();
        block_on(shared.upload(&patient, 0, &[0, 1, 2].map(keyword))).unwrap();
        Self { shared, tasks: JoinSet::new() }
    }

    pub(super) fn start(&mut self) {
        self.tasks.spawn_on(self.shared.clone().keep_searching(), RUNTIME.handle());
        self.tasks.spawn_on(self.shared.clone().keep_uploading(), RUNTIME.handle());
    }

    pub(super) fn stop(&mut self) {
        let _idle = self.hold_uploads();
        self.tasks.abort_all();
        while let Some(ended) = block_on(self.tasks.join_next()) {
            assert!(ended.unwrap_err().is_cancelled(), "a client panicked");
        }
    }

    pub(super) fn log(&self) -> MutexGuard<'_, Log> {
        self.shared.log()
    }

    pub(super) fn hurry(&self) {
        self.shared.hurry.send_replace(());
    }

    /// Waits until the upload at hand is acknowledged, and lets no other begin.
    pub(super) fn hold_uploads(&self) -> OwnedMutexGuard<()> {
        let held = async { timeout(PATIENCE, self.shared.uploading.clone().lock_owned()).await };
        block_on(held).expect("the upload at hand is acknowledged")
    }

    /// The documents that every storage server finds, and that open to what was uploaded.
    pub(super) fn stored(&self, net: &Net) -> BTreeSet<String> {
        let (user, out) = (User::new(&net.home("ada"), &options()).unwrap(), net.path("stored"));
        let question = Question { all: vec![], any: [0, 1, 2].map(keyword).into(), not: vec![] };
        let mut thorough = SearchOptions::default();
        thorough.verify = true;
        let answer = block_on(user.search(&question, thorough)).unwrap();
        assert!(answer.verified && user.network().misconduct().is_empty(), "{answer:?}");
        block_on(user.save(&answer.documents, &out, |_| {})).unwrap();
        let is_intact = |name: &String| fs::read(out.join(name)).unwrap() == content(name);
        answer.documents.into_iter().map(|found| found.name).filter(is_intact).collect()
    }
}

fn content(name: &str) -> Vec<u8> {
    format!("The history in {name}. ").repeat(40).into()
}

impl Shared {
    fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    async fn upload(&self, owner: &Owner, n: usize, keywords: &[Keyword]) -> Result<(), Error> {
        let (name, begun) = (format!("{n}.txt"), Instant::now());
        fs::write(self.dir.join(&name), content(&name)).unwrap();
        let mut how = import::Options::default();
        how.keywords = keywords.into();
        owner.upload(Import::scan(&[self.dir.join(&name)], &how, &|_| {})?, |_| {}).await?;
        let mut log = self.log();
        log.told.uploads.push((name, keywords.into()));
        log.begun[2] = Some(begun);
        Ok(())
    }

    async fn keep_uploading(self: Arc<Self>) {
        let mut hurry = self.hurry.subscribe();
        for n in 1.. {
            let turn = self.uploading.lock().await;
            while let Err(error) = self.upload(&self.owner, n, &[keyword(n)]).await {
                self.log().failures.push(error.to_string());
                tokio::time::sleep(Duration::from_millis(300)).await;
            }
            drop(turn);
            drop(timeout(Duration::from_millis(2000), hurry.changed()).await);
        }
    }

    async fn keep_searching(self: Arc<Self>) {
        let (mut hurry, mut kept) = (self.hurry.subscribe(), None);
        for n in 0.. {
            if let Err(error) = self.search(n, &mut kept).await {
                self.log().failures.push(error.to_string());
            }
            drop(timeout(Duration::from_millis(800), hurry.changed()).await);
        }
    }

    /// In turn: a key and then a search, both in one, and a search with the key from before.
    async fn search(&self, n: usize, kept: &mut Option<(Keyword, Grant)>) -> Result<(), Error> {
        let (mut word, begun, how) = (keyword(n / 3), Instant::now(), SearchOptions::default());
        let uploads_before = self.log().told.uploads.len();
        if n.is_multiple_of(3) {
            let grant = self.user.trapdoor(&word).await?;
            let mut log = self.log();
            log.told.keys.push(grant.record().into());
            (log.begun[0], *kept) = (Some(begun), Some((word.clone(), grant)));
        }
        let Answer { documents, .. } = match kept.clone().filter(|_| n % 3 != 1) {
            Some((earlier, grant)) => {
                word = earlier;
                self.user.search_with(&Question::of(grant), how).await?
            }
            None => {
                let answer = self.user.search(&Question::of(word.clone()), how).await?;
                let mut log = self.log();
                log.told.keys.push(answer.records[0].into());
                log.begun[0] = Some(begun);
                answer
            }
        };
        let found = documents.into_iter().map(|found| found.name).collect();
        let mut log = self.log();
        log.told.searches.push(Search { keyword: word, uploads_before, found });
        log.begun[1] = Some(begun);
        Ok(())
    }
}
