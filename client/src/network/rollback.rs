//! Noticing that the ledger has gone back.
//!
//! What the members show is held against the home's checkpoint, its handovers and the saved keys
//! in use. All of that happens here, after the members have answered what every client asks.

use std::{fmt, time::Duration};

use tokio::time::Instant;
use tracedoor_api::stream::blocking;
use tracedoor_config::Home;
use tracedoor_ledger::{CatalogueMark, Header, Height};

use super::{
    CallerKeys, Network,
    checkpoint::{Checkpoint, can_follow, is_disowned},
};
use crate::Error;

/// How long members get to commit a block that one of them has shown before.
const LAG: Duration = Duration::from_secs(3);
const PAUSE: Duration = Duration::from_millis(200);

/// How the members' ledger falls short of what was seen before.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rollback {
    /// The block that was seen.
    pub seen: Height,
    /// The latest that the members show.
    pub shown: Height,
    /// The members that did not answer, if they could still have the block.
    pub unheard: Vec<String>,
    witness: Witness,
}

/// What has seen a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Witness {
    /// An owner's or a user's home.
    Home,
    /// A member's home.
    Node,
    SavedKey,
}

impl Rollback {
    /// Whether the members may merely be behind. Otherwise their ledger has another history.
    pub(crate) fn is_lower(&self) -> bool {
        self.shown < self.seen
    }

    /// A silent member excuses a lower height, but not another history.
    pub(crate) fn unless_with(self, unheard: Vec<String>) -> Self {
        if self.is_lower() { Self { unheard, ..self } } else { self }
    }
}

impl std::error::Error for Rollback {}

impl fmt::Display for Rollback {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { seen, shown, unheard, witness } = self;
        let (who, step) = match witness {
            Witness::Home => ("this home", "run `tracedoor ledger accept`"),
            Witness::Node => {
                ("this member", "import theirs with `tracedoor ledger import --accept-loss`")
            }
            Witness::SavedKey => ("this saved key", "make a new key"),
        };
        if !unheard.is_empty() {
            write!(
                f,
                "{who} has seen block {seen}, and the members that answer have only {shown}: either they are catching up, or the ledger has gone back. Try again with {} back",
                unheard.join(", ")
            )?;
        } else if self.is_lower() {
            write!(
                f,
                "the ledger has gone back: {who} has seen block {seen}, and no member has more than {shown}. Tell their operators"
            )?;
        } else {
            write!(
                f,
                "the ledger has gone back and grown again: it no longer has block {seen} as {who} saw it. Tell the members' operators"
            )?;
        }
        write!(f, ". If the members say that they have restored an older ledger, {step}")
    }
}

/// All that a command knew of the ledger before it asked.
pub(crate) struct Seen {
    blocks: Vec<(Witness, Header)>,
    catalogues: Vec<(Witness, CatalogueMark)>,
    /// A key from before keys named their blocks still shows that there was one.
    has_old_key: bool,
}

impl Seen {
    pub(super) fn height(&self) -> Height {
        self.blocks.iter().map(|(_, block)| block.height).max().unwrap_or_default()
    }

    /// The catalogues that a fetched one must pass on its way.
    pub(crate) fn catalogues(&self) -> impl Iterator<Item = CatalogueMark> {
        self.catalogues.iter().map(|(_, mark)| *mark)
    }

    /// Takes in the pages that the home has kept.
    pub(crate) fn add_catalogue(&mut self, mark: CatalogueMark) {
        self.catalogues.push((Witness::Home, mark));
    }

    /// Fails if a catalogue that ends at `last` had, on its way, `passed` others than were seen.
    pub(crate) fn check_catalogue(
        &self,
        passed: &[CatalogueMark],
        last: CatalogueMark,
    ) -> Result<(), Rollback> {
        let differs = |seen: &CatalogueMark| {
            passed.iter().any(|mark| mark.count == seen.count && mark != seen)
        };
        match self.catalogues.iter().find(|(_, seen)| differs(seen)) {
            Some(&(witness, seen)) => Err(Rollback {
                seen: seen.height,
                shown: last.height.max(seen.height),
                unheard: Vec::new(),
                witness,
            }),
            None => Ok(()),
        }
    }
}

/// Gives members that lag a moment, and longer while they are catching up.
pub(crate) struct LagWait {
    limit: Instant,
    /// The greatest height shown so far, and when it first was.
    best: Option<(Height, Instant)>,
}

impl LagWait {
    /// Pauses, and says whether to ask again.
    pub(crate) async fn again(&mut self, rollback: &Rollback) -> bool {
        let now = Instant::now();
        self.best.take_if(|(height, _)| *height < rollback.shown);
        let (_, since) = *self.best.get_or_insert((rollback.shown, now));
        let again = rollback.is_lower() && now + PAUSE < self.limit.min(since + LAG);
        if again {
            tokio::time::sleep(PAUSE).await;
        }
        again
    }
}

