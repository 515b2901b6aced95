//! Every decoder of ours, in groups. The property tests and `fuzz/` share this file.
//!
//! An input's first byte picks a decoder within its group. Each says whether it accepted the rest.

use std::{
    fs,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
};

use tracedoor_api::{self as api, Call, Envelope, Route, segment::Counts};
use tracedoor_client::{
    Checkpoint, Failure, Genesis, Grant, Invitation, Report, project, testing as client,
};
use tracedoor_config::{Application, Card, Home, files};
use tracedoor_crypto::{
    encoding::decode,
    format::{self, Version},
    project::ReaderCredential,
};
use tracedoor_node::{Backup, testing as node};
use tracedoor_ui::testing as workbench;

use super::{importers, ledger, questions, scratch};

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

/// The decoders of the group `files`.
#[derive(Clone, Copy)]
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
    ReaderApplication,
    Roll,
}

const FILES: [File; 12] = {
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
        ReaderApplication,
        Roll,
    ]
};

/// The decoders of the group `homes`: what programs keep for themselves, without its cipher or checksum.
#[derive(Clone, Copy)]
pub(crate) enum Kept {
    ReleaseLog,
    Journal,
    SealedJournal,
    Codes,
    FeedFile,
    ProjectFile,
    StewardsNote,
    ReaderCredential,
    Checkpoint,
    Key,
    BackupContents,
    FromStore,
}

const KEPT: [Kept; 12] = {
    use Kept::*;
    [
        ReleaseLog,
        Journal,
        SealedJournal,
        Codes,
        FeedFile,
        ProjectFile,
        StewardsNote,
        ReaderCredential,
        Checkpoint,
        Key,
        BackupContents,
        FromStore,
    ]
};

/// What [`Home::open`] reads.
pub(crate) const HOME: [&str; 4] = ["genesis.json", "members.toml", "terms.json", "keys.json"];

/// What some decoders check their input against, and where they find it as a file.
pub(crate) struct Context {
    dir: PathBuf,
    scratch: PathBuf,
    genesis: OnceLock<Arc<Genesis>>,
}

impl Context {
    /// For the groups `segment`, `files` and `homes`, `dir` holds `manifest` and the files of a [`HOME`].
    pub(crate) fn new(dir: &Path, scratch: &Path) -> Self {
        Self { dir: dir.to_owned(), scratch: scratch.to_owned(), genesis: OnceLock::new() }
    }

    fn genesis(&self) -> Arc<Genesis> {
        let read = || Genesis::read(&self.dir.join("genesis.json")).unwrap().into();
        self.genesis.get_or_init(read).clone()
    }

    /// Whether the home opens with these bytes for one of its files.
    fn opens_with(&self, changed: &str, bytes: &[u8]) -> bool {
        let home = scratch::empty_folder(&self.scratch);
        for name in HOME.into_iter().filter(|name| *name != changed) {
            symlink(self.dir.join(name), home.join(name)).unwrap();
        }
        scratch::write(&home, changed, bytes);
        Home::open(&home).is_ok()
    }

    fn reads_file(&self, file: File, bytes: &[u8]) -> bool {
        let path = || scratch::write(&self.scratch, "file", bytes);
        match file {
            File::Genesis => Genesis::read(&path()).is_ok(),
            File::Invitation => Invitation::read(&path()).is_ok(),
            File::Trapdoor => Grant::read(&path()).is_ok(),
            File::Report => files::read_json::<Report>(&path(), "a report", files::SMALL)
                .is_ok_and(|report| report.verify(&self.genesis()).is_ok()),
            File::Export => tracedoor_client::audit(bytes, self.genesis(), |_, _| true).is_ok(),
            File::Card => Card::read(&path()).is_ok(),
            File::Application => Application::read(&path()).is_ok(),
            File::Terms => self.opens_with("terms.json", bytes),
            File::Keys => self.opens_with("keys.json", bytes),
            // Without a true checksum, nothing would get as far as the header.
            File::Backup => {
                let whole = [bytes, blake3::hash(bytes).as_bytes()].concat();
                Backup::read(&scratch::write(&self.scratch, "file", &whole)).is_ok()
            }
            File::ReaderApplication => project::Application::read(&path()).is_ok(),
            File::Roll => project::Roll::read(&path()).is_ok(),
        }
    }

    fn reads_kept(&self, kept: Kept, bytes: &[u8]) -> bool {
        match kept {
            Kept::ReleaseLog => client::replays_release_log(bytes),
            Kept::Journal => client::reads_journal(bytes),
            Kept::SealedJournal => api::read_journal(bytes).is_ok(),
            Kept::Codes => client::reads_codes(bytes),
            Kept::FeedFile => client::reads_feed_file(bytes),
            Kept::ProjectFile => client::reads_project_file(bytes),
            Kept::StewardsNote => client::reads_stewards_note(bytes),
            Kept::ReaderCredential => serde_json::from_slice::<ReaderCredential>(bytes).is_ok(),
            Kept::Checkpoint => {
                scratch::write(&self.scratch, "checkpoint.json", bytes);
                Checkpoint::read(&self.scratch, self.genesis().chain()).is_ok()
            }
            Kept::Key => {
                let path = scratch::write(&scratch::empty_folder(&self.scratch), "a.key", bytes);
                client::takes_kept_key(self.genesis(), &path)
            }
            Kept::BackupContents => node::reads_backup_contents(bytes),
            Kept::FromStore => node::reads_from_store(bytes),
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
            ("segment", 0) => {
                let manifest = decode(&fs::read(self.dir.join("manifest")).unwrap()).unwrap();
                node::reads_file(&scratch::write(&self.scratch, "file", bytes), &manifest)
            }
            ("segment", _) => {
                let Some((counts, stream)) = bytes.split_first_chunk::<12>() else { return false };
                let [heads, postings, documents] =
                    [0, 1, 2].map(|n| u32::from_le_bytes(counts.as_chunks().0[n]));
                node::takes_stream(Counts { heads, postings, documents }, stream)
            }
            ("files", _) => self.reads_file(FILES[usize::from(which) % FILES.len()], bytes),
            ("homes", _) => self.reads_kept(KEPT[usize::from(which) % KEPT.len()], bytes),
            ("ledger", _) => ledger::reads(which, bytes),
            ("questions", _) => questions::answers(&self.scratch, which, bytes),
            ("lists", _) => importers::reads_list(&self.scratch, which, bytes),
            ("workbench", _) => match which % 3 {
                0 => workbench::reads_form(bytes),
                1 => workbench::shows_document("a.csv", bytes),
                _ => workbench::shows_document("a", bytes),
            },
            _ => importers::reads_records(&self.scratch, group, which, bytes),
        }
    }
}
