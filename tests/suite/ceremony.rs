//! Founding a consortium from the command line, each member in a folder of its own.

use std::fs;

use serde_json::Value;
use tempfile::TempDir;
use tracedoor::testnet::{Leash, Testnet};
use tracedoor_client::Home;

use crate::harness::{Net, Output, PATIENCE, PROGRAM, Ports, block_on, column, files_in, run};

const MEMBERS: [(&str, &str); 5] = [
    ("north", "ca"),
    ("south", "tgc,tracer"),
    ("east", "tgc,cs"),
    ("west", "tgc,tracer,cs"),
    ("centre", "tracer"),
];

struct Founding(TempDir, #[expect(dead_code, reason = "held, not read")] Ports);

impl Founding {
    fn new() -> Self {
        let dir = TempDir::new().unwrap();
        let ports = Ports::claim();
        let member = |(name, roles)| {
            format!(
                "--member {name}={},{roles},peer={},ops={}",
                ports.next(),
                ports.next(),
                ports.next()
            )
        };
        let planned = run(
            dir.path(),
            &format!("ceremony plan --out plan.toml {}", MEMBERS.map(member).join(" ")),
        )
        .ok();
        assert_eq!(planned.stderr, "");
        for (name, _) in MEMBERS {
            fs::create_dir(dir.path().join(name)).unwrap();
            fs::copy(dir.path().join("plan.toml"), dir.path().join(name).join("plan.toml"))
                .unwrap();
        }
        Self(dir, ports)
    }

    fn run(&self, folder: &str, line: &str) -> Output {
        run(&self.0.path().join(folder), line)
    }

    fn next(&self, name: &str) -> Output {
        self.run(
            name,
            &format!(
                "--json ceremony next --plan plan.toml --as {name} --exchange files --home node"
            ),
        )
    }

    /// Everyone takes a step, and then sends its files to the others.
    fn round(&self) -> Vec<Value> {
        let said: Vec<_> = MEMBERS.iter().map(|(name, _)| self.next(name).json()).collect();
        for ((from, _), said) in MEMBERS.iter().zip(&said) {
            for file in said["send"].as_array().unwrap().iter().map(|file| file.as_str().unwrap()) {
                let bytes = fs::read(self.0.path().join(from).join(file)).unwrap();
                MEMBERS.iter().for_each(|(to, _)| {
                    fs::write(self.0.path().join(to).join(file), &bytes).unwrap()
                });
            }
        }
        said
    }
}

#[test]
fn five_members_found_a_consortium_and_it_works() {
    let founding = Founding::new();
    assert_eq!(
        column(&founding.round()[0]["missing"], "member"),
        ["south", "east", "west", "centre"]
    );
    let said = (0..4).map(|_| founding.round()).last().unwrap();
    assert!(said.iter().all(|one| one["done"] == true && one["chain_id"] == said[0]["chain_id"]));

    // No member's folder has any of another's secrets.
    let dir = founding.0.path();
    for (name, _) in MEMBERS {
        let keys = fs::read_to_string(dir.join(name).join("node/keys.json")).unwrap();
        let keys: Value = serde_json::from_str(&keys).unwrap();
        let own = [
            "/key",
            "/tls_key",
            "/roles/ca",
            "/roles/tgc/alpha",
            "/roles/tracer/x_keyword",
            "/roles/tracer/x_identity",
        ];
        let secrets: Vec<_> =
            own.iter().filter_map(|at| keys["identity"]["member"].pointer(at)?.as_str()).collect();
        assert!(secrets.len() > 2);
        for (file, bytes) in
            files_in(dir).iter().filter(|(file, _)| !file.starts_with(&format!("{name}/node/")))
        {
            assert!(
                !secrets.iter().any(|secret| String::from_utf8_lossy(bytes).contains(secret)),
                "{file}"
            );
        }
    }

    let homes = MEMBERS.map(|(name, _)| Home::open(&dir.join(name).join("node")).unwrap());
    let mut nodes = Testnet::of(homes.into()).unwrap();
    nodes.program = PROGRAM.into();
    block_on(nodes.up(Leash::Tethered, PATIENCE)).unwrap();
    let run = |line: &str| founding.run("", &format!("--json {line}")).json();
    for (role, name) in [("owner", "clinic"), ("user", "ada")] {
        run(&format!("--home north/node ca invite --{role} {name} --out {name}.invitation"));
        run(&format!("--home {name} join {name}.invitation"));
    }
    run("--home clinic upload plan.toml --keyword plans");
    let found = run("--home ada search plans --verify --out found");
    assert_eq!(
        fs::read(dir.join("found/plan.toml")).unwrap(),
        fs::read(dir.join("plan.toml")).unwrap()
    );
    let asked = run(&format!(
        "--home centre/node trace request {} --reason Audit",
        found["records"][0].as_str().unwrap()
    ));
    let request = asked["request"].as_str().unwrap();
    run(&format!("--home west/node trace approve {request}"));
    let opened = run(&format!("--home centre/node trace open {request}"));
    assert_eq!(
        [&opened["results"][0]["identity"], &opened["results"][0]["keyword"]],
        ["ada", "plans"]
    );
}

#[test]
fn a_swapped_or_replayed_file_stops_the_ceremony_and_names_its_sender() {
    let founding = Founding::new();
    let earlier = Founding::new();
    (0..2).for_each(|_| drop((founding.round(), earlier.round())));
    let file = |founding: &Founding, name: &str| {
        founding.0.path().join(format!("north/files/2-{name}.json"))
    };
    for source in [file(&founding, "east"), file(&earlier, "west")] {
        fs::copy(source, file(&founding, "west")).unwrap();
        founding.next("north").fails("west's file files/2-west.json is refused");
    }
}

#[test]
fn an_unsafe_plan_says_what_is_lost() {
    let dir = TempDir::new().unwrap();
    let line = "ceremony plan --out plan.toml --member a=a.example:1,ca,cs,tracer --member b=b.example:1,tgc";
    let warnings = run(dir.path(), line).ok().stderr;
    for loss in
        ["read documents off the record", "unmask any user", "test guesses", "fewer than four"]
    {
        assert!(warnings.contains(loss), "{warnings}");
    }
}

#[test]
fn ten_members_work() {
    let net = Net::new(10).populated();
    assert_eq!(net.found("ada", "sepsis --verify"), ["a.txt", "b.txt"]);
    assert_eq!(net.entries("node9", "query").len(), 1);
}
