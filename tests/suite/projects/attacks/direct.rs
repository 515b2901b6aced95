//! A user's calls to a network of one node, made without any of the client's checks or retries.

use std::fs;

use rand::rngs::OsRng;
use serde_json::Value;
use tracedoor_api::{
    self as api, Call, Caller, CataloguePage, Contents, HintedSearch, Keys, Readers, Search,
    SearchBatch, Submit, Titles,
};
use tracedoor_client::{Entry, Failure, Fault, Height, Home, Network};
use tracedoor_config::MemberId;
use tracedoor_crypto::{
    Omega, ShareIndex,
    peks::OwnerId,
    project::{ProjectId, ReaderCredential, ReaderShowing},
    record::RecordId,
    reg::Credential,
    segment::Slot,
    showing::Showing,
    signature::Message,
    trapdoor::{Query, Trapdoor},
};
use tracedoor_ledger::{Catalogue, entry::SegmentId};

use crate::harness::{Net, block_on};

pub(super) const NODE: MemberId = MemberId(0);

/// One call, with the proof that `caller` makes. It gives the body of the reply.
pub(super) fn post<C: Call>(
    network: &Network,
    call: &C,
    caller: impl FnOnce(&Message) -> Caller,
) -> Result<Vec<u8>, Failure> {
    let mut envelope = block_on(network.envelope(NODE, Height(0), call)).unwrap();
    if let Some((stamp, _)) = envelope.proof {
        let message = envelope.message(network.genesis().chain(), NODE, C::ROUTE, &stamp);
        envelope.proof = Some((stamp, caller(&message)));
    }
    match block_on(network.post(NODE, C::ROUTE, envelope.frame())) {
        Ok(reply) => Ok(block_on(reply.bytes()).unwrap().to_vec()),
        Err(Fault::Declined(failure)) => Err(failure),
        Err(other) => panic!("{other}"),
    }
}

pub(super) fn catalogue(net: &Net) -> Catalogue {
    let mut catalogue = Catalogue::default();
    for (entry, height) in net.call("node0", 0, &CataloguePage(0..u64::MAX)).unwrap() {
        catalogue.add(entry, height);
    }
    catalogue
}

/// The first document of each owner or collection.
pub(super) fn places(catalogue: &Catalogue, owners: &[OwnerId]) -> Vec<(SegmentId, Slot)> {
    let first = |owner: &OwnerId| catalogue.segments()[catalogue.positions_of(*owner)[0]].id;
    owners.iter().map(|owner| (first(owner), Slot(0))).collect()
}

/// A user that asks for "sepsis".
pub(super) struct Direct<'a> {
    net: &'a Net,
    home: Home,
    network: Network,
    catalogue: Catalogue,
    credential: Credential,
    /// What it shows beside the CA's credential.
    pub(super) reader: Option<ReaderCredential>,
}

impl<'a> Direct<'a> {
    pub(super) fn user(net: &'a Net, name: &str) -> Self {
        // This call renews the stored credential, if the CA has begun an epoch.
        net.call(name, 0, &CataloguePage(0..0)).unwrap();
        let stored = fs::read(net.path(name).join("credential.json")).unwrap();
        let stored: Value = serde_json::from_slice(&stored).unwrap();
        Self {
            net,
            home: net.home(name),
            network: net.network(name),
            catalogue: catalogue(net),
            credential: serde_json::from_str(&stored["credential"].to_string()).unwrap(),
            reader: None,
        }
    }

    /// With its credential for the project's latest epoch, from the ledger.
    pub(super) fn reader(net: &'a Net, name: &str, project: ProjectId) -> Self {
        let user = Self::user(net, name);
        let chain = user.home.genesis().chain();
        let key = &user.home.user().unwrap().key;
        let state = user.catalogue.project(project).unwrap();
        let page = user.call(&Readers { project, epoch: state.epoch(), from: 0 }).unwrap();
        assert_eq!(page.receipts.len(), page.total as usize);
        let mut rows = page.receipts.into_iter().flat_map(|receipt| match receipt.entry {
            Entry::Readers(new) => new.body.rows,
            other => panic!("{:?} is not a `readers` entry", other.kind()),
        });
        let tag = key.reader_tag(chain, project, state.key());
        let issued = rows.find(|row| row.tag == tag).unwrap().credential;
        let entry = &state.entry;
        let reader = key.accept_as_reader(chain, project, entry.steward, &entry.epoch, &issued);
        Self { reader: Some(reader.unwrap()), ..user }
    }

