//! True inputs for every decoder, taken from a real network at work.

use std::{
    collections::BTreeMap,
    fs,
    path::Path,
    sync::{Arc, Mutex},
};

use serde_json::{Value, json};
use tracedoor_api::{self as api, Call, Envelope};
use tracedoor_client::{Entry, Failure, Height, Name, SegmentId};
use tracedoor_config::{MemberId, Term};
use tracedoor_crypto::{
    Blob,
    encoding::{decode, encode},
    format::{self, Version},
    project::Reader,
};
use tracedoor_ledger::{Audit, Block, Catalogue, Certificate, Facts};

use super::{
    Sample,
    ledger::{self, Stored},
    targets::{CODECS, File, HOME, Kept},
};
use crate::harness::{Impostor, Net, block_on, files_in, segments_in};

/// A group, a first byte, and a name that tells one decoder's samples apart.
type Key = (&'static str, u8, String);

/// Under each key, the longest input that was seen.
#[derive(Default)]
struct Samples(Mutex<BTreeMap<Key, Vec<u8>>>);

impl Samples {
    fn keep(&self, group: &'static str, which: u8, name: &str, bytes: &[u8]) {
        let mut samples = self.0.lock().unwrap();
        let kept = samples.entry((group, which, name.into())).or_default();
        if kept.len() < bytes.len() {
            *kept = bytes.to_vec();
        }
    }

    fn keep_file(&self, net: &Net, file: File, name: &str) {
        self.keep("files", file as u8, name, &fs::read(net.path(name)).unwrap());
    }

    fn keep_kept(&self, kept: Kept, bytes: &[u8]) {
        self.keep("homes", kept as u8, "", bytes);
    }

    fn keep_stored(&self, stored: Stored, value: &impl serde::Serialize) {
        self.keep("ledger", stored as u8, "", &encode(value));
    }
}

fn without_checksum(file: &[u8]) -> &[u8] {
    file.split_last_chunk::<32>().unwrap().0
}

fn read_json(net: &Net, name: &str) -> Value {
    serde_json::from_slice(&fs::read(net.path(name)).unwrap()).unwrap()
}

/// Releases facts to a project by a feed, and searches them.
fn study(net: &Net, project: &str, samples: &Samples) {
    let condition = |id: u8, patient: u8, code: &str| {
        json!({"resourceType": "Condition", "id": id.to_string(), "code": {"coding": [{"code": code}]},
            "subject": {"reference": format!("Patient/{patient}")}})
    };
    let link = json!({"type": "replaced-by", "other": {"reference": "Patient/1"}});
    let merged = json!({"resourceType": "Patient", "id": "3", "gender": "male", "link": [link]});
    net.write("consent.txt", "1\n2\n");
    net.contribute("clinic", project);
    let upload = "upload night.ndjson --facts --feed ehr --project Sepsis --only-patients consent.txt --withhold F20*";
    for code in ["A40", "A41"] {
        let [one, other] = [condition(1, 1, code), condition(2, 2, "J45")];
        net.write("night.ndjson", format!("{one}\n{other}\n{merged}\n"));
        net.run("clinic", upload).ok();
    }
    net.run("ada", "search --any A41 --any J45 --project Sepsis --keys keys").ok();
    // An erasure writes the journal again, which removes a feed's files.
    let journals = BTreeMap::from_iter(files_in(&net.path("clinic/journal")));
    let of = |name: &str, ending| {
        journals.get(&format!("{name}{ending}")).map(|it| without_checksum(it))
    };
    for name in journals.keys().filter(|name| name.parse::<SegmentId>().is_ok()) {
        let journal = of(name, "").unwrap();
        if let Some(patients) = of(name, ".patients") {
            samples.keep_kept(Kept::Journal, &[journal, &[1], patients].concat());
        }
        if let Some(codes) = of(name, ".codes") {
            samples.keep_kept(Kept::Codes, &[codes, journal].concat());
        }
        for ending in [".feed", ".replaced"] {
            of(name, ending)
                .inspect(|file| samples.keep("homes", Kept::FeedFile as u8, ending, file));
        }
    }
    net.run("clinic", "erase --patient 2 --yes").ok();
    net.run("clinic", "project withdraw Sepsis --yes").ok();

    let parts = files_in(&net.path("clinic/journal/release-log"));
    let mut log = encode(&parts.len());
    parts.iter().for_each(|(_, part)| log.extend(without_checksum(part)));
    samples.keep_kept(Kept::ReleaseLog, &log);
    samples.keep_kept(Kept::Key, &files_in(&net.path("keys"))[0].1);
    let read = |name: &str| fs::read(net.path(name)).unwrap();
    samples.keep_kept(Kept::Checkpoint, &read("ada/checkpoint.json"));
    samples.keep_kept(Kept::ProjectFile, &read(&format!("clinic/projects/{project}.json")));
    let credential = &read_json(net, &format!("ada/reader-{project}.json"))["credential"];
    samples.keep_kept(Kept::ReaderCredential, credential.to_string().as_bytes());

    let application = &read_json(net, &net.application("ada", project))["application"];
    let reader = json!(["ada", {"point": application["y_u"], "tag_key": application["tag_key"]}]);
    let note: Vec<(Name, Reader)> = serde_json::from_value(json!([reader])).unwrap();
    samples.keep_kept(Kept::StewardsNote, &encode(&note));
}

/// Leaves one amendment in effect and another waiting for its newcomer, and keeps what that makes.
fn amend(net: &mut Net, request: &str, samples: &Samples) {
    net.amend(&["node0"], "--refresh --force --projects allowed");
    let project = net.create_project("clinic", "Sepsis");
    net.admit("clinic", &project, &["ada"]);
    for line in ["list", "usage Sepsis", "roll Sepsis --out roll"] {
        net.run("clinic", &format!("project {line}")).ok();
    }
    study(net, &project, samples);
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
    net.run("node0", &format!("trace request --reason Audit --project {project}")).ok();
    // The fewest keywords that go in batches. They come last, so that the exports stay short.
    let others = String::from_iter((1..17).map(|n| format!(" --any c{n}")));
    net.run("ada", &format!("search --any sepsis{others}")).ok();

    let application = &net.application("ada", &project)[..];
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
        samples.keep_file(net, file, name);
    }
    let backup = fs::read(net.path("backup")).unwrap();
    samples.keep("files", File::Backup as u8, "", without_checksum(&backup));
}

