//! Keeps a member from signing twice.
//!
//! The journal is the engine's write-ahead log: all that led to this member's votes at the last
//! height where it signed. It lies outside the data folder, so a node that loses its ledger still
//! knows that height. Below it the member stays silent; at it, the engine replays the journal.

mod doubt;
pub(crate) mod frames;
#[cfg(test)]
mod tests;

use std::{
    collections::{HashMap, HashSet},
    fs::{self, File},
    io::{self, ErrorKind},
    path::{Path, PathBuf},
    sync::Arc,
};

pub(crate) use doubt::{Doubt, UNSURE};
use serde::{Deserialize, Serialize};
use tracedoor_config::MemberId;
use tracedoor_crypto::{encoding, setup::ChainId, signature::VerifyingKey};
use tracedoor_ledger::{Block, BlockHash, Height, Step};

use self::frames::Frames;
use crate::{
    Error, files,
    message::{self, SignedProposal, SignedVote, Tally},
};

pub(crate) const JOURNAL: &str = "journal";
/// Marks that the journal may lack anything that was signed.
const RESTORED: &str = "restored";
/// Marks that the journal's last write was cut short.
const TORN: &str = "torn";
/// Marks that the key was seen to vote elsewhere.
const TWIN: &str = "twin";
/// Past this size, the journal starts anew with the next height.
const COMPACT_BYTES: usize = 1 << 20;

/// Records that this member may have signed things that it no longer remembers. Its node then
/// catches up, and lets the others pass every height in doubt before it votes again.
pub fn mark_restored(guard: &Path) -> Result<(), Error> {
    mark(guard, RESTORED).map_err(|cause| Error::disk(guard, cause))
}

/// Whether a stopped member's guard shows that its ledger, at `tip`, may lack blocks that it once
/// had: it has voted further on, or was restored and has not voted since.
pub fn may_be_behind(guard: &Path, tip: Height) -> bool {
    guard.join(RESTORED).exists() || last_reached(guard) > tip
}

/// The height that a stopped member's ledger had come to when the member last voted.
pub fn last_reached(guard: &Path) -> Height {
    let journal = fs::read(guard.join(JOURNAL)).unwrap_or_default();
    let pages = frames::scan(&journal).frames.into_iter().flat_map(message::decode::<Page>);
    Height(pages.map(|page| page.height.0.saturating_sub(1)).max().unwrap_or(0))
}

/// For a stopped member whose operator has given up blocks that it voted for. It then counts as
/// restored, and will sign other blocks at those heights.
pub fn forget_votes(guard: &Path) -> Result<(), Error> {
    mark_restored(guard)?;
    remove(guard, JOURNAL).map_err(|cause| Error::disk(guard, cause))
}

/// Lets a stopped member vote above `tip` without abstaining. That is safe only on its operator's
/// word that no member has a later block.
pub fn vote_above(
    guard: &Path,
    chain: ChainId,
    member: (MemberId, VerifyingKey),
    tip: Height,
) -> Result<(), Error> {
    Guard::open(guard, chain, member, tip)?.0.resume_at(tip.next())
}

fn remove(dir: &Path, name: &str) -> io::Result<()> {
    match fs::remove_file(dir.join(name)) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
        other => other.and_then(|()| files::sync(dir)),
    }
}

fn mark(dir: &Path, name: &str) -> io::Result<()> {
    files::make_dir(dir)?;
    File::create(dir.join(name))?.sync_all()?;
    files::sync(dir)
}

/// One input of the engine.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Record {
    Vote(SignedVote),
    Proposal(SignedProposal),
    Tally(Tally),
    /// Comes before the first verdict that calls it valid.
    Block(Arc<Block>),
    Verdict {
        round: u32,
        block: BlockHash,
        valid: bool,
    },
    /// The wait for a vote ran out, or with `None` the wait for a proposal.
    Timeout {
        round: u32,
        step: Option<Step>,
    },
}

/// One write.
#[derive(Serialize, Deserialize)]
pub(crate) struct Page {
    owner: (ChainId, MemberId),
    height: Height,
    pub(crate) records: Vec<Record>,
}

pub(crate) struct Guard {
    chain: ChainId,
    me: MemberId,
    key: VerifyingKey,
    dir: PathBuf,
    frames: Frames,
    /// The last height in the journal. Nothing was signed above it.
    floor: Height,
    /// The journal's records at that height, as of the start.
    replay: Vec<Record>,
    /// The height that the engine is on, and what it has done there.
    height: Height,
    unwritten: Vec<Record>,
    /// Why a flush has failed. Its records are then lost, so no later one succeeds.
    failure: Option<Error>,
    blocks: HashSet<BlockHash>,
    signed: HashMap<Turn, Option<BlockHash>>,
}

/// An occasion to sign: a height, a round, and a vote's step or `None` for the proposal.
type Turn = (Height, u32, Option<Step>);

