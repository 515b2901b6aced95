//! An owner's collections, from the first contribution to the withdrawal.

use std::{collections::BTreeSet, fs, time::Duration};

use serde_json::{Value, json};
use tracedoor::testnet::Leash;
use tracedoor_api::{MayUpload, Register};
use tracedoor_client::{Failure, NextStep, Owner, Progress, Refusal};

use crate::harness::{Net, ObjectStore, block_on, column, eventually, files_in};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
const COLUMNS: &str = "--columns code --patient-column patient";

/// `node2` keeps its documents in an object store, and `node3` on its disk.
struct Story {
    net: Net,
    store: ObjectStore,
    asthma: String,
    sepsis: String,
}

#[test]
fn an_owner_keeps_the_pool_and_each_collection_apart_until_it_withdraws() {
    let mut net = Net::founded(4, false);
    let store = ObjectStore::start(&net);
    store.serve(&net, "node2");
    net.up();
    net.allow_projects("allowed");
    net.join("owner", "clinic");
    net.join("user", "ada");
    let [asthma, sepsis] = ["asthma", "sepsis"].map(|name| net.create_project("clinic", name));
    net.admit("clinic", &asthma, &["ada"]);
    net.write("pool.csv", "patient,code\n1,J45\n2,E11\n");
    net.write("asthma.csv", "patient,code\n1,J45\n2,J45\n3,J45\n");
    net.write("sepsis.csv", "patient,code\n1,A41\n3,J45\n");
    net.write("late.csv", "patient,code\n9,Z99\n");

    let mut story = Story { net, store, asthma, sepsis };
    story.uploads_go_only_where_they_are_sent();
    story.a_collections_key_lists_no_keyword();
    story.a_home_of_only_keys_finds_its_collections();
    story.a_patient_is_erased_everywhere_and_nothing_else_is();
    story.a_lost_segment_is_fetched_voided_and_recovered_within_its_collection();
    story.a_withdrawal_leaves_nothing_and_a_new_contribution_starts_empty();
    story.a_closed_pool_takes_no_document_and_can_still_be_mended();
    story.everything_is_erased_and_an_ended_project_takes_nothing();
}

/// It has a network of its own, since an object store refuses a server whose clock is moved.
#[test]
fn a_contribution_ends_on_an_idle_ledger_and_only_its_owner_extends_it() {
    let net = Net::with_movable_clock(1);
    net.allow_projects("required");
    net.join("owner", "clinic");
    let project = net.create_project("clinic", "asthma");
    let begun = net.json("clinic", "project contribute asthma --until 2d");
    net.run("clinic", "project extend asthma --ends 60d").ok();
    assert_eq!(net.json("clinic", "project contribute asthma")["until"], begun["until"]);
    make_home_of_collection(&net, &project);
    let may_upload = || net.call("collection", 0, &MayUpload { sequence: 0 });
    assert_eq!(may_upload(), Ok(()));

    net.clock.advance(3 * DAY);
    net.write("late.csv", "patient,code\n9,Z99\n");
    let upload = format!("upload late.csv {COLUMNS} --project asthma");
    net.run("clinic", &upload).fails("--until");
    assert!(net.entries("node0", "keywords").is_empty());
    assert_eq!(may_upload(), Err(Failure::Refused(Refusal::CollectionEnded).into()));
    net.run("clinic", "project contribute asthma").fails("--until");
    net.run("clinic", "project contribute asthma --until 2020-01-01").fails("has passed");

    assert_eq!(net.json("clinic", "project contribute asthma --until 9d")["generation"], 0);
    assert_eq!(net.json("clinic", &upload)["added"], 1);
}

/// The home `collection` signs every call with the key of the first collection of `clinic`.
fn make_home_of_collection(net: &Net, project: &str) {
    let home = net.home("clinic");
    let keys = home.owner().unwrap();
    let (key, _) = keys.seed.collection(home.genesis().chain(), project.parse().unwrap(), 0);
    let [enrolled, collection] = [&keys.key, &key].map(|it| serde_json::to_string(it).unwrap());
    net.copy("clinic", "collection");
    let text = fs::read_to_string(net.path("clinic/keys.json")).unwrap();
    net.write("collection/keys.json", text.replace(&enrolled, &collection));
}

impl Story {
    #[track_caller]
    fn upload(&self, file: &str, flags: &str) -> Value {
        self.net.json("clinic", &format!("upload {file} {COLUMNS} {flags}"))
    }

    /// The upload must fail before any keyword is listed or any segment is sent.
    #[track_caller]
    fn refuses(&self, flags: &str, cause: &str) {
        let made = || ["keywords", "segment"].map(|kind| self.net.entries("node0", kind));
        let before = made();
        self.net.run("clinic", &format!("upload late.csv {COLUMNS} {flags}")).fails(cause);
        assert_eq!(made(), before);
        eventually("nothing is staged", || {
            files_in(&self.net.path("node3/data/staged")).is_empty()
        });
    }

