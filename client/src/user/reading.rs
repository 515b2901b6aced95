//! Downloads documents, opens and parses them on every core, and hands each to a reader.
//!
//! They are fetched in the order in which they are stored, so that the order says nothing of the
//! question, and the reader gets them in that order. In memory is either one group of small documents,
//! or as much of one large document as can be read.

use std::{
    collections::VecDeque,
    io::{self, Read},
    sync::atomic::{AtomicUsize, Ordering},
};

use rayon::prelude::*;
use tracedoor_import::Examiner;

use super::{
    Match,
    download::{DownloadError, Sink, broken, receive},
    spool::Spool,
};
use crate::{Error, progress::Meter};

/// A group ends with the document that takes it to either of these.
const GROUP_DOCUMENTS: usize = 256;
const GROUP_BYTES: usize = 16 << 20;
/// A longer document is read alone, as it arrives.
const SMALL_BYTES: u64 = 8 << 20;
/// More would wait for the network, and each has caches of its own.
const MOST_EXAMINERS: usize = 8;

pub(super) struct Downloaded<'a> {
    pub(super) document: &'a Match,
    /// Empty if it does not decrypt: one owner's bad document must not hold up the rest.
    pub(super) content: &'a [u8],
    /// False if `content` is only its start.
    pub(super) whole: bool,
}

pub(super) trait DocumentReader: Send + 'static {
    type Parsed: Send;

    /// Runs on any thread.
    fn parse(examiner: &mut Examiner, downloaded: Downloaded<'_>) -> Self::Parsed;

    /// Gets each document once, with the number that it was queued under.
    fn take(&mut self, number: usize, document: &Match, parsed: Self::Parsed);
}

pub(super) struct Reading<R> {
    reader: R,
    /// If there is one, it gets every document, still encrypted.
    pub(super) spool: Option<Spool>,
    /// Each with a number of the caller's choice.
    pub(super) queue: VecDeque<(usize, Match)>,
    /// One for each core.
    examiners: Vec<Examiner>,
    meter: Meter,
}

/// What follows a group of small documents in a server's stream.
enum Rest {
    Unread,
    /// The length that begins a large document.
    Large([u8; 8]),
}

impl<R: DocumentReader> Reading<R> {
    pub(super) fn new(reader: R, examiner: impl Fn() -> Examiner, meter: Meter) -> Self {
        let cores = rayon::current_num_threads().min(MOST_EXAMINERS);
        let examiners = std::iter::repeat_with(examiner).take(cores).collect();
        Self { reader, spool: None, queue: VecDeque::new(), examiners, meter }
    }

    /// Ends the stage that it reports.
    pub(super) fn into_reader(self) -> R {
        self.reader
    }

    /// The columns that were named, and that none of the tables has had.
    pub(super) fn absent_columns(&self) -> Vec<String> {
        Examiner::absent_columns(&self.examiners)
    }

    /// Adds the next small documents to `group`, each as the server sent it.
    fn buffer(
        &self,
        from: &mut impl Read,
        group: &mut Vec<Vec<u8>>,
    ) -> Result<Rest, DownloadError> {
        let mut bytes = 0;
        for (_, document) in self.queue.iter().take(GROUP_DOCUMENTS) {
            let mut prefix = [0; 8];
            from.read_exact(&mut prefix).map_err(broken)?;
            let length = u64::from_le_bytes(prefix);
            if length > SMALL_BYTES {
                return Ok(Rest::Large(prefix));
            }
            let mut sealed = Vec::with_capacity(prefix.len() + length as usize);
            sealed.extend(prefix);
            from.take(length).read_to_end(&mut sealed).map_err(broken)?;
            self.meter.add(document.size.min(length)).map_err(DownloadError::Local)?;
            bytes += sealed.len();
            group.push(sealed);
            if bytes >= GROUP_BYTES {
                break;
            }
        }
        Ok(Rest::Unread)
    }

    /// Takes the group's documents off the queue, up to the first that is not the one on the ledger.
    fn read_group(&mut self, group: &[Vec<u8>]) -> Result<(), DownloadError> {
        let next = AtomicUsize::new(0);
        let queue = &self.queue;
        let work = |examiner: &mut Examiner| {
            let turns = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            Vec::from_iter(turns.take_while(|at| *at < group.len()).map(|at| {
                (at, parse::<R>(examiner, &queue[at].1, &mut &group[at][..], |_| Ok(())))
            }))
        };
        let mut all: Vec<_> = self.examiners.par_iter_mut().flat_map_iter(work).collect();
        all.sort_by_key(|(at, _)| *at);
        for (at, parsed) in all {
            let parsed = parsed?;
            if let Some(spool) = &mut self.spool {
                let copy = |from: &mut dyn Read| drop(io::copy(from, &mut io::sink()));
                let recorded = spool.record(self.queue[0].0, &mut &group[at][..], copy);
                recorded.map_err(DownloadError::Local)?;
            }
            self.finish_one(parsed);
        }
        Ok(())
    }