impl Guard {
    /// Opens the guard of a member whose ledger has come to `tip`.
    pub(crate) fn open(
        dir: &Path,
        chain: ChainId,
        (me, key): (MemberId, VerifyingKey),
        tip: Height,
    ) -> Result<(Self, Option<Doubt>), Error> {
        let path = dir.join(JOURNAL);
        let owner = (chain, me);
        let failed = |cause| Error::disk(&path, cause);
        files::make_dir(dir).map_err(failed)?;
        let bytes = match fs::read(&path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => None,
            other => Some(other.map_err(failed)?),
        };
        let contents = bytes.as_deref().map(frames::scan).unwrap_or_default();
        let mut floor = Height(0);
        let mut replay = Vec::new();
        for frame in &contents.frames {
            let unknown = |cause: encoding::Error| Error::Format {
                dir: dir.into(),
                cause: cause.to_string(),
            };
            let page: Page = message::decode(frame).map_err(unknown)?;
            if page.owner != owner {
                return Err(Error::Foreign { dir: dir.into() });
            }
            if page.height > floor {
                floor = page.height;
                replay = Vec::new();
            }
            replay.extend(page.records);
        }
        // A ledger without a journal is no first start.
        if contents.damaged || (bytes.is_none() && tip > Height(0)) {
            mark(dir, RESTORED).map_err(failed)?;
        } else if contents.torn {
            mark(dir, TORN).map_err(failed)?;
        }
        let doubt = if dir.join(TWIN).try_exists().map_err(failed)? {
            replay.clear();
            Some(Doubt::twin())
        } else if dir.join(RESTORED).try_exists().map_err(failed)? {
            replay.clear();
            Some(Doubt::restored())
        } else {
            dir.join(TORN).try_exists().map_err(failed)?.then(|| Doubt::torn(tip, floor))
        };
        if floor <= tip {
            replay.clear();
        }

        // An empty page goes first, so that a torn end leaves the height readable.
        let pages = [Vec::new(), replay.clone()]
            .map(|records| message::encode(&Page { owner, height: floor, records }));
        let frames = Frames::create(&path, &[&pages[0], &pages[1]]).map_err(failed)?;
        let mut guard = Self {
            chain,
            me,
            key,
            dir: dir.into(),
            frames,
            floor,
            replay,
            height: Height(0),
            unwritten: Vec::new(),
            failure: None,
            blocks: HashSet::new(),
            signed: HashMap::new(),
        };
        guard.signed = guard.replay.iter().filter_map(|record| guard.own(record)).collect();
        Ok((guard, doubt))
    }

    pub(crate) fn floor(&self) -> Height {
        self.floor
    }

    /// What the engine must replay, if it starts on `height`.
    pub(crate) fn replay(&self, height: Height) -> &[Record] {
        if height == self.floor { &self.replay } else { &[] }
    }

    pub(crate) fn begin(&mut self, height: Height) {
        self.height = height;
        self.unwritten.clear();
        self.blocks.clear();
        self.signed.retain(|(at, ..), _| *at >= height);
    }

    /// The last check before the key is used.
    pub(crate) fn permits(&mut self, turn: Turn, block: Option<BlockHash>) -> bool {
        turn.0 >= self.floor.max(self.height) && *self.signed.entry(turn).or_insert(block) == block
    }

    pub(crate) fn append(&mut self, height: Height, record: Record) {
        let repeated =
            matches!(&record, Record::Block(block) if !self.blocks.insert(block.header.hash()));
        if height == self.height && !repeated {
            self.unwritten.push(record);
        }
    }

    /// Whether something signed here is not on disk yet. Until then nothing needs to be: what a
    /// member has only heard, it may forget.
    pub(crate) fn must_flush(&self) -> bool {
        self.failure.is_some() || self.unwritten.iter().any(|record| self.own(record).is_some())
    }

    pub(crate) fn flush(&mut self) -> Result<(), Error> {
        if self.failure.is_none() {
            let records = std::mem::take(&mut self.unwritten);
            self.failure = self.write(self.height, records).err();
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    pub(crate) fn distrust(&self) -> Result<(), Error> {
        mark_restored(&self.dir)
    }

    /// Has the next start listen for the other machine before it votes.
    pub(crate) fn mark_twin(&self) -> Result<(), Error> {
        mark(&self.dir, TWIN).map_err(|cause| Error::disk(&self.dir, cause))
    }

    /// Ends a doubt: the member signs again from `height` on.
    pub(crate) fn resume_at(&mut self, height: Height) -> Result<(), Error> {
        if height > self.floor {
            self.write(height, Vec::new())?;
        }
        [RESTORED, TORN, TWIN]
            .into_iter()
            .try_for_each(|name| remove(&self.dir, name))
            .map_err(|cause| Error::disk(&self.dir, cause))
    }

    fn write(&mut self, height: Height, records: Vec<Record>) -> Result<(), Error> {
        let path = self.dir.join(JOURNAL);
        let owner = (self.chain, self.me);
        let page = |records| message::encode(&Page { owner, height, records });
        let written = if height > self.floor && self.frames.len() > COMPACT_BYTES {
            Frames::create(&path, &[&page(Vec::new()), &page(records)]).map(|new| self.frames = new)
        } else {
            self.frames.append(&page(records))
        };
        if height > self.floor {
            self.floor = height;
            self.replay = Vec::new();
        }
        written.map_err(|cause| Error::disk(&path, cause))
    }

    /// What this member signed, if that is what the record holds.
    fn own(&self, record: &Record) -> Option<(Turn, Option<BlockHash>)> {
        match record {
            Record::Vote(SignedVote { member, vote, .. }) if *member == self.me => {
                Some(((vote.height, vote.round, Some(vote.step)), vote.block))
            }
            // Whose turn it was depends on a roster, which a lost ledger no longer gives.
            Record::Proposal(SignedProposal { proposal, signature })
                if self.key.verify(&proposal.message(self.chain), signature).is_ok() =>
            {
                Some(((proposal.height, proposal.round, None), Some(proposal.block)))
            }
            _ => None,
        }
    }

    #[cfg(test)]
    pub(crate) fn fill_the_disk(&mut self) {
        self.frames.file = File::options().write(true).open("/dev/full").unwrap();
    }
}
