//! Keeps the release log on the storage servers, in parts.
//!
//! Each part is the sealed journal of a segment that the enrolled owner commits for that purpose. The
//! segment has no document, so a closed pool takes it. Its salt has a mark that only the owner's seed
//! can see. So the ledger tells any home which parts there are and in which order, and a server can
//! neither hide the latest part nor pass an earlier one off for it. The home keeps a copy of each.

use std::{collections::BTreeSet, fs, path::PathBuf};

use rand::rngs::OsRng;
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use tracedoor_api::stream::blocking;
use tracedoor_config::{Home, MemberId, Role, files};
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
    segment::Edition,
};
use tracedoor_ledger::{
    Height, ListedSegment,
    entry::{Body as _, Manifest, SegmentId},
};
use tracedoor_storage::owner::Journal;

use super::{Change, ReleaseLog};
use crate::{
    Error, Failure, Fault, NextStep, checked,
    import::Import,
    owner::{Owner, holdings::OwnCatalogue, parts::Snapshot},
};

/// A part is closed once it has this many bytes.
const PART_BYTES: usize = 16 << 20;
/// Of the sequence number with which the name of a part's file begins.
const DIGITS: usize = 20;

#[derive(Serialize, Deserialize)]
pub(in crate::owner) struct LogPart {
    version: Version<format::ReleaseLog>,
    pub(in crate::owner) changes: Vec<Change>,
}

/// The log as of one survey of the ledger.
pub(in crate::owner) struct LatestLog {
    pub(in crate::owner) log: ReleaseLog,
    pub(in crate::owner) snapshot: Snapshot,
    /// The pool's, whose next sequence number the next part takes.
    pool: OwnCatalogue,
    /// The names of the parts that the ledger lists.
    committed: Vec<String>,
    lost: LostParts,
    /// The parts that neither the home nor a server has given, each with what the servers said.
    unread: Vec<(SegmentId, Vec<(MemberId, Fault)>)>,
}

/// The parts in the home that a restored ledger lacks.
#[derive(Default)]
struct LostParts {
    paths: Vec<PathBuf>,
    /// They count already, and are to be committed again.
    repeated: Vec<Change>,
    undos: u64,
}

/// The log that a scan has read, for the upload that follows. A long log takes a good share of a small
/// upload's time. A part never changes, so the log is the same for as long as its parts' names are.
struct ScannedLog {
    committed: Vec<String>,
    log: ReleaseLog,
}

impl LatestLog {
    /// Keeps the log for [`Owner::release_log_for`].
    pub(in crate::owner) fn attach_to(self, import: &mut Import) {
        if self.lost.paths.is_empty() && !self.log.has_gaps() {
            import.attach(ScannedLog { committed: self.committed, log: self.log });
        }
    }
}

/// A part never changes.
fn only_edition() -> Edition {
    Edition { erased: BTreeSet::new(), detail: Journal::detail(true, false) }
}

fn file_name(manifest: &Manifest) -> String {
    format!("{:0DIGITS$}-{}", manifest.sequence, manifest.segment())
}

impl Owner {
    pub(in crate::owner) fn is_log_part(&self, segment: &ListedSegment) -> bool {
        let Manifest { documents, salt, .. } = &segment.manifest;
        documents.count == 0 && self.enrolled.seed.has_marked(salt)
    }

    fn log_dir(&self) -> PathBuf {
        self.dir.join("release-log")
    }

    fn cached_part(&self, name: &str) -> Result<Option<LogPart>, Error> {
        let path = self.log_dir().join(name);
        Ok(checked::read(&path, name.as_bytes(), "a part of an owner's release log")?)
    }

    fn cache_part(&self, name: &str, part: &LogPart) -> Result<(), Error> {
        files::make_dir(&self.log_dir())?;
        Ok(checked::write(&self.log_dir().join(name), name.as_bytes(), part)?)
    }

    /// Makes the programs that know nothing of the log refuse this home.
    fn mark_home(&self) -> Result<(), Error> {
        Ok(self.dir.parent().map_or(Ok(()), Home::mark_limits)?)
    }

    /// The whole log, or an error. It blocks.
    pub(in crate::owner) fn release_log(&self) -> Result<LatestLog, Error> {
        self.require_whole(self.readable_log(None)?)
    }

