//! What storage servers do with the journals that owners send them.

use std::fs;

use rand::rngs::OsRng;
use tracedoor_api::{Call, Contents, FetchJournal, Journals, KeepJournal, Submit, read_journal};
use tracedoor_client::{Entry, Failure, Fault, Height};
use tracedoor_config::MemberId;
use tracedoor_crypto::{
    encoding::encode,
    segment::{Edition, SealedJournal, Slot},
};
use tracedoor_ledger::entry::{Body, Manifest, SegmentId, Void};

use crate::harness::{Mood, Net, ObjectStore, block_on, eventually};

/// Later than any edition that the owner's own program has sent.
const DETAIL: u16 = 1000;

impl Net {
    pub(crate) fn manifest(&self, segment: &str) -> Manifest {
        let asked = tracedoor_api::Receipts(vec![segment.parse().unwrap()]);
        match self.call("node0", 0, &asked).unwrap().remove(0).unwrap().entry {
            Entry::Segment(segment) => segment.manifest.body,
            _ => panic!("{segment} is no segment"),
        }
    }

    /// A journal that `signer` has sealed, in which these documents are erased.
    pub(crate) fn seal(&self, signer: &str, manifest: &Manifest, erased: &[u32]) -> SealedJournal {
        let home = self.home(signer);
        let keys = home.owner().unwrap();
        let edition =
            Edition { erased: erased.iter().copied().map(Slot).collect(), detail: DETAIL };
        let chain = home.genesis().chain();
        let segment = manifest.segment().0;
        SealedJournal::new(chain, &keys.seed, &keys.key, segment, edition, vec![7], &mut OsRng)
    }

    pub(crate) fn send_journal(
        &self,
        sender: &str,
        node: u16,
        manifest: &Manifest,
        journal: &SealedJournal,
    ) -> Result<(), Fault> {
        let network = self.network(sender);
        block_on(async {
            let floor = network.status().await.height;
            let call = KeepJournal(manifest.clone());
            let envelope = network.envelope(MemberId(node), floor, &call).await?;
            let body = [envelope.frame(), encode(journal)].concat();
            network.post(MemberId(node), KeepJournal::ROUTE, body).await.map(drop)
        })
    }

    /// Voids one of the clinic's segments, with none of the command's checks.
    pub(crate) fn void(&self, segment: SegmentId) {
        let home = self.home("clinic");
        let keys = home.owner().unwrap();
        let void = Void { owner: keys.id(), segment }.sign(home.genesis().chain(), &keys.key);
        self.call("clinic", 0, &Submit(void.into())).unwrap();
    }

    /// The documents that are erased in the journal that a server gives out.
    fn erased_in_journal(&self, asker: &str, node: u16, id: SegmentId) -> Result<Vec<u32>, Fault> {
        let network = self.network(asker);
        let reply = block_on(network.stream(MemberId(node), Height(0), &FetchJournal(id)))?;
        Ok(read_journal(reply).unwrap().edition.erased.iter().map(|slot| slot.0).collect())
    }
}

#[test]
fn servers_keep_the_latest_edition_of_a_journal_and_get_it_back_after_any_loss() {
    let mut net = Net::founded(4, false);
    let store = ObjectStore::start(&net);
    store.serve(&net, "node3");
    net.up();
    let mut net = net.populated();
    net.join("owner", "rival");
    let manifest = net.manifest(&net.entries("ada", "segment")[0]);
    let segment = manifest.segment();
    let send = |net: &Net, node, erased: &[u32]| {
        net.send_journal("clinic", node, &manifest, &net.seal("clinic", &manifest, erased))
    };
    let has = |net: &Net, node, erased: &[u32]| {
        eventually(&format!("node{node} has the edition"), || {
            net.erased_in_journal("clinic", node, segment).is_ok_and(|it| it == erased)
        });
    };

    // Only its owner sends it, signs it and reads it, and only for a segment that the server has.
    let forbidden = Some(Fault::from(Failure::Forbidden));
    let is_malformed = |it| matches!(it, Err(Fault::Declined(Failure::Malformed(_))));
    let sound = net.seal("clinic", &manifest, &[]);
    assert_eq!(net.send_journal("rival", 2, &manifest, &sound).err(), forbidden);
    let forged = net.seal("rival", &manifest, &[]);
    assert!(is_malformed(net.send_journal("clinic", 2, &manifest, &forged)));
    assert!(is_malformed(send(&net, 2, &[3])));
    let unknown = Manifest { sequence: 1, ..manifest.clone() };
    let stray = net.send_journal("clinic", 2, &unknown, &net.seal("clinic", &unknown, &[]));
    assert_eq!(stray, Err(Failure::NotFound.into()));
    send(&net, 2, &[0]).unwrap();
    assert_eq!(net.erased_in_journal("rival", 2, segment).err(), forbidden);
    assert_eq!(net.call("rival", 2, &Journals(vec![segment])).err(), forbidden);
    let read = |owner| {
        let call = Contents(vec![(segment, Slot(0))]);
        block_on(net.network(owner).stream(MemberId(2), Height(0), &call)).err()
    };
    assert_eq!([read("clinic"), read("rival")], [None, forbidden]);

    // An earlier edition changes nothing, and the other server copies the later.
    send(&net, 2, &[]).unwrap();
    assert!(matches!(send(&net, 2, &[1]), Err(Fault::Declined(Failure::Refused(_)))));
    let summaries = net.call("clinic", 2, &Journals(vec![segment, unknown.segment()])).unwrap();
    assert_eq!(Vec::from_iter(summaries.iter().map(|it| it.map(|it| it.erased))), [Some(1), None]);
    has(&net, 3, &[0]);

    // It outlives its segment, and an edition that is replaced leaves the store.
    net.void(segment);
    send(&net, 3, &[0, 1]).unwrap();
    let stored = store.journals();
    assert!(matches!(&stored[..], [one] if one.ends_with("/journal-2-1000")), "{stored:?}");
    has(&net, 2, &[0, 1]);

    // One server has only its store left, which is down at first. The other's file has rotted.
    [2, 3].into_iter().for_each(|node| net.nodes.kill(node));
    fs::remove_dir_all(net.path("node3/data/segments")).unwrap();
    let file = net.path(format!("node2/data/segments/{segment}.journal"));
    let mut rotten = fs::read(&file).unwrap();
    rotten[100] ^= 1;
    fs::write(&file, rotten).unwrap();
    assert!(net.run("node2", "node check").fails("found damage").stdout.contains(".journal"));
    store.be(Mood::Down);
    net.up();
    assert_eq!(net.call("clinic", 2, &Journals(vec![segment])), Ok(vec![None]));
    assert_eq!(net.call("clinic", 3, &Journals(vec![segment])), Err(Failure::Storage.into()));
    store.be(Mood::Up);
    has(&net, 3, &[0, 1]);
    has(&net, 2, &[0, 1]);

    // A newcomer has it by the time that the others leave.
    let roles = "--roles node1=tgc,tracer,cs --roles node2=tgc,tracer --roles node3=tgc";
    net.amend(&["node0", "node1", "node2"], roles);
    assert_eq!(net.erased_in_journal("clinic", 1, segment), Ok(vec![0, 1]));
}
