//! Reads gzip files and ZIP archives.
//!
//! Nothing that is unpacked is written to disk. A size that an archive states is checked against
//! the bytes that come out of it, and everything unpacked from one file on disk, at any depth, is
//! charged to one [`UnpackBudget`].

use std::cell::Cell;
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek, SeekFrom};
use std::path::Path;

use flate2::CrcReader;
use flate2::bufread::{DeflateDecoder, GzDecoder};
use zip::{CompressionMethod, ZipArchive};

use crate::error::{Error, Problem};
use crate::input::{Input, Origin, Unpack};
use crate::limit::Limit;
use crate::text::CHUNK;

/// Any file may expand to this much, however small it is.
const FREE_BYTES: u64 = 64 << 20;
/// A directory is read into memory whole, so its length is bounded before its files are counted.
const DIRECTORY_BYTES: u64 = 320 * Limit::Members.most();
const GZIP: Problem = Problem::Damaged("gzip file");
pub(crate) const ZIP: Problem = Problem::Damaged("ZIP archive or Excel workbook");

/// How many more bytes may come out of one file on disk, at all levels together.
pub(crate) struct UnpackBudget(Cell<u64>);

impl UnpackBudget {
    pub(crate) fn for_size(packed: u64) -> Self {
        Self(packed.saturating_mul(Limit::Expansion.most()).saturating_add(FREE_BYTES).into())
    }

    pub(crate) fn spend(&self, bytes: u64) -> Result<(), Problem> {
        self.0.set(self.0.get().checked_sub(bytes).ok_or(Problem::Over(Limit::Expansion))?);
        Ok(())
    }
}

/// A decompressor's complaint becomes `problem`. The system's errors and our own pass as they are.
fn blame(error: io::Error, problem: Problem) -> io::Error {
    let ours = error.get_ref().is_some_and(|inner| inner.is::<Problem>());
    if ours || error.raw_os_error().is_some() { error } else { problem.into() }
}

/// What a gzip file holds.
pub(crate) struct Gzip<'a>(pub(crate) Input<'a>);

impl Gzip<'_> {
    /// Reads it through, to check it and to learn its size.
    pub(crate) fn measure(&self, budget: &UnpackBudget) -> Result<Input<'_>, Error> {
        let path = self.0.path;
        let mut from = Inflated::new(self.0.peek()?);
        let mut size = 0;
        let mut buffer = vec![0; CHUNK];
        loop {
            let count = from.read(&mut buffer).map_err(Error::io(path))? as u64;
            if count == 0 {
                return Ok(Input { path, size, origin: Origin::Packed(self) });
            }
            size += count;
            // Against what has been read so far too, so that a large bomb is refused as quickly.
            let so_far = UnpackBudget::for_size(from.packed());
            so_far.spend(size).and(budget.spend(count)).map_err(|over| over.in_file(path))?;
        }
    }
}

impl Unpack for Gzip<'_> {
    fn open(&self, watched: bool) -> io::Result<Box<dyn Read + '_>> {
        Ok(Box::new(Inflated::new(self.0.open_at(0, watched)?)))
    }
}

/// The streams of a gzip file, one after another. Zeros may pad its end.
struct Inflated<R>(Option<GzDecoder<BufReader<io::Take<R>>>>);

impl<R: Read> Inflated<R> {
    fn new(from: R) -> Self {
        Self(Some(GzDecoder::new(BufReader::new(from.take(u64::MAX)))))
    }

    fn packed(&self) -> u64 {
        self.0.as_ref().map_or(0, |stream| u64::MAX - stream.get_ref().get_ref().limit())
    }
}

impl<R: Read> Read for Inflated<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(stream) = self.0.as_mut().filter(|_| !buffer.is_empty()) {
            match stream.read(buffer).map_err(|error| blame(error, GZIP))? {
                0 => {}
                count => return Ok(count),
            }
            let rest = stream.get_mut();
            while rest.fill_buf()?.first() == Some(&0) {
                rest.consume(1);
            }
            let more = !rest.fill_buf()?.is_empty();
            self.0 = self.0.take().filter(|_| more).map(|ended| GzDecoder::new(ended.into_inner()));
        }
        Ok(0)
    }
}

/// One file in a ZIP archive.
pub(crate) struct Member<'a> {
    /// As the archive has it, so it may be anything.
    pub(crate) name: String,
    archive: Input<'a>,
    start: u64,
    packed: u64,
    size: u64,
    checksum: u32,
    /// None if it cannot be unpacked.
    deflated: Option<bool>,
    pub(crate) is_link: bool,
}

impl Member<'_> {
    pub(crate) fn input<'a>(&'a self, path: &'a Path) -> Input<'a> {
        Input { path, size: self.size, origin: Origin::Packed(self) }
    }
}

