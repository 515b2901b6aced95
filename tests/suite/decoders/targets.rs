//! Every decoder of ours, in four groups. The property tests and `fuzz/` share this file.
//!
//! An input's first byte picks a decoder within its group. Each says whether it accepted the rest.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use tracedoor_api::{self as api, Call, Envelope, Route, segment::Counts};
use tracedoor_client::{Failure, Genesis, Grant, Invitation, Report, project};
use tracedoor_config::{Application, Card, Home, files};
use tracedoor_crypto::{
    encoding::decode,
    format::{self, Version},
};
use tracedoor_ledger::{Catalogue, Enactment, Entry, amendment::Docket, entry::Manifest};
use tracedoor_node::Backup;

/// A route, and the decoders of its call and of its reply.
pub(crate) type Codec = (Route, fn(&[u8]) -> bool, fn(&[u8]) -> bool);

const fn codec<C: Call>() -> Codec {
    (C::ROUTE, |call| decode::<C>(call).is_ok(), |reply| api::decode_reply::<C>(reply).is_ok())
}

macro_rules! codecs {
    ($($call:ident)*) => { &[$(codec::<api::$call>()),*] };
}

pub(crate) const CODECS: &[Codec] = codecs! {
    Hello Health Submit LatestEpoch CredentialPage CataloguePage Entries Receipts Blocks Readers ReaderCounts ProjectRecords Usage Lookup
    FetchGenesis Handovers SeatOf Amendments Standings AskFormats AskStorageMove HoldEpoch
    Join Roster Revoke ListWithheld Confirm Invited Invitations Withdraw Register
    Keys OpenKeys AskOffer AskAnswer AskOffers AskAnswers
    MayUpload Upload HasSegments FetchSegment Search HintedSearch Hint Hinted FetchHints
    Titles Contents Shares Examine Copies
    KeepJournal Journals FetchJournal VoidedCopies Doubts ExamineStorage
    SubmitBatch KeysBatch SearchBatch
};

/// The decoders of the group `files`. A first byte past the last starts again, so that one decoder
/// can have several samples.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum File {
    Genesis,
    Invitation,
    Trapdoor,
    Report,
    Export,
    Card,
    Application,
    Terms,
    Keys,
    Backup,
    Docket,
    Enactment,
    Entry,
    ReaderApplication,
    Roll,
    Catalogue,
}

pub(crate) const FILES: [File; 16] = {
    use File::*;
    [
        Genesis,
        Invitation,
        Trapdoor,
        Report,
        Export,
        Card,
        Application,
        Terms,
        Keys,
        Backup,
        Docket,
        Enactment,
        Entry,
        ReaderApplication,
        Roll,
        Catalogue,
    ]
};

/// What [`Home::open`] reads.
pub(crate) const HOME: [&str; 4] = ["genesis.json", "members.toml", "terms.json", "keys.json"];

/// What some decoders check their input against.
pub(crate) struct Context {
    genesis: Arc<Genesis>,
    manifest: Manifest,
    dir: PathBuf,
    scratch: PathBuf,
}

impl Context {
    /// `dir` holds `manifest`, and the files of a [`HOME`].
    pub(crate) fn read(dir: &Path) -> Self {
        Self {
            genesis: Genesis::read(&dir.join("genesis.json")).unwrap().into(),
            manifest: decode(&fs::read(dir.join("manifest")).unwrap()).unwrap(),
            dir: dir.to_owned(),
            scratch: dir.join(format!("scratch-{}", std::process::id())),
        }
    }

    fn file(&self, bytes: &[u8]) -> &Path {
        // A new file each time: some file systems sync one that is written over.
        drop(fs::remove_file(&self.scratch));
        fs::write(&self.scratch, bytes).unwrap();
        &self.scratch
    }

    /// Whether the home opens with these bytes for one of its files.
    fn opens_with(&self, changed: &str, bytes: &[u8]) -> bool {
        let home = self.scratch.with_extension("home");
        drop(fs::remove_dir_all(&home));
        fs::create_dir(&home).unwrap();
        for name in HOME.into_iter().filter(|name| *name != changed) {
            fs::hard_link(self.dir.join(name), home.join(name)).unwrap();
        }
        fs::write(home.join(changed), bytes).unwrap();
        Home::open(&home).is_ok()
    }

    fn reads(&self, file: File, bytes: &[u8]) -> bool {
        match file {
            File::Genesis => Genesis::read(self.file(bytes)).is_ok(),
            File::Invitation => Invitation::read(self.file(bytes)).is_ok(),
            File::Trapdoor => Grant::read(self.file(bytes)).is_ok(),
            File::Report => files::read_json::<Report>(self.file(bytes), "a report", files::SMALL)
                .is_ok_and(|report| report.verify(&self.genesis).is_ok()),
            File::Export => {
                tracedoor_client::audit(bytes, self.genesis.clone(), |_, _| true).is_ok()
            }
            File::Card => Card::read(self.file(bytes)).is_ok(),
            File::Application => Application::read(self.file(bytes)).is_ok(),
            File::Terms => self.opens_with("terms.json", bytes),
            File::Keys => self.opens_with("keys.json", bytes),
            // Without a true checksum, nothing would get as far as the header.
            File::Backup => {
                let checksum = blake3::hash(bytes);
                Backup::read(self.file(&[bytes, checksum.as_bytes()].concat())).is_ok()
            }
            File::Docket => decode::<Docket>(bytes).is_ok(),
            File::Enactment => decode::<Enactment>(bytes).is_ok(),
            File::Entry => decode::<Entry>(bytes).is_ok(),
            File::ReaderApplication => project::Application::read(self.file(bytes)).is_ok(),
            File::Roll => project::Roll::read(self.file(bytes)).is_ok(),
            File::Catalogue => decode::<Catalogue>(bytes).is_ok(),
        }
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
            ("files", _) => self.reads(FILES[usize::from(which) % FILES.len()], bytes),
            _ => panic!("there is no group {group}"),
        }
    }
}
