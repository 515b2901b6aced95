//! Seals a segment straight into the connections to the storage servers.
//!
//! The segment is sealed once, and the same bytes go to every server that will take it. A server that
//! fails or stalls is dropped, and fetches the segment from the others later. Sending succeeds only if
//! as many servers as were asked for, and at least one, have signed for this very segment.

use std::sync::Arc;

use futures::{StreamExt, stream};
use rayon::prelude::*;
use tokio::{runtime::Handle, task::JoinHandle};
use tracedoor_api::{
    Call, MayUpload, Upload,
    segment::{Counts, Prefix},
    stream::{BLOCK_BYTES, Outflow},
};
use tracedoor_config::{MemberId, OwnerKeys, Role, Roster};
use tracedoor_crypto::{
    Bytes,
    hash::Digest,
    merkle::{self, Tree},
    peks::{Head, HeadKeys},
    segment::{CHUNK_BYTES, DocumentKey, Posting, Salt, Slot, document_leaf, sealed_size},
};
use tracedoor_ledger::{
    Height, Refusal,
    entry::{Custody, Manifest, Part},
};

use super::{batch::Item, holdings::OwnCatalogue};
use crate::{
    Error, Failure, Fault, Network,
    error::ensure,
    network::{Fanout, read_reply},
};

const TASK: &str = "store a segment";
const COPIES: &str = "store as many copies as were asked for";

/// Takes each further count of bytes, and can stop the upload.
pub(super) type OnProgress<'a> = &'a dyn Fn(u64) -> Result<(), Error>;

/// The next `count` servers that answer, however slow they are.
async fn gather<T>(fanout: &mut Fanout<'_, T>, count: usize) -> Option<Vec<(MemberId, T)>> {
    let mut answers = Vec::new();
    while answers.len() < count {
        answers.push(fanout.next(usize::MAX).await?);
    }
    Some(answers)
}

/// Fails unless this many servers would take the owner's next segment.
pub(super) async fn require_servers(
    network: &Network,
    catalogue: &OwnCatalogue,
    copies: usize,
) -> Result<(), Error> {
    let servers = network.roster().with_role(Role::Cs).len();
    if copies > servers {
        return Err(Error::invalid(format!(
            "the consortium has {servers} storage server(s), so it cannot keep {copies} copies: ask for fewer"
        )));
    }
    let asked = &MayUpload { sequence: catalogue.sequence };
    let mut fanout =
        network.fanout(Some(Role::Cs), |server| network.call(server, catalogue.height, asked));
    gather(&mut fanout, copies).await.map(drop).ok_or_else(|| fanout.failed(COPIES))
}

/// A segment, all but sealed.
pub(super) struct OutgoingSegment<'a> {
    pub(super) owner: &'a OwnerKeys,
    pub(super) sequence: u64,
    pub(super) salt: Salt,
    /// Sorted.
    pub(super) heads: Vec<Head>,
    /// For each of the items' keywords.
    pub(super) keys: Vec<HeadKeys>,
    /// By slot.
    pub(super) items: &'a [Item],
    /// The fewest servers that must take it.
    pub(super) copies: usize,
}

impl OutgoingSegment<'_> {
    /// Gives the segment to every server that will take it, and gives their signatures. It blocks.
    pub(super) fn send(
        &self,
        network: &Network,
        floor: Height,
        progress: OnProgress,
    ) -> Result<(Manifest, Vec<Custody>), Error> {
        let key = |slot| self.owner.seed.document_key(&self.salt, Slot(slot as u32));
        let keys: Vec<_> = (0..self.items.len()).into_par_iter().map(key).collect();
        let postings = self.postings(&keys);
        let [heads, listed, documents] =
            [self.heads.len(), postings.len(), keys.len()].map(|n| n as u32);
        let counts = Counts { heads, postings: listed, documents };
        let upload = Upload { sequence: self.sequence, salt: self.salt, counts };

        let head_bytes: Vec<_> = self.heads.iter().map(Head::to_bytes).collect();
        let heads = part(head_bytes.par_iter().map(|head| merkle::leaf(head)).collect());
        let posting_leaves = postings.par_iter().map(|it| merkle::leaf(&it.0.0)).collect();

        let runtime = Handle::current();
        let mut streams =
            runtime.block_on(ServerStreams::open(network, floor, upload, self.copies));
        head_bytes.iter().for_each(|head| streams.put(head));
        postings.into_iter().for_each(|posting| streams.put(&posting.0.0));
        let mut leaves = Vec::with_capacity(keys.len());
        for (item, key) in self.items.iter().zip(&keys) {
            leaves.push(seal(item, key, &mut streams, progress)?);
        }
        streams.end();

        // The servers build the same trees meanwhile.
        let (listed, documents) = rayon::join(|| part(posting_leaves), || part(leaves));
        let owner = self.owner.id();
        let sequence = self.sequence;
        let salt = self.salt;
        let manifest = Manifest { owner, sequence, salt, heads, postings: listed, documents };
        let custody = runtime.block_on(streams.custody(network, &manifest, self.copies))?;
        Ok((manifest, custody))
    }

    fn postings(&self, document_keys: &[DocumentKey]) -> Vec<Posting> {
        let mut counters = vec![0; self.keys.len()];
        let mut pairs = Vec::new();
        for (slot, item) in (0..).zip(self.items) {
            for &keyword in &item.keywords {
                pairs.push((keyword, counters[keyword as usize], slot));
                counters[keyword as usize] += 1;
            }
        }
        let owner = self.owner.id();
        let posting = |(keyword, i, slot): (u32, u32, u32)| {
            let key = &document_keys[slot as usize];
            self.keys[keyword as usize].posting(owner, &self.salt, i, Slot(slot), key)
        };
        let mut postings: Vec<_> = pairs.into_par_iter().map(posting).collect();
        postings.par_sort_unstable();
        postings
    }
}