    /// How many of the documents in a command's result are in the pool, and in each project.
    #[track_caller]
    fn counts(&self, home: &str, command: &str) -> [usize; 3] {
        let result = self.net.json(home, command);
        let documents = result["documents"].as_array().unwrap();
        [json!(null), json!(self.asthma), json!(self.sepsis)]
            .map(|project| documents.iter().filter(|it| it["project"] == project).count())
    }

    fn segments(&self, flags: &str) -> Vec<String> {
        let documents = &self.net.json("clinic", &format!("documents {flags}"))["documents"];
        let mut segments = column(documents, "segment");
        segments.dedup();
        segments
    }

    fn found_in_asthma(&self) -> usize {
        self.net.found("ada", &format!("J45 --project {}", self.asthma)).len()
    }

    fn uploads_go_only_where_they_are_sent(&self) {
        let Self { net, asthma, sepsis, .. } = self;
        let first = net.run("clinic", &format!("--json upload pool.csv {COLUMNS}"));
        assert!(first.stderr.contains("every user can read"), "{first:?}");
        assert_eq!(first.json()["project"], json!(null));
        self.refuses(&format!("--project {asthma}"), "does not contribute");
        net.contribute("clinic", asthma);
        net.contribute("clinic", sepsis);
        self.refuses("", "--pool");
        self.refuses("--replace --dry-run", "--pool");

        // The workbench, and a program that knows nothing of projects, make this call.
        let owner = Owner::new(&net.home("clinic"), &net.options()).unwrap();
        let mut options = tracedoor_client::import::Options::default();
        options.columns = vec!["code".into()];
        let import = Progress::default().scan(&[net.path("late.csv")], &options).unwrap();
        let refusal = block_on(owner.upload(import, |_| {})).unwrap_err();
        assert_eq!(refusal.next_step(), Some(NextStep::NameProjectOrPool));

        let uploaded = self.upload("asthma.csv", "--project asthma");
        assert_eq!((&uploaded["added"], &uploaded["project"]), (&json!(3), &json!(asthma)));
        assert_eq!(self.upload("asthma.csv", "--project asthma")["unchanged"], 3);
        self.upload("sepsis.csv", &format!("--project {sepsis}"));
        assert_eq!(self.counts("clinic", "documents"), [2, 3, 2]);
        assert_eq!(self.counts("clinic", "documents --pool"), [2, 0, 0]);
        assert_eq!(self.counts("clinic", "documents --project sepsis"), [0, 0, 2]);
        assert_eq!((net.found("ada", "J45").len(), self.found_in_asthma()), (1, 3));

        // The same document is sealed again for another project, and its keywords are not listed again.
        let listings = net.entries("node0", "keywords");
        assert_eq!(self.upload("pool.csv", "--project sepsis")["added"], 2);
        assert_eq!(net.entries("node0", "keywords"), listings);
        assert_eq!(self.counts("clinic", "erase --from pool.csv --project sepsis"), [0, 0, 2]);
    }

    fn a_collections_key_lists_no_keyword(&self) {
        let net = &self.net;
        make_home_of_collection(net, &self.asthma);
        assert_eq!(net.call("collection", 3, &MayUpload { sequence: 1 }), Ok(()));
        let listing = net.call("collection", 0, &Register(vec!["new".parse().unwrap()]));
        assert_eq!(listing, Err(Failure::Forbidden.into()));
    }

    fn a_home_of_only_keys_finds_its_collections(&self) {
        let net = &self.net;
        for file in ["keys.json", "members.toml"] {
            net.write(&format!("bare/{file}"), fs::read(net.path("clinic").join(file)).unwrap());
        }
        net.run("bare", &format!("upload late.csv {COLUMNS}")).fails("--pool");
        assert_eq!(net.json("bare", "documents"), net.json("clinic", "documents"));
    }

    fn a_patient_is_erased_everywhere_and_nothing_else_is(&self) {
        self.net.write("mixed.txt", "E11\nPatient/1\n");
        for choice in ["--under J45", "--under @mixed.txt", "--from pool.csv", "pool.csv#row-1.csv"]
        {
            self.net.run("clinic", &format!("erase {choice}")).fails("--pool");
        }
        assert_eq!(self.counts("clinic", "erase --under Patient/3 --project sepsis"), [0, 0, 1]);
        assert_eq!(self.counts("clinic", "erase --under Patient/1 --dry-run"), [1, 1, 1]);
        assert_eq!(self.counts("bare", "erase --under Patient/1"), [1, 1, 1]);
        assert_eq!(self.counts("clinic", "documents"), [1, 2, 0]);
        assert_eq!(self.found_in_asthma(), 2);
    }