    /// The same, which may take the log that `import` was scanned with.
    pub(in crate::owner) fn release_log_for(
        &self,
        import: &mut Import,
    ) -> Result<LatestLog, Error> {
        self.require_whole(self.readable_log(import.detach())?)
    }

    fn require_whole(&self, mut latest: LatestLog) -> Result<LatestLog, Error> {
        let Some((part, faults)) = latest.unread.pop() else { return Ok(latest) };
        let servers = self.network.roster().with_role(Role::Cs).len();
        let lacking = faults.iter().filter(|(_, fault)| *fault == Failure::NotFound.into());
        if lacking.count() < servers {
            return Err(self.network.failed("read this owner's limits and opt-outs", faults));
        }
        Err(Error::with_step(
            "neither this home nor any storage server has a part of this owner's limits and opt-outs, so nothing was changed",
            NextStep::RecoverOrGiveUp(part),
        ))
    }

    fn readable_log(&self, scanned: Option<ScannedLog>) -> Result<LatestLog, Error> {
        let runtime = Handle::current();
        let owner = self.in_pool();
        let snapshot = runtime.block_on(owner.snapshot())?;
        let pool = owner.own_catalogue(&snapshot)?;
        let mut parts = Vec::from_iter(pool.segments.all().filter(|it| owner.is_log_part(it)));
        parts.sort_by_key(|part| part.manifest.sequence);

        let committed = Vec::from_iter(parts.iter().map(|part| file_name(&part.manifest)));
        let mut uncommitted = self.cached_names();
        committed.iter().for_each(|name| _ = uncommitted.remove(name));
        let scanned = scanned.filter(|it| it.committed == committed).map(|it| it.log);
        parts.retain(|_| scanned.is_none());
        let mut log = scanned.unwrap_or_default();
        let mut unread = Vec::new();
        for (segment, name) in parts.into_iter().zip(&committed) {
            let part = match self.cached_part(name)? {
                Some(part) => Ok(part),
                None => runtime.block_on(owner.fetch_part(pool.height, segment)).inspect(|part| {
                    // It is only a copy: a home that cannot be written fetches it each time.
                    drop(self.cache_part(name, part));
                }),
            };
            match part {
                Ok(part) => part.changes.into_iter().for_each(|change| log.apply(change)),
                Err(faults) => unread.push((segment.id, faults)),
            }
        }
        let mut lost = LostParts::default();
        let mut changes = Vec::new();
        for name in uncommitted {
            let Some(part) = self.cached_part(&name)? else { continue };
            changes.extend(part.changes);
            lost.paths.push(self.log_dir().join(name));
        }
        lost.undos = changes.iter().filter(|it| matches!(it, Change::Undo(_))).count() as u64;
        lost.repeated = log.repeat(changes);
        unread.retain(|(part, _)| !log.given_up.contains(part));
        if log.restricts() {
            // The keys may be a copy from before the mark. Whoever cannot write them can still read.
            drop(self.mark_home());
        }
        Ok(LatestLog { log, snapshot, pool, committed, lost, unread })
    }

