//! An owner who keeps uploading and a user who keeps searching, and what each was told.

mod owner;
mod user;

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
    Error, Keyword, Options, Owner, SearchOptions, SimpleCriteria, Timestamp, User,
};

use super::history::{Document, Told};
use crate::harness::{Net, RUNTIME, block_on, options};

const KEYWORDS: [&str; 3] = ["asthma", "gout", "sepsis"];
/// Before work that has failed, or that a scenario waits for.
const PAUSE: Duration = Duration::from_millis(300);

#[derive(Default)]
pub(super) struct Log {
    pub(super) told: Told,
    /// When the latest work of each kind that succeeded was begun.
    pub(super) key_begun: Option<Instant>,
    search_begun: Option<Instant>,
    upload_begun: Option<Instant>,
    /// Since when a scenario wants to see each of those succeed.
    wanted_since: Option<Instant>,
    /// How many of the erasures have been acknowledged.
    pub(super) erased: usize,
    pub(super) failures: Vec<String>,
}

impl Log {
    fn user_is_served(&self) -> bool {
        self.key_begun.min(self.search_begun) >= self.wanted_since
    }

    fn owner_is_served(&self) -> bool {
        self.upload_begun >= self.wanted_since
    }
}

/// How much the clients do while no scenario waits for them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pace {
    /// For scenarios that set the clients to work before each fault.
    Light,
    /// Three times as much, and the user also downloads some of what it finds.
    Heavy,
}

impl Pace {
    fn rest(self, when_heavy: Duration) -> Duration {
        if self == Self::Heavy { when_heavy } else { 3 * when_heavy }
    }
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
    /// It is read when the load starts.
    pub(super) pace: Pace,
    /// The same owner, with a long timeout.
    pub(super) owner: Owner,
    shared: Arc<Shared>,
    tasks: JoinSet<()>,
}

pub(super) fn keyword(n: usize) -> Keyword {
    Keyword::new(KEYWORDS[n % KEYWORDS.len()]).unwrap()
}

/// A client that has turned to a dead node soon tries again.
fn hasty() -> Options {
    let mut hasty = Options::default();
    hasty.timeout = Duration::from_secs(5);
    hasty
}

impl Document {
    pub(super) fn name(self) -> String {
        format!("{}.txt", self.0)
    }

    /// `None` for one that a scenario has uploaded by itself.
    fn named(name: &str) -> Option<Self> {
        name.strip_suffix(".txt")?.parse().ok().map(Self)
    }

    fn content(self) -> Vec<u8> {
        format!("The history in {}. ", self.name()).repeat(40).into()
    }
}

impl Load {
    /// The first document has every keyword, so that no later upload needs the CA.
    pub(super) fn new(net: &Net) -> Self {
        let shared = Arc::new(Shared {
            log: Mutex::default(),
            dir: net.path("load"),
            owner: Owner::new(&net.home("clinic"), &hasty()).unwrap(),
            user: User::new(&net.home("ada"), &hasty()).unwrap(),
            hurry: watch::Sender::new(()),
            uploading: Arc::default(),
        });
        fs::create_dir(&shared.dir).unwrap();
        let owner = Owner::new(&net.home("clinic"), &options()).unwrap();
        let keywords = [0, 1, 2].map(keyword);
        block_on(shared.upload(&owner, &[Document(0)], &keywords, Timestamp::now())).unwrap();
        Self { pace: Pace::Light, owner, shared, tasks: JoinSet::new() }
    }

    pub(super) fn start(&mut self) {
        self.tasks.spawn_on(self.shared.clone().keep_searching(self.pace), RUNTIME.handle());
        self.tasks.spawn_on(self.shared.clone().keep_uploading(self.pace), RUNTIME.handle());
    }

    pub(super) fn stop(&mut self, patience: Duration) {
        let _idle = self.hold_uploads(patience);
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

    /// Keeps the clients at work until a key, a search and an upload, each begun from now on, succeed.
    pub(super) fn want_service(&self) {
        self.log().wanted_since = Some(Instant::now());
        self.hurry();
    }

    pub(super) fn is_served(&self) -> bool {
        let log = self.log();
        log.user_is_served() && log.owner_is_served()
    }

    /// Waits until the upload at hand is acknowledged, and lets no other begin.
    pub(super) fn hold_uploads(&self, patience: Duration) -> OwnedMutexGuard<()> {
        let held = async { timeout(patience, self.shared.uploading.clone().lock_owned()).await };
        block_on(held).expect("the upload at hand is acknowledged")
    }

    /// Adds to the log which segment each document is in.
    pub(super) fn list(&self) {
        let listed = block_on(self.owner.documents()).unwrap().into_iter();
        let places = listed.filter_map(|it| Some((Document::named(&it.name)?, it.segment.into())));
        self.log().told.places.extend(places);
    }

    /// The documents that every storage server finds, and that open to what was uploaded.
    pub(super) fn stored(&self, net: &Net) -> BTreeSet<Document> {
        self.list();
        let user = User::new(&net.home("ada"), &options()).unwrap();
        let out = net.path("stored");
        let question =
            SimpleCriteria { all: vec![], any: [0, 1, 2].map(keyword).into(), not: vec![] };
        let mut thorough = SearchOptions::default();
        thorough.verify = true;
        let answer = block_on(user.search(&question, thorough)).unwrap();
        assert!(answer.verified && user.network().misconduct().is_empty(), "{answer:?}");
        block_on(user.save(&answer.documents, &out, |_| {})).unwrap();
        let is_intact = |it: &Document| fs::read(out.join(it.name())).unwrap() == it.content();
        answer
            .documents
            .iter()
            .filter_map(|it| Document::named(&it.name))
            .filter(is_intact)
            .collect()
    }
}

impl Shared {
    fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    fn note(&self, error: &Error) {
        self.log().failures.push(error.to_string());
    }
}
