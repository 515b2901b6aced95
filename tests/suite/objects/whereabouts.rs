//! Segments that are not where a server looks, and segments that its ledger does not know.

use std::fs;

use rand::rngs::OsRng;
use serde_json::json;
use tracedoor_api::{
    Call, Upload,
    segment::{Counts, Prefix},
};
use tracedoor_client::Height;
use tracedoor_config::MemberId;
use tracedoor_crypto::{
    Bytes,
    segment::{Posting, Salt},
};

use super::{HISTORY, alone};
use crate::harness::{Net, block_on, eventually, segment_files};

const WRONG_PLACE: Option<&str> = Some("looking in the wrong place");

impl Net {
    fn rename(&self, from: &str, to: &str) {
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    /// Sends the clinic's second segment to the only server, and never commits it.
    fn interrupted_upload(&self) {
        let network = self.network("clinic");
        let counts = Counts { heads: 0, postings: 1, documents: 1 };
        let call = Upload { sequence: 1, salt: Salt::from(Bytes::random(&mut OsRng)), counts };
        let envelope = block_on(network.envelope(MemberId(0), Height(0), &call)).unwrap();
        let prefix = Prefix { title: 1, content: 1 }.to_bytes();
        let body = [&envelope.frame()[..], &[1; Posting::BYTES], &prefix, b"tc"].concat();
        block_on(network.post(MemberId(0), Upload::ROUTE, body)).unwrap();
    }
}

#[test]
fn a_folder_that_is_not_mounted_loses_nothing_and_a_real_loss_has_a_way_out() {
    const FOLDER: &str = "node0/data/segments";
    let mut net = Net::new(1).populated();
    let first = net.entries("ada", "segment").remove(0);

    // It goes under the running server, which then takes an upload into the empty mount point.
    net.rename(FOLDER, "volume");
    fs::create_dir(net.path(FOLDER)).unwrap();
    net.run("clinic", &format!("void {first}")).fails("looking in the wrong place");
    net.join("owner", "lab");
    net.write("d.txt", "Later.");
    net.run("lab", "upload d.txt --keyword gout").ok();
    net.wait_for_segments(1);
    net.restart(0, |_| {});
    net.complains("node0", WRONG_PLACE);
    net.gives_nothing_up();
    net.run("clinic", "upload docs --manifest docs.csv").fails("looking in the wrong place");

    // Mounted again, the volume hides that upload.
    net.restart(0, |net| {
        net.rename(FOLDER, "mount-point");
        net.rename("volume", FOLDER);
    });
    net.complains("node0", WRONG_PLACE);
    let second = format!("void {}", net.entries("ada", "segment")[1]);
    net.gives_nothing_up();
    assert_eq!(net.download("sepsis --partial")[0].1, HISTORY.as_bytes());
    net.run("lab", &second).fails("`tracedoor node confirm-storage`");

    net.run("node0", "node confirm-storage").fails("already running");
    net.restart(0, |net| drop(net.run("node0", "node confirm-storage").ok()));
    net.complains("node0", Some("and so lost"));
    net.run("lab", &second).ok();
    assert_eq!(net.json("lab", "upload d.txt --keyword gout")["added"], 1);
    assert_eq!(net.found("ada", "--any gout --any sepsis --verify").len(), 3);
}

#[cfg(target_os = "linux")]
#[test]
fn the_segments_folder_can_be_on_a_volume_of_its_own() {
    let mut net = Net::founded(1, false);
    let volume = tempfile::TempDir::new_in("/dev/shm").unwrap();
    fs::create_dir_all(net.path("node0/data")).unwrap();
    std::os::unix::fs::symlink(volume.path(), net.path("node0/data/segments")).unwrap();
    net.up();
    let net = net.populated();
    assert_eq!(net.json("clinic", "erase b.txt")["pending"], json!([]));
    assert_eq!(net.download("sepsis"), [("a.txt".into(), HISTORY.into())]);
}

#[test]
fn a_mistyped_prefix_or_bucket_is_named_though_the_disk_is_whole() {
    let (mut net, store) = alone(|_| {});
    let void = format!("void {}", net.entries("ada", "segment")[0]);
    let objects = store.segments();
    net.restart(0, |net| {
        net.set("node0", "consortium/", "consortum/");
        net.run("node0", "node confirm-storage").fails("nothing was confirmed");
        net.run("node0", "node check").fails("Check [s3]");
    });
    net.complains("node0", WRONG_PLACE);
    net.gives_nothing_up();
    net.run("clinic", &void).fails("looking in the wrong place");

    net.restart(0, |net| net.set("node0", "'records'", "'record'"));
    net.complains("node0", Some("check `bucket`"));
    net.gives_nothing_up();
    net.run("clinic", &void).fails("cannot tell whether it has that segment");

    net.restart(0, |net| {
        net.set("node0", "'record'", "'records'");
        net.set("node0", "consortum/", "consortium/");
    });
    net.complains("node0", None);
    assert_eq!(net.download("sepsis")[0].1, HISTORY.as_bytes());
    net.warns("node0", "delete the objects there");
    assert_eq!(store.segments(), objects);
}

#[test]
fn after_the_ledger_has_gone_back_only_an_upload_that_never_committed_is_deleted() {
    let (mut net, store) = alone(|_| {});
    let homes = ["node0", "clinic", "ada"];
    net.restart(0, |net| homes.iter().for_each(|home| net.copy(home, &format!("then/{home}"))));
    net.complains("node0", None);
    let first = store.segments();
    net.interrupted_upload();
    let leftover = store.segments().into_iter().find(|it| !first.contains(it)).unwrap();
    net.write("d.txt", "Later.");
    net.run("clinic", "upload d.txt --keyword gout").ok();
    let later = store.segments().into_iter().find(|it| !first.contains(it) && *it != leftover);
    net.run("clinic", "erase b.txt").ok();
    eventually("the leftover is deleted", || !store.segments().contains(&leftover));

    // All go back, and of the server's segments only the bucket is left.
    net.restart(0, |net| {
        for home in homes {
            fs::remove_dir_all(net.path(home)).unwrap();
            net.rename(&format!("then/{home}"), home);
        }
        fs::remove_dir_all(net.path("node0/data/segments")).unwrap();
    });
    net.warns("node0", "1 segment that the ledger does not list");
    net.complains("node0", Some("have the owner erase those documents again"));
    assert_eq!(net.run("ada", "status --check").code, Some(1));

    // Another segment takes its place. An erasure of as many documents is still carried out.
    net.write("e.txt", "Instead.");
    net.run("clinic", "upload e.txt --keyword gout").ok();
    let before = store.segments();
    assert_eq!(net.json("clinic", "erase c.txt")["pending"], json!([]));
    assert!(store.segments() != before && store.segments().contains(&later.unwrap()));
    net.run("clinic", "erase b.txt").ok();
    net.complains("node0", None);
    assert_eq!(net.download("sepsis --verify"), [("a.txt".into(), HISTORY.into())]);
    assert_eq!((store.segments().len(), segment_files(&net.path("node0")).len()), (3, 2));
}
