//! Downloads documents, and checks each against the hash that the ledger commits to.
//!
//! `download` is the loop of [`Layer::Download`]. It tries each storage server once, and asks the next
//! server only for the documents that are still missing.
//!
//! `receive` passes on a document's chunks before it can check the
//! whole, so a [`Sink`] must not use a document until `receive` has succeeded.

use std::io::{self, Read};

use tracedoor_api::{Contents, segment::MAX_SHARED_BYTES, stream::blocking};
use tracedoor_config::Role;
use tracedoor_crypto::{
    Bytes,
    segment::{Title, sealed_size},
};
use tracedoor_ledger::Height;

use super::Match;
use crate::{
    Error, Fault, Network,
    error::ensure,
    retry::{Decision, Layer, decide},
};

pub(super) const TASK: &str = "download the documents";

/// Why a download stopped: another server may do better, or nothing will.
pub(super) enum DownloadError {
    Server(Fault),
    Local(Error),
}

pub(super) fn broken(cause: io::Error) -> DownloadError {
    DownloadError::Server(Fault::Broken(cause.kind().to_string()))
}

/// Documents to download, and where they go.
pub(super) trait Sink: Send + 'static {
    /// Those still to come, which are all of one project or all in the pool.
    fn wanted(&self) -> impl Iterator<Item = &Match>;
    /// Reads them from one server's stream.
    fn take(&mut self, from: &mut impl Read) -> Result<(), DownloadError>;
}

impl Network {
    pub(super) async fn download<S: Sink>(&self, mut sink: S) -> Result<S, Error> {
        let mut servers = self.candidates(Some(Role::Cs)).into_iter();
        let mut faults = Vec::new();
        loop {
            let call = Contents(sink.wanted().map(|document| document.place).collect());
            if call.0.is_empty() {
                return Ok(sink);
            }
            let Some(server) = servers.next() else {
                return Err(self.failed(TASK, faults));
            };
            let network = self.as_reader(sink.wanted().find_map(|it| it.readership.clone()));
            let taken;
            (taken, sink) = match network.stream(server, Height(0), &call).await {
                Ok(mut inflow) => blocking(move || (sink.take(&mut inflow), sink)).await,
                Err(fault) => (Err(DownloadError::Server(fault)), sink),
            };
            let fault = match taken {
                Ok(()) => return Ok(sink),
                Err(DownloadError::Local(error)) => return Err(error),
                Err(DownloadError::Server(fault)) => fault,
            };
            let decision = decide(Layer::Download, (&fault).into());
            self.note(server, &fault);
            faults.push((server, fault));
            if decision != Decision::AskAnother {
                return Err(self.failed(TASK, faults));
            }
        }
    }
}

/// Opens one document, chunk by chunk. False if it is what its owner committed, and yet does not
/// decrypt: that is no fault of the server's.
pub(super) fn receive(
    document: &Match,
    from: &mut impl Read,
    mut write: impl FnMut(&[u8]) -> Result<(), Error>,
) -> Result<bool, DownloadError> {
    let mut stored = [0; 8];
    let mut hasher = blake3::Hasher::new();
    let mut chunk = Vec::new();
    from.read_exact(&mut stored).map_err(broken)?;
    let stored = u64::from_le_bytes(stored);
    let mut opens = stored == sealed_size(document.size);
    if opens {
        let title = Title { id: document.id, name: String::new(), size: document.size };
        for (index, length) in (0..).zip(title.sealed_chunks()) {
            chunk.resize(length, 0);
            from.read_exact(&mut chunk).map_err(broken)?;
            hasher.update(&chunk);
            opens = opens && document.key.open_chunk(index, &mut chunk).is_ok();
            if opens {
                write(&chunk).map_err(DownloadError::Local)?;
            }
        }
    } else if stored > MAX_SHARED_BYTES
        || io::copy(&mut from.take(stored), &mut hasher).map_err(broken)? < stored
    {
        return Err(DownloadError::Server(Fault::Broken(
            "a document is not as long as its title says".into(),
        )));
    }
    let committed = Bytes(hasher.finalize().into()) == document.sealed;
    ensure(committed, "it sent a document that is not the one on the ledger")
        .map_err(DownloadError::Server)?;
    Ok(opens)
}

#[cfg(test)]
pub(super) mod tests {
    use rand::rngs::OsRng;
    use tracedoor_crypto::{
        peks::OwnerSeed,
        segment::{CHUNK_BYTES, DocumentId, Salt, Slot},
    };
    use tracedoor_ledger::entry::SegmentId;

    use super::*;

    fn streamed(sealed: &[u8]) -> Vec<u8> {
        [&(sealed.len() as u64).to_le_bytes(), sealed].concat()
    }

    /// A table with this content, and what a server sends for it.
    pub(in crate::user) fn stored(content: &[u8]) -> (Match, Vec<u8>) {
        let key = OwnerSeed::random(&mut OsRng).document_key(&Salt::from(Bytes::ZERO), Slot(0));
        let mut sealed = Vec::new();
        for (index, chunk) in (0..).zip(content.chunks(CHUNK_BYTES)) {
            let mut chunk = chunk.to_vec();
            key.seal_chunk(index, &mut chunk);
            sealed.append(&mut chunk);
        }
        let document = Match {
            id: DocumentId(Bytes::ZERO),
            owner: std::sync::Arc::new("Clinic".parse().unwrap()),
            name: "table.csv".into(),
            size: content.len() as u64,
            place: (SegmentId(Bytes::ZERO), Slot(0)),
            key,
            sealed: Bytes(blake3::hash(&sealed).into()),
            under: Default::default(),
            readership: None,
        };
        (document, streamed(&sealed))
    }

    #[test]
    fn an_owners_bad_document_is_not_blamed_on_the_server() {
        let (document, stream) = stored(b"text");
        let sealed = &stream[8..];
        let outcome = |size, committed: &[u8], sent: &[u8]| {
            let sealed = Bytes(blake3::hash(committed).into());
            receive(&Match { size, sealed, ..document.clone() }, &mut &streamed(sent)[..], |_| {
                Ok(())
            })
            .map_err(|stop| matches!(stop, DownloadError::Server(Fault::Dishonest(_))))
        };
        assert_eq!(outcome(4, sealed, sealed), Ok(true));
        assert_eq!(outcome(5, sealed, sealed), Ok(false));
        assert_eq!(outcome(4, &[0; 20], &[0; 20]), Ok(false));
        assert_eq!(outcome(4, sealed, &[0; 20]), Err(true));
        assert_eq!(outcome(4, sealed, &sealed[1..]), Err(true));
    }
}
