//! Looking for damage in a node that is stopped.

use std::{fs, path::PathBuf};

use serde::Serialize;
use tracedoor_client::OperatorStep;
use tracedoor_config::{Home, Role};
use tracedoor_consensus::{Store, may_be_behind};
use tracedoor_ledger::{Catalogue, Height, Index, StateError, entry::SegmentId};

use crate::{
    Error, checkpoint, context,
    cs::{Damage, Folders, JournalFiles},
    home_layout::GUARD,
    lock,
};

/// What a check found.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Checked {
    /// The height of the ledger, all of which is sound.
    pub height: Height,
    /// The ledger lacks blocks that the node once had or knows of, or may. No segment is judged by it.
    pub behind: bool,
    /// How many segments are sound.
    pub segments: u64,
    /// How many the server has yet to fetch.
    pub lacking: u64,
    /// How many of the owners' sealed journals are sound.
    pub journals: u64,
    /// How many copies of void segments are kept aside. The running server checks those.
    pub voided: u64,
    /// Each damaged file of a segment or of its journal, and what is wrong with it.
    pub damaged: Vec<(PathBuf, String)>,
    /// The segments' files that the ledger does not list. They are from uploads that it has lost.
    pub unlisted: Vec<PathBuf>,
    /// What to do about all that. A node that runs fetches whatever is lacking or damaged.
    pub next_step: Option<OperatorStep>,
}

/// Checks every block, the state that follows from them, and every byte of every segment and
/// journal. Damage to the ledger is an error; it changes nothing either way.
pub fn check(home: &Home) -> Result<Checked, Error> {
    let mut checked = examine(home)?;
    if checked.behind || checked.lacking > 0 || !checked.damaged.is_empty() {
        checked.next_step = Some(OperatorStep::StartNode);
    } else if !checked.unlisted.is_empty() {
        checked.next_step = Some(OperatorStep::ImportOrDeleteUnlisted);
    }
    Ok(checked)
}

fn examine(home: &Home) -> Result<Checked, Error> {
    let member = home.member()?.id;
    let data = home.data_dir();
    let _lock = lock::claim(home.dir())?;
    let unjudged = |height| Checked { height, behind: true, ..Checked::default() };
    let guard = home.dir().join(GUARD);
    let checkpoint = checkpoint::read(home)?;
    // Votes are not the only sign, since a newcomer can have every block before it has cast one.
    let is_behind = |tip: Height| {
        home.roster().since > tip.next()
            || may_be_behind(&guard, tip)
            || checkpoint.as_ref().is_some_and(|header| header.height > tip)
    };
    if !data.join("ledger").exists() {
        let has_run = guard.exists() || data.exists();
        return Ok(Checked { behind: has_run || is_behind(Height(0)), ..Checked::default() });
    }
    let store = Store::open(&data, home.genesis().clone())?;
    let mut checked = Checked { height: store.check()?, ..Checked::default() };
    if let Some(header) = checkpoint.as_ref().filter(|header| header.height <= checked.height)
        && !store.has(header)?
    {
        return Err(tracedoor_consensus::Error::Diverged { height: header.height }.into());
    }
    if is_behind(checked.height) {
        return Ok(unjudged(checked.height));
    }
    if !store.chain().roster().has_role(member, Role::Cs) {
        return Ok(checked);
    }

    let catalogue = catalogue(&store)?;
    let folders = Folders::new(home)?;
    checked.unlisted = unlisted(home, &catalogue);
    for (position, listed) in catalogue.segments().iter().enumerate().filter(|(_, it)| !it.void) {
        let staged = Some(folders.staged(&listed.manifest)).filter(|path| path.exists());
        let path = staged.unwrap_or_else(|| folders.committed(listed.id));
        let file = folders.open(&path, &listed.manifest);
        let is_outline = file.as_ref().is_ok_and(|file| file.is_outline());
        // On a thread of its own, since waiting for an object store would stall an async caller's.
        let check = || file.and_then(|file| file.check(&listed.erased));
        let outcome = std::thread::scope(|scope| scope.spawn(check).join());
        match outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)) {
            Err(Damage::Unavailable(cause)) if is_outline => {
                return Err(Error::ObjectStore(cause.to_string()));
            }
            Err(Damage::Missing) if is_outline && !folders.has_seen(position) => {
                let cause =
                    "an object is not there, and this server may be looking in the wrong place";
                return Err(Error::ObjectStore(cause.into()));
            }
            Err(Damage::Missing) if is_outline => {
                checked.damaged.push((path, "its object is not in the store".into()));
            }
            Ok(()) => checked.segments += 1,
            Err(Damage::Missing) if store.chain().terms().is_written_off(&listed.id.0) => {}
            Err(Damage::Missing) => checked.lacking += 1,
            Err(Damage::Ahead) => return Ok(unjudged(checked.height)),
            Err(damage) => checked.damaged.push((path, damage.to_string())),
        }
    }
    let journals = JournalFiles::new(folders.clone(), home.genesis().chain());
    for listed in catalogue.segments() {
        checked.voided += u64::from(listed.void && folders.committed(listed.id).exists());
        match journals.load(&listed.manifest) {
            Ok(_) => checked.journals += 1,
            // Owners of earlier releases send none.
            Err(Damage::Missing) => {}
            Err(damage) => checked.damaged.push((folders.journal(listed.id), damage.to_string())),
        }
    }
    Ok(checked)
}

pub(crate) fn catalogue(store: &Store) -> Result<Catalogue, StateError> {
    let mut catalogue = Catalogue::default();
    for n in 0..store.summary().catalogue.count {
        let (entry, at) = context::nth(store, Index::Catalogue, n)?;
        catalogue.add(entry, at.height);
    }
    Ok(catalogue)
}

/// The files among a server's committed segments that the catalogue does not list.
pub(crate) fn unlisted(home: &Home, catalogue: &Catalogue) -> Vec<PathBuf> {
    let files = fs::read_dir(home.data_dir().join("segments")).into_iter().flatten().flatten();
    let is_unlisted = |file: &fs::DirEntry| {
        let id = file.file_name().to_string_lossy().parse::<SegmentId>();
        id.is_ok_and(|id| catalogue.segment(id).is_none())
    };
    let mut paths: Vec<_> = files.filter(is_unlisted).map(|file| file.path()).collect();
    paths.sort();
    paths
}