    fn cached_names(&self) -> BTreeSet<String> {
        let entries = fs::read_dir(self.log_dir()).into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.file_name().into_string().ok()).collect()
    }

    async fn fetch_part(
        &self,
        floor: Height,
        segment: &ListedSegment,
    ) -> Result<LogPart, Vec<(MemberId, Fault)>> {
        let ask = |server| self.fetch_sealed(server, floor, segment);
        let mut fanout = self.network.fanout(Some(Role::Cs), ask);
        let answer = fanout.next(1).await;
        answer.map(|(_, part)| part).ok_or_else(|| fanout.into_faults())
    }

    /// Adds `changes` to the log. It is refused as overtaken if the pool has gained a segment since
    /// `latest` was read, so no change is made in ignorance of another. It blocks.
    pub(in crate::owner) fn append(
        &self,
        latest: &mut LatestLog,
        changes: Vec<Change>,
    ) -> Result<(), Error> {
        if self.try_append(latest, changes)? {
            return Ok(());
        }
        Err(Error::with_step(
            "no storage server took this owner's limits and opt-outs, which needs one that is up and has this release",
            NextStep::Retry,
        ))
    }

    /// The same, but it only says whether the servers took the changes. `latest` has them in any case.
    pub(in crate::owner) fn try_append(
        &self,
        latest: &mut LatestLog,
        changes: Vec<Change>,
    ) -> Result<bool, Error> {
        if changes.is_empty() && latest.lost.paths.is_empty() {
            return Ok(true);
        }
        changes.iter().for_each(|change| latest.log.apply(change.clone()));
        let restricts = latest.log.restricts();
        let LostParts { paths, repeated, .. } = std::mem::take(&mut latest.lost);
        let mut all = repeated.into_iter().chain(changes).peekable();
        while all.peek().is_some() {
            let mut part = LogPart { version: Version::NEWEST, changes: Vec::new() };
            let mut bytes = 0;
            while let Some(change) = all.next_if(|_| bytes < PART_BYTES) {
                bytes += encoding::encode(&change).len();
                part.changes.push(change);
            }
            if !self.in_pool().commit_part(&mut latest.pool, &part, restricts)? {
                return Ok(false);
            }
        }
        for path in paths {
            fs::remove_file(&path).map_err(tracedoor_config::Error::io("remove", &path))?;
        }
        let confirmed = self.network.confirm(latest.pool.height, "confirm the change");
        Handle::current().block_on(confirmed).map(|()| true)
    }

    /// A server has the part before the ledger names it, or a crash could stop every later upload.
    /// It says whether one took it. If the log `restricts`, the home is marked before the ledger has it.
    fn commit_part(
        &self,
        pool: &mut OwnCatalogue,
        part: &LogPart,
        restricts: bool,
    ) -> Result<bool, Error> {
        let runtime = Handle::current();
        let period = runtime.block_on(self.period())?;
        let salt = self.keys.seed.marked_salt(period, &mut OsRng);
        let (manifest, custody) = self.send_filler(pool, salt)?;
        let servers = Vec::from_iter(custody.iter().map(|custody| custody.member));
        let bytes = encoding::encode(part);
        let sent = self.send_sealed(pool.height, &manifest, &servers, only_edition(), bytes);
        if runtime.block_on(sent).len() == servers.len() {
            return Ok(false);
        }
        if restricts {
            self.mark_home()?;
        }
        let name = file_name(&manifest);
        let manifest = manifest.sign(self.network.genesis().chain(), &self.keys.key);
        pool.height = runtime.block_on(self.commit_segment(pool.height, manifest, custody))?;
        pool.sequence += 1;
        self.cache_part(&name, part).map(|()| true)
    }

    /// Sends the home's copy of a part to `servers`, and gives those that did not take it. `None` if
    /// the home has no copy.
    pub(in crate::owner) async fn send_log_part(
        &self,
        floor: Height,
        segment: &ListedSegment,
        servers: &[MemberId],
    ) -> Result<Option<Vec<MemberId>>, Error> {
        let owner = self.clone();
        let name = file_name(&segment.manifest);
        let Some(part) = blocking(move || owner.cached_part(&name)).await? else {
            return Ok(None);
        };
        let bytes = encoding::encode(&part);
        Ok(Some(self.send_sealed(floor, &segment.manifest, servers, only_edition(), bytes).await))
    }

    /// Commits again the parts that a restored ledger lacks, and gives as much of the log as can be
    /// read, with the number of undos that are not repeated. It blocks.
    pub(in crate::owner) fn recommit_log(&self) -> Result<(ReleaseLog, u64), Error> {
        self.with_restarts(|| {
            let mut latest = self.readable_log(None)?;
            let undos = latest.lost.undos;
            match self.append(&mut latest, Vec::new()) {
                // A revoked owner can still erase.
                Ok(()) | Err(Error::Revoked) => Ok((latest.log, undos)),
                Err(error) => Err(error),
            }
        })
    }

    /// Whether this home has seen limits, an opt-out or facts. It asks no member.
    #[doc(hidden)]
    pub fn has_release_log(&self) -> bool {
        !self.cached_names().is_empty()
    }

    /// Does without a part that cannot be read, and says whether `segment` is one. It blocks.
    pub(in crate::owner) fn give_up_log_part(&self, segment: SegmentId) -> Result<bool, Error> {
        self.with_restarts(|| {
            let mut latest = self.readable_log(None)?;
            if latest.unread.iter().all(|(part, _)| *part != segment) {
                return Ok(false);
            }
            self.append(&mut latest, vec![Change::GivenUp(segment)]).map(|()| true)
        })
    }
}
