//! What tracers, owners and operators see of projects.

use std::{fs, time::Duration};

use serde_json::{Value, json};

use crate::{
    harness::{Net, column, eventually, segment_files},
    operating::page,
};

/// One member, whose approval is all that a trace takes. `clinic` has its three documents in the
/// pool, and is the steward of two projects, which both have a document under "flu".
struct Studies {
    net: Net,
    study: String,
    other: String,
}

#[test]
fn traces_status_and_the_page_tell_projects_apart() {
    let net = Net::with_movable_clock(1).populated();
    net.allow_projects("allowed");
    net.join("user", "grace");
    let [study, other] = ["<b>Study", "Other"].map(|name| net.create_project("clinic", name));
    for (project, patient, reader) in [(&study, 7, "ada"), (&other, 8, "grace")] {
        net.contribute("clinic", project);
        net.write("visit.txt", format!("A visit of patient {patient}."));
        let keywords = format!("--keyword flu --keyword Patient/{patient}");
        net.run("clinic", &format!("upload visit.txt {keywords} --project {project}")).ok();
        net.admit("clinic", project, &[reader]);
    }
    let mut studies = Studies { net, study, other };
    let records = studies.traces_name_and_select_projects();
    studies.only_readers_of_a_patients_projects_could_have_read(&records);
    studies.the_page_lists_them();
    studies.status_follows_the_roll();
    studies.a_lost_segment_is_said_to_stop_only_its_project();
    studies.a_contributor_is_told_to_withdraw();
}

impl Studies {
    fn request(&self, args: &str) -> Value {
        self.net.json("node0", &format!("trace request --reason Audit {args}"))
    }

    fn open(&self, case: &Value, args: &str) -> Value {
        let request = case["request"].as_str().unwrap();
        self.net.json("node0", &format!("trace open {request} {args}"))["results"].take()
    }

    /// It gives the records for "flu" in the study, in the other project and in the pool.
    fn traces_name_and_select_projects(&self) -> [Value; 3] {
        let Self { net, study, other } = self;
        let searches = [
            ("ada", format!("--project {study}")),
            ("grace", format!("--project {other}")),
            ("grace", String::new()),
        ];
        let records = searches.map(|(user, place)| {
            net.json(user, &format!("search flu {place}"))["records"][0].take()
        });

        let all = self.open(&self.request("--since 1970-01-01"), "--out all.json --table all.csv");
        let field =
            |name: &str| Value::from_iter((0..3).map(|n| all[n].get(name).unwrap().clone()));
        assert_eq!(field("project"), json!([study, other, null]));
        assert_eq!(field("project_name"), json!(["<b>Study", "Other", null]));
        assert_eq!(
            net.json("nobody", "trace verify all.json --genesis genesis.json")["results"],
            all
        );
        let table = fs::read_to_string(net.path("all.csv")).unwrap();
        assert!(table.contains(&format!(",{other},Other\n")), "{table}");
        let said = net.run("nobody", "trace verify all.json --genesis genesis.json").ok().stdout;
        assert!(
            said.contains(&format!("{other:.16} \"Other\"")) && said.contains("the pool"),
            "{said}"
        );

        let chosen = self.request(&format!("--project {study:.16}"));
        assert_eq!(column(&self.open(&chosen, ""), "identity"), ["ada"]);
        let both = self.request(&format!("--project {study} --project {other}"));
        assert_eq!(both["records"], json!(records[..2]));
        let refused =
            |args: &str| net.run("node0", &format!("trace request --reason Audit {args}"));
        refused(&format!("--project {study} --until 2020-01-01")).fails("no record was chosen");
        refused(&format!("--project {}", "0".repeat(64))).fails("project");
        records
    }

    fn only_readers_of_a_patients_projects_could_have_read(&self, records: &[Value; 3]) {
        let Self { net, study, .. } = self;
        let export = |file: &str| {
            net.run("clinic", &format!("documents --under Patient/7 --keywords-out {file}"))
                .ok()
                .stdout
        };
        let narrow = |wide: &Value, file: &str| {
            let wide = wide["request"].as_str().unwrap();
            net.run(
                "node0",
                &format!("--json trace narrow {wide} --matching {file} --reason Audit"),
            )
        };
        assert!(export("study.csv").contains(study));
        let everything = self.request("--since 1970-01-01 --scope keyword");
        let just_the_study = self.request(&format!("--project {study} --scope keyword"));
        for wide in [&everything, &just_the_study] {
            let narrowed = narrow(wide, "study.csv");
            assert_eq!(narrowed.stderr, "");
            assert_eq!(narrowed.json()["records"], json!([records[0]]));
        }

        let listed = fs::read_to_string(net.path("study.csv")).unwrap();
        let resaved =
            format!("\u{feff}{}", listed.to_uppercase().replace(',', ";").replace('\n', "\r\n"));
        net.write("resaved.csv", Vec::from_iter(resaved.encode_utf16().flat_map(u16::to_le_bytes)));
        assert_eq!(narrow(&everything, "resaved.csv").json()["records"], json!([records[0]]));
        net.write("cut.csv", listed.replace(study, &study[..16]));
        narrow(&everything, "cut.csv").fails("a project's whole id, or the word pool");

        // Once the patient is in the pool too, a request for one project is not enough.
        net.run("clinic", "upload visit.txt --keyword flu --keyword Patient/7 --pool").ok();
        export("pool.csv");
        assert_eq!(
            narrow(&everything, "pool.csv").json()["records"],
            json!([records[0], records[2]])
        );
        let warned = narrow(&just_the_study, "pool.csv").ok().stderr;
        assert!(warned.contains("lacks 2 records") && warned.contains("no --project"), "{warned}");
    }

