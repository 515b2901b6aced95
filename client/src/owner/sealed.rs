//! An owner's journals on the storage servers, which make those in its home a cache.
//!
//! An old edition cannot mislead the owner. What a segment holds never changes, and the ledger says
//! what has been erased from it. An edition that lacks the patients only has them learned again.
//! Erasures from a void segment are the exception, since only editions record them. So for a void
//! segment the owner joins the editions of all the servers that answer.

use std::collections::{BTreeMap, BTreeSet};

use futures::future::join_all;
use rand::rngs::OsRng;
use serde::{Serialize, de::DeserializeOwned};
use tracedoor_api::{
    BATCH, Call, EditionSummary, FetchJournal, Journals, KeepJournal, read_journal,
    stream::blocking,
};
use tracedoor_config::{MemberId, Role, files};
use tracedoor_crypto::{
    encoding,
    segment::{Edition, SealedJournal},
};
use tracedoor_ledger::{
    Height, ListedSegment,
    entry::{Manifest, SegmentId},
};
use tracedoor_storage::owner::{Journal, unerased};

use super::{
    Owner,
    holdings::OwnCatalogue,
    journal_files::{read_replaced, write_journal},
    patients::Patients,
};
use crate::{
    Error, Failure, Fault,
    error::{ensure, is_newer},
    network::read_reply,
};

/// The slowest link, in bytes a second, that a journal is given time to cross.
const SLOWEST_LINK: u64 = 64 << 10;

/// What the sealed journal of a segment of documents holds.
type Opened = (Journal, Option<Patients>);

/// Which edition of each of the owner's journals each server has, among the servers that answered.
pub(super) struct Editions {
    servers: BTreeMap<MemberId, BTreeMap<SegmentId, EditionSummary>>,
    /// The others, but for those whose program keeps no journals.
    silent: Vec<MemberId>,
}

impl Editions {
    fn of(&self, segment: SegmentId) -> impl Iterator<Item = (MemberId, Option<EditionSummary>)> {
        self.servers.iter().map(move |(server, all)| (*server, all.get(&segment).copied()))
    }

    fn holders(&self, segment: SegmentId) -> impl Iterator<Item = MemberId> {
        self.of(segment).filter(|(_, theirs)| theirs.is_some()).map(|(server, _)| server)
    }

    /// The servers that lack something of this edition.
    fn behind(&self, segment: SegmentId, ours: EditionSummary) -> Vec<MemberId> {
        let lacking =
            self.of(segment).filter(|(_, theirs)| theirs.is_none_or(|it| ours.adds_to(it)));
        lacking.map(|(server, _)| server).collect()
    }
}

/// How far the servers have the owner's journals, once it has sent what they lacked.
#[derive(Default)]
pub(super) struct SavedJournals {
    /// How many journals no server is known to have in their latest edition.
    pub(super) only_at_home: u64,
    /// The servers that failed to take some journal.
    pub(super) behind: BTreeSet<MemberId>,
    /// The servers that did not say what they have.
    pub(super) silent: Vec<MemberId>,
}