    fn a_lost_segment_is_fetched_voided_and_recovered_within_its_collection(&mut self) {
        let segment = self.segments("--project asthma").remove(0);
        let file = self.net.path("node3/data/segments").join(&segment);
        self.net.nodes.kill(3);
        fs::remove_file(&file).unwrap();
        self.net.nodes.start(3, Leash::Tethered).unwrap();
        self.net.up();
        eventually("the server has fetched it", || file.exists());

        self.net.run("clinic", &format!("void {} --force", &segment[..16])).ok();
        assert_eq!(self.counts("clinic", "documents"), [1, 0, 0]);
        assert_eq!(self.net.json("clinic", "recover")["recovered"], 2);
        assert_eq!(self.counts("clinic", "documents"), [1, 2, 0]);
        assert_eq!(self.found_in_asthma(), 2);
    }

    fn a_withdrawal_leaves_nothing_and_a_new_contribution_starts_empty(&self) {
        let Self { net, store, .. } = self;
        // A copy that the servers keep aside must go too.
        let kept_aside = self.segments("--project asthma").remove(0);
        net.run("clinic", &format!("void {kept_aside} --force")).ok();
        assert_eq!(self.upload("asthma.csv", "--project asthma")["added"], 3);
        let live = self.segments("--project asthma").remove(0);
        let its_files = || {
            let files = ["node2", "node3"].map(|it| files_in(&net.path(it).join("data/segments")));
            let names = files.into_iter().flatten().map(|(name, _)| name);
            names.filter(|name| name.contains(&kept_aside) || name.contains(&live)).count()
        };
        // The store has a folder for each segment. Three are the pool's and the other project's.
        let folders = || {
            let names = store.segments().into_iter().map(|(name, _)| name).chain(store.journals());
            BTreeSet::from_iter(names.map(|name| name.rsplit_once('/').unwrap().0.to_owned())).len()
        };
        let names_it = || {
            let journals = files_in(&net.path("clinic/journal"));
            journals.iter().any(|(_, bytes)| memchr::memmem::find(bytes, b"asthma.csv").is_some())
        };
        assert!(its_files() >= 8 && folders() > 3 && names_it());

        net.run("clinic", "project withdraw asthma").fails("--yes");
        let withdrawn = net.json("clinic", "project withdraw asthma --yes");
        assert_eq!((&withdrawn["documents"], &withdrawn["pending"]), (&json!(3), &json!([])));
        assert_eq!((its_files(), folders(), names_it()), (0, 3, false));
        assert_eq!(net.json("clinic", "recover")["recovered"], 0);
        self.refuses("--project asthma", "has withdrawn");

        assert_eq!(net.json("clinic", "project contribute asthma")["generation"], 1);
        assert_eq!(self.counts("clinic", "documents"), [1, 0, 0]);
        assert_eq!(self.upload("pool.csv", "--project asthma")["added"], 2);
        assert_eq!(self.found_in_asthma(), 1);
    }

    fn a_closed_pool_takes_no_document_and_can_still_be_mended(&self) {
        let net = &self.net;
        let first = self.segments("--pool").remove(0);
        net.write("more.csv", "patient,code\n2,J45\n");
        self.upload("more.csv", "--pool");
        net.allow_projects("required");
        self.refuses("--pool", "require every upload to go to a project");
        let asked = net.call("clinic", 3, &MayUpload { sequence: 2 });
        assert_eq!(asked, Err(Failure::Refused(Refusal::PoolClosed).into()));

        // The later document relies on a head in the first segment.
        let before = net.entries("node0", "segment").len();
        net.run("clinic", &format!("void {first} --force")).ok();
        assert_eq!(net.entries("node0", "segment").len(), before + 1);
        assert_eq!(net.found("ada", "J45"), ["more.csv#row-1.csv"]);
        let recovered = net.json("clinic", "recover");
        assert_eq!((&recovered["recovered"], &recovered["closed_out"]), (&json!(0), &json!(1)));
    }

    fn everything_is_erased_and_an_ended_project_takes_nothing(&self) {
        let net = &self.net;
        self.upload("sepsis.csv", "--project sepsis");
        net.run("clinic", "project end sepsis --yes").ok();
        self.refuses("--project sepsis", "has ended");
        assert_eq!(self.counts("clinic", "erase --all --yes --project asthma"), [0, 2, 0]);
        self.upload("asthma.csv", "--project asthma");
        assert_eq!(self.counts("clinic", "erase --all --yes"), [2, 3, 2]);
        assert_eq!(self.counts("clinic", "documents"), [0, 0, 0]);

        net.run("node0", "ca revoke clinic").ok();
        assert_eq!(net.json("clinic", "project withdraw sepsis --yes")["pending"], json!([]));
    }
}
