//! Downloads every document of an answer, and hands each to a reader.
//!
//! They are fetched in the order in which they are stored, so that the order says nothing of the
//! question. One document at a time is in memory, and only as much of it as can be read.

use std::{collections::VecDeque, io::Read};

use tracedoor_api::BATCH;
use tracedoor_import::Examiner;

use super::{
    Answer, Match, User,
    download::{DownloadError, Sink, receive},
    spool::Spool,
};
use crate::{Error, Stage, progress::Meter};

pub(super) struct Downloaded<'a> {
    /// Its place in the answer.
    pub(super) at: usize,
    pub(super) document: &'a Match,
    pub(super) content: &'a [u8],
    /// False if `content` is only its start.
    pub(super) whole: bool,
    /// The places of the search's keywords that it is under.
    pub(super) under: &'a [usize],
}

pub(super) trait DocumentReader: Send + 'static {
    fn read(&mut self, downloaded: Downloaded<'_>);
}

/// What is left once every document has been read.
pub(super) struct AllRead<R> {
    pub(super) reader: R,
    /// If there is one, it has every document, still encrypted.
    pub(super) spool: Option<Spool>,
    /// Where each document is in the spool.
    pub(super) starts: Vec<u64>,
}

struct ReadingSink<R> {
    reader: R,
    spool: Option<Spool>,
    starts: Vec<u64>,
    /// Each with its place in the answer.
    queue: VecDeque<(usize, Match)>,
    keywords: usize,
    meter: Meter,
}

impl User {
    pub(super) async fn read_all<R: DocumentReader>(
        &self,
        Answer { compiled, documents, .. }: &Answer,
        reader: R,
        spool: Option<Spool>,
    ) -> Result<AllRead<R>, Error> {
        let network = self.network.unlinked();
        let mut sink = ReadingSink {
            reader,
            spool,
            starts: vec![0; documents.len()],
            queue: VecDeque::new(),
            keywords: compiled.keywords.len(),
            meter: network.progress().begin(Stage::Reading, Some(Match::total_size(documents))),
        };
        let mut order = Vec::from_iter(0..documents.len());
        order.sort_unstable_by_key(|at| documents[*at].place);
        for batch in order.chunks(BATCH) {
            sink.queue.extend(batch.iter().map(|at| (*at, documents[*at].clone())));
            sink = network.download(sink).await?;
        }
        Ok(AllRead { reader: sink.reader, spool: sink.spool, starts: sink.starts })
    }
}

impl<R: DocumentReader> Sink for ReadingSink<R> {
    fn wanted(&self) -> impl Iterator<Item = &Match> {
        self.queue.iter().map(|(_, document)| document)
    }

    fn take(&mut self, from: &mut impl Read) -> Result<(), DownloadError> {
        let mut content = Vec::new();
        while let Some((at, document)) = self.queue.front() {
            content.clear();
            let mut needed = None;
            let mut read = |mut from: &mut dyn Read| {
                receive(document, &mut from, |chunk| {
                    self.meter.add(chunk.len() as u64)?;
                    if needed.is_none() && content.len() >= Examiner::HEAD_BYTES {
                        needed = Some(Examiner::needs(&document.name, &content, document.size));
                    }
                    let room = needed.unwrap_or(usize::MAX).saturating_sub(content.len());
                    content.extend_from_slice(&chunk[..chunk.len().min(room)]);
                    Ok(())
                })
            };
            let opened;
            (opened, self.starts[*at]) = match &mut self.spool {
                Some(spool) => spool.record(from, read).map_err(DownloadError::Local)?,
                None => (read(from), 0),
            };
            // One owner's bad document must not hold up the rest. It counts as naming nobody.
            if !opened? {
                content.clear();
            }
            let under = Vec::from_iter((0..self.keywords).filter(|k| document.under.has(*k)));
            let whole = content.len() as u64 == document.size;
            self.reader.read(Downloaded {
                at: *at,
                document,
                content: &content,
                whole,
                under: &under,
            });
            self.queue.pop_front();
        }
        Ok(())
    }
}
