//! What clients and nodes say to each other. `docs/api.md` describes the same for other programs.
//!
//! Each call is `POST /v1/<route>`. The table below is the whole access policy: the node's router
//! reads it, so a handler cannot forget to ask who is calling.
//!
//! This crate is no part of the stable interface. Programs use `tracedoor-client`.

mod amending;
mod batches;
mod condition;
mod envelope;
mod failure;
mod journals;
mod messages;
mod participants;
mod projects;
pub mod segment;
mod storage;
pub mod stream;
mod write_behind;

use serde::{Serialize, de::DeserializeOwned};
use tracedoor_config::{Genesis, Handover, MemberId, Role};
use tracedoor_crypto::{
    encoding,
    format::{self, Version},
    hint::Hints,
    trace::TraceShare,
    trapdoor::{
        self,
        paillier::{self, Both},
    },
};
use tracedoor_ledger::{
    Block, Certificate, Entry, EntryId, Height, Receipt,
    entry::{Custody, Page},
};

pub use amending::{
    AskFormats, AskStorageMove, EarlierStanding, Formats, HoldEpoch, Standing, Standings, State,
    StorageMove,
};
pub use batches::{KEYWORD_BATCH, KeysBatch, SearchBatch, SubmitBatch};
pub use condition::{BucketFault, Condition, Copies, Examine, Lacks, LedgerFault, SegmentCopy};
pub use envelope::{BootId, Caller, Envelope, MAX_SKEW, Stamp};
pub use failure::Failure;
pub use journals::{
    EditionSummary, FetchJournal, Journals, KeepJournal, VoidedCopies, VoidedCopy, read_journal,
};
pub use messages::*;
pub use participants::{Doubt, Enrolment, Invitee, Withdrawn, Withheld};
pub use projects::{ProjectRecords, ReaderCounts, Readers, ReadersPage, Usage};
pub use storage::{Doubts, ExamineStorage, StorageDoubt, StorageReport, TlsFault, VersionFault};

/// The longest envelope.
pub const MAX_REQUEST_BYTES: usize = 512 << 10;
/// The longest reply that is not a stream.
pub const MAX_REPLY_BYTES: usize = 32 << 20;

/// A program of format 2 or later gives its format in this header. Nodes of format 1 pass over it,
/// as they would not over a new envelope.
pub const FORMAT_HEADER: &str = "tracedoor-format";
/// The term whose shares are asked for. Without it, that is the founders'.
pub const TERM_HEADER: &str = "tracedoor-term";

/// The ciphers of both ends.
#[allow(
    deprecated,
    reason = "`ring` has no post-quantum key exchange, but pairings are not either"
)]
pub fn tls_provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Those who may make a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Party {
    /// No proof is needed, or the body is its own proof.
    Anyone,
    Member,
    /// A member with this role.
    Peer(Role),
    /// The member whose node this is.
    Operator,
    Owner,
    /// A revoked owner, which may still take its documents away.
    FormerOwner,
    /// The holder of a current credential, who may show a project's too.
    User,
}

/// A request, and what answers it.
pub trait Call: Serialize + DeserializeOwned + Send + Sync + 'static {
    const ROUTE: Route;
    type Reply: Serialize + DeserializeOwned + Send + 'static;
}

/// Where a call goes, and who may make it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Route {
    pub path: &'static str,
    /// The role that serves it, if not every node does.
    pub role: Option<Role>,
    pub callers: &'static [Party],
}

impl Route {
    pub fn is_open(&self) -> bool {
        self.callers.contains(&Party::Anyone)
    }

    /// Whether its answer is of use only with others of the same term.
    pub fn gives_shares(&self) -> bool {
        matches!(self.role, Some(Role::Tgc | Role::Tracer))
    }
}

/// The routes whose reply is a list of at most [`BATCH`] items.
const BATCHED: [Route; 14] = [
    SubmitBatch::ROUTE,
    KeysBatch::ROUTE,
    SearchBatch::ROUTE,
    CataloguePage::ROUTE,
    Receipts::ROUTE,
    Blocks::ROUTE,
    Lookup::ROUTE,
    HasSegments::ROUTE,
    Copies::ROUTE,
    Hinted::ROUTE,
    Journals::ROUTE,
    Doubts::ROUTE,
    Titles::ROUTE,
    Shares::ROUTE,
];

/// Decodes the body of a call's successful reply.
pub fn decode_reply<C: Call>(body: &[u8]) -> Result<C::Reply, encoding::Error> {
    // An item can be one byte here and hundreds in memory, so a list's length is read first.
    let length = |end| encoding::decode::<(Version<format::Api>, u16)>(body.get(..end)?).ok();
    let is_short = || (2..=4).find_map(length).is_some_and(|(_, n)| usize::from(n) <= BATCH);
    if BATCHED.contains(&C::ROUTE) && !is_short() {
        return Err(encoding::Error::Malformed);
    }
    encoding::decode::<(Version<format::Api>, C::Reply)>(body).map(|(_, reply)| reply)
}

/// The reply of a call that is answered with raw bytes.
#[derive(Debug, Serialize, serde::Deserialize)]
pub enum Streamed {}

macro_rules! routes {
    ($($name:literal: $call:ty => $reply:ty, $role:expr, [$($party:expr),*];)*) => {
        $(impl Call for $call {
            const ROUTE: Route = {
                use Party::*;
                Route { path: concat!("/v1/", $name), role: $role, callers: &[$($party),*] }
            };
            type Reply = $reply;
        })*

        pub const ROUTES: &[Route] = &[$(<$call>::ROUTE,)*];
    };
}

