//! The whole ledger as one file, and its offline check.
//!
//! The file is a line that names it, then frames: a four-byte little-endian length and that many
//! bytes. The first frame is a [`Heading`], and each later one a block with its certificate.

use std::{
    cell::OnceCell,
    fs::File,
    io::{self, BufReader, BufWriter, Read, Write},
    path::Path,
    sync::Arc,
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tracedoor_api::Blocks;
use tracedoor_config::{Genesis, Term, TermHash, files};
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
    setup::ChainId,
};
use tracedoor_ledger::{
    Audit, Block, BlockHash, Certificate, Certified, Chain, Changes, Height, Index, Kind,
    MAX_BLOCK_BYTES,
};

use crate::{
    Error, Network, Progress, Stage,
    error::{ensure, has_unknown_signer, is_newer},
};

const MAGIC: &[u8] = b"tracedoor ledger\n";
const EXPECTED: &str = "a sound export of the ledger";
const FALSE_HISTORY: &str = "it sent a false history";
const NEWER: &str = "it is damaged, or from a newer release or membership: upgrade tracedoor";
const MAX_FRAME_BYTES: usize = MAX_BLOCK_BYTES + (64 << 10);

#[derive(Serialize, Deserialize)]
struct Heading {
    version: Version<format::Export>,
    chain: ChainId,
    /// So that a file that is cut short between two blocks does not pass.
    height: Height,
}

/// What a sound export holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Audited {
    /// Its last block. Only the members can say whether the ledger has grown since.
    pub height: Height,
    /// That block's hash.
    pub hash: BlockHash,
    /// How many entries it has.
    pub entries: u64,
    /// How many of those are query records.
    pub queries: u64,
    /// Its latest term.
    pub term: Term,
    /// The hash of that term's roster. If a member has the same, no former members made it up.
    pub term_hash: TermHash,
}

fn write_frame(to: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    let encoded = encoding::encode(value);
    to.write_all(&(encoded.len() as u32).to_le_bytes())?;
    to.write_all(&encoded)
}

fn read_frame<T: Serialize + DeserializeOwned>(from: &mut impl Read) -> Result<T, String> {
    let mut fill = |buffer: &mut [u8]| {
        from.read_exact(buffer).map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => "the file ends before it does".into(),
            _ => cause.to_string(),
        })
    };
    let mut length = [0; 4];
    fill(&mut length)?;
    let length = u32::from_le_bytes(length) as usize;
    if length > MAX_FRAME_BYTES {
        return Err("it is longer than any block".into());
    }
    let mut frame = vec![0; length];
    fill(&mut frame)?;
    encoding::decode(&frame)
        .map_err(|cause| if is_newer(&cause) { NEWER.into() } else { cause.to_string() })
}

impl Network {
    /// Writes the ledger to a new file, and gives its height. `progress` is told the blocks
    /// written, and how many there are.
    pub async fn export(
        &self,
        path: &Path,
        progress: impl Fn(u64, u64) + Send,
    ) -> Result<Height, Error> {
        files::check_creatable(path)?;
        let height = self.survey().await?.height();
        let chain = self.genesis().chain();
        let failed = |cause| tracedoor_config::Error::io("write", path)(cause);
        let draft = files::Draft::beside(path)?;
        let mut file = BufWriter::new(draft.file());
        file.write_all(MAGIC).map_err(failed)?;
        let heading = Heading { version: Version::FIRST, chain, height };
        write_frame(&mut file, &heading).map_err(failed)?;

        let mut written = Height(0);
        let meter = self.progress().begin(Stage::Exporting, Some(height.0));
        while written < height {
            let fetch = |member| async move {
                let mut blocks = self.call(member, height, &Blocks(written.next())).await?;
                blocks.truncate((height.0 - written.0) as usize);
                ensure(!blocks.is_empty(), FALSE_HISTORY)?;
                for (n, (block, certificate)) in (written.0 + 1..).zip(&blocks) {
                    let genuine = block.header.height == Height(n)
                        && block.tree().root() == block.header.entries;
                    ensure(genuine, FALSE_HISTORY)?;
                    self.certify(member, &block.header, certificate, FALSE_HISTORY).await?;
                }
                Ok(blocks)
            };
            for block in self.fanout(None, fetch).first("export the ledger").await? {
                write_frame(&mut file, &block).map_err(failed)?;
                written = written.next();
            }
            progress(written.0, height.0);
            meter.reach(written.0)?;
        }
        file.flush().map_err(failed)?;
        drop(file);
        draft.create(path)?;
        Ok(height)
    }
}