impl Network {
    /// The same network, for work with saved keys from these blocks.
    pub(crate) fn with_saved_keys(&self, blocks: impl Iterator<Item = Option<Header>>) -> Self {
        Self { key_blocks: blocks.collect(), ..self.clone() }
    }

    pub(crate) fn lag_wait(&self) -> LagWait {
        LagWait { limit: Instant::now() + self.timeout(), best: None }
    }

    /// Read it before asking the members, since other commands may see later blocks meanwhile.
    pub(crate) async fn seen(&self) -> Result<Seen, Error> {
        let this = self.clone();
        let checkpoint = blocking(move || this.checkpoint()).await?;
        let handover = self.handovers().pop().map(|handover| handover.last.header);
        let own = if self.keeps_checkpoint() { Witness::Home } else { Witness::Node };
        let home = checkpoint.iter().map(|it| it.header.clone()).chain(handover);
        let keys = self.key_blocks.iter().flatten().map(|block| (Witness::SavedKey, block.clone()));
        let blocks: Vec<_> = home.map(|block| (own, block)).chain(keys).collect();
        let earlier = checkpoint.iter().flat_map(Checkpoint::catalogues);
        let latest = blocks.iter().map(|(witness, block)| (*witness, block.catalogue));
        let catalogues = earlier.map(|mark| (own, mark)).chain(latest).collect();
        Ok(Seen { blocks, catalogues, has_old_key: self.key_blocks.contains(&None) })
    }

    /// Fails unless the members' latest block can follow all that was `seen`.
    pub(crate) fn check_tip(&self, seen: &Seen, tip: Option<&Header>) -> Result<(), Rollback> {
        let terms = self.terms();
        let shown = tip.map_or(Height(0), |tip| tip.height);
        let is_lacking = |block: &Header| {
            !tip.is_some_and(|tip| can_follow(block, tip)) && !is_disowned(block, &terms)
        };
        let lacking = seen.blocks.iter().find(|(_, block)| is_lacking(block));
        let lacking = lacking.map(|(witness, block)| (*witness, block.height));
        let first = (seen.has_old_key && tip.is_none()).then_some((Witness::SavedKey, Height(1)));
        match lacking.or(first) {
            Some((witness, seen)) => Err(Rollback { seen, shown, unheard: Vec::new(), witness }),
            None => Ok(()),
        }
    }

    /// Moves the checkpoint on to a certified block, if that can follow it.
    pub(crate) async fn remember(&self, block: &Header) {
        let block = block.clone();
        self.change_checkpoint(move |checkpoint| {
            checkpoint.get_or_insert_with(|| Checkpoint::new(block.clone())).advance(&block);
        })
        .await;
    }

    /// Notes that the catalogue which ends at `last` extends those that it has `passed`.
    pub(crate) async fn remember_catalogue(&self, passed: Vec<CatalogueMark>, last: CatalogueMark) {
        self.change_checkpoint(move |checkpoint| {
            checkpoint.iter_mut().for_each(|checkpoint| checkpoint.settle(&passed, last));
        })
        .await;
    }

    /// Whether this is an owner's or a user's home. A member's checkpoint is its node's to move.
    pub(crate) fn keeps_checkpoint(&self) -> bool {
        matches!(self.shared.caller_keys, CallerKeys::Owner(..) | CallerKeys::User(_))
    }

    /// It blocks.
    fn checkpoint(&self) -> Result<Option<Checkpoint>, Error> {
        let unwritten = self.shared.unwritten_checkpoint.lock().clone();
        let checkpoint = match self.home().filter(|_| unwritten.is_none()) {
            Some(home) => Checkpoint::read(&home, self.genesis().chain())?,
            None => unwritten,
        };
        Ok(checkpoint.filter(|checkpoint| !is_disowned(&checkpoint.header, &self.terms())))
    }

    async fn change_checkpoint(
        &self,
        change: impl FnOnce(&mut Option<Checkpoint>) + Send + 'static,
    ) {
        let Some(home) = self.home().filter(|_| self.keeps_checkpoint()) else { return };
        let this = self.clone();
        blocking(move || {
            let _alone = Home::lock(&home);
            // One that cannot be read is left as it is, for the next survey to report.
            let Ok(before) = this.checkpoint() else { return };
            let mut after = before.clone();
            change(&mut after);
            if let Some(after) = after.filter(|after| Some(after) != before.as_ref()) {
                // A read-only home remembers for as long as the program runs.
                let is_written = after.write(&home).is_ok();
                *this.shared.unwritten_checkpoint.lock() = (!is_written).then_some(after);
            }
        })
        .await;
    }

    /// Puts the checkpoint at `block`, wherever it was. It blocks.
    pub(crate) fn reset_checkpoint(&self, block: Header) -> Result<(), Error> {
        let Some(home) = self.home() else { return Ok(()) };
        let _alone = Home::lock(&home)?;
        self.forget_catalogue()?;
        Checkpoint::new(block).write(&home)?;
        *self.shared.unwritten_checkpoint.lock() = None;
        Ok(())
    }
}
