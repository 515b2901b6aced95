//! The calls and their replies. None has `Debug`: several hold a name or a keyword.

use serde::{Deserialize, Serialize};
use tracedoor_config::{InvitationId, MemberId, Name, Ticket, Timestamp};
use tracedoor_crypto::{
    Blob, Keyword, VocabularyKey,
    hash::{Digest, Label},
    hint::{Depth, Hints, Spot},
    identifier,
    merkle::Path,
    peks::{Bucket, BucketBits, Head, OwnerId},
    record::RecordId,
    reg::{Application, Epoch, IssuedCredential},
    registry::{Point, Tag},
    segment::{Posting, Salt, Slot},
    setup::ChainId,
    signature::{Message, Signature, VerifyingKey},
    trapdoor::{Trapdoor, paillier},
};
use tracedoor_ledger::{
    Certified, Entry, EntryId, Evidence, Height, Kind, Location, Receipt,
    entry::{Period, RequestId, SegmentId},
};

use super::{BootId, Failure, segment::Counts};

/// The most items that one call names, and that one page lists.
pub const BATCH: usize = 4096;
/// How many of a request's records one call for shares covers.
pub const SHARES_PAGE: usize = 256;

identifier! {
    /// Names a Paillier offer. Only the user that was sent it knows it.
    OfferId, 16
}

macro_rules! messages {
    ($($item:item)*) => {$(
        #[derive(Clone, Serialize, Deserialize)]
        $item
    )*};
}

