//! An owner reads its own documents back from the storage servers.
//!
//! Each chunk is sealed under a key that only this owner and the document's readers have, and the
//! document's id in the journal is a hash of the whole content. A document that is read to its end is
//! checked against that id.

use std::io::{self, Cursor, Read};

use tokio::runtime::Handle;
use tracedoor_api::{BATCH, Contents, stream::Inflow};
use tracedoor_config::{MemberId, Role};
use tracedoor_crypto::{
    Bytes,
    segment::{CHUNK_BYTES, DocumentId, DocumentKey, Slot, Title, sealed_size},
};
use tracedoor_ledger::{Height, ListedSegment};

use super::Owner;
use crate::{Error, Fault, error::ensure};

const ALTERED: &str = "it sent a document that is not the one on the ledger";

/// A larger document is asked for alone, so that its reader can stop before its end.
const BATCHED_BYTES: u64 = 1 << 20;

/// One document's plain content, opened as it comes.
pub(super) struct Content<'a> {
    from: &'a mut Inflow,
    title: &'a Title,
    key: DocumentKey,
    next_chunk: u64,
    chunk: Cursor<Vec<u8>>,
    hasher: blake3::Hasher,
    /// Set once the server has failed, which tells that from a failure of the reader's own.
    fault: Option<Fault>,
}

fn broken(cause: io::Error) -> Fault {
    Fault::Broken(cause.kind().to_string())
}

impl<'a> Content<'a> {
    fn start(from: &'a mut Inflow, title: &'a Title, key: DocumentKey) -> Result<Self, Fault> {
        let mut length = [0; 8];
        from.read_exact(&mut length).map_err(broken)?;
        ensure(u64::from_le_bytes(length) == sealed_size(title.size), ALTERED)?;
        let chunk = Cursor::default();
        Ok(Self {
            from,
            title,
            key,
            next_chunk: 0,
            chunk,
            hasher: blake3::Hasher::new(),
            fault: None,
        })
    }

    fn unread(&self) -> u64 {
        self.title.size.saturating_sub(self.next_chunk * CHUNK_BYTES as u64)
    }

    fn open_next_chunk(&mut self) -> Result<(), Fault> {
        let mut chunk = vec![0; sealed_size(self.unread().min(CHUNK_BYTES as u64)) as usize];
        self.from.read_exact(&mut chunk).map_err(broken)?;
        ensure(self.key.open_chunk(self.next_chunk, &mut chunk).is_ok(), ALTERED)?;
        self.hasher.update(&chunk);
        self.next_chunk += 1;
        if self.unread() == 0 {
            let id = DocumentId::new(&self.title.name, &Bytes(self.hasher.finalize().into()));
            ensure(id == self.title.id, ALTERED)?;
        }
        self.chunk = Cursor::new(chunk);
        Ok(())
    }
}

impl Read for Content<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let is_used_up = self.chunk.position() == self.chunk.get_ref().len() as u64;
        if is_used_up && self.unread() > 0 {
            self.fault = self.fault.take().or_else(|| self.open_next_chunk().err());
        }
        match self.fault {
            Some(_) => Err(io::ErrorKind::ConnectionAborted.into()),
            None => self.chunk.read(into),
        }
    }
}

impl Owner {
    /// Gives `each` the content of every document in `wanted`, in order. If a server fails within a
    /// document, `each` gets that document again from the next server. It blocks.
    pub(super) fn read_contents(
        &self,
        floor: Height,
        segment: &ListedSegment,
        mut wanted: &[(Slot, &Title)],
        mut each: impl FnMut(Slot, &Title, &mut Content) -> io::Result<()>,
    ) -> Result<(), Error> {
        let mut servers = self.network.candidates(Some(Role::Cs));
        let mut faults = Vec::new();
        while !wanted.is_empty() {
            let Some(&server) = servers.first() else {
                return Err(self.network.failed("read the documents back", faults));
            };
            let read = self.read_batch(server, floor, segment, &mut wanted, &mut each);
            if let Err(fault) = read.map_err(tracedoor_config::Error::io("write to", &self.dir))? {
                self.network.note(server, &fault);
                faults.push((servers.remove(0), fault));
            }
        }
        Ok(())
    }

    /// Takes each document that was read off the front of `wanted`. The outer error is `each`'s own.
    fn read_batch(
        &self,
        server: MemberId,
        floor: Height,
        segment: &ListedSegment,
        wanted: &mut &[(Slot, &Title)],
        each: &mut impl FnMut(Slot, &Title, &mut Content) -> io::Result<()>,
    ) -> io::Result<Result<(), Fault>> {
        let small = wanted.iter().take(BATCH).take_while(|(_, title)| title.size <= BATCHED_BYTES);
        let batch = &wanted[..small.count().max(1)];
        let call = Contents(batch.iter().map(|(slot, _)| (segment.id, *slot)).collect());
        let mut inflow = match Handle::current().block_on(self.network.stream(server, floor, &call))
        {
            Ok(inflow) => inflow,
            Err(fault) => return Ok(Err(fault)),
        };
        for &(slot, title) in batch {
            let key = self.keys.seed.document_key(&segment.manifest.salt, slot);
            let mut content = match Content::start(&mut inflow, title, key) {
                Ok(content) => content,
                Err(fault) => return Ok(Err(fault)),
            };
            let mut outcome = each(slot, title, &mut content);
            if title.size <= BATCHED_BYTES {
                outcome = outcome.and_then(|()| io::copy(&mut content, &mut io::sink()).map(drop));
            }
            if let Some(fault) = content.fault {
                return Ok(Err(fault));
            }
            outcome?;
            *wanted = &wanted[1..];
        }
        Ok(Ok(()))
    }
}
