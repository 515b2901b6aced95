//! Making an export a stopped node's ledger.
//!
//! The export is checked while it is written into a folder of its own, and nothing else in the home
//! changes until all of it has proved sound. The node's former ledger is moved aside and never
//! deleted. An import that is interrupted is finished by running it again.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use serde::Serialize;
use tracedoor_client::{Checkpoint, ExportReader};
use tracedoor_config::{Home, Term};
use tracedoor_consensus::{Store, forget_votes, last_reached, mark_restored, vote_above};
use tracedoor_ledger::{BlockHash, Chain, Header, Height};

use crate::{Error, check, checkpoint, home_layout::GUARD, lock};

/// What an operator allows an import to do.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct ImportOptions {
    /// Gives up the blocks that this member has had and the export lacks.
    pub accept_loss: bool,
    /// The node votes as soon as it starts. Otherwise a restored node waits for every member, since
    /// any of them may have a longer ledger.
    pub vote_at_once: bool,
}

/// What an import did.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Imported {
    /// The ledger's last block.
    pub height: Height,
    /// That block's hash.
    pub hash: BlockHash,
    /// The ledger's latest term.
    pub term: Term,
    /// The term that the home's secrets are for. If it is earlier, they may be stale.
    pub secrets_term: Term,
    /// The latest block that this member had had and has now given up.
    pub given_up: Option<Height>,
    /// Where the node's former ledger is now.
    pub moved_aside: Option<PathBuf>,
    /// The segments' files that the ledger does not list. They stay where they are.
    pub unlisted: Vec<PathBuf>,
}

/// What a home shows of the ledger that its node has had.
struct Past {
    /// Its checkpoint, and the end of its stored ledger.
    blocks: Vec<Header>,
    /// The greatest height that those or its votes show.
    height: Height,
}

impl Past {
    fn of(home: &Home) -> Result<Self, Error> {
        let mut blocks = Vec::from_iter(checkpoint::read(home)?);
        blocks.extend(stored_tip(home)?);
        let voted = last_reached(&home.dir().join(GUARD));
        let height = blocks.iter().map(|header| header.height).fold(voted, Height::max);
        Ok(Self { blocks, height })
    }

    /// The latest block that it has had and `store` lacks.
    fn lacking_in(&self, store: &Store) -> Result<Option<Height>, Error> {
        let mut lacking = Some(self.height).filter(|height| *height > store.summary().height);
        for header in &self.blocks {
            if !store.has(header)? {
                lacking = lacking.max(Some(header.height));
            }
        }
        Ok(lacking)
    }
}

/// A ledger that is damaged shows nothing, and is moved aside like any other.
fn stored_tip(home: &Home) -> Result<Option<Header>, Error> {
    if !home.data_dir().join("ledger").exists() {
        return Ok(None);
    }
    match Store::open(&home.data_dir(), home.genesis().clone()) {
        Ok(store) => {
            let tip = store.tip();
            store.close();
            Ok(tip?.map(|tip| tip.header))
        }
        Err(tracedoor_consensus::Error::Damaged { .. }) => Ok(None),
        Err(other) => Err(other.into()),
    }
}

/// Checks an export as [`tracedoor_client::verify_export`] does, and makes it the ledger of the
/// stopped node in `home`. `progress` is told the blocks done, and how many there are.
pub fn import(
    home: &Home,
    export: &Path,
    options: ImportOptions,
    progress: impl Fn(u64, u64),
) -> Result<Imported, Error> {
    home.member()?;
    let _lock = lock::claim(home.dir())?;
    let home = &Home::open(home.dir())?;
    let reader = ExportReader::open(export, home.genesis().clone())?;
    let staging = home.data_dir().join("import");
    remove(&staging)?;
    let imported = stage(home, export, reader, &staging, options, progress)
        .and_then(|staged| install(home, &staging, staged, options));
    let removed = remove(&staging);
    imported.and_then(|imported| removed.map(|()| imported))
}

/// An export that has proved sound and fit for this home, and is stored beside its ledger.
struct Staged {
    chain: Chain,
    tip: Header,
    given_up: Option<Height>,
    unlisted: Vec<PathBuf>,
}

