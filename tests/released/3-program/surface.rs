//! Every documented item that the library gained since the second release. It only has to compile.

use std::{
    collections::BTreeSet,
    error::Error as StdError,
    fmt::{Debug, Display},
    hash::Hash,
    path::{Path, PathBuf},
    str::FromStr,
    sync::Arc,
};

use serde::{Serialize, de::DeserializeOwned};
// No glob: a later release may add any name.
use tracedoor_client::{
    Accepted, Answer, BlockHash, Choice, CodeLists, CodeOwner, Cohort, Contribution, Criteria,
    Date, Destination, Diagnosis, Entry, EntryId, Erased, Error, EventKind, EventStatus, Exposure,
    Failure, Filter, Finding, Fingerprint, FoundCode, Grant, Height, Home, KeptKeys, Keyword,
    KeywordList, Kind, LedgerRow, Limits, ListState, Name, Narrowed, Network, NextStep,
    OperatorStep, OptOut, Options, Outcome, OwnPatient, OwnPatients, Owner, OwnerList, Period,
    PolicyStatus, PoolStatus, Private, Progress, ProjectId, RecordId, RecoverOptions, Recovered,
    Refusal, Release, Replacement, RequestId, Rollback, SearchOptions, SegmentId, Selection,
    SentRecords, SimpleCriteria, Status, Stored, Term, Timestamp, Tracer, Undone, UploadOptions,
    Uploaded, User, Withdrawal,
    import::{self, Import, Limit, NoteKind, PatientList, Problem, SkipReason, Summary},
    project::{
        Admission, Application, DayOfUse, ProjectInfo, ProjectRef, Roll, RollEntry, Steward,
    },
    restore_home,
};

/// Each type has these traits, and can be shared between threads.
macro_rules! traits {
    ($([$($bound:tt)*] $($type:ty),*;)*) => {$(const _: fn() = || {
        fn has<T: $($bound)* + Send + Sync + 'static>() {}
        $(has::<$type>();)*
    };)*};
}