    fn post<C: Call>(&self, call: &C) -> Result<Vec<u8>, Failure> {
        let chain = self.home.genesis().chain();
        let credential = &self.credential;
        post(&self.network, call, |message| {
            let request = &message.digest();
            match &self.reader {
                None => Caller::User(Showing::new(chain, credential, request, &mut OsRng).into()),
                Some(reader) => Caller::Reader(
                    ReaderShowing::new(chain, credential, reader, request, &mut OsRng).into(),
                ),
            }
        })
    }

    pub(super) fn call<C: Call>(&self, call: &C) -> Result<C::Reply, Failure> {
        self.post(call).map(|body| api::decode_reply::<C>(&body).unwrap())
    }

    fn omega(&self) -> Omega {
        self.home.user().unwrap().vocabulary.omega(&"sepsis".parse().unwrap())
    }

    /// Puts a record on the ledger.
    pub(super) fn record(&self) -> Result<Query, Failure> {
        let system = self.home.genesis().system();
        let reader = self.reader.as_ref();
        let query = Query::under(system, &self.credential, reader, self.omega(), None, &mut OsRng);
        match self.net.call("node0", 0, &Submit(query.record().clone().into())) {
            Ok(_) => Ok(query),
            Err(Fault::Declined(failure)) => Err(failure),
            Err(other) => panic!("{other}"),
        }
    }

    /// A new record, and its trapdoor.
    pub(super) fn key(&self) -> (RecordId, Trapdoor) {
        let query = self.record().unwrap();
        let record = query.record().id();
        let share =
            query.unblind(ShareIndex::all().next().unwrap(), self.call(&Keys(record)).unwrap());
        (
            record,
            query.combine(self.home.genesis().system(), &[share], &mut OsRng).unwrap().trapdoor,
        )
    }

    fn search(&self, trapdoor: &Trapdoor, owners: &[OwnerId]) -> Search {
        let vocabulary = &self.home.user().unwrap().vocabulary;
        let bucket = |&owner: &OwnerId| {
            let bits = self.catalogue.bucket_bits(owner).unwrap();
            (owner, vocabulary.bucket(owner, bits, &self.omega()))
        };
        let mut buckets = Vec::from_iter(owners.iter().map(bucket));
        buckets.sort();
        let segments = 0..self.catalogue.segments().len() as u32;
        Search { trapdoor: trapdoor.clone(), buckets, segments, paths: false }
    }

    /// How many postings a trapdoor finds in one owner's bucket.
    pub(super) fn matches(&self, trapdoor: &Trapdoor, owner: OwnerId) -> usize {
        let found = self.call(&self.search(trapdoor, &[owner])).unwrap();
        assert_eq!(found.heads.is_empty(), found.hits.is_empty());
        found.hits.iter().map(|hits| hits.postings.len()).sum()
    }

    /// Why the three routes of searches, `titles` and `contents` refuse a call that names these owners.
    pub(super) fn failures(&self, trapdoor: &Trapdoor, owners: &[OwnerId]) -> [Option<Failure>; 5] {
        let search = self.search(trapdoor, owners);
        let hinted = HintedSearch { search, spots: vec![None; owners.len()] };
        let places = places(&self.catalogue, owners);
        [
            self.post(&hinted.search).err(),
            self.post(&hinted).err(),
            self.post(&SearchBatch(vec![hinted])).err(),
            self.post(&Titles(places.clone())).err(),
            self.post(&Contents(places)).err(),
        ]
    }
}
