//! Every documented type, field, variant, constant and trait of the library. It only has to compile.

use std::{
    error::Error as StdError,
    fmt::{Debug, Display},
    hash::Hash,
    io,
    path::{Path, PathBuf},
    str::FromStr,
    sync::Arc,
    time::Duration,
};

use serde::{Serialize, de::DeserializeOwned};
use tracedoor_client::{
    import::{self, Import, Limit, Note, NoteKind, Problem, Skip, SkipReason, Summary},
    *,
};

/// Each type has these traits, and can be shared between threads.
macro_rules! traits {
    ($([$($bound:tt)*] $($type:ty),*;)*) => {$(const _: fn() = || {
        fn has<T: $($bound)* + Send + Sync + 'static>() {}
        $(has::<$type>();)*
    };)*};
}

traits! {
    [Debug] Import;
    [Clone + Debug] Authority, Owner, User, Tracer, Network, Home, Answer, Case, Selection,
        Question<Keyword>, Question<Grant>, Skip, Note;
    [Clone + Debug + Default] Options, SearchOptions, Faults, import::Options, Summary;
    [Clone + Debug + Serialize] Erased, Stored, Match, Status, MemberStatus;
    [Clone + Debug + Serialize + Eq] Misconduct, Listed, Audited, Uploaded;
    [Clone + Serialize + DeserializeOwned] Report;
    [Clone + Serialize + DeserializeOwned + Eq] Finding;
    [Clone + Serialize + DeserializeOwned + Debug] Genesis, Invitation, Ticket, Grant;
    [Clone + Serialize + DeserializeOwned + Debug + Eq] Enrolment, Failure, Refusal, Name, Keyword,
        Participant, BucketBits, Subject, Entry, Evidence, Header, Receipt, Period, Scope,
        TraceRequest;
    [Copy + Serialize + DeserializeOwned + Debug + Ord] Role, Kind, MemberId, Height, Timestamp;
    [Copy + Serialize + DeserializeOwned + Debug + Ord + Hash + Display + FromStr + AsRef<[u8]>]
        RecordId, DocumentId, ChainId, BlockHash, EntryId, RequestId, SegmentId;
    [Clone + Debug + Eq + Display] Private, Limit, NoteKind, SkipReason;
    [StdError] Error, FileError, import::Error;
    [StdError + Clone + Eq] Fault, Failure, Refusal, LedgerError, ReportError, KeywordError, Problem;
    [Copy] SearchOptions, Listed, Audited, Uploaded, Participant, BucketBits, Subject, Period, Scope,
        KeywordError, Limit, NoteKind;
    [Default] Uploaded, BucketBits, Period, Height, Timestamp;
    [Ord + Hash] Keyword, MemberId, Height, Timestamp;
    [Display] Faults, Role, Kind, Height, Timestamp;
    [FromStr<Err = &'static str>] Role, Name, Scope, Timestamp;
    [FromStr<Err = String>] Kind;
    [FromStr<Err = KeywordError>] Keyword;
    [TryFrom<String, Error = &'static str>] Name;
    [TryFrom<u8, Error = &'static str>] BucketBits;
    [From<RecordId> + From<SegmentId> + From<RequestId>] EntryId;
    [From<FileError> + From<import::Error> + From<ReportError>] Error;
    [From<Failure>] Fault;
    [From<Refusal>] LedgerError;
}

/// Each field is public, and of this type.
macro_rules! fields {
    ($($type:ty { $($field:tt: $held:ty),* })*) => {
        $($(const _: fn(&$type) -> &$held = |value| &value.$field;)*)*
    };
}

fields! {
    Options { timeout: Duration, proxy: Option<String> }
    Enrolment { name: Name, role: Participant, joined: Timestamp, revoked: bool }
    Misconduct { member: String, fault: &'static str }
    Audited { height: Height, hash: BlockHash, entries: u64, queries: u64 }
    Listed { id: EntryId, kind: Kind, height: Height, time: Timestamp }
    Stored { id: DocumentId, name: String, size: u64, segment: SegmentId }
    Erased { documents: Vec<Stored>, pending: Vec<String> }
    Uploaded {
        added: u64, updated: u64, unchanged: u64, unchecked: u64, segments: u64, single_copies: u64
    }
    Status {
        chain_id: ChainId, height: Height, can_commit: bool, can_issue: bool, can_search: bool,
        can_trace: bool, members: Vec<MemberStatus>, evidence: Vec<Evidence>
    }
    MemberStatus {
        name: String, roles: Vec<&'static str>, reachable: bool, height: Option<Height>,
        peers: usize, current: bool, problems: Vec<String>
    }
    Case {
        id: RequestId, time: Timestamp, request: TraceRequest, approvers: Vec<MemberId>,
        approved: bool
    }
    SearchOptions { verify: bool, partial: bool }
    Answer {
        records: Vec<RecordId>, documents: Vec<Match>, verified: bool, unanswered: Faults,
        incomplete: Vec<Name>
    }
    Match { id: DocumentId, owner: Arc<Name>, name: String, size: u64 }
    Invitation { ticket: Ticket, genesis: Genesis }
    Ticket { role: Participant, name: Name, expires: Timestamp }
    Evidence { member: MemberId }
    Header { chain: ChainId, height: Height, time: Timestamp }
    Receipt { entry: Entry, header: Header }
    TraceRequest {
        author: MemberId, scope: Scope, reason: String, period: Period, records: Vec<RecordId>
    }
    Finding {
        record: RecordId, identity: Option<String>, keyword: Option<String>, unlisted: Vec<Subject>
    }
    Report { results: Vec<Finding> }
    ReportError { place: String, fault: String }
    import::Options {
        split: bool, columns: Vec<String>, manifest: Option<PathBuf>, keywords: Vec<Keyword>,
        exclude: Vec<Keyword>, words: bool, encoding: Option<String>
    }
    Summary {
        documents: u64, bytes: u64, skipped: u64, skips: Vec<Skip>, notes: Vec<Note>,
        widest: Vec<(Keyword, u64)>
    }
    Skip { file: PathBuf, reason: SkipReason, count: u64, names: Vec<String> }
    Note { file: PathBuf, kind: NoteKind }
}

// These can be built whole, so they can gain no field.
const _: fn(Vec<(String, Fault)>) -> Faults = Faults;
const _: fn(u16) -> MemberId = MemberId;
const _: fn(u64) -> Height = Height;
const _: fn(Option<Timestamp>) -> Period = |time| Period { since: time, until: time };
const _: fn([Vec<Grant>; 3]) -> Question<Grant> = |[all, any, not]| Question { all, any, not };

// These can be matched whole, so they can gain no variant.
const _: fn(Role, Participant, Scope, Subject) = |role, participant, scope, subject| {
    let (Role::Ca | Role::Tgc | Role::Cs | Role::Tracer) = role;
    let (Participant::User | Participant::Owner) = participant;
    let (Scope::Identity | Scope::Keyword | Scope::Both) = scope;
    let (Subject::Identity | Subject::Keyword) = subject;
};

/// Each pattern matches, and binds values of these types.
macro_rules! variants {
    ($($type:ty { $($pattern:pat => ($($name:ident: $held:ty),*);)* })*) => {
        $($(const _: fn($type) = |value| if let $pattern = value { $(let _: $held = $name;)* };)*)*
    };
}

variants! {
    Error {
        Error::File(cause) => (cause: FileError);
        Error::Import(cause) => (cause: import::Error);
        Error::Unavailable { task, faults, .. } => (task: &'static str, faults: Faults);
        Error::Refused { task, refusal, .. } => (task: &'static str, refusal: Refusal);
        Error::Revoked => ();
        Error::Invitation(cause) => (cause: Failure);
        Error::Incomplete { owners, faults, .. } => (owners: Vec<Name>, faults: Faults);
        Error::Stale { faults, .. } => (faults: Faults);
        Error::NotApproved { given, needed, .. } => (given: usize, needed: usize);
        Error::Report(cause) => (cause: ReportError);
        Error::Invalid(text) => (text: Private);
    }
    Fault {
        Fault::Unreachable(why) | Fault::Broken(why) => (why: String);
        Fault::Silent(wait) => (wait: Duration);
        Fault::Declined(why) => (why: Failure);
        Fault::Dishonest(how) => (how: &'static str);
        Fault::Revoked => ();
    }
    Failure {
        Failure::Malformed(why) => (why: String);
        Failure::TooLarge | Failure::TooSlow | Failure::Forbidden | Failure::Replayed => ();
        Failure::Restarted | Failure::OldEpoch | Failure::NotServed | Failure::Busy => ();
        Failure::Pending | Failure::NotCommitted | Failure::Expired | Failure::NotFound => ();
        Failure::Lacking | Failure::Storage | Failure::Stopping => ();
        Failure::Clock { seconds_ahead } => (seconds_ahead: i64);
        Failure::Behind(height) => (height: Height);
        Failure::NoQuorum { reached, needed } => (reached: u16, needed: u16);
        Failure::Refused(why) => (why: Refusal);
        Failure::NotApproved { given, needed } => (given: u16, needed: u16);
    }
    Refusal {
        Refusal::Duplicate | Refusal::BadRecord | Refusal::BadSignature | Refusal::Malformed => ();
        Refusal::WrongEpoch(_) | Refusal::InvitationSpent | Refusal::AlreadyRegistered => ();
        Refusal::UnknownOwner | Refusal::OwnerRevoked | Refusal::Overtaken => ();
        Refusal::UnknownSegment | Refusal::UnknownRequest | Refusal::AlreadyApproved => ();
        Refusal::UnknownRecord(id) => (id: EntryId);
    }
    LedgerError {
        LedgerError::Refused(why) => (why: Refusal);
        LedgerError::Full | LedgerError::State(_) => ();
        LedgerError::Entry { height, index, id, refusal } =>
            (height: Height, index: u32, id: EntryId, refusal: Refusal);
        LedgerError::Block { height, fault } => (height: Height, fault: &'static str);
    }
    FileError {
        FileError::Io { action, path, cause } =>
            (action: &'static str, path: PathBuf, cause: io::Error);
        FileError::Invalid { path, expected, cause } =>
            (path: PathBuf, expected: &'static str, cause: String);
        FileError::NoHome(path) | FileError::HomeTaken(path) => (path: PathBuf);
        FileError::WrongHome { path, found, needed } =>
            (path: PathBuf, found: String, needed: String);
    }
    KeywordError { KeywordError::Empty | KeywordError::TooLong => (); }
    Selection {
        Selection::Records(records) => (records: Vec<RecordId>);
        Selection::Period(period) => (period: Period);
    }
    Kind {
        Kind::Query | Kind::User | Kind::Keywords | Kind::Owner | Kind::OwnerRevoked | Kind::Epoch => ();
        Kind::Segment | Kind::Erasure | Kind::Void | Kind::Trace | Kind::Approval => ();
    }
    Entry {
        Entry::Query(_) | Entry::User(_) | Entry::Keywords(_) | Entry::Owner(_) => ();
        Entry::OwnerRevoked(_) | Entry::Epoch(_) | Entry::Segment(_) | Entry::Erasure(_) => ();
        Entry::Void(_) | Entry::Trace(_) | Entry::Approval(_) => ();
    }
    import::Error {
        import::Error::Io { path, cause, .. } => (path: PathBuf, cause: io::Error);
        import::Error::Input { path, line, problem, .. } =>
            (path: PathBuf, line: Option<u64>, problem: Problem);
        import::Error::UnknownEncoding(name) => (name: String);
        import::Error::NoTable => ();
    }
    Problem {
        Problem::NotAFile | Problem::EmptyFolder | Problem::LinkLoop | Problem::NameNotUtf8 => ();
        Problem::Changed | Problem::Empty | Problem::UnknownCodePage | Problem::MixedEncodings => ();
        Problem::CutOff | Problem::TrailingText | Problem::ColumnsNeeded | Problem::UnclosedQuote => ();
        Problem::LongKeyword | Problem::NoPath => ();
        Problem::Binary(what) | Problem::Undecodable(what) => (what: &'static str);
        Problem::Json(why) => (why: Private);
        Problem::MissingColumn { column, header } => (column: String, header: Private);
        Problem::DuplicateColumn(name) | Problem::ListedMissing(name) => (name: String);
        Problem::ListedOutside(name) | Problem::ListedTwice(name) => (name: String);
        Problem::Ragged { cells, columns } => (cells: usize, columns: usize);
        Problem::Over(limit) => (limit: Limit);
    }
    Limit {
        Limit::Document | Limit::Name | Limit::Keywords | Limit::JsonFile | Limit::JsonValue => ();
        Limit::JsonDepth | Limit::Patients | Limit::Row | Limit::Columns => ();
    }
    SkipReason {
        SkipReason::NoKeyword | SkipReason::NotFhir | SkipReason::NoKeywordGiven => ();
        SkipReason::NoColumnsChosen | SkipReason::Empty | SkipReason::NotAFile => ();
        SkipReason::MissingColumn(name) => (name: String);
    }
    NoteKind {
        NoteKind::ReadAsWindows1252 => ();
        NoteKind::LinesAboveHeader(count) | NoteKind::LongTexts(count) => (count: u64);
    }
}

const _: [Role; 4] = Role::ALL;
const _: &[Kind] = Kind::ALL;
const _: u64 = Limit::Row.most();
const _: [usize; 2] = [Keyword::MAX_BYTES, Question::<Keyword>::MAX_KEYWORDS];
const _: [usize; 2] = [TraceRequest::MAX_RECORDS, TraceRequest::MAX_REASON_BYTES];

// The functions that the story does not call, or whose types it leaves open.
const _: fn(Role) -> &'static str = Role::as_str;
const _: fn(Kind) -> &'static str = Kind::as_str;
const _: fn(Scope) -> &'static str = Scope::as_str;
const _: fn(Subject) -> &'static str = Subject::as_str;
const _: fn(u64) -> Timestamp = Timestamp::from_millis;
const _: fn(Timestamp) -> u64 = Timestamp::millis;
const _: fn(&Period, Timestamp) -> bool = Period::contains;
const _: fn() -> Vec<MemberId> = || MemberId::all().collect();
const _: fn(MemberId) -> usize = MemberId::position;
const _: fn(&Header) -> BlockHash = Header::hash;
const _: fn(&Evidence, &Genesis) -> bool = Evidence::holds;
const _: fn(&Receipt, &Genesis) -> Result<(), LedgerError> = Receipt::verify;
const _: fn(&Receipt, &Genesis, EntryId) -> Result<(), LedgerError> = Receipt::verify_for;
const _: for<'a> fn(&'a Report, &Genesis) -> Result<&'a TraceRequest, ReportError> = Report::verify;
const _: fn() -> Option<PathBuf> = Home::default_dir;
const _: fn(&Path) -> Result<Home, FileError> = Home::open;
const _: fn(&Home) -> &Arc<Genesis> = Home::genesis;
const _: fn(&Network) -> &Arc<Genesis> = Network::genesis;
const _: fn(&Path) -> Result<Genesis, FileError> = Genesis::read;
const _: fn(&Genesis, MemberId) -> String = Genesis::name;
const _: fn(&Genesis) -> Vec<String> = Genesis::warnings;
const _: fn(&Path) -> Result<Invitation, FileError> = Invitation::read;
const _: fn(&Invitation, &Path) -> Result<(), FileError> = Invitation::write;
const _: fn(&Path) -> Result<Grant, Error> = Grant::read;
const _: fn(&Grant, &Path) -> Result<(), Error> = Grant::write;

/// A future that can move between threads, and gives a `T`.
fn gives<T>(_: impl Future<Output = Result<T, Error>> + Send) {}

const _: fn(&Invitation, &Path, &Options, &Authority, Name) =
    |invitation, dir, options, ca, name| {
        gives::<Home>(join(invitation, dir, BucketBits::default(), options));
        gives::<Participant>(ca.revoke(&name));
        gives::<Invitation>(ca.invite(Participant::User, name, Duration::ZERO));
        gives::<Vec<Enrolment>>(ca.list());
        gives::<u64>(ca.add_keywords(&[], |_| {}));
    };

const _: fn(&Owner, Import, SegmentId) = |owner, import, segment| {
    gives::<Uploaded>(owner.upload(import, |_| {}));
    gives::<Vec<Stored>>(owner.documents());
    gives::<Erased>(owner.erase(&[]));
    gives::<Vec<SegmentId>>(owner.lost());
    gives::<()>(owner.void(segment, false));
};

const _: fn(&User, Keyword, Grant, &Match, &Path) = |user, keyword, grant, document, dir| {
    gives::<Grant>(user.trapdoor(&keyword));
    gives::<Answer>(user.search(&Question::of(keyword), SearchOptions::default()));
    gives::<Answer>(user.search_with(&Question::of(grant), SearchOptions::default()));
    gives::<Vec<u8>>(user.read(document));
    gives::<Vec<PathBuf>>(user.save(&[], dir, |_| {}));
};

const _: fn(&Tracer, Selection, RequestId) = |tracer, selection, id| {
    gives::<Case>(tracer.request(selection, Scope::Both, ""));
    gives::<Vec<Case>>(tracer.list());
    gives::<Case>(tracer.approve(id));
    gives::<Report>(tracer.open(id));
};

const _: fn(&Network, EntryId, &Path) = |network, id, path| {
    gives::<Status>(async { Ok(network.status().await) });
    gives::<Vec<Listed>>(network.entries(None, Period::default()));
    gives::<Option<Receipt>>(network.receipt(id));
    gives::<Height>(network.export(path, |_, _| {}));
};