traits! {
    [Clone] OwnerList;
    [Clone + Default] RecoverOptions;
    [Clone + Default + Serialize] Recovered;
    [Clone + Debug] Admission, CodeLists, Destination, KeptKeys, SimpleCriteria<Keyword>, Steward;
    [Clone + Debug + Default] Erased, KeywordList, OptOut, Release;
    [Clone + Debug + Default + Eq] Limits, PatientList, SentRecords;
    [Clone + Debug + Eq] NextStep, ProjectRef, Rollback;
    [Clone + Debug + Serialize] CodeOwner, Contribution, DayOfUse, FoundCode, OptOut, OwnPatient,
        OwnPatients, ProjectInfo, Undone, Withdrawal;
    [Clone + Debug + Serialize + DeserializeOwned] Application, EventKind, Roll, RollEntry;
    [Copy + Debug + Serialize + Eq] Accepted, LedgerRow, ListState, PoolStatus;
    [Copy + Debug + Default + Ord + Hash + Display + FromStr<Err = &'static str>] EventKind,
        EventStatus;
    [Copy + Serialize + DeserializeOwned + Debug + Ord + Hash + Display + FromStr + AsRef<[u8]>]
        ProjectId;
    [Clone + Debug + Serialize + Eq] Diagnosis;
    [Clone + Debug + Serialize + DeserializeOwned + Eq + Display] OperatorStep;
    [Default + Display] PoolStatus;
    [Ord] RollEntry;
    [StdError] Rollback;
    [Display + FromStr + From<ProjectId>] ProjectRef;
    [for<'a> FromIterator<&'a str>] PatientList;
    [From<Rollback>] Error;
}

/// Each field is public, and of this type.
macro_rules! fields {
    ($($type:ty { $($field:tt: $held:ty),* })*) => {
        $($(const _: fn(&$type) -> &$held = |value| &value.$field;)*)*
    };
}

fields! {
    LedgerRow { id: EntryId, kind: Kind, height: Height, time: Timestamp }
    Rollback { seen: Height, shown: Height, unheard: Vec<String> }
    Accepted { height: Height, hash: BlockHash }
    SentRecords { committed: Vec<RecordId>, pending: Vec<RecordId> }
    Status {
        pool: Option<PoolStatus>, warnings: Vec<String>, incomplete_projects: Vec<ProjectId>,
        uploads_wait_for: Option<EntryId>, rolled_back: bool, diagnoses: Vec<Diagnosis>
    }
    Diagnosis { member: Option<String>, text: String, next_step: Option<OperatorStep> }
    PolicyStatus { projects: Option<&'static str> }
    PoolStatus { documents: u64, owners: usize }

    ProjectInfo {
        project: ProjectId, name: String, purpose: String, steward: String, ends: Timestamp,
        state: &'static str, readers: u32, contributors: Vec<String>
    }
    DayOfUse { day: String, records: u64 }
    RollEntry { name: Name, fingerprint: Fingerprint }
    Contribution {
        project: ProjectId, name: String, until: Timestamp, project_ends: Timestamp, generation: u32
    }
    Withdrawal { project: ProjectId, documents: u64, pending: Vec<String> }

    import::Options { omop: bool, withhold: Vec<Keyword>, only_patients: Option<PatientList> }
    Summary {
        withheld: u64, opted_out: u64, unmatched_codes: Vec<Keyword>,
        unmatched_patients: Vec<Private>
    }
    Release { facts: bool, shift_dates: u16, feed: Option<String>, key_column: Option<String> }
    Limits {
        facts: bool, shift_dates: Option<u16>, withhold: BTreeSet<Keyword>,
        only_patients: Option<BTreeSet<String>>
    }
    UploadOptions {
        reindex: bool, widen: bool, new_patients: bool, force: bool, code_list: Option<bool>
    }
    Uploaded { opted_out: u64, reissued: u64, returned: u64, unsaved_journals: u64 }
    Replacement { needs_force: bool }
    Stored { project: Option<ProjectId> }
    Choice { all: bool }
    Erased { unexamined: u64, erased_again: u64, unmatched: Vec<String>, unsaved_journals: u64 }
    OptOut {
        erased: Erased, ids: BTreeSet<String>, shared: Vec<Stored>, unattributed: u64,
        unidentified: u64, known: bool, same_source_id: BTreeSet<String>
    }
    Undone { undone: bool, freed: BTreeSet<String>, covered_by: Vec<String> }
    OwnPatients { patients: Vec<OwnPatient>, unmatched: Vec<String> }
    OwnPatient {
        patient: String, source_id: Option<String>, pseudonym: Option<String>,
        project: Option<ProjectId>, documents: u64, opted_out: bool
    }
    RecoverOptions { keywords: Vec<Keyword>, force: bool }
    Recovered {
        recovered: u64, without_keywords: u64, closed_out: u64, unreadable: u64, erased_again: u64,
        unsaved_journals: u64, unheard: Vec<String>, returned_patients: BTreeSet<Keyword>,
        lost_undos: u64
    }

    Criteria<Keyword> { project: Option<ProjectRef> }
    SearchOptions { will_download: bool }
    Answer {
        used_records: Vec<RecordId>, ended: Vec<Name>, project: Option<ProjectId>,
        readers: Option<u32>
    }
    Filter { kinds: Vec<EventKind>, statuses: Vec<EventStatus>, spellings: Vec<String> }
    Cohort { planned: usize, other_kind: usize, other_case: usize, merged: usize }
    CodeLists {
        project: Option<ProjectId>, readers: Option<u32>, records: Vec<RecordId>,
        used_records: Vec<RecordId>, owners: Vec<OwnerList>
    }
    OwnerList { owner: Name, state: ListState }
    FoundCode {
        code: String, system: Option<String>, display: Option<String>, kind: Option<EventKind>,
        owners: Vec<CodeOwner>
    }
    CodeOwner { owner: Name, patients: Option<u64> }

    Narrowed {
        disputed: Vec<RecordId>, uncovered: usize, matches: Vec<RecordId>,
        after_erasure: Vec<RecordId>
    }
    Finding { project: Option<ProjectId> }
    Outcome { project_name: Option<String> }
}

// This can be built whole, so it can gain no field.
const _: fn([Vec<Grant>; 3]) -> SimpleCriteria<Grant> =
    |[all, any, not]| SimpleCriteria { all, any, not };

/// Each pattern matches, and binds values of these types.
macro_rules! variants {
    ($($type:ty { $($pattern:pat => ($($name:ident: $held:ty),*);)* })*) => {
        $($(const _: fn($type) = |value| if let $pattern = value { $(let _: $held = $name;)* };)*)*
    };
}

variants! {
    Error {
        Error::RolledBack(rollback) => (rollback: Rollback);
        Error::Blocked { cause, next_step, .. } => (cause: Private, next_step: NextStep);
    }
    NextStep {
        NextStep::Retry | NextStep::RepeatToFinish | NextStep::WaitForCopies => ();
        NextStep::WaitForServersOrAcceptPartial | NextStep::WaitForMembersOrAcceptPartial => ();
        NextStep::GetInvitation | NextStep::WaitForSteward | NextStep::GetApproval => ();
        NextStep::ReindexOrChooseByName | NextStep::NameProjectOrPool => ();
        NextStep::NameProject | NextStep::ListProjects | NextStep::GiveLaterEnd => ();
        NextStep::AskForRoll | NextStep::SendAsDeltaOrForce | NextStep::PreviewAgain => ();
        NextStep::Operate(step) => (step: OperatorStep);
        NextStep::LookFor(entries) => (entries: Vec<EntryId>);
        NextStep::WaitForQuota(time) => (time: Timestamp);
        NextStep::VoidAndUploadAgain(segment) => (segment: SegmentId);
        NextStep::RecoverOrGiveUp(segment) => (segment: SegmentId);
        NextStep::ApplyToProject(project) | NextStep::Contribute(project) => (project: ProjectId);
        NextStep::ExtendContribution(project) | NextStep::SeeRoll(project) => (project: ProjectId);
    }
    OperatorStep {
        OperatorStep::Wait | OperatorStep::StartNode | OperatorStep::SetClock => ();
        OperatorStep::MakeRoom | OperatorStep::FreePort | OperatorStep::SeeLog => ();
        OperatorStep::Upgrade | OperatorStep::StopTwin | OperatorStep::CheckNode => ();
        OperatorStep::RefetchLedger | OperatorStep::ImportLedger | OperatorStep::BackUp => ();
        OperatorStep::CheckStore | OperatorStep::CheckStoreOrConfirm => ();
        OperatorStep::ClearFormerStore | OperatorStep::PutBackOrVoid => ();
        OperatorStep::ImportOrEraseAgain | OperatorStep::ImportOrDeleteUnlisted => ();
        OperatorStep::BringBackOrWriteOff | OperatorStep::ProposeAgain => ();
        OperatorStep::RestartWithoutVotes => ();
        OperatorStep::BringBack { members, .. } => (members: Vec<String>);
        OperatorStep::CheckLinks { members, .. } => (members: Vec<String>);
        OperatorStep::Approve { members, .. } => (members: Vec<String>);
        OperatorStep::UnblockAmendment { members, .. } => (members: Vec<String>);
        OperatorStep::CorrectFile { path, .. } => (path: PathBuf);
        OperatorStep::RecoverVoided { until, .. } => (until: Timestamp);
        OperatorStep::Restore { term, keep_segments, .. } => (term: Term, keep_segments: bool);
        OperatorStep::RestoreOrRefresh { term, keep_segments, down, .. } =>
            (term: Term, keep_segments: bool, down: Vec<String>);
    }
    Failure { Failure::StorageMoving(_) | Failure::CollectionEnded(_) => (); }
    Refusal {
        Refusal::ProjectsOff | Refusal::PoolClosed | Refusal::UnknownProject => ();
        Refusal::ProjectEnded | Refusal::WrongProjectEpoch(_) | Refusal::NotSteward => ();
        Refusal::UnknownCollection | Refusal::CollectionEnded | Refusal::EndHasPassed => ();
        Refusal::TooManyReaders | Refusal::TooManyProjects | Refusal::TooManyCollections => ();
        Refusal::TooManyChanges => ();
    }
    Kind {
        Kind::ExtendedProposal | Kind::Cancellation | Kind::Project | Kind::Readers => ();
        Kind::Collection | Kind::Withdrawal => ();
    }
    Entry {
        Entry::ExtendedProposal(_) | Entry::Cancellation(_) | Entry::Project(_) => ();
        Entry::Readers(_) | Entry::Collection(_) | Entry::Withdrawal(_) => ();
    }
    Destination {
        Destination::Pool => ();
        Destination::Project(project) => (project: ProjectRef);
    }
    Selection { Selection::Projects(projects, period) => (projects: Vec<ProjectId>, period: Period); }
    ListState {
        ListState::Current | ListState::Missing | ListState::OutOfDate | ListState::Unreadable => ();
    }
    EventKind {
        EventKind::Condition | EventKind::Drug | EventKind::Procedure | EventKind::Measurement => ();
        EventKind::Observation | EventKind::Immunization | EventKind::Visit => ();
        EventKind::Allergy | EventKind::FamilyHistory | EventKind::Other => ();
    }
    EventStatus { EventStatus::Done | EventStatus::Planned | EventStatus::Negated => (); }
    import::Error {
        import::Error::NoOmopTable | import::Error::FactsWithManifest => ();
        import::Error::FactsWithPatient => ();
    }
    Problem {
        Problem::NoPoint | Problem::NoProject | Problem::NoPatients | Problem::ConsentColumn => ();
        Problem::Unexpanded => ();
        Problem::SameNames => ();
        Problem::CodeRange | Problem::TooLongToBeTyped => ();
    }
    Limit { Limit::Concepts | Limit::Merges => (); }
    SkipReason {
        SkipReason::NotOmop | SkipReason::Withheld | SkipReason::PatientNotListed => ();
        SkipReason::OptedOut | SkipReason::NoPatient | SkipReason::Unchecked => ();
        SkipReason::NoCode | SkipReason::NoEvents => ();
    }
    NoteKind {
        NoteKind::MergedPatients(n) | NoteKind::UnmarkedSheets(n) => (n: u64);
        NoteKind::UnknownConcepts(n) | NoteKind::HiddenRows(n) | NoteKind::HiddenCells(n) => (n: u64);
        NoteKind::ExcludedStatements(n) | NoteKind::CodesDifferInCase(n) => (n: u64);
        NoteKind::AmbiguousNdcs(n) => (n: u64);
    }
}

const _: usize = SimpleCriteria::<Keyword>::MAX_KEYWORDS;

const _: fn(&Error) -> Option<NextStep> = Error::next_step;
const _: fn(&Progress) -> SentRecords = Progress::take_records;
const _: fn(Date) -> String = Date::iso;
const _: fn(EventKind) -> &'static str = EventKind::as_str;
const _: fn(&Summary) -> bool = Summary::is_empty;
const _: fn(&Path, Option<&str>) -> Result<PatientList, import::Error> = PatientList::read;
const _: fn(&PatientList) -> Vec<&str> = |list| list.ids().collect();
const _: fn(&mut PatientList, &str) = PatientList::insert;
const _: fn(&Owner) -> Option<ProjectId> = Owner::project;
const _: fn(&Home, &Options) -> Result<Steward, Error> = Steward::new;
const _: fn(&Steward) -> &Network = Steward::network;
const _: fn(&Admission) -> Vec<RollEntry> = Admission::applicants;
const _: fn(&Path) -> Result<Application, Error> = Application::read;
const _: fn(&Application, &Path) -> Result<(), Error> = Application::write;
const _: fn(&Path) -> Result<Roll, Error> = Roll::read;
const _: fn(&Roll, &Path) -> Result<(), Error> = Roll::write;
const _: fn(&Roll) -> &[RollEntry] = Roll::readers;
const _: fn(Keyword) -> SimpleCriteria<Keyword> = SimpleCriteria::of;
const _: fn(&Grant) -> Option<ProjectId> = Grant::project;
const _: fn(User, KeptKeys) -> User = User::keeping;
const _: fn(&User) -> Option<&KeptKeys> = User::kept_keys;
const _: fn() -> KeptKeys = KeptKeys::in_memory;
const _: fn(&Path) -> Result<KeptKeys, Error> = KeptKeys::in_folder;
const _: fn(&KeptKeys) = KeptKeys::clear;
const _: fn(&KeptKeys) -> Vec<PathBuf> = KeptKeys::damaged;
const _: fn(&CodeLists, &str) -> Vec<FoundCode> = CodeLists::find;
const _: fn(&CodeLists) -> Vec<String> = CodeLists::warnings;
const _: fn(&OwnerList) -> Vec<&str> = OwnerList::systems_with_ancestors;
const _: fn(&FoundCode) -> String = FoundCode::typed;
const _: fn(&FoundCode) -> Option<u64> = FoundCode::patients;
const _: fn(&Home, &Exposure) -> Result<KeywordList, Error> = KeywordList::of_exposure;
const _: fn(&Path) -> Result<KeywordList, Error> = KeywordList::read;
const _: fn(Vec<Keyword>) -> KeywordList = KeywordList::of_texts;
const _: fn(KeywordList) -> KeywordList = KeywordList::until_erased;
const _: fn(&KeywordList) -> bool = KeywordList::has_all_points;

/// A future that can move between threads, and gives a `T`.
fn gives<T>(_: impl Future<Output = Result<T, Error>> + Send) {}

const _: fn(&Home, &Path, &Options, &ProjectRef) = |home, dir, options, project| {
    gives::<bool>(restore_home(dir, options));
    gives::<(Application, ProjectInfo)>(Application::new(home, options, project));
};

const _: fn(&Network, &ProjectRef, &Roll) = |network, project, roll| {
    gives::<Status>(async { Ok(network.status_with_projects().await) });
    gives::<Accepted>(network.accept_ledger());
    gives::<Vec<LedgerRow>>(network.entries(None, Period::default()));
    gives::<Vec<ProjectInfo>>(network.projects());
    gives::<ProjectInfo>(network.project(project));
    gives::<Vec<DayOfUse>>(network.project_usage(project));
    gives::<Option<String>>(network.check_roll(project, roll));
    gives::<()>(network.check_roll_at(project, roll, Height(1)));
};

const _: fn(&Steward, &ProjectRef, &Admission, &Name) = |steward, project, admission, name| {
    gives::<ProjectId>(steward.create(name.clone(), "", Timestamp::now()));
    gives::<ProjectId>(steward.extend(project, Timestamp::now()));
    gives::<ProjectId>(steward.end(project));
    gives::<Admission>(steward.vet(project, Vec::<Application>::new()));
    gives::<Roll>(steward.admit(admission));
    gives::<Roll>(steward.remove(project, name));
    gives::<(Roll, Option<String>)>(steward.roll(project));
    gives::<Roll>(steward.roll_at(project, Height(1)));
};

const _: fn(&Owner, &ProjectRef, &[PathBuf], Arc<Import>) = |owner, project, paths, import| {
    gives::<Contribution>(owner.contribute(project, Some(Timestamp::now())));
    gives::<Vec<Contribution>>(owner.contributions());
    gives::<Withdrawal>(owner.withdraw(project));
    gives::<Owner>(owner.within(&Destination::Pool));
    gives::<Import>(owner.scan(paths, import::Options::default(), &Release::default()));
    gives::<Replacement>(owner.would_upload(import, UploadOptions::default()));
    gives::<Limits>(owner.limits());
    gives::<OptOut>(owner.would_opt_out(""));
    gives::<OptOut>(owner.opt_out(""));
    gives::<Undone>(owner.undo_opt_out(""));
    gives::<OwnPatients>(owner.own_patients(&[String::new()]));
    gives::<Recovered>(owner.recover(&RecoverOptions::default()));
};

const _: fn(&User, &ProjectRef, &Keyword, &Criteria<Keyword>) =
    |user, project, keyword, criteria| {
        gives::<(Grant, Option<u32>)>(user.trapdoor_in(Some(project), keyword));
        gives::<usize>(user.would_make(criteria, SearchOptions::default()));
        gives::<CodeLists>(user.code_lists(Some(project), SearchOptions::default()));
    };

const _: fn(&Tracer, RequestId, &KeywordList) = |tracer, id, keywords| {
    gives::<Narrowed>(tracer.narrow_to(id, keywords, ""));
};
