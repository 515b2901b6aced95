//! Every decoder of ours, in four groups. The property tests and `fuzz/` share this file.
//!
//! An input's first byte picks a decoder within its group. Each says whether it accepted the rest.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use tracedoor_client::{
    Failure, Genesis, Grant, Invitation, Report,
    api::{self, Call, Envelope, Route, segment::Counts},
};
use tracedoor_config::files;
use tracedoor_crypto::{
    encoding::decode,
    format::{self, Version},
};
use tracedoor_ledger::entry::Manifest;

/// A route, and the decoders of its call and of its reply.
pub(crate) type Codec = (Route, fn(&[u8]) -> bool, fn(&[u8]) -> bool);

const fn codec<C: Call>() -> Codec {
    (C::ROUTE, |call| decode::<C>(call).is_ok(), |reply| api::decode_reply::<C>(reply).is_ok())
}

macro_rules! codecs {
    ($($call:ident)*) => { &[$(codec::<api::$call>()),*] };
}

pub(crate) const CODECS: &[Codec] = codecs! {
    Hello Health Submit LatestEpoch CredentialPage CataloguePage Entries Receipts Blocks Lookup
    Join Roster Revoke Invited Invitations Withdraw Register Keys AskOffer AskAnswer
    MayUpload Upload Holds FetchSegment Search Titles Contents Shares Examine Copies
};

/// What some decoders check their input against.
pub(crate) struct Context {
    genesis: Arc<Genesis>,
    manifest: Manifest,
    scratch: PathBuf,
}

impl Context {
    /// `dir` holds `genesis.json` and `manifest`.
    pub(crate) fn read(dir: &Path) -> Self {
        Self {
            genesis: Genesis::read(&dir.join("genesis.json")).unwrap().into(),
            manifest: decode(&fs::read(dir.join("manifest")).unwrap()).unwrap(),
            scratch: dir.join(format!("scratch-{}", std::process::id())),
        }
    }

    fn file(&self, bytes: &[u8]) -> &Path {
        // A new file each time: some file systems sync one that is written over.
        drop(fs::remove_file(&self.scratch));
        fs::write(&self.scratch, bytes).unwrap();
        &self.scratch
    }

    pub(crate) fn feed(&self, group: &str, input: &[u8]) -> bool {
        let Some((&which, bytes)) = input.split_first() else { return false };
        match (group, which) {
            ("api", 0) => decode::<Envelope>(bytes).is_ok(),
            ("api", 1) => decode::<(Version<format::Api>, Failure)>(bytes)
                .is_ok_and(|(_, failure)| !failure.to_string().is_empty()),
            ("api", _) => {
                let (_, call, reply) = CODECS[usize::from(which / 2 - 1) % CODECS.len()];
                if which % 2 == 0 { call(bytes) } else { reply(bytes) }
            }
            ("consensus", _) => tracedoor_consensus::testing::decode_all(bytes) > 0,
            ("segment", 0) => tracedoor_node::testing::reads_file(self.file(bytes), &self.manifest),
            ("segment", _) => {
                let Some((counts, stream)) = bytes.split_first_chunk::<12>() else { return false };
                let [heads, postings, documents] =
                    [0, 1, 2].map(|n| u32::from_le_bytes(counts.as_chunks().0[n]));
                tracedoor_node::testing::takes_stream(Counts { heads, postings, documents }, stream)
            }
            ("files", 0) => Genesis::read(self.file(bytes)).is_ok(),
            ("files", 1) => Invitation::read(self.file(bytes)).is_ok(),
            ("files", 2) => Grant::read(self.file(bytes)).is_ok(),
            ("files", 3) => files::read_json::<Report>(self.file(bytes), "a report", files::SMALL)
                .is_ok_and(|report| report.verify(&self.genesis).is_ok()),
            ("files", _) => tracedoor_client::audit(bytes, self.genesis.clone(), |_, _| {}).is_ok(),
            _ => panic!("there is no group {group}"),
        }
    }
}
