//! True inputs for every decoder, taken from a real network at work.

use std::{
    collections::BTreeMap,
    fs,
    path::Path,
    sync::{Arc, Mutex},
};

use tracedoor_client::{
    Entry, Failure, Height,
    api::{self, Call, Envelope},
};
use tracedoor_config::MemberId;
use tracedoor_crypto::{
    encoding::{decode, encode},
    format::{self, Version},
};

use super::targets::CODECS;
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

fn call_of(path: &str) -> u8 {
    2 + 2 * CODECS.iter().position(|(route, ..)| route.path == path).unwrap() as u8
}

/// Also writes what [`super::targets::Context`] reads to `dir`.
pub(super) fn collect(dir: &Path) -> Samples {
    let (net, samples) = (Net::new(1), Arc::new(Mutex::new(Samples::new())));
    // An invitation passes the CA's addresses on, so every client goes through the tap.
    let direct = net.network("node0");
    let (tap, seen) = (Impostor::start(&net, "node0", "node0"), samples.clone());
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
    let net = net.populated();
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
    for (which, name) in (0..).zip(files) {
        keep(&samples, "files", which, &fs::read(net.path(name)).unwrap());
    }
    keep(&samples, "segment", 0, &files_in(&net.path("node0/data/segments"))[0].1);
    keep(
        &samples,
        "api",
        1,
        &encode(&(Version::<format::Api>::FIRST, Failure::Malformed("why".into()))),
    );
    let blocks = block_on(direct.call(MemberId(0), Height(0), &api::Blocks(Height(1)))).unwrap();
    let journal = fs::read(net.path("node0/signed/journal")).unwrap();
    let messages = tracedoor_consensus::testing::samples(&blocks, &journal);
    (0..).zip(messages).for_each(|(which, bytes)| keep(&samples, "consensus", which, &bytes));

    fs::create_dir_all(dir).unwrap();
    fs::copy(net.path("genesis.json"), dir.join("genesis.json")).unwrap();
    for entry in blocks.iter().flat_map(|(block, _)| &block.entries) {
        if let Entry::Segment(segment) = entry {
            fs::write(dir.join("manifest"), encode(&segment.manifest.body)).unwrap();
        }
    }
    samples.lock().unwrap().clone()
}