fn part(leaves: Vec<Digest>) -> Part {
    Part { count: leaves.len() as u32, root: Tree::new(leaves).root() }
}

/// Sends one document, and gives its leaf.
fn seal(
    item: &Item,
    key: &DocumentKey,
    streams: &mut ServerStreams,
    progress: OnProgress,
) -> Result<Digest, Error> {
    let title = key.seal_title(&item.title);
    let size = item.title.size;
    streams.put(&Prefix { title: title.0.len() as u32, content: sealed_size(size) }.to_bytes());
    streams.put(&title.0);
    let mut hasher = blake3::Hasher::new();
    let mut chunk = Vec::new();
    for (index, offset) in (0..).zip((0..size).step_by(CHUNK_BYTES)) {
        if streams.outflows.is_empty() {
            break;
        }
        let length = (size - offset).min(CHUNK_BYTES as u64);
        chunk.resize(length as usize, 0);
        item.body.fill(offset, &mut chunk)?;
        key.seal_chunk(index, &mut chunk);
        hasher.update(&chunk);
        streams.put(&chunk);
        progress(length)?;
    }
    Ok(document_leaf(&title, &Bytes(hasher.finalize().into())))
}

/// One stream, to several servers. One that fails or stalls is dropped, and fetches the segment
/// from the others later.
struct ServerStreams {
    block: Vec<u8>,
    outflows: Vec<Outflow>,
    replies: Vec<(MemberId, JoinHandle<Result<Custody, Fault>>)>,
    faults: Vec<(MemberId, Fault)>,
}

impl ServerStreams {
    async fn open(network: &Network, floor: Height, upload: Upload, copies: usize) -> Self {
        let asked = &MayUpload { sequence: upload.sequence };
        let upload = &upload;
        let ask = |server| async move {
            match network.call(server, floor, asked).await {
                // That call cannot say that the segment has only heads, which a closed pool takes.
                Err(Fault::Declined(Failure::Refused(Refusal::PoolClosed)))
                    if upload.counts.documents == 0 => {}
                answer => answer?,
            }
            network.envelope(server, floor, upload).await
        };
        let mut fanout = network.fanout(Some(Role::Cs), ask);
        // `all` waits for one answer, and only a little for the rest.
        let mut willing = gather(&mut fanout, copies - 1).await.unwrap_or_default();
        willing.extend(fanout.all().await);
        let mut streams = Self {
            block: Vec::new(),
            outflows: Vec::new(),
            replies: Vec::new(),
            faults: fanout.into_faults(),
        };
        for (server, envelope) in willing {
            let (outflow, rest) = Outflow::new(network.timeout());
            let body = stream::iter([Ok(envelope.frame().into())]).chain(rest);
            let network = network.clone();
            let reply = async move {
                let body = reqwest::Body::wrap_stream(body);
                read_reply::<Upload>(network.post(server, Upload::ROUTE, body).await?).await
            };
            streams.outflows.push(outflow);
            streams.replies.push((server, tokio::spawn(reply)));
        }
        streams
    }

    fn put(&mut self, bytes: &[u8]) {
        if self.block.len() + bytes.len() > self.block.capacity() {
            self.flush();
            self.block.reserve(BLOCK_BYTES + 64);
        }
        self.block.extend_from_slice(bytes);
    }

    fn flush(&mut self) {
        let block = bytes::Bytes::from(std::mem::take(&mut self.block));
        self.outflows.retain(|outflow| block.is_empty() || outflow.send(block.clone()).is_ok());
    }

    fn end(&mut self) {
        self.flush();
        self.outflows.clear();
    }

    /// The servers' signatures for the segment. There is at least one.
    async fn custody(
        &mut self,
        network: &Network,
        manifest: &Manifest,
        needed: usize,
    ) -> Result<Vec<Custody>, Error> {
        let deadline = tokio::time::Instant::now() + network.timeout();
        let mut taken = Vec::new();
        let mut leaving = None;
        for (server, reply) in &mut self.replies {
            let reply = tokio::time::timeout_at(deadline, reply).await;
            let reply = reply.unwrap_or(Ok(Err(Fault::Silent(network.timeout()))));
            let checked = reply.unwrap_or(Err(Failure::Stopping.into())).and_then(|custody| {
                // It may have left since it was asked.
                let is_for = |roster: &Arc<Roster>| custody.is_for(roster, manifest.segment());
                let signed = custody.member == *server && network.terms().all().iter().any(is_for);
                ensure(signed, "it signed for another segment than it was sent").map(|()| custody)
            });
            match checked {
                Ok(custody) => taken.push(custody),
                Err(fault) => {
                    if matches!(fault, Fault::Declined(Failure::StorageMoving(_))) {
                        leaving = Some(*server);
                    }
                    network.note(*server, &fault);
                    self.faults.push((*server, fault));
                }
            }
        }
        let custody = Some(taken).filter(|taken| taken.len() >= needed.max(1));
        if let (None, Some(server)) = (&custody, leaving) {
            // The move was agreed after the servers were asked. This call waits until it is over, and
            // the upload then goes on in the next term.
            drop(network.call(server, Height(0), &MayUpload { sequence: manifest.sequence }).await);
        }
        let task = if needed > 1 { COPIES } else { TASK };
        custody.ok_or_else(|| network.failed(task, std::mem::take(&mut self.faults)))
    }
}

impl Drop for ServerStreams {
    fn drop(&mut self) {
        self.replies.iter().for_each(|(_, reply)| reply.abort());
    }
}