fn stage(
    home: &Home,
    export: &Path,
    mut reader: ExportReader<File>,
    staging: &Path,
    options: ImportOptions,
    progress: impl Fn(u64, u64),
) -> Result<Staged, Error> {
    let height = reader.height();
    let past = Past::of(home)?;
    let lacks = |had| Error::ExportLacks { path: export.into(), height, had };
    let lacks_term = || Error::ExportLacksTerm { path: export.into(), term: home.terms().term() };
    // What the heading alone shows is refused before the long work.
    if height == Height(0) {
        return Err(Error::ExportEmpty(export.into()));
    } else if height.next() < home.roster().since {
        return Err(lacks_term());
    } else if height < past.height && !options.accept_loss {
        return Err(lacks(past.height));
    }

    let store = Store::open(staging, home.genesis().clone())?;
    let unsound = |cause| ExportReader::fault(export, cause);
    while let Some((certified, changes)) = reader.next_block().map_err(unsound)? {
        store.commit(certified, &changes)?;
        progress(store.summary().height.0, height.0);
    }
    let chain = store.chain();
    if chain.terms().get(home.terms().term()) != Some(home.roster()) {
        return Err(lacks_term());
    }
    // A backup with no checkpoint can still show that an amendment was agreed in a later block.
    let lacks_agreement = home.member()?.tenure.agreements > chain.docket().agreements();
    let given_up = past.lacking_in(&store)?.or(lacks_agreement.then(|| height.next()));
    if let Some(had) = given_up.filter(|_| !options.accept_loss) {
        return Err(lacks(had));
    }
    let tip = store.tip()?.ok_or_else(|| Error::ExportEmpty(export.into()))?.header;
    let unlisted = check::unlisted(home, &check::catalogue(&store)?);
    store.close();
    Ok(Staged { chain, tip, given_up, unlisted })
}

/// In an order that leaves the node, wherever it is interrupted, no readier to vote than before.
fn install(
    home: &Home,
    staging: &Path,
    Staged { chain, tip, given_up, unlisted }: Staged,
    options: ImportOptions,
) -> Result<Imported, Error> {
    let guard = home.dir().join(GUARD);
    let keys = home.member()?;
    if given_up.is_some() || !guard.exists() {
        mark_restored(&guard)?;
    }
    let ledger = home.data_dir().join("ledger");
    let moved_aside = ledger.exists().then(|| free_name(&ledger));
    moved_aside.iter().try_for_each(|aside| rename(&ledger, aside))?;
    rename(&staging.join("ledger"), &ledger)?;

    if given_up.is_some() {
        forget_votes(&guard)?;
    }
    // A node waits for the agreements that it has seen before it takes part in another.
    if keys.tenure.agreements > chain.docket().agreements() {
        let mut keys = keys.clone();
        keys.tenure.agreements = chain.docket().agreements();
        keys.tenure.pending = None;
        home.clone().set_keys(keys)?;
    }
    Checkpoint::new(tip.clone()).write(home.dir())?;
    if options.vote_at_once {
        vote_above(&guard, tip.chain, (keys.id, keys.key.verifying_key()), tip.height)?;
    }
    Ok(Imported {
        height: tip.height,
        hash: tip.hash(),
        term: chain.terms().term(),
        secrets_term: keys.tenure.term,
        given_up,
        moved_aside,
        unlisted,
    })
}

fn free_name(ledger: &Path) -> PathBuf {
    let mut names = (1..).map(|n: u64| ledger.with_file_name(format!("ledger-before-import-{n}")));
    names.find(|name| name.symlink_metadata().is_err()).unwrap_or_default()
}

fn rename(from: &Path, to: &Path) -> Result<(), Error> {
    let sync = |()| to.parent().map_or(Ok(()), |dir| File::open(dir)?.sync_all());
    Ok(fs::rename(from, to).and_then(sync).map_err(tracedoor_config::Error::io("move", from))?)
}

fn remove(dir: &Path) -> Result<(), Error> {
    if dir.exists() {
        fs::remove_dir_all(dir).map_err(tracedoor_config::Error::io("remove", dir))?;
    }
    Ok(())
}
