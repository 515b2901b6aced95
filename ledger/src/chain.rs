//! Extends the chain: it makes the next block, and checks a block that another member made.
//!
//! A block is checked by building it again from its entries and comparing the headers, so making and
//! checking cannot follow different rules. Nothing here reads a clock or changes the stored state. The
//! caller passes the time in, and stores the resulting [`Changes`] with the block.

use std::{collections::BTreeMap, sync::Arc};

use rayon::prelude::*;
use serde::Serialize;
use tracedoor_config::{Genesis, Policy, Roster, Term, Terms, Timestamp};
use tracedoor_crypto::{
    encoding,
    format::Version,
    hash::Digest,
    merkle::{self, Tree},
    record_validation::ValidRecord,
    reg::EpochKey,
};

use crate::{
    Block, Enactment, Entry, EntryId, Error, Facts, Format, Header, Height, Index, Kind, Location,
    MAX_BLOCK_BYTES, MAX_BLOCK_ENTRIES, MAX_ENTRY_BYTES, Refusal, State, StateError, Summary,
    amendment::{Annex, Change, Clause, Docket, Motion},
    catalogue,
    rules::Effects,
    signers,
    state::{self, Key},
};

/// An entry whose proof or signatures hold. Only [`Chain::authenticate`] makes one, and a block is
/// built of nothing else. It is cheap to clone.
#[derive(Debug, Clone)]
pub struct Authentic(Arc<Checked>);

#[derive(Debug)]
struct Checked {
    entry: Entry,
    id: EntryId,
    leaf: Digest,
    size: usize,
    /// Under whose roster its signer was entitled to it.
    term: Term,
    record: Option<ValidRecord>,
}

impl Authentic {
    /// The entry.
    pub fn entry(&self) -> &Entry {
        &self.0.entry
    }

    /// Its id.
    pub fn id(&self) -> EntryId {
        self.0.id
    }

    /// Its Merkle leaf.
    pub fn leaf(&self) -> Digest {
        self.0.leaf
    }

    /// Its length, encoded.
    pub fn size(&self) -> usize {
        self.0.size
    }

    /// The validated record, if it is one.
    pub fn record(&self) -> Option<&ValidRecord> {
        self.0.record.as_ref()
    }
}

/// The chain as of one block: all that it takes, with the state, to judge the next.
#[derive(Debug, Clone)]
pub struct Chain {
    genesis: Arc<Genesis>,
    summary: Summary,
    epoch_key: EpochKey,
    terms: Terms,
    docket: Arc<Docket>,
}

/// What committing a block does.
#[derive(Debug, Clone)]
pub struct Changes {
    /// To store with the block, atomically. Keys are under 70 bytes.
    pub writes: BTreeMap<Vec<u8>, Vec<u8>>,
    /// The block's entries.
    pub entries: Vec<Authentic>,
    /// The chain with the block on it.
    pub chain: Chain,
    /// Whether it changes the docket, which the passing of time can do with no entry at all.
    pub amends: bool,
}

impl Chain {
    /// The chain as far as `state` has come.
    pub fn load(genesis: Arc<Genesis>, state: &impl State) -> Result<Self, StateError> {
        let summary = state.summary(&genesis)?;
        let lost = || {
            StateError(
                "the stored ledger lacks a key or a roster: run `tracedoor node check`".into(),
            )
        };
        let epoch_key = state.epoch_key(&genesis, summary.epoch)?.ok_or_else(lost)?;
        let docket: Docket = state::read(state, &Key::Docket)?.unwrap_or_default();
        let docket = docket.with(state::read::<Annex>(state, &Key::Annex)?.unwrap_or_default());
        let mut terms = Terms::first(&genesis);
        while terms.term() < docket.term {
            terms = terms.then(state.enactment(terms.term().next())?.ok_or_else(lost)?.roster);
        }
        Ok(Self { genesis, summary, epoch_key, terms, docket: docket.into() })
    }

    /// The genesis.
    pub fn genesis(&self) -> &Arc<Genesis> {
        &self.genesis
    }

    /// Its height, and more.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Every roster so far.
    pub fn terms(&self) -> &Terms {
        &self.terms
    }

    /// The roster of the next block.
    pub fn roster(&self) -> &Arc<Roster> {
        self.terms.current()
    }

    /// Where the amendments stand.
    pub fn docket(&self) -> &Docket {
        &self.docket
    }

    /// The current epoch's key.
    pub fn epoch_key(&self) -> &EpochKey {
        &self.epoch_key
    }

    /// The block in which one of the catalogue's entries joined it.
    pub fn catalogued_at(&self, id: EntryId, at: &Location) -> Height {
        if at.kind != Kind::ExtendedProposal {
            return at.height;
        }
        let begun = self.terms.all().iter().find(|roster| roster.amendment == Some(id.0));
        begun.map_or(at.height, |roster| Height(roster.since.0 - 1))
    }