impl Owner {
    /// The servers are asked only once, and `catalogue` keeps their answers.
    async fn editions<'a>(&self, catalogue: &'a OwnCatalogue) -> &'a Editions {
        catalogue.editions.get_or_init(|| self.ask_editions(catalogue)).await
    }

    async fn ask_editions(&self, catalogue: &OwnCatalogue) -> Editions {
        let ids = &Vec::from_iter(catalogue.segments.all().map(|segment| segment.id));
        let ask = |server| async move {
            let mut all = BTreeMap::new();
            for batch in ids.chunks(BATCH) {
                let call = Journals(batch.to_vec());
                let editions = self.network.call(server, catalogue.height, &call).await?;
                ensure(editions.len() == batch.len(), "it sent a malformed reply")?;
                all.extend(batch.iter().zip(editions).filter_map(|(id, it)| Some((*id, it?))));
            }
            Ok(all)
        };
        let mut fanout = self.network.fanout(Some(Role::Cs), ask);
        if catalogue.segments.void.iter().any(|segment| unerased(segment) > 0) {
            // Only the editions record erasures from those, so a slow server must be heard too.
            fanout = fanout.patient();
        }
        let servers = BTreeMap::from_iter(fanout.all().await);
        let faults = fanout.into_faults();
        let is_outdated = |server| faults.contains(&(server, Failure::NotServed.into()));
        let mut silent = self.network.roster().with_role(Role::Cs);
        silent.retain(|server| !servers.contains_key(server) && !is_outdated(*server));
        Editions { servers, silent }
    }

    /// Joins every server's edition of these void segments' journals into the home's. Two editions
    /// may have as many erasures, but others. It gives a server whose editions are not known, if any.
    pub(super) async fn join_all_editions(
        &self,
        catalogue: &OwnCatalogue,
        segments: &[ListedSegment],
    ) -> Result<Option<MemberId>, Error> {
        let editions = self.editions(catalogue).await;
        let mut unknown = editions.silent.first().copied().filter(|_| !segments.is_empty());
        for segment in segments.iter().filter(|segment| !self.is_log_part(segment)) {
            let Some(mut joined) = self.journal(catalogue, segment).await? else {
                unknown = unknown.or(editions.holders(segment.id).next());
                continue;
            };
            for server in editions.holders(segment.id) {
                match self.fetch_sealed::<Opened>(server, catalogue.height, segment).await {
                    Ok((journal, _)) => joined = journal.joined_with(&joined),
                    Err(_) => unknown = Some(server),
                }
            }
            self.keep_journal(segment.id, joined).await?;
        }
        Ok(unknown)
    }

    /// Brings home each edition that has something which `ours` lacks. It gives the joined journal,
    /// unless no server had anything to add.
    pub(super) async fn fetch_later_editions(
        &self,
        catalogue: &OwnCatalogue,
        segment: &ListedSegment,
        ours: Option<&Journal>,
    ) -> Result<Option<Journal>, Error> {
        let mut has_patients = self.cached_patients(segment.id).await?.is_some();
        let mut joined: Option<Journal> = None;
        for (server, theirs) in self.editions(catalogue).await.of(segment.id) {
            let Some(theirs) = theirs else { continue };
            let best = joined.as_ref().or(ours);
            if best.is_some_and(|best| !theirs.adds_to(summary(best, has_patients))) {
                continue;
            }
            let (journal, patients) =
                match self.fetch_sealed::<Opened>(server, catalogue.height, segment).await {
                    Ok(opened) => opened,
                    Err(fault) => {
                        self.network.note(server, &fault);
                        continue;
                    }
                };
            let journal = match best {
                Some(best) => journal.joined_with(best),
                None => journal,
            };
            let is_new = best != Some(&journal);
            let patients = patients.filter(|_| !has_patients);
            has_patients |= patients.is_some();
            let dir = self.dir.clone();
            let id = segment.id;
            let keep = move || {
                // It is only a cache: a home that cannot be written fetches it each time.
                drop(files::make_dir(&dir));
                drop(patients.map(|patients| patients.write(&dir, id)));
                drop(is_new.then(|| write_journal(&dir, id, &journal)));
                journal
            };
            joined = Some(blocking(keep).await);
        }
        Ok(joined)
    }

    /// What one server keeps as a segment's journal.
    pub(super) async fn fetch_sealed<T: Serialize + DeserializeOwned + Send + 'static>(
        &self,
        server: MemberId,
        floor: Height,
        segment: &ListedSegment,
    ) -> Result<T, Fault> {
        const FORGED: &str = "it sent a journal that this owner did not seal for that segment";
        let inflow = self.network.stream(server, floor, &FetchJournal(segment.id)).await?;
        let keys = self.keys.clone();
        let chain = self.network.genesis().chain();
        let id = segment.id;
        blocking(move || {
            let sealed =
                read_journal(inflow).map_err(|cause| Fault::Broken(cause.kind().to_string()))?;
            let opened =
                sealed.check(chain, keys.id(), id.0).and_then(|()| sealed.open(chain, &keys.seed));
            let bytes = opened.map_err(|_| Fault::Dishonest(FORGED))?;
            encoding::decode(&bytes).map_err(|cause| match is_newer(&cause) {
                true => Fault::Newer,
                false => Fault::Dishonest(FORGED),
            })
        })
        .await
    }

    /// Sends each server the journals that it lacks, or has only an earlier edition of.
    pub(super) async fn save_journals(&self) -> Result<SavedJournals, Error> {
        let catalogue = self.catalogue().await?;
        let editions = self.editions(&catalogue).await;
        let mut saved =
            SavedJournals { silent: editions.silent.clone(), ..SavedJournals::default() };
        for segment in catalogue.segments.all() {
            // Most journals need not be read, since the ledger tells which edition is the latest.
            let has_patients = Patients::path(&self.dir, segment.id).exists();
            // What a feed has replaced had no name to drop, and calls for no new edition.
            let replaced = read_replaced(&self.dir, segment.id)?;
            let latest = EditionSummary {
                erased: segment.erased.difference(&replaced).count() as u32,
                detail: Journal::detail(true, has_patients),
            };
            let is_everywhere = editions.behind(segment.id, latest).is_empty();
            if !segment.void && !editions.servers.is_empty() && is_everywhere {
                continue;
            }
            let failed = match self.is_log_part(segment) {
                true => {
                    let behind = editions.behind(segment.id, latest);
                    self.send_log_part(catalogue.height, segment, &behind).await?
                }
                false => self.send_latest_edition(&catalogue, segment).await?,
            };
            let Some(failed) = failed else { continue };
            saved.only_at_home += u64::from(failed.len() == editions.servers.len());
            saved.behind.extend(failed);
        }
        Ok(saved)
    }

    /// Gives the servers that lack it and did not take it, or `None` if the journal is lost.
    async fn send_latest_edition(
        &self,
        catalogue: &OwnCatalogue,
        segment: &ListedSegment,
    ) -> Result<Option<Vec<MemberId>>, Error> {
        let Some(journal) = self.journal(catalogue, segment).await? else { return Ok(None) };
        let patients = self.cached_patients(segment.id).await?;
        let patients = patients.as_ref();
        let ours = summary(&journal, patients.is_some());
        let behind = self.editions(catalogue).await.behind(segment.id, ours);
        let sent =
            self.send_journal(catalogue.height, &segment.manifest, &behind, &journal, patients);
        Ok(Some(sent.await))
    }

    /// Gives those of the `servers` that did not take it.
    pub(super) async fn send_journal(
        &self,
        floor: Height,
        manifest: &Manifest,
        servers: &[MemberId],
        journal: &Journal,
        patients: Option<&Patients>,
    ) -> Vec<MemberId> {
        if servers.is_empty() {
            return Vec::new();
        }
        let edition = journal.edition(patients.is_some());
        let content = encoding::encode(&(journal, patients));
        self.send_sealed(floor, manifest, servers, edition, content).await
    }

    /// The same for any `content`.
    pub(super) async fn send_sealed(
        &self,
        floor: Height,
        manifest: &Manifest,
        servers: &[MemberId],
        edition: Edition,
        content: Vec<u8>,
    ) -> Vec<MemberId> {
        let sealed = SealedJournal::new(
            self.network.genesis().chain(),
            &self.keys.seed,
            &self.keys.key,
            manifest.segment().0,
            edition,
            content,
            &mut OsRng,
        );
        let sealed = &encoding::encode(&sealed);
        let call = &KeepJournal(manifest.clone());
        let crossing = std::time::Duration::from_secs(sealed.len() as u64 / SLOWEST_LINK);
        let send = |server| async move {
            let post = async {
                let mut body = self.network.envelope(server, floor, call).await?.frame();
                body.extend_from_slice(sealed);
                read_reply::<KeepJournal>(
                    self.network.post(server, KeepJournal::ROUTE, body).await?,
                )
                .await
            };
            let reply = tokio::time::timeout(self.network.timeout() + crossing, post).await;
            (!matches!(reply, Ok(Ok(())))).then_some(server)
        };
        join_all(servers.iter().copied().map(send)).await.into_iter().flatten().collect()
    }
}

fn summary(journal: &Journal, has_patients: bool) -> EditionSummary {
    EditionSummary::from(&journal.edition(has_patients))
}