/// An entry of each kind, and the state that they leave.
fn replay(mut audit: Audit, blocks: &[(Block, Certificate)], samples: &Samples) {
    let mut catalogue = Catalogue::default();
    for (block, certificate) in blocks {
        audit.push(block, certificate).unwrap();
        for entry in &block.entries {
            catalogue.add(entry.clone(), block.header.height);
            samples.keep("ledger", Stored::Entry as u8, &entry.kind().to_string(), &encode(entry));
        }
    }
    let project = catalogue.projects().next().unwrap();
    samples.keep_stored(Stored::Catalogue, &catalogue);
    samples.keep_stored(Stored::Project, project);
    samples.keep_stored(Stored::Collection, catalogue.collections_in(project.id).next().unwrap());
    samples
        .keep_stored(Stored::Readers, &audit.state().readers(project.id, project.epoch()).unwrap());
    samples.keep_stored(Stored::Docket, audit.chain().docket());
    samples.keep_stored(Stored::Enactment, &audit.state().enactment(Term(1)).unwrap().unwrap());

    // A backup's files are opaque to its decoder, so short ones will do.
    let file = || Blob(b"{}".into());
    let contents = ([(); 4].map(|()| file()), Some(file()), Some(&blocks[0].0.header));
    samples.keep_kept(Kept::BackupContents, &encode(&contents));
}