const ALL: Option<Role> = None;
const CA: Option<Role> = Some(Role::Ca);
const TGC: Option<Role> = Some(Role::Tgc);
const CS: Option<Role> = Some(Role::Cs);
const TRACER: Option<Role> = Some(Role::Tracer);

routes! {
    "hello":     Hello => Greeting,                     ALL, [Anyone];
    "health":    Health => Vitals,                      ALL, [Anyone];
    "submit":    Submit => Receipt,                     ALL, [Anyone];
    "epoch":     LatestEpoch => Option<Receipt>,        ALL, [Anyone];
    "page":      CredentialPage => Page,                ALL, [Anyone];
    "catalogue": CataloguePage => Vec<(Entry, Height)>, ALL, [Member, Owner, FormerOwner, User];
    "entries":   Entries => Listing,                    ALL, [Member, Owner, User];
    "receipts":  Receipts => Vec<Option<Receipt>>,      ALL, [Member, Owner, FormerOwner, User];
    "blocks":    Blocks => Vec<(Block, Certificate)>,   ALL, [Member, Owner, User];
    "readers":   Readers => ReadersPage,                ALL, [Member, Owner, User];
    "reader-counts": ReaderCounts => Vec<u32>,          ALL, [Member, Owner, User];
    "project-records": ProjectRecords => Listing, ALL, [Member];
    "usage":     Usage => Vec<(tracedoor_crypto::quota::Day, u64)>, ALL, [Member, Owner, User];
    "lookup":    Lookup => Vec<Option<EntryId>>,        ALL, [Peer(Role::Tracer)];

    "genesis":   FetchGenesis => Genesis,               ALL, [Anyone];
    "terms":     Handovers => Vec<Handover>,            ALL, [Anyone];
    "seat":      SeatOf => Option<MemberId>,            ALL, [Anyone];
    "amendments": Amendments => Vec<EarlierStanding>,   ALL, [Member];
    "standings": Standings => Vec<Standing>,            ALL, [Member];
    "formats":   AskFormats => Formats,                 ALL, [Member];
    "storage-move": AskStorageMove => Option<StorageMove>, ALL, [Anyone];
    "hold-epoch": HoldEpoch => (),                      ALL, [Member];

    "join":      Join => Admission,                     CA, [Anyone];
    "roster":    Roster => Vec<Enrolment>,              CA, [Operator];
    "revoke":    Revoke => Receipt,                     CA, [Operator];
    "withheld":  ListWithheld => Vec<Withheld>,         CA, [Operator];
    "confirm":   Confirm => u64,                        CA, [Operator];
    "invited":   Invited => (),                         CA, [Operator];
    "invitations": Invitations => Vec<Invitee>,         CA, [Operator];
    "withdraw":  Withdraw => Withdrawn,                 CA, [Operator];
    "keywords":  Register => u64,                       CA, [Operator, Owner];

    "keys":      Keys => trapdoor::Reply,               TGC, [User];
    "open-keys": OpenKeys => trapdoor::OpenReply,       TGC, [User];
    "search-offer": AskOffer => (OfferId, paillier::Offer), TGC, [User];
    "search-answer": AskAnswer => paillier::Answer,     TGC, [User];
    "offer":     AskOffers => (OfferId, Both<paillier::Offer>), TGC, [User];
    "answer":    AskAnswers => Both<paillier::Answer>,   TGC, [User];

    "may-upload": MayUpload => (),                      CS, [Owner];
    "upload":    Upload => Custody,                     CS, [Owner];
    "holds":     HasSegments => Vec<bool>,                    CS, [Member, Owner, FormerOwner];
    "segment":   FetchSegment => Streamed,              CS, [Peer(Role::Cs)];
    "search":    Search => Found,                       CS, [User];
    "search-hinted": HintedSearch => Found,             CS, [User];
    "hint":      Hint => (),                            CS, [Owner];
    "hinted":    Hinted => Vec<bool>,                   CS, [Owner, Peer(Role::Cs)];
    "hints":     FetchHints => Hints,                   CS, [Peer(Role::Cs)];
    "titles":    Titles => Vec<SealedTitle>,            CS, [User, Owner, FormerOwner];
    "contents":  Contents => Streamed,                  CS, [User, Owner, FormerOwner];

    "shares":    Shares => Vec<Vec<TraceShare>>,        TRACER, [Peer(Role::Tracer)];

    "condition": Examine => Condition,                  ALL, [Anyone];
    "copies":    Copies => Vec<SegmentCopy>,            CS, [Member, Owner, FormerOwner];

    "keep-journal": KeepJournal => (),                  CS, [Owner, FormerOwner];
    "journals":  Journals => Vec<Option<EditionSummary>>, CS, [Owner, FormerOwner, Peer(Role::Cs)];
    "journal":   FetchJournal => Streamed,              CS, [Owner, FormerOwner, Peer(Role::Cs)];
    "voided-copies": VoidedCopies => Vec<VoidedCopy>,   CS, [Member, Owner, FormerOwner];
    "doubts":    Doubts => Vec<Option<StorageDoubt>>,          CS, [Member, Owner, FormerOwner];
    "storage":   ExamineStorage => StorageReport,       CS, [Anyone];

    "submit-batch": SubmitBatch => Vec<Option<Receipt>>, ALL, [User];
    "keys-batch": KeysBatch => Vec<trapdoor::FullReply>, TGC, [User];
    "search-batch": SearchBatch => Vec<Found>,          CS, [User];
}