    /// Checks an entry's proof or signatures. For a record this takes milliseconds.
    pub fn authenticate(&self, entry: Entry) -> Result<Authentic, Refusal> {
        let id = entry.id();
        let encoded = encoding::encode(&entry);
        let record = match &entry {
            _ if encoded.len() > MAX_ENTRY_BYTES => return Err(Refusal::Malformed),
            Entry::Query(record) if record.epoch() != self.summary.epoch => {
                return Err(Refusal::WrongEpoch(self.summary.epoch));
            }
            Entry::Query(record) => {
                let valid = record.validate(self.genesis.system(), &self.epoch_key);
                Some(valid.map_err(|_| Refusal::BadRecord)?)
            }
            signed => {
                signers::check_signed(self.roster(), self.docket.agreed(), signed, id)?;
                signers::check_enclosed(self.genesis.chain(), signed).map(|()| None)?
            }
        };
        let leaf = merkle::leaf(&encoded);
        let size = encoded.len();
        let term = self.terms.term();
        Ok(Authentic(Arc::new(Checked { entry, id, leaf, size, term, record })))
    }

    /// Whether the next block could begin with this entry.
    pub fn admits(&self, state: &dyn State, entry: &Authentic) -> Result<(), Error> {
        self.effects(state, entry).map(drop)
    }

    /// The same chain for a next block at `time`, or at the last block's time if that is later.
    #[must_use]
    pub fn at(&self, time: Timestamp) -> Self {
        let mut chain = self.clone();
        chain.summary.time = time.max(self.summary.time);
        chain
    }

    fn effects<'a>(&self, state: &'a dyn State, entry: &Authentic) -> Result<Effects<'a>, Error> {
        // A validator that meets the entry only now must come to the same verdict.
        if entry.0.term != self.terms.term() && entry.record().is_none() {
            signers::check_signed(self.roster(), self.docket.agreed(), entry.entry(), entry.id())?;
        }
        Effects::of(state, self, entry.entry(), entry.id())
    }

    /// Starts the next block, at `time` or at the last block's time if that is later.
    pub fn draft<'a>(&self, state: &'a dyn State, time: Timestamp) -> Draft<'a> {
        let mut chain = self.at(time);
        chain.summary.height = self.summary.height.next();
        let lapsed = self.docket.after_lapses(chain.summary.time);
        let mut changes =
            Changes { writes: BTreeMap::new(), entries: Vec::new(), chain, amends: false };
        changes.amend(lapsed);
        Draft { state, size: 0, changes }
    }

    /// Checks that `block` can come next, by building it again. `known` may give an entry that was
    /// authenticated before, by its leaf; the rest are authenticated on all cores.
    ///
    /// Whether its time is near the present is for the caller to judge.
    pub fn check(
        &self,
        state: &dyn State,
        block: &Block,
        known: impl Fn(&Digest) -> Option<Authentic> + Sync,
    ) -> Result<Changes, Error> {
        let header = &block.header;
        let height = self.summary.height.next();
        let require =
            |holds, fault| if holds { Ok(()) } else { Err(Error::Block { height, fault }) };
        require(header.height == height, "another block stands in its place")?;
        require(header.previous == self.summary.hash, "it does not follow from the block before")?;
        require(header.time >= self.summary.time, "its time goes back")?;
        require(block.entries.len() <= MAX_BLOCK_ENTRIES, "it has too many entries")?;

        let authenticate = |entry: &Entry| match known(&entry.leaf()) {
            Some(known) if known.entry() == entry => Ok(known),
            _ => self.authenticate(entry.clone()),
        };
        let authentic: Vec<_> = block.entries.par_iter().map(authenticate).collect();
        let mut draft = self.draft(state, header.time);
        for ((index, entry), authentic) in (0..).zip(&block.entries).zip(authentic) {
            match authentic.map_err(Error::from).and_then(|authentic| draft.push(&authentic)) {
                Err(Error::Refused(refusal)) => {
                    return Err(Error::Entry { height, index, id: entry.id(), refusal });
                }
                Err(Error::Full) => require(false, "it is too large")?,
                other => other?,
            }
        }
        let (rebuilt, changes) = draft.seal();
        require(
            rebuilt.entries == header.entries,
            "its entries were changed, dropped or reordered",
        )?;
        require(rebuilt == *header, "its header does not fit this chain")?;
        Ok(changes)
    }
}

impl Changes {
    fn amend(&mut self, docket: Option<Docket>) {
        if let Some(docket) = docket {
            self.chain.docket = docket.into();
            self.amends = true;
        }
    }