messages! {
    pub struct Hello;

    pub struct Greeting {
        pub boot: BootId,
        pub time: Timestamp,
        /// The latest block, if there is one.
        pub tip: Option<Certified>,
    }

    pub struct Health;

    pub struct Vitals {
        pub greeting: Greeting,
        /// The other members that it is connected to.
        pub peers: Vec<MemberId>,
        pub caught_up: bool,
        /// How many committed segments a storage server has yet to fetch.
        pub lacking: u64,
        pub evidence: Vec<Evidence>,
    }

    /// Answered once the entry is committed.
    pub struct Submit(pub Entry);

    pub struct LatestEpoch;

    pub struct CredentialPage {
        pub epoch: Epoch,
        pub index: u64,
    }

    /// The catalogue's entries in this range, or as many of the first as fit.
    pub struct CataloguePage(pub std::ops::Range<u64>);

    pub struct Entries {
        pub kind: Option<Kind>,
        pub period: Period,
        /// 0, or the `next` of the page before.
        pub from: u64,
    }

    pub struct Listing {
        pub entries: Vec<(EntryId, Location)>,
        pub next: Option<u64>,
    }

    /// Answered for as many of the first as fit.
    pub struct Receipts(pub Vec<EntryId>);

    /// As many blocks from this one on as fit.
    pub struct Blocks(pub Height);

    pub struct Lookup(pub Vec<Tag>);

    pub struct FetchGenesis;

    /// Every handover, whichever the caller knows.
    pub struct Handovers;

    /// The id that an applicant with this key has, or is agreed to get. A node that has none to give
    /// waits a moment for one.
    pub struct SeatOf(pub VerifyingKey);

    /// Every proposal, oldest first.
    pub struct Amendments;

    pub struct Join {
        pub ticket: Ticket,
        pub applicant: Applicant,
    }

    pub enum Applicant {
        User(Box<Application>),
        /// The signature, over [`Applicant::owner_message`], shows that it holds the key.
        Owner(OwnerId, BucketBits, Signature),
    }

    pub struct Admission {
        pub receipt: Receipt,
        pub vocabulary: VocabularyKey,
        pub credential: Option<FirstCredential>,
    }

    pub struct FirstCredential {
        /// The user's place in later epochs' pages.
        pub serial: u64,
        pub issued: IssuedCredential,
        /// The entry that began its epoch, unless that is the first.
        pub epoch: Option<Receipt>,
    }

    /// What the CA seals for itself in a user's entry.
    pub struct UserNote {
        pub point: Point,
        pub name: Name,
    }

    pub struct Roster;

    /// Revokes every key under the name.
    pub struct Revoke(pub Name);

    /// The users who are not revoked, and get no new credential.
    pub struct ListWithheld;

    /// The reply counts the users who get a credential again.
    pub struct Confirm {
        /// Even if none of them has been revoked in the place of an unknown revocation.
        pub force: bool,
    }

    /// Tells the CA's node of an invitation that its operator has signed.
    pub struct Invited(pub InvitationId, pub crate::Invitee);

    pub struct Invitations;

    /// Ends every invitation that has been made for this name.
    pub struct Withdraw(pub Name);

    /// The reply counts the rows added: for the CA's operator the new keywords, for an owner all.
    pub struct Register(pub Vec<Keyword>);

    /// One-round issuance.
    pub struct Keys(pub RecordId);

    /// Every open key that is due for a record, under either issuance.
    pub struct OpenKeys(pub RecordId);

    /// The first round of Paillier issuance, for the search key.
    pub struct AskOffer(pub RecordId);

    /// The second.
    pub struct AskAnswer(pub OfferId, pub paillier::Response);

    /// The same two rounds as format 1 has them, for the search key and the open key.
    pub struct AskOffers(pub RecordId);

    pub struct AskAnswers(pub OfferId, pub paillier::Both<paillier::Response>);

    /// Fails as [`Upload`] would, before anything is streamed.
    pub struct MayUpload {
        pub sequence: u64,
    }

    /// The segment follows the envelope.
    pub struct Upload {
        pub sequence: u64,
        pub salt: Salt,
        pub counts: Counts,
    }

    /// Whether the server has each segment on disk, with every committed erasure carried out.
    pub struct HasSegments(pub Vec<SegmentId>);

    pub struct FetchSegment(pub SegmentId);

    pub struct Search {
        pub trapdoor: Trapdoor,
        /// One for each owner, in the owners' order.
        pub buckets: Vec<(OwnerId, Bucket)>,
        /// Which of the catalogue's segments, by position.
        pub segments: std::ops::Range<u32>,
        /// Whether each posting comes with its Merkle path.
        pub paths: bool,
    }

    /// The same, with further bits of the bucket for each owner that has outgrown its own.
    pub struct HintedSearch {
        pub search: Search,
        /// One for each of its buckets.
        pub spots: Vec<Option<(Depth, Spot)>>,
    }

    /// Answered once they are on disk. The segment must be committed.
    pub struct Hint(pub Hints);

    /// Whether the server has each segment's hints.
    pub struct Hinted(pub Vec<SegmentId>);

    pub struct FetchHints(pub SegmentId);

    pub struct Found {
        pub heads: Vec<(OwnerId, Head)>,
        pub hits: Vec<Hits>,
        /// The owners with a segment that the server lacks. Its answer for them is not whole.
        pub lacking: Vec<OwnerId>,
        /// The first segment that did not fit in this reply.
        pub next: Option<u32>,
    }

    /// One keyword's postings in one segment, from the first on.
    pub struct Hits {
        pub segment: u32,
        pub postings: Vec<(Posting, Option<Path>)>,
    }

    pub struct Titles(pub Vec<(SegmentId, Slot)>);

    /// All that it takes to prove a document's title without its content.
    pub struct SealedTitle {
        pub title: Blob,
        /// The hash of the sealed content.
        pub content: Digest,
        pub path: Path,
    }

    /// Answered with each sealed content, behind its length in eight little-endian bytes.
    pub struct Contents(pub Vec<(SegmentId, Slot)>);

    /// For each record from `from` on, a share for each subject in the request's scope.
    pub struct Shares {
        pub request: RequestId,
        pub from: u32,
    }
}

impl Applicant {
    pub fn owner_message(chain: ChainId, invitation: InvitationId, bits: BucketBits) -> Message {
        Message::new(Label::OwnerJoin, chain, &(invitation, bits))
    }
}

impl Greeting {
    /// How far its sender's clock is from ours, if that is too far for one of them to be right.
    #[doc(hidden)]
    pub fn wrong_clock(&self, now: Timestamp) -> Option<Failure> {
        Failure::of_clocks(self.time, now)
    }

    pub fn height(&self) -> Height {
        self.tip.as_ref().map_or(Height(0), |tip| tip.header.height)
    }
}
