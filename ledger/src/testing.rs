//! A founded consortium in one process, which makes valid entries for tests.

#![allow(clippy::unwrap_used, missing_docs)]

use std::sync::Arc;

use rand::rngs::OsRng;
use tempfile::TempDir;
use tracedoor_config::{
    Genesis, Home, InvitationId, MemberId, MemberKeys, Role,
    ceremony::{self, Plan},
};
use tracedoor_crypto::{
    Blob, Bytes, Keyword, Omega,
    peks::{BucketBits, OwnerId},
    record::Record,
    reg::{CaKey, Epoch, UserKey},
    registry::{Point, Table},
    segment::Salt,
    signature::SigningKey,
    trapdoor::Query,
};

use crate::{
    Certificate, Entry, Header, Step, Vote,
    entry::{Body, Custody, Keywords, Manifest, NewEpoch, NewOwner, NewUser, Page, Part, Segment},
};

pub struct World {
    pub genesis: Arc<Genesis>,
    pub homes: Vec<Home>,
    _dir: TempDir,
}

impl World {
    /// The testnet's layout. Its addresses are placeholders: nothing listens there.
    pub fn new(size: u16) -> Self {
        let sockets = |i| [1, 2, 3].map(|j| ([127, 0, 0, 1], 3 * i + j).into());
        let plan = Plan::local(&(0..size).map(sockets).collect::<Vec<_>>(), &mut OsRng).unwrap();
        let dir = TempDir::new().unwrap();
        let homes = ceremony::rehearse(&plan, dir.path(), &mut OsRng).unwrap();
        Self { genesis: homes[0].genesis().clone(), homes, _dir: dir }
    }

    pub fn keys(&self, member: u16) -> &MemberKeys {
        self.homes[usize::from(member)].member().unwrap()
    }

    pub fn ca(&self) -> &CaKey {
        self.keys(0).roles.ca.as_ref().unwrap()
    }

    pub fn signed<B: Body>(&self, member: u16, body: B) -> Entry
    where
        Entry: From<crate::entry::Signed<B>>,
    {
        body.sign(self.genesis.chain(), &self.keys(member).key).into()
    }

    pub fn omega(&self, keyword: &str) -> Omega {
        self.ca().vocabulary_key().omega(&Keyword::new(keyword).unwrap())
    }

    pub fn record_by(&self, user: &UserKey, epoch: Epoch, keyword: &str) -> Record {
        let issued = self.ca().issue(epoch, &user.point()).unwrap();
        let credential = user.accept(&issued, &self.ca().epoch_key(epoch)).unwrap();
        Query::new(self.genesis.system(), &credential, self.omega(keyword), &mut OsRng)
            .record()
            .clone()
    }

    /// A new valid record of the first epoch.
    pub fn record(&self) -> Entry {
        self.record_by(&UserKey::random(&mut OsRng), Epoch::FIRST, "sepsis").into()
    }

    pub fn user(&self, user: &UserKey, name: &str) -> NewUser {
        let registry = Table::of_users(self.genesis.chain()).entry(&user.point(), name, &mut OsRng);
        NewUser {
            registry,
            invitation: InvitationId(Bytes::random(&mut OsRng)),
            note: Blob::default(),
        }
    }

    /// A valid entry that is cheap to make and to check, and new for each keyword.
    pub fn keyword(&self, keyword: &str) -> Entry {
        let table = Table::of_keywords(&self.ca().registry_key());
        let point = Point::of_keyword(&self.omega(keyword));
        self.signed(0, Keywords(vec![table.entry(&point, keyword, &mut OsRng)]))
    }

    pub fn epoch(&self, epoch: Epoch, users: u64) -> NewEpoch {
        let pages = vec![Bytes::ZERO; users.div_ceil(Page::SIZE) as usize];
        NewEpoch { key: self.ca().epoch_key(epoch), users, pages, note: Blob::default() }
    }

    pub fn owner(&self, key: &SigningKey) -> NewOwner {
        NewOwner {
            owner: OwnerId(key.verifying_key().0),
            name: "Clinic".parse().unwrap(),
            bucket_bits: BucketBits::default(),
            invitation: InvitationId(Bytes::random(&mut OsRng)),
        }
    }

    /// The entry for a segment of ten documents.
    pub fn segment(&self, key: &SigningKey, sequence: u64) -> Segment {
        let part = Part { count: 10, root: Bytes::ZERO };
        let owner = OwnerId(key.verifying_key().0);
        let salt = Salt::from(Bytes::random(&mut OsRng));
        let manifest =
            Manifest { owner, sequence, salt, heads: part, postings: part, documents: part };
        self.in_custody(key, manifest)
    }

    /// The entry for a manifest that `key` signs, and a storage server holds.
    pub fn in_custody(&self, key: &SigningKey, manifest: Manifest) -> Segment {
        let chain = self.genesis.chain();
        let server = self.genesis.with_role(Role::Cs)[0];
        let custody = Custody::new(chain, manifest.segment(), server, &self.keys(server.0).key);
        Segment { manifest: manifest.sign(chain, key), custody }
    }

    /// Every member's precommit.
    pub fn certify(&self, header: &Header) -> Certificate {
        let vote = Vote {
            step: Step::Precommit,
            height: header.height,
            round: 0,
            block: Some(header.hash()),
        };
        let sign =
            |id: MemberId| (id, self.keys(id.0).key.sign(&vote.message(self.genesis.chain())));
        Certificate {
            round: 0,
            signatures: self.genesis.roster().members().map(|(id, _)| sign(id)).collect(),
        }
    }
}