    fn the_page_lists_them(&self) {
        let Self { net, study, other } = self;
        for path in ["/", "/projects"] {
            let shown = page(net, "node0", path);
            let facts = [
                study,
                other,
                "&lt;b&gt;Study",
                "1 reader · 1 record",
                "The pool still has 4 documents",
            ];
            assert!(
                facts.iter().all(|fact| shown.contains(fact)) && !shown.contains("<b>Study"),
                "{shown}"
            );
        }
        let ledger = page(net, "node0", "/ledger?kind=readers");
        assert!(ledger.contains("A steward gave credentials to 1 reader"), "{ledger}");
        assert!(page(net, "node0", &format!("/entry/{other}")).contains("was created"));
    }

    fn warnings(&self, home: &str) -> String {
        self.net.json(home, "status")["warnings"].to_string()
    }

    fn status_follows_the_roll(&self) {
        let Self { net, study, .. } = self;
        assert_eq!(net.json("ada", "status")["pool"], json!({"documents": 4, "owners": 1}));
        net.run("clinic", "erase b.txt --pool").ok();
        assert!(
            net.run("ada", "status")
                .ok()
                .stdout
                .contains("The pool still has 3 documents of 1 owner,")
        );

        net.join("owner", "lab");
        net.contribute("lab", study);
        net.run("clinic", &format!("project roll {study} --out roll")).ok();
        net.run("lab", &format!("project roll {study} --check roll")).ok();
        assert_eq!(self.warnings("lab"), "[]");
        net.admit("clinic", study, &["grace"]);
        assert!(self.warnings("lab").contains("roll"), "{}", self.warnings("lab"));
        assert_eq!(self.warnings("ada"), "[]");
    }

    fn a_lost_segment_is_said_to_stop_only_its_project(&mut self) {
        let Self { net, study, other } = self;
        let before = segment_files(&net.path("node0"));
        net.run("lab", &format!("upload visit.txt --keyword flu --project {study}")).ok();
        net.wait_for_segments(before.len() + 1);
        net.nodes.kill(0);
        let mut files = segment_files(&net.path("node0")).into_iter();
        fs::remove_file(files.find(|file| !before.contains(file)).unwrap()).unwrap();
        net.nodes.start(0, tracedoor::testnet::Leash::Tethered).unwrap();
        eventually("status names the project", || {
            net.run("ada", "--json status").stdout.contains(study.as_str())
        });
        let status = net.json("ada", "status");
        assert_eq!(
            (&status["can_search"], &status["incomplete_projects"]),
            (&json!(true), &json!([study]))
        );
        net.run("ada", "status --check").fails("Other searches go on");
        assert_eq!(net.found("grace", &format!("flu --project {other}")), ["visit.txt"]);
    }

    fn a_contributor_is_told_to_withdraw(&self) {
        let Self { net, study, .. } = self;
        assert!(!self.warnings("lab").contains("withdraw"));
        let listed = net.json("lab", "project list");
        let ends = column(&listed["projects"], "ends").into_iter().max().unwrap();
        net.clock.advance_to(
            ends.parse::<tracedoor_client::Timestamp>().unwrap().plus(Duration::from_secs(1)),
        );
        assert!(self.warnings("lab").contains("project withdraw"));
        assert_eq!(page(net, "node0", "/projects").matches(">ended<").count(), 2);
        net.run("lab", &format!("project withdraw {study} --yes")).ok();
        assert_eq!(self.warnings("lab"), "[]");

        // The patient's documents could be read for as long as they were there.
        net.run("clinic", &format!("project withdraw {study} --yes")).ok();
        net.run("clinic", "documents --under Patient/7 --keywords-out withdrawn.csv").ok();
        assert!(fs::read_to_string(net.path("withdrawn.csv")).unwrap().contains(study));
    }
}