/// Checks an export with nothing but the genesis: every link, certificate, signature and proof.
/// An error says which block, and which entry in it, is at fault. It blocks, and `progress` is told
/// the blocks checked, and how many there are.
pub fn verify_export(
    path: &Path,
    genesis: Arc<Genesis>,
    progress: impl Fn(u64, u64),
) -> Result<Audited, Error> {
    let told = |done, all| {
        progress(done, all);
        true
    };
    audit(files::open(path, EXPECTED)?, genesis, told).map_err(|cause| unsound(path, cause))
}

impl Progress {
    /// [`verify_export`], watched. It blocks.
    pub fn verify_export(&self, path: &Path, genesis: Arc<Genesis>) -> Result<Audited, Error> {
        let meter = OnceCell::new();
        let told = |done, all| {
            meter.get_or_init(|| self.begin(Stage::Checking, Some(all))).reach(done).is_ok()
        };
        let outcome = audit(files::open(path, EXPECTED)?, genesis, told);
        self.check().and(outcome.map_err(|cause| unsound(path, cause)))
    }
}

/// An export that is being read and checked, a block at a time.
pub struct ExportReader<R> {
    file: BufReader<R>,
    height: Height,
    audit: Audit,
}

impl ExportReader<File> {
    /// Opens a file. [`Self::fault`] makes errors of what the other methods say of it.
    pub fn open(path: &Path, genesis: Arc<Genesis>) -> Result<Self, Error> {
        Self::new(files::open(path, EXPECTED)?, genesis).map_err(|cause| unsound(path, cause))
    }

    /// The error for a file that is not sound.
    pub fn fault(path: &Path, cause: String) -> Error {
        unsound(path, cause)
    }
}

impl<R: Read> ExportReader<R> {
    fn new(file: R, genesis: Arc<Genesis>) -> Result<Self, String> {
        let mut file = BufReader::new(file);
        let mut magic = [0; MAGIC.len()];
        if file.read_exact(&mut magic).is_err() || magic != MAGIC {
            return Err("it does not begin as one; make one with `tracedoor ledger export`".into());
        }
        let heading: Heading =
            read_frame(&mut file).map_err(|cause| format!("its heading: {cause}"))?;
        if heading.chain != genesis.chain() {
            return Err("it is from another network than this genesis's".into());
        }
        let audit = Audit::new(genesis).map_err(|cause| cause.to_string())?;
        Ok(Self { file, height: heading.height, audit })
    }

    /// The height at which it says that it ends.
    pub fn height(&self) -> Height {
        self.height
    }

    /// The ledger, as far as it has been checked.
    pub fn chain(&self) -> &Chain {
        self.audit.chain()
    }

    /// The next block and what it changes, or `None` once all of the file has proved sound.
    pub fn next_block(&mut self) -> Result<Option<(Certified, Changes)>, String> {
        let height = self.chain().summary().height.next();
        if height > self.height {
            return match self.file.read(&mut [0]).map_err(|cause| cause.to_string())? {
                0 => Ok(None),
                _ => Err(format!("something follows its last block, {}", self.height)),
            };
        }
        let (block, certificate): (Block, Certificate) =
            read_frame(&mut self.file).map_err(|cause| format!("block {height}: {cause}"))?;
        let unknown = has_unknown_signer(&certificate, self.chain().terms());
        let changes = self.audit.push(&block, &certificate).map_err(|cause| {
            if unknown { format!("block {height}: {NEWER}") } else { cause.to_string() }
        })?;
        Ok(Some((Certified { header: block.header, certificate }, changes)))
    }
}

fn unsound(path: &Path, cause: String) -> Error {
    tracedoor_config::Error::invalid(path, EXPECTED, cause).into()
}

/// [`verify_export`], on bytes from anywhere.
#[doc(hidden)]
pub fn audit(
    file: impl Read,
    genesis: Arc<Genesis>,
    go_on: impl Fn(u64, u64) -> bool,
) -> Result<Audited, String> {
    let mut reader = ExportReader::new(file, genesis)?;
    while let Some((certified, _)) = reader.next_block()? {
        if !go_on(certified.header.height.0, reader.height().0) {
            return Err(Error::Cancelled.to_string());
        }
    }
    let summary = reader.chain().summary();
    Ok(Audited {
        height: summary.height,
        hash: summary.hash,
        entries: summary.count(Index::All),
        queries: summary.count(Index::Kind(Kind::Query)),
        term: reader.chain().terms().term(),
        term_hash: reader.chain().terms().hash(),
    })
}