fn every_kind_of_value() -> Vec<ledger::Value> {
    use ledger::Value::*;
    vec![
        Unit,
        Unsigned(255, 251, 65_536, u64::MAX),
        Signed(-128, -1, i32::MAX, i64::MIN),
        Wide((u128::MAX, i128::MIN, 0.5).into()),
        Named { text: "é".into(), flag: Some(true) },
        Map([(1, vec![2]), (300, vec![])].into()),
    ]
}

pub(super) fn call_of(path: &str) -> u8 {
    2 + 2 * CODECS.iter().position(|(route, ..)| route.path == path).unwrap() as u8
}

/// Also writes what [`super::targets::Context`] reads to `dir`.
pub(super) fn collect(dir: &Path) -> Vec<Sample> {
    let net = Net::new(1);
    let samples = Arc::new(Samples::default());
    // An invitation passes the CA's addresses on, so every client goes through the tap.
    let direct = net.network("node0");
    let tap = Impostor::start(&net, "node0", "node0");
    let seen = samples.clone();
    tap.overhear(move |path, request, reply| {
        let (length, rest) = request.split_first_chunk().unwrap();
        let (envelope, stream) = rest.split_at(u32::from_le_bytes(*length) as usize);
        let call = decode::<Envelope>(envelope).unwrap().body.0;
        if path == api::Submit::ROUTE.path {
            seen.keep("api", 0, "", envelope);
        }
        seen.keep("api", call_of(path), "", &call);
        if path == api::Upload::ROUTE.path {
            let counts = decode::<api::Upload>(&call).unwrap().counts;
            let counts = [counts.heads, counts.postings, counts.documents].map(u32::to_le_bytes);
            seen.keep("segment", 1, "", &[counts.as_flattened(), stream].concat());
        }
        if path == api::KeepJournal::ROUTE.path {
            seen.keep_kept(Kept::SealedJournal, stream);
        }
        if path != api::Contents::ROUTE.path {
            seen.keep("api", call_of(path) + 1, "", reply);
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

    for (file, name) in [
        (File::Genesis, "genesis.json"),
        (File::Invitation, "ada.invitation"),
        (File::Trapdoor, "sepsis.key"),
        (File::Report, "report.json"),
        (File::Export, "export"),
    ] {
        samples.keep_file(&net, file, name);
    }
    samples.keep("segment", 0, "", &segments_in(&net.path("node0"))[0]);
    amend(&mut net, request, &samples);
    let failure = (Version::<format::Api>::FIRST, Failure::Malformed("why".into()));
    samples.keep("api", 1, "", &encode(&failure));
    samples.keep_stored(Stored::Value, &every_kind_of_value());
    let blocks = block_on(direct.call(MemberId(0), Height(0), &api::Blocks(Height(1)))).unwrap();
    replay(Audit::new(direct.genesis().clone()).unwrap(), &blocks, &samples);
    let journal = fs::read(net.path("node0/signed/journal")).unwrap();
    // One message holds only so many blocks.
    let messages = tracedoor_consensus::testing::samples(&blocks[..16], &journal);
    (0..).zip(messages).for_each(|(which, bytes)| samples.keep("consensus", which, "", &bytes));

    fs::create_dir_all(dir).unwrap();
    for name in HOME {
        fs::copy(net.path("node0").join(name), dir.join(name)).unwrap();
    }
    let mut entries = blocks.iter().flat_map(|(block, _)| &block.entries);
    let manifest = entries.find_map(|entry| match entry {
        Entry::Segment(segment) => Some(&segment.manifest.body),
        _ => None,
    });
    fs::write(dir.join("manifest"), encode(manifest.unwrap())).unwrap();
    let all = samples.0.lock().unwrap();
    all.iter().map(|((group, which, _), bytes)| Sample::new(group, *which, bytes)).collect()
}
