//! Every documented item that the library gained since the first release. It only has to compile.

use std::{
    collections::BTreeMap,
    fmt::{Debug, Display},
    hash::Hash,
    num::NonZeroUsize,
    path::{Path, PathBuf},
    str::FromStr,
    sync::Arc,
};

use serde::{Serialize, de::DeserializeOwned};
// No glob: a later release may add any name.
use tracedoor_client::{
    Allowance, Answer, Audited, Authority, Buckets, Case, Choice, Cohort, Criteria, Date,
    DocumentId, Entry, EntryId, Erased, Error, Evidence, Exposure, Failure, Fault, Filter, Finding,
    Fingerprint, Genesis, Grant, Home, IdPrefix, Invitee, Irregularity, Keyword, Kind, LedgerError,
    MemberId, MemberStatus, Name, Narrowed, Network, Options, Outcome, Outdated, Owner,
    Participant, Patient, Period, PolicyStatus, Private, Profile, Progress, Question, Receipt,
    RecordId, Refusal, Replacement, Report, ReportError, RequestId, Role, SearchOptions, SegmentId,
    Sighting, Stage, Status, Step, Stored, Tally, Term, TermHash, Terms, Timestamp, Tracer,
    UploadOptions, Uploaded, User, Withdrawn,
    import::{self, Family, Import, Limit, NoteKind, Problem, SkipReason, Summary},
};

/// Each type has these traits, and can be shared between threads.
macro_rules! traits {
    ($([$($bound:tt)*] $($type:ty),*;)*) => {$(const _: fn() = || {
        fn has<T: $($bound)* + Send + Sync + 'static>() {}
        $(has::<$type>();)*
    };)*};
}

