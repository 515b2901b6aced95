//! Looking for damage in a node that is stopped.

use serde::Serialize;
use tracedoor_config::{Home, Role};
use tracedoor_consensus::Store;
use tracedoor_ledger::{Catalogue, Height, Index};

use crate::{
    Error, context,
    cs::{Damage, Folders, SegmentFile},
    lock,
};

/// What a check found.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Checked {
    /// The height of the ledger, all of which is sound.
    pub height: Height,
    /// How many segments are sound.
    pub segments: u64,
    /// How many the server has yet to fetch.
    pub lacking: u64,
    /// Each damaged segment's file, and what is wrong with it.
    pub damaged: Vec<(std::path::PathBuf, String)>,
}

/// Checks every block, the state that follows from them, and every byte of every segment. Damage to
/// the ledger is an error; it changes nothing either way.
pub fn check(home: &Home) -> Result<Checked, Error> {
    let (member, data) = (home.member()?.id, home.data_dir());
    let _lock = lock::claim(home.dir())?;
    if !data.exists() {
        return Ok(Checked::default());
    }
    let store = Store::open(&data, home.genesis().clone())?;
    let mut checked = Checked { height: store.check()?, ..Checked::default() };
    if !home.genesis().has_role(member, Role::Cs) {
        return Ok(checked);
    }

    let (mut catalogue, folders) = (Catalogue::default(), Folders::new(&data));
    for n in 0..store.summary().catalogue.count {
        let (entry, at) = context::nth(&store, Index::Catalogue, n)?;
        catalogue.add(entry, at.height);
    }
    for listed in catalogue.segments().iter().filter(|listed| !listed.void) {
        let staged = Some(folders.staged(&listed.manifest)).filter(|path| path.exists());
        let path = staged.unwrap_or_else(|| folders.committed(listed.id));
        match SegmentFile::open(&path, listed.manifest.clone())
            .and_then(|f| f.check(&listed.erased))
        {
            Ok(()) => checked.segments += 1,
            Err(Damage::Missing) => checked.lacking += 1,
            Err(damage) => checked.damaged.push((path, damage.to_string())),
        }
    }
    Ok(checked)
}
