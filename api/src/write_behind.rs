//! Writing a long file so that its sync is short.

use std::{
    fs::File,
    io,
    ops::Range,
    sync::mpsc::{SyncSender, sync_channel},
    thread,
};

const STRETCH_BYTES: u64 = 16 << 20;
/// How many stretches may wait for the disk before the writer does.
const WAITING: usize = 4;
/// How far behind the disk is expected to be, at most.
const LAG_BYTES: u64 = 16 * STRETCH_BYTES;

/// A new file, written from its start, that is about to be synced. The disk works on each stretch
/// while the next arrives, so the sync is short however long the file is.
pub struct WriteBehind<'a> {
    file: &'a File,
    /// What is written, and not yet on its way to the disk.
    fresh: Range<u64>,
    is_cached: bool,
    /// Starting the disk on a stretch can block, so a thread of its own does that.
    starter: Option<SyncSender<Range<u64>>>,
}

impl<'a> WriteBehind<'a> {
    pub fn new(file: &'a File) -> Self {
        Self { file, fresh: 0..0, is_cached: true, starter: None }
    }

    /// One that leaves the page cache as it reaches the disk, so the same few pages serve for all of it.
    pub fn uncached(file: &'a File) -> Self {
        Self { is_cached: false, ..Self::new(file) }
    }

    /// It is only advice, so the caller can ignore a failure.
    fn start_on(&mut self, stretch: Range<u64>) -> Option<()> {
        if self.starter.is_none() {
            let file = self.file.try_clone().ok()?;
            let (starter, stretches) = sync_channel(WAITING);
            let work = move || stretches.into_iter().for_each(|stretch| advise(&file, stretch));
            thread::Builder::new().spawn(work).ok()?;
            self.starter = Some(starter);
        }
        self.starter.as_ref()?.send(stretch).ok()
    }
}

/// Linux takes this advice by starting to write the new pages, and dropping the written ones.
#[cfg(target_os = "linux")]
fn advise(file: &File, Range { start, end }: Range<u64>) {
    let length = std::num::NonZero::new(end - start);
    let _ = rustix::fs::fadvise(file, start, length, rustix::fs::Advice::DontNeed);
}

#[cfg(not(target_os = "linux"))]
fn advise(_: &File, _: Range<u64>) {}

impl io::Write for WriteBehind<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write(bytes)?;
        self.fresh.end += written as u64;
        let Range { start, end } = self.fresh;
        if end - start >= STRETCH_BYTES {
            let lag = if self.is_cached { 0 } else { LAG_BYTES };
            self.start_on(start.saturating_sub(lag)..end);
            self.fresh.start = end;
        }
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