traits! {
    [Clone + Debug] Criteria<Keyword>, Criteria<Grant>, Narrowed, Patient, Replacement, Sighting,
        Terms, Family;
    [Clone + Debug + Default] Choice, Cohort, Exposure, Filter, Progress, UploadOptions;
    [Clone + Serialize] Outcome;
    [Clone + Debug + Serialize] Buckets, Outdated, PolicyStatus, Profile;
    [Copy + Debug + Serialize + Eq] Allowance, Irregularity, Stage, Step;
    [Clone + Debug + Serialize + DeserializeOwned + Eq] Invitee, Withdrawn;
    [Copy + Debug + Serialize + DeserializeOwned + Ord + Hash + Display] Term, TermHash, Fingerprint;
    [FromStr + AsRef<[u8]>] TermHash, Fingerprint;
    [Clone + Debug + Eq + Display + FromStr<Err = &'static str>] IdPrefix, Date;
    [Copy] Buckets, Date, UploadOptions, Withdrawn;
    [Default] Term, Withdrawn;
    [Ord + Hash] Date, Name, Role;
    [Display] PolicyStatus, Stage;
    [for<'a> From<&'a Question<Keyword>>] Criteria<Keyword>;
    [for<'a> From<&'a Question<Grant>>] Criteria<Grant>;
}

/// Each field is public, and of this type.
macro_rules! fields {
    ($($type:ty { $($field:tt: $held:ty),* })*) => {
        $($(const _: fn(&$type) -> &$held = |value| &value.$field;)*)*
    };
}

fields! {
    Options { progress: Progress }
    Step { stage: Stage, done: u64, total: Option<u64>, ended: bool }
    Profile {
        name: String, role: &'static str, fingerprint: Fingerprint, joined: Option<Timestamp>,
        entry: Option<EntryId>
    }
    Invitee { name: Name, role: Participant, expires: Timestamp }
    Withdrawn { listed: u64, others_possible: bool }
    Audited { term: Term, term_hash: TermHash }
    Status {
        term: Term, term_hash: TermHash, policy: PolicyStatus, can_admit: bool, advice: Vec<String>
    }
    PolicyStatus { key_period: Option<u32>, quota: Option<u32>, warnings: Vec<String> }
    MemberStatus { state: &'static str, warnings: Vec<String>, needs: Vec<&'static str> }
    Stored { keywords: Option<Vec<Arc<Keyword>>> }
    Choice { named: Vec<String>, from: Option<PathBuf>, under: Option<Keyword> }
    Exposure { keywords: BTreeMap<Keyword, Option<Timestamp>>, unknown_segments: usize }
    UploadOptions { replace: bool, copies: NonZeroUsize }
    Uploaded { erased: u64, crowded: bool }
    Outdated { id: DocumentId, name: String, keywords: Vec<Keyword> }
    Replacement { added: u64, erased: Vec<Stored> }
    Buckets {
        keywords: u64, bucket_bits: u8, needed_bits: u8, grow: bool, unhinted_segments: usize
    }
    Allowance { limit: u32, left: u32, renews: Timestamp }
    Answer { written_off: Vec<Name>, newer: usize }
    Criteria<Keyword> {
        groups: Vec<Vec<Keyword>>, not: Vec<Keyword>, owners: Vec<Name>, per_patient: bool
    }
    Filter {
        since: Option<Date>, until: Option<Date>, patient_column: Option<String>,
        date_column: Option<String>, out: Option<PathBuf>
    }
    Cohort {
        patients: Vec<Patient>, steps: Vec<Tally>, sightings: Vec<Sighting>, unplaced: Vec<usize>,
        undated: Vec<usize>, ambiguous: usize, negated: usize, assumed: usize, unsure: usize,
        shared_ids: usize
    }
    Patient { owner: Arc<Name>, id: Arc<str>, documents: usize }
    Sighting {
        document: usize, patient: Option<Arc<str>>, date: Option<Date>, path: Option<PathBuf>
    }
    Case { needed: usize, lapsed: bool }
    Narrowed { case: Option<Case>, unlisted: Vec<RecordId>, period: Period }
    Outcome {
        finding: Finding, time: Timestamp, fingerprint: Option<Fingerprint>,
        joined: Option<Timestamp>, irregularity: Option<Irregularity>
    }
    import::Options {
        look_inside: bool, patient_base: Option<String>, patient_column: Option<String>,
        date_column: Option<String>, families: bool, parents: Option<PathBuf>
    }
    Summary { families: Vec<Family> }
    Family { keyword: Keyword, documents: u64, codes: u64, widest_code: u64 }
}

// This can be built whole, so it can gain no field.
const _: fn(u32) -> Term = Term;
const _: fn(Tally) -> BTreeMap<Arc<Name>, usize> = |tally| tally;

/// Each pattern matches, and binds values of these types.
macro_rules! variants {
    ($($type:ty { $($pattern:pat => ($($name:ident: $held:ty),*);)* })*) => {
        $($(const _: fn($type) = |value| if let $pattern = value { $(let _: $held = $name;)* };)*)*
    };
}

variants! {
    Error {
        Error::Quota { needed, left, limit, renews, .. } =>
            (needed: usize, left: u32, limit: u32, renews: Timestamp);
        Error::Cancelled => ();
    }
    Fault { Fault::Newer => (); }
    Failure { Failure::OtherTerm | Failure::Outdated => (); }
    Refusal {
        Refusal::RequestLapsed | Refusal::Amendment(_) => ();
        Refusal::WrongPeriod | Refusal::WrongTurn => ();
        Refusal::SerialSpent(id) => (id: EntryId);
    }
    Kind {
        Kind::Proposal | Kind::Ballot | Kind::Enlistment | Kind::Deal | Kind::Ready => ();
        Kind::Vocabulary => ();
    }
    Entry {
        Entry::Proposal(_) | Entry::Ballot(_) | Entry::Enlistment(_) | Entry::Deal(_) => ();
        Entry::Ready(_) | Entry::Vocabulary(_) => ();
    }
    Irregularity { Irregularity::Unregistered | Irregularity::SharedName => (); }
    Stage {
        Stage::Scanning | Stage::Uploading | Stage::Hinting | Stage::Adding => ();
        Stage::Searching | Stage::Reading | Stage::Downloading | Stage::Exporting => ();
        Stage::Checking => ();
    }
    import::Error { import::Error::BadPatientBase => (); }
    Problem {
        Problem::SecondHeader | Problem::NoTime | Problem::Entities | Problem::Locked => ();
        Problem::TakenWhole | Problem::NotListed | Problem::NoCodes | Problem::Mangled => ();
        Problem::Xml(why) | Problem::BadValueSet(why) => (why: Private);
        Problem::Damaged(what) => (what: &'static str);
    }
    Limit {
        Limit::References | Limit::Message | Limit::Depth | Limit::Expansion => ();
        Limit::Archives | Limit::Members | Limit::Unpacked | Limit::Parents => ();
    }
    SkipReason { SkipReason::HiddenSheet => (); }
    NoteKind {
        NoteKind::TakenWhole | NoteKind::UnusualColumns => ();
        NoteKind::DanglingReferences(n) | NoteKind::SharedIds(n) | NoteKind::NotRows(n) => (n: u64);
        NoteKind::StrayQuotes(n) | NoteKind::RowsInCells(n) | NoteKind::NullCells(n) => (n: u64);
        NoteKind::TrailingSeparators(n) | NoteKind::MendedCodes(n) => (n: u64);
        NoteKind::MangledCodes(n) | NoteKind::AmbiguousDates(n) => (n: u64);
        NoteKind::UndatedRows(n) | NoteKind::UnplacedRows(n) => (n: u64);
        NoteKind::PersonalColumns(n) | NoteKind::UnknownPatients(n) => (n: u64);
        NoteKind::BuriedCodes(n) => (n: u64);
    }
}

const _: Term = Term::FIRST;

const _: fn(&Error) -> &[EntryId] = Error::pending;
const _: fn(Irregularity) -> &'static str = Irregularity::as_str;
const _: fn(Stage) -> bool = Stage::counts_bytes;
const _: fn(&Status) -> bool = Status::can_do_everything;
const _: fn(&Home) -> Result<Profile, Error> = Profile::read;
const _: fn(&Home) -> &Terms = Home::terms;
const _: fn(&Network) -> Terms = Network::terms;
const _: fn(&Genesis) -> Terms = Terms::first;
const _: fn(&Terms) -> Term = Terms::term;
const _: fn(&Terms) -> TermHash = Terms::hash;
const _: fn(&Terms, MemberId) -> String = Terms::name;
const _: fn(&Evidence, &Terms) -> bool = Evidence::holds_in;
const _: fn(&Receipt, &Terms) -> Result<(), LedgerError> = Receipt::verify_in;
const _: fn(&Receipt, &Terms, EntryId) -> Result<(), LedgerError> = Receipt::verify_in_for;
const _: fn(&Report) -> Vec<Outcome> = Report::outcomes;
const _: fn(&Report, &Genesis) -> Result<Terms, ReportError> = Report::terms;
const _: fn(Date) -> i16 = Date::year;
const _: fn(Date, Option<Date>, Option<Date>) -> Option<bool> = Date::is_within;
const _: fn(Vec<Vec<Grant>>) -> Criteria<Grant> = Criteria::of;
const _: fn(&Criteria<Keyword>) -> Result<usize, Error> = Criteria::records;
const _: fn(&Filter) -> Result<(), Error> = Filter::check;
const _: fn(&User) -> bool = User::suspects_a_copy;
const _: fn(&Owner) -> Result<(), Error> = Owner::let_buckets_grow;
const _: fn() -> Progress = || Progress::new(|_: Step| {});
const _: fn(&Progress) = Progress::cancel;
const _: fn(&Progress) -> Result<(), Error> = Progress::check;
const _: fn(&Progress, &[PathBuf], &import::Options) -> Result<Import, Error> = Progress::scan;
const _: fn(&Progress, &Path, Arc<Genesis>) -> Result<Audited, Error> = Progress::verify_export;
const _: fn(&Path) -> Result<Vec<Keyword>, import::Error> = import::value_set;

/// A future that can move between threads, and gives a `T`.
fn gives<T>(_: impl Future<Output = Result<T, Error>> + Send) {}

const _: fn(&Home, &Options, &Authority, &Name) = |home, options, ca, name| {
    gives::<Profile>(Profile::fetch(home, options));
    gives::<Vec<Invitee>>(ca.invitations());
    gives::<Withdrawn>(ca.withdraw(name));
};

const _: fn(&Owner, &Choice, &Keyword, &IdPrefix, fn() -> Import) =
    |owner, choice, keyword, id, import| {
        gives::<Vec<Stored>>(owner.chosen(choice));
        gives::<Vec<Stored>>(owner.would_erase(choice));
        gives::<Erased>(owner.erase_chosen(choice));
        gives::<Buckets>(owner.buckets());
        gives::<Exposure>(owner.exposure(keyword));
        gives::<SegmentId>(owner.segment(id));
        gives::<Replacement>(owner.would_replace(import()));
        gives::<Uploaded>(owner.upload_with(import(), UploadOptions::default()));
        gives::<(Uploaded, Vec<Outdated>)>(
            owner.upload_and_review(import(), UploadOptions::default()),
        );
    };

const _: fn(&User, &Criteria<Keyword>, &Criteria<Grant>, &Answer) =
    |user, keywords, grants, answer| {
        gives::<Option<Allowance>>(user.allowance());
        gives::<Answer>(user.gather(keywords, SearchOptions::default()));
        gives::<Answer>(user.gather_with(grants, SearchOptions::default()));
        gives::<Cohort>(user.examine(answer, &Filter::default()));
    };

const _: fn(&Tracer, RequestId, &Network, &[IdPrefix]) = |tracer, id, network, ids| {
    gives::<Narrowed>(tracer.narrow(id, |_: &Keyword| Some(Timestamp::now()), ""));
    gives::<Vec<RecordId>>(network.resolve(Some(Kind::Query), ids));
};