    /// Makes this block the last of its term, if the agreed amendment can take effect.
    fn hand_over(&mut self) -> Option<()> {
        let Chain { genesis, summary, terms, docket, .. } = &mut self.chain;
        let (next, counted) = docket.after_handover(terms.current())?;
        let agreed = docket.agreed()?.clone();
        let Change { key_period, quota, .. } = agreed.motion().change;
        let policy = terms.current().policy.amended(key_period, quota, summary.time);
        let roster = Roster {
            since: summary.height.next(),
            vocabulary: docket.vocabulary(),
            policy: Policy { projects: agreed.motion().projects().or(policy.projects), ..policy },
            ..agreed.roster(genesis.system(), terms.current(), &counted)?
        };
        *terms = terms.then(roster.clone());
        self.enact_clauses(agreed.motion());
        self.put(&Key::Term(roster.term), &Enactment { roster, agreed, counted });
        self.amend(Some(next));
        Some(())
    }

    /// The proposal joins the catalogue, which is how servers and clients learn of its clauses.
    fn enact_clauses(&mut self, motion: &Motion) {
        if motion.clauses.is_empty() {
            return;
        }
        for owner in motion.clauses.iter().filter_map(Clause::erased_owner) {
            self.put(&Key::ErasedOwner(owner), &motion.id);
        }
        let id = EntryId::from(motion.id);
        for list in [Index::Catalogue, Index::Enacted] {
            self.put(&Key::Nth(list, self.chain.summary.count(list)), &id);
            *self.chain.summary.counts.entry(list).or_default() += 1;
        }
        let summary = &mut self.chain.summary;
        catalogue::advance(&mut summary.catalogue, id, summary.height);
    }

    fn put(&mut self, key: &Key, value: &impl Serialize) {
        self.writes.insert(encoding::encode(key), encoding::encode(value));
    }
}

/// The next block, while entries are added to it.
pub struct Draft<'a> {
    state: &'a dyn State,
    size: usize,
    changes: Changes,
}

impl State for Draft<'_> {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, StateError> {
        self.changes
            .writes
            .get(key)
            .map_or_else(|| self.state.get(key), |value| Ok(Some(value.clone())))
    }
}

impl Draft<'_> {
    /// Adds an entry if the rules allow it after those before. On an error, nothing changes.
    pub fn push(&mut self, authentic: &Authentic) -> Result<(), Error> {
        let index = self.changes.entries.len();
        if index == MAX_BLOCK_ENTRIES || self.size + authentic.size() > MAX_BLOCK_BYTES {
            return Err(Error::Full);
        }
        let entry = authentic.entry();
        let id = authentic.id();
        let before = &self.changes.chain.summary;
        let mut effects = self.changes.chain.effects(self, authentic)?;

        let kind = entry.kind();
        let height = before.height;
        effects.put(
            &Key::Entry(id),
            &Location { height, index: index as u32, time: before.time, kind },
        );
        let is_catalogued = kind.is_catalogued(self.changes.chain.roster().policy);
        let lists = [Index::All, Index::Kind(kind)].into_iter();
        let lists = lists.chain(is_catalogued.then_some(Index::Catalogue));
        lists.clone().for_each(|list| effects.put(&Key::Nth(list, before.count(list)), &id));

        let Effects { writes, docket, .. } = effects;
        self.changes.writes.extend(writes);
        self.changes.amend(docket);
        let Chain { summary, epoch_key, .. } = &mut self.changes.chain;
        lists.for_each(|list| *summary.counts.entry(list).or_default() += 1);
        if is_catalogued {
            catalogue::advance(&mut summary.catalogue, id, height);
        }
        if let Entry::Epoch(new) = entry {
            summary.epoch = new.body.key.epoch();
            *epoch_key = new.body.key.clone();
        }
        self.size += authentic.size();
        self.changes.entries.push(authentic.clone());
        Ok(())
    }

    /// The block, and what committing it does.
    pub fn finish(self) -> (Block, Changes) {
        let (header, changes) = self.seal();
        let entries = changes.entries.iter().map(|entry| entry.entry().clone()).collect();
        (Block { header, entries }, changes)
    }

    fn seal(self) -> (Header, Changes) {
        let mut changes = self.changes;
        changes.hand_over();
        if changes.amends && changes.chain.node_format() >= Format::CLAUSES {
            changes.put(&Key::Annex, &changes.chain.docket.annex());
        }
        let Chain { genesis, summary, terms, docket, .. } = &mut changes.chain;
        if changes.amends {
            changes.writes.insert(encoding::encode(&Key::Docket), encoding::encode(&**docket));
        }
        let header = Header {
            version: Version::FIRST,
            chain: genesis.chain(),
            height: summary.height,
            time: summary.time,
            previous: summary.hash,
            entries: Tree::new(changes.entries.iter().map(Authentic::leaf).collect()).root(),
            validators: terms.hash().0,
            catalogue: summary.catalogue,
        };
        summary.hash = header.hash();
        changes.writes.insert(encoding::encode(&Key::Summary), encoding::encode(summary));
        (header, changes)
    }
}
