//! True inputs for every decoder, taken from a real network at work.

use std::{
    collections::BTreeMap,
    fs,
    path::Path,
    sync::{Arc, Mutex},
};

use tracedoor_api::{self as api, Call, Envelope};
use tracedoor_client::{Entry, Failure, Height};
use tracedoor_config::{MemberId, Term};
use tracedoor_crypto::{
    encoding::{decode, encode},
    format::{self, Version},
};
use tracedoor_ledger::{Audit, Block, Catalogue, Certificate, Facts, Format};

use super::targets::{CODECS, FILES, File, HOME};
use crate::harness::{Impostor, Net, block_on, files_in};

/// By group and first byte, the longest input that was seen.
pub(super) type Samples = BTreeMap<(&'static str, u8), Vec<u8>>;

fn keep(samples: &Mutex<Samples>, group: &'static str, which: u8, bytes: &[u8]) {
    let mut samples = samples.lock().unwrap();
    let kept = samples.entry((group, which)).or_default();
    if kept.len() <= bytes.len() {
        *kept = [&[which], bytes].concat();
    }
}

/// As one more sample for its decoder.
fn keep_file(samples: &Mutex<Samples>, file: File, bytes: &[u8]) {
    let first = FILES.iter().position(|other| *other == file).unwrap() as u8;
    let is_free = |which: &u8| !samples.lock().unwrap().contains_key(&("files", *which));
    keep(samples, "files", (first..).step_by(FILES.len()).find(is_free).unwrap(), bytes);
}

/// Leaves one amendment in effect and another waiting for its newcomer, and keeps what that makes.
fn amend(net: &mut Net, request: &str, samples: &Mutex<Samples>) {
    net.amend(&["node0"], "--refresh --force --projects allowed");
    let project = net.create_project("clinic", "Sepsis");
    net.admit("clinic", &project, &["ada"]);
    for line in ["list", "usage Sepsis", "roll Sepsis --out roll"] {
        net.run("clinic", &format!("project {line}")).ok();
    }
    net.apply("new", "new");
    net.agree(&["node0"], "--add new.json --force");
    net.write("pass", "eight herons on a roof");
    for line in [
        "amend list --all",
        "members card --out later.card",
        "ca invite --user eve --out later.invitation",
        &format!("trace open {request} --out later.report"),
        "ledger export later.export",
        "node backup backup --passphrase-file pass",
    ] {
        net.run("node0", line).ok();
    }
    net.run("ada", "status").ok();

    let application = &net.application("ada", &project)[..];
    let read = |name| fs::read(net.path(name)).unwrap();
    for (file, name) in [
        (File::Invitation, "later.invitation"),
        (File::Report, "later.report"),
        (File::Export, "later.export"),
        (File::Card, "later.card"),
        (File::Application, "new.json"),
        (File::Terms, "node0/terms.json"),
        (File::Keys, "node0/keys.json"),
        (File::Keys, "new/keys.json"),
        (File::ReaderApplication, application),
        (File::Roll, "roll"),
    ] {
        keep_file(samples, file, &read(name));
    }
    keep_file(samples, File::Backup, read("backup").split_last_chunk::<32>().unwrap().0);
}

/// The entries of amendments and projects, and the state that they leave.
fn replay(mut audit: Audit, blocks: &[(Block, Certificate)], samples: &Mutex<Samples>) {
    let mut latest = BTreeMap::new();
    let mut catalogue = Catalogue::default();
    for (block, certificate) in blocks {
        audit.push(block, certificate).unwrap();
        block.entries.iter().for_each(|it| _ = catalogue.add(it.clone(), block.header.height));
        let amending = block.entries.iter().filter(|entry| entry.kind().format() > Format::FIRST);
        latest.extend(amending.map(|entry| (entry.kind(), encode(entry))));
    }
    latest.values().for_each(|entry| keep_file(samples, File::Entry, entry));
    keep_file(samples, File::Catalogue, &encode(&catalogue));
    keep_file(samples, File::Docket, &encode(audit.chain().docket()));
    let enactment = audit.state().enactment(Term(1)).unwrap().unwrap();
    keep_file(samples, File::Enactment, &encode(&enactment));
}

fn call_of(path: &str) -> u8 {
    2 + 2 * CODECS.iter().position(|(route, ..)| route.path == path).unwrap() as u8
}

/// Also writes what [`super::targets::Context`] reads to `dir`.
pub(super) fn collect(dir: &Path) -> Samples {
    let net = Net::new(1);
    let samples = Arc::new(Mutex::new(Samples::new()));
    // An invitation passes the CA's addresses on, so every client goes through the tap.
    let direct = net.network("node0");
    let tap = Impostor::start(&net, "node0", "node0");
    let seen = samples.clone();
    tap.overhear(move |path, request, reply| {
        let (length, rest) = request.split_first_chunk().unwrap();
        let (envelope, stream) = rest.split_at(u32::from_le_bytes(*length) as usize);
        let call = decode::<Envelope>(envelope).unwrap().body.0;
        keep(&seen, "api", 0, envelope);
        keep(&seen, "api", call_of(path), &call);
        if path == api::Upload::ROUTE.path {
            let counts = decode::<api::Upload>(&call).unwrap().counts;
            let counts = [counts.heads, counts.postings, counts.documents].map(u32::to_le_bytes);
            keep(&seen, "segment", 1, &[counts.as_flattened(), stream].concat());
        }
        if path != api::Contents::ROUTE.path {
            keep(&seen, "api", call_of(path) + 1, reply);
        }
    });
    let mut net = net.populated();
    net.join("user", "bob");
    net.run("node0", "ca revoke bob").ok();
    let record = net.json("ada", "trapdoor sepsis --out sepsis.key")["record"].take();
    net.run("ada", "search --trapdoor sepsis.key --verify --out found").ok();
    let asked =
        net.json("node0", &format!("trace request --reason Audit {}", record.as_str().unwrap()));
    let request = asked["request"].as_str().unwrap();
    net.run("node0", &format!("trace open {request} --out report.json")).ok();
    for line in ["status", "ca list", "ledger list", "ledger export export"] {
        net.run("node0", line).ok();
    }

    let files = ["genesis.json", "ada.invitation", "sepsis.key", "report.json", "export"];
    for (file, name) in FILES.into_iter().zip(files) {
        keep_file(&samples, file, &fs::read(net.path(name)).unwrap());
    }
    amend(&mut net, request, &samples);
    keep(&samples, "segment", 0, &files_in(&net.path("node0/data/segments"))[0].1);
    keep(
        &samples,
        "api",
        1,
        &encode(&(Version::<format::Api>::FIRST, Failure::Malformed("why".into()))),
    );
    let blocks = block_on(direct.call(MemberId(0), Height(0), &api::Blocks(Height(1)))).unwrap();
    replay(Audit::new(direct.genesis().clone()).unwrap(), &blocks, &samples);
    let journal = fs::read(net.path("node0/signed/journal")).unwrap();
    let messages = tracedoor_consensus::testing::samples(&blocks, &journal);
    (0..).zip(messages).for_each(|(which, bytes)| keep(&samples, "consensus", which, &bytes));

    fs::create_dir_all(dir).unwrap();
    for name in HOME {
        fs::copy(net.path("node0").join(name), dir.join(name)).unwrap();
    }
    for entry in blocks.iter().flat_map(|(block, _)| &block.entries) {
        if let Entry::Segment(segment) = entry {
            fs::write(dir.join("manifest"), encode(&segment.manifest.body)).unwrap();
        }
    }
    samples.lock().unwrap().clone()
}