    fn read_large(&mut self, from: &mut impl Read) -> Result<(), DownloadError> {
        let Self { queue, examiners, meter, spool, .. } = self;
        let (number, document) = &queue[0];
        let mut read = |mut from: &mut dyn Read| {
            parse::<R>(&mut examiners[0], document, &mut from, |bytes| meter.add(bytes))
        };
        let parsed = match spool {
            Some(spool) => spool.record(*number, from, read).map_err(DownloadError::Local)??,
            None => read(from)?,
        };
        self.finish_one(parsed);
        Ok(())
    }

    fn finish_one(&mut self, parsed: R::Parsed) {
        if let Some((number, document)) = self.queue.pop_front() {
            self.reader.take(number, &document, parsed);
        }
    }
}

/// Opens a document, and parses it only once it has been checked against the ledger.
fn parse<R: DocumentReader>(
    examiner: &mut Examiner,
    document: &Match,
    from: &mut impl Read,
    progress: impl Fn(u64) -> Result<(), Error>,
) -> Result<R::Parsed, DownloadError> {
    let mut content = Vec::new();
    let mut needed = None;
    let opened = receive(document, from, |chunk| {
        if needed.is_none() && content.len() >= Examiner::HEAD_BYTES {
            needed = Some(Examiner::needs(&document.name, &content, document.size));
        }
        let room = needed.unwrap_or(usize::MAX).saturating_sub(content.len());
        content.extend_from_slice(&chunk[..chunk.len().min(room)]);
        progress(chunk.len() as u64)
    })?;
    let content = if opened { &content[..] } else { &[] };
    let whole = content.len() as u64 == document.size;
    Ok(R::parse(examiner, Downloaded { document, content, whole }))
}

impl<R: DocumentReader> Sink for Reading<R> {
    fn wanted(&self) -> impl Iterator<Item = &Match> {
        self.queue.iter().map(|(_, document)| document)
    }

    fn take(&mut self, from: &mut impl Read) -> Result<(), DownloadError> {
        while !self.queue.is_empty() {
            let mut group = Vec::new();
            let rest = self.buffer(from, &mut group);
            // What came before the stream broke need not be fetched again.
            self.read_group(&group)?;
            if let Rest::Large(prefix) = rest? {
                self.read_large(&mut prefix.as_slice().chain(&mut *from))?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Fault, Progress, Stage, user::download::tests::stored};

    /// Each document's number and content.
    impl DocumentReader for Vec<(usize, Vec<u8>)> {
        type Parsed = Vec<u8>;

        fn parse(_: &mut Examiner, downloaded: Downloaded<'_>) -> Vec<u8> {
            downloaded.content.to_vec()
        }

        fn take(&mut self, number: usize, _: &Match, content: Vec<u8>) {
            self.push((number, content));
        }
    }

    #[test]
    fn each_document_is_read_once_and_in_order_though_servers_break_off_or_lie() {
        let mut contents = Vec::from_iter((0..600).map(|n| format!("row {n}").into_bytes()));
        contents[400] = vec![b'x'; SMALL_BYTES as usize];
        let (documents, streams): (Vec<_>, Vec<_>) = contents.iter().map(|it| stored(it)).unzip();
        let dir = tempfile::tempdir().unwrap();
        let meter = Progress::default().begin(Stage::Reading, None);
        let mut reading = Reading::new(Vec::new(), || Examiner::new(&[], None, None), meter);
        reading.spool = Some(Spool::within(dir.path()).unwrap());
        reading.queue.extend(documents.into_iter().enumerate());

        let cut = [&streams[..100].concat(), &streams[100][..12]].concat();
        let stop = reading.take(&mut &cut[..]);
        assert!(matches!(stop, Err(DownloadError::Server(Fault::Broken(_)))));
        assert_eq!(reading.reader.len(), 100);

        let mut altered = streams[100..].to_vec();
        altered[200][9] ^= 1;
        let stop = reading.take(&mut &altered.concat()[..]);
        assert!(matches!(stop, Err(DownloadError::Server(Fault::Dishonest(_)))));
        assert_eq!(reading.reader.len(), 300);

        assert!(reading.take(&mut &streams[300..].concat()[..]).is_ok());
        assert!(reading.reader == Vec::from_iter(contents.into_iter().enumerate()));
        let spool = reading.spool.as_mut().unwrap();
        for (number, stream) in streams.iter().enumerate() {
            let mut spooled = vec![0; stream.len()];
            spool.replay(number).unwrap().read_exact(&mut spooled).unwrap();
            assert!(spooled == *stream, "{number}");
        }
    }
}