/// An archive's files, by name. It must be on disk or in memory, since it is read out of order.
pub(crate) fn members<'a>(
    archive: Input<'a>,
    budget: &UnpackBudget,
) -> Result<Vec<Member<'a>>, Error> {
    let listed = match archive.origin {
        Origin::File(_) => {
            let file = File::open(archive.path).map_err(Error::io(archive.path))?;
            list(file, archive, budget)
        }
        _ => list(Cursor::new(archive.head(usize::MAX)?), archive, budget),
    };
    listed.map_err(|problem| problem.in_file(archive.path))
}

fn list<'a>(
    file: impl Read + Seek,
    archive: Input<'a>,
    budget: &UnpackBudget,
) -> Result<Vec<Member<'a>>, Problem> {
    let left = Cell::new(DIRECTORY_BYTES);
    let opened = ZipArchive::new(LimitedReader { file, left: &left });
    if left.replace(u64::MAX) == 0 || opened.as_ref().is_ok_and(|z| !Limit::Members.allows(z.len()))
    {
        return Err(Problem::Over(Limit::Members));
    }
    let mut zip = opened.map_err(|_| ZIP)?;
    let mut members = Vec::new();
    // The reader keeps only the last file of each name.
    if zip.has_duplicate_names() {
        return Err(Problem::SameNames);
    }
    for index in 0..zip.len() {
        let file = zip.by_index_raw(index).map_err(|_| ZIP)?;
        let name = file.name().map_err(|_| ZIP)?.into_owned();
        let packed = file.compressed_size();
        let size = file.size();
        UnpackBudget::for_size(packed).spend(size).and(budget.spend(size))?;
        // Files that share their packed bytes would have those read over and over.
        budget.spend(packed.saturating_sub(size))?;
        let methods = [CompressionMethod::STORE, CompressionMethod::DEFLATE];
        let method = Some(file.compression()).filter(|m| methods.contains(m) && !file.encrypted());
        members.extend((!file.is_dir()).then_some(Member {
            name,
            archive,
            start: file.data_start().ok_or(ZIP)?,
            packed,
            size,
            checksum: file.crc32(),
            deflated: method.map(|method| method == CompressionMethod::DEFLATE),
            is_link: file.is_symlink(),
        }));
    }
    let start = zip.central_directory_start();
    let counted = zip.len();
    if lists_more(zip.into_inner(), start, counted).map_err(|_| ZIP)? {
        return Err(ZIP);
    }
    members.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(members)
}

/// Whether the directory at `start` goes on past the files that its end has `counted`. Some
/// writers let that count wrap at 65,536.
fn lists_more(mut file: impl Read + Seek, start: u64, counted: usize) -> io::Result<bool> {
    let mut entry = [0; 46];
    file.seek(SeekFrom::Start(start))?;
    for _ in 0..counted {
        file.read_exact(&mut entry)?;
        // Of the name, the extra fields and the comment.
        let lengths = [28, 30, 32].map(|at| u16::from_le_bytes([entry[at], entry[at + 1]]));
        file.seek(SeekFrom::Current(lengths.into_iter().map(i64::from).sum()))?;
    }
    file.read_exact(&mut entry[..4])?;
    Ok(entry.starts_with(b"PK\x01\x02"))
}

/// By name in lower case, as the parts of an Office file are looked up.
pub(crate) fn by_name<'m, 'a>(members: &'m [Member<'a>]) -> HashMap<String, &'m Member<'a>> {
    members.iter().map(|member| (member.name.replace('\\', "/").to_lowercase(), member)).collect()
}

/// A file that ends once `left` bytes of it have been read.
struct LimitedReader<'a, R> {
    file: R,
    left: &'a Cell<u64>,
}

impl<R: Read> Read for LimitedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = (&mut self.file).take(self.left.get()).read(buffer)?;
        self.left.set(self.left.get() - count as u64);
        Ok(count)
    }
}

impl<R: Seek> Seek for LimitedReader<'_, R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

impl Unpack for Member<'_> {
    fn open(&self, watched: bool) -> io::Result<Box<dyn Read + '_>> {
        let packed = self.archive.open_at(self.start, watched)?.take(self.packed);
        let from: Box<dyn Read> = match self.deflated.ok_or(Problem::Locked)? {
            true => Box::new(DeflateDecoder::new(BufReader::new(packed))),
            false => Box::new(packed),
        };
        Ok(Box::new(ChecksumReader {
            from: CrcReader::new(from),
            left: self.size,
            sum: self.checksum,
        }))
    }
}

/// Holds a member to the size and the checksum that the directory gives.
struct ChecksumReader<R> {
    from: CrcReader<R>,
    left: u64,
    sum: u32,
}

impl<R: Read> Read for ChecksumReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.from.read(buffer).map_err(|error| blame(error, ZIP))?;
        self.left = self.left.checked_sub(count as u64).ok_or(ZIP)?;
        let ended = count == 0 && !buffer.is_empty();
        if ended && (self.left > 0 || self.from.crc().sum() != self.sum) {
            return Err(ZIP.into());
        }
        Ok(count)
    }
}
