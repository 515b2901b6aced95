//! Faults during and after an amendment, and the checks that they share.
//!
//! Among four founders, `node0` is the CA, `node0` to `node2` trace, `node1` to `node3` are TGCs,
//! and `node2` and `node3` store. Both thresholds are two.

mod absences;
mod crashes;
mod dealers;
mod former;
mod recoveries;
mod stuck;

use serde_json::Value;
use tracedoor::testnet::Leash;
use tracedoor_client::{Entry, Height, Options, Status};
use tracedoor_consensus::Store;
use tracedoor_ledger::{Kind, entry::Period};

use crate::harness::{Net, PATIENCE, block_on, eventually, files_in};

const QUORUM: [&str; 3] = ["node0", "node1", "node2"];

/// A running network, with a record from the founders' term.
fn with_a_record() -> (Net, String) {
    let net = Net::new(4).populated();
    let record = net.json("ada", "search sepsis")["records"][0].as_str().unwrap().to_owned();
    (net, record)
}

/// For calls that are not to succeed, and are repeated until they fail in the right way.
fn hasty() -> Options {
    let mut options = Options::default();
    options.timeout = PATIENCE / 120;
    options
}

impl Net {
    fn start(&mut self, node: usize) {
        self.nodes.start(node, Leash::Tethered).unwrap();
    }

    fn status(&self) -> Status {
        block_on(self.network("ada").status())
    }

    fn height_of(&self, name: &str) -> Option<Height> {
        self.status().members.iter().find(|member| member.name == name)?.height
    }

    /// The ledger of a node that is stopped.
    fn store(&self, home: &str) -> Store {
        let home = self.home(home);
        Store::open(&home.data_dir(), home.genesis().clone()).unwrap()
    }

    fn committed(&self, kind: Kind) -> Vec<Entry> {
        let network = self.network("ada");
        let listed = block_on(network.entries(Some(kind), Period::default())).unwrap();
        listed.iter().map(|it| block_on(network.receipt(it.id)).unwrap().unwrap().entry).collect()
    }

    fn count(&self, kind: Kind) -> usize {
        block_on(self.network("ada").entries(Some(kind), Period::default())).unwrap().len()
    }

    /// An amendment's line of `amend list`.
    fn standing(&self, home: &str, id: &str) -> Value {
        let all = self.json(home, "amend list --all")["amendments"].take();
        all.as_array().unwrap().iter().find(|it| it["amendment"] == id).unwrap().clone()
    }

    /// Waits until only these members hold an amendment up.
    #[track_caller]
    fn waits_for(&self, id: &str, names: &[&str]) {
        eventually(&format!("it waits for {names:?}"), || {
            self.standing("node0", id)["waiting_for"] == Value::from(names)
        });
    }

    /// Waits until `amend wait` gives up with these words, and gives all that it said.
    #[track_caller]
    fn wait_says(&self, id: &str, words: &str) -> String {
        let mut said = String::new();
        eventually(words, || {
            let waited = self.run("node0", &format!("amend wait {id} --timeout 0.5"));
            assert_eq!(waited.code, Some(1), "{waited:?}");
            said = waited.stderr;
            said.contains(words)
        });
        said
    }

    #[track_caller]
    fn takes_effect(&self, id: &str, term: u32) {
        assert_eq!(self.json("node0", &format!("amend wait {id}"))["term"], term);
    }

    /// Waits until a member is up to date, and needs just this.
    #[track_caller]
    fn needs(&self, name: &str, needs: &[&str]) {
        eventually(&format!("{name} needs {needs:?}"), || {
            self.status()
                .members
                .iter()
                .any(|it| it.name == name && it.current && it.needs == needs)
        });
    }

    /// A node's shares, and the secret of its envelopes, as its keys file spells them.
    fn shares(&self, home: &str) -> Vec<String> {
        let keys = self.secrets(home);
        let places =
            ["/roles/tgc/alpha", "/roles/tracer/x_keyword", "/roles/tracer/x_identity", ENVELOPE];
        let secret = |place| Some(keys.pointer(place)?.as_str().unwrap().to_owned());
        places.into_iter().filter_map(secret).collect()
    }

    fn envelope(&self, home: &str) -> Option<String> {
        Some(self.secrets(home).pointer(ENVELOPE)?.as_str().unwrap().to_owned())
    }

    /// Waits until no file of a home has any of these secrets.
    #[track_caller]
    fn destroys(&self, home: &str, secrets: &[String]) {
        assert!(!secrets.is_empty());
        let has_one = |text: &str| secrets.iter().any(|secret| text.contains(secret));
        eventually(&format!("{home} has destroyed its old secrets"), || {
            let files = files_in(&self.path(home));
            !files.iter().any(|(_, bytes)| has_one(&String::from_utf8_lossy(bytes)))
        });
    }

    #[track_caller]
    fn searches(&self) {
        let found = self.json("ada", "search sepsis");
        assert_eq!(crate::harness::column(&found["documents"], "name"), ["a.txt", "b.txt"]);
    }

    /// The first of two tracers asks for ada's search for "sepsis", and opens it.
    #[track_caller]
    fn traces(&self, record: &str, [author, other]: [&str; 2]) {
        let asked = self.json(author, &format!("trace request --reason Audit {record}"));
        let request = asked["request"].as_str().unwrap();
        self.run(other, &format!("trace approve {request}")).ok();
        let opened = self.json(author, &format!("trace open {request}"))["results"][0].take();
        assert!(opened["identity"] == "ada" && opened["keyword"] == "sepsis", "{opened}");
    }
}

const ENVELOPE: &str = "/tenure/pending/envelope";
